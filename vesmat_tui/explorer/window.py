"""Everything around the view: the tabs, the form with its help, the message line, the answers and the footer."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from rich.text import Text
from textual.app import ComposeResult
from textual.containers import Horizontal, Vertical
from textual.events import Click
from textual.message import Message

from vesmat.model.presets import preset_caveat
from vesmat_tui.explorer.bars import AnswerBar, glossary, key_hints, tab_texts
from vesmat_tui.explorer.canvas import TextPanel, first_that_fits, left_and_right, one_line
from vesmat_tui.explorer.editor import Editor
from vesmat_tui.explorer.form import Form
from vesmat_tui.explorer.keys import Key
from vesmat_tui.explorer.law_editor import LawEditor
from vesmat_tui.explorer.law_panel import LawPanel, law_key_hints
from vesmat_tui.explorer.model_form import ModelForm, model_diagram
from vesmat_tui.explorer.session import Session
from vesmat_tui.explorer.views.base import View
from vesmat_tui.plots.clipping import elided

# These are only for the footer. The app handles the keys itself while an editor is open.
_EDITING_HINTS = [
    Key(name, lambda: None, "", hint) for name, hint in (("enter", "apply"), ("escape", "cancel"), ("F2-F7", "views"))
]
TALL_FROM = 34
"""A terminal with this many lines has room for gaps between the parts of the window."""
_MAX_MESSAGE_LINES = 5
_MIN_WIDTH_FOR_FULL_PROMPT = 70
# The help of a field is padded to this many lines, so that the diagram under it stays still as the selection moves.
_FIELD_HELP_LINES = 5
_MIN_HEIGHT_FOR_DIAGRAM = 12


class WindowState(NamedTuple):
    """What the window needs to know from the app."""

    view: View
    available_views: list[View]
    editor: Editor | None = None
    form_in_front: bool = False
    """Whether a terminal that is too narrow for both shows the form rather than the view."""
    form_hidden: bool = False
    general_keys: tuple[Key, ...] = ()


class Window(Vertical):
    class TabClicked(Message):
        def __init__(self, view: View) -> None:
            super().__init__()
            self.view = view

    def __init__(self, session: Session, first_view: View, start_editing: Callable[[Editor], None]) -> None:
        super().__init__()
        self._session = session
        self._state = WindowState(first_view, [first_view])
        self.message = ""
        self.is_error = False
        self.form = ModelForm(session, start_editing)
        self.answers = AnswerBar(session)
        self._tabs = TextPanel(self._tab_lines, "tabs")
        self._hint = TextPanel(self._hint_lines, "hint")
        self._message_panel = TextPanel(self._message_lines, "message")
        self._footer = TextPanel(self._footer_lines, "footer")
        self._overlay = TextPanel(lambda width, height: [self._message_text()], "overlay")
        sidebar = Vertical(self.form, self._hint, id="sidebar")
        self.law_panel = LawPanel(session)
        self.body = Horizontal(sidebar, self.law_panel, first_view, id="body")

    def compose(self) -> ComposeResult:
        yield from (self._tabs, self.body, self._message_panel, self.answers, self._footer, self._overlay)

    @property
    def _law_editor(self) -> LawEditor | None:
        editor = self._state.editor
        return editor if isinstance(editor, LawEditor) else None

    def active_form(self, view: View) -> Form:
        """The view's own form if it has the arrow keys, and otherwise the model's form."""
        return view.form if view.form is not None and view.has_arrows else self.form

    def arrow_keys(self, view: View) -> list[Key]:
        return view.arrow_keys() if view.has_arrows else self.form.keys()

    def _tab_texts(self, width: int) -> list[Text]:
        views = self._state.available_views
        titles = [view.TITLE for view in views]
        return tab_texts(self._session.look, titles, views.index(self._state.view), width)

    def _tab_lines(self, width: int, height: int) -> list[Text]:
        style = self._session.look.styled
        tabs = one_line(*self._tab_texts(width))
        modes = Text()
        if self._session.pinned:
            modes.append_text(style("pinned ", "pink"))
        if self._session.low_bandwidth:
            modes.append_text(style("low bandwidth ", "muted"))
        if tabs.cell_len + modes.cell_len >= width:
            return [tabs]
        return [left_and_right(tabs, modes, width)]

    def on_click(self, event: Click) -> None:
        if event.widget is not self._tabs:
            return
        program_name, *tabs = self._tab_texts(self.size.width)
        left = program_name.cell_len
        for view, tab in zip(self._state.available_views, tabs, strict=True):
            if left <= event.x < left + tab.cell_len:
                self.post_message(self.TabClicked(view))
            left += tab.cell_len

    def _hint_lines(self, width: int, height: int) -> Iterator[Text]:
        """Under the form go the selected field's flip, its help and the model's diagram, as far as they fit."""
        session = self._session
        style = session.look.styled
        # The flip's line is kept even while it is empty, so that the help stays still.
        if self.form.has_arrows and not (self.form.selected.choices or self.form.selected.whole):
            yield first_that_fits(width, style(self.form.flip_text(), bold=True))
            height -= 1
        field_help = self.active_form(self._state.view).selected.help
        full_help = style(field_help, "muted")
        help_height = len(self._hint.wrapped([full_help]))
        if help_height <= height:
            yield full_help
        else:
            first_clause = style(re.split(r"[.:;,] ", field_help)[0] + ".", "muted")
            if len(self._hint.wrapped([first_clause])) <= height:
                yield first_clause
        if height >= _MIN_HEIGHT_FOR_DIAGRAM:
            lines_used = help_height + self._hint.size.height - height
            for _ in range(max(_FIELD_HELP_LINES - lines_used, 1)):
                yield Text()
            yield from model_diagram(session.look)

    def _message_text(self) -> Text:
        """The most urgent thing to tell the user. It is empty if there is none."""
        style = self._session.look.styled
        editor = self._state.editor
        form_error = self.active_form(self._state.view).error
        if isinstance(editor, LawEditor):  # It shows its errors in place.
            return style(self.message if self.is_error else "", "red", bold=True)
        if editor and editor.error:
            return style(editor.error, "red", bold=True)
        if form_error:
            return style(form_error, "red", bold=True)
        if self.message and self.is_error:
            return style(self.message, "red", bold=True)
        if editor and editor.completion_message:
            return style(editor.completion_message, "yellow")
        if not self.message:
            return style(self._state.view.remark, "red")
        if self._state.form_hidden and self.form.has_arrows and not self.form.selected.takes_formula:
            field = self.form.selected
            return style(f"▸ {field.label} {self.form.value_text(field)}  ", "orange") + style(self.message, "yellow")
        return style(self.message, "yellow")

    def _message_lines(self, width: int, height: int) -> list[Text]:
        look = self._session.look
        if message := self._message_text():
            return [message]
        field = self.form.selected
        value = self.form.value_text(field)
        is_formula = field.takes_formula and value not in field.choices
        # The selected field is repeated here if the form is hidden, or may have had to elide it.
        if self.form.has_arrows and (self._state.form_hidden or is_formula) and not self._law_editor:
            label = look.styled(f"▸ {field.label} ", "orange")
            return [one_line(label, look.styled(elided(value, width - label.cell_len, look), "orange"))]
        if view_note := self._state.view.note(width):
            return [view_note]
        flip = self.form.flip_text()
        if flip and self.form.has_arrows and self.form.size.height >= self.body.size.height:
            return [look.styled(flip, bold=True)]  # The form leaves no room for it underneath.
        if caveat := preset_caveat(self._session.model):
            return [look.styled(caveat, "yellow")]
        return [glossary(look, width)]

    def _prompt_line(self, editor: Editor, width: int) -> Text:
        look = self._session.look
        words = editor.prompt if width >= _MIN_WIDTH_FOR_FULL_PROMPT else editor.prompt.split()[0].rstrip(",")
        prompt = look.styled(f" {words}: ", "orange", bold=True)
        line = one_line(prompt, editor.rendered(look, max(width - prompt.cell_len, 2)))
        hint = look.styled("tab completes ", "muted")
        if editor.completions and line.cell_len + hint.cell_len < width:
            return left_and_right(line, hint, width)
        return line

    def _key_hint_line(self, width: int) -> Text:
        """The hints are listed by importance, since those that do not fit are left out."""
        view = self._state.view
        help_and_quit = []
        layout_keys = []
        other_keys = []
        for key in self._state.general_keys:
            if key.first_name in ("?", "q"):
                help_and_quit.append(key)
            elif key.first_name not in ("tab", "z"):
                other_keys.append(key)
            elif key.first_name == "z" or view.arrow_keys():  # Tab is of use only if the view can take the arrows.
                layout_keys.append(key)
        keys = [*self.arrow_keys(view), *layout_keys, *view.keys(), *other_keys]
        if view.HAS_OWN_VERDICT:  # The form is out of the way already, and the view's own keys matter more.
            tab = [key for key in layout_keys if key.first_name == "tab"]
            files = [key for key in other_keys if key.first_name in ("c", "e", "o")]
            own_keys = view.keys() if view.has_arrows else []
            stop = [key for key in self._state.general_keys if key.first_name == "escape"]
            keys = [*stop, *self.arrow_keys(view), *own_keys, *tab, *files]
        return key_hints(self._session.look, keys, help_and_quit, width)

    def _footer_lines(self, width: int, height: int) -> list[Text]:
        editor = self._state.editor
        if not editor:
            return [self._key_hint_line(width)]
        if isinstance(editor, LawEditor):
            return [key_hints(self._session.look, law_key_hints(editor), [], width)]
        if editor.is_in_form:
            return [key_hints(self._session.look, _EDITING_HINTS, [], width)]
        return [self._prompt_line(editor, width)]

    def _resize_message_panel(self) -> None:
        message = self._message_text()
        self._message_panel.set_class(not message, "empty")
        text_width = max(self.size.width - 2, 1)  # The panel has one cell of padding on each side.
        lines = len(message.wrap(self.app.console, text_width)) if message else 1
        lines = min(lines, _MAX_MESSAGE_LINES)
        view = self._state.view
        is_remark = message.plain == self._session.look.text(view.remark)
        covers = lines > 1 and is_remark and view.REMARK_COVERS_READOUT
        self._overlay.display = covers
        self._overlay.styles.height = lines
        self._message_panel.styles.height = 1 if covers else lines

    def _resize_form(self) -> None:
        self.form.styles.height = self.form.full_height(with_gaps=self.size.height >= TALL_FROM)

    def on_resize(self) -> None:
        self._resize_form()

    def update(self, state: WindowState) -> None:
        is_still_writing_law = self._law_editor is not None and state.editor is self._law_editor
        self._state = state
        view = state.view
        self.form.has_arrows = not view.has_arrows
        if view.form is not None:
            view.form.has_arrows = view.has_arrows
            view.form.update()
        typing_in_form = state.editor is not None and state.editor.is_in_form
        self.body.set_class(state.form_in_front, "form-in-front")
        self.body.set_class(not state.form_in_front, "view-in-front")
        form_is_idle = view.HAS_OWN_VERDICT and view.has_arrows
        self.body.set_class(form_is_idle or (state.form_hidden and not typing_in_form), "plot-only")
        self.body.set_class(self._law_editor is not None, "writing-law")
        self.law_panel.update(self._law_editor)
        self.answers.names_its_model = view.SHOWS_OTHER_MODEL or self._law_editor is not None
        self.answers.other_line = view.verdict_line if view.HAS_OWN_VERDICT else None
        self._resize_form()
        self._resize_message_panel()
        panels = [self._message_panel, self._overlay, self.answers, self._footer]
        if not is_still_writing_law:  # Typing a formula changes none of these, and drawing them would slow each key.
            panels += [self._tabs, self.form, self._hint, view.readout]
        for panel in panels:
            panel.update()
