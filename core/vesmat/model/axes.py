"""The axes of a scan, and the grid of models that they span."""

import itertools
import logging
import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

from vesmat.errors import InputError, quoted, unknown
from vesmat.model import Model, idle_parameters, with_checked, with_entered
from vesmat.model.changes import split_list
from vesmat.model.constants import constant_field, constants_in, constants_used
from vesmat.model.entry import refuse_decimal_commas
from vesmat.model.fields import Field, to_digits, unwrapped
from vesmat.model.formula import canonical_name
from vesmat.model.laws import EVENTS
from vesmat.model.parameters import ALL_RATES, PARAMETERS, RATES, STEADY
from vesmat.model.units import Rate, per

Axes = dict[str, tuple[Any, ...]]
AxesLike = Mapping[str, str | Iterable[Any]]

MOST_POINTS = 1_000_000
DEFAULT_AXES = {"size": "2:300:20:log", "ratio": "0.1:100:20:log"}

_COUNT = Field("the number of points", "", "", "", low=1, high=MOST_POINTS, whole=True)
_SPACING = Field("the spacing", "", "", "", choices=("log", "lin", "linear"))


def spaced(low: float, high: float, count: int, logarithmic: bool) -> list[float]:
    """`count` evenly spaced values from `low` to `high`.

    The inner ones are rounded to 13 digits, so that 0.3 is exactly 0.3 and every platform gives the same values.
    """
    if count == 1:
        return [low]
    values = [low]
    for index in range(1, count - 1):
        fraction = index / (count - 1)
        value = low * (high / low) ** fraction if logarithmic else low + (high - low) * fraction
        values.append(to_digits(value, 13))
    values.append(high)
    return values


def axis_field(name: str) -> Field:
    """The Field of an axis. A name that spells no parameter is taken for a constant."""
    return PARAMETERS.get(name) or PARAMETERS.find(name) or constant_field(canonical_name(name.strip()))


def _parse_range(field: Field, text: str) -> list[float]:
    """The values of FROM:TO:POINTS or FROM:TO:POINTS:SPACING."""
    if field.choices:
        raise InputError(f"give a list such as {','.join(field.choices)}.")
    parts = text.split(":")
    if len(parts) == 3:
        parts.append("linear")
    if len(parts) != 4:
        raise InputError("give a list such as 1,2,5, or a range FROM:TO:POINTS with :log after it if wanted.")
    low_text, high_text, count_text, spacing_text = parts
    low = field.parse(low_text)
    high = field.parse(high_text)
    unit = getattr(high, "unit", None)  # A unit after the second end serves for both.
    if isinstance(low, Rate) and not unit:
        raise InputError("only its first end has a unit: give the second one too.")
    count = _COUNT.parse(count_text)
    logarithmic = _SPACING.parse(spacing_text) == "log"
    if math.inf in (low, high):
        raise InputError("a range cannot reach inf: list the values instead.")
    if logarithmic and min(low, high) <= 0:
        raise InputError("a log range cannot reach 0: start it above 0, or make it linear.")
    if count == 1 and low != high:
        raise InputError("one point cannot span a range: ask for at least 2.")
    if unit:
        return [Rate(value, unit) for value in spaced(per(unit, low), high, count, logarithmic)]
    return spaced(low, high, count, logarithmic)


def _parse_axis(field: Field, given: Any) -> tuple[Any, ...]:
    """The checked values of one axis, from text, an iterable or a single value."""
    given = unwrapped(given)
    if isinstance(given, str):
        given = _parse_range(field, given) if ":" in given else split_list(given)
    elif not isinstance(given, Iterable):
        given = [given]
    # An iterator may be endless. One value past the limit is enough for `parse_axes` to refuse it.
    values = tuple(field.parse(value) for value in itertools.islice(given, MOST_POINTS + 1))
    if not values:
        raise InputError("it has no values: give at least one.")
    if unit := next((value.unit for value in values if isinstance(value, Rate)), None):
        if not all(isinstance(value, Rate) or value == 0 for value in values):
            raise InputError("only some of its values have a unit, which is ambiguous: give each one.")
        values = tuple(Rate(per(unit, value), unit) for value in values)
    if len(set(values)) < len(values):
        raise InputError("a value comes twice: make them all differ.")
    return values


def _point_count(axes: Axes) -> int:
    return math.prod(len(values) for values in axes.values())


def checked_values(given: AxesLike) -> Axes:
    """`parse_axes` for when the model is not yet known, so that any name may be a constant."""
    if not hasattr(given, "items"):
        raise InputError(f"axes = {quoted(given)} is not allowed: give values by name, such as {{'size': [2, 20]}}.")
    axes: Axes = {}
    for name, values in given.items():
        field = axis_field(str(name))
        if field.name in axes:
            raise InputError(f"axis {field.name} is given twice: keep one.")
        try:
            axes[field.name] = _parse_axis(field, values)
        except InputError as error:
            shown = f" = {quoted(values)}" if isinstance(values, str) else ""
            raise InputError(f"axis {field.name}{shown}: {error}") from None
        points = _point_count(axes)
        if points > MOST_POINTS:
            raise InputError(f"the axes make {points:,} points, over the limit of {MOST_POINTS:,}: use fewer values.")
    if set(axes) & set(RATES) and set(axes) & set(STEADY):
        clashing = ", ".join(name for name in axes if name in RATES + STEADY)
        raise InputError(
            f"the axes {clashing} mix the rates (j, k) with the "
            "steady state (size, ratio), each of which fixes the other: scan one pair or the other."
        )
    return axes


def constants_along(axes: Axes, model: Model | None) -> list[str]:
    """The names of the constants that the laws have at any point of the grid."""
    names: list[str] = []
    for event in EVENTS:
        fixed_law = [getattr(model, event)] if model else []
        for law in axes.get(event, fixed_law):
            names += constants_in(event, law)
    return list(dict.fromkeys(names))


def parse_axes(given: AxesLike, model: Model | None = None) -> Axes:
    """Checked values for each axis, from a list or from text such as "2:300:20:log" or "0,5,50".

    An axis may be a constant of the laws of `model`, or of the formulas on another axis.
    """
    axes = checked_values(given)
    known = [*PARAMETERS, *constants_along(axes, model)]
    for name in axes:
        if name not in known:
            raise unknown("parameter", name, known)
    return axes


def with_unit_on_axis(text: str, unit: str) -> str:
    """A range or a list of rates, as it is written with a unit."""
    if ":" not in text:
        return ",".join(f"{value}/{unit}" for value in text.split(","))
    low, high, *spacing = text.split(":")
    return ":".join([low, f"{high}/{unit}", *spacing])


def rates_with_units(axes: Axes) -> dict[str, Rate]:
    """The first value of each axis that has a unit."""
    return {name: values[0] for name, values in axes.items() if isinstance(values[0], Rate)}


def rates_set_by(names: Collection[str]) -> set[str]:
    """The rates on whose given values no point depends, if these parameters vary."""
    return {name for name in names if name in ALL_RATES} | set(RATES if set(STEADY) <= set(names) else ())


def in_one_unit(model: Model, given: AxesLike) -> tuple[Model, Axes]:
    """The model and its checked axes, with every rate per the same unit of time, if any has one."""
    axes = parse_axes(given, model)
    for event in EVENTS:
        for law in axes.get(event, ()):
            refuse_decimal_commas({event: law})
    timed = rates_with_units(axes)
    # In a list of numbers from a program, the rates are in the model's unit, as its attributes are.
    typed = {axis_field(str(name)).name: values for name, values in given.items() if isinstance(values, str)}
    for name in typed if model.time_unit else axes:
        if name in ALL_RATES and name not in timed and (timed or model.time_unit):
            example = with_unit_on_axis(typed.get(name, "1:10:5"), model.time_unit or next(iter(timed.values())).unit)
            raise InputError(f"axis {name} has no unit, but other rates have: give it one, as in {quoted(example)}.")
    if not timed:
        return model, axes
    if not model.time_unit:
        # The other axes come too, so that rates which they override need no unit.
        model = with_entered(model, {name: axes[name][0] for name in STEADY if name in axes} | timed, True)
    return model, {name: tuple(per(model.time_unit, value) for value in values) for name, values in axes.items()}


def axes_for(model: Model, given: AxesLike) -> dict[str, Any]:
    """The axes without the constants that this model lacks. If none is left, the grid is the model alone."""
    known = [*PARAMETERS, *constants_along(checked_values(given), model)]
    return {name: values for name, values in given.items() if axis_field(name).name in known} or {"km": [model.km]}


def points_of(axes: Axes) -> Iterator[dict[str, Any]]:
    """The value of every axis at each point. The last axis changes fastest."""
    return (dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values()))


def grid(model: Model, axes: Axes) -> list[Model]:
    """A model for each point. Where written laws allow no j and k, it has NaN for them, and only that point fails."""
    models = []
    has_constants = any(name not in PARAMETERS for name in axes)
    for point in points_of(axes):
        try:
            changes = point
            if has_constants:
                used = constants_used(vars(model) | point)
                changes = {name: value for name, value in point.items() if name in PARAMETERS or name in used}
            models.append(with_checked(model, changes, may_lack_rates=True))
        except InputError as error:
            place = ", ".join(f"{name} = {quoted(value)}" for name, value in point.items())
            raise InputError(f"at {place}: {error}") from None
    return models


def constant_names(models: Iterable[Model]) -> list[str]:
    """The constants that any of the models has, in alphabetical order."""
    return sorted({name for model in models for name in model.constants})


def warn_of_idle_axes(axes: Axes, models: list[Model]) -> None:
    """Warn of each axis whose parameter has no effect in any of the models."""
    for name, values in axes.items():
        if len(values) > 1 and all(name in idle_parameters(model) for model in models):
            reason = idle_parameters(models[0])[name]
            logging.getLogger("vesmat").warning("axis %s changes no answer, since %s.", name, reason)


def infer_axes(models: list[Model], derived_pairs: tuple[tuple[str, ...], ...]) -> Axes:
    """The inverse of `grid`: the axes that give these models in this order. It is empty if they form no grid."""
    sites_follow_nv = all(model.vesicle_sites == model.nv for model in models)
    constants = [
        name
        for name in constant_names(models)
        if len({model.constants[name] for model in models if name in model.constants}) > 1
    ]
    # A grid is over the steady state or over the rates. The other pair then varies too, but is not an axis.
    for derived_pair in derived_pairs:
        names = [name for name in PARAMETERS if name not in derived_pair]
        if sites_follow_nv:
            names.remove("vesicle_sites")
        axes = _axes_among(names + constants, models)
        if axes is not None:
            return axes
    return {}


def _axes_among(names: list[str], models: list[Model]) -> Axes | None:
    """Those of the named parameters that vary, as axes; None if the models are not the grid of those axes."""
    columns = {name: [getattr(model, name, None) for model in models] for name in names}
    distinct = {name: tuple(dict.fromkeys(column)) for name, column in columns.items()}
    varying = {name: values for name, values in distinct.items() if len(values) > 1}
    if _point_count(varying) != len(models) or any(None in values for values in varying.values()):
        return None

    def first_change(name: str) -> int:
        second_value = varying[name][1]
        return columns[name].index(second_value)

    # The first axis changes slowest, so it is the last to reach its second value.
    axes = {name: varying[name] for name in sorted(varying, key=first_change, reverse=True)}
    points = list(zip(*(columns[name] for name in axes), strict=True))
    return axes if points == list(itertools.product(*axes.values())) else None
