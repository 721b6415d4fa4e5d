"""One chart on matplotlib's axes."""

import math
import re
from typing import Any

import matplotlib
import numpy as np
from matplotlib import colors, patches, patheffects, ticker

from vesmat.charts.spec import (
    BOUND,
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
    "red": "#d55e00",
}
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
_HATCHES = {BOUND: ("///", "lower bound"), PENDING: ("..", "pending"), FAILED: ("xxx", "failed")}
_OUTLINE = [patheffects.withStroke(linewidth=2.2, foreground="#222222")]


def plain_text(text: str) -> str:
    """Our own symbols with their subscripts. Anything else, such as a user's label, stays text."""
    text = re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text).replace("$", r"\$")
    return re.sub(r"\b([Nnkt])_(mat|ves|v|m)\b", r"$\1_{\2}$", text)


def _set_axis(axes: Any, which: str, scale: Scale) -> None:
    axes.set(**{f"{which}scale": "log" if scale.log else "linear", f"{which}label": plain_text(scale.label)})
    axes.set(**{f"{which}lim": (scale.low, scale.high)})
    axis = getattr(axes, f"{which}axis")
    if scale.names:
        slant = {"rotation": 40, "ha": "right"} if which == "x" and sum(map(len, scale.names)) > 36 else {}
        axis.set_ticks(range(len(scale.names)), [plain_text(name[:24]) for name in scale.names], **slant)
    elif scale.log and scale.low > 1e-4 and scale.high < 1e5:
        axis.set_major_formatter(ticker.FormatStrFormatter("%g"))
        few = scale.high < 40 * scale.low
        axis.set_minor_formatter(lambda v, _: f"{v:g}" if few and f"{v:e}"[0] in "25" else "")
    elif scale.whole and not scale.log:
        axis.set_major_locator(ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))


def _cell_edges(centres: np.ndarray, scale: Scale) -> np.ndarray:
    along = scale.fraction(centres)
    return scale.value(np.concatenate([[0.0], (along[:-1] + along[1:]) / 2, [1.0]]))


def _draw_heat(axes: Any, chart: Chart, heat: Heat) -> list[Any]:
    x, y = _cell_edges(heat.x, chart.x), _cell_edges(heat.y, chart.y)
    norm = (colors.LogNorm if heat.scale.log else colors.Normalize)(heat.scale.low, heat.scale.high)
    axes.pcolormesh(x, y, np.ma.masked_invalid(heat.values.T), norm=norm, cmap="viridis", rasterized=True)
    handles = []
    for kind, (hatch, label) in _HATCHES.items():
        if (heat.kinds == kind).any():
            cells = np.ma.masked_where(kind != heat.kinds.T, heat.kinds.T)
            axes.pcolor(x, y, cells, hatch=hatch, facecolor="none", edgecolor="#555555", linewidth=0)
            handles.append(patches.Patch(hatch=hatch, facecolor="none", label=label))
    return handles


def draw_colour_bar(panels: list[Any], heats: list[Heat]) -> None:
    """One bar for maps that share a scale."""
    beyond = any((heat.values > heat.scale.high).any() for heat in heats)
    shape = {"pad": 0.02, "aspect": 20 * math.sqrt(len(panels)), "extend": "max" if beyond else "neither"}
    bar = panels[0].figure.colorbar(panels[0].collections[0], ax=panels if len(panels) > 1 else panels[0], **shape)
    bar.set_label(plain_text(heats[0].scale.label))


def draw_panel(axes: Any, chart: Chart) -> dict[str, Any]:
    """Returns what belongs in a legend, by its label."""
    handles: dict[str, Any] = {}
    extra = _draw_heat(axes, chart, chart.heat) if chart.heat else []
    for layer in chart.layers:
        if isinstance(layer, Heat):
            continue
        colour = _COLOURS[layer.colour]
        outline = _OUTLINE if chart.heat else []
        if isinstance(layer, Label):
            style = {
                "ha": "center" if layer.centred else "left",
                "va": "center",
                "fontsize": matplotlib.rcParams["legend.fontsize"],
                "clip_on": True,
            }
            # An outline would turn the letters into paths, so the dark behind them is a box.
            box = {"boxstyle": "round,pad=0.12", "facecolor": "#222222", "linewidth": 0, "alpha": 0.75}
            axes.text(layer.x, layer.y, plain_text(layer.text), color=colour, bbox=box if chart.heat else None, **style)
            continue
        if isinstance(layer, Bars):
            drawn = axes.stairs(layer.heights, layer.edges, fill=True, color=colour, alpha=0.55, linewidth=0)
        elif isinstance(layer, Band):
            drawn = axes.fill_between(layer.x, layer.low, layer.high, color=colour, alpha=0.25, linewidth=0)
        elif isinstance(layer, Line):
            style = {
                "linestyle": "--" if layer.dashed else "-",
                "drawstyle": "steps-post" if layer.steps else "default",
            }
            width = 0.7 if layer.steps else 1.2
            (drawn,) = axes.plot(
                layer.x, layer.y, color=colour, lw=width, path_effects=[] if layer.dashed else outline, **style
            )
        else:
            drawn = _draw_dots(axes, layer, colour, outline)
        if in_legend(layer):
            handles.setdefault(plain_text(layer.label), drawn)
    handles |= {patch.get_label(): patch for patch in extra}
    _set_axis(axes, "x", chart.x)
    _set_axis(axes, "y", chart.y)
    return handles


def _draw_dots(axes: Any, dots: Dots, colour: str, outline: list[Any]) -> Any:
    marker, size = _MARKERS[dots.symbol]
    if dots.error is not None:
        axes.errorbar(dots.x, dots.y, np.nan_to_num(dots.error), fmt="none", ecolor=colour, elinewidth=0.8)
    face = "none" if dots.symbol in ("ring", "beyond", "at least") else colour
    whole = len(dots.x) and dots.symbol in ("dot", "at least", "star", "beyond")
    return axes.plot(dots.x, dots.y, marker, ms=size, color=colour, mfc=face, path_effects=outline, clip_on=not whole)[
        0
    ]
