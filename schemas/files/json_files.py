"""JSON and NDJSON: lists of numbers, objects that hold such lists, and records."""

import itertools
import json
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
import orjson

from ..arrays import Array
from ..errors import InputError, shown, suggestion
from .lines import gather_rows, read_lines
from .storage import File, Variable, check_size
from .table import Table

# A value in the file, and where it is, in words.
Placed = tuple[str, Any]

_JSON_START = re.compile(r"""\s*(?:\{|\[\s*(?:$|[-\d\[\]{"]|null|NaN|Infinity|true|false))""")
_NUMBER_TYPES = {int, float, type(None)}
_QUOTED_NUMBER = re.compile(r"[-+]?\d*[.,]\d+(?:[eE][-+]?\d+)?")
_MAX_DEPTH = 8


def is_json(file: File, encoding: str) -> bool:
    """Not so for a preamble that opens with `[Header]`."""
    lines = (line for _, line in read_lines(file, encoding) if not line.startswith(("//", "/*", "```")))
    return bool(_JSON_START.match(next(lines, "")))


def without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """An `object_pairs_hook` that lets no value be dropped unseen."""
    data: dict[str, Any] = {}
    for name, value in pairs:
        if data.setdefault(name, value) is not value and data[name] != value:
            raise ValueError(f"{shown(name)} is given twice")
    return data


def syntax_fault(error: json.JSONDecodeError, first_line: int = 1) -> str:
    rest = error.doc[error.pos : error.pos + 20].partition("\n")[0]
    found = f", found {shown(rest)}" if rest else ""
    return f"line {first_line + error.lineno - 1}, column {error.colno}: not valid JSON: {error.msg}{found}"


def _loads(text: str, first_line: int, max_bytes: int | None) -> Any:
    check_size(8 * text.count(","), max_bytes)
    if text.count(":") <= 1:
        try:
            return orjson.loads(text)
        except orjson.JSONDecodeError:
            pass  # Python's own parser takes the NaN and Infinity that it writes
    try:
        return json.loads(text, object_pairs_hook=without_repeats)
    except json.JSONDecodeError as error:
        raise InputError(syntax_fault(error, first_line)) from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"from line {first_line}: not valid JSON: {str(error)[:100]}") from None


def documents(file: File, encoding: str) -> Iterator[Placed]:
    """The one value of a JSON file, or the value on each line of NDJSON."""
    lines = read_lines(file, encoding)
    number, first = next(lines)
    if first.count("[") + first.count("{") > first.count("]") + first.count("}"):
        parts, previous = [first], number
        for later, line in lines:
            parts.append("\n" * (later - previous) + line)
            previous = later
        yield f"line {number}", _loads("".join(parts), number, file.max_bytes)
        return
    for later, line in itertools.chain([(number, first)], lines):
        yield f"line {later}", _loads(line, later, file.max_bytes)


def json_contents(file: File, encoding: str, name: str | None) -> dict[str, Variable] | Table:
    first = list(itertools.islice(documents(file, encoding), 2))
    if len(first) == 2:
        return _records(file, lambda: documents(file, encoding), name)
    document = first[0][1]
    if isinstance(document, dict):
        return _named_arrays(document, name)
    if document and isinstance(document[0], dict):
        return _records(file, lambda: ((f"item {at}", item) for at, item in enumerate(document)), name)
    return {"": Variable.of(_array(document, "the list"))}


def _lists(data: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, list[Any]]]:
    for key, value in data.items():
        if isinstance(value, list):
            yield prefix + key, value
        elif isinstance(value, dict) and key != "descriptor" and prefix.count(".") < _MAX_DEPTH:
            yield from _lists(value, f"{prefix}{key}.")


def _named_arrays(document: Mapping[str, Any], name: str | None) -> dict[str, Variable]:
    lists = dict(_lists(document))
    if (name := name or "measurements") in lists:
        lists = {name: lists[name]}
    numeric = {key: value for key, value in lists.items() if _starts_with_number(value)} or lists
    return {key: Variable.of(_array(value, shown(key))) for key, value in numeric.items()}


def _starts_with_number(value: Any) -> bool:
    while isinstance(value, list) and value:
        value = value[0]
    return type(value) in _NUMBER_TYPES


def _array(data: list[Any], place: str) -> Array:
    shape, level = [len(data)], [data]
    while level[0] and isinstance(level[0][0], list) and len(shape) < _MAX_DEPTH:
        level = [row for rows in level for row in rows]
        shape.append(len(level[0]))
        for at, row in enumerate(level):
            _check_row(row, shape[-1], f"{place}, row {at}", numbers=False)
    for at, row in enumerate(level):
        _check_row(row, shape[-1], f"{place}, row {at}" if len(shape) > 1 else place)
    try:
        return np.array(level, np.float64).reshape(shape)
    except OverflowError:
        raise InputError(f"{place}: an integer is too large for float64") from None


def _check_row(row: Any, size: int, place: str, *, numbers: bool = True) -> None:
    if not isinstance(row, list):
        raise InputError(f"{place}: expected a list of numbers, got {shown(row)}")
    if len(row) != size:
        raise InputError(f"{place}: expected {size} values like the first row, got {len(row)}")
    if numbers and not _NUMBER_TYPES.issuperset(map(type, row)):
        at, odd = next((at, value) for at, value in enumerate(row) if type(value) not in _NUMBER_TYPES)
        raise InputError(f"{place}, value {at}: expected a number or null, got {shown(odd)}")


def _records(
    file: File, records: Callable[[], Iterable[Placed]], name: str | None
) -> dict[str, Variable] | Table:
    """One list a record, bare or under a key; or else one row of a table a record."""
    place, first = next(iter(records()))
    key = ""
    if isinstance(first, dict):
        lists = [key for key, value in first.items() if isinstance(value, list)]
        if (name or "measurements") not in lists:
            lists = [key for key in lists if _starts_with_number(first[key])] or lists
        if not lists:
            return _table(file, records, first)
        key = name or ("measurements" if "measurements" in lists or len(lists) > 1 else lists[0])
        if key not in lists:
            hint = suggestion(name, [each[:60] for each in lists[:20]])
            raise InputError(f"{place}: name the list to read with --variable; {hint}", "variable")

    def rows() -> Iterator[list[float | None]]:
        size = None
        for place, record in records():
            found = record.get(key, record) if key and isinstance(record, dict) else record
            nested = isinstance(found, list) and found and isinstance(found[0], list)
            for row in found if nested else [found]:
                size = len(row) if size is None and isinstance(row, list) else size
                _check_row(row, size or 0, place)
                yield row

    return {key: Variable.of(gather_rows(file, rows))}


def _table(file: File, records: Callable[[], Iterable[Placed]], first: Mapping[str, Any]) -> Table:
    keys = [key for key, value in first.items() if type(value) in _NUMBER_TYPES]
    texts = [(key, value) for key, value in first.items() if isinstance(value, str)]
    if odd := next(
        (pair for pair in texts if pair[0] == "signal" or _QUOTED_NUMBER.fullmatch(pair[1])), None
    ):
        raise InputError(f"the first record: expected a number for {shown(odd[0])}, got {shown(odd[1])}")
    if not keys:
        raise InputError(f"expected records that hold numbers, got {shown(first)}")

    def rows() -> Iterator[list[float | None]]:
        for place, record in records():
            if not isinstance(record, dict) or record.keys() != first.keys():
                raise InputError(f"{place}: expected the keys of the first record, got {shown(record)}")
            _check_row(row := [record[key] for key in keys], len(keys), place)
            yield row

    return Table(gather_rows(file, rows), [[key] for key in keys], 1)
