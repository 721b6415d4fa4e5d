"""The Fit view: measurements that were opened, and what they say."""

import shlex
from collections.abc import Callable, Iterator
from typing import Any

from rich.text import Text

from vesmat.charts.catalogue import page_of
from vesmat.charts.fits import group_charts
from vesmat.charts.spec import Page
from vesmat.errors import InputError, quoted
from vesmat.model import Model
from vesmat.questions.fitting.findings import Fit, GroupFit
from vesmat.questions.fitting.inputs import OPTIONS
from vesmat.questions.inference import SOLVED_FOR
from vesmat_tui import fit_words as words
from vesmat_tui.command_lines import Recipe
from vesmat_tui.explorer.canvas import fitting
from vesmat_tui.explorer.editor import Editor
from vesmat_tui.explorer.keys import Key
from vesmat_tui.explorer.plot import Scene
from vesmat_tui.explorer.session import Session
from vesmat_tui.explorer.views.base import View
from vesmat_tui.explorer.workers import ENGINES, Job
from vesmat_tui.plots.boxes import tiles, two_and_one

_JOB = "fitting"


def _parsed(text: str) -> dict[str, str]:
    try:
        parts = shlex.split(text)
    except ValueError:
        parts = [text]
    names = [flag.removeprefix("--").replace("-", "_") for flag in parts[::2]]
    if len(parts) % 2 or not set(names) <= set(OPTIONS):
        flags = ", ".join(f"--{name.replace('_', '-')}" for name in OPTIONS)
        raise InputError(f"{quoted(text)} is not allowed: give a value after each flag, from {flags}.")
    return dict(zip(names, parts[1::2], strict=True))


class FitView(View):
    TITLE = "Fit"
    ABOUT = (
        "The lifetimes or tracks in the file that you opened, fitted with the form's rate laws; the data choose the "
        "fusion law. Lines are measured, and bands hold 95 % of the films simulated from the fit. A line that leaves "
        "its band shows where the model fails. The fit goes on while you look at other views."
    )
    HAS_OWN_SUBJECT = True

    def __init__(self, session: Session, edit: Callable[[Editor], None]) -> None:
        super().__init__(session)
        self._edit, self.path, self.group, self.first = edit, "", 0, 0
        self.fit: Fit | None = None
        self._options: dict[str, str] = {}
        self._made_with: tuple[Model, int] | None = None
        """The laws and the seed; None for a fit that was saved."""

    @property
    def is_offered(self) -> bool:
        return bool(self.path)

    @property
    def _shown(self) -> GroupFit | None:
        return self.fit[self.group % len(self.fit)] if self.fit else None

    def hold(self, path: str, saved: Fit | None) -> None:
        self.session.workers.cancel(_JOB)
        self.path, self.fit, self.group, self.first, self._options, self._made_with = path, saved, 0, 0, {}, None
        if saved is None:
            self._refit()

    def _refit(self) -> None:
        path, options = self.path, dict[str, Any](self._options)
        shape, seed = self._made_with = self.session.model.replace(fusion="constant"), self.session.seed

        def work(job: Job) -> Fit:
            job.needs((*ENGINES, "vesmat.api", "vesmat.questions.fitting.fitter"))
            from vesmat.api import fit

            stoppable: dict[str, Any] = {
                "workers": job.control.workers,
                "cancel": job.cancelled,
                "progress": job.progress,
            }
            return fit(path, shape, seed=seed, **options | stoppable)

        self.fit = None
        self.session.workers.start(_JOB, work, self._received)
        self.redraw()

    def _received(self, fit: Fit) -> None:
        self.fit = fit
        self.session.say(" ".join([words.columns_in_words(fit), *fit.notes]))
        self.redraw()

    def redraw(self, urgent: bool = True) -> None:
        if self.has_class("shown"):
            super().redraw(urgent)

    @property
    def waiting(self) -> str:
        return (
            "no plot" if self.fit else "fitting… (x stops)" if _JOB in self.session.workers.running else "r fits again"
        )

    def start(self) -> None:
        self.redraw()

    def _cancel(self) -> None:
        self.session.workers.cancel(_JOB)
        self.redraw()

    def _ask_for_flags(self) -> None:
        def accept(text: str) -> None:
            self._options = _parsed(text)
            self._refit()

        typed = shlex.join(word for name, value in self._options.items() for word in (f"--{name}", value))
        self._edit(Editor(typed, accept, prompt="Flags, as in --a 2 --b 1 --by strain"))

    def _adopt(self) -> None:
        if (shown := self._shown) and shown.model:
            self.session.set_model(shown.model)
            self.session.say(
                "The form has the fitted model." + " It does not describe the data." * (not shown.adequate)
            )

    def _turn(self, groups: int, plots: int) -> None:
        self.group, self.first = self.group + groups, self.first + plots
        self.redraw()

    def _tell(self) -> None:
        if self.fit and (shown := self._shown):
            self.session.say(
                " ".join([f"{words.read_in_words(shown)}.", *shown.notes, words.assumed_in_words(self.fit)])
            )

    def keys(self) -> list[Key]:
        keys = [Key("x", self._cancel, "Stop the fit", "stop")] if _JOB in self.session.workers.running else []
        if self.fit:
            keys += [
                Key("v", lambda: self._turn(0, 1), "Next plot", "plot"),
                Key("m", self._adopt, "Load the fitted model into the form", "to form"),
                *[Key("g", lambda: self._turn(1, 0), "Next group", "group")] * (len(self.fit) > 1),
                Key("n", self._tell, "Show the fit's notes", "notes"),
            ]
        if self._made_with:
            keys += [
                Key("f", self._ask_for_flags, "Name the columns, groups or interval, and fit again", "flags"),
                Key("r", self._refit, "Fit again, with the form's rate laws", "refit"),
            ]
        return keys

    def scene(self) -> Scene | None:
        if not (self.fit and (shown := self._shown)):
            return None
        every, first = group_charts(shown, self.fit.time_unit) or page_of(self.fit).charts, self.first

        def lay_out(width: int, height: int) -> list[Any]:
            columns = max(min(len(every), width // 44, 2), 1)
            charts = (every * 2)[first % len(every) :][: min(len(every), columns * max(height // 14, 1))]
            odd_one_out = (len(charts), columns) == (3, 2)
            boxes = two_and_one(width, height) if odd_one_out else tiles(len(charts), columns, width, height)
            return list(zip(charts, boxes, strict=True))

        return lay_out

    def read_out(self, width: int, height: int) -> Iterator[Text]:
        if not (self.fit and (shown := self._shown)):
            return
        style, whose = self.session.look.styled, f"{shown.group or 'Your data'}: "
        verdicts = (
            words.verdict_in_words(shown),
            "Undecided: a misfit" if shown.adequate is False else shown.verdict.capitalize(),
        )
        colour = words.VERDICT_COLOURS[shown.verdict]
        yield fitting(width, *(Text.assemble(style(whose), style(verdict, colour, True)) for verdict in verdicts))
        if shown.adequate:
            eta, tau = (words.said(shown, name, self.fit.time_unit) for name in ("eta", "tau"))
            yield fitting(width, style(f"η {eta}   τ {tau}", bold=True), style(f"η {eta}", bold=True))
            law = words.law_in_words(shown, "fusion" in self.fit.assumed)
            wordings = (law, law.partition(";")[0], law.partition(";")[0].partition(" (")[0])
            yield fitting(width, *(style(f"The model fits. {wording}", "muted") for wording in wordings))
        else:
            yield style(" ".join(shown.notes[1:] if shown.adequate is False else shown.notes), "orange")

    def recipe(self) -> Recipe:
        if self._made_with is None:
            return Recipe("show", file=self.path)
        shape, seed = self._made_with
        return Recipe("fit", shape, self._options | {"seed": seed}, varying=SOLVED_FOR, file=self.path)

    def page(self) -> Page | None:
        return page_of(self.fit) if self.fit else None

    def data(self, suffix: str) -> Any:
        return self.fit
