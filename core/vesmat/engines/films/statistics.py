"""The numbers that stand for a two-channel film. None depends on a channel's brightness or background."""

import math
from typing import Any

import numpy as np

from vesmat.engines.control import Control
from vesmat.engines.jit import REAL, REAL_ROWS, REALS, WHOLES, helper, kernel

COURSE_POINTS = 20
_LAGS = (1, 2, 4, 8)
# Stages of a life, in twentieths; and ages, in units of the measured mean length.
_STAGES = (1, 3, 6, 10, 14, 17)
_AGES = (0.1, 0.25, 0.5, 1.0, 2.0)
_PER_CHANNEL = 2 * len(_AGES) + len(_LAGS) + len(_STAGES) + 9
_OF_BOTH = 12
_TINY = 1e-9


@helper
def _log(value: float) -> float:
    return math.log(max(value, 0.0) + 1e-4)


@helper
def _standardise(x: Any, firsts: Any, ended: Any, dark_at_end: bool) -> None:
    """Put 0 where the channel is darkest, which for A is at the end and for B at the start, and its spread at 1."""
    dark, count, total, squares = 0.0, _TINY, 0.0, 0.0
    for track in range(len(ended)):
        weight = ended[track] + 1e-3 if dark_at_end else 1.0
        dark += weight * x[firsts[track + 1] - 1 if dark_at_end else firsts[track]]
        count += weight
    dark /= count
    for i in range(len(x)):
        x[i] -= dark
        total, squares = total + x[i], squares + x[i] ** 2
    spread = math.sqrt(max(squares / len(x) - (total / len(x)) ** 2, 0.0))
    for i in range(len(x)):
        x[i] = x[i] / spread if spread > 0 else 0.0


@helper
def _mean_course(x: Any, firsts: Any, course: Any) -> None:
    for track in range(len(firsts) - 1):
        first, last = firsts[track], firsts[track + 1] - 1
        for point in range(COURSE_POINTS):
            place = (last - first) * point / (COURSE_POINTS - 1)
            low = min(int(place), last - first - 1)
            level = x[first + low] + (place - low) * (x[first + low + 1] - x[first + low])
            course[point] += level / (len(firsts) - 1)


@helper
def _roughness(x: Any, firsts: Any, out: Any, at: int) -> int:
    """Mean square changes tell noise, which is the same at every lag, from counting, which grows with the lag."""
    for lag in _LAGS:
        total, count = 0.0, _TINY
        for track in range(len(firsts) - 1):
            for i in range(firsts[track], firsts[track + 1] - lag):
                total, count = total + (x[i + lag] - x[i]) ** 2, count + 1
        out[at], at = _log(total / count), at + 1
    dim, dims, bright, brights = 0.0, _TINY, 0.0, _TINY
    for track in range(len(firsts) - 1):
        for i in range(firsts[track] + 1, firsts[track + 1] - 1):
            bend, level = (x[i - 1] - 2 * x[i] + x[i + 1]) ** 2, max(x[i - 1] + x[i] + x[i + 1], 0.0) ** 2 / 9
            dim, dims = dim + bend / (0.2 + level) ** 2, dims + 1 / (0.2 + level) ** 2
            bright, brights = bright + bend * level, brights + level
    out[at], out[at + 1] = _log(dim / dims), _log(bright / brights)
    return at + 2


@helper
def _by_age(x: Any, firsts: Any, typical: float, out: Any, at: int) -> int:
    """The mean and the spread among tracks, around each of some ages. Where few are so old, the last age stands in."""
    mean, variance = 0.0, 0.0
    for age in _AGES:
        start, stop = int(0.7 * age * typical), int(1.3 * age * typical) + 2
        total, squares, count = mean, variance + mean**2, 1.0
        for track in range(len(firsts) - 1):
            end = min(firsts[track] + stop, firsts[track + 1])
            if end > firsts[track] + start:
                level, frames = 0.0, end - firsts[track] - start
                for i in range(firsts[track] + start, end):
                    level += x[i] / frames
                weight = frames / (stop - start)
                total, squares, count = total + weight * level, squares + weight * level**2, count + weight
        mean, variance = total / count, squares / count - (total / count) ** 2
        out[at], out[at + 1], at = mean, _log(variance + 0.003), at + 2
    return at


@helper
def _shape(x: Any, firsts: Any, out: Any, at: int) -> int:
    tracks, mean, cubes = len(firsts) - 1, 0.0, 0.0
    for i in range(len(x)):
        mean += x[i] / len(x)
    for i in range(len(x)):
        cubes += (x[i] - mean) ** 3 / len(x)
    peaks, places, ends, end_squares, last_steps = 0.0, 0.0, 0.0, 0.0, 0.0
    for track in range(tracks):
        first, last, top = firsts[track], firsts[track + 1] - 1, firsts[track] + 1
        for i in range(first + 1, last):
            if x[i - 1] + x[i] + x[i + 1] > x[top - 1] + x[top] + x[top + 1]:
                top = i
        end = (x[last] + x[last - 1] + x[last - 2]) / 3
        peaks, places = peaks + (x[top - 1] + x[top] + x[top + 1]) / 3, places + (top - first) / (last - first)
        ends, end_squares, last_steps = ends + end, end_squares + end**2, last_steps + x[first + 1] - x[first]
    out[at], out[at + 1], out[at + 2], out[at + 3] = mean, cubes, peaks / tracks, places / tracks
    out[at + 4], out[at + 5] = ends / tracks, _log(end_squares / tracks - (ends / tracks) ** 2)
    out[at + 6] = last_steps / tracks
    return at + 7


@helper
def _balance(y: Any, a: Any, b: Any, firsts: Any, span: int, out: Any, at: int) -> int:
    """Fit the change of y over `span` frames to c·ΣA + k·ΣB + a constant, and give c, k and what is left over.

    The two ends of a stretch are not in its sums, since their noise would pass for a decay.
    """
    n = _TINY
    su, sv, sy, suu, suv, svv, suy, svy, syy = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for track in range(len(firsts) - 1):
        u, v = 0.0, 0.0
        for i in range(firsts[track] + 1, firsts[track + 1] - 1):
            u, v, start = u + a[i], v + b[i], i + 1 - span
            if start >= firsts[track]:
                change = y[i + 1] - y[start]
                n, su, sv, sy, syy = n + 1, su + u, sv + v, sy + change, syy + change**2
                suu, suv, svv, suy, svy = suu + u * u, suv + u * v, svv + v * v, suy + u * change, svy + v * change
                u, v = u - a[start + 1], v - b[start + 1]
    suu, suv, svv = suu - su * su / n + 0.1, suv - su * sv / n, svv - sv * sv / n + 0.1
    suy, svy, syy = suy - su * sy / n, svy - sv * sy / n, syy - sy * sy / n
    c, k = (suy * svv - svy * suv) / (suu * svv - suv**2), (svy * suu - suy * suv) / (suu * svv - suv**2)
    out[at], out[at + 1], out[at + 2] = c, k, _log((syy - c * suy - k * svy) / n)
    return at + 3


@helper
def _together(a: Any, b: Any, firsts: Any, out: Any, at: int) -> int:
    mean_a, mean_b, product = 0.0, 0.0, 0.0
    for i in range(len(a)):
        mean_a, mean_b, product = mean_a + a[i] / len(a), mean_b + b[i] / len(a), product + a[i] * b[i] / len(a)
    out[at] = product - mean_a * mean_b
    for lag in (1, 4):
        total, count = 0.0, _TINY
        for track in range(len(firsts) - 1):
            for i in range(firsts[track], firsts[track + 1] - lag):
                total, count = total + (a[i + lag] - a[i]) * (b[i + lag] - b[i]), count + 1
        at += 1
        out[at] = total / count
    return at + 1


@kernel("the film statistics", REAL_ROWS, WHOLES, REALS, REAL, REALS, REAL_ROWS)
def _describe(channels: Any, firsts: Any, ended: Any, typical: float, out: Any, courses: Any) -> None:
    at = 0
    for channel in range(2):
        x = channels[channel]
        _standardise(x, firsts, ended, channel == 0)
        _mean_course(x, firsts, courses[channel])
        for stage in _STAGES:
            out[at], at = courses[channel, stage], at + 1
        at = _shape(x, firsts, out, _by_age(x, firsts, typical, out, _roughness(x, firsts, out, at)))
    a, b = channels[0], channels[1]
    short, long = max(int(typical / 10), 2), max(int(typical / 3), 3)
    at = _together(a, b, firsts, out, at)
    for channel, span in ((1, short), (1, long), (0, short)):
        at = _balance(channels[channel], a, b, firsts, span, out, at)


def describe(
    channels: np.ndarray, lengths: np.ndarray, censored: np.ndarray, typical: float, control: Control
) -> tuple[np.ndarray, np.ndarray]:
    """The statistics of tracks of three frames or more, and each channel's mean course from birth to end.

    `channels` has A and B in two rows, track after track. `typical` is the mean length in the measured film.
    """
    out, courses = np.empty(2 * _PER_CHANNEL + _OF_BOTH), np.zeros((2, COURSE_POINTS))
    firsts = np.concatenate([[0], np.cumsum(lengths)])
    _describe.load(control)(np.array(channels, float, order="C"), firsts, 1.0 - censored, typical, out, courses)
    return out, courses
