"""Signals for prony and sparse-fourier. The benchmarks use these too."""

import numpy as np

from tests.support.signals import sparse_signals


def tones(family, length, spikes, count, seed=0, values="real"):
    """As `sparse_signals`, with harmonic combs and spikes kept apart, and random phases if complex."""
    rng = np.random.default_rng([seed, 1])
    if family == "comb":
        # Every fourth fundamental is a power of two, which defeats a decoder that only subsamples.
        highest = (length - 1) // spikes
        signals = []
        for row in range(count):
            fundamental = (
                rng.integers(1, highest + 1) if row % 4 else 1 << int(rng.integers(highest.bit_length()))
            )
            sizes = np.ones(spikes) if row % 3 else 1 / np.arange(1, spikes + 1)
            signals.append((fundamental * np.arange(1, spikes + 1), sizes))
    elif family == "apart":
        gap = length // spikes
        places = gap * np.arange(spikes) + rng.integers(gap // 2, size=(count, spikes))
        signals = [(row, rng.choice([-1, 1], spikes) * rng.uniform(1, 2, spikes)) for row in places]
    else:
        signals = sparse_signals(family, length, spikes, count, seed)
    if values == "real":
        return signals
    return [(indices, sizes * np.exp(2j * np.pi * rng.random(spikes))) for indices, sizes in signals]
