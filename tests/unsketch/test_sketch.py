import pickle

import numpy as np
import pytest

import unsketch
from tests.support.data import data_file
from tests.support.real_signals import word_counts

DESCRIPTOR = {"scheme": "hhs", "length": 2**32, "sparsity": 8, "seed": 1}


def spikes(sketch):
    result = sketch.reconstruct()
    return pytest.approx(dict(zip(result.indices.tolist(), result.values.tolist(), strict=True)))


def test_updates_add_up_and_cancel():
    sketch = unsketch.Sketch(DESCRIPTOR)
    sketch.update([5, 9, 5, 2**32 - 1])
    sketch.update(9, -1)
    sketch.update(np.array([7], np.uint32), np.array([2**40 + 1]))
    sketch.update([7], [-(2.0**40)])
    sketch.update([], [])
    assert sketch.reconstruct(tolerance=1e-3).indices.tolist() == [5, 7, 2**32 - 1]
    assert sketch.measurements.dtype == np.float64


@pytest.mark.parametrize("keys", [6, 10**9])
def test_a_long_stream_equals_its_encoding(keys):
    rng = np.random.default_rng(0)
    indices, deltas = rng.integers(keys, size=5000), rng.integers(100, 127, 5000, np.int8)
    sketch = unsketch.Sketch(DESCRIPTOR)
    sketch.update(indices, deltas)
    np.testing.assert_allclose(
        sketch.measurements, unsketch.encode(DESCRIPTOR, [(indices, deltas * 1.0)])[0], atol=1e-6
    )


def test_sums_and_differences_leave_their_operands_alone():
    first, second = unsketch.Sketch(DESCRIPTOR), unsketch.Sketch(DESCRIPTOR)
    first.update([1, 2], [3, 4])
    second.update([2, 3], [4, 5])
    assert spikes(first + second) == {1: 3, 2: 8, 3: 5}
    assert spikes(first - second) == {1: 3, 3: -5}
    assert spikes(first) == {1: 3, 2: 4}


def test_different_descriptors_refuse_to_mix():
    with pytest.raises(unsketch.InputError, match="seed is 1 and 2"):
        unsketch.Sketch(DESCRIPTOR) + unsketch.Sketch({**DESCRIPTOR, "seed": 2})


@pytest.mark.parametrize(
    "update", [([2**32], 1), ([-1], 1), ([1.5], 1), ([1, 2], [1, 2, 3]), ([1], np.nan), (["a"], 1)]
)
def test_a_bad_update_changes_nothing(update):
    sketch = unsketch.Sketch(DESCRIPTOR)
    with pytest.raises(unsketch.InputError):
        sketch.update(*update)
    assert not sketch.measurements.any()


def test_a_stored_sketch_continues():
    sketch = unsketch.Sketch(DESCRIPTOR)
    sketch.update([4], [2.5])
    for restored in (
        unsketch.Sketch(sketch.descriptor, sketch.measurements),
        pickle.loads(pickle.dumps(sketch)),
    ):
        restored.update([6])
        assert spikes(restored) == {4: 2.5, 6: 1}


@pytest.mark.parametrize("scheme", ["hhs", "chaining", "cormode-muthukrishnan"])
def test_a_difference_names_the_words_that_changed_most(scheme):
    keys, counts = word_counts(data_file("word_counts_english.csv"))
    rng = np.random.default_rng(0)
    later = rng.poisson(counts).astype(float)
    changed = rng.choice(len(keys), 10, replace=False)
    later[changed] += np.linspace(1e6, 2e6, 10) * rng.choice([-1, 1], 10)
    before, after = (unsketch.Sketch({**DESCRIPTOR, "scheme": scheme, "sparsity": 32}) for _ in range(2))
    before.update(keys, counts)
    after.update(keys, later)
    assert set((after - before).reconstruct().indices[:10]) == set(keys[changed])
