"""The Fit view: the fit of the model to files of measurements."""

import shlex
from collections.abc import Callable, Iterator
from typing import Any

from rich.text import Text

from vesmat.charts.catalogue import page_of
from vesmat.charts.fits import group_charts
from vesmat.charts.spec import Page
from vesmat.errors import InputError, quoted
from vesmat.model import Model, law_name
from vesmat.questions.fitting.findings import Fit, GroupFit
from vesmat.questions.fitting.inputs import OPTIONS
from vesmat.questions.inference import SOLVED_FOR
from vesmat_tui import fit_words as words
from vesmat_tui.command_lines import Recipe
from vesmat_tui.explorer.canvas import first_that_fits
from vesmat_tui.explorer.editor import Editor
from vesmat_tui.explorer.keys import Key
from vesmat_tui.explorer.opening import ToFit
from vesmat_tui.explorer.plot import PlacedCharts, Scene
from vesmat_tui.explorer.session import Session
from vesmat_tui.explorer.views.base import MIN_CHART_HEIGHT, MIN_CHART_WIDTH, View, rotated
from vesmat_tui.explorer.workers import ENGINES, FIT_JOB, Job
from vesmat_tui.plots.boxes import tiles, two_and_one


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _parse_flags(text: str) -> dict[str, str]:
    """Read flags such as "--a 2 --by strain" into keyword arguments of `fit`."""
    try:
        parts = shlex.split(text)
    except ValueError:
        parts = [text]  # An unclosed quote is refused below, as a flag without a value.
    names = [flag.removeprefix("--").replace("-", "_") for flag in parts[::2]]
    values = parts[1::2]
    if len(names) != len(values) or any(name not in OPTIONS for name in names):
        flags = ", ".join(map(_flag, OPTIONS))
        raise InputError(f"{quoted(text)} is not allowed: give a value after each flag, from {flags}.")
    return dict(zip(names, values, strict=True))


class FitView(View):
    TITLE = "Fit"
    ABOUT = (
        "The lifetimes or tracks in the files that you opened, fitted with the form's rate laws; the data choose the "
        "fusion law, unless you wrote one. Lines are measured, and bands hold 95 % of the films simulated from the "
        "fit. A line that leaves its band shows where the model fails. The fit goes on while you look at other views."
    )
    SHOWS_OTHER_MODEL = True

    def __init__(self, session: Session, start_editing: Callable[[Editor], None]) -> None:
        super().__init__(session)
        self._start_editing = start_editing
        self.paths: tuple[str, ...] = ()
        self.fit: Fit | None = None
        self._group_index = 0
        self._first_chart = 0
        self._options: dict[str, str] = {}
        self._fit_inputs: tuple[Model, int] | None = None
        """The model that gave the fit its rate laws, and the seed. It is None for a fit that was read from a file."""

    @property
    def is_available(self) -> bool:
        return bool(self.paths)

    @property
    def _is_fitting(self) -> bool:
        return FIT_JOB in self.session.workers.running

    @property
    def _group(self) -> GroupFit | None:
        """The fit of the group that is on screen."""
        return self.fit[self._group_index % len(self.fit)] if self.fit else None

    def _load(self, paths: tuple[str, ...], saved: Fit | None, options: dict[str, str]) -> None:
        self.session.workers.cancel(FIT_JOB)
        self.paths = paths
        self.fit = saved
        self._group_index = 0
        self._first_chart = 0
        self._options = options
        self._fit_inputs = None

    def load_saved(self, path: str, saved: Fit) -> None:
        self._load((path,), saved, {})

    def load_measurements(self, to_fit: ToFit) -> None:
        """Start the fit, unless the user must first answer a question."""
        self._load(to_fit.paths, None, to_fit.options)
        if to_fit.question:
            self._fit_inputs = (self.session.model, self.session.seed)
        else:
            self._start_fit()

    def _start_fit(self) -> None:
        paths = self.paths
        options: dict[str, Any] = dict(self._options)
        laws = self.session.model
        if law_name(laws, "fusion"):
            # The data choose among the named fusion laws. A written one is assumed, like the other laws.
            laws = laws.replace(fusion="constant")
        seed = self.session.seed
        self._fit_inputs = (laws, seed)

        def work(job: Job) -> Fit:
            job.needs((*ENGINES, "vesmat.api", "vesmat.questions.fitting.fitter"))
            from vesmat.api import fit

            return fit(
                paths,
                laws,
                seed=seed,
                workers=job.control.workers,
                cancel=job.cancelled,
                progress=job.progress,
                **options,
            )

        self.fit = None
        self.session.workers.start(FIT_JOB, work, self._received)
        self.redraw()

    def _received(self, fit: Fit) -> None:
        self.fit = fit
        self.session.say(" ".join([words.columns_in_words(fit), *fit.notes]))
        self.redraw()

    def redraw(self, urgent: bool = True) -> None:
        if self.has_class("shown"):  # A fit can finish while another view is on screen.
            super().redraw(urgent)

    @property
    def placeholder(self) -> str:
        if self.fit:
            return "no plot"
        return "fitting… (x stops)" if self._is_fitting else "r fits again"

    def start(self) -> None:
        self.redraw()

    def _cancel_fit(self) -> None:
        self.session.workers.cancel(FIT_JOB)
        self.redraw()

    def ask_for_flags(self, prompt: str = "Flags, as in --a 2 --b 1 --by strain", suggested: str = "") -> None:
        def accept(text: str) -> None:
            self._options = _parse_flags(text)
            self._start_fit()

        current = shlex.join(word for name, value in self._options.items() for word in (_flag(name), value))
        self._start_editing(Editor(f"{current} {suggested}".strip(), accept, prompt=prompt))

    def _load_fitted_model(self) -> None:
        group = self._group
        if not (group and group.model):
            return
        self.session.set_model(group.model)
        message = "The form has the fitted model."
        if not group.adequate:
            message += " It does not describe the data."
        self.session.say(message)

    def _next_chart(self) -> None:
        self._first_chart += 1
        self.redraw()

    def _next_group(self) -> None:
        self._group_index += 1
        self.redraw()

    def _show_notes(self) -> None:
        group = self._group
        if self.fit and group:
            sentences = [f"{words.read_in_words(group)}.", *group.notes, words.assumed_in_words(self.fit)]
            self.session.say(" ".join(sentences))

    def keys(self) -> list[Key]:
        keys = []
        if self._is_fitting:
            keys.append(Key("x", self._cancel_fit, "Stop the fit", "stop"))
        if self.fit:
            keys.append(Key("v", self._next_chart, "Next plot", "plot"))
            keys.append(Key("m", self._load_fitted_model, "Load the fitted model into the form", "to form"))
            if len(self.fit) > 1:
                keys.append(Key("g", self._next_group, "Next group", "group"))
            keys.append(Key("n", self._show_notes, "Show the fit's notes", "notes"))
        if self._fit_inputs:
            keys.append(Key("f", self.ask_for_flags, "Name the columns, groups or interval, and fit again", "flags"))
            keys.append(Key("r", self._start_fit, "Fit again, with the form's rate laws", "refit"))
        return keys

    def scene(self) -> Scene | None:
        group = self._group
        if not (self.fit and group):
            return None
        all_charts = group_charts(group, self.fit.time_unit) or page_of(self.fit).charts
        first_chart = self._first_chart

        def lay_out(width: int, height: int) -> PlacedCharts:
            columns = max(min(len(all_charts), width // MIN_CHART_WIDTH, 2), 1)
            rows = max(height // MIN_CHART_HEIGHT, 1)
            charts = rotated(all_charts, first_chart)[: columns * rows]
            if len(charts) == 3 and columns == 2:
                boxes = two_and_one(width, height)
            else:
                boxes = tiles(len(charts), columns, width, height)
            return list(zip(charts, boxes, strict=True))

        return lay_out

    def _verdict_line(self, group: GroupFit, width: int) -> Text:
        style = self.session.look.styled
        name = style(f"{group.group or 'Your data'}: ")
        brief = "Undecided: a misfit" if group.adequate is False else group.verdict.capitalize()
        colour = words.VERDICT_COLOURS[group.verdict]
        verdicts = [style(verdict, colour, bold=True) for verdict in (words.verdict_in_words(group), brief)]
        return first_that_fits(width, *(Text.assemble(name, verdict) for verdict in verdicts))

    def readout_lines(self, width: int, height: int) -> Iterator[Text]:
        group = self._group
        if not (self.fit and group):
            return
        style = self.session.look.styled
        yield self._verdict_line(group, width)
        if not group.adequate:
            # The first note of a misfit says that it is one, which the verdict has just said.
            notes = group.notes[1:] if group.adequate is False else group.notes
            yield style(" ".join(notes), "orange")
            return
        eta = words.said(group, "eta", self.fit.time_unit)
        tau = words.said(group, "tau", self.fit.time_unit)
        yield first_that_fits(width, style(f"η {eta}   τ {tau}", bold=True), style(f"η {eta}", bold=True))
        law = words.law_in_words(group, "fusion" in self.fit.assumed)
        first_clause = law.partition(";")[0]
        without_brackets = first_clause.partition(" (")[0]
        wordings = (law, first_clause, without_brackets)
        yield first_that_fits(width, *(style(f"The model fits. {wording}", "muted") for wording in wordings))

    def recipe(self) -> Recipe:
        if self._fit_inputs is None:
            return Recipe("show", files=self.paths)
        laws, seed = self._fit_inputs
        return Recipe("fit", laws, self._options | {"seed": seed}, varying=SOLVED_FOR, files=self.paths)

    def page(self) -> Page | None:
        return page_of(self.fit) if self.fit else None

    def data(self, suffix: str) -> Fit | None:
        return self.fit
