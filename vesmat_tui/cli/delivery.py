"""Where a command's result goes. Data goes to stdout, and all else to stderr unless a person is reading stdout."""

import contextlib
import sys
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, Self

from vesmat.charts.drawing import Drawing
from vesmat.errors import InputError, VesmatError
from vesmat.files import saving
from vesmat.files.documents import to_json
from vesmat.files.output import Output
from vesmat.settings import Progress
from vesmat_tui.cli import plotting, reports
from vesmat_tui.cli.screen import Screen, data_stream


class Delivery(contextlib.ExitStack):
    """Entering claims the files, so that a bad path is found before the computing starts.

    `tabular` says that CSV is what a pipe gets by default; otherwise it gets the summary.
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
        self.as_json, self.force, self._plot = as_json, force, plot
        self._drawing = drawing or Drawing()
        self.path = None if out == "-" else out
        undirected = not (as_json or out)
        self.as_csv = out == "-" or (tabular and undirected and not plot and not sys.stdout.isatty())
        self.errors = Screen(sys.stderr, ascii_only)
        for_a_person = not (as_json or self.as_csv) and (sys.stdout.isatty() or undirected)
        self.screen = Screen(sys.stdout, ascii_only) if for_a_person else self.errors
        self._outputs: list[Output] = []

    def __enter__(self) -> Self:
        if self._plot is not None:
            self._outputs.append(self.claim(self._plot, saving.PICTURES))
        return self

    def claim(self, path: str, formats: tuple[str, ...]) -> Output:
        return self.enter_context(saving.claim(path, formats, self.force))

    def claim_out(self, formats: tuple[str, ...] = saving.DATA) -> None:
        """For commands that do not write `--out` themselves as they go."""
        if self.path is not None:
            self._outputs.insert(0, self.claim(self.path, formats))

    @property
    def draws(self) -> bool:
        return bool(self._plot) or (self.screen is not self.errors and self.screen.is_terminal)

    def pin(self, other: Any) -> None:
        self._drawing = replace(self._drawing, pinned=other)

    @contextlib.contextmanager
    def working(self, doing: str, resumable: bool = False) -> Iterator[Progress]:
        try:
            with self.errors.working(doing) as progress:
                yield progress
        except BaseException as error:
            if resumable and self.path:
                error.add_note("The finished points are saved: the same command resumes.")
            raise

    def deliver(
        self, thing: Any, always_plot: bool = False, streamed: bool = False, failures_count: bool = True
    ) -> None:
        """Write and show a result. Raises VesmatError afterwards if any of its points failed."""
        for output in self._outputs:
            saving.write(thing, output, self._drawing)
        if self.as_json or (self.as_csv and not streamed):
            with data_stream() as stream:
                stream.write(to_json(thing)) if self.as_json else saving.write_csv(thing, stream)
        files = [f"Saved {path}" for path in filter(None, (self.path, self._plot))]
        if self._plot and self._drawing.style != "plain" and (caption := plotting.caption(thing, self._drawing)):
            files.append(f"For its caption: {caption}")
        with self.screen.held_back() as summary:
            reports.report(thing, self.screen, self._drawing.pinned, brief=self.as_json or self.as_csv)
        if self.screen is not self.errors and (self.screen.is_terminal or always_plot):
            room = self.screen.rows - summary.get().count("\n") - len(files)
            plotting.plot(thing, self.screen, self._drawing, room, always_plot)
        for line in files:
            self.errors.say(line, "muted")
        self.screen.release(summary)
        if failure := reports.failures(thing):
            if failures_count:
                raise VesmatError(failure)
            self.errors.say(failure, "orange")
