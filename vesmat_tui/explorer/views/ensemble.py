"""The Ensemble view: how many compartments ended."""

import contextlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

from rich.text import Text

from vesmat.charts.drawing import DRAWING
from vesmat.charts.histograms import Shown, histogram, scatter, unfinished
from vesmat.engines.effort import Purpose, effort_for
from vesmat.engines.evaluate import evaluate
from vesmat.engines.theory.mean_field import trajectory
from vesmat.errors import OutOfRange
from vesmat.model import Model
from vesmat.result import Result
from vesmat.settings import Outputs, Settings, draw_seed
from vesmat.words import counted, stated
from vesmat_tui.command_lines import Recipe
from vesmat_tui.explorer.canvas import fitting
from vesmat_tui.explorer.keys import Key
from vesmat_tui.explorer.model_form import contrast
from vesmat_tui.explorer.plot import Scene
from vesmat_tui.explorer.session import SETTLE_SECONDS, Session
from vesmat_tui.explorer.views.base import View
from vesmat_tui.explorer.workers import ENGINES, Job
from vesmat_tui.plots.boxes import tiles

_PANELS = ("n_mat", "t_mat", "n_ves", "scatter")
_SCALINGS = DRAWING["scaling"].choices
_SCATTERED = 600
_FEWEST_RUNS, _MOST_RUNS = 10, 10**9


def _simulate(model: Model, settings: Settings, job: Job) -> tuple[Result, Any]:
    """The result, with the mean-field path as far as its longest run."""
    outputs = Outputs(
        distributions=True, samples=_SCATTERED, progress=job.progress, partial=lambda r: job.report((r, None))
    )
    result = evaluate(model, effort_for(settings, Purpose.VALUE), job.control, outputs)
    return result, trajectory(model, float((result.samples or {})["t_mat"].max()))


def _solve(model: Model, job: Job) -> tuple[Result | None, None]:
    from vesmat.engines.exact import solver

    with contextlib.suppress(OutOfRange):
        return solver.solve(
            model, job.control, solver.cheap(model), distributions=True
        ) if model.steps == 1 else None, None
    return None, None


class EnsembleView(View):
    TITLE = "Ensemble"
    ABOUT = (
        "Many compartments, each followed until it matured: its size then (N_mat), its lifetime (t_mat) and the "
        "vesicles it budded (N_ves). Bars are simulated, and the line is exact where the solver can afford it. The "
        "spike at N_mat = 1 is vesicles that matured before anything fused with them. The scatter has the first 600 "
        "runs, with the curve that they would follow if only their lifetimes varied."
    )
    JOBS = ("simulating", "exact curves", "pinned runs")
    WAITING = "simulating…"

    def __init__(self, session: Session) -> None:
        super().__init__(session)
        self.found: dict[str, tuple[Result | None, Any]] = {}
        self.runs: int | None = None
        self.scaling, self.panel = _SCALINGS[0], -1

    def _ensure(self, name: str, question: object, work: Callable[[Job], Any] | None) -> None:
        if not self.is_new(name, question):
            return
        self.found.pop(name, None)

        def prepared(job: Job) -> Any:
            job.pause(SETTLE_SECONDS)
            job.needs(ENGINES)
            return work and work(job)

        def received(value: tuple[Result | None, Any]) -> None:
            self.found[name] = value
            self.redraw(urgent=not self.plot.plots)

        if work:
            self.session.workers.start(name, prepared, received)

    def start(self) -> None:
        model, pinned = self.session.model, self.session.pinned
        settings = Settings("ssa", runs=self.runs, seed=self.session.seed)
        self._ensure("simulating", (model, settings), partial(_simulate, model, settings))
        self._ensure("exact curves", model, partial(_solve, model))
        self._ensure("pinned runs", (pinned, settings), partial(_simulate, pinned, settings) if pinned else None)
        self.plot.clear(self.WAITING)
        self.redraw()

    def result(self, name: str = "simulating") -> Result | None:
        return self.found.get(name, (None,))[0]

    def _roomy(self, width: int, height: int) -> bool:
        return width >= 76 and height >= 25

    def _next_panel(self) -> None:
        first = -1 if self._roomy(*self.plot.size) else 0
        self.panel = max(self.panel, first) + 1 if self.panel < len(_PANELS) - 1 else first
        self.redraw()

    def _next_scaling(self) -> None:
        self.scaling = _SCALINGS[(_SCALINGS.index(self.scaling) + 1) % len(_SCALINGS)]
        self.redraw()

    def _scale_runs(self, factor: float) -> None:
        runs = self.runs or getattr(self.result(), "runs", 10_000)
        self.runs = min(max(round(runs * factor), _FEWEST_RUNS), _MOST_RUNS)
        self.start()

    def keys(self) -> list[Key]:
        return [
            Key("v", self._next_panel, "Next plot, or all four", "next plot"),
            Key("l", self._next_scaling, "Linear, log counts or log values", "log"),
            Key("+ =", lambda: self._scale_runs(10), "Ten times the runs", "runs"),
            Key("-", lambda: self._scale_runs(0.1), "A tenth of the runs", "runs"),
            Key("n", lambda: self.session.set_seed(draw_seed()), "Simulate again with a new seed", "new seed"),
        ]

    def scene(self) -> Scene | None:
        sampled, path = self.found.get("simulating", (None, None))
        exact, pinned, scaling, panel = (
            self.result("exact curves"),
            self.result("pinned runs"),
            self.scaling,
            self.panel,
        )
        if not sampled:
            return None

        def lay_out(width: int, height: int) -> list[Any]:
            names = _PANELS if panel < 0 and self._roomy(width, height) else [_PANELS[max(panel, 0)]]
            shown = [
                Shown(sampled, "simulated", "blue", bars=True),
                Shown(pinned, "pinned", "pink"),
                Shown(exact, "exact", "orange"),
            ]
            boxes = tiles(len(names), min(len(names), 2), width, height)
            charts = (
                scatter(sampled, path)
                if name == "scatter"
                else histogram(name, shown, box.width - 8, scaling) or unfinished(name)
                for name, box in zip(names, boxes, strict=True)
            )
            return list(zip(charts, boxes, strict=True))

        return lay_out

    def read_out(self, width: int, height: int) -> Iterator[Text]:
        style, result, pinned = self.session.look.styled, self.result(), self.result("pinned runs")
        if not result:
            return
        said = {
            name: stated(result, name, 3) for name in ("eta", "tau", "n_ves", "n_mat", "eta_no_direct", "eta_no_unit")
        }
        runs = f"{counted(result.runs, 'run')}: η {said['eta']}"
        means = f"⟨N_mat⟩ {said['n_mat']}   " * (result.status == "ok") + f"⟨N_ves⟩ {said['n_ves']}"
        yield fitting(
            width,
            style(f"{runs}   τ {said['tau']}   {means}"),
            style(f"{runs}   τ {said['tau']}"),
            style(runs),
            style(f"η {said['eta']}"),
        )
        if self.session.pinned:
            eta = f"η {stated(pinned, 'eta')}" if pinned else "…"
            how = contrast(self.session.pinned, self.session.model)
            yield fitting(width, style(f"Pinned: {eta}  ({how})", "pink"), style(f"Pinned: {eta}", "pink"))
        elif result.note:
            brief = f"{result.censored:,} had not matured" if result.censored else "Rarer survivors may raise η and τ"
            yield fitting(width, style(result.note.rpartition(": ")[0], "orange"), style(brief, "orange"))
        else:
            others = f"η without direct maturation {said['eta_no_direct']}; without unit size {said['eta_no_unit']}"
            yield fitting(width, style(others, "muted"), style(means, "muted"))

    def recipe(self) -> Recipe:
        result = self.result()
        options: dict[str, Any] = {"runs": result.runs} if result else {"method": "ssa"}
        options |= {"max_events": result.max_events} if result and result.max_events != 10**7 else {}
        drawing = {} if self.scaling == _SCALINGS[0] else {"scaling": self.scaling}
        return Recipe("run", self.session.model, options | {"seed": self.session.seed}, drawing, self.session.pinned)

    def data(self, suffix: str) -> Any:
        if not (result := self.result()) or suffix != ".csv":
            return result
        answers = {name: getattr(result, name) for name in ("runs", "eta", "eta_se", "tau", "tau_se")}
        return self.stamped(self.page(), **answers, eta_status=result.status)
