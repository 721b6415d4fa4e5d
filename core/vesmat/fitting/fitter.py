"""Fitting what was read: check that there is something to fit, fit each group in turn, and compare the groups."""

import math
import time
from dataclasses import replace
from functools import partial
from typing import Any

from vesmat.analyses.infer.measured import SOLVED_FOR
from vesmat.errors import InputError, Message
from vesmat.fitting.answer import Fit
from vesmat.fitting.comparing import compare_groups
from vesmat.fitting.film import Group, Measurements
from vesmat.fitting.findings import GroupFit
from vesmat.fitting.group_fit import FEWEST_COMPARTMENTS, FittedGroup, GroupFitter
from vesmat.fitting.inputs import KnownHabits
from vesmat.fitting.preview import before_fitting, fit_of
from vesmat.fitting.regression import on_one_blas_thread
from vesmat.fitting.tidying import prepared
from vesmat.fitting.traits import Cell
from vesmat.model import idle_parameters
from vesmat.model.soundness import require_sound
from vesmat.model.units import Span
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.settings import Progress

# Lifetimes that a limit cuts off crowd against it, so that their mean is about one standard deviation above their
# shortest. If it is more than this many, they thin out by themselves, and nothing suggests that there are shorter ones.
_CROWDED_AT_SHORTEST = 1.35
# Then only lives below this share of the mean are taken as missed. Those are vesicles that matured before any fusion.
_SURELY_SEEN_SHARE = 0.2
# Trackers drop tracks below some length, even where that leaves no crowd. None sets it above this share of the mean.
_MOST_FILTERED_SHARE = 0.5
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


def _detection_limit(given: float | None, groups: list[Group]) -> float:
    """The length below which lives are taken as missed. The groups of one experiment share it."""
    films = [group.film for group in groups if len(group.film.lifetimes)]
    if given is not None:
        shortest = min((film.lifetimes[~film.censored].min(initial=math.inf) for film in films), default=math.inf)
        # The message rounds to six digits, and the value that it suggests must pass.
        if given > shortest * (1 + 1e-5):
            raise InputError(f"shortest = {given:g} is longer than a life that was seen: give at most {shortest:g}.")
        return given
    if not films:
        return 0.0
    film = min(films, key=lambda film: film.lifetimes.min())
    shortest = float(film.lifetimes.min())
    mean = float(film.lifetimes.mean())
    is_crowded = mean - shortest < _CROWDED_AT_SHORTEST * film.lifetimes.std()
    may_be_filtered = film.channels is not None and shortest < _MOST_FILTERED_SHARE * mean
    return shortest if is_crowded or may_be_filtered else min(shortest, _SURELY_SEEN_SHARE * mean)


def _drawable_k_range(k: Span | None) -> Span | None:
    """The user's range for k, widened if it is too narrow to draw from."""
    if k is None:
        return None
    if k.high == 0:
        raise InputError("k = 0 leaves nothing to fit, since η is then 0: give a range above 0.")
    if k.high > k.low * _K_WIDENING**2:
        return k
    return Span(k.low / _K_WIDENING, k.high * _K_WIDENING)


def _require_sound_ends(cell: Cell) -> None:
    """Refuse laws that are unsound as they are given, or at an end of a free constant's range."""
    require_sound(cell.template)
    for name in cell.fitted.keys() & cell.template.constants.keys():
        for end in (0, 1):
            require_sound(cell.template.replace(**{name: cell.fitted[name].value_at(end)}))


def _assumptions(cell: Cell, k: Span | None) -> dict[str, Any]:
    """The parameters that affect the fit but were not fitted, for the report."""
    template = cell.template
    not_assumed = {*SOLVED_FOR, *idle_parameters(template), *cell.fitted, "time_unit"}
    not_assumed |= {"fusion"} if cell.chooses_fusion else set()
    assumed = {name: value for name, value in (template.to_dict() | cell.spreads).items() if name not in not_assumed}
    if template.maturation == "constant":
        del assumed["maturation"]
    if k:
        assumed["k"] = list(k)
    return assumed


@on_one_blas_thread
def fit_measurements(
    measurements: Measurements,
    source: str,
    cell: Cell,
    k: Span | None,
    known_habits: KnownHabits,
    seed: int,
    control: Control,
    progress: Progress | None = None,
) -> Fit:
    started = time.perf_counter()
    groups = [prepared(group, known_habits.bleaching is not False) for group in measurements.groups]
    _require_enough_compartments(groups, source)
    limit = _detection_limit(known_habits.shortest, groups)
    k_range = _drawable_k_range(k)
    cell = cell._replace(template=cell.template.replace(time_unit=measurements.time_unit))
    if all(group.film.channels is None for group in groups):
        cell = cell.without_tracks()
    _require_sound_ends(cell)
    fitter = GroupFitter(cell, k_range, known_habits, seed, control, limit)

    def report(groups_done: int, share_of_rounds: float = 0.0) -> None:
        if progress:
            progress(int(100 * (groups_done + _ROUNDS_SHARE_OF_WORK * share_of_rounds)), 100 * len(groups))

    fitted = [FittedGroup(replace(before_fitting(each), notes=[], finished=False), None) for each in groups]

    def fit_so_far() -> Fit:
        return fit_of(
            measurements,
            source,
            fits=[each.fit for each in fitted],
            differences=compare_groups(fitted),
            assumed=_assumptions(cell, k) | known_habits.stated(),
            seed=seed,
            seconds=time.perf_counter() - started,
        )

    def keep(index: int, unfinished: GroupFit) -> None:
        fitted[index] = FittedGroup(unfinished, None)

    control.watch.known = fit_so_far
    for index, group in enumerate(groups):
        fitted[index] = fitter.fit(group, partial(report, index), partial(keep, index))
        report(index + 1)
    return fit_so_far()
