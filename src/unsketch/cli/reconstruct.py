"""`unsketch reconstruct`: from a file of sketches to a file of spikes, or a picture."""

import argparse
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack
from typing import TYPE_CHECKING

from .arguments import (
    add_backend,
    add_descriptor,
    add_options,
    add_reading,
    add_server,
    options_from,
    reading_from,
)
from .streams import (
    RESULT_FORMATS,
    add_output,
    add_plot,
    format_from,
    input_path,
    note,
    output_stream,
    plot_format,
    progress_bar,
)

if TYPE_CHECKING:
    from ..schemas.results import Results

_MOST_DRAWN = 16
_STEP_ENTRIES = 1 << 22  # of dense signals, when they are asked for

EXAMPLES = """\
unsketch reconstruct frames.npy --descriptor '{"scheme": "kerdock", "m": 7, "sparsity": 8}'
unsketch reconstruct scope.csv --descriptor rig.json --variable CH1 --noise 0.01 -o spikes.csv
unsketch reconstruct blocks.mat --matrix phi.mat --plot blocks.png --url http://127.0.0.1:8000
acquire | unsketch reconstruct - --descriptor rig.json --dtype int16"""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "file",
        metavar="FILE",
        help="sketches as .npy, .npz, .mat, HDF5, CSV or other text, JSON, NDJSON or raw frames; "
        "- is standard input",
    )
    add_descriptor(parser)
    add_reading(parser)
    add_options(parser)
    add_plot(add_output(parser, RESULT_FORMATS), "the first results")
    place = parser.add_argument_group("where to compute")
    add_backend(place)
    add_server(place)


def run(arguments: argparse.Namespace) -> None:
    import numpy as np

    from ..schemas.files import open_sketches
    from ..schemas.files.writers import write_results
    from ..schemas.results import concatenate
    from .engine import Pace, engine_from

    form, picture_form, options = format_from(arguments), plot_format(arguments), options_from(arguments)
    tally: Counter[str] = Counter()
    drawn: list[Results] = []

    def batches() -> Iterator["Results"]:
        pace = Pace(_STEP_ENTRIES // description.length if arguments.signal else len(sketches))
        for piece in sketches.pieces():
            for start, stop in pace.steps(len(piece)):
                results = engine.reconstruct(piece[start:stop], **options)
                if tally.total() < _MOST_DRAWN:
                    drawn.append(results[: _MOST_DRAWN - tally.total()])
                tally.update(results.statuses.tolist())
                advance(tally.total(), len(sketches))
                yield results
        if not drawn:
            drawn.append(engine.reconstruct(np.empty((0, description.measurement_count)), **options))
            yield drawn[0]

    with ExitStack() as stack:
        engine = stack.enter_context(engine_from(arguments))
        description = engine.description
        sketches = stack.enter_context(
            open_sketches(
                stack.enter_context(input_path(arguments.file)),
                description.measurement_count,
                complex_measurements=description.complex_measurements,
                **reading_from(arguments),
            )
        )
        # Opened first, so that a wrong path is found before the work and not after it.
        picture = stack.enter_context(output_stream(arguments.plot, arguments)) if picture_form else None
        with (
            output_stream(arguments.output, arguments) as stream,
            progress_bar(arguments, "reconstructing", " sketches") as advance,
        ):
            write_results(stream, form, batches())
        if picture:
            from .._plots import draw_results

            figure = draw_results(
                concatenate(drawn), len(sketches), engine.shape, description.descriptor["basis"]
            )
            figure.savefig(picture, format=picture_form)
    if arguments.output != "-" or tally["exact"] < tally.total():
        verdicts = ", ".join(f"{count} {status}" for status, count in tally.most_common())
        note(arguments, f"{tally.total()} sketch{'es' * (tally.total() != 1)}{': ' * bool(tally)}{verdicts}")
