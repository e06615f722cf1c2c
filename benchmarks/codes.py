"""The code schemes beside the Walsh–Hadamard transform of fht-cpu."""

import resource
import sys

import numpy as np

from tests.support.codes import bch, chirp, delsarte_goethals, kerdock, name, signals_for
from tests.support.signals import recovered
from unsketch._api import plan_for
from unsketch.gpu_kernels.backends import select_backend
from unsketch.gpu_kernels.backends.cpu import CpuBackend, instruction_sets
from unsketch.schemas.options import Options

from .harness import figure, heading, require, target, timed

# A descriptor, its spikes and a batch that takes some tens of milliseconds.
OTHERS = [
    (kerdock(7), 8, 5000),
    (kerdock(9), 80, 100),
    (kerdock(11), 150, 10),
    (kerdock(13), 40, 20),
    (delsarte_goethals(9, 1), 32, 40),
    (delsarte_goethals(9, 2), 8, 100),
    (chirp(257), 24, 100),
    (chirp(4099), 24, 10),
    (bch(9, 2), 24, 400),
]


def time_sketch(fields, spikes, count, *, backend=None, family="signs", solver=None):
    plan = plan_for({**fields, "sparsity": spikes}, backend or CpuBackend(1))
    signals = signals_for(fields, family, spikes, count)
    sketches, options = plan.encode(signals, "float32"), Options(solver=solver)
    require(recovered(plan.reconstruct(sketches, options), signals).mean() >= 0.95, name(fields))
    return timed(lambda: plan.reconstruct(sketches, options), seconds=0.3).per(count)


def time_sweep(size=512):
    import fht_cpu

    rows = np.eye(size, dtype=np.float32)
    fht_cpu.fht(rows, num_threads=1)
    require(np.array_equal(rows @ rows.T, size * np.eye(size)), "fht-cpu")
    rows[:] = 0  # anything else would overflow, transformed in place again and again
    return timed(lambda: fht_cpu.fht(rows, num_threads=1))


def memory():
    heading("Code schemes: the peak memory of the whole process")
    fields = delsarte_goethals(9, 2)
    time_sketch(fields, 8, 100, backend=select_backend("cpu"))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    target(f"{name(fields)}, 2^36 columns, 8 spikes, MB", peak / 1e6, at_most=200)


def speed():
    heading(f"Code schemes: time a sketch, float32, {CpuBackend(1).detail}")
    sweep, problem = time_sweep(), (kerdock(9), 40, 300)
    figure("fht-cpu, 512 transforms of length 512", sweep)
    timings = {family: time_sketch(*problem, family=family) for family in ("signs", "gaussian")}
    for family, timing in timings.items():
        figure(f"kerdock(9), 40 spikes, {family}", timing)
        target(f"kerdock(9), {family} ÷ fht-cpu", timing.median / sweep.median, at_most=4)
    figure("kerdock(9), 40 spikes, signs, solver quadratic", time_sketch(*problem, solver="quadratic"))
    if "avx512" in instruction_sets():
        narrow = time_sketch(*problem, backend=CpuBackend(1, "avx2"))
        target("kerdock(9), AVX2 ÷ AVX-512", narrow.median / timings["signs"].median, at_most=2)
    for fields, spikes, count in OTHERS:
        figure(f"{name(fields)}, {spikes} spikes, signs", time_sketch(fields, spikes, count))
    if (best := select_backend("auto")).name == "cuda":
        figure(f"kerdock(9), 40 spikes, on {best.detail}", time_sketch(kerdock(9), 40, 20_000, backend=best))


def main():
    memory()  # first, as a peak never falls
    speed()
