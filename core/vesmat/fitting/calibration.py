"""From a point of the prior to rates, and from rates to their true η and τ.

A user asks about η, so the prior is stated in its terms. But a simulation needs rates, and no formula leads from η to
the rates. So each model that a fit tries gets a *pilot*: a small ensemble of its median compartment. A regression over
many pilots evens out their sampling error, which gives every model its true η and τ. A second regression, the
`Calibration`, goes the other way, and gives the next round its rates.

The calibration may be rough, since that changes only the shape of the prior. What a fit learns from is the true η.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from vesmat.errors import OutOfRange
from vesmat.fitting.prior import FUSION, LOG_ODDS, LOG_SIZES, Points, Prior, each_point, matrix, ranges_of
from vesmat.fitting.regression import Surface
from vesmat.fitting.traits import Cell
from vesmat.model.constants import Constants
from vesmat.model.coordinates import rates_for
from vesmat.model.fields import SMALLEST
from vesmat.model.laws import Laws, make_laws
from vesmat.model.units import Span
from vesmat.solvers.gillespie.dispatch import run_together
from vesmat.solvers.gillespie.orders import END_A, END_B, END_VESICLES, Order, RunSpec, Work
from vesmat.solvers.gillespie.rng import derived_key
from vesmat.solvers.runtime.control import Control

# A pilot's runs are cut off at this many times the events that are expected in a life.
_LONGEST_RUN = 10
# Compartments of a few vesicles vary most, so a size counts as this much more there.
_SIZE_BY_CHANCE = 10
# Where most lives end at once, a pilot has up to this many runs for each life that it needs.
_MOST_RUNS_PER_LIFE = 40
# A pilot starts with so many runs. It adds more while they should grow by a factor within this range.
_FIRST_RUNS = 4
_LEAST_GROWTH = 1.3
_MOST_GROWTH = 12
# A plain mean is about this share of one in which each life counts by its size.
_MEAN_OVER_WEIGHTED = 0.6
# η stops rising below this ratio.
_LEAST_RATIO = 0.3

# The first calibration comes from so many rounds of so many pilots. Each round aims better than the last.
_FIRST_ROUNDS = 3
_FIRST_PILOTS = 400
_FIRST_LIVES = 5
# The first round has no calibration, and tries steady states from this many immature sites up to a third of all sites.
_FEWEST_IMMATURE = 0.1
# With homotypic fusion, cooperativity makes a compartment outgrow its steady size by about this power of 1 + α.
_OVERSHOOT = 0.5
# A regression on fewer models than this is not to be trusted.
_FEWEST_MODELS = 60

MEASURED = ("log final size", "log odds", "log life km", "log tau km")
"""What a pilot measures: the place of its model (see `prior`), and τ. Times are in units of 1/km."""
_PREDICTED = ("log size", "log ratio", "log k km", "log life km", "log tau km")


class Trial(NamedTuple):
    """The model at one point, in units of km."""

    point: dict[str, float]
    values: dict[str, Any]
    """Its traits by name."""
    laws: Laws
    steps: float
    key: np.uint64

    @property
    def vesicles_in_a_life(self) -> float:
        return (math.exp(self.point["log final size"]) + _SIZE_BY_CHANCE) * (1 + math.exp(self.point["log odds"]))

    @property
    def events_in_a_life(self) -> float:
        """A vesicle fuses, each of its sites matures, and it may bud again."""
        return (2 + self.laws.nv) * self.vesicles_in_a_life

    @property
    def has_rates(self) -> bool:
        """A written law may have no rates for some steady states."""
        return min(self.laws.j, self.laws.k) > 0 and math.isfinite(self.laws.j + self.laws.k)


def trials_at(cell: Cell, points: Points, key: np.uint64) -> list[Trial]:
    """The points must have a ratio. Those that have no rates are left out."""
    trials = []
    for index, point in enumerate(each_point(points)):
        values = cell.values_at(point)
        fields = vars(cell.template) | values
        if constants := cell.template.constants:
            fields["constants"] = Constants({name: values.get(name, value) for name, value in constants.items()})
        laws = make_laws(1.0, 1.0, fields)
        j, k = rates_for(math.exp(point["log size"]), math.exp(point["log ratio"]), laws)
        laws = laws._replace(j=float(j), k=float(k))
        trials.append(Trial(point, values, laws, float(fields["steps"]), derived_key(key, index)))
    return [trial for trial in trials if trial.has_rates]


def _pilot(trial: Trial, lives: float) -> Work[dict[str, float]]:
    """The trial's point, with what its runs show. They take in as many vesicles as so many lives were expected to.

    So a model in which most lives end at once gets more runs, and a model that is far too long-lived costs no more.
    """
    point = trial.point
    nv = trial.laws.nv
    spec = RunSpec(nv, 0.0, trial.steps, np.ceil(_LONGEST_RUN * trial.events_in_a_life), bins_delays=True)
    order = Order(derived_key(trial.key, "pilot"), trial.laws, spec, range(_FIRST_RUNS))
    ends = yield order
    while not ends[:, END_A].any():
        taken_in = ends[:, END_VESICLES].sum() + ends[:, END_B].sum() / nv
        share_done = taken_in / (_MEAN_OVER_WEIGHTED * lives * trial.vesicles_in_a_life)
        runs = int(min(len(ends) / share_done, _MOST_GROWTH * len(ends), _MOST_RUNS_PER_LIFE * lives))
        if runs < _LEAST_GROWTH * len(ends):
            break
        ends = np.vstack([ends, (yield order.for_runs(range(len(ends), runs)))])

    times, immature, mature, vesicles, events = ends.T
    sizes = (mature + immature) / nv
    # Half a vesicle is added to the ensemble, in case no run budded.
    values = np.array([vesicles + 0.5 / len(ends), sizes, sizes**2, times, times**2])
    shares = values / values.sum(axis=1, keepdims=True)
    variances = (shares**2).sum(axis=1) - 1 / len(ends)
    # Half its variance is the bias that the logarithm of a mean has in a small sample.
    log_vesicles, log_size, log_size_squared, log_tau, log_time_squared = np.log(values.mean(axis=1)) + variances / 2
    return point | {
        "log final size": log_size_squared - log_size,
        "log odds": log_vesicles - log_size,
        "log life km": log_time_squared - log_tau,
        "log tau km": log_tau,
        "variance": ((shares[0] - shares[1]) ** 2).sum(),
        "log k km": math.log(trial.laws.k),
        "cut off": immature.any(),
        "events": events.sum(),
    }


def pilots(trials: list[Trial], lives: float, control: Control) -> list[dict[str, float]]:
    return run_together([_pilot(trial, lives) for trial in trials], control)


def as_points(rows: list[dict[str, float]]) -> Points:
    return dict(zip(rows[0], np.array([list(row.values()) for row in rows]).T, strict=True))


def with_true_values(cell: Cell, aimed: Points, piloted: Points) -> Points:
    """The pilots with less sampling error. `aimed` has the same points as they were drawn.

    A smooth surface through all pilots has no such error, but may miss details. So each pilot is moved toward it, by
    the share of their difference that sampling explains.
    """
    inputs = matrix(aimed, ranges_of(cell))
    expected = matrix(aimed, MEASURED)
    measured = matrix(piloted, MEASURED)
    differences = expected + Surface(inputs, measured - expected).left_out - measured
    share = min(piloted["variance"].mean() / np.mean(differences[:, MEASURED.index("log odds")] ** 2), 1)
    true = measured + share * differences
    points = piloted | dict(zip(MEASURED, true.T, strict=True))
    return points | {"log life": points["log life km"] - aimed["log km"]}


class Calibration(NamedTuple):
    """The ratio and the time scale that give a model its η, within the region of the models that it was made from."""

    cell: Cell
    surface: Surface
    k_range: Span | None = None

    @classmethod
    def from_models(cls, cell: Cell, points: Points, k_range: Span | None = None) -> "Calibration":
        return cls(cell, Surface(matrix(points, ranges_of(cell)), matrix(points, _PREDICTED)), k_range)

    def completed(self, points: Points) -> Points:
        """The points with their ratio, their km and what their pilots should show."""
        predicted = self.surface(matrix(points, ranges_of(self.cell)))
        points = points | dict(zip(_PREDICTED, predicted.T, strict=True))
        points["log ratio"] = np.maximum(points["log ratio"], math.log(_LEAST_RATIO))
        return points | {"log km": points["log life km"] - points.get("log life", 0.0)}

    def excess_of_k(self, points: Points) -> np.ndarray:
        """How far the logarithm of k lies above the user's range, or if negative below it."""
        points = self.completed(points)
        log_k = points["log k km"] + points["log km"]
        return log_k - np.clip(log_k, *np.log(np.maximum(self.k_range or (0, math.inf), SMALLEST)))

    def trials(self, points: Points, key: np.uint64) -> list[Trial]:
        return trials_at(self.cell, self.completed(points), key)


def _first_guess(cell: Cell, points: Points) -> Points:
    """A ratio for each point. η rises with the number of immature sites at the steady state."""
    log_size = points["log final size"] - _OVERSHOOT * points.get("trait alpha", 0) * points.get(FUSION, 1)
    nv = cell.fitted["nv"].curve(points["trait nv"]) if "nv" in cell.fitted else cell.template.nv
    log_sites = log_size + np.log(nv)
    position = (points["log odds"] - LOG_ODDS.low) / (LOG_ODDS.high - LOG_ODDS.low)
    log_immature = (1 - position) * math.log(_FEWEST_IMMATURE) + position * (log_sites - math.log(3))
    return points | {"log size": log_size, "log ratio": log_sites - log_immature}


def calibrate(cell: Cell, key: np.uint64, control: Control) -> Calibration:
    """A calibration for the whole prior."""
    rng = np.random.default_rng(int(key))
    prior = Prior(ranges_of(cell))
    calibration = None
    rows: list[dict[str, float]] = []
    for number in range(_FIRST_ROUNDS):
        points = prior.named(prior.draw(_FIRST_PILOTS, rng))
        points = calibration.completed(points) if calibration else _first_guess(cell, points)
        trials = trials_at(cell, points, derived_key(key, "calibration", number))
        # The first guess is far off, so its pilots serve only until there are better ones.
        rows = (rows if number > 1 else []) + [
            row
            for row in pilots(trials, _FIRST_LIVES, control)
            if LOG_ODDS.low - 1 < row["log odds"] < LOG_ODDS.high + 1
            and row["log final size"] < LOG_SIZES.high + 1
            and not row["cut off"]
        ]
        if len(rows) < _FEWEST_MODELS:
            raise OutOfRange(
                "a fit tries sizes from 2 to 600, and at most of them these rate laws give no steady state, or no "
                "smooth range of η: make the laws positive at every size, or gentler, with a lower β and α."
            )
        calibration = Calibration.from_models(cell, as_points(rows))
    assert calibration
    return calibration
