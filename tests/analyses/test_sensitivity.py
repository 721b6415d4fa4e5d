"""Effects, slopes and flips."""

import math

import pytest

import vesmat
from helpers import Z_LIMIT
from vesmat import Model
from vesmat.analyses.flips import Flips, find_flips
from vesmat.analyses.sensitivity import effects

WRITTEN = Model(size=20, ratio=5, fusion="1 - hill(phi, c, 4)", constants={"c": 0.7})


@pytest.fixture
def flips_in_c_alone(monkeypatch):
    """Flips take most of the time, above all in β, where compartments grow too large to solve."""
    none = Flips._make([] for _ in Flips._fields)
    monkeypatch.setattr(
        effects, "find_flips", lambda model, name, *rest: find_flips(model, name, *rest) if name == "c" else none
    )


def exact(model):
    return vesmat.run(model, method="exact", distributions=False)


@pytest.mark.parametrize(
    "model",
    [Model(j=5, k=0.3), Model(j=20, k=0.2, km=2, fusion="homotypic", alpha=3, nv=2), WRITTEN.replace(j=WRITTEN.j)],
    ids=str,
)
def test_scaling_every_rate_only_changes_the_clock(model, flips_in_c_alone):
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
    sizes = [abs(effect.effect) for effect in found.parameters.values()]
    assert sizes == sorted(sizes, reverse=True)
    assert found.parameters["km"].rank is None
    assert found.parameters["size"].summary.startswith("compartment maturation below size ")


@pytest.mark.parametrize(
    ("model", "steps"),
    [
        (Model(j=4), {"j": 4.4, "km": 1.1, "k": 0.33, "alpha": 0.1, "beta": 1 / 11}),
        (Model(size=9, ratio=5, alpha=2, beta=0.45), {"size": 9.9, "ratio": 5.5, "km": 1.1, "alpha": 2.3, "beta": 0.5}),
        (Model(j=6, km=2, k=0, phi_commit=0.9), {"k": 0.2, "j": 6.6}),
        (Model(j=3, maturation="exp(c*phi + d*phi^2)", c=-2, d=0), {"c": -1.8, "d": 0.1}),
    ],
    ids=str,
)
def test_an_effect_is_the_true_change_over_its_step(model, steps, flips_in_c_alone):
    found = vesmat.sensitivity(model, seed=1)
    for name, stepped in steps.items():
        effect = found.parameters[name]
        assert effect.stepped_to == pytest.approx(stepped)
        change = exact(model.replace(**{name: stepped})).eta - exact(model).eta
        assert effect.effect == pytest.approx(change, abs=1e-6), name


def test_effects_keep_their_digits_where_eta_rounds_to_1():
    model = Model(j=60, k=1)
    found = vesmat.sensitivity(model, method="closed-form").parameters
    before, after = (run.n_mat / run.n_ves for run in map(vesmat.run, (model, model.replace(km=1.1))))
    assert found["km"].effect == pytest.approx(before - after, rel=1e-6, abs=0)
    assert found["km"].rank == 1
    assert math.isnan(found["alpha"].effect)


def test_a_step_to_an_impossible_law_has_no_effect_but_a_reason():
    effect = vesmat.sensitivity(Model(j=2, fusion="1 - c*phi", c=0.95), seed=1).parameters["c"]
    assert (math.isnan(effect.effect), effect.rank, effect.d_eta < 0) == (True, None, True)
    assert "at 1.045" in effect.note and "negative" in effect.note


def test_commitment_stands_apart_unless_it_is_a_constant():
    model = Model(j=4)
    found = vesmat.sensitivity(model, seed=1)
    earlier = exact(model.replace(phi_commit=0.95)).eta
    assert "phi_commit" not in found.parameters
    assert (found.commitment.rank, found.commitment.stepped_to) == (None, 0.95)
    assert found.result.eta + found.commitment.effect == pytest.approx(earlier, abs=1e-6)
    assert f"lives end at φ_c 1: η would be {earlier:.3g} at 0.95; compartment maturation below" in str(found)


def test_a_parameter_can_flip_the_verdict_twice(flips_in_c_alone):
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
        assert abs(effect.effect - truth[name].effect) < Z_LIMIT * effect.effect_se
        assert abs(effect.d_eta - truth[name].d_eta) < Z_LIMIT * effect.d_eta_se
        assert abs(effect.d_log_tau - truth[name].d_log_tau) < Z_LIMIT * effect.d_log_tau_se
        assert abs(effect.flips[0] - truth[name].flips[0]) < Z_LIMIT * effect.flips_se[0]
    assert found.parameters["c"].rank is None


def test_flips_are_sought_on_the_models_own_clock():
    slow = vesmat.sensitivity(Model(j=0.1, km=0.02, k=0.005), seed=1).parameters
    fast = vesmat.sensitivity(Model(j=5, km=1, k=0.25), seed=1).parameters
    assert slow["j"].flips == [pytest.approx(0.0456, abs=1e-4)]
    for name in ("j", "k", "km"):
        assert [50 * flip for flip in slow[name].flips] == pytest.approx(fast[name].flips, rel=1e-3)


def test_a_narrow_peak_between_two_points_of_the_grid_is_found(flips_in_c_alone):
    model = Model(j=2, k=0.3, budding="0.2 + 1.1*exp(-ln(c/1.19)^2/0.04)", c=1)
    assert vesmat.run(model).eta < 0.5 < vesmat.run(model.replace(c=1.19)).eta
    low, high = vesmat.sensitivity(model, seed=1).parameters["c"].flips
    assert low < 1.19 < high


def test_an_effect_keeps_eta_between_0_and_1(flips_in_c_alone):
    model = Model(j=6, k=0.3, maturation="1 + c*size^2", c=0)
    found = vesmat.sensitivity(model, seed=1)
    assert found.result.eta + found.parameters["c"].effect == pytest.approx(vesmat.run(model.replace(c=0.1)).eta)
