"""An editor for one line of text.

It is not a widget and takes no focus: the app hands it keys. All keys thus pass through one queue, so none goes to the
wrong place when a slow link delivers many at once.
"""

import os
from collections.abc import Callable

from rich.cells import cell_len
from rich.text import Text
from textual.events import Key

from vesmat.errors import InputError
from vesmat_tui.plots.look import Look

_MAX_LENGTH = 1000
_MAX_LISTED_COMPLETIONS = 12


def _last_component(path: str) -> str:
    """The name at the end of a path. A folder keeps its final slash."""
    name = os.path.basename(path.rstrip("/"))
    return f"{name}/" if path.endswith("/") else name


def _completions_in_words(paths: list[str]) -> str:
    if not paths:
        return "No file starts so."
    if len(paths) == 1:
        return ""
    listed = "  ".join(_last_component(path) for path in paths[:_MAX_LISTED_COMPLETIONS])
    unlisted = len(paths) - _MAX_LISTED_COMPLETIONS
    return f"{listed}  and {unlisted:,} more" if unlisted > 0 else listed


class Editor:
    """The text being typed, and its caret.

    `accept` is called with the finished text, and `check` after every change. Either may refuse the text by raising
    InputError. `completions` lists the paths that start with a text, for the tab key. An editor with a `prompt` is
    shown in the footer, and one without is shown in place of a form's value.
    """

    def __init__(
        self,
        text: str,
        accept: Callable[[str], None],
        check: Callable[[str], object] | None = None,
        prompt: str = "",
        completions: Callable[[str], list[str]] | None = None,
    ) -> None:
        self.text = text
        self.prompt = prompt
        self.completions = completions
        self.error = ""
        self.completion_message = ""
        self._accept = accept
        self._check = check
        self._initial_text = text
        self._caret = len(text)
        self._all_selected = True  # The first character typed replaces the initial text.

    @property
    def is_in_form(self) -> bool:
        return not self.prompt

    def _passes(self, action: Callable[[str], object]) -> bool:
        """Call `action` with the text. If it refuses the text, keep its reason in `error`."""
        try:
            action(self.text)
        except InputError as error:
            self.error = str(error)
            return False
        self.error = ""
        return True

    def submit(self) -> bool:
        """Apply the text, and return whether the editing is finished."""
        # A value that was typed again still counts as an edit, since typing a size holds it.
        if self.is_in_form and self._all_selected and self.text == self._initial_text:
            return True
        return self._passes(self._accept)

    def _replace(self, start: int, end: int, text: str) -> None:
        self.text = (self.text[:start] + text + self.text[end:])[:_MAX_LENGTH]
        self._caret = min(start + len(text), len(self.text))
        self._all_selected = False
        self.error = ""
        if self._check and self.text:
            self._passes(self._check)

    def insert(self, text: str) -> None:
        start = 0 if self._all_selected else self._caret
        self._replace(start, self._caret, "".join(filter(str.isprintable, text)))

    def _complete(self, paths: list[str]) -> None:
        if paths:
            self._replace(0, len(self.text), os.path.commonprefix(paths))  # noqa: RUF071
        self.completion_message = _completions_in_words(paths)

    def press(self, event: Key) -> None:
        self.completion_message = ""
        caret = self._caret
        end = len(self.text)
        moves = {"left": caret - 1, "right": caret + 1, "home": 0, "ctrl+a": 0, "end": end, "ctrl+e": end}
        if event.key in moves:
            self._caret = min(max(moves[event.key], 0), end)
            self._all_selected = False
        elif event.key == "tab" and self.completions:
            self._complete(self.completions("" if self._all_selected else self.text))
        elif event.key == "ctrl+u" or (event.key == "delete" and self._all_selected):
            self._replace(0, caret, "")
        elif event.key == "backspace":
            self._replace(max(caret - 1, 0), caret, "")
        elif event.key == "delete":
            self._replace(caret, caret + 1, "")
        elif event.is_printable and event.character:
            self.insert(event.character)

    def _visible_range(self, look: Look, width: int) -> tuple[int, int]:
        """The start and the end of as much text around the caret as fits. A character may take several cells."""
        cells = [cell_len(look.text(character)) for character in f"{self.text} "]
        start = self._caret
        end = min(start + 1, len(cells))
        while start > 0 and sum(cells[start - 1 : end]) <= width:
            start -= 1
        while end < len(cells) and sum(cells[start : end + 1]) <= width:
            end += 1
        return start, end

    def column_of(self, position: int, look: Look, width: int) -> int | None:
        """The cell in which `rendered` shows the character at `position`, or None if it is scrolled out of view."""
        start, end = self._visible_range(look, width)
        return cell_len(look.text(self.text[start:position])) if start <= position < end else None

    def rendered(self, look: Look, width: int) -> Text:
        """The text with its caret, scrolled so that the caret is within the width."""
        caret = self._caret
        start, end = self._visible_range(look, width)
        colour = "red" if self.error else "yellow"
        before = look.styled(self.text[start:caret], colour, bold=True, reverse=self._all_selected)
        under = look.styled(self.text[caret : caret + 1] or " ", colour, reverse=True)
        after = look.styled(self.text[caret + 1 : end], colour, bold=True)
        return Text.assemble(before, under, after)
