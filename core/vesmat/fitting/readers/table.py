"""One table of measurements: its cells, the role of each column, and an account of what was used.

A role is what a column means to a fit, such as "time" or "lifetime". A `column` is an index into the header.
A cell that cannot be read is refused with its row and column.
"""

import contextlib
import datetime
import functools
import itertools
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from vesmat.errors import InputError, nearest, quoted
from vesmat.fitting.readers import margins
from vesmat.fitting.readers.headings import GROUP_WORD, columns_by_role, looks_like_number, parse_heading
from vesmat.fitting.readers.margins import is_missing
from vesmat.fitting.readers.options import Named, NotMeasurements
from vesmat.fitting.readers.summaries import without_summaries
from vesmat.io.cells import NumberStyle, is_spreadsheet_error, label_text, refuse_spreadsheet_damage
from vesmat.io.sheets import Sheet
from vesmat.model.fields import LARGEST, NARROW, squash
from vesmat.reporting.numbers import rows_in_words

# Times that are written as on a clock: 1:20, 0:01:20.5, pandas' "0 days 00:01:20", or a spreadsheet's time.
_CLOCK = re.compile(
    r"(?:(?P<days>\d{1,9}) days?,? )?(?:(?P<hours>\d{1,9}):(?=[0-5]?\d:))?"
    r"(?P<minutes>\d{1,9}):(?P<seconds>[0-5]\d(?:[.,]\d+)?)"
)
_HOURS_AND_MINUTES = re.compile(r"\bh+:m+\b(?!:)", re.IGNORECASE)
_MINUTES_AND_SECONDS = re.compile(r"(?<![:a-z])m+(in)?:s", re.IGNORECASE)
# A column's first rows show whether it is one of numbers, and how those are written.
ROWS_SAMPLED = 200


class Place(NamedTuple):
    """Where a table was found."""

    source: str
    """What messages call it."""
    group: str | None = None
    """The name of its folder, if folders are groups."""
    folder: str = ""
    file: str = ""
    """The name of its file, without the suffix."""
    sheet: str | None = None
    is_loose: bool = False
    """Whether it lies beside the folders of the groups, and so may only sum them up."""


@functools.lru_cache(maxsize=4096)
def _label(text: str) -> str:
    """A label is the same in full-width or decomposed letters, and a whole number with a decimal point."""
    return re.sub(r"^(-?\d+)[.,]0+$", r"\1", unicodedata.normalize("NFC", text.translate(NARROW)))


class Table:
    def __init__(self, sheet: Sheet, place: Place, hidden: Collection[int] = ()) -> None:
        """`hidden` has the numbers of the rows that a workbook does not show."""
        shown = [row for row in sheet.rows if row[0] not in hidden] if hidden else sheet.rows
        subheadings = margins.subheadings(shown)
        if title := margins.further_title(sheet):
            line, text = title
            raise InputError(
                f"in {place.source}, row {line} has the title {quoted(text)} above a further block, which may be "
                "another group: name the groups in a column `condition`, or delete that title to pool them."
            )
        body, self._summaries = without_summaries(shown[len(subheadings) :])
        self.place = place
        self.source = place.source
        self.title = sheet.title
        self.header = sheet.header
        self.words = [parse_heading(heading).word for heading in sheet.header]
        self.lines = np.fromiter((line for line, _ in body), int, len(body))
        cells = itertools.chain.from_iterable(cells for _, cells in body)
        self.cells = np.fromiter(cells, object, len(body) * len(self.header)).reshape(-1, len(self.header))
        self.units = {column: parse_heading(heading).unit for column, heading in enumerate(self.header)}
        self.units |= margins.units_in(subheadings)
        self._points_expected = sheet.points_expected
        self._margins = {
            "of comments or headings": sheet.comments,
            "that the workbook hides": len(sheet.rows) - len(shown),
        }

    def begin(self, named: Named) -> None:
        """Start a reading with the roles that the headings and the user give."""
        self.named = named
        self.format = ""
        self.movie: object = None
        """Tables that agree in this describe the same tracks. It is None for a table that stands by itself."""
        self.is_used = np.ones(len(self.lines), bool)
        self.passed_over = Counter(self._margins)
        self.taken: dict[str, str] = {}
        """The headings that were read for each role."""
        self.used_columns: set[int] = set()
        self.notes: list[str] = []
        self.warnings: list[str] = []
        """Notes on what is doubtful, which a user should see before the fit is done."""
        if self._summaries:
            self.notes.append(f"Passed over {rows_in_words(self._summaries)}, as a note or a summary of the others.")

        by = (named.by or "").lower()
        self.is_a_group = by in ("file", "sheet") and by not in self.words
        self.by = [] if named.by else self.matching(GROUP_WORD)
        if named.by and not self.is_a_group and (by != "none" or by in self.words):
            self.by = self.find_several("by", named.by)
        of_tracks = self.find_several("track", named.track) if named.track else []
        self.movie_columns = of_tracks[:-1]
        if not self.by:  # Conditions that are pooled were still filmed apart.
            self.movie_columns += [at for at in self.matching(GROUP_WORD) if at not in of_tracks]
        given = {role: getattr(named, role) for role in ("time", "censored", "observed", "count", "final_size")}
        self._given = {role: self.find(role, name) for role, name in given.items() if name}
        if of_tracks:
            self._given["track"] = of_tracks[-1]
        self.lifetime_columns = self.find_several("lifetime", named.lifetime) if named.lifetime else []
        if self.lifetime_columns:
            self._given["lifetime"] = self.lifetime_columns[0]
        self.assign(**columns_by_role(self.words))
        if self.has("movie"):
            self.movie_columns.append(self.roles.pop("movie"))

    def assign(self, **roles: int | None) -> None:
        """Give these columns their roles in place of all others. What the user named prevails."""
        spoken_for = {None, *self._given.values(), *self.by, *self.movie_columns}
        self.roles: dict[str, int] = {
            role: column for role, column in roles.items() if column not in spoken_for
        } | self._given  # type: ignore[assignment]

    def add_column(self, role: str, cells: list[str]) -> None:
        """Give a role to values that an adapter found within another column."""
        self.roles[role] = len(self.header)
        self.units[len(self.header)] = None
        self.header = [*self.header, role]
        self.words.append(role)
        self.cells = np.column_stack([self.cells, np.array(cells, self.cells.dtype)])

    def has(self, *roles: str) -> bool:
        return all(role in self.roles for role in roles)

    @property
    def has_times(self) -> bool:
        return self.has("time") or self.has("frame")

    def without_role(self) -> list[int]:
        spoken_for = {*self.roles.values(), *self.by, *self.movie_columns}
        return [column for column in range(len(self.header)) if column not in spoken_for]

    def matching(self, pattern: str | re.Pattern[str]) -> list[int]:
        """The columns whose plain words match."""
        matches = re.compile(pattern).fullmatch
        return [column for column, word in enumerate(self.words) if matches(word)]

    def first(self, pattern: str | re.Pattern[str]) -> int | None:
        return next(iter(self.matching(pattern)), None)

    def called(self, name: str) -> int | None:
        """The column with this exact heading, or else this plain word."""
        if name in self.header:
            return self.header.index(name)
        word = squash(name).casefold()
        alike = (n for n, heading in enumerate(self.header) if word in (squash(heading).casefold(), self.words[n]))
        return next(alike, None)

    def find(self, option: str, name: str) -> int:
        column = self.called(name)
        if column is None:
            by_lower_case = {heading.lower(): heading for heading in self.header}
            guess = nearest(name, by_lower_case)
            hint = f"Did you mean {quoted(by_lower_case[guess])}? " if guess else ""
            choices = quoted(", ".join(self.header))
            raise NotMeasurements(
                f"{option} = {quoted(name)} is no column of {self.source}. {hint}Choose from {choices}."
            )
        return column

    def find_several(self, option: str, names: str) -> list[int]:
        """The columns that a user listed with commas. A heading that has a comma in it is taken whole."""
        return [self.find(option, part.strip()) for part in ([names] if names in self.header else names.split(","))]

    def take(self, role: str, *columns: int) -> None:
        self.taken[role] = ", ".join(self.header[column] for column in columns)
        self.used_columns.update(columns)

    def keep_rows(self, is_kept: np.ndarray, reason: str) -> None:
        """Pass over the other rows, which is the one way for an adapter to leave a row out."""
        self.passed_over[reason] += int(np.count_nonzero(self.is_used & ~is_kept))
        self.is_used &= is_kept

    def refuse(self, is_bad: np.ndarray, column: int, problem: str) -> None:
        """Raise an error for the first of the rows that are marked, if any is."""
        if is_bad.any():
            raise self._cell_error(int(is_bad.argmax()), column, problem)

    def _cell_error(self, row: int, column: int, problem: str) -> InputError:
        where = f"in {self.source}, row {self.lines[row]}, column {quoted(self.header[column])}"
        return InputError(f"{where}: {quoted(self.cells[row, column])} {problem}")

    def is_numeric(self, column: int) -> bool:
        filled = (cell for cell in self.cells[:, column] if not is_missing(cell))
        are_numbers = [looks_like_number(cell) for cell in itertools.islice(filled, ROWS_SAMPLED // 10)]
        return 2 * sum(are_numbers) > len(are_numbers)

    def labels(self, *columns: int) -> np.ndarray:
        """For each row, the text of the columns joined by commas."""
        texts = [map(_label, map(label_text, self.cells[:, column])) for column in columns]
        return np.fromiter(map(", ".join, zip(*texts, strict=True)), object)

    def numbers(self, column: int, cells: np.ndarray | None = None, are_times: bool = False) -> np.ndarray:
        """The values of a column, or of the `cells` that were made of it. A missing one is NaN."""
        cells = self.cells[:, column] if cells is None else cells
        values = self._plain_numbers(cells)
        if values is None:
            cells = np.fromiter((math.nan if is_missing(cell) else cell for cell in cells), object)
            values = self._plain_numbers(cells)
        if values is None and are_times and any(_CLOCK.fullmatch(str(cell).strip()) for cell in cells):
            values = self._clock_times(column, cells)
        if values is None:
            # The numbers in the other columns help to tell a decimal comma from a separator of thousands.
            others = filter(looks_like_number, self.cells[:ROWS_SAMPLED].ravel())
            style = NumberStyle([*cells, *others], self._points_expected)
            values = np.array([self._number(row, column, cell, style) for row, cell in enumerate(cells)])
        self.refuse(np.abs(values) > LARGEST, column, "is no measured value: correct it, or clear the cell.")
        return values

    def _plain_numbers(self, cells: np.ndarray) -> np.ndarray | None:
        """The quick way, for numbers with decimal points. It gives None if any cell needs more care."""
        with contextlib.suppress(ValueError, TypeError, OverflowError):
            return cells.astype(float) if self._points_expected else None
        return None

    def _number(self, row: int, column: int, cell: object, style: NumberStyle) -> float:
        # Errors such as #N/A and #NUM! are how a spreadsheet says that there is no value.
        if is_spreadsheet_error(cell) and str(cell).startswith("#N"):
            return math.nan
        try:
            refuse_spreadsheet_damage(self.header[column], cell)
            return float(style.plain(self.header[column], cell))  # type: ignore[arg-type]
        except InputError as error:
            raise InputError(f"in {self.source}, row {self.lines[row]}: {error}") from None
        except (ValueError, TypeError, OverflowError):
            raise self._cell_error(row, column, "is not a number: correct it, or clear the cell.") from None

    def _clock_times(self, column: int, cells: np.ndarray) -> np.ndarray:
        """In seconds."""
        heading = self.header[column]
        lacks_seconds = _HOURS_AND_MINUTES.search(heading) or parse_heading(heading).unit == "h"
        times = np.full(len(cells), math.nan)
        for row, cell in enumerate(cells):
            if match := _CLOCK.fullmatch(str(cell).strip()):
                days, hours, minutes, seconds = (float(part.replace(",", ".")) for part in match.groups("0"))
                scale = 60 if lacks_seconds and not match["hours"] else 1
                times[row] = 86400 * days + 3600 * hours + scale * (60 * minutes + seconds)
            elif cell in (0, "0"):
                times[row] = 0
            elif not is_missing(cell):
                raise self._cell_error(row, column, "is not written like the other times: write all as 1:20, or as 80.")
        self.units[column] = "s"
        # A spreadsheet takes a typed 1:20 for an hour and twenty minutes. That shows in that no time has any seconds.
        if lacks_seconds or np.any(times % 60 > 0) or not any(isinstance(cell, datetime.time) for cell in cells):
            return times
        if _MINUTES_AND_SECONDS.search(heading):
            return times / 60
        self.warnings.append(
            f"The spreadsheet holds {quoted(heading)} as hours and minutes, and it was read so. If minutes and seconds "
            "were meant, add (mm:ss) to the heading."
        )
        return times

    def channel_names(self) -> np.ndarray:
        """For each row, its channel. It is empty if the table has no such column."""
        if not self.has("channel"):
            return np.full(len(self.lines), "", object)
        column = self.roles["channel"]
        self.used_columns.add(column)
        cells = self.numbers(column) if self.is_numeric(column) else self.labels(column)
        names = np.fromiter(("" if is_missing(cell) else label_text(cell) for cell in cells.tolist()), object)
        self.keep_rows(names != "", "with no channel")
        return names

    def read(self, role: str) -> np.ndarray:
        """The numbers of a role."""
        self.take(role, self.roles[role])
        return self.numbers(self.roles[role], are_times=role in ("time", "start", "stop"))
