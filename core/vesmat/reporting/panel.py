"""One chart on matplotlib's axes."""

import math
import re
from typing import Any

import matplotlib
import numpy as np
from matplotlib import colors, patches, patheffects, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from vesmat.reporting.charts import (
    BOUND,
    DOUBTFUL,
    FAILED,
    PENDING,
    Band,
    Bars,
    Chart,
    Dots,
    Heat,
    Label,
    Line,
    Scale,
    in_legend,
)

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
_COLOURS = {
    "ink": "#1a1a1a",
    "muted": "#808080",
    "contrast": "#ffffff",
    "orange": "#e69f00",
    "blue": "#0072b2",
    "green": "#009e73",
    "pink": "#cc79a7",
    "yellow": "#b8a000",
    "violet": "#5b2a86",
    "red": "#d55e00",
}
# Each symbol has a matplotlib marker and a size in points.
_MARKERS = {
    "speck": (".", 2.5),
    "dot": ("o", 3.5),
    "ring": ("o", 6),
    "star": ("*", 12),
    "diamond": ("D", 5),
    "beyond": ("D", 5),
    "cursor": ("+", 9),
    "at least": ("^", 4.5),
}
_HOLLOW_SYMBOLS = ("ring", "beyond", "at least")
# These symbols often lie on the edge of the axes, where they are drawn whole.
_UNCLIPPED_SYMBOLS = ("dot", "at least", "star", "beyond")
_HATCHES = {
    BOUND: ("///", "lower bound"),
    PENDING: ("..", "rough"),
    FAILED: ("xxx", "failed"),
    DOUBTFUL: ("oo", "doubtful"),
}
# A dark outline makes a line or a mark show on every colour of a map.
_OUTLINE = [patheffects.withStroke(linewidth=2.2, foreground="#222222")]
_LAST_CYRILLIC = "\u052f"


def plain_text(text: str) -> str:
    """Text for matplotlib, in which symbols such as k_m get their subscripts and nothing else is read as mathtext."""
    text = re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text).replace("$", r"\$")
    if any(letter.isalpha() and letter > _LAST_CYRILLIC for letter in text):
        return text  # Mathtext has one font, and would lose the letters of other scripts.
    return re.sub(r"\b([Nnktφ])_(mat|ves|[vmch])\b", r"$\1_{\2}$", text)


def _minor_tick_label(value: float, _position: float) -> str:
    """Label the ticks at 2 and 5 times a power of ten."""
    leading_digit = f"{value:e}"[0]
    return f"{value:g}" if leading_digit in "25" else ""


def _set_axis(axes: Axes, which: str, scale: Scale) -> None:
    """Set up the axis `which`, "x" or "y"."""
    axes.set(**{f"{which}scale": "log" if scale.log else "linear", f"{which}label": plain_text(scale.label)})
    axes.set(**{f"{which}lim": (scale.low, scale.high)})
    axis = axes.xaxis if which == "x" else axes.yaxis
    if scale.names:
        is_crowded = which == "x" and sum(map(len, scale.names)) > 36
        slant: dict[str, Any] = {"rotation": 40, "ha": "right"} if is_crowded else {}
        axis.set_ticks(range(len(scale.names)), [plain_text(name[:24]) for name in scale.names], **slant)
    elif scale.log and scale.low > 1e-4 and scale.high < 1e5:
        # In this range plain decimals are short, and read better than powers of ten.
        axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
        has_few_decades = scale.high < 40 * scale.low
        axis.set_minor_formatter(_minor_tick_label if has_few_decades else ticker.NullFormatter())
    elif scale.whole and not scale.log:
        axis.set_major_locator(ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def _cell_edges(centres: np.ndarray, scale: Scale) -> np.ndarray:
    """The ends of the axis, and the points halfway between neighbouring centres."""
    along = scale.fraction(centres)
    return scale.value(np.concatenate([[0.0], (along[:-1] + along[1:]) / 2, [1.0]]))


def _draw_heat(axes: Axes, chart: Chart, heat: Heat) -> dict[str, Artist]:
    """Draw a map, hatched where it has no plain value. Returns the legend's entries for the hatching."""
    x = _cell_edges(heat.x, chart.x)
    y = _cell_edges(heat.y, chart.y)
    norm_class = colors.LogNorm if heat.scale.log else colors.Normalize
    norm = norm_class(heat.scale.low, heat.scale.high)
    axes.pcolormesh(x, y, np.ma.masked_invalid(heat.values.T), norm=norm, cmap="viridis", rasterized=True)
    handles: dict[str, Artist] = {}
    for kind, (hatch, label) in _HATCHES.items():
        if (heat.kinds == kind).any():
            cells = np.ma.masked_where(kind != heat.kinds.T, heat.kinds.T)
            axes.pcolor(x, y, cells, hatch=hatch, facecolor="none", edgecolor="#555555", linewidth=0)
            handles[label] = patches.Patch(hatch=hatch, facecolor="none", label=label)
    return handles


def draw_colour_bar(heats: dict[Axes, Heat]) -> None:
    """Draw one bar for maps that share a scale. It ends in an arrow if some value lies above the scale."""
    panels = list(heats)
    first = panels[0]
    is_exceeded = any((heat.values > heat.scale.high).any() for heat in heats.values())
    bar = first.figure.colorbar(
        first.collections[0],
        ax=panels if len(panels) > 1 else first,
        pad=0.02,
        aspect=20 * math.sqrt(len(panels)),
        extend="max" if is_exceeded else "neither",
    )
    bar.set_label(plain_text(heats[first].scale.label))


def _draw_label(axes: Axes, label: Label, on_map: bool, y: Scale) -> None:
    # On a map the text needs a dark background. That is a box, since an outline would turn the letters into paths.
    box = {"boxstyle": "round,pad=0.12", "facecolor": "#222222", "linewidth": 0, "alpha": 0.75}
    axes.text(
        label.x,
        label.y,
        plain_text(label.text),
        color=_COLOURS[label.colour],
        bbox=box if on_map else None,
        ha="center" if label.centred else "left",
        va="top" if label.y >= y.high else "center",
        fontsize=matplotlib.rcParams["legend.fontsize"],
        clip_on=True,
    )


def _draw_line(axes: Axes, line: Line, on_map: bool) -> Artist:
    (drawn,) = axes.plot(
        line.x,
        line.y,
        color=_COLOURS[line.colour],
        linewidth=0.7 if line.steps else 1.2,
        linestyle="--" if line.dashed else "-",
        drawstyle="steps-post" if line.steps else "default",
        path_effects=_OUTLINE if on_map and (line.colour == "contrast" or not line.dashed) else [],
    )
    return drawn


def _draw_dots(axes: Axes, dots: Dots, on_map: bool) -> Artist:
    colour = _COLOURS[dots.colour]
    marker, size = _MARKERS[dots.symbol]
    if dots.error is not None:
        axes.errorbar(dots.x, dots.y, np.nan_to_num(dots.error), fmt="none", ecolor=colour, elinewidth=0.8)
    is_unclipped = len(dots.x) > 0 and dots.symbol in _UNCLIPPED_SYMBOLS
    (drawn,) = axes.plot(
        dots.x,
        dots.y,
        marker,
        markersize=size,
        color=colour,
        markerfacecolor="none" if dots.symbol in _HOLLOW_SYMBOLS else colour,
        path_effects=_OUTLINE if on_map else [],
        clip_on=not is_unclipped,
    )
    return drawn


def _draw_series(axes: Axes, layer: Bars | Band | Line | Dots, on_map: bool) -> Artist:
    colour = _COLOURS[layer.colour]
    if isinstance(layer, Bars):
        return axes.stairs(layer.heights, layer.edges, fill=True, color=colour, alpha=0.55, linewidth=0)
    if isinstance(layer, Band):
        return axes.fill_between(layer.x, layer.low, layer.high, color=colour, alpha=0.25, linewidth=0)
    if isinstance(layer, Line):
        return _draw_line(axes, layer, on_map)
    return _draw_dots(axes, layer, on_map)


def draw_panel(axes: Axes, chart: Chart) -> dict[str, Artist]:
    """Draw a chart. Returns what belongs in a legend, by its label."""
    on_map = chart.heat is not None
    hatching = _draw_heat(axes, chart, chart.heat) if chart.heat else {}
    handles: dict[str, Artist] = {}
    for layer in chart.layers:
        if isinstance(layer, Label):
            _draw_label(axes, layer, on_map, chart.y)
        elif not isinstance(layer, Heat):
            drawn = _draw_series(axes, layer, on_map)
            if in_legend(layer):
                handles.setdefault(plain_text(layer.label), drawn)
    _set_axis(axes, "x", chart.x)
    _set_axis(axes, "y", chart.y)
    return handles | hatching
