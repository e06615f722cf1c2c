import numpy as np
import pytest

import unsketch
from tests.support import files
from tests.support.command_line import saved

DESCRIPTOR = {"scheme": "kerdock", "m": 5, "sparsity": 3}


@pytest.fixture
def submit(command, url, monkeypatch):
    monkeypatch.setenv("UNSKETCH_URL", url)
    sketches = unsketch.encode(DESCRIPTOR, [([row], [row + 1.0]) for row in range(100)])
    saved("night.mat", files.mat(y=sketches.T, dark=0 * sketches))
    return ("jobs", "submit", "night.mat", "--descriptor", DESCRIPTOR, "--variable", "y")


def test_a_job_from_start_to_removal(command, submit):
    job = command(*submit, "--wait").strip()
    assert command.notes == "succeeded: 100 sketches\n"
    assert command("jobs", "status", job).splitlines()[1].split()[:4] == [job, "succeeded", "100", "100"]
    assert job in [each["id"] for each in command.records("jobs", "list", "--json")]
    assert [each["indices"] for each in command.records("jobs", "results", job)] == [
        [at] for at in range(100)
    ]
    command("jobs", "results", job, "-o", "spikes.npz")
    np.testing.assert_allclose(np.load("spikes.npz")["values"].ravel(), np.arange(1, 101))
    assert "already succeeded" in command.fault("jobs", "cancel", job)
    command("jobs", "cancel", job, "--remove")
    assert "there is no job" in command.fault("jobs", "status", job)


def test_a_part_of_the_results_keeps_its_numbers(command, submit):
    results = ("jobs", "results", command(*submit).strip(), "--format", "csv")
    rows = command(*results, "--offset", 40, "--limit", 2).splitlines()
    assert [row.split(",")[:2] for row in rows] == [["signal", "index"], ["40", "40"], ["41", "41"]]
    assert command(*results, "--offset", 500, "--ready").splitlines() == rows[:1]


def test_the_same_key_gives_the_same_job(command, submit, tmp_path):
    words = (*submit, "--idempotency-key", tmp_path)
    assert command(*words) == command(*words) != command(*submit)
    assert "different parameters" in command.fault(*words, "--noise", 0.5)


def test_a_file_that_cannot_be_read(command, submit):
    assert "several arrays" in command.fault(*submit[:-2])
    assert "cannot read" in command.fault("jobs", "submit", "absent", *submit[3:])
