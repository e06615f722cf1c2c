"""The plan of any matrix that can multiply a signal."""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from ...schemas.arrays import Array, SpikeBatch
from ...schemas.descriptors import Descriptor
from ...schemas.errors import InputError
from ...schemas.options import Options, Precision
from ..backends import Backend
from ..findings import Findings
from ..plan import Demand, Plan
from .basis_pursuit import BasisPursuit
from .dictionary import Dictionary, Sizes
from .exhaustive import Exhaustive
from .omp import make_omp
from .operators import Operator
from .pieces import each_piece, piece_backend
from .solver import Solver
from .thresholding import Cosamp, Iht, SubspacePursuit

SOLVERS: dict[str, Callable[[Dictionary, int | None, Options], Solver]] = {
    "omp": make_omp,
    "cosamp": Cosamp,
    "subspace-pursuit": SubspacePursuit,
    "iht": Iht,
    "basis-pursuit": BasisPursuit,
    "exhaustive": Exhaustive,
}
# OMP's cost grows with the square of its spikes; past this, basis pursuit is the quicker too.
_MOST_DEFAULT_PICKS = 512
# Columns are surveyed for a description only while that is quick.
_MOST_SURVEY_OPERATIONS = 1 << 26


class LinearPlan(Plan):
    def __init__(
        self,
        descriptor: Descriptor,
        backend: Backend,
        *,
        rows: int,
        length: int,
        complex_entries: bool = False,
        stored_entries: int = 0,
        dense: bool = False,
    ) -> None:
        """`stored_entries` is zero for a fast transform."""
        self.rows, self.length = rows, length
        self.complex_measurements = complex_entries or descriptor.values == "complex"
        self.measurement_count = rows * (2 if self.complex_measurements else 1)
        if (descriptor.sparsity or 0) > rows:
            raise InputError(
                f"expected at most {rows}, the rows of the matrix, got {descriptor.sparsity}",
                "descriptor.sparsity",
            )
        super().__init__(descriptor, backend)
        default = self.default_solver()
        self.solvers = (default, *(name for name in SOLVERS if name != default))
        transforms = (not stored_entries) + (descriptor.basis != "identity" and not dense)
        operations = 2 * stored_entries + transforms * 4 * length * math.ceil(math.log2(length + 1))
        operations *= (1 + self.complex_measurements) * (1 + self.complex_values)
        self._stored_bytes = 8 * stored_entries * (1 + self.complex_measurements) * (1 if dense else 5)
        sizes = Sizes(length, self.measurement_count, self.complex_values, dense, operations)
        self.dictionary = Dictionary(sizes, self.sensing, self.basis, piece_backend(backend))

    @abstractmethod
    def sensing(self, backend: Backend, dtype: np.dtype[Any]) -> Operator:
        """The matrix, for signals of this type."""

    def default_solver(self) -> str:
        return "omp" if (self.descriptor.sparsity or math.inf) <= _MOST_DEFAULT_PICKS else "basis-pursuit"

    def _solver(self, options: Options) -> Solver:
        return SOLVERS[options.solver or self.solvers[0]](self.dictionary, self.descriptor.sparsity, options)

    def check_options(self, options: Options) -> None:
        super().check_options(options)
        self._solver(options)

    def demand(self, options: Options) -> Demand:
        own = self._solver(options).demand()
        shared = self._stored_bytes * (1 + self.dictionary.has_basis) + 16 * self.length + 48 * self.rows
        return Demand(own.table_bytes + shared, own.workspace_bytes, own.operations)

    def decode(self, sketches: Array, options: Options) -> Findings:
        solver = self._solver(options)
        findings = Findings.allocate(len(sketches), solver.capacity, sketches.dtype, self.complex_values)

        def decode_piece(rows: slice) -> None:
            solver.decode(sketches[rows], Findings(*(array[rows] for array in vars(findings).values())))

        each_piece(self.backend, len(sketches), solver.piece_bytes(), decode_piece)
        return findings

    def encode_spikes(self, spikes: SpikeBatch, precision: Precision) -> Array:
        return self._measure(spikes, precision, in_basis=True)

    def encode_signals(self, signals: Array | SpikeBatch, precision: Precision) -> Array:
        return self._measure(signals, precision, in_basis=False)

    def _measure(self, signals: Array | SpikeBatch, precision: Precision, in_basis: bool) -> Array:
        sensing, sketches = (
            self.dictionary.sensing(),
            np.empty((len(signals), self.measurement_count), precision),
        )

        def measure_piece(rows: slice) -> None:
            dense = sensing.backend.to_device(_dense_rows(signals, rows, self.length).astype(sensing.dtype))
            dense = self.basis.synthesise(dense, sensing.backend) if in_basis else dense
            sketches[rows] = sensing.backend.to_host(sensing.apply(dense))

        if len(signals):
            each_piece(self.backend, len(signals), 64 * (self.length + self.rows), measure_piece)
        return sketches

    def matrix_rows(self, rows: range) -> Array:
        picks = np.zeros((len(rows), self.measurement_count))
        picks[np.arange(len(rows)), rows] = 1
        return np.asarray(self.dictionary.sensing(on_host=True).adjoint(picks).real)

    def warnings(self) -> list[str]:
        sizes = self.dictionary.sizes
        summed = self.dictionary.has_basis and not sizes.dense
        if sizes.product_operations * (self.measurement_count if summed else 8) > _MOST_SURVEY_OPERATIONS:
            return []
        columns, notes = self.dictionary.columns, []
        if columns.zero_count:
            notes.append(
                f"{columns.zero_count} of {self.length} columns are zero: a spike there is not measured"
            )
        if columns.twin_count:
            notes.append(
                f"{columns.twin_count} of {self.length} columns are multiples of others: "
                "a spike there is reported on the longest such column, or the first"
            )
        return notes


def _dense_rows(signals: Array | SpikeBatch, rows: slice, length: int) -> Array:
    if not isinstance(signals, SpikeBatch):
        return signals[rows]
    offsets = signals.offsets[rows.start : rows.stop + 1]
    spikes = slice(offsets[0], offsets[-1])
    values = signals.values[spikes]
    wide = values.astype(np.result_type(values.dtype, np.float64))
    return SpikeBatch(offsets - offsets[0], signals.indices[spikes], wide).to_dense(length)
