"""Where η passes a level as one parameter changes and the held pair stays. There may be no such place, or several.

Cheap evaluations on a grid over the parameter's range show between which points η changes sides, and `roots` refines
each.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, TypeVar

from vesmat.analyses.roots import Probe, Root, RootFinder, brackets, brackets_root, log_odds_residual
from vesmat.errors import Cancelled, VesmatError
from vesmat.model import Model, field_named, fields_of, held_pair, idle_parameters
from vesmat.model.fields import to_digits
from vesmat.model.parameters import OTHER_PAIR, RATES
from vesmat.solvers.bounds import CLEAR_ETA
from vesmat.solvers.choice import is_instant
from vesmat.solvers.result import Result
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.settings import Settings

# A closed form is so cheap that its grid can be fine.
_GRID_POINTS = 9
_INSTANT_GRID_POINTS = 40
# A run at a grid point is stopped after this many events. A bound on η mostly shows its side of the level too.
_GRID_EVENTS = 1_000_000
# The grid is halved this many times around a near miss, which finds a peak that is an eighth of its spacing wide.
_CLOSER_LOOKS = 3

Found = TypeVar("Found")


def continuous_parameters(model: Model) -> list[str]:
    """The parameters that can change smoothly and act on η: those of the held pair, and the others that are numbers."""
    left_out = {*OTHER_PAIR[held_pair(model)], *idle_parameters(model)}
    return [name for name, field in fields_of(model).items() if not (field.choices or field.whole or name in left_out)]


@dataclass(frozen=True)
class Scale:
    """A coordinate x for a parameter, in which the log odds of η are not far from linear."""

    to_x: Callable[[float], float]
    to_value: Callable[[float], float]


def scale_of(name: str, model: Model) -> Scale:
    value = getattr(model, name)
    if name == "alpha":
        return Scale(math.log1p, lambda x: max(math.expm1(x), 0.0))
    if name == "beta":
        return Scale(lambda beta: -math.log1p(-beta), lambda x: max(-math.expm1(-x), 0.0))
    if name == "phi_commit":
        return Scale(lambda phi: phi, lambda x: min(x, 1.0))
    if value > 0:
        return Scale(math.log, math.exp)
    unit = abs(value) or (model.km if name in RATES else 1.0)
    return Scale(lambda value: value / unit, lambda x: x * unit)


def usual_range(name: str, model: Model) -> tuple[float, float]:
    """The range in which flips are sought, widened if need be to hold the model's own value."""
    field = field_named(name, model)
    value = getattr(model, name)
    low, high = field.span
    # η depends on the rates only through j/km and k/km, so their ranges follow the model's own clock.
    if name in RATES:
        low, high = low * model.km, high * model.km
    if name == "km":
        least_j, greatest_j = field_named("j", model).span
        clock = model.j or model.km
        low, high = clock / greatest_j, clock / least_j
    if value < low:
        low = value / 2
    if value > high:
        high = min(2 * value, (value + field.high) / 2)
    return low, high


class Flips(NamedTuple):
    roots: list[Root]
    """In rising order, in the coordinate of `scale_of`."""
    eta_rises: list[bool]
    """For each root, whether η is above the level on its upper side."""
    unsearched: list[tuple[float, float]]
    """The ranges of the parameter in which η could not be found, or could not be placed."""
    reasons: list[str]
    """Why not."""
    grid: list[Result | None]
    """The rough results at the points of the grid, in rising order."""


def find_flips(
    model: Model,
    name: str,
    span: tuple[float, float],
    level: float,
    settings: Settings,
    control: Control,
    known: Result | None = None,
    before_each: Callable[[Model], None] = lambda model: None,
) -> Flips:
    """Every crossing that a grid over `span` shows.

    `known` is the result for the model itself, if there is one. `before_each` gets each model before it is evaluated.
    """
    flips = Flips([], [], [], [], [])
    scale = scale_of(name, model)

    def model_at(x: float) -> Model:
        changed = model.replace(**{name: scale.to_value(x)})
        before_each(changed)
        return changed

    def new_finder(settings: Settings) -> RootFinder:
        # A finder gives up on the exact solver once it has been refused, which holds only near one root.
        return RootFinder(model_at, lambda result: log_odds_residual(result, level), settings, control)

    def probe_or_none(x: float) -> Probe | None:
        if known and x == own_x and (known.status == "ok" or known.eta > level):
            residual, error = log_odds_residual(known, level)
            return Probe(x, residual, error if known.status == "ok" else 0.0, known)
        return or_none(lambda: new_finder(grid_settings).sign_probe(x), flips.reasons)

    grid_settings = replace(settings, max_events=settings.max_events or _GRID_EVENTS)
    own_x = scale.to_x(getattr(model, name))
    low, high = map(scale.to_x, span)
    keeps_closed_form = is_instant(model, settings) and name not in ("alpha", "beta", "phi_commit")
    count = _INSTANT_GRID_POINTS if keeps_closed_form else _GRID_POINTS
    grid = [low + (high - low) * place / (count - 1) for place in range(count)]
    if known:
        # The model's own value needs no work, so inside the range it takes the place of the nearest inner point.
        if low < own_x < high:
            grid.remove(min(grid[1:-1], key=lambda x: abs(x - own_x)))
        grid = sorted({*grid, own_x})
    probes = {x: probe_or_none(x) for x in grid}
    flips.grid.extend(probe and probe.result for probe in probes.values())
    for _ in range(_CLOSER_LOOKS):
        probes |= {x: probe_or_none(x) for x in _beside_near_misses(probes)}

    places = sorted(probes)
    gaps = [(left, right) for left, right in itertools.pairwise(places) if not (probes[left] and probes[right])]
    for left, right in brackets(probes[x] for x in places):
        if root := or_none(partial(new_finder(settings).root_between, left, right), flips.reasons):
            flips.roots.append(root._replace(x=min(max(root.x, left.x), right.x)))
            flips.eta_rises.append(right.residual > 0)
        else:
            gaps.append((left.x, right.x))
    for gap in sorted(gaps):
        _add_range(flips.unsearched, *map(scale.to_value, gap))
    return flips


def _beside_near_misses(probes: dict[float, Probe | None]) -> list[float]:
    """Where to look again: on both sides of each point at which η turns back just short of the level.

    It is just short if it is nearer to the level than to its value at one of the next points.
    """
    ordered = [probes[x] for x in sorted(probes)]
    places = []
    for left, middle, right in zip(ordered, ordered[1:], ordered[2:], strict=False):
        if not (left and middle and right) or brackets_root(left, middle) or brackets_root(middle, right):
            continue
        if middle.is_bound and middle.result.eta >= CLEAR_ETA:
            continue  # It is lower than its neighbours only because its runs were cut off sooner.
        nearer, further = sorted([abs(left.residual), abs(right.residual)])
        if abs(middle.residual) < min(nearer, further / 2):
            places += [(left.x + middle.x) / 2, (middle.x + right.x) / 2]
    return places


def or_none(search: Callable[[], Found], reasons: list[str]) -> Found | None:
    """What a search finds. If it fails, the reason is added to the list."""
    try:
        return search()
    except Cancelled:
        raise
    except VesmatError as error:
        reasons.append(str(error).removesuffix("."))
        return None


def _add_range(ranges: list[tuple[float, float]], low: float, high: float) -> None:
    """Add a range, joining it to the last one if they touch."""
    if ranges:
        last_low, last_high = ranges[-1]
        if last_high == low:
            ranges[-1] = (last_low, high)
            return
    ranges.append((low, high))


def value_at(root: Root, name: str, model: Model, digits: int) -> tuple[float, float]:
    """The parameter's value at a root, and its standard error."""
    scale = scale_of(name, model)
    value = scale.to_value(root.x)
    return to_digits(value, digits), abs(scale.to_value(root.x + root.error) - value)


def with_tolerance(settings: Settings, tol: float) -> Settings:
    """The settings, with this standard error on η unless they already say how hard to work."""
    return settings if settings.runs or settings.tol else replace(settings, tol=tol)
