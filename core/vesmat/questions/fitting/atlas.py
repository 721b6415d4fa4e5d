"""Coordinates in which models are easy to draw and to tell apart: log size, and about the log odds of η.

They come from a few short ensembles, and are rough. That only shapes the prior: no reported number rests on them.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import polynomial
from scipy.linalg import lstsq

from vesmat.engines.control import Control
from vesmat.engines.gillespie.dispatch import run_together
from vesmat.engines.gillespie.orders import Order, RunSpec, Work
from vesmat.engines.gillespie.rng import stream_key
from vesmat.errors import OutOfRange
from vesmat.model import Model, laws_of

LOG_SIZES = (math.log(3), math.log(600))
LOG_ODDS = (-5.0, 4.0)
"""η from 0.007 to 0.98. Above that, lives are too long to film or to simulate."""

_SIZES, _MOST_EVENTS_A_SITE = 7, 3e5
# A rung of a ladder of ratios gets about this many events, within a range of runs.
_EVENTS_A_RUNG, _FEWEST_RUNS, _MOST_RUNS = 1.5e6, 48, 4000
# It aims at this step in log odds, by steps in log ratio of at most this.
_RUNG, _LONGEST_STEP, _MOST_RUNGS = 0.7, 0.5, 80
_DEGREES = (4, 5)
# Below this, η rises no further. So the smallest sizes never reach the top odds, and there the scale is stretched.
_LEAST_RATIO = 0.7


@dataclass(frozen=True, eq=False)
class Surface:
    """A polynomial over log size and log odds."""

    coefficients: np.ndarray

    @classmethod
    def through(cls, sizes: np.ndarray, odds: np.ndarray, values: np.ndarray, degrees: tuple[int, int]) -> "Surface":
        fitted = lstsq(polynomial.polyvander2d(sizes - np.mean(LOG_SIZES), odds, degrees), values)[0]
        return cls(fitted.reshape(degrees[0] + 1, -1))

    def __call__(self, sizes: np.ndarray, odds: np.ndarray) -> np.ndarray:
        return polynomial.polyval2d(sizes - np.mean(LOG_SIZES), odds, self.coefficients)


@dataclass(frozen=True, eq=False)
class Atlas:
    shape: Model
    """It has the rate laws."""
    log_ratio: Surface
    log_tau: Surface
    """In units of 1/km."""


def _ladder(shape: Model, log_size: float, seed: int) -> Work[np.ndarray]:
    """Log odds, log ratio and log τ, in rows: at ratios from where lives are short, down to where they are long."""
    rungs: list[tuple[float, float, float]] = []
    log_ratio, step, runs = log_size + math.log(60 * shape.nv), _LONGEST_STEP, _MOST_RUNS
    for _ in range(_MOST_RUNGS):
        model = shape.replace(km=1, size=math.exp(log_size), ratio=math.exp(log_ratio))
        spec = RunSpec(float(model.nv), 0.0, float(model.steps), _MOST_EVENTS_A_SITE * model.nv)
        ends = yield Order(stream_key(model, seed), laws_of(model), spec, range(runs))
        time, _, mature, vesicles, events = ends.mean(axis=0)
        odds = math.log((vesicles + 0.5 / runs) / (mature / model.nv))
        runs = int(min(max(_EVENTS_A_RUNG / events, _FEWEST_RUNS), _MOST_RUNS))
        if not rungs and odds > LOG_ODDS[0]:
            log_ratio += 2 * _LONGEST_STEP
            continue
        if rungs and odds > LOG_ODDS[0]:
            step = min(max(step * _RUNG / max(odds - rungs[-1][0], 1e-3), step / 3), 1.2 * step, _LONGEST_STEP)
        rungs.append((odds, log_ratio, math.log(time)))
        if odds > LOG_ODDS[1] or model.ratio < _LEAST_RATIO:  # type: ignore[operator]
            break
        log_ratio -= step
    return np.array(rungs).reshape(-1, 3).T


def _evenly(odds: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    return np.interp(np.linspace(LOG_ODDS[0], min(odds.max(), LOG_ODDS[1]), count), np.sort(odds), values)


def make_atlas(shape: Model, seed: int, control: Control) -> Atlas:
    sizes, odds = np.linspace(*LOG_SIZES, _SIZES), np.linspace(*LOG_ODDS, 19)
    ladders = run_together([_ladder(shape, size, seed) for size in sizes.tolist()], control)
    if not all(ladder.size and ladder[0].max() > LOG_ODDS[0] + 2 for ladder in ladders):
        raise OutOfRange(
            f"with beta = {shape.beta:g} and alpha = {shape.alpha:g}, η jumps too sharply for a fit: give lower ones."
        )
    places = [grid.ravel() for grid in np.meshgrid(sizes, odds, indexing="ij")]
    ratios, taus = (
        np.concatenate([_evenly(ladder[0], ladder[row], len(odds)) for ladder in ladders]) for row in (1, 2)
    )
    return Atlas(shape, *(Surface.through(places[0], places[1], values, _DEGREES) for values in (ratios, taus)))
