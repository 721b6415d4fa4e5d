"""What a cell of a table may hold besides a plain value."""

import datetime
import re
from typing import Any, Self

from vesmat.errors import InputError, quoted
from vesmat.words import exactly

Row = tuple[int, list[Any]]
"""A row's number as an editor shows it, and its cells."""

# These are the ways in which R, pandas, TrackMate and people write a missing value.
_GAPS = ("NA", "<NA>", "N/A", "n/a", "NaT", "ø", "Ø", "∅")
_DASH = re.compile(r"[(\[]?\s*[-–—−]+\s*[)\]]?")
_SUMMARIES = ("total", "sum", "mean", "average", "median", "sd", "stdev", "std", "sem")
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
