"""How an ensemble spends its Effort: how many runs the next round gets, and where a run is cut off."""

import math

from vesmat.engines.effort import SYMMETRIC_RELATIVE_ERROR, Effort
from vesmat.engines.simulation.tally import Tally
from vesmat.engines.steady_state import events_per_vesicle
from vesmat.model import Model

# The first round only shows what a run costs.
_FIRST_ROUND = 8
# A later round has at most this many times the runs before it, so that a surprise in the cost is met early.
_ROUND_GROWTH = 7
# A round of this many events takes about a second, so progress is reported that often.
_ROUND_EVENTS = 2e8
# The ends of this many runs take 5 MB.
_LARGEST_ROUND = 2**17
# However costly the runs, a round may have this many, which fill the lanes of several threads.
_ALWAYS_AFFORDABLE_ROUND = 512
# A fifth more runs than the error suggests usually saves a further round, and with it the bias of stopping on luck.
_SPARE_RUNS = 1.2
# Starting a run counts as this many events. That is generous, so that millions of tiny runs do not go on for minutes.
_EVENTS_PER_START = 200

# One run of this many events takes about a second.
_LARGEST_CAP = 200_000_000
# So does one of this many, if it has several steps and so many due times that they no longer fit in the CPU's cache.
_LARGEST_SCALAR_CAP = 10_000_000
_MANY_DUE_TIMES = 1e5
# Censored runs that took fewer events than this, a fraction of a second, are no reason to give up.
_STUCK_EVENTS = 5e7
# If most events go into censored runs, and more than this many are still to go, the remaining runs are not made.
_HOPELESS_EVENTS = 1e9


def _outgrows_lanes(model: Model) -> bool:
    if model.steps == 1 or not (model.size and model.ratio):
        return False
    return model.nv * model.size / (1 + model.ratio) > _MANY_DUE_TIMES


def event_caps(model: Model, effort: Effort) -> list[int]:
    """The caps on one run's events. They are tried in turn, for as long as censored runs leave η in doubt."""
    if effort.max_events is not None:
        return [effort.max_events]
    enough_turnovers = effort.cap_turnovers * (model.size or 0) * events_per_vesicle(model)
    largest = _LARGEST_SCALAR_CAP if effort.runs is None and _outgrows_lanes(model) else _LARGEST_CAP
    caps = [max(effort.least_cap, math.ceil(min(enough_turnovers, largest)))]
    if effort.runs is None:
        highest = min(largest, effort.most_events / _FIRST_ROUND)
        # A last rise by less than a factor of 3 would not be worth repeating the runs for.
        while caps[-1] < highest / 3:
            caps.append(min(effort.cap_growth * caps[-1], largest))
    return caps


def bound_is_clear(tally: Tally, effort: Effort) -> bool:
    """Whether the lower bound on η is so near 1 that a higher cap would add little."""
    return tally.bounds()["eta"] >= effort.clear_eta


def _is_stuck(tally: Tally) -> bool:
    """Whether most of the work goes into runs that do not finish."""
    return tally.censored_events > max(tally.events / 2, _STUCK_EVENTS)


def _affordable_runs(events: float, tally: Tally) -> float:
    return events / (tally.events / tally.runs + _EVENTS_PER_START)


def runs_wanted(tally: Tally, effort: Effort, is_last_cap: bool) -> float:
    """How many runs there should be in all, as far as those so far can tell. 0 means stop."""
    if not tally.runs:
        return effort.runs or effort.usual_runs
    events_per_run = tally.events / tally.runs
    if effort.runs is not None:
        is_hopeless = _is_stuck(tally) and (effort.runs - tally.runs) * events_per_run > _HOPELESS_EVENTS
        return 0 if is_hopeless else effort.runs
    if tally.censored and (_is_stuck(tally) or not is_last_cap or bound_is_clear(tally, effort)):
        return 0
    wanted = max(effort.fewest_runs, min(effort.free_events / events_per_run, effort.usual_runs))
    _, error = tally.eta()
    if error > effort.eta_tol:
        wanted = max(wanted, _SPARE_RUNS * tally.runs * (error / effort.eta_tol) ** 2)
    affordable = _affordable_runs(effort.most_events, tally)
    if effort.gives_up_early and wanted > affordable:
        return 0
    return min(wanted, affordable)


def shortfall(tally: Tally, excess: float, effort: Effort) -> float:
    """How many times as many runs would make an ensemble with this `excess` (see `trust`) fit to report.

    The scatter of a sum, against which the excess is measured, grows as the square root of the runs. Errors that are
    widened by the excess fall faster, in proportion to the runs.
    """
    to_trust = excess * excess
    if not effort.widens_errors:
        return to_trust
    eta, _ = tally.eta()
    widened = excess * tally.robust_relative_error()
    to_cover = max(widened * eta * (1 - eta) / effort.eta_tol, widened / SYMMETRIC_RELATIVE_ERROR)
    return min(to_trust, to_cover)


def runs_to_trust(tally: Tally, shortfall: float, events: float) -> float:
    """The runs that would make up a `shortfall`, or 0 if they would cost more than `events`."""
    wanted = _SPARE_RUNS * tally.runs * shortfall
    return wanted if wanted <= _affordable_runs(events, tally) else 0


def next_round(tally: Tally, wanted: float, effort: Effort) -> int:
    """How many runs to add now, on the way to `wanted`."""
    missing = math.ceil(wanted) - tally.runs
    if missing <= 0:
        return 0
    if not tally.runs:
        return min(missing, _FIRST_ROUND)
    affordable = max(_ALWAYS_AFFORDABLE_ROUND, int(_ROUND_EVENTS * tally.runs / tally.events))
    worthwhile = missing if effort.runs else max(missing, _FIRST_ROUND)
    return min(worthwhile, _ROUND_GROWTH * tally.runs, affordable, _LARGEST_ROUND)
