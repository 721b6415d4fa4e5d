"""Rate laws in the cells of a table, and the columns that hold their constants."""

import contextlib
import re
from collections.abc import Container, Iterable, Sequence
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
_ANY_VARIABLE = re.compile(r"\b(phi|φ|size|a|b)\b")
_ANY_OPERATOR = re.compile(r"[-−+*×·/^(]")
# Labels are apt to have an a, a b, a hyphen, a slash or a remark in brackets, so these leave them out.
_UNMISTAKABLE_NAME = re.compile(r"\b(phi|φ|size)\b|\b[ab]\s*[*^]|[*^]\s*[ab]\b|\w\([ab],|\+\s*[ab]/")
_UNMISTAKABLE_OPERATOR = re.compile(r"[+*×^]|\b(hill|exp|min|max|tanh|sqrt)\(|(phi|φ)\s*/|\d\s*[-−/]\s*(phi|φ|size)")
# These could be run as laws, but are far more likely to name a stage or a sample: a-b, a/b, a+b, b-2, (a).
_LABEL_IN_A_AND_B = re.compile(r"([ab]|\d+)\s*-\s*([ab]|\d+)|[ab]\s*[/+]\s*[ab]|\([ab]\)")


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


def _is_complete_law(cell: Any, constants: Container[str]) -> bool:
    """Whether a cell could be run as a maturation law, given values for these constants."""
    try:
        law = PARAMETERS["maturation"].parse(law_text(cell, NumberStyle((cell,), points_expected=True)))
        return all(name in constants for name in constants_in("maturation", law))
    except InputError:
        return False


def _is_unmistakable_formula(cell: Any, constants: Container[str]) -> bool:
    """Whether a cell is a formula, even a faulty one, and no label such as 2, late, b or size-dependent."""
    text = str(law_text(cell))
    if text in ("phi", "φ"):
        return True
    if _LABEL_IN_A_AND_B.fullmatch(text):
        return False
    if _is_complete_law(cell, constants):
        return bool(_ANY_VARIABLE.search(text) and _ANY_OPERATOR.search(text))
    return bool(_UNMISTAKABLE_NAME.search(text) and _UNMISTAKABLE_OPERATOR.search(text))


def has_unmistakable_formula(cells: Iterable[Any], constants: Container[str]) -> bool:
    return any(_is_unmistakable_formula(cell, constants) for cell in cells)


def holds_maturation_laws(cells: Iterable[Any], constants: Container[str], expects_laws: bool) -> bool:
    """Whether a column headed maturation holds laws. Tables had labels of that name before the law existed.

    Bare numbers and constants could be either. They are laws only if `expects_laws`, so that an old table keeps its
    results. The word constant alone is safe to read as a law, since it is the law that such a table was run with.
    """
    filled = {str(cell).strip() for cell in cells if not is_gap(cell)}
    if has_unmistakable_formula(filled, constants):
        return True
    if {cell.lower() for cell in filled} == {"constant"}:
        return True
    return expects_laws and all(_is_complete_law(cell, constants) for cell in filled)


def has_formula(event: str, cells: Iterable[Any]) -> bool:
    """Whether a column of laws has anything but their names."""
    words = {str(cell).strip(" .").lower() for cell in cells if not is_gap(cell)}
    return not words <= set(PARAMETERS[event].choices)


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
