"""Every scheme at ten times the batch and ten times the sparsity, with its peak memory."""

import time

import numpy as np

import unsketch
from tests.support.signals import recovered, sparse_signals
from unsketch.gpu_kernels.backends import select_backend
from unsketch.schemas.descriptors import SCHEMES

from .harness import heading, peak_megabytes, require, timed

LENGTH, SPARSITY = 4096, 3
SECONDS = 0.02  # for the smaller batch


def descriptor_for(scheme, sparsity):
    if scheme == "matrix":
        fields = {"matrix": np.random.default_rng(0).standard_normal((16 * sparsity + 32, LENGTH))}
    else:
        fields = SCHEMES[scheme].suggested(LENGTH, sparsity)
    return fields and {"scheme": scheme, "sparsity": sparsity, **fields}


def decoder(descriptor, count):
    """A function that decodes `count` sketches, whose answers have been checked."""
    signals = sparse_signals("gaussian", LENGTH, descriptor["sparsity"], min(count, 100))
    precision = "float64" if descriptor["scheme"] == "prony" else "float32"
    sketches = unsketch.encode(descriptor, signals, precision=precision)
    require(
        recovered(unsketch.reconstruct(descriptor, sketches), signals).mean() >= 0.9, descriptor["scheme"]
    )
    batch = np.resize(sketches, (count, sketches.shape[1]))
    return lambda: unsketch.reconstruct(descriptor, batch)


def main():
    heading(f"Growth from {SPARSITY} spikes among {LENGTH} positions, {select_backend().detail}")
    row = "  {:<22} {:>6} {:>15} {:>8} {:>11} {:>14}".format
    print(row("scheme", "batch", "a sketch", "peak MB", "10 × batch", "10 × sparsity"))
    for scheme in SCHEMES:
        descriptor, denser = descriptor_for(scheme, SPARSITY), descriptor_for(scheme, 10 * SPARSITY)
        probe, start = decoder(descriptor, 16), time.perf_counter()
        probe()
        count = int(np.clip(16 * SECONDS / (time.perf_counter() - start), 16, 2000))
        small, large = decoder(descriptor, count), decoder(descriptor, 10 * count)
        base = timed(small, seconds=0.1)
        batch_growth = f"{timed(large, seconds=0, least=3).median / base.median:.1f} ×"
        growth = (
            f"{timed(decoder(denser, count), seconds=0, least=3).median / base.median:.1f} ×"
            if denser
            else "no matrix"
        )
        print(
            row(scheme, count, str(base.per(count)), f"{peak_megabytes(large):.1f}", batch_growth, growth),
            flush=True,
        )
