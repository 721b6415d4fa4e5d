"""A page of charts as a PNG, PDF or SVG file, through matplotlib."""

import math
import re
import textwrap
import threading
import warnings
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib import colors, patches, patheffects, ticker
from matplotlib.figure import Figure

from vesmat.charts.spec import BOUND, FAILED, PENDING, Bars, Chart, Dots, Heat, Label, Line, Page, Scale, in_legend
from vesmat.version import __version__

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
    "cursor": ("+", 9),
    "at least": ("^", 4.5),
}
_HATCHES = {BOUND: ("///", "lower bound"), PENDING: ("..", "pending"), FAILED: ("xxx", "failed")}
_STYLE = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.fontsize": 7.5,
    "legend.frameon": False,
    "hatch.linewidth": 0.4,
    "mathtext.default": "regular",
    "text.usetex": False,
    "pdf.fonttype": 42,
    "svg.hashsalt": "vesmat",
}
_OUTLINE = [patheffects.withStroke(linewidth=2.2, foreground="#222222")]
_lock = threading.Lock()  # the style is global


def _text(text: str) -> str:
    """Our own symbols with their subscripts. Anything else, such as a user's label, stays text."""
    text = re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", text).replace("$", r"\$")
    return re.sub(r"\b([Nnkt])_(mat|ves|v|m)\b", r"$\1_{\2}$", text)


def _set_axis(axes: Any, which: str, scale: Scale) -> None:
    axes.set(**{f"{which}scale": "log" if scale.log else "linear", f"{which}label": _text(scale.label)})
    axes.set(**{f"{which}lim": (scale.low, scale.high)})
    axis = getattr(axes, f"{which}axis")
    if scale.names:
        slant = {"rotation": 40, "ha": "right"} if which == "x" and sum(map(len, scale.names)) > 36 else {}
        axis.set_ticks(range(len(scale.names)), [_text(name[:24]) for name in scale.names], **slant)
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
    mesh = axes.pcolormesh(x, y, np.ma.masked_invalid(heat.values.T), norm=norm, cmap="viridis", rasterized=True)
    beyond = bool((heat.values > heat.scale.high).any())
    bar = axes.figure.colorbar(mesh, ax=axes, pad=0.02, extend="max" if beyond else "neither")
    bar.set_label(_text(heat.scale.label))
    handles = []
    for kind, (hatch, label) in _HATCHES.items():
        if (heat.kinds == kind).any():
            cells = np.ma.masked_where(kind != heat.kinds.T, heat.kinds.T)
            axes.pcolor(x, y, cells, hatch=hatch, facecolor="none", edgecolor="#555555", linewidth=0)
            handles.append(patches.Patch(hatch=hatch, facecolor="none", label=label))
    return handles


def _draw(axes: Any, chart: Chart) -> None:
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
                "fontsize": 7.5,
                "path_effects": outline,
                "clip_on": True,
            }
            axes.text(layer.x, layer.y, _text(layer.text), color=colour, **style)
            continue
        if isinstance(layer, Bars):
            drawn = axes.stairs(layer.heights, layer.edges, fill=True, color=colour, alpha=0.55, linewidth=0)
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
            handles.setdefault(_text(layer.label), drawn)
    handles |= {patch.get_label(): patch for patch in extra}
    _set_axis(axes, "x", chart.x)
    _set_axis(axes, "y", chart.y)
    rows = math.ceil(len(handles) / 3) if len(handles) > 1 or chart.heat else 0
    if rows:
        place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0.1, "columnspacing": 1.1}
        axes.legend(handles.values(), handles.keys(), ncols=3, handlelength=1.5, **place)
    axes.set_title(_text(chart.title), loc="left", pad=6 + 11.5 * rows)


def _draw_dots(axes: Any, dots: Dots, colour: str, outline: list[Any]) -> Any:
    marker, size = _MARKERS[dots.symbol]
    if dots.error is not None:
        axes.errorbar(dots.x, dots.y, np.nan_to_num(dots.error), fmt="none", ecolor=colour, elinewidth=0.8)
    face = "none" if dots.symbol in ("ring", "at least") else colour
    whole = dots.symbol in ("dot", "at least", "star")
    return axes.plot(dots.x, dots.y, marker, ms=size, color=colour, mfc=face, path_effects=outline, clip_on=not whole)[
        0
    ]


def write_picture(page: Page, path: Path, suffix: str) -> None:
    columns = min(page.columns, len(page.charts))
    rows = math.ceil(len(page.charts) / columns)
    width = 5.6 if columns == 1 else 3.9 * columns
    caption = textwrap.fill(page.caption, int(width * 16))
    height = (4.0 if columns == 1 else 3.3) * rows + 0.15 * len(caption.splitlines()) + 0.3 * bool(page.title)
    with _lock, matplotlib.rc_context(_STYLE), warnings.catch_warnings(action="ignore"):
        figure = Figure((width, height), layout="constrained")
        for place, chart in enumerate(page.charts, 1):
            _draw(figure.add_subplot(rows, columns, place), chart)
        if page.title:
            figure.suptitle(_text(page.title), x=0.01, ha="left", fontweight="bold", fontsize=10.5)
        if caption:
            figure.supxlabel(
                "\n".join(map(_text, caption.splitlines())), x=0.01, ha="left", fontsize=7.5, color="#444444"
            )
        undated = {".pdf": {"CreationDate": None}, ".svg": {"Date": None}}.get(suffix, {})
        metadata = {"Software" if suffix == ".png" else "Creator": f"vesmat {__version__}"} | undated
        figure.savefig(path, format=suffix[1:], dpi=300, metadata=metadata)
