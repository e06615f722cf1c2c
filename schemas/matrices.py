"""Users' own matrices: their checks and their content hash."""

import hashlib
from typing import Any

import numpy as np

from .arrays import numeric_array
from .errors import InputError


def canonical_matrix(data: Any) -> Any:
    """A private float64 or complex128 copy: a C-ordered array, or a CSR array if `data` is sparse."""
    sparse = hasattr(data, "tocsr")
    matrix = data if sparse else numeric_array(data, "matrix")
    if matrix.ndim != 2 or 0 in matrix.shape:
        raise InputError(f"expected rows and columns, got shape {matrix.shape}", "matrix")
    dtype = np.complex128 if matrix.dtype.kind == "c" else np.float64
    if sparse:
        from scipy.sparse import csr_array

        matrix = csr_array(matrix, dtype=dtype, copy=True)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    else:
        matrix = np.array(matrix, dtype, order="C")
    if not np.isfinite(matrix.data if sparse else matrix).all():
        raise InputError("expected finite entries, got NaN or infinity", "matrix")
    return matrix


def matrix_id(matrix: Any) -> str:
    """The hash of a canonical matrix: the same numbers give the same id, whatever file held them."""
    sparse = hasattr(matrix, "tocsr")
    header = f"{'sparse' if sparse else 'dense'} {matrix.dtype.name} {matrix.shape[0]} {matrix.shape[1]}\n"
    digest = hashlib.sha256(header.encode())
    for part in (
        (matrix.indptr.astype("i8"), matrix.indices.astype("i8"), matrix.data) if sparse else (matrix,)
    ):
        digest.update(np.ascontiguousarray(part, part.dtype.newbyteorder("<")).data)
    return digest.hexdigest()[:32]
