"""Shows the progress of long work: as a bar on a terminal, and as a line now and then in a log."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator

from rich.console import Console

from vesmat.settings import Progress
from vesmat_tui.gauge import Gauge

# Work that ends sooner than this shows no bar.
_BAR_DELAY_SECONDS = 0.4
# A log gets its first line after this long, and then one whenever the time has doubled, up to the longest silence.
_FIRST_LINE_SECONDS = 5.0
_LONGEST_SILENCE_SECONDS = 300.0


def _duration(seconds: float) -> str:
    if seconds < 100:
        return f"{seconds:.0f} s"
    if seconds < 100 * 60:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h"


class _Timer:
    """Times a piece of work, and estimates from its reports of progress how long it has left."""

    def __init__(self) -> None:
        self._started = time.monotonic()
        self._gauge = Gauge()
        self._first_share: tuple[float, float] | None = None
        """The seconds that had passed and the share that was done."""
        self._seconds_at_last_report = 0.0

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._started

    @property
    def has_reports(self) -> bool:
        return self._gauge.part > 0

    def report(self, done: int, total: int) -> None:
        self._gauge.report(done, total)
        self._seconds_at_last_report = self.seconds
        # The rate is measured from the first report, so that it counts neither compiling nor the points that a resumed
        # scan already had.
        share = self._gauge.share
        if self._first_share is None and share is not None:
            self._first_share = self.seconds, share

    def _time_left(self) -> str:
        """An estimate, or nothing if the plan has changed, since the shares then stand for unequal work."""
        share = self._gauge.share
        if share is None or self._first_share is None or self._gauge.plan_has_changed:
            return ""
        first_seconds, first_share = self._first_share
        if share == first_share:
            return ""
        seconds_left = (self.seconds - first_seconds) * (1 - share) / (share - first_share)
        if self.seconds - self._seconds_at_last_report > seconds_left:
            return ""  # The present step alone has taken longer, so the steps so far are no guide to the rest.
        return f"about {_duration(seconds_left)} left"

    def in_words(self) -> str:
        phrases = (self._gauge.in_words(), f"{_duration(self.seconds)} so far", self._time_left())
        return ", ".join(filter(None, phrases))


@contextlib.contextmanager
def progress_lines(activity: str, say: Callable[[str], None]) -> Iterator[Progress]:
    """Yield a progress callback, and meanwhile `say` how far the work has come, at ever longer intervals."""
    timer = _Timer()
    finished = threading.Event()

    def next_wait() -> float:
        return min(max(timer.seconds, _FIRST_LINE_SECONDS), _LONGEST_SILENCE_SECONDS)

    def write_lines() -> None:
        while not finished.wait(next_wait()):
            # Without a report the work is still connecting or compiling, so the first line is skipped.
            if timer.has_reports or timer.seconds > 1.5 * _FIRST_LINE_SECONDS:
                with contextlib.suppress(OSError):
                    say(f"{activity}: {timer.in_words()}")

    writer = threading.Thread(target=write_lines, daemon=True)
    writer.start()
    try:
        yield timer.report
    finally:
        finished.set()
        writer.join()


@contextlib.contextmanager
def progress_bar(activity: str, console: Console) -> Iterator[Progress]:
    """Yield a progress callback that moves a bar. The bar appears after a short delay, and is erased at the end."""
    from rich import progress

    bar = progress.Progress(
        progress.TextColumn(activity, markup=False),
        progress.BarColumn(),
        progress.TextColumn("{task.fields[counts]}", markup=False),
        progress.TimeElapsedColumn(),
        console=console,
        transient=True,
        refresh_per_second=5,
        redirect_stdout=False,
        redirect_stderr=False,
    )
    gauge = Gauge()
    task = bar.add_task(activity, total=None, counts="")

    def report(done: int, total: int) -> None:
        gauge.report(done, total)
        share = gauge.share
        # A bar without a total pulses. `update` cannot take a total away, so it is set directly.
        bar.tasks[0].total = None if share is None else 1
        bar.update(task, completed=share or 0, counts=gauge.in_words())

    delayed_start = threading.Timer(_BAR_DELAY_SECONDS, bar.start)
    delayed_start.start()
    try:
        yield report
    finally:
        delayed_start.cancel()
        delayed_start.join()
        if bar.live.is_started:
            with contextlib.suppress(OSError):  # The terminal may have hung up.
                bar.stop()
