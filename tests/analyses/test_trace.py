import io
import itertools
import math

import numpy as np
import pytest
from hypothesis import given

import vesmat
from helpers import Z_LIMIT, assert_can_be_cancelled, models
from vesmat import InputError, Model
from vesmat.analyses.trace.settings import PathSettings
from vesmat.analyses.trace.thinning import Thinner
from vesmat.analyses.trace.tracing import event_blocks
from vesmat.model import laws_of
from vesmat.solvers.gillespie import twin
from vesmat.solvers.gillespie.keys import stream_key
from vesmat.solvers.runtime.control import Control


def states(trace):
    return np.column_stack([trace.paths[name][0] for name in ("a", "b", "n_ves")])


@given(models())
def test_a_trace_is_run_zero_of_the_ensemble(model):
    path = vesmat.trace(model, seed=4, max_events=3000)
    run = {
        name: values[0]
        for name, values in vesmat.run(model, runs=1, seed=4, max_events=3000, samples=True).samples.items()
    }
    a, b, vesicles = states(path)[-1]
    assert (path.t[-1], (a + b) / model.nv, vesicles, path.events, path.censored) == pytest.approx(
        (run["t_mat"], run["n_mat"], run["n_ves"], run["events"], run["censored"]), rel=1e-12
    )


@pytest.mark.parametrize("steps", [1, 3, "inf"])
def test_every_step_is_one_event(steps):
    path = vesmat.trace(Model(j=1.2, k=0.1, nv=3, steps=steps), start=(40, 2), seed=1)
    rows = states(path)
    assert (rows[0].tolist(), rows[-1, 0], path.matured) == ([40, 2, 0], 0, 1)
    assert (np.diff(path.t) >= 0).all()
    for before, change in zip(rows, np.diff(rows, axis=0).tolist(), strict=False):
        assert change in ([3, 0, 0], [-1, 1, 0], [0, -min(3, before[1]), 1])


def test_a_fixed_delay_is_exact_whatever_the_influx():
    path = vesmat.trace(Model(j=20, km=4, steps="inf"), until=5, keep_going=True, seed=1)
    change = np.diff(path.paths["a"][0])
    arrivals, maturations = np.append(0, path.t[1:][change > 0]), path.t[1:][change < 0]
    assert len(maturations) > 50
    np.testing.assert_allclose(maturations, arrivals[: len(maturations)] + 0.25)


@pytest.mark.parametrize("start", [0, 30])
def test_keep_going_is_an_immigration_death_process(start):
    runs, j, km = 10_000, 10, 0.1
    grid = vesmat.trace(Model(j=j, km=km), runs=runs, until=50, points=11, start=(start, 0), keep_going=True, seed=1)
    left = np.exp(-km * grid.t[1:])
    mean = j / km * (1 - left) + start * left
    variance = mean - start * left**2
    assert (grid.mean["a"][0], grid.sd["a"][0]) == (start, 0)
    assert np.abs((grid.mean["a"][1:] - mean) / np.sqrt(variance / runs)).max() < Z_LIMIT
    assert np.abs((grid.sd["a"][1:] ** 2 / variance - 1) * np.sqrt(runs / 2)).max() < Z_LIMIT


def test_the_grid_samples_the_same_path_and_holds_its_end():
    path, grid = vesmat.trace(Model(j=3), seed=8), vesmat.trace(Model(j=3), seed=8, until=200, points=400)
    assert path.t[-1] < 200
    np.testing.assert_array_equal(states(grid), states(path)[np.searchsorted(path.t, grid.t, "right") - 1])


def test_the_mean_and_spread_are_of_those_still_there_on_any_threads():
    one, two = (vesmat.trace(runs=2500, points=7, seed=2, samples=True, workers=w) for w in (1, 2))
    np.testing.assert_array_equal(one.paths["b"], two.paths["b"])
    is_there = one.paths["a"] > 0
    assert one.alive.tolist() == is_there.sum(axis=0).tolist()
    assert one.alive[-1] == one.runs - one.matured < 500
    for name, paths in one.paths.items():
        np.testing.assert_allclose(one.mean[name], paths.mean(axis=0, where=is_there))
        np.testing.assert_allclose(one.sd[name], paths.std(axis=0, ddof=1, where=is_there))
    assert vesmat.trace(runs=2500, points=7, seed=2).to_pandas()["alive"].tolist() == one.alive.tolist()
    assert f" {one.alive[-1]} " in str(one).splitlines()[6]
    assert one.plot().axes[1].lines[0].get_ydata().tolist() == one.alive.tolist()


def test_without_influx_those_still_there_have_their_one_site():
    runs = 4000
    grid = vesmat.trace(Model(j=0), runs=runs, until=40, points=41, seed=1)
    share = np.exp(-grid.t[1:5])
    assert np.abs((grid.alive[1:5] - runs * share) / np.sqrt(runs * share * (1 - share))).max() < Z_LIMIT
    assert (grid.mean["a"][:5].tolist(), grid.sd["a"][:5].tolist()) == ([1] * 5, [0] * 5)
    assert grid.alive[-1] == 0
    assert np.isnan([grid.mean["a"][-1], grid.sd["b"][-1]]).all()


def test_a_long_trace_is_thinned_but_keeps_its_extremes_and_its_end():
    model, given = Model(j=50, k=1), {"seed": 1, "max_events": 1_500_000}
    blocks = event_blocks(model, PathSettings.parse(model, **given), 0, Control(1), 2**16, np.zeros((1, 5)))
    whole, path = np.vstack([[0, 1, 0, 0], *blocks]), vesmat.trace(model, **given)
    kept = np.column_stack([path.t, states(path)])
    assert path.thinned
    assert len(kept) <= 100_000
    np.testing.assert_array_equal(kept, whole[np.searchsorted(whole[:, 0], path.t)])
    np.testing.assert_array_equal(kept[[0, -1]], whole[[0, -1]])
    for late in (kept, whole):
        late[:, 3] = late[:, 1] + late[:, 2]
    np.testing.assert_array_equal(kept.max(axis=0), whole.max(axis=0))
    np.testing.assert_array_equal(*(rows[rows[:, 0] > 100, 1:].min(axis=0) for rows in (kept, whole)))


def test_nothing_is_claimed_past_a_censored_end():
    stream = io.StringIO()
    grid = vesmat.trace(Model(j=50), runs=2, start=(50, 0), until=100, points=3, max_events=50, seed=1, stream=stream)
    assert grid.censored == 2
    assert np.isnan(grid.mean["a"][1:]).all()
    assert stream.getvalue().splitlines()[:3] == ["run,t,a,b,n_ves", "0,0.0,50,0,0", "0,50.0,,,"]


def test_an_empty_compartment_stays_so_unless_influx_is_left_on():
    assert states(vesmat.trace(start="0,0")).tolist() == [[0, 0, 0]]
    assert states(vesmat.trace(Model(j=0), start="0,3", keep_going=True, until=500))[-1].tolist() == [0, 0, 3]


def test_a_trace_can_be_cancelled():
    vesmat.trace(seed=1)
    assert_can_be_cancelled(lambda cancel: vesmat.trace(keep_going=True, max_events=10**15, cancel=cancel))


@pytest.mark.parametrize("given", [{"start": "1"}, {"start": "-1,0"}, {"start": "1.5,0"}, {"until": 0}, {"points": 1}])
def test_bad_requests_are_refused(given):
    with pytest.raises(InputError, match=f"^{next(iter(given))} = "):
        vesmat.trace(**given)


def test_keep_going_needs_constant_influx():
    with pytest.raises(InputError, match="needs fusion = constant"):
        vesmat.trace(Model(fusion="homotypic"), keep_going=True)


@pytest.mark.parametrize(("nv", "km", "until"), [(1, 1, 1), (3, 0.1, 10), (1, 3, 1), (2, 1, 2)])
def test_an_event_on_a_grid_time_has_happened_by_then(nv, km, until):
    model = Model(j=6 * km, km=km, nv=nv, steps="inf")
    trace = vesmat.trace(model, runs=1000, until=until, points=1 + 4 * round(until * km), seed=1, samples=True)
    assert not np.isnan(trace.paths["a"]).any()
    assert (trace.paths["b"][:, 3].max(), set(trace.paths["b"][:, 4])) == (0, {nv})
    assert abs(trace.mean["a"][4] - 6 * nv) < Z_LIMIT * nv * np.sqrt(6 / 1000)
    one = vesmat.trace(model, until=1 / km, seed=1)
    assert (one.paths["b"][0, -1], (np.diff(one.t) >= 0).all()) == (nv, True)


@pytest.mark.parametrize("steps", [1, 3, math.inf])
@pytest.mark.parametrize(
    "given",
    [{}, {"nv": 3, "alpha": 2, "beta": 0.3, "budding": "saturating"}, {"fusion": "exp(-phi)", "maturation": "1 + phi"}],
    ids=["plain", "named", "written"],
)
def test_the_twin_makes_the_same_path(given, steps):
    model = Model(j=5, km=1, k=0.3, steps=steps, **given)
    for seed in range(4):
        trace = vesmat.trace(model, seed=seed, max_events=600)
        events = twin.events(laws_of(model), int(stream_key(model, seed)), 0, steps)
        t, a, b, vesicles = np.array(list(itertools.islice(events, 600))).T
        np.testing.assert_array_equal([a, b, vesicles], [trace.mean[name][1:] for name in ("a", "b", "n_ves")])
        np.testing.assert_allclose(t, trace.t[1:], rtol=1e-11)


def test_a_thinned_path_keeps_the_first_extremes_of_each_stretch():
    sites = np.random.default_rng(1).integers(0, 9, (1000, 2))
    path = np.column_stack([np.arange(1000.0), sites, np.zeros(1000)])
    thinner = Thinner(path[0], 60)
    for block in np.split(path[1:], [7, 50, 600, 601]):
        thinner.add(block)
    expected = {0, 999}
    for first in range(0, 1000, 128):
        a, b = sites[first : first + 128].T
        expected |= {first + find(series) for series in (a, b, a + b) for find in (np.argmin, np.argmax)}
    assert thinner.rows()[:, 0].tolist() == sorted(expected)
