"""What decides η: what a step in each continuous parameter does to it, its slopes, and where the verdict flips.

The pair that the model was given by, its rates or its steady state, is held while another parameter changes. Slopes are
taken on the log odds of η, which keep their digits where η is near 0 or 1.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from vesmat.analyses.flips import (
    continuous_parameters,
    find_flips,
    scale_of,
    usual_range,
    value_at,
    with_tolerance,
)
from vesmat.errors import Cancelled, InputError, OutOfRange, VesmatError
from vesmat.model import Model, field_named, held_pair
from vesmat.model.fields import to_digits
from vesmat.model.parameters import RATES, STEADY
from vesmat.reporting.numbers import EXCHANGE, MATURATION, mechanism, number, stated
from vesmat.reporting.report import Answer
from vesmat.solvers.bounds import LN10
from vesmat.solvers.choice import evaluate, is_instant, so_far
from vesmat.solvers.effort import Purpose, effort_for
from vesmat.solvers.result import Result, failure, is_sampled
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.settings import Progress, RoughSettings, Settings

# The step in x of an exact difference. Curvature and rounding then each leave a relative error near 1e-6.
_EXACT_STEP = 1e-6
# An exact slope below this, per unit of x, is only rounding.
_ROUNDING_SLOPE = 1e-6
# The step in x of a sampled difference, to each side. It is as long as curvature allows, since noise is divided by it.
_SAMPLED_STEP = 0.1
# Each of these finite differences of second order is its three steps from the value, and then their weights.
_CENTRAL_DIFFERENCE = ((-1, 0, 1), (-0.5, 0.0, 0.5))
_FORWARD_DIFFERENCE = ((0, 1, 2), (-1.5, 2.0, -0.5))
# The error of a sampled slope allows this share of the second difference for the curvature that is not seen.
_CURVATURE_SHARE = 0.1
_SAMPLED_TOL = 0.002
# A sampled effect is ranked if it is this many standard errors from 0.
_RESOLVED_ERRORS = 3
# Two exact solutions may differ by this much in the log odds of η, through their tolerance alone.
_SOLVER_NOISE = 2e-6
_RISE = 0.1
# This is one site in twenty.
_COMMITMENT_STEP = 0.05
# Flips are given to this many digits. A simulated one rests on values of η with this standard error.
_FLIP_DIGITS = 4
_FLIP_TOL = 0.005
_NOT_SEARCHED = "unfinished"


@dataclass(frozen=True, kw_only=True)
class Effect:
    """What one parameter does. Fields that end in `_se` are standard errors, which are 0 for exact values."""

    value: float
    d_eta: float
    """The derivative of η by the parameter. It is NaN if only bounds on η could be had."""
    d_eta_se: float
    d_log_tau: float
    """The derivative of ln τ."""
    d_log_tau_se: float
    stepped_to: float
    """The value after a rise of 10 %: for α in 1 + α, and for β in 1/(1 − β). For phi_commit it is 0.05 lower.

    A parameter that is 0 rises by 0.1, or by a tenth of km if it is a rate.
    """
    effect: float
    """η at `stepped_to`, less η at `value`."""
    effect_se: float
    rank: int | None
    """1 for the largest effect. It is None if the effect is zero, or cannot be told from noise."""
    range: tuple[float, float]
    """The parameter's usual range, in which flips were sought."""
    flips: list[float]
    """The values at which η = 0.5, in rising order."""
    flips_se: list[float]
    summary: str
    """The flips in words, such as "compartment maturation below size 71"."""
    note: str = ""

    @property
    def are_flips_known(self) -> bool:
        return self.summary != _NOT_SEARCHED


@dataclass(frozen=True, eq=False, kw_only=True)
class Sensitivity(Answer):
    model: Model
    held: tuple[str, ...]
    """The pair that stays fixed while another parameter changes: ("j", "k") or ("size", "ratio")."""
    result: Result
    parameters: dict[str, Effect] = field(repr=False)
    """By name, from the largest effect to the smallest."""
    commitment: Effect | None = field(default=None, repr=False)
    """How far η and the verdict rest on phi_commit, which is an assumption about when a life ends, and has no rank.

    η moves in jumps with it, so its slopes are means over its step. It is None if a formula has taken that name.
    """
    seed: int | None = None

    @property
    def with_commitment(self) -> dict[str, Effect]:
        return self.parameters | ({"phi_commit": self.commitment} if self.commitment else {})

    @property
    def is_first_order(self) -> bool:
        """Whether 0.4.0 or earlier made it. Its effects are then guesses from the slopes, with no `stepped_to`."""
        return any(math.isnan(effect.stepped_to) for effect in self.parameters.values())


class _Slopes(NamedTuple):
    """The derivatives of the log odds of η and of ln τ, by a parameter's coordinate x."""

    log_odds: float
    log_tau: float
    log_odds_se: float = 0.0
    log_tau_se: float = 0.0
    note: str = ""


def is_commitment(name: str, model: Model) -> bool:
    return name == "phi_commit" and name not in model.constants


def _only_sets_the_clock(name: str, model: Model) -> bool:
    return name == "km" and held_pair(model) == STEADY  # j and k then follow km.


def stepped_value(name: str, model: Model) -> float:
    value = getattr(model, name)
    if is_commitment(name, model):
        stepped = max(value - _COMMITMENT_STEP, value / 2)
    elif name == "alpha":
        stepped = value + _RISE * (1 + value)
    elif name == "beta":
        stepped = (value + _RISE) / (1 + _RISE)
    else:
        stepped = value + _RISE * (abs(value) or (model.km if name in RATES else 1.0))
    return to_digits(stepped, 14)


def _logs(result: Result) -> tuple[float, float]:
    """The log odds of η, and ln τ."""
    log_tau = result.log10_tau * LN10
    if result.n_ves == 0:
        return -math.inf, log_tau
    if result.n_ves == math.inf:
        return math.inf, log_tau
    return math.log(result.n_ves) - math.log(result.n_mat), log_tau


def _moved(model: Model, name: str, step: float) -> Model:
    scale = scale_of(name, model)
    return model.replace(**{name: scale.to_value(scale.to_x(getattr(model, name)) + step)})


def _exact_slopes(solve: Callable[[Model], Result], base: Result, name: str) -> _Slopes:
    """A forward difference, which also serves a parameter that is at its lower limit."""
    odds, log_tau = _logs(base)
    moved = solve(_moved(base.model, name, _EXACT_STEP))
    moved_odds, moved_log_tau = _logs(moved)
    if base.eta == 0:
        # Without budding the odds are 0, so the slope of η itself is given in their place.
        odds = 0.0
        moved_odds = moved.eta
    slopes = (
        (moved_odds - odds) / _EXACT_STEP if math.isfinite(odds) else 0.0,
        (moved_log_tau - log_tau) / _EXACT_STEP,
    )
    log_odds_slope, log_tau_slope = (slope if abs(slope) > _ROUNDING_SLOPE else 0.0 for slope in slopes)
    return _Slopes(log_odds_slope, log_tau_slope)


def _sampled_slopes(base: Result, name: str, settings: Settings, control: Control) -> _Slopes:
    """The slope of a parabola through three simulations: around the value, or above it near its lower limit."""
    model = base.model
    scale = scale_of(name, model)
    x = scale.to_x(getattr(model, name))
    is_near_limit = scale.to_value(x - _SAMPLED_STEP) <= field_named(name, model).low
    steps, weights = _FORWARD_DIFFERENCE if is_near_limit else _CENTRAL_DIFFERENCE
    effort = effort_for(settings, Purpose.SEARCH_STEP).without_exact()
    results = [evaluate(_moved(model, name, step * _SAMPLED_STEP), effort, control) if step else base for step in steps]
    for result in results:
        if result.status != "ok" or not 0 < result.n_ves < math.inf:
            return _unknown(result.note or "no vesicle was seen")

    def slope(values: tuple[float, ...], errors: list[float]) -> tuple[float, float]:
        first, middle, last = values
        noise = math.hypot(*(weight * error for weight, error in zip(weights, errors, strict=True)))
        curvature = _CURVATURE_SHARE * (first - 2 * middle + last) * (2 if is_near_limit else 1)
        total = sum(weight * value for weight, value in zip(weights, values, strict=True))
        return total / _SAMPLED_STEP, math.hypot(noise, curvature) / _SAMPLED_STEP

    odds, log_taus = zip(*map(_logs, results), strict=True)
    log_odds, log_odds_se = slope(odds, list(map(_log_odds_error, results)))
    log_tau, log_tau_se = slope(log_taus, [result.log10_tau_se * LN10 for result in results])
    return _Slopes(log_odds, log_tau, log_odds_se, log_tau_se)


def _log_odds_error(result: Result) -> float:
    """From the error of η, or from those of the two means where η is too near 1 to show it."""
    from_means = math.hypot(result.n_ves_se / result.n_ves, result.n_mat_se / result.n_mat)
    return min(result.eta_se / (result.eta * (1 - result.eta)), from_means) if result.eta < 1 else from_means


def _unknown(reason: str) -> _Slopes:
    return _Slopes(math.nan, math.nan, math.nan, math.nan, f"the slope is unknown, since {reason}")


def _eta_per_log_odds(result: Result) -> float:
    """η·(1 − η), without the subtraction."""
    return result.eta * result.n_mat / (result.n_ves + result.n_mat) if 0 < result.n_ves < math.inf else 0.0


def _change(base: Result, stepped: Result) -> tuple[float, float]:
    """The change in η and its error, which both keep their digits where η is near 1."""
    ends = (base, stepped)
    if any(each.status != "ok" for each in ends):
        return math.nan, math.nan
    before, after = (each.n_mat / (each.n_ves + each.n_mat) if each.n_ves < math.inf else 0.0 for each in ends)
    change = before - after if base.eta > 0.5 else stepped.eta - base.eta
    errors = (
        _log_odds_error(each) * _eta_per_log_odds(each) if 0 < each.n_ves < math.inf else each.eta_se for each in ends
    )
    return change if abs(change) > _SOLVER_NOISE * _eta_per_log_odds(base) else 0.0, math.hypot(*errors)


class _Examiner:
    """Takes steps and slopes by the best method that each parameter allows."""

    base: Result

    def __init__(self, model: Model, settings: Settings, control: Control) -> None:
        self._settings = settings
        self._sampled = with_tolerance(settings, _SAMPLED_TOL)
        self._solve_nearby: Callable[[Model], Result] | None = None
        self._exact_base: Result | None = None
        if model.steps == 1 and settings.method in ("auto", "exact"):
            self._try_exact_solver(model, control)
        if self._exact_base and not is_instant(model, settings):
            from vesmat.solvers.vetting import with_naming_note

            self.base = with_naming_note(self._exact_base, control)
        else:
            self.base = evaluate(model, effort_for(self._sampled, Purpose.VALUE), control)

    def _try_exact_solver(self, model: Model, control: Control) -> None:
        from vesmat.solvers.exact import solver
        from vesmat.solvers.soundness import require_sound

        require_sound(model)
        budget = solver.FULL_BUDGET if self._settings.method == "exact" else solver.auto_budget(model)
        try:
            self._exact_base, self._solve_nearby = solver.solve_with_neighbours(model, control, budget)
        except OutOfRange:
            if self._settings.method == "exact":
                raise

    def stepped(self, name: str, control: Control) -> Result:
        """The result after the parameter's step. It has failed if there is no such model, or no answer for it."""
        model = self.base.model
        try:
            stepped = model.replace(**{name: stepped_value(name, model)})
            return evaluate(stepped, effort_for(self._sampled, Purpose.SEARCH_STEP), control)
        except Cancelled:
            raise
        except VesmatError as error:
            return failure(model, self._settings.method, str(error).removesuffix("."))

    def slopes(self, name: str, control: Control) -> _Slopes:
        model = self.base.model
        try:
            if is_instant(model, self._settings) and is_instant(_moved(model, name, _EXACT_STEP), self._settings):
                closed_form = effort_for(self._settings, Purpose.VALUE)
                return _exact_slopes(lambda moved: evaluate(moved, closed_form, control), self.base, name)
            if self._exact_base and self._solve_nearby:
                slopes = _exact_slopes(self._solve_nearby, self._exact_base, name)
                # Near a hazard the solution may have an error that shows. Its slopes are given the same relative error.
                error = self._exact_base.log10_tau_se * LN10
                return slopes._replace(log_odds_se=error * abs(slopes.log_odds), log_tau_se=error * abs(slopes.log_tau))
            if self._settings.method == "closed-form":
                return _unknown(f"the closed form does not cover a change in {name}")
            return _sampled_slopes(self.base, name, self._sampled, control)
        except Cancelled:
            raise
        except VesmatError as error:
            return _unknown(str(error).removesuffix("."))


def _flips_in_words(
    name: str, values: list[float], eta_rises: list[bool], base: Result, span: tuple[float, float]
) -> str:
    shown = [number(value, 3 if value < 10 or value >= 100 else 2) for value in values]
    if not values:
        low, high = span
        return f"no flip from {number(low, 3)} to {number(high, 3)}"
    if len(values) == 1:
        other = EXCHANGE if mechanism(base) == MATURATION else MATURATION
        side = "above" if eta_rises[0] == (other == EXCHANGE) else "below"
        return f"{other} {side} {name} {shown[0]}"
    if len(values) == 2:
        return f"{EXCHANGE if eta_rises[0] else MATURATION} from {name} {shown[0]} to {shown[1]}"
    return f"the verdict flips at {name} {', '.join(shown)}"


def _unexamined(name: str, model: Model) -> Effect:
    unknown = dict.fromkeys(("d_eta", "d_eta_se", "d_log_tau", "d_log_tau_se", "effect", "effect_se"), math.nan)
    return Effect(
        value=getattr(model, name),
        stepped_to=stepped_value(name, model),
        rank=None,
        range=usual_range(name, model),
        flips=[],
        flips_se=[],
        summary=_NOT_SEARCHED,
        **unknown,  # type: ignore[arg-type]
    )


def _with_slopes(effect: Effect, name: str, base: Result, slopes: _Slopes) -> Effect:
    scale = scale_of(name, base.model)
    x = scale.to_x(effect.value)
    x_per_value = _EXACT_STEP / (scale.to_value(x + _EXACT_STEP) - scale.to_value(x))
    eta_per_log_odds = _eta_per_log_odds(base) if base.eta else 1.0
    # The error of η itself is in the factor η·(1 − η) too.
    slope_se = math.hypot(slopes.log_odds_se * eta_per_log_odds, slopes.log_odds * (1 - 2 * base.eta) * base.eta_se)
    return replace(
        effect,
        d_eta=slopes.log_odds * eta_per_log_odds * x_per_value,
        d_eta_se=slope_se * x_per_value,
        d_log_tau=slopes.log_tau * x_per_value,
        d_log_tau_se=slopes.log_tau_se * x_per_value,
        note="; ".join(filter(None, [effect.note, slopes.note])),
    )


def _examined(name: str, examiner: _Examiner, control: Control) -> Effect:
    """The effect and the slopes, without the flips."""
    base = examiner.base
    effect = _unexamined(name, base.model)
    if _only_sets_the_clock(name, base.model):
        return _with_slopes(replace(effect, effect=0.0, effect_se=0.0), name, base, _Slopes(0.0, -1.0))
    if base.status != "ok":
        return effect  # Nothing can be measured from a bound.
    stepped = examiner.stepped(name, control)
    change, error = _change(base, stepped)
    effect = replace(effect, effect=change, effect_se=error)
    if stepped.status != "ok":
        known = f"η {stated(stepped, 'eta')}" if stepped.status == "censored" else "η is unknown"
        effect = replace(effect, note=f"at {number(effect.stepped_to)}, {known} ({stepped.note})")
    if not is_commitment(name, base.model):
        return _with_slopes(effect, name, base, examiner.slopes(name, control))
    if stepped.status != "ok":
        return effect
    step = effect.stepped_to - effect.value
    return replace(
        effect,
        d_eta=change / step,
        d_eta_se=error / abs(step),
        d_log_tau=(stepped.log10_tau - base.log10_tau) * LN10 / step,
        d_log_tau_se=math.hypot(stepped.log10_tau_se, base.log10_tau_se) * LN10 / abs(step),
    )


def _with_flips(effect: Effect, name: str, base: Result, settings: Settings, control: Control) -> Effect:
    model = base.model
    if _only_sets_the_clock(name, model):
        return replace(effect, summary="it only sets the unit of time")
    rough = with_tolerance(RoughSettings(**settings.asked()), _FLIP_TOL)
    found = find_flips(model, name, effect.range, 0.5, rough, control, base)
    flips = [value_at(root, name, model, _FLIP_DIGITS) for root in found.roots]
    values = [value for value, _ in flips]
    summary = _flips_in_words(name, values, found.eta_rises, base, effect.range)
    notes = [effect.note] if effect.note else []
    if found.unsearched:
        ranges = " or ".join(f"{number(low, 3)} to {number(high, 3)}" for low, high in found.unsearched)
        notes.append(f"η could not be found from {ranges}, so a flip there would be missed ({found.reasons[0]})")
        summary = summary if flips else "no flip was found"
    return replace(effect, flips=values, flips_se=[error for _, error in flips], summary=summary, note="; ".join(notes))


def _ranked(effects: dict[str, Effect]) -> dict[str, Effect]:
    """The effects in order. Those that cannot be told from noise come last, without a rank.

    A sampled effect shares a rank if it cannot be told from the largest effect of that rank.
    """
    resolved = [name for name, each in effects.items() if abs(each.effect) > _RESOLVED_ERRORS * each.effect_se]
    resolved.sort(key=lambda name: -abs(effects[name].effect))
    in_order: dict[str, Effect] = {}
    rank = 1
    for place, name in enumerate(resolved):
        own = effects[name]
        leader = effects[resolved[rank - 1]]
        if abs(leader.effect) - abs(own.effect) > 2 * math.hypot(leader.effect_se, own.effect_se):
            rank = place + 1
        in_order[name] = replace(own, rank=rank)
    return in_order | {name: effect for name, effect in effects.items() if name not in in_order}


def sensitivity_of(model: Model, settings: Settings, control: Control, progress: Progress | None = None) -> Sensitivity:
    if settings.quick:
        raise InputError("quick answers are too rough to give slopes: leave it out.")
    settings = settings.seeded()
    names = continuous_parameters(model)
    effects = {name: _unexamined(name, model) for name in names}

    def answer(base: Result) -> Sensitivity:
        known = dict(effects)
        errors = [error for each in known.values() for error in (each.effect_se, each.d_eta_se, *each.flips_se)]
        is_seeded = is_sampled(base) or any(error > 0 for error in errors)
        commitment = known.pop("phi_commit") if is_commitment("phi_commit", model) else None
        return Sensitivity(
            model=model,
            held=held_pair(model),
            result=base,
            parameters=_ranked(known),
            commitment=commitment,
            seed=settings.seed if is_seeded else None,
        )

    control.watch.known = lambda: answer(so_far(model, effort_for(settings, Purpose.VALUE)))
    examiner = _Examiner(model, settings, control)
    base = examiner.base
    control.watch.known = lambda: answer(base)
    steps_done = itertools.count(1)

    def report() -> None:
        if progress:
            progress(next(steps_done), 1 + 2 * len(names))

    def examine(name: str, inner: Control) -> None:
        effects[name] = _examined(name, examiner, inner)
        report()

    def seek_flips(name: str, inner: Control) -> None:
        effects[name] = _with_flips(effects[name], name, base, settings, inner)
        report()

    report()
    # Effects are cheap beside flips, so the ranking is known first.
    control.each(examine, names)
    control.each(seek_flips, names)
    return answer(base)
