"""A page of charts as a PNG, PDF or SVG file, through matplotlib."""

import contextlib
import json
import logging
import math
import string
import textwrap
import threading
import unicodedata
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text

from vesmat.reporting.charts import Heat, Page, Scale
from vesmat.reporting.panel import draw_colour_bar, draw_panel, plain_text
from vesmat.version import __version__

_STYLE = {
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.fontsize": 7.5,
    "legend.frameon": False,
    # Minor ticks are 1.5 points shorter than major ones, so their labels need that much more room to line up.
    "xtick.minor.pad": 5.0,
    "ytick.minor.pad": 5.0,
    "hatch.linewidth": 0.4,
    "mathtext.default": "regular",
    "text.usetex": False,
    "pdf.fonttype": 42,
    "svg.hashsalt": "vesmat",
}
# Journals ask for type of 7 to 8 points at the printed size.
_JOURNAL_STYLE = _STYLE | {
    "font.size": 8,
    "legend.fontsize": 7,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "axes.linewidth": 0.6,
    "xtick.major.width": 0.6,
    "ytick.major.width": 0.6,
    "svg.fonttype": "none",  # Text stays text, so that it can be edited.
}
# All lengths are in inches. Most journals of cell biology and biophysics accept widths of 85 and 175 mm.
_ONE_COLUMN_WIDTH = 85 / 25.4
_TWO_COLUMN_WIDTH = 175 / 25.4
_LEGEND_SAMPLE_WIDTH = 0.36
_LEGEND_LETTER_WIDTH = 0.056
_LEGEND_ROW_HEIGHT = 0.16
_TITLE_HEIGHT = 0.3
_CAPTION_LINE_HEIGHT = 0.14
_CAPTION_GAP = 0.06
_CAPTION_LETTERS_PER_INCH = 16
# matplotlib's last resort claims every character, and draws a box for each.
_PLACEHOLDER_FONT = "Last Resort"
_MOST_GLYPHS_NAMED = 12
# matplotlib's style is global, so one thread draws at a time.
_lock = threading.Lock()


def _lacking(characters: set[str], families: list[str]) -> set[str]:
    for family in families:
        font = font_manager.get_font(font_manager.findfont(font_manager.FontProperties(family=[family])))
        characters = {each for each in characters if not font.get_char_index(ord(each))}
    return characters


def _installed_fonts() -> Iterator[font_manager.FontEntry]:
    """Upright fonts of normal weight come first. matplotlib's own list lacks those installed since it was made."""
    manager = font_manager.fontManager
    for path in sorted(set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}):
        with contextlib.suppress(OSError, RuntimeError, ValueError):  # It is damaged, or has only bitmaps.
            manager.addfont(path)
    usable = (font for font in manager.ttflist if not font.name.startswith(_PLACEHOLDER_FONT))
    yield from sorted(usable, key=lambda font: (font.style != "normal", font.weight != 400, font.name))


def _find_glyphs(figure: Figure) -> None:
    """Give the figure's texts the further fonts that they need, and warn of characters that no font has."""
    texts = figure.findobj(Text)
    usual = font_manager.FontProperties().get_family()
    missing = _lacking({each for text in texts for each in text.get_text() if each.isprintable()}, usual)
    if not missing:
        return
    further = []
    for entry in _installed_fonts():
        with contextlib.suppress(OSError, RuntimeError):  # It has been removed since it was listed.
            font = font_manager.get_font(entry.fname)
            if any(font.get_char_index(ord(each)) for each in missing) and entry.name not in further:
                further.append(entry.name)
                missing = _lacking(missing, [entry.name])
        if not missing:
            break
    for text in texts:
        text.set_fontfamily([*usual, *further])
    if missing:
        logging.getLogger("vesmat").warning(
            "No installed font has %s, so the figure has boxes there. Install one that does, such as a Noto font.",
            " ".join(sorted(missing)[:_MOST_GLYPHS_NAMED]) + " and others" * (len(missing) > _MOST_GLYPHS_NAMED),
        )


def _letters(label: str) -> int:
    """A Chinese, Japanese or Korean character is as wide as two."""
    return len(label) + sum(unicodedata.east_asian_width(each) in "WF" for each in label)


def _legend_columns(labels: list[str], width: float) -> int:
    """The most columns that fit in `width`, given that matplotlib fills one column after another."""
    for columns in range(len(labels), 1, -1):
        rows = math.ceil(len(labels) / columns)
        longest_labels = [max(map(_letters, labels[start : start + rows])) for start in range(0, len(labels), rows)]
        if sum(_LEGEND_SAMPLE_WIDTH + _LEGEND_LETTER_WIDTH * letters for letters in longest_labels) <= width:
            return len(longest_labels)
    return 1


def _add_legend(figure: Figure, handles: dict[str, Artist], place: str = "outside lower center") -> None:
    """Add one legend under all the panels, and make the figure taller by its height."""
    width, height = figure.get_size_inches()
    columns = _legend_columns(list(handles), width - 0.1)
    figure.set_size_inches(width, height + _LEGEND_ROW_HEIGHT * math.ceil(len(handles) / columns))
    spacing = {"handlelength": 1.6, "columnspacing": 1.0, "handletextpad": 0.5, "borderaxespad": 0.2}
    figure.legend(handles.values(), handles.keys(), ncols=columns, loc=place, **spacing)


def _draw_panels(figure: Figure, page: Page, columns: int) -> tuple[list[Axes], dict[str, Artist]]:
    """Draw the charts and their colour bars. Returns the panels, and the entries of the legend if it needs one."""
    rows = math.ceil(len(page.charts) / columns)
    panels = [figure.add_subplot(rows, columns, place) for place in range(1, len(page.charts) + 1)]
    handles: dict[str, Artist] = {}
    maps_by_scale: dict[Scale, dict[Axes, Heat]] = {}
    for axes, chart in zip(panels, page.charts, strict=True):
        for label, handle in draw_panel(axes, chart).items():
            handles.setdefault(label, handle)
        if chart.heat:
            maps_by_scale.setdefault(chart.heat.scale, {})[axes] = chart.heat
    for heats in maps_by_scale.values():
        draw_colour_bar(heats)
    if len(handles) <= 1 and not maps_by_scale:
        # The axes' labels already name a single series.
        return panels, {}
    return panels, handles


def _add_caption(figure: Figure, lines: list[str], height: float) -> None:
    """Write the caption at the foot of the figure, and keep the panels and the legend above it."""
    share = height / figure.get_figheight()
    for legend in figure.legends:
        # The layout engine misjudges a legend that is not at the figure's edge, so its room is set aside here.
        legend.set_bbox_to_anchor((0, share, 1, 1 - share))
        legend.set_in_layout(False)
        share += legend.get_window_extent().height / figure.bbox.height + 0.01
    figure.set_layout_engine("constrained", rect=(0, share, 1, 1 - share))
    figure.text(0.01, 0.01, "\n".join(map(plain_text, lines)), va="bottom", fontsize=7.5, color="#444444")


def _plain_figure(page: Page, new_figure: Callable[..., Figure]) -> Figure:
    """A figure for the screen, with its titles and caption."""
    columns = min(page.columns, len(page.charts))
    rows = math.ceil(len(page.charts) / columns)
    panel_width, panel_height = (5.6, 3.9) if columns == 1 else (3.9, 3.1)
    width = panel_width * columns
    caption = textwrap.fill(page.caption, int(width * _CAPTION_LETTERS_PER_INCH)).splitlines()
    caption_height = _CAPTION_LINE_HEIGHT * len(caption) + _CAPTION_GAP if caption else 0.0
    title_height = _TITLE_HEIGHT if page.title else 0.0
    figure = new_figure(figsize=(width, panel_height * rows + caption_height + title_height), layout="constrained")
    panels, handles = _draw_panels(figure, page, columns)
    for axes, chart in zip(panels, page.charts, strict=True):
        axes.set_title(plain_text(chart.title), loc="left")
    if handles:
        _add_legend(figure, handles, "lower center" if caption else "outside lower center")
    if page.title:
        figure.suptitle(plain_text(page.title), x=0.01, ha="left", fontweight="bold", fontsize=10.5)
    if caption:
        _add_caption(figure, caption, caption_height)
    return figure


def _journal_figure(page: Page, new_figure: Callable[..., Figure], stacked: bool) -> Figure:
    """A figure of a journal's width, with a letter on each panel in place of its title."""
    columns = 1 if stacked else min(page.columns, len(page.charts))
    rows = math.ceil(len(page.charts) / columns)
    width = _ONE_COLUMN_WIDTH if columns == 1 else _TWO_COLUMN_WIDTH
    tallest_panel = 2.0 if len(page.charts) > 2 else 2.5
    panel_height = min(0.82 * width / columns, tallest_panel)
    figure = new_figure(figsize=(width, rows * panel_height), layout="constrained")
    panels, handles = _draw_panels(figure, page, columns)
    if len(panels) > 1:
        for axes, letter in zip(panels, string.ascii_lowercase, strict=False):
            axes.annotate(
                letter,
                xy=(0, 1),
                xycoords="axes fraction",
                xytext=(-26, 5),
                textcoords="offset points",
                fontweight="bold",
                fontsize=10,
            )
    if handles:
        _add_legend(figure, handles)
    return figure


def _metadata(page: Page, suffix: str) -> dict[str, Any]:
    """What made the picture, under the keys of its format. There is no date, so the same picture is the same file."""
    made_by = f"vesmat {__version__}"
    about = page.provenance | {"version": __version__, "caption": page.lettered_caption()}
    # JSON has no infinity, and a model may have steps = inf.
    description = json.dumps(about).replace("Infinity", '"inf"')
    by_format: dict[str, dict[str, Any]] = {
        ".png": {"Software": made_by, "Description": description},
        ".pdf": {"Creator": made_by, "Subject": description, "CreationDate": None},
        ".svg": {"Creator": made_by, "Description": description, "Date": None},
    }
    return by_format[suffix]


@contextlib.contextmanager
def _drawn(page: Page, style: str, new_figure: Callable[..., Figure]) -> Iterator[Figure]:
    is_plain = style == "plain"
    with _lock, matplotlib.rc_context(_STYLE if is_plain else _JOURNAL_STYLE), warnings.catch_warnings(action="ignore"):
        figure = _plain_figure(page, new_figure) if is_plain else _journal_figure(page, new_figure, style == "column")
        _find_glyphs(figure)
        yield figure


def write_picture(page: Page, path: Path, suffix: str, style: str = "plain") -> None:
    with _drawn(page, style, Figure) as figure:
        figure.savefig(path, format=suffix[1:], dpi=300 if style == "plain" else 600, metadata=_metadata(page, suffix))


def pyplot_figure(page: Page, style: str) -> Figure:
    """A figure that a notebook shows by itself, and `pyplot.show` shows in a window."""
    from matplotlib import pyplot

    with _drawn(page, style, pyplot.figure) as figure:
        return figure
