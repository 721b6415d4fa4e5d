"""Reading a wide sheet, which has a row for each frame and one or two columns for each track.

A track lasts from its first filled cell to its last. What needs care is which values are A and which are B. Headings
such as `7_a` and `7_b` say so themselves. Otherwise the user must say, with --channels, because ImageJ's `Mean1`,
`Mean2` and so on could be arranged in any way.
"""

import re
from typing import NamedTuple

import numpy as np

from vesmat.errors import InputError, Message, quoted
from vesmat.fitting.readers.columns import Columns
from vesmat.fitting.readers.grouping import Contents, Detail
from vesmat.fitting.readers.options import Named, NotMeasurements
from vesmat.fitting.readers.spots import Spots, join_into_films
from vesmat.model.units import FRAME

_USUAL_CHANNEL_NAMES = (
    ("a", "b"),
    ("immature", "mature"),
    ("ch1", "ch2"),
    ("channel1", "channel2"),
    ("c1", "c2"),
    ("early", "late"),
)
_NO_TIMES = Message("no times: give {interval}, as in {interval} 2s")
_NO_CHANNEL_NAMES = Message(
    "no channel that vesmat knows in their headings: name the two, as in {a} GFP {b} RFP, or say where "
    "they are with {channels} columns, rows or one"
)


class ChannelPair(NamedTuple):
    """The columns of A and of B for one track."""

    a: int
    b: int


def _columns_by_track(columns: Columns, value_columns: list[int], channel: str) -> dict[str, int]:
    """The columns whose headings have the channel's name in them, by what is left of the heading without it."""
    # The name must stand by itself: "a" is not found in "area", nor "ch1" in "ch12".
    pattern = rf"(?i)(?<![a-z]){re.escape(channel)}(?![a-z])"
    if channel[-1:].isdigit():
        pattern += r"(?!\d)"
    by_track = {}
    for column in value_columns:
        track, occurrences = re.subn(pattern, "", columns.header[column], count=1)
        if occurrences and track:
            by_track[track] = column
    return by_track


def pairs_by_heading(columns: Columns, value_columns: list[int], a: str | None, b: str | None) -> list[ChannelPair]:
    """The pairs of columns whose headings differ only in the channel's name, which the user may have given."""
    names_to_try = ((a, b),) if a and b else _USUAL_CHANNEL_NAMES
    for name_of_a, name_of_b in names_to_try:
        a_columns = _columns_by_track(columns, value_columns, name_of_a)
        b_columns = _columns_by_track(columns, value_columns, name_of_b)
        pairs = [ChannelPair(column, b_columns[track]) for track, column in a_columns.items() if track in b_columns]
        if pairs:
            return pairs
    return []


def _require_times_and_arrangement(columns: Columns, value_columns: list[int], named: Named) -> None:
    """Refuse a sheet whose headings do not explain it, unless the user has."""
    missing = []
    if not (columns.time_role or named.interval):
        missing.append(_NO_TIMES)
    if named.channels is None:
        missing.append(_NO_CHANNEL_NAMES)
    if missing:
        first = quoted(columns.header[value_columns[0]])
        last = quoted(columns.header[value_columns[-1]])
        raise NotMeasurements(
            Message(
                "{} has {} columns that may be regions or tracks ({} to {}), but {}. If they hold lifetimes, name "
                "them, as in {lifetime} wt,mutant.",
                columns.source,
                len(value_columns),
                first,
                last,
                Message("; and ".join("{}" for _ in missing), *missing),
            )
        )


def _alternate_columns(value_columns: list[int], source: str) -> list[ChannelPair]:
    if len(value_columns) % 2:
        raise InputError(f"channels = columns needs pairs, but {source} has {len(value_columns)} columns: remove one.")
    return list(map(ChannelPair, value_columns[::2], value_columns[1::2]))


def _heading_range(columns: Columns, chosen: list[int]) -> str:
    return f"{columns.header[chosen[0]]} to {columns.header[chosen[-1]]}"


def read_wide(columns: Columns, value_columns: list[int], pairs: list[ChannelPair], named: Named) -> Contents:
    """`pairs` are those that the headings show. The user's --channels overrides them."""
    if named.channels is not None or not pairs:
        _require_times_and_arrangement(columns, value_columns, named)
    if named.channels == "columns":
        pairs = _alternate_columns(value_columns, columns.source)

    time_role = columns.time_role
    times = columns.numbers(time_role) if time_role else np.arange(len(columns.rows), dtype=float)
    unit = columns.unit_of(time_role) if time_role else FRAME

    # In each case, `brightness` is indexed by track, then channel, then frame.
    if named.channels == "one":
        brightness = np.array([[columns.numbers_in(column)] for column in value_columns])
        columns.taken["track"] = _heading_range(columns, value_columns)
    elif named.channels == "rows":
        values = np.array([columns.numbers_in(column) for column in value_columns])
        paired_rows = len(times) // 2 * 2
        a_rows = slice(0, paired_rows, 2)
        b_rows = slice(1, paired_rows, 2)
        brightness = np.stack([values[:, a_rows], values[:, b_rows]], axis=1)
        times = times[a_rows] if time_role else np.arange(paired_rows // 2, dtype=float)
        columns.taken["a"] = f"{_heading_range(columns, value_columns)} (odd rows)"
        columns.taken["b"] = f"{_heading_range(columns, value_columns)} (even rows)"
    else:
        brightness = np.array([[columns.numbers_in(pair.a), columns.numbers_in(pair.b)] for pair in pairs])
        columns.taken["a"] = _heading_range(columns, [pair.a for pair in pairs])
        columns.taken["b"] = _heading_range(columns, [pair.b for pair in pairs])

    is_spot = ~np.isnan(brightness).all(axis=1) & ~np.isnan(times)
    tracks, frames = np.nonzero(is_spot)
    channels = None if named.channels == "one" else brightness[tracks, :, frames].T
    spots = Spots(tracks, times[frames], unit, channels)
    if not len(tracks):
        raise NotMeasurements(
            Message("{} has no row with a time and a brightness: name the times with {time}.", columns.source)
        )
    detail = Detail.TRACKS if channels is None else Detail.TWO_CHANNELS
    rows_per_frame = 2 if named.channels == "rows" else 1
    has_spots = np.zeros(len(columns.rows), bool)
    has_spots[: rows_per_frame * len(times)] = np.repeat(is_spot.any(axis=0), rows_per_frame)
    columns.keep_rows(has_spots, "with no time or no brightness")
    return Contents({None: join_into_films(spots, columns.source)}, rows_per_frame * len(set(frames)), detail)
