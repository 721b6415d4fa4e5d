"""The layouts that a table of measurements may have, and how each is recognised.

A layout says what one row stands for: a spot in one frame, a whole compartment, or a frame of many tracks. `LAYOUTS`,
at the end of this file, lists them in the order in which they are tried. Each has a test, which only looks at the
table, and a reader. The first layout whose test passes reads the table. If none passes, the table is refused with the
options that would settle it, because a wrong guess would give a wrong fit in silence.

To support another layout, write its test and its reader, and add a row above any layout that would also match.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple, NoReturn

import numpy as np

from vesmat.errors import InputError, Message, quoted
from vesmat.fitting.readers.binning import assign_bins, assign_count, has_bins
from vesmat.fitting.readers.censoring import assign_censoring
from vesmat.fitting.readers.channels import assign_channels, channel_candidates, value_columns
from vesmat.fitting.readers.columns import Columns
from vesmat.fitting.readers.grouping import Contents, Detail
from vesmat.fitting.readers.headings import is_colour, parse_heading
from vesmat.fitting.readers.lifetimes import read_lifetimes, read_side_by_side
from vesmat.fitting.readers.options import Named, NotMeasurements
from vesmat.fitting.readers.tracks import read_tracks
from vesmat.fitting.readers.wide import ChannelPair, pairs_by_heading, read_wide

# These plain words head a statistic of a group. "Mean1" and "Mean intensity" do not: they are brightnesses.
_STATISTIC = re.compile(r"(mean|median|average|avg)(?!\d|intensity|ch\d).*|sd|std|stdev|sem|lower|upper|.*(mean|sem)")
# A table with a lifetime column and this many rows is of single compartments, even if it has such a statistic too.
_TOO_MANY_ROWS_FOR_GROUP_MEANS = 30
_END = re.compile(r".+(start|end|stop|onset)|(start|end|stop).+")
_POSITION = re.compile(r"[xy](coordinate)?|(position|pos|centroid)[xy]")
# A table with no column of tracks is one track only if it has no more channels than this. More are a wide sheet's.
_MOST_CHANNELS_OF_A_TRACK = 4
# The times of a track are evenly spaced: at least this share of its steps are as long as the usual one, within a tenth.
_LEAST_EVEN_SHARE = 0.5


@dataclass
class ExaminedTable:
    """A table with the user's options applied, and the facts about it by which its layout is recognised."""

    columns: Columns
    named: Named
    side_by_side_columns: list[int] = field(default_factory=list)
    """The columns that the user named as the lifetimes of one group each."""
    track_columns: list[int] = field(default_factory=list)
    """The columns that together tell the tracks apart."""
    value_columns: list[int] = field(default_factory=list)
    group_labels: np.ndarray | None = None
    """The group of each row, if the user asked for groups."""

    @cached_property
    def channel_pairs(self) -> list[ChannelPair]:
        """The value columns whose headings pair them as A and B of one track."""
        return pairs_by_heading(self.columns, self.value_columns, self.named.a, self.named.b)

    @property
    def may_be_wide(self) -> bool:
        """Whether nothing says that a row belongs to a single compartment."""
        return self.named.lifetime is None and not self.track_columns

    @property
    def is_declared_wide(self) -> bool:
        """Whether the headings or the user say where the channels of a wide sheet are."""
        return bool(self.channel_pairs or self.named.channels)

    @property
    def statistic_headings(self) -> list[str]:
        return [heading for heading in self.columns.header if _STATISTIC.fullmatch(parse_heading(heading).word)]


def _track_columns_by_heading(columns: Columns) -> list[int]:
    if columns.has("track"):
        return [columns.roles["track"]]
    # An "ID" or "Label" often numbers single spots. It is taken for the track only where the rest is clearly tracks.
    is_from_btrack = {"parent", "root"} <= set(columns.header)
    if columns.time_role and (columns.has("a", "b") or is_from_btrack):
        for column, heading in enumerate(columns.header):
            if heading.lower() in ("id", "label") and len(set(columns.cells(column))) < len(columns.rows):
                return [column]
    return []


def _examine(columns: Columns, named: Named) -> ExaminedTable:
    if named.lifetime:
        lifetime_columns = columns.find_several("lifetime", named.lifetime)
        if len(lifetime_columns) > 1 and not named.by:
            # Each of these columns stands by itself, so no other column has a role.
            return ExaminedTable(columns, named, side_by_side_columns=lifetime_columns)

    for role in ("time", "lifetime", "censored", "observed", "count", "final_size"):
        name = getattr(named, role)
        if name is not None:
            columns.assign(role, name)
    group_columns = [] if named.by is None else columns.find_several("by", named.by)
    track_columns = [] if named.track is None else columns.find_several("track", named.track)
    columns.clear_roles(group_columns + track_columns)
    track_columns = track_columns or _track_columns_by_heading(columns)
    assign_censoring(columns, named, excluded=group_columns + track_columns)
    if not track_columns or not columns.time_role or named.lifetime:
        assign_count(columns, excluded=group_columns + track_columns)
    return ExaminedTable(
        columns,
        named,
        track_columns=track_columns,
        value_columns=value_columns(columns, excluded=group_columns + track_columns),
        group_labels=columns.labels("by", group_columns) if group_columns else None,
    )


def _has_lifetimes_side_by_side(table: ExaminedTable) -> bool:
    return bool(table.side_by_side_columns)


def _read_lifetimes_side_by_side(table: ExaminedTable) -> Contents:
    return read_side_by_side(table.columns, table.side_by_side_columns, table.named)


def _has_a_row_per_spot(table: ExaminedTable) -> bool:
    columns = table.columns
    if table.named.lifetime is not None or not table.track_columns or not columns.time_role:
        return False
    if not columns.has("lifetime"):
        return True
    # If each track has just one row, this is a table of lifetimes, and its time only says when each began.
    tracks = {tuple(str(cells[column]) for column in table.track_columns) for _, cells in columns.rows}
    return len(tracks) < len(columns.rows)


def _read_spots(table: ExaminedTable) -> Contents:
    assign_channels(table.columns, table.named, table.value_columns, table.track_columns)
    return read_tracks(table.columns, table.track_columns, table.group_labels)


def _has_times_of_frames(columns: Columns) -> bool:
    """Whether the times are those of a film, and not lifetimes."""
    if columns.time_role == "frame":
        return True
    times = columns.numbers_if_any(columns.roles["time"])
    if times is None:
        return False
    steps = np.diff(np.sort(times[~np.isnan(times)]))
    if not len(steps) or not steps.all():
        return False
    return bool(np.mean(np.isclose(steps, np.median(steps), rtol=0.1)) >= _LEAST_EVEN_SHARE)


def _has_one_track(table: ExaminedTable) -> bool:
    columns = table.columns
    named = table.named
    if not table.may_be_wide or not columns.time_role or columns.has("lifetime") or named.channels:
        return False
    candidates = channel_candidates(columns, table.value_columns)
    headings = [columns.header[column] for column in candidates]
    # Scaled copies and running sums pair up too, but they are not among the candidates.
    paired_tracks = sum(pair.a in candidates for pair in table.channel_pairs)
    if paired_tracks > 1 or (paired_tracks and not columns.has("a", "b")):
        return False
    if columns.has("a", "b") or named.names_a_channel:
        return True
    is_numbered = any(re.search(r"(?<![a-z])\d+$|^\d", heading, re.IGNORECASE) for heading in headings)
    are_colours = len(headings) <= _MOST_CHANNELS_OF_A_TRACK and sum(map(is_colour, headings)) > 1 and not is_numbered
    is_about_lives = any(columns.has(role) for role in ("censored", "observed", "count", "final_size", "start"))
    has_positions = any(_POSITION.fullmatch(columns.word(column)) for column in columns.without_role())
    has_few_measures = len(candidates) in (1, 2) or (has_positions and not candidates)
    return (are_colours or (has_few_measures and not is_about_lives)) and _has_times_of_frames(columns)


def _read_one_track(table: ExaminedTable) -> Contents:
    columns = table.columns
    headings = [columns.header[column] for column in table.value_columns]
    for heading in headings:
        if headings.count(heading) > 1:
            raise InputError(
                f"{columns.source} has several columns headed {quoted(heading)}: if they are tracks, name each in a "
                "row above, or head them as in 1_a, 1_b, 2_a."
            )
    return _read_spots(table)


def _has_bins(table: ExaminedTable) -> bool:
    return table.named.lifetime is None and has_bins(table.columns)


def _read_bins(table: ExaminedTable) -> Contents:
    assign_bins(table.columns)
    return _read_compartments(table)


def _has_group_means(table: ExaminedTable) -> bool:
    columns = table.columns
    if not table.may_be_wide or table.is_declared_wide or not table.statistic_headings:
        return False
    if columns.has("start"):
        # This is TrackMate's table of tracks, which has statistics of each track, such as its mean speed.
        return False
    return not columns.has("lifetime") or len(columns.rows) < _TOO_MANY_ROWS_FOR_GROUP_MEANS


def _refuse_group_means(table: ExaminedTable) -> NoReturn:
    """If they were read, the means of groups would pass for a few very regular lifetimes."""
    raise NotMeasurements(
        Message(
            "{} looks like a table of group means (it has the column {}), but a fit needs one row for each "
            "compartment: give that table. If a column does hold single lifetimes, name it with {lifetime}.",
            table.columns.source,
            quoted(table.statistic_headings[0]),
        )
    )


def _has_no_tracker(table: ExaminedTable) -> bool:
    return table.may_be_wide and "ObjectNumber" in table.columns.header


def _refuse_untracked_objects(table: ExaminedTable) -> NoReturn:
    raise NotMeasurements(
        f"{table.columns.source} has CellProfiler's objects, but no tracks: add the module TrackObjects."
    )


def _named_ends(table: ExaminedTable) -> list[str]:
    """The headings, such as GFP_start and GFP_end, of a table whose only measurements are those."""
    columns = table.columns
    ends = [columns.header[column] for column in table.value_columns if _END.fullmatch(columns.word(column))]
    return ends if len(ends) > 1 and not (columns.has("lifetime") or columns.has("start", "stop")) else []


def _refuse_named_ends(table: ExaminedTable) -> NoReturn:
    raise NotMeasurements(
        f"{table.columns.source} has {quoted(', '.join(_named_ends(table)))}, which may be times or brightnesses. A "
        "life lasts while the immature marker is there: head its times `start` and `end`, or add `lifetime`."
    )


def _has_a_row_per_frame(table: ExaminedTable) -> bool:
    has_many_unexplained_columns = len(table.value_columns) > 2 and not table.columns.has("lifetime")
    return table.may_be_wide and (table.is_declared_wide or has_many_unexplained_columns)


def _read_frames(table: ExaminedTable) -> Contents:
    if table.group_labels is not None or not table.value_columns:
        raise InputError(
            Message("{} is no wide sheet that can be grouped: leave out {by} or {channels}.", table.columns.source)
        )
    return read_wide(table.columns, table.value_columns, table.channel_pairs, table.named)


def _has_start_and_stop(table: ExaminedTable) -> bool:
    return table.columns.has("start", "stop") and not table.named.names_a_channel


def _has_a_lifetime_column(table: ExaminedTable) -> bool:
    return table.columns.has("lifetime")


def _read_compartments(table: ExaminedTable) -> Contents:
    if table.named.names_a_channel:
        raise NotMeasurements(
            Message(
                "{a} and {b} are for tracks, but {} has lifetimes: give {track} and {time} too.", table.columns.source
            )
        )
    return read_lifetimes(table.columns, table.group_labels, table.named)


def _has_one_value_column(table: ExaminedTable) -> bool:
    return len(table.value_columns) == 1 and not table.columns.time_role and not table.track_columns


def _read_value_column_as_lifetimes(table: ExaminedTable) -> Contents:
    (table.columns.roles["lifetime"],) = table.value_columns
    return _read_compartments(table)._replace(detail=Detail.UNNAMED_NUMBERS)


def _has_only_times(table: ExaminedTable) -> bool:
    columns = table.columns
    return columns.has("time") and not (table.value_columns or columns.has("a") or columns.has("b"))


def _has_times_and_censoring(table: ExaminedTable) -> bool:
    """This is the table of a survival analysis, whose other columns describe the compartments."""
    columns = table.columns
    says_how_lives_ended = columns.has("censored") or columns.has("observed")
    is_about_lives = columns.has("time") and says_how_lives_ended and not columns.has("lifetime")
    return is_about_lives and table.may_be_wide and not table.is_declared_wide and not columns.has("start")


def _read_times_as_lifetimes(table: ExaminedTable) -> Contents:
    roles = table.columns.roles
    roles["lifetime"] = roles.pop("time")
    return _read_compartments(table)


class Layout(NamedTuple):
    example: str
    """A typical header. A test checks that no earlier layout takes it."""
    matches: Callable[[ExaminedTable], bool]
    read: Callable[[ExaminedTable], Contents]


LAYOUTS = (
    Layout("wt,mutant with --lifetime wt,mutant", _has_lifetimes_side_by_side, _read_lifetimes_side_by_side),
    Layout("track,t,a,b", _has_a_row_per_spot, _read_spots),
    Layout("ImageNumber,ObjectNumber,Area", _has_no_tracker, _refuse_untracked_objects),
    Layout("t,a,b", _has_one_track, _read_one_track),
    Layout("from,to,count", _has_bins, _read_bins),
    Layout("time,status,age", _has_times_and_censoring, _read_times_as_lifetimes),
    Layout("strain,mean,sd", _has_group_means, _refuse_group_means),
    Layout("cell,GFP_start,GFP_end", lambda table: bool(_named_ends(table)), _refuse_named_ends),
    Layout("t,1_a,1_b,2_a,2_b", _has_a_row_per_frame, _read_frames),
    Layout("cell,start,end", _has_start_and_stop, _read_compartments),
    Layout("strain,lifetime,censored", _has_a_lifetime_column, _read_compartments),
    Layout("strain,Sla1", _has_one_value_column, _read_value_column_as_lifetimes),
    Layout("strain,time", _has_only_times, _read_times_as_lifetimes),
)


def read_by_layout(columns: Columns, named: Named) -> Contents:
    """Read the table by the first layout that matches it."""
    table = _examine(columns, named)
    for layout in LAYOUTS:
        if layout.matches(table):
            return layout.read(table)
    raise NotMeasurements(
        Message(
            "{} has neither lifetimes nor tracks under the headings that vesmat knows (it has {}): name them "
            "with {lifetime} (several, as in wt,mutant, make groups), or with {track}, {time}, {a} and {b}.",
            columns.source,
            quoted(", ".join(columns.header)),
        )
    )
