"""What a chart is made of."""

import math
import re
import string
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

Colour = Literal["ink", "muted", "contrast", "orange", "blue", "green", "pink", "yellow", "red"]
"""Each renderer picks its own shade. "contrast" is whatever shows on the map behind."""

SERIES_COLOURS: tuple[Colour, ...] = ("blue", "orange", "green", "pink", "yellow", "red")

VALUE, BOUND, PENDING, FAILED = range(4)


@dataclass(frozen=True)
class Scale:
    """An axis. With `names`, it has a category at each of 0, 1, 2 and so on."""

    label: str
    low: float
    high: float
    log: bool = False
    names: tuple[str, ...] = ()
    whole: bool = False

    def fraction(self, values: Any) -> np.ndarray:
        """How far along the axis values lie, from 0 to 1. It is not finite for what a log axis cannot show."""
        with np.errstate(all="ignore"):
            low, high, values = (np.log(v) if self.log else np.asarray(v, float) for v in (self.low, self.high, values))
            return (values - low) / (high - low)

    def value(self, fraction: Any) -> Any:
        if self.log:
            return np.exp(math.log(self.low) + fraction * (math.log(self.high) - math.log(self.low)))
        return self.low + fraction * (self.high - self.low)


def fitted(label: str, *values: Any, log: bool = False, from_zero: bool = True, whole: bool = False) -> Scale:
    """A scale that shows all finite values, with a little room."""
    shown = np.concatenate([np.ravel(np.asarray(part, float)) for part in values])
    shown = np.minimum(shown[np.isfinite(shown) & ((shown > 0) | (not log))], 1e307)
    low, high = (float(shown.min()), float(shown.max())) if len(shown) else (1.0, 1.0)
    if log:
        return Scale(label, low / 1.15, high * 1.15, log=True)
    low = min(low, 0.0) if from_zero else low
    room = (high - low) * 0.05 or abs(high) * 0.05 or 1.0
    return Scale(label, low if from_zero and not low else low - room, high + room, whole=whole)


@dataclass(frozen=True, eq=False)
class Line:
    """NaN breaks it. With `steps`, each y holds until the next x."""

    x: Any
    y: Any
    label: str = ""
    colour: Colour = "ink"
    dashed: bool = False
    steps: bool = False


@dataclass(frozen=True, eq=False)
class Dots:
    x: Any
    y: Any
    label: str = ""
    colour: Colour = "ink"
    symbol: Literal["speck", "dot", "ring", "star", "diamond", "beyond", "cursor", "at least"] = "dot"
    error: Any = None
    """One standard error in y."""


@dataclass(frozen=True, eq=False)
class Bars:
    edges: np.ndarray
    heights: np.ndarray
    label: str = ""
    colour: Colour = "blue"


@dataclass(frozen=True, eq=False)
class Band:
    """The region between two curves."""

    x: Any
    low: Any
    high: Any
    label: str = ""
    colour: Colour = "blue"


@dataclass(frozen=True, eq=False)
class Heat:
    """`values[i, j]` belongs at (x[i], y[j]), both ascending. `kinds` says whether it is a VALUE or less."""

    x: np.ndarray
    y: np.ndarray
    values: np.ndarray
    kinds: np.ndarray
    scale: Scale
    dimmed: bool = False
    """Whether it is out of date, and shown only until its successor is ready."""


@dataclass(frozen=True)
class Label:
    x: float
    y: float
    text: str
    colour: Colour = "ink"
    centred: bool = True
    """Otherwise it starts at x."""


Layer = Line | Dots | Bars | Band | Heat | Label


@dataclass(frozen=True, eq=False)
class Chart:
    x: Scale
    y: Scale
    layers: list[Layer]
    title: str = ""

    @property
    def heat(self) -> Heat | None:
        return next((layer for layer in self.layers if isinstance(layer, Heat)), None)


@dataclass(frozen=True, eq=False)
class Page:
    """Charts to be set side by side, at most `columns` to a row."""

    charts: list[Chart]
    columns: int = 3
    title: str = ""
    caption: str = ""
    provenance: dict[str, Any] = field(default_factory=dict)
    """What made it, such as the model and the seed. A picture keeps this in its metadata."""

    def rows(self) -> Iterator[dict[str, Any]]:
        """Everything that is drawn, a point a row."""
        for number, chart in enumerate(self.charts, 1):
            for layer in chart.layers:
                for series, x, y, value, error, kind in _points(layer):
                    if math.isfinite(x) and math.isfinite(y):
                        yield {
                            "panel": number,
                            "title": chart.title,
                            "series": series,
                            "x_name": chart.x.label,
                            "x": chart.x.names[round(x)] if chart.x.names and x == round(x) else x,
                            "y_name": chart.y.label,
                            "y": chart.y.names[round(y)] if chart.y.names and y == round(y) else y,
                            "y_se": error,
                            "value": value,
                            "status": ("ok", "censored", "pending", "failed")[kind],
                        }

    def lettered_caption(self) -> str:
        """All that the journal style leaves out, for its author to build a caption from."""
        letters = [f"({letter}) " for letter in string.ascii_lowercase] if len(self.charts) > 1 else [""]
        unlettered = (re.sub(r"^[a-z]: ", "", chart.title) for chart in self.charts)
        titles = (f"{letter}{title}." for letter, title in zip(letters, unlettered, strict=False) if title)
        return " ".join(filter(None, (self.title and f"{self.title}.", *titles, self.caption)))

    def contents(self) -> dict[str, Any]:
        return {"title": self.title, "caption": self.caption, "rows": self.rows()}


def _points(layer: Layer) -> Iterator[tuple[str, float, float, float | None, float | None, int]]:
    if isinstance(layer, Heat):
        for (i, j), kind in np.ndenumerate(layer.kinds):
            value = float(layer.values[i, j]) if kind != PENDING else None
            yield layer.scale.label, float(layer.x[i]), float(layer.y[j]), value, None, int(kind)
    elif isinstance(layer, Bars):
        for x, y in zip((layer.edges[:-1] + layer.edges[1:]) / 2, layer.heights, strict=True):
            yield layer.label, float(x), float(y), None, None, VALUE
    elif isinstance(layer, Band):
        for end in ("low", "high"):
            yield from _points(Line(layer.x, getattr(layer, end), f"{layer.label}, {end}"))
    elif isinstance(layer, Line | Dots):
        errors = getattr(layer, "error", None)
        kind = BOUND if getattr(layer, "symbol", "") == "at least" else VALUE
        for i, (x, y) in enumerate(zip(layer.x, layer.y, strict=True)):
            yield layer.label.lstrip("_"), float(x), float(y), None, None if errors is None else float(errors[i]), kind


def in_legend(layer: Layer) -> bool:
    """A label that starts with an underscore names a series in exported data alone, as in matplotlib."""
    return isinstance(layer, Line | Dots | Bars | Band) and bool(layer.label) and not layer.label.startswith("_")
