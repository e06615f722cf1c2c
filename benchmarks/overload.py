"""A server with its default limits, offered three times what it can do for a minute, and then SIGTERM.

Requests go out on a clock, whatever became of earlier ones. Each takes far longer to work than to send, so
that one process can offer the load.
"""

import asyncio
import itertools
import json
import resource
import time
from collections import Counter

import httpx
import numpy as np
import orjson
import uvloop

import unsketch
from tests.support.server import running_server
from tests.support.signals import recovered, sparse_signals

from .harness import figure, heading, require, target

DESCRIPTOR = {"scheme": "kerdock", "m": 9, "sparsity": 60}
DISTINCT, SKETCHES_A_REQUEST = 1024, 16
MOST_CONNECTIONS = 4000  # about twice what the server's queue holds


class Load:
    """Request n carries the sketches from row n on, so no two that are near in time have the same answer."""

    def __init__(self, server):
        signals = sparse_signals("signs", 2**18, DESCRIPTOR["sparsity"], DISTINCT)
        self.sketches = unsketch.encode(DESCRIPTOR, signals, precision="float32")
        direct = unsketch.reconstruct(DESCRIPTOR, self.sketches)
        require(recovered(direct, signals).mean() >= 0.99, "the spikes are not the signals'")
        self.expected = [set(result.indices.tolist()) for result in direct]
        self.url = httpx.URL(f"{server.url}/v1/reconstruct", params={"descriptor": json.dumps(DESCRIPTOR)})
        self.numbers, self.idle = itertools.count(), []

    async def exchange(self, start_line, body=b""):
        """The status and the body of the answer."""
        while self.idle and self.idle[-1][0].at_eof():
            self.idle.pop()[1].close()
        connection = (
            self.idle.pop() if self.idle else await asyncio.open_connection(self.url.host, self.url.port)
        )
        reader, writer = connection
        writer.write(
            b"%b HTTP/1.1\r\nHost: load\r\nContent-Length: %d\r\n\r\n%b" % (start_line, len(body), body)
        )
        head = await reader.readuntil(b"\r\n\r\n")
        text = await reader.readexactly(int(head.partition(b"content-length: ")[2].split()[0]))
        if b"connection: close" in head:
            writer.close()
        else:
            self.idle.append(connection)
        return int(head[9:12]), text

    async def request(self):
        """The status, or what went wrong."""
        rows = (next(self.numbers) + np.arange(SKETCHES_A_REQUEST)) % DISTINCT
        try:
            status, text = await self.exchange(b"POST " + self.url.raw_path, self.sketches[rows].tobytes())
        except (OSError, EOFError):
            return "no answer"
        if status == 200:
            found = [set(result["indices"]) for result in orjson.loads(text)["results"]]
            if found != [self.expected[row] for row in rows]:
                return "wrong answer"
        return status


async def capacity(load, seconds):
    async def client():
        answered = 0
        while time.monotonic() < started + seconds:
            require(await load.request() == 200, "a request failed below capacity")
            answered += 1
        return answered

    started = time.monotonic()
    return sum(await asyncio.gather(*(client() for _ in range(32)))) / (time.monotonic() - started)


async def offer(load, rate, seconds, outcomes, pending):
    """The requests sent. Those still unanswered at the end are left in `pending`."""

    def note(task):
        pending.remove(task)
        outcomes[task.result()] += 1

    started, sent = time.monotonic(), 0
    while (elapsed := time.monotonic() - started) < seconds:
        while sent < rate * elapsed and len(pending) < MOST_CONNECTIONS:
            pending.add(task := asyncio.create_task(load.request()))
            task.add_done_callback(note)
            sent += 1
        await asyncio.sleep(0.005)
    return sent


async def watch(server, load, samples):
    while True:
        started = time.monotonic()
        try:
            status, _ = await asyncio.wait_for(load.exchange(b"GET /healthz"), 5)
        except (OSError, EOFError):
            status = None
        samples.append((status, time.monotonic() - started, server.memory()))
        await asyncio.sleep(0.1)


async def overload(server, load, seconds):
    await capacity(load, 1)
    rate = await capacity(load, 3)
    heading(f"Three times capacity for {seconds} s, {SKETCHES_A_REQUEST} sketches a request")
    figure("capacity, requests/s", f"{rate:,.0f}")
    outcomes, pending, samples = Counter(), set(), []
    watching = asyncio.create_task(watch(server, load, samples))
    sent = await offer(load, 3 * rate, seconds, outcomes, pending)
    watching.cancel()
    target("offered, as a multiple of capacity", sent / seconds / rate, at_least=2.95)
    figure("outcomes", dict(outcomes))
    figure("answered with 200, as a share of capacity", outcomes[200] / seconds / rate)
    target("requests refused with 429", outcomes[429], at_least=1)
    target(
        "other statuses, wrong answers and none", outcomes.total() - outcomes[200] - outcomes[429], at_most=0
    )
    statuses, waits, memory = zip(*samples, strict=True)
    target(f"failures of {len(samples)} health checks", len(statuses) - statuses.count(200), at_most=0)
    figure("the slowest health check, ms", 1e3 * max(waits))
    quarters = [part.max() / 1e6 for part in np.array_split(memory, 4)]
    figure("peak memory in each quarter, MB", ", ".join(f"{peak:.0f}" for peak in quarters))
    target("the last quarter against the second", quarters[3] / quarters[1], at_most=1.1)

    heading(f"SIGTERM with {len(pending):,} requests unanswered, and more coming")
    earlier, signalled = list(pending), time.monotonic()
    server.process.terminate()
    await offer(load, 3 * rate, 1, outcomes, pending)
    await asyncio.gather(*pending)
    status = await asyncio.to_thread(server.process.wait, 60)
    figure("seconds until the exit", time.monotonic() - signalled)
    figure("outcomes of those requests", dict(fates := Counter(task.result() for task in earlier)))
    target("of them, lost or wrong", fates["no answer"] + fates["wrong answer"], at_most=0)
    target("the exit status", abs(status), at_most=0)


def main(seconds=60):
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(2 * MOST_CONNECTIONS, hard), hard))
    with running_server(jobs="off") as server:
        uvloop.run(overload(server, Load(server), seconds))
