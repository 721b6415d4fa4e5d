"""What is done to tracks after they are recorded: smoothing, cropping and rescaling.

The tracks are stored end to end, with A and B in two rows and no gaps. Track i has the frames from `starts[i]` up to
`starts[i + 1]`.
"""

import math
from typing import NamedTuple

import numba
import numpy as np

from vesmat.fitting.films import FEWEST_FRAMES
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.runtime.jit import REAL_ROWS, REALS, WHOLES, helper, kernel

_PURPOSE = "the film statistics"
_A = 0
# The level of A after it has gone is first read from this many frames at the end of a track.
_BASELINE_FRAMES = 5
# However little noise there is, A counts as gone within this share of its range. That is a site or two in a large
# compartment.
_LEAST_MARGIN = 0.015


class Cropping(NamedTuple):
    """How to take from each track the part that the model describes."""

    edge_frames: int = 0
    """Frames to drop at each end. After smoothing, they depend on how the smoothing treated the ends."""
    cuts_after_a: bool = False
    """Whether to drop the frames after A has gone."""
    noise_factor: float = 1.0
    """By how much smoothing has reduced the noise of one frame."""
    rescales: bool = False
    """Whether to standardise each track and channel, which removes any scaling that it had."""


@kernel(_PURPOSE, REAL_ROWS, WHOLES, REALS, REAL_ROWS)
def _smooth(channels: np.ndarray, starts: np.ndarray, weights: np.ndarray, out: np.ndarray) -> None:
    for channel in range(len(channels)):
        for track in range(len(starts) - 1):
            first = starts[track]
            last = starts[track + 1] - 1
            for frame in range(first, last + 1):
                total = 0.0
                for place in range(len(weights)):
                    source = min(max(frame + place - len(weights) // 2, first), last)
                    total += weights[place] * channels[channel, source]
                out[channel, frame] = total


@helper
def _level_of_absence(a: np.ndarray, start: int, stop: int, peak: float, deviations: float) -> float:
    """The brightness below which A counts as gone, if it is gone in the frames from `start` up to `stop`."""
    mean = 0.0
    for frame in range(start, stop):
        mean += a[frame] / (stop - start)
    variance = 0.0
    for frame in range(start, stop):
        variance += (a[frame] - mean) ** 2 / (stop - start - 1)
    return mean + max(deviations * math.sqrt(variance), _LEAST_MARGIN * (peak - mean))


@helper
def _change_point(a: np.ndarray, first: int, stop: int, level: float) -> int:
    """The frame from which A stays below `level` on the whole: where a cumulative sum from the end is greatest."""
    change = stop
    total = greatest = 0.0
    for frame in range(stop - 1, first + FEWEST_FRAMES - 1, -1):
        total += level - a[frame]
        if total > greatest:
            greatest = total
            change = frame
    return change


@helper
def _end_of_a(a: np.ndarray, first: int, stop: int, noise_factor: float) -> int:
    """The first frame in which A has gone for good. It depends on neither the track's gain nor its background."""
    peak = a[first]
    for frame in range(first, stop):
        peak = max(peak, a[frame])
    last_frames = max(stop - _BASELINE_FRAMES, first)
    # A few frames give only a rough baseline, so the first pass has a wide margin. The second uses what that found.
    rough = _change_point(a, first, stop, _level_of_absence(a, last_frames, stop, peak, 2 * noise_factor))
    surely_gone = min(rough + (stop - rough) // 3, last_frames)
    return _change_point(a, first, stop, _level_of_absence(a, surely_gone, stop, peak, noise_factor))


@helper
def standardise(x: np.ndarray, origin: float, least_deviation: float) -> None:
    """Subtract `origin` and divide by the standard deviation, in place. Values that vary too little become 0."""
    total = 0.0
    squares = 0.0
    for i in range(len(x)):
        x[i] -= origin
        total += x[i]
        squares += x[i] ** 2
    deviation = math.sqrt(max(squares / len(x) - (total / len(x)) ** 2, 0.0))
    for i in range(len(x)):
        x[i] = x[i] / deviation if deviation > least_deviation else 0.0


@helper
def mean_of(x: np.ndarray) -> float:
    total = 0.0
    for i in range(len(x)):
        total += x[i]
    return total / len(x)


@kernel(_PURPOSE, REAL_ROWS, WHOLES, numba.typeof(Cropping()), REAL_ROWS, WHOLES)
def _crop(channels: np.ndarray, starts: np.ndarray, cropping: Cropping, out: np.ndarray, lengths: np.ndarray) -> None:
    filled = 0
    for track in range(len(lengths)):
        edge = min(cropping.edge_frames, (starts[track + 1] - starts[track] - FEWEST_FRAMES) // 2)
        first = starts[track] + edge
        stop = starts[track + 1] - edge
        if cropping.cuts_after_a:
            stop = _end_of_a(channels[_A], first, stop, cropping.noise_factor)
        lengths[track] = stop - first
        for channel in range(len(channels)):
            kept = out[channel][filled : filled + lengths[track]]
            for frame in range(len(kept)):
                kept[frame] = channels[channel, first + frame]
            if cropping.rescales:
                standardise(kept, mean_of(kept), 0.0)
        filled += lengths[track]


def bounds_of(lengths: np.ndarray) -> np.ndarray:
    """`starts` for tracks of these lengths."""
    starts = np.zeros(len(lengths) + 1, np.int64)
    np.cumsum(lengths, out=starts[1:])
    return starts


def smoothed(channels: np.ndarray, lengths: np.ndarray, weights: np.ndarray, control: Control) -> np.ndarray:
    """Each track convolved with the weights. Beyond its ends, a track is taken to keep its end values."""
    out = np.empty(channels.shape)
    _smooth.load(control)(np.ascontiguousarray(channels), bounds_of(lengths), weights, out)
    return out


def cropped(
    channels: np.ndarray, lengths: np.ndarray, cropping: Cropping, control: Control
) -> tuple[np.ndarray, np.ndarray]:
    """The channels and the lengths of the cropped tracks. No track is left with under FEWEST_FRAMES."""
    out = np.empty(channels.shape)
    kept_lengths = np.empty_like(lengths)
    _crop.load(control)(np.ascontiguousarray(channels, float), bounds_of(lengths), cropping, out, kept_lengths)
    return out[:, : kept_lengths.sum()], kept_lengths
