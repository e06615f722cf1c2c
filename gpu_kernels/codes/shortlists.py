"""The tables of `native/codes/binary_shortlist.h`. They steer the search, and are no part of the matrix."""

from typing import Any, NamedTuple

import numpy as np

from ...schemas.arrays import Array
from .binary_code import BinaryCode, bits_of, from_bits

VOTE_SPLIT = 5  # kVoteSplit
VIEWS = 16
NO_VOTE = {"vote_places": None, "vote_generators": None, "vote_bits": 0}
NO_DESCENT = {
    **dict.fromkeys(["view_shifts", "view_levels", "view_generators", "view_tones", "view_choice_tones"]),
    "views": 0,
    "depth": 0,
}
_GOLDEN = 0x9E3779B97F4A7C15


def _scrambled(number: int, bits: int) -> int:
    return ((number + 1) ** 3 * _GOLDEN % 2**64) >> (64 - bits)


def _span(vectors: Any) -> Array:
    """Entry c is the XOR of the vectors named by the bits of c. They may be arrays themselves."""
    vectors = np.asarray(vectors, np.int64)
    sums = np.zeros((1, *vectors.shape[1:]), np.int64)
    for vector in vectors:
        sums = np.concatenate([sums, sums ^ vector])
    return sums


def _matrices(code: BinaryCode, chirps: Any) -> Array:
    return np.asarray(np.tensordot(bits_of(chirps, len(code.matrices)), code.matrices, 1) & 1)


def _tones(code: BinaryCode, chirps: Any, shift: int) -> Array:
    return from_bits(_matrices(code, chirps) @ bits_of(shift, code.log_rows))


def vote_tables(code: BinaryCode) -> dict[str, Any]:
    count = len(code.matrices)
    generators = [(_scrambled(k, count) << 1 | 1) << k & (1 << count) - 1 for k in range(count)]
    bits = max(code.log_rows, VOTE_SPLIT + 1)
    places = np.pad(from_bits(np.moveaxis(_matrices(code, generators), 0, -1)), (0, bits - code.log_rows))
    for _ in range(2):
        places = np.concatenate([_span(places[:VOTE_SPLIT]), _span(places[VOTE_SPLIT:])]).T
    return {
        "vote_places": places.astype(np.int32),
        "vote_generators": np.array(generators, np.uint64),
        "vote_bits": count,
    }


class _Level(NamedTuple):
    shift: int
    generators: list[int]


def _split(chirps: list[int], tones: Array) -> tuple[list[int], list[int]]:
    """Gaussian elimination: a basis of the chirps, as those with independent tones and those with tone 0."""
    pivots: list[tuple[int, int]] = []
    silent = []
    for chirp, tone in zip(chirps, tones.tolist(), strict=True):
        for pivot_chirp, pivot_tone in pivots:
            if tone ^ pivot_tone < tone:
                chirp, tone = chirp ^ pivot_chirp, tone ^ pivot_tone
        if tone:
            pivots.append((chirp, tone))
        else:
            silent.append(chirp)
    return [chirp for chirp, _ in pivots], silent


def _view(code: BinaryCode, number: int, depth: int) -> list[_Level]:
    """Levels of at least this depth, and until no generator is left."""
    levels: list[_Level] = []
    left = [1 << k for k in range(len(code.matrices))]
    draw = 1000 * number
    while left or len(levels) < depth:
        shift = _scrambled(draw := draw + 1, code.log_rows)
        if shift not in _span([level.shift for level in levels]):
            generators, left = _split(left, _tones(code, left, shift))
            levels.append(_Level(shift, generators))
    return levels


def descent_tables(code: BinaryCode) -> dict[str, Any]:
    depth = max(len(_view(code, number, 0)) for number in range(VIEWS))
    views = [_view(code, number, depth) for number in range(VIEWS)]
    generators = [[chirp for level in view for chirp in level.generators] for view in views]
    choice_tones = np.zeros((VIEWS, depth, 1 << code.log_rows), np.int32)
    tones = []
    for number, view in enumerate(views):
        tones.append(_span([_tones(code, generators[number], level.shift) for level in view]).T)
        for place, level in enumerate(view):
            choices = _span(_tones(code, level.generators, level.shift))
            choice_tones[number, place, : len(choices)] = choices
    sizes = [[0, *(len(level.generators) for level in view)] for view in views]
    return {
        "view_shifts": np.array([_span([level.shift for level in view]) for view in views], np.int32),
        "view_levels": np.cumsum(sizes, axis=1, dtype=np.int32),
        "view_generators": np.array(generators, np.uint64),
        "view_tones": np.array(tones, np.int32),
        "view_choice_tones": choice_tones,
        "views": VIEWS,
        "depth": depth,
    }
