"""Basis pursuit: the least ‖x‖₁ with ‖y − Ax‖ within the noise, or within the tolerance.

The method is the primal-dual hybrid gradient, reflected and drawn toward an anchor (Halpern's iteration),
with restarts that move the anchor and rebalance the step. A step is two products and two kernels.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ...schemas.arrays import Array
from ...schemas.options import Options
from ...schemas.results import Stop
from ..plan import Demand
from .batch import Batch, ratio
from .constraints import Constraint, can_rotate, constraints
from .dictionary import Dictionary
from .operators import real_view
from .solver import SETTLING_STEPS, Outcome, Solver

_SHRINK_RUN = 4096  # as in native/linear/basis_pursuit.h
_ROUND = 12  # steps between looks at the progress
# Restart when the movement has fallen to the first share; or to the second, and has begun to rise;
# or when the anchor is older than the third share of all the steps.
_SUFFICIENT, _NECESSARY, _OVERDUE = 0.2, 0.8, 0.3
# The relative change in a step at which any search ends; and one that has a sparse fit.
_ACCURACY, _FITTING_ACCURACY = 3e-5, 1e-3
_UNEQUAL_NORMS = 2
_REFIT_STEPS = 40


@dataclass
class _State:
    """Of the sketches that are still being solved."""

    signals: Any
    multipliers: Any
    signal_anchors: Any
    multiplier_anchors: Any
    pull_anchors: Any  # Aᵀ · multiplier_anchors
    rows: Array
    steps: Array
    ages: Array  # steps since the last restart
    first_movements: Array  # at that restart
    last_movements: Array

    def take(self, rows: Array, places: Any) -> Self:
        arrays = list(vars(self).values())
        return type(self)(*(each[places] for each in arrays[:5]), *(each[rows] for each in arrays[5:]))


class BasisPursuit(Solver):
    held_rows = 16

    def __init__(self, dictionary: Dictionary, sparsity: int | None, options: Options) -> None:
        super().__init__(dictionary, sparsity, options)
        # An optimum needs no more spikes than there are measurements, but a point near it may have some.
        self.capacity = self.sparsity or min(self.sizes.length, 2 * self.sizes.measurement_count)
        self.limit = options.max_iterations or min(max(2**24 // self.sizes.width, 500), 10_000)

    def products(self) -> int:
        return 5 * self.limit + 4 * SETTLING_STEPS

    def demand(self) -> Demand:
        base, sizes = super().demand(), self.sizes
        turn = sizes.measurement_count**2 if can_rotate(sizes) else 0
        return Demand(
            4 * base.table_bytes + 2 * self.itemsize * turn,
            base.workspace_bytes,
            base.operations + turn * (10 * sizes.measurement_count + 4 * sizes.width),
        )

    def search(self, batch: Batch) -> Outcome:
        norms = self.dictionary.columns.norms
        if self.dictionary.has_basis or norms.max() <= _UNEQUAL_NORMS * norms[norms > 0].min(initial=np.inf):
            return self._solve(batch, unit=False)
        # The plain l1 norm shuns short columns, so a sparse answer is first sought with all made equal.
        outcome = self._solve(batch, unit=True)
        exact = self._few(batch, outcome.signals) & batch.explained(outcome.signals)
        if len(rows := np.flatnonzero(~exact)):
            plain = self._solve(batch.take(rows), unit=False)
            outcome.signals[batch.send(rows)] = plain.signals
            outcome.iterations[rows], outcome.stops[rows] = plain.iterations, plain.stops
        return outcome

    def _solve(self, batch: Batch, unit: bool) -> Outcome:
        outcome, columns = self.blank_outcome(len(batch)), self.dictionary.columns
        for rows, constraint in constraints(self.dictionary, batch, unit):
            self._minimise(constraint, rows, outcome)
        signals = outcome.signals
        signals *= batch.send((columns.scales(unit) * columns.norms).astype(self.precision))
        crowded = batch.fetch((signals != 0).sum(axis=1)) > self.capacity
        if crowded.any():
            signals *= batch.largest(signals, self.capacity)
        if self.sparsity:
            outcome.stops[crowded & (outcome.stops == Stop.CONVERGED)] = Stop.SPARSITY
        if len(rows := np.flatnonzero((batch.noises == 0) | bool(self.sparsity))):
            places = batch.send(rows)
            signals[places] = batch.take(rows).settle(signals[places], _REFIT_STEPS)
        return outcome

    def _minimise(self, constraint: Constraint, rows: Array, outcome: Outcome) -> None:
        state, done_steps = self._start(constraint, rows), 0
        while len(state.rows):
            count = min(_ROUND, self.limit - done_steps)
            done_steps += count
            signals, converged = self._round(constraint, state, count, done_steps)
            if (done := converged | (done_steps == self.limit)).any():
                send, ended, left = constraint.batch.send, state.rows[done], np.flatnonzero(~done)
                outcome.signals[send(ended)] = signals[send(np.flatnonzero(done))]
                outcome.iterations[ended], outcome.stops[state.rows[converged]] = done_steps, Stop.CONVERGED
                constraint, state = constraint.take(left), state.take(left, send(left))

    def _start(self, constraint: Constraint, rows: Array) -> _State:
        batch, count = constraint.batch, len(rows)
        # A first threshold near the typical entry of the least-squares solution.
        guess = batch.operator.adjoint(batch.sketches / constraint.bounds)
        steps = np.sqrt(batch.energy(guess) / self.sizes.length)
        multipliers = batch.xp.zeros_like(batch.sketches)
        return _State(
            *(self.zeros(count), multipliers, self.zeros(count), multipliers.copy(), self.zeros(count)),
            *(rows, np.where(steps > 0, steps, 1), np.zeros(count), *np.full((2, count), np.inf)),
        )

    def _round(self, constraint: Constraint, state: _State, count: int, total: int) -> tuple[Any, Array]:
        """Take `count` steps. Gives the sparse signals that they end on, and which have converged."""
        batch, xp, length = constraint.batch, constraint.batch.xp, self.sizes.length
        shrunk, reflected = xp.empty_like(state.signals), xp.empty_like(state.signals)
        lifted = xp.empty_like(state.multipliers)
        shared = {"steps": batch.factors(state.steps), "ages": batch.factors(state.ages)}
        primal = {
            "iterate": real_view(state.signals),
            "anchor": real_view(state.signal_anchors),
            "reflected": real_view(reflected),
            "length": length,
            "complex_values": self.sizes.complex_values,
        }
        dual = {
            "iterate": state.multipliers,
            "anchor": state.multiplier_anchors,
            "lifted": lifted,
            "sketches": batch.sketches,
            "masks": batch.masks,
            "bounds": constraint.bounds,
            "radii": batch.factors(constraint.radii),
            "measurement_count": lifted.shape[1],
        }
        runs = len(batch) * -(-length // _SHRINK_RUN)
        for step in range(count):
            pull = batch.operator.adjoint(state.multipliers)
            out = real_view(shrunk) if step == count - 1 else None
            self.launch("shrink", runs, **primal, **shared, step=step, pull=real_view(pull), shrunk=out)
            self.launch(
                "lift", len(batch), **dual, **shared, step=step, images=batch.operator.apply(reflected)
            )
        state.ages += count
        next_pull = batch.operator.adjoint(lifted)
        primal_move, dual_move = batch.energy(reflected - shrunk), batch.energy(next_pull - pull)
        movements = np.sqrt(primal_move / state.steps + dual_move * state.steps)
        infeasibility = dual_move * state.steps**2 / (batch.energy(shrunk) + 1e-30)
        suboptimality = primal_move / state.steps**2 / (batch.energy(next_pull) + 1e-30)
        errors = np.sqrt(np.maximum(infeasibility, suboptimality))
        self._restart(batch, state, movements, total, (shrunk, lifted, next_pull))
        return shrunk, self._converged(batch, shrunk, errors)

    def _converged(self, batch: Batch, signals: Any, errors: Array) -> Array:
        """`errors` are the last step's relative changes: in the constraint, or in the optimality of x."""
        if not (errors <= _FITTING_ACCURACY).any():
            return np.zeros(len(errors), bool)
        sparse = self._few(batch, signals) & (batch.noises == 0)
        # A sparse answer goes on until its weakest spike is out.
        sharp = np.clip(np.sqrt(batch.targets / batch.energies) / 10, 32 * batch.epsilon, _ACCURACY)
        converged = errors <= np.where(sparse, sharp, _ACCURACY)
        if (sparse := sparse & (errors <= _FITTING_ACCURACY)).any():
            converged |= sparse & batch.explained(signals)
        return np.asarray(converged)

    def _few(self, batch: Batch, signals: Any) -> Array:
        """Whether the spikes are few enough to be `exact`."""
        return 2 * self.sizes.parts * batch.fetch((signals != 0).sum(axis=1)) <= batch.present

    def _restart(self, batch: Batch, state: _State, movements: Array, total: int, ends: Any) -> None:
        due = (
            (movements <= _SUFFICIENT * state.first_movements)
            | ((movements <= _NECESSARY * state.first_movements) & (movements > state.last_movements))
            | (state.ages >= _OVERDUE * total)
        )
        state.last_movements = movements
        if not len(rows := np.flatnonzero(due)):
            return
        places = batch.send(rows)
        signals, multipliers, pulls = (each[places] for each in ends)
        travelled = batch.energy(signals - state.signal_anchors[places])
        balance = np.sqrt(ratio(travelled, batch.energy(pulls - state.pull_anchors[places])))
        change = np.where(balance > 0, balance / state.steps[rows], 1)
        state.steps[rows] *= np.clip(change, 1 / 16, 16) ** 0.5
        state.signals[places] = state.signal_anchors[places] = signals
        state.multipliers[places] = state.multiplier_anchors[places] = multipliers
        state.pull_anchors[places] = pulls
        state.ages[rows], state.first_movements[rows] = 0, movements[rows]
