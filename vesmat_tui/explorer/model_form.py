"""The form of the model's parameters, and the explanation under it."""

import math
from collections.abc import Callable, Iterator
from typing import Any

from rich.text import Text

from vesmat.model import Model, defining, departures, held_pair
from vesmat.model.fields import Field
from vesmat.model.parameters import PARAMETERS, RATES, STEADY
from vesmat.words import exactly, number
from vesmat_tui.explorer.canvas import one_line
from vesmat_tui.explorer.editor import Editor
from vesmat_tui.explorer.form import Form
from vesmat_tui.explorer.session import Session

_GROUPS = {"Rates": ("j", "km", "k"), "Steady state": STEADY}
_GROUPS["Rate laws"] = tuple(name for name in PARAMETERS if name not in (*RATES, "km", *STEADY))
_HOLDS = {"Rates": RATES, "Steady state": STEADY}
_MANY = 100


def nudged_value(field: Field, value: Any, direction: int, fine: bool) -> Any:
    """The next word, or a number one step on: by a factor for rates."""
    if field.choices:
        return field.choices[(field.choices.index(value) + direction) % len(field.choices)]
    if field.logarithmic:
        if not value:
            return field.span[0] if direction > 0 or value is None else 0.0
        return float(f"{value * (1.02 if fine else 1.25) ** direction:.{4 if fine else 3}g}")
    if value == math.inf or (field.may_be_infinite and value >= _MANY and direction > 0):
        return math.inf if direction > 0 else _MANY
    step = 1 if field.whole else (0.1 if field.high <= 1 else 1) / (10 if fine else 1)
    if not fine and value + direction * step > 10:
        step = round(value * (0.25 if direction > 0 else 0.2))
    return max(round(value + direction * step, 9), field.low)


class ModelForm(Form):
    def __init__(self, session: Session, edit: Callable[[Editor], None]) -> None:
        rows: list[Field | str] = []
        for heading, names in _GROUPS.items():
            rows += [heading, *(PARAMETERS[name] for name in names)]
        super().__init__(session, rows, edit, "form")

    def shown(self, field: Field) -> str:
        value = getattr(self.session.model, field.name)
        return value if field.choices else number(value)

    def typed(self, field: Field) -> str:
        value = getattr(self.session.model, field.name)
        return "" if value is None else exactly(value)

    def check(self, field: Field, text: str) -> Model:
        model = self.session.model
        # With no steady state, half of that pair has nothing to keep, and a form cannot take both at once.
        missing = {
            name: getattr(Model(), name) for name in STEADY if getattr(model, name) is None and field.name in STEADY
        }
        return model.replace(**missing | {field.name: text})

    def apply(self, field: Field, text: str) -> None:
        self.session.set_model(self.check(field, text))

    def nudged(self, field: Field, direction: int, fine: bool) -> str:
        return exactly(nudged_value(field, getattr(self.session.model, field.name), direction, fine))

    def heading(self, name: str) -> Text:
        held = _HOLDS.get(name) == held_pair(self.session.model)
        return Text.assemble(super().heading(name), self.session.look.styled(" (held)" * held, "muted"))

    def matters(self, field: Field) -> bool:
        model = self.session.model
        return {"phi_half": model.budding == "saturating", "vesicle_sites": model.vesicle_sites != model.nv}.get(
            field.name, True
        )


def sketch(session: Session) -> Iterator[Text]:
    """The model in five lines."""
    style = session.look.styled
    yield one_line(
        style("vesicles ", "muted"), style("─J─▶ ", "blue"), style("A", "orange", True), style(" immature", "orange")
    )
    yield one_line(" " * 14, style("↓ k_m", "blue"))
    yield one_line(
        style("vesicles ", "muted"), style("◀─K─ ", "blue"), style("B", "blue", True), style(" mature", "blue")
    )
    yield Text()
    yield Text.assemble(
        style("★ ", "yellow"),
        style("If A hits 0, the whole compartment leaves. η is the share that left in vesicles instead.", "muted"),
    )


def _listed(values: dict[str, Any]) -> str:
    return ", ".join(f"{name} {v if isinstance(v, str) else number(v)}" for name, v in values.items())


def describe(model: Model) -> str:
    return _listed(departures(model))


def contrast(pinned: Model, model: Model) -> str:
    """What tells the pinned model from the other."""
    differing = {name: value for name, value in defining(pinned).items() if value != getattr(model, name)}
    return _listed(differing) or "the same model"
