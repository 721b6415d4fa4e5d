"""The input in which a value, a formula or a file's name is typed."""

import os
from collections.abc import Callable
from typing import ClassVar

from rich.text import Text
from textual.binding import Binding, BindingType
from textual.geometry import Size
from textual.reactive import var
from textual.widgets import Input

from vesmat.errors import InputError
from vesmat_tui.explorer.canvas import common_start
from vesmat_tui.plots.look import Look

_MAX_LENGTH = 1000
_MAX_LISTED_COMPLETIONS = 12


def _completions_in_words(paths: list[str]) -> str:
    if len(paths) <= 1:
        return "" if paths else "No file starts so."
    folder = os.path.dirname(paths[0].rstrip("/"))
    listed = "  ".join(path.removeprefix(folder).lstrip("/") for path in paths[:_MAX_LISTED_COMPLETIONS])
    unlisted = len(paths) - _MAX_LISTED_COMPLETIONS
    return f"{listed}  and {unlisted:,} more" if unlisted > 0 else listed


class Editor(Input):
    """`accept` is called with the finished text, and `check` after every change. Either refuses it by an InputError.

    `completions` lists the paths that start with a text. An editor with a `prompt` is shown in the footer, with its
    `advice` above it.
    """

    BINDINGS: ClassVar[list[BindingType]] = [Binding("tab", "complete", "complete")]

    virtual_size = var(Size())
    """As Textual declares it, each character typed would lay out the whole screen again."""

    def __init__(
        self,
        text: str,
        accept: Callable[[str], object],
        check: Callable[[str], object] | None = None,
        prompt: str = "",
        advice: str = "",
        completions: Callable[[str], list[str]] | None = None,
    ) -> None:
        self._accept = accept
        self._check = check
        self._completions = completions
        self._initial_text = text
        self.prompt = prompt
        self.advice = advice
        self.error = ""
        super().__init__(text, validate_on=[])
        self.cursor_blink = False  # Nothing is sent while the user thinks.

    def selected_line(self, look: Look) -> Text:
        """What it shows as it opens."""
        return look.styled(f"{self._initial_text} ", bold=True, reverse=True)

    def validate_value(self, text: str) -> str:
        """A control character that was pasted would reach the terminal."""
        return "".join(filter(str.isprintable, text))[:_MAX_LENGTH]

    def _passes(self, action: Callable[[str], object] | None) -> bool:
        """Call `action` with the text. If it refuses the text, keep its reason in `error`."""
        self.error = ""
        try:
            if action:
                action(self.value)
        except InputError as error:
            self.error = str(error)
        self.set_class(bool(self.error), "refused")
        return not self.error

    def watch_value(self, before: str, text: str) -> None:
        if self.is_mounted and text != before:
            self._passes(self._check if text else None)

    @property
    def _is_untouched(self) -> bool:
        return self.selected_text == self.value == self._initial_text

    def submit(self) -> bool:
        """Apply the text, and return whether the editing is finished."""
        # A value that was typed again still counts as an edit, since typing a size holds it.
        return (self._is_untouched and not self.prompt) or self._passes(self._accept)

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        return action != "complete" or bool(self._completions)

    def action_complete(self) -> None:
        assert self._completions
        paths = self._completions("" if self._is_untouched else self.value)
        if paths:
            self.replace(common_start(min(paths), max(paths)), 0, len(self.value))
        self.advice = _completions_in_words(paths)
