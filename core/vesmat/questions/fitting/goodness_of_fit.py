"""Whether the fitted model describes the data: a posterior predictive check.

A fit finds the best parameters even for data that the model could never make. So we simulate films from the posterior,
and ask whether the measured film is an outlier among them. The measure is the Mahalanobis distance of a film's summary
statistics from the simulated films' mean. The p-value is the share of simulated films that lie at least as far out.

Three direct tests of the data cover what this check cannot see or cannot explain.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from vesmat.engines.gillespie.rng import derived_key
from vesmat.questions.fitting.film import CHANNEL_B, Film, fill_gaps, frame_ages, track_starts
from vesmat.questions.fitting.regression import Scaler
from vesmat.questions.fitting.search import Search, simulate_films

SIGNIFICANCE_LEVEL = 0.02
"""The model is called inadequate if the p-value is no greater than this."""

_SIMULATED_ROWS = slice(None, -1)
_MEASURED_ROW = -1
_PREDICTIVE_FILMS = 400
# If fewer simulations than this give a usable film, the model can hardly make such a film, and the p-value is 0.
_FEWEST_PREDICTIVE_FILMS = 150
# This is added to the variance of each standardised statistic. Without it, a tiny departure in a direction in which the
# simulated films do not vary would reject the model.
_ADDED_VARIANCE = 0.05
_FEATURES_NAMED = 3

# B rises clearly if its mean rise is this many standard errors above 0.
_CLEAR_RISE = 3.0
# Channels look swapped if A comes later than B by this share of a lifetime, and the mean course of each changes by at
# least this many of the channel's standard deviations.
_CLEAR_DELAY = 0.02
_CLEAR_CHANGE = 0.7


class PredictiveCheck(NamedTuple):
    p_value: float
    films: list[Film]
    """The films that were simulated from the posterior."""
    missed: list[str]
    """The features of the data that those films do not reproduce, the worst first."""


def _squared_mahalanobis_distances(statistics: np.ndarray, measured: np.ndarray) -> tuple[float, np.ndarray]:
    """The squared distance of the measured film from the simulated ones, and that of each of those from the others."""
    scores = Scaler.of(statistics)(np.vstack([statistics, measured]))
    scores -= scores[_SIMULATED_ROWS].mean(axis=0)
    precision = linalg.inv(np.cov(scores[_SIMULATED_ROWS].T) + _ADDED_VARIANCE * np.eye(len(measured)))
    distances = np.einsum("ij,jk,ik->i", scores, precision, scores)
    # A simulated film helped to set the covariance, which makes it seem nearer than a new film would. Dividing by this
    # factor gives about the distance that it would have if it were left out.
    shrinkage = np.maximum(1 - distances[_SIMULATED_ROWS] / len(statistics), 0.05)
    return float(distances[_MEASURED_ROW]), distances[_SIMULATED_ROWS] / shrinkage


def _missed_features(statistics: np.ndarray, measured: np.ndarray, features: list[str]) -> list[str]:
    """The features in whose own statistics the measured film is an outlier, the worst first."""
    excesses = {}
    for feature in dict.fromkeys(features):
        is_own = np.array(features) == feature
        measured_distance, distances = _squared_mahalanobis_distances(statistics[:, is_own], measured[is_own])
        excesses[feature] = measured_distance / (np.quantile(distances, 1 - SIGNIFICANCE_LEVEL) + 1e-9)
    worst_first = sorted(excesses, key=lambda feature: -excesses[feature])
    return [feature for feature in worst_first[:_FEATURES_NAMED] if excesses[feature] > 1]


def posterior_predictive_check(search: Search) -> PredictiveCheck:
    observation = search.observation.limited_to(min(search.compartments, search.observation.CHECKED_COMPARTMENTS))
    points = search.draw(_PREDICTIVE_FILMS) if search.likelihood else None
    trials = search.calibration.trials(points, derived_key(search.key, "check")) if points else []
    simulated, _ = simulate_films(observation, trials, search.control)
    films = [each.film for each in simulated]
    if len(films) < _FEWEST_PREDICTIVE_FILMS:
        return PredictiveCheck(0.0, films, [])
    statistics = np.array([each.statistics for each in simulated])
    measured = observation.measured_statistics(search.key, search.control)
    measured_distance, simulated_distances = _squared_mahalanobis_distances(statistics, measured)
    p_value = float(np.mean(simulated_distances >= measured_distance))
    return PredictiveCheck(p_value, films, _missed_features(statistics, measured, observation.features))


def lifetimes_are_all_equal(film: Film) -> bool:
    """Whether every life that ended took the same time. The model's lives always vary."""
    return bool(np.ptp(film.lifetimes[~film.censored]) <= 1e-9 * film.lifetimes.max())


def mature_marker_rises(film: Film) -> bool:
    """Whether B is clearly brighter in the second half of a track than in its first frame.

    Tracks of pure noise would pass the predictive check, as compartments too small to be seen. They fail this test.
    """
    assert film.channels is not None
    b = fill_gaps(film.channels)[CHANNEL_B]
    lengths = film.lengths
    starts = track_starts(lengths)
    middle_ages = np.repeat(lengths - 1, lengths) / 2
    in_second_half = (frame_ages(lengths) >= middle_ages).astype(float)
    second_half_means = np.add.reduceat(b * in_second_half, starts) / np.add.reduceat(in_second_half, starts)
    rises = second_half_means - b[starts]
    return bool(rises.mean() > _CLEAR_RISE * rises.std(ddof=1) / math.sqrt(len(rises)))


def channels_look_swapped(mean_courses: np.ndarray) -> bool:
    """Whether A's light comes later in a life than B's, which is the reverse of the model's order."""
    light = mean_courses - mean_courses.min(axis=1, keepdims=True) + 1e-9
    stages = np.linspace(0, 1, light.shape[1])
    mean_stage_of_a, mean_stage_of_b = light @ stages / light.sum(axis=1)
    both_change = np.ptp(mean_courses, axis=1).min() > _CLEAR_CHANGE
    return bool(mean_stage_of_a > mean_stage_of_b + _CLEAR_DELAY and both_change)
