"""Drawing a chart's layers inside its axes."""

import numpy as np
from numpy.typing import ArrayLike

from vesmat.reporting.charts import Band, Bars, Chart, Dots, Label, Line, in_legend
from vesmat_tui.plots import strokes
from vesmat_tui.plots.boxes import DOTS_ACROSS, DOTS_DOWN, Box
from vesmat_tui.plots.canvas import Canvas
from vesmat_tui.plots.heat import draw_heat

SYMBOLS = {
    "speck": "⠪",
    "dot": "●",
    "ring": "○",
    "star": "★",
    "diamond": "◆",
    "beyond": "◇",
    "cursor": "╋",
    "at least": "▲",
}
_EIGHTHS = " ▁▂▃▄▅▆▇█"
# In a smaller plot, labels would hide too much of what they name.
_WIDTH_FOR_LABELS = 20
_HEIGHT_FOR_LABELS = 6
_DOTS_FOR_A_NAME = 8
# A point this little beyond the end of an axis is on it, but for rounding.
_EDGE_TOLERANCE = 1e-6

_Cell = tuple[int, int]
"""A column and a row."""


def bar_colour(bars: Bars) -> str:
    """Blue bars get a duller shade of their own, so that a line shows over them."""
    return "bars" if bars.colour == "blue" else bars.colour


def _draw_bars(canvas: Canvas, box: Box, chart: Chart, bars: Bars) -> None:
    edges = chart.x.fraction(bars.edges)
    heights = np.nan_to_num(chart.y.fraction(bars.heights), neginf=0)
    # Each column shows the bin that lies under its middle.
    column_middles = (np.arange(box.width) + 0.5) / box.width
    bin_of_column = np.clip(np.searchsorted(edges, column_middles) - 1, 0, len(heights) - 1)
    column_heights = heights[bin_of_column]
    # A bin narrower than a column may be the peak, so each bin also raises the column that holds its middle.
    bin_middles = (edges[:-1] + edges[1:]) / 2
    column_of_bin = np.clip(bin_middles * box.width, 0, box.width - 1).astype(int)
    np.maximum.at(column_heights, column_of_bin, heights)

    column_eighths = np.round(np.clip(column_heights, 0, 1) * 8 * box.height).astype(int)
    rows_below = np.arange(box.height)[::-1, None]
    cell_eighths = np.clip(column_eighths - 8 * rows_below, 0, 8)
    covered = cell_eighths > 0
    colour = canvas.look.colour(bar_colour(bars))
    glyphs = np.array([canvas.look.text(glyph) for glyph in _EIGHTHS])
    canvas.characters[box.cells][covered] = glyphs[cell_eighths[covered]]
    canvas.foreground[box.cells][covered] = colour
    if not canvas.look.ascii:
        # A line through a cell that is more than half full keeps the bar's colour behind it.
        canvas.fill[box.cells][cell_eighths > 4] = colour


def _stroke(chart: Chart, layer: Line | Dots, last_dot: np.ndarray) -> np.ndarray:
    """The dots of what a layer has in braille: a line, error bars or specks."""

    def in_dots(x: ArrayLike, y: ArrayLike) -> np.ndarray:
        return np.column_stack([chart.x.fraction(x), chart.y.fraction(y)]) * last_dot

    if isinstance(layer, Line):
        return strokes.polyline(in_dots(layer.x, layer.y), last_dot, layer.dashed, layer.steps)
    if layer.error is None:
        return strokes.specks(in_dots(layer.x, layer.y), last_dot)
    # All the error bars make one line, with a NaN after each bar to break it.
    ends = np.reshape(layer.y, (-1, 1)) + np.outer(np.nan_to_num(layer.error), [-1, 1, np.nan])
    return strokes.polyline(in_dots(np.repeat(layer.x, 3), ends.ravel()), last_dot)


def _name_lines(canvas: Canvas, lines: dict[str, tuple[np.ndarray, np.ndarray]], box: Box) -> None:
    """Write each line's name on it, for a terminal without colours, where a legend cannot tell lines apart."""
    for number, (label, (rows, columns)) in enumerate(lines.items()):
        # Each name is at a different place along its line, so that the names do not collide.
        place = int(len(rows) * (0.25 + 0.7 * (number + 0.5) / len(lines)))
        # "A immature" and "B mature" are shortened to their letters.
        name = canvas.look.text(label[0] if label.startswith(("A ", "B ")) else label)[: box.width]
        canvas.write(min(columns[place], box.right - len(name)), rows[place], name, bold=True)


def _draw_strokes(canvas: Canvas, box: Box, chart: Chart) -> None:
    """A cell has the dots of all the layers, in the colour of the last."""
    look = canvas.look
    on_map = chart.heat is not None
    last_dot = np.array([DOTS_ACROSS * box.width - 1, DOTS_DOWN * box.height - 1])
    bits = np.zeros(canvas.characters.shape, int)
    lines = {}
    for layer in chart.layers:
        if isinstance(layer, Line) or (
            isinstance(layer, Dots) and (layer.symbol == "speck" or layer.error is not None)
        ):
            cells = strokes.add_dots(bits, box, _stroke(chart, layer, last_dot))
            characters = (strokes.NEAREST_ASCII if look.ascii else strokes.BRAILLE)[bits[cells]]
            if (
                look.ascii and on_map
            ):  # A map in ASCII is shaded with punctuation, so lines over it are made of letters.
                characters = "x" if isinstance(layer, Line) and layer.dashed else "o"
            canvas.put(cells, characters, layer.colour, bold=on_map)
            if isinstance(layer, Line) and in_legend(layer) and len(characters) > _DOTS_FOR_A_NAME:
                lines[layer.label] = cells
    if len(lines) > 1 and not (look.colours or on_map):
        _name_lines(canvas, lines, box)


def _draw_band(canvas: Canvas, box: Box, chart: Chart, band: Band) -> None:
    """Tint the cells of a band where there are colours for it, and otherwise shade them lightly."""
    along = chart.x.fraction(band.x)
    highs = chart.y.fraction(band.high)
    lows = chart.y.fraction(band.low)
    tint = canvas.look.tint(band.colour)
    for column in range(box.left, box.right):
        across, _ = box.fractions(column, box.top)
        high = np.interp(across, along, highs, left=np.nan, right=np.nan)
        low = np.interp(across, along, lows, left=np.nan, right=np.nan)
        if np.isnan(high) or np.isnan(low):
            continue
        first_row = box.row(float(np.clip(high, 0, 1)))
        last_row = box.row(float(np.clip(low, 0, 1)))
        cells = slice(first_row, last_row + 1), column
        if tint:
            canvas.fill[cells] = tint
            canvas.background[cells] = tint
        else:
            canvas.characters[cells] = canvas.look.text("░")
            canvas.foreground[cells] = canvas.look.colour(band.colour)


def _cell_of(box: Box, chart: Chart, x: float, y: float) -> _Cell | None:
    """The cell that holds a point, or None if the point is off the axes."""
    across = float(chart.x.fraction(x))
    up = float(chart.y.fraction(y))
    if -_EDGE_TOLERANCE <= across <= 1 + _EDGE_TOLERANCE and -_EDGE_TOLERANCE <= up <= 1 + _EDGE_TOLERANCE:
        return box.column(across), box.row(up)
    return None


def _draw_symbols(canvas: Canvas, box: Box, chart: Chart, dots: Dots, taken: set[_Cell]) -> None:
    """Draw a symbol at each point, and add its cell to `taken`."""
    for x, y in zip(dots.x, dots.y, strict=True):
        if cell := _cell_of(box, chart, x, y):
            canvas.write(*cell, SYMBOLS[dots.symbol], dots.colour, bold=True)
            column, row = cell
            is_on_light_shade = chart.heat and canvas.contrast[row, column] == canvas.look.on_shade(1.0)
            if is_on_light_shade and dots.colour != "contrast" and canvas.contrast[row, column]:
                canvas.background[row, column] = canvas.contrast[row, column]  # A coloured mark is lost on yellow.
            taken.add(cell)


def _draw_label(canvas: Canvas, box: Box, chart: Chart, label: Label, taken: set[_Cell]) -> None:
    """Write a label on its own row or near it, wherever it touches no cell in `taken`. Failing that it is left out."""
    text = canvas.look.text(label.text)
    cell = _cell_of(box, chart, label.x, label.y)
    if cell is None or len(text) > box.width:
        return
    own_column, own_row = cell
    start = own_column - len(text) // 2 if label.centred else own_column + 1
    start = min(max(start, box.left), box.right - len(text))
    for row in (own_row + offset for offset in (0, -1, 1, -2, 2)):
        with_margin = {(column, row) for column in range(start - 1, start + len(text) + 1)}
        if box.top <= row < box.bottom and taken.isdisjoint(with_margin):
            canvas.write(start, row, text, label.colour, bold=True)
            taken.update(with_margin)
            return


def draw_layers(canvas: Canvas, box: Box, chart: Chart) -> None:
    """Draw from the back to the front: the map, bars and bands, lines, symbols, and labels."""
    if chart.heat:
        draw_heat(canvas, box, chart, chart.heat)
    for layer in chart.layers:
        if isinstance(layer, Bars):
            _draw_bars(canvas, box, chart, layer)
        elif isinstance(layer, Band):
            _draw_band(canvas, box, chart, layer)
    _draw_strokes(canvas, box, chart)
    taken: set[_Cell] = set()
    for layer in chart.layers:
        if isinstance(layer, Dots) and layer.symbol != "speck":
            _draw_symbols(canvas, box, chart, layer, taken)
    if box.width >= _WIDTH_FOR_LABELS and box.height >= _HEIGHT_FOR_LABELS:
        for layer in chart.layers:
            if isinstance(layer, Label):
                _draw_label(canvas, box, chart, layer, taken)
