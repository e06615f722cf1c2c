"""Will this matrix work? Its geometry beside a Gaussian matrix's, and trials of its decoder."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .._api import plan_for
from ..gpu_kernels.plan import Plan
from ..schemas.errors import InputError
from ..schemas.options import Options
from .columns import Pool, columns_at, normalised
from .geometry import coherence, neighbour_coherence, sample_supports, welch_bound
from .recovery import recovery_rates
from .report import Analysis, Coherence, Recovery
from .strip import strip_conditions

__all__ = ["Analysis", "analyze"]

_MOST_SPIKES = 2048
_MOST_FURTHER = 256
_STILL_WORKING = 0.5
_COMPARED_COLUMNS = 8


def analyze(
    plan: Plan,
    descriptor: Mapping[str, Any],
    *,
    spikes: Sequence[int] | None,
    decibels: Sequence[float],
    trials: int,
    options: Options,
    seed: int,
    progress: Callable[[int, int], object],
) -> Analysis:
    """`descriptor` is the plan's, as the user gave it."""
    plan.check_options(options)
    rows = plan.measurement_count // (2 if plan.complex_measurements else 1)
    most = min(plan.length, _MOST_SPIKES)
    if spikes and max(spikes) > most:
        raise InputError(f"expected at most {most} spikes, got {max(spikes)}", "--spikes")
    sizes = sorted(set(spikes or _default_sizes(plan.descriptor.sparsity, min(rows, most))))
    further = [] if spikes else _further_sizes(sizes[-1], min(rows // 2, most))
    rng = np.random.default_rng(seed)
    pool = Pool.draw(plan, min(plan.length, 2 * max(sizes + further)), rng)
    unit, gaussian = normalised(pool.columns), normalised(pool.gaussian_twin(rng))
    norms = np.linalg.norm(pool.columns, axis=1)
    recovery: list[Recovery] = []
    levels = [None, *dict.fromkeys(decibels)]
    for place, size in enumerate(sizes):
        decoder = _allowing(size, plan, descriptor.get("matrix"), pool)
        rates = list(recovery_rates(decoder, size, levels, trials, options, rng)) if decoder else []
        recovery += rates
        if not spikes and rates and not any(each.success for each in rates):
            del sizes[place + 1 :]  # a failing search is the slowest kind, and more spikes fail too
        elif size == sizes[-1] and further and rates and rates[0].success > _STILL_WORKING:
            sizes.append(further.pop(0))
        progress(place + 1, len(sizes) + 1)
    return Analysis(
        descriptor=plan.descriptor.to_dict(),
        rows=rows,
        length=plan.length,
        columns_examined=len(unit),
        trials=trials,
        solver=options.solver or plan.solvers[0],
        column_norms=(norms.min(), norms.max()),
        coherence=Coherence(
            value=max(coherence(unit), 0 if pool.complete else neighbour_coherence(plan, pool, rng)),
            estimate=not pool.complete,
            gaussian=coherence(gaussian),
            welch_bound=welch_bound(rows, plan.length),
        ),
        strip=strip_conditions(plan, pool, rng),
        supports=sample_supports(unit, sizes, trials, rng),
        gaussian_supports=sample_supports(gaussian, sizes, trials, rng),
        recovery=recovery,
    )


def _default_sizes(sparsity: int | None, most: int) -> list[int]:
    """From a quarter of the sparsity to twice it; with none, up to half the rows."""
    middle = min(sparsity or most / 4, most)
    return [min(max(1, round(middle * share)), most) for share in (0.25, 0.5, 0.75, 1, 1.25, 1.5, 2)]


def _further_sizes(last: int, most: int) -> list[int]:
    """Tried one by one while recovery works, to find where it ends."""
    sizes = {min(round(last * factor), most, _MOST_FURTHER) for factor in (1.5, 2, 3, 4, 6, 8)}
    return sorted(size for size in sizes if size > last)


def _allowing(spikes: int, plan: Plan, matrix: Any, pool: Pool) -> Plan | None:
    """A plan of the same matrix that may return this many spikes, unless its sparsity shapes the matrix."""
    if spikes <= (plan.descriptor.sparsity or spikes):
        return plan
    try:
        own = {} if matrix is None else {"matrix": matrix}
        raised = plan_for({**plan.descriptor.to_dict(), **own, "sparsity": spikes}, plan.backend)
    except InputError:
        return None
    if raised.measurement_count != plan.measurement_count:
        return None
    same = np.allclose(columns_at(raised, pool.indices[:_COMPARED_COLUMNS]), pool.columns[:_COMPARED_COLUMNS])
    return raised if same else None
