import json

import numpy as np
import pytest

from unsketch import InputError
from unsketch.schemas.json_numbers import JsonDocument, MalformedJsonError, plain


def numbers(text):
    document = JsonDocument(text.encode(), "body")
    return document.numbers(document.root, "rows")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("[]", []),
        ("[[], []]", [[], []]),
        ("[1, -2.5e3, 9007199254740991]", [1, -2500, 2**53 - 1]),
        ("[[1], [null]]", [[1], [np.nan]]),
        ("[null, 0, null, 0.1, null]", [np.nan, 0, np.nan, 0.1, np.nan]),
        ("[[NaN, 1],\n [2, NaN]]", [[np.nan, 1], [2, np.nan]]),
        ("[100000000000000000000, NaN, -100000000000000000000]", [1e20, np.nan, -1e20]),
        ("\ufeff[3]", [3]),
    ],
)
def test_numbers(text, expected):
    np.testing.assert_array_equal(numbers(text), np.array(expected, float), strict=True)


def test_rows_with_lost_values_keep_every_bit():
    rows = np.random.default_rng(0).standard_normal((20, 50)) * 10.0 ** np.arange(-250, 250, 10)
    rows[::2, ::7] = np.nan
    np.testing.assert_array_equal(numbers(json.dumps(rows.tolist()).replace("NaN", "null")), rows)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[[1, 2], [3]]", "row 0 has 2 values, row 1 has 1"),
        ("[[1, 2], 3]", "rows.1: expected a list of numbers, got the number 3"),
        ("[1, true]", "rows.1: .* the boolean true"),
        ('[[1, 2], [3, "4"]]', "rows.1.1: .* the string '4'"),
        ("[1, {}]", "rows.1: .* an object"),
        ("[1, [2]]", "rows.1: .* a list"),
        ("[1, [2, 3], []]", "rows.1: .* a list"),
        ("[[1, 2], [3, [4, 5]]]", "rows.1.1: .* a list"),
        ("[[[1], [2]]]", "rows.0.0: .* a list"),
        ("[null, [2]]", "rows.1: .* a list"),
        ('"text"', "expected a list of numbers, got the string"),
    ],
)
def test_other_values_are_refused_by_name(text, message):
    with pytest.raises(InputError, match=message):
        numbers(text)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[1, 2", "at character"),
        ("", "broken JSON"),
        ("[1, Infinity]", "infinity"),
        ("[-Infinity]", "infinity"),
        ("[1e999]", "infinity"),
        ('{"noise": NaN}', "NaN"),
        pytest.param("[" * 10**6 + "]" * 10**6, "nested too deeply", id="deep"),
    ],
)
def test_broken_text(text, message):
    with pytest.raises(MalformedJsonError, match=message):
        numbers(text)


def test_plain_data_is_bounded():
    def read(text):
        return plain(JsonDocument(text, "body").root, "descriptor")

    assert read(b'{"a": [1, 2.5, null], "b": {"c": "d"}}') == {"a": [1, 2.5, None], "b": {"c": "d"}}
    for text, message in [
        (b"[" * 9 + b"]" * 9, "nested too deeply"),
        (b'{"a": 1, "a": 2}', "repeated"),
        (b'{"a\\u0000": 1}', "unknown"),
        (b"[" + b"0," * 2**21 + b"0]", "at most"),
    ]:
        with pytest.raises(InputError, match=message):
            read(text)
