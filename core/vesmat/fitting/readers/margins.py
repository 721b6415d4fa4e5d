"""What stands above the rows of a table, or of a block in it: a second header, a row of units, or a title."""

import itertools
import re
from collections import Counter

from vesmat.fitting.readers.headings import looks_like_number, role_of, time_unit
from vesmat.io.cells import Row, is_blank, is_dash, is_gap, label_text
from vesmat.io.sheets import Grid, Sheet

LEVELS = " | "
"""This joins the two headings of a column that has one in each of two rows."""
# These are further ways to write a missing measurement. A batch refuses them, since a default would take their place.
_MISSING = ("None", "none", "null", "NULL", "nan", "NaN", "-", "–", "—")
# This matches the start of a value such as "12 s" or ">600", but not that of a unit such as "1/s".
_START_OF_VALUE = re.compile(r"[<>≥~]?\s*\d(?!/)")
# pandas tells repeated headings apart as a, a.1, a.2 and so on.
_REPEAT_NUMBER = re.compile(r"(?<=\D)\.\d+$")
_HEADERS_WITHIN_ROWS = 12
# Two tracks in two channels take so many columns. A row as full as that is no title, and no lone label.
_FULL_ROW = 4
# TrackMate 7 has three more rows of headings below the first, and the last of them has the units.
_MOST_SUBHEADINGS = 3


def is_missing(cell: object) -> bool:
    return is_gap(cell) or (isinstance(cell, str) and cell.strip() in _MISSING)


def is_value(text: str) -> bool:
    return looks_like_number(text) or bool(_START_OF_VALUE.match(text))


def _joined_headings(upper: list[str], lower: list[str]) -> dict[int, str]:
    """A heading for each column, if the lower row repeats in blocks that the upper one names. Otherwise none."""
    lower = [_REPEAT_NUMBER.sub("", text) for text in lower]
    repeated = {text for text, count in Counter(lower).items() if text and count > 1}
    columns = [column for column, text in enumerate(lower) if text in repeated]
    if len(repeated) < 2 or 2 * len(columns) < sum(map(bool, lower)):
        return {}
    # A name holds for the blank cells after it.
    names = upper + [""] * len(lower)
    for column in range(1, len(names)):
        names[column] = names[column] or names[column - 1]
    if len({names[column] for column in columns}) < 2 and not any(map(is_value, repeated)):
        names = [str(lower[: column + 1].count(text)) for column, text in enumerate(lower)]
    headings = {column: names[column] + LEVELS + lower[column] for column in columns}
    has_blocks = len({names[column] for column in columns}) < len(columns)
    return headings if has_blocks and len(set(headings.values())) == len(columns) else {}


def with_one_header(grid: Grid) -> Grid | None:
    """The grid from its header on, if that has two rows, such as one of tracks and one of channels."""
    early = ([label_text(cell) for cell in cells] for _, cells in grid.rows[:-1][:_HEADERS_WITHIN_ROWS])
    rows = list(itertools.takewhile(lambda texts: not looks_like_number(texts[0]), early))
    if any("imagenumber" in map(str.lower, texts) for texts in rows):
        return None  # The row above CellProfiler's header names objects, not tracks.
    for index, (upper, lower) in enumerate(itertools.pairwise([[], *rows])):
        below = rows[index + 1] if index + 1 < len(rows) else []
        if (headings := _joined_headings(upper, lower)) and not _joined_headings(lower, below):
            # pandas puts the heading of the times in a further row.
            further = below if below and not any(below[min(headings) :]) else []
            header = [
                headings.get(column)
                or max(texts, key=lambda text: (role_of(text) in ("time", "frame"), not role_of(text)))
                for column, texts in enumerate(itertools.zip_longest(lower, upper, further, fillvalue=""))
            ]
            return grid._replace(rows=[(grid.rows[index][0], header), *grid.rows[index + 1 + bool(further) :]])
        if sum(map(bool, upper)) >= _FULL_ROW:
            break
    return None


def _is_subheading(row: Row) -> bool:
    """Whether a row holds units, or TrackMate's longer names. A row with anything like a value in it does not."""
    texts = [str(cell).strip() for cell in row[1] if not is_blank(cell)]
    if any(is_value(text) or is_gap(text) for text in texts):
        return False
    return len(texts) >= _FULL_ROW or any(text[0] in "([" or time_unit(text) or is_dash(text) for text in texts)


def subheadings(rows: list[Row]) -> list[Row]:
    """The rows at the top that continue the header. At least one row is left as data."""
    return list(itertools.takewhile(_is_subheading, rows[: min(len(rows) - 1, _MOST_SUBHEADINGS)]))


def units_in(rows: list[Row]) -> dict[int, str]:
    """The unit of time of each column that has one in its subheadings."""
    # TrackMate's rows of names have "Frame", which is no unit. So a unit without brackets counts only if it is in
    # lower case and directly below the header.
    return {
        column: unit
        for depth, (_, cells) in enumerate(rows)
        for column, text in enumerate(map(label_text, cells))
        if (text.startswith(("(", "[")) or (depth == 0 and text.islower())) and (unit := time_unit(text))
    }


def further_title(sheet: Sheet) -> tuple[int, str] | None:
    """The row and title of a second block: a lone text, other than the first title, above a repeated header."""
    for (line, cells), (next_line, _) in itertools.pairwise(sheet.rows if sheet.title and sheet.comments else ()):
        if next_line > line + 1 and all(map(is_blank, cells[1:])):
            title = label_text(cells[0])
            if not is_value(title) and title != sheet.title:
                return line, title
    return None
