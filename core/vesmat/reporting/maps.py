"""The parts of charts over parameters: axes, maps of η with their contours, and curves with error bars."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from vesmat.analyses.boundary.crossings import Boundary, Crossing
from vesmat.analyses.scan.table import Table
from vesmat.model import Model, field_named
from vesmat.model.axes import axis_field, points_of, spaced
from vesmat.model.parameters import ALL_RATES, PARAMETERS
from vesmat.reporting.charts import (
    BOUND,
    DOUBTFUL,
    FAILED,
    PENDING,
    RATE,
    SERIES_COLOURS,
    TIME,
    VALUE,
    Chart,
    Colour,
    Dots,
    Heat,
    Label,
    Layer,
    Line,
    Page,
    Scale,
    fitted,
)
from vesmat.reporting.contours import level_curve
from vesmat.reporting.drawing import Drawing
from vesmat.reporting.numbers import BOUNDED, number, sure_value
from vesmat.solvers import closed_form
from vesmat.solvers.result import Result

LEVELS = (0.2, 0.5, 0.8)
QUANTITIES = {"eta": "η", "log10_tau": "log₁₀ τ", "n_mat": "⟨N_mat⟩", "stable_states": "stable states"}
_UNITS = dict.fromkeys(ALL_RATES, RATE) | {"tau": TIME}
ETA = Scale("η", 0.0, 1.0)

# Lifetimes can span a hundred decades. Only the lowest few are worth telling apart, so the colours stop there.
_DECADES_TOLD_APART = 8
# Fewer values than this are drawn as categories; so are unevenly spaced ones, up to the second limit.
_FEWEST_ON_A_SCALE = 4
_MOST_UNEVEN_CATEGORIES = 8
# Unevenly spaced values get a log scale if the largest is more than this many times the smallest.
_LOG_SCALE_RATIO = 30
# A curve with no more points than this has a dot at each of them.
_MOST_DOTTED_POINTS = 12
_KINDS = {"ok": VALUE, "censored": BOUND, "doubtful": DOUBTFUL, "failed": FAILED, "unfinished": PENDING}


class Axis(NamedTuple):
    """A parameter's values on a scale. Position i shows the value with index `order[i]`."""

    scale: Scale
    positions: np.ndarray
    order: np.ndarray


def axis_label(name: str) -> str:
    field = axis_field(name)
    if field.label == "constant":
        return name
    if field.choices or field.symbol == field.label:
        return field.label
    return f"{field.label} {field.symbol}"


def value_name(value: Any) -> str:
    return value if isinstance(value, str) else number(value, 3)


def _category_axis(name: str, values: Sequence[Any]) -> Axis:
    count = len(values)
    scale = Scale(axis_label(name), -0.5, count - 0.5, names=tuple(map(value_name, values)), unit=_UNITS.get(name, ""))
    return Axis(scale, np.arange(count, dtype=float), np.arange(count))


def axis_of(name: str, values: Sequence[Any]) -> Axis:
    """A linear or log axis for numbers that are evenly spaced or many, and an axis of categories for all else."""
    field = axis_field(name)
    if len(values) < _FEWEST_ON_A_SCALE or field.choices or math.inf in values:
        return _category_axis(name, values)
    order = np.argsort(values)
    points = np.array(values, float)[order]
    is_positive = points[0] > 0
    is_even = np.allclose(np.diff(points), points[1] - points[0], rtol=1e-3, atol=0)
    is_geometric = is_positive and np.allclose(points[1:] / points[:-1], points[1] / points[0], rtol=1e-3)
    if not (is_even or is_geometric) and len(values) <= _MOST_UNEVEN_CATEGORIES:
        return _category_axis(name, values)
    is_wide = is_positive and points[-1] > _LOG_SCALE_RATIO * points[0]
    is_log = not is_even and bool(is_geometric or is_wide)
    return Axis(
        Scale(axis_label(name), points[0], points[-1], is_log, whole=field.whole, unit=_UNITS.get(name, "")),
        points,
        order,
    )


def kind_of(result: Result) -> int:
    """The entry of `Heat.kinds` for a result. A rough bound may be far below the value, so it is marked as a bound."""
    return BOUND if result.status == "unfinished" and result.is_bound else _KINDS[result.status]


def estimated_eta(model: Model) -> float:
    """The paper's estimate of η, or NaN where it does not apply."""
    return closed_form.paper_estimates(model).eta if closed_form.has_estimates(model) else math.nan


def colour_scale(quantity: str, values: np.ndarray) -> Scale:
    """The range that a map's colours cover."""
    if quantity == "eta":
        return ETA
    if quantity == "stable_states":
        return Scale(QUANTITIES[quantity], 0, float(np.nanmax(values, initial=2)), whole=True)
    scale = fitted(QUANTITIES[quantity], values, log=quantity == "n_mat", from_zero=False)
    known = values[np.isfinite(values)]
    if quantity != "log10_tau" or not known.size or known.min() == known.max():
        return scale
    low = float(known.min())
    return replace(scale, low=low, high=min(float(known.max()), low + _DECADES_TOLD_APART))


def eta_heat(x: Axis, y: Axis, eta: np.ndarray) -> Heat:
    """The colours of a map on which η is known at every point."""
    return Heat(x.positions, y.positions, eta, np.full(eta.shape, VALUE), ETA)


def contours(
    x: Axis,
    y: Axis,
    eta: np.ndarray,
    label: str,
    colour: Colour = "contrast",
    dashed: bool = False,
    levels: Sequence[float] = LEVELS,
    brief: str | None = None,
) -> list[Layer]:
    """Level curves of η. They are interpolated in its log odds, in which the transition is nearly straight."""
    if x.scale.names or y.scale.names:
        return []
    with np.errstate(all="ignore"):
        # The clip keeps η = 0 and η = 1 finite.
        log_odds = np.clip(np.log(eta / (1 - eta)), -9, 9)
    x_fractions = x.scale.fraction(x.positions)
    y_fractions = y.scale.fraction(y.positions)
    layers: list[Layer] = []
    for level in levels:
        across, up = level_curve(x_fractions, y_fractions, log_odds, math.log(level / (1 - level)))
        if len(across):
            series = f"_{label}" if layers else label
            layers.append(Line(x.scale.value(across), y.scale.value(up), series, colour, dashed, brief=brief))
    return layers


def level_labels(x: Axis, y: Axis, eta: np.ndarray) -> list[Layer]:
    """A label with each contour's value, at a different place along each so that they do not collide."""
    labels: list[Layer] = []
    for level, along in zip(LEVELS, (0.25, 0.5, 0.75), strict=True):
        for line in contours(x, y, eta, "", levels=[level]):
            assert isinstance(line, Line)
            points = sorted((across, up) for across, up in zip(line.x, line.y, strict=True) if not math.isnan(across))
            across, up = points[int(along * len(points))]
            labels.append(Label(across, up, f"{level:g}", "contrast"))
    return labels


def map_chart(x: Axis, y: Axis, eta: np.ndarray, heat: Heat, over: Sequence[Layer] = (), title: str = "") -> Chart:
    """A map with the labelled contours of η. The layers in `over` are drawn above the contours."""
    layers = [heat, *contours(x, y, eta, "η = 0.2, 0.5, 0.8", brief=""), *over, *level_labels(x, y, eta)]
    return Chart(x.scale, y.scale, layers, title)


def estimate_contours(x: Axis, y: Axis, estimates: np.ndarray) -> list[Layer]:
    return contours(x, y, estimates, "paper's estimate", "red", dashed=True, brief="paper")


def pinned_contour(x: Axis, y: Axis, eta: np.ndarray) -> list[Layer]:
    return contours(x, y, eta, "pinned η = 0.5", "pink", levels=[0.5], brief="")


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


def curve_layers(
    positions: np.ndarray, results: Sequence[Result], label: str, colour: Colour, name: str = "eta", joined: bool = True
) -> list[Layer]:
    """An answer along an axis: a line, error bars where it was sampled, and a mark on each bound."""
    values = np.array([sure_value(result, name) for result in results])
    errors = np.array([getattr(result, f"{name}_se", 0.0) for result in results])
    bound = np.array([result.is_bound and name in BOUNDED for result in results])
    layers: list[Layer] = []
    dotted = ~bound
    dots_label = label
    if joined:
        layers.append(Line(positions, values, label, colour))
        dots_label = f"_{label}"
        if len(results) > _MOST_DOTTED_POINTS:
            dotted &= errors != 0
    if dotted.any():
        layers.append(Dots(positions[dotted], values[dotted], dots_label, colour, "dot", errors[dotted]))
    if np.isfinite(values[bound]).any():
        layers.append(Dots(positions[bound], values[bound], "lower bound", colour, "at least"))
    return layers


def results_array(table: Table) -> np.ndarray:
    """A scan's results as an array of objects, with a dimension for each axis."""
    results = np.empty(len(table), object)
    results[:] = table.results
    return results.reshape(table.shape)


def boundary_layers(
    positions: np.ndarray, crossings: Sequence[Crossing], label: str, colour: Colour, dashed: bool = False
) -> list[Layer]:
    """The value of each crossing along an axis: a line, and points with error bars."""
    values = np.array([crossing.value for crossing in crossings])
    errors = np.array([crossing.value_se for crossing in crossings])
    line = Line(positions, values, label, colour, dashed)
    points = Dots(positions, values, f"_{label}", colour, "speck" if len(values) > 4 else "dot", errors)
    return [line, points]


# The charts of a scan, a batch and a boundary, chosen by how many parameters vary.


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
    x = Scale(axis_label("ratio"), ratios[0], ratios[-1], log=True)
    return Chart(x, ETA, [Line(ratios, etas, "η at this size", "blue"), here])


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
    return Chart(x, ETA, curve_layers(positions, table.results, "η", "blue", joined=False))


def _curve_chart(axis: Axis, table: Table, drawing: Drawing) -> Chart:
    """One quantity along one axis: the quantity that would colour a map."""
    quantity = drawing.colour
    name = QUANTITIES[quantity]

    def curve(source: Table, label: str, colour: Colour) -> list[Layer]:
        results = [source[index] for index in axis.order]
        return curve_layers(axis.positions, results, label, colour, quantity, joined=not axis.scale.names)

    layers = curve(table, name, "blue")
    if isinstance(drawing.pinned, Table):
        layers += curve(drawing.pinned, "pinned", "pink")
    if quantity == "eta":
        return Chart(axis.scale, ETA, layers)
    values = [layer.y for layer in layers if isinstance(layer, Line | Dots)]
    # The empty list lets `fitted` work when no point has a value.
    y = replace(fitted(name, [], *values, log=quantity == "n_mat", from_zero=False), unit=_UNITS.get(quantity, ""))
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
        return results_array(source).reshape(shape).transpose(order)

    results = by_panel(table)
    pinned = by_panel(drawing.pinned) if isinstance(drawing.pinned, Table) else None
    panel_shape = results.shape[:-2]
    charts = []
    for panel in itertools.islice(np.ndindex(panel_shape), _MOST_PANELS):
        fixed = zip(panel_axes, panel, strict=True)
        title = ", ".join(f"{name} = {value_name(axes[name][index])}" for name, index in fixed)
        pinned_map = None if pinned is None else pinned[panel]
        charts.append(grid_chart(map_axes, results[panel], title, drawing.estimate, drawing.colour, pinned_map))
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
        return Page([_curve_chart(axis_of(name, axes[name]), table, drawing)])
    return _maps_page(axes, table, drawing)


def boundary_page(boundary: Boundary) -> Page:
    """The parameter that was solved for, along the longest axis, with a curve for each value of the others."""
    first = boundary.crossings[0]
    axes = boundary.axes or {boundary.fixed_parameter: (getattr(first.model, boundary.fixed_parameter),)}
    longest = max(axes, key=lambda name: len(axes[name]))
    axis = axis_of(longest, axes[longest])
    others = [name for name in axes if name != longest]
    points = points_of(axes)
    curves: dict[str, list[Crossing]] = {}
    for point, crossing in zip(points, boundary.crossings, strict=False):
        label = ", ".join(f"{name} = {point[name]}" for name in others)
        curves.setdefault(label or "boundary", []).append(crossing)
    layers: list[Layer] = []
    for place, (label, crossings) in enumerate(itertools.islice(curves.items(), _MOST_CURVES)):
        colour = SERIES_COLOURS[place % len(SERIES_COLOURS)]
        dashed = place >= len(SERIES_COLOURS)
        ordered = [crossings[index] for index in axis.order]
        layers += boundary_layers(axis.positions, ordered, label, colour, dashed)
    values = [crossing.value for crossing in boundary.crossings]
    is_logarithmic = field_named(first.parameter, first.model).logarithmic and not any(value <= 0 for value in values)
    y = replace(fitted(axis_label(first.parameter), values, log=is_logarithmic), unit=_UNITS.get(first.parameter, ""))
    side = "; maturation dominates above" if first.parameter == "ratio" else ""
    return Page([Chart(axis.scale, y, layers, f"η = {first.eta:g}{side}")])
