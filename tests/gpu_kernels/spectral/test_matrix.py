import json

import numpy as np
import pytest

import unsketch
from tests.reference import spectral as reference
from tests.support.data import ROOT
from tests.support.tones import tones
from unsketch.schemas.errors import InputError

GOLDEN = [
    case
    for scheme in ("prony", "sparse-fourier")
    for case in json.loads((ROOT / f"tests/golden/{scheme}.json").read_text())
]


@pytest.mark.parametrize("case", GOLDEN, ids=lambda case: "{scheme}-{length}".format(**case["descriptor"]))
def test_golden_vectors(case):
    descriptor, values = case["descriptor"], np.array(case["values"])
    signal = case["indices"], values + 1j * np.array(case["imag"]) if "imag" in case else values
    size = np.abs(case["measurements"]).max()
    sketch = reference.matrix(descriptor).encode(*signal)
    np.testing.assert_allclose(sketch, case["measurements"], rtol=0, atol=1e-13 * size)
    assert unsketch.describe(descriptor).samples == case.get("samples")
    for precision, error in (("float64", 1e-13), ("float32", 1e-6)):
        sketch = unsketch.encode(descriptor, [signal], precision=precision)[0]
        np.testing.assert_allclose(sketch, case["measurements"], rtol=0, atol=error * size)


@pytest.mark.parametrize("length", [6, 1000, 4096, 4099])
def test_a_sketch_is_part_of_numpys_transform(length):
    dense = np.random.default_rng(0).standard_normal((2, 2 * length)).view(complex)
    fields = {"length": length, "sparsity": 3, "values": "complex"}
    sketches = unsketch.encode({"scheme": "prony", **fields}, dense)
    np.testing.assert_allclose(sketches.view(complex), np.fft.fft(dense, norm="ortho")[:, :6], atol=1e-12)
    descriptor = {"scheme": "sparse-fourier", "seed": 5, **fields}
    samples = unsketch.describe(descriptor).samples
    expected = np.fft.ifft(dense, norm="ortho")[:, samples]
    np.testing.assert_allclose(unsketch.encode(descriptor, dense).view(complex), expected, atol=1e-12)
    sketches = unsketch.encode({**descriptor, "basis": "fourier"}, dense)
    np.testing.assert_allclose(sketches.view(complex), dense[:, samples], atol=1e-12)


@pytest.mark.parametrize("length", [1, 128, 129, 10**9 + 7, 2**32, 3**33, 2**53])
@pytest.mark.parametrize(
    "sizes", [{"sparsity": 8}, {"sparsity": 9}, {"sparsity": 2, "trials": 3, "buckets": 128}]
)
def test_the_samples_are_the_documented_ones(length, sizes):
    descriptor = {"scheme": "sparse-fourier", "length": length, "seed": 2**53 - 1, **sizes}
    description = unsketch.describe(descriptor)
    assert description.samples == reference.matrix(descriptor).times
    assert description.measurement_count == 2 * len(description.samples)
    assert bool(description.warnings) == (len(description.samples) > length)


@pytest.mark.parametrize(
    "descriptor",
    [
        {"scheme": "prony", "length": 1000, "sparsity": 5},
        {"scheme": "sparse-fourier", "length": 10**6, "sparsity": 6, "seed": 2},
    ],
    ids=lambda descriptor: descriptor["scheme"],
)
def test_the_reference_decodes_alike(descriptor):
    descriptor = {**descriptor, "values": "complex"}
    signals = tones("gaussian", descriptor["length"], descriptor["sparsity"], 3, values="complex")
    sketches = unsketch.encode(descriptor, signals)
    for sketch, result in zip(sketches, unsketch.reconstruct(descriptor, sketches), strict=True):
        expected = dict(zip(*reference.matrix(descriptor).decode(sketch), strict=True))
        assert dict(zip(result.indices, result.values, strict=True)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("fields", "complaint"),
    [
        ({"scheme": "prony", "length": 7, "sparsity": 4}, "needs 8 Fourier rows"),
        ({"scheme": "prony", "length": 4096, "sparsity": 129}, "128"),
        ({"scheme": "prony", "sparsity": 4}, "'length' or 'shape'"),
        ({"scheme": "sparse-fourier", "length": 99, "sparsity": 4}, "seed"),
        ({"scheme": "sparse-fourier", "length": 99, "sparsity": 4, "seed": 1, "buckets": 48}, "such as 64"),
        ({"scheme": "sparse-fourier", "length": 2**53, "sparsity": 4096, "seed": 1, "trials": 32}, "limit"),
    ],
)
def test_bad_descriptors_are_refused(fields, complaint):
    with pytest.raises(InputError, match=complaint):
        unsketch.describe(fields)
