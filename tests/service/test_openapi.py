"""The OpenAPI document against the running server."""

import subprocess
import sys

import pytest

from tests.support.server import environment, running_server
from tests.support.service import finished, numbered, submit

_CONFIGURATION = """
seed = 1
color = false
request-timeout = 120
suppress-health-check = ["all"]
headers = { Authorization = "Bearer key" }
generation = { max-examples = 20, database = "none", no-shrink = true }
phases = { coverage.enabled = false, stateful.enabled = false }
# The document cannot say that a sketch must fit its descriptor, so a 422 for a well-formed request is right.
checks.positive_data_acceptance.enabled = false

[[operations]]
include-method = "GET"
parameters = { "path.id" = "JOB" }
"""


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
    finished(guarded, job := submit(guarded, numbered(3)))
    (tmp_path / "schemathesis.toml").write_text(_CONFIGURATION.replace("JOB", job))
    command = [sys.executable, "-m", "schemathesis.cli", "run", f"{guarded.url}/openapi.json"]
    run = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path, env=environment())
    assert run.returncode == 0, run.stdout + run.stderr
    for route in ("/v1/descriptors", "/v1/reconstruct", "/v1/jobs/{id}/results"):
        assert guarded.metric("unsketch_requests_total", route=route, status="200")
    assert not [line for line in guarded.log() if line["level"] == "error"]
