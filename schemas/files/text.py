"""Text tables: finding the numbers among preambles, headers, labels and footers.

A sample from the top of the file settles the form of a data line. From the first such line on, every
line has that form, or is a comment, a repeated header or a footer; anything else is an error.
"""

import itertools
import math
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ..errors import InputError, shown
from .axes import counts, rises_evenly
from .dialect import Dialect, detect_dialect
from .lines import Line, gather_rows, read_lines
from .storage import File, check_size
from .table import Table

_SAMPLE_LINES, _SAMPLE_CHARACTERS = 2000, 1 << 17
# Not a spreadsheet's #N/A or #DIV/0!, which stand where a number should.
_COMMENT = re.compile(r"\s*(?:#(?!N/A|[A-Z/0]+[!?]|#+(?:[,;\t]))|%|//)+\s*")
_LABEL = re.compile(r"[^\W\d]|\d+[-/.:]\d+[-/.:]\d|\d+:\d\d|\d+[ -][^\W\d]{3}")
_TOTAL = re.compile(r'"?(?:total|sum|mean|average)\b', re.I)
_MARKED = re.compile(r"[.,]\d")
_IMAGINARY_END = re.compile(r"\d[ij]\)? *$")
_ONLY_SEPARATORS = re.compile(r'(?:\s|"")*+[,;|](?:[\s,;|]|"")*+')


class _Row(NamedTuple):
    number: int
    cells: list[str]
    texts: tuple[int, ...]  # the columns that hold no number
    numbers: int

    @classmethod
    def of(cls, line: Line, dialect: Dialect) -> "_Row":
        comment = _COMMENT.match(line[1])
        cells = dialect.split(line[1][comment.end() if comment else 0 :])
        texts = tuple(at for at, cell in enumerate(cells) if comment or dialect.number(cell) is None)
        return cls(line[0], cells, texts, 0 if comment else sum(map(bool, cells)) - len(texts))

    @property
    def filled(self) -> int:
        """The number of cells, without the empty ones at the end."""
        return next((at for at in range(len(self.cells), 0, -1) if self.cells[at - 1]), 0)


class _Form:
    """The form of a file's data lines, and where they start."""

    def __init__(self, sample: Sequence[Line], later: Sequence[Line]) -> None:
        self.dialect = detect_dialect([line for line in (*sample, *later) if not _COMMENT.match(line[1])])
        rows = [_Row.of(line, self.dialect) for line in sample]
        models = self._models(rows)
        self.width = len(models[0].cells)
        self.needed = max(row.filled for row in models)
        alone = sum(len(row.cells) == self.width for row in rows) == 1
        self.labels = {
            at: models[len(models) // 2].cells[at]
            for place, at in enumerate(models[0].texts)
            # Amid the numbers of a file's only line, a word is a fault and not a column of labels.
            if (at == place or not alone) and any(_LABEL.match(row.cells[at]) for row in models)
        }
        self.blank = {at for at in range(self.width) if not any(row.cells[at] for row in models)}
        start = self._start(rows, rows.index(models[0]))
        self.first_line = rows[start].number
        self.preamble = [row.cells for row in rows[:start]]
        self.names = self._names(sample[:start][-3:], rows[:start][-3:])
        if start:
            self._check_header(rows[start - 1], start > 1 and self._is_header(rows[start - 2]))

    @staticmethod
    def _models(rows: Sequence[_Row]) -> list[_Row]:
        """The sample's lines of the form that holds the most numbers near its end."""
        votes: Counter[tuple[int, tuple[int, ...]]] = Counter()
        for row in [row for row in reversed(rows) if row.numbers][:12]:
            votes[len(row.cells), row.texts] += row.numbers * (1 if row.texts else 4)
        if not votes:
            odd = next((row for row in rows if row.cells and re.match(r"\W*\d", row.cells[0])), None)
            cause = f"line {odd.number}: {shown(odd.cells[0])} is not a number; " if odd else ""
            raise InputError(f"{cause}the text holds no table of numbers")
        form = votes.most_common(1)[0][0]
        return [row for row in rows if row.numbers and (len(row.cells), row.texts) == form]

    def _start(self, rows: Sequence[_Row], latest: int) -> int:
        """The first data line. Settings such as `rate,1000` can pass for labelled data, until a header."""
        header = next((at for at in range(latest, len(rows)) if self._is_header(rows[at])), 0)
        for at, row in enumerate(rows):
            if at < header and self.labels and 2 * row.numbers <= self.needed:
                continue
            fits = row.numbers and all(text in self.labels or text >= self.needed for text in row.texts)
            if (row.texts == rows[latest].texts or fits) and self.needed <= len(row.cells) and row.numbers:
                below = rows[at + 1].cells[0] if at + 1 < len(rows) and rows[at + 1].cells else ""
                if row.cells[0] or not below or not self._numbers_columns(row):
                    return at
        return latest

    def _is_header(self, row: _Row) -> bool:
        return not row.numbers and row.filled >= self.needed

    def _numbers_columns(self, row: _Row) -> bool:
        """Whether the line is a header that numbers the columns after the first, as pandas writes it."""
        values = np.array([self.dialect.number(cell) for cell in row.cells[1 : self.needed]], complex)
        return counts(values) or rises_evenly(values, 4)

    def _check_header(self, row: _Row, under_header: bool) -> None:
        """The line above the data must not be a data line with a fault in it."""
        texts = [at for at in row.texts if at not in self.labels and at < self.needed]
        numbers = row.numbers - sum(
            self.dialect.number(cell) is not None for cell in row.cells[self.needed :] if cell
        )
        damaged = numbers >= 2 and 2 * numbers > self.needed and len(texts) < numbers
        if under_header and numbers and row.filled == self.needed:
            damaged |= 0 in self.labels or not row.cells[0][:1].isalpha()
        short = row.numbers and not texts and self.needed > 2
        if (damaged or short) and not (row.filled == self.needed and self._numbers_columns(row)):
            raise self._fault(row.number, row.cells, texts)

    def _names(self, lines: Sequence[Line], rows: Sequence[_Row]) -> list[list[str]]:
        """For each column, what the header and the unit lines call it."""
        headers = []
        for (_, line), row in zip(lines, rows, strict=True):
            cells = row.cells
            if self.dialect.delimiter is None and len(cells) != self.width:  # names with spaces in them
                line = _COMMENT.sub("", line, count=1).strip()
                splits = (re.split(gap, line) for gap in (r"\s{2,}|\t", r"\s+(?![(\[])", ", *"))
                cells = next((split for split in splits if len(split) == self.width), [])
            cells = [*cells, *[""] * (self.width - len(cells))]
            if all(cells[at] or at in self.blank for at in range(1, self.needed)):
                headers.append(cells)
        return [[*column] for column in itertools.zip_longest(*headers, fillvalue="")]

    def _fault(self, number: int, cells: Sequence[str], texts: Sequence[int]) -> InputError:
        if texts:
            cell = cells[texts[0]]
            marked = Dialect(None, "." if self.dialect.decimal == "," else ",").number(cell) is not None
            hint = (
                f"; the other numbers have {self.dialect.decimal!r} as their decimal mark" if marked else ""
            )
            return InputError(f"line {number}, column {texts[0] + 1}: {shown(cell)} is not a number{hint}")
        got = _Row(number, [*cells], (), 0).filled
        return InputError(f"line {number}: expected {self.needed} columns as on the other lines, got {got}")

    def rows(self, lines: Iterator[Line]) -> Iterator[list[complex]]:
        footer: InputError | None = None
        signal = next((at for at in self.labels if "signal" in map(str.lower, self.called(at))), None)
        signals: dict[str, int] = {}
        dated = self.labels.get(0, "")[:1].isdigit()  # so a line headed "Total" is not one of the data
        for number, line in lines:
            if number < self.first_line or _COMMENT.match(line):
                continue
            if dated and _TOTAL.match(line):
                continue
            values = None if signal is not None else self._plain_row(line)
            if values is None:
                cells = self.dialect.split(line)
                if cells in self.preamble[-3:]:
                    continue
                try:
                    values = self._row(number, cells)
                except InputError as fault:
                    if not self._is_footer(_Row.of((number, line), self.dialect)):
                        raise
                    footer = footer or fault
                    continue
                if signal is not None:  # a table of spikes may name its signals
                    values[signal] = signals.setdefault(cells[signal], len(signals))
            if footer:
                raise footer
            yield values

    def called(self, at: int) -> list[str]:
        return self.names[at] if at < len(self.names) else []

    def _is_footer(self, row: _Row) -> bool:
        worded = row.texts[:1] == (0,) and not row.cells[0][:1].isdigit()
        remark = row.numbers <= 1 and (row.filled != self.needed or self.needed == 1)
        return worded and (remark or bool(_TOTAL.match(row.cells[0])))

    def _plain_row(self, line: str) -> list[complex] | None:
        """The quick way, for a line that Python's own `float` reads as the dialect does."""
        if not line.isascii() or "_" in line or '"' in line:
            return None
        if self.dialect.decimal == ",":
            if "." in line or self.dialect.delimiter == ",":
                return None
            line = line.replace(",", ".")
        cells = line.split(self.dialect.delimiter)
        if len(cells) != self.width or (self.blank and any(cells[at] for at in self.blank)):
            return None
        for at in (*self.labels, *self.blank):
            cells[at] = "nan"
        with suppress(ValueError):
            return [*map(float, cells)]
        with suppress(ValueError):
            return [
                complex(cell.replace("i", "j")) if _IMAGINARY_END.search(cell) else float(cell)
                for cell in cells
            ]
        return None

    def _row(self, number: int, cells: list[str]) -> list[complex]:
        values: list[complex] = [math.nan] * self.width
        for at, cell in enumerate(cells):
            if not cell or at in self.labels:
                continue
            value = self.dialect.number(cell)
            if value is None and at >= self.needed and any(self.called(at)):
                continue  # a remark, in a column headed for it
            if value is None or at >= self.width:
                raise self._fault(number, cells, [at] if value is None else [])
            values[at] = value
            self.blank.discard(at)
        if len(cells) < self.needed:
            raise self._fault(number, cells, [])
        return values


def text_table(file: File, encoding: str) -> Table:
    def lines() -> Iterator[Line]:
        for number, line in read_lines(file, encoding):
            if len(line) > _SAMPLE_CHARACTERS:  # its cells are about to become Python objects
                check_size(8 * max(map(line.count, ",;|\t")), file.max_bytes)
            if not _ONLY_SEPARATORS.fullmatch(line):
                yield number, line

    sample: list[Line] = []
    remaining = lines()
    size = 0
    for line in itertools.islice(remaining, _SAMPLE_LINES):
        sample.append(line)
        size += len(line[1])
        wide_lines = size / max(len(each) for _, each in sample) if size > _SAMPLE_CHARACTERS else 0
        if wide_lines > 4:  # a wide header and its units do not use up the sample
            break
    if not sample:
        raise InputError("the file is empty")
    # If the sample ends in whole numbers, such as a long run of zeros, the decimal mark shows later.
    unmarked = not any(_MARKED.search(line) for _, line in sample[-24:])
    marked = (line for line in remaining if _MARKED.search(line[1]))
    form = _Form(sample, [*itertools.islice(marked, min(len(sample), 24) if unmarked else 0)])
    values = gather_rows(file, lambda: form.rows(lines()))
    names = [form.called(at) for at in range(form.width)]
    return Table(values, names, form.first_line, form.labels, frozenset(form.blank))
