import json

import numpy as np
import pytest

from unsketch import InputError
from unsketch.schemas import requests
from unsketch.schemas.files import TooLargeError
from unsketch.schemas.requests import BodyLimits, read_reconstruct_request

LIMITS = BodyLimits(numbers=1000, sketches=50)
ROWS = np.random.default_rng(0).standard_normal((30, 4))


@pytest.fixture(autouse=True)
def _small_pieces(monkeypatch):
    monkeypatch.setattr(requests, "_PIECE_BYTES", 100)


@pytest.mark.parametrize("indent", [None, 1])
@pytest.mark.parametrize("order", [1, -1])
def test_a_large_body_is_read_in_pieces(indent, order):
    fields = [("descriptor", {"shape": [2, 2]}), ("options", {"noise": 1}), ("measurements", ROWS.tolist())]
    body = json.dumps(dict(fields[::order]), indent=indent).encode()
    assert requests._lift_rows(body, LIMITS) is not None
    descriptor, options, rows = read_reconstruct_request(body, LIMITS)
    assert (descriptor, options) == ({"shape": [2, 2]}, {"noise": 1})
    np.testing.assert_array_equal(rows, ROWS)


@pytest.mark.parametrize(
    ("ending", "message"),
    [
        (", [1, 2, 3]]}", "row 30 has 3"),
        (", [1, 2, 3, true]]}", "measurements.30.3"),
        (', [1, 2, 3, "]"]]}', "measurements.30.3"),
        (", [1, 2, 3, [4]]]}", "measurements.30.3"),
        (", 1, 2, 3, 4]}", "measurements.30:"),
        (",]}", "broken JSON"),
        (" [1, 2, 3, 4]]}", "broken JSON"),
        ("], [[1, 2, 3, 4]]}", "broken JSON"),
        ("}", "broken JSON"),
        ('], "measurements": []}', "repeated"),
    ],
)
def test_pieces_hide_no_fault(ending, message):
    body = '{"descriptor": "", "measurements": ' + json.dumps(ROWS.tolist())[:-1] + ending
    with pytest.raises(InputError, match=message):
        read_reconstruct_request(body.encode(), LIMITS)


@pytest.mark.parametrize("measurements", [[[0]] * 51, [[0] * 100] * 11, [0] * 1001])
def test_limits(measurements):
    with pytest.raises(TooLargeError):
        read_reconstruct_request(
            json.dumps({"descriptor": "", "measurements": measurements}).encode(), LIMITS
        )
