"""`partial-fourier`: see docs/schemes/partial-fourier.md."""

import math
from typing import Any

import numpy as np

from ...schemas.arrays import Array
from ...schemas.schemes.linear import PartialFourierDescriptor
from ..backends import Backend
from .operators import Operator, complex_view, real_view
from .sampled import SampledPlan, Sampler


class _FourierRows(Operator):
    def __init__(
        self, indices: Array, shape: tuple[int, ...], inverse: bool, backend: Backend, dtype: np.dtype[Any]
    ) -> None:
        super().__init__(backend, dtype, 2 * len(indices))
        self._indices, self._shape, self._inverse = indices, shape, inverse
        self._length = math.prod(shape)
        self._sampler = Sampler(indices, self._length, backend)

    def _transform(self, rows: Any, inverse: bool, overwrite: bool) -> Any:
        transform = self.backend.fft.ifftn if inverse else self.backend.fft.fftn
        axes = tuple(range(1, len(self._shape) + 1))
        batch = rows.reshape(-1, *self._shape)
        return transform(batch, axes=axes, norm="ortho", overwrite_x=overwrite).reshape(rows.shape)

    def apply(self, signals: Any) -> Any:
        return real_view(self._sampler.gather(self._transform(signals, self._inverse, overwrite=False)))

    def adjoint(self, sketches: Any) -> Any:
        signals = self._transform(self._sampler.scatter(complex_view(sketches)), not self._inverse, True)
        return self.backend.xp.ascontiguousarray(signals if self.dtype.kind == "c" else signals.real)

    def column_norms(self) -> Array:
        return np.full(self._length, math.sqrt(len(self._indices) / self._length))

    def row_bounds(self) -> Array:
        repeats = np.bincount(self._indices, minlength=self._length)
        if self.dtype.kind == "c":
            return np.repeat(repeats[self._indices], 2)
        # Of a real signal, opposite frequencies measure the same thing.
        negated = [-axis for axis in np.unravel_index(self._indices, self._shape)]
        opposites = np.ravel_multi_index(negated, self._shape, mode="wrap")
        return np.repeat((repeats[self._indices] + repeats[opposites]) / 2, 2)


class PartialFourierPlan(SampledPlan):
    descriptor: PartialFourierDescriptor
    complex_entries = True

    def sensing(self, backend: Backend, dtype: np.dtype[Any]) -> Operator:
        return _FourierRows(self.indices, self.shape, self.descriptor.direction == "inverse", backend, dtype)
