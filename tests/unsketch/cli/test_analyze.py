"""Figures are checked against what is known of each matrix, or worked out here directly."""

import itertools
import json
from pathlib import Path

import numpy as np
import pytest

from tests.support import files
from tests.support.command_line import saved

KERDOCK = {"scheme": "kerdock", "m": 5, "sparsity": 3}
QUICK = ("--trials", 10, "--spikes", 2, "--snr", "")


def figures(command, *words):
    return json.loads(command("analyze", *words, "--json"))


@pytest.mark.parametrize(("descriptor", "rows"), [(KERDOCK, 32), ({"scheme": "chirp", "p": 31}, 31)], ids=str)
def test_unbiased_bases_meet_the_conditions(command, descriptor, rows):
    found = figures(command, descriptor, *QUICK)
    assert (found["rows"], found["columns_examined"], found["coherence"]["estimate"]) == (
        rows,
        rows**2,
        False,
    )
    assert found["coherence"]["value"] == pytest.approx(rows**-0.5)
    assert found["coherence"]["welch_bound"] == pytest.approx((rows + 1) ** -0.5)
    assert [found["strip"][name]["holds"] for name in ("st1", "st2", "st3")] == [True] * 3
    assert found["strip"]["eta"] == pytest.approx(1)


def test_random_signs_fail_them_and_other_entries_are_not_judged(command):
    sizes = {"length": 200, "rows": 40, "seed": 1}
    strip = figures(command, {"scheme": "bernoulli", **sizes}, *QUICK)["strip"]
    assert (strip["st1"]["holds"], strip["st2"]["holds"]) == (False, False)
    assert "do not apply" in command("analyze", {"scheme": "gaussian", **sizes}, *QUICK)


def test_a_small_matrix_against_every_support(command):
    matrix = np.random.default_rng(0).normal(size=(5, 6)) * np.arange(1, 7)
    unit = matrix / np.linalg.norm(matrix, axis=0)
    spectra = np.array([np.linalg.svdvals(unit[:, at]) ** 2 for at in itertools.combinations(range(6), 3)])
    found = figures(
        command, "--matrix", saved("phi", files.npy(matrix)), "--spikes", 3, "--trials", 400, "--snr", ""
    )
    assert found["coherence"]["value"] == pytest.approx(np.abs(unit.T @ unit - np.eye(6)).max())
    assert found["supports"][0]["isometry"] == pytest.approx(np.abs(spectra - 1).max())
    assert found["supports"][0]["condition"] == pytest.approx(np.mean(spectra[:, 0] / spectra[:, 2]), rel=0.2)


def test_repeated_and_empty_columns_show(command):
    matrix = np.c_[np.eye(4), np.eye(4)[:, :1], np.zeros(4)]
    found = figures(command, "--matrix", saved("phi", files.npy(matrix)), "--spikes", "1,4", "--snr", "")
    assert (found["coherence"]["value"], found["column_norms"]) == (1, [0, 1])
    assert found["supports"][1]["singular"] > 0.5
    assert 0.4 < found["recovery"][0]["success"] < 0.9


def test_spikes_rise_until_recovery_ends(command):
    found = figures(command, KERDOCK, "--trials", 20, "--snr", "40,-10")
    clean, quiet, loud = ([each["success"] for each in found["recovery"][at::3]] for at in range(3))
    assert clean[:3] == quiet[:3] == [1] * 3
    assert clean[-1] <= 0.5 < clean[-2]
    assert max(loud) < 0.5
    assert found == figures(command, KERDOCK, "--trials", 20, "--snr", "40,-10")


def test_a_huge_matrix_is_sampled_and_says_so(command):
    descriptor = {"scheme": "chaining", "length": 2**40, "sparsity": 2, "seed": 1}
    lines = command(
        "analyze", descriptor, "--trials", 5, "--spikes", "2,4", "--plot", "plot.svg"
    ).splitlines()
    assert all("estimate" in line for line in lines if line.startswith(("Coherence", "Gram", "Recovery")))
    assert lines[-1].split()[:2] == ["4", "100%"]
    assert "Gaussian" in Path("plot.svg").read_text()


def test_faults(command):
    assert "at most 1024" in command.fault("analyze", KERDOCK, "--spikes", 2000)
    assert "no solver" in command.fault("analyze", KERDOCK, "--solver", "best")
    assert "decibels" in command.fault("analyze", KERDOCK, "--snr", "nan", status=2)
