"""The generator, the logarithm and the exponential, each on its own."""

import itertools
import math

import numba
import numpy as np
import pytest
from scipy import stats

from vesmat.model import Model
from vesmat.solvers.gillespie import rng, twin, vector_math
from vesmat.solvers.gillespie.multi_step import POOL, next_delay
from vesmat.solvers.gillespie.rng import draw, first_state, uniform_pair
from vesmat.solvers.gillespie.vector_math import exp, log


@numba.njit
def words(state, count):
    return np.array([draw(state) for _ in range(count)])


@numba.njit
def state_of(key, run):
    return np.array(first_state(np.uint64(key), run))


@numba.njit
def uniform_pairs(state, count):
    pairs = np.empty((count, 2))
    for i in range(count):
        pairs[i, 0], pairs[i, 1] = uniform_pair(draw(state))
    return pairs


@numba.njit
def first_uniforms(key, runs):
    return np.array([uniform_pair(draw(state_of(key, run)))[0] for run in range(runs)])


def test_xoshiro_matches_the_published_sequence():
    expected = [41943041, 58720359, 3588806011781223, 3591011842654386, 9228616714210784205, 9973669472204895162]
    assert words(np.array([1, 2, 3, 4], np.uint64), 6).tolist() == expected
    assert list(itertools.islice(twin.xoshiro(1, 2, 3, 4), 6)) == expected


def test_splitmix_matches_the_published_sequence():
    assert twin.splitmix(1234567) == 6457827717110365317


def test_compiled_streams_match_the_twin():
    for key, run in [(0, 0), (7, 10**12), (2**62, 5)]:
        assert words(state_of(key, run), 50).tolist() == list(itertools.islice(twin.stream(key, run), 50))


def test_neighbouring_seeds_share_no_run():
    keys = [int(rng.stream_key(Model(), seed)) for seed in (1, 2, 3)]
    assert len({next(twin.stream(key, run)) for key in keys for run in range(3000)}) == 9000


def test_the_two_uniforms_of_an_event_are_uniform_and_independent():
    pairs = uniform_pairs(state_of(1, 0), 1_000_000)
    assert stats.chisquare(np.histogram2d(*pairs.T, bins=64, range=[[0, 1]] * 2)[0].ravel()).pvalue > 1e-3


def test_neighbouring_runs_are_independent():
    first = first_uniforms(1, 200_000)
    counts = np.histogram2d(first[::2], first[1::2], bins=20, range=[[0, 1]] * 2)[0]
    assert stats.chisquare(counts.ravel()).pvalue > 1e-3


def test_uniforms_avoid_both_ends():
    uniform = numba.njit(lambda bits: vector_math.unit_interval(bits))
    assert (uniform(np.uint64(0)), uniform(np.uint64(2**64 - 1))) == (2.0**-53, 1 - 2.0**-53)


def test_logarithm_is_good_to_the_last_digits():
    near_one = 1 - np.geomspace(2.0**-53, 0.5, 2000)
    x = np.concatenate(
        [np.random.default_rng(0).random(200_000), np.geomspace(1e-300, 1e300, 20_000), near_one, [math.sqrt(0.5)]]
    )
    ours = numba.njit(lambda values: np.array([log(value) for value in values]))(x)
    np.testing.assert_allclose(ours, np.log(x), rtol=1e-15)


def test_exponential_is_good_to_the_last_digits():
    x = np.linspace(-40, 40, 100_001)
    ours = numba.njit(lambda values: np.array([exp(value) for value in values]))(x)
    np.testing.assert_allclose(ours, np.exp(x), rtol=3e-15)


@numba.njit
def delays(state, steps, count):
    pool = np.zeros(POOL)
    return np.array([next_delay(state, pool, steps) for _ in range(count)])


@pytest.mark.parametrize("steps", [2.0, 5.0, 1000.0])
def test_maturation_delays_are_gamma_distributed(steps):
    assert stats.kstest(delays(state_of(3, 0), steps, 200_000), stats.gamma(steps, scale=1 / steps).cdf).pvalue > 1e-3
