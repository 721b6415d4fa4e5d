"""The Infer view: from measurements to a place on the map."""

from collections.abc import Callable, Iterator
from typing import Any

from rich.text import Text
from textual.app import ComposeResult
from textual.containers import Horizontal

from vesmat.charts.organelles import organelle_chart
from vesmat.engines.theory.closed_form import has_closed_form
from vesmat.model.fields import Field
from vesmat.questions.inference import MEASURED, ORGANELLES, SOLVED_FOR, Inference, infer, measured_spans
from vesmat.settings import Settings
from vesmat.words import EXCHANGE, MATURATION, number
from vesmat_tui.command_lines import command_line
from vesmat_tui.explorer.editor import Editor
from vesmat_tui.explorer.form import Form
from vesmat_tui.explorer.keys import Key
from vesmat_tui.explorer.model_form import nudged_value
from vesmat_tui.explorer.plot import Scene
from vesmat_tui.explorer.session import SETTLE_SECONDS, Session
from vesmat_tui.explorer.surface import Words, fitting
from vesmat_tui.explorer.views.base import View
from vesmat_tui.explorer.workers import ENGINES, Job
from vesmat_tui.plots.boxes import Box
from vesmat_tui.verdicts import inference_rows, verdict_in_words

_ORGANELLE = Field(
    "organelle", "like", "like", "Fill in the paper's inputs for an organelle.", choices=tuple(ORGANELLES)
)


class MeasuredForm(Form):
    def __init__(self, session: Session, edit: Callable[[Editor], None], changed: Callable[[], None]) -> None:
        super().__init__(session, [*MEASURED.values(), _ORGANELLE], edit, "measured")
        self.inputs, self._changed = {"tau": "2:5min", "j": "0.02:0.05", "k": "0.002:0.005"}, changed

    def shown(self, field: Field) -> str:
        if field is _ORGANELLE:
            return next((name for name, inputs in ORGANELLES.items() if inputs == self.inputs), "yours")
        return self.inputs[field.name]

    def check(self, field: Field, text: str) -> dict[str, str]:
        inputs = dict(ORGANELLES[text]) if field is _ORGANELLE else self.inputs | {field.name: text.strip()}
        measured_spans(None, **inputs)
        return inputs

    def apply(self, field: Field, text: str) -> None:
        self.inputs = self.check(field, text)
        self._changed()

    def nudged(self, field: Field, direction: int, fine: bool) -> str:
        if field is _ORGANELLE:
            shown = self.shown(field)
            return (
                nudged_value(field, shown, direction, fine)
                if shown in ORGANELLES
                else field.choices[min(direction - 1, 0) // 2]
            )
        span = measured_spans(None, **self.inputs)[field.name]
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

    def __init__(self, session: Session, edit: Callable[[Editor], None]) -> None:
        super().__init__(session)
        self.form, self._findings = MeasuredForm(session, edit, self.start), Words(self._rows, "findings")
        self.inference: Inference | None = None

    def compose(self) -> ComposeResult:
        yield Horizontal(self.form, self._findings)
        yield from super().compose()

    def start(self) -> None:
        shape, spans, settings = (
            self.session.model,
            measured_spans(None, **self.form.inputs),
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
        spans = measured_spans(None, **self.form.inputs)
        return lambda width, height: [(organelle_chart(spans), Box(0, 0, width, height))]

    def _rows(self, width: int, height: int) -> Iterator[Text]:
        style = self.session.look.styled
        for symbol, value, meaning in inference_rows(self.inference)[3:7] if self.inference else ():
            brief = Text.assemble(style(f"{symbol:<6}", "blue"), style(value, bold=symbol == "η"))
            yield fitting(
                width, Text.assemble(brief, " " * max(2, 30 - brief.cell_len), style(meaning, "muted")), brief
            )

    def read_out(self, width: int, height: int) -> Iterator[Text]:
        style, inference = self.session.look.styled, self.inference
        if not inference:
            return
        colour = {EXCHANGE: "green", MATURATION: "pink"}.get(inference.verdict, "yellow")
        verdict, _, influence = verdict_in_words(inference).partition(". The ")
        yield fitting(
            width, style(verdict.rstrip(".") + ".", colour, True), style(inference.verdict.capitalize(), colour, True)
        )
        if inference.matters_most:
            yield fitting(
                width,
                style(f"The {influence}"),
                style(f"The range of {MEASURED[inference.matters_most].symbol} matters most."),
            )
        (_, small, _), (_, large, _) = inference_rows(inference)[7:]
        full = f"Cargo leaves at {small} in vesicles, or at {large} if it is too large for them."
        yield fitting(width, style(full, "muted"), style(f"Cargo {small}, large {large}".replace(" to ", "–"), "muted"))

    def command(self) -> str:
        words = (word for name, text in self.form.inputs.items() for word in (f"--{name}", text))
        seed = ("--seed", self.inference.seed) if self.inference and self.inference.seed is not None else ()
        return command_line("infer", self.session.model, *words, *seed, without=SOLVED_FOR)

    def data(self, suffix: str) -> Any:
        return self.inference if suffix == ".json" else self.page()
