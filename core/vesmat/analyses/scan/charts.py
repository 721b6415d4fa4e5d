"""The charts of a scan or a batch, chosen by how many parameters vary."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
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
    pinned_layers,
    value_name,
)
from vesmat.solvers.closed_form import estimated_eta
from vesmat.solvers.result import Result, sure_value

_KINDS = {"ok": VALUE, "censored": BOUND, "doubtful": DOUBTFUL, "failed": FAILED, "unfinished": PENDING}
_MOST_PANELS = 12
# A map that is filled in from coarse to fine is complete first at every 8th value, and last at each.
_STRIDES = (1, 2, 4, 8)


def _kind_of(result: Result) -> int:
    """The entry of `Heat.kinds` for a result. A rough bound may be far below the value, so it is marked as a bound."""
    return BOUND if result.status == "unfinished" and result.is_bound else _KINDS[result.status]


def is_blank(result: Result) -> bool:
    """Whether a point is still without even a rough η."""
    return result.status == "unfinished" and math.isnan(result.eta)


def _read(quantity: str, result: Result) -> float:
    if quantity != "estimate":
        return math.nan if is_blank(result) else sure_value(result, quantity)
    return math.nan if is_blank(result) or result.status == "failed" else estimated_eta(result.model)


class ResultMap:
    """A two-dimensional array of results, which may still have blank points."""

    def __init__(self, axes: Mapping[str, Sequence[Any]], results: np.ndarray) -> None:
        self.axes = axes
        self.results = results
        self.x, self.y = (axis_of(name, values) for name, values in axes.items())
        self.kinds = self._each(_kind_of)
        self._is_blank = self._each(is_blank)
        self._values: dict[str, np.ndarray] = {}
        subgrids = map(self.subgrid, _STRIDES)
        self.complete_subgrid = next((each for each in subgrids if not self._is_blank[each].any()), None)
        """The finest subgrid that has no blank point, if there is one."""

    def _each(self, read: Callable[[Result], float]) -> np.ndarray:
        """One number from each result, in the order in which they are drawn."""
        numbers = np.array([read(result) for result in self.results.flat]).reshape(self.results.shape)
        return numbers[np.ix_(self.x.order, self.y.order)]

    def subgrid(self, stride: int) -> tuple[slice, ...]:
        """Every `stride`-th value of a continuous axis, and every value of a discrete one."""
        return tuple(np.s_[:: 1 if axis.scale.names or axis.scale.whole else stride] for axis in (self.x, self.y))

    def values(self, quantity: str) -> np.ndarray:
        """One of QUANTITIES, or as "estimate" the paper's η. Blank points are interpolated if that is possible."""
        if quantity not in self._values:
            values = smooth = self._each(partial(_read, quantity))
            if self.complete_subgrid and self._is_blank.any():
                for known in self.complete_subgrid:
                    indices = np.arange(len(smooth))
                    smooth = np.array([np.interp(indices, indices[known], line[known]) for line in smooth.T])
            self._values[quantity] = np.where(self._is_blank, smooth, values)
        return self._values[quantity]

    def _for_contours(self, quantity: str) -> tuple[Axis, Axis, np.ndarray]:
        """Contours would zigzag among interpolated points, so they are taken from the complete subgrid."""
        across, up = self.complete_subgrid or self.subgrid(1)
        x = self.x._replace(positions=self.x.positions[across])
        y = self.y._replace(positions=self.y.positions[up])
        return x, y, self.values(quantity)[across, up]

    def chart(
        self, drawing: Drawing, pinned: "ResultMap | None" = None, marks: Sequence[Layer] = (), dimmed: bool = False
    ) -> Chart:
        """The map, with the contours of η."""
        over = estimate_contours(*self._for_contours("estimate")) if drawing.estimate else []
        if pinned:
            own_eta = self.values("eta")[pinned.complete_subgrid or pinned.subgrid(1)]
            over += pinned_layers(*pinned._for_contours("eta"), own_eta)
        values = self.values(drawing.colour)
        scale = colour_scale(drawing.colour, values)
        heat = Heat(self.x.positions, self.y.positions, values, self.kinds, scale, dimmed)
        return map_chart(*self._for_contours("eta"), heat, [*over, *marks])

    def cursor(self, point: Sequence[int]) -> Dots:
        """A mark on the result with these indices."""
        x, y = (axis.positions[axis.order == index] for axis, index in zip((self.x, self.y), point, strict=True))
        return Dots(x, y, "_cursor", "contrast", "cursor")

    def cut(self, along: int, point: Sequence[int], drawing: Drawing, pinned: "ResultMap | None" = None) -> Chart:
        """The curve through a point along dimension 0 or 1, with that point marked."""
        fixed = 1 - along
        axis = (self.x, self.y)[along]
        own = list(self.results.take(point[fixed], fixed))
        other = list(pinned.results.take(point[fixed], fixed)) if pinned else []
        chart = curve_chart(axis, own, other, drawing)
        height = _read(drawing.colour, own[point[along]])
        mark = Dots(axis.positions[axis.order == point[along]], [height], "_cursor", "ink", "cursor")
        name, values = list(self.axes.items())[fixed]
        label = f"{chart.y.label} at {shown_name(name)} {value_name(values[point[fixed]])}"
        return Chart(chart.x, replace(chart.y, label=label), [*chart.layers, mark])


def grid_chart(axes: dict[str, Any], results: np.ndarray, title: str = "", estimate: bool = False) -> Chart:
    return replace(ResultMap(axes, results).chart(Drawing(estimate=estimate)), title=title)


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
        is_known = np.array([not is_blank(source[index]) for index in axis.order])
        amounts = [source[index].amount(quantity) for index in axis.order[is_known]]
        return curve_layers(axis.positions[is_known], amounts, label, colour, not axis.scale.names) if amounts else []

    layers = curve(pinned, "pinned", "pink") if pinned else []
    if drawing.estimate and quantity == "eta":
        estimates = [_read("estimate", own[index]) for index in axis.order]
        layers.append(Line(axis.positions, estimates, "paper's estimate", "red", dashed=True, brief=""))
    layers += curve(own, "this model" if pinned else f"_{name}", "blue")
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
        pinned_map = None if pinned_maps is None else ResultMap(map_axes, pinned_maps[panel])
        charts.append(replace(ResultMap(map_axes, results[panel]).chart(drawing, pinned_map), title=title))
    columns = min(panel_shape[-1], 3) if panel_axes else 1
    panels = math.prod(panel_shape)
    caption = f"The first {len(charts)} of {panels:,} panels." if panels > len(charts) else ""
    return Page(charts, columns, caption=caption)
