"""All that surrounds the view: tabs, the form with its hint, messages, answers and the footer."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from rich.text import Text
from textual.app import ComposeResult
from textual.containers import Horizontal, Vertical
from textual.events import Click
from textual.message import Message

from vesmat_tui.explorer.bars import Answers, glossary, key_hints, tab_texts
from vesmat_tui.explorer.canvas import Words, ends, one_line
from vesmat_tui.explorer.editor import Editor
from vesmat_tui.explorer.form import Form
from vesmat_tui.explorer.keys import Key
from vesmat_tui.explorer.model_form import ModelForm, contrast, sketch
from vesmat_tui.explorer.session import Session
from vesmat_tui.explorer.views.base import View

_TYPING = [Key("enter", tuple, "", "apply"), Key("escape", tuple, "", "cancel"), Key("F2-F6", tuple, "", "views")]
_MOST_MESSAGE_LINES = 5


class Focus(NamedTuple):
    """Where the user is."""

    view: View
    offered_views: list[View]
    editor: Editor | None = None
    form_in_front: bool = False
    form_hidden: bool = False
    general_keys: tuple[Key, ...] = ()


class Chrome(Vertical):
    class TabClicked(Message):
        def __init__(self, view: View) -> None:
            super().__init__()
            self.view = view

    def __init__(self, session: Session, first_view: View, edit: Callable[[Editor], None]) -> None:
        super().__init__()
        self._session, self._focus = session, Focus(first_view, [first_view])
        self.form, self.answers = ModelForm(session, edit), Answers(session)
        self._tabs, self._hint = Words(self._tab_line, "tabs"), Words(self._hint_lines, "hint")
        self._message, self._footer = Words(self._message_lines, "message"), Words(self._footer_line, "footer")
        self.body = Horizontal(Vertical(self.form, self._hint, id="sidebar"), first_view, id="body")
        self.message, self.is_error = "", False

    def compose(self) -> ComposeResult:
        yield from (self._tabs, self.body, self._message, self.answers, self._footer)

    def form_with_arrows(self, view: View) -> Form:
        return getattr(view, "form", self.form) if view.has_arrows else self.form

    def arrow_keys(self, view: View) -> list[Key]:
        return view.arrow_keys() if view.has_arrows else self.form.keys()

    def _tab_texts(self, width: int) -> list[Text]:
        views = self._focus.offered_views
        return tab_texts(self._session.look, [view.TITLE for view in views], views.index(self._focus.view), width)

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
            for view, text in zip([None, *self._focus.offered_views], self._tab_texts(self.size.width), strict=True):
                if view and edge <= event.x < edge + text.cell_len:
                    self.post_message(self.TabClicked(view))
                edge += text.cell_len

    def _hint_lines(self, width: int, height: int) -> Iterator[Text]:
        style, form = self._session.look.styled, self.form_with_arrows(self._focus.view)
        if len(self._hint.wrapped([style(form.field.help)])) <= height:
            yield style(form.field.help, "muted")
        elif (
            len(self._hint.wrapped([first := style(re.split(r"[.:;] ", form.field.help)[0] + ".", "muted")])) <= height
        ):
            yield first
        if height >= 13:
            yield from [Text()] * max(5 - len(self._hint.wrapped([style(form.field.help)])), 1)
            yield from sketch(self._session)
        if self._session.pinned and height >= 18:
            yield from (Text(), style(f"Pinned: {contrast(self._session.pinned, self._session.model)}", "pink"))

    def _said(self) -> Text:
        editor = self._focus.editor
        error = (
            (editor.error if editor else "")
            or self.form_with_arrows(self._focus.view).error
            or self.message * self.is_error
        )
        message = (editor.offered if editor else "") or self.message
        return self._session.look.styled(error or message, "red" if error else "yellow", bold=bool(error))

    def _message_lines(self, width: int, height: int) -> list[Text]:
        look, field = self._session.look, self.form.field
        if said := self._said():
            return [said]
        if self._focus.form_hidden and self.form.active:
            return [one_line(look.styled(f"▸ {field.label} {self.form.shown(field)}", "orange"))]
        return [glossary(look, width)]

    def _footer_line(self, width: int, height: int) -> list[Text]:
        view, look = self._focus.view, self._session.look
        if (editor := self._focus.editor) and editor.prompt:
            prompt = look.styled(
                f" {editor.prompt if width >= 70 else editor.prompt.split()[0].rstrip(',')}: ", "orange", True
            )
            line, hint = one_line(prompt, editor.rendered(look, max(width - prompt.cell_len, 2))), "tab completes "
            has_room = editor.completions and line.cell_len + len(hint) < width
            return [ends(line, look.styled(hint, "muted"), width) if has_room else line]
        if editor:
            return [key_hints(look, _TYPING, [], width)]
        general = self._focus.general_keys
        layout = [key for key in general if key.keys == "z" or (key.keys == "tab" and view.arrow_keys())]
        keys = [
            *self.arrow_keys(view),
            *layout,
            *view.keys(),
            *(key for key in general[2:] if key.keys not in ("tab", "z")),
        ]
        return [key_hints(look, keys, general[:2], width)]

    def update(self, focus: Focus) -> None:
        self._focus, view = focus, focus.view
        self.form.active = not view.has_arrows
        if form := getattr(view, "form", None):
            form.active = view.has_arrows
            form.update()
        self.body.set_class(self._focus.form_in_front, "editing")
        self.body.set_class(not self._focus.form_in_front, "viewing")
        self.body.set_class(focus.form_hidden and not (focus.editor and not focus.editor.prompt), "plot-only")
        self.answers.names_its_model = view.HAS_OWN_SUBJECT
        said = self._said()
        self._message.set_class(not said, "idle")
        lines = len(said.wrap(self.app.console, max(self.size.width - 2, 1))) if said else 1
        self._message.styles.height = min(lines, _MOST_MESSAGE_LINES)
        for part in (self._tabs, self.form, self._hint, self._message, self.answers, self._footer, view.reading):
            part.update()
