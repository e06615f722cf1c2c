"""What NVRTC makes of each kernel, with the product's options. It needs no GPU or driver.

`python -m tests.support.nvrtc [MODULE…]` prints the report.
"""

import json
import re
import sys
from dataclasses import dataclass

from tests.support.build_cache import cached
from unsketch.gpu_kernels.backends.cuda import nvrtc_options
from unsketch.gpu_kernels.backends.kernel import C_REALS, module_names, module_source

ARCHITECTURES = (75, 80, 90, 120)
_ADDED_BY_CUPY = ("-ftz=true", "--device-as-default-execution-space")
_FIGURES = {
    "registers": r"Used (\d+) registers",
    "stack_bytes": r"(\d+) bytes stack frame",
    "spill_bytes": r"(\d+) bytes spill stores",
    "static_shared_bytes": r"(\d+) bytes smem",
}


@dataclass(frozen=True)
class Usage:
    registers: int
    stack_bytes: int  # spills, and local arrays that are indexed at run time
    spill_bytes: int
    static_shared_bytes: int
    float64_instructions: int


def _compile(source, options):
    from cupy_backends.cuda.libs import nvrtc

    program = nvrtc.createProgram(source, "module.cu", [], [])
    try:
        nvrtc.compileProgram(program, options)
        return nvrtc.getProgramLog(program), nvrtc.getPTX(program).decode()
    except nvrtc.NVRTCError:
        raise AssertionError(nvrtc.getProgramLog(program)) from None
    finally:
        nvrtc.destroyProgram(program)


def resource_usage(source, precision, architecture):
    """The usage of each `launch_` kernel, by name. A warning fails, as an error does."""
    from cupy_backends.cuda.libs import nvrtc

    options = [*nvrtc_options(precision), *_ADDED_BY_CUPY, f"-arch=sm_{architecture}", "--ptxas-options=-v"]
    output = cached(
        "nvrtc.json",
        (source, options, nvrtc.getVersion()),
        lambda path: path.write_text(json.dumps(_compile(source, options))),
    )
    log, ptx = json.loads(output.read_text())
    assert "warning" not in log.lower(), log
    bodies = dict(re.findall(r"\.entry launch_(\w+)\((.*?)^\}$", ptx, re.DOTALL | re.MULTILINE))
    usages = {}
    for name, lines in re.findall(r"entry function 'launch_(\w+)'(.*?Used[^\n]*)", log, re.DOTALL):
        figures = {key: sum(map(int, re.findall(pattern, lines))) for key, pattern in _FIGURES.items()}
        usages[name] = Usage(**figures, float64_instructions=len(re.findall(r"\w\.f64\b", bodies[name])))
    return usages


def main(modules):
    print(f"{'kernel':<28}{'precision':<11}{'target':<8}{'registers':>10}{'stack B':>9}{'spill B':>9}")
    for module in modules or module_names():
        for precision in C_REALS:
            for architecture in ARCHITECTURES:
                for name, usage in resource_usage(module_source(module), precision, architecture).items():
                    figures = f"{usage.registers:>10}{usage.stack_bytes:>9}{usage.spill_bytes:>9}"
                    print(f"{name:<28}{precision:<11}sm_{architecture:<5}{figures}")


if __name__ == "__main__":
    main(sys.argv[1:])
