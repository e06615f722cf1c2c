"""The service against its two limits: the web framework for single frames, the kernel for batches."""

import contextlib
import socket
import statistics
import subprocess
import sys

import httpx
import numpy as np
import orjson

import unsketch
from tests.support.server import running_server
from tests.support.signals import recovered, sparse_signals
from unsketch.schemas.results import from_records

from .harness import figure, heading, require, target, timed
from .wrk import post_rate

DESCRIPTOR = {"scheme": "hhs", "length": 4096, "sparsity": 32, "seed": 7}
BATCH, JSON_BATCH, ROUNDS = 4096, 256, 3

# On the same event loop and HTTP parser as the service, and with no log.
_BARE_SERVER = """
import socket, sys, uvicorn
from fastapi import FastAPI, Request, Response

app = FastAPI()

@app.post("/")
async def read(request: Request):
    await request.body()
    return Response(b"{}", media_type="application/json")

config = uvicorn.Config(app, loop="uvloop", http="httptools", access_log=False, log_level="error")
uvicorn.Server(config).run([socket.socket(fileno=int(sys.argv[1]))])
"""


@contextlib.contextmanager
def bare_server():
    with socket.create_server(("127.0.0.1", 0)) as listening:
        words = [sys.executable, "-c", _BARE_SERVER, str(listening.fileno())]
        with subprocess.Popen(words, pass_fds=[listening.fileno()]) as process:
            try:
                url = f"http://127.0.0.1:{listening.getsockname()[1]}/"
                httpx.post(url, timeout=60, trust_env=False).raise_for_status()
                yield url
            finally:
                process.terminate()


def check(response, signals):
    results = from_records(response.raise_for_status().json()["results"], DESCRIPTOR["length"])
    require(recovered(results, signals).mean() >= 0.999, "the server's spikes are not the signals'")


def single_frames(server, url, frame):
    heading(f"64 connections, one frame of {len(frame):,} bytes a request")
    launches, sketches = (server.metric(f"unsketch_batch_size_{part}") for part in ("count", "sum"))
    with bare_server() as bare_url:
        rounds = [[post_rate(each, frame, 64, 2) for each in (bare_url, url)] for _ in range(ROUNDS)]
    bare, served = map(statistics.median, zip(*rounds, strict=True))
    figure("bare FastAPI route that reads the body, requests/s", f"{bare:,.0f}")
    figure("unsketch, requests/s", f"{served:,.0f}")
    target("ratio", served / bare, at_least=0.5)
    sketches = server.metric("unsketch_batch_size_sum") - sketches
    target(
        "sketches a launch", sketches / (server.metric("unsketch_batch_size_count") - launches), at_least=2
    )


def batches(server, url, sketches, signals):
    heading(f"{BATCH:,} sketches a request ({sketches.nbytes / 1e6:.0f} MB)")
    body = sketches.tobytes()

    def in_process():
        return 1 / timed(lambda: unsketch.reconstruct(DESCRIPTOR, sketches)).median

    rounds = [(in_process(), post_rate(url, body, 4, 3)) for _ in range(ROUNDS)]
    direct, served = (BATCH * statistics.median(rates) for rates in zip(*rounds, strict=True))
    figure("in process, sketches/s", f"{direct:,.0f}")
    figure("binary, 4 connections, sketches/s", f"{served:,.0f}")
    target("ratio", served / direct, at_least=0.5)
    alone = BATCH * post_rate(url, body, 1, 2)
    figure("binary, 1 connection, sketches/s", f"{alone:,.0f}  ({alone / direct:.2f} of in process)")
    # Fewer a request, since wrk does not count those that are under way when it stops.
    sketches, signals = sketches[:JSON_BATCH], signals[:JSON_BATCH]
    request = {"descriptor": DESCRIPTOR, "measurements": sketches, "options": {"precision": "float32"}}
    body = orjson.dumps(request, option=orjson.OPT_SERIALIZE_NUMPY)
    check(server.http.post("/v1/reconstruct", content=body), signals)
    rate = JSON_BATCH * post_rate(f"{server.url}/v1/reconstruct", body, 2, 2)
    figure(f"JSON, {JSON_BATCH} sketches a request, 2 connections, sketches/s", f"{rate:,.0f}")


def main():
    signals = sparse_signals("gaussian", DESCRIPTOR["length"], DESCRIPTOR["sparsity"], BATCH)
    sketches = np.ascontiguousarray(unsketch.encode(DESCRIPTOR, signals, precision="float32"))
    with running_server(jobs="off") as server:
        descriptor_id = server.http.post("/v1/descriptors", json=DESCRIPTOR).json()["id"]
        url = f"{server.url}/v1/reconstruct?descriptor={descriptor_id}"
        check(server.http.post(url, content=sketches.tobytes()), signals)
        single_frames(server, url, sketches[0].tobytes())
        batches(server, url, sketches, signals)
