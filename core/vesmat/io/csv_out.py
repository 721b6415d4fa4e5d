"""CSV that pandas, R and spreadsheets read as it stands."""

import csv
import functools
import math
import re
from collections.abc import Iterable, Mapping
from typing import IO, TYPE_CHECKING, Any

if TYPE_CHECKING:
    import numpy as np

SERIES = ("a", "b", "n_ves")
TRACE_COLUMNS = ("run", "t", *SERIES)
PINNED_PREFIX = "pinned_"

_FORMULA = re.compile(r"\s*[=+\-@＝＋－＠]|\t")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
_ESCAPED_FORMULA = re.compile(rf"'(?={_FORMULA.pattern})")
# Long columns become Python numbers this many rows at a time, which keeps the memory small.
_ROWS_PER_BLOCK = 2**15


@functools.lru_cache(maxsize=1024)  # The rows of a table repeat a few words.
def escape_formula(text: str) -> str:
    """The text, with an apostrophe in front if a spreadsheet would otherwise run it as a formula."""
    if "\r" in text:
        # The csv module does not quote a carriage return, so it would start a new row.
        text = re.sub(r"\r\n?", "\n", text)
    if _FORMULA.match(text) and not _NUMBER.fullmatch(text):
        return "'" + text
    return text


def unescape_formula(text: str) -> str:
    return text[1:] if _ESCAPED_FORMULA.match(text) else text


def _cell(name: str, value: Any) -> Any:
    if isinstance(value, float):
        # Only for steps is infinity a true value, rather than an overflow.
        return float(value) if math.isfinite(value) or name == "steps" else None
    return escape_formula(value) if isinstance(value, str) else value


def write_rows(file: IO[str], rows: Iterable[Mapping[str, Any]]) -> None:
    """One header row, then the rows. What is unknown or beyond a float is an empty cell."""
    writer = csv.writer(file, lineterminator="\n")
    for number, row in enumerate(rows):
        if number == 0:
            writer.writerow(map(escape_formula, row))
        writer.writerow([_cell(name, value) for name, value in row.items()])


def _cells_of(values: "np.ndarray") -> list[float | None]:
    return [None if math.isnan(value) else value for value in values.tolist()]


def write_columns(file: IO[str], columns: "Mapping[str, np.ndarray]") -> None:
    """One header row, then columns of numbers that are equally long. NaN is an empty cell."""
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(columns)
    rows = len(next(iter(columns.values())))
    for start in range(0, rows, _ROWS_PER_BLOCK):
        block = [_cells_of(column[start : start + _ROWS_PER_BLOCK]) for column in columns.values()]
        writer.writerows(zip(*block, strict=True))


def write_states(
    file: IO[str], shared: Mapping[str, Any], first_run: int, t: "np.ndarray", states: "np.ndarray"
) -> None:
    """The rows of a block of runs, whose `states` are indexed by run, time and series. The header precedes run 0.

    Each row ends in the `shared` cells. Past the end of a censored run the state is NaN, and its cells are left empty.
    """
    if first_run == 0:
        file.write(",".join([*TRACE_COLUMNS, *shared]) + "\n")
    end = "".join(f",{cell}" for cell in shared.values()) + "\n"
    times = [repr(time) for time in t.tolist()]
    for run, path in enumerate(states, first_run):
        # Only NaN differs from itself. Over millions of rows, this test is quicker than calling math.isnan.
        file.writelines(
            f"{run},{time},,,{end}" if a != a else f"{run},{time},{a:.0f},{b:.0f},{vesicles:.0f}{end}"
            for time, (a, b, vesicles) in zip(times, path.tolist(), strict=True)
        )
