import math

import numpy as np
import pytest
from hypothesis import given

import vesmat
from helpers import models
from vesmat import Model
from vesmat.model import laws_of
from vesmat.solvers.mean_field import drift, oscillation_onset, steady_states, trajectory
from vesmat.solvers.portrait import portrait

HOMOTYPIC = Model(fusion="homotypic")


@pytest.mark.parametrize(("alpha", "critical"), [(0, 0.4196434), (1, 0.2590595), (5, 0.1104488), (50, 0.0168153)])
@pytest.mark.parametrize("nv", [1, 10])
def test_the_onset_of_oscillation(alpha, critical, nv):
    model = HOMOTYPIC.replace(j=1e4, k=2, nv=nv, alpha=alpha)
    onset = oscillation_onset(model, alpha)
    assert onset.scaled_km == pytest.approx(critical, abs=6e-8)
    kinds = [steady_states(model.replace(km=onset.km * factor))[0].kind for factor in (0.999, 1.001)]
    assert kinds == ["overdamped", "underdamped"]


@pytest.mark.parametrize(("budding", "ratio"), [("linear", 0.618), ("constant", 0.420), ("saturating", 0.333)])
def test_budding_laws_move_the_onset(budding, ratio):
    assert oscillation_onset(HOMOTYPIC.replace(budding=budding), 0).ratio == pytest.approx(ratio, abs=5e-4)


@pytest.mark.parametrize("k", [0.3, 1.0, 7])
def test_constant_rates_never_oscillate(k):
    (state,) = steady_states(Model(k=k))
    assert (state.kind, state.period, oscillation_onset(Model(k=k), 0)) == ("overdamped", math.inf, None)
    assert sorted(value.real for value in state.eigenvalues) == pytest.approx(sorted([-1, -k]))


def test_three_steady_states():
    states = steady_states(Model(k=120, alpha=50, budding="saturating", phi_half=0.1))
    assert [state.phi for state in states] == pytest.approx([0.0189, 0.1483, 0.7128], abs=5e-5)
    assert [state.kind for state in states] == ["overdamped", "unstable", "overdamped"]


def test_partly_filled_vesicles():
    (state,) = steady_states(Model(j=0.5, k=1, nv=10))
    assert (state.a, state.b) == pytest.approx((5, math.sqrt(5)))


@given(models(size=(0.3, 1000), ratio=(0.01, 1000)))
def test_steady_states_stand_still_and_have_the_jacobians_eigenvalues(model):
    states, laws = steady_states(model), laws_of(model)
    assert states
    for state in states:
        point = np.array([state.a, state.b])
        assert np.abs(drift(*point, laws)[:2]).max() < 1e-9 * state.a * (1 + model.alpha)
        slopes = [
            np.subtract(drift(*point + step, laws)[:2], drift(*point - step, laws)[:2]) / 2 / step.sum()
            for step in np.diag(point) * 1e-6
        ]
        expected = np.sort_complex(np.linalg.eigvals(slopes)) * model.km
        np.testing.assert_allclose(np.sort_complex(state.eigenvalues), expected, rtol=3e-3)


def test_the_trajectory_with_constant_rates():
    path = trajectory(Model(j=12, km=2, k=0.6), 10)
    np.testing.assert_allclose(path.a, 6 - 5 * np.exp(-2 * path.t), rtol=1e-6)
    np.testing.assert_allclose(path.a + path.n_mat + path.n_ves, 1 + 12 * path.t, rtol=1e-6)


def test_the_period_is_that_of_the_trajectory():
    model = HOMOTYPIC.replace(size=121, ratio=20, km=3)
    (state,), path = steady_states(model), trajectory(model, 60, points=20_000)
    rises = path.t[1:][(path.b[:-1] < state.b) & (path.b[1:] >= state.b)]
    assert rises[-1] - rises[-2] == pytest.approx(state.period, rel=0.01)


def test_a_stiff_trajectory_is_followed_to_the_end():
    model = HOMOTYPIC.replace(alpha=50, size=121, ratio=400)
    path = trajectory(model, 400)
    assert path.a.min() < 1e-100
    assert (path.t[-1], path.b[-1]) == pytest.approx((400, steady_states(model)[0].b), rel=1e-3)


def test_nullclines_cross_at_the_steady_state():
    picture = portrait(vesmat.preset("fig3a-vesicular"))
    (state,) = picture.steady_states
    for a, b in picture.nullclines.values():
        assert np.nanmin(np.hypot(a - state.a, b - state.b)) < 0.3


@pytest.mark.parametrize(
    ("name", "mechanism", "behaviour"),
    [
        ("fig2a-vesicular", "vesicular exchange", "stochastic escape"),
        ("fig2b-left", "compartment maturation", "stochastic escape"),
        ("fig3a-maturation", "compartment maturation", "quasi-deterministic maturation"),
        ("fig3b-right", "vesicular exchange", "stochastic escape"),
    ],
)
def test_the_verdict_in_words(name, mechanism, behaviour):
    analysis = vesmat.analyse(vesmat.preset(name))
    assert (analysis.mechanism, analysis.portrait.behaviour) == (mechanism, behaviour)
    assert ("quasi-deterministically" in analysis.summary) == behaviour.startswith("quasi")
    assert analysis.summary.lower().startswith(mechanism)
