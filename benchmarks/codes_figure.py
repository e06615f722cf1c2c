"""Draws success against sparsity for Kerdock m = 9 into the docs: Figure 2 of the paper, as we measure it."""

import itertools

from tests.support.codes import kerdock, signals_for
from tests.support.data import ROOT
from tests.support.signals import recovered, round_trip

from .harness import figure, heading

TRIALS = 1000
PATH = ROOT / "docs/schemes/kerdock-success.svg"
# A label, the values and the step between sparsities.
CURVES = [
    ("±1 values", "signs", 5),
    ("Gaussian values", "gaussian", 10),
]
PAPER = 40


def successes(family, spikes):
    descriptor = kerdock(9, sparsity=spikes)
    signals = signals_for(descriptor, family, spikes, TRIALS, seed=spikes)
    return int(recovered(round_trip(descriptor, signals), signals).sum())


def curve(family, step):
    """Successes by sparsity, until hardly any are left."""
    points = {}
    for spikes in itertools.count(step, step):
        points[spikes] = successes(family, spikes)
        figure(f"{spikes} spikes, {family}", points[spikes])
        if points[spikes] < TRIALS / 100:
            return points


def main():
    import matplotlib
    from matplotlib.figure import Figure

    heading(f"kerdock(9): exact recoveries in {TRIALS} trials")
    drawing = Figure(figsize=(7, 3.6), layout="constrained")
    axes = drawing.subplots()
    for label, family, step in CURVES:
        points = curve(family, step)
        axes.plot(list(points), list(points.values()), marker=".", label=label)
    axes.axvline(PAPER, color="grey", linestyle=":", label=f"the paper: just over {PAPER}")
    axes.set(xlabel="spikes", ylabel=f"exact recoveries in {TRIALS:,} trials", xlim=(0, None))
    axes.set_title("kerdock, m = 9: 512 complex measurements of 262,144 entries", fontsize="medium")
    axes.legend(loc="lower left")
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": ""}):
        drawing.savefig(PATH, metadata={"Date": None, "Creator": None})
    figure("written to", PATH.relative_to(ROOT))
