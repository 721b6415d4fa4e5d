"""The rows of a table that are no measurements, but notes, or means and totals of the rows above them."""

import math
from collections.abc import Callable, Iterable, Iterator
from statistics import fmean, median

import numpy as np

from vesmat.fitting.readers.headings import looks_like_number
from vesmat.fitting.readers.margins import is_missing, is_value
from vesmat.io.cells import Row, is_blank, is_summary

# Rows such as "Mean" and "SD" are looked for among this many at the end.
_MOST_SUMMARY_ROWS = 8
# They are taken for such rows if they are right to their last digit, or to this share.
_SUMMARY_TOLERANCE = 1e-3
# Summaries without a label are sought under so many rows. Fewer have one by chance, and nobody types among more.
_FEWEST_SUMMED_UP, _MOST_TYPED_ROWS = 4, 20_000
# No life lasts just as long as so many others together.
_FEWEST_FOR_A_SURE_SUM = 8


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
    return not any(map(is_value, map(str, cells))) and any(" " in text or is_summary(text) for text in texts)


def _is_in_footer(cells: list[object], above: list[tuple[object, ...]]) -> bool:
    """A word such as "Mean" may be a label. The numbers beside it must bear it out, unless it stands among numbers."""
    pairs = list(zip(cells, above, strict=True))
    if _is_note(cells) or any(is_summary(cell) and looks_like_number(column[0]) for cell, column in pairs):
        return True
    # ImageJ goes on numbering the rows of its summary.
    numbers = [pair for pair in pairs[looks_like_number(cells[0]) :] if looks_like_number(pair[0])]
    return bool(numbers) and all(_sums_up(*pair) for pair in numbers)


def _numbers_under(block: list[Row], rows: list[Row]) -> Iterator[tuple[object, list[float]]]:
    """Each number in the rows, with those of its column in the block."""
    for _, cells in rows:
        for column, cell in enumerate(cells):
            if looks_like_number(cell):
                yield cell, _numbers_in(above[column] for _, above in block)


def _is_row_of(statistic: Callable[[list[float]], float], block: list[Row], row: Row) -> bool:
    """Whether each number in a row is this statistic of a column that varies, or repeats one that does not."""
    varies = False
    for cell, above in _numbers_under(block, [row]):
        if set(above) != {_as_number(cell)}:
            if len(above) < 2 or not _is_written_as(cell, statistic(above)):
                return False
            varies = True
    return varies


def _starts_bare_summary(rows: list[Row], index: int) -> bool:
    """Means or sums without a label could be a measurement by chance, so they need a further sign."""
    if index < _FEWEST_SUMMED_UP or len(rows) > _MOST_TYPED_ROWS:
        return False
    block, (first, *rest) = rows[:index], rows[index:]
    earliest, middle, latest = (_as_number(cells[0]) for _, cells in rows[index - 2 : index + 1])
    if latest != middle and math.isclose(latest - middle, middle - earliest):
        return False  # The times or the numbering go on, as in nearly every table, which is then spared the rest.
    are_sums = _is_row_of(math.fsum, block, first)
    if not (are_sums or _is_row_of(fmean, block, first)):
        return False
    if are_sums and index >= _FEWEST_FOR_A_SURE_SUM:
        return True
    if any(_as_number(cell) % 1 and not any(np.mod(above, 1)) for cell, above in _numbers_under(block, [first])):
        return True  # It has the only decimals of its column.
    below = list(_numbers_under(block, rest))
    (earlier, _), (last, last_cells), (line, cells) = *block[-2:], first
    follows_empty_row = line - last > last - earlier
    lacks_its_name = is_blank(cells[0]) and not is_blank(last_cells[0])
    has_spread = any(_is_written_as(cell, spread) for cell, above in below for spread in _spreads(above))
    return (follows_empty_row or lacks_its_name or has_spread) and all(_sums_up(*pair) for pair in below)


def _start_of_footer(rows: list[Row]) -> int:
    """The index from which no row is a measurement. A word that rows above have too is a label, and starts nothing."""
    for index in range(max(len(rows) - _MOST_SUMMARY_ROWS, 1), len(rows)):
        _, first = rows[index]
        if _starts_bare_summary(rows, index):
            return index
        if _is_note(first) or any(map(is_summary, first)):
            above = list(zip(*(cells for _, cells in rows[:index]), strict=True))
            is_label = any(is_summary(cell) and cell in column for cell, column in zip(first, above, strict=True))
            if not is_label and all(_is_in_footer(cells, above) for _, cells in rows[index:]):
                return index
    return len(rows)


def _below_blocks(rows: list[Row]) -> list[Row]:
    """The rows such as "Total" that sum up a group. A word that the numbers ever fail to bear out is only a label."""
    words = {cell for _, cells in rows for cell in cells if is_summary(cell)} if len(rows) <= _MOST_TYPED_ROWS else ()
    found: list[tuple[set[object], Row]] = []
    labels: set[object] = set()
    block: list[Row] = []
    has_ended = False
    for row in rows if words else ():
        own = {cell for cell in row[1] if cell in words} - labels
        if has_ended and not own:
            block, has_ended = [], False
        if has_ended and all(_sums_up(*pair) for pair in _numbers_under(block, [row])):
            found.append((own, row))
        elif own and any(_is_row_of(statistic, block, row) for statistic in (fmean, math.fsum, median)):
            found.append((own, row))
            has_ended = True
        else:
            labels |= own
            block.append(row)
    return [row for own, row in found if not own & labels]


def without_summaries(rows: list[Row]) -> tuple[list[Row], list[int]]:
    """The measurements, and the numbers of the other rows."""
    end = _start_of_footer(rows)
    kept = rows[:end]
    inner = {line for line, _ in _below_blocks(kept)}
    return [row for row in kept if row[0] not in inner] if inner else kept, sorted(inner) + [n for n, _ in rows[end:]]
