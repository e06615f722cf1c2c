"""Seeded sparse signals, and how far results are from them. The benchmarks use these too."""

import numpy as np

import unsketch

FAMILIES = ("gaussian", "signs", "equal", "range", "consecutive", "strided", "ends")


def random_support(rng, length, count):
    return rng.choice(length, count, replace=False).astype(np.int64)


def sparse_signals(family, length, spikes, count, seed=0):
    """`count` pairs (indices, values). The three families of positions alternate Gaussian and ±1 values."""
    rng = np.random.default_rng(seed)
    signals = []
    for row in range(count):
        indices = random_support(rng, length, spikes)
        signs = rng.choice([-1.0, 1.0], spikes)
        values = signs if row % 2 else rng.standard_normal(spikes)
        if family == "gaussian":
            values = rng.standard_normal(spikes)
        elif family == "signs":
            values = signs
        elif family == "equal":
            values = np.ones(spikes)
        elif family == "range":
            values = signs * np.geomspace(1, 1000, spikes)
        elif family == "consecutive":
            indices = rng.integers(length - spikes + 1) + np.arange(spikes)
        elif family == "strided":
            stride = 1 << int(rng.integers((length // spikes).bit_length()))
            indices = rng.integers(length - stride * (spikes - 1)) + stride * np.arange(spikes)
        elif family == "ends":
            indices = np.concatenate([[0, length - 1], 1 + random_support(rng, length - 2, spikes)])[:spikes]
        else:
            raise ValueError(family)
        signals.append((indices, values))
    return signals


def error_vector(result, indices, values):
    """The entries of result − truth on the union of their supports."""
    union, places = np.unique(np.concatenate([result.indices, indices]), return_inverse=True)
    error = np.zeros(len(union), np.result_type(result.values, np.asarray(values), np.float64))
    np.add.at(error, places, np.concatenate([result.values, -np.asarray(values)]))
    return error


def relative_errors(results, signals):
    pairs = zip(results, signals, strict=True)
    return np.array([np.linalg.norm(error_vector(r, *s)) / np.linalg.norm(s[1]) for r, s in pairs])


def recovered(results, signals):
    """Which signals came back exactly: within a relative l2 error of 1e-4."""
    return relative_errors(results, signals) <= 1e-4


def add_noise(sketches, decibels, seed=0):
    """Noisy sketches at this signal-to-noise ratio, and the noise's standard deviation."""
    deviation = float(np.sqrt(np.mean(np.square(sketches, dtype=np.float64))) * 10 ** (-decibels / 20))
    noise = np.random.default_rng(seed).normal(0, deviation, sketches.shape)
    return sketches + noise.astype(sketches.dtype), deviation


def lose(sketches, share, seed=0):
    """The sketches with this share of their values lost, at random."""
    return np.where(np.random.default_rng(seed).random(sketches.shape) < share, np.nan, sketches)


def same_positions(results, signals):
    return np.array([set(r.indices) == set(s[0]) for r, s in zip(results, signals, strict=True)])


def round_trip(descriptor, signals, precision="float32", **options):
    sketches = unsketch.encode(descriptor, signals, precision=precision)
    return unsketch.reconstruct(descriptor, sketches, **options)
