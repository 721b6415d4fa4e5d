"""The form that says how measurements are read: which column is what, and what is known of the film."""

from collections.abc import Callable, Iterator

from rich.text import Text

from vesmat.model.fields import Field
from vesmat.model.laws import FUSION_LAWS
from vesmat.model.parameters import PARAMETERS
from vesmat.questions.fitting.inputs import BUDDING, COLUMNS, HABITS, INTERVAL, READING_FIELDS
from vesmat_tui.explorer.editor import Editor
from vesmat_tui.explorer.form import Form, Row
from vesmat_tui.explorer.opening import ToFit
from vesmat_tui.explorer.session import Session

_COLUMN_LABELS = {
    "a": "A, immature",
    "b": "B, mature",
    "track": "track",
    "time": "time",
    "by": "groups",
    "lifetime": "lifetime",
    "censored": "cut off",
    "observed": "seen to end",
    "count": "count",
    "final_size": "final size",
}
_FILM_FIELDS = (INTERVAL, *READING_FIELDS)
_FUSION_HELP = "The fusion law, if you know it. Otherwise the data choose it."
_YES_OR_NO = ("yes", "no")
# The arrows go through these values. Any other can be typed.
_CHOICES = {
    **{field.name: field.choices for field in _FILM_FIELDS},
    "fusion": tuple(FUSION_LAWS),
    "follows_b": _YES_OR_NO,
    "threshold": _YES_OR_NO,
    "scaled": ("peak", "range", "mean", "no"),
    "smoothed": ("no", "3", "5"),
    "bleed": _YES_OR_NO,
}
# A heading is shortened to leave this many cells of its row for the marker and the label.
_CELLS_BESIDE_HEADING = 16


def _row(name: str, label: str, help: str) -> Field:
    """The form keeps every value as text, and leaves its checking to the reader and the fit."""
    return Field(name, label, label, help)


def _rows() -> list[Row]:
    return [
        "Columns",
        *(_row(name, label, COLUMNS[name]) for name, label in _COLUMN_LABELS.items()),
        "The film",
        *(_row(field.name, field.label, field.help) for field in _FILM_FIELDS),
        "What you know",
        _row("k", "budding rate", BUDDING.help),
        _row("fusion", "fusion law", _FUSION_HELP),
        *(_row(name, name.replace("_b", " B"), help) for name, help in HABITS.items()),
    ]


_LABELS = {row.name: row.label for row in _rows() if isinstance(row, Field)}


def name_of_row(option: str) -> str:
    """What the Fit view calls an option: the label of its row, in quotes."""
    return f'"{_LABELS[option]}"' if option in _LABELS else f"the model's {PARAMETERS[option].label}"


class ColumnsForm(Form):
    """A value that the user has not set is left to the reader, and the form shows what the reader took."""

    def __init__(self, session: Session, start_editing: Callable[[Editor], None], changed: Callable[[], None]) -> None:
        super().__init__(session, _rows(), start_editing, "columns")
        self._changed = changed
        self.to_fit = ToFit((), {})

    def _taken(self, name: str) -> str:
        taken = self.to_fit.taken or {}
        if name == "time":
            return taken.get("time", taken.get("frame", ""))
        return taken.get(name, "")

    def _value_of(self, field: Field) -> str:
        return self.to_fit.options.get(field.name) or self._taken(field.name)

    def _choices(self, field: Field) -> list[str]:
        if field.name not in COLUMNS:
            return list(_CHOICES.get(field.name, ()))
        headings = list(self.to_fit.first_cells or {})
        if field.name == "by":
            headings += ["file", "sheet"]
        return list(dict.fromkeys(headings))

    def _symbol(self, field: Field) -> Text:
        return Text(" ")

    def has_effect(self, field: Field) -> bool:
        return bool(self._value_of(field))

    def value_text(self, field: Field) -> str:
        text = Text(self.session.look.text(self._value_of(field) or "–"))
        text.truncate(max(self.size.width - _CELLS_BESIDE_HEADING, 2), overflow="ellipsis")
        return text.plain

    def editable_text(self, field: Field) -> str:
        return self.to_fit.options.get(field.name, "")

    def parse(self, field: Field, text: str) -> dict[str, str]:
        options = self.to_fit.options | {field.name: text.strip()}
        return {name: value for name, value in options.items() if value}

    def apply(self, field: Field, text: str) -> None:
        self.to_fit = self.to_fit._replace(options=self.parse(field, text))
        self._changed()

    def stepped_text(self, field: Field, direction: int, fine: bool) -> str:
        """The next choice. Between the last and the first comes the empty text, which leaves it to the reader."""
        choices = ["", *self._choices(field)]
        if len(choices) == 1:
            return self.editable_text(field)
        value = self._value_of(field)
        index = choices.index(value) if value in choices else 0
        following = choices[(index + direction) % len(choices)]
        if following == self.editable_text(field):  # The reader's own choice is at the end of the list.
            return choices[direction]
        return following

    def help_lines(self, width: int, height: int) -> Iterator[Text]:
        """What the selected field means, who set it, and the first cells of its column."""
        style = self.session.look.styled
        field = self.selected
        yield style(field.help, "muted")
        yield Text()
        value = self._value_of(field)
        if cells := (self.to_fit.first_cells or {}).get(value):
            yield style(f"{value}: {', '.join(cells)}, …")
        if value and field.name not in self.to_fit.options:
            yield style("Found from the headings.", "muted")
