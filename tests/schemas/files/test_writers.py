import csv
import io
import json

import numpy as np
import pytest
import scipy.io

from tests.support.files import written
from unsketch.schemas.files import read_sketches
from unsketch.schemas.files.writers import write_results, write_rows
from unsketch.schemas.results import STOP_ERRORS, Stop, from_records

FIT = {"status": "exact", "residual": 1e-9, "iterations": 2, "stop": "tolerance"}
BAD = {
    "status": "invalid",
    "residual": None,
    "iterations": 0,
    "stop": "infinite",
    "error": STOP_ERRORS[Stop.INFINITE],
}
RECORDS = [
    {"indices": [7], "values": [0.1 + 0.2], **FIT},
    {"indices": [], "values": [], **BAD},
    {"indices": [9, 0], "values": [-3e200, 5e-324], **FIT},
]
same = np.testing.assert_array_equal


def results_file(form, records=RECORDS, length=10):
    batches = [from_records(part, length) for part in (records[:2], [], records[2:])]
    return written(lambda stream: write_results(stream, form, batches))


def test_json_and_ndjson():
    assert [*map(json.loads, results_file("ndjson").splitlines())] == RECORDS
    assert json.loads(results_file("json")) == {"results": RECORDS}
    assert (results_file("ndjson", []), json.loads(results_file("json", []))) == (b"", {"results": []})


def test_a_table_has_a_row_for_every_spike_and_every_empty_result():
    rows = list(csv.DictReader(io.StringIO(results_file("csv").decode())))
    assert [(row["signal"], row["index"]) for row in rows] == [("0", "7"), ("1", ""), ("2", "9"), ("2", "0")]
    assert [float(row["value"]) for row in rows if row["index"]] == [0.1 + 0.2, -3e200, 5e-324]
    assert (rows[1]["residual"], rows[1]["error"]) == ("", BAD["error"])


def test_npz_needs_no_pickle():
    arrays = np.load(io.BytesIO(results_file("npz")), allow_pickle=False)
    same(arrays["indices"], [[7, 0], [0, 0], [9, 0]])
    same(arrays["counts"], [1, 0, 2])
    same(arrays["status"], ["exact", "invalid", "exact"])
    same(arrays["residual"], [1e-9, np.nan, 1e-9])


def test_mat_has_a_sparse_column_for_each_sketch_where_matlab_can_hold_it():
    arrays = scipy.io.loadmat(io.BytesIO(results_file("mat")), simplify_cells=True)
    same(arrays["spikes"].toarray(), from_records(RECORDS, 10).to_sparse().toarray().T)
    assert arrays["stop"].tolist() == ["tolerance", "infinite", "tolerance"]
    far = [{"indices": [2**53 - 1], "values": [1.0], **FIT}]
    arrays = scipy.io.loadmat(io.BytesIO(results_file("mat", far, 2**53)))
    assert ("spikes" in arrays, arrays["indices"].item()) == (False, 2**53 - 1)


@pytest.mark.parametrize("form", ["ndjson", "json", "csv", "npy", "npz", "mat", "raw"])
@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_rows_read_back_exactly(form, dtype):
    rng = np.random.default_rng(0)
    rows = np.asfortranarray(rng.normal(size=(5, 6)) * 10.0 ** rng.integers(-30, 30, (5, 6)), dtype)
    content = written(lambda stream: write_rows(stream, form, "measurements", [rows[:2], rows[2:]], 5))
    same(read_sketches(content, 6, dtype=dtype if form == "raw" else None).astype(dtype), rows)
