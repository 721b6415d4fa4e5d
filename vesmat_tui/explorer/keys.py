"""A key and what it does. The footer, the help and the command palette are all made from these."""

from collections.abc import Callable
from typing import NamedTuple

from textual.events import Key as KeyEvent

STOP_HINT = "stop"
"""The hint of a key that stops slow work. The footer puts it first."""
_LABELS = {"left": "←", "right": "→", "up": "↑", "down": "↓", "escape": "esc"}


class Key(NamedTuple):
    names: str
    """The keys that run the action, separated by spaces. Each is a character, or Textual's name for a key.

    With none, it is a command of the palette alone.
    """
    action: Callable[[], object]
    description: str
    """The text for the help and the command palette."""
    hint: str = ""
    """A word or two for the footer. Consecutive keys with the same hint are shown together, as in "↑↓ field"."""

    @property
    def first_name(self) -> str:
        return self.names.partition(" ")[0]

    @property
    def label(self) -> str:
        """How the key is written in the footer and the command palette."""
        return _LABELS.get(self.first_name, self.first_name)

    def matches(self, event: KeyEvent) -> bool:
        names = self.names.split()
        return event.key in names or event.character in names
