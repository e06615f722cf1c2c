import io
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import unsketch
from unsketch.schemas.descriptors import SCHEMES

CAMERA = {"scheme": "partial-hadamard", "shape": [4, 8], "rows": 12, "seed": 1}


@pytest.mark.parametrize("basis", ["identity", "haar"])
@pytest.mark.parametrize("scheme", [name for name, model in SCHEMES.items() if model.suggested(1024, 2)])
def test_rows_times_a_signal_give_its_sketch(command, scheme, basis):
    descriptor = {"scheme": scheme, "sparsity": 2, **SCHEMES[scheme].suggested(1024, 2)}
    length = unsketch.describe(descriptor).length
    descriptor["basis"] = "dct" if basis == "haar" and length % 2 else basis
    command("patterns", descriptor, "--rows", "3:7", "--positions", ":1024", "-o", "rows.npy")
    signal = np.zeros(length)
    signal[:1024] = np.random.default_rng(0).normal(size=1024)
    expected = unsketch.encode(descriptor, signal)[0, 3:7]
    np.testing.assert_allclose(np.load("rows.npy") @ signal[:1024], expected, atol=1e-9)


def test_a_window_of_a_huge_matrix(command):
    descriptor = {"scheme": "chaining", "length": 2**53, "sparsity": 2, "seed": 1}
    assert "--positions" in command.fault("patterns", descriptor)
    text = command("patterns", "--descriptor", descriptor, "--positions", f"{2**53 - 2}:")
    columns = unsketch.encode(descriptor, [([2**53 - back], [1.0]) for back in (2, 1)])
    np.testing.assert_array_equal(np.loadtxt(io.StringIO(text), delimiter=",").T, columns)


def test_pictures_for_a_mirror_array(command):
    command("patterns", CAMERA, "--format", "png", "-o", "mirrors")
    mirrors = np.array([np.asarray(Image.open(path)) for path in sorted(Path("mirrors").iterdir())])
    scene = np.random.default_rng(0).random((4, 8))
    np.testing.assert_allclose(
        np.sum(np.where(mirrors, scene, -scene), axis=(1, 2)), unsketch.encode(CAMERA, scene)[0]
    )
    assert "new or empty folder" in command.fault("patterns", CAMERA, "--format", "png", "-o", "mirrors")
    assert "not two-valued" in command.fault(
        "patterns", CAMERA | {"scheme": "gaussian"}, "--format", "png", "-o", "grey"
    )
    assert not Path("grey").exists()


def test_a_sampling_schedule(command):
    descriptor = {"scheme": "partial-fourier", "length": 64, "indices": [9, 0, 40]}
    assert command("patterns", descriptor, "--samples") == "9\n0\n40\n"
    assert "does not measure by sampling" in command.fault(
        "patterns", {"scheme": "kerdock", "m": 3}, "--samples"
    )


def test_a_part_outside_the_matrix(command):
    assert "a part of 0:16" in command.fault("patterns", {"scheme": "kerdock", "m": 3}, "--rows", "10:17")
    assert "START:STOP" in command.fault("patterns", {"scheme": "kerdock", "m": 3}, "--rows", "1-2", status=2)
