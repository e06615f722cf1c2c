import os

import pytest

from tests.support.command_line import Command
from tests.support.server import running_server


@pytest.fixture
def command(capsysbinary, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in os.environ:
        if name.startswith("UNSKETCH_") and name != "UNSKETCH_INSTRUCTION_SET":
            monkeypatch.delenv(name)
    return Command(capsysbinary)


@pytest.fixture(scope="session")
def url():
    with running_server() as server:
        yield server.url


@pytest.fixture(params=["in process", "on a server"])
def place(request):
    """The words that say where to compute."""
    return () if request.param == "in process" else ("--url", request.getfixturevalue("url"))
