"""The editor of a rate law: its formula, the values of its constants, and the laws to start from."""

from collections.abc import Iterator
from functools import partial
from typing import ClassVar

from rich.cells import cell_len
from rich.text import Text
from textual import events
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal, Vertical
from textual.reactive import var
from textual.widget import Widget

from vesmat.errors import InputError, nearest
from vesmat.model import held_pair
from vesmat.model.constants import constant_field, constants_in
from vesmat.model.formula import SYNTAX, VARIABLES, FormulaError
from vesmat.model.laws import NAMED_FORMULAS
from vesmat.reporting.numbers import exactly, number
from vesmat_tui.explorer.canvas import Plot, TextPanel, left_and_right, one_line
from vesmat_tui.explorer.forms.editor import Editor
from vesmat_tui.explorer.forms.law_draft import Checked, Draft, Example, check, examples_for, read_law, starting_value
from vesmat_tui.explorer.forms.rows import constant_step
from vesmat_tui.explorer.session import Session
from vesmat_tui.plots.boxes import Box
from vesmat_tui.plots.look import elided

_CHECKING_JOB = "checking the law"
_RATES = {
    "fusion": "Vesicles fuse at the rate J·f",
    "maturation": "Sites mature at the rate k_m·A·f",
    "budding": "Vesicles bud at the rate K·B·f",
}
_RATES_HELD = "This law rules out the size and ratio, so J and K are held instead."
_ROWS_HINT = "formula, constants, laws to start from"
# A new constant that resembles a variable or a law's name this closely may be a slip of the hand.
_SLIP_SIMILARITY = 0.75
_EXAMPLE_NAME_CELLS = 14
# The formulas of the laws to start from are listed only where this many cells are left for them.
_MIN_CELLS_FOR_FORMULAS = 18

Row = str | Example | None
"""The name of a constant, a law to start from, or None for the formula."""


class _ConstantEditor(Editor):
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("left", "step(-1, False)", "change", priority=True),
        Binding("right", "step(1, False)", "change", priority=True),
        Binding("[", "step(-1, True)", priority=True),
        Binding("]", "step(1, True)", priority=True),
    ]

    def offer(self, value: float) -> None:
        self.value = exactly(float(value))
        self.select_all()

    def action_step(self, direction: int, fine: bool) -> None:
        if self.value and not self.error:
            self.offer(constant_step(constant_field("constant").parse(self.value), direction, fine))


class LawEditor(Vertical, can_focus=True):
    """It takes the place of the view. The session's model changes only when the law is submitted."""

    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("up,shift+tab", "move(-1)", _ROWS_HINT, priority=True),
        Binding("down,tab", "move(1)", _ROWS_HINT, priority=True),
    ]

    row: var[Row] = var(None, init=False)

    def __init__(self, session: Session, event: str) -> None:
        super().__init__(id="law")
        self._session = session
        self._event = event
        self.subject = f"The {event} law, f. {_RATES[event]}."
        self._examples = examples_for(event)
        self._law: str = getattr(session.model, event)
        """The last law typed that could be read."""
        self._values = dict(session.model.constants)
        """Every value given so far, so that one is not lost while its name is being retyped."""
        self._error_position: int | None = None
        self._draft_in_check: Draft | None = None
        self._checked: Checked | None = None
        """The newest draft that has been checked. It may be a key behind."""
        self._drawn: tuple[Checked, bool] | None = None
        self._formula = Editor(NAMED_FORMULAS[event].get(self._law, self._law), self._apply, self._read, "law")
        self._formula.select_on_focus = False
        self._constant = _ConstantEditor("", self._store, self._store)
        self._constant.display = False
        self.plot = Plot(session, "law")

    def compose(self) -> ComposeResult:
        with TextPanel(self._formula_lines, "formula"):
            yield self._formula
        with Horizontal():
            with TextPanel(self._choice_lines, "choices"):
                yield self._constant
            yield self.plot
        yield TextPanel(lambda width, height: [self._session.look.styled(SYNTAX, "muted")], "syntax")

    def on_mount(self) -> None:
        self._formula.select_all()
        self._start_check()

    def on_unmount(self) -> None:
        self._session.workers.cancel(_CHECKING_JOB)
        self.plot.clear()

    @property
    def focus_target(self) -> Widget:
        if isinstance(self.row, Example):
            return self
        return self._constant if self.row else self._formula

    @property
    def enter_hint(self) -> str:
        return "start from this" if isinstance(self.row, Example) else "apply"

    @property
    def constants(self) -> dict[str, float]:
        model = self._session.model
        names = constants_in(self._event, self._law)
        return {name: self._values.get(name, starting_value(name, self._law, model)) for name in names}

    @property
    def _is_readable(self) -> bool:
        return bool(self._formula.value) and not self._formula.error

    @property
    def _listed_constants(self) -> dict[str, float]:
        """A formula that cannot be read lists none, since those of the last one may be half-typed names."""
        return self.constants if self._is_readable else {}

    @property
    def _is_outdated(self) -> bool:
        """Whether the curve is for an earlier formula than the one on screen."""
        return not (self._is_readable or isinstance(self.row, Example))

    @property
    def _draft(self) -> Draft:
        """The selected law to start from, or else the law that is typed."""
        if isinstance(self.row, Example):
            return Draft(self._event, read_law(self._event, self.row.formula), self.row.constants)
        return Draft(self._event, self._law, self.constants)

    def _read(self, text: str) -> None:
        self._error_position = None
        try:
            self._law = read_law(self._event, text)
        except FormulaError as error:
            self._error_position = error.position
            raise InputError(error.problem) from None

    def _store(self, text: str) -> None:
        self._values[str(self.row)] = constant_field(str(self.row)).parse(text)

    def _apply(self, text: str) -> None:
        self._read(text)
        before = self._session.model
        model = self._draft.applied_to(before)
        self._session.edit_model(model)
        if held_pair(model) != held_pair(before):
            self._session.say(_RATES_HELD)

    def _start_check(self) -> None:
        if self._draft == self._draft_in_check:
            self._draw_curve()
            return
        self._draft_in_check = self._draft
        work = partial(check, self._draft, self._session.model)
        self._session.workers.start(_CHECKING_JOB, work, self._received, low_priority=False)

    def _received(self, checked: Checked) -> None:
        self._checked = checked
        self._draw_curve()

    def _draw_curve(self) -> None:
        checked = self._checked
        if checked and self._drawn != (checked, self._is_outdated):
            self._drawn = checked, self._is_outdated
            chart = partial(checked.draft.chart, checked.model, self._is_outdated)
            self.plot.show(lambda width, height: [(chart(), Box(0, 0, width, height))])

    on_input_changed = _start_check

    def watch_row(self, row: Row) -> None:
        self._formula.display = row is None
        self._constant.display = isinstance(row, str)
        if isinstance(row, str):
            self._constant.offer(self.constants[row])
        self._start_check()

    def action_move(self, offset: int) -> None:
        rows: list[Row] = [None, *self._listed_constants, *self._examples]
        self.row = rows[(rows.index(self.row) + offset) % len(rows)]

    def _take(self, example: Example) -> None:
        self._values.update(example.constants)
        self._formula.replace(example.formula, 0, len(self._formula.value))
        self.row = None

    def on_key(self, event: events.Key) -> None:
        """To type on a law to start from is to take it, and go on at its end."""
        if isinstance(self.row, Example) and event.is_printable:
            event.stop()
            self._take(self.row)
            self._formula.insert_text_at_cursor(event.character or "")

    def submit(self) -> bool:
        """Apply the law, and return whether the editing is finished. A law to start from only becomes the formula."""
        if isinstance(self.row, Example):
            self._take(self.row)
            return False
        return (self.row is None or self._constant.submit()) and self._formula.submit()

    def _comment(self) -> tuple[str, str]:
        """What is wrong with the law or worth knowing, and the colour to say it in."""
        if isinstance(self.row, str) and self._constant.error:
            return self._constant.error, "red"
        if self._is_outdated or not self._checked:
            return self._formula.error, "red"
        draft, model, refusal = self._checked
        if refusal and draft == self._draft:
            return refusal, "red"
        for name in self._draft.constants:
            guess = nearest(name, [*VARIABLES, *NAMED_FORMULAS[self._event]], _SLIP_SIMILARITY)
            if guess and name not in self._session.model.constants:
                return f"{name} is taken as a new constant. Did you mean {guess}?", "orange"
        if held_pair(model) != held_pair(self._session.model):
            return _RATES_HELD, "orange"
        if not draft.depends_on_size:
            return "", "muted"
        if model.size is None:
            return "f depends on size, and the model has no steady size to draw it at.", "muted"
        return f"f depends on size. The solid line is at the steady size, {number(model.size, 3)}.", "muted"

    def _marker(self, row: Row) -> Text:
        return self._session.look.styled("▸" if row == self.row else " ", "orange", bold=True)

    def _formula_lines(self, width: int, height: int) -> Iterator[Text]:
        look = self._session.look
        prefix = Text.assemble(self._marker(None), look.styled("f = ", "blue"))
        text = self.row.formula if isinstance(self.row, Example) else self._formula.value
        yield one_line(prefix, look.styled(elided(text, max(width - prefix.cell_len, 2), look), bold=True))
        comment, colour = self._comment()
        if self.row is None and self._formula.error and self._error_position is not None:
            column = cell_len(text[: self._error_position]) - self._formula.scroll_offset.x
            if 0 <= column < width - prefix.cell_len:
                yield look.styled(" " * (prefix.cell_len + column) + "^", "red", bold=True)
            else:
                comment = f"At character {self._error_position + 1}, {comment}"
        for line in Text.assemble(look.styled(comment, colour)).wrap(self.app.console, max(width - 1, 1)):
            yield one_line(" ", line)

    def _constant_line(self, name: str, value: float, width: int) -> Text:
        look = self._session.look
        novelty = look.styled(" new" * (name not in self._session.model.constants), "orange")
        left = Text.assemble(self._marker(name), look.styled(elided(name, width // 2, look), "blue"), novelty)
        return left_and_right(left, look.styled(f"{number(value)} "), width)

    def _example_line(self, example: Example, width: int) -> Text:
        look = self._session.look
        is_selected = example == self.row
        name = look.styled(example.name, "orange" if is_selected else "ink", bold=is_selected)
        line = one_line(self._marker(example), name)
        room = width - _EXAMPLE_NAME_CELLS
        if room >= _MIN_CELLS_FOR_FORMULAS:
            line.truncate(_EXAMPLE_NAME_CELLS, pad=True)
            line.append_text(look.styled(elided(example.formula, room, look), "muted"))
        return line

    def _choice_lines(self, width: int, height: int) -> list[Text]:
        """The laws to start from, under the constants. The list scrolls to keep the selected row in view."""
        heading = partial(self._session.look.styled, colour="muted", bold=True)
        rows: list[tuple[Row, Text]] = [(None, heading(" Start from"))]
        rows += [(example, self._example_line(example, width)) for example in self._examples]
        if constants := self._listed_constants:
            listed = [(name, self._constant_line(name, value, width)) for name, value in constants.items()]
            rows = [(None, heading(" Constants")), *listed, (None, Text()), *rows]
        selected = [row for row, _ in rows].index(self.row)
        first = max(selected + 1 - height, 0)
        self._constant.styles.offset = (0, selected - first)
        return [line for _, line in rows[first:]]
