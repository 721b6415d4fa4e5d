"""The Ensemble view: the distributions of size, lifetime and vesicles over many compartments."""

import contextlib
from collections.abc import Iterator, Sequence

from rich.text import Text

from vesmat.analyses.cargo import Cargo, cargo_chart, stays_of
from vesmat.analyses.comparison import Comparison, Row, compare, comparison_rows
from vesmat.errors import OutOfRange
from vesmat.model import Model, in_unit_of
from vesmat.model.parameters import STEADY
from vesmat.model.soundness import require_sound
from vesmat.reporting.charts import Chart, Colour
from vesmat.reporting.differences import differing_parameters
from vesmat.reporting.drawing import DRAWING
from vesmat.reporting.numbers import METHODS, counted
from vesmat.solvers.charts import Shown, histogram, scatter, unfinished
from vesmat.solvers.choice import evaluate
from vesmat.solvers.effort import Accuracy, Budget, Purpose, effort_for
from vesmat.solvers.mean_field import Trajectory, trajectory
from vesmat.solvers.result import Result, stated
from vesmat.solvers.settings import Outputs, Settings, draw_seed
from vesmat_tui.explorer.canvas import PlacedCharts, Scene, first_that_fits, one_line
from vesmat_tui.explorer.jobs.workers import Job, KeyedJob
from vesmat_tui.explorer.keys import Key
from vesmat_tui.explorer.session import Session
from vesmat_tui.explorer.views.base import View, update_job
from vesmat_tui.flags import Recipe
from vesmat_tui.plots.boxes import Box, tiles
from vesmat_tui.plots.look import Look, elided

# The text under the Ensemble view's plot that is about cargo, or about the pinned model.


_HEADER = Row("", "pinned", "now", "change")
_COLUMN_COLOURS: tuple[Colour, ...] = ("muted", "pink", "ink", "ink")
# η, τ, the size, the ratio and the two stays.
_ANSWER_ROWS = 6
_LONGEST_VALUE = 40
_LONGEST_SQUEEZED_VALUE = 14


def cargo_lines(look: Look, cargo: Cargo, width: int) -> Iterator[Text]:
    """The two stays, and their ratio."""
    style = look.styled
    small_stay, large_stay, ratio = cargo.amounts
    small = style(small_stay.in_words(), "blue", bold=True)
    large = style(large_stay.in_words(), "orange", bold=True)
    yield first_that_fits(
        width,
        Text.assemble("Mean stay: ", small, " for cargo that enters vesicles, ", large, " for cargo too large to"),
        Text.assemble("Mean stay: small ", small, ", large ", large),
        Text.assemble("small ", small, ", large ", large),
    )
    verdict = style(
        f"Large stays {ratio.in_words(3)} times as long" if cargo.status == "ok" else "Their ratio is unknown"
    )
    method = f"  {METHODS[cargo.method]}"
    with_note = style(f"{method}; {cargo.note}" if cargo.note else method, "muted")
    yield first_that_fits(width, verdict + with_note, verdict + style(method, "muted"), verdict)


def comparison_height(pinned: Model, current: Model) -> int:
    """The lines that the comparison will take. This is known before its numbers are, so the plot can stay still."""
    parameters = differing_parameters(pinned, current).keys() - set(STEADY)
    return 1 + len(parameters) + _ANSWER_ROWS


def _within_height(rows: list[Row], height: int) -> tuple[list[Row], str]:
    """Leave out the parameters for which there is no room, and return a line that names them."""
    if 1 + len(rows) <= height:
        return rows, ""
    parameters = rows[:-_ANSWER_ROWS]
    kept = max(height - _ANSWER_ROWS - 2, 0)  # The header and the line of names take one each.
    names = ", ".join(row.label for row in parameters[kept:])
    return parameters[:kept] + rows[-_ANSWER_ROWS:], f"Also changed: {names}" if names else ""


def _squeezed(row: Row) -> Row:
    label, *values = row
    return Row(label.replace(" cargo's", ""), *(text.replace(" ± ", "±").replace("× ", "×") for text in values))


def _table(look: Look, rows: Sequence[Sequence[str]], longest_value: int, gap: int) -> list[Text]:
    def fitted(text: str) -> str:
        is_formula = any(sign in text for sign in "*/(") or "phi" in text
        return elided(text, longest_value, look) if is_formula and "10^" not in text else look.text(text)

    cells = [[look.text(label), *map(fitted, values)] for label, *values in rows]
    widths = [max(map(len, column)) + gap for column in zip(*cells, strict=True)]
    lines = []
    for index, row in enumerate(cells):
        columns = zip(row, widths, _COLUMN_COLOURS, strict=False)
        line = one_line(*(look.styled(text.ljust(width), colour, bold=index == 0) for text, width, colour in columns))
        line.rstrip()
        lines.append(line)
    return lines


def comparison_lines(look: Look, pinned: Cargo, current: Cargo, width: int, height: int) -> Iterator[Text]:
    """The two models in two columns, with the change. A narrow table is squeezed, and at last loses the change."""
    rows, left_out = _within_height(comparison_rows(pinned, current), height)
    rows = [_HEADER, *rows]
    brief_rows, _ = _within_height(comparison_rows(pinned, current, error_digits=1), height)
    squeezed = [_HEADER, *map(_squeezed, brief_rows)]
    without_change = [("z: change", _HEADER.pinned, _HEADER.current), *(row[:-1] for row in squeezed[1:])]
    tables = [
        _table(look, rows, _LONGEST_VALUE, gap=3),
        _table(look, squeezed, _LONGEST_SQUEEZED_VALUE, gap=2),
        _table(look, squeezed, _LONGEST_SQUEEZED_VALUE, gap=1),
        _table(look, without_change, _LONGEST_SQUEEZED_VALUE, gap=1),
    ]
    yield from next((table for table in tables if all(line.cell_len <= width for line in table)), tables[-1])
    if left_out:
        yield first_that_fits(width, look.styled(left_out, "muted"))


_PANELS = ("n_mat", "t_mat", "n_ves", "scatter")
_SCALINGS = DRAWING["scaling"].choices
_SCATTER_RUNS = 600
_MIN_RUNS = 10
_MAX_RUNS = 10**9
_USUAL_RUNS = 10_000
# A command leaves out --max-events when the result has this value.
_USUAL_MAX_EVENTS = 10**7
# A chart's axis and its labels take this many cells. Each of the others can hold one bar.
_AXIS_CELLS = 8

_Outcome = tuple[Result | None, Trajectory | None]
"""A job's result, and the mean-field trajectory once a simulation has finished."""


def _fits_all_panels(width: int, height: int) -> bool:
    return width >= 76 and height >= 25


def _simulate(model: Model, job: Job, settings: Settings) -> _Outcome:
    """Simulate the runs, then solve the mean field up to the longest lifetime among those in the scatter plot."""

    def report_so_far(result: Result) -> None:
        job.report((result, None))

    outputs = Outputs(distributions=True, samples=_SCATTER_RUNS, progress=job.progress, partial=report_so_far)
    result = evaluate(model, effort_for(settings, Purpose.VALUE), job.control, outputs)
    assert result.samples is not None
    longest_lifetime = float(result.samples["t_mat"].max())
    return result, trajectory(model, longest_lifetime)


def _solve(model: Model, job: Job) -> Result | None:
    """Compute the exact distributions, if the solver covers this model and can do so cheaply."""
    from vesmat.solvers.exact import solver

    require_sound(model)
    if model.steps == 1:
        with contextlib.suppress(OutOfRange):
            return solver.solve(model, job.control, Budget(), Accuracy(), distributions=True)
    return None


def _follow_cargo(model: Model, job: Job, seed: int) -> Cargo:
    return stays_of(model, Settings(seed=seed), job.control, True, job.progress)


def _compare(model: Model, job: Job, pinned: Model, seed: int) -> Comparison:
    """With the effort of `vesmat run --pin`, so that the numbers are the same."""
    settings = Settings(seed=seed)
    before, after = (
        evaluate(each, effort_for(settings, Purpose.REPORT), job.control) for each in (in_unit_of(pinned, model), model)
    )
    return compare(before, after, settings, job.control, job.progress)


class EnsembleView(View):
    TITLE = "Ensemble"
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

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self._simulated: KeyedJob[_Outcome] = self.new_job("simulating", self._received)
        self._pinned_simulated: KeyedJob[_Outcome] = self.new_job("pinned runs", self._received)
        self.exact: KeyedJob[Result] = self.new_job("exact curves", self._received)
        self.cargo: KeyedJob[Cargo] = self.new_job("following cargo", self.redraw)
        self.pinned_cargo: KeyedJob[Cargo] = self.new_job("pinned cargo", self.redraw)
        self.comparison: KeyedJob[Comparison] = self.new_job("comparing", self.redraw)
        self.shows_cargo = False
        self.runs: int | None = None
        """The number of runs that the user chose. With None, the engine chooses."""
        self.scaling = _SCALINGS[0]
        self.panel: int | None = None
        """The index of the one panel to show. With None, all are shown if they fit, and otherwise the first."""

    def _received(self) -> None:
        self.redraw(urgent=not self.plot.axes_boxes)

    def _toggle_cargo(self) -> None:
        self.shows_cargo = not self.shows_cargo
        self.start()

    def start(self) -> None:
        model = self.session.model
        pinned = self.session.pinned
        seed = self.session.seed
        settings = Settings("ssa", runs=self.runs, seed=seed)
        shows_runs = not self.shows_cargo
        update_job(self._simulated, _simulate, model if shows_runs else None, settings)
        update_job(self.exact, _solve, model if shows_runs else None)
        update_job(self._pinned_simulated, _simulate, pinned if shows_runs else None, settings)
        update_job(self.cargo, _follow_cargo, None if shows_runs else model, seed)
        update_job(self.pinned_cargo, _follow_cargo, None if shows_runs else pinned, seed)
        update_job(self.comparison, _compare, pinned and model, pinned, seed)
        self.readout.styles.height = 1 + comparison_height(pinned, model) if pinned else None
        self.plot.clear(self.PLACEHOLDER)
        self.redraw()

    def result(self) -> Result | None:
        result, _ = self._simulated.value or (None, None)
        return result

    def _next_panel(self) -> None:
        all_fit = _fits_all_panels(*self.plot.size)
        if self.panel is None:
            self.panel = 0 if all_fit else 1  # Where they do not all fit, the first is already on screen.
        elif self.panel + 1 < len(_PANELS):
            self.panel += 1
        else:
            self.panel = None if all_fit else 0
        self.redraw()

    def _next_scaling(self) -> None:
        self.scaling = _SCALINGS[(_SCALINGS.index(self.scaling) + 1) % len(_SCALINGS)]
        self.redraw()

    def _scale_runs(self, factor: float) -> None:
        runs = self.runs or getattr(self.result(), "runs", _USUAL_RUNS)
        self.runs = min(max(round(runs * factor), _MIN_RUNS), _MAX_RUNS)
        self.start()

    def keys(self) -> list[Key]:
        new_seed = Key("n", lambda: self.session.set_seed(draw_seed()), "Simulate again with a new seed", "new seed")
        if self.shows_cargo:
            return [Key("g", self._toggle_cargo, "Back to the compartments' distributions", "back"), new_seed]
        return [
            Key("g", self._toggle_cargo, "Show how long cargo stays", "cargo"),
            Key("v", self._next_panel, "Next plot, or all four", "next plot"),
            Key("l", self._next_scaling, "Linear, log counts or log values", "log"),
            Key("+", lambda: self._scale_runs(10), "Ten times the runs", "runs"),
            Key("-", lambda: self._scale_runs(0.1), "A tenth of the runs", "runs"),
            new_seed,
        ]

    def _cargo_scene(self) -> Scene | None:
        cargo = self.cargo.value
        pinned = self.pinned_cargo.value
        if not cargo:
            return None
        return lambda width, height: [(cargo_chart(cargo, pinned), Box(0, 0, width, height))]

    def scene(self) -> Scene | None:
        if self.shows_cargo:
            return self._cargo_scene()
        simulated, mean_field = self._simulated.value or (None, None)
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
                return scatter(simulated.samples or {}, mean_field)
            return histogram(name, series, width - _AXIS_CELLS, scaling) or unfinished(name)

        def lay_out(width: int, height: int) -> PlacedCharts:
            shows_all = panel is None and _fits_all_panels(width, height)
            names = _PANELS if shows_all else [_PANELS[panel or 0]]
            columns = 2 if shows_all else 1
            boxes = tiles(len(names), columns, width, height)
            return [(chart(name, box.width), box) for name, box in zip(names, boxes, strict=True)]

        return lay_out

    def _second_line(self, result: Result, means: str) -> tuple[list[str], Colour]:
        """Return the wordings and the colour of a warning, or else of the variants of η."""
        if result.note:
            briefs = {
                "ok": "See the note on this model",
                "censored": f"{result.censored:,} had not matured"
                if result.censored
                else "Rarer survivors may raise η and τ",
                "doubtful": "Rare compartments may rule the means: see Phase",
            }
            return [result.note, briefs[result.status]], "orange"
        no_direct = stated(result, "eta_no_direct", 3)
        no_unit = stated(result, "eta_no_unit", 3)
        return [f"η without direct maturation {no_direct}; without unit size {no_unit}", means], "muted"

    def _comparison_lines(self, width: int, height: int) -> Iterator[Text]:
        look = self.session.look
        if comparison := self.comparison.value:
            yield from comparison_lines(look, comparison.pinned, comparison.current, width, height)
        elif self.session.pinned in self.session.refusals:
            yield look.styled("The pinned model's laws are refused.", "pink")
        elif self.comparison.is_running:
            yield look.styled("Comparing with the pinned model…", "pink")

    def readout_lines(self, width: int, height: int) -> Iterator[Text]:
        if self.refusal:
            return
        lines = list(self._own_lines(width))
        if not self.session.pinned:
            yield from lines
            return
        # The table has the stays, so of the cargo's two lines the one with their ratio is kept.
        first_line, second_line = lines or (Text(), Text())
        yield second_line if self.shows_cargo else first_line
        yield from self._comparison_lines(width, height - 1)

    def _own_lines(self, width: int) -> Iterator[Text]:
        """Two lines on the form's model, or none while there is no result."""
        if self.cargo.value:
            yield from cargo_lines(self.session.look, self.cargo.value, width)
        result = self.result()
        if not result:
            return
        style = self.session.look.styled
        runs = counted(result.runs, "run")
        eta = f"η {stated(result, 'eta', 3)}"
        tau = f"τ {stated(result, 'tau', 3)}"
        means = f"⟨N_ves⟩ {stated(result, 'n_ves', 3)}"
        if result.status == "ok":
            means = f"⟨N_mat⟩ {stated(result, 'n_mat', 3)}   {means}"
        wordings = [f"{runs}: {eta}   {tau}   {means}", f"{runs}: {eta}   {tau}", f"{runs}: {eta}", eta]
        yield first_that_fits(width, *map(style, wordings))
        wordings, colour = self._second_line(result, means)
        yield first_that_fits(width, *(style(wording, colour) for wording in wordings))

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
