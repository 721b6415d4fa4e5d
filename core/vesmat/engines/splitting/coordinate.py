"""The reaction coordinate: a *score* for each state, which is roughly the logarithm of its chance to mature soon.

It only steers the sampling. A poor one costs time or widens the error, and cannot shift the answer. The scores are a
table over A and B, which `committor` fills for maturation in one step. With several steps, a walker's due times say
which A of a one-step compartment is as near to maturing: its *effective* A.
"""

import math
from typing import NamedTuple

import numba
import numpy as np

from vesmat.engines.control import Control
from vesmat.engines.gillespie.lanes import CLOCK, COLUMN_SHARE, DUE_SUM, EFFECTIVE_A, GRID_NODE, ROW_SHARE, SCORE, A, B
from vesmat.engines.gillespie.multi_step import Schedules, last_due_time
from vesmat.engines.jit import at, helper
from vesmat.engines.splitting.committor import fano_factor, log_chances
from vesmat.engines.steady_state import steady_sites
from vesmat.model import Model, laws_of
from vesmat.model.equilibria import homotypic_share, restoring_share
from vesmat.model.laws import Laws, rates

_FEWEST_NODES, _MOST_NODES = 32, 96
# The grid reaches this many standard deviations past the steady state.
_REACH = 8
# A walker whose last site falls due more than this many mean delays from now is as far from maturing as any.
_LONGEST_WAIT = 12.0
_WAIT_NODES = 4096
# Scores are rounded, so that the last digits of a CPU's own exp and log cannot send a walker another way.
_DECIMALS = 4


class ReactionCoordinate(NamedTuple):
    """The grid is square, and evenly spaced in √A and √B, as the noise is."""

    scores: np.ndarray
    nodes_per_root_a: float
    nodes_per_root_b: float
    uses_last_due: bool
    """With several steps: whether the effective A comes from the last due time, or from the sum of them all."""
    sites_per_due: float
    """The effective A for each unit of that sum."""
    balanced_a: np.ndarray
    """The A at which influx and maturation balance, by √(A+B) on the nodes of B."""
    shares: np.ndarray
    """The effective A as a share of the balanced A, by the wait until the last due time."""

    def depth(self, a: float, b: float) -> float:
        """About how many factors of e lie between a state and maturing."""
        row = round(math.sqrt(a) * self.nodes_per_root_a)
        column = round(math.sqrt(b) * self.nodes_per_root_b)
        return -float(self.scores[row * len(self.balanced_a) + column])


COORDINATE = numba.typeof(ReactionCoordinate(np.zeros(1), 0.0, 0.0, False, 0.0, np.zeros(1), np.zeros(1)))


@helper
def _interpolate(table: np.ndarray, place: float) -> float:
    place = min(max(place, 0.0), len(table) - 1.000001)
    low = at(np.int64(place))
    return table[low] + (place - low) * (table[low + at(1)] - table[low])


@helper
def _set_effective_a(
    lanes: np.ndarray, width: int, schedules: Schedules | None, coordinate: ReactionCoordinate
) -> None:
    if schedules is None:
        for i in range(width):
            lanes[EFFECTIVE_A + i] = lanes[A + i]
    elif coordinate.uses_last_due:
        for i in range(width):
            wait = last_due_time(lanes, i, schedules) - lanes[CLOCK + i]
            share = _interpolate(coordinate.shares, wait * (_WAIT_NODES / _LONGEST_WAIT))
            node = math.sqrt(lanes[A + i] + lanes[B + i]) * coordinate.nodes_per_root_b
            lanes[EFFECTIVE_A + i] = share * _interpolate(coordinate.balanced_a, node)
    else:
        for i in range(width):
            time_left = max(lanes[DUE_SUM + i] - lanes[A + i] * lanes[CLOCK + i], 0.0)
            lanes[EFFECTIVE_A + i] = time_left * coordinate.sites_per_due


@helper
def score_lanes(lanes: np.ndarray, width: int, schedules: Schedules | None, coordinate: ReactionCoordinate) -> None:
    """Set each walker's SCORE by bilinear interpolation. It is infinite once the walker has matured."""
    _set_effective_a(lanes, width, schedules, coordinate)
    nodes = len(coordinate.balanced_a)
    for i in range(width):
        a = lanes[EFFECTIVE_A + i]
        b = max(lanes[A + i] + lanes[B + i] - a, 0.0)
        row = min(math.sqrt(a) * coordinate.nodes_per_root_a, nodes - 1.000001)
        column = min(math.sqrt(b) * coordinate.nodes_per_root_b, nodes - 1.000001)
        lanes[ROW_SHARE + i] = row - np.floor(row)
        lanes[COLUMN_SHARE + i] = column - np.floor(column)
        lanes[GRID_NODE + i] = np.floor(row) * nodes + np.floor(column)
    scores = coordinate.scores
    for i in range(width):
        node = np.int64(lanes[GRID_NODE + i])
        across = lanes[COLUMN_SHARE + i]
        below = scores[at(node)] + across * (scores[at(node + 1)] - scores[at(node)])
        above = scores[at(node + nodes)] + across * (scores[at(node + nodes + 1)] - scores[at(node + nodes)])
        lanes[SCORE + i] = below + lanes[ROW_SHARE + i] * (above - below) if lanes[A + i] else math.inf


def _balanced_a(sites: np.ndarray, laws: Laws) -> np.ndarray:
    """For each total of sites, the least A at which maturation catches up with influx."""
    immature = sites[:, None] * np.linspace(0.005, 1, 400) ** 2
    fusion, maturation, _ = rates(immature, sites[:, None] - immature, laws)
    with np.errstate(all="ignore"):
        surplus = np.nan_to_num(laws.nv * fusion / maturation, posinf=1e9).clip(0)
    nodes_with_surplus = np.logical_and.accumulate(surplus > 1, axis=1).sum(axis=1)
    last = np.arange(len(sites)), np.maximum(nodes_with_surplus - 1, 0)
    # Maturation is nearly proportional to A, so multiplying by the surplus moves A on to the balance.
    return np.minimum(immature[last] * surplus[last], sites)


def _shares(model: Model) -> np.ndarray:
    """The effective A as a share of the balanced A, for each wait until the last due time.

    With a steady influx, a life ends if no vesicle comes that would outlast that wait. The logarithm of that chance is
    some share of the whole escape's. The effective A is the one from which a one-step compartment needs the same share.
    """
    from scipy.special import gammainc

    waits = np.arange(_WAIT_NODES + 1) * (_LONGEST_WAIT / _WAIT_NODES)
    middles = (waits[1:] + waits[:-1]) / 2
    matured = middles > 1 if model.steps == math.inf else gammainc(model.steps, model.steps * middles)
    multi_step_cost = np.append(0, np.cumsum(1 - matured**model.nv))
    # With one step, the likeliest way from A is a pause in the influx, in which a share u of the sites mature anyway.
    u = np.linspace(0, 1, 1001)[1:, None] ** 2
    powers = np.arange(1, min(model.nv, 100) + 1)
    share = (u**powers).mean(axis=1)
    one_step_cost = (u**powers / powers).sum(axis=1) - len(powers) * share * np.log(u.ravel())
    return np.interp(
        multi_step_cost / multi_step_cost[-1], np.append(0, one_step_cost / one_step_cost[-1]), np.append(0, share)
    )


def make_coordinate(model: Model, control: Control) -> ReactionCoordinate:
    laws = laws_of(model)
    steady = steady_sites(model)
    a = max(a for a, _ in steady)
    b = max(b for _, b in steady)
    variance_per_site = fano_factor(laws, a, b) / restoring_share(laws)
    most_b = min(a + b + _REACH * math.sqrt(variance_per_site * (a + b)), 3 * (a + b)) + _REACH * model.nv
    most_a = min(a + _REACH * math.sqrt(variance_per_site * a), most_b) + _REACH * model.nv
    nodes = min(max(round(2 * math.sqrt(most_b)), _FEWEST_NODES), _MOST_NODES)
    grid = np.linspace(0, 1, nodes) ** 2
    scores = log_chances(laws, (a, b), most_a * grid, most_b * grid, control)
    uses_last_due = model.steps != 1 and homotypic_share(a, b, laws) < 0.5
    balanced_a = _balanced_a(most_b * grid + 1e-9, laws) if uses_last_due else grid
    shares = _shares(model) if uses_last_due else grid
    return ReactionCoordinate(
        scores=scores.round(_DECIMALS).ravel(),
        nodes_per_root_a=(nodes - 1) / math.sqrt(most_a),
        nodes_per_root_b=(nodes - 1) / math.sqrt(most_b),
        uses_last_due=uses_last_due,
        sites_per_due=2 / (1 + 1 / model.steps),
        balanced_a=balanced_a.round(2 * _DECIMALS),
        shares=shares.round(2 * _DECIMALS),
    )
