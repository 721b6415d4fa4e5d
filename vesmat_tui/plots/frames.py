"""A whole chart, or a page of them, as lines of styled text: axes, ticks, legend and layers."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from vesmat.reporting.charts import Band, Bars, Chart, Dots, Heat, Line, in_legend
from vesmat_tui.plots import canvas as cells
from vesmat_tui.plots.boxes import Box
from vesmat_tui.plots.canvas import Canvas
from vesmat_tui.plots.heat import MARKS, bar_ticks, draw_colour_bar, mark_for
from vesmat_tui.plots.layers import SYMBOLS, bar_colour, draw_layers
from vesmat_tui.plots.look import Look, elided, whole
from vesmat_tui.plots.ticks import Tick, ticks

# A formula has an operator or a bracket, other than the sign of a number or of its exponent.
_FORMULA_SIGN = re.compile(r"[*/^(]|(?<=.)(?<!\de)[-+]")
_LONGEST_TICK_LABEL = 14
# A chart needs this many cells to be drawn at all.
_LEAST_WIDTH = 16
_LEAST_HEIGHT = 5
# From these sizes on, a chart has room for a title, for a row of its own for the x label, and for a colour bar.
_HEIGHT_FOR_TITLE = 9
_HEIGHT_FOR_X_LABEL_ROW = 8
_WIDTH_FOR_COLOUR_BAR = 30
_COLOUR_BAR_WIDTH = 2
_LEGEND_GAP = 2
_AXIS_AFTER_LABEL = 4


class Frame(NamedTuple):
    lines: list[cells.Line]
    plots: list[Box]
    """The inside of each chart's axes; of no size if there was no room."""


class _LegendEntry(NamedTuple):
    sample: str
    colour: str
    label: str

    @property
    def width(self) -> int:
        """The sample, a space, the label, and the gap before the next entry."""
        return len(self.sample) + 1 + len(self.label) + _LEGEND_GAP


def _line_sample(line: Line, look: Look, on_map: bool) -> str:
    if not look.ascii:
        return "╌╌" if line.dashed else "──"
    if on_map:
        return "xx" if line.dashed else "oo"
    return ".." if line.dashed else "--"


def _legend_entry(layer: Bars | Band | Line | Dots, look: Look, on_map: bool) -> _LegendEntry:
    if isinstance(layer, Bars):
        return _LegendEntry("█", bar_colour(layer), layer.label)
    if isinstance(layer, Band):
        # With 256 colours a band on a dark screen is tinted grey, so its sample is grey too.
        return _LegendEntry("░░", "muted" if look.colours == 256 else layer.colour, layer.label)
    if isinstance(layer, Line):
        return _LegendEntry(_line_sample(layer, look, on_map), layer.colour, layer.label)
    sample = "." if look.ascii and layer.symbol == "speck" else SYMBOLS[layer.symbol]
    return _LegendEntry(sample, layer.colour, layer.label)


def _legend(chart: Chart, look: Look, brevity: int) -> list[_LegendEntry]:
    """An entry for the first layer with each label, and for each kind of mark on the map.

    From a `brevity` of 1, layers that can do without an entry have none. At 2, the others have their brief labels.
    """
    heat = chart.heat
    entries: dict[str, _LegendEntry] = {}
    for layer in chart.layers:
        if isinstance(layer, Bars | Band | Line | Dots) and in_legend(layer):
            entry = _legend_entry(layer, look, on_map=heat is not None)
            brief = getattr(layer, "brief", None)
            label = brief if brief and brevity == 2 else layer.label
            if brief != "" or not brevity:
                entries.setdefault(label, entry._replace(label=label))
    for kind, mark in MARKS.items():
        if heat and (heat.kinds == kind).any():
            label = mark.label.split()[-1] if brevity == 2 else mark.label
            entries[label] = _LegendEntry(mark_for(kind, look.ascii) * 2, "ink", label)
    return [_LegendEntry(look.text(entry.sample), entry.colour, look.text(entry.label)) for entry in entries.values()]


def _wrap_legend(entries: list[_LegendEntry], width: int, y_label_width: int) -> list[list[_LegendEntry]]:
    """The legend's rows, from the bottom up. The bottom row shares its width with the y label."""
    # The last entry of a row needs no gap after it.
    full_row = width + _LEGEND_GAP
    rows: list[list[_LegendEntry]] = [[]]
    room = width - y_label_width
    for entry in reversed(entries):
        if entry.width > room:
            rows.append([])
            room = full_row
        if entry.width <= full_row:
            rows[-1].insert(0, entry)
            room -= entry.width
    return rows


def _draw_heading(canvas: Canvas, box: Box, chart: Chart) -> int:
    """Draw the title, then the y label with the legend to its right. Returns the rows taken.

    A legend that does not fit there is made brief. Only one that must name many curves takes further rows.
    """
    look = canvas.look
    row = box.top
    if chart.title and box.height >= _HEIGHT_FOR_TITLE:
        canvas.write(box.left, row, whole(look.text(chart.title), box.width), bold=True)
        row += 1
    y_label = whole(look.text(chart.y.label), box.width)
    for brevity in range(3):
        legend_rows = _wrap_legend(_legend(chart, look, brevity), box.width, len(y_label))
        if len(legend_rows) == 1:
            break
    # The legend may take about a fifth of the height.
    most_rows = 1 + max(box.height - 4, 0) // 5
    for entries in reversed(legend_rows[:most_rows]):
        column = box.right - sum(entry.width for entry in entries) + _LEGEND_GAP
        for entry in entries:
            canvas.write(column, row, entry.sample, entry.colour, bold=True)
            canvas.write(column + len(entry.sample) + 1, row, entry.label, "muted")
            column += entry.width
        row += 1
    canvas.write(box.left, row - 1, y_label)
    return row - box.top


def _tick_text(canvas: Canvas, text: str, longest: int) -> str:
    """A tick's label. A name or a formula is shortened to `longest` cells, but a number is not."""
    text = canvas.look.text(text)
    if _FORMULA_SIGN.search(text):
        return elided(text, longest, canvas.look)
    if text[:1].isdigit() and len(text) <= _LONGEST_TICK_LABEL:
        return text
    return whole(text, longest) or "…"


def _draw_x_axis(canvas: Canvas, box: Box, plot: Box, chart: Chart, has_label_row: bool) -> None:
    """Draw the axis and its ticks. Its label goes on a row of its own, or else over the right end of the axis."""
    row = plot.bottom
    canvas.write(plot.left - 1, row, "└" + "─" * plot.width, "muted")
    longest = max(plot.width // len(chart.x.names) - 1, 6) if chart.x.names else _LONGEST_TICK_LABEL
    first_free_column = box.left
    for tick in ticks(chart.x, plot.width // 8):
        column = plot.column(float(chart.x.fraction(tick.value)))
        text = _tick_text(canvas, tick.label, longest)
        start = min(max(column - len(text) // 2, box.left), box.right - len(text))
        if start >= first_free_column:
            canvas.write(column, row, "┬", "muted")
            canvas.write(start, row + 1, text, "muted")
            first_free_column = start + len(text) + 1
    label = whole(canvas.look.text(chart.x.label), box.width - 1)
    if has_label_row:
        centred = plot.left + (plot.width - len(label)) // 2
        canvas.write(max(centred, box.left), row + 2, label)
    elif chart.heat:  # The colour bar's name follows the axis, so a stretch of the axis is left between the two.
        canvas.write(max(plot.right - len(label) - 2 - _AXIS_AFTER_LABEL, box.left), row, f" {label} ")
    else:
        canvas.write(max(plot.right - len(label) - 1, box.left), row, f" {label}")


def _draw_y_axis(canvas: Canvas, box: Box, plot: Box, chart: Chart, y_ticks: list[Tick]) -> None:
    for row in range(plot.top, plot.bottom):
        canvas.write(plot.left - 1, row, "│", "muted")
    label_width = plot.left - box.left - 1
    for tick in y_ticks:
        row = plot.row(float(chart.y.fraction(tick.value)))
        canvas.write(box.left, row, f"{tick.label:>{label_width}}┤", "muted")


def _colour_bar_name(heat: Heat, look: Look) -> str:
    """The name is kept short, since it takes its width from the map."""
    return look.text(heat.scale.label.replace("₁₀", ""))


def _colour_bar_margin(heat: Heat, height: int, look: Look) -> int:
    """The columns that the bar and its ticks take, with a space on each side of the bar, or that its name takes."""
    longest_tick = max((len(tick.label) for tick in bar_ticks(heat, height)), default=0)
    return max(_COLOUR_BAR_WIDTH + 2 + longest_tick, 1 + len(_colour_bar_name(heat, look)))


def _draw_named_colour_bar(canvas: Canvas, plot: Box, heat: Heat) -> None:
    """Draw the bar with its name directly under it, where it cannot be taken for part of the x label."""
    left = plot.right + 1
    draw_colour_bar(canvas, Box(left, plot.top, _COLOUR_BAR_WIDTH, plot.height), heat)
    canvas.write(left, plot.bottom, _colour_bar_name(heat, canvas.look), bold=True)


def draw_chart(canvas: Canvas, box: Box, chart: Chart) -> Box:
    """Draw within `box`, and return the inside of the axes."""
    no_plot = Box(box.left, box.top, 0, 0)
    if box.width < _LEAST_WIDTH or box.height < _LEAST_HEIGHT:
        canvas.write(box.left, box.top, "too small to plot"[: box.width], "muted")
        return no_plot
    top_margin = _draw_heading(canvas, box, chart)
    # Under the plot come the axis, the labels of its ticks, and perhaps its own label.
    has_label_row = box.height >= _HEIGHT_FOR_X_LABEL_ROW
    bottom_margin = 3 if has_label_row else 2
    height = box.height - top_margin - bottom_margin
    y_ticks = [
        Tick(tick.value, _tick_text(canvas, tick.label, _LONGEST_TICK_LABEL))
        for tick in ticks(chart.y, min(height * 2 // 5, 8))
    ]
    left_margin = max([3, *(len(tick.label) for tick in y_ticks)]) + 1
    heat_with_bar = chart.heat if box.width >= _WIDTH_FOR_COLOUR_BAR else None
    right_margin = _colour_bar_margin(heat_with_bar, height, canvas.look) if heat_with_bar else 0
    plot = Box(box.left + left_margin, box.top + top_margin, box.width - left_margin - right_margin, height)
    if plot.width < 4 or plot.height < 1:
        return no_plot
    _draw_y_axis(canvas, box, plot, chart, y_ticks)
    _draw_x_axis(canvas, box, plot, chart, has_label_row)
    draw_layers(canvas, plot, chart)
    if heat_with_bar:
        _draw_named_colour_bar(canvas, plot, heat_with_bar)
    return plot


def draw(placed: Sequence[tuple[Chart, Box]], width: int, height: int, look: Look) -> Frame:
    """Draw each chart in its box, on a canvas of this many cells."""
    canvas = Canvas(max(width, 1), max(height, 1), look)
    plots = [draw_chart(canvas, box, chart) for chart, box in placed]
    return Frame(canvas.lines(), plots)
