"""All that surrounds the view: tabs, the form with its hint, messages, answers and the footer."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from rich.text import Text
from textual.app import ComposeResult
from textual.containers import Horizontal, Vertical
from textual.events import Click

from vesmat_tui.explorer.bars import Answers, key_hints, tab_texts
from vesmat_tui.explorer.keys import Key
from vesmat_tui.explorer.model_form import ModelForm, describe, sketch
from vesmat_tui.explorer.surface import Words, ends, one_line

if TYPE_CHECKING:
    from vesmat_tui.explorer.app import Explorer

_TYPING = [Key("enter", tuple, "", "apply"), Key("escape", tuple, "", "cancel"), Key("F2-F6", tuple, "", "views")]
_MOST_MESSAGE_LINES = 5


class Chrome(Vertical):
    def __init__(self, explorer: "Explorer") -> None:
        super().__init__()
        self._explorer, self._session = explorer, explorer.session
        self.form, self.answers = ModelForm(self._session, explorer.edit), Answers(self._session)
        self._tabs, self._hint = Words(self._tab_line, "tabs"), Words(self._hint_lines, "hint")
        self._message, self._footer = Words(lambda *_: [self._said()], "message"), Words(self._footer_line, "footer")
        self.body = Horizontal(Vertical(self.form, self._hint, id="sidebar"), *explorer.views, id="body")
        self.message, self.is_error = "", False

    def compose(self) -> ComposeResult:
        yield from (self._tabs, self.body, self._message, self.answers, self._footer)

    def _tab_texts(self, width: int) -> list[Text]:
        views = self._explorer.offered_views
        return tab_texts(self._session.look, [view.TITLE for view in views], views.index(self._explorer.view), width)

    def _tab_line(self, width: int, height: int) -> list[Text]:
        style, tabs = self._session.look.styled, one_line(*self._tab_texts(width))
        flags = Text.assemble(
            style("pinned " * bool(self._session.pinned), "pink"),
            style("low bandwidth " * self._session.low_bandwidth, "muted"),
        )
        return [ends(tabs, flags, width) if tabs.cell_len + flags.cell_len < width else tabs]

    def on_click(self, event: Click) -> None:
        if event.widget is self._tabs:
            edge = 0
            for view, text in zip([None, *self._explorer.offered_views], self._tab_texts(self.size.width), strict=True):
                if view and edge <= event.x < edge + text.cell_len:
                    self._explorer.attempt(lambda view=view: self._explorer.show(view))  # type: ignore[misc]
                edge += text.cell_len

    def _hint_lines(self, width: int, height: int) -> Iterator[Text]:
        style, form = self._session.look.styled, self._explorer.active_form
        yield style(form.field.help, "muted")
        if height >= 13:
            yield from [Text()] * max(5 - len(self._hint.wrapped([style(form.field.help)])), 1)
            yield from sketch(self._session)
        if self._session.pinned and height >= 18:
            yield from (Text(), style(f"Pinned: {describe(self._session.pinned)}", "pink"))

    def _said(self) -> Text:
        editor = self._explorer.editor
        error = (editor.error if editor else "") or self._explorer.active_form.error or self.message * self.is_error
        return self._session.look.styled(error or self.message, "red" if error else "yellow", bold=bool(error))

    def _footer_line(self, width: int, height: int) -> list[Text]:
        explorer, look = self._explorer, self._session.look
        if (editor := explorer.editor) and editor.prompt:
            prompt = look.styled(f" {editor.prompt if width >= 70 else 'File'}: ", "orange", True)
            return [one_line(prompt, editor.rendered(look, max(width - prompt.cell_len, 2)))]
        if editor:
            return [key_hints(look, _TYPING, [], width)]
        general = explorer.general_keys()
        arrows = [key for key in general if key.keys == "tab" and explorer.view.arrow_keys()]
        keys = [
            *explorer.arrow_keys(),
            *arrows,
            *explorer.view.keys(),
            *(key for key in general[2:] if key.keys != "tab"),
        ]
        return [key_hints(look, keys, general[:2], width)]

    def update(self) -> None:
        view = self._explorer.view
        self.form.active = not view.has_arrows
        if form := getattr(view, "form", None):
            form.active = view.has_arrows
            form.update()
        self.body.set_class(self._explorer.form_in_front, "editing")
        self.body.set_class(not self._explorer.form_in_front, "viewing")
        said = self._said()
        self._message.display = bool(said)
        if said:
            lines = said.wrap(self.app.console, max(self.size.width - 2, 1))
            self._message.styles.height = min(len(lines), _MOST_MESSAGE_LINES)
        for part in (self._tabs, self.form, self._hint, self._message, self.answers, self._footer, view.reading):
            part.update()
