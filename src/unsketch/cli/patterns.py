"""`unsketch patterns`: rows of the matrix, for the hardware that applies them."""

import argparse
import re
from pathlib import Path
from typing import TYPE_CHECKING

from ..schemas.errors import InputError, shown
from .arguments import add_backend, add_descriptor, add_precision, plan_from
from .streams import add_output, format_from, output_stream, progress_bar

if TYPE_CHECKING:
    from ..gpu_kernels.plan import Plan
    from ..schemas.arrays import Array
    from ..schemas.options import Precision

_FORMATS = ("csv", "ndjson", "json", "npy", "npz", "mat", "raw", "png")

EXAMPLES = """\
unsketch patterns camera.json --format png -o mirrors
unsketch patterns rig.json --rows 0:100 -o first.npy
unsketch patterns '{"scheme": "sparse-fourier", "length": 1048576, "sparsity": 8, "seed": 1}' --samples"""


def _span(text: str) -> tuple[int, int | None]:
    if (span := re.fullmatch(r"(\d*):(\d*)|(\d+)", text)) is None:
        raise argparse.ArgumentTypeError(f"expected START:STOP or one number, got {shown(text)}")
    if span[3]:
        return int(span[3]), int(span[3]) + 1
    return int(span[1] or 0), int(span[2]) if span[2] else None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_descriptor(parser, positional=True)
    for flag, subject in (
        ("--rows", "these measurements' rows"),
        ("--positions", "these positions of each row"),
    ):
        help = f"only {subject}, from 0 and without STOP"
        parser.add_argument(flag, type=_span, default=(0, None), metavar="START:STOP", help=help)
    parser.add_argument(
        "--samples", action="store_true", help="instead of rows, the positions to sample, in order"
    )
    add_precision(add_output(parser, _FORMATS))
    add_backend(parser)


def _within(span: tuple[int, int | None], size: int, flag: str) -> range:
    wanted = range(span[0], size if span[1] is None else span[1])
    if not wanted.start < wanted.stop <= size:
        raise InputError(f"expected a part of 0:{size}, got {wanted.start}:{wanted.stop}", flag)
    return wanted


def run(arguments: argparse.Namespace) -> None:
    from .._patterns import matrix_rows, write_pictures
    from ..schemas.files.writers import write_rows

    form, plan = format_from(arguments), plan_from(arguments)
    if arguments.samples:
        schedule = _schedule(plan, arguments, form)
        with output_stream(arguments.output, arguments) as stream:
            write_rows(stream, form, "samples", [schedule], len(schedule))
        return
    rows = _within(arguments.rows, plan.measurement_count, "--rows")
    positions = _within(arguments.positions, plan.length, "--positions")
    precision: Precision = arguments.precision or ("float32" if form in ("raw", "png") else "float64")
    if form == "png" and (arguments.output == "-" or len(plan.shape) != 2 or len(positions) != plan.length):
        raise InputError(
            "pictures need -o FOLDER, a descriptor with a 2-D shape, and every position", "--format"
        )
    with progress_bar(arguments, "patterns", " entries") as advance:
        pieces = matrix_rows(plan, rows, positions, precision, advance)
        if form == "png":
            write_pictures(Path(arguments.output), pieces, rows, plan.shape)
        else:
            with output_stream(arguments.output, arguments) as stream:
                write_rows(stream, form, "patterns", pieces, len(rows))


def _schedule(plan: "Plan", arguments: argparse.Namespace, form: str) -> "Array":
    import numpy as np

    if (samples := plan.samples()) is None:
        raise InputError(
            f"{plan.descriptor.scheme} does not measure by sampling; export its rows", "--samples"
        )
    if form == "png" or arguments.positions != (0, None):
        raise InputError("a schedule is a list of numbers; leave out png and --positions", "--samples")
    wanted = _within(arguments.rows, len(samples), "--rows")
    schedule = np.array(samples[wanted.start : wanted.stop], np.int64)
    return schedule[:, None] if form == "csv" else schedule
