"""A table of numbers, and which of its rows and columns are measurements."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from ..arrays import Array
from ..errors import InputError, shown, suggestion
from .axes import counts, is_axis, may_name_axis, rises, rises_evenly, surely_names_axis
from .layout import Layout
from .storage import Variable

_JUDGED = 1024  # rows looked at to tell an axis


@dataclass(frozen=True)
class Table:
    values: Array
    names: Sequence[Sequence[str]]  # for each column, its cells in the header lines
    first_line: int
    labels: Mapping[int, str] = field(default_factory=dict)  # columns of text, each with its first cell
    blank: frozenset[int] = frozenset()

    def column(self, *names: str) -> int | None:
        """The column with one of these names, in any case, with or without a unit after it."""
        wanted = {name.strip().casefold() for name in names}
        for spelling in (str, lambda name: re.split(r" *[(\[]", name[:200])[0]):
            found = [
                at for at, own in enumerate(self.names) if wanted & {spelling(n).casefold() for n in own if n}
            ]
            if len(found) > 1:
                raise InputError(
                    f"columns {found[0] + 1} and {found[1] + 1} are both called {shown(names[0])}"
                )
            if found:
                return found[0]
        return None

    def sketches(self, layout: Layout, selection: str | None) -> Variable:
        width = layout.width(self.values.dtype)
        kept = self._selected(selection) if selection is not None else self._data_columns(width, layout)
        top = self._numbered_header(kept, width)
        if selection is None:
            kept = self._without_axes(kept, top, width, layout)
            if len(kept) == width and not layout.columns:
                kept = self._in_numbered_order(kept)
        if layout.complex_measurements and len(kept) == 2 and self._imaginary_first(kept):
            kept.reverse()
        found = self._part(top, kept)
        if not layout.fits(found.shape, found.dtype):
            fault = layout.fault(found.shape, found.dtype)
            raise InputError(f"from line {self.first_line}: {fault}{self._hint(kept, width)}", layout.field)
        return found

    def matrix(self, selection: str | None) -> Variable:
        """With no size to go by, only columns that the header marks as an index are left out."""
        kept = self._selected(selection) if selection is not None else self._data_columns(None, None)
        if selection is None and len(kept) > 1 and counts(self.values[:, kept[0]]):
            if may_name_axis(self.names[kept[0]]):
                kept = kept[1:]
            elif len(self.values) >= 4:
                raise InputError(
                    f"from line {self.first_line}: column {kept[0] + 1} counts the rows; "
                    f"head it 'index' to drop it, or give --variable {kept[0] + 1}-{kept[-1] + 1} to keep it"
                )
        kept = self._in_numbered_order(kept) if selection is None else kept
        first = self.values[:2, kept]
        return self._part(int(len(first) == 2 and counts(first[0]) and is_axis(*first)), kept)

    def _part(self, top: int, kept: Sequence[int]) -> Variable:
        values, places = self.values[top:], np.array(kept, np.intp)
        return Variable((len(values), len(kept)), values.dtype, lambda at: values[at[0]][:, places[at[1]]])

    def _selected(self, selection: str) -> list[int]:
        """Columns by name, or by number from 1: `CH1,CH2`, `2-5`."""
        kept: list[int] = []
        total = len(self.names)
        for part in [selection] if self.column(selection) is not None else selection.split(",", total):
            span = re.fullmatch(r"\s*(\d{1,9})(?:-(\d{1,9}))?\s*", part)
            if span and 1 <= int(span[1]) <= int(span[2] or span[1]) <= total:
                kept += range(int(span[1]) - 1, int(span[2] or span[1]))
            elif not span and (named := self.column(part)) is not None:
                kept.append(named)
            else:
                known = [names[0][:60] for names in self.names[:20] if names and names[0]]
                hint = f"; {suggestion(part, known)}" if known and not span else ""
                raise InputError(f"the table has no column {shown(part)} among its {total}{hint}", "variable")
            if len(set(kept)) < len(kept):
                raise InputError(f"{shown(part)} names a column again", "variable")
        if text := next((at + 1 for at in kept if at in self.labels), None):
            raise InputError(f"column {text} holds text, not numbers", "variable")
        return kept

    def _data_columns(self, width: int | None, layout: Layout | None) -> list[int]:
        """Without text, named axes and spacers. An empty column that completes a row counts as lost."""
        numeric = [at for at in range(len(self.names)) if at not in self.labels]
        kept = [at for at in numeric if not surely_names_axis(self.names[at])]
        if not set(kept) - self.blank:  # what was measured may itself be a time
            kept = [at for at in numeric if not rises_evenly(self.values[:_JUDGED, at], 3)]
        filled = [at for at in kept if at not in self.blank]
        if not filled:
            raise InputError(f"from line {self.first_line}: the table holds no numbers but times or indices")
        inner = [at for at in kept if filled[0] <= at <= filled[-1]]
        if width is not None and layout is not None and not self._in_columns(len(self.values), width, layout):
            leading = [at for at in kept if at <= filled[-1]]
            headed = [at for at in kept if at <= filled[-1] or any(self.names[at])]
            for size in (width, width + 1):
                if fitting := next((each for each in (inner, leading, headed) if len(each) == size), None):
                    return fitting
        return [at for at in inner if at not in self.blank or any(self.names[at])]

    @staticmethod
    def _in_columns(rows: int, width: int, layout: Layout) -> bool:
        return layout.columns or rows == width

    def _numbered_header(self, kept: Sequence[int], width: int) -> int:
        """1 if the first row numbers the columns, or is their time axis; else 0."""
        rows = len(self.values)
        if rows < 2 or (rows == width and len(kept) != width):
            return 0
        first, second = self.values[:2, kept]
        spare = rows == width + 1 and len(kept) not in (width, width + 1)
        return int(is_axis(first, second) or (spare and counts(first)))

    def _without_axes(self, kept: list[int], top: int, width: int, layout: Layout) -> list[int]:
        """Leave out the first and last columns while their numbers show them to be a time or an index."""
        for end, inward in ((0, 1), (0, 1), (-1, -2)):
            if len(kept) > 1 and self._is_axis_column(kept[end], kept[inward], len(kept), top, width, layout):
                kept = kept[1:] if end == 0 else kept[:-1]
        return kept

    def _is_axis_column(
        self, at: int, beside: int, columns: int, top: int, width: int, layout: Layout
    ) -> bool:
        values, neighbour = (self.values[top : top + _JUDGED, each] for each in (at, beside))
        named = may_name_axis(self.names[at])
        down = self._in_columns(len(self.values) - top, width, layout)
        if columns == width and not down:  # the rows fit as they are
            return named and is_axis(values, neighbour)
        if is_axis(values, neighbour) or (named and rises(values, 4)):
            return True
        if columns == width + 1 and not down:  # no other reading fits
            return (
                named or (len(values) > 1 and counts(values)) or rises_evenly(values, 3) or rises(values, 8)
            )
        if (rises_evenly(values, 4) or rises(values, 12)) and not rises(neighbour, 2):
            raise InputError(
                f"from line {self.first_line}: column {at + 1} runs in order, so it may be a time or index "
                "column; head it 'time', or choose the columns with --variable, such as 2-3"
            )
        return False

    def _in_numbered_order(self, kept: list[int]) -> list[int]:
        """Measurements headed m0, m1, m10, m2, … were sorted as words; their numbers give their order."""
        names = [re.fullmatch(r"(\D*)(\d{1,9})", next(iter(self.names[at]), "")) for at in kept]
        numbers = [int(name[2]) for name in names if name and names[0] and name[1] == names[0][1]]
        if len(numbers) < len(kept) or not counts(np.sort(numbers)):
            return kept
        return [kept[place] for place in np.argsort(numbers)]

    def _imaginary_first(self, kept: Sequence[int]) -> bool:
        return any(re.fullmatch(r"(?:im|imag|imaginary|q)\b.*", name.lower()) for name in self.names[kept[0]])

    def _hint(self, kept: Sequence[int], width: int) -> str:
        if len(kept) == width + 1:
            return (
                f"; if the first column is a time or an index, give --variable {kept[1] + 1}-{kept[-1] + 1}"
            )
        if len(self.values) == width - 1:
            if name := next(reversed(self.names[kept[0]]), ""):
                return f"; {shown(name)} was taken as a header, and blank lines were skipped"
            return "; blank lines are skipped, so write NaN for a lost value"
        if self.labels:
            at, cell = next(iter(self.labels.items()))
            return f"; column {at + 1} was left out, as it holds text such as {shown(cell)}"
        axis = next((at for at in range(len(self.names)) if at not in kept and at not in self.blank), None)
        return "" if axis is None else f"; column {axis + 1} was left out"
