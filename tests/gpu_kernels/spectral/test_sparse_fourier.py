import numpy as np
import pytest

import unsketch
from tests.support.signals import (
    FAMILIES,
    add_noise,
    lose,
    recovered,
    relative_errors,
    round_trip,
    same_positions,
)
from tests.support.tones import tones

LENGTH, SPARSITY = 2**24, 16


def descriptor(**fields):
    return {"scheme": "sparse-fourier", "length": LENGTH, "sparsity": SPARSITY, "seed": 3, **fields}


@pytest.mark.parametrize("values", ["real", "complex"])
@pytest.mark.parametrize("lost", [0, 0.01])
@pytest.mark.parametrize("family", [*FAMILIES, "comb"])
def test_sparse_spectra_come_back(family, lost, values):
    fields, signals = descriptor(values=values), tones(family, LENGTH, SPARSITY, 100, values=values)
    results = unsketch.reconstruct(fields, lose(unsketch.encode(fields, signals, precision="float32"), lost))
    right = recovered(results, signals)
    assert right.mean() >= 0.99
    np.testing.assert_array_equal(results.statuses == "exact", right)


@pytest.mark.parametrize(
    ("length", "sparsity"), [(1, 1), (2, 2), (7, 7), (1000, 9), (10**9 + 7, 200), (2**53 - 1, 5), (2**53, 5)]
)
def test_any_length(length, sparsity):
    signals = tones("ends" if length > 7 else "gaussian", length, sparsity, 4)
    assert recovered(round_trip(descriptor(length=length, sparsity=sparsity), signals), signals).all()


def test_a_real_recording_gives_conjugate_pairs():
    fields = descriptor(values="complex")
    times = np.array(unsketch.describe(fields).samples)
    recording = 3 * np.sin(2 * np.pi * (123_457 * times % LENGTH) / LENGTH) + 0.5
    result = unsketch.reconstruct(fields, recording.astype(complex))[0]
    amplitudes = dict(zip(result.indices, result.values / np.sqrt(LENGTH), strict=True))
    assert amplitudes == pytest.approx({123_457: -1.5j, LENGTH - 123_457: 1.5j, 0: 0.5})


def test_float64_reaches_a_range_of_a_billion():
    signals = [(i, v * np.geomspace(1, 1e9, SPARSITY)) for i, v in tones("signs", LENGTH, SPARSITY, 20)]
    results = round_trip(descriptor(), signals, "float64", tolerance=1e-12)
    assert same_positions(results, signals).all()
    assert relative_errors(results, signals).max() < 1e-13


@pytest.mark.parametrize("precision", ["float32", "float64"])
def test_rounding_is_not_mistaken_for_tones(precision):
    signals = tones("gaussian", LENGTH, 3, 50)
    assert same_positions(round_trip(descriptor(), signals, precision, tolerance=0), signals).all()


@pytest.mark.parametrize("stated", [True, False])
def test_noise(stated):
    signals = tones("signs", LENGTH, SPARSITY - 4, 100, values="complex")
    noisy, deviation = add_noise(unsketch.encode(descriptor(values="complex"), signals), 15)
    results = unsketch.reconstruct(descriptor(values="complex"), noisy, noise=deviation if stated else None)
    assert same_positions(results, signals).all()
    assert relative_errors(results, signals).max() < 0.03
    assert (results.statuses == ("exact" if stated else "approximate")).all()


def test_pure_noise_gives_no_tones():
    noise = np.random.default_rng(0).standard_normal((100, unsketch.describe(descriptor()).measurement_count))
    results = unsketch.reconstruct(descriptor(), noise)
    assert not results.counts.any()
    assert (results.statuses == "approximate").all()


@pytest.mark.parametrize(("buckets", "excess"), [(None, 1.4), (512, 1.02)])
def test_a_long_tail_leaves_the_largest_tones(buckets, excess):
    sizes = 1 / np.arange(1, 501)
    signals = [(i, v * sizes) for i, v in tones("signs", LENGTH, 500, 20)]
    results = round_trip(descriptor(buckets=buckets), signals)
    best = np.linalg.norm(sizes[SPARSITY:]) / np.linalg.norm(sizes)
    assert relative_errors(results, signals).max() < excess * best
    assert (results.statuses == "approximate").all()


def test_whole_trials_may_be_lost():
    signals = tones("gaussian", LENGTH, 4, 50)
    sketches = unsketch.encode(descriptor(), signals)
    sketches[:, : sketches.shape[1] // 2] = np.nan
    results = unsketch.reconstruct(descriptor(), sketches)
    assert recovered(results, signals).all()
    assert (results.statuses == "exact").all()


def test_samples_that_cannot_tell_two_positions_apart_are_never_exact():
    # With only even times left, positions half the length apart look the same.
    sketches = unsketch.encode(descriptor(), tones("gaussian", LENGTH, 1, 50)).view(complex)
    sketches[:, np.array(unsketch.describe(descriptor()).samples) % 2 == 1] = complex(np.nan, np.nan)
    results = unsketch.reconstruct(descriptor(), sketches, tolerance=0.01)
    assert (results.statuses == "approximate").all()


def test_the_rounds_can_be_limited():
    result = round_trip(descriptor(), tones("range", LENGTH, SPARSITY, 1), max_iterations=1)[0]
    assert (result.status, result.stop, result.iterations) == ("approximate", "max_iterations", 1)
