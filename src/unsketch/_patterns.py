"""Rows of a matrix as they act on the signal: measurement r is the sum of row r times the signal."""

from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np

from ._analysis.columns import unit_spikes
from .gpu_kernels.plan import Plan
from .schemas.arrays import Array
from .schemas.errors import InputError, shown
from .schemas.options import Precision

_HELD_ENTRIES = 1 << 27
_BLOCK_ENTRIES = 1 << 21


def matrix_rows(
    plan: Plan, rows: range, positions: range, precision: Precision, progress: Callable[[int, int], object]
) -> Iterator[Array]:
    """The rows, a few at a time."""
    if plan.matrix_rows(rows[:1]) is None:
        return _gathered(plan, rows, positions, precision, progress)

    def pieces() -> Iterator[Array]:
        step = max(1, _BLOCK_ENTRIES // plan.length)
        for start in range(0, len(rows), step):
            part = np.asarray(plan.matrix_rows(rows[start : start + step]))
            yield part[:, positions.start : positions.stop].astype(precision)
            progress((start + len(part)) * len(positions), len(rows) * len(positions))

    return pieces()


def _gathered(
    plan: Plan, rows: range, positions: range, precision: Precision, progress: Callable[[int, int], object]
) -> Iterator[Array]:
    """From the sketches of single spikes, for a scheme that has only its encoder."""
    if len(rows) * len(positions) > _HELD_ENTRIES:
        raise InputError(
            f"{len(rows)} rows of {len(positions)} entries are over the limit of {_HELD_ENTRIES} entries; "
            "take a part with --rows or --positions"
        )
    matrix = np.empty((len(rows), len(positions)), precision)
    dense = plan.length if plan.descriptor.basis != "identity" else 0
    step = max(1, _BLOCK_ENTRIES // max(plan.measurement_count, dense))
    for start in range(0, len(positions), step):
        part = positions[start : start + step]
        sketches = plan.encode(unit_spikes(np.arange(part.start, part.stop)), precision)
        matrix[:, start : start + step] = sketches[:, rows.start : rows.stop].T
        progress((start + len(part)) * len(rows), matrix.size)
    step = max(1, _BLOCK_ENTRIES // len(positions))
    return (matrix[start : start + step] for start in range(0, len(rows), step))


def write_pictures(folder: Path, pieces: Iterable[Array], rows: range, shape: tuple[int, ...]) -> None:
    """One PNG a row: white where an entry is positive, for a mirror that is on."""
    from PIL import Image

    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(f"{shown(str(folder))} exists; pictures go in a new or empty folder", "--output")
    for number, row in zip(rows, (row for piece in pieces for row in piece), strict=True):
        levels = row / (np.abs(row).max() or 1)
        on = levels > 0.5
        if not any(np.allclose(levels, np.where(on, 1, off), atol=1e-4) for off in (-1, 0)):
            raise InputError(
                f"row {number} is not two-valued (±1, or 0 and 1); export it as numbers", "--format"
            )
        folder.mkdir(parents=True, exist_ok=True)
        Image.fromarray(on.reshape(shape)).save(folder / f"{number:06}.png")
