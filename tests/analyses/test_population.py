"""A steady population and its course, against the master equation, the model's identities, and each known trap."""

import itertools
import math
import threading

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import vesmat
from helpers import DATA, Z_LIMIT, reference
from vesmat import InputError, Model
from vesmat.analyses.treatment import parse_treatment, stages_of
from vesmat.errors import OutOfRange
from vesmat.model import laws_of
from vesmat.solvers.gillespie import twin
from vesmat.solvers.gillespie.keys import stream_key
from vesmat.solvers.runtime.control import Watch

MEANS = ["occupied", "size", "phi", "vesicle_flux", "compartment_flux"]
PARAMETERS = ["j", "k", "km", "fusion", "alpha", "nv", "phi_commit"]
COURSES = [
    (Model(**dict(zip(PARAMETERS, key, strict=True))), at, rows)
    for (*key, at), rows in pd.read_csv(DATA / "population.csv").groupby([*PARAMETERS, "at"])
]
DRUG = Model(j="40/min", km="1/min", k="0.08/min", fusion="homotypic")


def z_scores(found, name, expected, places=slice(None)):
    """The reference has five digits."""
    error = np.hypot(found[f"{name}_se"][places], 1e-5 * np.asarray(expected) + 1e-300)
    return (found[name][places] - expected) / error


def assert_agrees(found, name, expected, places=slice(None)):
    assert np.abs(z_scores(found, name, expected, places)).max() < Z_LIMIT, (name, found[name][places], expected)


def assert_identities(found, tau, eta):
    """Its share of occupied places is that of the time, and vesicles carry η of the outflow."""
    cycle = tau + 1 / found.model.j
    assert_agrees(found, "occupied", tau / cycle)
    outflow = found["vesicle_flux"] + found["compartment_flux"]
    error = np.hypot((1 - eta) * found["vesicle_flux_se"], eta * found["compartment_flux_se"]) / outflow
    assert (np.abs(found["vesicle_flux"] / outflow - eta) < Z_LIMIT * error + 1e-6).all()


@pytest.mark.parametrize(("model", "at", "expected"), COURSES, ids=[at for _, at, _ in COURSES])
def test_the_course_is_that_of_the_master_equation(model, at, expected):
    found = vesmat.population(model, at=at, until=12, points=7, seed=1)
    assert found["t"].tolist() == expected["t"].tolist()
    for name in MEANS:
        assert_agrees(found, name, expected[name].to_numpy())
        assert found[f"{name}_se"].max() < (0.025 if name == "compartment_flux" else 0.01) * found[name].max()


@pytest.mark.parametrize(
    "model",
    [
        Model(j=3, km=2, k=0.5, nv=3, alpha=2, budding="saturating"),
        Model(j=3, k=0.4, beta=0.3, fusion="exp(-phi)", maturation="1 + phi", phi_commit=0.9),
        Model(j=2, k=0),
        Model(j=3, k=0.5, steps=4),
        Model(j=3, k=0.5, steps="inf"),
    ],
    ids=repr,
)
def test_a_change_to_the_same_rates_leaves_the_identities_true_at_every_time(model):
    exact = vesmat.run(model, method="exact" if model.steps == 1 else "closed-form", distributions=False)
    found = vesmat.population(model, at=f"0.5:k={model.k}", until=4, points=5, runs=20_000, seed=1)
    assert_identities(found, exact.tau, exact.eta)
    assert "no mean moved" in found.report().headline


def test_lives_on_schedule_are_not_left_in_step():
    model = Model(size=400, ratio=100, fusion="homotypic", steps="inf", phi_commit=0.9)
    lives = vesmat.run(model, runs=20_000, seed=2, samples=True).samples["t_mat"]
    assert np.median(np.abs(lives / lives.mean() - 1)) < 0.03
    found = vesmat.population(model, runs=3000, seed=1)
    ages = np.linspace(0, lives.max(), 2000)
    shares = np.array([np.minimum(lives, age).sum() for age in ages]) / lives.sum()
    assert stats.kstest(found.samples["age"], lambda age: np.interp(age, ages, shares)).pvalue > 0.001


@pytest.mark.parametrize("steps", [1, 3, math.inf])
def test_lives_too_long_to_simulate_and_sites_that_keep_their_progress(steps):
    """A and B are then Poisson counts, whose means follow from the sites' delays."""
    model = Model(j=30, km=1, k=0.5, steps=steps)
    found = vesmat.population(model, at="1:j=15,km=2", until=1.4, points=8, runs=3000, seed=1)
    delay = stats.gamma(steps, scale=1 / steps) if steps < math.inf else stats.uniform(1, 1e-9)
    for place in (0, 6, 7):
        elapsed = max(found["t"][place] - 1, 0)
        # A site that came a clock's time s ago came at 30 a unit of that time before the change, and 7.5 after.
        old, new = (integrate.quad(delay.sf, *ends, points=[1])[0] for ends in ((2 * elapsed, 40), (0, 2 * elapsed)))
        a = 30 * old + 7.5 * new
        mean_a, error = found["size"][place] * (1 - found["phi"][place]), found["phi_se"][place] * found["size"][place]
        assert abs(mean_a - a) < Z_LIMIT * 1.5 * error
    assert found.start == "settled"
    assert_agrees(found, "size", 90, 0)
    assert_agrees(found, "age", math.expm1(30) / 30 / (1 - 1 / 29), 0)
    assert_agrees(found, "vesicle_flux", 30, 0)


RARE = [(model, values) for name in ("rare", "traps") for model, values in reference(name)]


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        pytest.param(*row, marks=[] if place in (1, 9) else pytest.mark.validation)
        for place, row in enumerate(RARE[:-1])
    ],
)
def test_rare_survivors_and_hazards_rule_the_snapshot(model, expected):
    found = vesmat.population(model, seed=1)
    assert_identities(found, expected["tau"], expected["eta"])
    # The fluxes may come from the exact solver, so the places themselves are held against Little's law.
    stay, result = (cargo := vesmat.cargo(model, curves=False)).stay_small, cargo.result
    assert_agrees(found, "size", stay * (result.n_ves + result.n_mat) / result.tau)


@pytest.mark.parametrize(
    ("place", "steps"), [pytest.param(1, 2, marks=pytest.mark.validation), (9, 2), (-1, 1), (-1, 2)]
)
def test_they_are_refused_where_they_cannot_be_sampled(place, steps):
    """In the last model a runaway leaves τ and η alone, but one place in 1e8 holds nearly all the membrane."""
    with pytest.raises(OutOfRange, match="no steady population"):
        vesmat.population(RARE[place][0].replace(steps=steps), seed=1)


@pytest.mark.parametrize("steps", [1, 3, math.inf])
@pytest.mark.parametrize("at", ["0.3:km=0.2,j=9 1:washout", "0.2:fusion=exp(-c*phi),c=2 0.6:c=1,beta=0.2 2:washout"])
def test_a_treated_trace_is_the_untreated_one_until_the_change_and_the_twin_follows_it(at, steps):
    model = Model(j=8, km=2, k=0.6, steps=steps, alpha=1)
    changes = parse_treatment(model, at)
    for seed in range(4):
        plain, treated = (vesmat.trace(model, at=each, seed=seed, max_events=300) for each in (None, at))
        before = (plain.t < changes[0].time).sum()
        assert plain.t[:before].tolist() == treated.t[:before].tolist()
        events = twin.events(laws_of(model), int(stream_key(model, seed)), 0, steps, stages_of(model, changes))
        t, *series = np.array(list(itertools.islice(events, 300))).T
        np.testing.assert_array_equal(series, [treated.mean[name][1:] for name in ("a", "b", "n_ves")])
        np.testing.assert_allclose(t / model.km, treated.t[1:], rtol=1e-10)


def test_a_fixed_delay_is_stretched_by_a_change_of_km():
    assert vesmat.trace(Model(j=0, steps="inf"), at="0.25:km=0.5").t[-1] == pytest.approx(1.75)


def test_an_empty_compartment_that_keeps_going_waits_for_the_washout():
    paths = vesmat.trace(runs=4000, start=(0, 0), keep_going=True, at="0:j=0 1:washout", until=2, points=3, seed=1)
    assert paths.mean["a"] == pytest.approx([0, 0, 6 * -math.expm1(-1)], abs=Z_LIMIT * 0.031)


def test_the_rates_are_held_and_changes_add_up():
    model = Model(size=20, ratio=4)
    first, second, _ = parse_treatment(model, {2: "km=3", 1: "alpha=5", 3: "Washout"})
    assert (first.model.j, second.model.k, second.model.alpha) == (model.j, model.k, 5)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"at": "k=0"}, "TIME:CHANGES"),
        ({"at": "-1:k=0"}, "the time = '-1'"),
        ({"at": "1min:k=0"}, "the rates have none"),
        ({"at": "1:nv=2"}, "nv cannot change"),
        ({"at": ["1:k=0", "1:j=2"]}, "given twice"),
        ({"at": "1:washout"}, "nothing has changed"),
        ({"at": "5:k=0", "until": 3}, "would not show"),
        ({"at": "1:fusion=1-2*phi"}, "negative"),
        ({"at": "1:k=1", "until": 1e12}, "earlier until"),
        ({"until": 3}, "nothing changes"),
        ({"model": Model(j=0)}, "nothing is born"),
        ({"model": Model(k=0, beta=0.5)}, "grow for ever"),
    ],
)
def test_refusals(given, message):
    with pytest.raises(InputError, match=message):
        vesmat.population(**given)


def test_the_effort_follows_the_compartments_that_are_there():
    sparse = vesmat.population(Model(j=1e-3), seed=1)
    assert len(sparse.samples["size"]) > 1000
    assert sparse["size"] == pytest.approx(1, abs=0.01)


def test_all_membrane_leaves_once_fusion_stops():
    """With several steps, this holds the counted compartment flux against the mass. Few are left at the end."""
    found = vesmat.population(DRUG.replace(steps=4), at="0:j=0", until=6, points=121, seed=1)
    outflow = integrate.trapezoid(found["vesicle_flux"] + found["compartment_flux"], found["t"])
    assert outflow == pytest.approx(found["occupied"][0] * found["size"][0], rel=0.005)
    assert found.runs < 100_000


def test_time_in_a_formula_points_to_at():
    with pytest.raises(InputError, match="--at"):
        Model(fusion="exp(-t)")


def test_threads_and_the_unit_of_time_change_nothing():
    one = vesmat.population(DRUG, at="1min:j=0", until="2min", runs=700, seed=1, workers=1)
    other = vesmat.population(DRUG.replace(time_unit="s"), at="60:j=0", until="2min", runs=700, seed=1, workers=3)
    assert one["size"].tolist() == other["size"].tolist()
    assert one["vesicle_flux"] == pytest.approx(60 * other["vesicle_flux"])
    assert one["age"] == pytest.approx(other["age"] / 60)


def test_what_is_known_when_it_is_stopped():
    cancel = threading.Event()
    with Watch() as watch, pytest.raises(vesmat.Cancelled):
        vesmat.population(DRUG, runs=10**8, cancel=cancel, progress=lambda done, total: cancel.set())
    assert (watch.known().status, watch.known().runs) == ("unfinished", 512)


def test_the_command(command_here, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = ["--j", "40/min", "--km", "1/min", "--k", "0.08/min", "--fusion", "homotypic", "--runs", 4000, "--seed", 1]
    drug = ["--at", "1min:j=0", "--at", "5min:washout", "--until", "12min"]
    said = command_here("population", *model, *drug, "--out", "drug.csv").err
    assert "occupied share fell" in said
    assert "After the washout" in " ".join(said.split())
    assert list(pd.read_csv("drug.csv"))[:11] == ["t", *(name + end for name in MEANS for end in ("", "_se"))]
    assert "J=0 at 1 min" in " ".join(command_here("show", "drug.csv", "--methods").out.split())

    command_here("population", *model, "--pin", "k=0.3", "--out", "cell.csv", "--samples", "all.csv")
    (cell,) = pd.read_csv("cell.csv").itertuples()
    assert pd.read_csv("all.csv")["size"].mean() == pytest.approx(cell.size)
    assert vesmat.load("cell.csv").pinned["size"] == cell.pinned_size
    command_here("show", "cell.csv", "--plot", "cell.svg")


def test_aligned_lives_are_those_of_the_plain_trace():
    found = vesmat.trace(DRUG, runs=50, until=80, points=801, align="end", seed=1).average
    paths = vesmat.trace(DRUG, runs=50, until=80, points=801, samples=True, seed=1).paths
    last_shares = (paths["b"][:, -1] / paths["b"].max(axis=1))[paths["a"][:, 1] > 0]
    assert (found.t[-1], found.early[-1], found.tracks) == (0, 0, len(last_shares))
    assert found.late[-1] == pytest.approx(last_shares.mean())


def test_aligned_markers_cross_at_time_zero():
    found = vesmat.trace(DRUG, align="crossover", seed=1).average
    assert found.early[found.t == 0] == pytest.approx(found.late[found.t == 0])
    assert 0 < found.peak_to_peak_low < found.peak_to_peak_high


@pytest.mark.validation
def test_the_error_bars_cover_the_truth():
    scores = {name: [] for name in MEANS}
    for (model, at, expected), seed in itertools.product(COURSES, range(200)):
        found = vesmat.population(model, at=at, until=12, points=7, runs=3000, seed=seed, workers=1)
        for name in MEANS:
            scores[name] += z_scores(found, name, expected[name].to_numpy())[expected[name] > 0].tolist()
    for name, each in scores.items():
        covered = np.mean(np.abs(each) < 2)
        print(f"{name}: {covered:.1%} within two errors, mean {np.mean(each):.2f}, worst {np.abs(each).max():.1f}")
        assert 0.93 < covered < 0.975
        assert abs(np.mean(each)) < 0.15


def test_a_recovery_is_not_claimed_from_noise():
    found = vesmat.population(Model(j=3, km=2, k=0.2), at="1:k=0 3:washout", until=6, runs=640, seed=1)
    assert "More runs are needed to tell when it recovered" in found.report().headline
