"""The parts of charts over parameters: axes, maps of η with their contours, and curves with error bars."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from vesmat.model.axes import axis_field
from vesmat.model.parameters import ALL_RATES
from vesmat.reporting.charts import RATE, TIME, VALUE, Chart, Colour, Dots, Heat, Label, Layer, Line, Scale, fitted
from vesmat.reporting.contours import level_curve
from vesmat.reporting.numbers import Amount, number

LEVELS = (0.2, 0.5, 0.8)
QUANTITIES = {"eta": "η", "log10_tau": "log₁₀ τ", "n_mat": "⟨N_mat⟩", "stable_states": "stable states"}
UNITS = dict.fromkeys(ALL_RATES, RATE) | {"tau": TIME}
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
_MOST_NAMED_ROWS = 40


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
    scale = Scale(axis_label(name), -0.5, count - 0.5, names=tuple(map(value_name, values)), unit=UNITS.get(name, ""))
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
        Scale(axis_label(name), points[0], points[-1], is_log, whole=field.whole, unit=UNITS.get(name, "")),
        points,
        order,
    )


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


def region_labels(x: Axis, y: Axis, eta: np.ndarray) -> list[Layer]:
    """The name of each verdict, in the middle of where it is clearest."""
    labels: list[Layer] = []
    for name, share in {"exchange": eta, "maturation": 1 - eta}.items():
        best = np.nanmax(share, initial=0)
        if best > 0.5:
            places = np.argwhere(share >= (0.5 + best) / 2)
            # A region may be curved, so its middle is the nearest of its own points to their mean.
            i, j = places[np.linalg.norm(places - places.mean(axis=0), axis=1).argmin()]
            labels.append(Label(x.positions[i], y.positions[j], name, "contrast"))
    return labels


def map_chart(x: Axis, y: Axis, eta: np.ndarray, heat: Heat, over: Sequence[Layer] = (), title: str = "") -> Chart:
    """A map with its regions named, and the contours of η. The layers in `over` are drawn above the contours."""
    labels = [*region_labels(x, y, eta), *level_labels(x, y, eta)]
    return Chart(x.scale, y.scale, [heat, *contours(x, y, eta, "η = 0.2, 0.5, 0.8", brief=""), *over, *labels], title)


def estimate_contours(x: Axis, y: Axis, estimates: np.ndarray) -> list[Layer]:
    return contours(x, y, estimates, "paper's estimate", "red", dashed=True, brief="paper")


def pinned_layers(x: Axis, y: Axis, eta: np.ndarray, own_eta: np.ndarray) -> list[Layer]:
    """The pinned model's boundary. Categories have no contours, so there the cells whose verdicts differ are marked."""
    if x.scale.names or y.scale.names:
        across, up = np.nonzero((eta - 0.5) * (own_eta - 0.5) < 0)
        return [Dots(x.positions[across], y.positions[up], "pinned verdict differs", "pink", "ring")] * bool(len(up))
    return contours(x, y, eta, "pinned η = 0.5", "pink", levels=[0.5], brief="")


def curve_layers(
    positions: np.ndarray, amounts: Sequence[Amount], label: str, colour: Colour, joined: bool = True
) -> list[Layer]:
    """A quantity along an axis: a line, error bars where it was sampled, and a mark on each bound."""
    values, errors, bound = map(np.array, zip(*amounts, strict=True))
    layers: list[Layer] = []
    dotted = ~bound
    dots_label = label
    if joined:
        layers.append(Line(positions, values, label, colour))
        dots_label = f"_{label}"
        if len(amounts) > _MOST_DOTTED_POINTS:
            dotted &= errors != 0
    if dotted.any():
        layers.append(Dots(positions[dotted], values[dotted], dots_label, colour, "dot", errors[dotted]))
    if np.isfinite(values[bound]).any():
        layers.append(Dots(positions[bound], values[bound], "lower bound", colour, "at least"))
    return layers


def rows_chart(etas: Sequence[Amount], labels: dict[str, list[str]]) -> Chart:
    """A point for each row. A short table's rows are named by its first column of labels, and others are numbered."""
    if labels and len(etas) <= _MOST_NAMED_ROWS:
        heading = next(iter(labels))
        names = tuple(labels[heading])
        positions = np.arange(len(etas), dtype=float)
    else:
        heading = "row"
        names = ()
        positions = np.arange(len(etas)) + 1.0
    x = Scale(heading, positions[0] - 0.5, positions[-1] + 0.5, names=names, whole=True)
    return Chart(x, ETA, curve_layers(positions, etas, "η", "blue", joined=False))
