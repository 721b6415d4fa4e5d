"""The method `ssa`: an ensemble of plain runs, made in rounds until there are enough.

The result is the same however the rounds are shared among threads and lanes.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from vesmat.model import Model, laws_of
from vesmat.solvers.bounds import LN10
from vesmat.solvers.effort import SYMMETRIC_RELATIVE_ERROR, Effort
from vesmat.solvers.gillespie.dispatch import fill
from vesmat.solvers.gillespie.orders import Order, RunSpec, Work
from vesmat.solvers.gillespie.rng import stream_key
from vesmat.solvers.result import Result
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.runtime.jit import computing_clock
from vesmat.solvers.settings import Outputs
from vesmat.solvers.simulation.cargo import CargoTally
from vesmat.solvers.simulation.tally import Tally
from vesmat.solvers.simulation.trust import SurvivorCheck
from vesmat.solvers.steady_state import events_per_vesicle

# How an ensemble spends its Effort: how many runs the next round gets, and where a run is cut off.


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


# `SurvivorCheck.measured_excess` costs about this many events. It is skipped if further runs would earn trust for less.
_EVENTS_TO_FOLLOW_SURVIVORS = 2e6
_REMEDY = "use method splitting"


def _order(model: Model, seed: int, runs: range, cap: int, follows_cargo: bool = False) -> Order:
    spec = RunSpec(float(model.nv), 0.0, float(model.steps), float(cap), follows_cargo=follows_cargo)
    return Order(stream_key(model, seed), laws_of(model), spec, runs)


def simulate_runs(model: Model, seed: int, runs: range, cap: int, control: Control) -> np.ndarray:
    """The `ends` (see `gillespie.orders`) of the given runs."""
    return fill([_order(model, seed, runs, cap)], control)[0]


class _Ensemble:
    """The runs of one model under one cap on events."""

    def __init__(self, model: Model, effort: Effort, outputs: Outputs, cap: int, started: float) -> None:
        self.tally = Tally(model, outputs.distributions)
        self.cargo = CargoTally(model) if effort.follows_cargo else None
        self._model = model
        self._effort = effort
        self._outputs = outputs
        self._cap = cap
        self._started = started
        self._order = _order(model, effort.seed or 0, range(0), cap, effort.follows_cargo)
        self._kept_ends: list[np.ndarray] = []

    def grow(self, check: SurvivorCheck, is_last_cap: bool, runs_for_trust: float, control: Control) -> Work[None]:
        """Add rounds until there are as many runs as the effort calls for, and `runs_for_trust` if none is censored."""
        tally = self.tally
        while True:
            wanted = runs_wanted(tally, self._effort, is_last_cap)
            if not tally.censored:
                wanted = max(wanted, runs_for_trust)
            count = next_round(tally, wanted, self._effort)
            if not count:
                return
            yield from self._report(check, max(int(wanted), tally.runs + count))
            ends = yield self._order.for_runs(range(tally.runs, tally.runs + count))
            samples_missing = self._outputs.samples - tally.runs
            if samples_missing > 0:
                self._kept_ends.append(ends[:samples_missing])
            tally.add(ends, control)
            if self.cargo:
                self.cargo.add(ends)

    def _report(self, check: SurvivorCheck, planned_runs: int) -> Work[None]:
        """The result so far is only a bound while a survivor that the runs have missed could overturn it."""
        tally = self.tally
        if self._outputs.progress:
            self._outputs.progress(tally.runs, planned_runs)
        if self._outputs.partial and tally.runs:
            excess = math.inf if tally.censored else (yield from check.provisional_excess(tally))
            self._outputs.partial(self.result(is_trusted=excess <= 1))

    def _samples(self) -> dict[str, np.ndarray]:
        t, a, b, vesicles, events = np.concatenate(self._kept_ends).T
        return {
            "run": np.arange(len(t)),
            "t_mat": t / self._model.km,
            "n_mat": np.where(a > 0, np.nan, b / self._model.nv),
            "n_ves": vesicles.astype(np.int64),
            "events": events.astype(np.int64),
            "censored": (a > 0).astype(np.int64),
        }

    def _reason_for_bound(self) -> str:
        tally = self.tally
        if not tally.censored:
            return f"survivors too rare for {tally.runs:,} runs to sample may raise η and τ: {_REMEDY}"
        reason = f"{tally.censored:,} of {tally.runs:,} runs had not matured within {self._cap:,} events"
        skipped = (self._effort.runs or 0) - tally.runs
        if skipped > 0:
            reason += f", so the other {skipped:,} were not started"
        return f"{reason}: {_REMEDY}"

    def result(self, is_trusted: bool) -> Result:
        tally = self.tally
        stays = None
        if self.cargo:
            stays = self.cargo.estimates() if is_trusted else self.cargo.bounds()
        return Result(
            model=self._model,
            method="ssa",
            runs=tally.runs,
            censored=tally.censored,
            events=tally.events,
            seed=self._effort.seed,
            max_events=self._cap,
            note="" if is_trusted else self._reason_for_bound(),
            distributions=tally.distributions() if self._outputs.distributions else None,
            samples=self._samples() if self._kept_ends else None,
            stays=stays,
            seconds=computing_clock() - self._started,
            **(tally.estimates() if is_trusted else tally.bounds()),
        )


def _grow_until_judged(
    ensemble: _Ensemble, check: SurvivorCheck, effort: Effort, is_last_cap: bool, control: Control
) -> Work[float | None]:
    """Make the runs that the effort calls for. Returns their excess, or None if their sums are only a bound.

    `trust` defines the excess, which must be at most 1 unless errors may be widened by it. It falls as runs are added,
    so more are made if affordable.
    """
    tally = ensemble.tally
    may_add_runs = effort.runs is None
    runs_for_trust = 0.0
    while True:
        yield from ensemble.grow(check, is_last_cap, runs_for_trust, control)
        if tally.censored:
            return None

        excess = yield from check.worst_case_excess(tally, ensemble.cargo)
        missing = shortfall(tally, excess, effort)
        if missing <= 1:
            return excess
        runs_for_trust = runs_to_trust(tally, missing, _EVENTS_TO_FOLLOW_SURVIVORS)
        if may_add_runs and runs_for_trust:
            continue

        excess = check.measured_excess(tally, ensemble.cargo)
        missing = shortfall(tally, excess, effort)
        if missing <= 1:
            return excess
        runs_for_trust = runs_to_trust(tally, missing, effort.survivor_events)
        if not (may_add_runs and runs_for_trust):
            return None


def _cover_survivors(result: Result, relative_error: float) -> Result:
    """Widen the errors to at least those that follow from this relative error of the time and the vesicles."""
    least_errors = {"tau": result.tau, "log10_tau": 1 / LN10, "n_ves": result.n_ves}
    for name in ("eta", "eta_no_direct", "eta_no_unit"):
        eta = getattr(result, name)
        least_errors[name] = eta * (1 - eta)
    errors: dict[str, Any] = {
        f"{name}_se": max(getattr(result, f"{name}_se"), float(scale * relative_error))
        for name, scale in least_errors.items()
    }
    return replace(result, **errors)


def solve(model: Model, effort: Effort, control: Control, outputs: Outputs) -> Work[Result]:
    """Simulate to full maturation. The result is a bound unless every run finished and no rarer one could matter."""
    started = computing_clock()
    check = SurvivorCheck(model, effort, control)
    caps = event_caps(model, effort)
    for cap in caps:
        ensemble = _Ensemble(model, effort, outputs, cap, started)
        excess = yield from _grow_until_judged(ensemble, check, effort, cap == caps[-1], control)
        if not ensemble.tally.censored or bound_is_clear(ensemble.tally, effort):
            break
    is_trusted = excess is not None
    # After a mere bound, `auto` goes on to splitting, so the work is not reported as complete.
    if outputs.progress and (is_trusted or effort.method != "auto"):
        outputs.progress(ensemble.tally.runs, ensemble.tally.runs)
    result = ensemble.result(is_trusted)
    if excess is not None and excess > 1:
        result = _cover_survivors(result, excess * ensemble.tally.robust_relative_error())
    return result
