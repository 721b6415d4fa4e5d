"""A column of fields, worked with the arrow keys."""

from collections.abc import Callable, Iterator

from rich.text import Text
from textual.events import Click
from textual.message import Message

from vesmat.errors import InputError
from vesmat.model.fields import Field
from vesmat_tui.explorer.canvas import Words, one_line
from vesmat_tui.explorer.editor import Editor
from vesmat_tui.explorer.keys import Key
from vesmat_tui.explorer.session import Session


class Form(Words):
    """Subclasses say what the fields hold. A string among `rows` is a heading."""

    class Clicked(Message):
        def __init__(self, form: "Form") -> None:
            super().__init__()
            self.form = form

    def __init__(self, session: Session, rows: list[Field | str], edit: Callable[[Editor], None], id: str) -> None:
        super().__init__(self._lines, id)
        self.session, self._edit = session, edit
        self._rows = self._laid_out = rows
        self._fields = [row for row in rows if isinstance(row, Field)]
        self.field = self._fields[0]
        self.active, self.refusal, self._top = False, "", 0
        self.editor: Editor | None = None

    def shown(self, field: Field) -> str:
        raise NotImplementedError

    def typed(self, field: Field) -> str:
        """The text to start editing from."""
        return self.shown(field)

    def check(self, field: Field, text: str) -> object:
        raise NotImplementedError

    def apply(self, field: Field, text: str) -> None:
        raise NotImplementedError

    def nudged(self, field: Field, direction: int, fine: bool) -> str:
        raise NotImplementedError

    def heading(self, name: str) -> Text:
        return self.session.look.styled(name, "muted", bold=True)

    def matters(self, field: Field) -> bool:
        return True

    @property
    def error(self) -> str:
        return self.editor.error if self.editor else self.refusal

    def _row(self, field: Field, width: int) -> Text:
        look, chosen = self.session.look, field is self.field
        colour = "ink" if self.matters(field) else "muted"
        symbol = "" if field.symbol == field.label else look.text(field.symbol)
        name = look.styled(f"{symbol:<{6 if look.ascii else 4}} ", "blue" if self.matters(field) else "muted")
        marker = look.styled(
            "!" if chosen and self.error else "▸" if chosen and self.active else " ",
            "red" if self.error else "orange",
            True,
        )
        lit = chosen and self.active
        shown = self.shown(field) if len(look.text(self.shown(field))) <= width - 4 else "…"
        value = look.styled(f" {shown} ", "red" if chosen and self.error else "orange" if lit else colour, lit, lit)
        if chosen and self.editor:
            value = Text.assemble(" ", self.editor.rendered(look, width - 7))
        room = width - value.cell_len - name.cell_len - 1
        label = field.label if len(field.label) <= room else field.label.split()[0]
        left = Text.assemble(marker, name, look.styled(label, "ink" if lit else "muted"))
        left.truncate(max(width - value.cell_len, 0), overflow="crop", pad=True)
        return one_line(left, value)

    def _lines(self, width: int, height: int) -> Iterator[Text]:
        spaced = [part for row in self._rows for part in (["", row] if isinstance(row, str) else [row])][1:]
        rows = self._laid_out = spaced if len(self._rows) < len(spaced) <= height else self._rows
        place = rows.index(self.field)
        self._top = max(min(self._top, place - (height > 1), len(rows) - height), place + 1 - height, 0)
        for row in rows[self._top :]:
            yield one_line(" ", self.heading(row)) if isinstance(row, str) else self._row(row, width)

    def move(self, step: int) -> None:
        self.field, self.refusal = self._fields[(self._fields.index(self.field) + step) % len(self._fields)], ""

    def nudge(self, direction: int, fine: bool = False) -> None:
        try:
            self.refusal = ""
            with self.session.gesture((self.field, direction, fine)):
                self.apply(self.field, self.nudged(self.field, direction, fine))
        except InputError as error:
            self.refusal = str(error)

    def begin_editing(self) -> None:
        field, self.refusal = self.field, ""
        if field.choices:
            self.nudge(1)
            return
        self.editor = Editor(
            self.typed(field), lambda text: self.apply(field, text), lambda text: self.check(field, text)
        )
        self._edit(self.editor)

    def keys(self) -> list[Key]:
        return [
            Key("up", lambda: self.move(-1), "Previous field", "field"),
            Key("down", lambda: self.move(1), "Next field", "field"),
            Key("left", lambda: self.nudge(-1), "Lower the field", "change"),
            Key("right", lambda: self.nudge(1), "Raise the field", "change"),
            Key("[ shift+left", lambda: self.nudge(-1, True), "Lower it a little"),
            Key("] shift+right", lambda: self.nudge(1, True), "Raise it a little"),
            Key("enter", self.begin_editing, "Type a value", "type"),
        ]

    def on_click(self, event: Click) -> None:
        place = self._top + event.y
        if not self.editor and place < len(self._laid_out) and isinstance(row := self._laid_out[place], Field):
            again, self.field, self.refusal = row is self.field and self.active, row, ""
            if again:
                self.begin_editing()
            self.post_message(self.Clicked(self))
