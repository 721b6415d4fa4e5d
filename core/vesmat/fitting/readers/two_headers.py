"""Reshaping a wide sheet with two header rows, one for the tracks and one for what was measured of each.

    ,cell 1,,cell 2,          track,t,GFP,RFP
    t,GFP,RFP,GFP,RFP    →    cell 1,0,9,2
    0,9,2,8,1                 cell 2,0,8,1

The lower row repeats in blocks, and the upper row names each block. The two rows may also be the other way round, and
each block may have a time of its own. The upper row may be missing if the lower one names the channels.
"""

import itertools
import re
from dataclasses import replace
from typing import NamedTuple

from vesmat.fitting.readers.columns import is_clock_time, is_missing
from vesmat.fitting.readers.headings import columns_by_role, is_colour, looks_like_number, parse_heading, time_unit
from vesmat.io.cells import Row, is_blank, is_dash, is_gap, label_text
from vesmat.io.sheets import Grid, Sheet

# The two rows are looked for among this many, and so many columns may come before the first block.
_HEADERS_WITHIN_ROWS = 12
_MOST_SHARED_COLUMNS = 3
_LONGEST_BLOCK = 500
# Two tracks in two channels take so many columns. A row as full as that is a header or data, and no title.
_FEWEST_COLUMNS = 4
# pandas tells repeated headings apart as a, a.1, a.2 and so on.
_REPEAT_NUMBER = re.compile(r"(?<=\D)\.\d+$")
_UNITS_OF_BRIGHTNESS = ("au", "a.u.", "counts", "adu")


class _Blocks(NamedTuple):
    shared: int
    """The number of columns before the first block."""
    names: list[str]
    """What the upper row calls each block."""
    labels: list[str]
    """What the lower row calls each column of a block. A column that only parts two blocks has no label."""

    def column(self, block: int, place: int) -> int:
        return self.shared + block * len(self.labels) + place


def _texts(row: Row) -> list[str]:
    _, cells = row
    texts = [label_text(cell) for cell in cells]
    while texts and not texts[-1]:
        texts.pop()
    return texts


def _is_value(text: str) -> bool:
    return looks_like_number(text) or is_clock_time(text)


def _is_unit(text: str) -> bool:
    is_time_unit = time_unit(text) is not None and not columns_by_role([text])
    return is_time_unit or is_dash(text) or text.startswith(("(", "[")) or text.lower() in _UNITS_OF_BRIGHTNESS


def _blocks_after(shared: int, upper: list[str], lower: list[str]) -> _Blocks | None:
    repeating = lower[shared:]
    if not repeating or not repeating[0] or repeating[0] not in repeating[1:_LONGEST_BLOCK]:
        return None
    width = repeating.index(repeating[0], 1)
    labels = repeating[:width]
    filled = [label for label in labels if label]
    repeats = all(label == labels[place % width] for place, label in enumerate(repeating))
    # The row may stop short of the last block's end, if only unlabelled columns are left.
    columns_in_last_block = len(repeating) % width or width
    ends_a_block = not any(labels[columns_in_last_block:])
    if not (repeats and ends_a_block):
        return None
    if len(set(filled)) < max(len(filled), 2) or all(_is_unit(text) or is_gap(text) for text in filled):
        return None
    # Numbers in the lower row are data, unless the place for their time is taken by a heading or a blank.
    if any(map(_is_value, lower[:shared])) or (not shared and any(map(_is_value, filled))):
        return None
    names = [set(upper[start : start + width]) - {""} for start in range(shared, len(lower), width)]
    if any(len(name) != 1 for name in names):
        return None
    return _Blocks(shared, [name.pop() for name in names], labels)


def _names_channels(texts: list[str]) -> bool:
    return {"a", "b"} <= columns_by_role(texts).keys() or len({text for text in texts if is_colour(text)}) > 1


def _columns_of_tracks(blocks: _Blocks) -> tuple[list[str], dict[str, list[int]]]:
    """The headings of what was measured, and the columns in which each track has it."""
    places = [place for place, label in enumerate(blocks.labels) if label]
    labels = [blocks.labels[place] for place in places]
    numbers = range(len(blocks.names))
    are_tracks_below = all(label[-1].isdigit() for label in labels) and len(labels) > len(blocks.names) == 2
    if not _names_channels(labels) and (_names_channels(blocks.names) or are_tracks_below):
        by_label = {blocks.labels[place]: [blocks.column(block, place) for block in numbers] for place in places}
        return blocks.names, by_label
    # Two blocks may have one name, so each track's name has its number too.
    tracks = {
        f"{name} ({block + 1})": [blocks.column(block, place) for place in places]
        for block, name in enumerate(blocks.names)
    }
    return labels, tracks


def _reshaped(blocks: _Blocks, header_rows: list[list[str]], body: list[Row], points_expected: bool) -> Sheet:
    shared_headings = []
    for column in range(blocks.shared):
        # The lowest heading is preferred. Above it, pandas writes what the header rows are, such as "channel".
        texts = [texts[column] for texts in reversed(header_rows) if column < len(texts) and texts[column]]
        times = [text for text in texts if columns_by_role([text]).keys() & {"time", "frame"}]
        others = [text for text in texts if not columns_by_role([text])]
        shared_headings.append([*times, *others, ""][0])
    headings, tracks = _columns_of_tracks(blocks)
    header = ["track", *shared_headings, *headings]
    has_times = bool(columns_by_role(header).keys() & {"time", "frame"})
    time_places = [place for role, place in columns_by_role(headings).items() if role in ("time", "frame")]
    measured_places = [place for place in range(len(headings)) if place not in time_places]
    width = blocks.column(len(blocks.names), 0)

    rows: list[Row] = []
    for frame, (line, cells) in enumerate(body):
        padded = cells + [None] * (width - len(cells))
        for track, columns in tracks.items():
            own = [padded[column] for column in columns]
            if not all(is_missing(own[place]) for place in measured_places):
                row = [track, *padded[: blocks.shared], *own]
                rows.append((line, row if has_times else [*row, frame]))
    return Sheet(header if has_times else [*header, "frame"], rows, points_expected)


def _with_time_unit(sheet: Sheet, units: list[str]) -> Sheet:
    """The sheet with the unit of time from a row of units added to the heading of its times."""
    unit = next(filter(None, map(time_unit, units)), None)
    column = columns_by_role(sheet.header).get("time")
    if unit is None or column is None or parse_heading(sheet.header[column]).unit:
        return sheet
    header = list(sheet.header)
    header[column] += f" ({unit})"
    return replace(sheet, header=header)


def _find_blocks(upper: list[str], lower: list[str]) -> _Blocks | None:
    found = (_blocks_after(shared, upper, lower) for shared in range(_MOST_SHARED_COLUMNS + 1))
    return next(filter(None, found), None)


def _sheet_below(blocks: _Blocks, header_rows: list[list[str]], body: list[Row], points_expected: bool) -> Sheet | None:
    # pandas puts the heading of the times in a further row, and people put units there.
    further = _texts(body[0])
    if any(map(_is_value, further)):
        sheet = _reshaped(blocks, header_rows, body, points_expected)
    elif all(map(is_blank, further[blocks.shared :])) and not any(map(_is_unit, further)):
        sheet = _reshaped(blocks, [*header_rows, further], body[1:], points_expected)
    else:
        sheet = _with_time_unit(_reshaped(blocks, header_rows, body[1:], points_expected), further)
    return sheet if sheet.rows else None


def _last_columns_first(rows: list[Row], start: int, width: int) -> list[Row]:
    padded = [(line, cells + [None] * (width - len(cells))) for line, cells in rows]
    return [(line, cells[start:width] + cells[:start]) for line, cells in padded]


def sheet_of_two_headers(grid: Grid) -> Sheet | None:
    """The sheet with a row for each spot, or None if the grid has no such header rows."""
    if sheet := _sheet_of_blocks(grid):
        return sheet
    # Columns that belong to no track, such as the time or remarks, may also stand after the blocks.
    early = grid._replace(rows=grid.rows[:_HEADERS_WITHIN_ROWS])
    width = max((len(_texts(row)) for row in early.rows), default=0)
    for start in reversed(range(max(width - _MOST_SHARED_COLUMNS, _FEWEST_COLUMNS), width)):
        if _sheet_of_blocks(early._replace(rows=_last_columns_first(early.rows, start, width))):
            return _sheet_of_blocks(grid._replace(rows=_last_columns_first(grid.rows, start, width)))
    return None


def _sheet_of_blocks(grid: Grid) -> Sheet | None:
    early_rows = [_texts(row) for row in grid.rows[:-1][:_HEADERS_WITHIN_ROWS]]
    for index, (upper, lower) in enumerate(itertools.pairwise([[], *early_rows])):
        if blocks := _find_blocks(upper, lower):
            return _sheet_below(blocks, [upper, lower], grid.rows[index + 1 :], grid.points_expected)
        headings = [_REPEAT_NUMBER.sub("", text) for text in lower]
        unnamed = _find_blocks(["track"] * len(headings), headings)
        if unnamed and _names_channels(unnamed.labels) and "track" not in columns_by_role(headings):
            return _sheet_below(unnamed, [headings], grid.rows[index + 1 :], grid.points_expected)
        if sum(map(bool, upper)) >= _FEWEST_COLUMNS:
            break
    return None
