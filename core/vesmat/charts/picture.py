"""A page of charts as a PNG, PDF or SVG file, through matplotlib."""

import json
import math
import string
import textwrap
import threading
import warnings
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from vesmat.charts.panel import draw_colour_bar, draw_panel, plain_text
from vesmat.charts.spec import Page
from vesmat.version import __version__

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
# Journals ask for type of 7 to 8 points at the printed size.
_JOURNAL_STYLE = _STYLE | {"font.size": 8, "legend.fontsize": 7, "xtick.labelsize": 7, "ytick.labelsize": 7}
_JOURNAL_STYLE |= {"axes.linewidth": 0.6, "xtick.major.width": 0.6, "ytick.major.width": 0.6}
_JOURNAL_STYLE |= {"svg.fonttype": "none"}  # text stays text, to be edited
# In inches: 85 and 175 mm, which most journals of cell biology and biophysics accept.
_COLUMN, _TWO_COLUMNS = 85 / 25.4, 175 / 25.4
# The room that a legend's entry takes, in inches: its sample, a letter, and a row.
_SAMPLE, _LETTER, _LEGEND_ROW = 0.36, 0.056, 0.16
_lock = threading.Lock()  # the style is global


def _legend_columns(labels: list[str], width: float) -> int:
    """The most that fit, given that matplotlib fills one column after another."""
    for columns in range(len(labels), 1, -1):
        rows = math.ceil(len(labels) / columns)
        widest = [max(map(len, labels[start : start + rows])) for start in range(0, len(labels), rows)]
        if sum(_SAMPLE + _LETTER * letters for letters in widest) <= width:
            return len(widest)
    return 1


def _add_legend(figure: Figure, handles: dict[str, Any]) -> None:
    """One for the whole page, under its panels."""
    width, height = figure.get_size_inches()
    columns = _legend_columns(list(handles), width - 0.1)
    figure.set_size_inches(width, height + _LEGEND_ROW * math.ceil(len(handles) / columns))
    look = {"handlelength": 1.6, "columnspacing": 1.0, "handletextpad": 0.5, "borderaxespad": 0.2}
    figure.legend(handles.values(), handles.keys(), ncols=columns, loc="outside lower center", **look)


def _draw_panels(figure: Any, page: Page, columns: int) -> tuple[list[Any], dict[str, Any]]:
    rows = math.ceil(len(page.charts) / columns)
    panels = [figure.add_subplot(rows, columns, place) for place in range(1, len(page.charts) + 1)]
    handles: dict[str, Any] = {}
    maps: dict[Any, list[Any]] = {}
    for axes, chart in zip(panels, page.charts, strict=True):
        handles = handles | draw_panel(axes, chart) | handles
        if chart.heat:
            maps.setdefault(chart.heat.scale, []).append((axes, chart.heat))
    for alike in maps.values():
        draw_colour_bar(*map(list, zip(*alike, strict=True)))
    return panels, handles if len(handles) > 1 or maps else {}


def _plain_figure(page: Page) -> Figure:
    columns = min(page.columns, len(page.charts))
    width, rows = 5.6 if columns == 1 else 3.9 * columns, math.ceil(len(page.charts) / columns)
    caption = textwrap.fill(page.caption, int(width * 16)).splitlines()
    under = 0.14 * len(caption) + 0.06 * bool(caption)
    figure = Figure(
        (width, (3.9 if columns == 1 else 3.1) * rows + under + 0.3 * bool(page.title)), layout="constrained"
    )
    panels, handles = _draw_panels(figure, page, columns)
    for axes, chart in zip(panels, page.charts, strict=True):
        axes.set_title(plain_text(chart.title), loc="left")
    if handles:
        _add_legend(figure, handles)
    if page.title:
        figure.suptitle(plain_text(page.title), x=0.01, ha="left", fontweight="bold", fontsize=10.5)
    if caption:
        share = under / figure.get_figheight()
        figure.set_layout_engine("constrained", rect=(0, share, 1, 1 - share))
        for legend in figure.legends:
            legend.set_bbox_to_anchor((0, share, 1, 1 - share))
        figure.text(0.01, 0.01, "\n".join(map(plain_text, caption)), va="bottom", fontsize=7.5, color="#444444")
    return figure


def _journal_figure(page: Page, stacked: bool) -> Figure:
    columns = 1 if stacked else min(page.columns, len(page.charts))
    width = _COLUMN if columns == 1 else _TWO_COLUMNS
    height = math.ceil(len(page.charts) / columns) * min(0.82 * width / columns, 2.0 if len(page.charts) > 2 else 2.5)
    figure = Figure((width, height), layout="constrained")
    panels, handles = _draw_panels(figure, page, columns)
    for axes, letter in zip(panels, string.ascii_lowercase * (len(panels) > 1), strict=False):
        place = {"xycoords": "axes fraction", "xytext": (-26, 5), "textcoords": "offset points"}
        axes.annotate(letter, (0, 1), fontweight="bold", fontsize=10, **place)
    if handles:
        _add_legend(figure, handles)
    return figure


def _metadata(page: Page, suffix: str) -> dict[str, Any]:
    """With no date, so that the same picture is the same file."""
    made_by = f"vesmat {__version__}"
    about = page.provenance | {"version": __version__, "caption": page.lettered_caption()}
    description = json.dumps(about).replace("Infinity", '"inf"')
    by_format: dict[str, dict[str, Any]] = {
        ".png": {"Software": made_by, "Description": description},
        ".pdf": {"Creator": made_by, "Subject": description, "CreationDate": None},
        ".svg": {"Creator": made_by, "Description": description, "Date": None},
    }
    return by_format[suffix]


def write_picture(page: Page, path: Path, suffix: str, style: str = "plain") -> None:
    is_plain = style == "plain"
    with _lock, matplotlib.rc_context(_STYLE if is_plain else _JOURNAL_STYLE), warnings.catch_warnings(action="ignore"):
        figure = _plain_figure(page) if is_plain else _journal_figure(page, stacked=style == "column")
        figure.savefig(path, format=suffix[1:], dpi=300 if is_plain else 600, metadata=_metadata(page, suffix))
