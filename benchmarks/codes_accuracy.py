"""How often the code schemes are right, and how often they wrongly say so."""

import numpy as np

import unsketch
from tests.support.codes import GOALS, bch, chirp, delsarte_goethals, kerdock, name, signals_for
from tests.support.signals import add_noise, lose, recovered

from .harness import figure, heading, target

TRIALS = 2000


def sketched(fields, family, spikes, count=TRIALS):
    signals = signals_for(fields, family, spikes, count, seed=1000 + spikes)
    return signals, unsketch.encode(fields, signals, precision="float32")


def recovery():
    heading(f"Exact recovery on random supports: {TRIALS} trials each, float32")
    for fields, family, spikes, goal in GOALS:
        signals, sketches = sketched(fields, family, spikes)
        results = unsketch.reconstruct({**fields, "sparsity": spikes}, sketches)
        right = recovered(results, signals) & (results.statuses == "exact")
        target(f"{name(fields)}, {spikes} spikes, {family}, %", 100 * right.mean(), at_least=goal)


def damaged_sketches():
    heading(f"Noise and losses: {TRIALS} trials of ±1 spikes")
    signals, sketches = sketched(kerdock(9), "signs", 40)
    noisy, deviation = add_noise(sketches, 10)
    for sparsity, noise in ((40, None), (40, deviation), (80, deviation)):
        results = unsketch.reconstruct(kerdock(9, sparsity=sparsity), noisy, noise=noise)
        pairs = [(set(r.indices), set(s[0])) for r, s in zip(results, signals, strict=True)]
        label = f"kerdock(9), 40 spikes, 10 dB, sparsity {sparsity}, {'' if noise else 'no '}noise given"
        target(f"{label}: support, %", 100 * np.mean([found == true for found, true in pairs]), at_least=99)
        if noise:
            target(f"{label}: extra", sum(len(found - true) for found, true in pairs), at_most=0)
    for fields, spikes in [
        (kerdock(9), 70),
        (delsarte_goethals(9, 1), 24),
        (chirp(257), 24),
        (bch(9, 2), 24),
    ]:
        signals, sketches = sketched(fields, "signs", spikes)
        sketches = lose(sketches, 0.01)
        right = recovered(unsketch.reconstruct({**fields, "sparsity": spikes}, sketches), signals)
        target(f"{name(fields)}, {spikes} spikes, 1% lost, %", 100 * right.mean(), at_least=99)


def count_false(fields, family, loads, count):
    """How many answers are wrongly called exact, and how many in all. With no sparsity, most is risked."""
    wrong = exact = 0
    for spikes in loads:
        signals, sketches = sketched(fields, family, spikes, count)
        results = unsketch.reconstruct(fields, sketches)
        claimed = results.statuses == "exact"
        exact += claimed.sum()
        wrong += (claimed & ~recovered(results, signals)).sum()
    return wrong, exact


def false_exacts():
    heading("Wrong answers called exact: signs and Gaussian values, from light loads to overloads")
    for fields, loads, count in [
        (kerdock(7), (4, 16, 24, 32, 48, 64, 128), 1000),
        (kerdock(9), (10, 40, 90, 110, 160, 300), 200),
        (delsarte_goethals(9, 1), (4, 32, 44, 100), 30),
        (delsarte_goethals(9, 2), (2, 8, 12, 40), 100),
        (chirp(257), (4, 24, 50, 70, 150), 100),
        (bch(9, 2), (4, 24, 44, 60, 150), 200),
    ]:
        wrong, exact = np.sum([count_false(fields, each, loads, count) for each in ("signs", "gaussian")], 0)
        target(f"{name(fields)}: among {exact} exact of {2 * count * len(loads)}", wrong, at_most=0)
    heading("The same for small codes, where random supports can share a sketch: 2 to 12 spikes, 1200 trials")
    for fields in (
        kerdock(3),
        kerdock(5),
        delsarte_goethals(5, 1),
        chirp(7),
        chirp(17),
        bch(5, 2),
        bch(7, 2),
    ):
        counts = [count_false(fields, each, (2, 3, 4, 6, 8, 12), 200) for each in ("signs", "gaussian")]
        figure(
            f"{name(fields)}: signs, Gaussian", ", ".join(f"{wrong} of {exact}" for wrong, exact in counts)
        )


def main():
    recovery()
    damaged_sketches()
    false_exacts()
