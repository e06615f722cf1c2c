"""The constraint ‖y − Ax‖ ≤ radius of basis pursuit, in the form that converges fastest."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...schemas.arrays import Array
from .batch import Batch
from .dictionary import Dictionary, Sizes
from .operators import Explicit, Operator, complex_view, real_view

_MOST_ROTATED_ROWS = 2048
_FAINTEST_EIGENVALUE = 1e-12  # as a share of the largest


@dataclass(frozen=True)
class Constraint:
    batch: Batch
    radii: Array
    bounds: Any  # a diagonal matrix that is at least A·Aᵀ; the closer, the fewer the steps

    def take(self, rows: Array) -> "Constraint":
        return Constraint(self.batch.take(rows), self.radii[rows], self.bounds)


@dataclass(frozen=True)
class _Rotation:
    """Turns measurements so that the rows of the matrix are orthogonal, which keeps distances."""

    turn: Any  # the eigenvectors of A·Aᵀ, conjugated, in columns; those of the empty rows first
    empty: int  # measurements that the turned matrix cannot reach
    operator: Operator
    bounds: Any


def can_rotate(sizes: Sizes) -> bool:
    return sizes.dense and sizes.measurement_count // sizes.parts <= _MOST_ROTATED_ROWS


def _rotation(dictionary: Dictionary, precision: str, unit: bool) -> _Rotation:
    entries, sizes, backend = dictionary.entries(unit=unit), dictionary.sizes, dictionary.backend
    eigenvalues, vectors = np.linalg.eigh(entries @ entries.conj().T)
    empty = min(int((eigenvalues <= _FAINTEST_EIGENVALUE * eigenvalues[-1]).sum()), len(entries) - 1)
    bounds = np.repeat(eigenvalues[empty:] if eigenvalues[-1] > 0 else [1], sizes.parts)
    return _Rotation(
        backend.to_device(vectors.conj().astype(sizes.dtype(precision))),
        empty * sizes.parts,
        Explicit(vectors[:, empty:].conj().T @ entries, backend, sizes.dtype(precision)),
        backend.to_device(bounds.astype(precision)),
    )


def make_constraint(dictionary: Dictionary, batch: Batch, unit: bool) -> Constraint:
    """On the matrix whose columns are scaled by `dictionary.columns.scales(unit)`."""
    precision = batch.sketches.dtype.name
    # The expected energy of the noise, or else well within the tolerance.
    allowed = np.where(batch.noises > 0, batch.present * batch.noises**2, batch.targets / 16)
    if batch.masks is not None or not can_rotate(dictionary.sizes):
        operator = dictionary.operator(precision, unit=unit)
        bounds = dictionary.cached(
            ("bounds", precision, unit), lambda: batch.send(operator.row_bounds().astype(precision))
        )
        return Constraint(replace(batch, operator=operator), np.sqrt(allowed), bounds)
    rotation = dictionary.cached(
        ("rotation", precision, unit), lambda: _rotation(dictionary, precision, unit)
    )
    sketches = complex_view(batch.sketches) if dictionary.sizes.complex_values else batch.sketches
    turned, contiguous = real_view(sketches @ rotation.turn), batch.xp.ascontiguousarray
    allowed = np.maximum(allowed - batch.energy(turned[:, : rotation.empty]), 0)
    batch = replace(batch, operator=rotation.operator, sketches=contiguous(turned[:, rotation.empty :]))
    return Constraint(batch, np.sqrt(allowed), rotation.bounds)
