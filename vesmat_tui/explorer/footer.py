"""The last line of the window: hints at the keys, or the prompt that the user is answering."""

import itertools
from collections.abc import Mapping, Sequence

from rich.text import Text

from vesmat_tui.explorer.canvas import left_and_right, one_line
from vesmat_tui.explorer.editor import Editor
from vesmat_tui.explorer.keys import STOP_HINT, Key
from vesmat_tui.explorer.law_editor import LawEditor
from vesmat_tui.explorer.law_examples import Example
from vesmat_tui.explorer.views.base import View
from vesmat_tui.plots.look import Look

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
    general = {key.first_name: key for key in general_keys}

    def take(*names: str) -> list[Key]:
        return [general.pop(name) for name in names]

    help_and_quit = take("?", "q")
    stopping = [key for key in view.keys() if key.hint == STOP_HINT] or take("escape")  # noqa: SIM118
    own_keys = [key for key in view.keys() if key.hint != STOP_HINT]  # noqa: SIM118
    if not view.HAS_OWN_VERDICT:
        others = [*take("tab", "z"), *own_keys, *general.values()]
    elif view.has_arrows:  # The form is out of the way already, and the view's own keys matter more.
        others = [*own_keys, *take("tab", "c", "e", "o")]
    else:
        others = take("tab", "c", "e", "o")
    return _hint_line(look, [*stopping, *arrow_keys, *others], help_and_quit, width)


def _editing_hints(editor: Editor) -> Mapping[str, str]:
    if not isinstance(editor, LawEditor):
        return {"enter": "apply", "escape": "cancel", "F2-F7": "views"}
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
