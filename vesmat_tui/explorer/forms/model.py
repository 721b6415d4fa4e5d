"""The form of the model's parameters, and the diagram under it."""

from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace

from rich.text import Text

from vesmat.errors import InputError
from vesmat.model import Model, departures, field_named, held_pair, idle_parameters, law_name
from vesmat.model.constants import constants_in
from vesmat.model.fields import Field, to_digits
from vesmat.model.laws import EVENTS
from vesmat.model.parameters import ALL_RATES, PARAMETERS, RATES, STEADY, shown_name
from vesmat.model.units import Rate
from vesmat.reporting.charts import IMMATURE, IN_COMPARTMENTS, MATURE
from vesmat.reporting.numbers import exactly, number, with_units
from vesmat_tui.explorer.canvas import left_and_right, one_line
from vesmat_tui.explorer.forms.editor import Editor
from vesmat_tui.explorer.forms.eta_curves import EtaCurves, curve_cells, flips_in_words
from vesmat_tui.explorer.forms.law_editor import LawEditor
from vesmat_tui.explorer.forms.rows import Form, Row, constant_step, linear_step, logarithmic_step, next_choice
from vesmat_tui.explorer.session import Session
from vesmat_tui.plots.look import Look, elided

_SECTIONS = {
    "Rates": ("j", "km", "k"),
    "Steady state": STEADY,
    "Rate laws": tuple(name for name in PARAMETERS if name not in (*RATES, "km", *STEADY)),
}
# The others are folded away while they are at their defaults.
_ALWAYS_SHOWN = (*ALL_RATES, *STEADY, "fusion")
FOLD = Field("more", "", "more parameters", "Cooperativity, the other laws and the rest. A changed one always shows.")
# When another parameter changes, the model holds one of these pairs fixed and recomputes the other.
_PAIR_IN_SECTION = {"Rates": RATES, "Steady state": STEADY}
_MAX_FORMULA_CELLS = 32
# A curve gets the cells that a row has beyond these, unless they are too few to show a shape.
_CELLS_BESIDE_CURVE = 25
_MIN_CURVE_CELLS = 6
_MAX_CURVE_CELLS = 20


def _constant_row(name: str, model: Model) -> Field:
    """The Field of a constant, with a help that says which laws use it."""
    events = [event for event in EVENTS if name in constants_in(event, getattr(model, event))]
    laws = "law" if len(events) == 1 else "laws"
    return replace(field_named(name, model), label=name, help=f"A constant of the {' and '.join(events)} {laws}.")


def _rows_for(model: Model, wanted: Collection[str] = ()) -> list[Row]:
    """The headings and the parameters. Each constant stands under the first law that uses it.

    A parameter that does nothing for this model has no row, nor has one at its default, unless it is `wanted`.
    """
    hidden = idle_parameters(model)
    if model.vesicle_sites != model.nv:
        del hidden["vesicle_sites"]  # It changes no answer, but it limits nv.
    shown = {*_ALWAYS_SHOWN, *departures(model), *wanted}
    rows: list[Row] = []
    for heading, names in _SECTIONS.items():
        rows.append(heading)
        for name in names:
            if name not in hidden and name in shown:
                rows.append(PARAMETERS[name])
            if name in EVENTS:
                constants = [_constant_row(constant, model) for constant in constants_in(name, getattr(model, name))]
                rows += [field for field in constants if field not in rows]
    return [*rows, FOLD]


class ModelForm(Form):
    def __init__(self, session: Session, start_editing: Callable[[Editor | LawEditor], None]) -> None:
        super().__init__(session, _rows_for(session.model), start_editing, "form")
        self.curves: EtaCurves | None = None
        self.is_unfolded = False

    def start_curves(self) -> None:
        """This is called after the first frame, which must not wait for them."""
        self.curves = EtaCurves(self.session, lambda: self.selected.name)
        self.follow_model()

    def follow_model(self) -> None:
        """Add and remove rows, as the model's laws require, and renew the curves."""
        # The selected row stays when it comes back to its default, so that the next key still finds it.
        self.set_rows(_rows_for(self.session.model, PARAMETERS.keys() if self.is_unfolded else [self.selected.name]))
        if self.curves:
            self.curves.follow_model([field.name for field in self._fields])

    def toggle_fold(self) -> None:
        """Unfolding selects the first row that it brings."""
        before = self._fields
        self.is_unfolded = not self.is_unfolded
        self.follow_model()
        self.selected = next((field for field in self._fields if field not in before), self.selected)

    def enter_hint(self) -> str:
        return self.value_text(FOLD).split()[-1] if self.selected is FOLD else super().enter_hint()

    def _curve_cells(self, width: int) -> int:
        spelling_cells = 2 if self.session.look.ascii else 0  # In ASCII, Greek letters are spelled out.
        cells = min(width - _CELLS_BESIDE_CURVE - spelling_cells, _MAX_CURVE_CELLS)
        return cells if cells >= _MIN_CURVE_CELLS else 0

    def curve(self, field: Field, width: int) -> Text:
        cells = self._curve_cells(width)
        if not cells or field.choices or field is FOLD:
            return Text()
        if not self.curves or field.name not in self.curves.shown:
            return Text(" " * (cells + 2))
        value = getattr(self.session.model, field.name)
        is_stale = self.curves.is_stale(field.name)
        bars = curve_cells(self.session.look, self.curves.shown[field.name], value, is_stale, cells)
        return Text.assemble(" ", bars, " ")

    def flip_text(self) -> str:
        """Where the verdict flips along the selected field. It is empty until that is known for the present model."""
        field = self.selected
        if not self.curves or self.curves.is_stale(field.name) or self.session.refusal:
            return ""
        return flips_in_words(self.curves.shown[field.name], shown_name(field.name))

    def symbol_text(self, field: Field) -> str:
        if field is FOLD:
            return "−" if self.is_unfolded else "+"
        return " └" if field.name in self.session.model.constants else super().symbol_text(field)

    def edit_selected(self) -> None:
        if self.selected is FOLD:
            self.toggle_fold()
        elif self.selected.takes_formula:
            self._start_editing(LawEditor(self.session, self.selected.name))
        else:
            super().edit_selected()

    def step_value(self, direction: int, fine: bool = False) -> None:
        field = self.selected
        if field is FOLD:
            self.toggle_fold()
            return
        had_formula = field.takes_formula and not law_name(self.session.model, field.name)
        super().step_value(direction, fine)
        if had_formula and not self.step_error:
            self.session.say("u brings your formula back.")
        elif len(field.choices) == 1:
            self.session.say(f"{field.name.capitalize()} has one named law. Press enter to write another.")

    def value_text(self, field: Field) -> str:
        if field is FOLD:
            return "hide" if self.is_unfolded else "show"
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
        as_shown = field if field.choices else replace(field, name=shown_name(field.name))  # for its errors
        changes[field.name] = as_shown.parse(text)
        if not model.time_unit and isinstance(changes[field.name], Rate):
            # Rates are typed one at a time. So km sets the unit, and the others keep their ratios to it.
            if field.name != "km":
                raise InputError("the other rates have no unit yet: first give k_m one, as in 2/min.")
            km = changes["km"]
            if held_pair(model) == RATES:
                changes |= {name: Rate(to_digits(getattr(model, name) * km / model.km, 15), km.unit) for name in RATES}
        return model.replace(**changes)

    def apply(self, field: Field, text: str) -> None:
        before = self.session.model
        self.session.edit_model(self.parse(field, text))
        if self.session.model.time_unit != before.time_unit:
            self.session.say(
                f"Rates are now per {self.session.model.time_unit}. J and K have kept their ratios to k_m."
            )

    def stepped_text(self, field: Field, direction: int, fine: bool) -> str:
        value = getattr(self.session.model, field.name)
        if field.choices:
            return next_choice(field, law_name(self.session.model, field.name) or value, direction)
        if field.name in self.session.model.constants:
            return exactly(constant_step(value, direction, fine))
        if field.logarithmic:
            return exactly(logarithmic_step(field, value, direction, fine))
        return exactly(linear_step(field, value, direction, fine))

    def heading(self, name: str, width: int) -> Text:
        style = self.session.look.styled
        if name not in _PAIR_IN_SECTION:
            return super().heading(name, width)
        pair = _PAIR_IN_SECTION[name]
        if pair == RATES and self.session.model.time_unit:
            name += f" /{self.session.model.time_unit}"
        if pair == held_pair(self.session.model):
            text = Text.assemble(style(name, bold=True), " ", style(" held ", bold=True, reverse=True))
        else:
            text = Text.assemble(super().heading(name, width), style("  h: hold", "muted"))
        has_curves = pair == RATES and self._curve_cells(width + 1)
        return left_and_right(text, style("η vs value ", "muted"), width) if has_curves else text


def model_diagram(look: Look) -> Iterator[Text]:
    """Draw the model's three reactions, and say how a compartment ends."""
    style = look.styled
    yield one_line(style("vesicle ─J─▶ ", "muted"), style("A immature", IMMATURE, bold=True))
    yield one_line(" " * len("vesicle ─J─▶ "), style("↓ k_m", "muted"))
    yield one_line(style("vesicle ◀─K─ ", "muted"), style("B mature", MATURE, bold=True), style(", share φ", "muted"))
    yield one_line(style("★ No A left: it leaves whole", IN_COMPARTMENTS))


def value_in_words(value: float | str, digits: int = 4) -> str:
    """A formula loses its spaces, since a line that is too long is cut at a space, and half a formula misleads."""
    if isinstance(value, str):
        return elided(value.replace(" ", ""), _MAX_FORMULA_CELLS, Look())
    return number(value, digits)


def parameters_in_words(values: Mapping[str, float | str]) -> str:
    return ", ".join(f"{shown_name(name)} {value_in_words(value)}" for name, value in values.items())


def model_in_words(model: Model) -> str:
    """List the parameters that differ from their defaults."""
    return parameters_in_words(with_units(departures(model), value_in_words))
