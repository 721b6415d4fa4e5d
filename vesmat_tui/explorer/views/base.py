"""The base class of the views."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

from rich.text import Text
from textual.app import ComposeResult
from textual.binding import BindingType
from textual.containers import Vertical
from textual.events import Event
from textual.widget import Widget

import vesmat
from vesmat.model import Model, defining
from vesmat.reporting.charts import Bars, Chart, Page
from vesmat.reporting.drawing import Drawing
from vesmat.solvers.settings import draw_seed
from vesmat_tui.explorer.canvas import PlacedCharts, Plot, Scene, TextPanel
from vesmat_tui.explorer.forms.rows import Form
from vesmat_tui.explorer.jobs import ENGINES, Job, KeyedJob
from vesmat_tui.explorer.session import DEBOUNCE_SECONDS, Session
from vesmat_tui.plots.boxes import Box, tiles
from vesmat_tui.recipe import Recipe

if TYPE_CHECKING:
    from vesmat.analyses.trace.answer import Trace
    from vesmat.io.exports import Export

# A view that has several charts shows as many as fit at this size, in cells.
_MIN_CHART_WIDTH = 38
_MIN_CHART_HEIGHT = 12
# A chart's axis and its labels take this many cells. Each of the others can hold one bar.
_AXIS_CELLS = 8
# A readout that leaves fewer lines than this has the view to itself.
_MIN_PLOT_HEIGHT = 7
# An export is laid out as for a terminal of this size, which has room for all of a view's charts.
_EXPORT_SIZE = (160, 48)


def layouts(charts: list[Chart], most_columns: int, width: int, height: int) -> list[PlacedCharts]:
    """What `v` goes through: as many of the charts as fit, if that is more than one, and then each alone."""
    columns = max(min(len(charts), most_columns, width // _MIN_CHART_WIDTH), 1)
    together = charts[: columns * max(height // _MIN_CHART_HEIGHT, 1)]
    singly = [[(chart, Box(0, 0, width, height))] for chart in charts]
    if len(together) == 1:
        return singly
    return [list(zip(together, tiles(len(together), columns, width, height), strict=True)), *singly]


def tiled(page_for: Callable[[Drawing], Page], drawing: Drawing, turns: int) -> Scene:
    """The scene of a page after so many presses of `v`. Its histograms get a bin for each cell."""

    def place(drawing: Drawing, width: int, height: int) -> PlacedCharts:
        page = page_for(drawing)
        choices = layouts(page.charts, page.columns, width, height)
        return choices[turns % len(choices)]

    def lay_out(width: int, height: int) -> PlacedCharts:
        placed = place(drawing, width, height)
        for chart, box in placed:
            if any(isinstance(layer, Bars) for layer in chart.layers):
                return place(replace(drawing, bins=box.width - _AXIS_CELLS), width, height)
        return placed

    return lay_out


def alone(make_chart: Callable[[], Chart]) -> Scene:
    return lambda width, height: [(make_chart(), Box(0, 0, width, height))]


def update_job(job: KeyedJob[Any], work: Callable[..., object], model: Model | None, *inputs: object) -> None:
    """Have the job call `work` with the model, itself and the other inputs. Without a model it has nothing to do."""

    def after_pause(running: Job) -> object:
        running.pause(DEBOUNCE_SECONDS)
        running.needs(ENGINES)
        return work(model, running, *inputs)

    job.update(model and (model, *inputs), after_pause, model)


def _follow(model: Model, job: Job, function: str | Callable[..., object], options: dict[str, Any]) -> object:
    called = getattr(vesmat, function) if isinstance(function, str) else function
    return job.call(called, model, show=job.report, **options)


def ask(job: KeyedJob[Any], function: str | Callable[..., object], model: Model | None, **options: Any) -> None:
    """Have the job call a function of the library. Its answers so far, and its last, become the job's value.

    A public function is given by its name, so that it is imported on the job's thread.
    """
    update_job(job, _follow, model, function, options)


class View(Vertical, can_focus=True):
    """A plot with a few lines of text, the readout, under it. Only the view on screen runs its jobs."""

    TITLE: ClassVar[str]
    SUBJECT: ClassVar[str] = ""
    """The line above the view, which says what it shows. It fits 80 columns."""
    KEYWORDS: ClassVar[str] = "your own measurements"
    """What the palette finds the view by."""
    ABOUT: ClassVar[str]
    """The view's paragraph in the help."""
    PLACEHOLDER: ClassVar[str] = "computing…"
    """The text that is shown while there is no plot."""
    SHOWS_OTHER_MODEL: ClassVar[bool] = False
    """Whether the view's numbers are for something other than the model in the form."""
    HAS_OWN_VERDICT: ClassVar[bool] = False
    """Whether the view takes only the rate laws from the form, which is then shown only while it has the arrows."""
    RUNS_THE_MODEL: ClassVar[bool] = False
    """Whether the view has nothing to draw if the model in the form is refused."""
    READOUT_LINES: ClassVar[int | None] = None
    """The least height of a readout that grows with its text. With None, the view sets the height."""
    REMARK_COVERS_READOUT: ClassVar[bool] = False
    """Whether a long remark is laid over the readout, so that the plot stays still as it comes and goes."""

    def __init__(self, session: Session) -> None:
        super().__init__(id=self.TITLE.lower())
        self.session = session
        self.plot = Plot(session, self.TITLE.lower())
        self.readout = TextPanel(self.readout_lines, classes="readout")
        self.form: Form | None = None
        """The view's own form, if it has one."""
        self.has_arrows = False
        """Whether the arrow keys go to this view rather than to the model's form."""
        self.jobs: dict[str, KeyedJob[Any]] = {}
        """The jobs that are cancelled when the user leaves the view, by name."""
        self.shows_details = False
        self.turns = 0
        """How often the user has asked for the next chart."""

    def compose(self) -> ComposeResult:
        yield self.plot
        yield self.readout

    @property
    def is_available(self) -> bool:
        """Whether the view has a tab."""
        return True

    @property
    def takes_arrows(self) -> bool:
        """Whether the view has a use for the arrow keys. Its bindings get them only while `has_arrows` is set."""
        return any(getattr(binding, "key", "") == "up" for binding in self.BINDINGS)

    @property
    def focus_target(self) -> Widget:
        return self

    @property
    def listed_bindings(self) -> list[BindingType]:
        """The keys that the help lists."""
        return self.BINDINGS

    def on_focus(self, event: Event) -> None:
        event.prevent_default()  # The focus is not drawn, and Textual would send the whole view again.

    on_blur = on_focus

    def action_toggle_details(self) -> None:
        self.shows_details = not self.shows_details
        self.redraw()

    def action_next_chart(self) -> None:
        self.turns += 1
        self.redraw()

    def action_new_seed(self) -> None:
        self.session.set_seed(draw_seed())

    @property
    def refusal(self) -> str:
        """Why the view has nothing to draw for the form's laws, if that is so. It is shown in place of the plot."""
        return self.session.refusal if self.RUNS_THE_MODEL else ""

    @property
    def remark(self) -> str:
        """What the message line says while there is no message."""
        return "" if self.refusal else self.session.refusal

    def note(self) -> Text:
        """One line to show in place of the verdict in words, if the plot needs explaining."""
        return Text()

    def reworded(self, warning: str) -> str:
        """A warning of the library, which may name flags, in this view's terms."""
        return warning

    def start(self) -> None:
        """Bring the view up to date with the session. Whatever is out of date must leave the screen at once."""
        raise NotImplementedError

    def new_job(self, name: str, on_report: Callable[[], None]) -> KeyedJob[Any]:
        self.jobs[name] = KeyedJob(self.session.workers, name, on_report)
        return self.jobs[name]

    def _cancel_jobs(self) -> bool:
        """Cancel the unfinished jobs so that `start` runs them again, and return whether there were any."""
        were_running = [job.stop() for job in self.jobs.values()]
        return any(were_running)

    def stop(self) -> None:
        """The user has left the view."""
        self._cancel_jobs()
        self.plot.clear()

    def interrupt(self) -> bool:
        """Stop computing at the user's wish, and return whether there was anything to stop."""
        was_computing = self._cancel_jobs()
        if was_computing and not (self.refusal or self.scene()):
            self.plot.clear("stopped")
        self.readout.update()
        return was_computing

    def scene(self) -> Scene | None:
        """What to draw, or None if there is nothing yet."""
        raise NotImplementedError

    def _scene_with_units(self) -> Scene | None:
        scene = self.scene()
        unit = "" if self.SHOWS_OTHER_MODEL or self.HAS_OWN_VERDICT else self.session.model.time_unit
        return scene and (lambda width, height: [(chart.with_unit(unit), box) for chart, box in scene(width, height)])

    def readout_lines(self, width: int, height: int) -> Iterable[Text]:
        raise NotImplementedError

    def verdict_line(self, width: int) -> Text:
        """In a view that has its own verdict, this takes the place of the answers for the model in the form."""
        raise NotImplementedError

    def recipe(self) -> Recipe:
        """The command and the options that reproduce this view."""
        raise NotImplementedError

    def command(self) -> str:
        return self.recipe().shell()

    def _fit_readout(self) -> None:
        width, height = self.size
        if self.READOUT_LINES is None or not height:
            return
        lines = max(len(self.readout.wrapped(self.readout_lines(width, height))), self.READOUT_LINES)
        self.readout.styles.height = lines
        self.plot.display = lines <= max(height - _MIN_PLOT_HEIGHT, self.READOUT_LINES)
        if self.plot.display and height < _MIN_PLOT_HEIGHT + lines:
            self.readout.styles.height = 1

    def on_resize(self) -> None:
        self._fit_readout()

    def redraw(self, urgent: bool = True) -> None:
        self._fit_readout()
        if self.refusal:
            self.plot.clear(self.refusal, "red")
        elif scene := self._scene_with_units():
            self.plot.show(scene, urgent)
        else:
            self.plot.clear(self.PLACEHOLDER)
        self.readout.update()

    def page(self) -> Page | None:
        """The charts to export as a picture, or None if there are none yet."""
        scene = self._scene_with_units()
        if not scene:
            return None
        recipe = self.recipe()
        model = defining(recipe.model) if recipe.model else None
        provenance = {"model": model, "seed": recipe.options.get("seed")}
        charts = [chart for chart, _ in scene(*_EXPORT_SIZE)]
        return Page(charts, columns=2, caption=recipe.shell(), provenance=provenance)

    def with_provenance(
        self, data: "Page | Trace | None", findings: dict[str, object] | None = None, seed: int | None = None
    ) -> "Export | None":
        """Attach the view, the model, the seed and the command to a plot's data, so that the file can be reopened."""
        from vesmat.io.exports import Export, Stamp

        if data is None:
            return None
        recipe = self.recipe()
        if seed is None:
            seed = recipe.options.get("seed", self.session.seed)
        return Export(data, Stamp(str(self.id), self.session.model, seed, recipe.shell(), findings or {}))

    def answer(self) -> Any:
        """What a methods section would describe. Plotted points alone say nothing of their method."""
        return self.data(".json")

    def data(self, suffix: str) -> object:
        """What to save in a data file with this extension, or None if there is nothing yet."""
        return self.with_provenance(self.page())


class AnswerView(View):
    """A view of one answer of the library, which gives it its charts, its picture and its data."""

    def answer(self) -> Any:
        raise NotImplementedError

    def scene(self) -> Scene | None:
        answer = self.answer()
        return None if answer is None else tiled(answer.page, Drawing(), self.turns)

    def page(self) -> Page | None:
        answer = self.answer()
        return None if answer is None else answer.page()

    def data(self, suffix: str) -> object:
        return self.answer()
