"""prony and sparse-fourier in plain Python and NumPy, from their pages in docs/schemes/."""

import math

import numpy as np

from tests.reference.hashing import word


class FourierRows:
    """Row t has exp(2πi t j / length) / √length in column j."""

    def __init__(self, length, times):
        self.length, self.times = length, times

    def columns(self, indices):
        turns = [[t * int(j) % self.length / self.length for j in indices] for t in self.times]
        return np.exp(2j * np.pi * np.array(turns)) / math.sqrt(self.length)

    def encode(self, indices, values):
        return (self.columns(indices) @ np.asarray(values, complex)).view(float)

    def fit(self, indices, samples):
        """The spikes that least squares finds to be more than rounding, and what they leave."""
        columns = self.columns(indices)
        values = np.linalg.lstsq(columns, samples)[0]
        needed = np.abs(values) > 1e-8 * np.abs(values).max()
        return np.array(indices)[needed], values[needed], samples - columns @ values


class Prony(FourierRows):
    def __init__(self, length, sparsity, **_):
        super().__init__(length, [-t for t in range(2 * sparsity)])
        self.sparsity = sparsity

    def decode(self, sketch):
        samples, order = sketch.view(complex), self.sparsity
        history = np.array([samples[t : t + order][::-1] for t in range(order)])
        roots = np.roots([1, *-np.linalg.lstsq(history, samples[order:])[0]])
        indices = np.round(-np.angle(roots) / (2 * np.pi) * self.length).astype(int) % self.length
        return self.fit(np.unique(indices), samples)[:2]


class SparseFourier(FourierRows):
    def __init__(self, length, sparsity, seed, trials=4, buckets=None, **_):
        self.buckets = buckets or max(32, 2 ** math.ceil(math.log2(4 * sparsity)))
        run = self.buckets // 2
        self.shifts = [run]
        while 8 * self.shifts[-1] < length:
            self.shifts.append(min(8 * self.shifts[-1], length // 2))
        offsets = [*range(run), *(shift + u for shift in self.shifts for u in range(self.buckets))]
        self.strides, times = [], []
        for trial in range(trials):
            stride = word(seed, 0, 2 * trial) % length
            while math.gcd(stride, length) != 1:
                stride += 1
            self.strides.append(stride)
            times += [(word(seed, 0, 2 * trial + 1) + stride * offset) % length for offset in offsets]
        super().__init__(length, times)

    def decode(self, sketch):
        samples = residual = sketch.view(complex)
        indices = []
        for _ in range(10):
            indices, values, residual = self.fit(sorted({*indices, *self.named(residual)}), samples)
            if np.linalg.norm(residual) < 1e-9 * np.linalg.norm(samples):
                break
        return indices, values

    def named(self, residual):
        window = np.sin(np.pi * (np.arange(self.buckets) + 0.5) / self.buckets) ** 2
        for stride, part in zip(self.strides, residual.reshape(len(self.strides), -1), strict=True):
            blocks = np.vstack([part[: self.buckets], part[self.buckets // 2 :].reshape(-1, self.buckets)])
            spectra = np.fft.fft(blocks * window)
            sizes = np.abs(spectra).mean(axis=0)
            for bucket in np.flatnonzero(sizes > np.maximum(np.roll(sizes, 1), np.roll(sizes, -1))):
                step = bucket / self.buckets
                for shift, reading in zip(self.shifts, spectra[1:, bucket], strict=True):
                    turns = np.angle(reading / spectra[0, bucket]) / (2 * np.pi)
                    step += ((turns - step * shift + 0.5) % 1 - 0.5) / shift
                yield round(step * self.length) * pow(stride, -1, self.length) % self.length


def matrix(descriptor):
    return {"prony": Prony, "sparse-fourier": SparseFourier}[descriptor["scheme"]](**descriptor)
