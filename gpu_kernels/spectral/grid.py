"""The tables of the non-uniform FFT in `native/spectral/grid.h`, which smears by a Kaiser–Bessel window."""

import numpy as np
from numpy.polynomial import chebyshev

from ...schemas.arrays import Array
from ...schemas.options import Precision

_TAPS = {"float32": 8, "float64": 16}  # kTaps
_TAP_ROW = 16  # kTapRow


def grid_tables(points: int, precision: Precision) -> dict[str, Array]:
    """The arrays of `GridTables`, for runs of `points` / 2 samples."""
    taps = _TAPS[precision]
    # The window's transform falls away just where the first alias of a run begins, at 3/4 of the grid.
    shape = np.pi * np.sqrt((0.75 * taps) ** 2 - 0.8)

    def weight(between: Array, tap: int) -> Array:
        distance = tap - taps // 2 + 1 - (between + 1) / 2
        return np.i0(shape * np.sqrt(1 - (2 * distance / taps) ** 2)) / np.i0(shape)

    nodes, smear = chebyshev.chebpts1(taps + 2), np.zeros((taps + 2, _TAP_ROW))
    for tap in range(taps):
        powers = chebyshev.cheb2poly(chebyshev.chebfit(nodes, weight(nodes, tap), taps + 1))
        smear[: len(powers), tap] = powers
    times = np.arange(points // 2) - points // 4
    growth = np.sqrt(shape**2 - (np.pi * taps * times / points) ** 2)
    twiddles = np.exp(-2j * np.pi * np.arange(points // 2) / points)
    return {
        "twiddles": twiddles.view(np.float64).astype(precision),
        "bit_reversal": np.arange(points, dtype=np.int32).reshape((2,) * (points.bit_length() - 1)).T.ravel(),
        "smear": smear[::-1].astype(precision),
        "unsmear": (np.i0(shape) * growth / (taps * np.sinh(growth))).astype(precision),
    }
