"""Timing and reporting, shared by every benchmark. A topic is a module here with a `main()`."""

import statistics
import time
import tracemalloc
from dataclasses import dataclass

# OpenMP and BLAS workers spin for a while after a call, and would slow whatever is timed next.
SETTLE_SECONDS = 0.3

misses: list[str] = []


@dataclass(frozen=True)
class Timing:
    median: float
    spread: float  # the interquartile range, as a share of the median

    def per(self, count: int) -> "Timing":
        return Timing(self.median / count, self.spread)

    def __str__(self) -> str:
        unit, size = next(
            pair for pair in (("s", 1), ("ms", 1e-3), ("µs", 1e-6), ("ns", 0)) if self.median >= pair[1]
        )
        return f"{self.median / (size or 1e-9):.3g} {unit} ±{self.spread / 2:.0%}"


def timed(work, *, seconds: float = 0.5, least: int = 5) -> Timing:
    """The wall time of `work()`, after one call to warm up, over `seconds` and at least `least` calls."""
    return timed_in_turn(work, seconds=seconds, least=least)[0]


def timed_in_turn(*works, seconds: float = 0.5, least: int = 5) -> list[Timing]:
    """The same for several, by turns, so that a slow spell of the machine leaves their ratios alone.

    None of them may leave threads spinning.
    """
    time.sleep(SETTLE_SECONDS)
    for work in works:
        work()
    rounds: list[list[float]] = []
    spent = 0.0
    while len(rounds) < least or spent < seconds * len(works):
        rounds.append([_duration(work) for work in works])
        spent += sum(rounds[-1])
    quartiles = (statistics.quantiles(times, n=4, method="inclusive") for times in zip(*rounds, strict=True))
    return [Timing(median, (upper - lower) / median) for lower, median, upper in quartiles]


def _duration(work) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def peak_megabytes(work) -> float:
    """The most that `work()` holds in Python and NumPy at once. A kernel's own workspace is not seen."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def heading(text: str) -> None:
    print(f"\n## {text}", flush=True)


def figure(label: str, value: object) -> None:
    print(f"  {label:<72} {f'{value:.4g}' if isinstance(value, float) else value}", flush=True)


def target(label: str, value: float, *, at_least: float | None = None, at_most: float | None = None) -> None:
    """Print a figure beside its goal. A miss is listed again at the end of the run."""
    met = (at_least is None or value >= at_least) and (at_most is None or value <= at_most)
    goal = f"≥ {at_least:g}" if at_least is not None else f"≤ {at_most:g}"
    figure(label, f"{value:.5g}  (target {goal}: {'met' if met else 'MISSED'})")
    if not met:
        misses.append(f"{label}: {value:.5g}, target {goal}")


def require(condition: object, what: str) -> None:
    """Stop the run: timing wrong answers would mean nothing."""
    if not condition:
        raise SystemExit(f"wrong answers: {what}")
