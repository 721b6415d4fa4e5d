"""The Ensemble view: the distributions of size, lifetime and vesicles over many compartments."""

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import ClassVar

from rich.text import Text
from textual.binding import Binding, BindingType

import vesmat
from vesmat.analyses.cargo import CARGO_COLOURS, Cargo, ratio_in_words
from vesmat.analyses.comparison import Comparison, comparison_rows
from vesmat.model import Model, in_unit_of
from vesmat.reporting.drawing import DRAWING, SCATTER_RUNS, Drawing
from vesmat.reporting.numbers import counted
from vesmat.reporting.report import Columns
from vesmat.solvers.result import Result, stated
from vesmat.solvers.run import exact_distributions
from vesmat_tui.explorer.canvas import Scene, block_lines, one_line
from vesmat_tui.explorer.jobs import Job, KeyedJob
from vesmat_tui.explorer.session import Session
from vesmat_tui.explorer.views.base import View, ask, tiled, update_job
from vesmat_tui.plots.look import Look
from vesmat_tui.recipe import Recipe

_SCALINGS = DRAWING["scaling"].choices
_MIN_RUNS = 10
_MAX_RUNS = 10**9
# The usual rows of the comparison: one parameter, η, τ, the size, the ratio and the two stays.
_TABLE_ROWS = 7
_USUAL_RUNS = 10_000
# A command leaves out --max-events when the result has this value.
_USUAL_MAX_EVENTS = 10**7


@lru_cache(2)  # Each key asks for the lines several times, and Rich takes milliseconds over a table.
def comparison_lines(look: Look, comparison: Comparison, width: int) -> list[Text]:
    """The table of `vesmat run --pin`, made tight enough to lie beside the form."""
    rows = [[text.replace(" ± ", "±") for text in row] for row in comparison_rows(comparison, error_digits=1)]
    table = Columns([["", "pinned", "now", "change"], *rows], ("muted", "pink", "ink", "ink"))
    return list(block_lines(look, [table], width))


def _simulate(model: Model, job: Job, runs: int | None, seed: int) -> Result:
    """All the runs, and then the first of them again, since keeping every one would take too much memory."""

    def show(result: Result) -> None:
        if result.distributions:
            job.report(result)

    result = job.call(vesmat.run, model, show=show, method="ssa", runs=runs, seed=seed)
    show(result)
    runs = min(result.runs, SCATTER_RUNS)
    first = job.call(vesmat.run, model, samples=True, runs=runs, max_events=result.max_events, seed=seed)
    return replace(result, samples=first.samples)


def _compare(model: Model, job: Job, pinned: Model, seed: int) -> Comparison:
    """As `vesmat run --pin` does it, so that the numbers are the same."""
    result = job.call(vesmat.run, model, seed=seed, distributions=False)
    return job.call(vesmat.compare, result, pinned, seed=seed, distributions=False).comparison


class EnsembleView(View):
    TITLE = "Ensemble"
    SUBJECT = "Many compartments, each followed until it matured: how large, and how late?"
    KEYWORDS = "many lives, cargo, and a mutant beside the pinned wild type"
    READOUT_LINES = 1
    ABOUT = (
        "Many compartments, each followed until it matured: its size then (N_mat), its lifetime (t_mat) and the "
        "vesicles it budded (N_ves). Bars are simulated, and the line is exact where the solver can afford it. The "
        "spike at N_mat = 1 is vesicles that matured before anything fused with them. The scatter has the first 600 "
        "runs, with the curve that they would follow if only their lifetimes varied.\n\n"
        "g shows a pulse-chase experiment: the share of cargo that is left, against the time since it arrived. Small "
        "cargo, such as VSVG, can leave in a vesicle. Large cargo, such as procollagen, leaves only with the whole "
        "compartment. If a model is pinned, a table sets the two side by side."
    )
    PLACEHOLDER = "simulating…"
    RUNS_THE_MODEL = True
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("g", "toggle_cargo", tooltip="Show how long cargo stays, or go back"),
        Binding("v", "next_chart", "plot", tooltip="Next plot, or all that fit"),
        Binding("l", "next_scaling", "log", tooltip="Linear, log counts or log values"),
        Binding("+", "scale_runs(10)", tooltip="Ten times the runs"),
        Binding("-", "scale_runs(0.1)", tooltip="A tenth of the runs"),
        Binding("d", "toggle_details", tooltip="Show or hide the statistics for specialists"),
        Binding("n", "new_seed", tooltip="Simulate again with a new seed"),
    ]

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._simulated: KeyedJob[Result] = self.new_job("simulating", self._received)
        self.cargo: KeyedJob[Cargo] = self.new_job("following cargo", self.redraw)
        self._pinned: KeyedJob[Result | Cargo] = self.new_job("the pinned model", self._received)
        self.exact: KeyedJob[Result] = self.new_job("exact curves", self._received)
        self.comparison: KeyedJob[Comparison] = self.new_job("comparing", self.redraw)
        self.shows_cargo = False
        self.runs: int | None = None
        """The number of runs that the user chose. With None, the engine chooses."""
        self.scaling = _SCALINGS[0]

    def _received(self) -> None:
        self.redraw(urgent=not self.plot.axes_boxes)

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        return not self.shows_cargo or action in ("toggle_cargo", "toggle_details", "new_seed")

    def hints(self) -> dict[str, str]:
        return {"toggle_cargo": "back" if self.shows_cargo else "cargo"}

    def action_toggle_cargo(self) -> None:
        self.shows_cargo = not self.shows_cargo
        self.start()

    def start(self) -> None:
        model, pinned, seed = self.session.model, self.session.pinned, self.session.seed
        update_job(self.comparison, _compare, pinned and model, pinned, seed)
        # If only one of the two has a unit they cannot share an axis, and the comparison says so.
        pinned = in_unit_of(pinned, model) if pinned and bool(pinned.time_unit) == bool(model.time_unit) else None
        for_runs, for_cargo = (None, model) if self.shows_cargo else (model, None)
        update_job(self._simulated, _simulate, for_runs, self.runs, seed)
        ask(self.exact, exact_distributions, for_runs)
        ask(self.cargo, "cargo", for_cargo, seed=seed)
        if self.shows_cargo:
            ask(self._pinned, "cargo", pinned, seed=seed)
        else:
            ask(self._pinned, "run", pinned, method="ssa", runs=self.runs, seed=seed)
        self.plot.clear(self.PLACEHOLDER)
        self.redraw()

    def result(self) -> Result | None:
        return self._simulated.value

    def answer(self) -> Result | Cargo | None:
        return self.cargo.value or self.result()

    def action_next_scaling(self) -> None:
        self.scaling = _SCALINGS[(_SCALINGS.index(self.scaling) + 1) % len(_SCALINGS)]
        self.redraw()

    def action_scale_runs(self, factor: float) -> None:
        runs = self.runs or getattr(self.result(), "runs", _USUAL_RUNS)
        self.runs = min(max(round(runs * factor), _MIN_RUNS), _MAX_RUNS)
        self.start()

    def scene(self) -> Scene | None:
        answer = self.answer()
        drawing = Drawing(scaling=self.scaling, pinned=self._pinned.value, exact=self.exact.value)
        return tiled(answer.page, drawing, self.turns) if answer else None

    def _comparison_lines(self, width: int) -> Iterator[Text]:
        look = self.session.look
        if comparison := self.comparison.value:
            yield from comparison_lines(look, comparison, width)
        elif self.session.pinned in self.session.refusals:
            yield look.styled("The pinned model's laws are refused.", "pink")
        elif self.comparison.is_running:
            yield look.styled("Comparing with the pinned model…", "pink")
            yield from [Text()] * _TABLE_ROWS  # The plot then stays still when the table comes.

    def _summary_lines(self, answer: Result | Cargo) -> Iterator[Text]:
        style = self.session.look.styled
        if isinstance(answer, Result):
            means = f"η {stated(answer, 'eta', 3, 1)}  τ {stated(answer, 'tau', 3, 1)}"
            yield one_line(style(f"{counted(answer.runs, 'run')}: {means}"))
        else:
            if not self.session.pinned:  # Otherwise the table has them.
                kinds = zip(CARGO_COLOURS.items(), answer.amounts, strict=False)
                stays = (style(f"{kind} {stay.in_words()}", colour) for (kind, colour), stay in kinds)
                yield Text("Mean stay: ") + Text(", ").join(stays)
            yield style(ratio_in_words(answer) or "The ratio of the stays is unknown.")
        if answer.note:
            yield style(answer.note, "orange")

    def _detail_lines(self, answer: Result | Cargo) -> Iterator[Text]:
        """Each row of the report is a line that wraps, since three columns do not fit beside the form."""
        style = self.session.look.styled
        for block in answer.report().blocks(verbose=True):
            for symbol, value, meaning in block.rows if isinstance(block, Columns) else ():
                yield Text(" ").join([style(symbol, "blue"), style(value), style(meaning, "muted")])

    def readout_lines(self, width: int, height: int) -> Iterator[Text]:
        if self.refusal:
            return
        answer = self.answer()
        if answer and self.shows_details:
            yield from self._detail_lines(answer)
            return
        if answer:
            yield from self._summary_lines(answer)
        yield from self._comparison_lines(width)

    def recipe(self) -> Recipe:
        if self.shows_cargo:
            return Recipe("cargo", self.session.model, {"seed": self.session.seed}, pinned=self.session.pinned)
        result = self.result()
        options: dict[str, object] = {"runs": result.runs} if result else {"method": "ssa"}
        if result and result.max_events != _USUAL_MAX_EVENTS:
            options["max_events"] = result.max_events
        options["seed"] = self.session.seed
        drawing = {} if self.scaling == _SCALINGS[0] else {"scaling": self.scaling}
        return Recipe("run", self.session.model, options, drawing, self.session.pinned)

    def data(self, suffix: str) -> object:
        """CSV gets the points of the charts. The other formats get the whole result."""
        if self.shows_cargo:
            return self.with_provenance(self.page())
        result = self.result()
        if not result or suffix != ".csv":
            return result
        findings = {name: getattr(result, name) for name in ("runs", "eta", "eta_se", "tau", "tau_se")}
        findings["eta_status"] = result.status
        return self.with_provenance(self.page(), findings)
