import numpy as np
import pytest

from tests.support.codes import bch, chirp, delsarte_goethals, kerdock, name, signals_for
from tests.support.emulator import CUDA_KINDS, SANITIZERS, cuda_backend, emulated_backend
from tests.support.parity import assert_same_results
from tests.support.signals import add_noise
from unsketch._api import plan_for
from unsketch.gpu_kernels.backends.cpu import CpuBackend, instruction_sets
from unsketch.schemas.options import Options


def cases(*pairs):
    return pytest.mark.parametrize(("descriptor", "solver"), pairs, ids=[f"{name(d)}-{s}" for d, s in pairs])


def check_against_the_cpu(backend, descriptor, solver, precision, rows=slice(None)):
    """A clean sketch, a noisy one, one with heavy losses, an overloaded one and an invalid one."""
    ours, theirs = plan_for(descriptor, "cpu"), plan_for(descriptor, backend)
    sparsity = descriptor["sparsity"]
    signals = signals_for(descriptor, "signs", sparsity, 3) + signals_for(
        descriptor, "range", sparsity + 1, 2
    )
    sketches = ours.encode(signals, precision)
    error = 1e-3 if precision == "float32" else 1e-11
    np.testing.assert_allclose(theirs.encode(signals[rows], precision), sketches[rows], atol=error)
    sketches[1], noise = add_noise(sketches[1], 40)
    sketches[2, ::7] = np.nan
    sketches[4, 3] = np.inf
    options = Options(solver=solver, noise=noise)
    wanted, got = (plan.reconstruct(sketches[rows], options) for plan in (ours, theirs))
    assert_same_results(got, wanted, value_error=2e-3)
    assert [each.stop for each in got] == [each.stop for each in wanted]
    assert (wanted.counts[wanted.statuses != "invalid"] == sparsity).all()


@pytest.mark.parametrize("precision", ["float32", "float64"])
@pytest.mark.parametrize("instruction_set", instruction_sets())
@cases(
    (kerdock(3, sparsity=1), "sweep"),
    (kerdock(7, sparsity=8, values="complex"), "sweep"),
    (kerdock(9, sparsity=40), "sweep"),
    (kerdock(11, sparsity=20), "quadratic"),
    (delsarte_goethals(9, 2, sparsity=4), "quadratic"),
    (bch(8, 2, sparsity=8), "quadratic"),
    (chirp(67, sparsity=5, values="complex"), "sweep"),
    (chirp(257, sparsity=10), "quadratic"),
)
def test_instruction_sets(descriptor, solver, instruction_set, precision):
    check_against_the_cpu(CpuBackend(1, instruction_set), descriptor, solver, precision)


@pytest.mark.parametrize("precision", ["float32", "float64"])
@pytest.mark.parametrize("kind", CUDA_KINDS)
@cases(
    (kerdock(3, sparsity=1), "sweep"),
    (kerdock(5, sparsity=3, values="complex"), "sweep"),
    (delsarte_goethals(7, 3, sparsity=1), "quadratic"),
    (bch(7, 2, sparsity=5), "quadratic"),
    (chirp(31, sparsity=3, values="complex"), "sweep"),
    (chirp(67, sparsity=4), "quadratic"),
)
def test_cuda(descriptor, solver, kind, precision):
    check_against_the_cpu(cuda_backend(kind), descriptor, solver, precision)


@pytest.mark.parametrize("kind", CUDA_KINDS)
def test_cuda_with_more_spikes_than_a_block_has_threads(kind):
    descriptor = kerdock(9, sparsity=66, values="complex")
    check_against_the_cpu(cuda_backend(kind), descriptor, "sweep", "float32", slice(1))


@pytest.mark.parametrize("sanitizer", SANITIZERS)
@cases(
    (bch(5, 2, sparsity=2, values="complex"), "sweep"),
    (kerdock(5, sparsity=2), "quadratic"),
    (delsarte_goethals(7, 3, sparsity=1), "quadratic"),
    (chirp(17, sparsity=2), "quadratic"),
)
def test_under_the_sanitizers(descriptor, solver, sanitizer):
    check_against_the_cpu(emulated_backend(sanitizer), descriptor, solver, "float32", slice(2, 4))
