"""Answering one model. This is the one place that chooses among the methods.

The engines are imported late, because numba takes longer to load than a closed form takes to run.
"""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from vesmat.engines.bounds import CLEAR_ETA
from vesmat.engines.control import Control
from vesmat.engines.theory import closed_form
from vesmat.errors import OutOfRange
from vesmat.model import Model
from vesmat.result import Result
from vesmat.settings import Settings, Wishes

if TYPE_CHECKING:
    from vesmat.engines.simulation.orders import Work

# Histograms that lack no more than this share of the runs still show what most compartments do.
_FEW_UNFINISHED = 0.01
# The events that take as long as a large exact solve with nv = 1. The solver's cost grows about as nv².
_EXACT_EVENTS = 8e7
_NO_SPLITTING = "splitting cannot answer this model, since {}"


def check_method(model: Model, method: str) -> None:
    """Raise OutOfRange if the method is not meant for this kind of model."""
    if method == "closed-form":
        closed_form.require_closed_form(model)
    if method == "exact" and model.steps != 1:
        raise OutOfRange(f"the exact solver needs steps = 1, not {model.steps}: use method ssa, or auto.")


def is_instant(model: Model, settings: Settings, wishes: Wishes | None = None) -> bool:
    if settings.method == "auto" and model.steps != 1 and wishes and wishes.every_field:
        return False
    return settings.method in ("auto", "closed-form") and closed_form.has_closed_form(model)


def _exact(model: Model, settings: Settings, control: Control, wishes: Wishes) -> Result:
    from vesmat.engines.exact import solver

    budget = solver.FULL if settings.method == "exact" else solver.cheap(model)
    return solver.solve(model, control, budget, wishes.distributions)


def _ssa(model: Model, settings: Settings, control: Control, wishes: Wishes) -> "Work[Result]":
    from vesmat.engines.simulation import ensemble

    return ensemble.solve(model, settings, control, wishes)


def _splitting(model: Model, settings: Settings, control: Control, wishes: Wishes) -> Result:
    from vesmat.engines.splitting import solver

    return solver.solve(model, settings, control, wishes)


def _is_whole(result: Result, settings: Settings) -> bool:
    from vesmat.engines.simulation.effort import LEAN

    return result.status != "ok" or (result.runs >= LEAN.fewest_runs and result.eta_se <= (settings.tol or LEAN.tol))


def _will_do(result: Result, settings: Settings, wishes: Wishes) -> bool:
    """Whether `auto` stops at a simulation.

    A cap that the user set is respected, and a scan is spared a clear bound.
    """
    clear = wishes.brisk and not wishes.needs_tau and result.eta >= CLEAR_ETA
    return result.status == "ok" or settings.max_events is not None or clear


def _past_the_bound(bound: Result, settings: Settings, control: Control, wishes: Wishes) -> Result:
    """Numbers for a model that plain simulation could only bound, with its histograms if nearly all runs finished."""
    model = bound.model
    if closed_form.has_closed_form(model):
        found = closed_form.solve(model)
    else:
        if wishes.partial:
            wishes.partial(bound)
        try:
            found = _splitting(model, settings, control, wishes)
        except OutOfRange as error:
            found = replace(bound, note=_NO_SPLITTING.format(error))
        if found.status == "censored" and (found.eta, found.tau) < (bound.eta, bound.tau):
            return replace(bound, note=found.note)
    curves = bound.distributions if bound.censored <= _FEW_UNFINISHED * bound.runs else bound.distributions and {}
    return replace(found, distributions=curves, seconds=found.seconds + bound.seconds)


def _auto(model: Model, settings: Settings, control: Control, wishes: Wishes) -> "Work[Result]":
    """For a model with no closed form: exact if that is cheap, else simulation, and splitting past a bound."""
    if model.steps == 1 and wishes.tries_exact:
        if settings.quick:
            result = yield from _ssa(model, settings, control, replace(wishes, most_events=_EXACT_EVENTS * model.nv**2))
            if _will_do(result, settings, wishes) and _is_whole(result, settings):
                return result
        with contextlib.suppress(OutOfRange):
            return _exact(model, settings, control, wishes)
    result = yield from _ssa(model, settings, control, wishes)
    return result if _will_do(result, settings, wishes) else _past_the_bound(result, settings, control, wishes)


def answer(model: Model, settings: Settings, control: Control, wishes: Wishes) -> "Work[Result]":
    """The work of answering a model. Its plain runs are left to the caller, so that models can share the lanes."""
    if is_instant(model, settings, wishes):
        return closed_form.solve(model)
    check_method(model, settings.method)
    if settings.method == "exact":
        return _exact(model, settings, control, wishes)
    settings = settings.seeded()
    if settings.method != "splitting":
        return (yield from (_ssa if settings.method == "ssa" else _auto)(model, settings, control, wishes))
    try:
        return _splitting(model, settings, control, wishes)
    except OutOfRange as error:
        plain = yield from _ssa(model, replace(settings, method="ssa"), control, wishes)
        return replace(plain, note=_NO_SPLITTING.format(error))


def evaluate_together(works: "Sequence[Work[Result]]", control: Control) -> list[Result]:
    """The results of several calls of `answer`, whose plain runs share one set of lanes."""
    from vesmat.engines.simulation.dispatch import together

    return together(works, control)


def evaluate(model: Model, settings: Settings, control: Control, wishes: Wishes) -> Result:
    if is_instant(model, settings, wishes):
        return closed_form.solve(model)
    check_method(model, settings.method)
    return evaluate_together([answer(model, settings, control, wishes)], control)[0]
