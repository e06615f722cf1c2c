"""What a file holds, by its format: named arrays, or a table."""

from ..errors import InputError
from .json_files import is_json, json_contents
from .matlab import matlab_variables
from .npy import npy_variables, npz_variables
from .sniff import container, text_encoding
from .storage import File, Variable
from .table import Table
from .text import text_table


def read_contents(file: File, name: str | None) -> dict[str, Variable] | Table:
    """`name` is the array that will be asked for, so that a fault in another need not matter."""
    match container(file.content):
        case "npy":
            return npy_variables(file)
        case "npz":
            return npz_variables(file)
        case "mat":
            return matlab_variables(file)
        case "hdf5":
            from .hdf5 import hdf5_variables

            return hdf5_variables(file)
    if (encoding := text_encoding(file.content)) is None:
        raise InputError("the file is in no known format; expected .npy, .npz, .mat, HDF5, JSON or text")
    return json_contents(file, encoding, name) if is_json(file, encoding) else text_table(file, encoding)
