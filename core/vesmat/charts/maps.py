"""The parts of charts over parameters: axes, maps of η with their contours, and curves with error bars."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from vesmat.axes import axis_field
from vesmat.boundaries import Crossing
from vesmat.charts.spec import (
    BOUND,
    DOUBTFUL,
    FAILED,
    PENDING,
    VALUE,
    Chart,
    Colour,
    Dots,
    Heat,
    Label,
    Layer,
    Line,
    Scale,
    fitted,
)
from vesmat.engines.theory import closed_form
from vesmat.engines.theory.contours import level_curve
from vesmat.model import Model
from vesmat.result import Result
from vesmat.table import Table
from vesmat.words import BOUNDED, number, sure_value

LEVELS = (0.2, 0.5, 0.8)
QUANTITIES = {"eta": "η", "log10_tau": "log₁₀ τ", "n_mat": "⟨N_mat⟩", "stable_states": "stable states"}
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
    scale = Scale(axis_label(name), -0.5, count - 0.5, names=tuple(map(value_name, values)))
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
    return Axis(Scale(axis_label(name), points[0], points[-1], is_log, whole=field.whole), points, order)


def kind_of(result: Result) -> int:
    """The entry of `Heat.kinds` for a result."""
    return _KINDS[result.status]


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
            layers.append(Line(x.scale.value(across), y.scale.value(up), series, colour, dashed))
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
