"""Rate laws in the cells of a table, and the columns that hold their constants."""

import contextlib
import re
from collections.abc import Iterable, Sequence
from typing import Any

from vesmat.errors import InputError
from vesmat.files.cells import is_gap
from vesmat.files.numbers import NumberStyle
from vesmat.model.constants import constants_in
from vesmat.model.formula import canonical_name
from vesmat.model.laws import EVENTS
from vesmat.model.parameters import PARAMETERS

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
