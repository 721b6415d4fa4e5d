"""`ok` means that the error bar can be trusted, and a bound is below the truth, over random models."""

import functools
import itertools
import math
import random

import numpy as np
import pytest

import vesmat
from helpers import random_written_model, z_score
from vesmat import Model
from vesmat.errors import OutOfRange
from vesmat.solvers.effort import Accuracy, Budget
from vesmat.solvers.exact import solver
from vesmat.solvers.runtime.control import Control

# About a second of the exact solver.
AFFORDABLE = Budget(work=2e10, memory=1e9)


def random_model(rng, **fixed):
    def log_uniform(low, high):
        return math.exp(rng.uniform(math.log(low), math.log(high)))

    laws = {
        "fusion": rng.choice(["constant", "homotypic"]),
        "budding": rng.choice(["constant", "linear", "saturating"]),
        "alpha": rng.choice([0, log_uniform(0.5, 50)]),
        "beta": rng.choice([0, rng.uniform(0, 0.95), rng.uniform(0.7, 0.95)]),
        "nv": rng.choice([1, 1, 2, 3]),
        "phi_half": log_uniform(0.1, 2),
    }
    return Model(**{"size": log_uniform(2, 300), "ratio": log_uniform(1, 100)} | laws | fixed)


@functools.cache
def exact_cases(seed, count, budget=AFFORDABLE, draw=random_model):
    rng, found = random.Random(seed), []
    while len(found) < count:
        try:
            found.append(solver.solve(draw(rng), Control(1), budget, Accuracy()))
        except OutOfRange:
            continue
    return found


def scores(truths, **settings):
    """The z of η and of τ for each `ok` result. The others must be true bounds."""
    found = []
    for truth, result in zip(truths, vesmat.batch([truth.model for truth in truths], seed=1, **settings), strict=True):
        if result.method == "exact":
            # Under written laws, an unlucky estimate by splitting gives way to the exact answer, which has no z.
            assert (result.eta, result.tau) == pytest.approx((truth.eta, truth.tau), rel=1e-5), (result, truth)
        elif result.status == "ok":
            # So near 1 that rounding rules, η has no z.
            eta = z_score(result, "eta", truth.eta, truth.eta_se) if truth.eta < 1 - 1e-12 else math.nan
            found.append((eta, z_score(result, "tau", truth.tau, truth.tau_se)))
            assert np.nanmax(np.abs(found[-1])) < 5, (result, truth)
        else:
            assert result.status == "censored", result
            assert (result.eta <= truth.eta + 1e-12, result.tau <= truth.tau) == (True, True), (result, truth)
    return np.array(found)


def within_two(found):
    shares = [float(np.mean(np.abs(column[np.isfinite(column)]) < 2)) for column in found.T]
    print(f"{len(found)} ok; within 2σ: {shares[0]:.3f} and {shares[1]:.3f}; worst {np.nanmax(np.abs(found)):.1f}σ")
    return shares


@pytest.mark.parametrize("settings", [{"runs": 2000, "max_events": 1e4}, {"method": "splitting", "runs": 1}], ids=str)
def test_a_quick_sample(settings):
    found = scores(exact_cases(0, 30, Budget(work=5e8, memory=1e8)), **settings)
    assert len(found) > 15
    assert min(within_two(found)) > 0.8


@pytest.mark.parametrize("settings", [{"runs": 1000, "max_events": 1e4}, {"method": "splitting", "runs": 1}], ids=str)
def test_a_quick_sample_of_written_laws(settings):
    found = scores(exact_cases(4, 12, Budget(work=5e8, memory=1e8), random_written_model), **settings)
    assert len(found) > 6
    assert min(within_two(found)) > 0.7


@pytest.mark.validation
def test_written_laws():
    truths = exact_cases(5, 200, draw=random_written_model)
    for settings, fewest in (({"method": "ssa", "tol": 0.01}, 140), ({"method": "splitting", "runs": 1}, 190)):
        found = scores(truths, **settings)
        assert (len(found) >= fewest, min(within_two(found)) > 0.91) == (True, True)


@pytest.fixture(scope="module")
def thousand():
    return exact_cases(1, 1000)


@pytest.mark.validation
@pytest.mark.parametrize(("settings", "fewest"), [({"method": "ssa"}, 700), ({"method": "splitting"}, 970)], ids=str)
def test_a_thousand_models(thousand, settings, fewest):
    found = scores(thousand, **settings)
    assert all(0.93 <= share <= 0.97 for share in within_two(found))
    assert len(found) >= fewest


@pytest.mark.validation
def test_several_steps_against_the_closed_form():
    rng, plain = random.Random(2), {"fusion": "constant", "budding": "constant", "alpha": 0, "beta": 0, "nv": 1}
    models = [random_model(rng, **plain, steps=steps) for steps in [2, 3, 10, "inf"] * 40]
    found = scores([vesmat.run(model, method="closed-form") for model in models], method="splitting")
    assert len(found) > 150
    assert min(within_two(found)) > 0.9


@pytest.mark.validation
def test_several_steps_against_brute_force():
    rng = random.Random(3)
    models = (random_model(rng, steps=steps) for steps in itertools.cycle([2, 5, "inf"]))
    sampled = (vesmat.run(model, method="ssa", max_events=1e6, seed=2, distributions=False) for model in models)
    truths = list(itertools.islice((result for result in sampled if result.status == "ok" and result.eta > 0.3), 100))
    found = scores(truths, method="splitting")
    assert len(found) > 95
    assert min(within_two(found)) > 0.88


def _named_or_written(rng):
    return rng.choice([random_model, random_written_model])(rng)


@pytest.mark.validation
@pytest.mark.parametrize(
    ("settings", "fewest"), [({"method": "ssa", "tol": 0.01}, 100), ({"method": "splitting", "runs": 1}, 135)], ids=str
)
def test_cargo(settings, fewest):
    found = []
    for solved in exact_cases(6, 150, Budget(work=2e9, memory=1e8), _named_or_written):
        truth = vesmat.cargo(solved.model, method="exact", curves=False)
        sampled = vesmat.cargo(solved.model, seed=1, curves=False, **settings)
        names = ("stay_small", "stay_large")
        if sampled.method == "exact":
            # Under written laws, an unlucky estimate by splitting gives way to the exact answer, which has no z.
            assert all(getattr(sampled, name) == pytest.approx(getattr(truth, name), rel=1e-5) for name in names)
        elif sampled.status == "ok":
            found.append([z_score(sampled, name, getattr(truth, name)) for name in names])
            assert np.abs(found[-1]).max() < 5, (sampled, truth)
        else:
            assert all(getattr(sampled, name) <= getattr(truth, name) for name in names), (sampled, truth)
    assert len(found) >= fewest
    assert min(within_two(np.array(found))) > 0.9


@pytest.mark.validation
def test_simulated_slopes_and_effects():
    names = ("d_eta", "d_log_tau", "effect")
    rng = random.Random(7)
    found = []
    for _ in range(25):
        model = random_model(rng, size=rng.uniform(3, 30), ratio=rng.uniform(3, 20), beta=rng.choice([0, 0.3]))
        truths = vesmat.sensitivity(model).parameters
        for name, effect in vesmat.sensitivity(model, method="ssa", tol=0.01, seed=1).parameters.items():
            if effect.d_eta_se > 0:
                found.append([z_score(effect, slope, getattr(truths[name], slope)) for slope in names])
                assert effect.rank is None or effect.effect * truths[name].effect > 0, (model, name)
    assert len(found) > 90
    assert np.abs(found).max() < 5
    assert min(within_two(np.array(found))) > 0.9


@pytest.mark.parametrize(
    ("model", "settings"),
    [(Model(size=36.4, ratio=4.125, alpha=5), {"runs": 20}), (Model(size=7.4, ratio=8.8), {"tol": 0.02})],
    ids=["near 1", "near 0"],
)
def test_an_estimate_that_is_too_extreme_does_not_claim_too_small_an_error(model, settings):
    truth = vesmat.run(model, distributions=False).eta
    options = {"method": "ssa", "distributions": False, "workers": 1} | settings
    scores = np.array([z_score(vesmat.run(model, seed=seed, **options), "eta", truth) for seed in range(600)])
    too_extreme = scores * np.sign(truth - 0.5)
    # A normal error is this far to one side in 2.3 % and in 0.13 % of all cases.
    assert (np.mean(too_extreme > 2) < 0.035, np.mean(too_extreme > 3) < 0.004) == (True, True)


def test_a_few_short_lives_do_not_claim_too_small_an_error():
    model = Model(size=8, ratio=2)
    truth = vesmat.run(model, distributions=False)
    sampled = [vesmat.run(model, runs=30, seed=seed, distributions=False, workers=1) for seed in range(600)]
    for name in ("tau", "n_ves"):
        scores = np.array([z_score(result, name, getattr(truth, name)) for result in sampled if result.status == "ok"])
        assert len(scores) > 500
        # Plain standard errors leave 7 to 9 % of these so far below, and 2 to 3 %.
        assert (np.mean(scores < -2) < 0.035, np.mean(scores < -3) < 0.01) == (True, True), name
