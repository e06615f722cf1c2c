"""How often prony and sparse-fourier are right, and how often they wrongly say so."""

import itertools

import numpy as np

import unsketch
from tests.support.signals import FAMILIES, add_noise, lose, recovered, relative_errors, same_positions
from tests.support.tones import tones

from .harness import figure, heading, target
from .spectral import LENGTH, SPARSITY, sparse_fourier


def round_trip(fields, signals, lost=0.0, precision="float32"):
    return unsketch.reconstruct(fields, lose(unsketch.encode(fields, signals, precision=precision), lost))


def false_exact(results, signals):
    return int(((results.statuses == "exact") & ~recovered(results, signals)).sum())


def sparse_spectra():
    heading("sparse-fourier, length 2^24, 64 tones, float32: % exact of 10 seeds × 100, half of them complex")
    for family, lost in [
        *((family, 0) for family in (*FAMILIES, "comb")),
        ("gaussian", 0.01),
        ("comb", 0.01),
        ("gaussian", 0.2),
    ]:
        right = []
        for seed in range(10):
            values = ("real", "complex")[seed % 2]
            signals = tones(family, LENGTH, SPARSITY, 100, seed, values)
            results = round_trip({**sparse_fourier(), "seed": seed, "values": values}, signals, lost)
            right.append(recovered(results, signals) & (results.statuses == "exact"))
        target(f"{family}, {lost:.0%} lost", 100 * float(np.mean(right)), at_least=99)


def noisy_spectra():
    heading("sparse-fourier: 100 signals of 64 equal tones in noise, and of 2,000 tones of size 1 / rank")
    signals = tones("signs", LENGTH, SPARSITY, 100, values="complex")
    tail = 1 / np.arange(1, 2001)
    long = [
        (indices, values * tail) for indices, values in tones("signs", LENGTH, 2000, 100, values="complex")
    ]
    for buckets in (256, 1024):
        fields = {**sparse_fourier(), "buckets": buckets}
        for decibels in (10, 5, 0):
            noisy, deviation = add_noise(unsketch.encode(fields, signals, precision="float32"), decibels)
            results = unsketch.reconstruct(fields, noisy, noise=deviation)
            found = [np.isin(s[0], r.indices).mean() for r, s in zip(results, signals, strict=True)]
            figure(f"{buckets} buckets, {decibels} dB: % of tones found", 100 * float(np.mean(found)))
        best = np.linalg.norm(tail[SPARSITY:]) / np.linalg.norm(tail)
        errors = relative_errors(round_trip(fields, long), long)
        figure(f"{buckets} buckets, 1 / rank: l2 error ÷ the best possible", float(errors.mean() / best))


def mixed_trials():
    heading("False `exact` in mixed trials: every family, half to twice the sparsity, none or 5% lost")
    for scheme, lengths in (("sparse-fourier", (256, 10**6)), ("prony", (256, 4096))):
        trials = wrong = 0
        for seed, (length, family, spikes, values, precision, lost) in enumerate(
            itertools.product(
                lengths,
                (*FAMILIES, "comb"),
                (4, 8, 9, 16),
                ("real", "complex"),
                ("float32", "float64"),
                (0, 0.05),
            )
        ):
            fields = {"scheme": scheme, "length": length, "sparsity": 8, "values": values}
            fields |= {} if scheme == "prony" else {"seed": seed}
            signals = tones(family, length, spikes, 100, seed, values)
            trials += len(signals)
            wrong += false_exact(round_trip(fields, signals, lost, precision), signals)
        target(f"{scheme}, sparsity 8, lengths {lengths}: of {trials:,}", wrong, at_most=0)


def prony_reach():
    heading("prony: % right, and % right and `exact`, of 1,000 signals of real Gaussian spikes")
    for length, sparsity in ((256, 4), (1024, 8), (4096, 16), (4096, 32), (2**20, 8), (2**32, 4)):
        fields = {"scheme": "prony", "length": length, "sparsity": sparsity}
        signals, shares = tones("gaussian", length, sparsity, 1000), []
        for precision in ("float64", "float32"):
            results = round_trip(fields, signals, precision=precision)
            right = recovered(results, signals)
            shares.append(
                f"{precision} {right.mean():.1%}, {np.mean(right & (results.statuses == 'exact')):.1%}"
            )
        figure(f"length {length}, {sparsity} spikes", "; ".join(shares))
    fields = {"scheme": "prony", "length": 256, "sparsity": 4}
    signals = tones("signs", 256, 4, 1000)
    for decibels in (80, 60, 40):
        noisy, deviation = add_noise(unsketch.encode(fields, signals), decibels)
        results = unsketch.reconstruct(fields, noisy, noise=deviation)
        right, exact = same_positions(results, signals), results.statuses == "exact"
        wrong = (exact & ~right).sum()
        shares = f"{right.mean():.1%} at the right positions, {exact.mean():.1%} exact, {wrong} falsely"
        figure(f"length 256, 4 spikes of ±1, {decibels} dB", shares)
    for spikes in (4, 8):
        signals = tones("gaussian", 256, spikes, 1000)
        right = recovered(round_trip({**fields, "sparsity": 8}, signals, 0.03, "float64"), signals)
        figure(f"length 256, sparsity 8, {spikes} spikes, 3% lost", f"{right.mean():.1%}")


def main():
    sparse_spectra()
    noisy_spectra()
    mixed_trials()
    prony_reach()
