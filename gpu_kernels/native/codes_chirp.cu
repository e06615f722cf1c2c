// The kernels of chirp.
#include "codes/chirp_search.h"
#include "codes/pursuit.h"

struct ChirpEncoding {
  SpikeLists lists;
  ChirpCode code;
};

struct ChirpDecoding {
  Frames frames;
  Effort effort;
  ChirpCode code;
  ChirpPhases phases;
  ConvolutionTables convolution;
};

using ChirpEncodeWork = EncodeWork<ChirpColumns>;
using ChirpDecodeWork = PursuitWork<ChirpColumns, ChirpSearch>;

UNSKETCH_KERNEL(encode_code, ChirpEncoding, ChirpEncodeWork)
UNSKETCH_KERNEL(decode_code, ChirpDecoding, ChirpDecodeWork)
