"""Reading a table that has a row for each spot, as trackers export it.

Each row gives a track, a time and perhaps two brightnesses. The one difficulty is a table that joins several films,
because track numbers start again in each. The films must be told apart before `spots` joins the rows into tracks.
A table with no column of tracks holds a single one.
"""

import re

import numpy as np

from vesmat.errors import InputError, Message, quoted
from vesmat.fitting.film import CHANNEL_A
from vesmat.fitting.readers.censoring import Censoring, read_began_before, read_censoring
from vesmat.fitting.readers.channels import read_channels
from vesmat.fitting.readers.columns import Columns, is_missing
from vesmat.fitting.readers.grouping import Contents, Detail, numbered, rows_by_group
from vesmat.fitting.readers.joining import conflict
from vesmat.fitting.readers.options import NotMeasurements
from vesmat.fitting.readers.spots import Spots, join_into_films
from vesmat.io.cells import is_spreadsheet_error
from vesmat.model.fields import NARROW
from vesmat.model.units import FRAME

# Besides a missing value, trackers give these labels to a spot that belongs to no track.
_NO_TRACK = ("-1", "-1.0", "#N/A", "?", "\ufffd")
_OF_ONE_SPOT = re.compile(r"(spot)?id|label|objectnumber|(position|pos|centroid)?[xyz]")
# A column of text can name films only if it has few distinct values, and each has several rows on average.
_MOST_FILMS = 100
_FEWEST_ROWS_PER_FILM = 5
# The times of evenly spaced frames correlate at least this well with their numbers.
_IN_STEP_WITH_FRAMES = 0.9999


def _has_duplicates(keys: list[np.ndarray]) -> bool:
    """Whether two rows agree in every one of the arrays."""
    rows = list(zip(*(key.tolist() for key in keys), strict=True))
    return len(set(rows)) < len(rows)


def _film_columns(columns: Columns, track_columns: list[int], spot_keys: list[np.ndarray]) -> list[int]:
    """The columns that say which film a row is from. There are none if the table seems to hold one film.

    `spot_keys` are the arrays that would identify a spot within one film: its track, its time and its group.
    """
    if not track_columns:
        return []
    if len(track_columns) > 1:
        # As in --track movie,track, all but the last of the track's columns name the film.
        return track_columns[:-1]
    if columns.has("film"):
        return [columns.roles["film"]]
    if not _has_duplicates(spot_keys):
        return []
    # Some spots seem to occur twice. A column of text that tells all such rows apart is taken to name the films.
    most_films = min(_MOST_FILMS, len(columns.rows) / _FEWEST_ROWS_PER_FILM)
    for column in range(len(columns.header)):
        if columns.is_numeric(column):
            continue
        labels = columns.labels_in([column])
        if len(set(labels)) <= most_films and not _has_duplicates([*spot_keys, labels]):
            note = "The column {} was taken to name films, which were pooled. If it names conditions, give {by} {}."
            columns.notes.append(Message(note, quoted(columns.header[column]), columns.header[column]))
            return [column]
    return []


def _read_times(columns: Columns) -> tuple[np.ndarray, str | None]:
    """The time of each row, and its unit."""
    role = columns.time_role
    if role is None:
        # The table had a column of times when its layout was recognised, so --a or --b has since taken that column.
        raise InputError(
            Message(
                "{a} or {b} names the column that holds the times of {}: name a column of brightness.", columns.source
            )
        )
    times = columns.numbers(role)
    unit = columns.unit_of(role)
    # A tracker that was not told the frame interval repeats the frame numbers as times.
    if unit is None and columns.has("frame") and np.array_equal(times, columns.numbers_in(columns.roles["frame"])):
        unit = FRAME
    return times, unit


def _prefer_timepoints(columns: Columns) -> None:
    """Beside frame numbers, a column "Timepoint" holds the times, unless it only counts the frames again."""
    timepoints = [column for column in columns.without_role() if columns.word(column) == "timepoint"]
    if columns.time_role != "frame" or not timepoints:
        return
    times = columns.numbers_if_any(timepoints[0])
    frames = columns.numbers_in(columns.roles["frame"])
    if times is None or np.ptp(frames) == 0 or np.ptp(times) == 0:
        return
    follows_frames = np.corrcoef(frames, times)[0, 1] > _IN_STEP_WITH_FRAMES
    if follows_frames and np.ptp(times - frames) > 0:
        columns.roles["time"] = timepoints[0]


def _frames_beside_times(columns: Columns, usable: np.ndarray) -> np.ndarray | None:
    frames = columns.numbers_if_any(columns.roles["frame"]) if columns.has("time", "frame") else None
    return None if frames is None or np.isnan(frames[usable]).any() else frames


def _while_lit(times: np.ndarray, channels: np.ndarray) -> np.ndarray:
    """Which rows of a lone track lie from its first signal to its last. ImageJ writes zeros for the rest of a movie."""
    is_lit = np.nan_to_num(channels).any(axis=0) & ~np.isnan(times)
    if not is_lit.any():
        return is_lit
    return (times >= times[is_lit].min()) & (times <= times[is_lit].max())


def _without_repeats(columns: Columns, identities: list[np.ndarray], channels: np.ndarray | None) -> np.ndarray:
    """Pass over the rows that repeat others, and refuse two values for one spot. Returns the rows in use.

    Two rows for one track and time are two spots, of a track that splits, if a tracker gave each a number or a place.
    """
    rows = np.flatnonzero(columns.is_used).tolist()
    first_rows: dict[tuple[object, ...], int] = {}
    keys = zip(*(identity[rows].tolist() for identity in identities), strict=True)
    pairs = [
        (first, row) for row, key in zip(rows, keys, strict=True) if (first := first_rows.setdefault(key, row)) != row
    ]
    of_spots = [column for column in columns.without_role() if _OF_ONE_SPOT.fullmatch(columns.word(column))]
    is_new = np.ones(len(columns.rows), bool)
    for first, row in pairs:
        (first_line, first_cells), (line, cells) = columns.rows[first], columns.rows[row]
        if any(first_cells[column] != cells[column] for column in of_spots):
            continue
        if channels is not None and not np.array_equal(channels[:, first], channels[:, row], equal_nan=True):
            raise conflict(columns, first_line, columns, line, f"{columns.heading('a')} or {columns.heading('b')}")
        is_new[row] = first_cells != cells and channels is None
    return columns.keep_rows(is_new, "that repeat others")


def _is_vesmat_trace(columns: Columns) -> bool:
    return columns.has("a", "b") and columns.heading("a") == "a" and "n_ves" in columns.header


def _until_maturation(spots: Spots) -> Spots:
    """Drop the rows in which `vesmat trace` repeats a run's final state. A run that never matures is censored."""
    assert spots.channels is not None
    immature_sites = spots.channels[CHANNEL_A]
    matures = np.isin(spots.track_numbers, spots.track_numbers[immature_sites == 0])
    return spots._replace(censoring=Censoring(matures, marks_ends=True)).select(immature_sites > 0)


def read_tracks(columns: Columns, track_columns: list[int], group_labels: np.ndarray | None) -> Contents:
    """With no `track_columns`, all the rows are one track."""
    _prefer_timepoints(columns)
    times, unit = _read_times(columns)
    usable = ~np.isnan(times)
    track_labels = np.full(len(times), "", object)
    if track_columns:
        # A number typed in full-width digits still names the same track.
        track_labels = np.array([label.translate(NARROW) for label in columns.labels("track", track_columns)], object)
        own_labels = columns.labels_in(track_columns[-1:]).tolist()
        no_track = {label for label in set(own_labels) if is_missing(label) or is_spreadsheet_error(label)}
        no_track.update(_NO_TRACK)
        usable &= (track_labels != "") & [label not in no_track for label in own_labels]
    if not usable.any():
        raise NotMeasurements(
            Message("{} has no row with a track and a time: name them with {track} and {time}.", columns.source)
        )
    columns.keep_rows(usable, "with no track or no time")
    if columns.has("visible"):
        usable = columns.keep_rows(columns.numbers("visible") != 0, "of tracks that TrackMate's filters hid")
        if not usable.any():
            raise NotMeasurements(f"{columns.source} has only tracks that TrackMate's filters hid: loosen the filters.")

    # A spot of no track must not make it seem that several films share their track numbers.
    spot_keys = [np.where(usable, track_labels, np.arange(len(times))), times]
    if group_labels is not None:
        spot_keys.append(group_labels)
    film_columns = _film_columns(columns, track_columns, spot_keys)
    track_numbers = numbered(track_labels)
    film_numbers = numbered(columns.labels("film", film_columns)) if film_columns else None
    channels = read_channels(columns, track_numbers, usable)
    if channels is not None and not track_columns:
        usable = columns.keep_rows(_while_lit(times, channels), "with no signal, at the start or the end of a track")
    identities = [track_numbers, times, *(key for key in (film_numbers, group_labels) if key is not None)]
    usable = _without_repeats(columns, identities, channels)
    spots = Spots(
        track_numbers,
        times,
        unit,
        channels,
        censoring=read_censoring(columns),
        film_numbers=film_numbers,
        frames=_frames_beside_times(columns, usable),
        began_before=read_began_before(columns),
    )
    if not usable.any():
        raise NotMeasurements(
            Message("{} has no signal in A or B: name other columns with {a} and {b}.", columns.source)
        )

    groups = {}
    rows_used = 0
    for name, rows in rows_by_group(group_labels, usable, columns.source).items():
        group_spots = spots.select(rows)
        rows_used += len(group_spots.times)
        if _is_vesmat_trace(columns):
            group_spots = _until_maturation(group_spots)
        groups[name] = join_into_films(group_spots, columns.source)
    return Contents(groups, rows_used, Detail.TRACKS if channels is None else Detail.TWO_CHANNELS)
