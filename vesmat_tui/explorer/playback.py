"""Playing the live compartment, for the Trace and Phase views."""

import contextlib
import queue
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from vesmat.model import Model
from vesmat.settings import draw_seed
from vesmat_tui.explorer.keys import Key
from vesmat_tui.explorer.session import SETTLE_SECONDS, Session
from vesmat_tui.explorer.workers import ENGINES, Job

if TYPE_CHECKING:
    from vesmat_tui.explorer.live_simulation import Moment, Player

_FRAME_SECONDS = {False: 1 / 8, True: 1 / 3}
_WINDOW_SECONDS = 4.0
_STAR_SECONDS = 1.3
_SLOWEST, _FASTEST = 1 / 64, 1024


class Live:
    """One worker owns the Player. It is steered through a queue, on which it sleeps while there is nothing to play."""

    def __init__(self, session: Session) -> None:
        self._session = session
        self._orders: queue.SimpleQueue[Callable[[Player], object] | None] = queue.SimpleQueue()
        self._playing: tuple[Model, int] | None = None
        self._watcher: Callable[[], None] | None = None
        self.moment: Moment | None = None
        self.paused, self.speed = False, 1.0

    def watch(self, watcher: Callable[[], None] | None) -> None:
        """Have `watcher` called for each new moment. With none, the play waits."""
        self._watcher = watcher
        wanted = (self._session.model, self._session.seed)
        if watcher and (self._playing != wanted or "live" not in self._session.workers.running):
            old, orders = self._orders, queue.SimpleQueue()  # type: ignore[var-annotated]
            self._playing, self._orders, self.moment = wanted, orders, None
            self._session.workers.start("live", lambda job: self._play(job, *wanted, orders), self._received)
            old.put(None)
        self.order(None)

    def _received(self, moment: "Moment") -> None:
        self.moment = moment
        if self._watcher:
            self._watcher()

    def _play(self, job: Job, model: Model, seed: int, orders: "queue.SimpleQueue") -> None:
        job.pause(SETTLE_SECONDS / 2)
        job.needs(ENGINES)
        from vesmat_tui.explorer.live_simulation import Player

        player, star = Player(model, seed, job.control), 0.0
        player.advance(player.span * 1e-9)  # the kernel is loaded before the clock starts
        while True:
            job.report(player.moment())
            frame, running = _FRAME_SECONDS[self._session.low_bandwidth], self._watcher and not self.paused
            order = None
            with contextlib.suppress(queue.Empty):
                order = orders.get(timeout=frame if running else None)
                running = False
            job.control.check()
            if order:
                order(player)
            left, deadline = frame * self.speed if running else 0.0, time.monotonic() + frame / 2
            while left > 1e-9 and time.monotonic() < deadline:
                if not player.over:
                    left -= player.advance(left * player.span / _WINDOW_SECONDS) * _WINDOW_SECONDS / player.span
                    star = _STAR_SECONDS * min(self.speed, 1)
                elif (star := star - left) <= 0:
                    left = -star
                    player.next_life()
                else:
                    break

    def order(self, action: "Callable[[Player], object] | None") -> None:
        """Have the worker do something with its Player, or with None just look again at what it should be doing."""
        self._orders.put(action)

    def _toggle(self) -> None:
        self.paused = not self.paused
        self.order(None)

    def _step(self) -> None:
        self.paused = True
        self.order(lambda player: player.step())

    def _change_speed(self, factor: float) -> None:
        self.speed = min(max(self.speed * factor, _SLOWEST), _FASTEST)

    def keys(self) -> list[Key]:
        return [
            Key("space", self._toggle, "Pause or play", "play" if self.paused else "pause"),
            Key("+ =", lambda: self._change_speed(2), "Play faster", "speed"),
            Key("-", lambda: self._change_speed(0.5), "Play slower", "speed"),
            Key(".", self._step, "Step one event", "step"),
            Key("r", lambda: self.order(lambda player: player.replay()), "Replay with the same seed", "replay"),
            Key("n", lambda: self._session.set_seed(draw_seed()), "Start again with a new seed", "new seed"),
        ]

    def state_in_words(self) -> str:
        speed = f"{self.speed:g}×" if self.speed >= 1 else f"1/{1 / self.speed:g}×"
        return "paused" if self.paused else speed
