"""The hash schemes beside SPAMS, each other and DataSketches."""

from functools import partial

import numpy as np

import unsketch
from tests.support.signals import add_noise, recovered, sparse_signals
from unsketch._api import plan_for
from unsketch.gpu_kernels.backends import select_backend
from unsketch.gpu_kernels.backends.cpu import CpuBackend, instruction_sets
from unsketch.schemas.options import Options

from .harness import figure, heading, require, target, timed
from .peers import time_spams_omp

SPARSITY = 32
BATCH = 10_000  # enough to spread the cost of SPAMS's Gram matrix


class Problem:
    def __init__(self, scheme, length, count=BATCH):
        self.descriptor = {"scheme": scheme, "length": length, "sparsity": SPARSITY, "seed": 7}
        self.signals = sparse_signals("gaussian", length, SPARSITY, count)
        self.sketches = unsketch.encode(self.descriptor, self.signals, precision="float32")

    def time(self, backend=None):
        plan = plan_for(self.descriptor, backend or "cpu")
        right = recovered(plan.reconstruct(self.sketches[:2000], Options()), self.signals[:2000])
        require(right.mean() >= 0.999, f"{self.descriptor} on {plan.backend.detail}")
        return timed(lambda: plan.reconstruct(self.sketches, Options())).per(len(self.sketches))

    def __str__(self):
        length = self.descriptor["length"].bit_length() - 1
        return f"{self.descriptor['scheme']}, length 2^{length}, {self.sketches.shape[1]} measurements"


def time_spams(signals, length, rows=512):
    matrix = np.random.default_rng(0).standard_normal((rows, length), np.float32)
    matrix /= np.linalg.norm(matrix, axis=0)
    sketches = np.stack([matrix[:, i] @ v.astype(np.float32) for i, v in signals])

    def check(found):
        pairs = zip(found[:200].toarray(), signals[:200], strict=True)
        return (
            np.mean([np.linalg.norm(row[i] - v) < 1e-3 * np.linalg.norm(v) for row, (i, v) in pairs]) >= 0.95
        )

    return time_spams_omp(matrix, sketches, SPARSITY, check)


def decoding():
    heading(
        f"Hash schemes: time a sketch, {SPARSITY} spikes, float32, batch {BATCH}, {select_backend('cpu').detail}"
    )
    short, long = Problem("hhs", 2**12), Problem("hhs", 2**32)
    ours, longer, single = short.time(), long.time(), short.time(CpuBackend(1))
    figure(str(short), ours)
    figure(str(long), longer)
    target("length 2^32 ÷ length 2^12", longer.median / ours.median, at_most=3)
    target(
        "two threads ÷ one, sketches a second", single.median / short.time(CpuBackend(2)).median, at_least=1.7
    )
    if "avx512" in instruction_sets():
        target("AVX2 ÷ AVX-512", short.time(CpuBackend(0, "avx2")).median / ours.median, at_most=2)
    noisy, _ = add_noise(long.sketches[:2000], 25)
    figure(
        "the same at length 2^32 and 25 dB",
        timed(lambda: unsketch.reconstruct(long.descriptor, noisy, backend="cpu")).per(2000),
    )
    for scheme in ("chaining", "cormode-muthukrishnan"):
        problem = Problem(scheme, 2**32)
        timing = problem.time()
        figure(str(problem), timing)
        target(f"{scheme} ÷ hhs", timing.median / longer.median, at_most=3)
    if (best := select_backend("auto")).name == "cuda":
        figure(f"{long}, on {best.detail}", long.time(best))
    peer = time_spams(short.signals, 2**12)
    figure("SPAMS OMP, length 2^12, 512 Gaussian measurements", peer)
    target("hhs ÷ SPAMS, sketches a second", peer.median / ours.median, at_least=25)


def streaming(updates=500_000):
    import datasketches

    heading(f"Streaming: time an update, {updates} Zipf-distributed keys from Python")
    commonest = 2654435761
    keys = np.random.default_rng(0).zipf(1.3, updates) % 2**31 * commonest % 2**32
    for scheme in ("hhs", "chaining", "cormode-muthukrishnan"):
        sketch = unsketch.Sketch({"scheme": scheme, "length": 2**32, "sparsity": SPARSITY, "seed": 7})
        sketch.update(keys)
        require(sketch.reconstruct().indices[0] == commonest, "the commonest key")
        figure(f"Sketch.update, {scheme}", timed(partial(sketch.update, keys), seconds=0.2).per(updates))
    listed, counters = keys.tolist(), datasketches.count_min_sketch(4, 1732)

    def count_min():
        for key in listed:
            counters.update(key)

    figure(
        "DataSketches count-min, 4 × 1,732, a call a key (cannot name its keys)",
        timed(count_min).per(updates),
    )


def main():
    decoding()
    streaming()
