"""Telling a time or index axis from measurements, by its name or by its numbers."""

import re
from collections.abc import Sequence

import numpy as np

from ..arrays import Array

_UNIT = r"(?:\s*[(\[/].*|[ _](?:[mµμun]?s|secs?|seconds))?"
_SURE_NAME = re.compile(
    rf"(?:(?:.*[ _.])?(?:time|time ?stamp|date|datetime|index|idx|id)"
    rf"|unnamed: 0|x_value|zeit|temps|tiempo){_UNIT}"
)
_LIKELY_NAME = re.compile(
    rf"(?:[xtnik#]|no\.?|nr\.?|row|seq|sequence|(?:sample|frame|sketch|signal|shot)(?:[ _]?(?:no|number|#))?"
    rf"|seconds?|[mµμun]?s|freq|frequency|wavelength|){_UNIT}"
)


def surely_names_axis(names: Sequence[str]) -> bool:
    return any(_SURE_NAME.fullmatch(name[:80].lower()) for name in names)


def may_name_axis(names: Sequence[str]) -> bool:
    """Names that measurements have too, such as `x`; and none, in a header that names the other columns."""
    return any(_LIKELY_NAME.fullmatch(name[:80].lower()) for name in [*filter(None, names)] or names)


def counts(values: Array) -> bool:
    """0, 1, 2, … or 1, 2, 3, …"""
    return (
        len(values) > 0 and values[0] in (0, 1) and bool((values == values[0] + np.arange(len(values))).all())
    )


def rises(values: Array, least: int) -> bool:
    """Whether at least `least` values only ever rise, or only fall, and mostly do."""
    if len(values) < max(2, least) or values.imag.any() or not (np.abs(values) < 1e300).all():
        return False
    steps = np.diff(values.real) * np.sign(values[-1].real - values[0].real)
    return bool((steps >= 0).all() and 2 * np.count_nonzero(steps) > len(steps))


def rises_evenly(values: Array, least: int) -> bool:
    """As `rises`, along a straight line but for jitter and rounding."""
    if not rises(values, least):
        return False
    first, last = values[0].real, values[-1].real
    return bool(np.abs(values - np.linspace(first, last, len(values))).max() <= 0.02 * abs(last - first))


def is_axis(values: Array, neighbour: Array) -> bool:
    """Whether chance cannot explain the values' order, and the neighbouring ones do not share it."""
    ordered = rises_evenly(values, 8) or (len(values) >= 3 and values[0] == 0 and counts(values))
    return ordered and not rises_evenly(neighbour, 2)
