"""Slopes, flips, and boundaries in parameters other than the ratio."""

import math

import pytest

import vesmat
from helpers import Z_LIMIT
from vesmat import InputError, Model

WRITTEN = Model(size=20, ratio=5, fusion="1 - hill(phi, c, 4)", constants={"c": 0.7})


def exact(model):
    return vesmat.run(model, method="exact", distributions=False)


@pytest.mark.parametrize(
    "model",
    [Model(j=5, k=0.3), Model(j=20, k=0.2, km=2, fusion="homotypic", alpha=3, nv=2), WRITTEN.replace(j=WRITTEN.j)],
    ids=str,
)
def test_scaling_every_rate_only_changes_the_clock(model):
    found = vesmat.sensitivity(model)
    assert found.held == ("j", "k")
    rates = [found.parameters[name] for name in ("j", "km", "k")]
    assert sum(rate.value * rate.d_eta for rate in rates) == pytest.approx(0, abs=1e-4)
    assert sum(rate.value * rate.d_log_tau for rate in rates) == pytest.approx(-1, abs=1e-4)


@pytest.mark.parametrize(
    "model", [Model(size=20, ratio=6, alpha=2, beta=0.2), Model(size=14, ratio=5), WRITTEN], ids=str
)
def test_exact_slopes_and_flips_against_separate_solutions(model):
    found = vesmat.sensitivity(model)
    assert found.held == ("size", "ratio")
    assert any(effect.flips for effect in found.parameters.values())
    for name, effect in found.parameters.items():
        if name == "phi_commit":  # It has an effect over a step, and no slope: see test_commitment.py.
            continue
        step = 1e-3 * effect.value or 1e-4
        low, high = max(effect.value - step, 0), effect.value + step
        below, above = (exact(model.replace(**{name: value})) for value in (low, high))
        assert effect.d_eta == pytest.approx((above.eta - below.eta) / (high - low), rel=1e-3, abs=1e-6), name
        assert effect.d_log_tau == pytest.approx(math.log(above.tau / below.tau) / (high - low), rel=1e-3), name
        for flip in effect.flips:
            assert exact(model.replace(**{name: flip})).eta == pytest.approx(0.5, abs=1e-3), name


def test_the_ranking_follows_the_effects():
    found = vesmat.sensitivity(Model(size=20, ratio=6))
    assert [effect.rank for effect in found.parameters.values()][:2] == [1, 2]
    effects = [abs(effect.effect) for effect in found.parameters.values()]
    assert effects == sorted(effects, reverse=True)
    assert found.parameters["km"].rank is None
    assert found.parameters["size"].summary.startswith("compartment maturation below size ")


def test_effects_over_a_whole_step_are_ranked_by_their_size_too():
    """Here beta's slope is the steepest, but η reaches nearly 1 within its step."""
    effects = vesmat.sensitivity(Model()).parameters
    assert list(effects)[:2] == ["phi_commit", "beta"]
    sizes = [abs(effect.effect) for effect in effects.values()]
    assert sizes == sorted(sizes, reverse=True)
    assert [effect.rank for effect in effects.values()] == [1, 2, 3, 4, 5, 6]


def test_a_parameter_can_flip_the_verdict_twice():
    model = Model(j=4, k=0.5, budding="0.02 + (c - 1)^2", constants={"c": 1.1})
    low, high = vesmat.sensitivity(model).parameters["c"].flips
    assert (low + high) / 2 == pytest.approx(1, abs=1e-3)


def test_simulated_slopes_have_honest_errors_and_noise_has_no_rank():
    model = Model(size=14, ratio=5, budding="1 + c*1e-9", constants={"c": 1})
    truth = vesmat.sensitivity(model).parameters
    found = vesmat.sensitivity(model, method="ssa", seed=1, tol=0.005)
    for name in ("size", "ratio"):
        effect = found.parameters[name]
        assert effect.rank
        assert abs(effect.d_eta - truth[name].d_eta) < Z_LIMIT * effect.d_eta_se
        assert abs(effect.d_log_tau - truth[name].d_log_tau) < Z_LIMIT * effect.d_log_tau_se
        assert abs(effect.flips[0] - truth[name].flips[0]) < Z_LIMIT * effect.flips_se[0]
    assert found.parameters["c"].rank is None


@pytest.mark.parametrize(
    ("model", "name"),
    [(Model(size=9, ratio=5), "size"), (Model(j=5, k=0.3), "k"), (Model(size=20, ratio=4), "j"), (WRITTEN, "c")],
)
def test_a_boundary_solves_for_any_continuous_parameter(model, name):
    (crossing,) = vesmat.boundary(model, solve_for=name, eta=0.7).crossings
    assert (crossing.status, crossing.parameter) == ("ok", name)
    assert crossing.value == getattr(crossing.model, name)
    assert exact(crossing.model).eta == pytest.approx(0.7, abs=1e-5)


def test_the_boundary_in_size_is_the_boundary_in_ratio():
    (by_ratio,) = vesmat.boundary(axes={"size": [30]}).crossings
    (by_size,) = vesmat.boundary(axes={"ratio": [by_ratio.ratio]}, solve_for="size").crossings
    assert by_size.value == pytest.approx(30, rel=1e-5)


def test_a_parameter_that_does_not_cross_says_so():
    (crossing,) = vesmat.boundary(Model(size=9, ratio=5), solve_for="km").crossings
    assert crossing.status == "failed"
    assert "does not cross" in crossing.note


def test_nothing_is_claimed_where_eta_could_not_be_found():
    model = Model(size=3, ratio=1, fusion="1 - c*phi", c=0.01)  # From c = 1 on, the rate can be negative.
    (crossing,) = vesmat.boundary(model, solve_for="c", eta=0.999).crossings
    assert ("does not cross" in crossing.note, "but there may be one from" in crossing.note) == (False, True)


@pytest.mark.parametrize(
    ("name", "axes", "words"),
    [("nv", {}, "smoothly"), ("size", {"size": [3]}, "solves for it"), ("j", {"size": [3]}, "scan k"), ("x", {}, "x")],
)
def test_what_a_boundary_cannot_solve_for(name, axes, words):
    with pytest.raises(InputError, match=words):
        vesmat.boundary(axes=axes, solve_for=name)
