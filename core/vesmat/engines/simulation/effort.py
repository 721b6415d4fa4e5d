"""How many runs an ensemble gets, and where a run is cut off. The rules count events; they never read a clock."""

import math
from typing import NamedTuple

from vesmat.engines.simulation.tally import Tally
from vesmat.model import Model
from vesmat.settings import Settings

# The first round only shows what a run costs. Each later one is at most 7 times all before it, so that a surprise is
# met early; it is short enough to report progress about once a second, and its buffer stays at 5 MB.
_FIRST_ROUND, _ROUND_GROWTH, _ROUND_EVENTS, _LARGEST_ROUND = 8, 7, 2e8, 2**17
# However dear the runs, a round may have enough of them to fill the lanes of several threads.
_LEAST_AFFORDABLE_ROUND = 512

# Enough for a smooth histogram.
_USUAL_RUNS = 10_000
# The error of a handful of runs is itself too uncertain to stop on. Cheap runs can afford the higher floor.
_FEWEST_RUNS, _FEWEST_CHEAP_RUNS = 64, 512
# A tenth more runs than the error suggests usually saves a further round.
_SPARE_RUNS = 1.1

# About a second for one run, and ten for an ensemble.
_LARGEST_CAP, _MOST_EVENTS = 200_000_000, 2e9
_EVENTS_PER_START = 200  # generous, so that a heavy tail of mostly tiny runs is not chased for minutes
# Censored runs that took fewer events than this, a fraction of a second, are no reason to give up.
_STUCK_EVENTS = 5e7
# A bound within this of 1 says all that η can.
_CLEAR_BOUND = 0.01
# A run that has budded this many times its size shows that η > 0.99, even if it is censored.
_TELLING_TURNOVERS = 150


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
    events_per_vesicle = model.nv + 2  # it fuses, its sites mature, and it buds
    telling = math.ceil(min(_TELLING_TURNOVERS * (model.size or 0) * events_per_vesicle, _LARGEST_CAP))
    if settings.runs is not None:
        return [max(THOROUGH.cap, telling)]
    ladder = [max(effort.cap, telling)]
    while ladder[-1] < _LARGEST_CAP / 3:
        ladder.append(min(10 * ladder[-1], _LARGEST_CAP))
    return ladder


def bound_is_clear(tally: Tally, settings: Settings) -> bool:
    eta, error = tally.eta()
    return eta - 2 * error > 1 - min(_CLEAR_BOUND, settings.tol or 1)


def _is_stuck(tally: Tally) -> bool:
    """Whether most of the work goes into runs that do not finish."""
    return tally.censored_events > max(tally.events / 2, _STUCK_EVENTS)


def _runs_for(tol: float, tally: Tally) -> float:
    error = tally.eta()[1]
    return _SPARE_RUNS * tally.runs * (error / tol) ** 2 if error > tol else 0


def _runs_wanted(tally: Tally, settings: Settings, effort: Effort, last_cap: bool) -> float:
    cost = tally.events / tally.runs
    if settings.runs is not None:
        hopeless = _is_stuck(tally) and (settings.runs - tally.runs) * cost > _MOST_EVENTS / 2
        return 0 if hopeless else settings.runs
    if tally.censored and (_is_stuck(tally) or not last_cap or bound_is_clear(tally, settings)):
        return 0
    free = effort.events / cost
    if settings.tol is not None:
        return max(_runs_for(settings.tol, tally), _FEWEST_RUNS, min(free, _FEWEST_CHEAP_RUNS))
    wanted = max(_runs_for(effort.tol, tally), _FEWEST_RUNS, min(free, _USUAL_RUNS))
    return min(wanted, _MOST_EVENTS / (cost + _EVENTS_PER_START))


def next_round(tally: Tally, settings: Settings, effort: Effort, last_cap: bool) -> tuple[int, int]:
    """How many runs to add now (0 to stop), and how many are expected in all."""
    if tally.runs == 0:
        return min(_FIRST_ROUND, settings.runs or _FIRST_ROUND), settings.runs or _USUAL_RUNS
    wanted = math.ceil(_runs_wanted(tally, settings, effort, last_cap))
    missing = wanted - tally.runs
    if missing <= 0:
        return 0, tally.runs
    affordable = max(_LEAST_AFFORDABLE_ROUND, int(_ROUND_EVENTS * tally.runs / tally.events))
    worthwhile = missing if settings.runs else max(missing, _FIRST_ROUND)
    return min(worthwhile, _ROUND_GROWTH * tally.runs, affordable, _LARGEST_ROUND), wanted
