"""How many runs an ensemble gets, and where a run is cut off. The rules count events; they never read a clock."""

import math
from typing import NamedTuple

from vesmat.engines.simulation.tally import Tally
from vesmat.model import Model
from vesmat.settings import Settings

_FIRST_ROUND = 8
_LARGEST_ROUND = 2**17
_ROUND_EVENTS = 2e8

_USUAL_RUNS = 10_000
_LARGEST_CAP = 200_000_000
_MOST_EVENTS = 2e9
_EVENTS_PER_START = 200  # generous, so that a heavy tail of mostly tiny runs is not chased for minutes
_CLEAR_BOUND = 0.01


class Effort(NamedTuple):
    """What to spend where no number of runs was asked for."""

    events: float
    """Spent freely, up to the usual number of runs."""
    tol: float
    """The standard error on η that is worth spending more for."""
    cap: int
    """The first cap on one run's events."""


THOROUGH = Effort(events=3e8, tol=0.003, cap=10_000_000)
BRISK = Effort(events=1e7, tol=0.008, cap=1_000_000)


def caps(model: Model, settings: Settings, effort: Effort) -> list[int]:
    """The caps on one run's events, to be tried in turn while a censored result says too little."""
    if settings.max_events is not None:
        return [settings.max_events]
    # A run this long has budded some 150 times its size, so even if it is censored it shows that η > 0.99.
    telling = math.ceil(min(150 * (model.size or 0) * (model.nv + 2), _LARGEST_CAP))
    if settings.runs is not None:
        return [max(THOROUGH.cap, telling)]
    ladder = [max(effort.cap, telling)]
    while ladder[-1] < _LARGEST_CAP / 3:
        ladder.append(min(10 * ladder[-1], _LARGEST_CAP))
    return ladder


def bound_is_clear(tally: Tally, settings: Settings) -> bool:
    eta, error = tally.eta()
    return eta - 2 * error > 1 - min(_CLEAR_BOUND, settings.tol or 1)


def _runs_wanted(tally: Tally, settings: Settings, effort: Effort, last_cap: bool) -> float:
    cost = tally.events / tally.runs
    stuck = tally.censored_events > max(tally.events / 2, 5e7)
    if settings.runs is not None:
        return 0 if stuck and (settings.runs - tally.runs) * cost > _MOST_EVENTS / 2 else settings.runs
    if tally.censored and (stuck or not last_cap or bound_is_clear(tally, settings)):
        return 0
    error, tol = tally.eta()[1], settings.tol or effort.tol
    needed = 1.1 * tally.runs * (error / tol) ** 2 if error > tol else 0
    # The error of a handful of runs is itself too uncertain to stop on.
    if settings.tol is not None:
        return max(needed, min(max(effort.events / cost, 64), 512))
    return min(max(needed, 64, min(_USUAL_RUNS, effort.events / cost)), _MOST_EVENTS / (cost + _EVENTS_PER_START))


def next_round(tally: Tally, settings: Settings, effort: Effort, last_cap: bool) -> tuple[int, int]:
    """How many runs to add now (0 to stop), and how many are expected in all."""
    if tally.runs == 0:
        return min(_FIRST_ROUND, settings.runs or _FIRST_ROUND), settings.runs or _USUAL_RUNS
    wanted = math.ceil(_runs_wanted(tally, settings, effort, last_cap))
    missing = wanted - tally.runs
    if missing <= 0:
        return 0, tally.runs
    affordable = max(512, int(_ROUND_EVENTS * tally.runs / tally.events))
    worthwhile = missing if settings.runs else max(missing, _FIRST_ROUND)
    return min(worthwhile, 7 * tally.runs, affordable, _LARGEST_ROUND), wanted
