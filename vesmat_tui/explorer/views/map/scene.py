"""The charts of the Map view: the map with the models' marks, and the cuts along x and y through its cursor."""

from dataclasses import dataclass, replace

import numpy as np

from vesmat.model import Model
from vesmat.reporting.charts import Chart, Colour, Dots, Symbol
from vesmat.reporting.drawing import Drawing
from vesmat.reporting.maps import Axis
from vesmat_tui.explorer.canvas import PlacedCharts
from vesmat_tui.explorer.views.map.axis import MapAxis
from vesmat_tui.explorer.views.map.grid import MapGrid
from vesmat_tui.explorer.views.map.plane import Index, X, Y
from vesmat_tui.plots.boxes import COLUMN_GAP, Box

# The keys are the side of the map along x and along y, as `_side` gives them.
_ARROWS = {(-1, 1): "↖", (0, 1): "↑", (1, 1): "↗", (-1, 0): "←", (1, 0): "→", (-1, -1): "↙", (0, -1): "↓", (1, -1): "↘"}
_ROUNDING_MARGIN = 1e-9

_MIN_WIDTH_FOR_CUTS_BESIDE = 98
_MIN_HEIGHT_FOR_CUTS_BESIDE = 20
_MIN_HEIGHT_FOR_CUT_BELOW = 28
_MIN_CUT_HEIGHT = 8
# The cut below the map is narrower by the map's colour bar, so that the two x axes line up.
_COLOUR_BAR_CELLS = 7


def _side(fraction: float) -> int:
    """Return -1 for a position before the start of an axis, 1 for one beyond its end, and 0 for one on it."""
    if fraction < -_ROUNDING_MARGIN:
        return -1
    return 1 if fraction > 1 + _ROUNDING_MARGIN else 0


def _fraction_along(model: Model, map_axis: MapAxis, chart_axis: Axis) -> float | None:
    """How far along an axis a model lies, from 0 to 1. It is None if the model has no value that the axis can show."""
    value = getattr(model, map_axis.field.name)
    if value is None or (map_axis.field.choices and value not in map_axis.values):
        return None
    if chart_axis.scale.names:  # On an axis of categories, a position is an index.
        values = map_axis.values
        value = values.index(value) if map_axis.field.choices else np.searchsorted(values, value)
    return float(np.nan_to_num(chart_axis.scale.fraction(value)))


def model_mark(grid: MapGrid, model: Model, label: str, colour: Colour, symbol: Symbol = "diamond") -> Dots:
    """Mark a model. If it is off the map, mark the nearest edge, and point the way in the legend."""
    name = label.split()[0]
    across, up = map(_fraction_along, (model, model), grid.plane_axes, (grid.x, grid.y))
    if across is None or up is None:
        return Dots([], [], f"{label}: no place on these axes", colour, "beyond", brief="")
    x = grid.x.scale.value(np.clip([across], 0, 1))
    y = grid.y.scale.value(np.clip([up], 0, 1))
    if arrow := _ARROWS.get((_side(across), _side(up))):
        return Dots(x, y, f"{label} is off the map {arrow}", colour, "beyond", brief=f"{name} {arrow}")
    return Dots(x, y, label, colour, symbol, brief=name)


@dataclass(frozen=True)
class MapScene:
    grid: MapGrid
    drawing: Drawing
    marks: list[Dots]
    cursor: Index | None
    """It is None for the map from before the last change, which is drawn dimmed and with empty cuts."""
    pinned: MapGrid | None

    def __call__(self, width: int, height: int) -> PlacedCharts:
        """Place the map with both cuts beside it, with one cut below it, or alone, as the room allows."""
        chart = self.grid.chart(self.drawing, self.pinned, self.marks, dimmed=self.cursor is None)

        def cut(along: int) -> Chart:
            curve = self.grid.cut(along, self.cursor or (0, 0), self.drawing, self.pinned)
            return curve if self.cursor else Chart(curve.x, replace(curve.y, label=""), [])

        if width >= _MIN_WIDTH_FOR_CUTS_BESIDE and height >= _MIN_HEIGHT_FOR_CUTS_BESIDE:
            map_width = width * 2 // 3
            left = map_width + COLUMN_GAP
            middle = (height + 1) // 2
            return [
                (chart, Box(0, 0, map_width, height)),
                (cut(X), Box(left, 0, width - left, middle - 1)),
                (cut(Y), Box(left, middle, width - left, height - middle)),
            ]
        if height >= _MIN_HEIGHT_FOR_CUT_BELOW:
            cut_height = max(height // 4, _MIN_CUT_HEIGHT)
            map_height = height - cut_height
            return [
                (chart, Box(0, 0, width, map_height)),
                (cut(X), Box(0, map_height, width - _COLOUR_BAR_CELLS, cut_height)),
            ]
        return [(chart, Box(0, 0, width, height))]
