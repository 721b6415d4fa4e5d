"""Times that are written as on a clock: 1:20, 0:01:20.5, pandas' "0 days 00:01:20", or a spreadsheet's time."""

import datetime
import math
import re

import numpy as np

from vesmat.errors import quoted
from vesmat.files.measurements.headings import parse_heading

_CLOCK = re.compile(
    r"(?:(?P<days>\d{1,9}) days?,? )?(?:(?P<hours>\d{1,9}):(?=[0-5]?\d:))?"
    r"(?P<minutes>\d{1,9}):(?P<seconds>[0-5]\d(?:[.,]\d+)?)"
)
_HOURS_AND_MINUTES = re.compile(r"\bh+:m+\b(?!:)", re.IGNORECASE)
_MINUTES_AND_SECONDS = re.compile(r"(?<![:a-z])m+(in)?:s", re.IGNORECASE)


def is_clock_time(cell: object) -> bool:
    if isinstance(cell, str):
        return ":" in cell and bool(_CLOCK.fullmatch(cell.strip()))
    return isinstance(cell, datetime.time | datetime.timedelta)


def _seconds(cell: object, lacks_seconds: bool) -> float:
    """With `lacks_seconds`, a time in two parts is hours and minutes."""
    if isinstance(cell, datetime.timedelta):
        return cell.total_seconds()
    match = _CLOCK.fullmatch(str(cell).strip())
    if not match:
        return 0.0 if cell in (0, "0") else math.nan
    seconds = 60 * int(match["minutes"]) + float(match["seconds"].replace(",", "."))
    if match["hours"] is None and lacks_seconds:
        seconds *= 60
    return 86400 * int(match["days"] or 0) + 3600 * int(match["hours"] or 0) + seconds


def read_clock_times(cells: list[object], heading: str) -> tuple[np.ndarray, str | None]:
    """The times in seconds, with NaN for a cell that has none, and a warning if they are doubtful."""
    lacks_seconds = bool(_HOURS_AND_MINUTES.search(heading)) or parse_heading(heading).unit == "h"
    seconds = np.array([_seconds(cell, lacks_seconds) for cell in cells])
    # A spreadsheet takes a typed 1:20 for an hour and twenty minutes. That shows in that no time has any seconds.
    is_from_spreadsheet = any(isinstance(cell, datetime.time) for cell in cells)
    if lacks_seconds or not is_from_spreadsheet or np.any(seconds % 60 > 0):
        return seconds, None
    if _MINUTES_AND_SECONDS.search(heading):
        return seconds / 60, f"The spreadsheet holds {quoted(heading)} as hours and minutes. It was read as mm:ss."
    return seconds, (
        f"The spreadsheet holds {quoted(heading)} as hours and minutes, and it was read so. If minutes and seconds "
        "were meant, add (mm:ss) to the heading."
    )
