"""Real data sets, which are not part of the repository."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
DATA = Path(os.environ.get("UNSKETCH_TEST_DATA", ROOT.parent / "shared" / "data"))


def data_file(name):
    if not (DATA / name).exists():
        pytest.skip(f"the data set {name} is absent; point UNSKETCH_TEST_DATA at its folder")
    return DATA / name
