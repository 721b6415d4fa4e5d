"""The logarithm of the committor, the chance of maturing before returning to the steady state, on a grid of A and B.

Two estimates are made for maturation in one step. The better comes from the exact solver, on a smaller copy of the
model. But a large model with a high ratio has no affordable copy with enough immature sites to resemble it. There the
linear noise approximation is followed from each node, for the best chance of A = 0 that it shows at any later time.
"""

import contextlib
import math

import numpy as np

from vesmat.engines.control import Control
from vesmat.engines.exact.passage import Passage
from vesmat.engines.exact.region import outline_of
from vesmat.engines.exact.search import Budget, find_passage
from vesmat.engines.gillespie.lane_rates import RATE_SOURCE, RateSource, scalar_rates
from vesmat.engines.gillespie.lanes import ALPHA, NV, J
from vesmat.engines.gillespie.workspace import Workspace
from vesmat.engines.jit import REAL, REALS, helper, kernel
from vesmat.engines.survivors.population import PURPOSE
from vesmat.errors import OutOfRange
from vesmat.model.equilibria import homotypic_share, restoring_share
from vesmat.model.laws import Laws

# A copy may take about a fifth of a second. A reaction coordinate needs no more than a rough solution.
_COPY_BUDGET = Budget(work=8e8, memory=3e8)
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

        best = max(best, _log_chance_of_zero(a, aa))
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


def _from_copy(passage: Passage, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Interpolate the copy's solution. A state outside its region counts as the nearest one with the same A."""
    from scipy.ndimage import map_coordinates

    index = passage.chain.index[1:]
    chances = passage.matures_first
    # The chance dips to zero at the steady state itself. Adding its median over a life fills that dip.
    by_chance = np.argsort(chances, kind="stable")
    time_spent = np.cumsum(passage.spent[by_chance])
    median = chances[by_chance[np.searchsorted(time_spent, time_spent[-1] / 2)]] + 1e-300
    least_b, most_b = outline_of(index >= 0)
    nearest_b = np.clip(np.arange(index.shape[1]), least_b[:, None], most_b[:, None])
    states = np.take_along_axis(index, nearest_b, axis=1)
    logs = np.log(np.where(states >= 0, chances[states], 0) + median) - math.log1p(median)
    with_row_of_matured = np.vstack([0 * logs[0], logs])
    return map_coordinates(with_row_of_matured, np.meshgrid(a, b, indexing="ij"), order=1, mode="nearest")


def log_chances(laws: Laws, steady: tuple[float, float], a: np.ndarray, b: np.ndarray, control: Control) -> np.ndarray:
    """A row for each of `a`, which starts at 0, and a column for each of `b`."""
    steady_a, steady_b = steady
    most_shrink = max(_SHRINK**2, steady_a / fano_factor(laws, steady_a, steady_b) / _FEWEST_IMMATURE)
    shrink = 1.0
    while laws.nv <= _LARGEST_NV and shrink <= most_shrink:
        copy = laws.shrunk(1 / shrink)._replace(j=laws.j / shrink ** (1 - laws.beta))
        with contextlib.suppress(OutOfRange):
            passage = find_passage(copy, _COPY_BUDGET, control, _COPY_TOLERANCE)
            # The logarithm of the chance of an escape is proportional to the size.
            return shrink * _from_copy(passage, a / shrink, b / shrink)
        shrink *= _SHRINK
    horizon = _RELAXATIONS * (1 + steady_b / steady_a) / restoring_share(laws)
    workspace = Workspace.for_scalars(laws, control)
    scores = np.zeros((len(a), len(b)))
    for row in range(1, len(a)):
        control.check()
        _score_row.load(control)(scores[row], a[row], b, horizon, workspace.lanes, workspace.rates)
    return np.nan_to_num(scores, neginf=-_UNREACHABLE)
