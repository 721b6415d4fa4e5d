"""Computes the form's small curves: η along each continuous parameter, as the arrow keys would change it."""

import contextlib
import itertools
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import NamedTuple

from vesmat.engines.control import Control
from vesmat.engines.effort import Effort, Purpose, effort_for
from vesmat.engines.evaluate import evaluate, is_instant
from vesmat.errors import Cancelled, VesmatError
from vesmat.model import Model, fields_of, held_pair, idle_parameters
from vesmat.model.parameters import OTHER_PAIR
from vesmat.questions.flips import Scale, scale_of, usual_range
from vesmat.result import Result
from vesmat.settings import Settings
from vesmat.words import EXCHANGE, UNDECIDED, mechanism, sure_value
from vesmat_tui.explorer.session import DEBOUNCE_SECONDS, Session
from vesmat_tui.explorer.workers import CURVES_JOB, ENGINES, Job

_POINTS = 11
# A flip is narrowed by this many bisections. Simulation mostly stops sooner, when noise hides the side.
_BISECTIONS = 14
# A bar has seven heights, so this error of η is far below one step.
_ETA_TOLERANCE = 0.015
_EVENTS_PER_POINT = 2e6
# A run is cut off after about 50 turnovers of its membrane, within these limits. By then it shows that η > 0.95.
_EVENTS_PER_SITE = 150
_LEAST_RUN_EVENTS = 20_000
_MOST_RUN_EVENTS = 200_000
# A point counts as known if its error is at most this, or if it is a lower bound that leaves η less room than this.
_LARGEST_DOUBT = 0.1
_MAX_KEPT_CURVES = 500
_COMPILER_POLL_SECONDS = 0.3


class Flip(NamedTuple):
    position: float
    value: float
    eta_rises: bool
    is_exact: bool


@dataclass(frozen=True)
class Curve:
    """A position runs from 0 to 1 over the parameter's usual range."""

    scale: Scale
    span: tuple[float, float]
    etas: tuple[float | None, ...] = ()
    """η at evenly spaced positions, and None where it is unknown."""
    verdicts: tuple[str, ...] = ()
    flips: tuple[Flip, ...] = ()

    def position_of(self, value: float) -> float:
        low, high = map(self.scale.to_x, self.span)
        within_span = min(max(value, self.span[0]), self.span[1])
        return (self.scale.to_x(within_span) - low) / (high - low)

    def value_at(self, position: float) -> float:
        low, high = map(self.scale.to_x, self.span)
        return self.scale.to_value(low + (high - low) * position)

    def eta_at(self, position: float) -> float | None:
        """Interpolate between two known points. Beside an unknown one, the nearer of the two stands."""
        place = position * (len(self.etas) - 1)
        index = min(int(place), len(self.etas) - 2)
        left, right = self.etas[index : index + 2]
        if left is None or right is None:
            return self.etas[round(place)]
        return left + (right - left) * (place - index)


def _curve_key(name: str, model: Model, seed: int) -> Hashable:
    """All that a curve depends on. That leaves out the parameter's own value, which only moves the mark along it."""
    # To change one of a pair is to hold that pair.
    held = next((pair for pair in OTHER_PAIR if name in pair), held_pair(model))
    left_out = (name, *OTHER_PAIR[held])
    others = tuple((other, value) for other, value in model.to_dict().items() if other not in left_out)
    return name, others, usual_range(name, model), seed


def _names_with_curves(model: Model) -> list[str]:
    idle = idle_parameters(model)
    names = [name for name, field in fields_of(model).items() if not (field.choices or field.whole or name in idle)]
    return [name for name in names if getattr(model, name) is not None]


def _small_effort(model: Model, seed: int) -> Effort:
    run_events = round(_EVENTS_PER_SITE * (model.size or 0) * model.nv)
    cap = min(max(run_events, _LEAST_RUN_EVENTS), _MOST_RUN_EVENTS)
    effort = effort_for(Settings("ssa", seed=seed, quick=True, max_events=cap), Purpose.SCAN_POINT)
    return replace(effort, eta_tol=_ETA_TOLERANCE).within(_EVENTS_PER_POINT)


def _known_eta(result: Result | None) -> float | None:
    if result is None:
        return None
    eta = sure_value(result, "eta")
    doubt = result.eta_se if result.status == "ok" else 1 - eta
    return eta if doubt <= _LARGEST_DOUBT else None


class _NeedsSimulation(Exception):
    """A point has no closed form, so its curve is left for the second pass."""


class _CurveBuilder:
    def __init__(self, job: Job, model: Model, name: str, seed: int, may_simulate: bool) -> None:
        self._job = job
        self._model = model
        self._name = name
        self._seed = seed
        self._may_simulate = may_simulate
        self._control = Control(1, job.cancelled)
        self._curve = Curve(scale_of(name, model), usual_range(name, model))

    def _result_at(self, position: float) -> Result | None:
        """The result there, or None if there is no such model or its laws are refused."""
        self._control.check()
        try:
            model = self._model.replace(**{self._name: self._curve.value_at(position)})
            if is_instant(model, Settings()):
                return evaluate(model, Effort(), self._control)
            if not self._may_simulate:
                raise _NeedsSimulation
            self._job.wait_until_idle()
            self._job.needs(ENGINES)
            return evaluate(model, _small_effort(model, self._seed), self._control)
        except Cancelled:
            raise
        except VesmatError:
            return None

    def _flip_between(self, left: float, right: float, eta_rises: bool) -> Flip | None:
        """Bisect. There is no flip to show if the models between the two sides have no answer."""
        is_exact = True
        for _ in range(_BISECTIONS):
            middle = (left + right) / 2
            result = self._result_at(middle)
            if result is None or (result.status != "ok" and mechanism(result) == UNDECIDED):
                return None
            is_exact = is_exact and result.method == "closed-form"
            if mechanism(result) == UNDECIDED:
                break
            if (mechanism(result) == EXCHANGE) == eta_rises:
                right = middle
            else:
                left = middle
        return Flip(middle, self._curve.value_at(middle), eta_rises, is_exact)

    def build(self) -> Curve:
        positions = [index / (_POINTS - 1) for index in range(_POINTS)]
        results = [self._result_at(position) for position in positions]
        verdicts = [mechanism(result) if result else UNDECIDED for result in results]
        # Only points that are clearly on opposite sides make a flip, so that noise about 0.5 makes none.
        decided = [point for point in zip(positions, verdicts, strict=True) if point[1] != UNDECIDED]
        flips = []
        for (left, before), (right, after) in itertools.pairwise(decided):
            flip = self._flip_between(left, right, after == EXCHANGE) if before != after else None
            if flip:
                flips.append(flip)
        return replace(self._curve, etas=tuple(map(_known_eta, results)), verdicts=tuple(verdicts), flips=tuple(flips))


def _compute(job: Job, model: Model, seed: int, wanted: dict[str, Hashable], selected: Callable[[], str]) -> None:
    """Report the curves by their keys: first those with a closed form, then the rest, the selected field's first."""
    job.pause(DEBOUNCE_SECONDS)
    curves: dict[Hashable, Curve] = {}
    for name, key in wanted.items():
        with contextlib.suppress(_NeedsSimulation):
            curves[key] = _CurveBuilder(job, model, name, seed, may_simulate=False).build()
    while True:
        job.report(dict(curves))
        missing = [name for name, key in wanted.items() if key not in curves]
        if not missing:
            return
        while job.workers_are_compiling:  # The kernels that the user needs come first.
            job.pause(_COMPILER_POLL_SECONDS)
        job.wait_until_idle()
        first_choice = selected()
        name = first_choice if first_choice in missing else missing[0]
        curves[wanted[name]] = _CurveBuilder(job, model, name, seed, may_simulate=True).build()


class EtaCurves:
    """Keeps a curve for each continuous parameter of the session's model. `selected` names the field to do first."""

    def __init__(self, session: Session, selected: Callable[[], str]) -> None:
        self._session = session
        self._selected = selected
        self._kept: dict[Hashable, Curve] = {}
        self._keys: dict[str, Hashable] = {}
        self.shown: dict[str, Curve] = {}
        """The newest curve of each parameter, which may be for an earlier model."""

    def is_stale(self, name: str) -> bool:
        return self._keys.get(name) not in self._kept

    def follow_model(self) -> None:
        model = self._session.model
        seed = self._session.seed
        workers = self._session.workers
        workers.cancel(CURVES_JOB)
        if len(self._kept) > _MAX_KEPT_CURVES:
            self._kept.clear()
        self._keys = {name: _curve_key(name, model, seed) for name in _names_with_curves(model)}
        self.shown = {name: curve for name, curve in self.shown.items() if name in self._keys}
        self._received({})
        wanted = {name: key for name, key in self._keys.items() if key not in self._kept}
        if wanted:
            workers.start(CURVES_JOB, lambda job: _compute(job, model, seed, wanted, self._selected), self._received)
            workers.running[CURVES_JOB].is_refining = True

    def _received(self, curves: dict[Hashable, Curve]) -> None:
        self._kept |= curves
        self.shown |= {name: self._kept[key] for name, key in self._keys.items() if key in self._kept}
