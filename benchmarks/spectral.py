"""sparse-fourier beside a full FFT, and the cost of prony."""

import numpy as np
import scipy.fft

import unsketch
from tests.support.signals import recovered
from tests.support.tones import tones
from unsketch._api import plan_for
from unsketch.gpu_kernels.backends import select_backend
from unsketch.gpu_kernels.backends.cpu import CpuBackend, instruction_sets
from unsketch.schemas.options import Options

from .harness import figure, heading, require, target, timed

LENGTH, SPARSITY = 2**24, 64


def sparse_fourier(length=LENGTH, sparsity=SPARSITY):
    return {
        "scheme": "sparse-fourier",
        "length": length,
        "sparsity": sparsity,
        "seed": 1,
        "values": "complex",
    }


def time_batch(descriptor, count, backend="cpu", precision="float32"):
    signals = tones("gaussian", descriptor["length"], descriptor["sparsity"], count, values="complex")
    sketches = unsketch.encode(descriptor, signals, precision=precision)
    plan = plan_for(descriptor, backend)
    right = recovered(plan.reconstruct(sketches, Options()), signals)
    require(right.mean() >= 0.99, f"{descriptor} on {plan.backend.detail}")
    return timed(lambda: plan.reconstruct(sketches, Options()), least=3).per(count)


def beside_the_fft():
    cpu = select_backend("cpu")
    heading(f"sparse-fourier: length 2^24, {SPARSITY} tones, complex64, {cpu.detail}")
    (signal,) = tones("gaussian", LENGTH, SPARSITY, 1, values="complex")
    spectrum = np.zeros(LENGTH, np.complex64)
    spectrum[signal[0]] = signal[1]
    recordings = np.tile(scipy.fft.ifft(spectrum, norm="ortho"), (min(cpu.threads, 4), 1))
    samples = np.array(unsketch.describe(sparse_fourier()).samples)

    def ours():
        return unsketch.reconstruct(sparse_fourier(), recordings[0, samples], backend="cpu")

    def theirs(rows):
        return scipy.fft.fft(recordings[:rows], norm="ortho", workers=cpu.threads)

    require(recovered(ours(), [signal]).all(), "sparse-fourier on the samples of a recording")
    require(np.allclose(theirs(1)[0], spectrum, atol=1e-4), "scipy.fft")
    target("share of the samples taken, %", 100 * len(samples) / LENGTH, at_most=1)
    one, full = timed(ours), timed(lambda: theirs(1), least=3)
    figure("one recording, with picking its samples", one)
    figure("one recording, scipy.fft", full)
    target("sparse-fourier ÷ scipy.fft in speed, one recording", full.median / one.median, at_least=50)
    batch = time_batch(sparse_fourier(), 200)
    full = timed(lambda: theirs(len(recordings)), least=3).per(len(recordings))
    figure("a sketch in a batch of 200", batch)
    figure(f"a recording in a batch of {len(recordings)}, scipy.fft", full)
    target("sparse-fourier ÷ scipy.fft in speed, in batches", full.median / batch.median, at_least=50)
    return batch


def main():
    batch = beside_the_fft()
    figure("length 2^48", time_batch(sparse_fourier(length=2**48), 100))
    figure("1,024 tones", time_batch(sparse_fourier(sparsity=1024), 4))
    figure("float64", time_batch(sparse_fourier(), 50, precision="float64"))
    if "avx512" in instruction_sets():
        narrow = time_batch(sparse_fourier(), 200, CpuBackend(select_backend("cpu").threads, "avx2"))
        target("AVX2 ÷ AVX-512 in time", narrow.median / batch.median, at_most=2)
    if (best := select_backend("auto")).name == "cuda":
        figure(best.detail, time_batch(sparse_fourier(), 2000, best))

    heading("prony: time a sketch, length 1,024, complex128, batch 2,000")
    for sparsity in (4, 8):
        prony = {"scheme": "prony", "length": 1024, "sparsity": sparsity, "values": "complex"}
        figure(f"{sparsity} spikes", time_batch(prony, 2000, precision="float64"))
