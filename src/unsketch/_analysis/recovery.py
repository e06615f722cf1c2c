"""How often the decoder recovers random signals, with and without noise."""

from collections.abc import Iterator, Sequence

import numpy as np

from ..gpu_kernels.plan import Plan
from ..schemas.arrays import Array, SpikeBatch
from ..schemas.options import Options
from ..schemas.results import Result
from .report import Recovery

_EXACT = 1e-4
_BATCH_VALUES = 1 << 22


def recovery_rates(
    plan: Plan,
    spikes: int,
    levels: Sequence[float | None],
    trials: int,
    options: Options,
    rng: np.random.Generator,
) -> Iterator[Recovery]:
    """One rate for each signal-to-noise ratio in decibels; None is no noise."""
    step = max(1, _BATCH_VALUES // plan.measurement_count)
    indices = np.array([rng.choice(plan.length, spikes, replace=False) for _ in range(trials)])
    turns = rng.random(indices.shape)
    values = rng.uniform(1, 2, indices.shape) * (
        np.exp(2j * np.pi * turns) if plan.complex_values else np.sign(turns - 0.5)
    )
    for decibels in levels:
        successes = 0
        for start in range(0, trials, step):
            positions, heights = indices[start : start + step], values[start : start + step]
            with plan.backend.working():
                batch = SpikeBatch(np.arange(len(positions) + 1) * spikes, positions.ravel(), heights.ravel())
                sketches = plan.encode_spikes(batch, "float64")
            noise = (
                None if decibels is None else float(np.sqrt(np.mean(sketches**2)) * 10 ** (-decibels / 20))
            )
            if noise is not None:
                sketches = sketches + rng.normal(0, noise, sketches.shape)
            results = plan.reconstruct(sketches, options.model_copy(update={"noise": noise}))
            for result, own_positions, own_heights in zip(results, positions, heights, strict=True):
                found = set(result.indices[:spikes]) == set(own_positions)
                successes += found and (
                    noise is not None or _error(result, own_positions, own_heights) <= _EXACT
                )
        yield Recovery(spikes=spikes, decibels=decibels, success=successes / trials)


def _error(result: Result, indices: Array, values: Array) -> float:
    """The relative error of a result whose largest spikes are at these indices."""
    count = len(indices)
    misses = result.values[:count][np.argsort(result.indices[:count])] - values[np.argsort(indices)]
    return float(np.linalg.norm(np.concatenate([misses, result.values[count:]])) / np.linalg.norm(values))
