import math
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import vesmat
from helpers import Z_LIMIT, assert_can_be_cancelled, comparable, models, reference, twin_end, z_score
from vesmat import InputError, Model
from vesmat.model import laws_of
from vesmat.solvers.gillespie import scalar
from vesmat.solvers.gillespie.orders import Order, RunSpec
from vesmat.solvers.gillespie.rng import stream_key
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.simulation.ensemble import simulate_runs

ENDLESS = Model(j=50, k=1)


@given(models())
def test_the_fast_kernel_makes_the_same_runs_as_its_twin(model):
    fast = simulate_runs(model, 7, range(5, 80), 400, Control(1))
    plain = np.array([twin_end(model, 7, run, 400) for run in range(5, 80)])
    np.testing.assert_array_equal(fast[:, 1:], plain[:, 1:])
    np.testing.assert_allclose(fast[:, 0], plain[:, 0], rtol=1e-12)


@given(models(size=(1, 200), nv=(1, 1, 3, 100)), st.sampled_from([2, 7, math.inf]))
def test_the_multi_step_kernel_makes_the_same_runs_as_the_scalar_one(model, steps):
    model, plain = model.replace(steps=steps), np.empty((150, 5))
    spec = RunSpec(float(model.nv), 0.0, float(steps), 3000.0)
    scalar.finish_runs(plain, Order(stream_key(model, 7), laws_of(model), spec, range(5, 155)), Control(1))
    np.testing.assert_allclose(simulate_runs(model, 7, range(5, 155), 3000, Control(1)), plain, rtol=1e-11)


def test_a_multi_step_run_that_outgrows_its_lane():
    result = vesmat.run(Model(j=1, k=0, nv=3000, steps=10**9), runs=300, seed=1, samples=True)
    assert (result.status, result.samples["n_mat"].max() > 2) == ("ok", True)
    assert abs(z_score(result, "tau", math.e - 1)) < Z_LIMIT


def test_the_twin_is_matched_at_sizes_beyond_any_table():
    model = Model(size=3e5, ratio=0.01, beta=0.5, nv=3)
    fast = simulate_runs(model, 1, range(2), 90_000, Control(1))
    plain = np.array([twin_end(model, 1, run, 90_000) for run in range(2)])
    assert fast[:, 1].max() > 100_000
    np.testing.assert_allclose(fast, plain, rtol=1e-11)


@pytest.mark.parametrize(("model", "row"), [(m, row) for m, row in reference("exact") if row["tau"] < 1e6], ids=str)
def test_against_the_exact_reference(model, row):
    result = vesmat.run(model, runs=20_000, seed=1)
    assert result.status == "ok"
    for name in ("eta", "tau", "n_mat"):
        assert abs(z_score(result, name, row[name])) < Z_LIMIT, name


@pytest.mark.parametrize(("model", "row"), reference("simulated"), ids=str)
def test_against_the_simulated_reference(model, row):
    result = vesmat.run(model, runs=20_000, seed=1)
    for name in ("eta", "tau"):
        assert abs(z_score(result, name, row[name], row[f"{name}_se"])) < Z_LIMIT, name


@pytest.mark.validation
def test_standard_errors_are_the_true_scatter():
    model = Model(j=2, k=0.2)
    exact, results = vesmat.run(model), [vesmat.run(model, runs=2000, seed=s, distributions=False) for s in range(400)]
    for name in ("eta", "tau", "n_ves", "n_mat"):
        assert np.std([z_score(result, name, getattr(exact, name)) for result in results]) == pytest.approx(1, abs=0.14)


@pytest.mark.parametrize("steps", [1, 3, "inf"])
def test_scaling_all_rates_scales_time_alone(steps):
    slow, fast = (vesmat.run(Model(j=4 * s, km=s, k=0.2 * s, steps=steps), runs=2000, seed=3) for s in (1, 60))
    assert (fast.eta, fast.tau * 60) == pytest.approx((slow.eta, slow.tau), rel=1e-12)


@pytest.mark.parametrize("settings", [{"runs": 5001}, {"tol": 0.002}, {"method": "ssa"}])
@pytest.mark.parametrize("steps", [1, 2])
def test_threads_do_not_change_the_result(settings, steps):
    one, three = (vesmat.run(Model(j=3, steps=steps), seed=5, workers=w, **settings) for w in (1, 3))
    assert comparable(one) == comparable(three)


def test_a_run_depends_on_its_seed_and_number_alone():
    few, many, other = (
        vesmat.run(runs=n, seed=s, samples=True).samples["t_mat"] for n, s in ((70, 1), (900, 1), (900, 2))
    )
    np.testing.assert_array_equal(few, many[:70])
    assert not set(many) & set(other)


def test_a_drawn_seed_is_recorded():
    first = vesmat.run(runs=100)
    assert 0 <= first.seed < 10**15
    assert vesmat.run(runs=100, seed=first.seed).eta == first.eta


def test_the_statistics_are_those_of_the_samples():
    result = vesmat.run(Model(j=1, k=0.7), runs=30_000, seed=2, samples=True)
    t, n_mat, n_ves, events = (result.samples[name] for name in ("t_mat", "n_mat", "n_ves", "events"))
    assert (result.tau, result.t_mat_sd, result.events) == pytest.approx((t.mean(), t.std(ddof=1), events.sum()))
    for name, kept in (("eta", events > 0), ("eta_no_direct", events > 1), ("eta_no_unit", n_mat > 1)):
        assert getattr(result, name) == pytest.approx(n_ves[kept].sum() / (n_ves + n_mat)[kept].sum())
    for name, values in (("n_mat", n_mat), ("n_ves", n_ves), ("t_mat", t)):
        curve = result.distributions[name]
        assert curve.probability.sum() == pytest.approx(1)
        np.testing.assert_allclose(
            curve.cdf(curve.edges), np.searchsorted(np.sort(values), curve.edges) / len(t), atol=1e-9
        )


def test_direct_maturation_with_several_sites_a_vesicle():
    result = vesmat.run(Model(j=0, nv=4), runs=500, seed=1)
    assert math.isnan(result.eta_no_direct)
    assert abs(z_score(result, "tau", 1 + 1 / 2 + 1 / 3 + 1 / 4)) < Z_LIMIT


@pytest.mark.parametrize("steps", [1, 4, "inf"])
def test_no_influx_and_no_budding(steps):
    alone = vesmat.run(Model(j=0, steps=steps), runs=4000, seed=1)
    growing = vesmat.run(Model(j=2, k=0, steps=steps), runs=4000, seed=1)
    assert (alone.eta, alone.eta_se, alone.n_mat, growing.eta, growing.eta_se) == (0, 0, 1, 0, 0)
    assert alone.t_mat_sd == pytest.approx(1 / math.sqrt(float(steps)), rel=0.1)
    assert abs(z_score(growing, "n_mat", math.exp(2))) < Z_LIMIT


def test_an_eta_of_zero_that_might_not_be_has_an_error():
    result = vesmat.run(Model(j=1, k=1e-9), runs=100, seed=1)
    assert result.eta == 0 < result.eta_se


@pytest.mark.parametrize("steps", [1, 3])
def test_a_censored_run_counts_as_it_stood(steps):
    result = vesmat.run(ENDLESS.replace(steps=steps), runs=300, max_events=1000, seed=1, samples=True)
    cut = result.samples["censored"] == 1
    assert (result.status, result.runs, result.censored) == ("censored", 300, cut.sum())
    assert (result.samples["events"][cut] == 1000).all()
    assert np.isnan(result.samples["n_mat"]).tolist() == cut.tolist()


def test_an_ensemble_that_cannot_finish_stops_early():
    result = vesmat.run(ENDLESS, runs=10**9, seed=1)
    assert (result.status, result.runs) == ("censored", 8)
    assert result.eta > 0.999
    assert "were not started" in result.note


@pytest.mark.validation
def test_a_heavy_tail_is_not_chased_for_ever():
    assert vesmat.run(Model(size=26, ratio=3, beta=0.999), method="ssa", seed=1).runs <= 10**7


@pytest.mark.parametrize("steps", [1, 2])
@pytest.mark.parametrize("runs", [1, 64])
def test_one_very_long_run_can_be_cancelled(steps, runs):
    model = ENDLESS.replace(steps=steps)
    vesmat.run(model, runs=1, max_events=1)
    assert_can_be_cancelled(lambda cancel: vesmat.run(model, runs=runs, max_events=10**15, seed=1, cancel=cancel))


def test_memory_does_not_grow_with_the_runs():
    def peak(runs):
        tracemalloc.start()
        vesmat.run(Model(j=0.5), runs=runs, seed=1)
        return tracemalloc.get_traced_memory()[1], tracemalloc.stop()

    peak(10)
    assert peak(4_000_000)[0] < 1.1 * peak(400_000)[0]


@pytest.mark.parametrize(
    "settings",
    [{"runs": 0}, {"runs": 1.5}, {"seed": -1}, {"seed": 10**15}, {"tol": 0}, {"workers": 0}, {"max_events": "x"}],
)
def test_bad_settings_are_refused(settings):
    with pytest.raises(InputError, match=f"^{next(iter(settings))} = "):
        vesmat.run(**settings)


@pytest.mark.parametrize(
    "settings", [{"runs": 9, "tol": 0.1}, {"runs": 9, "method": "exact"}, {"samples": True, "method": "exact"}]
)
def test_contradictory_settings_are_refused(settings):
    with pytest.raises(InputError, match="one"):
        vesmat.run(**settings)
