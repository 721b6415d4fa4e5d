"""The two ways to say what is fitted: a picker of files, and a form of their columns."""

import os
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import ClassVar

from rich.text import Text, TextType
from textual.binding import Binding, BindingType
from textual.widgets import DirectoryTree

from vesmat.fitting.inputs import BUDDING, COLUMNS, HABITS, INTERVAL, READING_FIELDS
from vesmat.fitting.traits import TRAITS
from vesmat.model.fields import Field
from vesmat.model.laws import FUSION_LAWS
from vesmat.model.parameters import PARAMETERS
from vesmat_tui.explorer.forms.editor import Editor
from vesmat_tui.explorer.forms.rows import Form, Row
from vesmat_tui.explorer.opened_files import ToFit
from vesmat_tui.explorer.session import ActionRequested, Session

# A tree of the folders and tables on disk, from which the user picks measurements to fit.


# Tables of measurements, and fits that were saved as JSON. ImageJ saves text under the name .xls.
_LISTED_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".xlsx", ".xlsm", ".xls", ".gz", ".json")


def _as_typed(path: Path) -> str:
    """The path as a user would give it to a command, which is relative if it is below the working folder."""
    folder = Path.cwd()
    text = str(path.relative_to(folder) if path.is_relative_to(folder) else path)
    # A name that starts in one of these ways would be taken for a flag, or for a home folder.
    return f"./{text}" if text.startswith(("-", "~")) else text


class FilePicker(DirectoryTree):
    ICON_NODE = "+ "
    ICON_NODE_EXPANDED = "- "
    ICON_FILE = "  "
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("up", "cursor_up", "move", tooltip="Previous file"),
        Binding("down", "cursor_down", "move", tooltip="Next file"),
        Binding("left", "leave_folder", "folder", tooltip="Go to the folder above"),
        Binding("right", "open_folder", "folder", tooltip="Look into the folder"),
        Binding("enter", "select_cursor", "open", tooltip="Fit the file, or look into the folder"),
        Binding("a", "pick_folder", "fit folder", tooltip="Fit all the tables in the folder"),
    ]

    def __init__(self, session: Session, pick: Callable[[str], None]) -> None:
        self._session = session
        self._pick = pick
        super().__init__(Path.cwd(), id="picker")
        self.show_guides = False
        self.guide_depth = 2

    def on_mount(self) -> None:
        self.cursor_line = 0

    def process_label(self, label: TextType) -> Text:
        """A file's name is never read as markup, and its control characters never reach the terminal."""
        return Text(self._session.look.text(str(label)))

    def filter_paths(self, paths: Iterable[Path]) -> Iterable[Path]:
        visible = (path for path in paths if not path.name.startswith((".", "~$", "__")))
        return [path for path in visible if path.suffix.lower() in _LISTED_SUFFIXES or os.path.isdir(path)]

    def on_directory_tree_file_selected(self, event: DirectoryTree.FileSelected) -> None:
        self.post_message(ActionRequested(partial(self._pick, _as_typed(event.path))))

    def action_open_folder(self) -> None:
        node = self.cursor_node
        if node and node.allow_expand:
            node.expand()

    def action_leave_folder(self) -> None:
        """Close the folder at the cursor, or go to the one above. From the top of the tree, show one folder more."""
        node = self.cursor_node
        if node is None or node.parent is None:
            self.path = Path(self.path).parent
        elif node.is_expanded:
            node.collapse()
        else:
            self.move_cursor(node.parent)

    def action_pick_folder(self) -> None:
        node = self.cursor_node
        if node and node.data:
            path = node.data.path
            self._pick(_as_typed(path if node.allow_expand else path.parent))


# The form that says how measurements are read: which column is what, and what is known of the film.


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
    "bleaching": _YES_OR_NO,
    **{name: (f"{trait.field.default:g}",) for name, trait in TRAITS.items()},
    "nv": ("1", "10"),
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
        "Traits: fitted if empty",
        *(_row(name, trait.field.label, trait.field.help) for name, trait in TRAITS.items()),
        _row("free", "free constant", "Constants of a written law to fit, with their ranges, as in n=1:8,half=0.5:1."),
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
            headings += ["file", "sheet", "none"]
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
