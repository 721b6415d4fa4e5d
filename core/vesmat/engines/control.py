"""The threads that a computation may use, and the means to stop it."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from typing import TypeVar

from vesmat.engines.cores import usable_cores
from vesmat.errors import Cancelled
from vesmat.settings import WORKERS

POLL_SECONDS = 0.03

Item = TypeVar("Item")


class Control:
    """Passed down to every engine. It changes how soon a result comes, never the result."""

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
        """Engines call this between short slices of work."""
        for event in self._events:
            if event.is_set():
                raise Cancelled("cancelled")

    def each(self, work: Callable[[Item, "Control"], object], items: Sequence[Item]) -> None:
        """Do `work` on every item, on threads. An error or Ctrl-C stops all of it before it is raised."""
        if self.workers == 1 or len(items) == 1:
            for item in items:
                work(item, self)
            return
        inner = self.child(1)
        with ThreadPoolExecutor(min(self.workers, len(items)), "vesmat") as pool:
            try:
                pending = {pool.submit(work, item, inner) for item in items}
                while pending:
                    done, pending = wait(pending, POLL_SECONDS, "FIRST_EXCEPTION")
                    for future in done:
                        future.result()
            finally:
                inner.stop()
                pool.shutdown(cancel_futures=True)
