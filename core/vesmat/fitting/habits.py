"""The six habits of real imaging, and the two of them that can be read straight from the measured tracks.

1. B is followed for a while after A is gone.
2. A track starts only when the compartment is bright enough to be seen.
3. Each track and channel is scaled.
4. The traces are smoothed.
5. A bleeds into B's channel.
6. The markers bleach.

Scaling and smoothing leave plain marks in the data, and are detected here. The other four are nuisance parameters of
the observation model, and are fitted together with the rates.
"""

import math
from typing import NamedTuple

import numpy as np

from vesmat.fitting.film import Film, frame_ages

# Tracks count as scaled if this share of them have the same peak, or the same mean, to within this share of their
# range.
_AGREEING_SHARE = 0.8
_ROUNDING = 0.002
# Tracks that were scaled to 1 or 100 and then smoothed or shortened still peak above this share of that.
_NEARLY_FULL_SCALE = 0.75

# Smoothing is read from the third differences of a trace, which keep its noise and drop its trend.
_ORDER = 3
_LAGS = np.arange(1, 12)
# Traces count as smoothed if a filter explains their autocorrelation better than none, by this much in chi-squared.
_CLEARLY_BETTER = 40.0


class Filter(NamedTuple):
    """A linear filter that smooths a trace."""

    description: str
    weights: np.ndarray

    @property
    def noise_factor(self) -> float:
        """By how much it reduces white noise."""
        return 1 / math.sqrt(self.weights @ self.weights)

    @property
    def edge_frames(self) -> int:
        """The frames at each end of a trace that depend noticeably on how the filter treated that end."""
        shares = np.abs(self.weights) / np.abs(self.weights).sum()
        return int(np.count_nonzero(np.cumsum(shares)[: len(shares) // 2] > 0.03))


def moving_average(frames: int) -> Filter:
    return Filter(f"a moving average over {frames} frames", np.full(frames, 1 / frames)) if frames > 1 else NO_FILTER


def _gaussian(deviation: float) -> Filter:
    reach = math.ceil(3.5 * deviation)
    weights = np.exp(-0.5 * (np.arange(-reach, reach + 1) / deviation) ** 2)
    return Filter(f"a Gaussian filter with σ of about {deviation:g} frames", weights / weights.sum())


def _savitzky_golay(frames: int) -> Filter:
    """The value at the centre of a parabola that is fitted through the frames."""
    offsets = np.arange(frames) - frames // 2
    constant_term, *_ = np.linalg.pinv(np.vander(offsets, 3, increasing=True))
    return Filter(f"a Savitzky-Golay filter over {frames} frames", np.ascontiguousarray(constant_term))


NO_FILTER = Filter("no smoothing", np.ones(1))
_FILTERS = [
    *map(moving_average, range(2, 12)),
    *map(_gaussian, (0.5, 0.6, 0.7, 0.85, 1.0, 1.25, 1.5, 2.0)),
    *map(_savitzky_golay, (5, 7, 9, 11)),
    Filter("a 1-2-1 weighted average", np.array([0.25, 0.5, 0.25])),
]


def _are_alike(values: np.ndarray, ranges: np.ndarray) -> bool:
    return bool(np.mean(np.abs(values - np.median(values)) < _ROUNDING * ranges) >= _AGREEING_SHARE)


def detect_scaling(film: Film) -> str:
    """How each track was scaled: "peak", "range" or "mean". It is "no" if the tracks share one scale."""
    channels = film.without_gaps()
    peaks, troughs, sums = (film.of_each_track(reduction, channels) for reduction in (np.maximum, np.minimum, np.add))
    for peak, trough, mean in zip(peaks, troughs, sums / film.lengths, strict=True):
        if _are_alike(peak, peak - trough):
            return "range" if _are_alike(trough, peak - trough) else "peak"
        if _are_alike(mean, peak - trough):
            return "mean"
    for full_scale in (1, 100):
        if peaks.max() <= 1.05 * full_scale and np.median(peaks, axis=1).min() > _NEARLY_FULL_SCALE * full_scale:
            return "peak"
    return "no"


def _measured_autocorrelation(film: Film) -> tuple[np.ndarray, np.ndarray]:
    """The autocorrelation of the third differences at each lag, and the number of pairs that it rests on.

    It is taken from their signs, by the arcsine law. So dim and bright frames count alike, and scaling changes nothing.
    """
    ages = frame_ages(film.lengths)[_ORDER:]
    signs = np.nan_to_num(np.sign(np.diff(film.brightness, _ORDER)))
    signs[:, ages < _ORDER] = 0  # these differences span two tracks
    agreements = np.zeros(len(_LAGS))
    pairs = np.zeros(len(_LAGS))
    for place, lag in enumerate(_LAGS):
        products = signs[:, lag:] * signs[:, :-lag] * (ages[lag:] >= lag + _ORDER)
        agreements[place] = products.sum()
        pairs[place] = np.count_nonzero(products)
    return np.sin(math.pi / 2 * agreements / np.maximum(pairs, 1)), pairs


def _expected_autocorrelation(weights: np.ndarray, order: int) -> np.ndarray:
    """The autocorrelation of filtered white noise, once it has been differenced `order` times."""
    response = np.diff(np.pad(weights, order + len(_LAGS)), order)
    return np.array([response[lag:] @ response[:-lag] for lag in _LAGS]) / (response @ response)


def detect_smoothing(film: Film) -> Filter:
    """The filter that best explains how the noise of one frame correlates with that of the next frames."""
    measured, pairs = _measured_autocorrelation(film)

    def chi_squared(candidate: Filter) -> float:
        # A trace's own noise lies between the camera's white noise and the random walk of its sites.
        white = _expected_autocorrelation(candidate.weights, _ORDER)
        random_walk = _expected_autocorrelation(candidate.weights, _ORDER - 1)
        mixtures = np.linspace(white, random_walk, 5)
        # The arcsine law multiplies the variance by about 2.5, and neighbouring pairs are correlated by as much again.
        return float((pairs / 5 * (measured - mixtures) ** 2).sum(axis=1).min())

    best = min(_FILTERS, key=chi_squared)
    return best if chi_squared(NO_FILTER) - chi_squared(best) > _CLEARLY_BETTER else NO_FILTER
