import functools
import itertools
import math

import mpmath
import numpy as np
import pytest

import vesmat
from helpers import reference
from vesmat import InputError, Model
from vesmat.solvers import closed_form

RHOS = [1e-6, 1e-3, 0.5, 6, 40, 150, 599.9, 600.1, 700, 720, 1e4]
KAPPAS = [1e-6, 1e-3, 0.3, 1, 30, 1e4]


@pytest.fixture(autouse=True)
def precision():
    with mpmath.workdps(60):
        yield


@pytest.mark.parametrize(("rho", "kappa"), list(itertools.product(RHOS, KAPPAS)))
def test_against_mpmath(rho, kappa):
    result = vesmat.run(Model(j=rho, k=kappa))
    rho, kappa = mpmath.mpf(rho), mpmath.mpf(kappa)
    f = mpmath.hyp1f1(kappa, 1 + kappa, rho, maxterms=10**6)
    assert result.method == "closed-form"
    assert result.eta == pytest.approx(float(1 - 1 / f), rel=1e-12, abs=0)
    assert result.n_mat == pytest.approx(float(mpmath.exp(rho) / f), rel=1e-12, abs=0)
    assert result.n_ves == pytest.approx(float(mpmath.exp(rho) * (1 - 1 / f)), rel=1e-12, abs=0)
    assert result.tau == pytest.approx(float(mpmath.expm1(rho) / rho), rel=1e-12, abs=0)
    assert result.log10_tau == pytest.approx(float(mpmath.log10(mpmath.expm1(rho) / rho)), rel=1e-12, abs=1e-15)


@pytest.mark.parametrize(("rho", "kappa"), list(itertools.product(RHOS, KAPPAS[::2])))
def test_the_papers_estimates(rho, kappa):
    estimates = vesmat.paper_estimates(Model(j=rho, k=kappa))
    rho, kappa = mpmath.mpf(rho), mpmath.mpf(kappa)
    odds, p1 = rho * mpmath.expm1(rho) / (1 + rho**2 / kappa), 1 / (1 + rho)
    expected = (odds / (1 + odds), p1, (1 - p1) * mpmath.expm1(rho), p1 + (1 - p1) * rho / kappa)
    assert tuple(vars(estimates).values()) == pytest.approx(tuple(map(float, expected)), rel=1e-12, abs=0)


@pytest.mark.parametrize(("rho", "n"), [(1e-6, 3), (0.5, 1), (6, 2), (6, 40), (900, 5), (1e4, 1), (1e4, 7), (300, 900)])
def test_tau_from_n_sites(rho, n):
    r = mpmath.mpf(rho)
    falls = (mpmath.factorial(i - 1) / r**i * mpmath.exp(r) * mpmath.gammainc(i, 0, r, True) for i in range(1, n + 1))
    expected = float(mpmath.log10(mpmath.fsum(falls) / 2))
    assert vesmat.log10_tau_from(Model(j=2 * rho, km=2), n) == pytest.approx(expected, rel=1e-12)


def test_tau_from_n_sites_without_influx_is_a_harmonic_number():
    assert 10 ** vesmat.log10_tau_from(Model(j=0), 3) == pytest.approx(1 + 1 / 2 + 1 / 3)


def test_tau_for_any_nv_matches_the_reference():
    rows = [(m, row) for m, row in reference("exact") if closed_form.log10_tau(m) is not None]
    assert {model.nv for model, _ in rows} == {1, 3, 10}
    for model, row in rows:
        assert 10 ** closed_form.log10_tau(model) == pytest.approx(row["tau"], rel=1e-7)


def test_no_influx_and_no_budding():
    alone, growing = vesmat.run(Model(j=0, km=2)), vesmat.run(Model(j=3, k=0))
    assert (alone.eta, alone.tau, alone.n_ves, alone.n_mat) == (0, 0.5, 0, 1)
    assert (growing.eta, growing.n_mat) == (0, pytest.approx(math.exp(3)))


@pytest.mark.parametrize(("j", "k"), list(itertools.product([1e-100, 1, 1e100], [0, 1e-100, 1e100])))
@pytest.mark.parametrize("steps", [1, 3, "inf"])
def test_the_ends_of_the_allowed_range(j, k, steps):
    result = vesmat.run(Model(j=j, k=k, steps=steps), method="closed-form")
    assert 0 <= result.eta <= 1
    assert np.isfinite(result.log10_tau)


@pytest.mark.parametrize("change", [{"fusion": "homotypic"}, {"alpha": 1}, {"nv": 2}, {"beta": 0.1}])
def test_it_is_refused_where_it_does_not_hold(change):
    with pytest.raises(InputError, match=f"needs {next(iter(change))} = .*use method"):
        vesmat.run(Model(**change), method="closed-form")


@pytest.mark.parametrize(("model", "row"), reference("steps"), ids=str)
def test_any_number_of_steps_against_the_reference(model, row):
    result = vesmat.run(model, method="closed-form")
    assert {name: getattr(result, name) for name in row} == pytest.approx(row, rel=1e-10, abs=0)


@pytest.mark.parametrize("steps", [2, 13, 1000])
@pytest.mark.parametrize(("rho", "kappa"), [(1e-6, 1e-6), (1e-6, 1e4), (3, 1e-6), (40, 0.3), (1e4, 1e-6), (700, 1e4)])
def test_several_steps_against_mpmath(rho, kappa, steps):
    def excess(t):
        upper = functools.partial(mpmath.gammainc, a=steps * t, regularized=True)
        return mpmath.exp(-kappa * t) * mpmath.expm1(rho * (upper(steps + 1) - t * upper(steps)))

    near = [c / (rho + kappa) for c in (1, 4, 16, 64) if c < rho + kappa]
    edges = sorted({0, *near, *(t for c in (-8, -3, 0, 3, 8, 40) if (t := 1 + c / steps**0.5) > 0)})
    with mpmath.workdps(20):
        peak = mpmath.expm1(rho)
        odds = kappa * peak * mpmath.quad(lambda t: excess(t) / peak, edges, method="gauss-legendre")
    result = vesmat.run(Model(j=rho, k=kappa, steps=steps), method="closed-form")
    assert result.eta == pytest.approx(float(odds / (1 + odds)), rel=1e-10, abs=0)
    assert result.n_mat == pytest.approx(float(mpmath.exp(rho) / (1 + odds)), rel=1e-10, abs=0)


@pytest.mark.parametrize(("rho", "kappa"), list(itertools.product(RHOS, KAPPAS)))
def test_a_fixed_delay_and_very_many_steps(rho, kappa):
    fixed, many = (vesmat.run(Model(j=rho, k=kappa, steps=n), method="closed-form") for n in ("inf", 10**9))
    rho, kappa = mpmath.mpf(rho), mpmath.mpf(kappa)
    n_mat = (kappa + rho) / (kappa + rho * mpmath.exp(-kappa - rho))
    assert (fixed.eta, fixed.n_mat) == pytest.approx(
        (float(1 - n_mat / mpmath.exp(rho)), float(n_mat)), rel=1e-11, abs=0
    )
    assert (many.eta, many.n_mat) == pytest.approx((fixed.eta, fixed.n_mat), rel=1e-7, abs=0)
