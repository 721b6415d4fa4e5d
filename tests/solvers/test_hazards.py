"""Written laws with a runaway or a trap: the number where it can be had, and no wrong one where it cannot."""

import json
import math

import numpy as np
import pytest

import vesmat
from helpers import Z_LIMIT, comparable, reference, z_score
from random_laws import ONE, Case, Law, plain_means, random_case
from vesmat import Model
from vesmat.analyses.flips import find_flips
from vesmat.analyses.roots import RootFinder, log_odds_residual
from vesmat.errors import OutOfRange, UnsoundModel, VesmatError
from vesmat.reporting.numbers import UNDECIDED
from vesmat.solvers.effort import Accuracy, Budget
from vesmat.solvers.exact import solver
from vesmat.solvers.exact.survey import hazards_of
from vesmat.solvers.gillespie.orders import END_EVENTS
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.settings import Outputs, Settings
from vesmat.solvers.simulation.ensemble import simulate_runs

TRAPS = reference("traps")
RUNAWAY = Model(j=2, k=1, fusion="1+9*hill(size,20,20)", budding="1-hill(size,20,20)")
HARMLESS = Model(j=2, k=1, fusion="1+29*hill(size,50,40)", budding="1-hill(size,50,40)")
BISTABLE = RUNAWAY.replace(budding="constant")
EACH_TRAP = pytest.mark.parametrize(
    ("model", "truth"), TRAPS, ids=[f"{n} {t['kind']}" for n, (_, t) in enumerate(TRAPS)]
)


@EACH_TRAP
def test_the_default_gets_the_number(model, truth):
    result = vesmat.run(model)
    assert (result.status, result.method) == ("ok", "exact")
    assert (result.eta, result.tau) == pytest.approx((truth["eta"], truth["tau"]), rel=1e-6)
    if truth["kind"] != "harmless":
        assert [hazard.kind for hazard in hazards_of(model, Control(1))] == [truth["kind"]]


@pytest.mark.parametrize(
    "settings",
    [{"quick": True}, {"runs": 1000, "max_events": 10_000}, {"method": "splitting", "max_events": 200}],
    ids=["quick", "runs", "splitting"],
)
@EACH_TRAP
def test_no_method_is_wrong_and_no_bound_is_false(model, truth, settings):
    result = vesmat.run(model, seed=1, **settings)
    if result.status == "ok":
        for name in ("eta", "tau"):
            assert getattr(result, name) == pytest.approx(truth[name], 1e-3, Z_LIMIT * getattr(result, f"{name}_se"))
    else:
        assert truth["kind"] != "harmless" or result.method == "splitting"
        assert result.tau <= truth["tau"]
        assert result.eta <= truth["eta"] or (result.status, math.isnan(result.eta)) == ("doubtful", True)


@pytest.mark.parametrize(
    "settings", [{"runs": 1000}, {"runs": 3_000_000, "max_events": 10_000}], ids=["unseen", "cut off"]
)
@pytest.mark.parametrize("steps", [1, 3])
def test_an_unknown_direction_has_no_verdict_and_names_the_region(settings, steps):
    result = vesmat.run(RUNAWAY.replace(steps=steps), seed=1, **settings)
    assert (result.status, result.verdict, math.isnan(result.eta)) == ("doubtful", UNDECIDED, True)
    assert "a compartment that passes size 19 stops budding and keeps growing" in result.note
    assert "splitting" not in result.note


def test_the_results_on_the_way_are_vetted_too():
    from vesmat.solvers.choice import evaluate
    from vesmat.solvers.effort import Effort

    seen = []
    evaluate(RUNAWAY, Effort(method="ssa", runs=5000, seed=1), Control(1), Outputs(partial=seen.append))
    assert {result.status for result in seen} == {"doubtful"}


def test_a_harmless_hazard_changes_no_run_but_hides_the_spread_that_it_rules():
    sampled = vesmat.run(HARMLESS, runs=1000, seed=1)
    events = simulate_runs(HARMLESS, 1, range(1000), 10**6, Control(1))[:, END_EVENTS].sum()
    assert (sampled.status, sampled.note, sampled.events, math.isnan(sampled.t_mat_sd)) == ("ok", "", events, True)
    exact = vesmat.run(HARMLESS, seed=1)
    assert exact.t_mat_sd > 1e6 * exact.tau
    # The runs hold no runaway, so their own spread gives the error of their mean.
    times = exact.distributions["t_mat"]
    error = math.sqrt(times.probability @ (times.centres - times.mean) ** 2 / exact.runs)
    assert ("simulated runs" in exact.note, abs(times.mean - exact.tau) < Z_LIMIT * error) == (True, True)


@pytest.mark.validation
def test_a_runaway_that_samples_do_see_is_ok():
    model = Model(j=4, k=1, budding="1-hill(size,6,8)", fusion="1+phi/2")
    assert hazards_of(model, Control(1))
    sampled = vesmat.run(model, runs=4000, seed=1)
    assert sampled.status == "ok"
    assert abs(z_score(sampled, "eta", vesmat.run(model).eta)) < Z_LIMIT


def test_rates_that_drift_with_b_are_followed_to_any_size():
    # Nearly all membrane passes through compartments that take in 24 vesicles and bud 10 in unit time.
    result = vesmat.run(Model(j=2, k=1, fusion="min(1+size/20,12)", budding="1/(1+b/10)"), distributions=False)
    typical_share = 2 * result.tau_typical / (result.n_ves + result.n_mat)
    assert result.status == "ok"
    assert 10 / 24 < result.eta < 10 / 24 + 2 * typical_share


def test_an_answer_short_of_its_tolerance_shows_its_error():
    model = Model(j=10, k=0.04, budding="1/(1+b/200)")
    rough = solver.solve(model, Control(1), Budget(1.5e9), Accuracy(1e-13))
    fine = solver.solve(model, Control(1), Budget(), Accuracy(1e-9))
    assert 0 < abs(rough.eta - fine.eta) < rough.eta_se < 0.01


@pytest.mark.parametrize("nv", [2, 3])
def test_a_runaway_with_larger_vesicles(nv):
    switch = lambda v: v["size"] ** 20 / (8.0**20 + v["size"] ** 20)  # noqa: E731
    fusion = Law("1+3*hill(size,8,20)", lambda v: 1 + 3 * switch(v))
    case = Case(1.5, 0.5, nv, fusion, ONE, Law("1-hill(size,8,20)", lambda v: 1 - switch(v)))
    result = vesmat.run(Model(**case.parameters), distributions=False)
    assert (result.tau, result.n_ves, result.n_mat) == pytest.approx(plain_means(case, 30 * nv, 70 * nv), rel=1e-6)


def test_a_steady_state_far_out_in_b():
    """B settles near 10,000, and is wiped out whenever A dips. The value is from every count to 110,000."""
    model = Model(j=1.7, k=0.44, fusion="1 + 11*hill(b, 20, 4)", budding="1 - min(a/13, 1)")
    assert vesmat.run(model, distributions=False).n_mat == pytest.approx(82.1327716, rel=1e-6)


def test_splitting_that_has_not_settled_is_not_believed():
    # Only a partly filled vesicle changes whether A + B is odd, and odd compartments mature sooner.
    model = Model(**random_case(387).parameters)
    result = vesmat.run(model, method="splitting", seed=1, max_events=1000)
    assert (result.method, "splitting cannot answer this model" in result.note) == ("exact", True)
    assert result.tau == pytest.approx(vesmat.run(model).tau, rel=1e-5)


def test_a_refusal_recommends_no_sample():
    model = Model(j=2, k=1, maturation="1e-4 + (1-hill(size,15,20))")
    with pytest.raises(OutOfRange, match=r"trapped.*could miss them") as refusal:
        vesmat.run(model, method="exact")
    assert "ssa" not in str(refusal.value)
    assert vesmat.run(model, seed=1).status != "ok"


def test_a_runaway_into_a_bad_rate_is_refused():
    with pytest.raises(UnsoundModel, match=r"is (inf|nan) at A = .*which a compartment can reach"):
        vesmat.run(RUNAWAY.replace(fusion="1 + 9*size^50/(20^50 + size^50)"))


def test_the_typical_life_stands_beside_the_mean():
    result = vesmat.run(RUNAWAY)
    # The typical compartment never feels either law.
    assert result.tau_typical == pytest.approx(vesmat.run(Model(j=2, k=1)).tau, rel=1e-4)
    assert result.note.startswith("rare compartments rule these means")
    assert math.isnan(vesmat.run(HARMLESS).tau_typical)


def test_cargo():
    exact = vesmat.cargo(RUNAWAY)
    # Nearly all cargo is in the runaway, whose life is e^20/20.
    assert (exact.stay_small, exact.stay_large) == pytest.approx((math.exp(20) / 20,) * 2, rel=0.06)
    curves = exact.pulse_chase
    assert np.trapezoid(curves["large"], curves["t"]) == pytest.approx(exact.stay_large, rel=0.02)
    # Too rare to move η or τ, this runaway still holds most of the cargo.
    sampled = vesmat.cargo(HARMLESS, runs=1000, seed=1)
    assert (sampled.status, math.isnan(sampled.stay_large)) == ("doubtful", True)


def test_a_boundary_and_a_slope_see_the_runaway():
    (flip,) = find_flips(RUNAWAY, "j", (1.5, 2.0), 0.3, Settings(seed=1), Control(1)).roots
    assert vesmat.run(RUNAWAY.replace(j=math.exp(flip.x))).eta == pytest.approx(0.3, abs=1e-5)
    with pytest.raises(VesmatError, match="passes size 19"):
        finder = RootFinder(
            lambda _: RUNAWAY, lambda result: log_odds_residual(result, 0.5), Settings("ssa", runs=200), Control(1)
        )
        finder.sign_probe(0.0)
    result, nearby = solver.solve_with_neighbours(RUNAWAY, Control(1), Budget())
    moved = RUNAWAY.replace(j=2.001)
    assert nearby(moved).eta - result.eta == pytest.approx(vesmat.run(moved).eta - result.eta, rel=1e-4)


def test_theory_shows_it(command_here):
    flags = ["--j", 2, "--k", 1, "--fusion", RUNAWAY.fusion, "--budding", RUNAWAY.budding]
    assert "passes size 19 stops budding" in " ".join(command_here("theory", *flags).out.split())
    (hazard,) = json.loads(command_here("theory", *flags, "--json").out)["hazards"]
    assert (hazard["kind"], hazard["a"]) == ("runaway", pytest.approx(20, abs=2))


@pytest.mark.parametrize("law", ["1-hill(phi,0.7,4)", "size^0.8", "(1-phi)^2", "1/(1+size/30)"])
def test_ordinary_laws_have_no_hazard(law):
    models = [Model(size=size, ratio=ratio, fusion=law) for size in (3, 30, 300) for ratio in (0.3, 5, 80)]
    assert [model for model in models if hazards_of(model, Control(1))] == []


@pytest.mark.parametrize("suffix", [".csv", ".json", ".nc"])
def test_a_scan_counts_stable_states_and_keeps_doubt(suffix, tmp_path):
    model = BISTABLE.replace(fusion="1+gain*hill(size,12,20)", gain=9)
    table = vesmat.scan(model, {"gain": [0, 9], "k": [0, 1]}, runs=50, seed=1, max_events=1000)
    assert table["stable_states"].tolist() == [[0, 1], [0, 2]]
    assert table["status"][1, 1] != "ok"
    vesmat.save(table, tmp_path / f"scan{suffix}")
    assert comparable(vesmat.load(tmp_path / f"scan{suffix}")) == comparable(table)
    assert np.array_equal(vesmat.scan(axes={"j": [0, 1]})["stable_states"], [0, 1])


@pytest.mark.parametrize("name", ["tau_typical", "stable_states"])
def test_a_constant_or_a_label_keeps_the_name_of_a_newer_column(name, tmp_path):
    scan = vesmat.scan(Model(fusion=f"1+{name}*phi", constants={name: 1}), {name: [0.25, 0.5]})
    batch = vesmat.batch([{name: "early", "j": 1}, {name: "late", "j": 2}])
    for table, values in ((scan, [0.25, 0.5]), (batch, ["early", "late"])):
        vesmat.save(table, tmp_path / "table.csv", force=True)
        loaded = vesmat.load(tmp_path / "table.csv")
        assert loaded[name].tolist() == vesmat.batch(tmp_path / "table.csv")[name].tolist() == values
        assert math.isnan(loaded[0].tau_typical)


@pytest.mark.parametrize(
    ("model", "objection"),
    [
        (Model(size=20, ratio=15, fusion="1 - hill(phi,0.7,16)"), "far from where lives are spent"),
        (BISTABLE.replace(size=18, ratio=1), "unstable"),
        (BISTABLE.replace(size=40, ratio=1), "first settle in, which has size 4"),
        (Model(size=10, ratio=0.2, alpha=1000, budding="saturating"), "unstable"),
    ],
    ids=["swing", "saddle", "second state", "named laws"],
)
def test_size_and_ratio_that_name_no_home(model, objection):
    note = vesmat.run(model, seed=1, distributions=False).note
    assert objection in note
    assert "give those rates" in note
    assert "give those rates" not in vesmat.run(model.replace(j=model.j, k=model.k), seed=1, distributions=False).note


def test_size_and_ratio_that_do_name_a_home():
    table = vesmat.scan(Model(fusion="1 - hill(phi,0.7,4)"), {"size": [2, 10, 50], "ratio": [0.5, 6, 60]})
    assert set(table["note"].ravel()) == {""}


@pytest.mark.parametrize("quick", [False, True])
def test_the_edge_of_a_region_is_no_trap(quick):
    model = Model(j=1.1, k=0.79, fusion="1 + 2.7*min(1, max(0, size - 4))", budding="1 - min(size/38, 1)")
    result = vesmat.run(model, quick=quick, seed=1, distributions=False)
    assert result.tau == pytest.approx(3.3721217, rel=1e-3 if quick else 1e-6)  # From `plain_means`.
    assert "rule these means" not in result.note
