"""The Ensemble view: the distributions of size, lifetime and vesicles over many compartments."""

from collections.abc import Iterator
from typing import ClassVar, NamedTuple

from rich.text import Text
from textual.binding import Binding, BindingType

import vesmat
from vesmat.analyses.cargo import Cargo, cargo_chart
from vesmat.analyses.comparison import Comparison, compare, comparison_rows
from vesmat.model import Model, in_unit_of
from vesmat.reporting.charts import Chart
from vesmat.reporting.drawing import DRAWING
from vesmat.reporting.numbers import METHODS, counted
from vesmat.solvers.charts import Shown, histogram, scatter, unfinished
from vesmat.solvers.mean_field import trajectory
from vesmat.solvers.result import Result, stated
from vesmat.solvers.run import exact_distributions
from vesmat.solvers.settings import Settings
from vesmat_tui.explorer.canvas import PlacedCharts, Scene, one_line, table_lines
from vesmat_tui.explorer.jobs import Job, KeyedJob
from vesmat_tui.explorer.session import Session
from vesmat_tui.explorer.views.base import View, ask, update_job
from vesmat_tui.plots.boxes import Box, tiles
from vesmat_tui.plots.look import Look
from vesmat_tui.recipe import Recipe

_PANELS = ("n_mat", "t_mat", "n_ves", "scatter")
_SCALINGS = DRAWING["scaling"].choices
_SCATTER_RUNS = 600
_MIN_RUNS = 10
_MAX_RUNS = 10**9
# The usual rows of the comparison: one parameter, η, τ, the size, the ratio and the two stays.
_TABLE_ROWS = 7
_USUAL_RUNS = 10_000
# A command leaves out --max-events when the result has this value.
_USUAL_MAX_EVENTS = 10**7
# A chart's axis and its labels take this many cells. Each of the others can hold one bar.
_AXIS_CELLS = 8


class Runs(NamedTuple):
    result: Result
    scatter: Chart | None = None
    """The first runs one by one, once the simulation has finished."""


def comparison_lines(look: Look, pinned: Cargo, current: Cargo, width: int) -> list[Text]:
    """The two models in two columns, with the change."""
    rows = [
        [label.replace(" cargo's", ""), *(text.replace(" ± ", "±") for text in values)]
        for label, *values in comparison_rows(pinned, current, error_digits=1)
    ]
    return table_lines(look, [["", "pinned", "now", "change"], *rows], ("muted", "pink", "ink", "ink"), width)


def _fits_all_panels(width: int, height: int) -> bool:
    return width >= 76 and height >= 25


def _simulate(model: Model, job: Job, runs: int | None, seed: int) -> Runs:
    def show(result: Result) -> None:
        if result.distributions:
            job.report(Runs(result))

    result = job.call(vesmat.run, model, show=show, method="ssa", runs=runs, seed=seed)
    show(result)
    runs = min(result.runs, _SCATTER_RUNS)
    samples = job.call(vesmat.run, model, samples=True, runs=runs, max_events=result.max_events, seed=seed).samples
    assert samples is not None
    return Runs(result, scatter(samples, trajectory(model, float(samples["t_mat"].max()))))


def _solve(model: Model, job: Job) -> Result | None:
    return job.call(exact_distributions, model)


def _compare(model: Model, job: Job, pinned: Model, seed: int) -> Comparison:
    """As `vesmat run --pin` does it, so that the numbers are the same."""
    before, after = (
        job.call(vesmat.run, each, seed=seed, distributions=False) for each in (in_unit_of(pinned, model), model)
    )
    return compare(before, after, Settings(seed=seed), job.control, job.progress)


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
        Binding("v", "next_panel", "plot", tooltip="Next plot, or all four"),
        Binding("l", "next_scaling", "log", tooltip="Linear, log counts or log values"),
        Binding("+", "scale_runs(10)", tooltip="Ten times the runs"),
        Binding("-", "scale_runs(0.1)", tooltip="A tenth of the runs"),
        Binding("d", "toggle_details", tooltip="Show or hide the statistics for specialists"),
        Binding("n", "new_seed", tooltip="Simulate again with a new seed"),
    ]

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._simulated: KeyedJob[Runs] = self.new_job("simulating", self._received)
        self._pinned_simulated: KeyedJob[Runs] = self.new_job("pinned runs", self._received)
        self.exact: KeyedJob[Result] = self.new_job("exact curves", self._received)
        self.cargo: KeyedJob[Cargo] = self.new_job("following cargo", self.redraw)
        self.pinned_cargo: KeyedJob[Cargo] = self.new_job("pinned cargo", self.redraw)
        self.comparison: KeyedJob[Comparison] = self.new_job("comparing", self.redraw)
        self.shows_cargo = False
        self.shows_details = False
        self.runs: int | None = None
        """The number of runs that the user chose. With None, the engine chooses."""
        self.scaling = _SCALINGS[0]
        self.panel: int | None = None
        """The index of the one panel to show. With None, all are shown if they fit, and otherwise the first."""

    def _received(self) -> None:
        self.redraw(urgent=not self.plot.axes_boxes)

    def action_toggle_details(self) -> None:
        self.shows_details = not self.shows_details
        self.redraw()

    def check_action(self, action: str, parameters: tuple[object, ...]) -> bool:
        return not self.shows_cargo or action in ("toggle_cargo", "new_seed")

    def hints(self) -> dict[str, str]:
        return {"toggle_cargo": "back" if self.shows_cargo else "cargo"}

    def action_toggle_cargo(self) -> None:
        self.shows_cargo = not self.shows_cargo
        self.start()

    def start(self) -> None:
        model = self.session.model
        pinned = self.session.pinned
        seed = self.session.seed
        shows_runs = not self.shows_cargo
        update_job(self._simulated, _simulate, model if shows_runs else None, self.runs, seed)
        update_job(self.exact, _solve, model if shows_runs else None)
        update_job(self._pinned_simulated, _simulate, pinned if shows_runs else None, self.runs, seed)
        ask(self.cargo, "cargo", None if shows_runs else model, seed=seed)
        ask(self.pinned_cargo, "cargo", None if shows_runs else pinned, seed=seed)
        update_job(self.comparison, _compare, pinned and model, pinned, seed)
        self.plot.clear(self.PLACEHOLDER)
        self.redraw()

    def result(self) -> Result | None:
        return self._simulated.value and self._simulated.value.result

    def action_next_panel(self) -> None:
        all_fit = _fits_all_panels(*self.plot.size)
        if self.panel is None:
            self.panel = 0 if all_fit else 1  # Where they do not all fit, the first is already on screen.
        elif self.panel + 1 < len(_PANELS):
            self.panel += 1
        else:
            self.panel = None if all_fit else 0
        self.redraw()

    def action_next_scaling(self) -> None:
        self.scaling = _SCALINGS[(_SCALINGS.index(self.scaling) + 1) % len(_SCALINGS)]
        self.redraw()

    def action_scale_runs(self, factor: float) -> None:
        runs = self.runs or getattr(self.result(), "runs", _USUAL_RUNS)
        self.runs = min(max(round(runs * factor), _MIN_RUNS), _MAX_RUNS)
        self.start()

    def _cargo_scene(self) -> Scene | None:
        cargo = self.cargo.value
        pinned = self.pinned_cargo.value
        if not cargo:
            return None
        return lambda width, height: [(cargo_chart(cargo, pinned), Box(0, 0, width, height))]

    def scene(self) -> Scene | None:
        if self.shows_cargo:
            return self._cargo_scene()
        simulated, scattered = self._simulated.value or (None, None)
        pinned, _ = self._pinned_simulated.value or (None, None)
        if not simulated:
            return None
        series = [
            Shown(simulated, "simulated", "blue", bars=True),
            Shown(pinned, "pinned", "pink"),
            Shown(self.exact.value, "exact", "orange"),
        ]
        scaling = self.scaling
        panel = self.panel

        def chart(name: str, width: int) -> Chart:
            if name == "scatter":
                return scattered or unfinished("n_ves")
            return histogram(name, series, width - _AXIS_CELLS, scaling) or unfinished(name)

        def lay_out(width: int, height: int) -> PlacedCharts:
            shows_all = panel is None and _fits_all_panels(width, height)
            names = _PANELS if shows_all else [_PANELS[panel or 0]]
            columns = 2 if shows_all else 1
            boxes = tiles(len(names), columns, width, height)
            return [(chart(name, box.width), box) for name, box in zip(names, boxes, strict=True)]

        return lay_out

    def _comparison_lines(self, width: int) -> Iterator[Text]:
        look = self.session.look
        if comparison := self.comparison.value:
            yield from comparison_lines(look, comparison.pinned, comparison.current, width)
        elif self.session.pinned in self.session.refusals:
            yield look.styled("The pinned model's laws are refused.", "pink")
        elif self.comparison.is_running:
            yield look.styled("Comparing with the pinned model…", "pink")
            yield from [Text()] * _TABLE_ROWS  # The plot then stays still when the table comes.

    def _cargo_lines(self, cargo: Cargo) -> Iterator[Text]:
        style = self.session.look.styled
        small, large, ratio = cargo.amounts
        if not self.session.pinned:  # Otherwise the table has them.
            stays = style(f"small {small.in_words()}", "blue"), ", ", style(f"large {large.in_words()}", "orange")
            yield Text.assemble("Mean stay: ", *stays)
        verdict = f"Large stays {ratio.in_words(3)} times as long" if cargo.status == "ok" else "Their ratio is unknown"
        yield style(verdict) + style(f"  {'; '.join(filter(None, [METHODS[cargo.method], cargo.note]))}", "muted")

    def _run_lines(self, result: Result) -> Iterator[Text]:
        style = self.session.look.styled

        def listed(symbols: dict[str, str]) -> str:
            return "  ".join(f"{symbol} {stated(result, name, 3, 1)}" for name, symbol in symbols.items())

        yield one_line(style(f"{counted(result.runs, 'run')}: {listed({'eta': 'η', 'tau': 'τ'})}"))
        if result.note:
            yield style(result.note, "orange")
        if self.shows_details:
            means = {"n_mat": "⟨N_mat⟩"} if result.status == "ok" else {}
            variants = {"eta_no_direct": "η without direct maturation", "eta_no_unit": "η without unit size"}
            for name, symbol in (means | {"n_ves": "⟨N_ves⟩"} | variants).items():
                yield one_line(style(listed({name: symbol}), "muted"))

    def readout_lines(self, width: int, height: int) -> Iterator[Text]:
        if self.refusal:
            return
        if self.cargo.value:
            yield from self._cargo_lines(self.cargo.value)
        if result := self.result():
            yield from self._run_lines(result)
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

    def answer(self) -> object:
        return self.cargo.value or self.result()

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
