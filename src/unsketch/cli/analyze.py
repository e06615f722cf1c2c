"""`unsketch analyze`: will this matrix work?"""

import argparse
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING

from ..schemas.errors import shown
from .arguments import add_backend, add_descriptor, add_setting, descriptor_from, plan_from, positive, whole
from .streams import add_plot, add_quiet, output_stream, plot_format, progress_bar
from .words import aligned

if TYPE_CHECKING:
    from .._analysis.report import Analysis, Condition, Supports

EXAMPLES = """\
unsketch analyze '{"scheme": "kerdock", "m": 7, "sparsity": 12}' --plot kerdock.png
unsketch analyze --matrix phi.mat --spikes 5,10,20 --snr 30,15 --trials 500"""


def _counts(text: str) -> list[int]:
    return [positive(part.strip()) for part in text.split(",")]


def _decibels(text: str) -> list[float]:
    with suppress(ValueError):
        levels = [float(part) for part in text.split(",") if part]
        if all(abs(level) <= 300 for level in levels):
            return levels
    raise argparse.ArgumentTypeError(f"expected decibels such as 40,20, got {shown(text)}")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_descriptor(parser, positional=True)
    add_setting(
        parser, "--spikes", "the spike counts to try (up to where recovery ends)", type=_counts, metavar="N,N"
    )
    add_setting(
        parser,
        "--snr",
        "signal-to-noise ratios (30,20,10)",
        type=_decibels,
        default=[30, 20, 10],
        metavar="DB,DB",
    )
    add_setting(
        parser, "--trials", "random samples for each figure (100)", type=positive, default=100, metavar="N"
    )
    add_setting(parser, "--seed", "fixes the samples (0)", type=whole, default=0, metavar="N")
    add_setting(parser, "--solver", "one of the solvers that `unsketch describe` lists")
    parser.add_argument("--json", action="store_true", help="print the figures as JSON")
    add_plot(parser, "the figures")
    add_quiet(parser)
    add_backend(parser)


def run(arguments: argparse.Namespace) -> None:
    from .._analysis import analyze
    from ..schemas.options import Options

    form, descriptor = plot_format(arguments), descriptor_from(arguments)
    with ExitStack() as stack:
        picture = stack.enter_context(output_stream(arguments.plot, arguments)) if form else None
        with progress_bar(arguments, "analysing", " steps") as advance:
            analysis = analyze(
                plan_from(arguments, descriptor),
                descriptor,
                spikes=arguments.spikes,
                decibels=arguments.snr,
                trials=arguments.trials,
                options=Options.parse({"solver": arguments.solver}, "options"),
                seed=arguments.seed,
                progress=advance,
            )
        sections = (_geometry, _supports, _recovery)
        print(
            analysis.model_dump_json() if arguments.json else "\n\n".join(each(analysis) for each in sections)
        )
        if picture:
            from .._plots import draw_analysis

            draw_analysis(analysis).savefig(picture, format=form)


def _geometry(analysis: "Analysis") -> str:
    coherence, strip, (least, greatest) = analysis.coherence, analysis.strip, analysis.column_norms
    sampled = " (estimate)" if coherence.estimate else ""
    examined = (
        f"{analysis.columns_examined} columns sampled" if coherence.estimate else "every column examined"
    )
    rows = [
        (
            "Matrix",
            f"{analysis.descriptor['scheme']}, {analysis.rows} × {analysis.length}; {examined}",
        ),
        ("Column norms", f"{least:.4g} to {greatest:.4g}{sampled}; scaled to 1 below"),
        (
            "Coherence",
            f"{'at least ' * coherence.estimate}{coherence.value:.4f}{sampled}; "
            f"Gaussian {coherence.gaussian:.4f} (estimate); Welch bound {coherence.welch_bound:.4f}",
        ),
    ]
    if strip is None:
        return aligned([*rows, ("St1 to St3", "do not apply: the entries differ in modulus")])
    bound = "≤" if strip.st3.estimate else "="
    rows += [
        ("St1", f"{_verdict(strip.st1)}: the rows are orthogonal and sum to zero"),
        ("St2", f"{_verdict(strip.st2)}: the product of two columns is a column"),
        (
            "St3",
            f"{_verdict(strip.st3)}: column sums give η {bound} {strip.eta:.3g} (the theorem needs over 0.5)",
        ),
    ]
    return aligned(rows)


def _verdict(condition: "Condition") -> str:
    return ("holds" if condition.holds else "fails") + " (estimate)" * condition.estimate


def _supports(analysis: "Analysis") -> str:
    rows: list[tuple[str, ...]] = [
        ("spikes", "isometry constant", "Gaussian", "condition number", "Gaussian")
    ]
    for own, gaussian in zip(analysis.supports, analysis.gaussian_supports, strict=True):
        constants = (f"≥ {each.isometry:.3f}" for each in (own, gaussian))
        rows.append((str(own.spikes), *constants, _condition(own), _condition(gaussian)))
    return f"Gram matrices of {analysis.trials} random sets of columns (estimates)\n{aligned(rows)}"


def _condition(supports: "Supports") -> str:
    if supports.condition is None:
        return "singular"
    singular = f", {supports.singular:.1%} singular" if supports.singular else ""
    return f"{supports.condition:.3g} ± {round(supports.condition_deviation or 0, 3):.2g}{singular}"


def _recovery(analysis: "Analysis") -> str:
    rates = {(each.spikes, each.decibels): f"{100 * each.success:.4g}%" for each in analysis.recovery}
    levels = dict.fromkeys(each.decibels for each in analysis.recovery)
    rows = [["spikes", *("no noise" if level is None else f"{level:g} dB" for level in levels)]]
    skipped = []
    for spikes in (each.spikes for each in analysis.supports):
        if (spikes, None) in rates:
            rows.append([str(spikes), *(rates[spikes, level] for level in levels)])
        else:
            skipped.append(str(spikes))
    return (
        f"Recovery by {analysis.solver} in {analysis.trials} trials (estimates): "
        f"exact with no noise, every position with noise\n{aligned(rows)}"
        + f"\nNot tried with {', '.join(skipped)} spikes: that sparsity needs another matrix."
        * bool(skipped)
    )
