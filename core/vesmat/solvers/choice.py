"""Answering one model. This is the one place that chooses among the methods.

The engines are imported late, because numba takes longer to load than a closed form takes to run.
"""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

from vesmat.errors import OutOfRange, VesmatError
from vesmat.model import Model, has_formulas, may_be_bistable
from vesmat.solvers import closed_form
from vesmat.solvers.bounds import CLEAR_ETA, long_life_bound
from vesmat.solvers.effort import FIRST_LOOK_CAP, HISTOGRAM_EVENTS, Budget, Effort
from vesmat.solvers.result import Result, as_unfinished, failure, from_closed_form, with_note
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.settings import MEANS_ONLY, Outputs, Settings, draw_seed

if TYPE_CHECKING:
    from vesmat.solvers.gillespie.orders import Work
    from vesmat.solvers.vetting import Vetting

# A simulation's histograms leave out its censored runs. They are dropped if those are more than this share of all.
_FEW_UNFINISHED = 0.01
# Fewer runs make a histogram that is mostly noise.
_FEWEST_FOR_HISTOGRAMS = 100
# Simulating this many events takes as long as a large exact solve with nv = 1. The solver's cost grows about as nv².
_EVENTS_OF_AN_EXACT_SOLVE = 8e7
FIRST_LOOK_CAPS = (FIRST_LOOK_CAP, 10 * FIRST_LOOK_CAP, 100 * FIRST_LOOK_CAP)
"""The longest is for compartments of a million vesicles."""
_CLEAR_AT_FIRST_LOOK = 0.85
_NO_SPLITTING = "splitting cannot answer this model, since {}"
_MISSES_SOME = "it misses compartments that the exact solver finds under these laws"


def check_method(model: Model, method: str) -> None:
    """Raise OutOfRange if the method is not meant for this kind of model."""
    if method == "closed-form":
        closed_form.require_closed_form(model)
    if method == "exact" and model.steps != 1:
        raise OutOfRange(f"the exact solver needs steps = 1, not {model.steps}: use method ssa, or auto.")


def _vetting(model: Model, effort: Effort, control: Control) -> "Vetting | None":
    """Refuse written laws that are unsound, and survey the others. Named laws need neither."""
    if not has_formulas(model):
        return None
    from vesmat.model.soundness import require_sound
    from vesmat.solvers.vetting import Vetting

    require_sound(model)
    return Vetting(model, control, effort.budget) if model.j else None


def is_instant(model: Model, settings: Settings | Effort) -> bool:
    """Whether the model has a closed form, and the method that was asked for allows it."""
    return settings.method in ("auto", "closed-form") and closed_form.has_closed_form(model)


def _takes_closed_form(model: Model, effort: Effort) -> bool:
    if effort.follows_cargo or (effort.simulates_steps and model.steps != 1):
        return False
    return is_instant(model, effort)


def _solve_exactly(model: Model, effort: Effort, control: Control, outputs: Outputs, budget: Budget) -> Result:
    from vesmat.solvers.exact import solver

    control.watch.activity = "exact", model
    return solver.solve(model, control, budget, effort.accuracy, outputs.distributions, effort.follows_cargo)


def _simulate(model: Model, effort: Effort, control: Control, outputs: Outputs) -> "Work[Result]":
    from vesmat.solvers.simulation import ensemble

    control.watch.activity = "ssa", model
    return ensemble.solve(model, effort, control, outputs)


def _split(model: Model, effort: Effort, control: Control, outputs: Outputs) -> Result:
    from vesmat.solvers.splitting import solver

    control.watch.activity = "splitting", model
    if not has_formulas(model):
        return solver.solve(model, effort, control, outputs)
    from vesmat.solvers.vetting import contradicts_exact_solver

    # Splitting assumes that walkers have settled, and written laws can make that take longer than any sign shows. So it
    # must first get the same laws right with one step. Its results on the way are not shown, since they are unchecked.
    result = solver.solve(model, effort, control, replace(outputs, partial=None))
    with_one_step = result
    if model.steps != 1 and result.status == "ok":
        with_one_step = solver.solve(model.replace(steps=1), effort, control, MEANS_ONLY)
    if contradicts_exact_solver(with_one_step, control):
        if model.steps != 1:
            raise OutOfRange(_MISSES_SOME)
        exact = _solve_exactly(model, effort, control, outputs, effort.budget)
        return with_note(exact, _NO_SPLITTING.format(_MISSES_SOME))
    return result


def _needs_splitting(simulated: Result, effort: Effort) -> bool:
    """Whether `auto` should improve on a simulation's result. If the user set `max_events`, a bound stands."""
    if simulated.status == "ok" or effort.max_events is not None:
        return False
    return not (effort.accepts_clear_bound and simulated.eta >= min(CLEAR_ETA, effort.clear_eta))


def _short_simulation_suffices(simulated: Result, effort: Effort) -> bool:
    if simulated.status == "ok":
        return simulated.runs >= effort.fewest_runs and simulated.eta_se <= effort.eta_tol
    return not _needs_splitting(simulated, effort)


def _improve_on_bound(bound: Result, effort: Effort, control: Control, outputs: Outputs) -> Result:
    """Answer a model for which plain simulation gave only a bound: by its closed form if it has one, else by splitting.

    Neither gives histograms here, so those of the simulation are kept if nearly all its runs finished.
    """
    model = bound.model
    if closed_form.has_closed_form(model) and not effort.follows_cargo:
        result = from_closed_form(model)
    else:
        if outputs.partial:
            outputs.partial(bound)
        try:
            result = _split(model, effort, control, outputs)
        except OutOfRange as error:
            result = replace(bound, note=_NO_SPLITTING.format(error))
        is_weaker_bound = result.status == "censored" and (result.eta, result.tau) < (bound.eta, bound.tau)
        if is_weaker_bound:
            return replace(bound, note=result.note)
    if result.status == "censored":
        result = replace(result, stays=bound.stays)
    distributions = bound.distributions
    if distributions and bound.censored > _FEW_UNFINISHED * bound.runs:
        distributions = {}
    return replace(result, distributions=distributions, seconds=result.seconds + bound.seconds)


def _auto(
    model: Model, effort: Effort, control: Control, outputs: Outputs, vetting: "Vetting | None"
) -> "Work[Result]":
    """The exact solver if it is cheap; else simulation; and splitting if simulation gives only a bound."""
    budget = effort.budget
    if vetting and vetting.hazards:
        effort = effort.for_hazards()
    elif model.nv > 1 or model.phi_commit < 1:
        budget = effort.budget_for_many_nodes or budget
    bound = long_life_bound(model) if effort.accepts_clear_bound else None
    if model.steps == 1 and effort.tries_exact:
        if effort.is_quick:
            with contextlib.suppress(OutOfRange):
                return _solve_exactly(model, effort, control, outputs, effort.quick_budget)
            if bound:
                return bound
            short = effort.within(_EVENTS_OF_AN_EXACT_SOLVE * model.nv**2)
            result = yield from _simulate(model, short, control, outputs)
            if _short_simulation_suffices(vetting.vetted(result) if vetting else result, effort):
                return result
        with contextlib.suppress(OutOfRange):
            return _solve_exactly(model, effort, control, outputs, budget)
    if bound:
        return bound
    if vetting and vetting.is_beyond_sampling:
        return (yield from _simulate(model, effort.for_a_bound(), control, outputs))
    result = yield from _simulate(model, effort, control, outputs)
    # Splitting may improve on any bound. It would not find a hazard that finished runs have all missed.
    judged = vetting.vetted(result) if vetting and result.status != "ok" else result
    if _needs_splitting(judged, effort):
        return _improve_on_bound(result, effort, control, outputs)
    return result


def events_in_a_life(result: Result) -> float:
    """Each vesicle's membrane fuses, matures site by site, and leaves."""
    return (result.n_ves + result.n_mat) * (result.model.nv + 2)


def _with_distributions(exact: Result, effort: Effort, control: Control) -> "Work[Result]":
    """If the exact solver could not afford the distributions, simulate them, unless the lives are too long for that."""
    missing = [name for name in ("n_mat", "t_mat") if name not in (exact.distributions or {})]
    if not missing:
        return exact
    if events_in_a_life(exact) * _FEWEST_FOR_HISTOGRAMS < HISTOGRAM_EVENTS:
        sampled = yield from _simulate(exact.model, effort.for_histograms(), control, Outputs(distributions=True))
        if sampled.distributions and not sampled.censored:
            effort_spent = {name: getattr(sampled, name) for name in ("runs", "events", "seed", "max_events")}
            exact = replace(exact, distributions=sampled.distributions, **effort_spent)
            return with_note(
                exact, f"the means are exact, but the distributions are from {sampled.runs:,} simulated runs"
            )
    return with_note(exact, f"the distribution of {' and of '.join(missing)} would take too long, and is left out")


def _by_method(
    model: Model, effort: Effort, control: Control, outputs: Outputs, vetting: "Vetting | None"
) -> "Work[Result]":
    if effort.method == "exact":
        return _solve_exactly(model, effort, control, outputs, effort.budget)
    if effort.method == "auto":
        return (yield from _auto(model, effort, control, outputs, vetting))
    if effort.method == "ssa":
        return (yield from _simulate(model, effort, control, outputs))
    if vetting and vetting.is_beyond_sampling:
        return (yield from _simulate(model, effort.for_a_bound(), control, outputs))
    try:
        return _split(model, effort, control, outputs)
    except OutOfRange as error:
        simulated = yield from _simulate(model, effort, control, outputs)
        return replace(simulated, note=_NO_SPLITTING.format(error))


def answer(model: Model, effort: Effort, control: Control, outputs: Outputs = MEANS_ONLY) -> "Work[Result]":
    """Choose a method and apply it.

    This is a generator that yields orders for its runs (see `gillespie.orders.Work`), so that several models can share
    the lanes. `evaluate` and `evaluate_together` run it to its end.
    """
    if _takes_closed_form(model, effort):
        return from_closed_form(model)
    check_method(model, effort.method)
    vetting = _vetting(model, effort, control)
    if vetting and (show := outputs.partial):
        outputs = replace(outputs, partial=lambda partial: show(vetting.vetted(partial)))
    if effort.seed is None:
        effort = replace(effort, seed=draw_seed())
    result = yield from _by_method(model, effort, control, outputs, vetting)
    if result.method == "exact" and outputs.distributions:
        result = yield from _with_distributions(result, effort, control)
    if vetting:
        result = vetting.vetted(result)
    if may_be_bistable(model):
        from vesmat.solvers.vetting import with_naming_note

        return with_naming_note(result, control)
    return result


def evaluate_together(works: "Sequence[Work[Result]]", control: Control) -> list[Result]:
    """The results of several calls of `answer`, whose runs share one set of lanes."""
    from vesmat.solvers.gillespie.dispatch import run_together

    return run_together(works, control)


def evaluate(model: Model, effort: Effort, control: Control, outputs: Outputs = MEANS_ONLY) -> Result:
    """The result for one model."""
    # `answer` makes these two checks too. Here they spare a closed form, or a refusal, the wait for numba to load.
    if _takes_closed_form(model, effort):
        return from_closed_form(model)
    check_method(model, effort.method)
    return evaluate_together([answer(model, effort, control, outputs)], control)[0]


def so_far(model: Model, effort: Effort, latest: Result | None = None) -> Result:
    """The unfinished result of a model: the `latest` that its method has reported, or else a first look.

    First looks get longer until one says enough, or the time of the caller's `Watch` is up.
    """
    with contextlib.suppress(VesmatError):
        for cap in () if latest else FIRST_LOOK_CAPS:
            latest = evaluate(model, effort.first_look(cap), Control(1))
            if says_enough(latest):
                break
    return as_unfinished(latest or failure(model, effort.method, ""))


def says_enough(rough: Result) -> bool:
    """Whether a first look gave an estimate, or a bound that has about the colour of 1."""
    return rough.status in ("ok", "failed") or rough.eta >= _CLEAR_AT_FIRST_LOOK


def evaluate_watched(
    model: Model,
    effort: Effort,
    control: Control,
    outputs: Outputs,
    wrap: Callable[[Result], Any] = lambda result: result,
) -> Result:
    """As `evaluate`, for the one model that a user asked about. `wrap` makes the answer so far from its result."""
    effort = replace(effort, seed=draw_seed()) if effort.seed is None else effort
    control.watch.known = lambda: wrap(so_far(model, effort))
    if control.watch.is_watched:

        def keep(latest: Result) -> None:
            # Early results on the way are bounds, which say less than a first look may. But that has no samples.
            if says_enough(latest) or latest.samples:
                control.watch.known = lambda: wrap(so_far(model, effort, latest))

        outputs = replace(outputs, partial=keep)
    return evaluate(model, effort, control, outputs)
