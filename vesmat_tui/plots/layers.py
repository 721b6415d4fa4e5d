"""Drawing a chart's layers inside its axes."""

import numpy as np

from vesmat.charts.spec import Band, Bars, Chart, Dots, Label, Line, in_legend
from vesmat_tui.plots import braille, strokes
from vesmat_tui.plots.boxes import Box
from vesmat_tui.plots.canvas import Canvas
from vesmat_tui.plots.heatmap import draw_heat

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
_EIGHTHS = np.array(list(" ▁▂▃▄▅▆▇█"))


def bar_colour(bars: Bars) -> str:
    return "bars" if bars.colour == "blue" else bars.colour


def _draw_bars(canvas: Canvas, box: Box, chart: Chart, bars: Bars) -> None:
    edges, heights = chart.x.fraction(bars.edges), np.nan_to_num(chart.y.fraction(bars.heights), neginf=0)
    under = np.searchsorted(edges, (np.arange(box.width) + 0.5) / box.width) - 1
    tops = heights[np.clip(under, 0, len(heights) - 1)]
    # A bin narrower than a column must not be skipped: it may be the peak.
    np.maximum.at(tops, np.clip((edges[:-1] + edges[1:]) / 2 * box.width, 0, box.width - 1).astype(int), heights)
    eighths = np.round(np.clip(tops, 0, 1) * 8 * box.height).astype(int)
    filled = np.clip(eighths - 8 * np.arange(box.height)[::-1, None], 0, 8)
    colour = canvas.look.colour(bar_colour(bars))
    glyphs = np.array([canvas.look.text(glyph) for glyph in _EIGHTHS])
    canvas.characters[box.cells][filled > 0] = glyphs[filled[filled > 0]]
    canvas.foreground[box.cells][filled > 0] = colour
    if not canvas.look.ascii:
        canvas.behind[box.cells][filled > 4] = colour


def _stroke(chart: Chart, layer: Line | Dots, top: np.ndarray) -> strokes.Stroke | None:
    def dots(x: object, y: object) -> np.ndarray:
        return np.column_stack([chart.x.fraction(x), chart.y.fraction(y)]) * top

    if isinstance(layer, Line):
        return strokes.polyline(dots(layer.x, layer.y), top, layer.dashed, layer.steps)
    if layer.error is not None:
        y, error = np.asarray(layer.y), np.nan_to_num(layer.error)
        ends = np.column_stack([y - error, y + error, y * np.nan]).ravel()
        return strokes.polyline(dots(np.repeat(layer.x, 3), ends), top, False, False)
    return strokes.specks(dots(layer.x, layer.y), top) if layer.symbol == "speck" else None


def _name_in_place(canvas: Canvas, box: Box, drawn: list[tuple[Line | Dots, strokes.Stroke]]) -> None:
    """Without colours, a legend cannot tell lines apart, so each one carries its name."""
    named = {layer.label: s for layer, s in drawn if isinstance(layer, Line) and in_legend(layer) and len(s.points) > 8}
    for number, (label, stroke) in enumerate(named.items() if len(named) > 1 else ()):
        x, y = stroke.points[int((len(stroke.points) - 1) * (0.25 + 0.7 * (number + 0.5) / len(named)))]
        label = canvas.look.text(label[0] if label.startswith(("A ", "B ")) else label)
        column = max(box.left, min(box.left + x // 2, box.left + box.width - len(label)))
        canvas.write(column, box.top + box.height - 1 - y // 4, label[: box.width], bold=True)


def _draw_strokes(canvas: Canvas, box: Box, chart: Chart) -> None:
    top = np.array([2 * box.width - 1, 4 * box.height - 1])
    lines = (layer for layer in chart.layers if isinstance(layer, Line | Dots))
    drawn = [(layer, stroke) for layer in lines if (stroke := _stroke(chart, layer, top))]
    for column, row, text, number in braille.rasterise([stroke for _, stroke in drawn], box.width, box.height):
        layer = drawn[number][0]
        if canvas.look.ascii:
            over_shades = ("x" if getattr(layer, "dashed", False) else "o") * len(text)
            text = over_shades if chart.heat else braille.as_ascii(text)
        canvas.write(box.left + column, box.top + row, text, layer.colour, bold=bool(chart.heat))
    if not canvas.look.colours and not chart.heat:
        _name_in_place(canvas, box, drawn)


def _draw_band(canvas: Canvas, box: Box, chart: Chart, band: Band) -> None:
    """A tint behind the cells where there are colours for it, else a light shade."""
    along, tint = chart.x.fraction(band.x), canvas.look.tint(band.colour)
    for column in range(box.left, box.left + box.width):
        across = box.fractions(column, 0)[0]
        ends = [np.interp(across, along, chart.y.fraction(edge), np.nan, np.nan) for edge in (band.high, band.low)]
        if not np.isnan(ends).any():
            top, bottom = (box.row(float(np.clip(end, 0, 1))) for end in ends)
            cells = slice(top, bottom + 1), column
            if tint:
                canvas.behind[cells] = canvas.background[cells] = tint
            else:
                canvas.characters[cells] = canvas.look.text("░")
                canvas.foreground[cells] = canvas.look.colour(band.colour)


def _cell_of(box: Box, chart: Chart, x: float, y: float) -> tuple[int, int] | None:
    across, up = float(chart.x.fraction(x)), float(chart.y.fraction(y))
    return (box.column(across), box.row(up)) if -1e-6 <= across <= 1 + 1e-6 and -1e-6 <= up <= 1 + 1e-6 else None


def _draw_label(canvas: Canvas, box: Box, chart: Chart, label: Label, taken: set[tuple[int, int]]) -> None:
    """On its own row or a near one, wherever it covers no mark and no other label."""
    text = canvas.look.text(label.text)
    if (cell := _cell_of(box, chart, label.x, label.y)) is None or len(text) > box.width:
        return
    column = min(max(cell[0] - (len(text) // 2 if label.centred else -1), box.left), box.left + box.width - len(text))
    for row in (cell[1], cell[1] - 1, cell[1] + 1):
        cells = {(column + step, row) for step in range(-1, len(text) + 1)}
        if box.top <= row < box.top + box.height and taken.isdisjoint(cells):
            canvas.write(column, row, text, label.colour, bold=True)
            taken |= cells
            return


def draw_layers(canvas: Canvas, box: Box, chart: Chart) -> None:
    if chart.heat:
        draw_heat(canvas, box, chart, chart.heat)
    for layer in chart.layers:
        if isinstance(layer, Bars):
            _draw_bars(canvas, box, chart, layer)
        elif isinstance(layer, Band):
            _draw_band(canvas, box, chart, layer)
    _draw_strokes(canvas, box, chart)
    taken = set()
    for layer in chart.layers:
        if isinstance(layer, Dots) and layer.symbol != "speck":
            for cell in filter(None, (_cell_of(box, chart, x, y) for x, y in zip(layer.x, layer.y, strict=True))):
                canvas.write(*cell, SYMBOLS[layer.symbol], layer.colour, bold=True)
                taken.add(cell)
    for layer in chart.layers:
        if isinstance(layer, Label) and box.width > 30 and box.height > 7:
            _draw_label(canvas, box, chart, layer, taken)
