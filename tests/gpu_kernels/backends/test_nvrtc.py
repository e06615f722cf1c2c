"""Every kernel compiles for each architecture, within its budget of registers and memory."""

import pytest

from tests.support.nvrtc import ARCHITECTURES, resource_usage
from unsketch.gpu_kernels.backends.cuda import BLOCK_THREADS, shared_limit
from unsketch.gpu_kernels.backends.kernel import C_REALS, kernel_names, module_names, module_source

pytest.importorskip("cupy")

# Threads, and KiB of shared memory, of one multiprocessor; bytes that the system takes from each block.
MULTIPROCESSORS = {75: (1024, 64, 0), 80: (2048, 164, 1024), 90: (2048, 228, 1024), 120: (1536, 100, 1024)}
# A whole pursuit is one kernel, so a few long-lived values may wait outside the registers.
SPILL_BYTES = {"float32": 128, "float64": 256}
STACK_BYTES = 512


@pytest.mark.parametrize("architecture", ARCHITECTURES)
@pytest.mark.parametrize("precision", C_REALS)
@pytest.mark.parametrize("module", module_names())
def test_kernels_fit(module, precision, architecture):
    usages = resource_usage(module_source(module), precision, architecture)
    assert sorted(usages) == sorted(kernel_names(module))
    for name, usage in usages.items():
        assert 0 < usage.registers <= 128, name
        assert usage.spill_bytes <= SPILL_BYTES[precision], name
        assert usage.stack_bytes <= STACK_BYTES, name
        assert usage.static_shared_bytes == 0, f"{name}: the arena takes all that a block may have"
        assert precision == "float64" or usage.float64_instructions == 0, name


@pytest.mark.parametrize("architecture", ARCHITECTURES)
def test_dynamic_shared_memory_keeps_a_quarter_of_the_threads(architecture):
    threads, kibibytes, reserved = MULTIPROCESSORS[architecture]
    limit = shared_limit(
        {
            "maxThreadsPerMultiProcessor": threads,
            "sharedMemPerMultiprocessor": kibibytes << 10,
            "sharedMemPerBlock": 48 << 10,
            "reservedSharedMemPerBlock": reserved,
        }
    )
    assert 32 << 10 <= limit <= 48 << 10
    assert (kibibytes << 10) // (limit + reserved) * BLOCK_THREADS >= threads / 4


def test_the_report_sees_a_wasteful_kernel():
    source = """
    extern "C" __global__ void __launch_bounds__(1024, 2) launch_wasteful(float* x, int rounds) {
      __shared__ float staged[64];
      float held[96];
      staged[threadIdx.x] = x[threadIdx.x] * 0.1;
      _Pragma("unroll") for (int i = 0; i < 96; ++i) held[i] = x[i + threadIdx.x];
      __syncthreads();
      while (rounds--) _Pragma("unroll") for (int i = 0; i < 96; ++i) held[i] *= held[(i + 1) % 96];
      _Pragma("unroll") for (int i = 0; i < 96; ++i) x[i] = held[i] + staged[i % 64];
    }"""
    usage = resource_usage(source, "float32", 80)["wasteful"]
    assert usage.spill_bytes > SPILL_BYTES["float32"]
    assert usage.static_shared_bytes == 256
    assert usage.float64_instructions > 0
