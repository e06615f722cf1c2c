import re
import runpy
import sys

import pytest
from PIL import Image

from tests.support.data import ROOT


@pytest.mark.parametrize(("script", "most_error"), [("nmr.py", 0.1), ("single_pixel_camera.py", 0.1)])
def test_each_ends_in_a_faithful_picture(script, most_error, tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", [script, str(tmp_path / "picture.png")])
    runpy.run_path(str(ROOT / "examples" / script), run_name="__main__")
    assert float(re.findall(r"relative error ([\d.]+)", capsys.readouterr().out)[-1]) < most_error
    with Image.open(tmp_path / "picture.png") as picture:
        assert picture.convert("L").entropy() > 0.5
