"""A whole chart, or a page of them, as lines of styled text: axes, ticks, legend and layers."""

from collections.abc import Sequence
from typing import NamedTuple

from vesmat.charts.spec import Band, Bars, Chart, Dots, Line, in_legend
from vesmat_tui.plots import canvas as cells
from vesmat_tui.plots.boxes import Box
from vesmat_tui.plots.canvas import Canvas
from vesmat_tui.plots.clipping import whole
from vesmat_tui.plots.heatmap import MARKS, bar_ticks, draw_colour_bar, mark_for
from vesmat_tui.plots.layers import SYMBOLS, bar_colour, draw_layers
from vesmat_tui.plots.look import Look
from vesmat_tui.plots.ticks import ticks

_LONGEST_NAME = 14


class Frame(NamedTuple):
    lines: list[cells.Line]
    plots: list[Box]
    """The inside of each chart's axes; of no size if there was no room."""


class _Key(NamedTuple):
    sample: str
    colour: str
    label: str

    @property
    def width(self) -> int:
        return len(self.sample) + len(self.label) + 3


def _keys(chart: Chart, look: Look) -> list[_Key]:
    keys: dict[str, _Key] = {}
    for layer in filter(in_legend, chart.layers):
        if isinstance(layer, Bars):
            keys.setdefault(layer.label, _Key("█", bar_colour(layer), layer.label))
        elif isinstance(layer, Band):
            keys.setdefault(layer.label, _Key("░░", "muted" if look.colours == 256 else layer.colour, layer.label))
        elif isinstance(layer, Line):
            samples = ("xx", "oo") if look.ascii and chart.heat else ("..", "--") if look.ascii else ("╌╌", "──")
            keys.setdefault(layer.label, _Key(samples[not layer.dashed], layer.colour, layer.label))
        elif isinstance(layer, Dots):
            sample = "." if look.ascii and layer.symbol == "speck" else SYMBOLS[layer.symbol]
            keys.setdefault(layer.label, _Key(sample, layer.colour, layer.label))
    for kind, (_, label) in MARKS.items():
        if chart.heat and (chart.heat.kinds == kind).any():
            keys[label] = _Key(mark_for(kind, look.ascii) * 2, "ink", label)
    return [_Key(look.text(key.sample), key.colour, look.text(key.label)) for key in keys.values()]


def _draw_heading(canvas: Canvas, box: Box, chart: Chart) -> int:
    """The title, then the y label with the legend to its right or above it. Returns the rows taken."""
    look, right, row = canvas.look, box.left + box.width, box.top
    if chart.title and box.height > 8:
        canvas.write(box.left, row, whole(look.text(chart.title), box.width), bold=True)
        row += 1
    label = whole(look.text(chart.y.label), box.width)
    rows: list[list[_Key]] = [[]]
    for key in reversed(_keys(chart, look)):
        room = box.width - (len(label) if len(rows) == 1 else -2)
        if sum(other.width for other in rows[-1]) + key.width > room:
            rows.append([])
        if key.width <= box.width + 2:
            rows[-1].insert(0, key)
    for keys in reversed(rows[: 1 + max(box.height - 4, 0) // 5]):
        column = right - sum(key.width for key in keys) + 2
        for key in keys:
            canvas.write(column, row, key.sample, key.colour, bold=True)
            canvas.write(column + len(key.sample) + 1, row, key.label, "muted")
            column += key.width
        row += 1
    canvas.write(box.left, row - 1, label)
    return row - box.top


def _tick_text(canvas: Canvas, text: str, longest: int) -> str:
    """A name may be shortened, but not a number."""
    text = canvas.look.text(text)
    return text if text[:1].isdigit() and len(text) <= _LONGEST_NAME else whole(text, longest) or "…"


def _draw_x_axis(canvas: Canvas, box: Box, plot: Box, chart: Chart, roomy: bool) -> None:
    row, label = plot.top + plot.height, whole(canvas.look.text(chart.x.label), box.width - 1)
    canvas.write(plot.left - 1, row, "└" + "─" * plot.width, "muted")
    free = box.left
    longest = max(plot.width // len(chart.x.names) - 1, 6) if chart.x.names else _LONGEST_NAME
    for value, text in ticks(chart.x, plot.width // 8):
        column, text = plot.column(float(chart.x.fraction(value))), _tick_text(canvas, text, longest)
        start = min(max(column - len(text) // 2, box.left), box.left + box.width - len(text))
        if start >= free:
            canvas.write(column, row, "┬", "muted")
            canvas.write(start, row + 1, text, "muted")
            free = start + len(text) + 1
    if roomy:
        canvas.write(max(plot.left + (plot.width - len(label)) // 2, box.left), row + 2, label)
    else:
        canvas.write(max(plot.left + plot.width - len(label) - 1, box.left), row, f" {label}")


def draw_chart(canvas: Canvas, box: Box, chart: Chart) -> Box:
    """Draw within `box`, and return the inside of the axes."""
    nothing = Box(box.left, box.top, 0, 0)
    if box.width < 16 or box.height < 5:
        canvas.write(box.left, box.top, "too small to plot"[: box.width], "muted")
        return nothing
    heading, roomy, heat = _draw_heading(canvas, box, chart), box.height >= 14, chart.heat
    height = box.height - heading - 2 - roomy
    y_ticks = [(v, _tick_text(canvas, text, _LONGEST_NAME)) for v, text in ticks(chart.y, min(height * 2 // 5, 8))]
    margin = max([3, *(len(text) for _, text in y_ticks)]) + 1
    bar = 4 + max([0, *(len(text) for _, text in bar_ticks(heat, height))]) if heat and box.width >= 30 else 0
    plot = Box(box.left + margin, box.top + heading, box.width - margin - bar, height)
    if plot.width < 4 or plot.height < 1:
        return nothing
    for row in range(plot.top, plot.top + height):
        canvas.write(plot.left - 1, row, "│", "muted")
    for value, text in y_ticks:
        canvas.write(box.left, plot.row(float(chart.y.fraction(value))), f"{text:>{margin - 1}}┤", "muted")
    _draw_x_axis(canvas, box, plot, chart, roomy)
    draw_layers(canvas, plot, chart)
    if heat and bar:
        draw_colour_bar(canvas, Box(plot.left + plot.width + 1, plot.top, 2, height), heat)
        name = canvas.look.text(heat.scale.label)
        right = box.left + box.width
        name = name if roomy or len(name) < bar else name.replace("₁₀", "")
        row = plot.top + height + (2 if roomy and len(name) >= bar else 0)
        canvas.write(min(plot.left + plot.width + 1, right - len(name)), row, name, bold=True)
    return plot


def draw(placed: Sequence[tuple[Chart, Box]], width: int, height: int, look: Look) -> Frame:
    canvas = Canvas(max(width, 1), max(height, 1), look)
    plots = [draw_chart(canvas, box, chart) for chart, box in placed]
    return Frame(canvas.lines(), plots)
