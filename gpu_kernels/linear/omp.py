"""Orthogonal matching pursuit: in one launch on a Gram table, or step by step where that is too large."""

from typing import Any

import numpy as np

from ...schemas.arrays import Array
from ...schemas.options import Options
from ...schemas.results import Stop
from ..findings import Findings
from ..plan import Demand
from .batch import Batch
from .dictionary import Dictionary
from .operators import real_view
from .solver import SETTLING_STEPS, Outcome, Solver

_TILE = 128  # each part of a table is padded to a multiple of this, as native/linear/omp.h expects
_PACK = 16  # numbers in the widest pack
# A transform's steps are cheap, so its table pays only while it is small.
_WIDEST_DENSE, _WIDEST_TRANSFORM, _MOST_ENTRIES = 8192, 4096, 1 << 24
_DEFAULT_PICKS = 1024


def _round_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple


def make_omp(dictionary: Dictionary, sparsity: int | None, options: Options) -> Solver:
    sizes = dictionary.sizes
    narrow = sizes.width <= (_WIDEST_DENSE if sizes.dense else _WIDEST_TRANSFORM)
    tabulated = narrow and sizes.width * sizes.measurement_count <= _MOST_ENTRIES
    return (TabulatedOmp if tabulated else SteppedOmp)(dictionary, sparsity, options)


class SteppedOmp(Solver):
    def __init__(self, dictionary: Dictionary, sparsity: int | None, options: Options) -> None:
        super().__init__(dictionary, sparsity, options)
        self.limit = options.max_iterations or self.sparsity or _DEFAULT_PICKS
        self.capacity = self.sparsity or min(self.sizes.most_spikes, self.limit + 1)
        self._picks = min(self.limit, self.capacity)
        self._room = _round_up(self.capacity * self.sizes.parts, _PACK)

    def products(self) -> int:
        return (2 + 2 * self.sizes.parts) * self._picks + 4 * SETTLING_STEPS

    def demand(self) -> Demand:
        base = super().demand()
        return Demand(
            base.table_bytes,
            base.workspace_bytes + self.itemsize * self._room * (self._room + 1),
            base.operations + 2 * self._room**3,
        )

    def search(self, batch: Batch) -> Outcome:
        xp, count, parts = batch.xp, len(batch), self.sizes.parts
        signals, residuals = self.zeros(count), batch.sketches
        stop = Stop.SPARSITY if self._picks == self.capacity else Stop.MAX_ITERATIONS
        fit = {
            "columns": xp.empty((count, self._room), np.int32),
            "factors": xp.zeros((count, self._room * (self._room + 1)), self.precision),
            "iterations": xp.zeros(count, np.int32),
            "stops": xp.full(count, stop.value, np.int32),
        }
        sizes = {"factor_size": fit["factors"].shape[1], "width": self.sizes.width, "capacity": self._room}
        searching, rows = np.ones(count, bool), xp.arange(count)
        for _ in range(self._picks):
            correlations = batch.operator.adjoint(residuals)
            picks = abs(correlations).argmax(axis=1)
            peaks = batch.fetch(abs(correlations[rows, picks])) ** 2
            # Noise may hide the last spikes in the energy, though not in the correlations.
            standing_out = (batch.noises > 0) & (peaks > batch.negligible)
            searching &= standing_out | (batch.energy(residuals) > batch.goals)
            searching &= batch.fetch(fit["stops"]) != Stop.STALLED
            if not searching.any():
                break
            self.launch(
                "omp_step",
                count,
                picks=xp.where(batch.send(searching), picks, -1).astype(np.int64),
                products=self._gram_rows(batch, picks),
                correlations=real_view(correlations),
                signals=real_view(signals),
                parts=parts,
                **fit,
                **sizes,
            )
            residuals = batch.residuals(signals)
        iterations = batch.fetch(fit["iterations"])
        stops = np.where(iterations < self._picks, Stop.STALLED.value, stop.value)
        return Outcome(batch.settle(signals, SETTLING_STEPS), iterations, stops)

    def _gram_rows(self, batch: Batch, picks: Any) -> Any:
        rows = []
        for value in (1, 1j)[: self.sizes.parts]:
            spikes = self.zeros(len(batch))
            spikes[batch.xp.arange(len(batch)), picks] = value
            rows.append(real_view(batch.operator.adjoint(batch.apply(spikes))))
        return batch.xp.concatenate(rows, axis=1)


class TabulatedOmp(SteppedOmp):
    @property
    def _width(self) -> int:
        return _round_up(self.sizes.length, _TILE) * self.sizes.parts

    def demand(self) -> Demand:
        width, count, room = self._width, self.sizes.measurement_count, self._room
        return Demand(
            table_bytes=self.itemsize * width * (width + 2 * count + _PACK),
            workspace_bytes=self.itemsize * (width * (room + 1) + room**2 + 4 * count),
            operations=width * (2 * count + room**2) + room**3 + 8 * room * count,
        )

    def piece_bytes(self) -> int:
        return self.itemsize * (self._width + 2 * self.sizes.measurement_count + 4 * self._room)

    def decode(self, sketches: Array, findings: Findings) -> None:
        tables = self.dictionary.cached(("omp", self.precision), self._tables)
        frames = self.frames(self.backend.to_device(sketches), findings)
        cleaned, _ = self.open(frames)
        kernel = "omp_complex" if self.sizes.complex_values else "omp_real"
        self.launch(
            kernel, len(sketches), **frames, **tables, cleaned=cleaned, correlations=cleaned @ tables["rows"]
        )
        self.receive(frames, findings)
        # The kernel's values are for a longest column of norm 1, which keeps their squares in range.
        findings.values *= np.float64(1 / self.dictionary.columns.longest)

    def _tables(self) -> dict[str, Any]:
        entries, columns = self.dictionary.entries(), self.dictionary.columns
        count, length, width = self.sizes.measurement_count, self.sizes.length, self._width
        rows = self._aligned(count, width)
        if self.sizes.complex_values:
            real, imag = self.backend.to_device(entries.real), self.backend.to_device(entries.imag)
            second = slice(width // 2, width // 2 + length)
            rows[0::2, :length], rows[0::2, second] = real, -imag
            rows[1::2, :length], rows[1::2, second] = imag, real
        else:
            rows[:, :length] = self.backend.to_device(entries)
        gram, transposed = self._aligned(width, width), self._aligned(width, _round_up(count, _PACK))
        transposed[:, :count] = rows.T
        self.backend.xp.matmul(rows.T, rows, out=gram)
        scales = self.backend.to_device((columns.scales(unit=True) * columns.longest).astype(self.precision))
        return {
            "rows": rows,
            "gram": gram,
            "columns": transposed,
            "scales": scales,
            "width": width,
            "column_stride": transposed.shape[1],
        }

    def _aligned(self, rows: int, columns: int) -> Any:
        """Zeros whose packs do not straddle cache lines. A device's arrays come that way."""
        if self.backend.xp is not np:
            return self.backend.xp.zeros((rows, columns), self.precision)
        padded = np.zeros(rows * columns + _PACK, self.precision)
        first = -padded.ctypes.data % 64 // self.itemsize
        return padded[first : first + rows * columns].reshape(rows, columns)
