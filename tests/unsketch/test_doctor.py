import re

import pytest

from unsketch import BackendError
from unsketch.cli import doctor
from unsketch.cli.main import main
from unsketch.gpu_kernels.backends import select_backend
from unsketch.gpu_kernels.backends.cpu import CpuBackend


@pytest.fixture(autouse=True)
def _quick_and_without_a_gpu(monkeypatch):
    def without_cuda(name, threads):
        if name == "cuda":
            raise BackendError("no driver was found")
        return select_backend(name, threads)

    monkeypatch.delenv("UNSKETCH_BACKEND", raising=False)
    monkeypatch.setattr(doctor, "select_backend", without_cuda)
    monkeypatch.setattr(doctor, "_SECONDS", 0)


def test_a_machine_without_a_gpu_is_well(capsys):
    assert main(["doctor"]) == 0
    report = capsys.readouterr().out
    assert re.findall(r"^  (\S+) +right", report, re.M) == list(doctor.CHECKED_SCHEMES)
    assert re.search(r"hhs +right +[\d,]+ +[\d,]+\n", report)
    assert "cuda: unavailable: no driver was found" in report
    assert "nats-server" in report


def test_a_back_end_that_is_asked_for_must_be_present():
    assert main(["doctor", "--backend", "cuda"]) == 1


def test_wrong_answers_fail(capsys, monkeypatch):
    def run_and_spoil(backend, kernel, constants, inputs, outputs):
        run(backend, kernel, constants, inputs, outputs)
        if "values" in outputs:
            outputs["values"] *= 2

    run = CpuBackend.run
    monkeypatch.setattr(CpuBackend, "run", run_and_spoil)
    monkeypatch.setattr(doctor, "CHECKED_SCHEMES", ("hhs",))
    assert main(["doctor"]) == 1
    assert re.search(r"hhs +FAILED", capsys.readouterr().out)
