"""The long run: `pytest -m validation`. A million runs a case against the exact solver, over all rate laws."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

import vesmat
from helpers import z_score
from vesmat import Model

RUNS = 1_000_000
CASES = [
    Model(size=size, ratio=ratio, fusion=fusion, budding=budding, alpha=alpha, beta=beta, nv=nv)
    for fusion, budding, alpha, beta, (nv, size, ratio) in itertools.product(
        ("constant", "homotypic"), ("constant", "linear", "saturating"), (0, 5), (0, 0.5), ((1, 26, 8), (3, 8, 6))
    )
]
# There are 288 checks, so a sound program passes them all about 99 times in 100.
LEAST_P = 3e-5


@pytest.mark.validation
@pytest.mark.parametrize("model", CASES, ids=str)
def test_simulation_against_the_exact_solver(model):
    exact, sampled = vesmat.run(model, method="exact"), vesmat.run(model, runs=RUNS, seed=1, samples=True)
    for name in ("eta", "tau", "n_ves", "n_mat"):
        assert 2 * stats.norm.sf(abs(z_score(sampled, name, getattr(exact, name)))) > LEAST_P, name

    sizes = exact.distributions["n_mat"]
    seen, expected = np.histogram(sampled.samples["n_mat"], sizes.edges)[0], RUNS * sizes.probability
    common = expected > 20
    seen, expected = (np.append(counts[common], counts[~common].sum()) for counts in (seen, expected))
    assert stats.chi2.sf(((seen - expected) ** 2 / expected).sum(), len(seen) - 1) > LEAST_P

    assert stats.kstest(sampled.samples["t_mat"], exact.distributions["t_mat"].cdf).pvalue > LEAST_P
    fourth = stats.kurtosis(sampled.samples["t_mat"], fisher=False)
    assert sampled.t_mat_sd == pytest.approx(exact.t_mat_sd, rel=5 * math.sqrt((fourth - 1) / 4 / RUNS))
