"""Other libraries, set up to do their best."""

import os

from unsketch.gpu_kernels.backends.cpu import instruction_sets


def load_spams():
    """SPAMS bundles an OpenBLAS that takes newer processors for ancient ones, so name its kernels."""
    if core := {"avx512": "SkylakeX", "avx2": "Haswell"}.get(instruction_sets()[-1]):
        os.environ["OPENBLAS_CORETYPE"] = core
    import spams

    return spams
