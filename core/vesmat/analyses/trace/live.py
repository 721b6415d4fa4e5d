"""Simulates one compartment after another, a little at a time, and keeps what a screen draws of them.

The engine yields a life's events in blocks, ahead of the time on screen. They wait here until playback reaches them.
The plain twin makes them at first, so that nothing waits for a compiler. The kernel makes the same ones, and takes over
in mid-life once it is needed and loaded.
"""

import itertools
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vesmat.analyses.trace.fluctuations import Fluctuations
from vesmat.analyses.trace.settings import PathSettings
from vesmat.analyses.trace.thinning import Thinner
from vesmat.analyses.treatment import Change, as_text, change_between, parse_treatment, stages_of
from vesmat.errors import InputError
from vesmat.model import Model, laws_of
from vesmat.model.soundness import require_sound
from vesmat.solvers.gillespie import twin
from vesmat.solvers.gillespie.keys import stream_key
from vesmat.solvers.mean_field import Trajectory, trajectory
from vesmat.solvers.portrait import Portrait, portrait
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.settings import SETTINGS

# A state is a row of these columns: the time, the immature sites, the mature sites and the vesicles budded so far.
TIME, A, B, VESICLES = range(4)

_EVENTS_PER_BLOCK = 2048
# The twin makes this many events in a few milliseconds.
_EVENTS_PER_TWIN_BLOCK = 128
# Loading the kernel takes about as long as the twin does for this many events.
_EVENTS_WORTH_THE_KERNEL = 10_000
# `advance` returns after this many events, even if it has no deadline.
_MAX_EVENTS_PER_ADVANCE = 150_000
_MAX_PATH_STATES = 3000
_MAX_RECENT_STATES = 8000
_MEAN_FIELD_POINTS = 1600
# A change falls on a round time, at most this part of the first window ahead, so that its --at is short.
_TICKS_PER_WINDOW = 1000
# The time window grows to at most this many times its first width.
_MAX_WINDOW_GROWTH = 8


class Peaks(NamedTuple):
    """The greatest A, B and A + B of any life so far."""

    a: float = 0.0
    b: float = 0.0
    size: float = 0.0


@dataclass(frozen=True, eq=False)
class Snapshot:
    """All that the views show of the live simulation at one time."""

    model: Model
    """The model with which this life began."""
    changes: list[Change]
    present_model: Model
    seed: int
    portrait: Portrait
    """That of the present model."""
    mean_field: Trajectory
    path: np.ndarray
    """The states within the time window, thinned if there are many. The last is the present state."""
    recent_states: np.ndarray
    """The state after each of the latest events, with none left out."""
    window: tuple[float, float]
    """The times at the two ends of the axis."""
    peaks: Peaks
    matured: bool
    events: int
    """How many events this life has had."""
    thinned: bool
    """Whether `path` leaves out events of this life."""
    lives: int
    """How many compartments have matured since the model last changed."""
    in_vesicles: float
    """How much membrane has left in vesicles since then, in units of one vesicle."""
    in_compartments: float
    """How much has left in matured compartments, in the same unit."""
    correlation: float
    share_near_steady: float
    wants_kernel: bool
    """Whether the twin has had so much to do that the kernel should take over."""


class LiveSimulation:
    """Each life takes the next seed, so that `vesmat trace --seed --at` can reproduce any one of them."""

    def __init__(self, model: Model, seed: int, control: Control, has_kernel: bool = False) -> None:
        self._seed = seed
        self._control = control
        self._has_kernel = has_kernel
        self._twin_events = 0
        self._events: int = 0
        self.life_is_over: bool = False
        self._begin(model)

    def _count_for(self, model: Model) -> None:
        """Start the totals again, since they are to approach this model's answers."""
        self._present_model = model
        self._portrait = portrait(model)
        self._statistics = Fluctuations(self._portrait.steady_states, model.nv)
        self._lives = 0
        self._in_vesicles = 0.0
        self._in_compartments = 0.0

    def _begin(self, model: Model) -> None:
        require_sound(model)
        self._model = model
        self._changes: list[Change] = []
        self._count_for(model)
        # The first window spans some 20 maturation times, and fewer if α speeds maturation up. It is a round number.
        self.first_window = float(f"{20 / model.km / math.sqrt(1 + model.alpha):.0e}")
        self._widest_window = self.first_window * _MAX_WINDOW_GROWTH
        self._mean_field = trajectory(model, self._widest_window, points=_MEAN_FIELD_POINTS)
        # The peaks and the window's width carry over from life to life, so that the axes do not jump.
        self._peaks = Peaks()
        self._window = (0.0, self.first_window)
        self._start_new_life()

    def _treatment_towards(self, model: Model) -> list[Change]:
        """The changes so far, and one to `model` at the next round time. That replaces any other at the same time."""
        tick = 10.0 ** math.floor(math.log10(self.first_window / _TICKS_PER_WINDOW))
        due = float(f"{(self._state[TIME] // tick + 1) * tick:.12g}")
        if due <= self._state[TIME]:  # Rounding has brought it back to an event that was already shown.
            due = float(f"{due + tick:.12g}")
        changes = [change for change in self._changes if change.time < due]
        if text := change_between(changes[-1].model if changes else self._model, model):
            changes.append(Change(due, text if change_between(self._model, model) else "washout", model))
        return parse_treatment(self._model, as_text(changes))

    def change_to(self, model: Model) -> None:
        """Let the compartment go on under this model, as under a drug. If it cannot, a new one starts."""
        require_sound(model)
        if self.life_is_over or not self._state[TIME]:
            return self._begin(model)
        try:
            self._changes = self._treatment_towards(model)
        except InputError:
            return self._begin(model)
        self._count_for(model)
        self._counted_until = 0.0
        self._blocks = self._event_blocks(self._events)
        self._upcoming = np.zeros((0, 4))
        return None

    @property
    def matured(self) -> bool:
        return bool(self._state[A] == 0)

    def use_kernel(self) -> None:
        """Let the kernel take over from the twin. It must be loaded, or playback would stall."""
        self._has_kernel = True

    def _event_blocks(self, made: int) -> Iterator[np.ndarray]:
        """The events of the present life, after the first `made`. Neither engine can start in mid-life."""
        model = self._model
        key = int(stream_key(model, self._seed))
        events = twin.events(laws_of(model), key, 0, model.steps, stages_of(model, self._changes))
        events = itertools.islice(events, made, None)
        while not self._has_kernel:
            self._control.check()
            rows = list(itertools.islice(events, _EVENTS_PER_TWIN_BLOCK))
            if not rows:
                return
            made += len(rows)
            self._twin_events += len(rows)
            yield np.array(rows) / [model.km, 1, 1, 1]

        from vesmat.analyses.trace.tracing import event_blocks

        most = SETTINGS["max_events"].high
        settings = PathSettings.parse(model, at=as_text(self._changes), seed=self._seed, max_events=most)
        for block in event_blocks(model, settings, 0, self._control, _EVENTS_PER_BLOCK, np.zeros((1, 5))):
            yield block[made:]
            made = max(made - len(block), 0)

    def _rewind(self) -> None:
        """Go to time 0 of the life that the present seed gives."""
        self._blocks = self._event_blocks(0)
        self._state: np.ndarray = np.zeros(4)
        self._state[A] = self._model.nv
        self._upcoming = np.zeros((0, 4))
        self._recent_states = self._state[np.newaxis]
        self._thinner = Thinner(self._state, _MAX_PATH_STATES)
        self._events = 0
        self.life_is_over = False
        start, end = self._window
        width = float(f"{end - start:.9g}")  # Rounding removes the error of the subtraction.
        self._window = (0.0, min(width, self._widest_window))

    def _start_new_life(self) -> None:
        self._counted_until = 0.0
        """The totals already include this life up to this time, so a replay does not count that part again."""
        self._statistics.new_life()
        self._rewind()

    def replay(self) -> None:
        """Start the present life again, under the present model from its birth."""
        if self._changes or self._present_model != self._model:
            self._begin(self._present_model)
            return
        reached = math.inf if self.matured else self._state[TIME]
        self._counted_until = max(self._counted_until, reached)
        self._rewind()

    def next_life(self) -> None:
        self._seed = (self._seed + 1) % int(SETTINGS["seed"].high + 1)
        if self._changes:
            self._begin(self._present_model)
        else:
            self._start_new_life()

    def _fetch_events(self) -> bool:
        """Get more events from the engine if none are waiting. Return whether this life has any left."""
        while len(self._upcoming) == 0 and not self.life_is_over:
            block = next(self._blocks, None)
            if block is None:
                self.life_is_over = True
            else:
                self._upcoming = block
        return not self.life_is_over

    def _add_to_totals(self, states: np.ndarray, until: float) -> None:
        """Count what happens from the first of `states` to the time `until`, except what was counted before."""
        if until < self._counted_until:
            return
        times = np.maximum(np.append(states[:, TIME], until), self._counted_until)
        self._statistics.add(states[:, A], states[:, B], np.diff(times))
        budded = np.diff(states[:, VESICLES])
        is_uncounted = states[1:, TIME] > self._counted_until
        self._in_vesicles += float(budded[is_uncounted].sum())
        if states[-1, A] == 0:
            self._lives += 1
            self._in_compartments += states[-1, B] / self._model.nv

    def _raise_peaks(self, states: np.ndarray) -> None:
        a = states[:, A]
        b = states[:, B]
        old = self._peaks
        self._peaks = Peaks(max(old.a, a.max()), max(old.b, b.max()), max(old.size, (a + b).max()))

    def _move_window(self, now: float) -> None:
        """Keep the present time in view.

        The window doubles until it has its greatest width, and from then on jumps ahead by that width. Scrolling would
        change every cell in every frame, which a slow link could not carry.
        """
        start, end = self._window
        while now > end and end - start < self._widest_window * 0.99:  # The 0.99 allows for rounding errors.
            end *= 2
        if now > end and not self.matured:
            end = now + end - start
            start = now
            self._thinner = Thinner(self._state, _MAX_PATH_STATES)
        self._window = (start, max(end, now))

    def _apply_events(self, count: int, until: float) -> None:
        """Apply the next `count` events, and move the clock on to `until`."""
        new_states = self._upcoming[:count]
        self._upcoming = self._upcoming[count:]
        states = np.vstack([self._state, new_states])
        self._add_to_totals(states, until)
        self._raise_peaks(states)
        self._thinner.add(new_states)
        self._recent_states = np.vstack([self._recent_states, new_states])[-_MAX_RECENT_STATES:]
        self._state = states[-1].copy()
        self._state[TIME] = until
        self._events += count
        self.life_is_over = self.matured
        self._move_window(until)

    def step(self) -> None:
        """Apply one event, or start the next life if this one is over."""
        if self._fetch_events():
            self._apply_events(1, float(self._upcoming[0, TIME]))
        else:
            self.next_life()

    def advance(self, duration: float, deadline: float = math.inf) -> float:
        """Simulate for `duration`, and return the time covered.

        That is less if the life ends, if it has many events, or if `time.monotonic` passes `deadline`.
        """
        start = float(self._state[TIME])
        target = start + duration
        events = 0
        while self._state[TIME] < target and events < _MAX_EVENTS_PER_ADVANCE and self._fetch_events():
            times = self._upcoming[:, TIME]
            count = int(np.searchsorted(times, target, side="right"))
            # If the whole block is due, the next block may also hold events before the target.
            until = float(times[-1]) if count == len(times) else target
            self._apply_events(count, until)
            events += count
            if time.monotonic() > deadline:
                break
        return float(self._state[TIME]) - start

    def _path(self) -> np.ndarray:
        if self.matured:
            return self._thinner.rows().copy()
        return np.vstack([self._thinner.rows(), self._state])  # The path goes on from the last event to the present.

    def snapshot(self) -> Snapshot:
        window_start, _ = self._window
        return Snapshot(
            model=self._model,
            changes=self._changes,
            present_model=self._present_model,
            seed=self._seed,
            portrait=self._portrait,
            mean_field=self._mean_field,
            path=self._path(),
            recent_states=self._recent_states,
            window=self._window,
            peaks=self._peaks,
            matured=self.matured,
            events=self._events,
            thinned=self._thinner.thinned or window_start > 0,
            lives=self._lives,
            in_vesicles=self._in_vesicles,
            in_compartments=self._in_compartments,
            correlation=self._statistics.correlation,
            share_near_steady=self._statistics.share_near_steady,
            wants_kernel=not self._has_kernel and self._twin_events > _EVENTS_WORTH_THE_KERNEL,
        )
