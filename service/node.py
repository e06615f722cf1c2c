"""What one process holds: a worker's `Node`, and a server's `Service`, which adds the request limits."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import version
from typing import TypeVar

from ..gpu_kernels.backends import Backend, select_backend
from ..gpu_kernels.plan import Plan
from ..gpu_kernels.self_check import check_backend
from ..schemas.requests import BodyLimits
from .admission import Budget
from .buffers import Buffers
from .engine import Engine
from .folder import DataFolder
from .metrics import Metrics
from .plans import Plans
from .settings import EngineSettings, Settings

Value = TypeVar("Value")
VERSION = version("unsketch")


class Node:
    def __init__(self, settings: EngineSettings, backend: Backend | None = None) -> None:
        self.settings = settings
        self.backend = backend or select_backend(settings.backend, settings.threads)
        self.folder = DataFolder(settings.data_dir)
        self.metrics = metrics = Metrics()
        self.plans = Plans(settings, self.backend, self.folder, metrics)
        self.engine = Engine(self.backend, metrics, check_backend)
        self.draining = False
        metrics.backend.info(
            {"backend": self.backend.name, "detail": self.backend.detail, "version": VERSION}
        )
        metrics.healthy.set_function(lambda: self.engine.fault is None)
        metrics.ready.set_function(lambda: self.why_not_ready() is None)

    def why_not_ready(self) -> str | None:
        if self.draining:
            return "the server is draining before it stops"
        return self.engine.fault or (None if self.engine.ready else "the back end is warming up")

    async def plan(self, descriptor: object) -> Plan:
        return self.plans.cached(descriptor) or await asyncio.to_thread(self.plans.get, descriptor)


class Service(Node):
    settings: Settings

    def __init__(self, settings: Settings, backend: Backend | None = None) -> None:
        super().__init__(settings, backend)
        self.budget = Budget(settings)
        self.buffers = Buffers(settings.max_queue_bytes // 4)
        self.limits = BodyLimits(settings.max_body_bytes // 8 + 1024, settings.max_request_sketches)
        self.closed = False  # late in draining: no new request is accepted
        # Few, because parsing takes memory that the budget cannot know of beforehand.
        self._parsers = ThreadPoolExecutor(2, "parse")
        self._converters = ThreadPoolExecutor(4, "convert")
        self.metrics.requests_in_flight.set_function(lambda: self.budget.requests)
        self.metrics.queue_bytes.set_function(lambda: self.budget.size)

    async def parse(self, read: Callable[[], Value]) -> Value:
        """Read a large body away from the event loop."""
        return await asyncio.get_running_loop().run_in_executor(self._parsers, read)

    async def convert(self, read: Callable[[], Value]) -> Value:
        """Read a job's file, which may take minutes that no live request should wait for."""
        return await asyncio.get_running_loop().run_in_executor(self._converters, read)
