"""Readers and writers of users' files. The format comes from the content; every fault is an `InputError`."""

from .matrices import read_matrix
from .sketches import iter_sketches, open_sketches, read_sketches
from .storage import TooLargeError

__all__ = ["TooLargeError", "iter_sketches", "open_sketches", "read_matrix", "read_sketches"]
