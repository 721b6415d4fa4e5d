"""What the whole explorer shares: the model and its history, the pinned model, the seed and the look."""

import contextlib
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from textual.message import Message

from vesmat.model import Model, held_pair
from vesmat_tui.explorer.workers import Workers
from vesmat_tui.plots.look import Look

SETTLE_SECONDS = 0.08
"""How long dear work waits, in case a key is being held down."""
# Longer than the usual wait before a held key starts to repeat.
_KEY_REPEAT_SECONDS = 0.7
_EXAMPLE_MEASUREMENTS = {"tau": "2:5min", "j": "0.02:0.05", "k": "0.002:0.005"}


class _State(NamedTuple):
    """What undo brings back."""

    model: Model
    held: tuple[str, ...]
    measured: dict[str, str]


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
    measured: dict[str, str] = field(default_factory=lambda: dict(_EXAMPLE_MEASUREMENTS))
    """What is typed into Infer."""
    _past: deque[_State] = field(default_factory=lambda: deque(maxlen=500))
    _future: deque[_State] = field(default_factory=deque)
    _gesture: object = None
    _last_gesture: tuple[object, float] = (None, 0.0)

    @property
    def _state(self) -> _State:
        return _State(self.model, held_pair(self.model), self.measured)

    @contextlib.contextmanager
    def gesture(self, key: object) -> Iterator[None]:
        """Changes that follow one another quickly under the same `key` are one step of undo."""
        self._gesture = key
        try:
            yield
        finally:
            self._gesture = None

    def _change(self, model: Model, measured: dict[str, str]) -> None:
        if _State(model, held_pair(model), measured) == self._state:
            return
        key, when = self._last_gesture
        if self._gesture is None or self._gesture != key or time.monotonic() > when + _KEY_REPEAT_SECONDS:
            self._past.append(self._state)
        self._last_gesture = self._gesture, time.monotonic()
        self._future.clear()
        self.model, self.measured = model, measured
        self.changed()

    def set_model(self, model: Model) -> None:
        self._change(model, self.measured)

    def set_measured(self, measured: dict[str, str]) -> None:
        self._change(self.model, measured)

    def _travel(self, source: deque[_State], target: deque[_State], verb: str) -> None:
        if not source:
            self.say(f"There is nothing to {verb}.")
            return
        target.append(self._state)
        self.model, _, self.measured = source.pop()
        self._last_gesture = None, 0.0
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
