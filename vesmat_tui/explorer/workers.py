"""The one place that runs work off the main thread.

Work has a name, and starting work cancels whatever had that name. Only the newest report of uncancelled work is ever
delivered, so a stale result cannot reach the screen and a fast worker cannot flood it.
"""

import contextlib
import importlib
import logging
import os
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

from textual.message import Message

from vesmat.engines.control import Control
from vesmat.errors import Cancelled, VesmatError

DRAWING = ("plotext", "contourpy", "vesmat.charts.catalogue", "vesmat_tui.plots.frames")
ENGINES = (*DRAWING, "vesmat.engines.simulation.tracing", "vesmat.engines.exact.solver", "scipy.integrate")

_NICENESS = 10
_LEISURE_SECONDS = 0.5
_ENDLESS = ("live", "drawing")
_importing = threading.Lock()


class Job:
    """The worker's side of one piece of work."""

    def __init__(self, workers: "Workers", name: str, receive: Callable[[Any], None]) -> None:
        self.name, self.receive, self._workers = name, receive, workers
        self.cancelled = threading.Event()
        self.control = Control(workers.threads, self.cancelled)
        self.share_done: float | None = None
        self.finished = self.posted = False
        self.at_leisure = False
        """Whether all that is left of the work is a refinement, which nobody waits for."""
        self.reports: list[Any] = []
        self.error: Exception | None = None

    def report(self, value: Any) -> None:
        self.reports[:] = [value]
        self.wake()

    def progress(self, done: int, total: int) -> None:
        before, self.share_done = self.share_done, int(50 * done / max(total, 1)) / 50
        if before != self.share_done:
            self.wake()

    def wake(self) -> None:
        if not self.posted:
            self.posted = True
            with contextlib.suppress(RuntimeError):  # the app has closed
                self._workers.post(Reported(self))

    def pause(self, seconds: float) -> None:
        self.cancelled.wait(seconds)
        self.control.check()

    def wait_for_others(self) -> None:
        """Until no key has been pressed for a while, and no other work is being waited for."""
        while (
            any(job is not self for job in self._workers.awaited())
            or time.monotonic() < self._workers.last_wanted + _LEISURE_SECONDS
        ):
            self.pause(_LEISURE_SECONDS / 5)

    def needs(self, modules: tuple[str, ...]) -> None:
        """Import on one thread at a time: packages with circular imports can fail if two threads enter them."""
        if not all(name in self._workers.imported for name in modules):
            with _importing:
                for name in modules:
                    self.control.check()
                    importlib.import_module(name)
                    self._workers.imported.add(name)


class Reported(Message):
    def __init__(self, job: Job) -> None:
        super().__init__()
        self.job = job


class Notices(logging.Handler):
    """Passes on what the library logs, such as that it is compiling."""

    class Posted(Message):
        def __init__(self, text: str) -> None:
            super().__init__()
            self.text = text

    def __init__(self, post: Callable[[Message], object]) -> None:
        super().__init__(logging.DEBUG)
        self._post = post

    def emit(self, record: logging.LogRecord) -> None:
        with contextlib.suppress(RuntimeError):  # the app has closed
            self._post(self.Posted(record.getMessage()))


def explain(error: Exception) -> str:
    return str(error) if isinstance(error, VesmatError) else f"{type(error).__name__}: {error}"


class Workers:
    def __init__(
        self, post: Callable[[Message], object], fail: Callable[[str, str], None], threads: int | None
    ) -> None:
        self.post, self.threads, self._fail = post, threads, fail
        self.running: dict[str, Job] = {}
        self.imported: set[str] = set()
        self.last_wanted = 0.0
        """When the user last did something."""

    def awaited(self) -> list[Job]:
        """The work whose end the user is waiting for."""
        return [job for name, job in list(self.running.items()) if not (name.startswith(_ENDLESS) or job.at_leisure)]

    def start(
        self, name: str, work: Callable[[Job], Any], receive: Callable[[Any], None], background: bool = True
    ) -> None:
        """Run `work` on a thread. `receive` gets what it reports, and what it returns unless None, on the main one."""
        self.cancel(name)
        job = self.running[name] = Job(self, name, receive)
        threading.Thread(target=self._run, args=(job, work, background), name=f"explorer-{name}", daemon=True).start()

    def cancel(self, *names: str) -> None:
        for name in names:
            if job := self.running.pop(name, None):
                job.cancelled.set()

    @staticmethod
    def _run(job: Job, work: Callable[[Job], Any], background: bool) -> None:
        if background and sys.platform == "linux":  # where priority belongs to a thread, and to those that it starts
            with contextlib.suppress(OSError):
                os.nice(_NICENESS)
        try:
            if (value := work(job)) is not None:
                job.reports[:] = [value]
        except Cancelled:
            return
        except Exception as error:
            job.error = error
        job.finished = True
        job.wake()

    def deliver(self, job: Job) -> None:
        job.posted = False
        if self.running.get(job.name) is not job:
            return
        finished = job.finished  # read first, as the last report is in place before this is set
        if finished:
            del self.running[job.name]
        if job.reports:
            job.receive(job.reports.pop())
        if finished and job.error:
            self._fail(job.name, explain(job.error))
