"""Making one `Film` of all the films of a group.

A `Film` has one unit of time and one frame interval. Tracks from faster films are therefore sampled again at the
interval of the slowest, by taking the nearest frame. Frames are dropped, never averaged, so the noise stays as it was.

A seeded fit draws compartments by their place in the film. They are put in an order that depends only on their own
values, so that the order of rows and the names of tracks and files change nothing.
"""

import math
from collections import Counter
from dataclasses import replace

import numpy as np

from vesmat.errors import InputError, Message
from vesmat.fitting.film import TOO_FEW_FRAMES, Film, Group, frame_ages, track_starts
from vesmat.fitting.readers.grouping import Compartments, with_frame_interval, without_exclusions
from vesmat.model.units import FRAME, seconds_in
from vesmat.reporting.numbers import number

FilmsByGroup = dict[str | None, list[Compartments]]

# Intervals that differ by less than this factor are one interval, measured with some error.
_SAME_INTERVAL = 1.02
# Films with uneven times are left out if they hold no more than this share of the tracks. If they hold more, only the
# lifetimes of all the films are used.
_MOST_UNEVEN_SHARE = 0.2
# If no track of a film has this many frames, its interval may be a multiple of the true one, because of gaps.
_FEWEST_FRAMES_FOR_INTERVAL = 4
# Final sizes are used if at least this share of the compartments that ended have one.
_LEAST_SHARE_WITH_SIZES = 0.8
# The multiples of this number, modulo 1, spread more evenly over (0, 1) than those of any other.
_GOLDEN_RATIO = (math.sqrt(5) - 1) / 2


def _converted(compartments: Compartments, unit: str) -> Compartments:
    factor = (seconds_in(compartments.unit or unit) or 1) / (seconds_in(unit) or 1)
    film = compartments.film
    film = replace(film, lifetimes=film.lifetimes * factor, interval=film.interval * factor)
    return replace(compartments, film=film, durations=compartments.durations * factor, unit=unit)


def in_one_unit(films: FilmsByGroup, interval: float | None, source: str) -> tuple[FilmsByGroup, str | None, list[str]]:
    """The films with the user's `interval` applied and their times in one unit; that unit; and any warning."""
    units = {film.unit for own in films.values() for film in own}
    mixes_frames_and_times = FRAME in units and len(units) > 1
    if mixes_frames_and_times and interval is None:
        raise InputError(
            Message(
                "in {}, some tables count frames and others give times: give a frame's length, as in {interval} 2s.",
                source,
            )
        )

    def with_interval(film: Compartments) -> Compartments:
        if interval is None or (mixes_frames_and_times and film.unit != FRAME):
            return film
        timed = with_frame_interval(film, interval)
        # The durations are reported as the file has them, unless the files differ.
        return replace(timed, durations=film.durations * interval) if mixes_frames_and_times else timed

    films = {name: [with_interval(film) for film in own] for name, own in films.items()}
    units = {film.unit for own in films.values() for film in own}
    stated = sorted(filter(None, units), key=lambda unit: seconds_in(unit) or 0)
    if len(units) == 1:
        return films, units.pop(), []
    unit = stated[0]
    warnings = []
    if None in units and len(stated) > 1:
        raise InputError(f"in {source}, some tables state no unit, and others {' or '.join(stated)}: state it in each.")
    if None in units:
        warnings.append(f"Some tables state no unit of time. They were taken to be in that of the others ({unit}).")
    return {name: [_converted(film, unit) for film in own] for name, own in films.items()}, unit, warnings


def _in_standard_order(film: Film) -> Film:
    """The compartments by birth, then lifetime, and then whatever else tells them apart."""
    keys = [film.censored, film.lifetimes]
    if film.final_sizes is not None:
        keys.insert(0, film.final_sizes)
    if film.births is not None:
        keys.append(film.births)
    if film.channels is not None and len(film.lifetimes):
        tracks = np.split(np.nan_to_num(film.channels), track_starts(film.lengths)[1:], axis=1)
        contents = [track.tobytes() for track in tracks]
        ranks = {content: rank for rank, content in enumerate(sorted(contents))}
        keys.insert(0, np.array([ranks[content] for content in contents]))
    return film.select(np.lexsort(keys))


def _joined(films: list[Film], interval: float) -> Film:
    """One film of several. Tracks must have the interval already, give or take its error."""
    censored = np.concatenate([film.censored for film in films])
    channels = [film.channels for film in films if film.channels is not None]
    if len(channels) == len(films):
        lifetimes = np.concatenate([film.lengths for film in films]) * interval
        births = np.concatenate([film.births for film in films if film.births is not None])
        return Film(lifetimes, censored, interval, np.hstack(channels), births)
    sizes = None
    if any(film.final_sizes is not None for film in films):
        own_sizes = [
            np.full(len(film.lifetimes), np.nan) if film.final_sizes is None else film.final_sizes for film in films
        ]
        sizes = np.concatenate(own_sizes)
    return Film(np.concatenate([film.lifetimes for film in films]), censored, interval, final_sizes=sizes)


def _sampled_again(film: Film, interval: float) -> Film:
    """The tracks as a slower camera would have seen them. One that falls between two of its frames is lost."""
    assert film.channels is not None
    assert film.births is not None
    stride = interval / film.interval
    # A compartment is born at any moment between two frames. Always keeping its first frame would lengthen its life.
    phases = (np.arange(len(film.lifetimes)) * _GOLDEN_RATIO + 0.5) % 1
    lengths = np.ceil(film.lengths / stride - phases).astype(np.int64)
    ages = ((frame_ages(lengths) + np.repeat(phases, lengths)) * stride).astype(np.int64)
    ages = np.minimum(ages, np.repeat(film.lengths - 1, lengths))
    channels = film.channels[:, np.repeat(track_starts(film.lengths), lengths) + ages]
    is_seen = lengths > 0
    return Film(lengths[is_seen] * interval, film.censored[is_seen], interval, channels, film.births[is_seen] / stride)


def _typical_interval(films: list[Film]) -> float:
    intervals = sorted(film.interval for film in films)
    return intervals[len(intervals) // 2]


def _by_interval(films: list[Film]) -> list[Film]:
    """One film for each frame interval, from the fastest to the slowest."""
    alike: list[list[Film]] = []
    for film in sorted(films, key=lambda film: film.interval):
        if not alike or film.interval > _SAME_INTERVAL * alike[-1][0].interval:
            alike.append([])
        alike[-1].append(film)
    return [_in_standard_order(_joined(each, _typical_interval(each))) for each in alike]


def _one_film(films: list[Film]) -> tuple[Film, list[str]]:
    """The films as one, with notes on what that took."""
    notes = []
    has_tracks = [film.channels is not None for film in films]
    if any(has_tracks) and not all(has_tracks):
        films = [replace(film, channels=None, births=None) for film in films]
        notes.append("Not every film gave two channels at even times, so only the lifetimes were used.")
    films = _by_interval(films)
    if len(films) == 1:
        return films[0], notes
    if not all(has_tracks):
        # The lifetimes lie on no common grid.
        return _in_standard_order(_joined(films, 0.0)), notes
    *faster, slowest = films
    listed = ", ".join(number(film.interval) for film in faster)
    notes.append(
        f"The films have {listed} and {number(slowest.interval)} between frames. All were used, at the longest."
    )
    slowed = [_sampled_again(film, slowest.interval) for film in faster]
    return _in_standard_order(_joined([*slowed, slowest], slowest.interval)), notes


def _lacks_too_many_sizes(film: Film) -> bool:
    if film.final_sizes is None:
        return False
    ended = ~film.censored
    return bool(np.sum(ended & (film.final_sizes > 0)) < _LEAST_SHARE_WITH_SIZES * np.sum(ended))


def _all_excluded(compartments: Compartments, reason: str) -> Compartments:
    everyone = np.ones(len(compartments.durations), bool)
    return replace(compartments, exclusions=compartments.exclusions | {reason: everyone}, notes=[])


def _without_stray_films(films: list[Compartments]) -> list[Compartments]:
    """Leave out the few films, such as a file with one odd track, that would cost all the others their detail."""
    with_channels = [each for each in films if each.film.channels is not None]
    with_long_tracks = [each.film for each in with_channels if each.film.lengths.max() >= _FEWEST_FRAMES_FOR_INTERVAL]
    longest_sure_interval = max((film.interval for film in with_long_tracks), default=math.inf)
    even_share = sum(len(each.durations) for each in with_channels) / sum(len(each.durations) for each in films)
    marked = []
    for each in films:
        if each.film.channels is None and even_share >= 1 - _MOST_UNEVEN_SHARE:
            marked.append(_all_excluded(each, "had uneven times"))
        elif each.film.channels is not None and each.film.interval > _SAME_INTERVAL * longest_sure_interval:
            marked.append(_all_excluded(each, TOO_FEW_FRAMES))
        else:
            marked.append(each)
    return marked


def pooled(name: str | None, films: list[Compartments]) -> Group:
    """The group that is fitted, without the compartments that cannot be."""
    parts = [without_exclusions(name, compartments) for compartments in _without_stray_films(films)]
    usable = [part.film for part in parts if len(part.film.lifetimes)]
    film, pooling_notes = _one_film(usable) if usable else (parts[0].film, [])
    notes = [*dict.fromkeys(note for part in parts for note in part.notes), *pooling_notes]
    if _lacks_too_many_sizes(film):
        film = replace(film, final_sizes=None)
        notes.append("Final sizes were not used: too many are missing.")

    left_out = sum((Counter(part.left_out) for part in parts), Counter[str]())
    between_frames = sum(len(each.lifetimes) for each in usable) - len(film.lifetimes)
    if between_frames:
        left_out[TOO_FEW_FRAMES] += between_frames
    durations = np.concatenate([compartments.durations for compartments in films])
    return Group(name, film, len(durations), math.fsum(durations) / len(durations), dict(left_out), notes)
