"""`boundary`: the ratio, or the value of another parameter, at which η crosses a level."""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Unpack

from vesmat.analyses.boundary.answer import Boundary, Crossing
from vesmat.analyses.flips import find_flips, usual_range, value_at, with_tolerance
from vesmat.analyses.roots import Probe, Root, RootFinder, brackets, log_odds_residual
from vesmat.errors import Cancelled, InputError, VesmatError
from vesmat.model import Model, field_named, has_formulas, law_name, with_checked
from vesmat.model.axes import Axes, AxesLike, grid, in_one_unit, warn_of_idle_axes
from vesmat.model.fields import Field, to_digits
from vesmat.model.parameters import OTHER_PAIR, RATES, STEADY, shown_name
from vesmat.reporting.numbers import number
from vesmat.solvers.bounds import CLEAR_ETA
from vesmat.solvers.choice import check_method
from vesmat.solvers.options import Solving, model_or_default, parse_options
from vesmat.solvers.result import is_sampled
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.settings import Progress, Settings

LEVEL = Field("eta", "η", "level", "The value of η to find.", default=0.5, high=1.0, above_low=True, below_high=True)
DEFAULT_AXES = {"size": "2:300:12:log"}

# The search gives up beyond these ratios, at which a compartment is all but wholly immature or wholly mature.
_LEAST_RATIO = 1e-9
_GREATEST_RATIO = 1e18
# Each step in ln(ratio) is this many times the one before, so that a distant crossing is bracketed in a few steps.
_STEP_GROWTH = 1.3
# Steps shrink near a ratio at which a written law has no rates. The search gives up when they are this short.
_SHORTEST_STEP = 0.01
# The default standard error on η at the level 0.5. It places the ratio to well within 1 %.
_TOL_AT_HALF = 0.002
# A bound that leaves η this share of the room above the level shows its side. A tighter one can take seconds.
_CLEAR_SHARE = 0.5
# An exact root is known to this many digits.
_DIGITS = 7
# A parameter other than the ratio is sought this many times beyond each end of its usual range.
_WIDER = 1000
_STOPPED = "unfinished: the work was stopped before a crossing was found"
_ROUGH = "unfinished: this is only a rough crossing"

Refinement = Callable[[Control], Crossing]


def _starting_ratio(model: Model) -> float:
    """A rough guess at the crossing. It errs on the high side, where lives are short and so cheap to simulate.

    The crossing rises almost in proportion to the size with constant fusion, and only slowly with homotypic fusion.
    """
    size = model.size or 1.0
    size_term = size / 3 if law_name(model, "fusion") == "constant" else 6 * math.log1p(size)
    return 4 + model.nv**0.5 * size_term


def _crossing(
    model: Model, name: str, error: float, root: Root, level: float, settings: Settings, note: str
) -> Crossing:
    """The crossing at `model`, whose parameter `name` was solved for with the given standard error."""
    # Runs, tolerance and seed are recorded only if the root depends on them.
    used = settings if is_sampled(root.nearest) else Settings()
    return Crossing(
        model=model,
        eta=level,
        parameter=name,
        value=getattr(model, name),
        value_se=error,
        ratio=model.ratio or math.nan,
        ratio_se=error if name == "ratio" else math.nan,
        note=note,
        **replace(used, method=root.nearest.method).asked(),
    )


def _has_rates(model: Model, log_ratio: float) -> bool:
    """Whether the laws allow a steady state at this ratio."""
    return not math.isnan(with_checked(model, {"ratio": math.exp(log_ratio)}, may_lack_rates=True).j)


def _first_log_ratio(model: Model) -> float:
    """The starting ratio, or the nearest one that the laws allow."""
    start = math.log(_starting_ratio(model))
    nearest_first = (start + sign * distance / 4 for distance in range(60) for sign in (-1, 1))
    return next((log_ratio for log_ratio in nearest_first if _has_rates(model, log_ratio)), start)


def _growing_steps(model: Model, step: float) -> Callable[[Probe], float | None]:
    """Where to go next along ln(ratio), among the ratios that the laws allow."""

    def next_log_ratio(last: Probe) -> float | None:
        nonlocal step
        while math.log(_LEAST_RATIO) < last.x < math.log(_GREATEST_RATIO) and abs(step) > _SHORTEST_STEP:
            following = last.x + step
            if _has_rates(model, following):
                step *= _STEP_GROWTH
                return following
            step /= 3
        return None

    return next_log_ratio


def _bracket_crossing(model: Model, level: float, settings: Settings, control: Control) -> tuple[Crossing, Refinement]:
    """Step along ln(ratio) until the crossing is bracketed. Gives it roughly, with the means to refine it."""
    finder = RootFinder(
        model_at=lambda log_ratio: model.replace(ratio=math.exp(log_ratio)),
        residual=lambda result: log_odds_residual(result, level),
        precise=settings,
        control=control,
        clear_eta=min(1 - _CLEAR_SHARE * (1 - level), CLEAR_ETA),
    )
    first = finder.sign_probe(_first_log_ratio(model))
    # Under named laws η falls as the ratio rises. Under written laws it may not, so both ways are tried, in shorter
    # steps.
    usual_step = math.log(2) if first.residual > 0 else -math.log(2)
    first_steps = [usual_step / 4, -usual_step / 4] if has_formulas(model) else [usual_step]
    for step in first_steps:
        if bracket := next(brackets(finder.walk(first, _growing_steps(model, step))), None):
            break
    else:
        side = "above" if first.residual > 0 else "below"
        raise VesmatError(f"η stays {side} {level:g} at every ratio that was tried")
    narrowed = finder.narrowed(*bracket)

    def crossing_at(root: Root) -> Crossing:
        ratio = to_digits(math.exp(root.x), _DIGITS)
        return _crossing(
            model.replace(ratio=ratio), "ratio", ratio * root.error, root, level, settings, root.nearest.note
        )

    def refine(later_control: Control) -> Crossing:
        finder.control = later_control
        return crossing_at(finder.refined(narrowed))

    return replace(crossing_at(narrowed.rough_root), status="unfinished", note=_ROUGH), refine


def _no_crossing(name: str, level: float, searched: tuple[float, float], gaps: list[tuple[float, float]]) -> str:
    """Why there is no crossing to report. It claims nothing about the `gaps`, in which η could not be found."""
    whole, *unknown = (f"from {number(low)} to {number(high)}" for low, high in (searched, *gaps))
    if not gaps:
        return f"η does not cross {level:g} with {name} {whole}"
    return f"no crossing of {level:g} was found with {name} {whole}, but there may be one {' or '.join(unknown)}"


def _find_other_crossing(model: Model, name: str, level: float, settings: Settings, control: Control) -> Crossing:
    """The lowest crossing in a parameter's usual range or, if there is none, in a much wider one."""
    low, high = usual_range(name, model)
    spans = [(low, high)]
    if low > 0:
        spans += [(high, high * _WIDER)] * (high < field_named(name, model).high) + [(low / _WIDER, low)]
    unsearched = []
    reasons = []
    for span in spans:
        found = find_flips(model, name, span, level, settings, control)
        unsearched += found.unsearched
        reasons += found.reasons
        if found.roots:
            break
    else:
        ends = [end for span in spans for end in span]
        why = f", where η was not found: {reasons[0]}" if unsearched else ""
        raise VesmatError(_no_crossing(shown_name(name), level, (min(ends), max(ends)), sorted(unsearched)) + why)
    root = found.roots[0]
    (value, error), *others = (value_at(each, name, model, _DIGITS) for each in found.roots)
    further = ", ".join(number(other_value) for other_value, _ in others)
    note = f"η crosses {level:g} also at {shown_name(name)} = {further}" if others else root.nearest.note
    crossing = _crossing(model.replace(**{name: value}), name, error, root, level, settings, note)
    return replace(crossing, eta_rises=None if others else found.eta_rises[0])


def _points_to_solve(model: Model, axes: Axes, name: str) -> list[Model]:
    """A model for each point of the axes, which holds the right pair for a search along the named parameter."""
    if name in axes:
        raise InputError(f"axis {name} is not allowed, since the boundary solves for it: scan another parameter.")
    if name not in (*RATES, *STEADY):
        return grid(model, axes)
    pair = RATES if name in RATES else STEADY
    (partner,) = (other for other in pair if other != name)
    for axis in OTHER_PAIR[pair]:
        if axis in axes:
            raise InputError(
                f"axis {axis} is not allowed, since a boundary solves for {name} at a fixed {partner}: scan {partner}."
            )
    if name == "ratio":
        if model.size is None and "size" not in axes:
            raise InputError(f"j = {model.j:g} and k = {model.k:g} have no steady size to hold: give size.")
        model = with_checked(model, {"size": model.size or 1.0, "ratio": 1.0}, may_lack_rates=True)
    else:
        # Naming a parameter of a pair makes the model hold that pair.
        model = model.replace(**{name: getattr(model, name) or 1.0})
    return grid(model, axes)


def find_boundary(
    model: Model,
    axes: Axes,
    level: float,
    settings: Settings,
    control: Control,
    progress: Progress | None = None,
    solve_for: str = "ratio",
) -> Boundary:
    """The crossing at each point of `axes`. A point that fails is marked so, and does not stop the others."""
    field = field_named(solve_for, model)
    name = field.name
    if field.choices or field.whole:
        raise InputError(f"a boundary cannot solve for {name}, which does not change smoothly: make it an axis.")
    models = _points_to_solve(model, axes, name)
    settings = settings.seeded()
    # This tolerance gives the log odds the same error at every level.
    precise = with_tolerance(settings, _TOL_AT_HALF * 4 * level * (1 - level))
    warn_of_idle_axes(axes, models)
    for point in models:
        check_method(point, settings.method)
    asked: dict[str, Any] = {"method": "auto"} | settings.asked()
    found = [
        Crossing(model=point, status="unfinished", eta=level, parameter=name, note=_STOPPED, **asked)
        for point in models
    ]
    control.watch.known = lambda: Boundary(list(found), axes)
    searches: dict[int, Refinement] = {}
    points_done = itertools.count(1)

    def search(index: int, point_control: Control) -> None:
        """Take one point a stage further."""
        try:
            if name != "ratio":
                found[index] = _find_other_crossing(models[index], name, level, precise, point_control)
            elif index in searches:
                found[index] = searches.pop(index)(point_control)
            else:
                found[index], searches[index] = _bracket_crossing(models[index], level, precise, point_control)
                return
        except Cancelled:
            raise
        except VesmatError as error:
            found[index] = Crossing(
                model=models[index], status="failed", eta=level, parameter=name, note=str(error), **asked
            )
        if progress:
            progress(next(points_done), len(models))

    # The last points are usually the largest and slowest. So they are the last to get a rough crossing, and then the
    # first to be refined, which leaves quick ones to fill the gaps at the end.
    control.each(search, range(len(models)))
    control.each(search, sorted(searches, reverse=True))
    return Boundary(found, axes)


def boundary(
    model: Model | None = None,
    axes: AxesLike | None = None,
    *,
    eta: float = 0.5,
    solve_for: str = "ratio",
    **options: Unpack[Solving],
) -> Boundary:
    """The value of the parameter `solve_for` at which η crosses `eta`, at each point of `axes`.

    Without `axes`, the ratio is found for sizes 2 to 300, and any other parameter for the model alone, as it is for {}.
    """
    settings, control, progress = parse_options(options, Solving)
    if axes is None:
        axes = DEFAULT_AXES if solve_for == "ratio" else {}
    model, points = in_one_unit(model_or_default(model), axes)
    level = LEVEL.parse(eta)
    return find_boundary(model, points, level, settings, control, progress, str(solve_for))
