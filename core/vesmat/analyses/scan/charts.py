"""The charts of a scan or a batch, chosen by how many parameters vary."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from vesmat.model.parameters import shown_name
from vesmat.reporting.charts import (
    BOUND,
    DOUBTFUL,
    FAILED,
    PENDING,
    VALUE,
    Chart,
    Colour,
    Dots,
    Heat,
    Layer,
    Line,
    Page,
    fitted,
)
from vesmat.reporting.drawing import Drawing
from vesmat.reporting.maps import (
    ETA,
    QUANTITIES,
    UNITS,
    Axis,
    axis_of,
    colour_scale,
    curve_layers,
    estimate_contours,
    map_chart,
    pinned_contour,
    value_name,
)
from vesmat.solvers.closed_form import estimated_eta
from vesmat.solvers.result import Result, sure_value

_KINDS = {"ok": VALUE, "censored": BOUND, "doubtful": DOUBTFUL, "failed": FAILED, "unfinished": PENDING}
_MOST_PANELS = 12


def kind_of(result: Result) -> int:
    """The entry of `Heat.kinds` for a result. A rough bound may be far below the value, so it is marked as a bound."""
    return BOUND if result.status == "unfinished" and result.is_bound else _KINDS[result.status]


def grid_chart(
    axes: dict[str, Any],
    results: np.ndarray,
    title: str = "",
    estimate: bool = False,
    colour: str = "eta",
    pinned: np.ndarray | None = None,
) -> Chart:
    """The map for a two-dimensional array of results, with the contours of η."""
    x, y = (axis_of(name, values) for name, values in axes.items())

    def on_grid(read: Callable[[Result], float], source: np.ndarray) -> np.ndarray:
        """One number from each result, in the order of the axes."""
        numbers = np.array([read(result) for result in source.ravel()]).reshape(source.shape)
        return numbers[np.ix_(x.order, y.order)]

    eta = on_grid(lambda result: result.eta, results)
    over: list[Layer] = []
    if estimate:
        over += estimate_contours(x, y, on_grid(lambda result: estimated_eta(result.model), results))
    if pinned is not None:
        over += pinned_contour(x, y, on_grid(lambda result: result.eta, pinned))
    values = eta if colour == "eta" else on_grid(lambda result: sure_value(result, colour), results)
    heat = Heat(x.positions, y.positions, values, on_grid(kind_of, results), colour_scale(colour, values))
    return map_chart(x, y, eta, heat, over, title)


def results_array(results: Sequence[Result], axes: Mapping[str, Sequence[Any]]) -> np.ndarray:
    """A scan's results as an array of objects, with a dimension for each axis."""
    array = np.empty(len(results), object)
    array[:] = results
    return array.reshape([len(values) for values in axes.values()])


def curve_chart(axis: Axis, own: Sequence[Result], pinned: Sequence[Result], drawing: Drawing) -> Chart:
    """One quantity along one axis: the quantity that would colour a map."""
    quantity = drawing.colour
    name = QUANTITIES[quantity]

    def curve(source: Sequence[Result], label: str, colour: Colour) -> list[Layer]:
        amounts = [source[index].amount(quantity) for index in axis.order]
        return curve_layers(axis.positions, amounts, label, colour, joined=not axis.scale.names)

    layers = curve(own, name, "blue")
    if pinned:
        layers += curve(pinned, "pinned", "pink")
    if quantity == "eta":
        return Chart(axis.scale, ETA, layers)
    values = [layer.y for layer in layers if isinstance(layer, Line | Dots)]
    # The empty list lets `fitted` work when no point has a value.
    y = replace(fitted(name, [], *values, log=quantity == "n_mat", from_zero=False), unit=UNITS.get(quantity, ""))
    return Chart(axis.scale, y, layers)


def maps_page(
    axes: dict[str, Sequence[Any]], own: Sequence[Result], pinned: Sequence[Result], drawing: Drawing
) -> Page:
    """Maps over the two longest axes, with a panel for each combination of the values of the others."""
    longest = sorted(axes, key=lambda name: -len(axes[name]))[:2]
    map_axes = {name: values for name, values in axes.items() if name in longest}
    panel_axes = [name for name in axes if name not in longest]

    def by_panel(source: Sequence[Result]) -> np.ndarray:
        """The results, with the two dimensions of a map last."""
        order = [list(axes).index(name) for name in (*panel_axes, *map_axes)]
        return results_array(source, axes).transpose(order)

    results = by_panel(own)
    pinned_maps = by_panel(pinned) if pinned else None
    panel_shape = results.shape[:-2]
    charts = []
    for panel in itertools.islice(np.ndindex(panel_shape), _MOST_PANELS):
        fixed = zip(panel_axes, panel, strict=True)
        title = ", ".join(f"{shown_name(name)} = {value_name(axes[name][index])}" for name, index in fixed)
        pinned_map = None if pinned_maps is None else pinned_maps[panel]
        charts.append(grid_chart(map_axes, results[panel], title, drawing.estimate, drawing.colour, pinned_map))
    columns = min(panel_shape[-1], 3) if panel_axes else 1
    panels = math.prod(panel_shape)
    caption = f"The first {len(charts)} of {panels:,} panels." if panels > len(charts) else ""
    return Page(charts, columns, caption=caption)
