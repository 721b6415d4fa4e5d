"""Draws the law editor, which takes the place of the view while it is open."""

from collections.abc import Iterator

from rich.text import Text
from textual.app import ComposeResult
from textual.containers import Horizontal, Vertical

from vesmat.model.formula import SYNTAX
from vesmat.reporting.numbers import number
from vesmat_tui.explorer.canvas import Plot, TextPanel, left_and_right, one_line
from vesmat_tui.explorer.forms.law_editor import CHECKING_JOB, Example, LawEditor
from vesmat_tui.explorer.session import Session
from vesmat_tui.plots.boxes import Box
from vesmat_tui.plots.look import elided

_RATES = {
    "fusion": "Vesicles fuse at the rate J·f",
    "maturation": "Sites mature at the rate k_m·A·f",
    "budding": "Vesicles bud at the rate K·B·f",
}
_FORMULA_PREFIX = " f = "
_EXAMPLE_NAME_CELLS = 14
# The formulas of the laws to start from are listed only where this many cells are left for them.
_MIN_CELLS_FOR_FORMULAS = 18


class LawPanel(Vertical):
    def __init__(self, session: Session) -> None:
        super().__init__(id="law")
        self._session = session
        self._editor: LawEditor | None = None
        self._drawn: object = None
        self.plot = Plot(session, "law")
        self._formula = TextPanel(self._formula_lines, "formula")
        self._choices = TextPanel(self._choice_lines, "choices")
        self._syntax = TextPanel(lambda width, height: [session.look.styled(SYNTAX, "muted")], "syntax")

    def compose(self) -> ComposeResult:
        yield self._formula
        yield Horizontal(self._choices, self.plot)
        yield self._syntax

    def update(self, editor: LawEditor | None) -> None:
        if self._editor and not editor:
            self._session.workers.cancel(CHECKING_JOB)
            self._drawn = None
            self.plot.clear()
        self._editor = editor
        if editor:
            self._draw_curve(editor)
            self._formula.update()
            self._choices.update()

    def _draw_curve(self, editor: LawEditor) -> None:
        if not editor.checked:
            return
        draft, model, _ = editor.checked
        is_outdated = editor.is_unreadable
        if self._drawn != (draft, model, is_outdated):
            self._drawn = (draft, model, is_outdated)
            self.plot.show(lambda width, height: [(draft.chart(model, is_outdated), Box(0, 0, width, height))])

    def _marker(self, is_selected: bool) -> Text:
        return self._session.look.styled("▸" if is_selected else " ", "orange", bold=True)

    def _indented(self, text: Text, width: int) -> Iterator[Text]:
        """Wrap a text, clear of the markers' column."""
        for line in Text.assemble(text).wrap(self.app.console, max(width - 1, 1)):
            yield one_line(" ", line)

    def _about_size(self, editor: LawEditor) -> str:
        if editor.is_unreadable or not editor.checked:
            return ""
        draft, model, _ = editor.checked
        if not draft.depends_on_size:
            return ""
        if model.size is None:
            return "f depends on size, and the model has no steady size to draw it at."
        return f"f depends on size. The solid line is at the steady size, {number(model.size, 3)}."

    def _formula_lines(self, width: int, height: int) -> Iterator[Text]:
        """The heading, the formula, and under it what is wrong with it or worth knowing."""
        editor = self._editor
        if not editor:
            return
        look = self._session.look
        heading = look.styled(f" {editor.prompt.capitalize()}", "orange", bold=True)
        yield one_line(heading, look.styled(f"  {_RATES[editor.event]}", "muted"))

        prefix = Text.assemble(self._marker(editor.row is None), look.styled(_FORMULA_PREFIX.lstrip(), "blue"))
        room = max(width - prefix.cell_len, 2)
        if editor.row is None:
            yield one_line(prefix, editor.rendered(look, room))
        else:
            text = editor.row.formula if isinstance(editor.row, Example) else editor.text
            yield one_line(prefix, look.styled(elided(text, room, look), bold=True))

        if editor.problem and editor.is_unreadable and editor.error_position is not None and not editor.value_editor:
            column = editor.column_of(editor.error_position, look, room)
            yield from self._error_lines(editor, None if column is None else prefix.cell_len + column, width)
        elif editor.problem:
            yield from self._indented(look.styled(editor.problem, "red"), width)
        elif editor.warning:
            yield from self._indented(look.styled(editor.warning, "yellow"), width)
        else:
            yield from self._indented(look.styled(self._about_size(editor), "muted"), width)

    def _error_lines(self, editor: LawEditor, column: int | None, width: int) -> Iterator[Text]:
        """Point at the fault, or give its place if that is scrolled out of view."""
        style = self._session.look.styled
        if column is None:
            yield style(f" At character {(editor.error_position or 0) + 1}, {editor.error}", "red")
            return
        caret = style(" " * column + "^ ", "red", bold=True)
        problem = style(editor.error, "red")
        if caret.cell_len + problem.cell_len <= width:
            yield one_line(caret, problem)
        else:
            yield one_line(caret[:-1])
            yield from self._indented(problem, width)

    def _constant_line(self, editor: LawEditor, name: str, value: float, width: int) -> Text:
        look = self._session.look
        is_selected = editor.row == name
        label = look.styled(elided(name, width // 2, look), "blue")
        left = Text.assemble(self._marker(is_selected), label)
        if editor.is_new(name):
            left.append_text(look.styled(" new", "yellow"))
        if is_selected and editor.value_editor:
            return left_and_right(left, editor.value_editor.rendered(look, width // 2), width)
        return left_and_right(left, look.styled(f"{number(value)} "), width)

    def _example_line(self, example: Example, is_selected: bool, width: int) -> Text:
        look = self._session.look
        name = look.styled(example.name, "orange" if is_selected else "ink", bold=is_selected)
        line = one_line(self._marker(is_selected), name)
        room = width - _EXAMPLE_NAME_CELLS
        if room >= _MIN_CELLS_FOR_FORMULAS:
            line.truncate(_EXAMPLE_NAME_CELLS, pad=True)
            line.append_text(look.styled(elided(example.formula, room, look), "muted"))
        return line

    def _choice_lines(self, width: int, height: int) -> list[Text]:
        """The laws to start from, under the constants. The list scrolls to keep the selected row in view."""
        editor = self._editor
        if not editor:
            return []
        style = self._session.look.styled
        lines: list[Text] = []
        selected_line = 0
        if editor.listed_constants:
            lines.append(style(" Constants", "muted", bold=True))
            for name, value in editor.listed_constants.items():
                if editor.row == name:
                    selected_line = len(lines)
                lines.append(self._constant_line(editor, name, value, width))
            lines.append(Text())
        lines.append(style(" Start from", "muted", bold=True))
        for example in editor.examples:
            if editor.row == example:
                selected_line = len(lines)
            lines.append(self._example_line(example, editor.row == example, width))
        return lines[max(selected_line + 1 - height, 0) :]
