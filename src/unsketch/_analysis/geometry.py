"""Coherence, and the singular values of random sets of columns. Columns are scaled to unit norm."""

from collections.abc import Sequence

import numpy as np

from ..gpu_kernels.plan import Plan
from ..schemas.arrays import Array
from .columns import Pool, columns_at, normalised
from .report import Supports

_BLOCK = 512
_NEIGHBOURS = 256
_SINGULAR = 1e-12  # an eigenvalue this small, beside the largest, is rounding


def coherence(unit: Array) -> float:
    """The largest inner product of two different columns."""
    largest = 0.0
    for start in range(0, len(unit), _BLOCK):
        products = np.abs(unit[start : start + _BLOCK].conj() @ unit[start:].T)
        np.fill_diagonal(products, 0)
        largest = max(largest, float(products.max()))
    return min(largest, 1.0)


def neighbour_coherence(plan: Plan, pool: Pool, rng: np.random.Generator) -> float:
    """The same for columns one step or one bit apart, which a uniform sample would never pair."""
    indices = pool.indices[:_NEIGHBOURS]
    flipped = indices ^ (1 << rng.integers(max(1, (plan.length - 1).bit_length()), size=len(indices)))
    partners = np.where(
        (np.arange(len(indices)) % 4 == 0) | (flipped >= plan.length), (indices + 1) % plan.length, flipped
    )
    products = normalised(pool.columns[:_NEIGHBOURS]).conj() * normalised(columns_at(plan, partners))
    return min(float(np.abs(products.sum(axis=1)).max()), 1.0)


def welch_bound(rows: int, length: int) -> float:
    """No matrix of this size has a lower coherence."""
    return float(np.sqrt((length - rows) / (rows * (length - 1)))) if length > rows else 0.0


def sample_supports(
    unit: Array, sizes: Sequence[int], trials: int, rng: np.random.Generator
) -> list[Supports]:
    gram = unit.conj() @ unit.T
    found = []
    for size in sizes:
        supports = (rng.choice(len(unit), size, replace=False) for _ in range(trials))
        low, high = np.array([np.linalg.eigvalsh(gram[np.ix_(each, each)])[[0, -1]] for each in supports]).T
        regular = low > _SINGULAR * high
        conditions = high[regular] / low[regular]
        found.append(
            Supports(
                spikes=size,
                isometry=max(1 - low.min(), high.max() - 1, 0.0),
                condition=conditions.mean() if regular.any() else None,
                condition_deviation=conditions.std() if regular.any() else None,
                singular=1 - regular.mean(),
            )
        )
    return found
