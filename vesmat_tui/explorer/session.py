"""The state that the whole explorer shares: the model and its undo history, the pinned model, the seed and the look."""

import contextlib
import enum
import logging
import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from textual.message import Message

from vesmat.errors import InputError, VesmatError
from vesmat.model import Model, held_pair, require_rates
from vesmat.model.parameters import OTHER_PAIR, RATES, STEADY, shown_name
from vesmat.reporting.numbers import number
from vesmat_tui.explorer.jobs import Workers
from vesmat_tui.plots.look import Look

# What the message line tells the user, and how the library's log gets there.


class Kind(enum.Enum):
    PLAIN = enum.auto()
    """It tells what a key has just done, and goes by itself once there has been time to read it."""
    LASTING = enum.auto()
    """It holds until the next key, as does a command that the user may want to select."""
    ERROR = enum.auto()
    WARNING = enum.auto()
    """The library has logged a warning. It is worded for the command line, so a view may reword it."""
    DELAY = enum.auto()
    """The library has logged why work is held up, as by the compiler. The notice goes once the work goes on."""


class Notice(NamedTuple):
    text: str = ""
    kind: Kind = Kind.PLAIN


class Logged(Message):
    """Tells the app what the library has logged."""

    def __init__(self, notice: Notice) -> None:
        super().__init__()
        self.notice = notice


class LogForwarder(logging.Handler):
    """Posts each log record to the app, from whichever thread logged it."""

    def __init__(self, post: Callable[[Message], object]) -> None:
        super().__init__()
        self._post = post

    def emit(self, record: logging.LogRecord) -> None:
        kind = Kind.WARNING if record.levelno >= logging.WARNING else Kind.DELAY
        with contextlib.suppress(RuntimeError):  # Posting fails once the app has closed.
            self._post(Logged(Notice(record.getMessage() if record.args else record.msg, kind)))


def error_text(error: Exception) -> str:
    """Our own errors are written for users. Any other is shown with its type."""
    return str(error) if isinstance(error, VesmatError) else f"{type(error).__name__}: {error}"


# Which pair of parameters a model holds, and what an edit moves because of that.


PAIR_NAMES: dict[tuple[str, ...], str] = {RATES: "J and K", STEADY: "size and ratio"}
# Derived values that agree to this differ only by rounding.
_SAME = 1e-9


def with_other_pair_held(model: Model) -> Model:
    values = {name: getattr(model, name) for name in OTHER_PAIR[held_pair(model)]}
    if None in values.values():
        raise InputError("these rates have no steady state to hold: type a size or a ratio to give them one.")
    return model.replace(**values)


def _has_moved(before: float | None, after: float | None) -> bool:
    if before is None or after is None:
        return before != after
    return not math.isclose(before, after, rel_tol=_SAME)


def what_else_moved(before: Model, after: Model) -> str:
    """Say in one line which pair an edit held, and how the other pair followed."""
    held = held_pair(after)
    moves = []
    for name in OTHER_PAIR[held]:
        old = getattr(before, name)
        new = getattr(after, name)
        if _has_moved(old, new):
            moves.append(f"{shown_name(name)} {number(old)} → {number(new)}")
    is_newly_held = held != held_pair(before)
    opening = f"{'Now holding' if is_newly_held else 'Holding'} {PAIR_NAMES[held]}"
    if moves:
        return f"{opening} where you set them: {', '.join(moves)}."
    return f"{opening}; {PAIR_NAMES[OTHER_PAIR[held]]} will follow." if is_newly_held else ""


DEBOUNCE_SECONDS = 0.08
"""How long costly work waits before it starts. If a key is being held down, the next repeat cancels it by then."""
# This is longer than the usual delay before a held key starts to repeat.
_KEY_REPEAT_SECONDS = 0.7
_MAX_UNDO_STEPS = 500
_READING_SECONDS = 12


class _UndoState(NamedTuple):
    model: Model
    held: tuple[str, ...]
    """The pair of parameters that the model holds fixed. Two models can be equal and still differ in this."""
    moves_pin: bool = False
    """Whether the step also set the pin, so that to take it back restores `pinned`."""
    pinned: Model | None = None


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
    """Called when the model, the pinned model or the seed has changed."""
    notice: Notice = field(default_factory=Notice)
    """What the message line says, until the next key."""
    pinned: Model | None = None
    """A second model, which the views draw for comparison."""
    loads: int = 0
    """How often a whole model has been loaded. That starts a new compartment, whereas an edit acts as a drug."""
    refusals: dict[Model, str] = field(default_factory=dict)
    """The models whose written laws the engines have refused, each with the reason."""
    _undo_stack: deque[_UndoState] = field(default_factory=lambda: deque(maxlen=_MAX_UNDO_STEPS))
    _redo_stack: deque[_UndoState] = field(default_factory=deque)
    _notice_time: float = 0.0
    _group: object = None
    _last_group: object = None
    _last_change_time: float = 0.0

    def say(self, text: str, kind: Kind = Kind.PLAIN) -> None:
        """Show a notice in place of the last. One about a delay matters least, and replaces no other kind."""
        if kind is Kind.DELAY and self.notice.text and self.notice.kind is not Kind.DELAY:
            return
        self.notice = Notice(text, kind)
        self._notice_time = time.monotonic()

    def drop_old_notice(self) -> bool:
        """Clear a plain notice that has been read, and return whether there was one."""
        text, kind = self.notice
        is_old = bool(text) and kind is Kind.PLAIN and time.monotonic() > self._notice_time + _READING_SECONDS
        if is_old:
            self.say("")
        return is_old

    @property
    def refusal(self) -> str:
        """Why the model in the form has no answer. It is empty unless the model has been refused."""
        return self.refusals.get(self.model, "")

    @property
    def _state(self) -> _UndoState:
        return _UndoState(self.model, held_pair(self.model))

    @contextlib.contextmanager
    def undo_group(self, group: object) -> Iterator[None]:
        """Changes made in quick succession under an equal `group`, as by a held key, are undone together."""
        self._group = group
        try:
            yield
        finally:
            self._group = None

    def _change(self, model: Model, pins_the_last: bool = False) -> None:
        require_rates(model)  # A failed point of a table may have none, and no field could be changed from there.
        if _UndoState(model, held_pair(model)) == self._state:
            return
        now = time.monotonic()
        same_group = self._group is not None and self._group == self._last_group
        is_key_repeat = same_group and now <= self._last_change_time + _KEY_REPEAT_SECONDS
        if pins_the_last:
            self._undo_stack.append(self._state._replace(moves_pin=True, pinned=self.pinned))
            self.pinned = self.model
        elif not is_key_repeat:
            self._undo_stack.append(self._state)
        self._redo_stack.clear()
        self._last_group = self._group
        self._last_change_time = now
        self.model = model
        self.on_change()

    def set_model(self, model: Model) -> None:
        self.loads += model != self.model
        self._change(model)

    def treat(self, treated: Model) -> None:
        """Pin the model and change it, as one step of the undo history."""
        if treated == self.model:
            raise InputError("this drug would change nothing, since that rate is 0 already.")
        self.loads += 1
        self._change(treated, pins_the_last=True)

    def edit_model(self, model: Model) -> None:
        """Set the model after an edit, and say what else that moved."""
        before = self.model
        self._change(model)
        if consequences := what_else_moved(before, model):
            self.say(consequences)

    def hold_other_pair(self) -> None:
        self.edit_model(with_other_pair_held(self.model))

    def _restore(self, source: deque[_UndoState], target: deque[_UndoState], verb: str) -> None:
        """Go to the newest state in `source`, and keep the present one in `target`."""
        if not source:
            self.say(f"There is nothing to {verb}.")
            return
        state = source.pop()
        target.append(self._state._replace(moves_pin=state.moves_pin, pinned=self.pinned))
        if state.moves_pin:
            self.pinned = state.pinned
        self.model = state.model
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
        advice = "Pinned, in pink. Change a rate: 2 compares the two, and 5 shows a cell respond."
        self.say(advice if self.pinned else "Unpinned.")
