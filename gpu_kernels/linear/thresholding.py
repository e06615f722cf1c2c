"""The solvers that hold `sparsity` spikes throughout and trade them for better ones."""

from abc import abstractmethod
from typing import Any

import numpy as np

from ...schemas.errors import InputError
from ...schemas.options import Options
from ...schemas.results import Stop
from .batch import Batch, ratio
from .dictionary import Dictionary
from .solver import SETTLING_STEPS, Outcome, Solver

# A step's least squares need only rank the candidates; the last fit is taken to rounding.
_FIT_STEPS, _FIT_REDUCTION = 24, 1e-4
# A search has stalled after this many steps that each keep more than this share of the best energy.
_PATIENCE, _NO_GAIN = 4, 0.9999
_MOST_HALVINGS = 10


class _Thresholding(Solver):
    default_limit = 100

    def __init__(self, dictionary: Dictionary, sparsity: int | None, options: Options) -> None:
        super().__init__(dictionary, sparsity, options)
        if self.sparsity is None:
            raise InputError(
                f"{options.solver} needs it; omp and basis-pursuit do without", "descriptor.sparsity"
            )
        self.capacity, self.limit = self.sparsity, options.max_iterations or self.default_limit

    @abstractmethod
    def step(self, batch: Batch, signals: Any, residuals: Any) -> Any: ...

    def search(self, batch: Batch) -> Outcome:
        outcome = self.blank_outcome(len(batch))
        part, rows = batch, np.arange(len(batch))
        signals, residuals = self.zeros(len(batch)), batch.sketches
        best, idle = batch.energies.copy(), np.zeros(len(batch), int)
        for iteration in range(1, self.limit + 1):
            signals = self.step(part, signals, residuals)
            residuals = part.residuals(signals)
            energies = part.energy(residuals)
            better = np.flatnonzero(energies < best)
            outcome.signals[batch.send(rows[better])] = signals[batch.send(better)]
            idle = np.where(energies < _NO_GAIN * best, 0, idle + 1)
            best = np.fmin(best, energies)
            # Within the noise, a weak spike may still be missing: go on while there is any gain.
            patience = np.where(best > part.goals, _PATIENCE, np.where(part.noises > 0, 1, 0))
            if (done := idle >= patience).any():
                outcome.iterations[rows[done]], outcome.stops[rows[done]] = iteration, Stop.STALLED
                if not len(left := np.flatnonzero(~done)):
                    break
                part, rows, best, idle = part.take(left), rows[left], best[left], idle[left]
                signals, residuals = signals[batch.send(left)], residuals[batch.send(left)]
        outcome.signals = batch.settle(outcome.signals, SETTLING_STEPS)
        return outcome

    def widened(self, batch: Batch, signals: Any, residuals: Any, extra: int) -> Any:
        """The least-squares fit on the spikes held and the `extra` columns that best match the residual."""
        # A fit on nearly as many columns as there are measurements would rank them by its own noise.
        extra = min(extra, max(1, (self.sizes.measurement_count // self.sizes.parts - self.capacity) // 2))
        support = batch.largest(batch.operator.adjoint(residuals), extra) | (signals != 0)
        return batch.fit(signals, support, steps=_FIT_STEPS, reduction=_FIT_REDUCTION)


class Cosamp(_Thresholding):
    """Needell and Tropp's compressive sampling matching pursuit."""

    def products(self) -> int:
        return self.limit * (2 * _FIT_STEPS + 4) + 4 * SETTLING_STEPS

    def step(self, batch: Batch, signals: Any, residuals: Any) -> Any:
        wide = self.widened(batch, signals, residuals, 2 * self.capacity)
        return wide * batch.largest(wide, self.capacity)


class SubspacePursuit(_Thresholding):
    """Dai and Milenkovic's: fewer candidates than CoSaMP, and a second fit on those that stay."""

    def products(self) -> int:
        return self.limit * (4 * _FIT_STEPS + 6) + 4 * SETTLING_STEPS

    def step(self, batch: Batch, signals: Any, residuals: Any) -> Any:
        wide = self.widened(batch, signals, residuals, self.capacity)
        return batch.fit(wide, batch.largest(wide, self.capacity), steps=_FIT_STEPS, reduction=_FIT_REDUCTION)


class Iht(_Thresholding):
    """Blumensath and Davies's normalised iterative hard thresholding."""

    default_limit = 1000

    def products(self) -> int:
        return self.limit * (4 + _MOST_HALVINGS) + 4 * SETTLING_STEPS

    def step(self, batch: Batch, signals: Any, residuals: Any) -> Any:
        gradient, support = batch.operator.adjoint(residuals), signals != 0
        if not support.any():
            support = batch.largest(gradient, self.capacity)
        along = gradient * support
        strides = ratio(batch.energy(along), batch.energy(batch.apply(along)), otherwise=1)
        return self._safe_step(batch, signals, gradient, strides, _MOST_HALVINGS)

    def _safe_step(self, batch: Batch, signals: Any, gradient: Any, strides: Any, halvings: int) -> Any:
        """The stride is the best for the old support. A new one may need less, for the residual to fall."""
        moved = signals + batch.factors(strides) * gradient
        moved *= batch.largest(moved, self.capacity)
        change = moved - signals
        # On the old support the two sides are equal, to rounding.
        rows = np.flatnonzero(strides * batch.energy(batch.apply(change)) > 1.01 * batch.energy(change))
        if len(rows) and halvings:
            places = batch.send(rows)
            moved[places] = self._safe_step(
                batch.take(rows), signals[places], gradient[places], strides[rows] / 2, halvings - 1
            )
        return moved
