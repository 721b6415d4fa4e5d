"""Everything around the view: the tabs, the form with its help, the message line, the answers and the footer."""

import itertools
import re
from collections.abc import Mapping, Sequence

from rich.text import Text
from textual.app import ComposeResult
from textual.containers import Horizontal, Vertical
from textual.events import Click
from textual.message import Message

from vesmat.model.presets import preset_caveat
from vesmat_tui.explorer.bars import AnswerBar, tab_texts, verdict_in_words
from vesmat_tui.explorer.canvas import TextPanel, left_and_right, one_line
from vesmat_tui.explorer.forms.editor import Editor
from vesmat_tui.explorer.forms.law_editor import Example, LawEditor
from vesmat_tui.explorer.forms.law_panel import LawPanel
from vesmat_tui.explorer.forms.model import FOLD, ModelForm, model_diagram
from vesmat_tui.explorer.forms.rows import Form
from vesmat_tui.explorer.keys import STOP_HINT, Key
from vesmat_tui.explorer.session import Kind, Session
from vesmat_tui.explorer.views.base import View
from vesmat_tui.plots.look import Look, elided

# The last line of the window: hints at the keys, or the prompt that the user is answering.


_MIN_WIDTH_FOR_FULL_PROMPT = 70


def _hint_texts(look: Look, keys: Sequence[Key]) -> list[Text]:
    hinted = [key for key in keys if key.hint]
    texts = []
    for hint, group in itertools.groupby(hinted, lambda key: key.hint):
        labels = look.styled(" " + "".join(key.label for key in group), "orange", bold=True)
        texts.append(Text.assemble(labels, look.styled(f" {hint} ", "muted")))
    return texts


def _hint_line(look: Look, keys: Sequence[Key], always_shown: Sequence[Key], width: int) -> Text:
    """Show the hints of `always_shown` at the right, and as many of the others as fit at the left."""
    left = Text()
    right = Text.assemble(*_hint_texts(look, always_shown))
    for hint in _hint_texts(look, keys):
        if left.cell_len + hint.cell_len + right.cell_len < width:
            left.append_text(hint)
    return left_and_right(left, right, width) if right else one_line(left)


def keys_line(look: Look, view: View, arrow_keys: Sequence[Key], general_keys: Sequence[Key], width: int) -> Text:
    """The hints are listed by importance, since those that do not fit are left out. How to stop work comes first."""
    general = {key.first_name: key for key in general_keys if key.names}

    def take(*names: str) -> list[Key]:
        return [general.pop(name) for name in names]

    always_shown = take(":", "?", "q")
    stopping = [key for key in view.keys() if key.hint == STOP_HINT] or take("escape")  # noqa: SIM118
    own_keys = [key for key in view.keys() if key.hint != STOP_HINT]  # noqa: SIM118
    if not view.HAS_OWN_VERDICT:
        others = [*own_keys, *take("tab"), *general.values()]
    elif view.has_arrows:  # The form is out of the way already, and the view's own keys matter more.
        others = [*own_keys, *take("tab", "c", "e", "o")]
    else:
        others = take("tab", "c", "e", "o")
    return _hint_line(look, [*stopping, *arrow_keys, *others], always_shown, width)


def _editing_hints(editor: Editor) -> Mapping[str, str]:
    if not isinstance(editor, LawEditor):
        return {"enter": "apply", "escape": "cancel", "F2-F8": "views"}
    hints = {"enter": "start from this" if isinstance(editor.row, Example) else "apply", "escape": "cancel"}
    hints |= dict.fromkeys(("up", "down"), "formula, constants, laws to start from")
    if editor.value_editor:
        hints |= dict.fromkeys(("left", "right"), "change")
    return hints


def editor_line(look: Look, editor: Editor, width: int) -> Text:
    """The editor's prompt and text or, if it is shown elsewhere, its keys."""
    if isinstance(editor, LawEditor) or editor.is_in_form:
        # These keys need no action, since the editor handles them itself.
        keys = [Key(name, lambda: None, "", hint) for name, hint in _editing_hints(editor).items()]
        return _hint_line(look, keys, [], width)
    words = editor.prompt if width >= _MIN_WIDTH_FOR_FULL_PROMPT else editor.prompt.split()[0].rstrip(",")
    prompt = look.styled(f" {words}: ", "orange", bold=True)
    line = one_line(prompt, editor.rendered(look, max(width - prompt.cell_len, 2)))
    hint = look.styled("tab completes ", "muted")
    if editor.completions and line.cell_len + hint.cell_len < width:
        return left_and_right(line, hint, width)
    return line


TALL_FROM = 34
"""A terminal with this many lines has room for gaps between the parts of the window."""
_MAX_MESSAGE_LINES = 5
# The diagram keeps its place at the foot of the form, as long as this many lines are left for the field's help.
_LEAST_HELP_LINES = 3
_MOST_HELP_LINES = 5


class Window(Vertical):
    class TabClicked(Message):
        def __init__(self, view: View) -> None:
            super().__init__()
            self.view = view

    def __init__(self, session: Session, first_view: View) -> None:
        super().__init__()
        self._session = session
        self.view = first_view.add_class("shown")
        self.views = [first_view]
        self.editor: Editor | None = None
        self.form_hidden = False
        self._form_in_front = False
        """Whether a terminal that is too narrow for both shows the form rather than the view."""
        self._general_keys: list[Key] = []
        self._drawn_law_editor: LawEditor | None = None
        self.form = ModelForm(session, self.start_editing)
        self.answers = AnswerBar(session)
        self._tabs = TextPanel(self._tab_lines, "tabs")
        self._subject = TextPanel(lambda width, height: [one_line(session.look.styled(self.view.SUBJECT))], "subject")
        self._hint = TextPanel(self._hint_lines, "hint")
        self._message_panel = TextPanel(self._message_lines, "message")
        self._footer = TextPanel(self._footer_lines, "footer")
        self._overlay = TextPanel(lambda width, height: [self._message_text()], "overlay")
        sidebar = Vertical(self.form, self._hint, id="sidebar")
        self.law_panel = LawPanel(session)
        self.body = Horizontal(sidebar, self.law_panel, first_view, id="body")

    def compose(self) -> ComposeResult:
        yield from (
            self._tabs,
            self._subject,
            self.body,
            self._message_panel,
            self.answers,
            self._footer,
            self._overlay,
        )

    async def add_views(self, *views: View) -> None:
        self.views += views
        await self.body.mount_all(views)

    @property
    def available_views(self) -> list[View]:
        return [view for view in self.views if view.is_available]

    def show(self, view: View) -> None:
        self.stop_editing()
        self.view.remove_class("shown")
        self.view = view.add_class("shown")
        self._form_in_front = False
        view.has_arrows = bool(view.arrow_keys())

    def switch_arrows(self) -> None:
        """Pass the arrow keys between the form and the view. A narrow terminal shows only the one that has them."""
        if self.screen.has_class("-narrow"):
            self.form_hidden = False
            self._form_in_front = not self._form_in_front
        else:
            self._form_in_front = self.view.has_arrows
        self.view.has_arrows = bool(self.view.arrow_keys()) and not self._form_in_front

    def toggle_form(self) -> None:
        self.form_hidden = not self.form_hidden
        self._form_in_front = False

    def start_editing(self, editor: Editor) -> None:
        self.editor = editor

    def stop_editing(self) -> None:
        for form in self.query(Form):
            form.editor = None
        self.editor = None

    @property
    def _law_editor(self) -> LawEditor | None:
        return self.editor if isinstance(self.editor, LawEditor) else None

    @property
    def active_form(self) -> Form:
        """The view's own form if it has the arrow keys, and otherwise the model's form."""
        return self.view.form if self.view.form is not None and self.view.has_arrows else self.form

    def arrow_keys(self) -> list[Key]:
        return self.view.arrow_keys() if self.view.has_arrows else self.form.keys()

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
        if self._law_editor:  # It shows its own errors in place.
            return style(error, "red", bold=True)
        error = (editor.error if editor else "") or self.active_form.error or error
        if error:
            return style(error, "red", bold=True)
        if editor and editor.completion_message:
            return style(editor.completion_message, bold=True)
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
            return [one_line(look.styled(text, bold=True))]
        field = self.form.selected
        value = self.form.value_text(field)
        is_formula = field.takes_formula and value not in field.choices
        # The selected field is repeated here if the form is hidden, or may have had to elide it.
        if self.form.has_arrows and (self.form_hidden or is_formula) and not self._law_editor:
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

    def _footer_lines(self, width: int, height: int) -> list[Text]:
        look = self._session.look
        if self.editor:
            return [editor_line(look, self.editor, width)]
        return [keys_line(look, self.view, self.arrow_keys(), self._general_keys, width)] if self._general_keys else []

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

    def update(self, general_keys: list[Key]) -> None:
        is_still_writing_law = self._law_editor is not None and self._law_editor is self._drawn_law_editor
        self._drawn_law_editor = self._law_editor
        self._general_keys = general_keys
        view = self.view
        self.form.has_arrows = not view.has_arrows
        if view.form is not None:
            view.form.has_arrows = view.has_arrows
            view.form.update()
        typing_in_form = self.editor is not None and self.editor.is_in_form
        self.body.set_class(self._form_in_front, "form-in-front")
        self.body.set_class(not self._form_in_front, "view-in-front")
        form_is_idle = view.HAS_OWN_VERDICT and view.has_arrows
        self.body.set_class(form_is_idle or (self.form_hidden and not typing_in_form), "plot-only")
        self.body.set_class(self._law_editor is not None, "writing-law")
        self._subject.set_class(not view.SUBJECT or self._law_editor is not None, "empty")
        self.law_panel.update(self._law_editor)
        self.answers.names_its_model = view.SHOWS_OTHER_MODEL or self._law_editor is not None
        self.answers.other_line = view.verdict_line if view.HAS_OWN_VERDICT else None
        self.answers.view_jobs = tuple(view.jobs)
        self._resize_form()
        self._resize_message_panel()
        panels = [self._message_panel, self._overlay, self.answers, self._footer]
        if not is_still_writing_law:  # Typing a formula changes none of these, and drawing them would slow each key.
            panels += [self._tabs, self._subject, self.form, self._hint, view.readout]
        for panel in panels:
            panel.update()
