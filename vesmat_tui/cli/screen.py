"""A command's stdout or stderr: styled text and tables for a person, or UTF-8 for data."""

import contextlib
import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import IO, Any

from rich.console import Capture, Console

from vesmat.reporting.report import Block, Columns
from vesmat_tui.plots.look import COLOUR_SYSTEMS, detect
from vesmat_tui.process import use_ascii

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

    def say(self, text: str, colour: str = "ink", bold: bool = False) -> None:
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
def data_stream() -> Iterator[IO[str]]:
    """Standard output for data, which is UTF-8 whatever the terminal can show."""
    stream: Any = sys.stdout
    before = {"encoding": stream.encoding, "errors": stream.errors}
    stream.reconfigure(encoding="utf-8", errors="backslashreplace")
    try:
        yield stream
    finally:
        stream.reconfigure(**before)
