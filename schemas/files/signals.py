"""Signals to encode, from a file: dense arrays, pictures, sparse matrices or lists of spikes."""

import math
from typing import Any

import numpy as np

from ..arrays import Array, SpikeBatch, as_signals, checked_indices
from ..errors import InputError
from .contents import read_contents
from .json_files import documents, is_json
from .layout import Layout, choose
from .raw import raw_dtype
from .sketches import Sketches, is_raw, raw_frames
from .sniff import container, text_encoding
from .storage import File, Source, Variable, joined, parsing
from .table import Table

Shape = tuple[int, ...]
_SPIKE_KEYS = ("indices", "values", "imag")


def read_signals(
    source: Source,
    shape: Shape,
    *,
    dtype: str | None = None,
    columns: bool = False,
    variable: str | None = None,
) -> Array | SpikeBatch:
    """Dense rows or spikes, checked against the signals' shape. The keywords are those of `read_sketches`."""
    with File(source, None) as file:
        if is_raw(file.content, dtype):
            layout = _layout(shape, raw_dtype(dtype or "float32"), columns)
            return as_signals(raw_frames(file.content, layout, dtype, variable, None), shape)
        signals = _json_spikes(file) if variable is None else None
        return as_signals(signals or _from_contents(file, shape, columns, variable), shape)


def some_signals(signals: Array | SpikeBatch, start: int, stop: int) -> Array | SpikeBatch:
    if not isinstance(signals, SpikeBatch):
        return signals[start:stop]
    offsets = signals.offsets[start : stop + 1]
    spikes = slice(offsets[0], offsets[-1])
    return SpikeBatch(offsets - offsets[0], signals.indices[spikes], signals.values[spikes])


def _layout(shape: Shape, dtype: np.dtype[Any], columns: bool) -> Layout:
    parts = 2 if dtype.kind == "c" else 1
    return Layout(parts * math.prod(shape), parts == 2, columns, "signal")


def _json_spikes(file: File) -> list[Any] | None:
    """Objects with `indices` and `values`, as requests and results hold them."""
    encoding = None if container(file.content) else text_encoding(file.content)
    if encoding is None or not is_json(file, encoding):
        return None
    signals: list[Any] = []
    for _, document in documents(file, encoding):
        if isinstance(document, dict):
            document = document.get("signals", document.get("results", [document]))
        nested = isinstance(document, list) and document and isinstance(document[0], list | dict)
        signals += document if nested else [document]
    if not any(isinstance(each, dict) and "indices" in each for each in signals):
        return None
    return [
        {key: each[key] for key in _SPIKE_KEYS if key in each} if isinstance(each, dict) else each
        for each in signals
    ]


def _from_contents(file: File, shape: Shape, columns: bool, name: str | None) -> Any:
    def fits(each: Variable) -> bool:
        return _pictures_axis(each, shape) is not None or _layout(shape, each.dtype, columns).fits(
            each.shape, each.dtype
        )

    contents = read_contents(file, name)
    if isinstance(contents, Table):
        if name is None and (spikes := _table_spikes(contents, math.prod(shape))) is not None:
            return spikes
        found = _table_signals(contents, shape, columns, name)
    else:
        found = choose(contents, name, fits, f"signals of shape {shape}")
    if (axis := _pictures_axis(found, shape)) is not None:
        with parsing("data"):
            return np.moveaxis(found.whole().reshape(found.shape + (1,) * (found.shape == shape)), axis, 0)
    axis = _layout(shape, found.dtype, columns).axis(found.shape, found.dtype)
    if found.sparse is not None:
        return found.sparse().T if axis else found.sparse()
    rows = Sketches(file, found, axis)
    return rows.rows(0, len(rows), math.prod(shape))


def _pictures_axis(variable: Variable, shape: Shape) -> int | None:
    """Pictures are stacked along the first axis, or along the last as MATLAB users do."""
    if len(shape) == 2 and shape in (variable.shape[1:], variable.shape[:2]) and len(variable.shape) <= 3:
        return 0 if variable.shape[1:] == shape else 2
    return None


def _table_signals(table: Table, shape: Shape, columns: bool, name: str | None) -> Variable:
    if len(shape) == 2 and (picture := table.matrix(name)).shape == shape:
        return picture
    try:
        return table.sketches(_layout(shape, table.values.dtype, columns), name)
    except InputError as error:
        if len(table.names) in (2, 3, 4):
            raise InputError(f"{error}; a list of spikes needs the header signal,index,value") from None
        raise


def _table_spikes(table: Table, length: int) -> SpikeBatch | None:
    signal, index, value, imag = (
        table.column(name, f"{name}s") for name in ("signal", "index", "value", "imag")
    )
    if index is None or value is None:
        return None
    if text := [at for at in table.labels if at in (index, value, imag)]:
        raise InputError(f"column {min(text) + 1} holds text, not numbers", "signals")
    if signal is None and (other := set(range(len(table.names))) - {index, value, imag} - table.blank):
        raise InputError(
            f"column {min(other) + 1} is neither index nor value; if it names the signals, head it 'signal'",
            "signals",
        )
    indices, values = table.values[:, index].real, table.values[:, value]
    owners = np.zeros(len(values)) if signal is None else table.values[:, signal].real
    used = ~(np.isnan(indices) & np.isnan(values))  # a signal with no spikes has one row, with neither
    if (lacking := np.isnan(owners) | (used & (np.isnan(indices) | np.isnan(values)))).any():
        raise InputError(
            f"row {lacking.argmax() + 1} under the header lacks its signal, index or value", "signals"
        )
    if imag is not None:
        values = joined(values.real, table.values[:, imag].real)
    numbers, owners = np.unique(owners, return_inverse=True)
    order = np.flatnonzero(used)[np.argsort(owners[used], kind="stable")]
    offsets = np.searchsorted(owners[order], np.arange(len(numbers) + 1))
    return SpikeBatch(offsets, checked_indices(indices[order], length, "signals.index"), values[order])
