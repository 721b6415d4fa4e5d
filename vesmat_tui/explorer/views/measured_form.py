"""The Infer view's form, in which the user gives τ, J and K."""

from collections.abc import Callable

from vesmat.model.fields import Field
from vesmat.questions.inference import MEASURED, ORGANELLES, measured_spans
from vesmat.words import number
from vesmat_tui.explorer.editor import Editor
from vesmat_tui.explorer.form import Form
from vesmat_tui.explorer.session import Session
from vesmat_tui.explorer.steps import next_choice, step_factor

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
