"""What the Map view draws: the map, and the cuts through its cursor."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from rich.text import Text

from vesmat.charts import maps
from vesmat.charts.maps import value_name
from vesmat.charts.spec import PENDING, Chart, Dots, Heat, Layer, Line
from vesmat.model import Model
from vesmat_tui.explorer.canvas import one_line
from vesmat_tui.explorer.map_grid import Survey
from vesmat_tui.plots.boxes import Box
from vesmat_tui.plots.look import Look

_ARROWS = ("↖↑↗", "← →", "↙↓↘")


def _whole_grid(found: Survey, x: maps.Axis, y: maps.Axis) -> tuple[maps.Axis, maps.Axis, np.ndarray]:
    """Contours come from a finished grid alone: among computed and guessed points they would wriggle."""
    rows, columns = found.whole or (np.arange(len(x.positions)), np.arange(len(y.positions)))
    eta = found.values["eta"][np.ix_(rows, columns)]
    return x._replace(positions=x.positions[rows]), y._replace(positions=y.positions[columns]), eta


@dataclass(frozen=True)
class MapScene:
    survey: Survey
    pinned: Survey | None
    model: Model
    cursor: tuple[int, int] | None
    quantity: str
    estimate: bool
    stale: bool = False

    def _model_mark(self, x: maps.Axis, y: maps.Axis) -> list[Layer]:
        """Where the form's model is; or the nearest point of the edge, with an arrow that says which way it lies."""
        shares = []
        for ruler, axis in ((self.survey.x, x), (self.survey.y, y)):
            value = getattr(self.model, ruler.field.name)
            if value is None:
                return [Dots([], [], "model: no steady state", "red", "beyond")]
            if axis.scale.names:
                value = ruler.values.index(value) if ruler.field.choices else np.searchsorted(ruler.values, value)
            shares.append(float(np.nan_to_num(axis.scale.fraction(value))))
        across, up = (int(share > 1 + 1e-9) - int(share < -1e-9) for share in shares)
        place = [[axis.scale.value(min(max(share, 0), 1))] for axis, share in zip((x, y), shares, strict=True)]
        if not (across or up):
            return [Dots(place[0], place[1], "model", "red", "diamond")]
        return [Dots(place[0], place[1], f"model is off the map {_ARROWS[1 - up][1 + across]}", "red", "beyond")]

    def _marks(self, x: maps.Axis, y: maps.Axis) -> list[Layer]:
        marks = self._model_mark(x, y)
        if self.cursor:
            marks.insert(
                0, Dots([x.positions[self.cursor[0]]], [y.positions[self.cursor[1]]], "_cursor", "contrast", "cursor")
            )
        return marks

    def _cut(self, along: int, axis: maps.Axis, heat: Heat) -> Chart:
        if self.stale or not self.cursor:
            return Chart(axis.scale, heat.scale, [])
        other, fixed = (self.survey.y, self.cursor[1]) if along == 0 else (self.survey.x, self.cursor[0])
        results = self.survey.results.take(fixed, 1 - along)
        known = np.array([result is not None for result in results])
        layers = (
            maps.curve_layers(axis.positions[known], list(results[known]), "_cut", "blue", self.quantity)
            if known.any()
            else []
        )
        if self.pinned:
            layers.insert(
                0, Line(axis.positions, self.pinned.values[self.quantity].take(fixed, 1 - along), "pinned", "pink")
            )
        if self.estimate and self.quantity == "eta":
            layers.insert(
                0, Line(axis.positions, self.survey.values["estimate"].take(fixed, 1 - along), "_estimate", "red", True)
            )
        if self.survey.kinds[self.cursor] != PENDING:
            layers.append(
                Dots([axis.positions[self.cursor[along]]], [heat.values[self.cursor]], "", "orange", "cursor")
            )
        scale = (
            heat.scale
            if self.quantity == "eta"
            else maps.colour_scale(self.quantity, heat.values.take(fixed, 1 - along))
        )
        label = f"{scale.label} at {other.field.name} {value_name(other.values[fixed])}"
        return Chart(axis.scale, replace(scale, label=label), layers)

    def __call__(self, width: int, height: int) -> list[Any]:
        found = self.survey
        x, y = (maps.axis_of(ruler.field.name, ruler.values) for ruler in (found.x, found.y))
        values = found.values[self.quantity]
        heat = Heat(x.positions, y.positions, values, found.kinds, maps.colour_scale(self.quantity, values), self.stale)
        over = maps.estimate_contours(x, y, found.values["estimate"]) if self.estimate else []
        over += maps.pinned_contour(*_whole_grid(self.pinned, x, y)) if self.pinned else []
        chart = maps.map_chart(*_whole_grid(found, x, y), heat, over + self._marks(x, y))
        if width >= 104 and height >= 20:
            split, half = width * 2 // 3, (height + 1) // 2
            boxes = (
                Box(split + 2, 0, width - split - 2, half - 1),
                Box(split + 2, half, width - split - 2, height - half),
            )
            return [
                (chart, Box(0, 0, split, height)),
                (self._cut(0, x, heat), boxes[0]),
                (self._cut(1, y, heat), boxes[1]),
            ]
        if height >= 28:
            low = max(height // 4, 8)
            return [
                (chart, Box(0, 0, width, height - low)),
                (self._cut(0, x, heat), Box(0, height - low, width - 7, low)),
            ]
        return [(chart, Box(0, 0, width, height))]


def sparkline(look: Look, found: Survey, quantity: str, cursor: tuple[int, int], width: int) -> Text:
    """The cut through the cursor in one line, which is all the room that a small terminal has for it."""
    values = found.values[quantity][:, cursor[1]]
    shares = np.clip(maps.colour_scale(quantity, found.values[quantity]).fraction(values), 0, 1)
    glyphs, cells = "_.-=*#" if look.ascii else "▁▂▃▄▅▆▇█", []
    for i, share in enumerate(shares.tolist()):
        known = share == share and found.kinds[i, cursor[1]] != PENDING
        glyph = glyphs[min(int(share * len(glyphs)), len(glyphs) - 1)] if known else " "
        here = i == cursor[0]
        cells.append(look.styled("|" if here and not (look.colours and known) else glyph, "orange" if here else "blue"))
    name, room = found.x.field.name, width - len(cells)
    label = next((text for text in (f"cut along {name} ", f"by {name} ") if len(text) <= room), None)
    return one_line(look.styled(label, "muted"), *cells) if label else Text()
