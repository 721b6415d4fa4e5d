"""Reading a table that has a row for each spot, as trackers export it.

Each row gives a track, a time and perhaps two brightnesses. The one difficulty is a table that joins several films,
because track numbers start again in each. The films must be told apart before `spots` joins the rows into tracks.
"""

import numpy as np

from vesmat.errors import InputError
from vesmat.files.measurements.columns import Columns
from vesmat.files.measurements.grouping import Contents, rows_by_group
from vesmat.files.measurements.headings import FRAME
from vesmat.files.measurements.spots import Spots, join_into_tracks
from vesmat.questions.fitting.film import CHANNEL_A
from vesmat.words import counted

# Trackers give these labels to a spot that belongs to no track.
_NO_TRACK = ("", "None", "none", "NA", "nan", "NaN", "-1")
# A column of text can name films only if it has few distinct values, and each has several rows on average.
_MOST_FILMS = 100
_FEWEST_ROWS_PER_FILM = 5


def _numbered(labels: np.ndarray) -> np.ndarray:
    """Each label as a whole number, counting from 0 in the order of first appearance."""
    numbers: dict[str, int] = {}
    return np.array([numbers.setdefault(label, len(numbers)) for label in labels.tolist()])


def _has_duplicates(keys: list[np.ndarray]) -> bool:
    """Whether two rows agree in every one of the arrays."""
    rows = list(zip(*(key.tolist() for key in keys), strict=True))
    return len(set(rows)) < len(rows)


def _film_columns(columns: Columns, track_columns: list[int], spot_keys: list[np.ndarray]) -> list[int]:
    """The columns that say which film a row is from. There are none if the table seems to hold one film.

    `spot_keys` are the arrays that would identify a spot within one film: its track, its time and its group.
    """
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
            return [column]
    return []


def _read_times(columns: Columns) -> tuple[np.ndarray, str | None]:
    """The time of each row, and its unit."""
    role = columns.time_role
    if role is None:
        # The table had a column of times when its layout was recognised, so --a or --b has since taken that column.
        raise InputError(
            f"--a or --b names the column that holds the times of {columns.source}: name a column of brightness."
        )
    times = columns.numbers(role)
    unit = columns.unit_of(role)
    # A tracker that was not told the frame interval repeats the frame numbers as times.
    if unit is None and columns.has("frame") and np.array_equal(times, columns.numbers_in(columns.roles["frame"])):
        unit = FRAME
    return times, unit


def _is_vesmat_trace(columns: Columns) -> bool:
    return columns.has("a", "b") and columns.heading("a") == "a" and "n_ves" in columns.header


def _until_maturation(spots: Spots) -> Spots:
    """Drop the rows in which `vesmat trace` repeats a run's final state. A run that never matures is censored."""
    assert spots.channels is not None
    immature_sites = spots.channels[CHANNEL_A]
    matures = np.isin(spots.track_numbers, spots.track_numbers[immature_sites == 0])
    return spots._replace(censored=~matures).select(immature_sites > 0)


def read_tracks(columns: Columns, track_columns: list[int], group_labels: np.ndarray | None) -> Contents:
    track_labels = columns.labels("track", track_columns)
    times, unit = _read_times(columns)
    channels = np.array([columns.numbers("a"), columns.numbers("b")]) if columns.has("a", "b") else None

    spot_keys = [track_labels, times]
    if group_labels is not None:
        spot_keys.append(group_labels)
    film_columns = _film_columns(columns, track_columns, spot_keys)
    track_numbers = _numbered(track_labels)
    film_numbers = None
    if film_columns:
        film_numbers = _numbered(columns.labels("film", film_columns))
        # Each film gets its own range of track numbers.
        track_numbers = track_numbers + film_numbers * len(track_numbers)
    spots = Spots(track_numbers, times, unit, channels, columns.censoring(), film_numbers)

    has_track = np.array([label not in _NO_TRACK for label in track_labels.tolist()])
    usable = has_track & ~np.isnan(times)
    if not usable.any():
        raise InputError(f"{columns.source} has no row with a track and a time: name them with --track and --time.")
    groups = {}
    for name, rows in rows_by_group(group_labels, usable, columns.source).items():
        group_spots = spots.select(rows)
        if _is_vesmat_trace(columns):
            group_spots = _until_maturation(group_spots)
        groups[name] = join_into_tracks(group_spots, columns.source)
    notes = []
    if not usable.all():
        notes.append(f"Passed over {counted(np.sum(~usable), 'row')} with no track or no time.")
    return Contents(groups, notes)
