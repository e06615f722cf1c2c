"""Short names for the descriptors of the code schemes. The benchmarks use these too."""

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


def name(descriptor):
    scheme, *fields = descriptor.values()
    return f"{scheme}({', '.join(map(str, fields))})"


def signals_for(descriptor, family, spikes, count, seed=0):
    """Signals of the descriptor's length, at scattered phases if its values are complex."""
    signals = sparse_signals(family, unsketch.describe(descriptor).length, spikes, count, seed)
    if descriptor.get("values") == "complex":
        return [(indices, values * np.exp(1j * indices)) for indices, values in signals]
    return signals
