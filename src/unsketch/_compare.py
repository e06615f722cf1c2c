"""The schemes side by side for one size of problem, measured on the spot."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .gpu_kernels.backends import Backend
from .gpu_kernels.plan import Plan
from .gpu_kernels.registry import make_plan
from .schemas.descriptors import SCHEMES, parse_descriptor
from .schemas.errors import InputError
from .schemas.options import Options
from .schemas.results import Results

NOISY_DECIBELS = 20
# A scheme is tried for about this long, and not at all if one sketch could take much longer.
_SECONDS = 0.3
_MOST_SIGNALS = 200
_MOST_OPERATIONS = 10**11
_MOST_BYTES = 2**28


@dataclass(frozen=True)
class Trial:
    signals: int
    seconds_per_sketch: float
    exact: float  # the share of clean signals that came back
    found_in_noise: float  # the share of spikes found at NOISY_DECIBELS


@dataclass(frozen=True)
class Option:
    descriptor: dict[str, Any]
    measurement_count: int
    guarantee: str
    trial: Trial | None


def compare_schemes(length: int, sparsity: int, backend: Backend) -> Iterator[Option]:
    """Each scheme that reaches these sizes, tried on ±1 spikes at random positions."""
    if not 1 <= sparsity <= length <= 2**53:
        raise InputError(
            f"expected 1 ≤ sparsity ≤ length ≤ 2^53, got sparsity {sparsity} and length {length}"
        )
    for scheme, model in SCHEMES.items():
        fields = model.suggested(length, sparsity)
        if fields is None:
            continue
        descriptor = {"scheme": scheme, "sparsity": sparsity, **fields}
        try:
            plan = make_plan(parse_descriptor(descriptor), backend)
        except InputError:
            continue
        demand = plan.demand(Options())
        quick = (
            demand.operations <= _MOST_OPERATIONS
            and demand.table_bytes + demand.workspace_bytes <= _MOST_BYTES
        )
        yield Option(
            descriptor,
            plan.measurement_count,
            model.guarantee,
            _try(plan, length, sparsity) if quick else None,
        )


def _try(plan: Plan, length: int, sparsity: int) -> Trial:
    rng = np.random.default_rng(0)

    def attempt(count: int) -> Trial:
        signals = [
            (rng.choice(length, sparsity, replace=False), rng.choice([-1.0, 1.0], sparsity))
            for _ in range(count)
        ]
        sketches = plan.encode(signals)
        start = time.perf_counter()
        clean = plan.reconstruct(sketches, Options())
        seconds = time.perf_counter() - start
        noise = float(np.sqrt(np.mean(sketches**2))) * 10 ** (-NOISY_DECIBELS / 20)
        noisy = plan.reconstruct(sketches + rng.normal(0, noise, sketches.shape), Options(noise=noise))

        def found(results: Results) -> Any:
            return np.array([np.isin(s[0], r.indices).mean() for r, s in zip(results, signals, strict=True)])

        exact = (clean.statuses == "exact") & (found(clean) == 1)
        return Trial(count, seconds / count, float(exact.mean()), float(found(noisy).mean()))

    attempt(1)  # builds the tables
    start = time.perf_counter()
    attempt(1)
    affordable = min(_SECONDS / (time.perf_counter() - start), _MOST_BYTES / (32 * plan.measurement_count))
    return attempt(int(np.clip(affordable, 2, _MOST_SIGNALS)))
