"""What a decoder found, and the one place where that becomes a status."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ..schemas.arrays import Array, interleaved
from ..schemas.options import Options
from ..schemas.results import Results, Status, Stop
from .backends import Backend
from .backends.kernel import Kernel


def noise_allowance(present: Any) -> Any:
    """How far the mean square of `present` noise values may exceed their variance.

    The chi-square tail bound 1 + 2√(t/n) + 2t/n with t = 8: honest noise fails it less than 4 times
    in 10,000. `native/common/frame.h` stops by the same rule.
    """
    return 1 + np.sqrt(32 / present) + 16 / present


@dataclass
class Findings:
    """One row a sketch, named as the fields of `Frames` in `native/common/frame.h`."""

    counts: Array
    indices: Array  # largest spike first, then zeros
    values: Array
    residuals: Array  # ‖y − Φx‖ / ‖y‖ over the measurements present, for exactly these spikes
    levels: Array  # root mean square of the measurements present
    present: Array
    iterations: Array
    stops: Array

    @classmethod
    def allocate(cls, count: int, capacity: int, dtype: np.dtype[Any], complex_values: bool) -> Self:
        values = np.result_type(dtype, np.complex64) if complex_values else dtype
        return cls(
            np.empty(count, np.int32),
            np.empty((count, capacity), np.int64),
            np.empty((count, capacity), values),
            *np.empty((2, count), dtype),
            *np.empty((3, count), np.int32),
        )

    def judge(self, length: int, options: Options) -> Results:
        stops = self.stops
        if not np.isfinite(self.values).all():
            overflowed = ~np.isfinite(self.values).all(axis=1)
            stops = np.where(overflowed & (stops < Stop.INFINITE), np.int32(Stop.OVERFLOW), stops)
        fits = self.residuals <= options.tolerance
        if options.noise:
            allowed = options.noise * np.sqrt(noise_allowance(np.maximum(self.present, 1)))
            fits |= self.residuals * self.levels <= allowed
        unknowns = self.counts * (2 if self.values.dtype.kind == "c" else 1)
        status = (~fits | (2 * unknowns > self.present) | (stops == Stop.AMBIGUOUS.value)).astype(np.uint8)
        if (invalid := stops >= Stop.INFINITE.value).any():
            status[invalid], self.residuals[invalid] = Status.INVALID, np.nan
            self.counts[invalid] = self.indices[invalid] = self.values[invalid] = 0
        return Results(
            length, self.counts, self.indices, self.values, self.residuals, self.iterations, status, stops
        )


def frame_settings(
    sketches: Any, options: Options, capacity: int, default_iterations: int, complex_values: bool
) -> dict[str, Any]:
    """The scalar fields of `Frames`."""
    return {
        "measurement_count": sketches.shape[1],
        "capacity": capacity,
        "complex_values": complex_values,
        "max_iterations": options.max_iterations or default_iterations,
        "tolerance": options.tolerance,
        "noise": min(options.noise or 0, float(np.finfo(sketches.dtype).max)),
    }


def decode_with_kernel(
    backend: Backend,
    kernel: Kernel,
    constants: Mapping[str, Any],
    sketches: Array,
    options: Options,
    *,
    capacity: int,
    default_iterations: int,
    complex_values: bool = False,
) -> Findings:
    """Run a kernel whose arguments are a `Frames` and `constants`."""
    findings = Findings.allocate(len(sketches), capacity, sketches.dtype, complex_values)
    frames = frame_settings(sketches, options, capacity, default_iterations, complex_values)
    outputs = {**vars(findings), "values": interleaved(findings.values)}
    backend.run(kernel, {**frames, **constants}, {"measurements": sketches}, outputs)
    return findings
