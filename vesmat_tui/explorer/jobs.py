"""The one place that runs work off the main thread.

Each job has a name, and starting a job cancels the previous one of that name. Only the newest report of a job that has
not been cancelled is delivered. So an outdated result cannot reach the screen, and a fast job cannot flood it.
"""

import contextlib
import importlib
import os
import sys
import threading
import time
from collections.abc import Callable
from typing import Any, Generic, TypeVar

from textual.message import Message

from vesmat.errors import Cancelled
from vesmat.model import Model
from vesmat.solvers.runtime.control import Control, Watch
from vesmat_tui.compilers import Compilers
from vesmat_tui.share_done import ShareDone

# These modules are slow to import, so jobs import them off the main thread with `Job.needs`.
DRAWING = (
    "contourpy",
    "vesmat.analyses.scan.charts",
    "vesmat.analyses.theory",
    "vesmat.analyses.trace.live_charts",
    "vesmat_tui.plots.frames",
)
MEAN_FIELD = (*DRAWING, "scipy.integrate")
ENGINES = (*MEAN_FIELD, "vesmat.analyses.trace.tracing")

# These jobs are recognised by name outside the module that starts them. The user sees the names in messages.
PLAYBACK_JOB = "live"
SOLVING_JOB = "solving"
FIT_JOB = "fitting"
CURVES_JOB = "the form's curves"

# Computing runs at a lower priority than the main thread, so that keys are answered promptly.
_NICENESS = 10
# The user counts as idle once no key has been pressed for this long.
_IDLE_SECONDS = 0.5
_IDLE_POLL_SECONDS = 0.1
# Progress is rounded down to steps of 2 %, since each change of it redraws the screen.
_PROGRESS_STEPS = 50
# An answer so far is shown at most this often, since drawing it takes time from the work.
_SO_FAR_SECONDS = 0.3
# Importing numba would delay the first trace, so jobs wait for that to be drawn, though no longer than this.
_FIRST_DRAWING_SECONDS = 2.0
_import_lock = threading.Lock()

Report = TypeVar("Report")


class Job:
    """One piece of work. Its thread uses this object to report results and to notice a cancellation."""

    def __init__(
        self, workers: "Workers", name: str, receive: Callable[[Any], None], model: Model | None, is_awaited: bool
    ) -> None:
        self._workers = workers
        self.name = name
        self.label = name
        """What the user sees beside its progress."""
        self.receive = receive
        self.model = model
        """The one model that the job is about, if there is one. A refusal of its laws is then remembered."""
        self.cancelled = threading.Event()
        self.control = Control(workers.threads, self.cancelled)
        self.control.watch = Watch()
        self.counts_calls = True
        """Whether the progress of a `call` is that of the job. A job of many calls counts its own."""
        self.share_done: float | None = None
        self._share_done = ShareDone()
        self._started = time.monotonic()
        self.finished = False
        self.message_pending = False
        """Whether a `JobUpdated` for this job is already in the app's queue."""
        self.is_awaited = is_awaited
        """Whether the user is waiting for it. Nobody waits for playback, or for a better result than one on screen."""
        self.undelivered: list[object] = []
        """The newest report, or nothing. It is a list so that the main thread can take it with one atomic `pop`."""
        self.error: Exception | None = None

    def report(self, value: object) -> None:
        """Send a result to the main thread, in place of any that has not been delivered yet."""
        self.undelivered[:] = [value]
        self.notify_app()

    def progress(self, done: int, total: int) -> None:
        self._share_done.report(done, total)
        share = self._share_done.share
        share_done = None if share is None else int(_PROGRESS_STEPS * share) / _PROGRESS_STEPS
        if share_done != self.share_done:
            self.share_done = share_done
            self.notify_app()

    def call(
        self,
        function: Callable[..., Report],
        *arguments: Any,
        show: Callable[[Any], None] | None = None,
        is_urgent: bool = True,
        **named: Any,
    ) -> Report:
        """Call a function of the library under this job's cancel and progress. `show` gets its answers so far."""
        watch = Watch(is_watched=show is not None, is_urgent=is_urgent)
        next_showing = time.monotonic() + _SO_FAR_SECONDS / 3

        def progress(done: int, total: int) -> None:
            nonlocal next_showing
            if self.counts_calls:
                self.progress(done, total)
            if show and done < total and time.monotonic() > next_showing:
                if known := watch.known():
                    show(known)
                next_showing = time.monotonic() + _SO_FAR_SECONDS

        with watch:
            return function(
                *arguments, workers=self._workers.threads, cancel=self.cancelled, progress=progress, **named
            )

    @property
    def workers_are_compiling(self) -> bool:
        return self._workers.is_compiling

    @property
    def whole_seconds(self) -> int:
        return int(time.monotonic() - self._started)

    def progress_in_words(self) -> str:
        """The share that is done, if that is known, and the time spent, which moves even while the share does not."""
        phrases = []
        if self.share_done:
            phrases.append(f"{self.share_done:.0%}")
        if self.whole_seconds:
            phrases.append(f"{self.whole_seconds} s")
        return ", ".join(phrases)

    def notify_app(self) -> None:
        if self.message_pending:
            return
        self.message_pending = True
        with contextlib.suppress(RuntimeError):  # Posting fails once the app has closed.
            self._workers.post(JobUpdated(self))

    def pause(self, seconds: float) -> None:
        """Sleep, but raise Cancelled as soon as the job is cancelled."""
        self.cancelled.wait(seconds)
        self.control.check()

    def wait_until_idle(self) -> None:
        """Sleep until no key has been pressed for a while and the user is waiting for no other job."""
        while True:
            others_are_busy = any(job is not self for job in self._workers.awaited())
            user_is_active = time.monotonic() < self._workers.last_key_time + _IDLE_SECONDS
            if not (others_are_busy or user_is_active):
                return
            self.pause(_IDLE_POLL_SECONDS)

    def needs(self, modules: tuple[str, ...]) -> None:
        """Import modules, on one thread at a time. A package with circular imports can fail if two threads enter it."""
        if self._workers.imported.issuperset(modules):
            return
        if set(modules).issuperset(ENGINES) and PLAYBACK_JOB in self._workers.running:
            self._workers.has_drawn.wait(_FIRST_DRAWING_SECONDS)
        with _import_lock:
            for name in modules:
                self.control.check()
                importlib.import_module(name)
                self._workers.imported.add(name)


class JobUpdated(Message):
    """Tells the app that a job has a report, has made progress or has finished."""

    def __init__(self, job: Job) -> None:
        super().__init__()
        self.job = job


class Workers:
    """The running jobs."""

    def __init__(self, post: Callable[[Message], object], threads: int | None) -> None:
        self.post = post
        self.threads = threads
        self.running: dict[str, Job] = {}
        self.imported: set[str] = set()
        self.last_key_time = 0.0
        self.has_drawn = threading.Event()
        self.compilers: Compilers | None = None

    @property
    def is_compiling(self) -> bool:
        return self.compilers is not None and self.compilers.is_busy

    def awaited(self) -> list[Job]:
        jobs = list(self.running.values())  # This is a copy, because the main thread may change the dict meanwhile.
        return [job for job in jobs if job.is_awaited]

    def start(
        self,
        name: str,
        work: Callable[[Job], Report | None],
        receive: Callable[[Report], None],
        low_priority: bool = True,
        model: Model | None = None,
        is_awaited: bool = True,
    ) -> Job:
        """Run `work` on a new thread.

        `receive` is called on the main thread with what `work` reports, and with what it returns unless that is None.
        """
        self.cancel(name)
        job = Job(self, name, receive, model, is_awaited)
        self.running[name] = job
        threading.Thread(target=self._run, args=(job, work, low_priority), name=f"explorer-{name}", daemon=True).start()
        return job

    def cancel(self, *names: str) -> None:
        for name in names:
            if job := self.running.pop(name, None):
                job.cancelled.set()

    @staticmethod
    def _run(job: Job, work: Callable[[Job], object], low_priority: bool) -> None:
        # On Linux `nice` affects this thread and those that it starts. Elsewhere it would slow the whole process.
        if low_priority and sys.platform == "linux":
            with contextlib.suppress(OSError):
                os.nice(_NICENESS)
        try:
            value = work(job)
            if value is not None:
                job.undelivered[:] = [value]
        except Cancelled:
            return
        except Exception as error:
            job.error = error
        job.finished = True
        job.notify_app()

    def deliver(self, job: Job, on_failure: Callable[[Job, Exception], None]) -> None:
        """Hand over a job's newest report and its error, unless it has been cancelled. This runs on the main thread."""
        job.message_pending = False
        if self.running.get(job.name) is not job:
            return
        # A job stores its last report before it sets `finished`. Reading the flag first means that none is missed.
        finished = job.finished
        if finished:
            del self.running[job.name]
        if job.undelivered:
            job.receive(job.undelivered.pop())
        if finished and job.error:
            on_failure(job, job.error)


class KeyedJob(Generic[Report]):
    """Work whose inputs are given as a key. The same key keeps the job and its value, and a new key cancels it."""

    def __init__(self, workers: Workers, name: str, on_report: Callable[[], None], is_awaited: bool = True) -> None:
        self._workers = workers
        self.name = name
        self._on_report = on_report
        self._is_awaited = is_awaited
        self._key: object = None
        self.value: Report | None = None
        """The newest report for the present key."""

    @property
    def is_running(self) -> bool:
        return self.name in self._workers.running

    @property
    def is_finished(self) -> bool:
        """Whether the work for the present key has ended, without being stopped."""
        return self._key is not None and not self.is_running

    def update(self, key: object, work: Callable[[Job], Report | None], model: Model | None = None) -> bool:
        """Start the work unless the key is as before, and return whether it changed. The key None means no work."""
        if key is not None and key == self._key:
            return False
        self._workers.cancel(self.name)
        self._key = key
        self.value = None
        if key is not None:
            self._workers.start(self.name, work, self._received, model=model, is_awaited=self._is_awaited)
        return True

    def stop(self) -> bool:
        """Cancel unfinished work, so that the next `update` starts it again. Returns whether there was any."""
        was_running = self.is_running
        if was_running:
            self._workers.cancel(self.name)
            self._key = None
        return was_running

    def _received(self, value: Report) -> None:
        self.value = value
        self._on_report()
