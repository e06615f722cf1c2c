import json
from dataclasses import replace

import numpy as np
import pytest

from unsketch.schemas.result_json import results_ndjson
from unsketch.schemas.results import Results, Status, Stop


def batch(values, indices=None):
    count, width = values.shape
    if indices is None:
        indices = np.arange(values.size).reshape(values.shape)
    zeros = np.zeros(count, np.int32)
    residuals = np.full(count, 0.25, values.real.dtype)
    return Results(2**53, zeros + width, indices, values, residuals, zeros + 3, zeros.astype(np.uint8), zeros)


def column(results, name):
    return [json.loads(line)[name] for line in results_ndjson(results).splitlines()]


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_every_kind_of_float_reads_back_exactly(dtype):
    rng = np.random.default_rng(0)
    patterns = np.frombuffer(rng.bytes(100_000 * np.dtype(dtype).itemsize), dtype)
    edges = np.concatenate([10.0 ** np.arange(-44, 38), 2.0 ** np.arange(-149, 127)]).astype(dtype)
    near = [np.nextafter(edges, dtype(side)) for side in (0, np.inf)]
    values = np.concatenate([patterns[np.isfinite(patterns)], edges, -edges, *near, [dtype(0)]])[None]
    read = column(batch(values), "values")
    assert all(type(value) is float for value in read[0])
    np.testing.assert_array_equal(np.array(read).astype(dtype), values)


def test_short_decimals_stay_short():
    values = np.array([[1, 0.1, -2.5, 1e-5, 0.00025, 1234567, 1.1754944e-20]], np.float32)
    assert b'"values":[1.0,0.1,-2.5,1e-5,0.00025,1234567.0,1.1754944e-20]' in results_ndjson(batch(values))


def test_indices_of_every_size():
    indices = np.array([[0, 2**53 - 1, *(10**power + step for power in range(16) for step in (-1, 0))]])
    assert column(batch(np.ones(indices.shape), indices), "indices") == indices.tolist()


@pytest.mark.parametrize("dtype", [np.float32, np.float64, np.complex64, np.complex128])
@pytest.mark.parametrize("shape", [None, (6,), (3, 2), (6, 1)])
def test_the_text_is_what_to_dict_gives(dtype, shape):
    def numbers(*shape):
        eighths = np.random.default_rng(1).integers(-99, 99, (2, *shape)) / 8
        return (eighths[0] + 1j * eighths[1] if np.dtype(dtype).kind == "c" else eighths[0]).astype(dtype)

    stops = np.array(list(Stop), np.int32)
    invalid = stops >= Stop.INFINITE
    results = replace(
        batch(numbers(len(stops), 5)),
        counts=np.where(invalid, 0, np.arange(len(stops)) % 6),
        residuals=np.where(invalid, np.nan, 0.5),
        status_codes=np.where(invalid, Status.INVALID, stops % 2),
        stop_codes=stops,
        signals=shape and numbers(len(stops), *shape),
    )
    for part in (results, results[::2], results[:0]):
        expected = [result.to_dict() for result in part]
        assert [json.loads(line) for line in results_ndjson(part).splitlines()] == expected
