"""The product's CUDA back end on the emulator, and on a real device where there is one."""

from functools import cache

import pytest

from unsketch.gpu_kernels.backends.cuda import CudaBackend
from unsketch.schemas.errors import BackendError

SANITIZERS = ("thread", "address")


class EmulatedBackend(CudaBackend):
    """Only the imports differ from the product's. `device` overrides the emulated device's properties."""

    def __init__(self, sanitizer=None, budget=None, **device):
        pytest.importorskip("cupy", reason="the stand-in is checked against the real CuPy")
        from tests.emulator.stand_in import DEVICE, stand_in_modules

        self.modules = stand_in_modules(sanitizer, DEVICE | device)
        super().__init__(budget)

    def _import(self, module):
        return self.modules[module]

    def _require_driver(self):
        """The emulator needs none."""


@cache
def emulated_backend(sanitizer=None):
    """`sanitizer` is None, "thread" or "address". A kernel's fault raises `KernelFault` with the report."""
    return EmulatedBackend(sanitizer)


@cache
def device_backend():
    """The real GPU; skips the test where there is none."""
    try:
        return CudaBackend()
    except BackendError as error:
        pytest.skip(str(error))


def cuda_backend(kind):
    """For parity tests: `@pytest.mark.parametrize("kind", CUDA_KINDS)`."""
    return device_backend() if kind == "device" else emulated_backend()


CUDA_KINDS = ("emulator", "device")
