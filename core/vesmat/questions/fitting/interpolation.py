"""An interpolation table that gives a model's ratio and τ from its size and its η.

A user asks about η and τ, so the prior is stated in those terms. But a simulation needs rates, and no formula leads
from η to the rates. So for each of a few sizes we simulate a sweep of ratios, note the η and τ of each, and fit smooth
surfaces through the results. η appears as its log odds, log(η / (1 - η)), in which the surfaces are nearly flat.

The table is rough, because its ensembles are small. That changes only the shape of the prior: the η and τ that a fit
reports are computed afresh by the engines.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial
from scipy.linalg import lstsq

from vesmat.engines.gillespie.dispatch import run_together
from vesmat.engines.gillespie.orders import Order, RunSpec, Work
from vesmat.engines.gillespie.rng import stream_key
from vesmat.engines.runtime.control import Control
from vesmat.errors import OutOfRange
from vesmat.model import Model, NoRates, has_formulas, laws_of
from vesmat.model.units import Span

LOG_SIZES = Span(math.log(3), math.log(600))
LOG_ODDS = Span(-5.0, 4.0)
"""This is η from 0.007 to 0.98. Above that, compartments live too long to be filmed or simulated."""

_SIZES_IN_TABLE = 7
_ODDS_IN_TABLE = 19
_DEGREES = (4, 5)
"""The degrees of the polynomials, in log size and in log odds."""

# Each point of a sweep gets as many runs as cost about this many events, within the limits that follow.
_EVENTS_PER_POINT = 1.5e6
_FEWEST_RUNS = 48
_MOST_RUNS = 4000
_MOST_EVENTS_PER_SITE = 3e5

# A sweep starts at this ratio per site of the steady size. There η is below the table's range for most rate laws.
_FIRST_RATIO_PER_SITE = 60
# The step in log ratio adapts, so that neighbouring points differ by about this much in log odds.
_TARGET_ODDS_STEP = 0.7
_LONGEST_RATIO_STEP = 0.5
_MOST_POINTS = 80
# η stops rising below this ratio, so a sweep ends there.
_LEAST_RATIO = 0.7
# A sweep that spans less than this much of the range of log odds cannot be interpolated.
_LEAST_ODDS_SPANNED = 2


@dataclass(frozen=True, eq=False)
class PolynomialSurface:
    """A polynomial in log size and log odds. Log size is centred on its range, which keeps the fit well conditioned."""

    coefficients: np.ndarray

    @classmethod
    def fit(
        cls, log_sizes: np.ndarray, log_odds: np.ndarray, values: np.ndarray, degrees: tuple[int, int]
    ) -> "PolynomialSurface":
        """The least-squares fit to the values."""
        design = polynomial.polyvander2d(log_sizes - np.mean(LOG_SIZES), log_odds, degrees)
        coefficients, *_ = lstsq(design, values)
        size_degree, _ = degrees
        return cls(coefficients.reshape(size_degree + 1, -1))

    def __call__(self, log_sizes: np.ndarray, log_odds: np.ndarray) -> np.ndarray:
        return polynomial.polyval2d(log_sizes - np.mean(LOG_SIZES), log_odds, self.coefficients)


@dataclass(frozen=True, eq=False)
class InterpolationTable:
    template: Model
    """A model with the rate laws for which the table holds. Its own rates do not matter."""
    log_ratio: PolynomialSurface
    log_tau: PolynomialSurface
    """τ is in units of 1/km."""


class _Sweep(NamedTuple):
    """The results at one size, for a falling sequence of ratios."""

    log_odds: list[float]
    log_ratios: list[float]
    log_taus: list[float]


def _adapted_step(step: float, rise_in_odds: float) -> float:
    """The next step in log ratio. The rise is noisy, so the step may change only gradually."""
    ideal = step * _TARGET_ODDS_STEP / max(rise_in_odds, 1e-3)
    return min(max(ideal, step / 3), 1.2 * step, _LONGEST_RATIO_STEP)


def _sweep_ratios(template: Model, log_size: float, seed: int) -> Work[_Sweep]:
    """Simulate one size at ever lower ratios, so that η rises from below the table's range to above it."""
    sweep = _Sweep([], [], [])
    log_ratio = log_size + math.log(_FIRST_RATIO_PER_SITE * template.nv)
    step = _LONGEST_RATIO_STEP
    runs = _MOST_RUNS
    can_start_higher = True
    for _ in range(_MOST_POINTS):
        try:
            model = template.replace(km=1, size=math.exp(log_size), ratio=math.exp(log_ratio))
        except NoRates:
            if sweep.log_odds:
                break
            can_start_higher = False
            log_ratio -= _LONGEST_RATIO_STEP / 2
            continue
        spec = RunSpec(float(model.nv), 0.0, float(model.steps), _MOST_EVENTS_PER_SITE * model.nv)
        ends = yield Order(stream_key(model, seed), laws_of(model), spec, range(runs))
        tau, _, mature_sites, vesicles, events = ends.mean(axis=0)
        # Half a vesicle is added to the ensemble, so that the logarithm is finite even if no run budded.
        log_odds = math.log((vesicles + 0.5 / runs) / (mature_sites / model.nv))
        runs = int(min(max(_EVENTS_PER_POINT / events, _FEWEST_RUNS), _MOST_RUNS))

        if log_odds > LOG_ODDS.low and not sweep.log_odds and can_start_higher:
            # The first point should lie below the range, so start again from a higher ratio.
            log_ratio += 2 * _LONGEST_RATIO_STEP
            continue
        if log_odds > LOG_ODDS.low and sweep.log_odds:
            step = _adapted_step(step, log_odds - sweep.log_odds[-1])
        sweep.log_odds.append(log_odds)
        sweep.log_ratios.append(log_ratio)
        sweep.log_taus.append(math.log(tau))
        if log_odds > LOG_ODDS.high or model.ratio < _LEAST_RATIO:  # type: ignore[operator]
            break
        log_ratio -= step
    return sweep


def _resampled(log_odds: list[float], values: list[float]) -> np.ndarray:
    """A sweep's values at evenly spaced log odds.

    The smallest sizes never reach the top of the range. Their values are stretched to fill it.
    """
    highest = min(max(log_odds), LOG_ODDS.high)
    return np.interp(np.linspace(LOG_ODDS.low, highest, _ODDS_IN_TABLE), np.sort(log_odds), values)


def build_table(template: Model, seed: int, control: Control) -> InterpolationTable:
    """The table for the rate laws of `template`."""
    log_sizes = np.linspace(*LOG_SIZES, _SIZES_IN_TABLE)
    sweeps = run_together([_sweep_ratios(template, log_size, seed) for log_size in log_sizes.tolist()], control)
    if not all(sweep.log_odds and np.max(sweep.log_odds) > LOG_ODDS.low + _LEAST_ODDS_SPANNED for sweep in sweeps):
        if has_formulas(template):
            raise OutOfRange(
                "a fit tries sizes from 3 to 600, and at some of them these rate laws give no steady state, or no "
                "smooth range of η: make the laws positive at every size, or gentler."
            )
        raise OutOfRange(
            f"with beta = {template.beta:g} and alpha = {template.alpha:g}, η jumps too sharply for a fit: "
            "give lower ones."
        )
    size_grid, odds_grid = np.meshgrid(log_sizes, np.linspace(*LOG_ODDS, _ODDS_IN_TABLE), indexing="ij")
    log_ratios = np.concatenate([_resampled(sweep.log_odds, sweep.log_ratios) for sweep in sweeps])
    log_taus = np.concatenate([_resampled(sweep.log_odds, sweep.log_taus) for sweep in sweeps])
    return InterpolationTable(
        template,
        log_ratio=PolynomialSurface.fit(size_grid.ravel(), odds_grid.ravel(), log_ratios, _DEGREES),
        log_tau=PolynomialSurface.fit(size_grid.ravel(), odds_grid.ravel(), log_taus, _DEGREES),
    )
