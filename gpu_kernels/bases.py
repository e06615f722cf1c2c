"""Orthonormal bases of 1-D and 2-D signals. `docs/bases.md` defines each, and its coefficient order."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ..schemas.arrays import Array
from ..schemas.errors import InputError
from .backends import Backend, select_backend
from .backends.kernel import load_kernel

_LOG_SEGMENT = 12  # what a team transforms in its shared memory or first-level cache
_LOG_STRIP = 7  # as in native/linear_hadamard.cu


class Basis:
    """The identity, and the interface of the others.

    Both methods map float or complex rows of `length` entries (row-major for 2-D) to the same, and leave
    their input alone. The rows are host arrays, or arrays on the device of `backend` when one is given.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.shape = shape
        self.axes = tuple(range(1, len(shape) + 1))

    def analyse(self, signals: Any, backend: Backend | None = None) -> Any:
        return self._apply(signals, backend, inverse=False)

    def synthesise(self, coefficients: Any, backend: Backend | None = None) -> Any:
        return self._apply(coefficients, backend, inverse=True)

    def _apply(self, rows: Any, backend: Backend | None, inverse: bool) -> Any:
        if len(rows) == 0:
            return rows
        backend = backend or select_backend("cpu", 1)
        return self._transform(rows.reshape(-1, *self.shape), backend, inverse).reshape(rows.shape)

    def _transform(self, batch: Any, backend: Backend, inverse: bool) -> Any:
        return batch


class _Cosines(Basis):
    def _transform(self, batch: Any, backend: Backend, inverse: bool) -> Any:
        return (backend.fft.idctn if inverse else backend.fft.dctn)(batch, axes=self.axes, norm="ortho")


class _Fourier(Basis):
    def _transform(self, batch: Any, backend: Backend, inverse: bool) -> Any:
        return (backend.fft.ifftn if inverse else backend.fft.fftn)(batch, axes=self.axes, norm="ortho")


def hadamard_in_place(rows: Any, backend: Backend) -> None:
    """Multiply contiguous real or complex rows by the ±1 Sylvester matrix."""
    if rows.dtype.kind == "c":
        for part in (rows.real, rows.imag):
            hadamard_in_place(copy := part.copy(), backend)
            part[...] = copy
    else:
        log_length = rows.shape[1].bit_length() - 1
        log_segment = min(log_length, _LOG_SEGMENT)
        arguments = {"rows": rows, "log_segment": log_segment, "log_segments": log_length - log_segment}
        within, across = (
            load_kernel("linear_hadamard", name, rows.dtype.name)
            for name in ("hadamard_within", "hadamard_across")
        )
        backend.launch(within, rows.size >> log_segment, arguments)
        if log_length > log_segment:
            backend.launch(across, len(rows) << (log_segment - _LOG_STRIP), arguments)


def natural_rows(sequencies: Array, shape: tuple[int, ...]) -> Array:
    """The Sylvester rows with these numbers of sign changes, counted along each axis of `shape`."""
    rows = []
    for changes, side in zip(np.unravel_index(sequencies, shape), shape, strict=True):
        gray, row = changes ^ (changes >> 1), np.zeros_like(changes)
        for bit in range(side.bit_length() - 1):
            row = row << 1 | (gray >> bit) & 1
        rows.append(row)
    return np.asarray(np.ravel_multi_index(rows, shape))


class _Walsh(Basis):
    def __init__(self, shape: tuple[int, ...]) -> None:
        if any(side & (side - 1) for side in shape):
            raise InputError(f"walsh needs sides that are powers of two, got {shape}", "descriptor.basis")
        super().__init__(shape)
        self._orders: dict[Backend, Any] = {}

    def _transform(self, batch: Any, backend: Backend, inverse: bool) -> Any:
        # In sequency order the matrix is symmetric, and so its own inverse.
        length = math.prod(self.shape)
        if backend not in self._orders:
            self._orders[backend] = backend.to_device(natural_rows(np.arange(length), self.shape))
        rows = backend.xp.ascontiguousarray(batch.reshape(-1, length) * length**-0.5)
        hadamard_in_place(rows, backend)
        return backend.xp.take(rows, self._orders[backend], axis=1)


class _Wavelets(Basis):
    """The periodic transform with PyWavelets' filters, as array arithmetic so that a device can run it."""

    def __init__(self, shape: tuple[int, ...], name: str) -> None:
        super().__init__(shape)
        self._name = name

    @cached_property
    def _filters(self) -> tuple[list[float], list[float]]:
        if self._name == "haar":
            low = [math.sqrt(0.5)] * 2
        else:
            import pywt

            low = pywt.Wavelet(self._name).rec_lo
        return low, [-tap if place % 2 else tap for place, tap in enumerate(reversed(low))]

    def _steps(self) -> Iterator[tuple[int, tuple[slice, ...]]]:
        """Each split, finest first: its axis, and the corner of the batch that it acts on."""
        shortest = min((side for side in self.shape if side > 1), default=1)
        levels = max(1, (shortest // (len(self._filters[0]) - 1)).bit_length() - 1)
        for level in range(levels):
            sides = [max(1, side >> level) for side in self.shape]
            for axis, side in enumerate(sides, 1):
                if side > 1:
                    ends = [*sides[: axis - 1], side & ~1, *sides[axis:]]  # an odd entry out stays as it is
                    yield axis, (slice(None), *map(slice, ends))

    def _transform(self, batch: Any, backend: Backend, inverse: bool) -> Any:
        batch, steps = batch.copy(), list(self._steps())
        for axis, corner in reversed(steps) if inverse else steps:
            (self._merge if inverse else self._split)(batch[corner].swapaxes(axis, -1), backend.xp)
        return batch

    def _split(self, lines: Any, xp: Any) -> None:
        count, reach = lines.shape[-1], len(self._filters[0]) // 2 - 1
        padded = _wrapped(lines, reach, xp)
        halves = [
            _weighted_sum((tap, padded[..., place : place + count : 2]) for place, tap in enumerate(taps))
            for taps in self._filters
        ]
        lines[..., : count // 2], lines[..., count // 2 :] = halves

    def _merge(self, lines: Any, xp: Any) -> None:
        count, reach = lines.shape[-1] // 2, len(self._filters[0]) // 2 - 1
        margin = (reach + 1) // 2
        halves = [_wrapped(half, margin, xp) for half in (lines[..., :count], lines[..., count:])]
        phases = [
            _weighted_sum(
                (taps[place], half[..., margin + (phase + reach - place) // 2 :][..., :count])
                for taps, half in zip(self._filters, halves, strict=True)
                for place in range((phase + reach) % 2, len(taps), 2)
            )
            for phase in (0, 1)
        ]
        lines[..., 0::2], lines[..., 1::2] = phases


def _wrapped(lines: Any, margin: int, xp: Any) -> Any:
    """`lines` continued periodically by `margin` entries at both ends."""
    count = lines.shape[-1]
    if margin > count:
        return xp.take(lines, xp.arange(-margin, count + margin) % count, axis=-1)
    return xp.concatenate([lines[..., count - margin :], lines, lines[..., :margin]], -1) if margin else lines


def _weighted_sum(terms: Iterator[tuple[float, Any]]) -> Any:
    weight, array = next(terms)
    total = weight * array
    for weight, array in terms:
        total += weight * array
    return total


def make_basis(name: str, shape: tuple[int, ...]) -> Basis:
    """Cheap; raises `InputError` if the basis does not exist for this shape."""
    fixed = {"identity": Basis, "dct": _Cosines, "fourier": _Fourier, "walsh": _Walsh}
    return fixed[name](shape) if name in fixed else _Wavelets(shape, name)
