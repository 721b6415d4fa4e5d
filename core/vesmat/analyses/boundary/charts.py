"""The curves on which η crosses a level."""

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from vesmat.model.axes import Axes, points_of
from vesmat.model.fields import Field
from vesmat.model.parameters import shown_name
from vesmat.reporting.charts import (
    IN_COMPARTMENTS,
    IN_VESICLES,
    SERIES_COLOURS,
    Chart,
    Colour,
    Dots,
    Label,
    Layer,
    Line,
    Page,
    Scale,
    fitted,
)
from vesmat.reporting.maps import UNITS, axis_label, axis_of
from vesmat.reporting.numbers import Amount, parameter_text

# There are six colours, each of them solid and dashed.
_MOST_CURVES = 2 * len(SERIES_COLOURS)


def boundary_layers(
    positions: np.ndarray, crossings: Sequence[Amount], label: str, colour: Colour, dashed: bool = False
) -> list[Layer]:
    """The value of each crossing along an axis: a line, and points with error bars."""
    values = np.array([crossing.value for crossing in crossings])
    errors = np.array([crossing.error for crossing in crossings])
    line = Line(positions, values, label, colour, dashed)
    points = Dots(positions, values, f"_{label}", colour, "speck" if len(values) > 4 else "dot", errors)
    return [line, points]


def boundary_chart(
    x: Scale, y: Scale, curves: list[Layer], title: str = "", level: float = 0.5, eta_rises: bool = False
) -> Chart:
    """The curves, with the name of the region above them and of that below, in the corners that they leave free."""
    names = ("exchange", "maturation") if level == 0.5 else (f"η > {level:g}", f"η < {level:g}")
    regions = list(zip(names, (IN_VESICLES, IN_COMPARTMENTS), strict=True))
    heights = y.fraction(next(curve.y for curve in curves if isinstance(curve, Line)))
    heights = heights[np.isfinite(heights)]
    places = (0.15, 0.85) if heights.size and heights[-1] >= heights[0] else (0.85, 0.15)
    labels = [
        Label(x.value(across), y.value(up), *region)
        for across, up, region in zip(places, (0.97, 0.04), regions if eta_rises else regions[::-1], strict=True)
    ]
    return Chart(x, y, [*curves, *labels], title)


def boundary_page(
    axes: Axes, amounts: Sequence[Amount], parameter: Field, level: float, eta_rises: bool | None
) -> Page:
    """The parameter that was solved for, along the longest axis, with a curve for each value of the others."""
    longest = max(axes, key=lambda name: len(axes[name]))
    axis = axis_of(longest, axes[longest])
    others = [name for name in axes if name != longest]
    points = points_of(axes)
    curves: dict[str, list[Amount]] = {}
    for point, crossing in zip(points, amounts, strict=False):
        label = ", ".join(f"{shown_name(name)} = {parameter_text(point[name])}" for name in others)
        curves.setdefault(label or "boundary", []).append(crossing)
    layers: list[Layer] = []
    for place, (label, crossings) in enumerate(itertools.islice(curves.items(), _MOST_CURVES)):
        colour = SERIES_COLOURS[place % len(SERIES_COLOURS)]
        dashed = place >= len(SERIES_COLOURS)
        ordered = [crossings[index] for index in axis.order]
        layers += boundary_layers(axis.positions, ordered, label, colour, dashed)
    values = [crossing.value for crossing in amounts]
    is_logarithmic = parameter.logarithmic and not any(value <= 0 for value in values)
    y = replace(fitted(axis_label(parameter.name), values, log=is_logarithmic), unit=UNITS.get(parameter.name, ""))
    title = f"η = {level:g}"
    if eta_rises is None:
        return Page([Chart(axis.scale, y, layers, title)])
    return Page([boundary_chart(axis.scale, y, layers, title, level, eta_rises)])
