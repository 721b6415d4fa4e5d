"""The state that the whole explorer shares: the model and its undo history, the pinned model, the seed and the look."""

import contextlib
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from textual.message import Message

from vesmat.model import Model, held_pair, require_rates
from vesmat_tui.explorer.holding import what_else_moved, with_other_pair_held
from vesmat_tui.explorer.notices import Kind, Notice
from vesmat_tui.explorer.workers import Workers
from vesmat_tui.plots.look import Look

DEBOUNCE_SECONDS = 0.08
"""How long costly work waits before it starts. If a key is being held down, the next repeat cancels it by then."""
# This is longer than the usual delay before a held key starts to repeat.
_KEY_REPEAT_SECONDS = 0.7
_MAX_UNDO_STEPS = 500
_EXAMPLE_MEASUREMENTS = {"tau": "2:5min", "j": "0.02:0.05", "k": "0.002:0.005"}


class _UndoState(NamedTuple):
    model: Model
    held: tuple[str, ...]
    """The pair of parameters that the model holds fixed. Two models can be equal and still differ in this."""
    measured: dict[str, str]


class ActionRequested(Message):
    """Asks the app to run an action as it would for a key, showing any error and updating the screen."""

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
    on_change: Callable[[], None]
    """Called when the model, the measurements, the pinned model or the seed has changed."""
    notice: Notice = field(default_factory=Notice)
    """What the message line says, until the next key."""
    pinned: Model | None = None
    """A second model, which the views draw for comparison."""
    measured: dict[str, str] = field(default_factory=lambda: dict(_EXAMPLE_MEASUREMENTS))
    """The measurements typed into the Infer view."""
    refusals: dict[Model, str] = field(default_factory=dict)
    """The models whose written laws the engines have refused, each with the reason."""
    _undo_stack: deque[_UndoState] = field(default_factory=lambda: deque(maxlen=_MAX_UNDO_STEPS))
    _redo_stack: deque[_UndoState] = field(default_factory=deque)
    _group: object = None
    _last_group: object = None
    _last_change_time: float = 0.0

    def say(self, text: str, kind: Kind = Kind.PLAIN) -> None:
        """Show a notice in place of the last. One about a delay matters least, and replaces no other kind."""
        if kind is Kind.DELAY and self.notice.text and self.notice.kind is not Kind.DELAY:
            return
        self.notice = Notice(text, kind)

    @property
    def refusal(self) -> str:
        """Why the model in the form has no answer. It is empty unless the model has been refused."""
        return self.refusals.get(self.model, "")

    @property
    def _state(self) -> _UndoState:
        return _UndoState(self.model, held_pair(self.model), self.measured)

    @contextlib.contextmanager
    def undo_group(self, group: object) -> Iterator[None]:
        """Changes made in quick succession under an equal `group`, as by a held key, are undone together."""
        self._group = group
        try:
            yield
        finally:
            self._group = None

    def _change(self, model: Model, measured: dict[str, str]) -> None:
        if _UndoState(model, held_pair(model), measured) == self._state:
            return
        now = time.monotonic()
        same_group = self._group is not None and self._group == self._last_group
        is_key_repeat = same_group and now <= self._last_change_time + _KEY_REPEAT_SECONDS
        if not is_key_repeat:
            self._undo_stack.append(self._state)
        self._redo_stack.clear()
        self._last_group = self._group
        self._last_change_time = now
        self.model = model
        self.measured = measured
        self.on_change()

    def set_model(self, model: Model) -> None:
        require_rates(model)  # A failed point of a table may have none, and no field could be changed from there.
        self._change(model, self.measured)

    def edit_model(self, model: Model) -> None:
        """Set the model after an edit, and say what else that moved."""
        before = self.model
        self.set_model(model)
        if consequences := what_else_moved(before, model):
            self.say(consequences)

    def hold_other_pair(self) -> None:
        self.edit_model(with_other_pair_held(self.model))

    def set_measured(self, measured: dict[str, str]) -> None:
        self._change(self.model, measured)

    def _restore(self, source: deque[_UndoState], target: deque[_UndoState], verb: str) -> None:
        """Go to the newest state in `source`, and keep the present one in `target`."""
        if not source:
            self.say(f"There is nothing to {verb}.")
            return
        target.append(self._state)
        state = source.pop()
        self.model = state.model
        self.measured = state.measured
        self._last_group = None
        self.on_change()

    def undo(self) -> None:
        self._restore(self._undo_stack, self._redo_stack, "undo")

    def redo(self) -> None:
        self._restore(self._redo_stack, self._undo_stack, "redo")

    def set_seed(self, seed: int) -> None:
        self.seed = seed
        self.on_change()

    def toggle_pin(self) -> None:
        self.pinned = None if self.pinned else self.model
        self.on_change()
        self.say(
            "Pinned, in pink. Change the model: Ensemble has the two side by side." if self.pinned else "Unpinned."
        )
