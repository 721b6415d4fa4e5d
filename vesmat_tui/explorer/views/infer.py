"""The Infer view: from rough measurements of τ, J and K to an organelle's place on the map."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from rich.text import Text
from textual.app import ComposeResult
from textual.containers import Horizontal

from vesmat.analyses.infer.answer import Inference, inference_rows, span_columns, verdict_in_words
from vesmat.analyses.infer.charts import has_map, organelle_chart, solutions_chart
from vesmat.analyses.infer.measured import MEASURED, ORGANELLES, SOLVED_FOR, measured_spans
from vesmat.analyses.infer.search import infer_from_spans
from vesmat.errors import Cancelled, InputError, VesmatError
from vesmat.model import Model
from vesmat.model.fields import Field
from vesmat.reporting.charts import Page
from vesmat.reporting.numbers import number
from vesmat.solvers.closed_form import has_closed_form
from vesmat.solvers.settings import Settings
from vesmat_tui.explorer.bars import MECHANISM_COLOURS
from vesmat_tui.explorer.canvas import PlacedCharts, Scene, TextPanel, first_that_fits
from vesmat_tui.explorer.forms.editor import Editor
from vesmat_tui.explorer.forms.rows import Form, next_choice, step_factor
from vesmat_tui.explorer.jobs.workers import ENGINES, Job, KeyedJob
from vesmat_tui.explorer.keys import Key
from vesmat_tui.explorer.session import DEBOUNCE_SECONDS, Session
from vesmat_tui.explorer.views.base import View
from vesmat_tui.flags import Recipe
from vesmat_tui.plots.boxes import Box

# The Infer view's form, in which the user gives τ, J and K.


YOURS = "yours"
_ORGANELLE = Field(
    "organelle",
    "like",
    "like",
    "The paper's inputs for an organelle, or your own again.",
    choices=(YOURS, *ORGANELLES),
)


class MeasuredForm(Form):
    """The form of the measurements. Its last field fills them in with the paper's values for an organelle."""

    def __init__(self, session: Session, start_editing: Callable[[Editor], None]) -> None:
        super().__init__(session, [*MEASURED.values(), _ORGANELLE], start_editing, "measured")
        self._users_own = session.measured
        """What the user typed, which is kept while one of the paper's organelles is shown."""

    @property
    def organelle(self) -> str:
        """The name of the paper's organelle that has these measurements, or "yours"."""
        return next((name for name, inputs in ORGANELLES.items() if inputs == self.session.measured), YOURS)

    def value_text(self, field: Field) -> str:
        return self.organelle if field is _ORGANELLE else self.session.measured[field.name]

    def parse(self, field: Field, text: str) -> dict[str, str]:
        if field is _ORGANELLE:
            return dict(ORGANELLES.get(text, self._users_own))
        measured = self.session.measured | {field.name: text.strip()}
        measured_spans(None, **measured)  # This raises InputError for a bad value.
        return measured

    def apply(self, field: Field, text: str) -> None:
        if self.organelle == YOURS:
            self._users_own = self.session.measured
        self.session.set_measured(self.parse(field, text))

    def stepped_text(self, field: Field, direction: int, fine: bool) -> str:
        if field is _ORGANELLE:
            return next_choice(field, self.organelle, direction)
        low, high = measured_spans(None, **self.session.measured)[field.name]
        ends = [low] if low == high else [low, high]
        return ":".join(number(end * step_factor(direction, fine), 3) for end in ends)


_FINDINGS = ("k_m", "size", "ratio", "η")
# The explanation of each finding starts in this column.
_MEANING_COLUMN = 30
_MIN_WIDTH_FOR_MEANINGS = 62
# A steady size of this many vesicles makes each simulated model take seconds.
_SLOW_SIZE = 1e4


def _laws_in_words(model: Model) -> str:
    """The rate laws, as far as they differ from the default ones."""
    defaults = Model().to_dict()
    laws = {name: value for name, value in model.to_dict().items() if name not in (*SOLVED_FOR, "time_unit")}
    changed = [f"{name} {value}" for name, value in laws.items() if value != defaults.get(name)]
    return ", ".join(changed) or "constant rates"


def _ranges_by_symbol(inference: Inference) -> dict[str, str]:
    return {symbol: value for symbol, value, _ in inference_rows(inference)}


class InferView(View):
    TITLE = "Infer"
    ABOUT = (
        "Does your organelle mature, or exchange vesicles? Give its mean lifetime τ and rough rates J and K, each a "
        "value or a range, in seconds or with a unit: 2min, 3/min, 0.01:0.1. vesmat solves for k_m with the rate laws "
        "in the form, which tab shows. With constant rates it draws your ranges on the map of η, beside the middles "
        "of the paper's four organelles. With other laws it draws the η that it found at each point of your ranges."
    )
    HAS_OWN_VERDICT = True

    def __init__(self, session: Session, start_editing: Callable[[Editor], None]) -> None:
        super().__init__(session)
        self.form: MeasuredForm = MeasuredForm(session, start_editing)
        self._findings = TextPanel(self._finding_lines, "findings")
        self._job: KeyedJob[Inference | VesmatError] = self.new_job("inferring", self._received)
        self._example = session.measured
        """The measurements that stand in the form until the user gives some. They get no verdict."""

    def compose(self) -> ComposeResult:
        yield Horizontal(self.form, self._findings)
        yield from super().compose()

    def start(self) -> None:
        laws = {name: value for name, value in self.session.model.to_dict().items() if name not in SOLVED_FOR}
        shape = self.session.model  # The inference takes only the rate laws from this model.
        spans = measured_spans(None, **self.session.measured)
        settings = Settings(seed=self.session.seed)

        def work(job: Job) -> Inference | VesmatError:
            if not has_closed_form(shape):
                job.pause(DEBOUNCE_SECONDS)
                job.needs(ENGINES)
            try:
                return infer_from_spans(shape, spans, settings, job.control, job.progress_with_answer)
            except Cancelled:
                raise
            except VesmatError as error:
                return error

        if self._job.update((laws, spans, settings), work):
            self.plot.clear()
        self.redraw()

    @property
    def _so_far(self) -> Inference | None:
        return self._job.value if isinstance(self._job.value, Inference) else None

    @property
    def inference(self) -> Inference | None:
        """The finished one."""
        return self._so_far if self._job.is_finished else None

    def _received(self) -> None:
        if self.inference and self.inference.notes:
            self.session.say(self.inference.notes[0])
        if self.inference or self.refusal or not has_map(self.session.model):
            self.redraw(urgent=self._job.is_finished)

    def redraw(self, urgent: bool = True) -> None:
        self._findings.update()
        super().redraw(urgent)

    @property
    def refusal(self) -> str:
        return str(self._job.value) if isinstance(self._job.value, VesmatError) else ""

    def _load_inferred_model(self) -> None:
        if self.inference:
            self.session.set_model(self.inference.model)

    def arrow_keys(self) -> list[Key]:
        return self.form.keys()

    def keys(self) -> list[Key]:
        if not self.inference:
            return []
        return [Key("m", self._load_inferred_model, "Load the middle of the ranges into the form", "use as model")]

    @property
    def _subject(self) -> str:
        """Whose measurements these are."""
        return "example" if self.session.measured == self._example else self.form.organelle

    def scene(self) -> Scene | None:
        spans = measured_spans(None, **self.session.measured)
        is_mapped = has_map(self.session.model)
        solutions = self._so_far.solutions if self._so_far else ()
        name = self._subject

        def lay_out(width: int, height: int) -> PlacedCharts:
            chart = organelle_chart(spans, name) if is_mapped else solutions_chart(spans, solutions)
            return [(chart, Box(0, 0, width, height))]

        return lay_out

    def _finding_lines(self, width: int, height: int) -> Iterator[Text]:
        if not self._so_far:
            return
        style = self.session.look.styled
        rows = {symbol: (value, meaning) for symbol, value, meaning in inference_rows(self._so_far)}
        for symbol in _FINDINGS[-height:]:  # If room is short, the last are kept, since η is among them.
            value, meaning = rows[symbol]
            is_eta = symbol == "η"
            brief = Text.assemble(style(f"{symbol:<6}", "blue"), style(value, bold=is_eta))
            briefest = Text.assemble(style(f"{symbol} ", "blue"), style(value.replace(" to ", "–"), bold=is_eta))
            gap = " " * max(2, _MEANING_COLUMN - brief.cell_len)
            full = Text.assemble(brief, gap, style(meaning, "muted"))
            yield first_that_fits(width, full if width >= _MIN_WIDTH_FOR_MEANINGS else brief, brief, briefest)

    def _progress_line(self, width: int) -> Text:
        style = self.session.look.styled
        state = "Solving" if self._job.is_running else "Stopped"
        rough = " The numbers are rough, and leave out rare survivors." * bool(self._so_far)
        wordings = [f"{state}.{rough}", f"{state}."]
        return first_that_fits(width, *map(style, wordings))

    def verdict_line(self, width: int) -> Text:
        style = self.session.look.styled
        inference = self.inference
        if self.refusal:
            return style("No η: these ranges or rate laws are refused", "red", bold=True)
        if not inference:
            return self._progress_line(width)
        if self._subject == "example":
            wordings = ("These values are an example. Press enter to type your own τ, J and K.", "enter types a value.")
            return first_that_fits(width, *map(style, wordings))
        verdict = verdict_in_words(inference)
        name = style("Your organelle" if self._subject == YOURS else self._subject.capitalize())
        colour = MECHANISM_COLOURS.get(inference.verdict, "yellow")
        wordings = (verdict.rstrip(".").replace(": ", "; ") + ".", inference.verdict.capitalize())
        return first_that_fits(width, *(Text.assemble(name, ": ", style(text, colour, bold=True)) for text in wordings))

    def _warning_of_slowness(self, width: int) -> Iterator[Text]:
        model = self.session.model
        if self.refusal or not model.beta:
            return
        spans = measured_spans(None, **self.session.measured)
        try:
            size = model.replace(j=spans["j"].high, k=spans["k"].low, km=1 / spans["tau"].low).size
        except InputError:  # The solver will refuse these rates too, and say why.
            return
        if size and size > _SLOW_SIZE:
            growth = f"A survivor can grow to {number(size, 1)} vesicles"
            wordings = (f"{growth}, which is slow to solve: lower β or J.", f"{growth}.")
            yield first_that_fits(width, *(self.session.look.styled(text, "yellow") for text in wordings))

    def readout_lines(self, width: int, height: int) -> Iterator[Text]:
        style = self.session.look.styled
        inference = self.inference
        laws = style(f"Laws: {_laws_in_words(self.session.model)}.", "muted")
        if inference and inference.matters_most:
            influence = style(f" The range of {MEASURED[inference.matters_most].symbol} matters most.")
            yield first_that_fits(width, Text.assemble(laws, influence), laws)
        else:
            yield first_that_fits(width, laws)
        if not inference:
            yield from self._warning_of_slowness(width)
            return

        ranges = _ranges_by_symbol(inference)
        small = ranges["small cargo"]
        large = ranges["large cargo"]
        full = f"Vesicles leave with small cargo at {small}, and whole compartments with large cargo at {large}."
        brief = f"Vesicles leave at {small}, compartments at {large}".replace(" to ", "–")
        yield first_that_fits(width, style(full, "muted"), style(brief, "muted"))

    def page(self) -> Page | None:
        page = super().page()
        if not (page and self.inference):
            return None
        eta = _ranges_by_symbol(self.inference)["η"]
        return replace(page, caption=f"η {eta}. {verdict_in_words(self.inference)} {page.caption}")

    def recipe(self) -> Recipe:
        options: dict[str, object] = dict(self.session.measured)
        if self.inference and self.inference.seed is not None:
            options["seed"] = self.inference.seed
        return Recipe("infer", self.session.model, options, varying=SOLVED_FOR)

    def data(self, suffix: str) -> object:
        """JSON gets the whole inference. The other formats get the points of the chart, with the inferred ranges."""
        inference = self.inference
        if not inference or suffix == ".json":
            return inference
        findings = {**span_columns(inference), "eta_se": inference.eta_se, "verdict": inference.verdict}
        return self.with_provenance(self.page(), findings)
