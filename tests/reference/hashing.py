"""The hash schemes in plain Python and NumPy, from docs/randomness.md and docs/schemes/."""

import math

import numpy as np

MASK, STEP = 2**64 - 1, 0x9E3779B97F4A7C15


def mix(z):
    z &= MASK
    z = (z ^ z >> 30) * 0xBF58476D1CE4E5B9 & MASK
    z = (z ^ z >> 27) * 0x94D049BB133111EB & MASK
    return z ^ z >> 31


def word(seed, stream, i):
    return mix(mix(seed + (stream + 1) * STEP) + (i + 1) * STEP)


def chaining_trials(seed, sparsity):
    buckets = max(16, 3 * sparsity // 4)
    passes = max(2, int(math.log2(buckets)) // 2)
    return [
        (word(seed, 2, p * 3 + t), max(8, math.ceil(buckets / 4**p)), 1)
        for p in range(passes)
        for t in range(3)
    ]


class Matrix:
    """A descriptor's matrix at its default sizes."""

    def __init__(self, scheme, length, sparsity, seed, epsilon=1.0, chaining=False):
        self.length, self.sparsity = length, sparsity
        self.bits = max(1, (length - 1).bit_length())
        self.paired = scheme == "cormode-muthukrishnan"
        self.trials, self.frequencies = [], []
        if scheme == "hhs":
            spikes = math.ceil(sparsity / (epsilon * epsilon))
            buckets = max(24, 13 * spikes // 8)
            self.trials = [
                (word(seed, 0, t), math.ceil(buckets / 2 ** (t % 3)), 2 ** (t % 3)) for t in range(4)
            ]
            self.frequencies = [word(seed, 1, r) % length for r in range(min(max(spikes, 16), 64))]
        if scheme == "chaining" or chaining:
            self.trials += chaining_trials(seed, sparsity)
        if self.paired:
            buckets = math.ceil(max(24, 3 * sparsity // 2) / epsilon)
            self.trials = [(word(seed, 3, t), buckets, 1) for t in range(4)]
        self.bucket_rows = 1 + self.bits * (1 + self.paired)

    def column(self, index):
        ones = [index >> bit & 1 for bit in range(self.bits)]
        pattern = np.array([1, *ones, *(1 - one for one in ones if self.paired)])
        parts = []
        for key, sifting, noise in self.trials:
            hashed = mix(index + key)
            bucket = ((hashed >> 32) * sifting >> 32) * noise + ((hashed >> 8 & 0xFFFF) * noise >> 16)
            table = np.zeros((sifting * noise, self.bucket_rows))
            table[bucket] = -pattern if hashed & 1 else pattern
            parts.append(table.ravel())
        turns = np.array([frequency * index % self.length / self.length for frequency in self.frequencies])
        return np.concatenate([*parts, (np.exp(-2j * np.pi * turns) / max(1, len(turns)) ** 0.5).view(float)])

    def columns(self, indices):
        return np.array([self.column(int(index)) for index in indices]).T

    def encode(self, indices, values):
        return self.columns(indices) @ np.asarray(values, float)

    def decode(self, sketch):
        """Bit tests, the hash as a check, least squares and pruning: {index: value}."""
        spikes, residual = {}, sketch
        for _ in range(20):
            named = set(spikes)
            buckets = residual[: len(sketch) - 2 * len(self.frequencies)].reshape(-1, self.bucket_rows)
            for bucket, (total, *rows) in enumerate(buckets):
                index = sum(1 << bit for bit in range(self.bits) if abs(rows[bit]) > abs(total - rows[bit]))
                if index < self.length and self.column(index)[bucket * self.bucket_rows]:
                    named.add(index)
            values = np.linalg.lstsq(self.columns(sorted(named)), sketch)[0]
            largest = sorted(zip(sorted(named), values, strict=True), key=lambda spike: -abs(spike[1]))
            spikes = dict(largest[: 2 * self.sparsity])
            residual = sketch - self.encode(list(spikes), list(spikes.values()))
            if np.linalg.norm(residual) < 1e-10 * np.linalg.norm(sketch):
                break
        return {index: value for index, value in largest[: self.sparsity] if abs(value) > 1e-9}
