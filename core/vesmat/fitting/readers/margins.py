"""What stands above and below the rows of a table: a second header, a row of units, notes and summaries."""

import itertools
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from statistics import fmean

import numpy as np

from vesmat.fitting.readers.headings import looks_like_number, role_of, time_unit
from vesmat.io.cells import Row, is_blank, is_dash, is_gap, is_summary, label_text
from vesmat.io.sheets import Grid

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
# Rows such as "Mean" and "SD" are looked for among this many at the end.
_MOST_SUMMARY_ROWS = 8
# They are taken for such rows if they are right to their last digit, or to this share.
_SUMMARY_TOLERANCE = 1e-3
# Means without a label are sought under so many rows. Fewer have a mean by chance, and nobody types below more.
_FEWEST_SUMMED_UP, _MOST_TYPED_ROWS = 4, 20_000


def is_missing(cell: object) -> bool:
    return is_gap(cell) or (isinstance(cell, str) and cell.strip() in _MISSING)


def _is_value(text: str) -> bool:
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
    if len({names[column] for column in columns}) < 2 and not any(map(_is_value, repeated)):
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
    if any(_is_value(text) or is_gap(text) for text in texts):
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


def _as_number(cell: object) -> float:
    try:
        return float(str(cell).replace(",", "."))
    except ValueError:
        return math.nan


def _numbers_in(cells: Iterable[object]) -> list[float]:
    return list(filter(math.isfinite, map(_as_number, cells)))


def _is_written_as(cell: object, value: float) -> bool:
    _, _, decimals = str(cell).replace(",", ".").partition(".")
    return abs(_as_number(cell) - value) <= 0.5 * 0.1 ** len(decimals) + _SUMMARY_TOLERANCE * abs(_as_number(cell))


def _spreads(values: list[float]) -> list[float]:
    """The standard deviation and the standard error, each by either convention."""
    deviations = [np.std(values), np.std(values, ddof=1)] if len(values) > 1 else []
    return [float(each / scale) for each in deviations for scale in (1, math.sqrt(len(values)))]


def _sums_up(cell: object, above: Iterable[object]) -> bool:
    """Whether a number is the sum, count, mean, median, least, greatest or spread of the cells above it."""
    values = _numbers_in(above)
    if len(values) < 2:
        return False
    usual = [sum(values), len(values), np.mean(values), np.median(values), min(values), max(values)]
    return any(_is_written_as(cell, float(statistic)) for statistic in (*usual, *_spreads(values)))


def _is_note(cells: list[object]) -> bool:
    """Whether a row is only words. A single word may be a damaged value, which must be refused."""
    texts = (str(cell).strip() for cell in cells if not is_missing(cell))
    return not any(map(_is_value, map(str, cells))) and any(" " in text or is_summary(text) for text in texts)


def _is_in_footer(cells: list[object], above: list[tuple[object, ...]]) -> bool:
    """A word such as "Mean" may be a label. The numbers beside it must bear it out, unless it stands among numbers."""
    pairs = list(zip(cells, above, strict=True))
    if _is_note(cells) or any(is_summary(cell) and looks_like_number(column[0]) for cell, column in pairs):
        return True
    # ImageJ goes on numbering the rows of its summary.
    numbers = [pair for pair in pairs[looks_like_number(cells[0]) :] if looks_like_number(pair[0])]
    return bool(numbers) and all(_sums_up(*pair) for pair in numbers)


def _starts_with_bare_means(rows: list[Row], index: int) -> bool:
    """Means without a label could be a measurement by chance, so they need a further sign.

    That is an empty row above them, their spreads below, or decimals under a column of whole numbers.
    """
    if index < _FEWEST_SUMMED_UP or len(rows) > _MOST_TYPED_ROWS:
        return False

    def numbers_from(summaries: list[Row]) -> Iterator[tuple[object, list[float]]]:
        """Each number in these rows, with those of the measurements above it."""
        for _, cells in summaries:
            for column, cell in enumerate(cells):
                if looks_like_number(cell):
                    yield cell, _numbers_in(above[column] for _, above in rows[:index])

    means = rows[index : index + 1]
    are_means = (len(set(above)) > 1 and _is_written_as(cell, fmean(above)) for cell, above in numbers_from(means))
    if not (next(are_means, False) and all(are_means)):
        return False
    if any(_as_number(cell) % 1 and not any(value % 1 for value in above) for cell, above in numbers_from(means)):
        return True
    below = list(numbers_from(rows[index + 1 :]))
    earlier, last, line = (line for line, _ in rows[index - 2 : index + 1])
    has_spread = any(_is_written_as(cell, spread) for cell, above in below for spread in _spreads(above))
    return (line - last > last - earlier or has_spread) and all(_sums_up(*pair) for pair in below)


def start_of_footer(rows: list[Row]) -> int:
    """The index from which no row is a measurement. A word that rows above have too is a label, and starts nothing."""
    for index in range(max(len(rows) - _MOST_SUMMARY_ROWS, 1), len(rows)):
        _, first = rows[index]
        if _starts_with_bare_means(rows, index):
            return index
        if _is_note(first) or any(map(is_summary, first)):
            above = list(zip(*(cells for _, cells in rows[:index]), strict=True))
            is_label = any(is_summary(cell) and cell in column for cell, column in zip(first, above, strict=True))
            if not is_label and all(_is_in_footer(cells, above) for _, cells in rows[index:]):
                return index
    return len(rows)
