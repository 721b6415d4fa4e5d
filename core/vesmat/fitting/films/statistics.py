"""The summary statistics of a film's two-channel tracks, by which a fit compares it with simulated films.

A microscope reports light in unknown units, over an unknown background. So each channel is standardised first, and no
statistic depends on its gain or offset. The statistics then describe each channel by itself (its mean course, its
fluctuations, its level at several ages, its peak and its end) and the two together (their covariance, and how the
change in one follows the levels of both). None is an estimate of a parameter: the fit's regression learns what they
mean.

The tracks are stored end to end. Track i has the frames from `starts[i]` up to `starts[i + 1]`. Each `_write_` function
puts its statistics into their places in `out`. The loops are written out because the kernel may not allocate arrays.
"""

# ruff: noqa: B905  (numba has no strict zip)

import math

import numpy as np

from vesmat.fitting.films import FEWEST_FRAMES
from vesmat.fitting.films.processing import bounds_of, mean_of, standardise
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.runtime.jit import REAL, REAL_ROWS, REALS, WHOLES, helper, kernel

COURSE_POINTS = 20
"""A mean course has this many points, evenly spaced from a track's first frame to its last."""

_A, _B = range(2)
# These points of the mean course are statistics. The others add little, because the course is smooth.
_COURSE_STAGES = (1, 3, 6, 10, 14, 17)
# Lags are in frames, and ages are in units of the measured film's mean length.
_FLUCTUATION_LAGS = (1, 2, 4, 8)
_COVARIANCE_LAGS = (1, 4)
_AGES = (0.1, 0.25, 0.5, 1.0, 2.0)

_DELAY_LAGS = (1, 2, 4, 8)
# Frames counted from a track's start, or if negative from its end.
_END_FRAMES = (0, 2, -2, -4, -7)
# A track's portrait is its log length and, in each channel, its level when young, its mean and its final level.
_PORTRAIT = 7
_YOUNG = 0.2
# A's tail begins when it last falls below these shares of its peak.
_TAIL_LEVELS = (0.3, 0.1)
_JUMP_LAGS = (1, 2)


class _Places(list[str]):
    """For each place in an array of statistics, the feature of the tracks that it measures."""

    def add(self, feature: str, count: int = 1) -> tuple[int, ...]:
        self.extend([feature] * count)
        return tuple(range(len(self) - count, len(self)))


# Each channel has these.
_OWN = _Places()
_COURSE = _OWN.add("the mean time course of {}", len(_COURSE_STAGES))
_FLICKER = "how much {} flickers from frame to frame"
_CHANGES = _OWN.add(_FLICKER, len(_FLUCTUATION_LAGS))
_DIM_NOISE, _BRIGHT_NOISE = _OWN.add(_FLICKER, 2)
_JUMPS = _OWN.add("whether {} changes in jumps", len(_JUMP_LAGS))
_LEVELS = _OWN.add("how bright {} is at each age", len(_AGES))
_LEVEL_VARIANCES = _OWN.add("how much {} differs between compartments", len(_AGES))
_SHAPE = "the peak of {}, and its level at the start and end"
_MEAN, _SKEWNESS, _PEAK_LEVEL, _PEAK_STAGE, _FINAL_LEVEL, _FINAL_VARIANCE, _FIRST_STEP = _OWN.add(_SHAPE, 7)
_ENDS = _OWN.add(_SHAPE, len(_END_FRAMES))
_DELAYS = _OWN.add("how {} changes after a rise of A", len(_DELAY_LAGS))

# The two together have these.
_JOINT = _Places()
(_COVARIANCE,) = _JOINT.add("whether A and B fluctuate together")
_JOINT_CHANGES = _JOINT.add("whether A and B fluctuate together", len(_COVARIANCE_LAGS))
_KINETICS = "how the rise and fall of {} follow the amounts of A and B"
_FAST_B, _SLOW_B, _FAST_A = (_JOINT.add(_KINETICS.format(channel), 3) for channel in "BBA")
_TAIL_LENGTHS = _JOINT.add("how A fades at the end", len(_TAIL_LEVELS))
_TAIL_CHANGES = _JOINT.add("what B does while A fades", len(_TAIL_LEVELS))
_CORRELATIONS = _JOINT.add("how compartments differ from one another", _PORTRAIT * (_PORTRAIT - 1) // 2)

FEATURES = (*(feature.format(channel) for channel in "AB" for feature in _OWN), *_JOINT)
"""For each statistic, in their order, the feature of the tracks that it measures."""

# Counts start at this rather than at 0, so that the mean of nothing is 0 and not NaN.
_EMPTY_COUNT = 1e-9


@helper
def _log_variance(variance: float) -> float:
    """A logarithm that stays finite for a variance of 0, or one that rounding has made negative."""
    return math.log(max(variance, 0.0) + 1e-4)


@helper
def _background(x: np.ndarray, starts: np.ndarray, matured: np.ndarray, channel: int) -> float:
    """The mean level where the marker is absent: A in the last frame of a track that matured, and B in the first."""
    total = 0.0
    weights = _EMPTY_COUNT
    for track in range(len(matured)):
        if channel == _A:
            # A censored track has a slight weight, so that there is an answer even if no track matured.
            weight = matured[track] + 1e-3
            frame = starts[track + 1] - 1
        else:
            weight = 1.0
            frame = starts[track]
        total += weight * x[frame]
        weights += weight
    return total / weights


@helper
def _add_mean_course(x: np.ndarray, starts: np.ndarray, course: np.ndarray) -> None:
    """Stretch every track to the length of `course`, by linear interpolation, and add their mean to it."""
    tracks = len(starts) - 1
    for track in range(tracks):
        first = starts[track]
        steps = starts[track + 1] - 1 - first
        for point in range(COURSE_POINTS):
            age = steps * point / (COURSE_POINTS - 1)
            whole_age = min(int(age), steps - 1)
            before = x[first + whole_age]
            after = x[first + whole_age + 1]
            course[point] += (before + (age - whole_age) * (after - before)) / tracks


@helper
def _mean_product_of_changes(x: np.ndarray, y: np.ndarray, starts: np.ndarray, lag: int) -> float:
    """The mean of Δx·Δy, where each change is taken over `lag` frames within a track."""
    total = 0.0
    count = _EMPTY_COUNT
    for track in range(len(starts) - 1):
        for i in range(starts[track], starts[track + 1] - lag):
            total += (x[i + lag] - x[i]) * (y[i + lag] - y[i])
            count += 1
    return total / count


@helper
def _write_fluctuations(x: np.ndarray, starts: np.ndarray, out: np.ndarray) -> None:
    """The mean square change at several lags, then the mean square second difference in dim frames and in bright ones.

    The lags tell the microscope's noise, which is the same at every lag, from the random arrival and loss of sites,
    which grows with the lag. Dim and bright frames tell constant noise from noise that grows with the signal.
    """
    for place, lag in zip(_CHANGES, _FLUCTUATION_LAGS):
        out[place] = _log_variance(_mean_product_of_changes(x, x, starts, lag))

    dim_total = 0.0
    dim_weights = _EMPTY_COUNT
    bright_total = 0.0
    bright_weights = _EMPTY_COUNT
    for track in range(len(starts) - 1):
        for i in range(starts[track] + 1, starts[track + 1] - 1):
            squared_difference = (x[i - 1] - 2 * x[i] + x[i + 1]) ** 2
            squared_level = max(x[i - 1] + x[i] + x[i + 1], 0.0) ** 2 / 9
            # The 0.2 keeps the weight of a completely dark frame finite.
            inverse_dim_weight = (0.2 + squared_level) ** 2
            dim_total += squared_difference / inverse_dim_weight
            dim_weights += 1 / inverse_dim_weight
            bright_total += squared_difference * squared_level
            bright_weights += squared_level
    out[_DIM_NOISE] = _log_variance(dim_total / dim_weights)
    out[_BRIGHT_NOISE] = _log_variance(bright_total / bright_weights)


@helper
def _write_jumps(x: np.ndarray, starts: np.ndarray, out: np.ndarray) -> None:
    """How lopsided the changes are. A vesicle with several sites makes A jump up and B down, while noise is symmetric.

    The changes before and after give the trend, which is removed. Bright frames are noisier, and so count less.
    """
    for place, lag in zip(_JUMPS, _JUMP_LAGS):
        lopsided = 0.0
        squares = _EMPTY_COUNT
        for track in range(len(starts) - 1):
            for i in range(starts[track] + lag + 1, starts[track + 1] - 2 * lag - 1):
                trend = (x[i - 1] - x[i - lag - 1] + x[i + 2 * lag + 1] - x[i + lag + 1]) / 2
                change = x[i + lag] - x[i] - trend
                weight = 1 / (0.5 + (x[i - 1] + x[i + lag + 1]) ** 2 / 4)
                lopsided += weight * change * abs(change)
                squares += weight * change**2
        out[place] = lopsided / squares


@helper
def _write_levels_by_age(x: np.ndarray, starts: np.ndarray, mean_length: float, out: np.ndarray) -> None:
    """The mean level, and its variance between tracks, in a window of 30 % either side of each age."""
    mean = 0.0
    variance = 0.0
    for number, age in enumerate(_AGES):
        window_start = int(0.7 * age * mean_length)
        window_stop = int(1.3 * age * mean_length) + 2
        # The previous age's result counts as one track, so that there is an answer even if no track is this old.
        total = mean
        squares = variance + mean**2
        weights = 1.0
        for track in range(len(starts) - 1):
            first = starts[track] + window_start
            stop = min(starts[track] + window_stop, starts[track + 1])
            frames = stop - first
            if frames > 0:
                level = 0.0
                for i in range(first, stop):
                    level += x[i] / frames
                weight = frames / (window_stop - window_start)
                total += weight * level
                squares += weight * level**2
                weights += weight
        mean = total / weights
        variance = squares / weights - mean**2
        out[_LEVELS[number]] = mean
        # The offset keeps the logarithm from magnifying differences between variances that are all near 0.
        out[_LEVEL_VARIANCES[number]] = _log_variance(variance + 0.003)


@helper
def _sum_of_three(x: np.ndarray, middle: int) -> float:
    return x[middle - 1] + x[middle] + x[middle + 1]


@helper
def _peak_of(x: np.ndarray, first: int, last: int) -> int:
    """The middle of the three brightest frames in a row."""
    peak = first
    for i in range(first, last + 1):
        if _sum_of_three(x, i) > _sum_of_three(x, peak):
            peak = i
    return peak


@helper
def _write_shape(x: np.ndarray, starts: np.ndarray, out: np.ndarray) -> None:
    """The mean and skewness of all frames, then the tracks' peak, final level and first step.

    Peaks and final levels are means over three frames, which makes them less noisy.
    """
    mean = mean_of(x)
    skewness = 0.0
    for i in range(len(x)):
        skewness += (x[i] - mean) ** 3 / len(x)

    tracks = len(starts) - 1
    peak_levels = 0.0
    peak_stages = 0.0
    final_levels = 0.0
    final_squares = 0.0
    first_steps = 0.0
    for track in range(tracks):
        first = starts[track]
        last = starts[track + 1] - 1
        peak = _peak_of(x, first + 1, last - 1)
        peak_levels += _sum_of_three(x, peak) / 3
        peak_stages += (peak - first) / (last - first)
        final_level = (x[last] + x[last - 1] + x[last - 2]) / 3
        final_levels += final_level
        final_squares += final_level**2
        first_steps = first_steps + x[first + 1] - x[first]

    out[_MEAN] = mean
    out[_SKEWNESS] = skewness
    out[_PEAK_LEVEL] = peak_levels / tracks
    out[_PEAK_STAGE] = peak_stages / tracks
    out[_FINAL_LEVEL] = final_levels / tracks
    out[_FINAL_VARIANCE] = _log_variance(final_squares / tracks - (final_levels / tracks) ** 2)
    out[_FIRST_STEP] = first_steps / tracks


@helper
def _write_tails(a: np.ndarray, b: np.ndarray, starts: np.ndarray, mean_length: float, out: np.ndarray) -> None:
    """For how long A stays dim at the end, and how B changes meanwhile. Little matures then, so B shows the budding."""
    tracks = len(starts) - 1
    for track in range(tracks):
        first = starts[track] + 1
        last = starts[track + 1] - 2
        peak = _sum_of_three(a, _peak_of(a, first, last))
        for number, level in enumerate(_TAIL_LEVELS):
            onset = last
            while onset > first and _sum_of_three(a, onset) < level * peak:
                onset -= 1
            out[_TAIL_LENGTHS[number]] += (last - onset) / mean_length / tracks
            out[_TAIL_CHANGES[number]] += (_sum_of_three(b, last) - _sum_of_three(b, onset)) / tracks


@helper
def _write_covariances(a: np.ndarray, b: np.ndarray, starts: np.ndarray, out: np.ndarray) -> None:
    """The covariance of A and B, then the mean product of their changes at each lag."""
    mean_product = 0.0
    for i in range(len(a)):
        mean_product += a[i] * b[i] / len(a)
    out[_COVARIANCE] = mean_product - mean_of(a) * mean_of(b)
    for place, lag in zip(_JOINT_CHANGES, _COVARIANCE_LAGS):
        out[place] = _mean_product_of_changes(a, b, starts, lag)


@helper
def _write_kinetic_regression(
    y: np.ndarray,
    a: np.ndarray,
    b: np.ndarray,
    starts: np.ndarray,
    window: int,
    out: np.ndarray,
    places: tuple[int, ...],
) -> None:
    """Regress the change of y over a sliding window on the sums of A and of B within it.

    In the model, B gains in proportion to A and loses in proportion to itself, so the two slopes reflect km and k. They
    are written with the residual variance. The frames at the window's ends are not in its sums, because their noise is
    also in the change, and would look like a decay.
    """
    count = _EMPTY_COUNT
    # These are the sums and the sums of products, over all windows, of a window's A, its B, and the change of y.
    sum_a = sum_b = sum_y = 0.0
    sum_aa = sum_ab = sum_bb = sum_ay = sum_by = sum_yy = 0.0
    for track in range(len(starts) - 1):
        window_a = 0.0
        window_b = 0.0
        for i in range(starts[track] + 1, starts[track + 1] - 1):
            window_a += a[i]
            window_b += b[i]
            window_start = i + 1 - window
            if window_start >= starts[track]:
                change = y[i + 1] - y[window_start]
                count += 1
                sum_a += window_a
                sum_b += window_b
                sum_y += change
                sum_aa += window_a * window_a
                sum_ab += window_a * window_b
                sum_bb += window_b * window_b
                sum_ay += window_a * change
                sum_by += window_b * change
                sum_yy += change**2
                window_a -= a[window_start + 1]
                window_b -= b[window_start + 1]

    # These are the sums of products about the means. A small ridge penalty keeps the equations solvable.
    ridge = 0.1
    centred_aa = sum_aa - sum_a * sum_a / count + ridge
    centred_bb = sum_bb - sum_b * sum_b / count + ridge
    centred_ab = sum_ab - sum_a * sum_b / count
    centred_ay = sum_ay - sum_a * sum_y / count
    centred_by = sum_by - sum_b * sum_y / count
    centred_yy = sum_yy - sum_y * sum_y / count
    determinant = centred_aa * centred_bb - centred_ab**2
    slope_a = (centred_ay * centred_bb - centred_by * centred_ab) / determinant
    slope_b = (centred_by * centred_aa - centred_ay * centred_ab) / determinant
    of_slope_a, of_slope_b, of_variance = places
    out[of_slope_a] = slope_a
    out[of_slope_b] = slope_b
    out[of_variance] = _log_variance((centred_yy - slope_a * centred_ay - slope_b * centred_by) / count)


@helper
def _write_ends(x: np.ndarray, starts: np.ndarray, out: np.ndarray) -> None:
    """The mean level in a few frames at each end. They show a delay before B appears, and a life that ends early."""
    tracks = len(starts) - 1
    for place, frame in zip(_ENDS, _END_FRAMES):
        for track in range(tracks):
            i = starts[track] + frame if frame >= 0 else max(starts[track + 1] + frame, starts[track])
            out[place] += x[i] / tracks


@helper
def _write_delays(a: np.ndarray, y: np.ndarray, starts: np.ndarray, out: np.ndarray) -> None:
    """The mean product of a change in A with the next change in y. Sites that mature in steps leave A after a delay."""
    for place, lag in zip(_DELAYS, _DELAY_LAGS):
        total = 0.0
        count = _EMPTY_COUNT
        for track in range(len(starts) - 1):
            # A frame lies between the two changes, so that they share no noise.
            for i in range(starts[track] + lag, starts[track + 1] - lag - 1):
                total += (a[i] - a[i - lag]) * (y[i + lag + 1] - y[i + 1])
                count += 1
        out[place] = total / count


@helper
def _write_differences(
    channels: np.ndarray, starts: np.ndarray, mean_length: float, portraits: np.ndarray, out: np.ndarray
) -> None:
    """The correlations among the parts of the tracks' portraits. They tell what it is that differs between tracks."""
    for track in range(len(starts) - 1):
        first = starts[track]
        stop = starts[track + 1]
        portraits[0, track] = math.log(stop - first)
        for channel in range(len(channels)):
            x = channels[channel][first:stop]
            portraits[1 + channel, track] = mean_of(x[: int(_YOUNG * mean_length) + 2])
            portraits[3 + channel, track] = mean_of(x)
            portraits[5 + channel, track] = mean_of(x[-FEWEST_FRAMES:])
    for part in range(_PORTRAIT):
        # Scaled tracks all have one mean, apart from rounding errors.
        standardise(portraits[part], mean_of(portraits[part]), 1e-9)
        for other in range(part):
            place = _CORRELATIONS[part * (part - 1) // 2 + other]
            for track in range(len(starts) - 1):
                out[place] += portraits[part, track] * portraits[other, track] / (len(starts) - 1)


@kernel("the film statistics", REAL_ROWS, WHOLES, REALS, REAL, REAL_ROWS, REALS, REAL_ROWS, REAL_ROWS)
def _describe(
    channels: np.ndarray,
    starts: np.ndarray,
    matured: np.ndarray,
    mean_length: float,
    own: np.ndarray,
    joint: np.ndarray,
    courses: np.ndarray,
    portraits: np.ndarray,
) -> None:
    a = channels[_A]
    b = channels[_B]
    for channel in range(len(channels)):
        x = channels[channel]
        out = own[channel]
        standardise(x, _background(x, starts, matured, channel), 0.0)
        _add_mean_course(x, starts, courses[channel])
        for place, stage in zip(_COURSE, _COURSE_STAGES):
            out[place] = courses[channel, stage]
        _write_fluctuations(x, starts, out)
        _write_jumps(x, starts, out)
        _write_levels_by_age(x, starts, mean_length, out)
        _write_shape(x, starts, out)
        _write_ends(x, starts, out)
        _write_delays(a, x, starts, out)

    _write_covariances(a, b, starts, joint)
    # A short window resolves fast rates, and a long one averages more of the noise away.
    short = max(int(mean_length / 10), 2)
    long = max(int(mean_length / 3), 3)
    for channel, window, places in ((_B, short, _FAST_B), (_B, long, _SLOW_B), (_A, short, _FAST_A)):
        _write_kinetic_regression(channels[channel], a, b, starts, window, joint, places)
    _write_tails(a, b, starts, mean_length, joint)
    _write_differences(channels, starts, mean_length, portraits, joint)


def describe(
    channels: np.ndarray, lengths: np.ndarray, censored: np.ndarray, mean_length: float, control: Control
) -> tuple[np.ndarray, np.ndarray]:
    """The summary statistics of some tracks, and each channel's mean course from a track's start to its end.

    `channels` has A and B in two rows, track after track, with no gaps. Every track must have three frames or more.
    `mean_length` is that of the measured film's tracks, so that all the films of one fit use the same ages and windows.
    """
    own = np.zeros((2, len(_OWN)))
    joint = np.zeros(len(_JOINT))
    courses = np.zeros((2, COURSE_POINTS))
    starts = bounds_of(lengths)
    matured = 1.0 - censored
    # The kernel standardises the channels in place, so it gets a copy.
    scratch = np.array(channels, float, order="C")
    _describe.load(control)(
        scratch, starts, matured, mean_length, own, joint, courses, np.empty((_PORTRAIT, len(lengths)))
    )
    return np.append(own, joint), courses
