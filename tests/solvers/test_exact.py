import math
from unittest import mock

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings

import vesmat
from helpers import Z_LIMIT, assert_can_be_cancelled, log_uniform, models, reference, z_score
from vesmat import InputError, Model
from vesmat.model import laws_of
from vesmat.solvers import closed_form
from vesmat.solvers.exact import elimination, search, solver, survival
from vesmat.solvers.exact.chain import build_chain
from vesmat.solvers.exact.elimination import Factors, zero_sides
from vesmat.solvers.exact.indices import FUSION
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.runtime.jit import aligned

MEANS = ("eta", "tau", "n_ves", "n_mat")


def exact(model, distributions=False):
    return vesmat.run(model, method="exact", distributions=distributions)


def dense_generator(chain):
    matrix = np.diag(chain.rates.sum(axis=0))
    for targets, rates in zip(chain.targets, chain.rates, strict=True):
        np.subtract.at(matrix, (np.flatnonzero(targets >= 0), targets[targets >= 0]), rates[targets >= 0])
    return matrix


@pytest.mark.parametrize(("model", "row"), reference("exact"), ids=str)
def test_against_the_reference(model, row):
    result = exact(model)
    assert [getattr(result, name) for name in MEANS] == pytest.approx([row[name] for name in MEANS], rel=1e-6, abs=0)
    assert result.truncation_error <= 1e-6


@given(models(nv=(1, 2, 3, 7)))
def test_elimination_solves_the_same_system_as_lapack(model):
    outline = search.rectangle(23, 31)
    outline[search.LEAST_B, 15:] = 4
    outline[search.GREATEST_B, 18:] = 20
    chain = build_chain(search.states_inside(outline), laws_of(model), Control(1))
    factors = Factors(chain, chain.targets, Control(1), killing_rate=0.1)
    matrix = dense_generator(chain) + 0.1 * np.eye(chain.states)
    sides = zero_sides(chain, 6) + np.random.default_rng(0).random((chain.states, 8))
    np.testing.assert_allclose(factors.expected_reward(sides.copy()), np.linalg.solve(matrix, sides), rtol=1e-9)
    np.testing.assert_allclose(factors.time_spent(sides.copy()), np.linalg.solve(matrix.T, sides), rtol=1e-9)


@given(log_uniform(1e-6, 200), log_uniform(1e-6, 1e3), log_uniform(0.01, 100))
def test_against_the_closed_form(rho, kappa, km):
    model = Model(j=rho * km, k=max(kappa, rho / 300 * (rho > 4)) * km, km=km)
    solved, known = exact(model), vesmat.run(model)
    for name in MEANS:
        assert getattr(solved, name) == pytest.approx(getattr(known, name), rel=solved.truncation_error, abs=0)


@pytest.mark.parametrize(("j", "k", "nv"), [(40, 0.1, 2), (12, 0.04, 3), (0, 1, 5), (1, 0, 2)])
def test_tau_with_several_sites_a_vesicle(j, k, nv):
    model = Model(j=j, k=k, nv=nv)
    assert exact(model).tau == pytest.approx(10 ** closed_form.log10_tau(model), rel=1e-6)


@given(models(size=(0.3, 30), ratio=(0.02, 300)))
def test_the_reported_error_covers_the_true_one(model):
    result = exact(model)
    wide = search.find_passage(laws_of(model), solver.FULL_BUDGET, Control(1), tolerance=1e-11)
    assert (result.tau * model.km, result.n_ves) == pytest.approx(
        (wide.tau, wide.n_ves), rel=result.truncation_error + 1e-11
    )


@given(models(size=(1, 20), ratio=(3, 30)))
def test_distributions_and_means_against_simulation(model):
    solved, sampled = exact(model, distributions=True), vesmat.run(model, runs=10_000, seed=1)
    for name in ("eta", "tau"):
        assert abs(z_score(sampled, name, getattr(solved, name))) < Z_LIMIT
    for name, mean, tolerance in (("n_mat", solved.n_mat, 1e-6), ("t_mat", solved.tau, survival.AGREEMENT)):
        curve, seen = solved.distributions[name], sampled.distributions[name]
        assert (curve.probability.sum(), curve.mean) == (pytest.approx(1), pytest.approx(mean, rel=tolerance))
        # Kolmogorov's statistic passes 2.2/√n about once in 8000 times.
        assert np.abs(curve.cdf(seen.edges) - seen.cdf(seen.edges)).max() < 2.2 / math.sqrt(sampled.runs)


@settings(max_examples=40)
@given(models(size=(0.5, 40), ratio=(0.3, 100), nv=(1,)))
def test_what_leaves_is_what_entered(model):
    passage, result = search.find_passage(laws_of(model), solver.FULL_BUDGET, Control(1)), exact(model)
    assert result.n_ves + result.n_mat == pytest.approx(
        1 + (passage.spent * passage.chain.rates[FUSION]).sum(), rel=1e-6
    )


@pytest.mark.parametrize("jumps", [2e9, 0], ids=["uniformised", "implicit"])
def test_the_curve_and_spread_of_t_mat_against_a_matrix_exponential(jumps, monkeypatch):
    monkeypatch.setattr(survival, "_JUMP_WORK", jumps)
    # The hand-over blurs the curve by about 0.03 over the number of jumps, of which there are normally 4000.
    monkeypatch.setattr(survival, "_FEWEST_JUMPS", 200)
    model = Model(j=6, k=1, fusion="homotypic")
    chain = search.find_passage(laws_of(model), solver.FULL_BUDGET, Control(1)).chain
    matrix, start, result = dense_generator(chain), chain.index[1, 0], exact(model, distributions=True)
    mean = np.linalg.solve(matrix, np.ones(chain.states))
    assert result.t_mat_sd**2 == pytest.approx(2 * np.linalg.solve(matrix, mean)[start] - mean[start] ** 2, rel=1e-6)
    step, alive = scipy.linalg.expm(-0.5 * matrix), np.eye(chain.states)[start]
    for t in np.arange(1, 40) / 2:
        alive = alive @ step
        assert result.distributions["t_mat"].cdf(t) == pytest.approx(1 - alive.sum(), abs=5e-4)


def test_a_life_too_long_to_simulate_is_exponential_but_for_the_early_ends():
    result = exact(Model(j=50, k=1), distributions=True)
    early = result.distributions["t_mat"].cdf(1e3)
    assert 1 / 51 < early < 1.1 / 51
    assert result.distributions["t_mat"].cdf(result.tau / (1 - early)) == pytest.approx(
        1 - (1 - early) / math.e, rel=1e-3
    )


@pytest.mark.parametrize("k", [1e3, 1e7, 1e90])
def test_budding_far_faster_than_maturation(k):
    result = exact(Model(j=0.5, k=k, alpha=1), distributions=True)
    assert result.tau == pytest.approx(math.expm1(0.5) / 0.5, rel=1e-3)
    assert ("t_mat" in result.distributions) == (not result.note)


def test_two_stable_states():
    model = Model(j=20, k=120, alpha=50, budding="saturating", phi_half=0.1)
    solved, sampled = exact(model), vesmat.run(model, runs=20_000, seed=1)
    assert max(abs(z_score(sampled, name, getattr(solved, name))) for name in MEANS) < Z_LIMIT


@pytest.mark.parametrize(
    ("model", "why"),
    [
        (Model(size=1e5, ratio=1e4, fusion="homotypic"), "limit"),
        (Model(size=300, ratio=10, nv=10, fusion="homotypic"), "limit"),
        (Model(j=1000, k=100), "beyond its range"),
        (Model(j=1e30), "limit"),
        (Model(size=1e5, ratio=1e4), "memory limit"),
        (Model(j=2, k=0, beta=0.5), "limit"),
        (Model(nv=10**6), "limit"),
        (Model(steps=2), "needs steps = 1"),
    ],
    ids=str,
)
def test_it_refuses_what_it_cannot_check(model, why):
    with pytest.raises(InputError, match=f"{why}.*se method ssa"):
        exact(model)


def test_it_can_be_cancelled():
    exact(Model())
    model = Model(size=1200, ratio=30, fusion="homotypic")
    assert_can_be_cancelled(lambda cancel: vesmat.run(model, method="exact", cancel=cancel))


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (Model(size=1e5, ratio=1e4), "closed-form"),
        (Model(size=300, ratio=100, fusion="homotypic"), "exact"),
        (Model(alpha=50, size=26, ratio=9), "exact"),
        (Model(ratio=0.001, fusion="homotypic"), "exact"),
        (Model(ratio=1e4, fusion="homotypic"), "exact"),
        (Model(size=60, ratio=30, nv=10, fusion="homotypic"), "ssa"),
        (Model(size=1e5, ratio=1e4, fusion="homotypic"), "ssa"),
        (Model(steps=2), "ssa"),
    ],
    ids=str,
)
def test_auto_chooses_by_the_model(model, method):
    result = vesmat.run(model, seed=1, distributions=False)
    assert (result.method, result.status) == (method, "ok")
    assert result.eta_se <= 0.003


@pytest.mark.validation
def test_auto_gives_a_telling_bound_where_nothing_else_can_be_had():
    result = vesmat.run(Model(size=3000, ratio=0.001, nv=10, alpha=50), seed=1)
    assert result.status == "censored"
    assert result.eta > 0.99


@settings(max_examples=10)
@given(size=log_uniform(1.2, 40), ratio=log_uniform(0.1, 20))
def test_the_kernels_stay_within_their_arrays_and_use_nothing_unwritten(size, ratio):
    """They work on whole vectors with no bounds check. So each array is filled with NaN, between two guards."""
    guards = []

    def guarded(length):
        floats = aligned(length + 128)
        floats[:] = np.nan
        guards.extend([floats[:64], floats[-64:]])
        floats[:64] = floats[-64:] = 7.0
        return floats[64:-64]

    model = Model(size=size, ratio=ratio, fusion="homotypic")
    expected = exact(model, distributions=True)
    with mock.patch.multiple(elimination, aligned=guarded, _MOST_KEPT_ENTRIES=0):
        found = exact(model, distributions=True)
    assert (found.eta, found.tau, found.t_mat_sd) == (expected.eta, expected.tau, expected.t_mat_sd)
    assert set(np.concatenate(guards)) == {7.0}
