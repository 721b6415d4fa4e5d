"""What the whole explorer shares: the model and its history, the pinned model, the seed and the look."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field

from textual.message import Message

from vesmat.model import Model, held_pair
from vesmat_tui.explorer.workers import Workers
from vesmat_tui.plots.look import Look

SETTLE_SECONDS = 0.08
"""How long dear work waits, in case a key is being held down."""


class Attempt(Message):
    """Asks the app to do something for the user, and to show whatever comes of it."""

    def __init__(self, action: Callable[[], object]) -> None:
        super().__init__()
        self.action = action


@dataclass
class Session:
    model: Model
    look: Look
    seed: int
    low_bandwidth: bool
    workers: Workers
    changed: Callable[[], None]
    """Called when the model, the pin or the seed has changed."""
    say: Callable[[str], None]
    pinned: Model | None = None
    _past: deque[Model] = field(default_factory=lambda: deque(maxlen=500))
    _future: deque[Model] = field(default_factory=deque)

    def set_model(self, model: Model) -> None:
        if (model, held_pair(model)) != (self.model, held_pair(self.model)):
            self._past.append(self.model)
            self._future.clear()
            self.model = model
            self.changed()

    def _travel(self, source: deque[Model], target: deque[Model], verb: str) -> None:
        if not source:
            self.say(f"There is nothing to {verb}.")
            return
        target.append(self.model)
        self.model = source.pop()
        self.changed()

    def undo(self) -> None:
        self._travel(self._past, self._future, "undo")

    def redo(self) -> None:
        self._travel(self._future, self._past, "redo")

    def set_seed(self, seed: int) -> None:
        self.seed = seed
        self.changed()

    def toggle_pin(self) -> None:
        self.pinned = None if self.pinned else self.model
        self.changed()
        self.say("Pinned. Change the model, and compare the two in Ensemble and Map." if self.pinned else "Unpinned.")
