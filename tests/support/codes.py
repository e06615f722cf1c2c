"""Short names for code descriptors, and what each must reach. The benchmarks use these too."""

import numpy as np

import unsketch
from tests.support.signals import sparse_signals


def kerdock(m, **fields):
    return {"scheme": "kerdock", "m": m, **fields}


def delsarte_goethals(m, r, **fields):
    return {"scheme": "delsarte-goethals", "m": m, "r": r, **fields}


def chirp(p, **fields):
    return {"scheme": "chirp", "p": p, **fields}


def bch(m, t, **fields):
    return {"scheme": "bch", "m": m, "t": t, **fields}


# A descriptor, the values and number of its spikes, and the percentage that must come back.
GOALS = [
    (kerdock(9), "signs", 70, 99),
    (kerdock(9), "signs", 80, 90),
    (kerdock(9), "gaussian", 120, 99),
    (delsarte_goethals(9, 1), "signs", 32, 95),
    (delsarte_goethals(9, 2), "signs", 8, 95),
    (chirp(257), "signs", 24, 95),
    (bch(9, 2), "signs", 24, 95),
]


def name(descriptor):
    scheme, *fields = descriptor.values()
    return f"{scheme}({', '.join(map(str, fields))})"


def signals_for(descriptor, family, spikes, count, seed=0):
    """Signals of the descriptor's length, at scattered phases if its values are complex."""
    signals = sparse_signals(family, unsketch.describe(descriptor).length, spikes, count, seed)
    if descriptor.get("values") == "complex":
        return [(indices, values * np.exp(1j * indices)) for indices, values in signals]
    return signals
