"""Shows the progress of long work: as a bar on a terminal, and as a line now and then in a log."""

import contextlib
import logging
import threading
import time
from collections.abc import Callable, Iterator

from vesmat.solvers.settings import Progress
from vesmat_tui.cli.screen import Screen
from vesmat_tui.share_done import ShareDone

# Work that ends sooner than this shows no bar.
_BAR_DELAY_SECONDS = 0.4
# A log gets its first line after this long, and then one whenever the time has doubled, up to the longest silence.
_FIRST_LINE_SECONDS = 5.0
_LONGEST_SILENCE_SECONDS = 300.0
_REFRESH_SECONDS = 0.2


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
        self.share_done = ShareDone()
        self._first_share: tuple[float, float] | None = None
        """The seconds that had passed and the share that was done."""
        self._seconds_at_last_report = 0.0

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._started

    def report(self, done: int, total: int) -> None:
        self.share_done.report(done, total)
        self._seconds_at_last_report = self.seconds
        # The rate is measured from the first report, so that it counts neither compiling nor the points that a resumed
        # scan already had.
        share = self.share_done.share
        if self._first_share is None and share is not None:
            self._first_share = self.seconds, share

    def time_left(self) -> str:
        """An estimate, or nothing if the plan has changed, since the shares then stand for unequal work."""
        share = self.share_done.share
        if share is None or self._first_share is None or self.share_done.plan_has_changed:
            return ""
        first_seconds, first_share = self._first_share
        if share == first_share:
            return ""
        seconds_left = (self.seconds - first_seconds) * (1 - share) / (share - first_share)
        if self.seconds - self._seconds_at_last_report > seconds_left:
            return ""  # The present step alone has taken longer, so the steps so far are no guide to the rest.
        return f"about {_duration(seconds_left)} left"

    def in_words(self) -> str:
        phrases = (self.share_done.in_words(), f"{_duration(self.seconds)} so far", self.time_left())
        return ", ".join(filter(None, phrases))


def _draw_bar(activity: str, screen: Screen, timer: _Timer, finished: threading.Event) -> None:
    if finished.wait(_BAR_DELAY_SECONDS):
        return
    from rich import progress as rich

    columns = rich.TextColumn(activity), rich.BarColumn(), rich.TextColumn("{task.description}")
    with rich.Progress(
        *columns,
        rich.TimeElapsedColumn(),
        console=screen.console,
        auto_refresh=False,
        transient=True,
        redirect_stdout=False,
        redirect_stderr=False,
    ) as bar:
        task = bar.add_task("", total=None)
        bar.tasks[0].start_time = bar.get_time() - timer.seconds
        while not finished.is_set():
            share = timer.share_done.share
            # A bar without a total pulses. `update` cannot take a total away, so it is set directly.
            bar.tasks[0].total = None if share is None else 1
            bar.update(task, completed=share or 0, description=timer.share_done.in_words(), refresh=True)
            finished.wait(_REFRESH_SECONDS)


def _write_lines(activity: str, screen: Screen, timer: _Timer, finished: threading.Event) -> None:
    while not finished.wait(min(max(timer.seconds, _FIRST_LINE_SECONDS), _LONGEST_SILENCE_SECONDS)):
        # Without a report the work is still connecting or compiling, so the first line is skipped.
        if timer.share_done.part or timer.seconds > 1.5 * _FIRST_LINE_SECONDS:
            screen.say(f"{activity}: {timer.in_words()}")


class _LogHandler(logging.Handler):
    """Prints the library's warnings and notices on a screen."""

    def __init__(self, screen: Screen) -> None:
        super().__init__()
        self._screen = screen

    def emit(self, record: logging.LogRecord) -> None:
        with contextlib.suppress(OSError):
            if record.levelno >= logging.WARNING:
                self._screen.say(f"Warning: {record.getMessage()}", "orange")
            else:
                self._screen.say(record.getMessage(), "muted")


@contextlib.contextmanager
def progress_shown(
    activity: str, screen: Screen, explain: Callable[[str], bool], is_compiling: Callable[[], bool]
) -> Iterator[Progress]:
    """Yield a progress callback. During the block, show the progress and what the library logs.

    If the block is slow, `explain` is called on another thread, with any estimate of the time left, until it has had
    something to say. That is put off while kernels are compiled, which says nothing of how slow the work is.
    """
    timer = _Timer()
    finished = threading.Event()

    def show_progress() -> None:
        with contextlib.suppress(OSError):  # The terminal may have hung up.
            (_draw_bar if screen.is_terminal else _write_lines)(activity, screen, timer, finished)

    def explain_if_slow() -> None:
        finished.wait(_FIRST_LINE_SECONDS)
        while not finished.is_set() and (is_compiling() or not explain(timer.time_left())):
            finished.wait(_REFRESH_SECONDS)

    threads = [threading.Thread(target=target, daemon=True) for target in (show_progress, explain_if_slow)]
    for thread in threads:
        thread.start()
    handler = _LogHandler(screen)
    log = logging.getLogger("vesmat")
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield timer.report
    finally:
        finished.set()
        for thread in threads:
            thread.join()
        log.removeHandler(handler)
