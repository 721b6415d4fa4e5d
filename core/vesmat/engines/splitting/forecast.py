"""Two estimates of the logarithm of the chance to mature soon, on a grid of A and B, with maturation in one step.

The exact solver on a small copy of the model is the better. But a copy that it can afford has too few immature sites to
be like a large model with a high ratio. There the mean field is followed from each node, with the noise about it to
first order, for the best chance of A = 0 that it shows at any later time.
"""

import contextlib
import math
from typing import Any

import numpy as np

from vesmat.engines.control import Control
from vesmat.engines.exact.passage import Passage
from vesmat.engines.exact.region import outline_of
from vesmat.engines.exact.search import Budget, find_passage
from vesmat.engines.jit import LAWS, REAL, REALS, helper, kernel
from vesmat.engines.simulation.survivors import PURPOSE
from vesmat.errors import OutOfRange
from vesmat.model.laws import Laws, rates

# About a fifth of a second. A guide needs no more than the rough region.
_COPY_BUDGET, _COPY_TOLERANCE = Budget(work=8e8, memory=3e8), 1e-3
# A copy is shrunk by this factor until it is affordable. Beyond the second time, its immature sites must still be this
# many times their variance over their mean; else it has no rare escape to show. Larger vesicles are not tried.
_SHRINK, _FEWEST_IMMATURE, _LARGEST_NV = 1.5, 5, 10

# A step of the mean field changes nothing by more than this share, and is at most this much longer than the last.
_STEP, _STEP_GROWTH, _MOST_STEPS = 0.2, 1.25, 300
_RELAXATIONS = 4


@helper
def _drift(a: float, b: float, laws: Laws) -> tuple[float, float]:
    fusion, maturation, budding = rates(a, b, laws)
    return laws.nv * fusion - maturation, maturation - _taken(b, laws) * budding


@helper
def _taken(b: float, laws: Laws) -> float:
    return max(min(b, laws.nv), 1.0)


@helper
def _log_chance_of_zero(mean: float, variance: float) -> float:
    """Exact for Poisson and binomial counts, and for the wider ones of a branching process that is nearly gone."""
    fano = max(variance / mean, 1e-9)
    return -2 * mean / (1 + fano) if fano > 0.999 else mean * math.log(fano) / (1 - fano)


@helper
def _best_chance(a: float, b: float, horizon: float, laws: Laws) -> float:
    """The steps are implicit trapezoids, which stay stable when A relaxes far faster than B."""
    aa = ab = bb = t = 0.0
    best, dt = -math.inf, 0.02 / (1 + laws.alpha + laws.j / a)
    for _ in range(_MOST_STEPS):
        da, db = _drift(a, b, laws)
        ha, hb = 1e-6 * a, 1e-6 * (a + b)
        (da_a, db_a), (da_b, db_b) = _drift(a + ha, b, laws), _drift(a, b + hb, laws)
        p, q, r, s = (da_a - da) / ha, (da_b - da) / hb, (db_a - db) / ha, (db_b - db) / hb
        pace = max(abs(da) / a, abs(db) / (a + b), math.sqrt(abs(p * s - q * r)), p, s)
        dt = min(dt * _STEP_GROWTH, _STEP / pace)
        # G = (1 − J·dt/2)^−1 carries the drift and the noise, and M = 2G − 1 the covariance.
        scale = 1 / ((1 - p * dt / 2) * (1 - s * dt / 2) - q * r * dt * dt / 4)
        gp, gq, gr, gs = (1 - s * dt / 2) * scale, q * dt / 2 * scale, r * dt / 2 * scale, (1 - p * dt / 2) * scale
        fusion, maturation, budding = rates(a, b, laws)
        noise = (
            (laws.nv**2 * fusion + maturation) * dt,
            -maturation * dt,
            (maturation + _taken(b, laws) ** 2 * budding) * dt,
        )
        kept, added = _carried(2 * gp - 1, 2 * gq, 2 * gr, 2 * gs - 1, (aa, ab, bb)), _carried(gp, gq, gr, gs, noise)
        aa, ab, bb = kept[0] + added[0], kept[1] + added[1], kept[2] + added[2]
        a, b, t = max(a + (gp * da + gq * db) * dt, a / 2), max(b + (gr * da + gs * db) * dt, 0.0), t + dt
        best = max(best, _log_chance_of_zero(a, aa))
        if t > horizon or best > -0.01:
            break
    return best


@helper
def _carried(p: float, q: float, r: float, s: float, covariance: Any) -> tuple[float, float, float]:
    aa, ab, bb = covariance
    return (
        p * p * aa + 2 * p * q * ab + q * q * bb,
        p * r * aa + (p * s + q * r) * ab + q * s * bb,
        r * r * aa + 2 * r * s * ab + s * s * bb,
    )


@kernel(PURPOSE, REALS, REAL, REALS, REAL, LAWS)
def score_row(scores: Any, a: float, bs: Any, horizon: float, laws: Laws) -> None:
    for node in range(len(bs)):
        scores[node] = _best_chance(a, bs[node], horizon, laws)


def fano(laws: Laws, a: float, b: float) -> float:
    """Roughly the variance of A over its mean at a steady state. Homotypic influx damps a swing less as B/A grows."""
    return laws.nv * (1 + (1 - laws.mature_weight) * b / a)


def _from_copy(passage: Passage, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """A state outside the copy's region counts as the nearest one in its row."""
    from scipy.ndimage import map_coordinates

    index, chances = passage.chain.index[1:], passage.matures_first
    # The chance dips to nothing at an anchor, which is no more a goal than the states around it.
    by_chance = np.argsort(chances, kind="stable")
    time_spent = np.cumsum(passage.spent[by_chance])
    usual = chances[by_chance[np.searchsorted(time_spent, time_spent[-1] / 2)]] + 1e-300
    least, most = outline_of(index >= 0)
    states = np.take_along_axis(index, np.clip(np.arange(index.shape[1]), least[:, None], most[:, None]), axis=1)
    logs = np.log(np.where(states >= 0, chances[states], 0) + usual) - math.log1p(usual)
    return map_coordinates(np.vstack([0 * logs[0], logs]), np.meshgrid(a, b, indexing="ij"), order=1, mode="nearest")


def log_chances(laws: Laws, steady: tuple[float, float], a: np.ndarray, b: np.ndarray, control: Control) -> np.ndarray:
    """For each of `a`, which starts at 0, and each of `b`."""
    shrink, most_shrink = 1.0, max(_SHRINK**2, steady[0] / fano(laws, *steady) / _FEWEST_IMMATURE)
    while laws.nv <= _LARGEST_NV and shrink <= most_shrink:
        with contextlib.suppress(OutOfRange):
            copy = laws._replace(j=laws.j / shrink ** (1 - laws.beta))
            return shrink * _from_copy(
                find_passage(copy, _COPY_BUDGET, control, _COPY_TOLERANCE), a / shrink, b / shrink
            )
        shrink *= _SHRINK
    scores, horizon = np.zeros((len(a), len(b))), _RELAXATIONS * (1 + steady[1] / steady[0]) / (1 - laws.beta)
    for row in range(1, len(a)):
        control.check()
        score_row.load(control)(scores[row], a[row], b, horizon, laws)
    return np.nan_to_num(scores)
