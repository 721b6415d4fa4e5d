"""The rows of a CSV file that vesmat saved, also after a spreadsheet has saved it again."""

import csv
from collections.abc import Collection, Iterator
from typing import IO, Any, NamedTuple

from vesmat.errors import InputError, quoted
from vesmat.io import migrations
from vesmat.io.cells import NumberStyle, constant_columns, constants_of, label_text, law_text
from vesmat.io.csv_out import PINNED_PREFIX, TRACE_COLUMNS, unescape_formula
from vesmat.io.migrations import Rows
from vesmat.io.sheets import Sheet
from vesmat.model.laws import EVENTS
from vesmat.version import KIND_COLUMN

# These columns hold words or lists, which must not be read as numbers with decimal commas.
_TEXT = {
    "version",
    "note",
    "notes",
    "eta_note",
    "summary",
    "group",
    "command",
    "fit_details",
    "range",
    "flips",
    "flips_se",
}
# Any other column of these kinds may be a user's label.
_MAY_HAVE_LABELS = ("run", "table")


class SavedRows(NamedTuple):
    kind: str
    rows: Iterator[dict[str, Any]]
    """They are in today's format, and each cell is text."""


def header_score(cells: list[Any], own_columns: Collection[str]) -> int:
    """How many of our columns a row names, if it could be the header of a saved answer or trace."""
    names = {str(cell).strip().lower() for cell in cells}
    is_ours = "format_version" in names or names >= set(TRACE_COLUMNS)
    return len(names & {*own_columns, *TRACE_COLUMNS}) if is_ours else 0


def _saved_rows(rows: Rows) -> SavedRows:
    first = next(rows(), None)
    if first is None:
        raise ValueError("it has no rows")
    if "status" not in first and first.keys() >= set(TRACE_COLUMNS):
        return SavedRows("trace", rows())
    if list(first)[-2:] == ["view", "command"]:
        return SavedRows("figure", rows())
    current = migrations.rows(rows)
    return SavedRows(next(current())[KIND_COLUMN], current())


def read_as_written(file: IO[bytes]) -> SavedRows:
    """The rows one by one. A file that is not just as we wrote it raises an error, perhaps only at a later row."""

    def rows() -> Iterator[dict[str, Any]]:
        file.seek(0)
        lines = csv.reader(map(bytes.decode, file), strict=True)
        header = [unescape_formula(name) for name in next(lines, [])]
        is_ours = "format_version" in header or header[: len(TRACE_COLUMNS)] == list(TRACE_COLUMNS)
        if not is_ours or len(set(header)) < len(header) or any(name != name.strip("\ufeff ") for name in header):
            raise ValueError("it has another header")
        for cells in lines:
            if "'" in "".join(cells):
                cells = list(map(unescape_formula, cells))
            yield dict(zip(header, cells, strict=True))

    return _saved_rows(rows)


def rows_in(sheet: Sheet, own_columns: Collection[str]) -> Rows:
    """The rows as text. Letter case is ignored in our headings, unless it tells two columns apart."""
    lowered = [name.lower() for name in sheet.header]
    was_recased = "format_version" not in sheet.header and not {"n_ves", "status"} <= set(lowered)
    if PINNED_PREFIX + "format_version" in lowered:
        own_columns = {*own_columns, *(PINNED_PREFIX + name for name in own_columns)}
    header = [
        lower if (was_recased or lower in own_columns) and lower not in sheet.header else unescape_formula(name)
        for name, lower in zip(sheet.header, lowered, strict=True)
    ]
    if repeated := [name for name in header if name and header.count(name) > 1]:
        raise InputError(f"two columns are headed {quoted(repeated[0])}: keep one.")
    return lambda: (
        {name: unescape_formula(label_text(cell)) for name, cell in zip(header, cells, strict=True)}
        for _, cells in sheet.rows
    )


def _constants_among(rows: Collection[dict[str, Any]]) -> set[str]:
    return {name for event in EVENTS for name in constants_of(event, (row.get(event) for row in rows))}


def read_sheet_rows(sheet: Sheet, own_columns: Collection[str]) -> SavedRows:
    """The rows, with our own numbers as Python reads them. `own_columns` are those of the kinds that have labels."""
    kind, lazy_rows = _saved_rows(rows_in(sheet, own_columns))
    rows = list(lazy_rows)
    header = list(rows[0])
    constants = {header[column]: name for column, name in constant_columns(header, _constants_among(rows)).items()}
    pinned = [name for name in header if name.startswith(PINNED_PREFIX) and PINNED_PREFIX + "format_version" in header]
    known = {*own_columns, *constants, *pinned}
    own = [name for name in header if kind not in _MAY_HAVE_LABELS or name in known]
    laws = [name for name in own if name.removeprefix(PINNED_PREFIX) in EVENTS]
    numbers = [name for name in own if name.removeprefix(PINNED_PREFIX) not in (*_TEXT, *EVENTS)]
    style = NumberStyle((row.get(name) for row in rows for name in numbers), sheet.points_expected)
    for row in rows:
        row |= {name: style.plain(name, row.get(name)) for name in numbers}
        row |= {name: law_text(row[name], style) for name in laws}
        row |= {name: row.pop(heading) for heading, name in constants.items() if heading != name}
    return SavedRows(kind, iter(rows))
