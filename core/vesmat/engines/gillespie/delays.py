"""The delay after which a site matures, with several steps: Gamma(steps, 1/steps), in units of the sites' clock.

Each run has a pool of delays, which is filled a batch at a time because that vectorises.
"""

import math

import numpy as np

from vesmat.engines.gillespie.rng import draw, seed_stream, uniform_pair
from vesmat.engines.gillespie.vector_math import log
from vesmat.engines.jit import at, helper

_PAIRS = 16
_BATCH = 2 * _PAIRS
# A pool holds the delays, then working space for the candidates and their uniforms, then the count of delays left.
_DELAYS, _CANDIDATES, _UNIFORMS, _LEFT = range(0, 4 * _BATCH, _BATCH)
POOL = _LEFT + 1
_DELAY_STREAM = np.uint64(0xD1B54A32D192ED03)


@helper
def start_delays(rng_state: np.ndarray, pool: np.ndarray, key: np.uint64, run: int) -> None:
    """Delays have a stream of their own, so that the lanes and the scalar kernel use a run's other numbers alike."""
    seed_stream(rng_state, key ^ _DELAY_STREAM, run)
    pool[_LEFT] = 0.0


@helper
def _fill_pool(rng_state: np.ndarray, pool: np.ndarray, steps: float) -> None:
    """Marsaglia and Tsang's rejection method, on normal variates from Marsaglia's polar method."""
    shape = steps - 1 / 3
    spread = 1 / math.sqrt(9 * shape)
    for i in range(_PAIRS):
        pool[_CANDIDATES + i], pool[_CANDIDATES + _PAIRS + i] = uniform_pair(draw(rng_state))
        pool[_UNIFORMS + i], pool[_UNIFORMS + _PAIRS + i] = uniform_pair(draw(rng_state))
    for i in range(_PAIRS):
        x = 2 * pool[_CANDIDATES + i] - 1
        y = 2 * pool[_CANDIDATES + _PAIRS + i] - 1
        radius_squared = x * x + y * y
        # This is NaN outside the unit circle, and such a candidate is rejected below.
        stretch = math.sqrt(-2 * log(radius_squared) / radius_squared)
        pool[_CANDIDATES + i] = x * stretch
        pool[_CANDIDATES + _PAIRS + i] = y * stretch
    for i in range(_BATCH):
        normal = pool[_CANDIDATES + i]
        root = 1 + spread * normal
        cube = max(root * root * root, 1e-300)
        is_accepted = log(pool[_UNIFORMS + i]) < 0.5 * normal * normal + shape * (1 - cube + log(cube))
        pool[_CANDIDATES + i] = cube * shape / steps if is_accepted else 0.0
    accepted = 0
    for i in range(_BATCH):
        pool[at(_DELAYS + accepted)] = pool[_CANDIDATES + i]
        accepted += pool[_CANDIDATES + i] > 0
    pool[_LEFT] = accepted


@helper
def next_delay(rng_state: np.ndarray, pool: np.ndarray, steps: float) -> float:
    """One delay. It is exactly 1 for infinitely many steps."""
    if steps == math.inf:
        return 1.0
    while pool[_LEFT] == 0:
        _fill_pool(rng_state, pool, steps)
    pool[_LEFT] -= 1
    return pool[at(_DELAYS + np.int64(pool[_LEFT]))]
