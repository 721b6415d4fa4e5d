"""CSV that pandas, R and spreadsheets read as it stands."""

import csv
import math
import re
from collections.abc import Iterable, Mapping
from typing import IO, TYPE_CHECKING, Any

from vesmat.paths import SERIES

if TYPE_CHECKING:
    import numpy as np

TRACE_COLUMNS = ("run", "t", *SERIES)

_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|\t")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_GUARDED = re.compile(rf"'(?={_FORMULA.pattern})")


def escape_formula(text: str) -> str:
    """Text that a spreadsheet will show rather than run."""
    text = re.sub(r"\r\n?", "\n", text) if "\r" in text else text  # csv leaves it unquoted, so it would start a row
    return "'" + text if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def unescape_formula(text: str) -> str:
    return text[1:] if _GUARDED.match(text) else text


def _cell(name: str, value: Any) -> Any:
    if isinstance(value, float):
        return float(value) if math.isfinite(value) or name == "steps" else None
    return escape_formula(value) if isinstance(value, str) else value


def write_rows(file: IO[str], rows: Iterable[Mapping[str, Any]]) -> None:
    """One header row, then the rows. What is unknown or beyond a float is an empty cell."""
    writer = csv.writer(file, lineterminator="\n")
    for number, row in enumerate(rows):
        if number == 0:
            writer.writerow(map(escape_formula, row))
        writer.writerow([_cell(name, value) for name, value in row.items()])


def write_columns(file: IO[str], columns: "Mapping[str, np.ndarray]") -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(columns)
    for start in range(0, len(next(iter(columns.values()))), 2**15):
        parts = ([v if v == v else None for v in column[start : start + 2**15].tolist()] for column in columns.values())
        writer.writerows(zip(*parts, strict=True))


def write_states(file: IO[str], first: int, t: "np.ndarray", states: "np.ndarray") -> None:
    """The rows of a block of runs, after the header if run 0 is the first. Nothing is known after a censored end."""
    if first == 0:
        file.write(",".join(TRACE_COLUMNS) + "\n")
    times = list(map(repr, t.tolist()))
    for run, path in enumerate(states, first):
        file.writelines(
            f"{run},{time},{a:.0f},{b:.0f},{vesicles:.0f}\n" if a == a else f"{run},{time},,,\n"
            for time, (a, b, vesicles) in zip(times, path.tolist(), strict=True)
        )
