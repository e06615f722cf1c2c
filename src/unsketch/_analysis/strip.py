"""The conditions St1 to St3 of Calderbank, Howard and Jafarpour, for entries of one modulus.

St1: the rows are orthogonal and sum to zero. St2: the columns form a group under pointwise products.
St3: every column but that of ones has |sum|² ≤ rows^(2 − η), for some η above 0.
"""

import numpy as np

from ..gpu_kernels.plan import Plan
from ..schemas.arrays import Array
from ..schemas.options import Options
from .columns import Pool
from .report import Condition, Strip

_ROUNDING = 1e-6
_JUDGED_ROWS = 512
_PRODUCTS = 32
# The mean of n independent terms of modulus 1 lies beyond 6/√n less than once in 10^7 (Hoeffding).
_DEVIATIONS = 6


def strip_conditions(plan: Plan, pool: Pool, rng: np.random.Generator) -> Strip | None:
    moduli = np.abs(pool.columns)
    scale = moduli.max()
    if pool.columns.shape[1] < 2 or moduli.min() <= scale * (1 - _ROUNDING):
        return None
    phases = pool.columns / scale
    eta = _eta(phases)
    return Strip(
        st1=_orthogonal_rows(phases, pool.complete, rng),
        st2=_closed_under_products(plan, phases, scale, rng),
        st3=Condition(holds=eta > _ROUNDING, estimate=not pool.complete),
        eta=eta,
    )


def _orthogonal_rows(phases: Array, complete: bool, rng: np.random.Generator) -> Condition:
    rows = phases.T[rng.permutation(phases.shape[1])[: None if complete else _JUDGED_ROWS]]
    products = rows @ rows.conj().T / len(phases) - np.eye(len(rows))
    worst = max(np.abs(products).max(), np.abs(rows.mean(axis=1)).max())
    return Condition(
        holds=worst <= (_ROUNDING if complete else _DEVIATIONS / len(phases) ** 0.5), estimate=not complete
    )


def _closed_under_products(plan: Plan, phases: Array, scale: float, rng: np.random.Generator) -> Condition:
    """A product is a column if the decoder finds it to be the sketch of one spike of value 1."""
    first, second = rng.integers(len(phases), size=(2, _PRODUCTS))
    products = scale * phases[first] * phases[second]
    results = plan.reconstruct(
        products.astype(complex if plan.complex_measurements else float), Options(max_iterations=4)
    )
    single = [
        len(each.values) and abs(each.values[0] - 1) < 1e-4 and (each.residual or 0) < 1e-4
        for each in results
    ]
    return Condition(holds=all(single), estimate=True)


def _eta(phases: Array) -> float:
    """The largest η, up to 1, that these columns allow."""
    rows = phases.shape[1]
    sums = np.abs(phases.sum(axis=1))[np.abs(phases - 1).max(axis=1) > _ROUNDING]
    return float(np.clip(2 - 2 * np.log(sums.max(initial=1)) / np.log(rows), 0, 1))
