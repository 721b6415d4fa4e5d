"""One line of text being typed.

It is no widget, and takes no focus: all keys go through one queue, so none is misdirected when they come in a burst.
"""

import os
from collections.abc import Callable

from rich.text import Text
from textual.events import Key

from vesmat.errors import InputError
from vesmat_tui.plots.look import Look

_LONGEST, _MOST_OFFERED = 1000, 12


class Editor:
    """`accept` takes the text, and may refuse it with an InputError. `check` is asked the same after every key.

    `completions` gives the texts that the tab key may make of it.
    """

    def __init__(
        self,
        text: str,
        accept: Callable[[str], None],
        check: Callable[[str], object] | None = None,
        prompt: str = "",
        completions: Callable[[str], list[str]] | None = None,
    ) -> None:
        self.text, self.prompt, self.error, self.offered = text, prompt, "", ""
        self.completions = completions
        self._accept, self._check = accept, check
        self._caret: int | None = None  # all is selected, so typing replaces it
        self._first = text

    def _attempt(self, action: Callable[[str], object]) -> bool:
        try:
            action(self.text)
        except InputError as error:
            self.error = str(error)
            return False
        self.error = ""
        return True

    def submit(self) -> bool:
        return (self.text == self._first and not self.prompt) or self._attempt(self._accept)

    def _replace(self, start: int, end: int, text: str) -> None:
        self.text, self._caret, self.error = (
            (self.text[:start] + text + self.text[end:])[:_LONGEST],
            start + len(text),
            "",
        )
        if self._check and self.text:
            self._attempt(self._check)

    def insert(self, text: str) -> None:
        start, end = (0, len(self.text)) if self._caret is None else (self._caret, self._caret)
        self._replace(start, end, "".join(filter(str.isprintable, text)))

    def _complete(self, completions: list[str]) -> None:
        if completions:
            self._replace(0, len(self.text), os.path.commonprefix(completions))  # noqa: RUF071
        names = [os.path.basename(name.rstrip("/")) + "/" * name.endswith("/") for name in completions]
        more = f"  and {len(names) - _MOST_OFFERED:,} more" * (len(names) > _MOST_OFFERED)
        self.offered = "" if len(names) == 1 else "  ".join(names[:_MOST_OFFERED]) + more or "No file starts so."

    def press(self, event: Key) -> None:
        self.offered = ""
        caret = len(self.text) if self._caret is None else self._caret
        moves = {"left": caret - 1, "right": caret + 1, "home": 0, "ctrl+a": 0, "end": _LONGEST, "ctrl+e": _LONGEST}
        if event.key in moves:
            self._caret = min(max(moves[event.key], 0), len(self.text))
        elif event.key == "tab" and self.completions:
            self._complete(self.completions("" if self._caret is None else self.text))
        elif event.key == "ctrl+u" or (event.key == "delete" and self._caret is None):
            self._replace(0, caret, "")
        elif event.key == "backspace":
            self._replace(max(caret - 1, 0), caret, "")
        elif event.key == "delete":
            self._replace(caret, caret + 1, "")
        elif event.is_printable and event.character:
            self.insert(event.character)

    def rendered(self, look: Look, width: int) -> Text:
        """The part around the caret that fits."""
        caret = len(self.text) if self._caret is None else self._caret
        start = max(caret + 1 - width, 0)
        colour = "red" if self.error else "yellow"
        before = look.styled(self.text[start:caret], colour, bold=True, reverse=self._caret is None)
        under = look.styled(self.text[caret : caret + 1] or " ", colour, reverse=True)
        return Text.assemble(before, under, look.styled(self.text[caret + 1 : start + width], colour, bold=True))
