"""The view of a result that was opened from a file."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, ClassVar, cast

import numpy as np
from rich.text import Text
from textual.binding import Binding, BindingType

from vesmat.analyses.scan.table import Table
from vesmat.reporting.charts import Chart, Dots, Page
from vesmat.reporting.drawing import Drawing
from vesmat.reporting.maps import axis_of
from vesmat.solvers.result import Result, method_in_words, stated
from vesmat_tui.explorer.canvas import PlacedCharts, Scene
from vesmat_tui.explorer.forms.model import model_in_words
from vesmat_tui.explorer.session import Session
from vesmat_tui.explorer.views.base import View, tiled
from vesmat_tui.recipe import Recipe

_MIN_BINS = 30
# A histogram gets half of the width. Its axis and labels take this many cells of that, and each of the rest is a bin.
_AXIS_CELLS = 8


def _with_cursor(chart: Chart, table: Table, index: int) -> Chart:
    """Mark row `index` of a table with two axes on the table's map."""
    positions = []
    for (name, values), axis_index in zip(table.axes.items(), np.unravel_index(index, table.shape), strict=True):
        axis = axis_of(name, values)
        positions.append(axis.positions[axis.order == axis_index])  # The map may have sorted the values.
    x, y = positions
    return replace(chart, layers=[*chart.layers, Dots(x, y, "_cursor", "contrast", "cursor")])


class SavedView(View):
    TITLE = "Saved"
    ABOUT = (
        "The result in the file that you opened, as it was saved: the form does not change it. In a scan or a batch, "
        "the arrows go from point to point, and enter loads one into the form."
    )
    KEYWORDS = "the file that you opened"
    SHOWS_OTHER_MODEL = True
    READOUT_LINES = 3
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("left", "move_cursor(-1, 0)", "point", tooltip="Next point left"),
        Binding("right", "move_cursor(1, 0)", "point", tooltip="Next point right"),
        Binding("up", "move_cursor(0, 1)", "point", tooltip="Next point up"),
        Binding("down", "move_cursor(0, -1)", "point", tooltip="Next point down"),
        Binding("enter", "load_point", "load", tooltip="Load the point into the form"),
        Binding("v", "next_chart", "next plot", tooltip="Next plot, where they do not all fit"),
    ]

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.path = ""
        self.stored: Any = None
        self._row_index = 0
        self._first_chart = 0

    def load(self, path: str, stored: object) -> None:
        self.path = path
        self.stored = stored
        self._row_index = 0
        self._first_chart = 0

    @property
    def is_available(self) -> bool:
        return self.stored is not None

    def start(self) -> None:
        self.redraw()

    @property
    def _selected_result(self) -> Result | None:
        if isinstance(self.stored, Table):
            return self.stored[self._row_index]
        if isinstance(self.stored, Result):
            return self.stored
        return None

    @property
    def takes_arrows(self) -> bool:
        return isinstance(self.stored, Table)

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        has_several_maps = len(getattr(self.stored, "axes", ())) > 2
        return action != "next_chart" or has_several_maps or bool(getattr(self.stored, "distributions", None))

    def action_move_cursor(self, across: int, up: int) -> None:
        table = cast("Table", self.stored)
        # The first axis varies slowest, so one step along it skips a block of rows. A batch has no axes.
        rows_per_step = len(table) // table.shape[0] if table.axes else 1
        self._row_index = (self._row_index + across * rows_per_step + up) % len(table)
        self.redraw()

    def action_load_point(self) -> None:
        self.session.set_model(cast("Table", self.stored)[self._row_index].model)

    def action_next_chart(self) -> None:
        self._first_chart += 1
        self.redraw()

    def scene(self) -> Scene | None:
        stored = self.stored
        if stored is None:
            return None
        row_index = self._row_index
        first_chart = self._first_chart

        def lay_out(width: int, height: int) -> PlacedCharts:
            page = stored.page(Drawing(bins=max(width // 2 - _AXIS_CELLS, _MIN_BINS)))
            charts = page.charts
            if isinstance(stored, Table) and len(stored.axes) == 2 and charts[0].heat:
                charts = [_with_cursor(charts[0], stored, row_index)]
            return tiled(charts, first_chart, page.columns, width, height)

        return lay_out

    def readout_lines(self, width: int, height: int) -> Iterator[Text]:
        style = self.session.look.styled
        if self.stored is None:
            return
        yield style(f"From {self.path}", "muted")
        if result := self._selected_result:
            answers = f"η {stated(result, 'eta', 4)}   τ {stated(result, 'tau', 4)}   {method_in_words(result)}"
            yield style(model_in_words(result.model), "orange")
            yield style(f"In the file: {result.note if result.status == 'failed' else answers}")
        else:
            models = self.stored.models()
            yield style(model_in_words(models[0]) if models else "The file does not say which model made it.", "orange")
            yield style(self.stored.report().headline)

    def recipe(self) -> Recipe:
        return Recipe("show", files=(self.path,))

    def page(self) -> Page | None:
        return None if self.stored is None else self.stored.page()

    def data(self, suffix: str) -> object:
        return self.stored
