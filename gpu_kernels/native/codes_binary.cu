// The kernels of kerdock, delsarte-goethals and bch.
#include "codes/binary_search.h"
#include "codes/pursuit.h"

struct BinaryEncoding {
  SpikeLists lists;
  BinaryCode code;
};

struct BinaryDecoding {
  Frames frames;
  Effort effort;
  BinaryCode code;
  VoteTables vote;
  DescentTables descent;
};

using BinaryEncodeWork = EncodeWork<BinaryColumns>;
using BinaryDecodeWork = PursuitWork<BinaryColumns, BinarySearch>;

UNSKETCH_KERNEL(encode_code, BinaryEncoding, BinaryEncodeWork)
UNSKETCH_KERNEL(decode_code, BinaryDecoding, BinaryDecodeWork)
