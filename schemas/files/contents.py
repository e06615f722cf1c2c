"""What a file holds, by its format: named arrays, or a table."""

from ..errors import InputError
from .sniff import container
from .storage import File, Variable


class Table:
    pass


def read_contents(file: File) -> dict[str, Variable] | Table:
    from .npy import npy_variables, npz_variables

    kind = container(file.content)
    if kind == "npy":
        return npy_variables(file)
    if kind == "npz":
        return npz_variables(file)
    raise InputError("this format is not read yet")
