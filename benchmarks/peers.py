"""Other libraries, set up to do their best."""

import os

import numpy as np

from unsketch.gpu_kernels.backends import select_backend
from unsketch.gpu_kernels.backends.cpu import instruction_sets

from .harness import require, timed


def _load_spams():
    """SPAMS bundles an OpenBLAS that takes newer processors for ancient ones, so name its kernels."""
    if core := {"avx512": "SkylakeX", "avx2": "Haswell"}.get(instruction_sets()[-1]):
        os.environ["OPENBLAS_CORETYPE"] = core
    import spams

    return spams


def time_spams_omp(matrix, sketches, sparsity, check):
    """The time a sketch on all cores, for unit columns. `check` sees the answers, one a row."""
    spams, threads = _load_spams(), select_backend("cpu").threads
    arguments = np.asfortranarray(sketches.T), np.asfortranarray(matrix)
    answers = []

    def solve():
        answers[:] = [spams.omp(*arguments, L=sparsity, numThreads=threads)]
        return answers[0].nnz > 0.9 * sparsity * len(sketches)

    # SPAMS now and then returns nothing, quickly. Such a call is not counted.
    timing = timed(solve, least=3, counts=bool)
    require(check(answers[0].T.tocsr()), "SPAMS")
    return timing.per(len(sketches))
