"""A measurement matrix from a file of any format."""

from typing import Any

from ..errors import InputError
from .contents import read_contents
from .layout import choose
from .storage import File, Source, Variable, check_size, parsing
from .table import Table


def read_matrix(source: Source, *, variable: str | None = None, max_bytes: int | None = None) -> Any:
    """A dense array, or a SciPy CSR array if the file stores a sparse one."""
    with File(source, max_bytes) as file:
        contents = read_contents(file, variable)
        if isinstance(contents, Table):
            found = contents.matrix(variable)
        else:
            found = choose(contents, variable, _is_matrix, "the matrix")
        if len(found.shape) != 2 or 0 in found.shape:
            raise InputError(f"expected rows and columns, got shape {found.shape}", "matrix")
        if found.sparse is not None:
            return found.sparse()
        check_size(found.nbytes, max_bytes)
        with parsing("matrix"):
            return found.whole()


def _is_matrix(variable: Variable) -> bool:
    return len(variable.shape) == 2 and min(variable.shape) > 1
