"""The charts of a scan, a batch and a boundary, chosen by how many parameters vary."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from vesmat.axes import points_of, spaced
from vesmat.boundaries import Boundary, Crossing
from vesmat.charts import maps
from vesmat.charts.drawing import Drawing
from vesmat.charts.spec import SERIES_COLOURS, Chart, Colour, Dots, Layer, Line, Page, Scale, fitted
from vesmat.engines.theory import closed_form
from vesmat.model import field_named
from vesmat.model.parameters import PARAMETERS
from vesmat.result import Result
from vesmat.table import Table

_MOST_PANELS = 12
# There are six colours, each of them solid and dashed.
_MOST_CURVES = 2 * len(SERIES_COLOURS)
_MOST_NAMED_ROWS = 40


def pinned_on_axes_of(table: Table, pinned: Table) -> Table:
    """The pinned results, repeated along each constant that is an axis of the table but that their model lacks."""
    lacking = [name for name in table.axes if name not in pinned.axes and name not in PARAMETERS]
    shared = {name: values for name, values in table.axes.items() if name not in lacking}
    is_same_grid = list(pinned.axes.items()) == list(shared.items()) if shared else len(pinned) == 1
    if not (lacking and is_same_grid):
        return pinned
    by_point = dict(zip(itertools.product(*shared.values()), pinned, strict=True))
    return Table([by_point[tuple(point[name] for name in shared)] for point in points_of(table.axes)], table.axes)


def eta_curve_chart(result: Result) -> Chart:
    """The closed form of η against the ratio B/A, with this result marked on it."""
    model = result.model
    assert model.size and model.ratio
    # The range covers both the model's own ratio and the fall of η, which scales with the size.
    lowest = min(model.ratio / 3, model.size / 30)
    highest = 3 * max(model.ratio, 3 * model.size)
    ratios = np.array(spaced(lowest, highest, 120, logarithmic=True))
    etas = [closed_form.eta_at(model.size / (1 + ratio), 1 / ratio, model.steps) for ratio in ratios.tolist()]
    here = Dots([model.ratio], [result.eta], "this model", "orange", "diamond")
    x = Scale(maps.axis_label("ratio"), ratios[0], ratios[-1], log=True)
    return Chart(x, maps.ETA, [Line(ratios, etas, "η at this size", "blue"), here])


def _rows_chart(table: Table) -> Chart:
    """A point for each row. A short table's rows are named by its first column of labels, and others are numbered."""
    if table.labels and len(table) <= _MOST_NAMED_ROWS:
        heading = next(iter(table.labels))
        names = tuple(table.labels[heading])
        positions = np.arange(len(table), dtype=float)
    else:
        heading = "row"
        names = ()
        positions = np.arange(len(table)) + 1.0
    x = Scale(heading, positions[0] - 0.5, positions[-1] + 0.5, names=names, whole=True)
    return Chart(x, maps.ETA, maps.curve_layers(positions, table.results, "η", "blue", joined=False))


def _curve_chart(axis: maps.Axis, table: Table, drawing: Drawing) -> Chart:
    """One quantity along one axis: the quantity that would colour a map."""
    quantity = drawing.colour
    name = maps.QUANTITIES[quantity]

    def curve(source: Table, label: str, colour: Colour) -> list[Layer]:
        results = [source[index] for index in axis.order]
        return maps.curve_layers(axis.positions, results, label, colour, quantity, joined=not axis.scale.names)

    layers = curve(table, name, "blue")
    if isinstance(drawing.pinned, Table):
        layers += curve(drawing.pinned, "pinned", "pink")
    if quantity == "eta":
        return Chart(axis.scale, maps.ETA, layers)
    values = [layer.y for layer in layers if isinstance(layer, Line | Dots)]
    # The empty list lets `fitted` work when no point has a value.
    y = fitted(name, [], *values, log=quantity == "n_mat", from_zero=False)
    return Chart(axis.scale, y, layers)


def _maps_page(axes: dict[str, Sequence[Any]], table: Table, drawing: Drawing) -> Page:
    """Maps over the two longest axes, with a panel for each combination of the values of the others."""
    longest = sorted(axes, key=lambda name: -len(axes[name]))[:2]
    map_axes = {name: values for name, values in axes.items() if name in longest}
    panel_axes = [name for name in axes if name not in longest]

    def by_panel(source: Table) -> np.ndarray:
        """The results, with the two dimensions of a map last."""
        shape = [len(values) for values in axes.values()]
        order = [list(axes).index(name) for name in (*panel_axes, *map_axes)]
        return maps.results_array(source).reshape(shape).transpose(order)

    results = by_panel(table)
    pinned = by_panel(drawing.pinned) if isinstance(drawing.pinned, Table) else None
    panel_shape = results.shape[:-2]
    charts = []
    for panel in itertools.islice(np.ndindex(panel_shape), _MOST_PANELS):
        fixed = zip(panel_axes, panel, strict=True)
        title = ", ".join(f"{name} = {maps.value_name(axes[name][index])}" for name, index in fixed)
        pinned_map = None if pinned is None else pinned[panel]
        charts.append(maps.grid_chart(map_axes, results[panel], title, drawing.estimate, drawing.colour, pinned_map))
    columns = min(panel_shape[-1], 3) if panel_axes else 1
    panels = math.prod(panel_shape)
    caption = f"The first {len(charts)} of {panels:,} panels." if panels > len(charts) else ""
    return Page(charts, columns, caption=caption)


def table_page(table: Table, drawing: Drawing) -> Page:
    """A curve for one axis, a map for two, and several maps for more. A batch has a point for each row."""
    axes: dict[str, Sequence[Any]] = {name: values for name, values in table.axes.items() if len(values) > 1}
    if not axes:
        return Page([_rows_chart(table)])
    if len(axes) == 1:
        name = next(iter(axes))
        return Page([_curve_chart(maps.axis_of(name, axes[name]), table, drawing)])
    return _maps_page(axes, table, drawing)


def boundary_page(boundary: Boundary) -> Page:
    """The parameter that was solved for, along the longest axis, with a curve for each value of the others."""
    first = boundary.crossings[0]
    axes = boundary.axes or {boundary.fixed_parameter: (getattr(first.model, boundary.fixed_parameter),)}
    longest = max(axes, key=lambda name: len(axes[name]))
    axis = maps.axis_of(longest, axes[longest])
    others = [name for name in axes if name != longest]
    points = points_of(axes)
    curves: dict[str, list[Crossing]] = {}
    for point, crossing in zip(points, boundary.crossings, strict=False):
        label = ", ".join(f"{name} = {point[name]}" for name in others)
        curves.setdefault(label or "boundary", []).append(crossing)
    layers: list[Layer] = []
    for number, (label, crossings) in enumerate(itertools.islice(curves.items(), _MOST_CURVES)):
        colour = SERIES_COLOURS[number % len(SERIES_COLOURS)]
        dashed = number >= len(SERIES_COLOURS)
        ordered = [crossings[index] for index in axis.order]
        layers += maps.boundary_layers(axis.positions, ordered, label, colour, dashed)
    values = [crossing.value for crossing in boundary.crossings]
    is_logarithmic = field_named(first.parameter, first.model).logarithmic and not any(value <= 0 for value in values)
    y = fitted(maps.axis_label(first.parameter), values, log=is_logarithmic)
    side = "; maturation dominates above" if first.parameter == "ratio" else ""
    return Page([Chart(axis.scale, y, layers, f"η = {first.eta:g}{side}")])
