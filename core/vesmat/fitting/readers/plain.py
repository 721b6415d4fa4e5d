"""A table that no program's adapter recognises. Its roles come from known headings or from the user."""

import re

import numpy as np
import pandas as pd

from vesmat.errors import Message, quoted
from vesmat.fitting.readers.censoring import has_censoring
from vesmat.fitting.readers.frames import durations_in, frame_of, spots
from vesmat.fitting.readers.headings import Channel, channel_under, is_colour, role_of
from vesmat.fitting.readers.histograms import bins_of, counted_lives
from vesmat.fitting.readers.margins import LEVELS
from vesmat.fitting.readers.options import NotMeasurements, Question
from vesmat.fitting.readers.table import Table
from vesmat.fitting.readers.wide import tracks_by_heading, wide_spots

# These plain words, and a blank heading, head numbers that are neither a brightness nor a lifetime.
_BOOKKEEPING = re.compile(
    r"|unnamed.*|id|index|label|[xyz](coordinate)?|(position|pos|centroid)[xyz]|quality|radius|area|nves|time(point)?"
    r"|slice|cell|roi|censored|observed|event|status"
)
# These were computed from a channel, or from the spot's motion.
_DERIVED = re.compile(r".+(integrated|cumulative|cumsum)|norm.*|.*norm|.*normali[sz]ed|(distance|velocity|speed).*")
# These head a statistic of a group. "Mean1" and "Mean intensity" do not: they are brightnesses.
_OF_A_GROUP = re.compile(r"(mean|median|average|avg)(?!\d|intensity|ch\d).*|sd|std|stdev|sem|lower|upper|.*(mean|sem)")
# A table with a lifetime column and this many rows is of single compartments, even if it has such a statistic too.
_TOO_MANY_ROWS_FOR_GROUP_MEANS = 30
# The number in such a heading is that of a region, not of a channel.
_REGION = re.compile(r"(mean|min|max)?\d+")
_END = re.compile(r".+(start|end|stop|onset)|(start|end|stop).+")


def _value_columns(table: Table) -> list[int]:
    """The columns of numbers that could be a brightness or a lifetime."""
    unexplained = (column for column in table.without_role() if not _BOOKKEEPING.fullmatch(table.words[column]))
    return [column for column in unexplained if table.is_numeric(column)]


def _as_channels(table: Table, columns: list[int]) -> dict[int, Channel]:
    return {at: channel_under(table.header[at]) for at in columns if not _DERIVED.fullmatch(table.words[at])}


def marked_channels(table: Table) -> dict[int, Channel]:
    """The columns whose headings say that they are channels: by numbers, or else by colours."""
    every = _as_channels(table, table.without_role()).items()
    numbered = {at: each for at, each in every if each.key.isdigit() and not _REGION.fullmatch(table.words[at])}
    if len(numbered) > 1:
        return numbered
    return {at: each for at, each in every if is_colour(each.name) and table.is_numeric(at)}


def channels_in(table: Table) -> dict[int, Channel]:
    """The columns that may be A and B. If more than two have unknown headings, none is."""
    marked = marked_channels(table)
    if len(marked) > 1:
        return marked
    every = _as_channels(table, _value_columns(table))
    headed = {at: each for at, each in every.items() if not each.name or "intens" in table.words[at]}
    return headed or (every if len({channel.key for channel in every.values()}) <= 2 else {})


def _title_of(table: Table, column: int) -> str:
    """Under two rows of headings, the lower one may say only that these are lifetimes."""
    upper, _, lower = table.header[column].partition(LEVELS)
    return upper if role_of(lower) == "lifetime" else table.header[column]


def _side_by_side(table: Table) -> pd.DataFrame:
    """Each column has the lifetimes of one group. One that states no unit has that of the first."""
    table.take("lifetime", *table.lifetime_columns)
    own = [durations_in(table, column) | {"group": _title_of(table, column)} for column in table.lifetime_columns]
    frame = pd.concat([frame_of(table, columns) for columns in own], ignore_index=True).dropna(subset="duration")
    if empty := [columns["group"] for columns in own if np.isnan(columns["duration"]).all()]:
        raise NotMeasurements(f"{table.source} has nothing under {quoted(empty[0])}: name another column.")
    table.keep_rows(np.isin(np.arange(len(table.lines)), frame.row), "with no lifetime")
    return frame.fillna({"unit": frame.unit.iloc[0]})


def _refuse_group_means(table: Table) -> None:
    """If they were read, the means of groups would pass for a few very regular lifetimes."""
    is_long = table.has("lifetime") and len(table.lines) >= _TOO_MANY_ROWS_FOR_GROUP_MEANS
    column = table.first(_OF_A_GROUP)
    if column is not None and not (is_long or table.named.lifetime or table.has("track") or table.has("start")):
        problem = (
            "{} looks like a table of group means (it has the column {}), but a fit needs one row for each "
            "compartment: give that table. If a column does hold single lifetimes, name it with {lifetime}."
        )
        raise NotMeasurements(problem, table.source, quoted(table.header[column]))


def _one_track(table: Table) -> pd.DataFrame:
    for column in table.matching("id|label|cell|roi|region|object|spot"):
        if column in table.without_role() and 1 < len(set(table.labels(column))) <= len(table.lines) / 3:
            problem = "{} has no column of tracks that vesmat knows: name it with {track}."
            raise Question(problem, table.source, track=table.header[column])
    for column in set(table.matching("timepoint")).intersection(table.without_role()):
        table.roles.setdefault("time", column)  # Beside frame numbers, this heads the times.
    return spots(table, channels_in(table))


def _ask_for_roles(table: Table, values: list[int]) -> NotMeasurements:
    ends = [table.header[column] for column in values if _END.fullmatch(table.words[column])]
    if len(ends) > 1:
        return NotMeasurements(
            f"{table.source} has {quoted(', '.join(ends))}, which may be times or brightnesses. A life lasts while the "
            "immature marker is there: head its times `start` and `end`, or add `lifetime`."
        )
    problem = Message(
        "{} has neither lifetimes nor tracks under the headings that vesmat knows (it has {}). Name the lifetimes with "
        "{lifetime}, where several columns make groups; or the tracks with {track}, {time}, {a} and {b}; or give "
        "{channels} if each column is a track.",
        table.source,
        quoted(", ".join(table.header)),
    )
    marked = marked_channels(table)
    tracks = table.labels(table.roles["track"]) if table.has("track") else np.array([])
    if not table.has_times and (len(marked) > 1 or len(tracks) > 2 * len(set(tracks))):
        # These are spots, so to advise a column of lifetimes would give a command that works, and a wrong result.
        clocks = [column for column in values if column not in marked]
        if not clocks:
            return NotMeasurements(problem)
        clock = max(clocks, key=lambda column: bool(table.units[column]))
        return Question(
            "{} has no column of times that vesmat knows: name it with {time}.", table.source, time=table.header[clock]
        )
    likely = values or [column for role, column in table.roles.items() if role == "time"] or table.without_role()[:1]
    if table.named.markers or not likely:
        return NotMeasurements(problem)
    return Question(problem, lifetime=",".join(table.header[column] for column in likely))


def read_plain(table: Table) -> pd.DataFrame:
    named = table.named
    if len(table.lifetime_columns) > 1:
        return _side_by_side(table)
    has_tracks = table.has("track") and table.has_times and not named.lifetime
    # If each track has just one row, its time only says when its life began.
    if has_tracks and (not table.has("lifetime") or len(set(table.labels(table.roles["track"]))) < len(table.lines)):
        return spots(table, channels_in(table))
    if bins := bins_of(table):
        return counted_lives(table, bins)
    if table.has("lifetime") or table.has("start", "stop"):
        _refuse_group_means(table)
        return counted_lives(table, {})

    blocks = [heading for heading in table.header if role_of(heading.partition(LEVELS)[2]) == "lifetime"]
    if len(blocks) > 1:
        problem = "{} has lifetimes under several titles: name those columns with {lifetime}, and each makes a group."
        raise Question(problem, table.source, lifetime=",".join(blocks))
    values = _value_columns(table)
    channels = marked_channels(table)
    marked = {channel.key for channel in channels.values()}
    names_columns = named.markers and all(table.called(name) is not None for name in named.markers)
    if table.has_times and not named.channels and ({"1", "2"} <= marked or names_columns):
        # Beside the columns of several tracks, a lone A and B are their means.
        others = {at: table.header[at] for at in values if at not in channels}
        has_several = not names_columns and len(tracks_by_heading(table, others)) > 1
        return wide_spots(table, others) if has_several else _one_track(table)
    own_times = [
        column
        for column, heading in enumerate(table.header)
        if LEVELS in heading and role_of(heading.rpartition(LEVELS)[2])
    ]
    headings = {column: table.header[column] for column in sorted({*values, *own_times})}
    if named.channels or tracks_by_heading(table, headings):
        return wide_spots(table, headings)
    if table.has("time") and has_censoring(table) and len(marked) < 2:
        table.roles["lifetime"] = table.roles.pop("time")  # This is the table of a survival analysis.
        return counted_lives(table, {})
    if not table.has_times:
        _refuse_group_means(table)
    elif channels_in(table) or table.matching("(position|pos|centroid)?x(coordinate)?") or table.has("channel"):
        return _one_track(table)
    elif len(values) > 2:
        return wide_spots(table, headings)
    raise _ask_for_roles(table, values)
