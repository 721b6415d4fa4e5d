"""The axes of a scan, and the grid of models that they span."""

import itertools
import logging
import math
from collections.abc import Iterable, Mapping
from typing import Any

from vesmat.errors import InputError, quoted
from vesmat.model import Model, idle_parameters, with_checked
from vesmat.model.fields import Field, unwrapped
from vesmat.model.parameters import PARAMETERS, RATES, STEADY
from vesmat.words import exactly

Axes = dict[str, tuple[Any, ...]]
AxesLike = Mapping[str, str | Iterable[Any]]

MOST_POINTS = 1_000_000
DEFAULT_AXES = {"size": "2:300:20:log", "ratio": "0.1:100:20:log"}

_COUNT = Field("the number of points", "", "", "", low=1, high=MOST_POINTS, whole=True)
_SPACING = Field("the spacing", "", "", "", choices=("log", "lin", "linear"))


def spaced(low: float, high: float, count: int, logarithmic: bool) -> list[float]:
    """Even steps from `low` to `high`, rounded so that 0.3 is 0.3 and every platform agrees."""
    shares = [i / (count - 1) for i in range(1, count - 1)]
    inner = [low * (high / low) ** share if logarithmic else low + (high - low) * share for share in shares]
    return [low, *(float(f"{value:.13g}") for value in inner), high][:count]


def _range(field: Field, text: str) -> list[float]:
    parts = text.split(":")
    if len(parts) not in (3, 4) or field.choices:
        listed = ",".join(field.choices) or "1,2,5"
        ranged = "" if field.choices else ", or a range FROM:TO:POINTS with :log after it if wanted"
        raise InputError(f"give a list such as {listed}{ranged}.")
    low, high, count = field.parse(parts[0]), field.parse(parts[1]), _COUNT.parse(parts[2])
    logarithmic = len(parts) == 4 and _SPACING.parse(parts[3]) == "log"
    if math.inf in (low, high):
        raise InputError("a range cannot reach inf: list the values instead.")
    if logarithmic and min(low, high) <= 0:
        raise InputError("a log range cannot reach 0: start it above 0, or make it linear.")
    if count == 1 and low != high:
        raise InputError("one point cannot span a range: ask for at least 2.")
    return spaced(low, high, count, logarithmic)


def _values(field: Field, given: Any) -> tuple[Any, ...]:
    given = unwrapped(given)
    if isinstance(given, str):
        given = _range(field, given) if ":" in given else given.split(",")
    elif not isinstance(given, Iterable):
        given = [given]
    values = tuple(field.parse(value) for value in itertools.islice(given, MOST_POINTS + 1))
    if not values:
        raise InputError("it has no values: give at least one.")
    if len(set(values)) < len(values):
        raise InputError("a value comes twice: make them all differ.")
    return values


def parse_axes(given: AxesLike) -> Axes:
    """Checked values for each axis, from a list or from text such as "2:300:20:log" or "0,5,50"."""
    axes: Axes = {}
    for name, values in given.items():
        field = PARAMETERS.named(name)
        if field.name in axes:
            raise InputError(f"axis {field.name} is given twice: keep one.")
        try:
            axes[field.name] = _values(field, values)
        except InputError as error:
            shown = f" = {quoted(values)}" if isinstance(values, str) else ""
            raise InputError(f"axis {field.name}{shown}: {error}") from None
        if (points := math.prod(map(len, axes.values()))) > MOST_POINTS:
            raise InputError(f"the axes make {points:,} points, over the limit of {MOST_POINTS:,}: use fewer values.")
    if set(axes) & set(RATES) and set(axes) & set(STEADY):
        raise InputError(
            f"the axes {', '.join(name for name in axes if name in RATES + STEADY)} mix the rates (j, k) with the "
            "steady state (size, ratio), each of which fixes the other: scan one pair or the other."
        )
    return axes


def grid(model: Model, axes: Axes) -> list[Model]:
    """A model for each point. The last axis changes fastest."""
    models = []
    for values in itertools.product(*axes.values()):
        point = dict(zip(axes, values, strict=True))
        try:
            models.append(with_checked(model, point))
        except InputError as error:
            raise InputError(f"at {', '.join(f'{n} = {exactly(v)}' for n, v in point.items())}: {error}") from None
    return models


def warn_of_idle_axes(axes: Axes, models: list[Model]) -> None:
    for name, values in axes.items():
        if len(values) > 1 and all(name in idle_parameters(model) for model in models):
            reason = idle_parameters(models[0])[name]
            logging.getLogger("vesmat").warning("axis %s changes no answer, since %s.", name, reason)


def infer_axes(models: list[Model]) -> Axes:
    """The axes whose grid `models` is, in order; none if it is no grid."""
    for derived in (RATES, STEADY):
        names = [name for name in PARAMETERS if name not in derived]
        if all(model.vesicle_sites == model.nv for model in models):
            names.remove("vesicle_sites")
        columns = {name: [getattr(model, name) for model in models] for name in names}
        varying = {name: tuple(dict.fromkeys(c)) for name, c in columns.items() if any(v != c[0] for v in c)}
        if math.prod(map(len, varying.values())) != len(models) or any(None in v for v in varying.values()):
            continue
        order = sorted(varying, key=lambda name: -columns[name].index(varying[name][1]))
        points = zip(*(columns[name] for name in order), strict=True)
        if list(points) == list(itertools.product(*(varying[name] for name in order))):
            return {name: varying[name] for name in order}
    return {}
