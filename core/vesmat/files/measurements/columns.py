"""What the columns of a table of measurements are, and their values."""

import math
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from vesmat.errors import InputError, nearest, quoted
from vesmat.files.cells import is_blank, is_gap, is_spreadsheet_error, is_summary, label_text, refuse_if_spoilt
from vesmat.files.numbers import NumberStyle
from vesmat.files.sheets import Sheet
from vesmat.model.fields import LARGEST, squash
from vesmat.model.units import seconds_in
from vesmat.words import rows_in_words

FRAME = "frame"

# The headings of each role, without case, separators or unit, and the likeliest first.
# fmt: off
_HEADINGS = {
    "track": "trackid track trackn° trackno tracknumber trackindex trajectory trajectoryid particle run compartment "
             "cisterna endosome",
    "time": "t time positiont seconds",
    "frame": "frame framenumber slice slicen° timepoint timeindex",
    "a": "a immature meanintensitych1 meanintensity01 meanch1 ch1 channel1 intensitych1 intensity1 intensitya early",
    "b": "b mature meanintensitych2 meanintensity02 meanch2 ch2 channel2 intensitych2 intensity2 intensityb late",
    "lifetime": "lifetime lifetimes tmat trackduration duration durations dwelltime lifespan isolationtime",
    "censored": "censored iscensored",
    "observed": "observed eventobserved event matured ended",
    "final_size": "finalsize nmat endsize sizeatend size",
    "start": "trackstart start starttime birth",
    "stop": "trackstop stop end endtime stoptime",
    "film": "movie film video file filename",
    "channel": "channel",
    "splits": "numbersplits",
    "merges": "numbermerges",
}
# fmt: on
_ROLES = {word: (role, rank) for role, words in _HEADINGS.items() for rank, word in enumerate(words.split())}
_UNIT = re.compile(r"\s*(?:[(\[]\s*([^()\[\]]*?)\s*[)\]]|[_ /,](?:in )?\s*([A-Za-z]+))\s*$")
_YES, _NO = ("1", "true", "yes", "y", "t", "x", "censored"), ("0", "false", "no", "n", "f", "")
# TrackMate 7 has three more rows of headings, the last with units.
_MOST_SUBHEADINGS, _MOST_SUMMARIES = 3, 8
_TRUE_TO_NAME = 1000


def time_unit(text: str) -> str | None:
    """The short name of a unit of time, or "frame"."""
    word = text.strip(" ()[]").lower()
    names = {1e-3: "ms", 1.0: "s", 60.0: "min", 3600.0: "h", 86400.0: "d"}
    return FRAME if word in ("frame", "frames") else names.get(seconds_in(word) or 0)


def split_unit(heading: str) -> tuple[str, str | None]:
    """The heading's plain word, and the unit of time that it names."""
    match = _UNIT.search(heading)
    unit = time_unit(match[1] or match[2] or "") if match else None
    bare = heading[: match.start()] if match and (unit or match[1] is not None) else heading
    return squash(bare.lstrip("#")).casefold(), unit


def _is_number(cell: Any) -> bool:
    return bool(re.fullmatch(r"[-+−]?[\d.,]*\d[\d.,]*([eE][-+]?\d+)?", str(cell).strip()))


def header_score(cells: list[Any]) -> int:
    """Known headings count for most. Failing those, a row of words is the header."""
    words = [cell for cell in cells if isinstance(cell, str) and not is_blank(cell) and not _is_number(cell)]
    roles = {_ROLES[word][0] for cell in words if (word := split_unit(cell)[0]) in _ROLES}
    if sum(map(_is_number, cells)) > len(words) and not roles & {"time", "frame"}:
        return 0
    return _TRUE_TO_NAME * len(roles) or len(words) * (not any(map(_is_number, cells)))


@dataclass
class Columns:
    sheet: Sheet
    source: str
    units: dict[int, str] = field(default_factory=dict)
    places: dict[str, int] = field(default_factory=dict)
    """The column of each role that has one."""
    taken: dict[str, str] = field(default_factory=dict)
    """The heading of each role whose values were read."""
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        header, rows = self.sheet.header, self.sheet.rows
        self.units = {place: unit for place, heading in enumerate(header) if (unit := split_unit(heading)[1])}
        skipped = 0
        while skipped < min(_MOST_SUBHEADINGS, len(rows) - 1) and self._is_subheading(cells := rows[skipped][1]):
            self.units |= {place: unit for place, cell in enumerate(cells) if (unit := self._unit_in(cell, skipped))}
            skipped += 1
        tail = range(max(len(rows) - _MOST_SUMMARIES, skipped + 1), len(rows))
        end = next((place for place in tail if any(map(is_summary, rows[place][1]))), len(rows))
        if summaries := [line for line, _ in rows[end:]]:
            self.notes.append(f"Passed over {rows_in_words(summaries)}, as a summary of the others.")
        self.sheet = Sheet(header, rows[skipped:end], self.sheet.points_expected)
        known = ((_ROLES[word], place) for place, name in enumerate(header) if (word := split_unit(name)[0]) in _ROLES)
        self.places = {role: place for (role, _), place in sorted(known, reverse=True)}

    @staticmethod
    def _is_subheading(cells: list[Any]) -> bool:
        """A row of units, or of TrackMate's longer names. A row with anything like a value in it is neither."""
        texts = [str(cell).strip() for cell in cells if not is_blank(cell)]
        if any(_is_number(text) or is_gap(text) or re.match(r"[<>≥~]?\s*\d(?!/)", text) for text in texts):
            return False
        return len(texts) > _MOST_SUBHEADINGS or any(text[0] in "([" or time_unit(text) for text in texts)

    @staticmethod
    def _unit_in(cell: Any, row: int) -> str | None:
        text = str(cell).strip()
        return time_unit(text) if text.startswith(("(", "[")) or (not row and text.islower()) else None

    def find(self, flag: str, name: str) -> int:
        """The column that a user named."""
        header, word = self.sheet.header, squash(str(name)).casefold()
        channel = re.fullmatch(r"(?:ch|channel)?(\d)", word) if flag in ("a", "b") else None
        for matches in (
            lambda heading: heading == str(name),
            lambda heading: word in (squash(heading).casefold(), split_unit(heading)[0]),
            lambda heading: (
                channel and re.fullmatch(f"(meanintensity(ch|0)|ch|channel){channel[1]}", split_unit(heading)[0])
            ),
        ):
            if places := [place for place, heading in enumerate(header) if matches(heading)]:
                return places[0]
        spelt = {heading.lower(): heading for heading in header}
        guess = nearest(str(name), spelt)
        hint = f"Did you mean {quoted(spelt[guess])}?" if guess else f"Choose from {quoted(', '.join(header))}."
        raise InputError(f"{flag} = {quoted(name)} is no column of {self.source}. {hint}")

    def assign(self, role: str, name: str) -> None:
        place = self.find(role, name)
        self.places = {other: at for other, at in self.places.items() if at != place} | {role: place}

    def heading(self, role: str) -> str:
        return self.sheet.header[self.places[role]]

    def _cells(self, place: int) -> list[Any]:
        return [cells[place] for _, cells in self.sheet.rows]

    def refusal(self, row: int, place: int, problem: str) -> InputError:
        line, cells = self.sheet.rows[row]
        heading = quoted(self.sheet.header[place])
        return InputError(f"in {self.source}, row {line}, column {heading}: {quoted(cells[place])} {problem}")

    def is_numeric(self, place: int) -> bool:
        filled = [cell for _, cells in self.sheet.rows[:2000] if not is_gap(cell := cells[place])]
        return bool(filled) and sum(map(_is_number, filled)) > 0.9 * len(filled)

    def _style(self, cells: list[Any]) -> NumberStyle:
        others = (cell for _, row in self.sheet.rows[:200] for cell in row if _is_number(cell))
        return NumberStyle([*cells, *others], self.sheet.points_expected)

    def lifetimes_at(self, place: int) -> tuple[np.ndarray, np.ndarray]:
        """The values, and which are written as bounds, such as ">600"."""
        cells = self._cells(place)
        bare = [re.sub(r"^\s*(>=?|≥)|\+\s*$", "", cell) if type(cell) is str else cell for cell in cells]
        return self.numbers_at(place, bare), np.array(
            [type(a) is str and a != b for a, b in zip(cells, bare, strict=True)]
        )

    def numbers_at(self, place: int, cells: list[Any] | None = None) -> np.ndarray:
        """NaN where a cell is empty, or says that there was no value."""
        cells = [math.nan if is_gap(cell) else cell for cell in cells or self._cells(place)]
        try:
            if not self.sheet.points_expected:
                raise ValueError
            values = np.array(cells, float)
        except (ValueError, TypeError, OverflowError):
            style = self._style(cells)
            values = np.array([self._number(row, place, cell, style) for row, cell in enumerate(cells)])
        if (wild := np.abs(values) > LARGEST).any():
            raise self.refusal(int(wild.argmax()), place, "is no measured value: correct it, or clear the cell.")
        return values

    def _number(self, row: int, place: int, cell: Any, style: NumberStyle) -> float:
        heading = self.sheet.header[place]
        try:
            if is_spreadsheet_error(cell) and "N" in cell[:2]:
                return math.nan
            refuse_if_spoilt(heading, cell)
            return float(style.plain(heading, cell))  # type: ignore[arg-type]
        except InputError as error:
            raise InputError(f"in {self.source}, row {self.sheet.rows[row][0]}: {error}") from None
        except (ValueError, TypeError, OverflowError):
            raise self.refusal(row, place, "is not a number: write it as one, such as 80 for 1:20.") from None

    def numbers(self, role: str) -> np.ndarray:
        self.taken[role] = self.heading(role)
        return self.numbers_at(self.places[role])

    def labels(self, role: str, places: list[int]) -> np.ndarray:
        """The text of one or more columns; empty where any of them is."""
        self.taken[role] = ", ".join(self.sheet.header[place] for place in places)
        return self.texts(places)

    def texts(self, places: list[int]) -> np.ndarray:
        parts = zip(*(map(label_text, self._cells(place)) for place in places), strict=True)
        return np.array([", ".join(texts) if all(texts) else "" for texts in parts], object)

    def flags(self, role: str) -> np.ndarray:
        self.taken[role], place = self.heading(role), self.places[role]
        words = ["" if is_gap(cell) else label_text(cell).lower().removesuffix(".0") for cell in self._cells(place)]
        if (row := next((row for row, word in enumerate(words) if word not in _YES + _NO), None)) is not None:
            raise self.refusal(row, place, "is neither yes nor no: write 1 or 0.")
        return np.array([word in _YES for word in words])

    def censoring(self) -> np.ndarray | None:
        """For each row, what the table says of whether its life was cut off."""
        if "censored" in self.places:
            return self.flags("censored")
        return ~self.flags("observed") if "observed" in self.places else None

    def unit_of(self, role: str) -> str | None:
        """From the heading, a row of units, or as in Imaris a column of them."""
        place, header = self.places[role], self.sheet.header
        beside = place + 1 < len(header) and header[place + 1].lower() == "unit"
        named = FRAME if split_unit(header[place])[0] in ("frame", "frames") or role == "frame" else None
        return self.units.get(place) or (time_unit(str(self.sheet.rows[0][1][place + 1])) if beside else named)
