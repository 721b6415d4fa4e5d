"""Everything around the view: the tabs, the form with its help, the message line, the answers and the footer."""

import asyncio
import contextlib
import re
from textwrap import shorten
from typing import ClassVar

from rich.text import Text
from textual.app import ComposeResult
from textual.binding import Binding, BindingType
from textual.containers import Horizontal, Vertical
from textual.events import Click
from textual.message import Message
from textual.reactive import var
from textual.widget import Widget

from vesmat.model.presets import preset_caveat
from vesmat_tui.explorer.bars import AnswerBar, tab_texts, verdict_in_words
from vesmat_tui.explorer.canvas import TextPanel, left_and_right, one_line
from vesmat_tui.explorer.forms.editor import Editor
from vesmat_tui.explorer.forms.law_editor import LawEditor
from vesmat_tui.explorer.forms.model import FOLD, ModelForm, model_diagram
from vesmat_tui.explorer.forms.rows import Form
from vesmat_tui.explorer.keys import hint_line
from vesmat_tui.explorer.session import Kind, Session
from vesmat_tui.explorer.views.base import View
from vesmat_tui.plots.look import elided

TALL_FROM = 34
"""A terminal with this many lines has room for gaps between the parts of the window."""
_MAX_MESSAGE_LINES = 5
_REFRESH_SECONDS = 0.1
# The diagram keeps its place at the foot of the form, as long as this many lines are left for the field's help.
_LEAST_HELP_LINES = 3
_MOST_HELP_LINES = 5


class Window(Vertical):
    """The view has the focus, so that its keys always work. The form's keys have priority while it has the arrows."""

    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("up", "move(-1)", "pick", priority=True, tooltip="Previous field"),
        Binding("down", "move(1)", "pick", priority=True, tooltip="Next field"),
        Binding("left", "step(-1)", "change", priority=True, tooltip="Lower the field"),
        Binding("right", "step(1)", "change", priority=True, tooltip="Raise the field"),
        Binding("[", "step(-1, True)", priority=True, tooltip="Lower it a little"),
        Binding("]", "step(1, True)", priority=True, tooltip="Raise it a little"),
        Binding("enter", "edit", priority=True, tooltip="Type a value, or write a law"),
        Binding("enter", "submit", priority=True),
        Binding("escape", "cancel", "cancel", priority=True),
    ]

    editor: var[Editor | LawEditor | None] = var(None)
    view_has_arrows = var(False, always_update=True)
    form_hidden = var(False)
    form_in_front = var(False, toggle_class="form-in-front")
    """Whether a terminal that is too narrow for both shows the form rather than the view."""

    class TabClicked(Message):
        def __init__(self, view: View) -> None:
            super().__init__()
            self.view = view

    def __init__(self, session: Session, first_view: View) -> None:
        super().__init__()
        self._session = session
        self.view = first_view.add_class("shown")
        self.views = [first_view]
        self._drawn_editor: Widget | None = None
        self.form = ModelForm(session, self.start_editing)
        self.answers = AnswerBar(session, lambda: self.view, lambda: self.is_writing_law)
        self._tabs = TextPanel(self._tab_lines, "tabs")
        self._subject = TextPanel(self._subject_lines, "subject")
        self._message_panel = TextPanel(self._message_lines, "message")
        self._footer = TextPanel(self._footer_lines, "footer")
        self._overlay = TextPanel(lambda width, height: [self._message_text()], "overlay")
        self._sidebar = Vertical(self.form, TextPanel(self._hint_lines, "hint"), id="sidebar")
        self._law_place = Vertical(id="law-place")
        """To mount the law editor in the body itself would send the form again."""
        self.body = Horizontal(self._sidebar, first_view, id="body")

    def compose(self) -> ComposeResult:
        yield from (self._tabs, self._subject, self.body, self._message_panel, self.answers, self._footer)
        yield self._overlay

    async def add_views(self, *views: View) -> None:
        self.views += views
        await self.body.mount_all([*views, self._law_place])

    @property
    def available_views(self) -> list[View]:
        return [view for view in self.views if view.is_available]

    def show(self, view: View) -> None:
        self.editor = None
        self.view.remove_class("shown")
        self.view = view.add_class("shown")
        self.form_in_front = False
        self.view_has_arrows = view.takes_arrows
        self._subject.set_class(not view.SUBJECT, "empty")

    def switch_arrows(self) -> None:
        """Pass the arrow keys between the form and the view. A narrow terminal shows only the one that has them."""
        if self.screen.has_class("-narrow"):
            self.form_hidden = False
            self.form_in_front = not self.form_in_front
        else:
            self.form_in_front = self.view_has_arrows
        self.view_has_arrows = self.view.takes_arrows and not self.form_in_front

    def _show_or_hide_form(self) -> None:
        is_idle = self.view.HAS_OWN_VERDICT and self.view_has_arrows
        self._sidebar.set_class(is_idle or (self.form_hidden and not self.is_typing_in_form), "hidden")

    watch_form_hidden = _show_or_hide_form

    def watch_view_has_arrows(self, has_arrows: bool) -> None:
        self.view.has_arrows = has_arrows
        self.form.has_arrows = not has_arrows
        self._show_or_hide_form()

    @property
    def active_form(self) -> Form:
        """The view's own form if it has the arrow keys, and otherwise the model's form."""
        return self.view.form if self.view.form is not None and self.view_has_arrows else self.form

    def start_editing(self, editor: Editor | LawEditor) -> None:
        self.editor = editor

    def watch_editor(self, before: Widget | None, editor: Editor | LawEditor | None) -> None:
        if before and before.is_attached:
            before.remove()
        for form in self.query(Form):
            form.editor = None
        if isinstance(editor, Editor) and not editor.prompt:
            self.active_form.editor = editor
        for part in (self._subject, self._sidebar, self.view, self._law_place):
            part.set_class(self.is_writing_law, "writing-law")
        self._show_or_hide_form()

    async def settle(self) -> None:
        """Show the effect of an action, which may have opened an editor."""
        await self.mount_editor()
        self.update()

    async def mount_editor(self) -> None:
        """Mounting an input takes 30 ms. So its text is drawn first, which answers the key as soon as any other."""
        editor = self.editor
        if not editor or editor.is_attached:
            return
        if isinstance(editor, LawEditor):
            await self._law_place.mount(editor)
            return
        self.update()
        with contextlib.suppress(TimeoutError):  # The refresh is lost if a dialog closes meanwhile.
            await asyncio.wait_for(self.wait_for_refresh(), _REFRESH_SECONDS)
        if editor.prompt:
            editor.styles.margin = (0, 1, 0, self._prompt(editor).cell_len)
        if editor is self.editor and not editor.is_attached:  # Either may have changed meanwhile.
            await (self._footer if editor.prompt else self.active_form).mount(editor)

    @property
    def is_writing_law(self) -> bool:
        return isinstance(self.editor, LawEditor)

    @property
    def is_typing_in_form(self) -> bool:
        return isinstance(self.editor, Editor) and not self.editor.prompt

    def leave_field(self) -> bool:
        """Apply a value that is being typed in a form, and return whether no editor is left open."""
        if self.is_typing_in_form:
            self.action_submit()
        return not self.editor

    def give_focus(self) -> None:
        target = self.editor.focus_target if isinstance(self.editor, LawEditor) else self.editor
        target = target or self.view.focus_target
        if target.is_attached:
            self.screen.set_focus(target, scroll_visible=False)

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        if self.editor:
            return action in ("submit", "cancel") or (action == "move" and self.is_typing_in_form)
        return action in ("move", "step", "edit") and (not self.view_has_arrows or self.view.form is not None)

    def hints(self) -> dict[str, str]:
        submit_hint = self.editor.enter_hint if isinstance(self.editor, LawEditor) else "apply"
        return {"edit": self.active_form.enter_hint(), "submit": submit_hint}

    def action_move(self, offset: int) -> None:
        if self.leave_field():
            self.active_form.move_selection(offset)

    def action_step(self, direction: int, fine: bool = False) -> None:
        self.active_form.step_value(direction, fine)

    def action_edit(self) -> None:
        self.active_form.edit_selected()

    def action_submit(self) -> None:
        if self.editor and self.editor.submit():
            self.editor = None

    def action_cancel(self) -> None:
        self.editor = None

    def _subject_lines(self, width: int, height: int) -> list[Text]:
        subject = self.editor.subject if isinstance(self.editor, LawEditor) else self.view.SUBJECT
        return [one_line(self._session.look.styled(subject))]

    def _tab_texts(self, width: int) -> list[Text]:
        views = self.available_views
        titles = [view.TITLE for view in views]
        return tab_texts(self._session.look, titles, views.index(self.view), width)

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
        for view, tab in zip(self.available_views, tabs, strict=True):
            if left <= event.x < left + tab.cell_len:
                self.post_message(self.TabClicked(view))
            left += tab.cell_len

    def _hint_lines(self, width: int, height: int) -> list[Text]:
        """Under the form go the selected field's flip, its help and the model's diagram, as far as they fit."""
        style = self._session.look.styled
        diagram = [Text(), *model_diagram(self._session.look)]
        if height < len(diagram) + _LEAST_HELP_LINES:
            diagram = []
        room = min(height - len(diagram), _MOST_HELP_LINES) if diagram else height
        lines = []
        field = self.form.selected
        # The flip's line is kept even while it is empty, so that the help stays still.
        if self.form.has_arrows and not (field.choices or field.whole or field is FOLD):
            lines.append(one_line(style(self.form.flip_text(), bold=True)))
        field_help = self.active_form.selected.help
        for text in (field_help, re.split(r"[.:;,] ", field_help)[0] + "."):
            wrapped = Text.assemble(style(text, "muted")).wrap(self.app.console, width)
            if len(lines) + len(wrapped) <= room:
                lines += wrapped
                break
        return [*lines, *[Text()] * (room - len(lines)), *diagram]

    def _message_text(self) -> Text:
        """The most urgent thing to tell the user. It is empty if there is none."""
        style = self._session.look.styled
        text, kind = self._session.notice
        error = text if kind is Kind.ERROR else ""
        editor = self.editor
        if isinstance(editor, LawEditor):  # It shows its own errors in place.
            return style(error, "red", bold=True)
        error = (editor.error if editor else "") or self.active_form.error or error
        if error:
            return style(error, "red", bold=True)
        if editor and editor.advice:
            return style(editor.advice, bold=True)
        if not text or kind is Kind.DELAY:
            return style(self.view.remark, "red")
        notice = style(self.view.reworded(text) if kind is Kind.WARNING else text, bold=True)
        if self.form_hidden and self.form.has_arrows and not self.form.selected.takes_formula:
            field = self.form.selected
            return style(f"▸ {field.label} {self.form.value_text(field)}  ", "orange") + notice
        return notice

    def _message_lines(self, width: int, height: int) -> list[Text]:
        look = self._session.look
        if message := self._message_text():
            return [message]
        text, kind = self._session.notice
        if kind is Kind.DELAY and self._session.workers.awaited():
            # It keeps to one line, so that the plot stays still as it comes and goes.
            return [one_line(look.styled(shorten(text, width, placeholder="…"), bold=True))]
        field = self.form.selected
        value = self.form.value_text(field)
        is_formula = field.takes_formula and value not in field.choices
        # The selected field is repeated here if the form is hidden, or may have had to elide it.
        if self.form.has_arrows and (self.form_hidden or is_formula) and not self.is_writing_law:
            label = look.styled(f"▸ {field.label} ", "orange")
            return [one_line(label, look.styled(elided(value, width - label.cell_len, look), "orange"))]
        if view_note := self.view.note():
            return [one_line(view_note)]
        flip = self.form.flip_text()
        if flip and self.form.has_arrows and self.form.size.height >= self.body.size.height:
            return [look.styled(flip, bold=True)]  # The form leaves no room for it underneath.
        if caveat := preset_caveat(self._session.model):
            return [look.styled(caveat, bold=True)]
        is_for_form = not (self.view.HAS_OWN_VERDICT or self.answers.names_its_model)
        return [one_line(verdict_in_words(look, self.answers.result if is_for_form else None))]

    def _prompt(self, editor: Editor) -> Text:
        return self._session.look.styled(f" {editor.prompt}: ", "orange", bold=True)

    def _footer_lines(self, width: int, height: int) -> list[Text]:
        if isinstance(self.editor, Editor) and self.editor.prompt:
            return [one_line(self._prompt(self.editor), self.editor.selected_line(self._session.look))]
        return [hint_line(self._session.look, self.screen, width)]

    def _resize_message_panel(self) -> None:
        message = self._message_text()
        self._message_panel.set_class(not message, "empty")
        text_width = max(self.size.width - 2, 1)  # The panel has one cell of padding on each side.
        lines = len(message.wrap(self.app.console, text_width)) if message else 1
        lines = min(lines, _MAX_MESSAGE_LINES)
        view = self.view
        is_remark = message.plain == self._session.look.text(view.remark)
        covers = lines > 1 and is_remark and view.REMARK_COVERS_READOUT
        self._overlay.display = covers
        self._overlay.styles.height = lines
        self._message_panel.styles.height = 1 if covers else lines

    def _resize_form(self) -> None:
        self.form.styles.height = self.form.full_height(with_gaps=self.size.height >= TALL_FROM)

    def on_resize(self) -> None:
        self._resize_form()

    def update(self) -> None:
        """Have each panel ask for its text again. One that finds no change sends nothing."""
        self.give_focus()
        self._resize_form()
        self._resize_message_panel()
        # Typing changes nothing but the editor and the bars, and to draw the rest would slow each key.
        is_still_typing = self.editor is not None and self.editor is self._drawn_editor
        self._drawn_editor = self.editor
        parts = [self._tabs, self._subject, self._sidebar, self.view]
        if is_still_typing:
            parts = [self.active_form] if self.is_typing_in_form else []
        for part in (*parts, self.editor, self._message_panel, self._overlay, self.answers, self._footer):
            for panel in part.walk_children(TextPanel, with_self=True) if part else ():
                panel.update()
