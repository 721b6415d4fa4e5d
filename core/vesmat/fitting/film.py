"""The data of a fit: what was seen of a group of compartments, whether measured or simulated.

A `Film` always has a lifetime for each compartment. It may also have their final sizes, or their tracks: the brightness
of the immature marker A and the mature marker B in every frame. Tracks differ in length, so they are stored end to end
in one array, and the functions here say where each track lies in it.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

CHANNEL_A, CHANNEL_B = range(2)
"""The rows of `Film.channels`."""
TOO_FEW_FRAMES = "had too few frames"
"""A reason to leave a track out, which both the reader and the fit give."""


@dataclass(frozen=True, eq=False)
class Film:
    lifetimes: np.ndarray
    """How long each compartment was seen. One that is in n frames counts as n intervals."""
    censored: np.ndarray
    """True where the observation ended before the compartment did, so that its lifetime is a lower bound."""
    interval: float = 0.0
    """The time between frames, or 0 if the times are not on a grid."""
    channels: np.ndarray | None = None
    """The brightness of A and B in two rows, track after track. A frame that a track lacks is NaN."""
    births: np.ndarray | None = None
    """The frame of the film in which each track starts."""
    final_sizes: np.ndarray | None = None

    @property
    def lengths(self) -> np.ndarray:
        """The number of frames in each track."""
        return np.rint(self.lifetimes / self.interval).astype(np.int64)

    @property
    def ended(self) -> int:
        """How many lives were seen to end."""
        return int(np.sum(~self.censored))

    @property
    def brightness(self) -> np.ndarray:
        """The `channels` of a film that is known to have tracks."""
        assert self.channels is not None
        return self.channels

    @cached_property
    def tracks(self) -> list[np.ndarray]:
        return np.split(self.brightness, np.cumsum(self.lengths)[:-1], axis=1)

    def of_each_track(self, reduction: np.ufunc, values: np.ndarray) -> np.ndarray:
        """Such as each track's sum, or its greatest. `values` has a column for each frame."""
        return reduction.reduceat(values, track_starts(self.lengths), axis=-1)

    def without_gaps(self) -> np.ndarray:
        """A copy of the channels in which missing frames are interpolated linearly."""
        frames = np.arange(self.brightness.shape[1])
        return np.array([np.interp(frames, frames[~np.isnan(row)], row[~np.isnan(row)]) for row in self.brightness])

    def select(self, indices: np.ndarray) -> "Film":
        """A film of only the compartments with these indices."""
        channels = None
        if self.channels is not None:
            no_frames = np.zeros((2, 0))  # np.hstack needs an array even when nothing is selected.
            channels = np.hstack([no_frames, *(self.tracks[index] for index in indices.tolist())])
        return Film(
            self.lifetimes[indices],
            self.censored[indices],
            self.interval,
            channels,
            births=None if self.births is None else self.births[indices],
            final_sizes=None if self.final_sizes is None else self.final_sizes[indices],
        )


@dataclass(frozen=True, eq=False)
class Group:
    """The film of one experimental condition, with an account of how it was taken from the file."""

    name: str | None
    film: Film
    n: int
    """The number of compartments in the file, before any was left out."""
    mean_duration: float
    """The mean duration of those compartments, as the file has it."""
    left_out: dict[str, int] = field(default_factory=dict)
    """How many compartments were left out, for each reason."""
    notes: list[str] = field(default_factory=list)
    measured_mean: float | None = None
    """The mean of the film's lives as they were read, if its frames have been thinned out since."""
    as_read: Film | None = None
    """The film before its frames were thinned out and corrected, if they were."""


@dataclass(frozen=True, eq=False)
class Measurements:
    """All that was read from one file."""

    groups: list[Group]
    columns: dict[str, str]
    """The heading of the column that was taken for each role. "format" and "ignored" are among the roles."""
    time_unit: str | None
    """A unit such as "s" or "frame", or None if the file does not say."""
    notes: list[str] = field(default_factory=list)
    markers: tuple[str, str] | None = None
    """What the file calls A and B, such as GFP and RFP."""


def mean_lifetime(film: Film) -> float:
    return float(film.lifetimes.mean()) if len(film.lifetimes) else float("nan")


def track_starts(lengths: np.ndarray) -> np.ndarray:
    """The index of each track's first frame, when tracks of these lengths are stored end to end."""
    return np.cumsum(lengths) - lengths


def frame_ages(lengths: np.ndarray) -> np.ndarray:
    """For every frame of tracks that are stored end to end, the number of frames since its track began."""
    return np.arange(lengths.sum()) - np.repeat(track_starts(lengths), lengths)


def kaplan_meier(times: np.ndarray, censored: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The Kaplan-Meier estimate of survival: the times in rising order, and the share that lasts beyond each."""
    order = np.lexsort((censored, times))
    ended = ~censored[order]
    at_risk = np.arange(len(times), 0, -1)
    return times[order], np.cumprod(1 - ended / at_risk)


def survival_at(film: Film, times: np.ndarray) -> np.ndarray:
    """The share of the film's compartments that last beyond each of the times."""
    lifetimes, survival = kaplan_meier(film.lifetimes, film.censored)
    return np.concatenate([[1.0], survival])[np.searchsorted(lifetimes, times, side="right")]
