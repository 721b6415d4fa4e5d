"""Where a command's answer goes: to files, to stdout as data, and to a person as a summary with plots.

The summary goes to stdout if a person reads it there. If stdout carries data, or the answer goes to a file in a script,
the summary goes to stderr.
"""

import contextlib
import sys
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Self

from vesmat.charts.drawing import Drawing
from vesmat.errors import InputError, VesmatError
from vesmat.files import saving
from vesmat.files.answers import Comparison
from vesmat.files.documents import to_json
from vesmat.files.output import Output
from vesmat.questions.cargo import Cargo
from vesmat.questions.sensitivity import Sensitivity
from vesmat.result import Result
from vesmat.settings import Progress
from vesmat.table import Table
from vesmat_tui.cli import plotting, reports
from vesmat_tui.cli.probe_reports import report_comparison
from vesmat_tui.cli.screen import Screen, data_stream

if TYPE_CHECKING:
    from vesmat.charts.catalogue import Answer
    from vesmat.charts.spec import Page


class CommandOutput(contextlib.ExitStack):
    """The output flags of one command, and the files that they name.

    A file is claimed before the computing starts, so that a bad path is found at once. Entering the block claims the
    file of --plot, and `claim_out` claims that of --out.

    If `tabular` is true, a pipe gets CSV by default. Otherwise it gets the summary.
    """

    def __init__(
        self,
        ascii_only: bool,
        as_json: bool = False,
        out: str | None = None,
        plot: str | None = None,
        force: bool = False,
        drawing: Drawing | None = None,
        tabular: bool = False,
    ) -> None:
        super().__init__()
        if as_json and out == "-":
            raise InputError("--json and --out - would both write to standard output: keep one.")
        if out is not None and out == plot:
            raise InputError("--out and --plot name the same file: give each its own.")
        self.path = None if out == "-" else out
        """The file of --out, if there is one."""
        self.force = force
        self._plot = plot
        self._drawing = drawing or Drawing()
        self._comparison: Comparison | None = None
        self._files: list[Output] = []

        has_destination = bool(as_json or out)
        is_piped_table = tabular and not has_destination and not plot and not sys.stdout.isatty()
        self.as_json = as_json
        self.as_csv = out == "-" or is_piped_table
        self._prints_data = self.as_json or self.as_csv
        self._summary_on_stdout = not self._prints_data and (sys.stdout.isatty() or not has_destination)
        self.stderr = Screen(sys.stderr, ascii_only)
        self.screen = Screen(sys.stdout, ascii_only) if self._summary_on_stdout else self.stderr
        """Where the summary goes."""

    def __enter__(self) -> Self:
        if self._plot is not None:
            self._files.append(self.claim(self._plot, saving.PICTURES))
        return self

    def claim(self, path: str, formats: tuple[str, ...]) -> Output:
        """Check that a file has one of these extensions and can be written, and hold it until the block ends."""
        return self.enter_context(saving.claim(path, formats, self.force))

    def claim_out(self, formats: tuple[str, ...] = saving.DATA) -> None:
        """Claim the file of --out for `write_and_show`. A command that writes it as it goes does not call this."""
        if self.path is not None:
            # The data are written before the picture, so that a failure to draw does not lose them.
            self._files.insert(0, self.claim(self.path, formats))

    @property
    def draws(self) -> bool:
        """Whether the answer will be drawn, in a file or on the terminal."""
        return bool(self._plot) or (self._summary_on_stdout and self.screen.is_terminal)

    def pin(self, other: Result | Table | Cargo, comparison: Comparison | None = None) -> None:
        """Show a second answer beside the first."""
        self._drawing = replace(self._drawing, pinned=other)
        self._comparison = comparison

    @contextlib.contextmanager
    def working(self, activity: str, resumable: bool = False) -> Iterator[Progress]:
        """Yield a progress callback that shows on stderr."""
        try:
            with self.stderr.working(activity) as progress:
                yield progress
        except BaseException as error:
            if resumable and self.path:
                error.add_note("The finished points are saved: the same command resumes.")
            raise

    def write_and_show(
        self,
        answer: "Answer | Page | Sensitivity",
        always_plot: bool = False,
        streamed: bool = False,
        allow_failures: bool = False,
    ) -> None:
        """Write the answer wherever the flags ask, and show its plots and summary.

        `streamed` says that the command has already printed the CSV, if any was due. If some points failed, this raises
        VesmatError once all is written, unless `allow_failures` is true.
        """
        for file in self._files:
            saving.write(answer, file, self._drawing, self._comparison)
        if self.as_json:
            with data_stream() as stream:
                stream.write(to_json(answer, self._comparison))
        elif self.as_csv and not streamed:
            with data_stream() as stream:
                saving.write_csv(answer, stream)
        self._show(answer, always_plot)
        if failures := reports.failures(answer):
            if not allow_failures:
                raise VesmatError(failures)
            self.stderr.say(failures, "orange")

    def _notes_on_files(self, answer: "Answer | Page | Sensitivity") -> list[str]:
        notes = [f"Saved {path}" for path in (self.path, self._plot) if path]
        if self._plot and self._drawing.style != "plain" and not isinstance(answer, Sensitivity):
            caption = plotting.caption(answer, self._drawing)
            if caption:
                notes.append(f"For its caption: {caption}")
        return notes

    def _show(self, answer: "Answer | Page | Sensitivity", always_plot: bool) -> None:
        """Print the plots and then the summary. The summary is made first, since the plots get the rows it leaves."""
        notes = self._notes_on_files(answer)
        with self.screen.capture() as summary:
            reports.report(answer, self.screen, brief=self._prints_data)
            if self._comparison and not self.as_json:
                report_comparison(self._comparison, self.screen)
        wants_plots = self._summary_on_stdout and (self.screen.is_terminal or always_plot)
        if wants_plots and not isinstance(answer, Sensitivity):
            free_rows = self.screen.rows - summary.get().count("\n") - len(notes)
            plotting.plot(answer, self.screen, self._drawing, free_rows, show_all=always_plot)
        for note in notes:
            self.stderr.say(note, "muted")
        self.screen.print_captured(summary)
