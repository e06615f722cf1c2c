// The schemes that find tones from their phases: prony and sparse-fourier.
#include "spectral/encode.h"
#include "spectral/prony.h"
#include "spectral/sparse_fourier.h"

UNSKETCH_KERNEL(spectral_encode, SpectralEncodeArguments, SpectralEncodeWork)
UNSKETCH_KERNEL(prony_decode, PronyArguments, PronySearch)
UNSKETCH_KERNEL(sparse_fourier_decode, SparseFourierArguments, ToneSearch)
