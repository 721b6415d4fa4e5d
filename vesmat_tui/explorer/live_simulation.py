"""Compartments living one after another, advanced a slice of time at a time."""

import math
from dataclasses import dataclass

import numpy as np

from vesmat.engines.control import Control
from vesmat.engines.simulation.thinning import Thinner
from vesmat.engines.simulation.tracing import event_blocks
from vesmat.engines.theory.mean_field import Trajectory, trajectory
from vesmat.engines.theory.portrait import Portrait, portrait
from vesmat.model import Model
from vesmat.paths import PathSettings
from vesmat.questions.fluctuations import Fluctuations
from vesmat.settings import SETTINGS

_BLOCK = 2048
_EVENTS_PER_SLICE = 150_000
_KEPT_ROWS = 3000
_TRAIL = 8000
_WIDEST_WINDOW = 8


@dataclass(frozen=True, eq=False)
class Moment:
    """All that the views show of the live compartment. `rows` and `trail` have t, a, b and vesicles."""

    model: Model
    seed: int
    portrait: Portrait
    mean_field: Trajectory
    rows: np.ndarray
    trail: np.ndarray
    window: tuple[float, float]
    peaks: np.ndarray
    """The greatest A, B and A+B of any life so far."""
    matured: bool
    events: int
    thinned: bool
    """Whether `rows` leaves out events of this life."""
    lives: int
    """How many compartments have matured."""
    in_vesicles: float
    in_compartments: float
    correlation: float
    share_near_steady: float


class Player:
    """Each compartment takes the next seed, so that `vesmat trace` can make any one again."""

    def __init__(self, model: Model, seed: int, control: Control) -> None:
        self._model, self._seed, self._control = model, seed, control
        self._portrait = portrait(model)
        rough = 20 / model.km / math.sqrt(1 + model.alpha)
        self.span = float(f"{rough:.0e}")
        """The time that the first window shows."""
        self._mean_field = trajectory(model, self.span * _WIDEST_WINDOW, points=1600)
        self._statistics = Fluctuations(self._portrait.steady_states, model.nv)
        self._lives, self._vesicles, self._compartments = 0, 0.0, 0.0
        self._counted_until = 0.0
        # The frame that one life needed is kept for the next, so that the axes do not jump when it ends.
        self._peaks, self._window = np.zeros(3), (0.0, self.span)
        self.replay(fresh=True)

    @property
    def matured(self) -> bool:
        return bool(self._state[1] == 0)

    def replay(self, fresh: bool = False) -> None:
        """Begin this compartment. A second showing adds nothing to the counts."""
        self._counted_until = (
            0.0 if fresh else max(self._counted_until, self._state[0] if not self.matured else math.inf)
        )
        if fresh:
            self._statistics.new_life()
        settings = PathSettings.parse(self._model, seed=self._seed, max_events=SETTINGS["max_events"].high)
        self._blocks = event_blocks(self._model, settings, 0, self._control, _BLOCK, np.zeros((1, 5)))
        self._state: np.ndarray = np.array([0.0, self._model.nv, 0, 0])
        self._ahead, self._trail = np.zeros((0, 4)), self._state[None]
        self._window = 0.0, min(float(f"{self._window[1] - self._window[0]:.9g}"), self.span * _WIDEST_WINDOW)
        self._thinner = Thinner(self._state, self._control, _KEPT_ROWS)
        self.over, self._events = False, 0

    def next_life(self) -> None:
        self._seed = (self._seed + 1) % int(SETTINGS["seed"].high + 1)
        self.replay(fresh=True)

    def _look_ahead(self) -> bool:
        while not (len(self._ahead) or self.over):
            block = next(self._blocks, None)
            self._ahead, self.over = (self._ahead, True) if block is None else (block, False)
        return not self.over

    def _take(self, count: int, until: float) -> None:
        """Let the next `count` events happen, and time run on to `until`."""
        rows, self._ahead = self._ahead[:count], self._ahead[count:]
        states = np.vstack([self._state, rows])
        if until >= self._counted_until:
            times = np.maximum(np.append(states[:, 0], until), self._counted_until)
            self._statistics.add(states[:, 1], states[:, 2], np.diff(times))
            self._vesicles += float(np.diff(states[:, 3])[rows[:, 0] > self._counted_until].sum())
            if states[-1, 1] == 0:
                self._lives, self._compartments = self._lives + 1, self._compartments + states[-1, 2] / self._model.nv
        self._thinner.add(rows)
        self._trail = np.vstack([self._trail, rows])[-_TRAIL:]
        self._peaks = np.maximum(self._peaks, [*states[:, 1:3].max(axis=0), states[:, 1:3].sum(axis=1).max()])
        self._state = np.append(until, states[-1, 1:])
        self.over, self._events = self.matured, self._events + count
        # The window doubles for a while and then turns a page. Unlike scrolling, that leaves most cells as they were.
        start, end = self._window
        while until > end and end - start < self.span * _WIDEST_WINDOW * 0.99:
            end *= 2
        if until > end and not self.matured:
            start, end = until, until + end - start
            self._thinner = Thinner(self._state, self._control, _KEPT_ROWS)
        self._window = start, max(end, until)

    def step(self) -> None:
        """One event, or a new compartment if this one is over."""
        if self._look_ahead():
            self._take(1, float(self._ahead[0, 0]))
        else:
            self.next_life()

    def advance(self, duration: float) -> float:
        """Let time pass, as far as this life lasts and one slice of work allows. Returns how much did."""
        started = float(self._state[0])
        target, events = started + duration, 0
        while self._state[0] < target and events < _EVENTS_PER_SLICE and self._look_ahead():
            count = int(np.searchsorted(self._ahead[:, 0], target, side="right"))
            self._take(count, float(self._ahead[-1, 0]) if count == len(self._ahead) else target)
            events += count
        return float(self._state[0]) - started

    def moment(self) -> Moment:
        return Moment(
            model=self._model,
            seed=self._seed,
            portrait=self._portrait,
            mean_field=self._mean_field,
            rows=np.vstack([self._thinner.rows(), self._state[None][: not self.matured]]),
            trail=self._trail,
            window=self._window,
            peaks=self._peaks,
            matured=self.matured,
            events=self._events,
            thinned=self._thinner.thinned or self._window[0] > 0,
            lives=self._lives,
            in_vesicles=self._vesicles,
            in_compartments=self._compartments,
            correlation=self._statistics.correlation,
            share_near_steady=self._statistics.share_near_steady,
        )
