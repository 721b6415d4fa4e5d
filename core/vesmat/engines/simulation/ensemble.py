"""The method `ssa`: an ensemble of plain runs, in rounds. The result is the same however the rounds are shared out."""

import math
from dataclasses import replace

import numpy as np

from vesmat.engines.control import Control
from vesmat.engines.jit import computing_clock
from vesmat.engines.simulation import effort as rules
from vesmat.engines.simulation.course import Course
from vesmat.engines.simulation.dispatch import fill
from vesmat.engines.simulation.generator import stream_key
from vesmat.engines.simulation.orders import Order, Work
from vesmat.engines.simulation.tally import Tally
from vesmat.engines.simulation.trust import Scrutiny
from vesmat.model import Model, laws_of
from vesmat.result import Result
from vesmat.settings import Settings, Wishes

# About what it costs to follow the survivors. Runs that settle the doubt for less are made instead.
_SCRUTINY_EVENTS = 2e6
# The relative error of 100 exponential lives. Below it, skew matters little.
_ROUGH = 0.1
_REMEDY = "use method splitting"


def _order(model: Model, seed: int, runs: range, cap: int) -> Order:
    course = Course(float(model.nv), 0.0, float(model.steps), float(cap))
    return Order(stream_key(model, seed), laws_of(model), course, runs)


def simulate_runs(model: Model, seed: int, runs: range, cap: int, control: Control) -> np.ndarray:
    """How the given runs ended: a row of t (in units of 1/km), a, b, vesicles and events for each."""
    return fill([_order(model, seed, runs, cap)], control)[0]


class _Ensemble:
    """The runs of one model under one cap on events."""

    def __init__(self, model: Model, settings: Settings, wishes: Wishes, cap: int, started: float) -> None:
        self._model, self._settings, self._wishes, self._cap, self._started = model, settings, wishes, cap, started
        self._order = _order(model, settings.seed or 0, range(0), cap)
        self._kept: list[np.ndarray] = []
        self.tally = Tally(model, wishes.distributions)

    def grow(self, wanted: float, control: Control) -> Work[bool]:
        """Add a round on the way to `wanted` runs. False if there are enough."""
        tally, wishes = self.tally, self._wishes
        if not (count := rules.next_round(tally, wanted, self._settings)):
            return False
        if wishes.progress:
            wishes.progress(tally.runs, max(int(wanted), tally.runs + count))
        if wishes.partial and tally.runs:
            wishes.partial(self.result(trusted=not tally.censored))
        ends = yield Order(*self._order[:3], range(tally.runs, tally.runs + count))
        if tally.runs < wishes.samples:
            self._kept.append(ends[: wishes.samples - tally.runs])
        tally.add(ends, control)
        return True

    def _samples(self) -> dict[str, np.ndarray]:
        t, a, b, vesicles, events = np.concatenate(self._kept).T
        return {
            "run": np.arange(len(t)),
            "t_mat": t / self._model.km,
            "n_mat": np.where(a > 0, np.nan, b / self._model.nv),
            "n_ves": vesicles.astype(np.int64),
            "events": events.astype(np.int64),
            "censored": (a > 0).astype(np.int64),
        }

    def _doubt(self) -> str:
        tally = self.tally
        if not tally.censored:
            return f"survivors too rare for {tally.runs:,} runs to sample may raise η and τ: {_REMEDY}"
        skipped = (self._settings.runs or 0) - tally.runs
        early = f", so the other {skipped:,} were not started" if skipped > 0 else ""
        return (
            f"{tally.censored:,} of {tally.runs:,} runs had not matured within {self._cap:,} events{early}: {_REMEDY}"
        )

    def result(self, trusted: bool) -> Result:
        tally = self.tally
        return Result(
            model=self._model,
            method="ssa",
            runs=tally.runs,
            censored=tally.censored,
            events=tally.events,
            seed=self._settings.seed,
            max_events=self._cap,
            note="" if trusted else self._doubt(),
            distributions=tally.distributions() if self._wishes.distributions else None,
            samples=self._samples() if self._kept else None,
            seconds=computing_clock() - self._started,
            **(tally.estimates() if trusted else tally.bounds()),
        )


def _complete(
    ensemble: _Ensemble, scrutiny: Scrutiny, settings: Settings, effort: rules.Effort, last_cap: bool, control: Control
) -> Work[bool]:
    """Make the runs that the effort calls for, and more if that would settle a doubt. True if they can be trusted."""
    tally, to_trust = ensemble.tally, 0.0
    while True:
        while (
            yield from ensemble.grow(
                max(rules.runs_wanted(tally, settings, effort, last_cap), to_trust * (not tally.censored)), control
            )
        ):
            pass
        if tally.censored:
            return False
        excess = yield from scrutiny.excess_from_core(tally)
        if excess <= 1:
            return True
        to_trust = 0 if settings.runs else rules.runs_to_trust(tally, excess, _SCRUTINY_EVENTS)
        if not to_trust:
            if (excess := scrutiny.excess_of_survivors(tally)) <= 1:
                return True
            if settings.runs or not (to_trust := rules.runs_to_trust(tally, excess, effort.chasing_events)):
                return False


def _allowing_for_skew(result: Result) -> Result:
    """A few dozen lives that happen to be short also scatter little, which would put the truth five errors away now
    and then. So the errors of a rough mean are those of a mean that is one error higher."""
    errors = {}
    for name, base in (("tau", "tau"), ("log10_tau", "tau"), ("n_ves", "n_ves")):
        relative = getattr(result, f"{base}_se") / (getattr(result, base) or math.inf)
        if relative > _ROUGH:
            errors[f"{name}_se"] = getattr(result, f"{name}_se") * (1 + relative)
    return replace(result, **errors)


def solve(model: Model, settings: Settings, control: Control, wishes: Wishes) -> Work[Result]:
    """Simulate to full maturation. The result is a bound unless every run finished and no rarer one could matter."""
    settings, effort, started = settings.seeded(), rules.effort_for(settings, wishes), computing_clock()
    ladder, scrutiny = rules.caps(model, settings, effort), Scrutiny(model, settings.seed or 0, control)
    for cap in ladder:
        ensemble = _Ensemble(model, settings, wishes, cap, started)
        trusted = yield from _complete(ensemble, scrutiny, settings, effort, cap == ladder[-1], control)
        if not ensemble.tally.censored or rules.bound_is_clear(ensemble.tally, settings):
            break
    if wishes.progress:
        wishes.progress(ensemble.tally.runs, ensemble.tally.runs)
    result = ensemble.result(trusted)
    return _allowing_for_skew(result) if trusted and rules.is_lean_cap(cap) else result
