"""What the plans of the code schemes share: one encoder and one pursuit (`native/codes/pursuit.h`)."""

import math
from abc import abstractmethod
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from ...schemas.arrays import Array, SpikeBatch
from ...schemas.descriptors import Descriptor
from ...schemas.options import Options, Precision
from ...schemas.schemes.codes import MAX_SWEPT_BITS
from ..backends import Backend
from ..backends.kernel import load_kernel
from ..findings import Findings, decode_with_kernel
from ..plan import Demand, MatrixSource, Plan
from ..spike_lists import encode_with_kernel

SWEEP, QUADRATIC = "sweep", "quadratic"
# The fit holds a square matrix of this many real unknowns at most.
MAX_UNKNOWNS = 4096
DEFAULT_ROUNDS = 100


class Method(IntEnum):
    SWEEP = 0
    VOTE = 1
    DESCEND = 2


class Stage(NamedTuple):
    """One way to shortlist chirps, as in `native/codes/stage.h`. A pursuit that stalls takes the next."""

    method: Method
    shifts: int
    chirps: int


def power_of_two(least: float) -> int:
    return 1 << max(0, math.ceil(least) - 1).bit_length()


class CodePlan(Plan):
    """A matrix whose columns are `chirps` orthonormal bases of `rows` tones each."""

    module: str
    shift_cost: int  # of one shift in a vote, in de-chirps

    def __init__(
        self,
        descriptor: Descriptor,
        backend: Backend,
        matrices: MatrixSource | None,
        *,
        rows: int,
        chirps: int,
        complex_columns: bool = True,
    ) -> None:
        self.rows, self.chirps, self.length = rows, chirps, rows * chirps
        self.parts = 2 if descriptor.values == "complex" else 1
        self.complex_measurements = complex_columns or self.parts == 2
        self.measurement_count = rows * (2 if self.complex_measurements else 1)
        most = max(1, min(self.measurement_count // 2, MAX_UNKNOWNS) // self.parts)
        self.capacity = min(descriptor.sparsity or most, most)
        # Wrong picks come and go, and the spikes beyond the sparsity are better fitted than left as noise.
        self.room = min(2 * self.capacity + 32, most)
        self._tables: dict[tuple[str, Precision], dict[str, Any]] = {}
        super().__init__(descriptor, backend, matrices)
        self.solvers = self._rank_solvers()

    @abstractmethod
    def quadratic_stages(self) -> list[Stage]:
        """The shortlists of the quadratic solver, the cheapest first; none if the columns are not quadratic."""

    @abstractmethod
    def column_tables(self, precision: Precision) -> dict[str, Any]:
        """The kernel arguments that fix the columns."""

    @abstractmethod
    def search_tables(self, stages: list[Stage], precision: Precision) -> dict[str, Any]:
        """The kernel arguments that these stages search with."""

    @abstractmethod
    def search_demand(self, stages: list[Stage], real_bytes: int) -> Demand:
        """What the columns and one search cost."""

    @property
    def reach(self) -> int:
        """About how many spikes of equal size come back; measured, and rounded up."""
        return math.ceil(1.1 * self.measurement_count / math.log(self.length) / math.sqrt(self.parts))

    @property
    def expected_spikes(self) -> int:
        """What the first stage is sized for. With no sparsity it starts small, and the stages do the rest."""
        return min(self.descriptor.sparsity or 8, self.reach)

    def votes(self, all_shifts: int) -> list[Stage]:
        """Votes of ever more shifts. A spike's lead over the cross terms is √shifts · rows / spikes²."""
        spikes = self.expected_spikes
        shifts = max(8, power_of_two(self.chirps.bit_length() * 2 * (spikes**2 / self.rows) ** 2))
        most = max(1, min(power_of_two(self.chirps) // 4, max(self.rows // 2, 256)))
        chirps = max(16, power_of_two(4 * spikes))
        stages = []
        while shifts < all_shifts // 2:
            stages.append(Stage(Method.VOTE, shifts, min(chirps, most)))
            shifts, chirps = 8 * shifts, 2 * chirps
        return [*stages, Stage(Method.VOTE, all_shifts, most)]

    def stages(self, solver: str) -> list[Stage]:
        sweep = [Stage(Method.SWEEP, 0, self.chirps)]
        if solver == SWEEP:
            return sweep
        # Where a sweep is about as cheap as the last vote, it has the last word.
        return self.quadratic_stages() + sweep * (self.chirps <= max(self.rows, 1024))

    def _rank_solvers(self) -> tuple[str, ...]:
        quadratic = self.quadratic_stages()
        if not quadratic:
            return (SWEEP,)
        if self.length > 1 << MAX_SWEPT_BITS:
            return (QUADRATIC,)
        # A shortlisted chirp costs about two swept ones, and shortlists take up to twice the rounds.
        shortlisting = 2 * (self.shift_cost * quadratic[0].shifts + 2 * quadratic[0].chirps)
        return (QUADRATIC, SWEEP) if shortlisting < self.chirps else (SWEEP, QUADRATIC)

    def warnings(self) -> list[str]:
        sparsity = self.descriptor.sparsity or 0
        if sparsity > self.capacity:
            return [f"at most {self.capacity} spikes are returned at this size, not {sparsity}"]
        if sparsity > self.reach:
            return [f"{sparsity} spikes come back only if their sizes differ widely; try a larger matrix"]
        return []

    def encode_spikes(self, spikes: SpikeBatch, precision: Precision) -> Array:
        return encode_with_kernel(
            self.backend,
            load_kernel(self.module, "encode_code", precision),
            self._constants(None, precision),
            spikes,
            self.measurement_count,
            complex_values=self.complex_values,
        )

    def decode(self, sketches: Array, options: Options) -> Findings:
        precision = options.precision_for(sketches.dtype)
        return decode_with_kernel(
            self.backend,
            load_kernel(self.module, "decode_code", precision),
            self._constants(options.solver, precision),
            sketches,
            options,
            capacity=self.capacity,
            default_iterations=DEFAULT_ROUNDS,
            complex_values=self.complex_values,
        )

    def demand(self, options: Options) -> Demand:
        real_bytes = 4 if options.precision == "float32" else 8
        search = self.search_demand(self.stages(options.solver or self.solvers[0]), real_bytes)
        atoms = self.room * self.parts
        # A round adds and removes about one atom in 32 measurements, each a few passes over the fit.
        changes = min(atoms, 1 + self.measurement_count // 32)
        fitting = 4 * atoms * self.rows + changes * atoms * (6 * atoms + self.rows // 8)
        return Demand(
            search.table_bytes,
            search.workspace_bytes + (atoms * (atoms + 64) + 16 * self.rows) * real_bytes,
            (options.max_iterations or DEFAULT_ROUNDS) * (search.operations + fitting),
        )

    def _constants(self, solver: str | None, precision: Precision) -> dict[str, Any]:
        """The arguments of a solver's kernel, or with None the encoder's, on the device."""
        key = (solver or "", precision)
        if key not in self._tables:
            tables = self.column_tables(precision)
            if solver is not None:
                stages = self.stages(solver)
                tables |= self.search_tables(stages, precision)
                tables |= {"stages": np.array(stages, np.int32), "stage_count": len(stages)}
                tables |= {"rows": self.rows, "room": self.room, "length": float(self.length)}
            self._tables[key] = {
                name: self.backend.to_device(table) if isinstance(table, np.ndarray) else table
                for name, table in tables.items()
            }
        return self._tables[key]
