"""The two pandas frames that an adapter may return, made from the columns that have roles.

Both have `row`, the index of the table's row, and `unit`, the seconds in its unit of time. Where the table says so,
they have `movie`, `group`, `split`, `began_before`, and `censored` or `observed`.

- A frame of *spots* has `time`, perhaps `frame`, and a column for each `Channel`. Without `track`, it is one track.
  `spot` is equal only for rows of one spot, and `layer` parts the rows of a table that has one for each channel.
  `clock` has the times of a table whose rows are placed by their frames, and `extent` a spot's area or volume.
- A frame of *lives* has `duration`, and perhaps `start`, `stop` and `final_size`.
"""

import itertools
import math
import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from vesmat.errors import InputError, Message, quoted
from vesmat.fitting.readers.censoring import read_censoring
from vesmat.fitting.readers.headings import (
    GROUP_WORD,
    STATISTIC,
    Channel,
    channel_key,
    channel_under,
    listed,
    time_unit,
)
from vesmat.fitting.readers.margins import is_missing
from vesmat.fitting.readers.options import NotMeasurements
from vesmat.fitting.readers.table import ROWS_SAMPLED, Table
from vesmat.io.cells import is_blank, is_spreadsheet_error
from vesmat.model.units import FRAME, seconds_in

Columns = dict[Any, Any]
"""The columns of a frame to be. Each has a value for every row of the table, or one for all."""
FRAMES = 0.0
"""The `unit` of times that count frames. That of times with no unit is NaN."""
MOST_CHANNELS = 16

# Besides a missing value, trackers give these labels to a spot that belongs to no track.
_NO_TRACK = ("-1", "?", "\ufffd")
_OF_ONE_SPOT = re.compile(r"(spot)?id|label|objectnumber|(position|pos|centroid)?[xyz]")
# A lifetime that is only a lower bound is written as >600, >=600, ≥600 or 600+.
_LOWER_BOUND_MARK = re.compile(r"^\s*(>=?|≥)|\+\s*$")
# A file's name may end in its unit, as lifetimes_min does, but wt_10_min does not.
_UNIT_IN_NAME = re.compile(r"(?i)(?<![\d_ (-])[_ (-]+(m?s|secs?|seconds|mins?|minutes|hours|frames)\)?$")
_EXTENT = re.compile(r"(areashape)?(area|volume).*|radius|(estimated)?diameter")


def _seconds(unit: str | None) -> float:
    return FRAMES if unit == FRAME else seconds_in(unit or "") or math.nan


def unit_of(table: Table, column: int, of_lives: bool = False) -> float | np.ndarray:
    """From the column's heading, a column of units, or the file's name."""
    unit = table.units[column] or (FRAME if table.words[column] in ("frame", "frames") else None)
    if table.has("unit"):
        texts = table.labels(table.roles["unit"])
        units = {text: time_unit(text) or (None if text else unit) for text in set(texts)}
        # Beside spots, one such unit may be that of the brightness.
        if of_lives or any(units.values()) or len(units) > 1:
            unknown = [text for text, own in units.items() if text and not own]
            problem = "is no unit of time, and different quantities cannot be pooled: correct it, or delete its rows."
            table.refuse(np.isin(texts, unknown) & table.is_used, table.roles["unit"], problem)
            table.take("unit", table.roles["unit"])
            return pd.Series(texts).map({text: _seconds(own) for text, own in units.items()}).to_numpy()
    in_name = _UNIT_IN_NAME.search(table.place.file)
    if not unit and in_name and (of_lives or in_name[1].lower() != "min"):  # Of spots, that may be a statistic.
        unit = time_unit(in_name[1])
    return _seconds(unit)


def _refuse_unfilled(table: Table, column: int, must_differ: bool = False) -> None:
    """Refuse a column whose labels stand only at the top of their blocks. Its empty cells could also mean "none"."""
    cells = table.cells[table.is_used, column]
    if len(cells) < 2 or is_blank(cells[0]) or not any(map(is_blank, cells[:ROWS_SAMPLED])):
        return
    filled = [cell for cell in cells if not is_blank(cell)]
    repeats = any(cell == following and not is_blank(cell) for cell, following in itertools.pairwise(cells))
    if 2 * len(filled) <= len(cells) and not repeats and not (must_differ and len(set(filled)) < len(filled)):
        raise InputError(
            f"in {table.source}, column {quoted(table.header[column])} is mostly empty below its labels, as below "
            f"{quoted(cells[0])}: fill each label down, and give rows that belong to none a label of their own."
        )


def labels_of(table: Table) -> Columns:
    """The movie and the group of each row, if the table says."""
    labels = {}
    for name, role, columns in (("movie", "movie", table.movie_columns), ("group", "by", table.by)):
        for column in columns:
            _refuse_unfilled(table, column)
        if columns:
            table.take(role, *columns)
            labels[name] = table.labels(*columns)
    return labels


def times_of(table: Table) -> Columns:
    columns: Columns = {}
    if table.has("frame") and (not table.has("time") or table.is_numeric(table.roles["frame"])):
        columns = {"frame": table.read("frame"), "unit": FRAMES}
    if table.has("time"):
        columns["time"] = table.read("time")
        unit = unit_of(table, table.roles["time"])
        # A tracker that was not told the frame interval repeats the frame numbers as times.
        counts_frames = np.isnan(unit).all() and np.array_equal(columns["time"], columns.get("frame", ()))
        columns["unit"] = FRAMES if counts_frames else unit
    return columns


def frame_of(table: Table, columns: Columns) -> pd.DataFrame:
    """The rows that are in use."""
    (rows,) = table.is_used.nonzero()
    kept = {name: values[rows] if np.ndim(values) else values for name, values in columns.items()}
    return pd.DataFrame({"row": rows, **kept}, copy=False)


def _with_named_columns(table: Table, channels: dict[int, Channel]) -> dict[int, Channel]:
    """A column that the user named as A or B is a channel of that name."""
    for name in table.named.markers:
        column = table.called(name)
        if column in (table.roles.get("time", -1), table.roles.get("frame", -1)):
            raise InputError(
                Message("{a} or {b} names the column that holds the times of {}: name a brightness.", table.source)
            )
        if column is not None:
            own = channels.get(column) or channel_under(table.header[column])
            channels = {at: other for at, other in channels.items() if other.key != channel_key(name)}
            channels[column] = replace(own, key=channel_key(name), name=own.name or name)
    return channels


def _by_layer(table: Table, brightness: dict[Channel, np.ndarray]) -> Columns:
    """A column for each channel and statistic of a table that has a row for each."""
    names = table.channel_names()
    statistics = np.full(len(names), "", object)
    if table.has("statistic"):
        table.take("statistic", table.roles["statistic"])
        statistics = table.labels(table.roles["statistic"])
    layers, distinct = pd.MultiIndex.from_arrays([names, statistics]).factorize()
    if len(set(names)) > MOST_CHANNELS or len(set(statistics)) > MOST_CHANNELS:
        raise InputError(f"{table.source} has {len(distinct):,} channels or statistics: rename the column of those.")
    unnamed = {channel: values for channel, values in brightness.items() if not channel.name}
    columns: Columns = {"layer": layers}
    for channel, values in (unnamed or brightness).items():
        for layer, (name, statistic) in enumerate(distinct):
            known = STATISTIC.search(statistic)
            marker = name if name and (unnamed or len(brightness) == 1) else f"{channel.name} {name}".strip()
            heading = " ".join(filter(None, (channel.heading, statistic, f"Ch={name}" if name.isdigit() else name)))
            own = Channel.of(marker, known[0] if known else statistic or channel.statistic, heading)
            columns[own] = np.where(layers == layer, values, math.nan)
    return columns


def steps_along(table: Table, tracks: np.ndarray, times: np.ndarray, column: int) -> tuple[np.ndarray, np.ndarray]:
    """For each step from a spot to the next of its track: the time that it takes, and whether the column changes."""
    rows = np.array([pd.factorize(tracks)[0], times, pd.factorize(table.labels(column))[0]])
    other_track, steps, changes = np.diff(rows[:, np.lexsort(rows[1::-1])])
    return steps[other_track == 0], changes[other_track == 0] != 0


def _ignore_conditions_that_change(table: Table, times: np.ndarray) -> None:
    """A treatment that begins in the middle of the film would cut its tracks in two."""
    conditions = table.matching(GROUP_WORD)
    for column in conditions if table.has("track") and table.named.by in (None, "none") else ():
        tracks = table.labels(table.roles["track"], *set(table.movie_columns).difference(conditions))
        steps, changes = steps_along(table, tracks, times, column)
        if changes.any() and np.all((steps[changes] > 0) & (steps[changes] < 1.5 * np.median(steps))):
            table.by, table.movie_columns = (
                [at for at in own if at != column] for own in (table.by, table.movie_columns)
            )
            table.warnings.append(f"{quoted(table.header[column])} changes along the tracks, so it makes no groups.")


def spots(table: Table, channels: dict[int, Channel], known: Columns | None = None) -> pd.DataFrame:
    """The frame of a table with a row for each spot. `known` has any columns that the adapter made itself."""
    columns = times_of(table) | (known or {})
    times = columns.setdefault("time", columns.get("frame"))
    if times is None:
        raise NotMeasurements("{} has no times: name their column with {time}.", table.source)
    _ignore_conditions_that_change(table, times)
    columns = labels_of(table) | columns
    is_placed = ~np.isnan(times)
    if table.has("track"):
        # Spots that a tracker did not link are empty too, but the labels of the others then repeat.
        _refuse_unfilled(table, table.roles["track"], must_differ=True)
        table.take("track", table.roles["track"])
        tracks = columns["track"] = table.labels(table.roles["track"])
        none = {
            label for label in set(tracks) if label in _NO_TRACK or is_missing(label) or is_spreadsheet_error(label)
        }
        is_placed &= [label not in none for label in tracks]
    table.keep_rows(is_placed, "with no track or no time")
    if not table.is_used.any():
        raise NotMeasurements("{} has no row with a track and a time: name them with {track} and {time}.", table.source)

    brightness: dict[Channel, np.ndarray] = {}
    for column, channel in _with_named_columns(table, channels).items():
        if channel in brightness:
            raise InputError(
                Message(
                    "{} has several columns headed {} or the like: choose with {a} and {b}. If they are tracks, name "
                    "each in a row above, or head them as in 1_a, 1_b, 2_a.",
                    table.source,
                    quoted(channel.heading),
                )
            )
        brightness[channel] = table.numbers(column)
    columns |= _by_layer(table, brightness) if table.has("channel") or table.has("statistic") else brightness
    own = [column for column in table.matching(_OF_ONE_SPOT) if column in table.without_role()]
    if own and "track" in columns and "spot" not in columns:
        columns["spot"] = np.fromiter(map(hash, table.labels(*own)), float)
    extent = table.first(_EXTENT)
    if extent is not None and any(channel.statistic == "mean" for channel in brightness):
        columns["extent"] = pd.to_numeric(table.cells[:, extent].tolist(), errors="coerce")
    return frame_of(table, read_censoring(table, of_spots=True) | columns)


def durations_in(table: Table, column: int) -> Columns:
    """The lifetimes, their unit and, if any is written as a lower bound, their censoring."""
    cells = table.cells[:, column]
    # A subclass of str is a formula with no saved value, which must stay as it is to be refused.
    bare = np.fromiter((_LOWER_BOUND_MARK.sub("", cell) if type(cell) is str else cell for cell in cells), object)
    is_bound = np.array([type(cell) is str and cell != own for cell, own in zip(cells, bare, strict=True)], bool)
    columns: Columns = {
        "duration": table.numbers(column, bare, are_times=True),
        "unit": unit_of(table, column, of_lives=True),
    }
    table.refuse(columns["duration"] < 0, column, "is negative: correct it.")
    return columns | ({"censored": is_bound} if is_bound.any() else {})


def lives(table: Table, **known: Any) -> pd.DataFrame:
    """The frame of a table with a row for each compartment, which has either a lifetime or a start and a stop."""
    if table.named.markers:
        raise NotMeasurements(
            "{a} and {b} are for tracks, but {} has lifetimes: give {track} and {time} too.", table.source
        )
    if table.has("statistic") and len(kinds := sorted(set(table.labels(table.roles["statistic"])))) > 1:
        raise InputError(f"{table.source} has rows of {quoted(listed(kinds))}, which cannot be pooled: keep one kind.")
    columns = {role: table.read(role) for role in ("final_size", "start", "stop") if table.has(role)} | known
    main = table.roles.get("lifetime", table.roles.get("stop"))
    if main is None:
        raise NotMeasurements("{} has no lifetimes: name their column with {lifetime}.", table.source)
    if not table.has("lifetime"):
        columns |= {"duration": columns["stop"] - columns["start"], "unit": unit_of(table, main, of_lives=True)}
        table.refuse(columns["duration"] < 0, main, "is before the start: correct it.")
    elif "duration" not in columns:
        table.take("lifetime", main)
        columns |= durations_in(table, main)
    for role in {"start", "stop"} & columns.keys():
        # The ends of a life may have another unit than its length.
        ratio = _seconds(table.units[table.roles[role]]) / np.where(columns["unit"] == FRAMES, np.nan, columns["unit"])
        columns[role] = columns[role] * np.where(ratio > 0, ratio, 1)
    marks = read_censoring(table, of_spots=False)
    if "observed" in marks:
        marks["censored"] = ~marks.pop("observed")
    if "censored" in marks:
        marks["censored"] |= columns.get("censored", False)
    if not table.has("start"):
        table.movie_columns = []  # Only the ends of a film make it matter which one a life is from.
    table.keep_rows(~np.isnan(columns["duration"]), "with no lifetime")
    if not table.is_used.any():
        raise NotMeasurements(f"{table.source} has nothing under {quoted(table.header[main])}: name another column.")
    return frame_of(table, columns | marks | labels_of(table))
