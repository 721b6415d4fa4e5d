"""A command's stdout or stderr: styled text and tables for a person, or UTF-8 for data."""

import contextlib
import logging
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import IO, Any

from rich.console import Capture, Console

from vesmat.reporting.report import Block, Columns
from vesmat.solvers.runtime.control import POLL_SECONDS
from vesmat.solvers.settings import Progress
from vesmat_tui.plots.look import COLOUR_SYSTEMS, detect
from vesmat_tui.process import use_ascii
from vesmat_tui.share_done import ShareDone

# Shows the progress of long work: as a bar on a terminal, and as a line now and then in a log.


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
        self._share_done = ShareDone()
        self._first_share: tuple[float, float] | None = None
        """The seconds that had passed and the share that was done."""
        self._seconds_at_last_report = 0.0

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._started

    @property
    def has_reports(self) -> bool:
        return self._share_done.part > 0

    def report(self, done: int, total: int) -> None:
        self._share_done.report(done, total)
        self._seconds_at_last_report = self.seconds
        # The rate is measured from the first report, so that it counts neither compiling nor the points that a resumed
        # scan already had.
        share = self._share_done.share
        if self._first_share is None and share is not None:
            self._first_share = self.seconds, share

    def time_left(self) -> str:
        """An estimate, or nothing if the plan has changed, since the shares then stand for unequal work."""
        share = self._share_done.share
        if share is None or self._first_share is None or self._share_done.plan_has_changed:
            return ""
        first_seconds, first_share = self._first_share
        if share == first_share:
            return ""
        seconds_left = (self.seconds - first_seconds) * (1 - share) / (share - first_share)
        if self.seconds - self._seconds_at_last_report > seconds_left:
            return ""  # The present step alone has taken longer, so the steps so far are no guide to the rest.
        return f"about {_duration(seconds_left)} left"

    def in_words(self) -> str:
        phrases = (self._share_done.in_words(), f"{_duration(self.seconds)} so far", self.time_left())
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
    share_done = ShareDone()
    task = bar.add_task(activity, total=None, counts="")

    def report(done: int, total: int) -> None:
        share_done.report(done, total)
        share = share_done.share
        # A bar without a total pulses. `update` cannot take a total away, so it is set directly.
        bar.tasks[0].total = None if share is None else 1
        bar.update(task, completed=share or 0, counts=share_done.in_words())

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


# Output to a file or a pipe is laid out as if for a screen with this many rows.
_ROWS_IN_A_FILE = 40


class Screen:
    """A stream that a person reads. It has colours only if it is a terminal."""

    def __init__(self, stream: IO[str], ascii_only: bool) -> None:
        if ascii_only:
            use_ascii()
        self.is_terminal = stream.isatty()
        self.look = detect(stream, ascii_only)
        if not self.is_terminal:
            self.look = replace(self.look, colours=0)
        self.console = Console(
            file=stream, color_system=COLOUR_SYSTEMS[self.look.colours], markup=False, emoji=False, highlight=False
        )

    def say(self, text: str = "", colour: str = "ink", bold: bool = False) -> None:
        self.console.print(self.look.styled(text, colour, bold), soft_wrap=not self.is_terminal)

    def _print_columns(self, columns: Columns, indent: int) -> None:
        from rich.padding import Padding
        from rich.table import Table

        grid = Table.grid(padding=(0, 2))
        wrapping = columns.wrapping or [len(columns.colours) - 1]
        for column in range(len(columns.colours)):
            grid.add_column(no_wrap=column not in wrapping, overflow="fold")
        for row in columns.rows:
            grid.add_row(*(self.look.styled(cell, colour) for cell, colour in zip(row, columns.colours, strict=True)))
        self.console.print(Padding(grid, (0, 0, 0, indent), expand=False))

    def show(self, blocks: Sequence[Block], indent: int = 2) -> None:
        for block in blocks:
            if isinstance(block, Columns):
                self._print_columns(block, indent)
            else:
                self.say(*block)

    @property
    def rows(self) -> int:
        """How many lines can be shown at once, between the command's own and the next prompt."""
        return self.console.height - 2 if self.is_terminal else _ROWS_IN_A_FILE

    def capture(self) -> Capture:
        """Keep what is said in this block for `print_captured`, so that its height is known before it is printed."""
        return self.console.capture()

    def print_captured(self, captured: Capture) -> None:
        self.console.file.write(captured.get())
        self.console.file.flush()

    @contextlib.contextmanager
    def working(
        self,
        activity: str,
        explain: Callable[[str], None] = lambda time_left: None,
        is_compiling: Callable[[], bool] = lambda: False,
    ) -> Iterator[Progress]:
        """Yield a progress callback. During the block, show the progress and what the library logs.

        If the block is slow, `explain` is called once, on another thread, with any estimate of the time left.
        That is put off while kernels are compiled, which says nothing of how slow the work is.
        """
        timer = _Timer()
        finished = threading.Event()

        def explain_if_slow() -> None:
            finished.wait(_FIRST_LINE_SECONDS)
            while is_compiling() and not finished.is_set():
                finished.wait(POLL_SECONDS)
            if not finished.is_set():
                explain(timer.time_left())

        explanation = threading.Thread(target=explain_if_slow, daemon=True)
        explanation.start()
        display = progress_bar(activity, self.console) if self.is_terminal else progress_lines(activity, self.say)
        handler = _LogHandler(self)
        log = logging.getLogger("vesmat")
        log.addHandler(handler)
        log.setLevel(logging.INFO)
        try:
            with display as progress:

                def report(done: int, total: int) -> None:
                    timer.report(done, total)
                    progress(done, total)

                yield report
        finally:
            finished.set()
            explanation.join()
            log.removeHandler(handler)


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
def data_stream() -> Iterator[IO[str]]:
    """Standard output for data, which is UTF-8 whatever the terminal can show."""
    stream: Any = sys.stdout
    before = {"encoding": stream.encoding, "errors": stream.errors}
    stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        yield stream
    finally:
        stream.reconfigure(**before)
