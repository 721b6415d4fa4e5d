"""The editor of a rate law: its formula, the values of its constants, and the laws to start from."""

from functools import partial
from typing import NamedTuple

from textual.events import Key as KeyEvent

from vesmat.errors import InputError, nearest
from vesmat.model import Model, held_pair
from vesmat.model.constants import constant_field, constants_in
from vesmat.model.formula import VARIABLES, FormulaError
from vesmat.model.laws import NAMED_FORMULAS
from vesmat.words import exactly
from vesmat_tui.explorer.editor import Editor
from vesmat_tui.explorer.law_draft import Draft, read_law, starting_value
from vesmat_tui.explorer.law_examples import Example, examples_for
from vesmat_tui.explorer.session import DEBOUNCE_SECONDS, Session
from vesmat_tui.explorer.steps import constant_step
from vesmat_tui.explorer.workers import DRAWING, Job

CHECKING_JOB = "checking the law"
_RATES_HELD = "This law rules out the size and ratio, so j and k are held instead."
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
        job.needs(("vesmat.engines.soundness",))
        from vesmat.engines.soundness import require_sound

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
