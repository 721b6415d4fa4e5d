"""Maturation in several steps at a cost that does not grow with the number of waiting sites, for the films of a fit.

Each due time is rounded to the nearest 1/64 of the mean delay, and a lane only counts the sites that are due in each
such bin. A whole bin matures in one event. A film cannot show the difference, and a large compartment is simulated up
to a hundred times as fast as with sorted due times.
"""

import math
from statistics import NormalDist

import numpy as np

from vesmat.solvers.gillespie.lanes import A_BEFORE, CLOCK, NEXT_DUE, SLOT, STEPS, A, B
from vesmat.solvers.gillespie.rng import draw
from vesmat.solvers.runtime.jit import at, helper

_BINS_PER_DELAY = 64
BINS = 512
"""A lane's bins form a ring. The longest delay, with two steps, is six times the mean."""

# One random word picks five quantiles of the normal distribution.
_BITS = 12
_DRAWS_PER_WORD = 5
_NORMALS = np.array([NormalDist().inv_cdf((rank + 0.5) / 2**_BITS) for rank in range(2**_BITS)], np.float32)


@helper
def schedule_new_sites(lanes: np.ndarray, i: int, sites: int, bins: np.ndarray, rng_states: np.ndarray) -> None:
    """The cube root of a gamma variate is very nearly normal (Wilson and Hilferty 1931)."""
    slot = at(np.int64(lanes[at(SLOT + i)]))
    variance = 1 / (9 * lanes[at(STEPS + i)])
    deviation = math.sqrt(variance)
    now = lanes[at(CLOCK + i)] * _BINS_PER_DELAY + 0.5
    earliest = lanes[at(NEXT_DUE + i)] * _BINS_PER_DELAY
    for first in range(0, sites, _DRAWS_PER_WORD):
        word = draw(rng_states[slot])
        for _ in range(min(sites - first, _DRAWS_PER_WORD)):
            root = 1 - variance + deviation * _NORMALS[word >> np.uint64(64 - _BITS)]
            word <<= np.uint64(_BITS)
            due = np.floor(now + max(_BINS_PER_DELAY * root * root * root, 1.0))
            bins[slot, at(np.int64(due) & (BINS - 1))] += 1
            earliest = min(earliest, due)
    lanes[at(NEXT_DUE + i)] = earliest / _BINS_PER_DELAY


@helper
def _mature_rest_of_bin(lanes: np.ndarray, i: int, bins: np.ndarray) -> None:
    slot = at(np.int64(lanes[at(SLOT + i)]))
    due = np.int64(lanes[at(NEXT_DUE + i)] * _BINS_PER_DELAY)
    rest = bins[slot, at(due & (BINS - 1))] - 1.0
    bins[slot, at(due & (BINS - 1))] = 0
    lanes[at(A + i)] -= rest
    lanes[at(B + i)] += rest
    if lanes[at(A + i)] > 0:
        while not bins[slot, at(due & (BINS - 1))]:
            due += 1
        lanes[at(NEXT_DUE + i)] = due / _BINS_PER_DELAY


@helper
def update_bins(lanes: np.ndarray, width: int, bins: np.ndarray, rng_states: np.ndarray, listed: np.ndarray) -> None:
    """Follow up one event in every lane. Listing the lanes first avoids a branch that the CPU cannot predict."""
    count = 0
    for i in range(width):
        listed[at(count)] = i
        count += lanes[A + i] < lanes[A_BEFORE + i]
    for i in listed[:count]:
        _mature_rest_of_bin(lanes, i, bins)
    count = 0
    for i in range(width):
        listed[at(count)] = i
        count += lanes[A + i] > lanes[A_BEFORE + i]
    for i in listed[:count]:
        schedule_new_sites(lanes, i, int(lanes[at(A + i)] - lanes[at(A_BEFORE + i)]), bins, rng_states)
