"""A column of fields, which the user selects and changes with the arrow keys."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from rich.text import Text
from textual.events import Click
from textual.message import Message

from vesmat.errors import InputError
from vesmat.model.fields import Field
from vesmat_tui.explorer.canvas import TextPanel, one_line
from vesmat_tui.explorer.forms.editor import Editor
from vesmat_tui.explorer.session import Session
from vesmat_tui.plots.look import elided

# How far one press of an arrow key changes a value.


# A parameter that may be infinite goes from this value to infinity in one step, and back.
_LAST_FINITE_VALUE = 100
# Above this value, steps of 1 would be too slow, so a linear parameter also moves by a factor.
_LAST_UNIT_STEP = 10


def step_factor(direction: int, fine: bool) -> float:
    """The factor by which one press of a key changes a value on a logarithmic scale."""
    return (1.02 if fine else 1.25) ** direction


def _scaled(value: float, direction: int, fine: bool) -> float:
    digits = 4 if fine else 3
    return float(f"{value * step_factor(direction, fine):.{digits}g}")


def next_choice(field: Field, value: str, direction: int) -> str:
    """The choice beside `value`. From a value that is none of them, such as a formula, it is the first or last."""
    if value not in field.choices:
        return field.choices[0 if direction > 0 else -1]
    index = field.choices.index(value) + direction
    return field.choices[index % len(field.choices)]


def logarithmic_step(field: Field, value: float | None, direction: int, fine: bool) -> float:
    if not value:
        # No factor leads away from 0 or from a missing value, so start at the low end of the usual range.
        lowest, _ = field.span
        return lowest if direction > 0 or value is None else 0.0
    return _scaled(value, direction, fine)


def linear_step(field: Field, value: float, direction: int, fine: bool) -> float:
    if value == math.inf:
        return math.inf if direction > 0 else _LAST_FINITE_VALUE
    if field.may_be_infinite and value >= _LAST_FINITE_VALUE and direction > 0:
        return math.inf
    step: float = 1
    if not field.whole:
        step = 0.1 if field.high <= 1 else 1.0
        if field.name == "phi_commit":
            step /= 2  # Its usual values lie near 1.
        if fine:
            step /= 10
    if not fine and value + direction * step > _LAST_UNIT_STEP:
        # A quarter up and a fifth down undo each other, as 1.25 × 0.8 = 1.
        step = round(value * (0.25 if direction > 0 else 0.2))
    stepped = round(value + direction * step, 9)  # Rounding makes 0.2 + 0.1 come out as 0.3.
    return min(max(stepped, field.low), math.inf if field.below_high or field.whole else field.high)


def constant_step(value: float, direction: int, fine: bool) -> float:
    """A law's constant may have either sign, and its scale is unknown, so it moves by a factor."""
    if value == 0:
        return direction * (0.01 if fine else 0.1)
    return _scaled(value, direction if value > 0 else -direction, fine)


Row = Field | str
"""A field, or the text of a heading."""

# Beside a value, a row keeps at least this many cells for the marker and the symbol.
_CELLS_BESIDE_VALUE = 4


def _with_gaps(rows: list[Row]) -> list[Row]:
    """Put a blank line above every heading but the first."""
    spaced = rows[:1]
    for row in rows[1:]:
        if isinstance(row, str):
            spaced.append("")
        spaced.append(row)
    return spaced


def _label(field: Field, room: int) -> str:
    """The field's label, or its longest word. A law's label gives way to its value, and keeps its last word."""
    if len(field.label) <= room:
        return field.label
    words = field.label.split()
    if field.takes_formula:
        return next((word for word in reversed(words) if len(word) <= room), "")
    return max(words, key=len)


class Form(TextPanel):
    """Draws the fields and handles their keys. A subclass says where their values are kept."""

    class Clicked(Message):
        def __init__(self, form: "Form") -> None:
            super().__init__()
            self.form = form

    def __init__(self, session: Session, rows: list[Row], start_editing: Callable[[Any], None], id: str) -> None:
        super().__init__(self._lines, id)
        self.session = session
        self._start_editing = start_editing
        self._rows = rows
        self._drawn_rows = rows
        self._first_visible = 0
        self.selected = self._fields[0]
        self.has_arrows = False
        """Whether the arrow keys go to this form."""
        self.step_error = ""
        """Why the last change by an arrow key was refused."""
        self.editor: Editor | None = None

    @property
    def _fields(self) -> list[Field]:
        return [row for row in self._rows if isinstance(row, Field)]

    def set_rows(self, rows: list[Row]) -> None:
        """Replace the rows. If the selected field is gone, the nearest one above it is selected."""
        upwards = self._fields[self._fields.index(self.selected) :: -1]
        self._rows = rows
        by_name = {field.name: field for field in self._fields}
        self.selected = next(by_name[field.name] for field in upwards if field.name in by_name)

    def full_height(self, with_gaps: bool) -> int:
        return len(_with_gaps(self._rows) if with_gaps else self._rows)

    def symbol_text(self, field: Field) -> str:
        return "" if field.symbol == field.label else field.symbol

    def value_text(self, field: Field) -> str:
        """The field's value as the form shows it."""
        raise NotImplementedError

    def editable_text(self, field: Field) -> str:
        """The text that the editor starts with."""
        return self.value_text(field)

    def parse(self, field: Field, text: str) -> object:
        """Return what `apply` would store for this text, or raise InputError. Nothing is changed."""
        raise NotImplementedError

    def apply(self, field: Field, text: str) -> None:
        raise NotImplementedError

    def stepped_text(self, field: Field, direction: int, fine: bool) -> str:
        """The field's value after one step up (`direction` 1) or down (-1)."""
        raise NotImplementedError

    def heading(self, name: str, width: int) -> Text:
        return self.session.look.styled(name, "muted", bold=True)

    def has_effect(self, field: Field) -> bool:
        """A field that has no effect at present is dimmed."""
        return True

    def curve(self, field: Field, width: int) -> Text:
        """A small plot to follow the value, on a line of this width."""
        return Text()

    @property
    def error(self) -> str:
        return self.editor.error if self.editor else self.step_error

    def _marker(self, field: Field) -> Text:
        if field is self.selected and self.error:
            mark = "!"
        elif field is self.selected and self.has_arrows:
            mark = "▸"
        else:
            mark = " "
        return self.session.look.styled(mark, "red" if self.error else "orange", bold=True)

    def _symbol(self, field: Field) -> Text:
        look = self.session.look
        symbol = look.text(self.symbol_text(field))
        cells = 6 if look.ascii else 4  # In ASCII, Greek letters are spelled out.
        return look.styled(f"{symbol:<{cells}} ", "blue" if self.has_effect(field) else "muted")

    def _value(self, field: Field, width: int, highlighted: bool) -> Text:
        look = self.session.look
        if field is self.selected and self.editor:
            line = Text.assemble(" ", self.editor.selected_line(look))
            line.truncate(width // 2 + 1, overflow="crop", pad=True)  # The editor lies over this.
            return line
        text = self.value_text(field)
        if field.takes_formula and text not in field.choices:
            marker_and_spaces = 3
            text = elided(text, width - self._symbol(field).cell_len - marker_and_spaces, look)
        elif len(look.text(text)) > width - _CELLS_BESIDE_VALUE:
            text = "…"
        if field is self.selected and self.error:
            colour = "red"
        elif highlighted:
            colour = "orange"
        else:
            colour = "ink" if self.has_effect(field) else "muted"
        return look.styled(f" {text} ", colour, bold=highlighted, reverse=highlighted)

    def _field_line(self, field: Field, width: int) -> Text:
        highlighted = field is self.selected and self.has_arrows
        marker = self._marker(field)
        symbol = self._symbol(field)
        curve = Text() if field is self.selected and self.editor else self.curve(field, width)
        width -= curve.cell_len
        value = self._value(field, width, highlighted)
        room_for_label = width - marker.cell_len - symbol.cell_len - value.cell_len
        label = _label(field, room_for_label)
        left = Text.assemble(marker, symbol, self.session.look.styled(label, "ink" if highlighted else "muted"))
        left.truncate(max(width - value.cell_len, 0), overflow="crop", pad=True)
        return one_line(left, value, curve)

    def _scroll_to_selected(self, height: int) -> None:
        """Scroll as little as it takes to show the selected field, and the rows above and below it."""
        index = self._drawn_rows.index(self.selected)
        row_above = index - 1 if height > 1 else index
        at_most = min(row_above, len(self._drawn_rows) - height)
        row_below = min(index + 1, len(self._drawn_rows) - 1) if height > 2 else index
        at_least = max(row_below + 1 - height, 0)
        self._first_visible = max(min(self._first_visible, at_most), at_least)

    def _lines(self, width: int, height: int) -> Iterator[Text]:
        spaced = _with_gaps(self._rows)
        self._drawn_rows = spaced if len(spaced) <= height else self._rows
        self._scroll_to_selected(height)
        if self.editor:
            self.editor.styles.offset = (0, self._drawn_rows.index(self.selected) - self._first_visible)
        visible = self._drawn_rows[self._first_visible : self._first_visible + height]
        for index, row in enumerate(visible):
            line = one_line(" ", self.heading(row, width - 1)) if isinstance(row, str) else self._field_line(row, width)
            arrow = self._scroll_arrow(index, height)
            if arrow and row is not self.selected:
                line = one_line(self.session.look.styled(arrow, "yellow"), line[1:])
            yield line

    def _scroll_arrow(self, line: int, height: int) -> str:
        """The first and the last line have an arrow if there are more rows beyond them."""
        if line == 0 and self._first_visible > 0:
            return "↑"
        if line == height - 1 and self._first_visible + height < len(self._drawn_rows):
            return "↓"
        return ""

    def _select(self, field: Field) -> None:
        self.selected = field
        self.step_error = ""

    def move_selection(self, offset: int) -> None:
        index = self._fields.index(self.selected) + offset
        self._select(self._fields[index % len(self._fields)])

    def step_value(self, direction: int, fine: bool = False) -> None:
        field = self.selected
        self.step_error = ""
        try:
            with self.session.undo_group((field.name, direction, fine)):
                self.apply(field, self.stepped_text(field, direction, fine))
        except InputError as error:
            self.step_error = str(error)

    def edit_selected(self) -> None:
        """Let the user type a value. A field with a fixed set of choices goes to the next choice instead."""
        field = self.selected
        self.step_error = ""
        if field.choices:
            self.step_value(1)
            return
        self._start_editing(Editor(self.editable_text(field), partial(self.apply, field), partial(self.parse, field)))

    def enter_hint(self) -> str:
        return "write" if self.selected.takes_formula else "type"

    def on_click(self, event: Click) -> None:
        """A click selects a field, and a click on the selected field edits it."""
        index = self._first_visible + event.y
        if self.editor or index >= len(self._drawn_rows):
            return
        row = self._drawn_rows[index]
        if not isinstance(row, Field):
            return
        if row == self.selected and self.has_arrows:
            self.edit_selected()
        else:
            self._select(row)
        self.post_message(self.Clicked(self))
