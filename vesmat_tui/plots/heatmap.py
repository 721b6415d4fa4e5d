"""Maps and their colour bars: two pixels to a cell where there are colours for it, else shading."""

import numpy as np

from vesmat.charts.spec import BOUND, FAILED, PENDING, Chart, Heat, Scale
from vesmat_tui.plots.boxes import Box
from vesmat_tui.plots.canvas import Canvas
from vesmat_tui.plots.ticks import ticks

MARKS = {BOUND: ("╱", "lower bound"), PENDING: ("·", "pending"), FAILED: ("×", "failed")}


def mark_for(kind: int, ascii_only: bool) -> str:
    return "?" if ascii_only and kind == PENDING else MARKS[kind][0]


def _places(scale: Scale, centres: np.ndarray, pixels: int) -> np.ndarray:
    """Each pixel's position among the grid's points. Between numbers it is fractional, but not between whole ones."""
    places = np.interp(np.linspace(0, 1, pixels), scale.fraction(centres), np.arange(len(centres)))
    return np.round(places) if scale.names or scale.whole else places


def _sampled(values: np.ndarray, across: np.ndarray, up: np.ndarray) -> np.ndarray:
    """Bilinear interpolation, as rows from the top. Next to a gap it takes the nearest point."""
    smooth = values
    for axis, places in ((0, across), (1, up)):
        low = np.floor(places).astype(int)
        weight = np.expand_dims(places - low, 1 - axis)
        smooth = smooth.take(low, axis) * (1 - weight) + smooth.take(np.ceil(places).astype(int), axis) * weight
    return np.where(np.isnan(smooth), _nearest(values, across, up), smooth[:, ::-1]).T


def _nearest(values: np.ndarray, across: np.ndarray, up: np.ndarray) -> np.ndarray:
    return values[np.ix_(np.round(across).astype(int), np.round(up).astype(int))][:, ::-1]


def _paint(canvas: Canvas, box: Box, shares: np.ndarray, dimmed: bool) -> None:
    """`shares` has two rows for each row of cells, from 0 to 1 along the ramp; NaN stays blank."""
    look, cells = canvas.look, box.cells
    ramp = look.dim_ramp if dimmed else look.ramp

    def steps(values: np.ndarray) -> np.ndarray:
        return np.where(
            np.isnan(values), len(ramp), np.minimum(np.nan_to_num(values) * len(ramp), len(ramp) - 1)
        ).astype(int)

    characters, foregrounds, backgrounds, solids = np.array([*ramp, (" ", None, None, None)], object).T
    upper, lower, both = steps(shares[::2]), steps(shares[1::2]), steps((shares[::2] + shares[1::2]) / 2)
    canvas.behind[cells] = solids[both]
    inks = [
        look.on_shade(0.0 if dimmed and look.half_blocks else (step + 0.5) / len(ramp)) for step in range(len(ramp))
    ]
    canvas.contrast[cells] = np.array([*inks, None], object)[both]
    if look.half_blocks:
        split = (upper != lower) & (both < len(ramp))
        canvas.characters[cells] = np.where(split, "▀", " ")
        canvas.foreground[cells], canvas.background[cells] = solids[upper], np.where(split, solids[lower], solids[both])
    else:
        canvas.characters[cells] = characters[both]
        canvas.foreground[cells], canvas.background[cells] = foregrounds[both], backgrounds[both]


def draw_heat(canvas: Canvas, box: Box, chart: Chart, heat: Heat) -> None:
    across, up = _places(chart.x, heat.x, box.width), _places(chart.y, heat.y, 2 * box.height)
    _paint(
        canvas, box, np.clip(_sampled(np.clip(heat.scale.fraction(heat.values), -1, 2), across, up), 0, 1), heat.dimmed
    )
    # Without greys to dim a map with, all its cells are marked as pending.
    known = np.full_like(heat.kinds, PENDING) if heat.dimmed and not canvas.look.half_blocks else heat.kinds
    kinds = _nearest(known, across, _places(chart.y, heat.y, box.height)).T
    rows, columns = np.indices(kinds.shape)
    # Marks are sparse where a region is wide, so that its colour shows, but no narrow region goes without.
    begins = np.column_stack([np.ones(box.height, bool), kinds[:, 1:] != kinds[:, :-1]])
    for kind in MARKS:
        chosen = (kinds == kind) & (((columns + rows) % 2 == 0) | (begins & (kind != PENDING)))
        canvas.characters[box.cells][chosen] = canvas.look.text(mark_for(kind, canvas.look.ascii))
        canvas.foreground[box.cells][chosen] = canvas.contrast[box.cells][chosen]
        canvas.background[box.cells][chosen] = canvas.behind[box.cells][chosen]


def bar_ticks(heat: Heat, height: int) -> list[tuple[float, str]]:
    found = ticks(heat.scale, min(height // 2, 6))
    if found and (heat.values > heat.scale.high).any():  # the ramp stops short, so its top stands for all above
        found[-1] = (found[-1][0], found[-1][1] + "+")
    return found


def draw_colour_bar(canvas: Canvas, box: Box, heat: Heat) -> None:
    _paint(canvas, box, np.repeat(np.linspace(1, 0, 2 * box.height)[:, None], box.width, axis=1), heat.dimmed)
    for value, label in bar_ticks(heat, box.height):
        canvas.write(box.left + box.width + 1, box.row(float(heat.scale.fraction(value))), label, "muted")
