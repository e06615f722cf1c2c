"""The tables of docs/operating.md against the code."""

import re

from tests.support.data import ROOT
from unsketch.service.metrics import Metrics
from unsketch.service.settings import GIB, MIB, Settings, WorkerSettings


def table(heading):
    section = (
        (ROOT / "docs" / "operating.md").read_text("utf-8").split(f"## {heading}\n")[1].split("\n## ")[0]
    )
    return [[cell.strip() for cell in row.split("|")[1:-1]] for row in re.findall(r"^\| `.*", section, re.M)]


def test_every_setting_stands_with_its_default():
    def value(text):
        if size := re.fullmatch(r"(\d+) ([MG])iB", text):
            return str(int(size[1]) * {"M": MIB, "G": GIB}[size[2]])
        return str(10 ** int(text[3:])) if text.startswith("10^") else text.strip("`").replace(",", "")

    documented = {name.strip("`"): value(default) for name, default, *_ in table("Settings")}
    defaults = dict(Settings()) | dict(WorkerSettings()) | {"data_dir": "~/.local/share/unsketch"}
    assert documented == {name: "" if default is None else str(default) for name, default in defaults.items()}


def test_every_metric_stands():
    endings = {"counter": "_total", "info": "_info"}
    names = {family.name + endings.get(family.type, "") for family in Metrics().registry.collect()}
    documented = {f"unsketch_{name}" for row in table("Metrics") for name in re.findall(r"`(\w+)`", row[0])}
    assert documented == {name for name in names if name.startswith("unsketch_")}
