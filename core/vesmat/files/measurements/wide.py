"""Tracks in other shapes: a column for each track and channel, or a row for each channel of a spot."""

import re

import numpy as np

from vesmat.errors import InputError, quoted
from vesmat.files.cells import Row
from vesmat.files.measurements.columns import FRAME, Columns
from vesmat.files.measurements.tracks import Spots
from vesmat.files.sheets import Sheet

_MOST_CHANNELS = 8
_NO_MARKS = (
    "no channel that vesmat knows in their headings: name the two, as in --a GFP --b RFP, or say where they are with "
    "--channels columns, rows or one"
)
_MARKS = (("a", "b"), ("immature", "mature"), ("ch1", "ch2"), ("channel1", "channel2"), ("c1", "c2"), ("early", "late"))


def _without(mark: str, heading: str) -> str | None:
    """What names the track, if the heading has the channel's mark in it."""
    digit = r"(?!\d)" if mark[-1:].isdigit() else ""
    rest, count = re.subn(rf"(?i)(?<![a-z]){re.escape(mark)}(?![a-z]){digit}", "", heading, count=1)
    return rest if count else None


def marked_pairs(columns: Columns, places: list[int], a: str | None, b: str | None) -> list[tuple[int, int]]:
    """Columns whose headings differ only in the channel, as do "7_a" and "7_b"."""
    for marks in [(a, b)] if a and b else _MARKS:
        firsts, seconds = ({_without(mark, columns.sheet.header[p]): p for p in places} for mark in marks)
        if pairs := [(place, seconds[name]) for name, place in firsts.items() if name and name in seconds]:
            return pairs
    return []


def _pairs(columns: Columns, places: list[int], layout: str | None, interval: float | None) -> list[tuple[int, ...]]:
    header, has_times = columns.sheet.header, bool(columns.places.keys() & {"time", "frame"})
    if layout is None or not (has_times or interval):
        lacks = [
            *["no times: give --interval, as in --interval 2s"] * (not has_times and not interval),
            *[_NO_MARKS] * (layout is None),
        ]
        raise InputError(
            f"{columns.source} has {len(places)} columns that may be regions or tracks ({quoted(header[places[0]])} to "
            f"{quoted(header[places[-1]])}), but {'; and '.join(lacks)}. If they hold lifetimes, name them, as in "
            "--lifetime wt,mutant."
        )
    if layout == "columns" and len(places) % 2:
        raise InputError(f"channels = columns needs pairs, but {columns.source} has {len(places)} columns: remove one.")
    return list(zip(places[::2], places[1::2], strict=True)) if layout == "columns" else [(place,) for place in places]


def read_wide(
    columns: Columns, places: list[int], marked: list[tuple[int, int]], layout: str | None, interval: float | None
) -> Spots:
    """A track lasts from its first filled cell to its last."""
    pairs = marked if marked and layout is None else _pairs(columns, places, layout, interval)
    role = next((role for role in ("time", "frame") if role in columns.places), None)
    times = columns.numbers(role) if role else np.arange(len(columns.sheet.rows), dtype=float)
    values = np.array([[columns.numbers_at(place) for place in pair] for pair in pairs])
    if layout == "rows":
        values, even = values[:, 0], len(times) // 2 * 2
        values, times = (
            np.stack([values[:, 0:even:2], values[:, 1:even:2]], axis=1),
            times[0:even:2] / (1 if role else 2),
        )
    header = columns.sheet.header
    for name, end in zip("ab" if layout != "one" else ["track"], (0, -1), strict=False):
        rows = {"a": " (odd rows)", "b": " (even rows)"}.get(name, "") * (layout == "rows")
        columns.taken[name] = f"{header[pairs[0][end]]} to {header[pairs[-1][end]]}{rows}"
    tracks, frames = np.nonzero(~np.isnan(values).all(axis=1) & ~np.isnan(times))
    channels = None if layout == "one" else values[tracks, :, frames].T
    return Spots(tracks, times[frames], columns.unit_of(role) if role else FRAME, channels)


def pivoted(columns: Columns, value: int) -> Sheet:
    """A sheet with a row for each channel of each spot, as one with a column for each channel."""
    sheet, channel = columns.sheet, columns.places["channel"]
    names = sorted(set(columns.texts([channel])) - {""})
    if len(names) > _MOST_CHANNELS:
        raise InputError(f"{columns.source} has {len(names):,} values under channel: rename that column.")
    kept = [place for place in range(len(sheet.header)) if place not in (channel, value)]
    keys = [place for place in kept if place in columns.places.values() or not columns.is_numeric(place)]
    spots: dict[tuple[str, ...], list[Row]] = {}
    for (line, cells), name in zip(sheet.rows, columns.texts([channel]), strict=True):
        rows, column = (
            spots.setdefault(tuple(str(cells[place]) for place in keys), []),
            len(kept) + names.index(name or names[0]),
        )
        if not rows or rows[-1][1][column] is not None:
            rows.append((line, [cells[place] for place in kept] + [None] * len(names)))
        rows[-1][1][column] = cells[value]
    header = [sheet.header[place] for place in kept] + [f"ch{name}" if name.isdigit() else name for name in names]
    return Sheet(header, [row for rows in spots.values() for row in rows], sheet.points_expected)
