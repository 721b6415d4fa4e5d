import math
import random
from unittest import mock

import numpy as np
import pytest
import scipy.linalg
from hypothesis import given, settings

import vesmat
from helpers import Z_LIMIT, assert_can_be_cancelled, log_uniform, models, reference, z_score
from vesmat import InputError, Model
from vesmat.errors import OutOfRange
from vesmat.model import laws_of
from vesmat.model.laws import rates
from vesmat.solvers import closed_form
from vesmat.solvers.bounds import long_life_bound
from vesmat.solvers.effort import Accuracy, Budget
from vesmat.solvers.exact import curves, solver, sweep
from vesmat.solvers.exact.chain import ARRIVALS, FINAL_SIZE, TIME, VESICLES, chain_on
from vesmat.solvers.exact.grid import Box
from vesmat.solvers.exact.nodes import every_count
from vesmat.solvers.exact.solution import Solution
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.runtime.jit import aligned
from vesmat.solvers.steady_state import steady_sites

MEANS = ("eta", "tau", "n_ves", "n_mat")


def exact(model, distributions=False):
    return vesmat.run(model, method="exact", distributions=distributions)


def dense_generator(model, top, counts):
    """The chain on a rectangle, written out state by state. A and B stop at its edges."""
    matrix = np.zeros((top, counts, top, counts))
    for a in range(1, top + 1):
        for b in range(counts):
            fusion, maturation, budding = rates(a, b, laws_of(model))
            matrix[a - 1, b, a - 1, b] += fusion + maturation + budding
            matrix[a - 1, b, min(a + model.nv, top) - 1, b] -= fusion
            matrix[a - 1, b, a - 1, max(b - model.nv, 0)] -= budding
            if b + 1 < model.phi_commit * (a + b) - 1e-9:
                matrix[a - 1, b, a - 2, min(b + 1, counts - 1)] -= maturation
    return matrix.reshape(top * counts, -1)


@pytest.mark.parametrize(("model", "row"), reference("exact"), ids=str)
def test_against_the_reference(model, row):
    result = exact(model)
    assert [getattr(result, name) for name in MEANS] == pytest.approx([row[name] for name in MEANS], rel=1e-6, abs=0)
    assert result.truncation_error <= 1e-6


@pytest.mark.parametrize(("model", "row"), reference("large"), ids=str)
def test_large_compartments_are_exact_by_default(model, row):
    result = vesmat.run(model, distributions=False)
    assert (result.method, result.truncation_error <= 1e-6) == ("exact", True)
    assert (result.eta, result.tau) == pytest.approx((row["eta"], row["tau"]), rel=1e-6)
    assert vesmat.cargo(model, curves=False).method == "exact"


@pytest.mark.parametrize("is_by_b", [False, True])
@pytest.mark.parametrize("phi_commit", [1, 0.8])
@settings(max_examples=8)
@given(models(nv=(1, 2, 3, 7)))
def test_elimination_solves_the_same_system_as_lapack(is_by_b, phi_commit, model):
    model = model.replace(phi_commit=phi_commit)
    chain = chain_on(17, every_count(26, model.nv), laws_of(model), 26, is_by_b)
    eliminated = chain.sweep(Control(1), killing_rates=0.1)
    matrix = dense_generator(model, 17, 26) + 0.1 * np.eye(17 * 26)
    side = np.random.default_rng(0).random((17, 26))
    (gathered,), _ = eliminated.gather(side[None])
    np.testing.assert_allclose(gathered.ravel(), np.linalg.solve(matrix, side.ravel()), rtol=1e-9)
    np.testing.assert_allclose(eliminated.spent(side).ravel(), np.linalg.solve(matrix.T, side.ravel()), rtol=1e-9)


def test_a_life_beyond_any_float():
    model = Model(j=1000, k=100)
    solved, known = exact(model), vesmat.run(model)
    assert (solved.tau, solved.eta) == (math.inf, 1)
    assert (solved.log10_tau, solved.n_mat) == pytest.approx((known.log10_tau, known.n_mat), rel=1e-6)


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


def random_model(number):
    """Any named law or a kinked one, with up to ten sites in a vesicle, and with commitment."""
    rng = random.Random(number)

    def drawn(low, high):
        return math.exp(rng.uniform(math.log(low), math.log(high)))

    nv = rng.choice([1, 1, 1, 2, 3, 5, 10])
    size, kink = drawn(1.5, 200 / nv**1.5), round(rng.uniform(0.3, 0.9), 2)
    kinks = [
        {"fusion": f"max(0.05, 1 - phi/{kink})"},
        {"fusion": f"min(1, {size * kink:.2f}/size)"},
        {"maturation": f"1 + 3*max(0, phi - {kink})"},
        {"budding": f"min(1, phi/{kink})"},
    ]
    laws = {
        "fusion": rng.choice(["constant", "homotypic"]),
        "budding": rng.choice(["constant", "linear", "saturating"]),
    }
    return Model(
        size=size,
        ratio=drawn(0.1, 100),
        nv=nv,
        alpha=drawn(0.3, 50) * (rng.random() < 0.4),
        beta=rng.uniform(0, 0.9) * (rng.random() < 0.3),
        phi_commit=rng.uniform(0.7, 0.99) if rng.random() < 0.25 else 1,
        **laws | (rng.choice(kinks) if rng.random() < 0.25 else {}),
    )


def true_log_means(model, grid):
    """From every count, in a box far wider than the solver's own. None if that takes too long."""
    laws = laws_of(model)
    top = int(1.25 * grid.top) + 3 * model.nv
    far = (4 * Box.around(laws, steady_sites(model), 1e-9).b + 60) / (1 - model.beta)
    counts = int(model.nv * (1.3 * min(grid.spacing.last, far) + 3))
    is_by_b = top < counts
    shape = (counts, top, model.nv) if is_by_b else (top, counts, model.nv)
    if sweep.work_of(*shape) > 3e10 or sweep.memory_of(*shape, is_by_b) > 4e9:
        return None
    chain = chain_on(top, every_count(counts, model.nv), laws, counts, is_by_b)
    return Solution(chain, Control(1), keeps_all=False).log_means[[TIME, VESICLES, FINAL_SIZE]]


def errors_over_claims(numbers):
    """For each model that the solver answers, as for a scan and for one model: its true error over its own estimate."""
    found = {}
    for number in numbers:
        model, solved = random_model(number), []
        for accuracy in (Accuracy(1e-6, 1e-4, 1e-3), Accuracy()):
            try:
                solved.append(solver.solution_of(model, Control(1), Budget(5e9), accuracy))
            except (OutOfRange, InputError):
                break
        truth = true_log_means(model, solved[-1].grid) if solved else None
        if truth is not None:
            errors = [np.abs(each.solution.log_means[[TIME, VESICLES, FINAL_SIZE]] - truth).max() for each in solved]
            # The reference has an error of its own, from its edges.
            found[number] = max(
                error / (each.solution.error + 1e-9) for error, each in zip(errors, solved, strict=True)
            )
    return found


def test_the_reported_error_covers_the_true_one():
    """Among them are heavy tails from β, a committed life that ends by way of the top level, and a tiny B."""
    found = errors_over_claims([0, 1, 1018, 1067, 1459, 1580])
    assert len(found) >= 5
    assert max(found.values()) < 3


@pytest.mark.validation
@pytest.mark.parametrize("first", range(1000, 2200, 100))
def test_the_reported_error_on_random_models(first):
    found = errors_over_claims(range(first, first + 100))
    print(first, len(found), "checked; the worst:", np.sort(list(found.values()))[-3:].round(2))
    assert len(found) > 70
    assert {number: each for number, each in found.items() if not each < 3} == {}


@pytest.mark.parametrize(
    "model",
    [Model(size=5.7, ratio=1, alpha=23, nv=4), Model(size=1.1, ratio=0.3, nv=4), Model(size=2, ratio=5, nv=10)],
    ids=str,
)
def test_a_rough_answer_with_several_sites_takes_two_passes_and_is_within_its_error(model):
    """The first two are among the worst of a thousand random models."""
    rough = solver.solution_of(model, Control(1), Budget(), Accuracy(0.03))
    errors = rough.solution.log_means[[TIME, VESICLES, FINAL_SIZE]] - true_log_means(model, rough.grid)
    assert (len(rough.passes), np.abs(errors).max() < rough.solution.error) == (2, True)


def test_a_point_of_a_scan_is_within_its_own_error():
    model = Model(fusion="homotypic")
    table = vesmat.scan(model, {"size": [5, 60, 200], "ratio": [0.5, 12]})
    for row in table:
        truth = exact(row.model)
        assert abs(row.eta - truth.eta) < 1e-4
        assert abs(math.log(row.tau / truth.tau)) < min(row.truncation_error + 1e-6, 1e-3 * abs(math.log(truth.tau)))
    assert vesmat.scan(model, {"size": [60]}, method="exact")[0].truncation_error <= 1e-6
    assert vesmat.batch([row.model for row in table])["truncation_error"].max() <= 1e-6


def test_a_quick_answer_is_exact_where_that_is_as_quick():
    table = vesmat.scan(Model(fusion="homotypic", ratio=10), {"size": [20, 3000]}, quick=True, seed=1)
    assert table["method"].tolist() == ["exact", "ssa"]


@pytest.mark.parametrize(
    "changes", [{"j": 90}, {"j": 15, "beta": 0.4}, {"j": 90, "alpha": 0.5}, {"j": 30, "beta": 0.2, "nv": 2}]
)
def test_the_bound_on_a_long_life_lies_below_it(changes):
    model = Model(k=3, **changes)
    bound, truth = long_life_bound(model), exact(model)
    assert bound.status == "censored"
    assert (bound.eta < truth.eta, bound.tau < truth.tau, bound.n_ves < truth.n_ves) == (True, True, True)
    assert long_life_bound(model.replace(j=5)) is None


def test_distributions_that_would_take_long_are_simulated_and_say_so():
    result = vesmat.run(Model(size=600, ratio=15, fusion="homotypic", alpha=5), seed=1)
    assert (result.method, result.eta_se, result.seed) == ("exact", 0, 1)
    assert f"the distributions are from {result.runs:,} simulated runs" in result.note
    assert result.distributions["n_mat"].mean == pytest.approx(result.n_mat, rel=0.02)


@given(models(size=(1, 20), ratio=(3, 30)))
def test_distributions_and_means_against_simulation(model):
    solved, sampled = exact(model, distributions=True), vesmat.run(model, runs=10_000, seed=1)
    for name in ("eta", "tau"):
        assert abs(z_score(sampled, name, getattr(solved, name))) < Z_LIMIT
    for name, mean, tolerance in (("n_mat", solved.n_mat, 2e-5), ("t_mat", solved.tau, curves.AGREEMENT)):
        curve, seen = solved.distributions[name], sampled.distributions[name]
        assert (curve.probability.sum(), curve.mean) == (pytest.approx(1), pytest.approx(mean, rel=tolerance))
        # Kolmogorov's statistic passes 2.2/√n about once in 8000 times.
        assert np.abs(curve.cdf(seen.edges) - seen.cdf(seen.edges)).max() < 2.2 / math.sqrt(sampled.runs)


@settings(max_examples=40)
@given(models(size=(0.5, 40), ratio=(0.3, 100), nv=(1,)))
def test_what_leaves_is_what_entered(model):
    means = solver.solution_of(model, Control(1), Budget(), Accuracy()).solution.means
    assert means[VESICLES] + means[FINAL_SIZE] == pytest.approx(1 + means[ARRIVALS], rel=1e-6)


def test_the_curve_and_spread_of_t_mat_against_a_matrix_exponential():
    model = Model(j=6, k=1, fusion="homotypic")
    matrix, result = dense_generator(model, 26, 26), exact(model, distributions=True)
    mean = np.linalg.solve(matrix, np.ones(len(matrix)))
    assert result.t_mat_sd**2 == pytest.approx(2 * np.linalg.solve(matrix, mean)[0] - mean[0] ** 2, rel=1e-6)
    step, alive = scipy.linalg.expm(-0.5 * matrix), np.eye(len(matrix))[0]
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
        (Model(size=1e7, ratio=10, fusion="homotypic"), "limit"),
        (Model(j=1e30), "limit"),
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
    model = Model(size=3000, ratio=30, fusion="homotypic", nv=3)
    assert_can_be_cancelled(lambda cancel: vesmat.run(model, method="exact", cancel=cancel))


@pytest.mark.parametrize(
    ("model", "method"),
    [
        (Model(size=1e5, ratio=1e4), "closed-form"),
        (Model(size=300, ratio=100, fusion="homotypic"), "exact"),
        (Model(alpha=50, size=26, ratio=9), "exact"),
        (Model(ratio=0.001, fusion="homotypic"), "exact"),
        (Model(ratio=1e4, fusion="homotypic"), "exact"),
        (Model(size=60, ratio=30, nv=10, fusion="homotypic"), "exact"),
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
    with mock.patch.object(sweep, "aligned", guarded):
        found = exact(model, distributions=True)
    assert (found.eta, found.tau, found.t_mat_sd) == (expected.eta, expected.tau, expected.t_mat_sd)
    assert set(np.concatenate(guards)) == {7.0}
