"""A sheet with a row for each frame, and a column for each track and channel."""

import re

import numpy as np

from vesmat.errors import InputError, quoted
from vesmat.files.measurements.columns import FRAME, Columns
from vesmat.files.measurements.tracks import Spots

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
            *["no channel in their headings: give --channels columns, rows or one"] * (layout is None),
        ]
        raise InputError(
            f"{columns.source} has {len(places)} columns that may be regions or tracks ({quoted(header[places[0]])} to "
            f"{quoted(header[places[-1]])}), but {'; and '.join(lacks)}. If one of them holds lifetimes, name it with "
            "--lifetime."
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
