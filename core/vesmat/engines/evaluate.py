"""Answering one model, by the method asked for or the best that applies."""

import contextlib

from vesmat.engines.control import Control
from vesmat.engines.theory import closed_form
from vesmat.errors import OutOfRange
from vesmat.model import Model
from vesmat.result import Result
from vesmat.settings import Settings, Wishes


def check_method(model: Model, method: str) -> None:
    """Raise OutOfRange if the method is not meant for this kind of model."""
    if method == "closed-form":
        closed_form.require_closed_form(model)
    if method == "exact" and model.steps != 1:
        raise OutOfRange(f"the exact solver needs steps = 1, not {model.steps}: use method ssa, or auto.")


def is_instant(model: Model, settings: Settings) -> bool:
    return settings.method in ("auto", "closed-form") and closed_form.has_closed_form(model)


def evaluate(model: Model, settings: Settings, control: Control, wishes: Wishes) -> Result:
    if is_instant(model, settings):
        return closed_form.solve(model)
    check_method(model, settings.method)
    # The engines are imported late, because numba takes longer to load than a closed form takes to run.
    if settings.method != "ssa" and model.steps == 1:
        from vesmat.engines.exact import solver

        if settings.method == "exact":
            return solver.solve(model, control, solver.FULL, wishes.distributions)
        with contextlib.suppress(OutOfRange):
            return solver.solve(model, control, solver.cheap(model), wishes.distributions)
    from vesmat.engines.simulation.ensemble import simulate

    return simulate(model, settings, control, wishes)
