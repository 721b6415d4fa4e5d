"""The view of a result that was opened from a file."""

from collections.abc import Iterator
from functools import partial
from typing import Any, ClassVar, cast

from rich.text import Text
from textual.binding import Binding, BindingType

from vesmat.analyses.scan.charts import ResultMap, results_array
from vesmat.analyses.scan.table import Table
from vesmat.reporting.charts import Page
from vesmat.reporting.drawing import Drawing
from vesmat.solvers.result import Result, method_in_words, stated
from vesmat_tui.explorer.canvas import Scene
from vesmat_tui.explorer.forms.model import model_in_words
from vesmat_tui.explorer.session import Session
from vesmat_tui.explorer.views.base import AnswerView, tiled
from vesmat_tui.recipe import Recipe


def _page_with_cursor(table: Table, index: int, drawing: Drawing) -> Page:
    """Mark row `index` on the map of a table with two axes."""
    grid = ResultMap(table.axes, results_array(table.results, table.axes))
    chart = grid.chart(drawing, marks=[grid.cursor(divmod(index, table.shape[1]))])
    return Page([chart.with_unit(table.unit_of_time())])


class SavedView(AnswerView):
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
        Binding("v", "next_chart", "next plot", tooltip="Next plot, or all that fit"),
    ]

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.path = ""
        self.stored: Any = None
        self._row_index = 0

    def load(self, path: str, stored: object) -> None:
        self.path = path
        self.stored = stored
        self._row_index = 0
        self.turns = 0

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
        return action != "next_chart" or not isinstance(self.stored, Table) or len(self.stored.axes) > 2

    def action_move_cursor(self, across: int, up: int) -> None:
        table = cast("Table", self.stored)
        # The first axis varies slowest, so one step along it skips a block of rows. A batch has no axes.
        rows_per_step = len(table) // table.shape[0] if table.axes else 1
        self._row_index = (self._row_index + across * rows_per_step + up) % len(table)
        self.redraw()

    def action_load_point(self) -> None:
        self.session.set_model(cast("Table", self.stored)[self._row_index].model)

    def answer(self) -> Any:
        return self.stored

    def scene(self) -> Scene | None:
        table = self.stored
        if isinstance(table, Table) and len(table.axes) == 2 and min(table.shape) > 1:
            return tiled(partial(_page_with_cursor, table, self._row_index), Drawing(), 0)
        return super().scene()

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
