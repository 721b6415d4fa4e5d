"""Joining spots into tracks. A spot is one compartment in one frame.

A fit needs each track as a regular series, with one value for every frame. Real tracks skip frames, come in any order,
and do not state their frame interval. So the spots are sorted, the interval is found from the steps between them, and
each spot is put at its frame, with NaN in the gaps. If the times are not evenly spaced, only the lifetimes are kept.
Each film is joined by itself, because it has its own interval and its own first and last frames.
"""

import math
from typing import NamedTuple

import numpy as np

from vesmat.errors import InputError, Message
from vesmat.fitting.film import TOO_FEW_FRAMES, Film, track_starts
from vesmat.fitting.readers.censoring import Censoring
from vesmat.fitting.readers.grouping import (
    BEFORE_THE_FILM,
    SPLIT,
    Compartments,
    TimeSpans,
    indices_by_number,
)
from vesmat.fitting.readers.options import NotMeasurements
from vesmat.model.fields import to_digits

# Steps below this multiple of the shortest ones are single frames. The shortest ones are taken at this quantile, so
# that a few stray times do not set the interval.
_SINGLE_FRAME = 1.5
_SHORTEST_STEPS_QUANTILE = 0.1
# This cap on the frames in one step keeps their count within an integer.
_MOST_FRAMES_IN_STEP = 1e9
# A track is uneven if its duration differs from its count of frames by half a frame plus this share. A film is uneven
# if more than the second share of its tracks are.
_TOLERATED_DRIFT = 0.03
_TOLERATED_UNEVEN_SHARE = 0.05
# A track that lacks more than this share of its frames is left out.
_MOST_MISSING = 0.75
# Tracks whose intervals differ by this factor are from different films. An interval is believed if some track has at
# least so many steps, of which the given share are that long, give or take the tolerance.
_OTHER_INTERVAL = 1.05
_FEWEST_STEPS_FOR_INTERVAL = 6
_LEAST_REGULAR_SHARE = 0.8
_STEP_TOLERANCE = 0.02

_UNEVEN = Message(
    "The frames are not evenly spaced, so only the lifetimes were used. If there are several films, give {by}."
)


class Spots(NamedTuple):
    """Each array has an entry for each spot."""

    track_numbers: np.ndarray
    times: np.ndarray
    unit: str | None
    channels: np.ndarray | None
    """The brightness of A and B, in two rows."""
    censoring: Censoring | None = None
    film_numbers: np.ndarray | None = None
    frames: np.ndarray | None = None
    """The frame numbers, if the table has those as well as times."""
    began_before: np.ndarray | None = None

    def select(self, which: np.ndarray) -> "Spots":
        """The spots that a mask or an array of indices picks."""
        return Spots(
            track_numbers=self.track_numbers[which],
            times=self.times[which],
            unit=self.unit,
            channels=None if self.channels is None else self.channels[:, which],
            censoring=None if self.censoring is None else self.censoring.select(which),
            frames=None if self.frames is None else self.frames[which],
            began_before=None if self.began_before is None else self.began_before[which],
            film_numbers=None if self.film_numbers is None else self.film_numbers[which],
        )


def _steps_in_frames(steps: np.ndarray) -> tuple[float, np.ndarray]:
    """The frame interval, and the number of frames in each step of time. A step across a gap has several."""
    positive = steps[steps > 0]
    if not len(positive):
        return 0.0, np.zeros(len(steps), np.int64)
    single_frames = positive[positive < _SINGLE_FRAME * np.quantile(positive, _SHORTEST_STEPS_QUANTILE)]
    rough_interval = np.median(single_frames)
    frames = np.where(steps > 0, np.clip(np.rint(steps / rough_interval), 1, _MOST_FRAMES_IN_STEP), 0)
    # Twelve digits drop the rounding error of the sum, so that steps of 0.1 give exactly 0.1.
    interval = to_digits(math.fsum(positive) / frames.sum(), 12)
    return interval, frames.astype(np.int64)


def _is_unevenly_spaced(durations: np.ndarray, lengths: np.ndarray, interval: float) -> bool:
    drift = np.abs(durations / interval + 1 - lengths)
    return bool(np.mean(drift > 0.5 + _TOLERATED_DRIFT * lengths) > _TOLERATED_UNEVEN_SHARE)


def _own_interval(times: np.ndarray) -> tuple[float, bool]:
    """The usual step of one track, and whether the track is long and regular enough to show a frame interval."""
    steps = np.sort(np.diff(np.unique(times)))
    if not len(steps):
        return 0.0, False
    usual = float(steps[(len(steps) - 1) // 2])
    is_regular = np.mean(np.abs(steps / usual - 1) < _STEP_TOLERANCE) >= _LEAST_REGULAR_SHARE
    has_no_shorter_step = steps[0] * _OTHER_INTERVAL > usual
    return usual, bool(len(steps) >= _FEWEST_STEPS_FOR_INTERVAL and is_regular and has_no_shorter_step)


def _divided_by_interval(spots: Spots) -> list[Spots]:
    """The spots of each frame interval. A table may join films without saying which row is from which."""
    tracks = indices_by_number(spots.track_numbers)
    own_intervals = [_own_interval(spots.times[track]) for track in tracks]
    intervals: list[float] = []
    for interval in sorted(interval for interval, is_clear in own_intervals if is_clear):
        if not intervals or interval > _OTHER_INTERVAL * intervals[-1]:
            intervals.append(interval)
    if len(intervals) < 2:
        return [spots]
    film_numbers = np.zeros(len(spots.times), int)
    for track, (own, _) in zip(tracks, own_intervals, strict=True):
        # A track with gaps has a multiple of its film's interval. It goes to the longest interval that divides its own.
        frames = own / np.array(intervals)
        divides = np.abs(frames - np.maximum(np.rint(frames), 1)) <= (_OTHER_INTERVAL - 1) * frames
        film_numbers[track] = np.flatnonzero(divides)[-1] if divides.any() else 0
    return [spots.select(film) for film in indices_by_number(film_numbers)]


def join_into_films(spots: Spots, source: str) -> list[Compartments]:
    """The tracks of each film."""
    named_films = [spots]
    if spots.film_numbers is not None:
        named_films = [spots.select(film) for film in indices_by_number(spots.film_numbers)]
    films = [_join_into_tracks(film) for named_film in named_films for film in _divided_by_interval(named_film)]
    if np.concatenate([film.exclusions[SPLIT] for film in films]).mean() > 0.5 and _has_durations(films):
        raise InputError(
            Message(
                "in {}, most tracks have two rows for one time, as when several films share their numbers: tell "
                "them apart, as in {track} movie,track, or with {by}.",
                source,
            )
        )
    if not _has_durations(films):
        raise NotMeasurements(
            Message("{} has no track with two times: name the columns with {track} and {time}.", source)
        )
    return films


def _has_durations(films: list[Compartments]) -> bool:
    return any(film.durations.any() for film in films)


def _join_into_tracks(spots: Spots) -> Compartments:
    spots = spots.select(np.lexsort((spots.times, spots.track_numbers)))
    starts_a_track = np.diff(spots.track_numbers, prepend=-1) != 0
    track_of_spot = np.cumsum(starts_a_track) - 1
    first_spots = np.flatnonzero(starts_a_track)
    last_spots = np.append(first_spots[1:], len(spots.times)) - 1

    steps = np.where(starts_a_track, 0, np.diff(spots.times, prepend=0))
    interval, frames_per_step = _steps_in_frames(steps)
    frames_so_far = np.cumsum(frames_per_step)
    ages = frames_so_far - frames_so_far[first_spots][track_of_spot]
    lengths = ages[last_spots] + 1
    spans = TimeSpans(spots.times[first_spots], spots.times[last_spots])
    durations = spans.last - spans.first

    # A track that splits or merges has two spots at one time.
    repeats_a_time = (steps == 0) & ~starts_a_track
    is_split = np.bincount(track_of_spot, repeats_a_time) > 0
    censored = np.zeros(len(lengths), bool)
    if spots.censoring is not None:
        censored = spots.censoring.of_tracks(track_of_spot)

    exclusions = {SPLIT: is_split}
    if spots.began_before is not None:
        exclusions[BEFORE_THE_FILM] = np.bincount(track_of_spot, spots.began_before) > 0
    notes: list[str] = []
    if not interval:
        film = Film(durations, censored)
        exclusions[TOO_FEW_FRAMES] = durations == 0
    elif _is_unevenly_spaced(durations, lengths, interval):
        film = Film(durations + interval, censored)
        notes.append(_UNEVEN)
    elif spots.channels is None:
        film = Film(lengths * interval, censored, interval)
    else:
        frames_seen = np.bincount(track_of_spot, ~np.isnan(spots.channels).any(axis=0))
        is_mostly_gaps = frames_seen < (1 - _MOST_MISSING) * lengths
        exclusions["were mostly gaps"] = is_mostly_gaps
        # Such a track gets just one empty frame, because one stray time could make it too long to fit in memory.
        lengths = np.where(is_mostly_gaps, 1, lengths)
        positions = track_starts(lengths)[track_of_spot] + ages
        is_kept = ~is_mostly_gaps[track_of_spot]
        channels = np.full((2, lengths.sum()), np.nan)
        channels[:, positions[is_kept]] = spots.channels[:, is_kept]
        births = (spans.first - spans.first.min()) / interval
        film = Film(lengths * interval, censored, interval, channels, births)

    return Compartments(
        film=film,
        durations=durations,
        unit=spots.unit,
        exclusions=exclusions,
        spans=spans,
        censoring_is_given=spots.censoring is not None,
        notes=notes,
        frames=None if spots.frames is None else TimeSpans(spots.frames[first_spots], spots.frames[last_spots]),
    )
