"""Numbers as they are written around the world. A file's own unambiguous numbers say how to read the rest."""

import re
from collections.abc import Iterable

from vesmat.errors import InputError, quoted
from vesmat.model.fields import NARROW

_EXPONENT = r"(?:[eE][-+]?\d+)?"
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}")
_SPACED = re.compile(r"[-+]?\d{1,3}(?:[ '’\u00a0\u202f\u2009]\d{3})+(?:[.,]\d*)?")
_WRITTEN_WITH = {
    mark: re.compile(rf"[-+]?(?:\d*|[1-9]\d{{0,2}}(?:[{other}]\d{{3}})+)(?:[{mark}]\d*)?{_EXPONENT}")
    for mark, other in (".,", ",.")
}


def _tidy(cell: str) -> str:
    cell = cell.strip().translate(NARROW).removeprefix("'")
    return re.sub(r"[^-+\d.,]", "", cell) if _SPACED.fullmatch(cell) else cell


def _mark_shown(cell: str) -> str | None:
    """The decimal mark that a number proves, if it proves one."""
    if _EITHER.fullmatch(cell) or not ("." in cell or "," in cell):
        return None
    return next((mark for mark, pattern in _WRITTEN_WITH.items() if pattern.fullmatch(cell)), None)


class NumberStyle:
    """How one file writes its numbers.

    `points_expected` says that 1.234 is a decimal unless the file shows otherwise.
    """

    def __init__(self, cells: Iterable[object], points_expected: bool) -> None:
        self._marks = {_mark_shown(_tidy(cell)) for cell in cells if isinstance(cell, str)} - {None}
        self._points_expected = points_expected

    def plain(self, name: str, cell: object) -> object:
        """The cell as Python reads numbers. What is no number is left for its field to refuse."""
        if not isinstance(cell, str):
            return cell
        text = _tidy(cell)
        mark = _mark_shown(text)
        if either := _EITHER.fullmatch(text):
            separator = either[1]
            if self._marks == {separator} or (separator == "." and self._points_expected and self._marks != {","}):
                mark = separator
            elif self._marks == {"."}:
                mark = "."
            else:
                decimal, thousands = text.replace(",", "."), text.replace(separator, "")
                raise InputError(
                    f"{name} = {quoted(cell)} is ambiguous, as '{separator}' may mark decimals or thousands here: "
                    f"write {decimal}0 for the one or {thousands} for the other."
                )
        if mark is None:
            return text
        return text.replace(",", "") if mark == "." else text.replace(".", "").replace(",", ".")
