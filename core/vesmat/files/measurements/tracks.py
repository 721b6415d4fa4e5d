"""Tracks, from one row for each spot."""

from typing import NamedTuple

import numpy as np

from vesmat.errors import InputError
from vesmat.files.measurements.columns import FRAME, Columns
from vesmat.files.measurements.grouping import SPLIT, Compartments, Found, rows_by_group
from vesmat.questions.fitting.film import Film
from vesmat.words import counted

_MOST_FILMS = 100
_NO_TRACK = ("", "None", "none", "NA", "nan", "NaN", "-1")
# Frames are uneven if more than a few tracks last longer or shorter than their frames say, by this share.
_DRIFT, _FEW = 0.03, 0.05
_UNEVEN = "The frames are not evenly spaced, so only the lifetimes were used. If there are several films, give --by."
# A track that lacks more of its frames than this is no time course.
_MOST_MISSING = 0.75


class Spots(NamedTuple):
    tracks: np.ndarray
    """A whole number for each track."""
    times: np.ndarray
    unit: str | None
    channels: np.ndarray | None
    censored: np.ndarray | None = None
    films: np.ndarray | None = None

    def only(self, rows: np.ndarray) -> "Spots":
        return Spots(*(part[..., rows] if isinstance(part, np.ndarray) else part for part in self))  # type: ignore[arg-type]


def _numbered(labels: np.ndarray) -> np.ndarray:
    numbers: dict[str, int] = {}
    return np.array([numbers.setdefault(label, len(numbers)) for label in labels.tolist()])


def _until_maturation(spots: Spots) -> Spots:
    """Our own trace holds each run, as it was at its end, to the end of the grid. A run that never ends is censored."""
    assert spots.channels is not None
    matured = np.isin(spots.tracks, spots.tracks[spots.channels[0] == 0])
    return spots._replace(censored=~matured).only(spots.channels[0] > 0)


def _films(
    columns: Columns, track: list[int], labels: np.ndarray, times: np.ndarray, groups: np.ndarray | None
) -> np.ndarray | None:
    """Track numbers start again in each film. Films are named by a column headed so, by all but the last of the
    track's own columns, or by a column of a few words that parts all the rows that would otherwise clash."""

    def clashes(*parts: np.ndarray) -> bool:
        return len(set(zip(labels, times.tolist(), *parts, *[groups] * (groups is not None), strict=True))) < len(times)  # type: ignore[call-overload]

    if "film" in columns.places or len(track) > 1:
        return _numbered(columns.labels("film", track[:-1] or [columns.places["film"]]))
    if not clashes():
        return None
    for place in range(len(columns.sheet.header)):
        if (
            not columns.is_numeric(place)
            and len(set(names := columns.texts([place]))) <= min(_MOST_FILMS, len(times) / 5)
            and not clashes(names)
        ):
            return _numbered(columns.labels("film", [place]))
    return None


def read_tracks(columns: Columns, track: list[int], groups: np.ndarray | None) -> tuple[Found, list[str]]:
    role, places = "time" if "time" in columns.places else "frame", columns.places
    labels, times, unit = columns.labels("track", track), columns.numbers(role), columns.unit_of(role)
    if unit is None and "frame" in places and np.array_equal(times, columns.numbers_at(places["frame"])):
        unit = FRAME
    channels = np.array([columns.numbers(name) for name in "ab"]) if {"a", "b"} <= places.keys() else None
    tracks, films = _numbered(labels), _films(columns, track, labels, times, groups)
    tracks = tracks if films is None else tracks + films * len(tracks)
    spots = Spots(tracks, times, unit, channels, columns.censoring(), films)
    loose = np.array([label in _NO_TRACK for label in labels.tolist()]) | np.isnan(times)
    if loose.all():
        raise InputError(f"{columns.source} has no row with a track and a time: name them with --track and --time.")
    is_ours = channels is not None and "n_ves" in columns.sheet.header and columns.taken["a"] == "a"
    found = {
        name: assemble(_until_maturation(spots.only(rows)) if is_ours else spots.only(rows), columns.source)
        for name, rows in rows_by_group(groups, ~loose, columns.source).items()
    }
    return found, [f"Passed over {counted(loose.sum(), 'row')} with no track or no time."] * bool(loose.any())


def _frames(steps: np.ndarray, source: str) -> tuple[float, np.ndarray]:
    """The interval, and each step in intervals. A gap is a long step."""
    moving = steps[steps > 0]
    if not len(moving):
        raise InputError(f"{source} has no track with two times: name the columns with --track and --time.")
    rough = np.median(moving[moving < 1.5 * np.quantile(moving, 0.1)])
    counts = np.where(steps > 0, np.clip(np.rint(steps / rough), 1, 1e9), 0)
    return float(f"{moving.sum() / counts.sum():.12g}"), counts.astype(np.int64)


def assemble(spots: Spots, source: str) -> Compartments:
    spots = spots.only(np.lexsort((spots.times, spots.tracks)))
    starts = np.diff(spots.tracks, prepend=-1) != 0
    firsts, track = np.flatnonzero(starts), np.cumsum(starts) - 1
    lasts, steps = np.append(firsts[1:], len(track)) - 1, np.where(starts, 0, np.diff(spots.times, prepend=0))
    interval, counts = _frames(steps, source)
    ages = np.cumsum(counts) - np.cumsum(counts)[firsts][track]
    lengths, split = ages[lasts] + 1, np.bincount(track, (steps == 0) & ~starts) > 0
    if split.mean() > 0.5:
        raise InputError(
            f"in {source}, most tracks have two rows for one time, as when several films share their numbers: tell "
            "them apart, as in --track movie,track, or with --by."
        )
    first, last, faults = spots.times[firsts], spots.times[lasts], {SPLIT: split}
    censored = np.zeros(len(firsts), bool) if spots.censored is None else np.bincount(track, spots.censored) > 0
    film, notes = Film(lengths * interval, censored, interval), []
    if np.mean(np.abs((last - first) / interval + 1 - lengths) > 0.5 + _DRIFT * lengths) > _FEW:
        film, notes = Film(last - first + interval, censored), [_UNEVEN]
    elif spots.channels is not None:
        seen = np.bincount(track, ~np.isnan(spots.channels).any(axis=0))
        faults["were mostly gaps"] = sparse = seen < (1 - _MOST_MISSING) * lengths
        lengths = np.where(sparse, 1, lengths)
        channels, kept = np.full((2, lengths.sum()), np.nan), ~sparse[track]
        channels[:, ((np.cumsum(lengths) - lengths)[track] + ages)[kept]] = spots.channels[:, kept]
        film = Film(lengths * interval, censored, interval, channels, (first - first.min()) / interval)
    films, is_told = None if spots.films is None else spots.films[firsts], spots.censored is not None
    return Compartments(film, last - first, spots.unit, faults, (first, last), is_told, notes, films)
