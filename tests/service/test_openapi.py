"""The OpenAPI document against the running server."""

import subprocess
import sys

import pytest

from tests.support.server import running_server

# The document cannot say that a sketch must fit its descriptor, so a 422 for a well-formed request is right.
CHECKS = (
    "not_a_server_error",
    "status_code_conformance",
    "content_type_conformance",
    "response_headers_conformance",
    "response_schema_conformance",
    "negative_data_rejection",
    "unsupported_method",
    "ignored_auth",
)


@pytest.fixture(scope="module")
def guarded():
    limits = {"max_sketch_operations": 10**9, "max_plan_bytes": 10**8, "max_response_bytes": 10**7}
    with running_server(api_keys="key", **limits) as server:
        server.http.headers["authorization"] = "Bearer key"
        yield server


def test_every_example_works(guarded):
    paths = guarded.http.get("/openapi.json").json()["paths"]
    for path, post in ((path, methods["post"]) for path, methods in paths.items() if "post" in methods):
        query = {each["name"]: each["example"] for each in post.get("parameters", []) if "example" in each}
        media_type, content = next(iter(post["requestBody"]["content"].items()))
        body = {"json" if media_type == "application/json" else "content": content["example"]}
        response = guarded.http.post(path, params=query, **body)
        assert response.is_success, (path, response.text)


def test_generated_requests_find_no_departure_from_the_document(guarded, tmp_path):
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{guarded.url}/openapi.json"]
    flags = ["--seed=1", "--max-examples=15", "--generation-database=none", "--no-shrink", "--no-color"]
    flags += [
        "--phases=examples,fuzzing,stateful",
        f"--checks={','.join(CHECKS)}",
        "--suppress-health-check=all",
    ]
    flags += ["--header=Authorization: Bearer key", "--request-timeout=120"]
    run = subprocess.run([*command, *flags], capture_output=True, text=True, cwd=tmp_path)
    assert run.returncode == 0, run.stdout + run.stderr
    assert guarded.metric("unsketch_requests_total", route="/v1/reconstruct") >= 15
    assert not [line for line in guarded.log() if line["level"] == "error"]
