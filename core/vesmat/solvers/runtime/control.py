"""The threads that a computation may use, the means to stop it, and the means to see what it knows so far."""

import math
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextvars import ContextVar
from typing import Any, Self, TypeVar

from vesmat.errors import Cancelled, TimeUp
from vesmat.solvers.runtime.machine import usable_cores
from vesmat.solvers.settings import WORKERS

POLL_SECONDS = 0.03
"""How often a waiting thread looks for a cancel or Ctrl-C. It is short enough to feel immediate."""
# A method computes a little between the kernels that it needs, so this short a pause does not end the compiling.
_SECONDS_BETWEEN_KERNELS = 1.0

Item = TypeVar("Item")


class Watch:
    """A view of the computations that start within its `with` block, and a limit on their time.

    It decides only when they stop, and never what they find.
    """

    def __init__(self, seconds: float = math.inf, is_watched: bool = True, is_urgent: bool = True) -> None:
        self.deadline = time.monotonic() + seconds
        self.is_watched = is_watched
        """Whether anyone may ask what is known. If not, no work is spent on rough answers."""
        self.is_urgent = is_urgent
        """Whether rough answers are sure to be wanted, as on an empty screen or with a time limit."""
        self.known: Callable[[], Any] = lambda: None
        """Gives the answer so far, with its unfinished parts marked, or None. Any thread may call it."""
        self.activity: tuple[str, Any] = ("", None)
        """The method that was begun last, and the model that it is for."""
        self.waited_for_compiler_at = -math.inf
        self.is_saving = False
        """Whether the work is over and its file is being written, which the time limit must not interrupt."""

    def is_compiling(self) -> bool:
        """Whether the work is held up by the compiler, and not by a slow model."""
        return time.monotonic() - self.waited_for_compiler_at < _SECONDS_BETWEEN_KERNELS

    @property
    def seconds_left(self) -> float:
        return self.deadline - time.monotonic()

    def __enter__(self) -> Self:
        self._token = _watch.set(self)
        return self

    def __exit__(self, *error: object) -> None:
        _watch.reset(self._token)


_watch: ContextVar[Watch | None] = ContextVar("watch", default=None)


class Control:
    """The number of threads and the cancel events. Every engine is given one, and it never changes a result."""

    def __init__(self, workers: int | None = None, *cancel: threading.Event | None) -> None:
        self.workers: int = usable_cores() if workers is None else WORKERS.parse(workers)
        self.watch = _watch.get() or Watch(is_watched=False)
        self.gate = threading.Lock()
        """While this is held, the work waits at its next `check`. That lets more urgent work have the cores."""
        self._stop = threading.Event()
        self._events = (self._stop, *(event for event in cancel if event is not None))

    def child(self, workers: int) -> "Control":
        """A control that stops with this one, and can also be stopped alone."""
        child = Control(workers, *self._events)
        child.watch = self.watch
        child.gate = self.gate
        return child

    def stop(self) -> None:
        self._stop.set()

    def check(self) -> None:
        """Raise Cancelled if the work is to stop. Engines call this between short slices of work."""
        with self.gate:
            pass
        if self.watch.seconds_left < 0:
            raise TimeUp("the time limit has passed")
        for event in self._events:
            if event.is_set():
                raise Cancelled("cancelled")

    def each(self, work: Callable[[Item, "Control"], object], items: Sequence[Item]) -> None:
        """Do `work` on every item, on threads. On an error or Ctrl-C, all threads stop before it is raised."""
        if self.workers == 1 or len(items) <= 1:
            for item in items:
                work(item, self)
            return
        per_thread = self.child(1)
        with ThreadPoolExecutor(min(self.workers, len(items)), "vesmat") as pool:
            try:
                pending = {pool.submit(work, item, per_thread) for item in items}
                while pending:
                    done, pending = wait(pending, POLL_SECONDS, FIRST_EXCEPTION)
                    for future in done:
                        future.result()  # This raises any error that the work met.
            finally:
                per_thread.stop()
                pool.shutdown(cancel_futures=True)
