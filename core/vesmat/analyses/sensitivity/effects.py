"""`sensitivity`: what a step in each continuous parameter does to η, and where the verdict flips.

The pair that the model was given by, its rates or its steady state, is held while another parameter changes.
"""

import itertools
import math
from dataclasses import replace
from typing import Unpack

from vesmat.analyses.flips import continuous_parameters, find_flips, usual_range, value_at, with_tolerance
from vesmat.analyses.sensitivity.answer import NOT_SEARCHED, Curve, Effect, Sensitivity, stepped_value
from vesmat.analyses.sensitivity.slopes import Examiner, Slopes, change_in_eta, with_slopes
from vesmat.model import Model, held_pair
from vesmat.model.parameters import STEADY, shown_name
from vesmat.reporting.numbers import EXCHANGE, MATURATION, number
from vesmat.solvers.bounds import LN10
from vesmat.solvers.choice import so_far
from vesmat.solvers.effort import Purpose, effort_for
from vesmat.solvers.options import Solving, model_or_default, parse_options
from vesmat.solvers.result import Result, is_sampled, stated
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.settings import Progress, RoughSettings, Settings

# A sampled effect is ranked if it is this many standard errors from 0. A report has some seven effects, so with 3 noise
# could get a rank in one report of fifty.
_RESOLVED_ERRORS = 4
# Flips are given to this many digits. A simulated one rests on values of η with this standard error.
_FLIP_DIGITS = 4
_FLIP_TOL = 0.005
_TELLING_BOUND = 0.9


def _only_sets_the_clock(name: str, model: Model) -> bool:
    return name == "km" and held_pair(model) == STEADY  # j and k then follow km.


def _flips_in_words(
    name: str, values: list[float], eta_rises: list[bool], base: Result, span: tuple[float, float]
) -> str:
    shown = [number(value, 3 if value < 10 or value >= 100 else 2) for value in values]
    if not values:
        low, high = span
        return f"no flip from {number(low, 3)} to {number(high, 3)}"
    if len(values) == 1:
        other = EXCHANGE if base.verdict == MATURATION else MATURATION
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
        summary=NOT_SEARCHED,
        **unknown,  # type: ignore[arg-type]
    )


def _examined(name: str, examiner: Examiner, control: Control) -> Effect:
    """The effect and the slopes, without the flips."""
    base = examiner.base
    effect = _unexamined(name, base.model)
    if _only_sets_the_clock(name, base.model):
        return with_slopes(replace(effect, effect=0.0, effect_se=0.0), name, base, Slopes(0.0, -1.0))
    if base.status != "ok":
        return effect  # Nothing can be measured from a bound.
    stepped = examiner.stepped(name, control)
    change, error = change_in_eta(base, stepped)
    effect = replace(effect, effect=change, effect_se=error)
    if stepped.status != "ok":
        known = f"η {stated(stepped, 'eta')}" if stepped.status == "censored" else "η is unknown"
        effect = replace(effect, note=f"at {number(effect.stepped_to)}, {known} ({stepped.note})")
    if name != "phi_commit":
        return with_slopes(effect, name, base, examiner.slopes(name, control))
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


def _rough_eta(result: Result) -> float:
    """A lower bound serves if it leaves η little room."""
    return result.eta if result.status == "ok" or result.eta > _TELLING_BOUND else math.nan


def _with_flips(effect: Effect, name: str, base: Result, settings: Settings, control: Control) -> tuple[Effect, Curve]:
    """The curve has the points that the search passed through."""
    model = base.model
    if _only_sets_the_clock(name, model):
        return replace(effect, summary="it only sets the unit of time"), dict.fromkeys(effect.range, _rough_eta(base))
    rough = with_tolerance(RoughSettings(**settings.asked()), _FLIP_TOL)
    found = find_flips(model, name, effect.range, 0.5, rough, control, base)
    flips = [value_at(root, name, model, _FLIP_DIGITS) for root in found.roots]
    values = [value for value, _ in flips]
    summary = _flips_in_words(shown_name(name), values, found.eta_rises, base, effect.range)
    notes = [effect.note] if effect.note else []
    if found.unsearched:
        ranges = " or ".join(f"{number(low, 3)} to {number(high, 3)}" for low, high in found.unsearched)
        notes.append(f"η could not be found from {ranges}, so a flip there would be missed ({found.reasons[0]})")
        summary = summary if flips else "no flip was found"
    curve = {getattr(result.model, name): _rough_eta(result) for result in found.grid if result}
    curve |= {(low + high) / 2: math.nan for low, high in found.unsearched}
    errors = [error for _, error in flips]
    return replace(effect, flips=values, flips_se=errors, summary=summary, note="; ".join(notes)), curve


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
    settings = settings.seeded()
    names = continuous_parameters(model)
    effects = {name: _unexamined(name, model) for name in names}
    curves: dict[str, Curve] = {}

    def answer(base: Result) -> Sensitivity:
        known = dict(effects)
        errors = [error for each in known.values() for error in (each.effect_se, each.d_eta_se, *each.flips_se)]
        is_seeded = is_sampled(base) or any(error > 0 for error in errors)
        commitment = known.pop("phi_commit")
        return Sensitivity(
            model=model,
            held=held_pair(model),
            result=base,
            parameters=_ranked(known),
            commitment=commitment,
            seed=settings.seed if is_seeded else None,
            curves=dict(curves),
        )

    control.watch.known = lambda: answer(so_far(model, effort_for(settings, Purpose.VALUE)))
    examiner = Examiner(model, settings, control)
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
        effects[name], curves[name] = _with_flips(effects[name], name, base, settings, inner)
        report()

    report()
    # Effects are cheap beside flips, so the ranking is known first.
    control.each(examine, names)
    control.each(seek_flips, names)
    return answer(base)


def sensitivity(model: Model | None = None, **options: Unpack[Solving]) -> Sensitivity:
    """The continuous parameters ranked by their effect on η, with their slopes and where the verdict flips.

    The pair that the model was given by, its rates or its steady state, is held.
    """
    settings, control, progress = parse_options(options, Solving)
    return sensitivity_of(model_or_default(model), settings, control, progress)
