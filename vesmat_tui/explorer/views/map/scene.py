"""The charts of the Map view: the map, and the cuts along x and y through its cursor."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from rich.text import Text

from vesmat.model import Model
from vesmat.model.parameters import shown_name
from vesmat.reporting import maps
from vesmat.reporting.charts import DOUBTFUL, PENDING, Chart, Colour, Dots, Heat, Layer, Line, Symbol
from vesmat.reporting.maps import colour_scale
from vesmat.reporting.numbers import METHODS
from vesmat.solvers.result import Result, stated
from vesmat.solvers.settings import QUICK_TOL
from vesmat_tui.explorer.canvas import PlacedCharts, left_and_right, one_line
from vesmat_tui.explorer.forms.model import value_in_words
from vesmat_tui.explorer.views.map.axis import MapAxis
from vesmat_tui.explorer.views.map.grid import Index, MapGrid
from vesmat_tui.explorer.views.map.plane import X, Y
from vesmat_tui.plots.boxes import Box
from vesmat_tui.plots.look import Look

# The two lines of text under the map: the result at the cursor, and a small cut through it.


_SYMBOLS = {"eta": "η", "tau": "τ", "n_mat": "⟨N_mat⟩", "stable_states": "stable states"}


def _named(values: Mapping[str, float | str]) -> str:
    return ", ".join(f"{shown_name(name)} {value_in_words(value, 3)}" for name, value in values.items())


def cursor_line(
    look: Look, values: Mapping[str, float | str], result: Result | None, quantity: str, has_arrows: bool
) -> Text:
    """Give the parameters' `values` at the cursor, and the result there, with the mapped quantity first."""
    style = look.styled
    position = style(f"╋ {_named(values)}: ", "orange" if has_arrows else "muted")
    if result is None or result.status == "failed":
        return one_line(position, style("failed" if result else "pending", "muted"))
    names = dict.fromkeys([quantity.removeprefix("log10_"), "eta", "tau", "n_mat"])
    answers = "   ".join(f"{_SYMBOLS[name]} {stated(result, name, 3)}" for name in names)
    method = METHODS[result.method] if result.is_answered else "rough"
    return one_line(position, style(answers), style(f"  {method}", "muted"))


def model_line(look: Look, values: Mapping[str, float | str]) -> Text:
    """Say that the cursor is on the form's model, whose answers are on the line of answers."""
    return one_line(look.styled(f"◆ {_named(values)}", "red"), look.styled(": the form's model", "muted"))


def other_plane_line(look: Look, differences: Mapping[str, tuple[Any, Any]], is_hidden: bool) -> Text:
    """Say why the pinned model does not lie in the map's plane. `is_hidden` if the model's mark covers its own."""
    values = _named({name: pinned for name, (pinned, _) in differences.items()})
    return look.styled(f"Pinned {'(under ◆)' if is_hidden else '○'} has {values}; its boundary is pink.", "pink")


def _quality_in_words(grid: MapGrid) -> str:
    """Say how complete and how precise the map is so far."""
    points = grid.kinds.size
    if grid.pending_count:
        percent_computed = 100 * (points - grid.pending_count) // points
        return f"{percent_computed} % done, rest rough" if grid.complete_subgrid else ""
    if grid.failed_count == points:
        return "all failed"
    if (grid.kinds == DOUBTFUL).any():
        return "η is unknown at !"
    if grid.sampled_count:
        return f"η to ± {QUICK_TOL}"
    return "the rest exact" if grid.failed_count else "all exact"


def _sparkline(look: Look, grid: MapGrid, quantity: str, cursor: Index, width: int) -> Text:
    """Draw the quantity along x through the cursor, a character for each point or every other. It may be empty."""
    cursor_x, cursor_y = cursor
    values = grid.values[quantity]
    heights = np.clip(colour_scale(quantity, values).fraction(values[:, cursor_y]), 0, 1)
    glyphs = "_.-=*#" if look.ascii else "▁▂▃▄▅▆▇█"
    cells = []
    for i, height in enumerate(heights.tolist()):
        is_known = not math.isnan(height) and grid.kinds[i, cursor_y] != PENDING
        glyph = glyphs[min(int(height * len(glyphs)), len(glyphs) - 1)] if is_known else " "
        if i != cursor_x:
            cells.append(look.styled(glyph, "blue"))
        elif is_known and look.colours:
            cells.append(look.styled(glyph, "orange"))
        else:  # Colour alone would not show where the cursor is.
            cells.append(look.styled("|", "orange"))
    label = look.styled(f"by {shown_name(grid.x.field.name)} ", "muted")
    if label.cell_len + len(cells) > width:
        cells = cells[cursor_x % 2 :: 2]
    return one_line(label, *cells) if label.cell_len + len(cells) <= width else Text()


def cut_line(look: Look, grid: MapGrid, quantity: str, cursor: Index, width: int) -> Text:
    """Show the cut through the cursor, for which a small terminal has no other room, and the map's quality."""
    quality = look.styled(_quality_in_words(grid), "muted")
    sparkline = _sparkline(look, grid, quantity, cursor, width - quality.cell_len - 1)
    return left_and_right(sparkline, quality, width)


# The keys are the side of the map along x and along y, as `_side` gives them.
_ARROWS = {(-1, 1): "↖", (0, 1): "↑", (1, 1): "↗", (-1, 0): "←", (1, 0): "→", (-1, -1): "↙", (0, -1): "↓", (1, -1): "↘"}
_ROUNDING_MARGIN = 1e-9

_MIN_WIDTH_FOR_CUTS_BESIDE = 98
_MIN_HEIGHT_FOR_CUTS_BESIDE = 20
_MIN_HEIGHT_FOR_CUT_BELOW = 28
_MIN_CUT_HEIGHT = 8
_GAP = 2
# The cut below the map is narrower by the map's colour bar, so that the two x axes line up.
_COLOUR_BAR_CELLS = 7


def _side(fraction: float) -> int:
    """Return -1 for a position before the start of an axis, 1 for one beyond its end, and 0 for one on it."""
    if fraction < -_ROUNDING_MARGIN:
        return -1
    return 1 if fraction > 1 + _ROUNDING_MARGIN else 0


def _contour_data(grid: MapGrid, x: maps.Axis, y: maps.Axis) -> tuple[maps.Axis, maps.Axis, np.ndarray]:
    """Return the axes and η of the finest complete subgrid. Contours would zigzag among interpolated points."""
    subgrid = grid.complete_subgrid
    if subgrid is None:
        return x, y, grid.values["eta"]
    x = x._replace(positions=x.positions[subgrid.x_indices])
    y = y._replace(positions=y.positions[subgrid.y_indices])
    return x, y, subgrid.select(grid.values["eta"])


def _fraction_along(model: Model, map_axis: MapAxis, chart_axis: maps.Axis) -> float | None:
    """How far along an axis a model lies, from 0 to 1. It is None if the model has no value that the axis can show."""
    value = getattr(model, map_axis.field.name)
    if value is None or (map_axis.field.choices and value not in map_axis.values):
        return None
    if chart_axis.scale.names:  # On an axis of categories, a position is an index.
        values = map_axis.values
        value = values.index(value) if map_axis.field.choices else np.searchsorted(values, value)
    return float(np.nan_to_num(chart_axis.scale.fraction(value)))


@dataclass(frozen=True)
class MapScene:
    grid: MapGrid
    model: Model
    cursor: Index | None
    quantity: str
    cursor_is_on_model: bool = False
    pinned: MapGrid | None = None
    pinned_model: Model | None = None
    pinned_is_in_plane: bool = True
    shows_estimate: bool = False
    is_outdated: bool = False
    """Whether this is the map from before the last change, which is drawn dimmed and without cuts."""

    def _mark(self, model: Model, label: str, colour: Colour, symbol: Symbol, x: maps.Axis, y: maps.Axis) -> Dots:
        """Mark a model. If it is off the map, mark the nearest edge, and point the way in the legend."""
        name = label.split()[0]
        across = _fraction_along(model, self.grid.x, x)
        up = _fraction_along(model, self.grid.y, y)
        if across is None or up is None:
            return Dots([], [], f"{label}: no place on these axes", colour, "beyond", brief="")
        mark_x = x.scale.value(min(max(across, 0), 1))
        mark_y = y.scale.value(min(max(up, 0), 1))
        arrow = _ARROWS.get((_side(across), _side(up)))
        if arrow:
            return Dots(
                [mark_x], [mark_y], f"{label} is off the map {arrow}", colour, "beyond", brief=f"{name} {arrow}"
            )
        return Dots([mark_x], [mark_y], label, colour, symbol, brief=name)

    def _map_chart(self, x: maps.Axis, y: maps.Axis, heat: Heat) -> Chart:
        layers: list[Layer] = []
        if self.shows_estimate:
            layers += maps.estimate_contours(x, y, self.grid.values["estimate"])
        if self.pinned:
            layers += maps.pinned_contour(*_contour_data(self.pinned, x, y))
        if self.pinned_model:
            symbol: Symbol = "diamond" if self.pinned_is_in_plane else "ring"
            label = "pinned" if self.pinned_is_in_plane else "pinned (other plane)"
            layers.append(self._mark(self.pinned_model, label, "pink", symbol, x, y))
        if self.cursor and not self.cursor_is_on_model:
            i, j = self.cursor
            layers.append(Dots([x.positions[i]], [y.positions[j]], "_cursor", "contrast", "cursor"))
        layers.append(self._mark(self.model, "model", "red", "diamond", x, y))
        return maps.map_chart(*_contour_data(self.grid, x, y), heat, layers)

    def _cut_chart(self, along: int, axis: maps.Axis, heat: Heat) -> Chart:
        """Plot the quantity along one dimension, with the other fixed at the cursor."""
        if self.is_outdated or not self.cursor:
            return Chart(axis.scale, heat.scale, [])
        grid = self.grid
        fixed_dimension = Y if along == X else X
        fixed_axis = grid.y if along == X else grid.x
        fixed_index = self.cursor[fixed_dimension]

        def cut(array: np.ndarray) -> np.ndarray:
            return array.take(fixed_index, axis=fixed_dimension)

        layers: list[Layer] = []
        if self.shows_estimate and self.quantity == "eta":
            layers.append(Line(axis.positions, cut(grid.values["estimate"]), "_estimate", "red", dashed=True))
        if self.pinned:
            layers.append(Line(axis.positions, cut(self.pinned.values[self.quantity]), "pinned", "pink"))
        results = cut(grid.results)
        is_known = np.array([result is not None for result in results])
        if is_known.any():
            amounts = [result.amount(self.quantity) for result in results[is_known]]
            layers += maps.curve_layers(axis.positions[is_known], amounts, "_cut", "blue")
        if grid.kinds[self.cursor] != PENDING:
            position = axis.positions[self.cursor[along]]
            layers.append(Dots([position], [heat.values[self.cursor]], "", "orange", "cursor"))

        # η keeps the map's scale. The other quantities vary so widely that each cut gets a scale of its own.
        scale = heat.scale if self.quantity == "eta" else maps.colour_scale(self.quantity, cut(heat.values))
        label = (
            f"{scale.label} at {shown_name(fixed_axis.field.name)} {maps.value_name(fixed_axis.values[fixed_index])}"
        )
        return Chart(axis.scale, replace(scale, label=label), layers)

    def __call__(self, width: int, height: int) -> PlacedCharts:
        """Place the map with both cuts beside it, with one cut below it, or alone, as the room allows."""
        grid = self.grid
        x = maps.axis_of(grid.x.field.name, grid.x.values)
        y = maps.axis_of(grid.y.field.name, grid.y.values)
        values = grid.values[self.quantity]
        scale = maps.colour_scale(self.quantity, values)
        heat = Heat(x.positions, y.positions, values, grid.kinds, scale, self.is_outdated)
        map_chart = self._map_chart(x, y, heat)
        if width >= _MIN_WIDTH_FOR_CUTS_BESIDE and height >= _MIN_HEIGHT_FOR_CUTS_BESIDE:
            map_width = width * 2 // 3
            left = map_width + _GAP
            middle = (height + 1) // 2
            return [
                (map_chart, Box(0, 0, map_width, height)),
                (self._cut_chart(X, x, heat), Box(left, 0, width - left, middle - 1)),
                (self._cut_chart(Y, y, heat), Box(left, middle, width - left, height - middle)),
            ]
        if height >= _MIN_HEIGHT_FOR_CUT_BELOW:
            cut_height = max(height // 4, _MIN_CUT_HEIGHT)
            map_height = height - cut_height
            return [
                (map_chart, Box(0, 0, width, map_height)),
                (self._cut_chart(X, x, heat), Box(0, map_height, width - _COLOUR_BAR_CELLS, cut_height)),
            ]
        return [(map_chart, Box(0, 0, width, height))]
