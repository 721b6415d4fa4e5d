"""The slopes of η and τ, and the change that a step makes, each by the best method that a parameter allows.

Slopes are taken on the log odds of η, which keep their digits where η is near 0 or 1.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from vesmat.analyses.flips import scale_of, with_tolerance
from vesmat.analyses.sensitivity.answer import Effect, stepped_value
from vesmat.errors import Cancelled, OutOfRange, VesmatError
from vesmat.model import Model, field_named
from vesmat.model.parameters import shown_name
from vesmat.solvers.bounds import LN10
from vesmat.solvers.choice import evaluate, is_instant
from vesmat.solvers.effort import Purpose, effort_for
from vesmat.solvers.result import Result, failure
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.settings import Settings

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
# Two exact solutions may differ by this much in the log odds of η, through their tolerance alone.
_SOLVER_NOISE = 2e-6
_AS_GOOD_AS_ONE = 1 - 1e-12


class Slopes(NamedTuple):
    """The derivatives of the log odds of η and of ln τ, by a parameter's coordinate x."""

    log_odds: float
    log_tau: float
    log_odds_se: float = 0.0
    log_tau_se: float = 0.0
    note: str = ""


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


def _exact_slopes(solve: Callable[[Model], Result], base: Result, name: str) -> Slopes:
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
    return Slopes(log_odds_slope, log_tau_slope)


def _sampled_slopes(base: Result, name: str, settings: Settings, control: Control) -> Slopes:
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
    return Slopes(log_odds, log_tau, log_odds_se, log_tau_se)


def _log_odds_error(result: Result) -> float:
    """From the error of η, or from those of the two means where η is too near 1 to show it."""
    from_means = math.hypot(result.n_ves_se / result.n_ves, result.n_mat_se / result.n_mat)
    return min(result.eta_se / (result.eta * (1 - result.eta)), from_means) if result.eta < 1 else from_means


def _unknown(reason: str) -> Slopes:
    return Slopes(math.nan, math.nan, math.nan, math.nan, f"the slope is unknown, since {reason}")


def _eta_per_log_odds(result: Result) -> float:
    """η·(1 − η), without the subtraction."""
    return result.eta * result.n_mat / (result.n_ves + result.n_mat) if 0 < result.n_ves < math.inf else 0.0


def change_in_eta(base: Result, stepped: Result) -> tuple[float, float]:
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


class Examiner:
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
        from vesmat.model.soundness import require_sound
        from vesmat.solvers.exact import solver

        require_sound(model)
        budget = effort_for(self._settings, Purpose.VALUE).budget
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
            effort = effort_for(self._sampled, Purpose.SEARCH_STEP)
            if self.base.eta > _AS_GOOD_AS_ONE and self._settings.method == "auto":
                # Splitting would spend minutes on an effect far too small to see, so a bound will do.
                as_a_point = effort_for(self._settings, Purpose.SCAN_POINT)
                effort = replace(as_a_point, accuracy=effort.accuracy, budget_for_many_nodes=None)
            return evaluate(stepped, effort, control)
        except Cancelled:
            raise
        except VesmatError as error:
            return failure(model, self._settings.method, str(error).removesuffix("."))

    def slopes(self, name: str, control: Control) -> Slopes:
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
                return _unknown(f"the closed form does not cover a change in {shown_name(name)}")
            return _sampled_slopes(self.base, name, self._sampled, control)
        except Cancelled:
            raise
        except VesmatError as error:
            return _unknown(str(error).removesuffix("."))


def with_slopes(effect: Effect, name: str, base: Result, slopes: Slopes) -> Effect:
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
