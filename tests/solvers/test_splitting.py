"""Rare survivors: what plain simulation may claim of them, and what splitting finds."""

import json
import math

import numpy as np
import pytest

import vesmat
from helpers import Z_LIMIT, assert_can_be_cancelled, comparable, reference, vesmat_command, z_score
from vesmat import Model
from vesmat.errors import OutOfRange
from vesmat.solvers.choice import evaluate
from vesmat.solvers.effort import Purpose, effort_for
from vesmat.solvers.result import stated
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.settings import Outputs, Settings

RARE = reference("rare")
MILDLY_RARE = Model(size=108, ratio=10.16, beta=0.8, budding="saturating")
LONG_LIVED = Model(size=30, ratio=1)


@pytest.mark.parametrize(("model", "row"), RARE[:4], ids=str)
@pytest.mark.parametrize("effort", [{"runs": 300}, {"runs": 30_000, "max_events": 1e6}], ids=str)
def test_plain_simulation_that_misses_the_survivors_gives_a_bound(model, row, effort):
    result = vesmat.run(model, seed=1, **effort)
    assert (result.status, result.eta <= row["eta"], result.tau <= row["tau"]) == ("censored", True, True)
    assert "use method splitting" in result.note


def results_on_the_way(model):
    reported = []
    effort = effort_for(Settings(method="ssa", runs=5000, seed=1), Purpose.VALUE)
    final = evaluate(model, effort, Control(), Outputs(partial=reported.append))
    assert comparable(final) == comparable(vesmat.run(model, runs=5000, seed=1, distributions=False))
    return reported


def test_a_result_on_the_way_is_a_bound_if_survivors_could_overturn_it():
    model, row = RARE[0]
    assert {(result.status, result.eta <= row["eta"]) for result in results_on_the_way(model)} == {("censored", True)}
    assert results_on_the_way(Model(j=3))[-1].status == "ok"


def test_an_error_bar_never_rests_on_three_survivors():
    results = [vesmat.run(RARE[2][0], runs=100_000, seed=seed, samples=True) for seed in range(12)]
    survivors = [np.count_nonzero(result.samples["events"] > 5000) for result in results]
    assert {1, 2, 3} & set(survivors)
    assert {result.status for result in results} == {"censored"}


@pytest.mark.parametrize("fusion", ["constant", "homotypic"])
def test_ordinary_cells_stay_ok(fusion):
    table = vesmat.scan(
        Model(fusion=fusion), {"size": "2:300:7:log", "ratio": "8:100:7:log"}, runs=320, max_events=1e5, seed=1
    )
    assert [result.model for result in table if result.status != "ok" and not result.censored] == []


def test_a_large_homotypic_model_that_no_run_survives():
    result = vesmat.run(Model(fusion="homotypic", size=1e5, ratio=70), runs=20, seed=1)
    assert (result.status, result.censored, "too rare" in result.note) == ("censored", 0, True)


def test_compartments_that_can_grow_for_ever_have_no_mean_lifetime():
    assert vesmat.run(Model(j=0.05, k=0, beta=0.5), runs=500, seed=1).status == "censored"


@pytest.mark.parametrize(("model", "row"), RARE, ids=str)
def test_against_the_reference(model, row):
    result = vesmat.run(model, method="splitting", runs=1, seed=1)
    assert (result.status, result.tau_se < 0.15 * result.tau) == ("ok", True)
    for name in ("eta", "tau", "n_mat"):
        assert abs(z_score(result, name, row[name], 1e-7)) < Z_LIMIT, name


@pytest.mark.parametrize("steps", [pytest.param(2, marks=pytest.mark.validation), "inf"])
def test_several_steps_against_the_closed_form(steps):
    model = Model(j=25, k=0.5, steps=steps)
    result, exact = (vesmat.run(model, method=method, seed=1) for method in ("splitting", "closed-form"))
    assert result.tau_se <= 0.03 * result.tau
    for name in ("tau", "log10_tau", "n_ves", "n_mat"):
        assert abs(z_score(result, name, getattr(exact, name))) < Z_LIMIT, name


@pytest.mark.parametrize(
    "model", [Model(j=0), Model(j=0, nv=3), Model(j=2, k=0), Model(j=1e-3), Model(j=1, k=1e-9)], ids=str
)
def test_the_plainest_models(model):
    result, exact = (vesmat.run(model, method=method, seed=1) for method in ("splitting", "exact"))
    assert result.status == "ok"
    for name in ("eta", "tau", "n_mat"):
        assert abs(z_score(result, name, getattr(exact, name), 1e-9)) < Z_LIMIT, name


def test_a_life_beyond_a_float_has_a_logarithm_and_its_error(tmp_path):
    model = Model(size=30, ratio=1, km=1e-100)
    result = vesmat.run(model, method="splitting", seed=1)
    assert abs(z_score(result, "log10_tau", vesmat.run(model).log10_tau)) < Z_LIMIT
    huge = vesmat.Result(
        model=model, method="splitting", tau=math.inf, tau_se=math.inf, log10_tau=400.0, log10_tau_se=0.05
    )
    assert stated(huge, "tau") == "= 10^(400.000 ± 0.050)"


@pytest.mark.parametrize(
    "rates", [{"j": 950, "k": 15, "alpha": 15.6, "beta": 0.12}, {"j": 388, "k": 63, "alpha": 40}], ids=str
)
def test_compartments_that_swing_far_above_their_steady_size(rates):
    model = Model(fusion="homotypic", budding="saturating", phi_half=0.27, **rates)
    result, exact = (vesmat.run(model, method=method, seed=1, distributions=False) for method in ("splitting", "exact"))
    assert max(abs(z_score(result, name, getattr(exact, name))) for name in ("eta", "tau")) < Z_LIMIT


@pytest.mark.validation
def test_tol_tightens_it():
    result = vesmat.run(LONG_LIVED, method="splitting", tol=0.01, seed=1)
    assert result.tau_se <= 0.01 * result.tau


@pytest.mark.parametrize("model", [MILDLY_RARE, LONG_LIVED, LONG_LIVED.replace(steps=3)], ids=str)
def test_threads_do_not_matter_and_a_row_repeats(model, tmp_path):
    one, three = (vesmat.run(model, method="splitting", seed=4, workers=workers) for workers in (1, 3))
    vesmat.save(one, tmp_path / "row.csv")
    assert comparable(one) == comparable(three) == comparable(vesmat.batch(tmp_path / "row.csv"))


def test_it_can_be_cancelled():
    vesmat.run(LONG_LIVED, method="splitting", runs=1)
    assert_can_be_cancelled(lambda cancel: vesmat.run(LONG_LIVED, method="splitting", runs=1e9, cancel=cancel))


def test_where_it_cannot_get_through_it_gives_a_bound(tmp_path):
    deep = Model(size=4000, ratio=1)
    result = vesmat.run(deep, method="splitting", seed=1)
    assert (result.status, "too rare even for splitting" in result.note) == ("censored", True)
    assert (result.eta > 0.999, 4 < result.log10_tau < vesmat.run(deep).log10_tau) == (True, True)
    vesmat.save(result, tmp_path / "row.csv")
    assert comparable(vesmat.batch(tmp_path / "row.csv")) == comparable(result)
    cut = vesmat.run(LONG_LIVED, method="splitting", max_events=100, seed=1)
    assert (cut.status, "had not settled within 100 events" in cut.note, cut.tau < 5) == ("censored", True, True)


@pytest.mark.validation
def test_auto_splits_for_one_model_and_spares_a_scan_its_clear_bounds():
    model = Model(size=60, ratio=1, alpha=0.1, steps="inf")
    assert (vesmat.run(model, seed=1).method, vesmat.run(model, max_events=1e4, seed=1).status) == (
        "splitting",
        "censored",
    )
    (clear,), (doubtful,) = (
        vesmat.batch([m], seed=1) for m in (model, Model(size=150, ratio=9, beta=0.85, steps="inf"))
    )
    assert (clear.status, clear.eta >= 0.99) == ("censored", True)
    assert (doubtful.method, doubtful.status) == ("splitting", "ok")


def test_several_steps_take_the_closed_form_except_for_one_model_with_its_distributions():
    result = vesmat.run(Model(j=2, steps=5), seed=1)
    assert (result.method, set(result.distributions)) == ("ssa", {"n_mat", "t_mat", "n_ves"})
    assert vesmat.run(Model(j=40, steps="inf"), seed=1).method == "closed-form"
    assert set(vesmat.scan(Model(steps=5))["method"].ravel()) == {"closed-form"}
    assert vesmat.infer(Model(steps=5), organelle="yeast").method == "closed-form"


def test_a_bound_shows_only_what_it_knows(tmp_path):
    line = ["run", "--size", 100, "--ratio", 1, "--runs", 400, "--max-events", 1e4, "--seed", 1]
    text = vesmat_command(*line, "--samples", tmp_path / "runs.csv").stdout
    assert ("η" in text, "≥" in text, "±" in text, "N_mat" in text, "sd(" in text) == (True, True, False, False, False)
    assert (tmp_path / "runs.csv").read_text().splitlines()[1].split(",")[2] == ""
    stored = json.loads(vesmat_command(*line, "--json").stdout)
    assert [stored[name] for name in ("n_mat", "t_mat_sd", "eta_se", "tau_se")] == [None] * 4
    sizes = stored["distributions"]["n_mat"]
    assert (sum(sizes["probability"]), sizes["edges"][-1] < 60) == (pytest.approx(1 - stored["censored"] / 400), True)


def test_where_it_cannot_copy_a_compartment_plain_simulation_answers(monkeypatch):
    def refuse(*_):
        raise OutOfRange("its compartments hold too many immature sites to copy")

    monkeypatch.setattr("vesmat.solvers.splitting.solver.solve", refuse)
    result = vesmat.run(Model(j=2, steps=2), method="splitting", seed=1)
    assert (result.method, result.status, "splitting cannot answer" in result.note) == ("ssa", "ok", True)
