"""The entry point of a fit: check that there is something to fit, fit each group in turn, and compare the groups."""

import math
import time
from typing import Any

from vesmat.engines.control import Control
from vesmat.engines.soundness import require_sound
from vesmat.errors import InputError, Message
from vesmat.model import Model, idle_parameters
from vesmat.model.parameters import PARAMETERS
from vesmat.model.units import Span
from vesmat.questions.fitting.comparing import compare_groups
from vesmat.questions.fitting.film import Group, Measurements
from vesmat.questions.fitting.findings import Fit
from vesmat.questions.fitting.group_fit import FEWEST_COMPARTMENTS, FittedGroup, GroupFitter
from vesmat.questions.fitting.inputs import KnownHabits
from vesmat.questions.fitting.preparing import prepared
from vesmat.questions.fitting.search import LIFETIME_ROUNDS, TRACK_ROUNDS
from vesmat.questions.inference import SOLVED_FOR
from vesmat.settings import Progress

# No random draw would hit a single value of k. So a very narrow range is widened by this factor at each end.
_K_WIDENING = 1.03
# The rounds take about this share of a group's time. The check and the estimates take the rest.
_ROUNDS_SHARE_OF_WORK = 0.9


def _require_enough_compartments(groups: list[Group], source: str) -> None:
    largest = max(group.n for group in groups)
    if largest >= FEWEST_COMPARTMENTS:
        return
    problem = f"no more than {largest} compartments, and a fit needs {FEWEST_COMPARTMENTS}"
    if len(groups) > 1:
        raise InputError(Message("{} has groups of {}: give more, or another {by}.", source, problem))
    raise InputError(f"{source} has {problem}: give more.")


def _require_no_life_below(limit: float | None, groups: list[Group]) -> None:
    shortest = min(group.film.lifetimes[~group.film.censored].min(initial=math.inf) for group in groups)
    # The message rounds to six digits, and the value that it suggests must pass.
    if limit is not None and limit > shortest * (1 + 1e-5):
        raise InputError(f"shortest = {limit:g} is longer than a life that was seen: give at most {shortest:g}.")


def _drawable_k_range(k: Span | None) -> Span | None:
    """The user's range for k, widened if it is too narrow to draw from."""
    if k is None:
        return None
    if k.high == 0:
        raise InputError("k = 0 leaves nothing to fit, since η is then 0: give a range above 0.")
    if k.high > k.low * _K_WIDENING**2:
        return k
    return Span(k.low / _K_WIDENING, k.high * _K_WIDENING)


def _template(model: Model, fusion: str) -> Model:
    """A model with the rate laws of a fit. Its rates are replaced in every simulation, so any small ones will do."""
    template = model.replace(j=1, km=1, k=1, fusion=fusion)
    require_sound(template)
    return template


def _assumptions(template: Model, fusion: str | None, k: Span | None) -> dict[str, Any]:
    """The parameters that affect the fit but were not fitted, for the report."""
    assumed: dict[str, Any] = {}
    if fusion:
        assumed["fusion"] = fusion
    not_assumed = {*SOLVED_FOR, *idle_parameters(template), "fusion"}
    assumed |= {name: value for name, value in template.to_dict().items() if name not in not_assumed}
    if template.maturation == "constant":
        del assumed["maturation"]
    if k:
        assumed["k"] = list(k)
    return assumed


def fit_measurements(
    measurements: Measurements,
    source: str,
    model: Model,
    fusion: str | None,
    k: Span | None,
    known_habits: KnownHabits,
    seed: int,
    control: Control,
    progress: Progress | None = None,
) -> Fit:
    """Fit every group, assuming the rate laws of `model`. If `fusion` is None, the data choose the fusion law."""
    started = time.perf_counter()
    groups = [prepared(group) for group in measurements.groups]
    _require_enough_compartments(groups, source)
    _require_no_life_below(known_habits.shortest, groups)
    k_range = _drawable_k_range(k)
    fusion_laws = [fusion] if fusion else PARAMETERS["fusion"].choices
    templates = [_template(model, law) for law in fusion_laws]
    fitter = GroupFitter(templates, k_range, known_habits, TRACK_ROUNDS, LIFETIME_ROUNDS, seed, control)

    def report(groups_done: int, share_of_rounds: float = 0.0) -> None:
        if progress:
            progress(int(100 * (groups_done + _ROUNDS_SHARE_OF_WORK * share_of_rounds)), 100 * len(groups))

    fitted: list[FittedGroup] = []
    for group in groups:
        fitted.append(fitter.fit(group, lambda share: report(len(fitted), share)))
        report(len(fitted))
    return Fit(
        fits=[each.fit for each in fitted],
        differences=compare_groups(fitted),
        source=source,
        columns=measurements.columns,
        time_unit=measurements.time_unit,
        assumed=_assumptions(templates[0], fusion, k) | known_habits.stated(),
        notes=measurements.notes,
        seed=seed,
        seconds=time.perf_counter() - started,
    )
