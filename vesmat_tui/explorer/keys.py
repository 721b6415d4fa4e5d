"""A key and what it does. The footer, the help and the command palette are all made from these."""

from collections.abc import Callable
from typing import NamedTuple

from textual.events import Key as KeyEvent

_SHOWN = {"left": "←", "right": "→", "up": "↑", "down": "↓", "escape": "esc"}


class Key(NamedTuple):
    keys: str
    """Separated by spaces: a character, or Textual's name for a key. The first is the one shown."""
    action: Callable[[], object]
    about: str
    hint: str = ""
    """For the footer. Neighbours with the same hint share it."""

    @property
    def shown(self) -> str:
        first = self.keys.split()[0]
        return _SHOWN.get(first, first)

    def matches(self, event: KeyEvent) -> bool:
        return not {event.key, event.character}.isdisjoint(self.keys.split())
