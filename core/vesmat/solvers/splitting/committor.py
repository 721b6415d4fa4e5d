"""The logarithm of the committor, the chance of maturing before returning to the steady state, on a grid of A and B.

Two estimates are made for maturation in one step. The better comes from the exact solver, on a smaller copy of the
model. But a large model with a high ratio has no affordable copy with enough immature sites to resemble it. There the
linear noise approximation is followed from each node, for the best chance of A = 0 that it shows at any later time.
"""

import math
from typing import NamedTuple

import numba
import numpy as np

from vesmat.model import Model, laws_of
from vesmat.model.equilibria import homotypic_share, restoring_share
from vesmat.model.laws import Laws, rates
from vesmat.solvers.effort import Budget
from vesmat.solvers.exact.chain import stopped_lives
from vesmat.solvers.exact.grid import Box, Grid
from vesmat.solvers.gillespie.lane_rates import RATE_SOURCE, RateSource, scalar_rates
from vesmat.solvers.gillespie.lanes import (
    ALPHA,
    CLOCK,
    COLUMN_SHARE,
    COMMIT_SHARE,
    DUE_SUM,
    EFFECTIVE_A,
    GRID_NODE,
    NV,
    ROW_SHARE,
    SCORE,
    A,
    B,
    J,
)
from vesmat.solvers.gillespie.multi_step import Schedules, last_due_time
from vesmat.solvers.gillespie.stepping import Workspace
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.runtime.jit import REAL, REALS, at, helper, kernel
from vesmat.solvers.steady_state import steady_sites
from vesmat.solvers.survivors import PURPOSE

# A copy may take about a fifth of a second. A reaction coordinate needs no more than a rough solution.
_COPY_BUDGET = Budget(work=2e9)
_COPY_TOLERANCE = 1e-3
# The copy is shrunk by this factor until it is affordable.
_SHRINK = 1.5
# After two shrinkings, a copy's steady A must still be this many Fano factors. Otherwise its escape is not rare.
_FEWEST_IMMATURE = 5
# With larger vesicles than this, no copy is affordable.
_LARGEST_NV = 10

# A time step changes nothing by more than this share, and is at most this many times as long as the step before.
_STEP = 0.2
_STEP_GROWTH = 1.25
_MOST_STEPS = 300
# The approximation is followed for this many relaxation times.
_RELAXATIONS = 4
# This stands for the score of a state from which the approximation shows no way to A = 0.
_UNREACHABLE = 1e6

_Covariance = tuple[float, float, float]
"""The variance of A, the covariance of A and B, and the variance of B."""


@helper
def _rates(a: float, b: float, lanes: np.ndarray, source: RateSource) -> tuple[float, float, float]:
    """A written law that is bad between the whole numbers of sites counts as 0 there, which only costs time."""
    fusion, maturation, budding, scale = scalar_rates(a, b, lanes, source)
    return fusion / scale, maturation / scale, budding / scale


@helper
def _sites_budded(b: float, nv: float) -> float:
    return max(min(b, nv), 1.0)


@helper
def _drift(a: float, b: float, lanes: np.ndarray, source: RateSource) -> tuple[float, float]:
    fusion, maturation, budding = _rates(a, b, lanes, source)
    return lanes[NV] * fusion - maturation, maturation - _sites_budded(b, lanes[NV]) * budding


@helper
def _diffusion(a: float, b: float, dt: float, lanes: np.ndarray, source: RateSource) -> _Covariance:
    """The covariance that the events of a time `dt` add."""
    fusion, maturation, budding = _rates(a, b, lanes, source)
    variance_of_a = (lanes[NV] ** 2 * fusion + maturation) * dt
    variance_of_b = (maturation + _sites_budded(b, lanes[NV]) ** 2 * budding) * dt
    return variance_of_a, -maturation * dt, variance_of_b


@helper
def _transformed(p: float, q: float, r: float, s: float, covariance: _Covariance) -> _Covariance:
    """M·C·Mᵀ for the matrix M = [[p, q], [r, s]]."""
    aa, ab, bb = covariance
    return (
        p * p * aa + 2 * p * q * ab + q * q * bb,
        p * r * aa + (p * s + q * r) * ab + q * s * bb,
        r * r * aa + 2 * r * s * ab + s * s * bb,
    )


@helper
def _log_chance_of_zero(mean: float, variance: float) -> float:
    """For a count: exact if it is Poisson or binomial, and for the wider one of a branching process near its end."""
    fano = max(variance / mean, 1e-9)
    if fano > 0.999:
        return -2 * mean / (1 + fano)
    return mean * math.log(fano) / (1 - fano)


@helper
def _best_log_chance(a: float, b: float, horizon: float, lanes: np.ndarray, source: RateSource) -> float:
    """Follow the mean and covariance by the implicit trapezoidal rule, which is stable when A relaxes far faster."""
    aa = ab = bb = t = 0.0
    best = -math.inf
    dt = 0.02 / (1 + lanes[ALPHA] + lanes[J] / a)
    for _ in range(_MOST_STEPS):
        # The Jacobian J = [[p, q], [r, s]], by finite differences.
        da, db = _drift(a, b, lanes, source)
        step_in_a = 1e-6 * a
        step_in_b = 1e-6 * (a + b)
        da_at_more_a, db_at_more_a = _drift(a + step_in_a, b, lanes, source)
        da_at_more_b, db_at_more_b = _drift(a, b + step_in_b, lanes, source)
        p = (da_at_more_a - da) / step_in_a
        q = (da_at_more_b - da) / step_in_b
        r = (db_at_more_a - db) / step_in_a
        s = (db_at_more_b - db) / step_in_b
        fastest_change = max(abs(da) / a, abs(db) / (a + b), math.sqrt(abs(p * s - q * r)), p, s)
        dt = min(dt * _STEP_GROWTH, _STEP / fastest_change)

        # G = (1 − J·dt/2)^−1 carries the drift and the new noise through the step, and 2G − 1 the old covariance.
        scale = 1 / ((1 - p * dt / 2) * (1 - s * dt / 2) - q * r * dt * dt / 4)
        gp = (1 - s * dt / 2) * scale
        gq = q * dt / 2 * scale
        gr = r * dt / 2 * scale
        gs = (1 - p * dt / 2) * scale
        old_aa, old_ab, old_bb = _transformed(2 * gp - 1, 2 * gq, 2 * gr, 2 * gs - 1, (aa, ab, bb))
        new_aa, new_ab, new_bb = _transformed(gp, gq, gr, gs, _diffusion(a, b, dt, lanes, source))
        aa = old_aa + new_aa
        ab = old_ab + new_ab
        bb = old_bb + new_bb
        a = max(a + (gp * da + gq * db) * dt, a / 2)
        b = max(b + (gr * da + gs * db) * dt, 0.0)
        t += dt

        # The life ends when this count of sites falls to 0.
        share = lanes[COMMIT_SHARE]
        to_go = max(a - share * b, 1e-9 * a)
        best = max(best, _log_chance_of_zero(to_go, aa - 2 * share * ab + share * share * bb))
        if t > horizon or best > -0.01:
            break
    return best


@kernel(PURPOSE, REALS, REAL, REALS, REAL, REALS, RATE_SOURCE)
def _score_row(
    scores: np.ndarray, a: float, b_nodes: np.ndarray, horizon: float, lanes: np.ndarray, source: RateSource
) -> None:
    for node in range(len(b_nodes)):
        scores[node] = _best_log_chance(a, b_nodes[node], horizon, lanes, source)


def fano_factor(laws: Laws, a: float, b: float) -> float:
    """Roughly the variance of A over its mean at a steady state. Homotypic influx damps a swing less as B/A grows."""
    return laws.nv * (1 + homotypic_share(a, b, laws) * b / a)


def _from_copy(
    copy: Laws, grid: Grid, steady: np.ndarray, a: np.ndarray, b: np.ndarray, control: Control
) -> np.ndarray:
    """Solve the copy, and interpolate. A state beyond its counts is taken as the nearest one within them."""
    from scipy.ndimage import map_coordinates

    chain = grid.chain(copy)
    # Only a partly filled vesicle changes (A + B) mod nv, so each of its values needs a steady state of its own.
    home = chain.only(*(chain.nearest(steady[0], steady[1] + extra) for extra in range(int(copy.nv))))
    lives = stopped_lives(chain, [home], home, control)
    chances, spent = (np.maximum(values[:, : chain.counts], 0) for values in (lives.matures, lives.spent))
    # The chance dips to zero at the steady state itself. Adding its median over a stay there fills that dip.
    median = np.quantile(chances, 0.5, weights=spent, method="inverted_cdf") + 1e-300
    logs = np.log(chances + median) - math.log1p(median)
    with_row_of_matured = np.vstack([0 * logs[0], logs])
    return map_coordinates(with_row_of_matured, np.meshgrid(a, b, indexing="ij"), order=1, mode="nearest")


def log_chances(laws: Laws, steady: tuple[float, float], a: np.ndarray, b: np.ndarray, control: Control) -> np.ndarray:
    """A row for each of `a`, which starts at 0, and a column for each of `b`."""
    steady_a, steady_b = steady
    most_shrink = max(_SHRINK**2, steady_a / fano_factor(laws, steady_a, steady_b) / _FEWEST_IMMATURE)
    shrink = 1.0
    while laws.nv <= _LARGEST_NV and shrink <= most_shrink:
        copy = laws.shrunk(1 / shrink)._replace(j=laws.j / shrink ** (1 - laws.beta))
        home = np.array(steady) / shrink
        grid = Box.around(copy, [tuple(home)], _COPY_TOLERANCE).plain(0, is_long_lived=True)
        if grid.is_within(_COPY_BUDGET, int(laws.nv)):
            # The logarithm of the chance of an escape is proportional to the size.
            return shrink * _from_copy(copy, grid, home, a / shrink, b / shrink, control)
        shrink *= _SHRINK
    horizon = _RELAXATIONS * (1 + steady_b / steady_a) / restoring_share(laws)
    workspace = Workspace.for_scalars(laws, control)
    scores = np.zeros((len(a), len(b)))
    for row in range(1, len(a)):
        control.check()
        _score_row.load(control)(scores[row], a[row], b, horizon, workspace.lanes, workspace.rates)
    return np.nan_to_num(scores, neginf=-_UNREACHABLE)


# The reaction coordinate: a *score* for each state, which is roughly the logarithm of its chance to mature soon.
#
# It only steers the sampling. A poor one costs time or widens the error, and cannot shift the answer. The scores are a
# table over A and B, which `committor` fills for maturation in one step. With several steps, a walker's due times say
# which A of a one-step compartment is as near to maturing: its *effective* A.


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
