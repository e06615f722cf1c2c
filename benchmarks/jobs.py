"""A job of a million Kerdock sketches: its rate, its memory, and what a second worker adds.

It needs 1.5 GB in the temporary folder.
"""

import contextlib
import itertools
import json
import tempfile
import time
from datetime import datetime
from pathlib import Path

import numpy as np

import unsketch
from tests.support.server import running_broker, running_server, wait_for
from tests.support.signals import recovered, sparse_signals
from unsketch.schemas.result_json import results_ndjson

from .harness import figure, heading, require, target, timed

DESCRIPTOR = {"scheme": "kerdock", "m": 7, "sparsity": 8}
DISTINCT = 10_000  # a file repeats these; no chunk size divides the count, so a misplaced chunk shows


def run_job(server, sketches, lines, count):
    """Sketches a second: from the job's acceptance to its end, and with the upload too."""
    block, repeats = sketches.tobytes(), count // len(sketches)
    started = time.time()
    response = server.http.post(
        "/v1/jobs",
        params={"descriptor": json.dumps(DESCRIPTOR)},
        content=itertools.repeat(block, repeats),
        headers={"content-length": str(repeats * len(block))},
    )
    path = response.raise_for_status().headers["location"]
    wait_for(lambda: server.http.get(path).json()["finished"], seconds=900, pause=0.25)
    job = server.http.get(path).json()
    require(job["state"] == "succeeded", job["error"])
    with server.http.stream("GET", f"{path}/results") as results:
        pairs = itertools.zip_longest(results.iter_lines(), lines * repeats)
        require(all(got == expected for got, expected in pairs), "the job's results are not the direct ones")
    server.http.delete(path).raise_for_status()
    created, finished = (datetime.fromisoformat(job[name]).timestamp() for name in ("created", "finished"))
    return count / (finished - created), count / (finished - started)


def one_server(sketches, lines, count):
    heading(f"A job of {count:,} sketches ({count * sketches[0].nbytes / 1e6:,.0f} MB) on one server")
    batch = np.tile(sketches, (5, 1))
    direct = len(batch) / timed(lambda: unsketch.reconstruct(DESCRIPTOR, batch), seconds=1).median
    peaks = []
    for size in (count // 10, count):
        with running_server() as server:
            rate, with_upload = run_job(server, sketches, lines, size)
            peaks.append(server.memory("VmHWM"))
        figure(f"the server's peak memory at {size:,} sketches, MB", f"{peaks[-1] / 1e6:.0f}")
    target("growth of memory with ten times the file", peaks[1] / peaks[0], at_most=1.25)
    figure("in process, sketches/s", f"{direct:,.0f}")
    figure("the job, from its acceptance, sketches/s", f"{rate:,.0f}")
    target("ratio", rate / direct, at_least=0.7)
    figure("with the upload and its sync, sketches/s", f"{with_upload:,.0f}  ({with_upload / direct:.2f})")


def workers(sketches, lines, count):
    heading("The same job on workers of one thread")
    with tempfile.TemporaryDirectory() as scratch, contextlib.ExitStack() as stack:
        url, _ = stack.enter_context(running_broker(Path(scratch, "nats")))
        shared = {"nats_url": url, "data_dir": Path(scratch, "data")}
        server = stack.enter_context(running_server(jobs="accept", **shared))
        rates = []
        for number in (1, 2):
            worker = stack.enter_context(running_server(command="worker", threads=1, **shared))
            wait_for(lambda worker=worker: worker.metric("unsketch_broker_connected"))
            rates.append(run_job(server, sketches, lines, count)[0])
            figure(f"{number} worker{'s' * (number > 1)}, sketches/s", f"{rates[-1]:,.0f}")
    target("ratio", rates[1] / rates[0], at_least=1.7)


def main(count=1_000_000):
    signals = sparse_signals("gaussian", 2**14, DESCRIPTOR["sparsity"], DISTINCT)
    sketches = np.ascontiguousarray(unsketch.encode(DESCRIPTOR, signals, precision="float32"))
    direct = unsketch.reconstruct(DESCRIPTOR, sketches)
    require(recovered(direct, signals).mean() >= 0.99, "the spikes are not the signals'")
    lines = results_ndjson(direct).decode().splitlines()
    one_server(sketches, lines, count)
    workers(sketches, lines, count)
