"""The threads that a computation may use, and the means to stop it."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from typing import TypeVar

from vesmat.engines.runtime.machine import usable_cores
from vesmat.errors import Cancelled
from vesmat.settings import WORKERS

POLL_SECONDS = 0.03
"""How often a waiting thread looks for a cancel or Ctrl-C. It is short enough to feel immediate."""

Item = TypeVar("Item")


class Control:
    """The number of threads and the cancel events. Every engine is given one, and it never changes a result."""

    def __init__(self, workers: int | None = None, *cancel: threading.Event | None) -> None:
        self.workers: int = usable_cores() if workers is None else WORKERS.parse(workers)
        self._stop = threading.Event()
        self._events = (self._stop, *(event for event in cancel if event is not None))

    def child(self, workers: int) -> "Control":
        """A control that stops with this one, and can also be stopped alone."""
        return Control(workers, *self._events)

    def stop(self) -> None:
        self._stop.set()

    def check(self) -> None:
        """Raise Cancelled if the work is to stop. Engines call this between short slices of work."""
        for event in self._events:
            if event.is_set():
                raise Cancelled("cancelled")

    def each(self, work: Callable[[Item, "Control"], object], items: Sequence[Item]) -> None:
        """Do `work` on every item, on threads. On an error or Ctrl-C, all threads stop before it is raised."""
        if self.workers == 1 or len(items) == 1:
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
