"""The Infer view: from measurements to a place on the map."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

from rich.text import Text
from textual.app import ComposeResult
from textual.containers import Horizontal

from vesmat.charts.organelles import organelle_chart
from vesmat.charts.spec import Page
from vesmat.engines.theory.closed_form import has_closed_form
from vesmat.model.fields import Field
from vesmat.questions.inference import MEASURED, ORGANELLES, SOLVED_FOR, Inference, infer, measured_spans
from vesmat.settings import Settings
from vesmat.words import EXCHANGE, MATURATION, number
from vesmat_tui.command_lines import Recipe
from vesmat_tui.explorer.canvas import Words, fitting
from vesmat_tui.explorer.editor import Editor
from vesmat_tui.explorer.form import Form
from vesmat_tui.explorer.keys import Key
from vesmat_tui.explorer.model_form import nudged_value
from vesmat_tui.explorer.plot import Scene
from vesmat_tui.explorer.session import SETTLE_SECONDS, Session
from vesmat_tui.explorer.views.base import View
from vesmat_tui.explorer.workers import ENGINES, Job
from vesmat_tui.plots.boxes import Box
from vesmat_tui.verdicts import inference_rows, verdict_in_words

_YOURS = "yours"
_ORGANELLE = Field(
    "organelle",
    "like",
    "like",
    "The paper's inputs for an organelle, or your own again.",
    choices=(_YOURS, *ORGANELLES),
)


class MeasuredForm(Form):
    def __init__(self, session: Session, edit: Callable[[Editor], None]) -> None:
        super().__init__(session, [*MEASURED.values(), _ORGANELLE], edit, "measured")
        self._own = session.measured

    def shown(self, field: Field) -> str:
        if field is _ORGANELLE:
            return next((name for name, inputs in ORGANELLES.items() if inputs == self.session.measured), _YOURS)
        return self.session.measured[field.name]

    def check(self, field: Field, text: str) -> dict[str, str]:
        if field is _ORGANELLE:
            return dict(ORGANELLES.get(text, self._own))
        inputs = self.session.measured | {field.name: text.strip()}
        measured_spans(None, **inputs)
        return inputs

    def apply(self, field: Field, text: str) -> None:
        if self.shown(_ORGANELLE) == _YOURS:
            self._own = self.session.measured
        self.session.set_measured(self.check(field, text))

    def nudged(self, field: Field, direction: int, fine: bool) -> str:
        if field is _ORGANELLE:
            return nudged_value(field, self.shown(field), direction, fine)
        span = measured_spans(None, **self.session.measured)[field.name]
        return ":".join(number(end * (1.02 if fine else 1.25) ** direction, 3) for end in dict.fromkeys(span))


class InferView(View):
    TITLE = "Infer"
    ABOUT = (
        "Does your organelle mature, or exchange vesicles? Give its isolation time τ and rough rates J and K, each a "
        "value or a range, in seconds or with a unit: 2min, 3/min, 0.01:0.1. vesmat solves for k_m with the rate laws "
        "in the form, and draws what your ranges allow beside the paper's four organelles. The colours behind are for "
        "constant rates, as the paper's estimates were; your η is for your own laws."
    )
    JOBS = ("inferring",)
    HAS_OWN_SUBJECT = True

    def __init__(self, session: Session, edit: Callable[[Editor], None]) -> None:
        super().__init__(session)
        self.form, self._findings = MeasuredForm(session, edit), Words(self._rows, "findings")
        self.inference: Inference | None = None

    def compose(self) -> ComposeResult:
        yield Horizontal(self.form, self._findings)
        yield from super().compose()

    def start(self) -> None:
        shape, spans, settings = (
            self.session.model,
            measured_spans(None, **self.session.measured),
            Settings(seed=self.session.seed),
        )
        self.inference = None
        self.plot.clear()

        def work(job: Job) -> Inference:
            if not has_closed_form(shape):
                job.pause(SETTLE_SECONDS)
                job.needs(ENGINES)
            return infer(shape, spans, settings, job.control, job.progress)

        self.session.workers.start("inferring", work, self._received)
        self.redraw()

    def _received(self, inference: Inference) -> None:
        self.inference = inference
        if inference.notes:
            self.session.say(inference.notes[0])
        self._findings.update()

    def redraw(self, urgent: bool = True) -> None:
        self._findings.update()
        super().redraw(urgent)

    def _adopt(self) -> None:
        if self.inference:
            self.session.set_model(self.inference.model)

    def arrow_keys(self) -> list[Key]:
        return self.form.keys()

    def keys(self) -> list[Key]:
        return [Key("m", self._adopt, "Load the middle of the ranges into the form", "use as model")]

    def scene(self) -> Scene | None:
        spans = measured_spans(None, **self.session.measured)
        return lambda width, height: [(organelle_chart(spans), Box(0, 0, width, height))]

    def _rows(self, width: int, height: int) -> Iterator[Text]:
        style = self.session.look.styled
        for symbol, value, meaning in inference_rows(self.inference)[3:7][-height:] if self.inference else ():
            brief = Text.assemble(style(f"{symbol:<6}", "blue"), style(value, bold=symbol == "η"))
            terse = Text.assemble(style(f"{symbol} ", "blue"), style(value.replace(" to ", "–"), bold=symbol == "η"))
            full = Text.assemble(brief, " " * max(2, 30 - brief.cell_len), style(meaning, "muted"))
            yield fitting(width, full, brief, terse)

    def read_out(self, width: int, height: int) -> Iterator[Text]:
        style, inference = self.session.look.styled, self.inference
        if not inference:
            return
        colour = {EXCHANGE: "green", MATURATION: "pink"}.get(inference.verdict, "yellow")
        verdict, _, influence = verdict_in_words(inference).partition(". The ")
        whose = style("Your organelle" if (like := self.form.shown(_ORGANELLE)) == _YOURS else like.capitalize())
        wordings = (verdict.rstrip(".").replace(": ", "; ") + ".", inference.verdict.capitalize())
        yield fitting(width, *(Text.assemble(whose, ": ", style(words, colour, True)) for words in wordings))
        if inference.matters_most:
            yield fitting(
                width,
                style(f"The {influence}"),
                style(f"The range of {MEASURED[inference.matters_most].symbol} matters most."),
            )
        (_, small, _), (_, large, _) = inference_rows(inference)[7:]
        full = f"Cargo leaves at {small} in vesicles, or at {large} if it is too large for them."
        brief = f"Cargo {small}, large {large}".replace(" to ", "–")
        yield fitting(width, style(full, "muted"), style(brief, "muted"))

    def page(self) -> Page | None:
        page, found = super().page(), self.inference
        if not (page and found):
            return None
        answer = f"η {inference_rows(found)[6][1]}. {verdict_in_words(found)}"
        return replace(page, caption=f"{answer} {page.caption}")

    def recipe(self) -> Recipe:
        seed = {"seed": self.inference.seed} if self.inference and self.inference.seed is not None else {}
        return Recipe("infer", self.session.model, self.session.measured | seed, varying=SOLVED_FOR)

    def data(self, suffix: str) -> Any:
        if not (found := self.inference) or suffix == ".json":
            return found
        spans = {name: getattr(found, name) for name in (*MEASURED, "km", "size", "ratio", "eta")}
        ends = {f"{name}_{end}": getattr(span, end) for name, span in spans.items() for end in span._fields}
        return self.stamped(self.page(), **ends, eta_se=found.eta_se, verdict=found.verdict)
