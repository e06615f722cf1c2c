"""Columns of a plan's matrix, taken through its encoder so that every scheme has them."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ..gpu_kernels.plan import Plan
from ..schemas.arrays import Array, SpikeBatch

_MOST_ENTRIES = 1 << 23
_MOST_COLUMNS = 4096
_SAMPLED_COLUMNS = 2048
_BLOCK_ENTRIES = 1 << 22


def unit_spikes(indices: Array) -> SpikeBatch:
    return SpikeBatch(np.arange(len(indices) + 1), indices.astype(np.int64), np.ones(len(indices)))


def columns_at(plan: Plan, indices: Array) -> Array:
    """One column a row, complex where an entry is."""
    step = max(1, _BLOCK_ENTRIES // plan.measurement_count)
    with plan.backend.working():
        blocks = [
            plan.encode_spikes(unit_spikes(indices[at : at + step]), "float64")
            for at in range(0, len(indices), step)
        ]
    columns = np.ascontiguousarray(np.concatenate(blocks))
    return columns.view(np.complex128) if plan.complex_measurements else columns


def normalised(columns: Array) -> Array:
    norms = np.linalg.norm(columns, axis=1, keepdims=True)
    unit: Array = columns / np.where(norms > 0, norms, 1)
    return unit


@dataclass(frozen=True)
class Pool:
    """All the columns of a small matrix, or a uniform sample of a large one's."""

    indices: Array
    columns: Array
    complete: bool

    @classmethod
    def draw(cls, plan: Plan, least: int, rng: np.random.Generator) -> Self:
        affordable = max(least, 16, _MOST_ENTRIES // plan.measurement_count)
        if plan.length <= max(least, min(affordable, _MOST_COLUMNS)):
            indices = np.arange(plan.length)
        else:
            indices = rng.choice(plan.length, max(least, min(affordable, _SAMPLED_COLUMNS)), replace=False)
        columns = columns_at(plan, indices)
        return cls(indices, columns if columns.imag.any() else columns.real, len(indices) == plan.length)

    def gaussian_twin(self, rng: np.random.Generator) -> Array:
        """As many Gaussian columns, complex if these are."""
        columns = rng.standard_normal(self.columns.shape)
        return (
            columns + 1j * rng.standard_normal(columns.shape) if self.columns.dtype.kind == "c" else columns
        )
