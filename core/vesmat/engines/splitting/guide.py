"""How near a state is to maturing, as a rough logarithm of its chance. It only steers: no answer depends on it.

The scores come from `forecast`, for one step. With several steps, a walker's due times say which A it is worth.
"""

import math
from typing import Any, NamedTuple

import numba
import numpy as np

from vesmat.engines.control import Control
from vesmat.engines.jit import at, helper
from vesmat.engines.simulation.core import steady_sites
from vesmat.engines.simulation.lanes import CHOICE, CLOCK, DUE_SUM, OTHER, PLACE, SPARE, WAIT, A, B
from vesmat.engines.simulation.many_steps import Schedules, slot_of
from vesmat.engines.splitting.forecast import fano, log_chances
from vesmat.model import Model, laws_of
from vesmat.model.laws import Laws, rates

_FEWEST_NODES, _MOST_NODES = 32, 96
# The grid reaches this many standard deviations past the steady state.
_REACH = 8
# The last due time is looked up to this many mean delays, beyond which a walker is as far from maturing as any.
_LONGEST_WAIT, _WAITS = 12.0, 4096
# Scores are rounded, so that the last digits of a CPU's own exp and log cannot send a walker another way.
_DECIMALS = 4

_WORTH, _UP, _ACROSS = CHOICE, WAIT, OTHER  # free between events
_BY_COUNT, _BY_DUE_SUM, _BY_LAST_DUE = range(3)


class Guide(NamedTuple):
    """The grid is even in √A and √B, as noise is."""

    scores: np.ndarray
    nodes_per_root_a: float
    nodes_per_root_b: float
    reading: int
    sites_per_due: float
    balance: np.ndarray
    """The A at which influx and maturation balance, by √(A+B) on the scale of B."""
    shares: np.ndarray
    """The share of that A which a walker is worth, by the wait until its last due time."""

    def depth(self, a: float, b: float) -> float:
        """About how many factors of e lie between a state and maturing."""
        row, column = round(math.sqrt(a) * self.nodes_per_root_a), round(math.sqrt(b) * self.nodes_per_root_b)
        return -float(self.scores[row * len(self.balance) + column])


GUIDE = numba.typeof(Guide(np.zeros(1), 0.0, 0.0, 0, 0.0, np.zeros(1), np.zeros(1)))


@helper
def _between(table: Any, place: float) -> float:
    place = min(max(place, 0.0), len(table) - 1.000001)
    low = at(np.int64(place))
    return table[low] + (place - low) * (table[low + at(1)] - table[low])


@helper
def score_lanes(lanes: Any, width: int, sites: Schedules, guide: Guide) -> None:
    """Put each walker's score in SPARE. It is infinite once the walker has matured."""
    scores, per_root_a, per_root_b, reading, sites_per_due, balance, shares = guide
    if reading == _BY_COUNT:
        for i in range(width):
            lanes[_WORTH + i] = lanes[A + i]
    elif reading == _BY_DUE_SUM:
        for i in range(width):
            lanes[_WORTH + i] = max(lanes[DUE_SUM + i] - lanes[A + i] * lanes[CLOCK + i], 0.0) * sites_per_due
    else:
        for i in range(width):
            last_due = sites.dues[slot_of(lanes, i), at(np.int64(lanes[PLACE + i] + lanes[A + i]) - 1)]
            share = _between(shares, (last_due - lanes[CLOCK + i]) * (_WAITS / _LONGEST_WAIT))
            lanes[_WORTH + i] = share * _between(balance, math.sqrt(lanes[A + i] + lanes[B + i]) * per_root_b)
    nodes = len(balance)
    for i in range(width):
        a = lanes[_WORTH + i]
        row = min(math.sqrt(a) * per_root_a, nodes - 1.000001)
        column = min(math.sqrt(max(lanes[A + i] + lanes[B + i] - a, 0.0)) * per_root_b, nodes - 1.000001)
        lanes[_UP + i], lanes[_ACROSS + i] = row - np.floor(row), column - np.floor(column)
        lanes[_WORTH + i] = np.floor(row) * nodes + np.floor(column)
    for i in range(width):
        low, across = np.int64(lanes[_WORTH + i]), lanes[_ACROSS + i]
        below = scores[at(low)] + across * (scores[at(low + 1)] - scores[at(low)])
        above = scores[at(low + nodes)] + across * (scores[at(low + nodes + 1)] - scores[at(low + nodes)])
        lanes[SPARE + i] = below + lanes[_UP + i] * (above - below) if lanes[A + i] else math.inf


def _balance(sites: np.ndarray, laws: Laws) -> np.ndarray:
    immature = sites[:, None] * np.linspace(0.005, 1, 400) ** 2
    fusion, maturation, _ = rates(immature, sites[:, None] - immature, laws)
    surplus = laws.nv * fusion / maturation
    # The last A before maturation wins, moved on by its surplus, since maturation is nearly proportional to A.
    place = np.arange(len(sites)), np.maximum(np.logical_and.accumulate(surplus > 1, axis=1).sum(axis=1) - 1, 0)
    return np.minimum(immature[place] * surplus[place], sites)


def _shares(model: Model) -> np.ndarray:
    """With a steady influx a life ends if no vesicle comes that would outlast the last due time.

    That costs a share of the whole escape, and a one-step compartment pays the same share from a certain A.
    """
    from scipy.special import gammainc

    waits = np.arange(_WAITS + 1) * (_LONGEST_WAIT / _WAITS)
    middles = (waits[1:] + waits[:-1]) / 2
    matured = middles > 1 if model.steps == math.inf else gammainc(model.steps, model.steps * middles)
    paid = np.append(0, np.cumsum(1 - matured**model.nv))
    # With one step, the best way from A is a pause in the influx in which a share u of the sites would mature anyway.
    u, powers = np.linspace(0, 1, 1001)[1:, None] ** 2, np.arange(1, min(model.nv, 100) + 1)
    share = (u**powers).mean(axis=1)
    cost = (u**powers / powers).sum(axis=1) - len(powers) * share * np.log(u[:, 0])
    return np.interp(paid / paid[-1], np.append(0, cost / cost[-1]), np.append(0, share))


def make_guide(model: Model, control: Control) -> Guide:
    laws, homotypic = laws_of(model), model.fusion == "homotypic"
    a, b = map(max, zip(*steady_sites(model), strict=True))
    spread = fano(laws, a, b) / (1 - model.beta)
    most_b = min(a + b + _REACH * math.sqrt(spread * (a + b)), 3 * (a + b)) + _REACH * model.nv
    most_a = min(a + _REACH * math.sqrt(spread * a), most_b) + _REACH * model.nv
    nodes = min(max(round(2 * math.sqrt(most_b)), _FEWEST_NODES), _MOST_NODES)
    grid = np.linspace(0, 1, nodes) ** 2
    scores = log_chances(laws, (a, b), most_a * grid, most_b * grid, control)
    reading = _BY_COUNT if model.steps == 1 else _BY_DUE_SUM if homotypic else _BY_LAST_DUE
    tables = (_balance(most_b * grid + 1e-9, laws), _shares(model)) if reading == _BY_LAST_DUE else (grid, grid)
    return Guide(
        scores.round(_DECIMALS).ravel(),
        (nodes - 1) / math.sqrt(most_a),
        (nodes - 1) / math.sqrt(most_b),
        reading,
        2 / (1 + 1 / model.steps),
        *(table.round(2 * _DECIMALS) for table in tables),
    )
