"""Maps and their colour bars. A cell shows two pixels where there are colours for it, and otherwise a shade."""

from typing import NamedTuple

import numpy as np

from vesmat.reporting.charts import BOUND, DOUBTFUL, FAILED, PENDING, Chart, Heat, Scale
from vesmat_tui.plots.boxes import Box
from vesmat_tui.plots.canvas import Canvas
from vesmat_tui.plots.look import Shade
from vesmat_tui.plots.ticks import Tick, ticks


class Mark(NamedTuple):
    """What is drawn over the points of a map that have no plain value."""

    character: str
    label: str


MARKS = {
    BOUND: Mark("╱", "lower bound"),
    PENDING: Mark("·", "rough"),
    FAILED: Mark("×", "failed"),
    DOUBTFUL: Mark("!", "doubtful"),
}
_BLANK = Shade(" ", None, None, None)


def mark_for(kind: int, ascii_only: bool) -> str:
    # In ASCII the dot for a pending point would look like the lightest shade.
    return "?" if ascii_only and kind == PENDING else MARKS[kind].character


def _grid_indices(scale: Scale, centres: np.ndarray, pixels: int) -> np.ndarray:
    """Each pixel's fractional index among the grid's points. It is rounded if the scale has no values between them."""
    indices = np.interp(np.linspace(0, 1, pixels), scale.fraction(centres), np.arange(len(centres)))
    return np.round(indices) if scale.names or scale.whole else indices


def _as_screen_rows(values: np.ndarray) -> np.ndarray:
    """Turn an array indexed by x and y into one indexed by row, from the top, and column."""
    return values[:, ::-1].T


def _nearest(values: np.ndarray, across: np.ndarray, up: np.ndarray) -> np.ndarray:
    """The values at the grid points nearest to the fractional indices."""
    return values[np.ix_(np.round(across).astype(int), np.round(up).astype(int))]


def _bilinear(values: np.ndarray, across: np.ndarray, up: np.ndarray) -> np.ndarray:
    """The values interpolated at the fractional indices. Next to a NaN, the nearest point is taken instead."""
    smooth = values
    for axis, indices in enumerate((across, up)):
        below = np.floor(indices).astype(int)
        above = np.ceil(indices).astype(int)
        weight = np.expand_dims(indices - below, 1 - axis)
        smooth = smooth.take(below, axis) * (1 - weight) + smooth.take(above, axis) * weight
    return np.where(np.isnan(smooth), _nearest(values, across, up), smooth)


def _shade_indices(shares: np.ndarray, shades: int) -> np.ndarray:
    """The shade for each share from 0 to 1. NaN gets the index after the last shade."""
    indices = np.minimum(np.nan_to_num(shares) * shades, shades - 1)
    return np.where(np.isnan(shares), shades, indices).astype(int)


def _paint(canvas: Canvas, box: Box, shares: np.ndarray, dimmed: bool) -> None:
    """Colour a box. `shares` has two rows for each row of cells, from 0 to 1 along the ramp; NaN stays blank."""
    look = canvas.look
    cells = box.cells
    ramp = look.dim_ramp if dimmed else look.ramp
    characters, foregrounds, backgrounds, solids = np.array([*ramp, _BLANK], object).T
    if dimmed and look.half_blocks:
        # The greys of a dimmed map are all dark.
        contrasts = [look.on_shade(0.0)] * len(ramp)
    else:
        contrasts = [look.on_shade((index + 0.5) / len(ramp)) for index in range(len(ramp))]

    upper_shares = shares[::2]
    lower_shares = shares[1::2]
    mean = _shade_indices((upper_shares + lower_shares) / 2, len(ramp))
    canvas.fill[cells] = solids[mean]
    canvas.contrast[cells] = np.array([*contrasts, None], object)[mean]
    if look.half_blocks:
        upper = _shade_indices(upper_shares, len(ramp))
        lower = _shade_indices(lower_shares, len(ramp))
        has_two_colours = (upper != lower) & (mean < len(ramp))
        canvas.characters[cells] = np.where(has_two_colours, "▀", " ")
        canvas.foreground[cells] = solids[upper]
        canvas.background[cells] = np.where(has_two_colours, solids[lower], solids[mean])
    else:
        canvas.characters[cells] = characters[mean]
        canvas.foreground[cells] = foregrounds[mean]
        canvas.background[cells] = backgrounds[mean]


def _draw_marks(canvas: Canvas, box: Box, kinds: np.ndarray) -> None:
    """Mark every other cell of a region, so that its colour still shows. `kinds` has an entry for each cell."""
    rows, columns = np.mgrid[box.cells]
    chequered = (columns + rows) % 2 == 0
    starts_region = np.column_stack([np.ones(box.height, bool), kinds[:, 1:] != kinds[:, :-1]])
    for kind in MARKS:
        # However narrow a region of bounds or failures is, it must get a mark, so its first cell in a row has one.
        eligible = chequered if kind == PENDING else chequered | starts_region
        chosen = (kinds == kind) & eligible
        mark = canvas.look.text(mark_for(kind, canvas.look.ascii))
        canvas.put((rows[chosen], columns[chosen]), mark, "contrast")


def draw_heat(canvas: Canvas, box: Box, chart: Chart, heat: Heat) -> None:
    across = _grid_indices(chart.x, heat.x, box.width)
    pixels_up = _grid_indices(chart.y, heat.y, 2 * box.height)
    # Values far beyond the scale are drawn in before interpolation, so that they do not swamp their neighbours.
    shares = np.clip(heat.scale.fraction(heat.values), -1, 2)
    pixel_shares = np.clip(_bilinear(shares, across, pixels_up), 0, 1)
    _paint(canvas, box, _as_screen_rows(pixel_shares), heat.dimmed)

    kinds = heat.kinds
    if heat.dimmed and not canvas.look.half_blocks:
        # This terminal has no greys to dim a map with, so all its cells are marked as pending.
        kinds = np.full_like(kinds, PENDING)
    cells_up = _grid_indices(chart.y, heat.y, box.height)
    _draw_marks(canvas, box, _as_screen_rows(_nearest(kinds, across, cells_up)))


def bar_ticks(heat: Heat, height: int) -> list[Tick]:
    """The ticks of a colour bar. The top one gets a plus sign if some values lie above the scale."""
    found = ticks(heat.scale, min(height // 2, 6))
    if found and (heat.values > heat.scale.high).any():
        top = found.pop()
        found.append(Tick(top.value, f"{top.label}+"))
    return found


def draw_colour_bar(canvas: Canvas, box: Box, heat: Heat) -> None:
    gradient = np.linspace(1, 0, 2 * box.height)
    _paint(canvas, box, np.repeat(gradient[:, None], box.width, axis=1), heat.dimmed)
    for tick in bar_ticks(heat, box.height):
        canvas.write(box.right + 1, box.row(float(heat.scale.fraction(tick.value))), tick.label, "muted")
