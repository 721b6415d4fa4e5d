"""The columns of a table of measurements: which has which role, and their values as arrays.

A role is what a column means to a fit, such as "time", "a" or "lifetime". Columns get their roles from their headings,
and a user can assign others. Whenever a role's values are read, its heading is noted, so that the report can say which
columns were taken. A cell that cannot be read is refused with its row and column.
"""

import datetime
import math
import re
from collections import Counter

import numpy as np

from vesmat.errors import InputError, nearest, quoted
from vesmat.fitting.readers.headings import columns_by_role, looks_like_number, parse_heading, time_unit
from vesmat.fitting.readers.options import NotMeasurements
from vesmat.io.cells import (
    NumberStyle,
    Row,
    is_blank,
    is_dash,
    is_gap,
    is_spreadsheet_error,
    is_summary,
    label_text,
    refuse_spreadsheet_damage,
)
from vesmat.io.sheets import Sheet
from vesmat.model.fields import LARGEST, squash
from vesmat.model.units import FRAME
from vesmat.reporting.numbers import counted, rows_in_words

# Times that are written as on a clock: 1:20, 0:01:20.5, pandas' "0 days 00:01:20", or a spreadsheet's time.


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


# These are further ways to write a missing measurement. A batch refuses them, since a default would take their place.
_MISSING = ("None", "none", "null", "NULL", "nan", "NaN", "-", "–", "—")
# These roles hold times, which may be written as 1:20.
_TIME_ROLES = ("time", "lifetime", "start", "stop")
# The plain words for a numbered channel start in these ways. A total is preferred to a mean.
_CHANNEL_PREFIXES = ("(intensity)?(total|sum)(intensity)?(ch|0)", "(intensity)?mean(intensity)?(ch|0)|ch|channel")
# A lifetime that is only a lower bound is written as >600, >=600, ≥600 or 600+.
_LOWER_BOUND_MARK = re.compile(r"^\s*(>=?|≥)|\+\s*$")
# This matches the start of a value such as "12 s" or ">600", but not that of a unit such as "1/s".
_START_OF_VALUE = re.compile(r"[<>≥~]?\s*\d(?!/)")

# TrackMate 7 has three more rows of headings below the first, and the last of them has the units.
_MOST_SUBHEADINGS = 3
# A row with no unit in it is a subheading only if it has this many words. Fewer could be a row of labels.
_FEWEST_WORDS_IN_SUBHEADING = 4
# Rows such as "Mean" and "SD" are looked for among this many at the end.
_MOST_SUMMARY_ROWS = 8
# They are taken for such rows if they are right to their last digit, or to this share.
_SUMMARY_TOLERANCE = 1e-3
# A column is numeric if more than this share of the filled cells in its first rows are numbers.
_NUMERIC_SHARE = 0.9
_ROWS_SAMPLED_FOR_TYPE = 2000
_ROWS_SAMPLED_FOR_DECIMAL_MARK = 200


def is_missing(cell: object) -> bool:
    return is_gap(cell) or (isinstance(cell, str) and cell.strip() in _MISSING)


def _is_subheading(cells: list[object]) -> bool:
    """Whether a row holds units, or TrackMate's longer names. A row with anything like a value in it does not."""
    texts = [str(cell).strip() for cell in cells if not is_blank(cell)]
    if any(looks_like_number(text) or is_gap(text) or _START_OF_VALUE.match(text) for text in texts):
        return False
    has_unit = any(text.startswith(("(", "[")) or time_unit(text) or is_dash(text) for text in texts)
    return has_unit or len(texts) >= _FEWEST_WORDS_IN_SUBHEADING


def _count_subheadings(rows: list[Row]) -> int:
    """The number of rows at the top that continue the header. At least one row is left as data."""
    count = 0
    for _, cells in rows[:-1][:_MOST_SUBHEADINGS]:
        if not _is_subheading(cells):
            break
        count += 1
    return count


def _as_number(cell: object) -> float:
    try:
        return float(str(cell).replace(",", "."))
    except ValueError:
        return math.nan


def _sums_up(cell: object, above: list[object]) -> bool:
    """Whether a number is the sum, count, mean, median, least, greatest or spread of the cells above it."""
    values = np.array([_as_number(each) for each in above])
    values = values[np.isfinite(values)]
    if len(values) < 2:
        return False
    spreads = np.array([values.std(), values.std(ddof=1)])
    usual = [values.sum(), len(values), values.mean(), np.median(values), values.min(), values.max()]
    _, _, decimals = str(cell).replace(",", ".").partition(".")
    statistics = [*usual, *spreads, *spreads / math.sqrt(len(values))]
    return bool(np.isclose(statistics, _as_number(cell), _SUMMARY_TOLERANCE, 0.5 * 0.1 ** len(decimals)).any())


def _is_note(cells: list[object]) -> bool:
    """Whether a row is only words. A single word may be a damaged value, which must be refused."""
    texts = [str(cell).strip() for cell in cells if not is_missing(cell)]
    has_value = any(looks_like_number(text) or _START_OF_VALUE.match(text) for text in texts)
    return not has_value and any(" " in text or is_summary(text) for text in texts)


def _is_in_footer(cells: list[object], above: list[list[object]]) -> bool:
    """Whether a row is a note, or sums up the columns `above`.

    A word such as "Mean" does not decide that, since it may be a label. The numbers beside it must bear it out, unless
    it stands in a column of numbers.
    """
    pairs = list(zip(cells, above, strict=True))
    if _is_note(cells) or any(is_summary(cell) and looks_like_number(column[0]) for cell, column in pairs):
        return True
    numbers = [(cell, column) for cell, column in pairs if looks_like_number(cell)]
    return bool(numbers) and all(_sums_up(*pair) for pair in numbers)


def _start_of_footer(rows: list[Row]) -> int:
    """The index from which no row is a measurement. A word that rows above have too is a label, and starts nothing."""
    for index in range(max(len(rows) - _MOST_SUMMARY_ROWS, 1), len(rows)):
        _, first = rows[index]
        if _is_note(first) or any(map(is_summary, first)):
            above = [list(column) for column in zip(*(cells for _, cells in rows[:index]), strict=True)]
            is_label = any(is_summary(cell) and cell in column for cell, column in zip(first, above, strict=True))
            if not is_label and all(_is_in_footer(cells, above) for _, cells in rows[index:]):
                return index
    return len(rows)


def _time_units(header: list[str], subheadings: list[Row]) -> dict[int, str]:
    """The unit of time of each column that states one, in its heading or below it."""
    units = {}
    for column, heading in enumerate(header):
        if unit := parse_heading(heading).unit:
            units[column] = unit
    for depth, (_, cells) in enumerate(subheadings):
        for column, cell in enumerate(cells):
            text = str(cell).strip()
            # TrackMate's rows of names have "Frame", which is no unit. So a unit without brackets counts only if it
            # is in lower case and directly below the header.
            may_be_unit = text.startswith(("(", "[")) or (depth == 0 and text.islower())
            unit = time_unit(text) if may_be_unit else None
            if unit:
                units[column] = unit
    return units


class Columns:
    """A table without its subheadings and summary rows. A `column` is an index into its header."""

    def __init__(self, sheet: Sheet, source: str) -> None:
        subheadings = _count_subheadings(sheet.rows)
        body = sheet.rows[subheadings:]
        end = _start_of_footer(body)

        self.source = source
        """What messages call the table."""
        # Imaris heads its numbers "Value", and says in the title what they are.
        has_title_for_values = sheet.title and sheet.header[:2] == ["Value", "Unit"]
        self.header = [sheet.title, *sheet.header[1:]] if has_title_for_values else sheet.header
        self.title = sheet.title
        self.rows = body[:end]
        self.is_used = np.ones(end, bool)
        """For each row, whether it is still in use. The others are counted in `passed_over`."""
        self.passed_over = Counter({"of comments or headings": sheet.comments})
        self.points_expected = sheet.points_expected
        """Whether the file's format suggests decimal points rather than decimal commas."""
        self.units = _time_units(sheet.header, sheet.rows[:subheadings])
        self.roles = columns_by_role(self.header)
        """The column of each role that has one."""
        self.taken: dict[str, str] = {}
        """The heading of each role whose values were read."""
        self._is_numeric: dict[int, bool] = {}
        self.notes: list[str] = []
        self.warnings: list[str] = []
        """Notes on what is doubtful, which a user should see before the fit is done."""
        self.may_guess_channels = True
        """Whether two unknown channels may be taken in the order of their columns, with a warning."""
        summary_lines = [line for line, _ in body[end:]]
        if summary_lines:
            self.notes.append(f"Passed over {rows_in_words(summary_lines)}, as a note or a summary of the others.")

    def keep_rows(self, is_kept: np.ndarray, reason: str) -> np.ndarray:
        """Pass over the other rows, which is the one way to leave a row out. Returns `is_used`."""
        self.passed_over[reason] += int(np.sum(self.is_used & ~is_kept))
        self.is_used = self.is_used & is_kept
        return self.is_used

    def account_for(self, rows_used: int) -> list[str]:
        """Notes on the rows that were passed over. With those that a reader used, they must make up the table."""
        reasons = {reason: count for reason, count in self.passed_over.items() if count}
        assert rows_used + np.sum(~self.is_used) == len(self.rows), f"rows of {self.source} are not accounted for"
        return [f"Passed over {counted(count, 'row')} {reason}." for reason, count in reasons.items()]

    @property
    def is_from_imaris(self) -> bool:
        return {"Unit", "Category"} <= set(self.header)

    def name_the_frames_of_imaris(self) -> None:
        """Imaris heads both its times and its frames "Time". The frames come after the column Category."""
        if self.is_from_imaris:
            category = self.header.index("Category")
            renamed = ["frame" if heading == "Time" else heading for heading in self.header[category:]]
            self.header = self.header[:category] + renamed
            self.roles = columns_by_role(self.header)

    def has(self, *roles: str) -> bool:
        """Whether every one of the roles has a column."""
        return all(role in self.roles for role in roles)

    @property
    def time_role(self) -> str | None:
        """The role that says when a row was measured. Times are preferred to frame numbers."""
        return next((role for role in ("time", "frame") if role in self.roles), None)

    def heading(self, role: str) -> str:
        return self.header[self.roles[role]]

    def word(self, column: int) -> str:
        return parse_heading(self.header[column]).word

    def without_role(self) -> list[int]:
        return [column for column in range(len(self.header)) if column not in self.roles.values()]

    def is_called(self, column: int, name: str) -> bool:
        return squash(str(name)).casefold() in (squash(self.header[column]).casefold(), self.word(column))

    def find(self, option: str, name: str) -> int:
        """The column that a user named in an option: by its exact heading, its plain word, or a channel's number."""
        if str(name) in self.header:
            return self.header.index(str(name))
        for column in range(len(self.header)):
            if self.is_called(column, name):
                return column
        channel = re.fullmatch(r"(?:ch|channel)?(?P<number>\d)", squash(str(name)).casefold())
        if channel and option in ("a", "b"):
            for prefix in _CHANNEL_PREFIXES:
                for column in range(len(self.header)):
                    if re.fullmatch(f"({prefix}){channel['number']}", self.word(column)):
                        return column
        raise self._no_such_column(option, name)

    def _no_such_column(self, option: str, name: str) -> InputError:
        by_lower_case = {heading.lower(): heading for heading in self.header}
        guess = nearest(str(name), by_lower_case)
        hint = f"Choose from {quoted(', '.join(self.header))}."
        if guess:
            hint = f"Did you mean {quoted(by_lower_case[guess])}? {hint}"
        return NotMeasurements(f"{option} = {quoted(name)} is no column of {self.source}. {hint}")

    def find_several(self, option: str, names: str) -> list[int]:
        """The columns that a user listed with commas. A heading that has a comma in it is taken whole."""
        parts = [names] if names in self.header else str(names).split(",")
        return [self.find(option, part.strip()) for part in parts]

    def clear_roles(self, columns: list[int]) -> None:
        self.roles = {role: column for role, column in self.roles.items() if column not in columns}

    def assign(self, role: str, name: str) -> None:
        """Give the role to the column that a user named, in place of any role that its heading gave it."""
        column = self.find(role, name)
        self.clear_roles([column])
        self.roles[role] = column

    def cells(self, column: int) -> list[object]:
        return [cells[column] for _, cells in self.rows]

    def cell_error(self, row: int, column: int, problem: str) -> InputError:
        line, cells = self.rows[row]
        heading = quoted(self.header[column])
        return InputError(f"in {self.source}, row {line}, column {heading}: {quoted(cells[column])} {problem}")

    def is_numeric(self, column: int) -> bool:
        if column not in self._is_numeric:
            filled = [row[column] for _, row in self.rows[:_ROWS_SAMPLED_FOR_TYPE] if not is_missing(row[column])]
            numbers = sum(looks_like_number(cell) or is_clock_time(cell) for cell in filled)
            self._is_numeric[column] = numbers > _NUMERIC_SHARE * len(filled)
        return self._is_numeric[column]

    def numbers(self, role: str) -> np.ndarray:
        self.taken[role] = self.heading(role)
        return self.numbers_in(self.roles[role])

    def numbers_in(self, column: int) -> np.ndarray:
        """The column's values. They are NaN where a cell is empty, or says that there was no value."""
        holds_times = any(self.roles.get(role) == column for role in _TIME_ROLES)
        return self._parse_numbers(column, self.cells(column), holds_times)

    def numbers_if_any(self, column: int) -> np.ndarray | None:
        """The values of a column that may not be needed, and so must not get the table refused. None if it has none."""
        try:
            values = self.numbers_in(column)
        except InputError:
            return None
        return None if np.isnan(values).all() else values

    def lifetimes_in(self, column: int) -> tuple[np.ndarray, np.ndarray]:
        """The column's values, and which of them are written as lower bounds, such as ">600"."""
        unmarked = []
        is_bound = []
        for cell in self.cells(column):
            # A subclass of str is a formula with no saved value, which must stay as it is to be refused.
            is_marked = type(cell) is str and _LOWER_BOUND_MARK.search(cell) is not None
            unmarked.append(_LOWER_BOUND_MARK.sub("", str(cell)) if is_marked else cell)
            is_bound.append(is_marked)
        return self._parse_numbers(column, unmarked, holds_times=True), np.array(is_bound)

    def upper_edges_in(self, column: int) -> np.ndarray:
        """The upper edges of bins. They are NaN where a bin has none, which may be written as inf."""
        cells = [None if str(cell).strip().lower() in ("inf", "∞", "more") else cell for cell in self.cells(column)]
        return self._parse_numbers(column, cells, holds_times=True)

    def _parse_clock_times(self, column: int, cells: list[object]) -> np.ndarray:
        for row, cell in enumerate(cells):
            if not (is_clock_time(cell) or is_gap(cell) or cell in (0, "0")):
                raise self.cell_error(row, column, "is not written like the other times: write all as 1:20, or as 80.")
        seconds, doubt = read_clock_times(cells, self.header[column])
        self.units[column] = "s"
        if doubt:
            self.warnings.append(doubt)
        return seconds

    def _parse_numbers(self, column: int, cells: list[object], holds_times: bool) -> np.ndarray:
        cells = [math.nan if is_missing(cell) else cell for cell in cells]
        values = self._parse_at_once(cells)
        if values is None and holds_times and any(map(is_clock_time, cells)):
            values = self._parse_clock_times(column, cells)
        if values is None:
            values = self._parse_one_by_one(column, cells)
        too_large = np.abs(values) > LARGEST
        if too_large.any():
            raise self.cell_error(
                int(too_large.argmax()), column, "is no measured value: correct it, or clear the cell."
            )
        return values

    def _parse_at_once(self, cells: list[object]) -> np.ndarray | None:
        """The quick way, for plain numbers with decimal points. It gives None if any cell needs more care."""
        if not self.points_expected:
            return None
        try:
            return np.array(cells, float)
        except (ValueError, TypeError, OverflowError):
            return None

    def _parse_one_by_one(self, column: int, cells: list[object]) -> np.ndarray:
        # The numbers in the other columns help to tell a decimal comma from a separator of thousands.
        first_rows = self.rows[:_ROWS_SAMPLED_FOR_DECIMAL_MARK]
        other_numbers = [cell for _, row in first_rows for cell in row if looks_like_number(cell)]
        style = NumberStyle([*cells, *other_numbers], self.points_expected)
        return np.array([self._parse_cell(row, column, cell, style) for row, cell in enumerate(cells)])

    def _parse_cell(self, row: int, column: int, cell: object, style: NumberStyle) -> float:
        # Errors such as #N/A and #NUM! are how a spreadsheet says that there is no value.
        if is_spreadsheet_error(cell) and str(cell).startswith("#N"):
            return math.nan
        heading = self.header[column]
        try:
            refuse_spreadsheet_damage(heading, cell)
            return float(style.plain(heading, cell))  # type: ignore[arg-type]
        except InputError as error:
            line, _ = self.rows[row]
            raise InputError(f"in {self.source}, row {line}: {error}") from None
        except (ValueError, TypeError, OverflowError):
            raise self.cell_error(row, column, "is not a number: correct it, or clear the cell.") from None

    def labels(self, role: str, columns: list[int]) -> np.ndarray:
        """The text of the columns that together have a role, such as movie and track number."""
        self.taken[role] = ", ".join(self.header[column] for column in columns)
        return self.labels_in(columns)

    def labels_in(self, columns: list[int]) -> np.ndarray:
        """For each row, the text of the columns joined by commas. It is empty if any of those cells is."""
        texts_by_column = [map(label_text, self.cells(column)) for column in columns]
        texts_by_row = zip(*texts_by_column, strict=True)
        return np.array([", ".join(texts) if all(texts) else "" for texts in texts_by_row], object)

    def unit_of(self, role: str) -> str | None:
        """The unit of time of a role's column, or None if the table does not say."""
        column = self.roles[role]
        if column in self.units:
            return self.units[column]
        # Imaris puts the unit in every row of the next column.
        next_column = column + 1
        if next_column < len(self.header) and self.header[next_column].lower() == "unit":
            _, first_row = self.rows[0]
            return time_unit(str(first_row[next_column]))
        if role == "time" and "time_unit" in self.header:  # `vesmat trace` writes this.
            _, first_row = self.rows[0]
            return time_unit(str(first_row[self.header.index("time_unit")]))
        if role == "frame" or parse_heading(self.header[column]).word in ("frame", "frames"):
            return FRAME
        return None
