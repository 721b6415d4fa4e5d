"""Making one `Film` of all the films of a group.

A `Film` has one unit of time and one frame interval. Tracks from faster films are therefore sampled again at the
interval of the slowest, by taking the nearest frame. Frames are dropped, never averaged, so the noise stays as it was.

A seeded fit draws compartments by their place in the film. They are put in an order that depends only on their own
values, so that the order of rows and the names of tracks and files change nothing.
"""

import math
from collections import Counter

import numpy as np
import pandas as pd

from vesmat.errors import Message
from vesmat.fitting.film import TOO_FEW_FRAMES, Film, Group, frame_ages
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


def _intervals(lives: pd.DataFrame) -> pd.Series:
    """The interval of each life. Those that differ only by their error get their median."""
    ordered = lives.interval.sort_values()
    kinds = (ordered > _SAME_INTERVAL * ordered.shift()).cumsum()
    return ordered.groupby(kinds).transform("quantile", interpolation="higher")


def _film_of_tracks(lives: pd.DataFrame, interval: float, brightness: pd.DataFrame) -> Film:
    """The tracks as a camera with this interval would have seen them. One that falls between two frames is lost."""
    lives = lives.sort_values(["interval", "birth", "length", "censored", "a", "b", "content"])
    strides = interval / lives.interval.to_numpy()
    # A compartment is born at any moment between two frames. Always keeping its first frame would lengthen its life.
    phases = (np.arange(len(lives)) * _GOLDEN_RATIO + 0.5) % 1
    lengths = np.ceil(lives.length / strides - phases).to_numpy(int)
    ages = (frame_ages(lengths) + phases.repeat(lengths)) * strides.repeat(lengths)
    counts = lives.offset.repeat(lengths) + np.minimum(ages // 1, lives.length.repeat(lengths) - 1)
    seen = lives.assign(length=lengths, birth=lives.birth / strides)[lengths > 0]
    channels = np.array(brightness.reindex(counts).T, float, order="C")
    return Film(seen.length.to_numpy() * interval, seen.censored.to_numpy(), interval, channels, seen.birth.to_numpy())


def _film_of_lifetimes(lives: pd.DataFrame, notes: list[str]) -> Film:
    lives = lives.sort_values(["lifetime", "censored", "final_size"])
    sizes = lives.final_size.to_numpy() if lives.final_size.notna().any() else None
    if sizes is not None and (lives.final_size[~lives.censored] > 0).mean() < _LEAST_SHARE_WITH_SIZES:
        sizes = None
        notes.append("Final sizes were not used: too many are missing.")
    if lives.is_uneven.any():
        uneven = (
            "The frames are not evenly spaced, so only the lifetimes were used. If there are several films, give {by}."
        )
        notes.append(Message(uneven))
    # With several intervals, the lifetimes lie on no common grid.
    interval = lives.interval.max() if lives.interval.nunique() == 1 else 0.0
    return Film(lives.lifetime.to_numpy(), lives.censored.to_numpy(), interval, final_sizes=sizes)


def pooled(name: str | None, lives: pd.DataFrame, brightness: pd.DataFrame) -> Group:
    """The group that is fitted, without the compartments that cannot be."""
    # A few movies, such as a file with one odd track, must not cost all the others their detail.
    has_tracks = lives.offset.notna()
    if has_tracks.mean() >= 1 - _MOST_UNEVEN_SHARE:
        leave_out(lives, ~has_tracks, "had uneven times")
    longest_sure_interval = lives.interval[lives.length >= _FEWEST_FRAMES_FOR_INTERVAL].max()
    leave_out(lives, has_tracks & (lives.interval > _SAME_INTERVAL * longest_sure_interval), TOO_FEW_FRAMES)
    usable = lives[lives.reason == ""].assign(interval=_intervals)
    notes: list[str] = []
    if has_tracks.any() and usable.offset.notna().all():
        *faster, longest = sorted(set(usable.interval)) or [lives.interval.max() or 1.0]
        film = _film_of_tracks(usable, longest, brightness)
        if faster:
            others = ", ".join(map(number, faster))
            notes.append(
                f"The films have {others} and {number(longest)} between frames. All were used, at the longest."
            )
    else:
        film = _film_of_lifetimes(usable, notes)
    left_out = Counter(sorted(filter(None, lives.reason)))
    left_out[TOO_FEW_FRAMES] += len(usable) - len(film.lifetimes)
    return Group(name, film, len(lives), math.fsum(lives.duration) / len(lives), dict(+left_out), notes)
