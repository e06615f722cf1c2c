"""`unsketch doctor`: check and time each back end of this machine."""

import argparse
import platform
import time
from importlib.metadata import version

import numpy as np

from ..gpu_kernels.backends import Backend, select_backend
from ..gpu_kernels.registry import make_plan
from ..gpu_kernels.self_check import CHECKED_SCHEMES, check_scheme
from ..schemas.descriptors import SCHEMES, parse_descriptor
from ..schemas.errors import BackendError
from ..schemas.options import Options
from ..service.jobs.broker import BrokerError, find_nats_server
from .arguments import add_backend
from .words import printable

_LENGTH, _SPARSITY = 4096, 8
_SECONDS, _MOST_BYTES = 0.04, 64 << 20  # a batch grows until it takes this long, or is this large
_row = "  {:<22} {:<14} {:>12} {:>12}".format


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "Every back end is tried, unless --backend names one, which must then be present."
    add_backend(parser)


def run(arguments: argparse.Namespace) -> int:
    packages = ", ".join(f"{name} {version(name)}" for name in ("unsketch", "numpy", "scipy"))
    print(f"{packages}, Python {platform.python_version()}, {platform.system()} {platform.machine()}")
    named = arguments.backend in ("cpu", "cuda")
    well = True
    for name in [arguments.backend] if named else ["cpu", "cuda"]:
        try:
            backend = select_backend(name, arguments.threads)
        except BackendError as error:
            print(f"\n{name}: unavailable: {printable(str(error))}")
            well &= name == "cuda" and not named
        else:
            well &= _examine(backend)
    try:
        print(f"\njobs: the private broker is {printable(find_nats_server())}")
    except BrokerError as error:
        print(f"\njobs: {error}")
    return 0 if well else 1


def _examine(backend: Backend) -> bool:
    print(
        f"\n{backend.name}: {backend.detail}; timed in float32, {_SPARSITY} spikes among {_LENGTH:,} or more"
    )
    print(_row("scheme", "known answers", "measurements", "sketches/s"))
    well = True
    for scheme in CHECKED_SCHEMES:
        try:
            check_scheme(backend, scheme)
            print(_row(scheme, "right", *_timing(backend, scheme)).rstrip(), flush=True)
        except BackendError as error:
            print(_row(scheme, "FAILED", "", "").rstrip(), printable(str(error)), flush=True)
            well = False
    return well


def _timing(backend: Backend, scheme: str) -> tuple[str, str]:
    """The measurements and the rate, or blanks if the scheme has no matrix for these sizes."""
    if (fields := SCHEMES[scheme].suggested(_LENGTH, _SPARSITY)) is None:
        return "", ""
    plan = make_plan(parse_descriptor({"scheme": scheme, "sparsity": _SPARSITY, **fields}), backend)
    rng = np.random.default_rng(0)
    signals = [(rng.choice(_LENGTH, _SPARSITY, replace=False), rng.normal(size=_SPARSITY)) for _ in range(16)]
    sketches = plan.encode(signals, "float32")
    plan.reconstruct(sketches[:1], Options())  # builds the tables
    while True:
        started = time.perf_counter()
        plan.reconstruct(sketches, Options())
        seconds = time.perf_counter() - started
        if seconds >= _SECONDS or 4 * sketches.nbytes > _MOST_BYTES:
            return f"{plan.measurement_count:,}", f"{len(sketches) / seconds:,.0f}"
        sketches = np.tile(sketches, (4, 1))
