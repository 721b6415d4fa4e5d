"""The Cell view: the compartments of a fixed cell, and their response to a change from the pinned model."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, ClassVar

from rich.text import Text
from textual.binding import Binding, BindingType

from vesmat.analyses.treatment import change_between, parse_treatment
from vesmat.errors import InputError
from vesmat.reporting.numbers import exactly
from vesmat.reporting.report import Columns
from vesmat_tui.explorer.canvas import block_lines
from vesmat_tui.explorer.jobs import KeyedJob
from vesmat_tui.explorer.session import Session
from vesmat_tui.explorer.views.base import AnswerView, ask
from vesmat_tui.recipe import Recipe

if TYPE_CHECKING:
    from vesmat.analyses.population.answer import Population

# The change comes after this many times 1/k_m, so that the plot starts with a stretch of the steady cell.
_STEADY_STRETCH = 2


class CellView(AnswerView):
    TITLE = "Cell"
    SUBJECT = "All the compartments of a cell: as fixed, or after a drug changes their rates."
    KEYWORDS = "a fixed cell, and its response to a drug"
    ABOUT = (
        "What a still picture of a fixed cell would show: the sizes, mature shares and ages of its compartments. It "
        "shows more large ones than Ensemble does, since they last longer.\n\n"
        "Pin the model with i and change a rate, and the cell responds as to a drug: it starts steady under the pinned "
        "model, and has the form's model where the plot is shaded. g sets the two steady cells side by side instead, "
        "as for a mutant. The palette has common drugs."
    )
    PLACEHOLDER = "filling a cell…"
    RUNS_THE_MODEL = True
    READOUT_LINES = 2
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("v", "next_chart", "plot", tooltip="Next plot, or all that fit"),
        Binding("g", "toggle_response", tooltip="The response to the change, or the two fixed cells"),
        Binding("d", "toggle_details", "means", tooltip="Show or hide the table of means"),
        Binding("n", "new_seed", tooltip="Simulate again with a new seed"),
    ]

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.population: KeyedJob[Population] = self.new_job("the cell", self.redraw)
        self.shows_response = True

    def _treatment(self) -> str:
        """The change from the pinned model. It is empty if there is none, or if no living compartment can make it."""
        pinned = self.session.pinned
        if not pinned:
            return ""
        time = exactly(float(f"{_STEADY_STRETCH / pinned.km:.0e}"))
        try:
            at = f"{time}:{change_between(pinned, self.session.model)}"
            parse_treatment(pinned, at)
        except InputError:
            return ""
        return at

    def recipe(self) -> Recipe:
        session = self.session
        if self.shows_response and (at := self._treatment()):
            return Recipe("population", session.pinned, {"at": at, "seed": session.seed})
        return Recipe("population", session.model, {"seed": session.seed}, pinned=session.pinned)

    def start(self) -> None:
        recipe = self.recipe()
        ask(self.population, recipe.function, recipe.model, pinned=recipe.pinned, **recipe.options)
        self.redraw()

    def action_toggle_response(self) -> None:
        self.shows_response = not self.shows_response
        self.turns = 0
        self.start()

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        return action != "toggle_response" or bool(self._treatment())

    def hints(self) -> dict[str, str]:
        return {"toggle_response": "fixed" if self.shows_response else "drug"}

    def note(self) -> Text:
        if self.session.pinned:
            return Text()
        return self.session.look.styled("For a drug, pin with i and change a rate. Or type : and drug.", "muted")

    def answer(self) -> "Population | None":
        return self.population.value

    def readout_lines(self, width: int, height: int) -> Iterator[Text]:
        if self.refusal or not self.population.value:
            return
        look = self.session.look
        report = self.population.value.report()
        yield look.styled(report.headline)
        if self.shows_details:
            tables = (block for block in report.blocks(verbose=True) if isinstance(block, Columns))
            yield from block_lines(look, tables, width)
