"""Runs the examples in the README and the manual, and follows their links."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support.data import ROOT
from tests.support.server import running_server

PAGES = {
    str(path.relative_to(ROOT)): path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
}
BLOCK = re.compile(r"^```(\w*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)
ADDRESS = "127.0.0.1:8000"


def examples(page):
    return [block for block in BLOCK.findall(PAGES[page].read_text("utf-8")) if block[0] in ("python", "sh")]


@pytest.fixture(scope="module")
def server():
    with running_server() as running:
        yield running


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)])
def test_examples_run(page, server, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("UNSKETCH_DATA_DIR", str(tmp_path / "data"))
    namespace = {"__name__": "__main__"}
    for language, code in examples(page):
        code = code.replace(ADDRESS, server.url.removeprefix("http://"))
        if language == "python":
            exec(compile(code, page, "exec"), namespace)
            continue
        # Commands that talk to a server by default are pointed at this one.
        environment = {**os.environ, "UNSKETCH_URL": server.url} if "unsketch jobs" in code else None
        run = subprocess.run(
            ["bash", "-eo", "pipefail", "-c", code], capture_output=True, text=True, env=environment
        )
        assert run.returncode == 0, f"{code}\n{run.stderr}"
        assert not re.search(r'"status": ?[45]\d\d', run.stdout), f"{code}\n{run.stdout}"


def anchors(path):
    headings = re.findall(r"^#+ (.+)", BLOCK.sub("", path.read_text("utf-8")), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for link in re.findall(r"\]\((?!https?:)([^)\s]+)\)", BLOCK.sub("", PAGES[page].read_text("utf-8"))):
        name, _, anchor = link.partition("#")
        target = PAGES[page].parent / name if name else PAGES[page]
        assert target.exists(), link
        assert not anchor or anchor in anchors(target), link
