import numpy as np
import pytest

import unsketch
from tests.support.codes import GOALS, bch, chirp, delsarte_goethals, kerdock, name, signals_for
from tests.support.signals import add_noise, lose, recovered, relative_errors, round_trip, same_positions
from unsketch._api import plan_for
from unsketch.schemas.errors import InputError
from unsketch.schemas.options import Options

FAMILIES = [kerdock(7), delsarte_goethals(7, 1), chirp(131), bch(8, 2)]


@pytest.mark.parametrize("bounded", [True, False], ids=["sparsity", "no-sparsity"])
@pytest.mark.parametrize(
    ("descriptor", "family", "spikes", "percent"),
    GOALS,
    ids=lambda value: name(value) if isinstance(value, dict) else None,
)
def test_the_documented_reach(descriptor, family, spikes, percent, bounded):
    signals = signals_for(descriptor, family, spikes, 100)
    results = round_trip({**descriptor, "sparsity": spikes if bounded else None}, signals)
    right = recovered(results, signals)
    assert right.mean() >= percent / 100
    np.testing.assert_array_equal(results.statuses == "exact", right)


@pytest.mark.parametrize("solver", ["sweep", "quadratic"])
@pytest.mark.parametrize("values", ["real", "complex"])
@pytest.mark.parametrize("fields", FAMILIES, ids=name)
def test_each_solver(fields, values, solver):
    descriptor = {**fields, "sparsity": 7, "values": values}
    signals = signals_for(descriptor, "signs", 7, 10)
    assert recovered(round_trip(descriptor, signals, solver=solver), signals).all()


@pytest.mark.parametrize(
    ("descriptor", "spikes"),
    [
        (kerdock(3), 2),
        (kerdock(11), 100),
        (kerdock(13), 40),
        (kerdock(15), 10),
        (delsarte_goethals(7, 2), 2),
        (delsarte_goethals(9, 3), 4),
        (delsarte_goethals(13, 2), 10),
        (chirp(3), 1),
        (chirp(4099), 30),
        (bch(3, 1), 4),
        (bch(9, 3), 10),
        (bch(14, 2), 20),
    ],
    ids=lambda value: name(value) if isinstance(value, dict) else None,
)
def test_sizes_from_least_to_greatest(descriptor, spikes):
    signals = signals_for(descriptor, "gaussian", spikes, 8)
    results = round_trip({**descriptor, "sparsity": spikes}, signals)
    assert recovered(results, signals).all()
    assert (results.statuses == "exact").all()


def test_a_solver_that_does_not_apply_is_refused():
    assert unsketch.describe(bch(7, 4)).solvers == ["sweep"]
    with pytest.raises(InputError, match="no solver 'sweep'"):
        unsketch.reconstruct(delsarte_goethals(9, 2), np.ones(1024), solver="sweep")


def test_the_workspace_does_not_follow_the_length():
    demand = plan_for(delsarte_goethals(9, 2, sparsity=8), "cpu").demand(Options())
    assert demand.table_bytes + demand.workspace_bytes < 2**22


@pytest.mark.parametrize("fields", FAMILIES, ids=name)
def test_a_wide_range_in_float64(fields):
    signals = [(i, v * np.geomspace(1, 1e9, 10)) for i, v in signals_for(fields, "signs", 10, 10)]
    results = round_trip({**fields, "sparsity": 10}, signals, "float64", tolerance=1e-12)
    assert same_positions(results, signals).all()
    assert (results.statuses == "exact").all()


@pytest.mark.parametrize("sparsity", [40, 80, None])
def test_known_noise_adds_no_spikes(sparsity):
    descriptor = kerdock(9, sparsity=sparsity)
    signals = signals_for(descriptor, "signs", 40, 100)
    sketches, noise = add_noise(unsketch.encode(descriptor, signals, precision="float32"), 10)
    results = unsketch.reconstruct(descriptor, sketches, noise=noise)
    assert same_positions(results, signals).all()
    assert {(result.status, result.stop) for result in results} == {("exact", "noise")}


def test_unknown_noise_is_left_in_the_residual():
    descriptor = kerdock(9, sparsity=40)
    signals = signals_for(descriptor, "signs", 40, 100)
    results = unsketch.reconstruct(descriptor, add_noise(unsketch.encode(descriptor, signals), 10)[0])
    assert same_positions(results, signals).all()
    assert (results.statuses == "approximate").all()
    assert relative_errors(results, signals).max() < 0.1


@pytest.mark.parametrize("fields", FAMILIES, ids=name)
def test_pure_noise_seldom_gives_a_spike(fields):
    noise = np.random.default_rng(0).standard_normal((40, unsketch.describe(fields).measurement_count))
    results = unsketch.reconstruct({**fields, "sparsity": 10}, noise)
    assert results.counts.mean() < 0.25
    assert (results.statuses == "approximate").all()


@pytest.mark.parametrize("share", [0.01, 0.2])
@pytest.mark.parametrize("fields", FAMILIES, ids=name)
def test_lost_measurements(fields, share):
    signals = signals_for(fields, "signs", 6, 50)
    sketches = lose(unsketch.encode(fields, signals), share, seed=1)
    results = unsketch.reconstruct({**fields, "sparsity": 6}, sketches)
    assert (recovered(results, signals) & (results.statuses == "exact")).all()


@pytest.mark.parametrize("fields", FAMILIES, ids=name)
def test_overloaded_sketches_are_never_exact(fields):
    signals = [s for spikes in (40, 64, 200) for s in signals_for(fields, "signs", spikes, 5)]
    results = round_trip(fields, signals)
    assert not recovered(results, signals).any()
    assert (results.statuses == "approximate").all()


def test_the_largest_spikes_are_kept_with_their_true_values():
    signals = signals_for(kerdock(9), "range", 20, 10)
    for result, (indices, values) in zip(round_trip(kerdock(9, sparsity=12), signals), signals, strict=True):
        assert (result.status, result.stop) == ("approximate", "sparsity")
        assert result.indices.tolist() == indices[:7:-1].tolist()
        np.testing.assert_allclose(result.values, values[:7:-1], rtol=1e-2)


def test_the_iteration_limit():
    results = round_trip(kerdock(9, sparsity=70), signals_for(kerdock(9), "signs", 70, 5), max_iterations=1)
    assert {(r.status, r.stop, r.iterations) for r in results} == {("approximate", "max_iterations", 1)}


def test_neighbours_at_the_start_of_a_long_signal():
    signals = [(np.arange(count), np.ones(count)) for count in (2, 3)]
    assert recovered(round_trip(delsarte_goethals(9, 2, sparsity=8), signals), signals).all()


class TestAmbiguity:
    @pytest.mark.parametrize("lost", [slice(128, None), slice(1, None, 2)], ids=["second-half", "imaginary"])
    def test_losses_that_make_columns_alike(self, lost):
        descriptor = kerdock(7, sparsity=3)
        sketches = unsketch.encode(descriptor, signals_for(descriptor, "gaussian", 3, 10))
        sketches[:, lost] = np.nan
        results = unsketch.reconstruct(descriptor, sketches)
        assert {(result.status, result.stop) for result in results} == {("approximate", "ambiguous")}
        assert results.residuals.max() < 1e-5

    def test_a_block_of_equal_spikes_has_the_sketch_of_half_as_many(self):
        descriptor, signal = kerdock(9, sparsity=32), (np.arange(32), np.ones(32))
        result = round_trip(descriptor, [signal])[0]
        assert (result.status, result.stop) == ("approximate", "ambiguous")
        assert result.residual < 1e-5

    @pytest.mark.parametrize(
        ("descriptor", "spikes"), [(kerdock(3), 6), (chirp(3), 2), (bch(5, 2), 4), (bch(6, 3), 2)], ids=str
    )
    def test_small_codes_claim_no_wrong_answer_for_unequal_values(self, descriptor, spikes):
        signals = signals_for(descriptor, "gaussian", spikes, 200)
        results = round_trip(descriptor, signals)
        exact = results.statuses == "exact"
        assert exact.mean() > 0.4
        assert recovered(results, signals)[exact].all()
