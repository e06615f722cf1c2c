"""The l0 search: the smallest support that explains a sketch, found by trying them all."""

import itertools
import math

import numpy as np

from ...schemas.arrays import Array
from ...schemas.errors import InputError
from ...schemas.options import Options
from ...schemas.results import Stop
from ..plan import Demand
from .batch import Batch
from .dictionary import Dictionary
from .operators import real_view
from .solver import SETTLING_STEPS, Outcome, Solver

_MOST_SUPPORTS, _MOST_ENTRIES = 10**7, 1 << 24
_PREFIX_RUN = 16  # as in native/linear/exhaustive.h


class Exhaustive(Solver):
    """An iteration tries every support of one size."""

    def __init__(self, dictionary: Dictionary, sparsity: int | None, options: Options) -> None:
        super().__init__(dictionary, sparsity, options)
        sizes, reach, supports = self.sizes, 0, self.sizes.length
        while reach < sizes.most_spikes and supports <= _MOST_SUPPORTS:
            reach += 1
            supports += math.comb(sizes.length, reach + 1)
        if sizes.width * sizes.measurement_count > _MOST_ENTRIES or not reach:
            raise InputError(
                "exhaustive is for tiny problems, and this matrix is too large", "options.solver"
            )
        self.capacity = self.sparsity or reach
        self.limit = min(self.capacity, options.max_iterations or self.capacity)
        if self.limit > reach:
            raise InputError(
                f"exhaustive tries at most {_MOST_SUPPORTS:,} supports, which at length {sizes.length} "
                f"is sparsity {reach}, not {self.limit}",
                "options.solver",
            )

    def products(self) -> int:
        return 4 * SETTLING_STEPS

    def demand(self) -> Demand:
        base, sizes, tried = super().demand(), self.sizes, range(1, self.limit + 1)
        prefixes = sum(math.comb(sizes.length - 1, size - 1) for size in tried)
        steps = sum(math.comb(sizes.length, size) * (size + 2) for size in tried)
        return Demand(
            base.table_bytes
            + self.itemsize * sizes.width * sizes.measurement_count
            + 4 * prefixes * self.limit,
            base.workspace_bytes + (self.itemsize + 4) * prefixes,
            base.operations + 4 * steps * sizes.parts**2 * sizes.measurement_count,
        )

    def search(self, batch: Batch) -> Outcome:
        outcome, rows = self.blank_outcome(len(batch)), np.arange(len(batch))
        support = np.zeros((len(batch), self.sizes.length), bool)
        for size in range(1, self.limit + 1):
            part = batch.take(rows)
            entries, energies = self._best_supports(part, size)
            support[rows] = False
            support[rows[:, None], entries] = True
            outcome.iterations[rows] = size
            if not len(rows := rows[energies > part.goals]):
                break
        if self.limit == self.capacity:
            outcome.stops[:] = Stop.SPARSITY
        outcome.signals = batch.fit(outcome.signals, batch.send(support), steps=SETTLING_STEPS)
        outcome.signals = batch.settle(outcome.signals, SETTLING_STEPS)
        return outcome

    def _best_supports(self, batch: Batch, size: int) -> tuple[Array, Array]:
        xp, count, sizes = batch.xp, len(batch), self.sizes
        prefixes = self.dictionary.cached(("prefixes", size), lambda: batch.send(self._prefixes(size)))
        energies, lasts = (xp.empty((count, len(prefixes)), kind) for kind in (self.precision, np.int32))
        self.launch(
            "try_supports",
            count * -(-len(prefixes) // _PREFIX_RUN),
            cleaned=batch.sketches,
            masks=batch.masks,
            columns=self.dictionary.cached(
                ("exhaustive", self.precision), lambda: batch.send(self._columns())
            ),
            prefixes=prefixes,
            energies=energies,
            lasts=lasts,
            measurement_count=sizes.measurement_count,
            length=sizes.length,
            parts=sizes.parts,
            size=size,
            prefix_count=len(prefixes),
        )
        best = xp.arange(count), energies.argmin(axis=1)
        entries = xp.concatenate([prefixes[best[1]], lasts[best][:, None]], axis=1)
        return batch.fetch(entries), batch.fetch(energies[best])

    def _prefixes(self, size: int) -> Array:
        choices = itertools.combinations(range(self.sizes.length - 1), size - 1)
        flat = np.fromiter(itertools.chain.from_iterable(choices), np.int32)
        return flat.reshape(math.comb(self.sizes.length - 1, size - 1), size - 1)

    def _columns(self) -> Array:
        columns = self.dictionary.entries().T
        if self.sizes.complex_values:
            columns = np.stack([columns, 1j * columns], axis=1)
        return np.asarray(real_view(np.ascontiguousarray(columns, self.sizes.dtype(self.precision))))
