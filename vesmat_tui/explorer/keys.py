"""The footer's hints at the keys, made from the bindings that are active.

A binding's description is its word in the footer, and its tooltip is its line in the help and in the palette. A widget
whose words change with its state has a method `hints`, which gives them by action.
"""

import functools
import itertools

from rich.text import Text
from textual.binding import Binding
from textual.keys import format_key
from textual.screen import Screen

from vesmat_tui.explorer.canvas import left_and_right
from vesmat_tui.plots.look import Look

ARROW_KEYS = ("up", "down", "left", "right", "enter")
_ALWAYS_HINTED = ("commands", "help", "quit")


def label_of(binding: Binding) -> str:
    key = binding.key.partition(",")[0]
    return binding.key_display or (key if key == "enter" else format_key(key))


def hint_line(look: Look, screen: Screen[object], width: int) -> Text:
    """Show as many hints as fit: how to stop work, the arrows, the view's keys, and then the rest."""
    bindings: dict[tuple[object, str], Binding] = {}
    for node, binding, *_ in screen.active_bindings.values():
        bindings.setdefault((node, binding.action), binding)
    owners = {owner for owner, _ in bindings}
    hints: dict[object, dict[str, str]] = {owner: getattr(owner, "hints", dict)() for owner in owners}
    hinted = []
    for (owner, action), binding in bindings.items():
        if hint := hints[owner].get(action, binding.description if binding.show else ""):
            hinted.append((hint, binding))
    hinted.sort(key=lambda pair: (pair[0] not in ("stop", "resume"), pair[1].key not in ARROW_KEYS))
    return _drawn(look, tuple(hinted), width)


@functools.lru_cache(maxsize=16)
def _drawn(look: Look, hinted: tuple[tuple[str, Binding], ...], width: int) -> Text:
    texts = []
    for hint, group in itertools.groupby(hinted, lambda pair: pair[0]):
        labels = look.styled(" " + "".join(label_of(binding) for _, binding in group), "orange", bold=True)
        texts.append((hint, Text.assemble(labels, look.styled(f" {hint} ", "muted"))))
    left = Text()
    right = Text.assemble(*(text for hint, text in texts if hint in _ALWAYS_HINTED))
    for hint, text in texts:
        if hint not in _ALWAYS_HINTED and left.cell_len + text.cell_len + right.cell_len < width:
            left.append_text(text)
    return left_and_right(left, right, width)
