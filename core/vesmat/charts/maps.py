"""Charts of answers over parameters: curves, heatmaps and small multiples."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from vesmat.boundaries import Boundary
from vesmat.charts.drawing import Drawing
from vesmat.charts.spec import (
    BOUND,
    FAILED,
    SERIES_COLOURS,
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
from vesmat.engines.theory import closed_form
from vesmat.engines.theory.contours import level_curve
from vesmat.model import Model
from vesmat.model.parameters import PARAMETERS
from vesmat.result import Result
from vesmat.table import Table
from vesmat.words import number, sure_value

LEVELS = (0.2, 0.5, 0.8)
QUANTITIES = {"eta": "η", "log10_tau": "log₁₀ τ", "n_mat": "⟨N_mat⟩"}
ETA = Scale("η", 0.0, 1.0)

_MOST_PANELS = 12
# Lifetimes span a hundred decades, of which only the first few are of any use to tell apart.
_DECADES_TOLD_APART = 8
_KINDS = {"ok": VALUE, "censored": BOUND, "failed": FAILED}


class Axis(NamedTuple):
    """A parameter's values on a scale. Position i shows the value with index `order[i]`."""

    scale: Scale
    positions: np.ndarray
    order: np.ndarray


def axis_label(name: str) -> str:
    field = PARAMETERS[name]
    return field.label if field.symbol == field.label or field.choices else f"{field.label} {field.symbol}"


def value_name(value: Any) -> str:
    return value if isinstance(value, str) else number(value, 3)


def axis_of(name: str, values: Sequence[Any]) -> Axis:
    """Evenly spaced values go on a linear or log scale, as do many uneven ones.

    Words and short lists are categories.
    """
    count = len(values)
    if count > 3 and not PARAMETERS[name].choices and math.inf not in values:
        order = np.argsort(values)
        points = np.array(values, float)[order]
        even = np.allclose(np.diff(points), points[1] - points[0], rtol=1e-3, atol=0)
        geometric = points[0] > 0 and np.allclose(points[1:] / points[:-1], points[1] / points[0], rtol=1e-3)
        if even or geometric or count > 8:
            log = not even and points[0] > 0 and (geometric or points[-1] > 30 * points[0])
            return Axis(
                Scale(axis_label(name), points[0], points[-1], bool(log), whole=PARAMETERS[name].whole), points, order
            )
    scale = Scale(axis_label(name), -0.5, count - 0.5, names=tuple(map(value_name, values)))
    return Axis(scale, np.arange(count, dtype=float), np.arange(count))


def kind_of(result: Result) -> int:
    return _KINDS[result.status]


def estimated_eta(model: Model) -> float:
    return closed_form.paper_estimates(model).eta if closed_form.has_estimates(model) else math.nan


def colour_scale(quantity: str, values: np.ndarray) -> Scale:
    if quantity == "eta":
        return ETA
    scale = fitted(QUANTITIES[quantity], values, log=quantity == "n_mat", from_zero=False)
    known = values[np.isfinite(values)]
    if quantity != "log10_tau" or not known.size or known.min() == known.max():
        return scale
    low = float(known.min())
    return replace(scale, low=low, high=min(float(known.max()), low + _DECADES_TOLD_APART))


def contours(
    x: Axis,
    y: Axis,
    eta: np.ndarray,
    label: str,
    colour: Colour = "contrast",
    dashed: bool = False,
    levels: Sequence[float] = LEVELS,
) -> list[Layer]:
    """Level curves of η. They are interpolated in its log odds, in which the transition is nearly straight."""
    if x.scale.names or y.scale.names:
        return []
    with np.errstate(all="ignore"):
        odds = np.clip(np.log(eta / (1 - eta)), -9, 9)
    layers: list[Layer] = []
    for level in levels:
        across, up = level_curve(
            x.scale.fraction(x.positions), y.scale.fraction(y.positions), odds, math.log(level / (1 - level))
        )
        if len(across):
            layers.append(
                Line(x.scale.value(across), y.scale.value(up), label if not layers else f"_{label}", colour, dashed)
            )
    return layers


def level_labels(x: Axis, y: Axis, eta: np.ndarray) -> list[Layer]:
    """Each contour's value, at a different place along each so that they do not collide."""
    labels: list[Layer] = []
    for level, along in zip(LEVELS, (0.25, 0.5, 0.75), strict=True):
        for line in contours(x, y, eta, "", levels=[level]):
            assert isinstance(line, Line)
            points = sorted((a, b) for a, b in zip(line.x, line.y, strict=True) if a == a)
            labels.append(Label(*points[int(along * len(points))], f"{level:g}", "contrast"))
    return labels


def map_chart(x: Axis, y: Axis, eta: np.ndarray, heat: Heat, over: Sequence[Layer] = (), title: str = "") -> Chart:
    layers = [heat, *contours(x, y, eta, "η = 0.2, 0.5, 0.8"), *over, *level_labels(x, y, eta)]
    return Chart(x.scale, y.scale, layers, title)


def estimate_contours(x: Axis, y: Axis, estimates: np.ndarray) -> list[Layer]:
    return contours(x, y, estimates, "paper's estimate", "red", dashed=True)


def pinned_contour(x: Axis, y: Axis, eta: np.ndarray) -> list[Layer]:
    return contours(x, y, eta, "pinned η = 0.5", "pink", levels=[0.5])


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

    def gather(read: Callable[[Result], float], of: np.ndarray = results) -> np.ndarray:
        return np.array(list(map(read, of.ravel()))).reshape(of.shape)[np.ix_(x.order, y.order)]

    def eta_of(result: Result) -> float:
        return result.eta

    over = estimate_contours(x, y, gather(lambda result: estimated_eta(result.model))) if estimate else []
    over += [] if pinned is None else pinned_contour(x, y, gather(eta_of, pinned))
    values = gather(eta_of if colour == "eta" else lambda result: sure_value(result, colour))
    heat = Heat(x.positions, y.positions, values, gather(kind_of), colour_scale(colour, values))
    return map_chart(x, y, gather(eta_of), heat, over, title)


def curve_layers(
    positions: np.ndarray, results: Sequence[Result], label: str, colour: Colour, name: str = "eta", joined: bool = True
) -> list[Layer]:
    """An answer along an axis: a line, error bars where it was sampled, and a mark on each bound."""
    values = np.array([sure_value(result, name) for result in results])
    errors = np.array([getattr(result, f"{name}_se", 0.0) for result in results])
    bound = np.array([result.status == "censored" for result in results])
    layers: list[Layer] = [Line(positions, values, label, colour)] if joined else []
    dotted = ~bound & ((errors != 0) | (not joined) | (len(results) <= 12))
    if dotted.any():
        layers.append(Dots(positions[dotted], values[dotted], "_" * joined + label, colour, "dot", errors[dotted]))
    if np.isfinite(values[bound]).any():
        layers.append(Dots(positions[bound], values[bound], "lower bound", colour, "at least"))
    return layers


def _curve_chart(axis: Axis, table: Table, drawing: Drawing) -> Chart:
    name, layers = drawing.colour, []
    for shown, label, colour in ((table, QUANTITIES[name], "blue"), (drawing.pinned, "pinned", "pink")):
        ordered = [shown[i] for i in axis.order] if shown else []
        layers += curve_layers(axis.positions, ordered, label, colour, name, not axis.scale.names) if shown else []  # type: ignore[arg-type]
    values = (layer.y for layer in layers if isinstance(layer, Line | Dots))
    y = ETA if name == "eta" else fitted(QUANTITIES[name], [], *values, log=name == "n_mat", from_zero=False)
    return Chart(axis.scale, y, layers)


def results_array(table: Table) -> np.ndarray:
    results = np.empty(len(table), object)
    results[:] = table.results
    return results.reshape(table.shape)


def table_page(table: Table, drawing: Drawing) -> Page:
    """A curve for one axis, a map for two, and small multiples for more. A batch has a point for each row."""
    axes = {name: values for name, values in table.axes.items() if len(values) > 1}
    if not axes:
        names = tuple(next(iter(table.labels.values()), ())) if len(table) <= 40 else ()
        rows = np.arange(len(table)) + (0.0 if names else 1.0)
        scale = Scale(
            next(iter(table.labels)) if names else "row", rows[0] - 0.5, rows[-1] + 0.5, names=names, whole=True
        )
        return Page([Chart(scale, ETA, curve_layers(rows, table.results, "η", "blue", joined=False))])
    if len(axes) == 1:
        return Page([_curve_chart(axis_of(*next(iter(axes.items()))), table, drawing)])
    longest = sorted(axes, key=lambda name: -len(axes[name]))[:2]
    inner, outer = ([name for name in axes if (name in longest) == wanted] for wanted in (True, False))
    shape, order = [len(values) for values in axes.values()], [list(axes).index(name) for name in outer + inner]
    results = results_array(table).reshape(shape).transpose(order)
    pinned = results_array(drawing.pinned).reshape(shape).transpose(order) if drawing.pinned else None
    plane, charts = {name: axes[name] for name in inner}, []
    for place in itertools.islice(np.ndindex(results.shape[:-2]), _MOST_PANELS):
        title = ", ".join(f"{name} = {value_name(axes[name][i])}" for name, i in zip(outer, place, strict=True))
        other = None if pinned is None else pinned[place]
        charts.append(grid_chart(plane, results[place], title, drawing.estimate, drawing.colour, other))
    panels = math.prod(results.shape[:-2])
    columns = min(len(axes[outer[-1]]), 3) if outer else 1
    return Page(charts, columns, caption=f"The first {len(charts)} of {panels:,} panels." * (panels > len(charts)))


def boundary_layers(
    positions: np.ndarray, crossings: Sequence[Any], label: str, colour: Colour, dashed: bool = False
) -> list[Layer]:
    ratios, errors = np.array([(crossing.ratio, crossing.ratio_se) for crossing in crossings]).T
    layers: list[Layer] = [Line(positions, ratios, label, colour, dashed)]
    return [*layers, Dots(positions, ratios, f"_{label}", colour, "speck" if len(ratios) > 4 else "dot", errors)]


def boundary_chart(boundary: Boundary) -> Chart:
    """The ratio along the longest axis, with a curve for each value of the others."""
    axes = boundary.axes or {"size": (boundary.crossings[0].model.size,)}
    name = max(axes, key=lambda name: len(axes[name]))
    axis, others = axis_of(name, axes[name]), [other for other in axes if other != name]
    curves: dict[str, list[Any]] = {}
    for crossing in boundary.crossings:
        key = ", ".join(f"{other} = {getattr(crossing.model, other)}" for other in others)
        curves.setdefault(key or "boundary", []).append(crossing)
    layers: list[Layer] = []
    for i, (label, crossings) in enumerate(itertools.islice(curves.items(), _MOST_PANELS)):
        colour, dashed = SERIES_COLOURS[i % len(SERIES_COLOURS)], i >= len(SERIES_COLOURS)
        layers += boundary_layers(axis.positions, [crossings[i] for i in axis.order], label, colour, dashed)
    y = fitted(axis_label("ratio"), [crossing.ratio for crossing in boundary.crossings], log=True)
    return Chart(axis.scale, y, layers, f"η = {boundary.crossings[0].eta:g}; maturation dominates above")
