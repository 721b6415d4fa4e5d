"""The editor of a rate law: its formula, the values of its constants, and the laws to start from."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

from textual.events import Key as KeyEvent

from vesmat.errors import InputError, nearest
from vesmat.model import Model, NoRates, formula, held_pair
from vesmat.model.constants import constant_field, constants_in
from vesmat.model.fields import NARROW
from vesmat.model.formula import VARIABLES, FormulaError
from vesmat.model.laws import NAMED_FORMULAS, named_law
from vesmat.model.parameters import PARAMETERS
from vesmat.reporting.numbers import exactly, number
from vesmat_tui.explorer.forms.editor import Editor
from vesmat_tui.explorer.forms.rows import constant_step
from vesmat_tui.explorer.jobs import DRAWING, Job
from vesmat_tui.explorer.session import DEBOUNCE_SECONDS, Session

if TYPE_CHECKING:
    from vesmat.reporting.charts import Chart

# A rate law that is being written: what it means for the model, and its curve.


# The laws that the law editor offers to start from.


class Example(NamedTuple):
    name: str
    formula: str
    constants: Mapping[str, float]


# No two of these share a constant, so that taking one cannot change another law of the model.
_WORKED = {
    "fusion": (
        Example("Hill switch", "1 - hill(phi, half, n)", {"half": 0.7, "n": 4}),
        Example("exponential", "exp(-decay*phi)", {"decay": 2}),
        Example("size-limited", "1/(1 + size/capacity)", {"capacity": 50}),
    ),
    "maturation": (
        Example("Hill switch", "1 + boost*hill(phi, onset, m)", {"boost": 20, "onset": 0.5, "m": 4}),
        Example("exponential", "exp(gain*phi)", {"gain": 2}),
    ),
    "budding": (
        Example("size-limited", "size/(size + half_size)", {"half_size": 10}),
        Example("Hill switch", "hill(phi, threshold, h)", {"threshold": 0.5, "h": 4}),
        Example("at the rim", "1/sqrt(size)", {}),
    ),
}


def examples_for(event: str) -> list[Example]:
    """The named laws of an event, and then the worked ones."""
    named = [Example(name, text, {}) for name, text in NAMED_FORMULAS[event].items()]
    return [*named, *_WORKED[event]]


_CURVE_POINTS = 201
# Where f depends on size, it is also drawn at this many times the steady size, and at that fraction of it.
_SIZE_FACTOR = 4
_USUAL_HILL_EXPONENT = 4.0


def read_law(event: str, text: str) -> str:
    """The law as a model stores it. A formula that spells out a named law gives that name."""
    try:
        law = PARAMETERS[event].parse(text)
    except formula.FormulaError:
        # The field tidies the spaces first. This raises the error again, with its position in the text as typed.
        formula.parse(text.translate(NARROW))
        raise
    constants_in(event, law)  # This refuses a constant that has one of our own names.
    return named_law(event, law) or law


def _reference_size(model: Model) -> float:
    """The steady size, or the default model's if there is none."""
    return model.size or Model().size or 1.0


def _hill_calls(tree: formula.Tree) -> Iterator[formula.Call]:
    if isinstance(tree, formula.Call):
        if tree.operator == "hill":
            yield tree
        for argument in tree.arguments:
            yield from _hill_calls(argument)


def starting_value(name: str, law: str, model: Model) -> float:
    """The first value of a new constant. It is 1, except where that would hide the switch of a Hill function."""
    for call in _hill_calls(formula.parse(law)):
        variable, half, exponent = call.arguments
        if name == exponent:
            return _USUAL_HILL_EXPONENT
        if name == half:
            return 0.5 if "phi" in formula.names_in(variable) else float(f"{_reference_size(model):.2g}")
    return 1.0


@dataclass(frozen=True)
class Draft:
    """A law that can be read, with a value for each of its constants."""

    event: str
    law: str
    constants: Mapping[str, float]

    @property
    def _tree(self) -> formula.Tree:
        return formula.parse(NAMED_FORMULAS[self.event].get(self.law, self.law))

    @property
    def depends_on_size(self) -> bool:
        return any(name in formula.VARIABLES and name != "phi" for name in formula.names_in(self._tree))

    def applied_to(self, model: Model) -> Model:
        """The model with this law. If the law rules out the steady state that is held, the rates are held instead."""
        changes = {self.event: self.law, **self.constants}
        try:
            return model.replace(**changes)
        except NoRates:
            return model.replace(j=model.j, k=model.k, **changes)

    def chart(self, model: Model, is_outdated: bool) -> "Chart":
        """f against φ, at the steady size of `model`, whose steady state is marked."""
        import numpy as np

        from vesmat.reporting.charts import Chart, Dots, Layer, Line, Scale, fitted

        def factor(phi: np.ndarray, size: float) -> np.ndarray:
            sites = size * model.nv
            state = {"phi": phi, "size": size, "a": (1 - phi) * sites, "b": phi * sites, "phi_half": model.phi_half}
            values = np.broadcast_to(formula.evaluate(self._tree, {**state, **self.constants}), phi.shape)
            return np.where(np.isfinite(values), values, np.nan)

        phi = np.linspace(0, 1, _CURVE_POINTS)
        size = _reference_size(model)
        f = factor(phi, size)
        lines = []
        if self.depends_on_size:
            smaller = max(size / _SIZE_FACTOR, 1.0)
            larger = size * _SIZE_FACTOR
            lines.append(Line(phi, factor(phi, smaller), f"size {number(smaller, 3)}", "green", dashed=True))
            lines.append(Line(phi, f, number(size, 3), "blue"))
            lines.append(Line(phi, factor(phi, larger), number(larger, 3), "yellow", dashed=True))
        else:
            lines.append(Line(phi, f, "_f", "blue"))
        across = Scale("mature fraction φ", 0.0, 1.0)
        up = fitted("f", *(line.y for line in lines))
        if is_outdated:
            return Chart(across, up, [Line(phi, f, "the last formula that could be read", "muted")])
        layers: list[Layer] = [*lines]
        if (f < 0).any():
            layers.append(Line(phi, np.where(f < 0, f, np.nan), "negative", "red"))
        if model.size and model.ratio:
            steady_phi = np.array([model.ratio / (1 + model.ratio)])
            layers.append(Dots(steady_phi, factor(steady_phi, size), "steady state", "orange", "diamond"))
        return Chart(across, up, layers)


CHECKING_JOB = "checking the law"
_RATES_HELD = "This law rules out the size and ratio, so J and K are held instead."
# The direction of the step that each key makes in a constant, and whether it is a fine one.
_STEP_KEYS = {
    "left": (-1, False),
    "right": (1, False),
    "left_square_bracket": (-1, True),
    "right_square_bracket": (1, True),
}
# A new constant that resembles a variable or a law's name this closely may be a slip of the hand.
_SLIP_SIMILARITY = 0.75

Row = str | Example | None
"""The name of a constant, a law to start from, or None for the formula."""


class Checked(NamedTuple):
    """What a draft does to the model."""

    draft: Draft
    model: Model
    refusal: str = ""


def _check(draft: Draft, base: Model, job: Job) -> Checked:
    job.needs(DRAWING)
    model = base
    try:
        model = draft.applied_to(base)
        job.report(Checked(draft, model))  # The curve need not wait for the slower check.
        job.pause(DEBOUNCE_SECONDS)
        job.needs(("vesmat.model.soundness",))
        from vesmat.model.soundness import require_sound

        require_sound(model)
    except InputError as error:
        return Checked(draft, model, str(error))
    return Checked(draft, model)


class LawEditor(Editor):
    """The inherited text is the formula. The session's model changes only when the law is submitted."""

    def __init__(self, session: Session, event: str) -> None:
        law = getattr(session.model, event)
        super().__init__(NAMED_FORMULAS[event].get(law, law), self._apply, self._read, prompt=f"{event} law")
        self._session = session
        self.event = event
        self.examples = examples_for(event)
        self.row: Row = None
        self.value_editor: Editor | None = None
        """The editor of the selected constant's value."""
        self.error_position: int | None = None
        self.checked: Checked | None = None
        """The newest draft that has been checked. It may be a key behind."""
        self._law = law
        """The last law typed that could be read."""
        self._values = dict(session.model.constants)
        """Every value given so far, so that one is not lost while its name is being retyped."""
        self._draft_in_check: Draft | None = None
        self._start_check()

    @property
    def constants(self) -> dict[str, float]:
        model = self._session.model
        names = constants_in(self.event, self._law)
        return {name: self._values.get(name, starting_value(name, self._law, model)) for name in names}

    @property
    def listed_constants(self) -> dict[str, float]:
        """A formula that cannot be read lists none, since those of the last one may be half-typed names."""
        return self.constants if self.text and not self.error else {}

    def is_new(self, constant: str) -> bool:
        return constant not in self._session.model.constants

    @property
    def is_unreadable(self) -> bool:
        """Whether the curve is for an earlier formula than the one on screen."""
        return not isinstance(self.row, Example) and bool(self.error or not self.text)

    @property
    def draft(self) -> Draft:
        """The selected law to start from, or else the law that is typed."""
        if isinstance(self.row, Example):
            return Draft(self.event, read_law(self.event, self.row.formula), self.row.constants)
        return Draft(self.event, self._law, self.constants)

    @property
    def problem(self) -> str:
        """Why the law cannot be read, or would be refused."""
        if self.value_editor and self.value_editor.error:
            return self.value_editor.error
        if self.is_unreadable:
            return self.error
        if self.checked and self.checked.draft == self.draft:
            return self.checked.refusal
        return ""

    @property
    def warning(self) -> str:
        if self.is_unreadable:
            return ""
        for name in filter(self.is_new, self.draft.constants):
            guess = nearest(name, [*VARIABLES, *NAMED_FORMULAS[self.event]], _SLIP_SIMILARITY)
            if guess:
                return f"{name} is taken as a new constant. Did you mean {guess}?"
        if self.checked and held_pair(self.checked.model) != held_pair(self._session.model):
            return _RATES_HELD
        return ""

    def _read(self, text: str) -> None:
        self.error_position = None
        try:
            self._law = read_law(self.event, text)
        except FormulaError as error:
            self.error_position = error.position
            raise InputError(error.problem) from None

    def _apply(self, text: str) -> None:
        self._read(text)
        before = self._session.model
        model = self.draft.applied_to(before)
        self._session.edit_model(model)
        if held_pair(model) != held_pair(before):
            self._session.say(_RATES_HELD)

    def _start_check(self) -> None:
        draft = self.draft
        if draft == self._draft_in_check:
            return
        self._draft_in_check = draft
        work = partial(_check, draft, self._session.model)
        self._session.workers.start(CHECKING_JOB, work, self._received, low_priority=False)

    def _received(self, checked: Checked) -> None:
        self.checked = checked

    def _edit_value(self, name: str) -> None:
        def store(text: str) -> None:
            self._values[name] = constant_field(name).parse(text)

        self.value_editor = Editor(exactly(float(self.constants[name])), store, store)

    def _select(self, row: Row) -> None:
        self.row = row
        self.value_editor = None
        if isinstance(row, str):
            self._edit_value(row)

    def _move_selection(self, offset: int) -> None:
        rows: list[Row] = [None, *self.listed_constants, *self.examples]
        self._select(rows[(rows.index(self.row) + offset) % len(rows)])

    def _take(self, example: Example) -> None:
        self._values.update(example.constants)
        self._replace(0, len(self.text), example.formula)
        self._select(None)

    def submit(self) -> bool:
        """Apply the law. On a law to start from, only take it as the formula."""
        if isinstance(self.row, Example):
            self._take(self.row)
            return False
        if self.value_editor and not self.value_editor.submit():
            return False
        return super().submit()

    def insert(self, text: str) -> None:
        if isinstance(self.row, Example):
            self._take(self.row)
        if self.value_editor:
            self.value_editor.insert(text)
        else:
            super().insert(text)
        self._start_check()

    def press(self, event: KeyEvent) -> None:
        if event.key in ("down", "tab"):
            self._move_selection(1)
        elif event.key in ("up", "shift+tab"):
            self._move_selection(-1)
        elif isinstance(self.row, str) and event.key in _STEP_KEYS:
            self._values[self.row] = constant_step(self.constants[self.row], *_STEP_KEYS[event.key])
            self._edit_value(self.row)
        elif self.value_editor:
            self.value_editor.press(event)
        else:
            if isinstance(self.row, Example):
                self._take(self.row)
            super().press(event)
        self._start_check()
