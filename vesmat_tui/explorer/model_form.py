"""The form of the model's parameters, and the diagram under it."""

import math
from collections.abc import Callable, Iterator, Mapping

from rich.text import Text

from vesmat.model import Model, defining, departures, held_pair
from vesmat.model.fields import Field
from vesmat.model.parameters import PARAMETERS, RATES, STEADY
from vesmat.words import exactly, number
from vesmat_tui.explorer.canvas import one_line
from vesmat_tui.explorer.editor import Editor
from vesmat_tui.explorer.form import Form, Row
from vesmat_tui.explorer.session import Session
from vesmat_tui.plots.look import Look

_SECTIONS = {
    "Rates": ("j", "km", "k"),
    "Steady state": STEADY,
    "Rate laws": tuple(name for name in PARAMETERS if name not in (*RATES, "km", *STEADY)),
}
# When another parameter changes, the model holds one of these pairs fixed and recomputes the other.
_PAIR_IN_SECTION = {"Rates": RATES, "Steady state": STEADY}
# A parameter that may be infinite goes from this value to infinity in one step, and back.
_LAST_FINITE_VALUE = 100
# Above this value, steps of 1 would be too slow, so a linear parameter also moves by a factor.
_LAST_UNIT_STEP = 10


def step_factor(direction: int, fine: bool) -> float:
    """The factor by which one press of a key changes a value on a logarithmic scale."""
    return (1.02 if fine else 1.25) ** direction


def next_choice(field: Field, value: str, direction: int) -> str:
    index = field.choices.index(value) + direction
    return field.choices[index % len(field.choices)]


def _logarithmic_step(field: Field, value: float | None, direction: int, fine: bool) -> float:
    if not value:
        # No factor leads away from 0 or from a missing value, so start at the low end of the usual range.
        lowest, _ = field.span
        return lowest if direction > 0 or value is None else 0.0
    digits = 4 if fine else 3
    return float(f"{value * step_factor(direction, fine):.{digits}g}")


def _linear_step(field: Field, value: float, direction: int, fine: bool) -> float:
    if value == math.inf:
        return math.inf if direction > 0 else _LAST_FINITE_VALUE
    if field.may_be_infinite and value >= _LAST_FINITE_VALUE and direction > 0:
        return math.inf
    step: float = 1
    if not field.whole:
        step = 0.1 if field.high <= 1 else 1.0
        if fine:
            step /= 10
    if not fine and value + direction * step > _LAST_UNIT_STEP:
        # A quarter up and a fifth down undo each other, as 1.25 × 0.8 = 1.
        step = round(value * (0.25 if direction > 0 else 0.2))
    stepped = round(value + direction * step, 9)  # Rounding makes 0.2 + 0.1 come out as 0.3.
    return max(stepped, field.low)


class ModelForm(Form):
    def __init__(self, session: Session, start_editing: Callable[[Editor], None]) -> None:
        rows: list[Row] = []
        for heading, names in _SECTIONS.items():
            rows.append(heading)
            rows.extend(PARAMETERS[name] for name in names)
        super().__init__(session, rows, start_editing, "form")

    def value_text(self, field: Field) -> str:
        value = getattr(self.session.model, field.name)
        return value if field.choices else number(value)

    def editable_text(self, field: Field) -> str:
        value = getattr(self.session.model, field.name)
        return "" if value is None else exactly(value)

    def parse(self, field: Field, text: str) -> Model:
        model = self.session.model
        changes = {}
        if field.name in STEADY:
            # A model with no steady state has neither a size nor a ratio, and both are needed to give it one.
            # The user types one of them, so the other takes its default.
            changes = {name: getattr(Model(), name) for name in STEADY if getattr(model, name) is None}
        changes[field.name] = text
        return model.replace(**changes)

    def apply(self, field: Field, text: str) -> None:
        self.session.set_model(self.parse(field, text))

    def stepped_text(self, field: Field, direction: int, fine: bool) -> str:
        value = getattr(self.session.model, field.name)
        if field.choices:
            return next_choice(field, value, direction)
        if field.logarithmic:
            return exactly(_logarithmic_step(field, value, direction, fine))
        return exactly(_linear_step(field, value, direction, fine))

    def heading(self, name: str) -> Text:
        is_held = _PAIR_IN_SECTION.get(name) == held_pair(self.session.model)
        suffix = self.session.look.styled(" (held)" if is_held else "", "muted")
        return Text.assemble(super().heading(name), suffix)

    def has_effect(self, field: Field) -> bool:
        model = self.session.model
        if field.name == "phi_half":
            return model.budding == "saturating"
        if field.name == "vesicle_sites":
            return model.vesicle_sites != model.nv
        return True


def model_diagram(look: Look) -> Iterator[Text]:
    """Draw the model's three reactions, and say how a compartment ends."""
    style = look.styled
    vesicles = style("vesicles ", "muted")
    yield one_line(vesicles, style("─J─▶ ", "blue"), style("A", "orange", bold=True), style(" immature", "orange"))
    yield one_line(" " * len("vesicles ─J─▶ "), style("↓ k_m", "blue"))
    yield one_line(vesicles, style("◀─K─ ", "blue"), style("B", "blue", bold=True), style(" mature", "blue"))
    yield Text()
    yield Text.assemble(
        style("★ ", "yellow"),
        style("If A hits 0, the whole compartment leaves. η is the share that left in vesicles instead.", "muted"),
    )


def _parameters_in_words(values: Mapping[str, float | str]) -> str:
    return ", ".join(f"{name} {value if isinstance(value, str) else number(value)}" for name, value in values.items())


def model_in_words(model: Model) -> str:
    """List the parameters that differ from their defaults."""
    return _parameters_in_words(departures(model))


def differences_in_words(pinned: Model, model: Model) -> str:
    """List the pinned model's parameters that differ from the other model's."""
    differing = {name: value for name, value in defining(pinned).items() if value != getattr(model, name)}
    return _parameters_in_words(differing) or "the same model"
