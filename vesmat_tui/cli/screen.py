"""What a command shows a person: text, plots and a progress bar."""

import contextlib
import logging
import sys
import threading
from collections.abc import Iterator
from dataclasses import replace
from typing import IO, Any

from rich.console import Capture, Console

from vesmat.settings import Progress
from vesmat_tui.cli.pace import Pace
from vesmat_tui.plots.look import COLOUR_SYSTEMS, detect
from vesmat_tui.process import use_ascii

_PATIENCE_SECONDS = 0.4
# A log gets its first line after this long, and then one whenever the time has doubled, or at least this often.
_FIRST_LINE_SECONDS, _LONGEST_SILENCE_SECONDS = 5.0, 300.0
_ROWS_IN_A_FILE = 40


class Screen:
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

    def table(self, rows: list[tuple[str, ...]], colours: tuple[str, ...], indent: int = 2) -> None:
        from rich.padding import Padding
        from rich.table import Table

        grid = Table.grid(padding=(0, 2))
        for column in range(len(colours)):
            grid.add_column(no_wrap=column < len(colours) - 1, overflow="fold")
        for row in rows:
            grid.add_row(*(self.look.styled(cell, colour) for cell, colour in zip(row, colours, strict=True)))
        self.console.print(Padding(grid, (0, 0, 0, indent), expand=False))

    @property
    def rows(self) -> int:
        """How many lines can be shown at once, between the command's own and the next prompt."""
        return self.console.height - 2 if self.is_terminal else _ROWS_IN_A_FILE

    def held_back(self) -> Capture:
        """What is said in this block waits for `release`, so that its height is known beforehand."""
        return self.console.capture()

    def release(self, held: Capture) -> None:
        self.console.file.write(held.get())
        self.console.file.flush()

    @contextlib.contextmanager
    def working(self, doing: str) -> Iterator[Progress]:
        """Show the library's notices, and once the work has proved long a bar, or in a log a line now and then."""
        handler, log = _Notices(self), logging.getLogger("vesmat")
        log.addHandler(handler)
        log.setLevel(logging.INFO)
        try:
            with self._bar(doing) if self.is_terminal else self._log_lines(doing) as progress:
                yield progress
        finally:
            log.removeHandler(handler)

    @contextlib.contextmanager
    def _log_lines(self, doing: str) -> Iterator[Progress]:
        pace, over = Pace(), threading.Event()

        def write() -> None:
            while not over.wait(min(max(pace.seconds, _FIRST_LINE_SECONDS), _LONGEST_SILENCE_SECONDS)):
                # Connecting or compiling has no progress to report, and is seldom worth the first line.
                if pace.has_begun or pace.seconds > 1.5 * _FIRST_LINE_SECONDS:
                    with contextlib.suppress(OSError):
                        self.say(f"{doing}: {pace.in_words()}")

        writer = threading.Thread(target=write, daemon=True)
        writer.start()
        try:
            yield pace.note
        finally:
            over.set()
            writer.join()

    @contextlib.contextmanager
    def _bar(self, doing: str) -> Iterator[Progress]:
        from rich import progress

        counts = progress.TextColumn("{task.fields[counts]}", markup=False)
        columns = (progress.TextColumn(doing, markup=False), progress.BarColumn(), counts, progress.TimeElapsedColumn())
        bar = progress.Progress(
            *columns,
            console=self.console,
            transient=True,
            refresh_per_second=5,
            redirect_stdout=False,
            redirect_stderr=False,
        )
        task = bar.add_task(doing, total=None, counts="")
        timer = threading.Timer(_PATIENCE_SECONDS, bar.start)
        timer.start()
        try:
            yield lambda done, total: bar.update(task, completed=done, total=total, counts=f"{done:,} of {total:,}")
        finally:
            timer.cancel()
            timer.join()
            if bar.live.is_started:
                with contextlib.suppress(OSError):  # the terminal may have hung up
                    bar.stop()


class _Notices(logging.Handler):
    def __init__(self, screen: Screen) -> None:
        super().__init__()
        self._screen = screen

    def emit(self, record: logging.LogRecord) -> None:
        warning = record.levelno >= logging.WARNING
        with contextlib.suppress(OSError):
            self._screen.say("Warning: " * warning + record.getMessage(), "orange" if warning else "muted")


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
