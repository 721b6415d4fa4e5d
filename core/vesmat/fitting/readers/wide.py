"""A wide sheet, which has a row for each frame and a column for each track, or for each track and channel.

Headings such as `7_a` and `Cisterna 7 GFP` say which track and channel a column has. Otherwise the user must say, with
--channels, because ImageJ's `Mean1`, `Mean2` and so on could be arranged in any way.
"""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from vesmat.errors import InputError, quoted
from vesmat.fitting.readers.frames import FRAMES, MOST_CHANNELS, Columns, labels_of, times_of, unit_of
from vesmat.fitting.readers.headings import STATISTIC, Channel, channel_key, channel_under, is_colour, role_of
from vesmat.fitting.readers.margins import LEVELS
from vesmat.fitting.readers.options import NotMeasurements, Question
from vesmat.fitting.readers.table import Table

Tracks = dict[str, dict[str, int]]
"""For each track, the column of each of its channels."""

# These are the ways to cut a heading in two. Either part may be the channel.
_CUTS = [
    re.compile(pattern)
    for pattern in (
        rf"(.*){re.escape(LEVELS)}(.+)",
        r"(\D*\d+)[\s_.:-]*([^\W\d_].*)",
        r"(.+?)[\s_.:-]+([^\W\d_]*[\s_]?\d+)",
        r"(.*\D)(\d+)",
        r"(.+)[\s_:-]+(.+)",
        r"(.+?)[\s_:-]+(.+)",
    )
]


def _without_numbers(names: set[str]) -> set[str]:
    return {re.sub(r"\d+", "", name) for name in names}


def _are_channels(names: set[str], table: Table) -> bool:
    keys = {channel_under(name).key for name in names if not name.isdigit()}
    is_named = any(channel_key(marker) in key for marker in table.named.markers for key in keys if not marker.isdigit())
    return is_named or {"1", "2"} <= keys or sum(map(is_colour, names)) > 1


def tracks_by_heading(table: Table, headings: dict[int, str]) -> Tracks:
    """The tracks, if the headings name each with its channels. Otherwise there are none."""
    unknown: Tracks = {}
    for cut in _CUTS:
        parts = {column: match.groups() for column, heading in headings.items() if (match := cut.fullmatch(heading))}
        for side in (1, -1):
            tracks: Tracks = {}
            for column, pair in parts.items():
                track, name = pair[::side]
                tracks.setdefault(track, {})[name] = column
            counts = Counter(name for own in tracks.values() for name in own)
            names = {name for name, count in counts.items() if 2 * count > len(tracks)}
            are_numbered = len(_without_numbers(set(tracks))) == 1 and all(re.search(r"\d", each) for each in tracks)
            is_grid = 1 < len(names) <= MOST_CHANNELS and counts.total() == len(parts) > len(headings) / 2
            # Words such as "start" and "mean" name no track.
            are_words = len(tracks) > 1 and table.has_times and not any(map(STATISTIC.fullmatch, tracks))
            if not is_grid or not (are_numbered or are_words or cut is _CUTS[0]):
                continue
            if _are_channels(names, table):
                return tracks
            if (are_numbered or cut is _CUTS[0]) and len(_without_numbers(names)) > 1:
                unknown = unknown or tracks
    return unknown


def _ask_for_the_arrangement(table: Table, columns: list[int]) -> Question:
    values = table.numbers(columns[0])
    alternates = np.nansum(np.abs(values[2:] - values[:-2])) < np.nansum(np.abs(values[2:] - values[1:-1])) * 0.8
    # A file or a sheet that is named after one colour has no other.
    alternates &= sum(map(is_colour, re.split(r"[\W_]+", table.place.sheet or table.place.file))) != 1
    problem = (
        "{} has {} columns that may be regions or tracks ({} to {}), but their headings name no channel. Say where A "
        "and B are, with {channels} rows or columns if they alternate that way, or {channels} one for a single marker."
    )
    first, *_, last = (quoted(table.header[column]) for column in columns)
    return Question(problem, table.source, len(columns), first, last, channels="rows" if alternates else "one")


def _arranged(table: Table, columns: list[int]) -> Tracks:
    """The tracks as the user says that they are arranged."""
    if not columns:
        raise NotMeasurements("{} has no column of brightness: leave out {channels}.", table.source)
    if table.named.channels is None and not table.has("channel") and len(columns) > 1:
        raise _ask_for_the_arrangement(table, columns)
    if table.named.channels != "columns":
        return {str(column): {"": column} for column in columns}
    if len(columns) % 2:
        raise InputError(f"channels = columns needs pairs, but {table.source} has {len(columns)} columns: remove one.")
    return {str(a): {"1": a, "2": b} for a, b in zip(columns[::2], columns[1::2], strict=True)}


def wide_spots(table: Table, headings: dict[int, str], statistic: str = "", **known: np.ndarray) -> pd.DataFrame:
    """`headings` has what each column of brightness is called. Without a column of times, the rows count the frames."""
    tracks = {} if table.named.channels else tracks_by_heading(table, headings)
    tracks = tracks or _arranged(table, list(headings))
    shared: Columns = {"row": np.arange(len(table.lines))} | labels_of(table) | known
    in_movie = pd.Series(shared["row"]).groupby(shared.get("movie", 0 * shared["row"])).cumcount().to_numpy()
    names = table.channel_names()
    alternates = table.named.channels == "rows" and not table.has("channel")
    if alternates:
        names = np.array(["1", "2"], object)[in_movie % 2]
    shared["layer"], layers = pd.factorize(names)
    shared |= times_of(table) or {"frame": in_movie // len(layers) + 1.0, "unit": FRAMES}
    if alternates:
        if "frame" in shared and len(set(shared["frame"])) == len(names):  # These number the slices of both channels.
            shared["frame"] = (shared["frame"] + 1) // 2
        # B was taken just after A, but in the same frame.
        shared |= {when: shared[when][shared["row"] - in_movie % 2] for when in ("time", "frame") if when in shared}

    parts = []
    channels: dict[Channel, Channel] = {}
    for track, own in tracks.items():
        part = shared | {"track": track}
        is_filled = np.zeros(len(names), bool)
        table.used_columns.update(own.values())
        for name, column in own.items():
            role = role_of(name)
            if role in ("time", "frame"):
                part[role] = table.numbers(column, are_times=True)
                part["unit"] = unit_of(table, column) if role == "time" or "time" not in part else part["unit"]
                continue
            values = table.numbers(column)
            is_filled |= ~np.isnan(values)
            for layer in layers:
                heading = f"{table.header[column]} etc." + f" in channel {layer}" * bool(layer)
                channel = Channel.of(name or layer, statistic, heading) if statistic else channel_under(name or layer)
                channel = channels.setdefault(channel, replace(channel, heading=heading))
                part[channel] = values if name else np.where(names == layer, values, np.nan)
        times = part.setdefault("time", part.get("frame"))
        parts.append(pd.DataFrame(part)[is_filled & ~np.isnan(times)])
    frame = pd.concat(parts, ignore_index=True)
    table.keep_rows(np.isin(shared["row"], frame.row), "with no time or no brightness")
    if frame.empty:
        raise NotMeasurements("{} has no row with a time and a brightness: give {time}.", table.source)
    return frame
