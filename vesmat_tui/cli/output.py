"""Where a command's answer goes: to files, to stdout as data, and to a person as a summary with plots.

The summary goes to stdout if a person reads it there. If stdout carries data, or the answer goes to a file in a script,
the summary goes to stderr.
"""

import contextlib
import math
import shlex
import sys
from collections.abc import Iterator
from contextvars import ContextVar
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from rich.segment import Segment, Segments

from vesmat.errors import InputError, TimeUp, VesmatError
from vesmat.io import csv_out, saving
from vesmat.io.documents import write_json
from vesmat.io.output import Output
from vesmat.reporting.answer import Answer
from vesmat.reporting.drawing import Drawing
from vesmat.reporting.report import Block
from vesmat.solvers.result import Result
from vesmat.solvers.runtime.control import Watch
from vesmat.solvers.settings import Progress
from vesmat_tui.cli import waiting
from vesmat_tui.cli.screen import Screen, data_stream
from vesmat_tui.plots.boxes import COLUMN_GAP, NARROWEST_PANEL, ROW_GAP, tiles

if TYPE_CHECKING:
    from vesmat.reporting.charts import Chart, Page

# A command's plots, fitted to the room that its summary leaves on the screen.


# All sizes are in cells.
_WIDEST_PAGE = 170
_WIDEST_PANEL = 110
_TALLEST_PANEL = 28
# A panel lower than this says too little, and the summary is better alone.
_LOWEST_PANEL = 7
# A panel reads well from this height on. A title or a map needs more.
_COMFORTABLE_HEIGHT = 11
_EXTRA_HEIGHT_FOR_TITLE = 2
_EXTRA_HEIGHT_FOR_MAP = 3
_EXTRA_WIDTH_FOR_MAP = 16
# The y axis takes about this much of a panel's width. A histogram gets a bin for each of the other columns.
_Y_AXIS_WIDTH = 9


def _columns_that_fit(page: "Page", width: int) -> int:
    narrowest = NARROWEST_PANEL
    if any(chart.heat for chart in page.charts):
        narrowest += _EXTRA_WIDTH_FOR_MAP
    most = (width + COLUMN_GAP) // (narrowest + COLUMN_GAP)
    return max(1, min(page.columns, len(page.charts), most))


def _comfortable_height(page: "Page") -> int:
    height = _COMFORTABLE_HEIGHT
    if any(chart.title for chart in page.charts):
        height += _EXTRA_HEIGHT_FOR_TITLE
    if any(chart.heat for chart in page.charts):
        height += _EXTRA_HEIGHT_FOR_MAP
    return height


def _print_charts(charts: "list[Chart]", columns: int, width: int, height: int, screen: Screen) -> None:
    from vesmat_tui.plots.frames import draw

    boxes = tiles(len(charts), columns, width, height)
    frame = draw(list(zip(charts, boxes, strict=True)), width, height, screen.look)
    segments = [segment for line in frame.lines for segment in (*line, Segment.line())]
    screen.console.print(Segments(segments), end="")


def plot(answer: Answer, screen: Screen, drawing: Drawing, free_rows: int, show_all: bool) -> None:
    """Draw as many panels as fit in `free_rows`. With `show_all`, draw every panel even if the screen must scroll."""
    page = answer.page(drawing)
    width = min(screen.console.width, _WIDEST_PAGE) - 1
    columns = _columns_that_fit(page, width)
    width = min(width, _WIDEST_PANEL * columns)
    panel_width = width // columns
    if isinstance(answer, Result):
        # The histograms are binned again, now that their width is known.
        page = answer.page(replace(drawing, bins=panel_width - _Y_AXIS_WIDTH))

    if page.title:
        free_rows -= 1
    free_rows -= math.ceil(len(page.caption) / width)
    comfortable = _comfortable_height(page)
    panel_rows = math.ceil(len(page.charts) / columns)
    if not show_all:
        panel_rows = max(min(panel_rows, free_rows // (comfortable + ROW_GAP)), 1)
    charts = page.charts[: panel_rows * columns]
    leaves_some_out = len(charts) < len(page.charts)
    if leaves_some_out:
        free_rows -= 1  # One line will say so.

    height_that_fits = (free_rows + ROW_GAP) // panel_rows - ROW_GAP
    # A cell is about twice as high as it is wide, so a panel of this height looks a little wider than a square.
    height_in_proportion = panel_width // 3 + 4
    panel_height = min(height_that_fits, height_in_proportion, _TALLEST_PANEL)
    if show_all:
        panel_height = max(panel_height, comfortable if panel_rows > 1 else _LOWEST_PANEL)
    elif panel_height < _LOWEST_PANEL:
        return

    if page.title:
        screen.say(page.title, bold=True)
    _print_charts(charts, columns, width, (panel_height + ROW_GAP) * panel_rows - ROW_GAP, screen)
    if leaves_some_out:
        screen.say(f"{len(charts)} of {len(page.charts)} plots fit here; --plot FILE draws all.", "muted")
    if page.caption:
        screen.say(page.caption, "muted")


# A list of points has this many rows of the screen around it: the headline, its heading, the method and a warning.
_ROWS_AROUND_A_TABLE = 6
_COLUMNS_IN_WORDS = {"samples": "finished runs", "pulse_chase": "pulse-chase curves"}


class CommandLine(NamedTuple):
    """A command as it was typed."""

    words: list[str]
    unused_flags: set[str]
    """Those that it takes, but was not given."""

    def with_seed(self, seed: int | None) -> str:
        """The line that repeats it, with any seed that was drawn."""
        was_drawn = seed is not None and "--seed" in self.unused_flags
        return shlex.join([*self.words, *(["--seed", str(seed)] if was_drawn else [])])


COMMAND_LINE: ContextVar[CommandLine] = ContextVar("command line")


class CommandOutput(contextlib.ExitStack):
    """The output flags of one command, and the files that they name.

    A file is claimed before the computing starts, so that a bad path is found at once.

    If `tabular` is true, a pipe gets CSV by default. Otherwise it gets the summary.
    """

    def __init__(
        self,
        ascii_only: bool = False,
        as_json: bool = False,
        out: str | None = None,
        plot: str | None = None,
        force: bool = False,
        verbose: bool = False,
        tabular: bool = False,
        time_limit: str | None = None,
        **drawing: Any,
    ) -> None:
        super().__init__()
        self.force = force
        self._watch = Watch(waiting.seconds_of(time_limit), patience=1.0 if time_limit else waiting.PATIENCE_SECONDS)
        self._typed = COMMAND_LINE.get()
        self.settled: Answer | None = None
        """An answer that is finished while a pinned model is computed. It is what a stop then shows."""
        self.remarks: list[Block] = []
        """What is shown below the report."""
        self.drawing = Drawing.parse(**drawing)
        self.stderr = Screen(sys.stderr, ascii_only)
        self._ascii_only = ascii_only
        self._verbose = verbose
        self._files: list[Output] = []
        self._column_files: dict[str, Output] = {}
        self.send_to(as_json, out, plot, tabular)

    def send_to(
        self, as_json: bool = False, out: str | None = None, plot: str | None = None, tabular: bool = False
    ) -> None:
        if as_json and out == "-":
            raise InputError("--json and --out - would both write to standard output: keep one.")
        if out is not None and out == plot:
            raise InputError("--out and --plot name the same file: give each its own.")
        self.path = None if out == "-" else out
        """The file of --out, if there is one."""
        self.out = out
        self.plot = plot
        has_destination = bool(as_json or out)
        is_piped_table = tabular and not has_destination and not plot and not sys.stdout.isatty()
        self.as_json = as_json
        self.as_csv = out == "-" or is_piped_table
        self._prints_data = self.as_json or self.as_csv
        self._summary_on_stdout = not self._prints_data and (sys.stdout.isatty() or not has_destination)
        self.screen = Screen(sys.stdout, self._ascii_only) if self._summary_on_stdout else self.stderr
        """Where the summary goes."""

    def claim(self, path: str, formats: tuple[str, ...]) -> Output:
        """Check that a file has one of these extensions and can be written, and hold it until the block ends."""
        return self.enter_context(saving.claim(path, formats, self.force))

    def claim_files(self, formats: tuple[str, ...] = saving.DATA, writes_out: bool = False) -> None:
        """Claim --out and --plot for `write_and_show`. A command that `writes_out` as it goes keeps that file."""
        # The data are written before the picture, so that a failure to draw does not lose them.
        if self.path is not None and not writes_out:
            self._files.append(self.claim(self.path, formats))
        if self.plot is not None:
            self._files.append(self.claim(self.plot, saving.PICTURES))

    def claim_columns(self, path: str | None, attribute: str) -> None:
        """Claim a CSV file for the columns that the answer has under this attribute, such as its samples."""
        if path is not None:
            self._column_files[attribute] = self.claim(path, (".csv",))

    @property
    def draws(self) -> bool:
        """Whether the answer will be drawn, in a file or on the terminal."""
        return bool(self.plot) or (self._summary_on_stdout and self.screen.is_terminal)

    @contextlib.contextmanager
    def working(self, activity: str, resumable: bool = False) -> Iterator[Progress]:
        """Yield a progress callback that shows on stderr."""
        try:
            alarm = waiting.alarm(self._watch.seconds_left)
            display = self.stderr.working(activity, self._explain, self._watch.is_compiling)
            with self._watch, display as progress, alarm:
                yield progress
        except BaseException as error:
            if resumable and self.path:
                error.add_note("The finished points are saved: the same command resumes.")
            raise

    def _explain(self, time_left: str) -> None:
        """Say why the work is slow, and what it has found so far."""
        with contextlib.suppress(OSError):
            if slow := waiting.why_slow(self._watch, time_left, self._typed.unused_flags):
                self.stderr.say(slow, "muted")
                if known := self.settled or waiting.known_by(self._watch):
                    self.stderr.say(f"So far: {known.report().headline}", "muted")

    def end_early(self, stop: BaseException) -> None:
        """Show what is known. The time limit also writes it to the files, which an interrupt leaves alone."""
        is_time_up = isinstance(stop, TimeUp)
        known = self.settled or waiting.known_by(self._watch)
        if known is None and is_time_up:
            raise VesmatError("the time limit passed before anything was known: give a longer --time-limit.")
        if known is None:
            return
        if not is_time_up:
            self._files = []
            self._column_files = {}
            self.path = self.plot = None
        self.write_and_show(known, allow_failures=not is_time_up)
        if self.settled:
            self.stderr.say("The pinned model is unfinished, and left out.", "orange")
        if is_time_up:
            self.stderr.say(" ".join(["Stopped at the time limit.", *getattr(stop, "__notes__", ())]), "orange")

    def write(self, answer: Answer, file: Output) -> None:
        """A picture carries the command that makes it again."""
        if file.format in saving.PICTURES:
            from vesmat.analyses.figures.answer import Figure

            page = answer.page(self.drawing)
            command = self._typed.with_seed(page.provenance.get("seed"))
            answer = Figure.of(page, command)
        saving.write(answer, file, self.drawing)

    def write_and_show(
        self, answer: Answer, always_plot: bool = False, streamed: bool = False, allow_failures: bool = False
    ) -> None:
        """Write the answer wherever the flags ask, and show its plots and report.

        `streamed` says that the command has already printed the CSV, if any was due. If some points failed, this raises
        VesmatError once all is written, unless `allow_failures` is true.
        """
        unwritten = []
        for attribute, file in self._column_files.items():
            if columns := getattr(answer, attribute):
                with file.text() as stream:
                    csv_out.write_columns(stream, columns)
            else:
                unwritten.append(_COLUMNS_IN_WORDS[attribute])
        for file in self._files:
            self.write(answer, file)
        if self.as_json:
            with data_stream() as stream:
                write_json(answer, stream)
        elif self.as_csv and not streamed:
            with data_stream() as stream:
                saving.write_csv(answer, stream)
        self._show(answer, always_plot)
        if unwritten:
            raise VesmatError(f"there are no {unwritten[0]} to save: {getattr(answer, 'note', '')}.")
        if failures := answer.failures():
            if not allow_failures:
                raise VesmatError(failures)
            self.stderr.say(failures, "orange")

    def _notes_on_files(self, answer: Answer) -> list[str]:
        notes = [f"Saved {path}" for path in (self.path, self.plot) if path]
        is_for_a_journal = self.plot and self.drawing.style != "plain"
        if is_for_a_journal and (caption := answer.page(self.drawing).lettered_caption()):
            notes.append(f"For its caption: {caption}")
        return notes

    def _blocks(self, answer: Answer) -> list[Block]:
        if answer.kind == "figure":
            return []  # Its title and caption are drawn with its plots.
        report = answer.report(most_rows=self.screen.rows - _ROWS_AROUND_A_TABLE)
        return [*(report.blocks_beside_data() if self._prints_data else report.blocks(self._verbose)), *self.remarks]

    def _show(self, answer: Answer, always_plot: bool) -> None:
        """Print the plots and then the report. The report is made first, since the plots get the rows it leaves."""
        notes = self._notes_on_files(answer)
        with self.screen.capture() as report:
            self.screen.show(self._blocks(answer))
        # In a file or a pipe the answer comes first. On a terminal it comes last, where the eye is: by the prompt.
        if not self.screen.is_terminal:
            self.screen.print_captured(report)
        wants_plots = self._summary_on_stdout and (self.screen.is_terminal or always_plot)
        if wants_plots and answer.is_worth_drawing():
            free_rows = self.screen.rows - report.get().count("\n") - len(notes)
            plot(answer, self.screen, self.drawing, free_rows, show_all=always_plot)
        for note in notes:
            self.stderr.say(note, "muted")
        if self.screen.is_terminal:
            self.screen.print_captured(report)
