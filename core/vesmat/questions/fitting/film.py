"""What was measured of one group of compartments."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np


@dataclass(frozen=True, eq=False)
class Film:
    lifetimes: np.ndarray
    """As far as they were seen. One that spans n frames counts as n intervals."""
    censored: np.ndarray
    interval: float = 0.0
    """Between frames; 0 if times are not on a grid."""
    channels: np.ndarray | None = None
    """A and B in two rows, track after track, with NaN in a gap."""
    births: np.ndarray | None = None
    """The frame at which each track starts."""
    final_sizes: np.ndarray | None = None

    @property
    def lengths(self) -> np.ndarray:
        return np.rint(self.lifetimes / self.interval).astype(np.int64)

    @cached_property
    def _tracks(self) -> list[np.ndarray]:
        return [] if self.channels is None else np.split(self.channels, np.cumsum(self.lengths)[:-1], axis=1)

    def only(self, places: np.ndarray) -> "Film":
        """The compartments at some places."""
        tracks = (self._tracks[place] for place in places.tolist())
        channels = None if self.channels is None else np.hstack([np.zeros((2, 0)), *tracks])
        births, sizes = (None if part is None else part[places] for part in (self.births, self.final_sizes))
        return Film(self.lifetimes[places], self.censored[places], self.interval, channels, births, sizes)


@dataclass(frozen=True, eq=False)
class Group:
    """A film, with how it was got from the file."""

    name: str | None
    film: Film
    n: int
    """Compartments in the file, before any was left out."""
    mean_duration: float
    left_out: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Measurements:
    groups: list[Group]
    columns: dict[str, str]
    """The column that was taken for each role."""
    time_unit: str | None
    """Such as "s" or "frame"; None if the file does not say."""
    notes: list[str] = field(default_factory=list)


def ages_in(lengths: np.ndarray) -> np.ndarray:
    """For each frame of tracks that are laid end to end, the frames since its own track began."""
    return np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)


def kaplan_meier(times: np.ndarray, censored: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The times in order, and the share that lasts beyond each."""
    order = np.lexsort((censored, times))
    return times[order], np.cumprod(1 - ~censored[order] / np.arange(len(times), 0, -1))


def survival_at(film: Film, times: np.ndarray) -> np.ndarray:
    ends, shares = kaplan_meier(film.lifetimes, film.censored)
    return np.concatenate([[1.0], shares])[np.searchsorted(ends, times, side="right")]
