import numpy as np
import pytest

from tests.support.emulator import CUDA_KINDS, SANITIZERS, cuda_backend, emulated_backend
from tests.support.parity import assert_same_results
from tests.support.signals import add_noise, lose
from tests.support.tones import tones
from unsketch._api import plan_for
from unsketch.gpu_kernels.backends.cpu import CpuBackend, instruction_sets
from unsketch.schemas.options import Options

SMALL = [
    {"scheme": "prony", "length": 60, "sparsity": 3},
    {"scheme": "sparse-fourier", "length": 10**4, "sparsity": 5, "seed": 3, "trials": 2},
]
# Columns longer than a warp; more tones than a tile, and an odd number of levels in the transform.
LARGE = [
    {"scheme": "prony", "length": 150, "sparsity": 9},
    {"scheme": "sparse-fourier", "length": 10**4, "sparsity": 70, "seed": 3, "trials": 2},
]


def check_against_the_cpu(backend, descriptor, precision):
    """Clean, noisy, lossy, overloaded and invalid sketches, which between them reach every stage."""
    ours, theirs = plan_for(descriptor, "cpu"), plan_for(descriptor, backend)
    length, sparsity, values = descriptor["length"], descriptor["sparsity"], descriptor.get("values", "real")
    signals = tones("apart", length, sparsity, 2, 0, values) + tones(
        "apart", length, sparsity // 2, 2, 0, values
    )
    indices, sizes = tones("apart", length, sparsity + 1, 1, 0, values)[0]
    signals.append((indices, sizes * np.r_[0.003, np.ones(sparsity)]))
    sketches = ours.encode(signals, precision)
    np.testing.assert_allclose(
        theirs.encode(signals, precision), sketches, atol=1e-6 if precision == "float32" else 1e-14
    )
    sketches[1] = add_noise(sketches[1], 55)[0]
    sketches[2] = lose(sketches[2], 0.05, seed=1)
    sketches[3, 7] = np.inf
    wanted, got = (plan.reconstruct(sketches, Options()) for plan in (ours, theirs))
    assert_same_results(got, wanted, value_error=1e-3)


def name(descriptor):
    return descriptor["scheme"]


@pytest.mark.parametrize("descriptor", LARGE, ids=name)
@pytest.mark.parametrize(("precision", "values"), [("float32", "real"), ("float64", "complex")])
class TestParity:
    @pytest.mark.parametrize("instruction_set", instruction_sets())
    def test_instruction_sets(self, instruction_set, descriptor, precision, values):
        check_against_the_cpu(CpuBackend(1, instruction_set), {**descriptor, "values": values}, precision)

    @pytest.mark.parametrize("kind", CUDA_KINDS)
    def test_cuda(self, kind, descriptor, precision, values):
        check_against_the_cpu(cuda_backend(kind), {**descriptor, "values": values}, precision)


@pytest.mark.parametrize("descriptor", SMALL, ids=name)
@pytest.mark.parametrize("sanitizer", SANITIZERS)
def test_under_the_sanitizers(sanitizer, descriptor):
    check_against_the_cpu(emulated_backend(sanitizer), {**descriptor, "values": "complex"}, "float32")
