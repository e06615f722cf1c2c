import gzip
import io
import json

import numpy as np
import pytest
import scipy.sparse

import unsketch
from tests.support.data import data_file
from tests.support.real_signals import mass_spectra
from tests.support.server import wait_for
from tests.support.service import (
    DESCRIPTOR,
    QUERY,
    answer,
    assert_direct,
    assert_problem,
    connect,
    head,
    numbered,
    reconstruct,
)
from tests.support.signals import recovered
from unsketch.schemas.results import from_records


def saved(array, save=np.save):
    save(stream := io.BytesIO(), array)
    return stream.getvalue()


def test_from_descriptor_to_spikes(server):
    described = server.http.post("/v1/descriptors", json=DESCRIPTOR).json()
    assert described == unsketch.describe(DESCRIPTOR).model_dump(exclude_none=True)
    assert server.http.post("/v1/descriptors", json=described["id"]).json() == described
    dense = [0] * 4095 + [-2]
    signals = [{"indices": [7, 900], "values": [1.25, -3.5]}, dense, {"indices": [], "values": []}]
    encoded = server.http.post("/v1/encode", json={"descriptor": described["id"], "signals": signals}).json()
    np.testing.assert_array_equal(encoded["measurements"], unsketch.encode(DESCRIPTOR, signals))
    results = server.http.post("/v1/reconstruct", json={"descriptor": described["id"], **encoded}).json()
    assert [(each["indices"], each["status"]) for each in results["results"]] == [
        ([900, 7], "exact"),
        ([4095], "exact"),
        ([], "exact"),
    ]


def test_an_encoding_of_many_launches_keeps_its_order(server):
    signals = [{"indices": [row], "values": [row + 1]} for row in range(700)]
    request = {"descriptor": DESCRIPTOR, "signals": signals, "precision": "float32"}
    measurements = server.http.post("/v1/encode", json=request).json()["measurements"]
    np.testing.assert_array_equal(np.array(measurements, np.float32), numbered(700))


@pytest.mark.parametrize("count", [0, 1, 400])
def test_json_rows(server, count):
    sketches = numbered(count).astype(float)
    sketches[::3, 5] = np.nan
    body = json.dumps({"descriptor": DESCRIPTOR, "measurements": sketches.tolist()}).replace("NaN", "null")
    headers = {"content-type": "application/x-www-form-urlencoded"}  # what curl sends unasked
    assert_direct(
        server.http.post("/v1/reconstruct", content=body, headers=headers).json()["results"], sketches
    )


def test_options_come_from_the_body_and_the_query(server):
    request = {"descriptor": DESCRIPTOR, "measurements": numbered(1)[0].tolist(), "options": {"noise": 1e-3}}
    (result,) = server.http.post("/v1/reconstruct?output=signal", json=request).json()["results"]
    np.testing.assert_allclose(result["signal"], np.eye(1, 4096)[0], atol=1e-5)


@pytest.mark.parametrize("dtype", ["int8", ">i2", "uint16", "int32be", ">f4", "float64"])
def test_raw_frames(server, dtype):
    frames = np.abs(numbered(3)).round().astype(">i4" if dtype == "int32be" else dtype)
    response = server.http.post("/v1/reconstruct", params={**QUERY, "dtype": dtype}, content=frames.tobytes())
    assert_direct(response.json()["results"], frames)


@pytest.mark.parametrize("count", [2, 900])
@pytest.mark.parametrize("form", ["raw", "npy", "chunked", "gzip", "gzip members"])
def test_bodies(server, form, count):
    sketches = numbered(count)
    raw = sketches.tobytes()
    content = {
        "raw": lambda: raw,
        "npy": lambda: saved(sketches),
        "chunked": lambda: iter([raw[:100], raw[100:]]),
        "gzip": lambda: gzip.compress(raw, 1),
        "gzip members": lambda: gzip.compress(raw[:100]) + gzip.compress(raw[100:], 1),
    }[form]()
    headers = {"content-encoding": "gzip"} if "gzip" in form else {}
    response = server.http.post("/v1/reconstruct", params=QUERY, content=content, headers=headers)
    assert_direct(response.json()["results"], sketches)


def test_a_connection_goes_on_after_large_bodies(server):
    batches = [numbered(900), numbered(1, 7), numbered(800, 2000)]
    requests = [
        head("/v1/reconstruct", f"Content-Length: {each.nbytes}") + each.tobytes() for each in batches
    ]
    with connect(server) as connection:
        connection.sendall(requests[0] + requests[1][:50])  # the next has begun before this is answered
        assert_direct(answer(connection).json()["results"], batches[0])
        for rest, sketches in zip([requests[1][50:], requests[2]], batches[1:], strict=True):
            connection.sendall(rest)
            assert_direct(answer(connection).json()["results"], sketches)


@pytest.mark.parametrize("count", [1, 900])
def test_an_offer_of_http2_is_declined_and_the_body_read(server, count):
    sketches = numbered(count)
    offer = ("Connection: Upgrade, HTTP2-Settings", "Upgrade: h2c", "HTTP2-Settings: AAMAAABk")
    request = head("/v1/reconstruct", *offer, f"Content-Length: {sketches.nbytes}") + sketches.tobytes()
    with connect(server) as connection:
        for _ in range(2):
            connection.sendall(request)
            assert_direct(answer(connection).json()["results"], sketches)


def test_the_mass_spectra_come_back_exactly(server):
    spectra = mass_spectra(data_file("mass_spectra.csv"))
    descriptor = {"scheme": "hhs", "length": 2**32, "sparsity": 256, "seed": 7}
    signals = [{"indices": indices.tolist(), "values": values.tolist()} for indices, values in spectra]
    encoded = server.http.post("/v1/encode", json={"descriptor": descriptor, "signals": signals}).json()
    records = server.http.post("/v1/reconstruct", json={"descriptor": descriptor, **encoded}).json()[
        "results"
    ]
    assert [each["status"] for each in records] == ["exact"] * 76
    assert recovered(from_records(records, descriptor["length"]), spectra).all()


def test_a_bad_sketch_is_invalid_alone(server):
    sketches = numbered(3)
    sketches[1, 4] = np.inf
    results = reconstruct(server, sketches).json()["results"]
    assert [each["status"] for each in results] == ["exact", "invalid", "exact"]
    assert "infinite" in results[1]["error"]


@pytest.mark.parametrize(
    ("change", "status", "words"),
    [
        ({"measurements": [[1, 2, 3]]}, 422, ["measurements", "measurement_count", "got 3"]),
        ({"measurements": [[1, 2], [3]]}, 422, ["ragged"]),
        ({"measurements": "x" * 100_000}, 422, ["expected a list"]),
        ({"measurement": []}, 422, ["did you mean 'measurements'"]),
        ({"descriptor": {**DESCRIPTOR, "sparsty": 3}}, 422, ["did you mean 'sparsity'"]),
        ({"descriptor": {**DESCRIPTOR, "length": 10**30}}, 422, ["descriptor.length"]),
        ({"descriptor": "0" * 32}, 404, ["/v1/descriptors"]),
        ({"descriptor": "../format"}, 422, ["32 hex digits"]),
        ({"descriptor": None}, 422, ["descriptor"]),
        ({"options": {"solver": "magic"}}, 422, ["options.solver"]),
        ({"options": {"tolerance": -1}}, 422, ["options.tolerance"]),
        ({"options": []}, 422, ["options"]),
    ],
)
def test_bad_json_requests(server, change, status, words):
    request = {"descriptor": DESCRIPTOR, "measurements": [], **change}
    assert_problem(server.http.post("/v1/reconstruct", json=request), status, *words)


@pytest.mark.parametrize(
    ("signals", "words"),
    [
        ([{"indices": [4096], "values": [1]}], ["signals.0.indices", "4095"]),
        ([{"indices": [1.5], "values": [1]}], ["whole numbers"]),
        ([{"indices": [1], "values": [None]}], ["finite"]),
        ([{"indices": [1], "value": [1]}], ["did you mean 'values'"]),
        ([{"indices": [1]}], ["signals.0.values", "required"]),
        ([[1, 2, 3]], ["(4096,)"]),
        ([[1, 2], [3]], ["ragged"]),
        (5, ["list of signals"]),
    ],
)
def test_bad_signals(server, signals, words):
    response = server.http.post("/v1/encode", json={"descriptor": DESCRIPTOR, "signals": signals})
    assert_problem(response, 422, *words)


@pytest.mark.parametrize(
    ("query", "content", "headers", "status", "word"),
    [
        ({}, b'{"descriptor": ', {}, 400, "broken JSON"),
        ({}, bytes(64), {}, 400, "?descriptor="),
        ({"dtype": "int8"}, bytes(64), {}, 422, "descriptor"),
        (QUERY, bytes(7), {}, 422, "multiple of"),
        (QUERY, b"", {}, 422, "empty"),
        ({**QUERY, "dtype": "int12"}, bytes(8), {}, 422, "dtype"),
        ({**QUERY, "nois": "1"}, b"", {}, 422, "did you mean 'noise'"),
        ({**QUERY, "noise": "nan"}, b"", {}, 422, "options.noise"),
        ({**QUERY, "noise": ["1", "2"]}, b"", {}, 422, "several"),
        ({**QUERY, "max_iterations": "2.5"}, b"", {}, 422, "whole number"),
        ({"descriptor": "{scheme"}, b"", {}, 400, "descriptor"),
        (QUERY, b"plain", {"content-encoding": "gzip"}, 400, "gzip"),
        (QUERY, gzip.compress(bytes(999), mtime=0)[:-5], {"content-encoding": "gzip"}, 400, "cut short"),
        (QUERY, b"", {"content-encoding": "br"}, 415, "gzip"),
        (QUERY, b"", {"content-type": "multipart/form-data; boundary=x"}, 415, "--data-binary"),
        (QUERY, b"", {"sec-fetch-site": "cross-site"}, 403, "other sites"),
    ],
)
def test_bad_bodies_and_parameters(server, query, content, headers, status, word):
    response = server.http.post("/v1/reconstruct", params=query, content=content, headers=headers)
    assert_problem(response, status, word)


def test_wrong_routes(server):
    assert_problem(server.http.get("/v1/nothing"), 404, "/openapi.json")
    assert_problem(response := server.http.put("/v1/jobs"), 405)
    assert response.headers["allow"] == "GET, POST"


@pytest.mark.parametrize("sparse", [False, True])
def test_an_uploaded_matrix(server, sparse):
    matrix = np.random.default_rng(0).standard_normal((20, 40)).astype(np.float32)
    files = [saved(matrix), saved(np.asfortranarray(matrix, float), np.savez)]
    if sparse:
        forms = (scipy.sparse.csr_array, scipy.sparse.coo_array)
        files = [saved(form(matrix), scipy.sparse.save_npz) for form in forms]
    first, second = (server.http.post("/v1/matrices", content=file).json() for file in files)
    assert first == second == {"id": first["id"], "shape": [20, 40]}
    descriptor = {"scheme": "matrix", "matrix": first["id"], "sparsity": 2}
    request = {"descriptor": descriptor, "measurements": (3 * matrix[:, 17]).tolist()}
    (result,) = server.http.post("/v1/reconstruct", json=request).json()["results"]
    assert (result["indices"], result["status"]) == ([17], "exact")


def test_bad_matrices(server):
    assert_problem(server.http.post("/v1/matrices", content=saved(np.full((2, 2), np.nan))), 422, "finite")
    assert_problem(server.http.post("/v1/matrices", content=saved(np.ones((9, 9)))[:-8]), 422, "cut short")
    unknown = {"scheme": "matrix", "matrix": "f" * 32, "sparsity": 2}
    assert_problem(server.http.post("/v1/descriptors", json=unknown), 404, "/v1/matrices")


def test_requests_are_logged_and_counted(server):
    counted = {"name": "unsketch_sketches_total", "scheme": "hhs", "status": "exact"}
    before = server.metric(**counted), server.metric("unsketch_residual_count")
    assert (
        reconstruct(server, numbered(5), headers={"x-request-id": "mine-1"}).headers["x-request-id"]
        == "mine-1"
    )
    assert reconstruct(server, numbered(1), headers={"x-request-id": "<b>"}).headers["x-request-id"] != "<b>"
    assert (server.metric(**counted), server.metric("unsketch_residual_count")) == (
        before[0] + 6,
        before[1] + 6,
    )
    (line,) = wait_for(lambda: [line for line in server.log() if line.get("request_id") == "mine-1"])
    assert (line["path"], line["status"]) == ("/v1/reconstruct", 200)


def test_no_label_comes_from_a_request(server):
    for method, path in [("GET", "/v1/jobs/zebra"), ("GET", "/zebra"), ("PROPFIND", "/v1/encode")]:
        server.http.request(method, path)
    text = server.http.get("/metrics").text
    assert 'route="/v1/jobs/{id}"' in text
    assert "zebra" not in text
    assert "PROPFIND" not in text
