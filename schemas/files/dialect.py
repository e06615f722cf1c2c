"""How a text table is written: what separates its cells, and how it spells numbers."""

import csv
import itertools
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache

from ..errors import InputError, shown
from .lines import Line

LOST = frozenset(("nan", "+nan", "-nan", "null", "none", "na", "n/a", "#n/a", "<na>"))
# Commas and spaces also stand inside numbers and dates. The first wins a tie; None is any run of spaces.
_WEIGHTS = {"\t": 3, ";": 3, "|": 3, ",": 1, None: 1}
_SPELLINGS = str.maketrans(
    {"−": "-", "–": "-", "∞": "inf", "’": "'", "\xa0": " ", "\u202f": " ", "\u2009": " "}
    | {chr(ord(narrow) + 0xFEE0): narrow for narrow in "0123456789+-.,"}  # full-width forms
)
_SPACED_COMPLEX = re.compile(r"(?<=\d) ([+-]) +(?=[\d.,]{1,40}(?:e[+-]?\d+)?[ij]\b)", re.I)
_TWO_INTEGERS = re.compile(r"\s*([+-]?\d+),(\d+(?:[eE][+-]?\d+)?)\s*")
_WORDED_DATE = re.compile(r"(?:\b\d\d?\.? )?\b[^\W\d]{3,9}\.? (?:\d\d?,? )?(?:19|20)\d\d\b")
_SCORED_CHARACTERS = 2000


@cache
def _number_pattern(decimal: str, grouped: bool) -> re.Pattern[str]:
    mark, other = (r"\.", ",") if decimal == "." else (",", r"\.")
    # The other mark groups thousands only beside a decimal mark, or in a file that has shown it does.
    groups = rf"[1-9]\d{{0,2}}(?:(?:[ ']\d{{3}})+|(?:{other}\d{{3}})+{'' if grouped else f'(?={mark})'})"
    fraction = rf"{mark}\d*" if decimal == "." else r",\d+"
    size = rf"(?:(?:(?:{groups}|\d+)(?:{fraction})?|{mark}\d+)(?:[ed][+-]?\d+)?|inf(?:inity)?|nan)"
    return re.compile(rf"([+-]?{size})(?:([ij])| *([+-]) *(-?{size})\*?[ij])?", re.ASCII)


@dataclass(frozen=True)
class Dialect:
    delimiter: str | None
    decimal: str = "."
    grouped: bool = False

    def split(self, line: str) -> list[str]:
        if self.delimiter is None:
            if '"' in line:
                return [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|([^ \t]+)', line)]
            return _SPACED_COMPLEX.sub(r"\1", line).replace("\xa0", "'").replace("\u202f", "'").split()
        if '"' in line:
            with suppress(csv.Error):
                return [
                    *map(str.strip, next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True)))
                ]
        return [*map(str.strip, line.split(self.delimiter))]

    def number(self, cell: str) -> complex | None:
        """The cell's number, NaN if it is empty or marked as lost, or None if it is text."""
        cell = (cell if cell.isascii() else cell.translate(_SPELLINGS)).lower().strip("' ")
        if not cell or cell in LOST:
            return math.nan
        bracketed = cell[0] == "(" and cell.endswith(("i)", "j)"))
        found = _number_pattern(self.decimal, self.grouped).fullmatch(cell[1:-1] if bracketed else cell)
        if found is None:
            return None
        first, imaginary, sign, second = found.groups()
        if second:
            return complex(self._real(first), self._real(second) * (-1 if sign == "-" else 1))
        return complex(0, self._real(first)) if imaginary else self._real(first)

    def _real(self, text: str) -> float:
        return float(text.translate(_PLAIN[self.decimal]))


_PLAIN = {".": str.maketrans("d", "e", ", '"), ",": str.maketrans("d,", "e.", ". '")}


def detect_dialect(sample: Sequence[Line]) -> Dialect:
    """The dialect under which the most digits of the sample's last lines belong to numbers."""
    tail = [(number, line) for number, line in sample if re.search(r"\d", line)][-24:]
    starts = [_WORDED_DATE.sub("date", line[:_SCORED_CHARACTERS]) for _, line in tail]
    candidates = [
        Dialect(delimiter, decimal, grouped=True)
        for delimiter in _WEIGHTS
        if delimiter is None or any(delimiter in line for line in starts)
        for decimal in ".,"
    ]
    best = max(candidates, key=lambda each: _digits_read(each, starts) * _WEIGHTS[each.delimiter])
    if (paired := _one_comma_a_line(sample)) is not None:
        return paired
    if best.delimiter == "," and best.decimal == ".":
        _refuse_split_decimals(tail)
    return _settle_marks(best, sample)


def _digits_read(dialect: Dialect, lines: Sequence[str]) -> float:
    total = 0.0
    for line in lines:
        cells = [cell for cell in dialect.split(line) if cell]
        numbers = [cell for cell in cells if dialect.number(cell) is not None]
        # By share of the line, so that a number picked out of a sentence counts for little.
        total += sum(map(str.isdigit, "".join(numbers))) * (len(numbers) / max(1, len(cells))) ** 0.5
    return total


def _one_comma_a_line(sample: Sequence[Line]) -> Dialect | None:
    """Lines like `12,5` are one column with a decimal comma, or two of whole numbers."""
    body = [(number, line) for number, line in sample if re.fullmatch(r"[\d\s,;|.eE+-]*\d[\s,;|]*", line)]
    found = [_TWO_INTEGERS.fullmatch(line) for _, line in body if "," in line]
    pairs = [pair.groups() for pair in found if pair]
    lone = sum(bool(re.fullmatch(r"\s*[+-]?\d+\s*", line)) for _, line in body)
    if not pairs or len(pairs) < len(found) or 2 * (len(pairs) + lone) < len(body):
        return None
    header = next((line for number, line in reversed(sample) if number < body[0][0]), "")
    if any(whole == "-0" or re.match(r"0\d|\d+[eE]", rest) for whole, rest in pairs):
        return Dialect(";", ",")
    wholes = [int(whole[:30]) for whole, _ in pairs]
    counting = len(wholes) > 3 and len({b - a for a, b in itertools.pairwise(wholes)} - {0}) == 1
    if lone <= len(pairs) and (header.count(",") == 1 or (counting and wholes == sorted(set(wholes)))):
        return Dialect(",")
    if len(pairs) < len(body):
        return _settle_marks(Dialect(";", grouped=True), sample)
    number, line = body[0]
    raise InputError(
        f"line {number}: {shown(line)} may be two numbers, or one with a decimal comma; "
        "add a header line with two names, or end each line with ';' to mean one number"
    )


def _refuse_split_decimals(tail: Sequence[Line]) -> None:
    """Decimal commas between comma separators show as fractions that begin with 0, or as `-0`."""
    for number, line in tail:
        if not re.fullmatch(r"[\d, +-]+", line):
            continue
        cells = line.replace(" ", "").strip(",").split(",")
        padded = len({len(cell.lstrip("+-")) for cell in cells[1:]}) == 1
        if not padded and re.search(r"(?:^|,) ?-0,\d|\d,0\d", line) and "-" not in "".join(cells[1::2]):
            raise InputError(
                f"line {number}: commas seem to be both separators and decimal marks in {shown(line)}; "
                "separate the numbers with semicolons, or use decimal points"
            )


def _settle_marks(dialect: Dialect, sample: Sequence[Line]) -> Dialect:
    """Decide whether `1,234` and `1.234` are fractions or thousands, from the cells that can be only one."""
    point, comma = (replace(dialect, decimal=mark) for mark in ".,")
    doubtful: list[tuple[int, int, str]] = []  # line, column, cell
    whole: set[int] = set()  # columns with a number that has no mark
    proof, grouped = {".": 0, ",": 0}, False
    # Zeros say nothing, and a hash scheme's sketch is mostly zeros.
    for number, line in [each for each in sample if re.search(r"[1-9]|0[.,]0", each[1])][-200:]:
        cells = dialect.split(line)
        telling = itertools.islice(
            ((at, cell) for at, cell in enumerate(cells) if cell not in ("", "0")), 100
        )
        readings = [(at, cell, point.number(cell), comma.number(cell)) for at, cell in telling]
        if 2 * sum(a is None and b is None for *_, a, b in readings) > len(readings) + cells.count("0"):
            continue
        for at, cell, as_point, as_comma in readings:
            if (as_point is None) != (as_comma is None):
                proof["," if as_point is None else "."] += 1
                grouped |= ("," if as_comma is None else ".") in cell
            elif as_point is not None and ("," in cell or "." in cell):
                doubtful.append((number, at, cell))
            elif as_point is not None and cell[-1].isdigit():
                whole.add(at)
    if any(proof.values()) or not doubtful:
        return Dialect(dialect.delimiter, max(proof, key=proof.__getitem__), grouped)
    number, _, cell = doubtful[0]
    mark = "," if "," in cell else "."
    # Thousands leave the small numbers with no mark at all; three fixed decimals do not.
    mixed = [each for _, at, each in doubtful if at in whole]
    if mark == "." and dialect.delimiter != ";":  # a writer that drops ".000" would drop any last 0
        decimals = dialect.delimiter == "," or not any(each.endswith("0") for each in mixed)
    else:
        decimals = dialect.delimiter != "," and not whole - {0} and not mixed
    if decimals:
        return Dialect(dialect.delimiter, mark)
    raise InputError(
        f"line {number}: the {mark!r} in {shown(cell)} may mark decimals or thousands; "
        "save the numbers without thousands separators"
    )
