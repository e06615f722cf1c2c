"""Readers and writers of users' files. The format comes from the content; every fault is an `InputError`."""

from .matrices import read_matrix
from .sketches import open_sketches, read_sketches
from .storage import TooLargeError

__all__ = ["TooLargeError", "open_sketches", "read_matrix", "read_sketches"]
