"""How many runs an ensemble gets, and where a run is cut off. The rules count events; they never read a clock."""

import math
from typing import NamedTuple

from vesmat.engines.bounds import CLEAR_ETA
from vesmat.engines.simulation.tally import Tally
from vesmat.model import Model
from vesmat.settings import QUICK_TOL, Settings, Wishes, is_lean

# The first round only shows what a run costs. Each later one is at most 7 times all before it, so that a surprise is
# met early; it is short enough to report progress about once a second, and its buffer stays at 5 MB.
_FIRST_ROUND, _ROUND_GROWTH, _ROUND_EVENTS, _LARGEST_ROUND = 8, 7, 2e8, 2**17
# However dear the runs, a round may have enough of them to fill the lanes of several threads.
_LEAST_AFFORDABLE_ROUND = 512
# A fifth more runs than the error suggests usually saves a further round, and with it the bias of stopping on luck.
_SPARE_RUNS = 1.2

# About a second for one run.
_LARGEST_CAP = 200_000_000
_CAP_WITH_RUNS = 10_000_000
_EVENTS_PER_START = 200  # generous, so that a heavy tail of mostly tiny runs is not chased for minutes
# Censored runs that took fewer events than this, a fraction of a second, are no reason to give up.
_STUCK_EVENTS = 5e7
# An ensemble that is stuck, with more than this to go, is not finished.
_HOPELESS_EVENTS = 1e9
# A run that has budded this many times its size shows that η > 0.99, even if it is cut off.
_TELLING_TURNOVERS = 150


class Effort(NamedTuple):
    """What to spend where no number of runs was asked for."""

    tol: float
    """The standard error on η that is worth spending more for."""
    free_events: float
    usual_runs: int
    """Events that are spent whatever the error, up to this many runs."""
    fewest_runs: int
    """The error of a handful of runs is itself too uncertain to stop on."""
    cap: int
    """The least cap on one run's events."""
    telling_turnovers: int = _TELLING_TURNOVERS
    cap_growth: int = 10
    most_events: float = 2e9
    """Where to give up on the error, after some five seconds."""
    chasing_events: float = 2e9
    """Where to give up on rare survivors."""
    gives_up: bool = False
    """Whether to stop as soon as `most_events` are seen not to be enough, because another method stands by."""


# Enough runs for a smooth histogram.
THOROUGH = Effort(tol=0.003, free_events=3e8, usual_runs=10_000, fewest_runs=64, cap=10_000_000)
BRISK = Effort(tol=0.008, free_events=1e7, usual_runs=10_000, fewest_runs=64, cap=1_000_000)
# No more than the tolerance needs. Very short runs cost less than the Python around them, so they get a higher floor.
LEAN = Effort(
    tol=QUICK_TOL,
    free_events=2e4,
    usual_runs=400,
    fewest_runs=48,
    cap=5000,
    telling_turnovers=120,
    cap_growth=3,
    most_events=math.inf,
)


def effort_for(settings: Settings, wishes: Wishes) -> Effort:
    effort = LEAN if is_lean(settings, wishes) else BRISK if wishes.brisk else THOROUGH
    if settings.tol:
        effort = effort._replace(tol=settings.tol, usual_runs=min(effort.usual_runs, 512), most_events=math.inf)
    if wishes.most_events:
        return effort._replace(most_events=wishes.most_events, chasing_events=wishes.most_events, gives_up=True)
    # Beyond this, splitting is the cheaper way to rare survivors.
    return effort._replace(chasing_events=1e8) if settings.method == "auto" else effort


def caps(model: Model, settings: Settings, effort: Effort) -> list[int]:
    """The caps on one run's events, to be tried in turn while a censored result says too little."""
    if settings.max_events is not None:
        return [settings.max_events]

    def cap_for(turnovers: int) -> int:
        events_per_vesicle = model.nv + 2  # it fuses, its sites mature, and it buds
        return math.ceil(min(turnovers * (model.size or 0) * events_per_vesicle, _LARGEST_CAP))

    if settings.runs is not None:
        return [max(_CAP_WITH_RUNS, cap_for(_TELLING_TURNOVERS))]
    ladder = [max(effort.cap, cap_for(effort.telling_turnovers))]
    while ladder[-1] < min(_LARGEST_CAP, effort.most_events / _FIRST_ROUND) / 3:
        ladder.append(min(effort.cap_growth * ladder[-1], _LARGEST_CAP))
    return ladder


def is_lean_cap(cap: int) -> bool:
    """A row records its cap but not its effort. What goes by the cap is therefore the same when the row is fed back."""
    return cap < BRISK.cap


def bound_is_clear(tally: Tally, settings: Settings) -> bool:
    return tally.bounds()["eta"] >= max(CLEAR_ETA, 1 - (settings.tol or 1))


def _is_stuck(tally: Tally) -> bool:
    """Whether most of the work goes into runs that do not finish."""
    return tally.censored_events > max(tally.events / 2, _STUCK_EVENTS)


def _affordable(events: float, tally: Tally) -> float:
    return events / (tally.events / tally.runs + _EVENTS_PER_START)


def runs_wanted(tally: Tally, settings: Settings, effort: Effort, last_cap: bool) -> float:
    """How many runs there should be in all, as far as those so far can tell."""
    if not tally.runs:
        return settings.runs or effort.usual_runs
    cost = tally.events / tally.runs
    if settings.runs is not None:
        hopeless = _is_stuck(tally) and (settings.runs - tally.runs) * cost > _HOPELESS_EVENTS
        return 0 if hopeless else settings.runs
    if tally.censored and (_is_stuck(tally) or not last_cap or bound_is_clear(tally, settings)):
        return 0
    error = tally.eta()[1]
    for_tol = _SPARE_RUNS * tally.runs * (error / effort.tol) ** 2 if error > effort.tol else 0
    wanted = max(for_tol, effort.fewest_runs, min(effort.free_events / cost, effort.usual_runs))
    affordable = _affordable(effort.most_events, tally)
    return 0 if effort.gives_up and wanted > affordable else min(wanted, affordable)


def runs_to_trust(tally: Tally, excess: float, events: float) -> float:
    """The runs that would bring `excess` down to 1, or 0 if they cost more than `events`. Scatter grows as √runs."""
    wanted = _SPARE_RUNS * tally.runs * excess * excess
    return wanted if wanted <= _affordable(events, tally) else 0


def next_round(tally: Tally, wanted: float, settings: Settings) -> int:
    """How many runs to add now, on the way to `wanted`."""
    missing = math.ceil(wanted) - tally.runs
    if not tally.runs or missing <= 0:
        return min(max(missing, 0), _FIRST_ROUND)
    affordable = max(_LEAST_AFFORDABLE_ROUND, int(_ROUND_EVENTS * tally.runs / tally.events))
    worthwhile = missing if settings.runs else max(missing, _FIRST_ROUND)
    return min(worthwhile, _ROUND_GROWTH * tally.runs, affordable, _LARGEST_ROUND)
