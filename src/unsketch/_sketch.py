"""A sketch that follows a stream of updates."""

from copy import copy
from typing import Any, Self

import numpy as np

from ._api import DescriptorLike, plan_for
from .schemas.arrays import Array, SpikeBatch, checked_indices, interleaved, numeric_array
from .schemas.errors import InputError
from .schemas.options import Options
from .schemas.results import Result


class Sketch:
    """The measurements, in float64, of a signal that arrives as updates. Not safe to update from two threads.

    Parameters
    ----------
    descriptor
        A dict of descriptor fields, of any scheme.
    measurements
        A stored sketch to continue from; zero by default.
    backend, threads
        As for `encode`.
    """

    def __init__(
        self,
        descriptor: DescriptorLike,
        measurements: Any = None,
        *,
        backend: str | None = None,
        threads: int | None = None,
    ) -> None:
        self._plan = plan_for(descriptor, backend, threads)
        self._measurements: Array = np.zeros(self._plan.measurement_count)
        if measurements is not None:
            rows = self._plan.check_sketches(measurements)
            if len(rows) != 1:
                raise InputError(f"expected one sketch, got {len(rows)}", "measurements")
            self._measurements += interleaved(rows)[0]

    @property
    def descriptor(self) -> dict[str, Any]:
        """The resolved descriptor. With `measurements`, it is all that needs storing."""
        return self._plan.descriptor.to_dict()

    @property
    def measurements(self) -> Array:
        """A copy of the measurements."""
        return self._measurements.copy()

    def update(self, indices: Any, deltas: Any = 1.0) -> None:
        """Add each delta, which may be negative, at its index. Indices may repeat; one delta serves all."""
        positions = checked_indices(np.ravel(numeric_array(indices, "indices")), self._plan.length, "indices")
        values = numeric_array(deltas, "deltas")
        if values.ndim and values.size != len(positions):
            raise InputError(
                f"expected one, or one for each of {len(positions)} indices, got {values.size}", "deltas"
            )
        spikes = SpikeBatch(
            np.array([0, len(positions)]), positions, np.broadcast_to(values.ravel(), positions.shape)
        )
        self._measurements = self._measurements + self._plan.encode(spikes, "float64")[0]

    def reconstruct(self, **options: Any) -> Result:
        """The largest entries of the signal so far. The options are those of `unsketch.reconstruct`."""
        return self._plan.reconstruct(self._measurements, Options.parse(options, "options"))[0]

    def __add__(self, other: "Sketch") -> Self:
        return self._combined(other, 1) if isinstance(other, Sketch) else NotImplemented

    def __sub__(self, other: "Sketch") -> Self:
        return self._combined(other, -1) if isinstance(other, Sketch) else NotImplemented

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.descriptor, self._measurements)

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))  # safe to share: measurements are replaced, never changed
        return twin

    def __repr__(self) -> str:
        return f"Sketch({self.descriptor})"

    def _combined(self, other: "Sketch", sign: int) -> Self:
        ours, theirs = self.descriptor, other.descriptor
        if ours != theirs:
            name = next(name for name in {**ours, **theirs} if ours.get(name) != theirs.get(name))
            raise InputError(
                f"sketches of different descriptors cannot be mixed: "
                f"{name} is {ours.get(name)!r} and {theirs.get(name)!r}"
            )
        combined = copy(self)
        combined._measurements = self._measurements + sign * other._measurements
        return combined
