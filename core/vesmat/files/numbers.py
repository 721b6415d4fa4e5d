"""Numbers as they are written around the world. A file's own unambiguous numbers say how to read the rest."""

import re
from collections.abc import Iterable

from vesmat.errors import InputError, quoted
from vesmat.model.fields import NARROW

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
