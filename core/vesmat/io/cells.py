"""What a cell of a table may hold besides a plain value."""

import contextlib
import datetime
import re
from collections.abc import Iterable, Sequence
from typing import Any, Self

from vesmat.errors import InputError, quoted
from vesmat.model.constants import constants_in
from vesmat.model.fields import NARROW
from vesmat.model.formula import canonical_name
from vesmat.model.laws import EVENTS
from vesmat.model.parameters import PARAMETERS
from vesmat.reporting.numbers import exactly

# Numbers as they are written around the world. A file's own unambiguous numbers say how to read the rest.


# In 1,234 or 1.234 the separator may mark either decimals or thousands.
_AMBIGUOUS = re.compile(r"[-+]?[1-9]\d{0,2}(?P<separator>[.,])\d{3}")
# In 1 234 or 1'234 the thousands are set off by a space or an apostrophe.
_SPACED_THOUSANDS = re.compile(r"[-+]?\d{1,3}(?:[ '’\u00a0\u202f\u2009]\d{3})+(?:[.,]\d*)?")


def _number_pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole_part = rf"(?:\d*|[1-9]\d{{0,2}}(?:[{thousands}]\d{{3}})+)"
    fraction = rf"(?:[{decimal}]\d*)?"
    exponent = r"(?:[eE][-+]?\d+)?"
    return re.compile(f"[-+]?{whole_part}{fraction}{exponent}")


_WITH_DECIMAL_POINT = _number_pattern(decimal=".", thousands=",")
_WITH_DECIMAL_COMMA = _number_pattern(decimal=",", thousands=".")


def _normalised(cell: str) -> str:
    """The cell with ASCII digits and signs, and without a spreadsheet's leading apostrophe or spaced thousands."""
    cell = cell.strip().translate(NARROW).removeprefix("'")
    if _SPACED_THOUSANDS.fullmatch(cell):
        return re.sub(r"[^-+\d.,]", "", cell)
    return cell


def _decimal_mark(text: str) -> str | None:
    """The decimal mark that a number must have been written with. None if the number does not show it."""
    has_separator = "." in text or "," in text
    if not has_separator or _AMBIGUOUS.fullmatch(text):
        return None
    if _WITH_DECIMAL_POINT.fullmatch(text):
        return "."
    if _WITH_DECIMAL_COMMA.fullmatch(text):
        return ","
    return None


class NumberStyle:
    """How one file writes its numbers.

    `points_expected` says that 1.234 is a decimal unless the file shows otherwise.
    """

    def __init__(self, cells: Iterable[object], points_expected: bool) -> None:
        self._marks_seen = {_decimal_mark(_normalised(cell)) for cell in cells if isinstance(cell, str)} - {None}
        self._points_expected = points_expected

    def _mark_for_ambiguous(self, separator: str) -> str | None:
        """The decimal mark of a number such as 1,234, going by the rest of the file. None if that leaves it open."""
        if self._marks_seen == {"."}:
            return "."
        if self._marks_seen == {","}:
            # Even among decimal commas, 1.234 may be a decimal that was pasted in.
            return "," if separator == "," else None
        if separator == "." and self._points_expected:
            return "."
        return None

    def plain(self, name: str, cell: object) -> object:
        """The cell as Python reads numbers. What is no number is left for its field to refuse."""
        if not isinstance(cell, str):
            return cell
        text = _normalised(cell)
        if ambiguous := _AMBIGUOUS.fullmatch(text):
            separator = ambiguous["separator"]
            mark = self._mark_for_ambiguous(separator)
            if mark is None:
                as_decimal = text.replace(",", ".")
                as_thousands = text.replace(separator, "")
                raise InputError(
                    f"{name} = {quoted(cell)} is ambiguous, as '{separator}' may mark decimals or thousands here: "
                    f"write {as_decimal}0 for the one or {as_thousands} for the other."
                )
        else:
            mark = _decimal_mark(text)
        if mark == ".":
            return text.replace(",", "")
        if mark == ",":
            return text.replace(".", "").replace(",", ".")
        return text


Row = tuple[int, list[Any]]
"""A row's number as an editor shows it, and its cells."""

# These are the ways in which R, pandas, TrackMate and people write a missing value.
_GAPS = ("NA", "<NA>", "N/A", "n/a", "NaT", "ø", "Ø", "∅")
_DASH = re.compile(r"[(\[]?\s*[-–—−]+\s*[)\]]?")
_SUMMARIES = ("total", "sum", "mean", "average", "avg", "median", "sd", "stdev", "std", "sem")
_SPREADSHEET_ERROR = re.compile(r"#(N/?A|NV|DIV/0!|[A-ZÁ-Ü¡¿]{3,}[!?])")


class Unsaved(str):
    """A spreadsheet formula whose value was not saved with it."""

    cell: str

    def __new__(cls, formula: str, cell: str) -> Self:
        unsaved = super().__new__(cls, formula)
        unsaved.cell = cell
        return unsaved


def is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


def is_filled(row: Row) -> bool:
    _, cells = row
    return not all(map(is_blank, cells))


def is_gap(cell: Any) -> bool:
    """Whether a cell that should hold a value is missing it. This is not for labels, where NA is ordinary text."""
    if isinstance(cell, str):
        return cell.strip() in ("", *_GAPS)
    return cell is None or cell != cell  # Only NaN differs from itself.


def is_dash(cell: Any) -> bool:
    """Whether a cell is only a dash, which in a row of units means that the column has none."""
    return isinstance(cell, str) and bool(_DASH.fullmatch(cell.strip()))


def is_spreadsheet_error(cell: Any) -> bool:
    return isinstance(cell, str) and bool(_SPREADSHEET_ERROR.fullmatch(cell.strip()))


def refuse_spreadsheet_damage(name: str, cell: Any) -> None:
    """Refuse an uncomputed formula, a date or an error code, which a spreadsheet may leave in place of a number."""
    if isinstance(cell, Unsaved):
        raise InputError(
            f"the formula {quoted(str(cell))} has no saved value, as no spreadsheet has computed cell {cell.cell}: "
            "open the workbook, recalculate it and save it again, or write the number."
        )
    if isinstance(cell, datetime.date | datetime.time | datetime.timedelta):
        raise InputError(f"the spreadsheet has turned {name} into the date {cell}: format the cell as a number.")
    if is_spreadsheet_error(cell):
        raise InputError(f"{name} = {quoted(cell)} is a spreadsheet's error: mend its formula, or clear the cell.")


def label_text(cell: Any) -> str:
    return "" if cell is None else exactly(cell).strip()


def is_summary(cell: Any) -> bool:
    """Whether a label, such as "Total" or "Mean", marks a row that sums up the rows above it."""
    return isinstance(cell, str) and cell.strip(" :").lower() in _SUMMARIES


# Rate laws in the cells of a table, and the columns that hold their constants.


LAW_FIELDS = tuple(PARAMETERS[event] for event in EVENTS)

_NUMBER_WITH_COMMA = re.compile(r"\d+,\d+")


def law_text(cell: Any, style: NumberStyle | None = None) -> Any:
    """A law without the apostrophe that keeps a spreadsheet from running it. What is not text is left as it is."""
    if not isinstance(cell, str):
        return cell
    text = cell.strip().removeprefix("'")
    # A spreadsheet takes the formula 0.5 for a number, and may write it with a decimal comma.
    if style and _NUMBER_WITH_COMMA.fullmatch(text):
        return style.plain("a law", text)
    return text


def constants_of(event: str, cells: Iterable[Any]) -> set[str]:
    """The names of the constants in a column of laws. A cell that cannot be read is left for its row to refuse."""
    names: set[str] = set()
    for cell in {str(cell) for cell in cells if not is_gap(cell)}:
        with contextlib.suppress(InputError):
            names.update(constants_in(event, PARAMETERS[event].parse(law_text(cell))))
    return names


def constant_columns(header: Sequence[str], constants: Iterable[str]) -> dict[int, str]:
    """The constant that each column holds, by position. Letter case matters only where it tells two names apart."""
    headings = [canonical_name(heading.lstrip("# ")) for heading in header]
    constants = set(constants)
    columns = {column: heading for column, heading in enumerate(headings) if heading in constants}
    missing = constants - set(headings)
    for column, heading in enumerate(headings):
        alike = [name for name in missing if name.casefold() == heading.casefold()]
        if len(alike) == 1 and column not in columns and not PARAMETERS.find(heading):
            columns[column] = alike[0]
    return columns
