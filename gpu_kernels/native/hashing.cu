// The schemes built on hashing and bit tests: hhs, chaining and cormode-muthukrishnan.
#include "hashing/decode.h"
#include "hashing/encode.h"

UNSKETCH_KERNEL(hashing_encode, HashEncodeArguments, HashEncodeWork)
UNSKETCH_KERNEL(hashing_decode, HashDecodeArguments, HashDecodeWork)
