"""Back ends, and the choice between them."""

import os
from functools import cache

from ...schemas.errors import BackendError, InputError, shown
from .base import Backend
from .cpu import CpuBackend

__all__ = ["Backend", "select_backend"]


def select_backend(name: str | None = None, threads: int | None = None) -> Backend:
    """The back end called `auto`, `cuda` or `cpu`. Defaults: `UNSKETCH_BACKEND`, `UNSKETCH_THREADS`."""
    wanted = str(threads if threads is not None else os.environ.get("UNSKETCH_THREADS") or 0)
    if not wanted.isdecimal():
        raise InputError(f"expected a whole number, or 0 for all cores, got {shown(wanted)}", "threads")
    return _open(name or os.environ.get("UNSKETCH_BACKEND") or "auto", int(wanted))


@cache
def _open(name: str, threads: int) -> Backend:
    if name == "cpu":
        return CpuBackend(threads)
    if name not in ("auto", "cuda"):
        raise InputError(f"expected auto, cuda or cpu, got {shown(name)}", "backend")
    from .cuda import CudaBackend

    try:
        return CudaBackend()
    except BackendError as error:
        if name == "cuda":
            raise
        return CpuBackend(threads, reason=str(error))
