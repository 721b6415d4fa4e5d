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
import pandas as pd

from vesmat.errors import Message
from vesmat.fitting.film import TOO_FEW_FRAMES, Film, Group, frame_ages, track_starts
from vesmat.fitting.readers.lives import leave_out
from vesmat.reporting.numbers import number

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


def _film_of(lives: pd.DataFrame, interval: float, channels: np.ndarray | None) -> Film:
    """Tracks must have the interval already, give or take its error."""
    censored = lives.censored.to_numpy(bool)
    if channels is None:
        sizes = lives.final_size.to_numpy() if lives.final_size.notna().any() else None
        return _in_standard_order(Film(lives.lifetime.to_numpy(), censored, interval, final_sizes=sizes))
    lengths = lives.length.to_numpy(int)
    frames = channels[:, np.repeat(lives.offset.to_numpy(int), lengths) + frame_ages(lengths)]
    return _in_standard_order(Film(lengths * interval, censored, interval, frames, lives.birth.to_numpy()))


def _one_film(lives: pd.DataFrame, channels: np.ndarray, notes: list[str]) -> Film:
    has_tracks = lives.offset.notna()
    if lives.is_uneven.any():
        uneven = (
            "The frames are not evenly spaced, so only the lifetimes were used. If there are several films, give {by}."
        )
        notes.append(Message(uneven))
    lives = lives.sort_values("interval")
    kinds = (lives.interval > _SAME_INTERVAL * lives.interval.shift()).cumsum()
    by_interval = [(own, own.interval.iloc[len(own) // 2]) for _, own in lives.groupby(kinds)]
    if lives.empty or not has_tracks.all():
        # With several intervals, the lifetimes lie on no common grid.
        return _film_of(lives, by_interval[0][1] if len(by_interval) == 1 else 0.0, None)
    *faster, slowest = (_film_of(own, interval, channels) for own, interval in by_interval)
    if not faster:
        return slowest
    listed = ", ".join(number(film.interval) for film in faster)
    notes.append(
        f"The films have {listed} and {number(slowest.interval)} between frames. All were used, at the longest."
    )
    films = [*(_sampled_again(film, slowest.interval) for film in faster), slowest]
    fields = ("lifetimes", "censored", "channels", "births")
    joined = {name: np.hstack([getattr(film, name) for film in films]) for name in fields}
    return _in_standard_order(Film(interval=slowest.interval, **joined))


def pooled(name: str | None, lives: pd.DataFrame, channels: np.ndarray) -> Group:
    """The group that is fitted, without the compartments that cannot be."""
    # A few movies, such as a file with one odd track, must not cost all the others their detail.
    has_tracks = lives.offset.notna()
    if has_tracks.mean() >= 1 - _MOST_UNEVEN_SHARE:
        leave_out(lives, ~has_tracks, "had uneven times")
    longest_sure_interval = lives.interval[lives.length >= _FEWEST_FRAMES_FOR_INTERVAL].max()
    leave_out(lives, has_tracks & (lives.interval > _SAME_INTERVAL * longest_sure_interval), TOO_FEW_FRAMES)
    usable = lives[lives.reason == ""]
    notes: list[str] = []
    film = _one_film(usable, channels, notes)
    if usable.empty and has_tracks.any():
        film = replace(film, interval=lives.interval.max() or 1.0, channels=channels[:, :0], births=np.zeros(0))
    if film.final_sizes is not None and np.sum(film.final_sizes[~film.censored] > 0) < _LEAST_SHARE_WITH_SIZES * np.sum(
        ~film.censored
    ):
        film = replace(film, final_sizes=None)
        notes.append("Final sizes were not used: too many are missing.")
    left_out = Counter(sorted(filter(None, lives.reason))) + Counter(
        {TOO_FEW_FRAMES: len(usable) - len(film.lifetimes)}
    )
    return Group(name, film, len(lives), math.fsum(lives.duration) / len(lives), dict(left_out), notes)
