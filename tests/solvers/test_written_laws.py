"""Every engine on laws that the user writes."""

import math
import random

import numpy as np
import pytest

import vesmat
from helpers import Z_LIMIT, comparable, random_written_model, reference, twin_end, z_score
from vesmat import InputError, Model
from vesmat.model import laws_of
from vesmat.solvers.choice import answer, evaluate_together
from vesmat.solvers.effort import Purpose, effort_for
from vesmat.solvers.gillespie import scalar
from vesmat.solvers.gillespie.orders import Order, RunSpec
from vesmat.solvers.gillespie.rng import stream_key
from vesmat.solvers.mean_field import steady_states
from vesmat.solvers.runtime import jit
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.settings import Settings
from vesmat.solvers.simulation.ensemble import simulate_runs

LAWS = reference("laws")
METHODS = [{"method": "exact"}, {"runs": 3}, {"method": "splitting"}, {"quick": True}, {}]


def with_steady_state_held(model):
    return model.replace(size=model.size, ratio=model.ratio)


@pytest.mark.parametrize(("model", "row"), LAWS, ids=str)
def test_the_exact_solver_against_the_reference(model, row):
    held = with_steady_state_held(model)
    assert (held.j, held.k) == pytest.approx((model.j, model.k), rel=1e-8)
    result = vesmat.run(held, method="exact", distributions=False)
    for name in ("eta", "tau", "n_ves", "n_mat"):
        assert getattr(result, name) == pytest.approx(row[name], rel=1e-6), name


@pytest.mark.parametrize(("model", "row"), LAWS[2:], ids=str)
def test_simulation_and_splitting_against_the_reference(model, row):
    settings = [{"method": "splitting", "runs": 1}, *([{"runs": 2000}] if row["tau"] < 100 else [])]
    for result in (vesmat.run(model, seed=1, distributions=False, **each) for each in settings):
        assert result.status == "ok"
        assert max(abs(z_score(result, name, row[name])) for name in ("eta", "tau")) < Z_LIMIT


@pytest.mark.parametrize("seed", range(25))
def test_the_lanes_the_scalar_kernel_and_the_twin_make_the_same_runs(seed):
    model = random_written_model(random.Random(seed))
    plain = [twin_end(model, 7, run, 40) for run in range(4)]
    np.testing.assert_allclose(simulate_runs(model, 7, range(4), 40, Control(1)), plain, rtol=1e-10)
    for steps in (1, 3, math.inf):
        order = Order(
            stream_key(model.replace(steps=steps), 7),
            laws_of(model),
            RunSpec(model.nv * 1.0, 0.0, steps * 1.0, 300.0),
            range(70),
        )
        ends = np.empty((70, 5))
        scalar.finish_runs(ends, order, Control(1))
        np.testing.assert_allclose(
            simulate_runs(model.replace(steps=steps), 7, range(70), 300, Control(1)), ends, rtol=1e-9
        )


@pytest.mark.parametrize(
    ("written", "named"),
    [
        ({"fusion": "a/(a+b)"}, {"fusion": "homotypic"}),
        ({"fusion": "sqrt(size)"}, {"beta": 0.5}),
        ({"maturation": "1+5*φ"}, {"alpha": 5}),
        ({"budding": "1/(1+2*phi)", "nv": 2}, {"budding": "saturating", "nv": 2}),
        (
            {"fusion": "size^0.25", "beta": 0.25, "maturation": "1+phi", "alpha": 1},
            {"beta": 0.5, "maturation": "(1+phi)^2"},
        ),
    ],
    ids=str,
)
def test_a_formula_equal_to_a_named_law_gives_its_answer(written, named):
    one, other = (Model(size=20, ratio=5, **laws) for laws in (written, named))
    first, second = (vesmat.run(model, distributions=False) for model in (one, other))
    assert (one.j, one.k, first.eta, first.tau) == pytest.approx((other.j, other.k, second.eta, second.tau), rel=2e-6)
    assert steady_states(one)[-1].eigenvalues == pytest.approx(steady_states(other)[-1].eigenvalues)


def test_a_closed_form_is_used_only_where_it_holds():
    assert vesmat.run(Model(fusion="1", maturation="1", budding="1")).method == "closed-form"
    for law in ("fusion", "maturation", "budding"):
        assert vesmat.run(Model(j=2, **{law: "2"})).method == "exact"
        with pytest.raises(InputError, match=f"needs {law} = constant"):
            vesmat.run(Model(**{law: "2"}), method="closed-form")


@pytest.mark.parametrize("steps", [3, "inf"])
def test_with_several_steps_the_maturation_law_sets_the_speed_of_the_clock(steps):
    doubled = vesmat.run(Model(j=4, maturation="2", steps=steps), runs=5000, seed=1)
    expected = vesmat.run(Model(j=4, km=2, steps=steps), method="closed-form")
    assert max(abs(z_score(doubled, name, getattr(expected, name))) for name in ("eta", "tau")) < Z_LIMIT


def test_all_steady_states_are_found_with_their_slopes_through_min_max_and_abs():
    model = Model(j=1, k=0.5, fusion="min(20, max(1, abs(size)^2/40))")
    found = [(state.size, state.kind) for state in steady_states(model)]
    assert found == [
        (pytest.approx(3), "overdamped"),
        (pytest.approx(40 / 3), "unstable"),
        (pytest.approx(60), "overdamped"),
    ]
    assert (model.size, model.ratio) == pytest.approx((3, 2))


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (Model(size=5, ratio=2, fusion="1 - phi/0.9899"), r"at A = 1, B = 99 .* negative"),
        (Model(fusion="1/abs(size - 100)"), "infinite"),
        (Model(budding="sqrt(7.5 - a)"), r"at A = 8, .* not a number"),
        (Model(maturation="a - 1"), "stuck"),
        (Model(j=0, maturation="phi"), r"stuck: from A = 1, B = 0"),
        (Model(maturation="phi"), "grows for ever"),
        (Model(j=1, fusion="size"), "grow for ever"),
        (Model(j=1, fusion="1 + (size/300)^2"), "grow for ever"),
    ],
    ids=str,
)
def test_every_engine_refuses_alike(model, words):
    for settings in METHODS:
        with pytest.raises(InputError, match=words):
            vesmat.run(model, seed=1, **settings)
    if "grow" not in words:
        with pytest.raises(InputError, match=words):
            vesmat.trace(model, seed=1)


@pytest.mark.parametrize("steps", [1, 2])
def test_a_bad_rate_beyond_the_checked_states_is_refused_where_it_is_met(steps):
    model = Model(j=3000, k=1, budding="sqrt(1500.5 - size)/40", steps=steps)
    for work in (lambda: vesmat.run(model, runs=9, max_events=1e5), lambda: vesmat.trace(model, max_events=1e5)):
        with pytest.raises(InputError, match="not a number"):
            work()


@pytest.mark.parametrize("fusion", ["1 - size/30", "sqrt(30 - size)/5", "1 + ln(a)/9", "size*abs(1 - size/20)/8"])
def test_a_bad_rate_that_cannot_be_reached_does_no_harm(fusion):
    model = Model(j=3, fusion=fusion)
    exact, sampled = (
        vesmat.run(model, seed=1, distributions=False, **each) for each in ({"method": "exact"}, {"runs": 3000})
    )
    assert max(abs(z_score(sampled, name, getattr(exact, name))) for name in ("eta", "tau")) < Z_LIMIT


def test_points_with_different_constants_share_lanes_and_keep_their_own_runs():
    law = "1 + c*hill(phi, 0.5, n)"
    models = [Model(size=12, ratio=5, maturation=law, c=c, n=n) for c in (1, 9) for n in (2, 2.5)]
    control = Control(1)
    effort = effort_for(Settings("ssa", seed=1, quick=True), Purpose.SCAN_POINT)
    together = evaluate_together([answer(model, effort, control) for model in models], control)
    assert list(map(comparable, together)) == [
        comparable(vesmat.run(model, method="ssa", quick=True, seed=1)) for model in models
    ]


def test_a_formula_compiles_nothing_that_a_named_law_has_not(monkeypatch):
    def use(model):
        return vesmat.run(model, method="exact"), vesmat.run(model, runs=2000, seed=1), vesmat.trace(model, seed=1)

    use(Model(j=2, alpha=1))
    monkeypatch.setattr(jit._compiler, "submit", lambda kernel: pytest.fail("it waited for the compiler"))
    use(Model(j=2, maturation="1 + tanh(phi)^1.5"))
