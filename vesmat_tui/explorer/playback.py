"""Plays the live simulation in real time, for the Trace and Portrait views."""

import asyncio
import queue
import time
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from vesmat.model import Model
from vesmat_tui.explorer.jobs import ENGINES, MEAN_FIELD, PLAYBACK_JOB, Job
from vesmat_tui.explorer.session import DEBOUNCE_SECONDS, Session

if TYPE_CHECKING:
    from vesmat.analyses.trace.live import LiveSimulation, Snapshot

Command = Callable[["LiveSimulation"], object]
# A model in the queue is a drug. None only wakes the worker, to notice a pause, a resumption or its cancellation.
_CommandQueue = queue.SimpleQueue[Command | Model | None]

_FRAME_SECONDS = 1 / 8
_LOW_BANDWIDTH_FRAME_SECONDS = 1 / 3
# At normal speed, the trace takes this long to cross its first time window.
_WINDOW_SECONDS = 4.0
# At normal speed, a compartment that has matured stays on screen for this long.
_HOLD_SECONDS = 1.3
_NEGLIGIBLE_SECONDS = 1e-9
# An edit takes under a tenth of this to reach the compartment. Keys go on after it in any case.
_CATCH_UP_SECONDS = 1.0
_MIN_SPEED = 1 / 64
_MAX_SPEED = 1024
_KERNEL_JOB = "loading the path kernel"


def _load_kernel(job: Job) -> bool:
    job.needs(ENGINES)
    from vesmat.analyses.trace.tracing import load_kernels

    load_kernels(job.control)
    return True


class Playback:
    """One worker thread owns the simulation. The main thread sends it commands through a queue.

    While playback is paused or no view is watching, the worker sleeps on that queue and uses no CPU.
    """

    def __init__(self, session: Session) -> None:
        self._session = session
        self._commands = _CommandQueue()
        self._model = session.model
        self._start: tuple[int, int] | None = None
        """The seed and the count of loaded models with which the simulation was started."""
        self._on_snapshot: Callable[[], None] | None = None
        self.snapshot: Snapshot | None = None
        self._has_asked_for_kernel = False
        self._has_kernel = False
        self.paused = False
        self.speed = 1.0

    def watch(self, on_snapshot: Callable[[], None]) -> None:
        """Play, and call `on_snapshot` for each new snapshot.

        An edit of the model while it is watched acts on the living compartment. Any other change starts a new one.
        """
        session = self._session
        start = (session.seed, session.loads)
        has_changed = session.model != self._model
        goes_on = start == self._start and PLAYBACK_JOB in session.workers.running
        was_watched = self._on_snapshot is not None
        self._on_snapshot = on_snapshot
        if has_changed:
            self._model = session.model
        if goes_on and has_changed and was_watched:
            self._commands.put(self._model)
        elif has_changed or not goes_on:
            old_commands = self._commands
            self._commands = _CommandQueue()
            self._start = start
            self.snapshot = None
            work = partial(self._play, session.model, session.seed, self._commands)
            # At a low priority a busy machine would hold up the first trace. `_play_frame` limits its use of the CPU.
            self._session.workers.start(
                PLAYBACK_JOB, work, self._received, low_priority=False, model=self._session.model, is_awaited=False
            )
            old_commands.put(None)  # The old worker wakes, finds that it is cancelled, and ends.
        self._wake_worker()

    async def catch_up(self) -> None:
        """Wait until the compartment on screen has taken the last edit, so that a key typed ahead finds it there."""
        deadline = time.monotonic() + _CATCH_UP_SECONDS
        while self._on_snapshot and PLAYBACK_JOB in self._session.workers.running and time.monotonic() < deadline:
            if not self.snapshot or self.snapshot.present_model == self._model:
                return
            await asyncio.sleep(_CATCH_UP_SECONDS / 100)

    def unwatch(self) -> None:
        """Suspend the simulation until `watch` is called again."""
        self._on_snapshot = None
        self._wake_worker()

    def _received(self, snapshot: "Snapshot") -> None:
        self.snapshot = snapshot
        if snapshot.wants_kernel and not self._has_asked_for_kernel:
            self._has_asked_for_kernel = True
            # The twin plays meanwhile.
            self._session.workers.start(_KERNEL_JOB, _load_kernel, self._kernel_loaded, is_awaited=False)
        if self._on_snapshot:
            self._on_snapshot()

    def _kernel_loaded(self, _: bool) -> None:
        self._has_kernel = True

    def _play(self, model: Model, seed: int, commands: _CommandQueue, job: Job) -> None:
        """The worker's loop. It reports a snapshot, then runs a command or plays one frame, until it is cancelled."""
        job.pause(DEBOUNCE_SECONDS / 2)
        job.needs(MEAN_FIELD)
        from vesmat.analyses.trace.live import LiveSimulation

        simulation = LiveSimulation(model, seed, job.control, self._has_kernel)
        hold_seconds = 0.0
        while True:
            if self._has_kernel:
                simulation.use_kernel()
            job.report(simulation.snapshot())
            frame_seconds = _LOW_BANDWIDTH_FRAME_SECONDS if self._session.low_bandwidth else _FRAME_SECONDS
            is_playing = self._on_snapshot is not None and not self.paused
            try:
                command = commands.get(timeout=frame_seconds if is_playing else None)
            except queue.Empty:
                job.control.check()
                hold_seconds = self._play_frame(simulation, frame_seconds, hold_seconds)
            else:
                job.control.check()
                if not isinstance(command, Model):
                    if command:
                        command(simulation)
                elif command is self._model:  # A held key may have sent a newer one already.
                    job.pause(DEBOUNCE_SECONDS / 2)  # The form is drawn first.
                    job.model = command
                    simulation.change_to(command)

    def _play_frame(self, simulation: "LiveSimulation", frame_seconds: float, hold_seconds: float) -> float:
        """Advance by one frame. At high speed that may cover several lives.

        `hold_seconds` is how much longer a finished life stays on screen. Its new value is returned.
        """
        seconds_left = frame_seconds * self.speed
        # If the simulation cannot keep up, it falls behind rather than take all of the CPU.
        deadline = time.monotonic() + frame_seconds / 2
        while seconds_left > _NEGLIGIBLE_SECONDS and time.monotonic() < deadline:
            if not simulation.life_is_over:
                simulated_time = simulation.advance(seconds_left * simulation.first_window / _WINDOW_SECONDS, deadline)
                seconds_left -= simulated_time * _WINDOW_SECONDS / simulation.first_window
                hold_seconds = _HOLD_SECONDS * min(self.speed, 1)  # Slow motion does not lengthen the hold.
                continue
            hold_seconds -= seconds_left
            if hold_seconds > 0:
                break
            seconds_left = -hold_seconds
            simulation.next_life()
        return hold_seconds

    def send(self, command: Command) -> None:
        """Have the worker call `command` with its simulation."""
        self._commands.put(command)

    def _wake_worker(self) -> None:
        self._commands.put(None)

    def toggle_pause(self) -> None:
        self.paused = not self.paused
        self._wake_worker()

    def step(self) -> None:
        self.paused = True
        self.send(lambda simulation: simulation.step())

    def replay(self) -> None:
        self.send(lambda simulation: simulation.replay())

    def change_speed(self, factor: float) -> None:
        self.speed = min(max(self.speed * factor, _MIN_SPEED), _MAX_SPEED)

    def speed_in_words(self) -> str:
        if self.paused:
            return "paused"
        return f"{self.speed:g}×" if self.speed >= 1 else f"1/{1 / self.speed:g}×"
