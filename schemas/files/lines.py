"""Text files as numbered lines, and their rows of numbers as one array."""

import io
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from ..arrays import Array
from ..errors import InputError
from .storage import File

Line = tuple[int, str]

_BLOCK_VALUES = 1 << 16
# Digits are the same in every one-byte code page; a byte that is not UTF-8 is shown as Windows-1252 has it.
_LEGACY = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_CLEANED = {**_LEGACY, 0xFEFF: "", 0x200B: ""}


def read_lines(file: File, encoding: str) -> Iterator[Line]:
    """The lines that are not blank, numbered from 1, with no line end and no byte-order mark."""
    errors = "surrogateescape" if encoding == "utf-8" else "replace"
    for number, line in enumerate(io.TextIOWrapper(file.stream(), encoding, errors), start=1):
        line = (line if line.isascii() else line.translate(_CLEANED)).rstrip("\n\x1a")
        if "\0" in line:
            raise InputError(f"line {number}: binary data in a text file; it is damaged, or mixes encodings")
        if line and not line.isspace():
            yield number, line


class _FoundComplexError(Exception):
    pass


def gather_rows(file: File, rows: Callable[[], Iterable[Sequence[complex | None]]]) -> Array:
    """Rows of one length as an array, in bounded memory. `rows` is called again if one is complex."""
    width = 0

    def blocks(dtype: type) -> Iterator[bytes]:
        nonlocal width
        remaining = iter(rows())
        for first in remaining:
            width = len(first)
            block = [first, *itertools.islice(remaining, _BLOCK_VALUES // max(1, width))]
            try:
                yield np.array(block, dtype).tobytes()
            except TypeError:
                raise _FoundComplexError from None
            except OverflowError:
                raise InputError("an integer is too large for float64") from None

    try:
        values = np.frombuffer(file.spool(blocks(float)), float)
    except _FoundComplexError:
        values = np.frombuffer(file.spool(blocks(complex)), complex)
    return values.reshape(-1, width) if width else values
