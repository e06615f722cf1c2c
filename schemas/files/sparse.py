"""Sparse matrices from the parts that files store."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from ..arrays import Array
from .storage import Variable, check_size, parsing


def sparse_variable(
    form: str,
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    parts: Callable[[], Sequence[Array]],
    max_bytes: int | None,
) -> Variable:
    """`parts` gives values, indices and offsets; for `coo`, values, rows and columns."""
    if len(shape) != 2 or min(shape) < 0 or dtype.kind not in "biufc":
        raise ValueError(f"a sparse matrix has shape {shape} and type {dtype.name}")
    wide = np.dtype(np.complex128 if dtype.kind == "c" else np.float64)

    @cache
    def matrix() -> Any:
        import scipy.sparse

        check_size(8 * max(shape), max_bytes)  # the offsets of either compressed form
        with parsing("sparse matrix"):
            values, first, second = (np.ravel(part) for part in parts())
            if first.dtype.kind not in "iu" or second.dtype.kind not in "iu":
                raise ValueError("its indices are not integers")
            values, first, second = values.astype(wide), first.astype(np.int64), second.astype(np.int64)
            if form == "coo":
                return scipy.sparse.coo_array((values, (first, second)), shape=shape).tocsr()
            # SciPy's own loops trust the indices, so they are checked before any runs.
            if (second < 0).any() or (np.diff(second) < 0).any():
                raise ValueError("its offsets do not rise")
            used = second[-1]
            built = getattr(scipy.sparse, f"{form}_array")((values[:used], first[:used], second), shape=shape)
            built.check_format(full_check=True)
            return built.tocsr()

    return Variable(shape, wide, lambda region: matrix()[region].toarray(), matrix)
