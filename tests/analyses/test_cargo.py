"""The stays of cargo, by every engine."""

import math

import numpy as np
import pytest

import vesmat
from helpers import Z_LIMIT, comparable, reference
from vesmat import InputError, Model

LAWS = reference("laws")
STAYS = ("stay_small", "stay_large")


def assert_agrees(sampled, exact):
    assert sampled.status == "ok"
    for name in (*STAYS, "stay_ratio"):
        error = getattr(sampled, f"{name}_se")
        assert 0 < error < 0.25 * getattr(exact, name)
        assert abs(getattr(sampled, name) - getattr(exact, name)) < Z_LIMIT * error, name


@pytest.mark.parametrize(("model", "row"), LAWS, ids=str)
def test_the_exact_solver_against_the_reference(model, row):
    found = vesmat.cargo(model.replace(size=model.size, ratio=model.ratio), curves=False)
    assert found.method == "exact"
    for name in STAYS:
        assert getattr(found, name) == pytest.approx(row[name], rel=1e-6)


@pytest.mark.parametrize("settings", [{}, {"runs": 500, "seed": 1}])
def test_without_budding_both_kinds_stay_equally_long(settings):
    found = vesmat.cargo(Model(j=3, k=0, nv=2), **settings)
    assert found.stay_ratio == pytest.approx(1, rel=1e-9)
    np.testing.assert_allclose(found.pulse_chase["small"], found.pulse_chase["large"], atol=2e-4)


def test_stays_are_in_the_unit_of_the_rates():
    slow, fast = (vesmat.cargo(Model(size=12, ratio=4, km=km)) for km in (1, 5))
    assert slow.stay_large == pytest.approx(5 * fast.stay_large)
    np.testing.assert_allclose(slow.pulse_chase["t"], 5 * fast.pulse_chase["t"])


@pytest.mark.parametrize(
    "model", [Model(size=20, ratio=4, km=2), Model(size=40, ratio=6, nv=3, alpha=2), LAWS[4][0]], ids=str
)
def test_simulation_and_splitting_against_the_exact_solver(model):
    exact = vesmat.cargo(model, curves=False)
    for method in ("ssa", "splitting"):
        assert_agrees(vesmat.cargo(model, method=method, seed=1, curves=False), exact)


def test_splitting_waits_until_an_overshoot_has_died_away():
    model = Model(size=55.5, ratio=2, fusion="homotypic", alpha=6.5)
    exact = vesmat.cargo(model, curves=False)
    for seed in range(3):
        assert_agrees(vesmat.cargo(model, method="splitting", runs=1, seed=seed, curves=False), exact)


def test_the_curves_hold_the_means_and_agree_between_engines():
    model = Model(size=20, ratio=5, nv=2)
    exact = vesmat.cargo(model)
    sampled = vesmat.cargo(model, runs=20_000, seed=2)
    curves = exact.pulse_chase
    for kind in ("small", "large"):
        assert curves[kind][0] == 1
        assert np.all(np.diff(curves[kind]) <= 0)
        assert np.trapezoid(curves[kind], curves["t"]) == pytest.approx(getattr(exact, f"stay_{kind}"), rel=0.01)
        other = np.interp(curves["t"], sampled.pulse_chase["t"], sampled.pulse_chase[kind])
        np.testing.assert_allclose(other, curves[kind], atol=0.015)


@pytest.mark.parametrize("steps", [3, math.inf])
def test_with_several_steps_the_curves_hold_the_means(steps):
    found = vesmat.cargo(Model(size=12, ratio=5, steps=steps), runs=5000, seed=3)
    for kind in ("small", "large"):
        area = np.trapezoid(found.pulse_chase[kind], found.pulse_chase["t"])
        assert area == pytest.approx(getattr(found, f"stay_{kind}"), rel=0.03)


def test_following_cargo_does_not_change_the_runs():
    model = Model(size=15, ratio=4)
    alone = vesmat.run(model, runs=400, seed=5, distributions=False)
    assert vesmat.cargo(model, runs=400, seed=5).result.eta == alone.eta
    assert alone.stays is None


def test_the_answer_does_not_depend_on_the_number_of_workers():
    model = Model(size=15, ratio=4, steps=2)
    one, two = (vesmat.cargo(model, runs=3000, seed=5, workers=workers) for workers in (1, 2))
    assert comparable(one.result) == comparable(two.result)
    assert (one.stay_small, one.stay_large) == (two.stay_small, two.stay_large)


@pytest.mark.parametrize(
    ("model", "settings"),
    [
        (Model(size=100, ratio=2), {"runs": 20, "max_events": 20_000}),
        (Model(size=200, ratio=9, beta=0.85), {"runs": 50}),
    ],
)
def test_runs_that_miss_long_lives_give_bounds(model, settings):
    found = vesmat.cargo(model, seed=1, **settings)
    exact = vesmat.cargo(model, curves=False)
    assert found.status == "censored"
    assert math.isnan(found.stay_ratio)
    assert found.pulse_chase is None
    assert found.stay_small < exact.stay_small
    assert found.stay_large < exact.stay_large


def test_there_is_no_closed_form():
    with pytest.raises(InputError, match="closed-form"):
        vesmat.cargo(method="closed-form")
