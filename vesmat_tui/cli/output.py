"""Where a command's answer goes: to files, to stdout as data, and to a person as a summary with plots.

The summary goes to stdout if a person reads it there. If stdout carries data, or the answer goes to a file in a script,
the summary goes to stderr.
"""

import contextlib
import shlex
import sys
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, NamedTuple

from vesmat.errors import InputError, TimeUp, VesmatError
from vesmat.io import csv_out, saving
from vesmat.io.documents import write_json
from vesmat.io.output import Output
from vesmat.reporting.answer import Answer
from vesmat.reporting.drawing import Drawing
from vesmat.reporting.report import Block
from vesmat.solvers.runtime.control import Watch
from vesmat.solvers.settings import Progress
from vesmat_tui.cli import panels, waiting
from vesmat_tui.cli.progress import progress_shown
from vesmat_tui.cli.screen import Screen, data_stream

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
        self._watch = Watch(waiting.seconds_of(time_limit), is_urgent=bool(time_limit))
        self._typed = COMMAND_LINE.get()
        self.settled: Answer | None = None
        """An answer that is finished while a pinned model is computed. It is what a stop then shows."""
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

    def claim_columns(self, flag: str, path: str | None, attribute: str) -> None:
        """Claim a CSV file for the columns that the answer has under this attribute, such as its samples."""
        if path is None:
            return
        if path == self.out:
            raise InputError(f"--out and {flag} name the same file: give each its own.")
        self._column_files[attribute] = self.claim(path, (".csv",))

    def answer(self, activity: str, function: Callable[..., Answer], *arguments: Any, **options: Any) -> None:
        """Claim the files, call a function of the library that reports its progress, and write and show its answer."""
        self.claim_files()
        with self.working(activity) as progress:
            answer = function(*arguments, progress=progress, **options)
        self.write_and_show(answer)

    @contextlib.contextmanager
    def working(self, activity: str, resumable: bool = False) -> Iterator[Progress]:
        """Yield a progress callback that shows on stderr."""
        try:
            alarm = waiting.alarm(self._watch)
            display = progress_shown(activity, self.stderr, self._explain, self._watch.is_compiling)
            with self._watch, display as progress, alarm:
                yield progress
        except BaseException as error:
            if resumable and self.path:
                error.add_note("The finished points are saved: the same command resumes.")
            raise

    def _explain(self, time_left: str) -> bool:
        """Say why the work is slow, and what it has found so far. Until a method has begun, there is nothing to say."""
        slow = waiting.why_slow(self._watch, time_left, self._typed.unused_flags)
        with contextlib.suppress(OSError):
            if slow:
                self.stderr.say(slow, "muted")
                if known := self.settled or waiting.known_by(self._watch):
                    self.stderr.say(f"So far: {known.report().headline}", "muted")
        return bool(slow)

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
        return report.blocks_beside_data() if self._prints_data else report.blocks(self._verbose)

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
            panels.plot(answer, self.screen, self.drawing, free_rows, show_all=always_plot)
        for note in notes:
            self.stderr.say(note, "muted")
        if self.screen.is_terminal:
            self.screen.print_captured(report)
