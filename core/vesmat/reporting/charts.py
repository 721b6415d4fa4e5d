"""What a chart is made of: two scales, and layers that are drawn in order.

A layer whose label starts with an underscore is left out of the legend, as in matplotlib. The label still names its
series in exported data. NumPy is imported late, so that an answer can be opened without it.
"""

import math
import re
import string
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

if TYPE_CHECKING:
    import numpy as np

Colour = Literal["ink", "muted", "contrast", "orange", "blue", "green", "pink", "yellow", "violet", "red"]
"""Each renderer picks its own shade. "contrast" is whatever shows on the map behind."""

# Yellow, violet and pink are left out, since they mean the two verdicts and the pinned model.
SERIES_COLOURS: tuple[Colour, ...] = ("blue", "orange", "green", "ink", "red", "muted")

IMMATURE: Colour = "orange"
MATURE: Colour = "blue"
# The two ways in which membrane leaves have the colours at the two ends of a map of η.
IN_VESICLES: Colour = "yellow"
IN_COMPARTMENTS: Colour = "violet"

Symbol = Literal["speck", "dot", "ring", "star", "diamond", "beyond", "cursor", "at least"]
"""A "speck" is the smallest mark, "beyond" marks a point that is off the axes, and "at least" marks a lower bound."""

# A point of a map is of one of these kinds: a value, a lower bound, not yet computed, failed, or doubtful.
VALUE, BOUND, PENDING, FAILED, DOUBTFUL = range(5)
_STATUSES = {VALUE: "ok", BOUND: "censored", PENDING: "pending", FAILED: "failed", DOUBTFUL: "doubtful"}


TIME, RATE = "{}", "1/{}"
"""How the unit of time makes that of an axis."""


@dataclass(frozen=True)
class Scale:
    """An axis. With `names`, it has a category at each of 0, 1, 2 and so on."""

    label: str
    low: float
    high: float
    log: bool = False
    names: tuple[str, ...] = ()
    whole: bool = False
    """Whether only whole numbers make sense on it."""
    unit: str = ""
    """TIME or RATE if the axis shows such. `with_unit` adds it to the label."""

    def with_unit(self, time_unit: str) -> "Scale":
        if not (self.unit and time_unit):
            return self
        return replace(self, label=f"{self.label} ({self.unit.format(time_unit)})", unit="")

    def fraction(self, values: Any) -> "np.ndarray":
        """How far along the axis values lie, from 0 to 1. It is not finite for what a log axis cannot show."""
        import numpy as np

        with np.errstate(all="ignore"):
            if self.log:
                low = np.log(self.low)
                return (np.log(values) - low) / (np.log(self.high) - low)
            return (np.asarray(values, float) - self.low) / (self.high - self.low)

    def value(self, fraction: Any) -> Any:
        """The inverse of `fraction`."""
        import numpy as np

        if self.log:
            return np.exp(math.log(self.low) + fraction * (math.log(self.high) - math.log(self.low)))
        return self.low + fraction * (self.high - self.low)


def fitted(label: str, *values: Any, log: bool = False, from_zero: bool = True, whole: bool = False) -> Scale:
    """A scale that shows all finite values, with a little room."""
    import numpy as np

    shown = np.concatenate([np.ravel(np.asarray(part, float)) for part in values])
    shown = shown[np.isfinite(shown)]
    if log:
        shown = shown[shown > 0]
    # This limit keeps the scale finite after the margin is added.
    shown = np.minimum(shown, 1e307)
    low = float(shown.min()) if len(shown) else 1.0
    high = float(shown.max()) if len(shown) else 1.0
    if log:
        return Scale(label, low / 1.15, high * 1.15, log=True)
    if from_zero:
        low = min(low, 0.0)
    # If all values are equal the margin follows their size, and if they are all 0 it is 1.
    margin = (high - low) * 0.05 or abs(high) * 0.05 or 1.0
    starts_at_zero = from_zero and low == 0
    if not starts_at_zero:
        low -= margin
    return Scale(label, low, high + margin, whole=whole)


@dataclass(frozen=True, eq=False)
class Line:
    """A line through points, with a gap at each NaN. With `steps`, each y holds until the next x."""

    x: Any
    y: Any
    label: str = ""
    colour: Colour = "ink"
    dashed: bool = False
    steps: bool = False
    brief: str | None = None
    """Its label in a legend that is short of room. If it is empty, that legend leaves the layer out."""


@dataclass(frozen=True, eq=False)
class Dots:
    x: Any
    y: Any
    label: str = ""
    colour: Colour = "ink"
    symbol: Symbol = "dot"
    error: Any = None
    """One standard error in y."""
    brief: str | None = None


@dataclass(frozen=True, eq=False)
class Bars:
    edges: "np.ndarray"
    heights: "np.ndarray"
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
    """The colours of a map. `values[i, j]` belongs at (x[i], y[j]), and both x and y ascend."""

    x: "np.ndarray"
    y: "np.ndarray"
    values: "np.ndarray"
    kinds: "np.ndarray"
    """For each point: VALUE, BOUND, PENDING, FAILED or DOUBTFUL."""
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
    """Whether the text is centred on x. Otherwise it starts there."""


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

    def with_unit(self, time_unit: str) -> "Chart":
        return replace(self, x=self.x.with_unit(time_unit), y=self.y.with_unit(time_unit))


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
                for point in _points(layer):
                    if math.isfinite(point.x) and math.isfinite(point.y):
                        yield {
                            "panel": number,
                            "title": chart.title,
                            "series": point.series,
                            "x_name": chart.x.label,
                            "x": _name_or_number(chart.x, point.x),
                            "y_name": chart.y.label,
                            "y": _name_or_number(chart.y, point.y),
                            "y_se": point.error,
                            "value": point.value,
                            "status": _STATUSES[point.kind],
                        }

    def lettered_caption(self) -> str:
        """The titles and the caption as one text, for the author of a journal-style picture, which omits them."""
        sentences = []
        if self.title:
            sentences.append(f"{self.title}.")
        for letter, chart in zip(string.ascii_lowercase, self.charts, strict=False):
            # Some titles have a letter already, as in "a: homotypic".
            title = re.sub(r"^[a-z]: ", "", chart.title)
            if title:
                sentences.append(f"({letter}) {title}." if len(self.charts) > 1 else f"{title}.")
        if self.caption:
            sentences.append(self.caption)
        return " ".join(sentences)

    def contents(self) -> dict[str, Any]:
        return {"title": self.title, "caption": self.caption, "rows": self.rows()}


class _Point(NamedTuple):
    series: str
    x: float
    y: float
    value: float | None = None
    """What the colour shows, if the point is on a map."""
    error: float | None = None
    kind: int = VALUE


def _name_or_number(scale: Scale, position: float) -> str | float:
    if scale.names and position == round(position):
        return scale.names[round(position)]
    return position


def _points(layer: Layer) -> Iterator[_Point]:
    if isinstance(layer, Heat):
        import numpy as np

        for (i, j), kind in np.ndenumerate(layer.kinds):
            value = float(layer.values[i, j]) if kind != PENDING else None
            yield _Point(layer.scale.label, float(layer.x[i]), float(layer.y[j]), value, kind=int(kind))
    elif isinstance(layer, Bars):
        centres = (layer.edges[:-1] + layer.edges[1:]) / 2
        for x, y in zip(centres, layer.heights, strict=True):
            yield _Point(layer.label, float(x), float(y))
    elif isinstance(layer, Band):
        yield from _points(Line(layer.x, layer.low, f"{layer.label}, low"))
        yield from _points(Line(layer.x, layer.high, f"{layer.label}, high"))
    elif isinstance(layer, Line):
        for x, y in zip(layer.x, layer.y, strict=True):
            yield _Point(layer.label.lstrip("_"), float(x), float(y))
    elif isinstance(layer, Dots):
        kind = BOUND if layer.symbol == "at least" else VALUE
        for i, (x, y) in enumerate(zip(layer.x, layer.y, strict=True)):
            error = None if layer.error is None else float(layer.error[i])
            yield _Point(layer.label.lstrip("_"), float(x), float(y), error=error, kind=kind)


def in_legend(layer: Layer) -> bool:
    if isinstance(layer, Heat | Label):
        return False
    return bool(layer.label) and not layer.label.startswith("_")
