"""Whether the fitted model describes the data: a posterior predictive check.

A fit finds the best parameters even for data that the model could never make. So we simulate films from the posterior,
and ask whether the measured film is an outlier among them, by the Mahalanobis distance of its statistics.

The posterior was made to match the measured film's summaries, so in those the film is far more typical than a simulated
one. What the summaries explain is therefore taken out of every film first. In what is left, a film of the model is just
one more simulated film, and its p-value is spread evenly: it is a conditional predictive p-value (Bayarri and Berger
2000). The summaries themselves show whether the search has settled.

Three direct tests of the data cover what this check cannot see or cannot explain.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from vesmat.fitting.film import CHANNEL_B, Film, fill_gaps, frame_ages, track_starts
from vesmat.fitting.regression import Ridge, Scaler
from vesmat.fitting.rounds import simulate_films
from vesmat.fitting.search import Search
from vesmat.solvers.gillespie.rng import derived_key

SIGNIFICANCE_LEVEL = 0.02
"""The model is called inadequate if the p-value is no greater than this."""

_PREDICTIVE_FILMS = 400
# With fewer usable films than this, the check cannot be made.
_FEWEST_PREDICTIVE_FILMS = 150
# The check's films have the measured film's size, or else so many times the size that the last round could afford.
_MOST_ENLARGEMENT = 4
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
    films: list[Film]
    """The films that were simulated from the posterior."""
    p_value: float = math.nan
    """It is NaN if the check could not be made."""
    missed: tuple[str, ...] = ()
    """The features of the data that those films do not reproduce, the worst first."""
    has_settled: bool = False
    """Whether those films surround the measured one in the summaries that the search tried to match."""


def _squared_distances(scores: np.ndarray) -> np.ndarray:
    """The Mahalanobis distance of each row from the mean of all."""
    centred = scores - scores.mean(axis=0)
    covariance = centred.T @ centred / len(scores) + _ADDED_VARIANCE * np.eye(scores.shape[1])
    return (centred * linalg.solve(covariance, centred.T, assume_a="pos").T).sum(axis=1)


def _missed_features(scores: np.ndarray, features: list[str]) -> tuple[str, ...]:
    """The features in whose own statistics the first film is an outlier, the worst first."""
    excesses = {}
    for feature in dict.fromkeys(features):
        measured, *simulated = _squared_distances(scores[:, np.array(features) == feature])
        excesses[feature] = measured / (np.quantile(simulated, 1 - SIGNIFICANCE_LEVEL) + 1e-9)
    worst_first = sorted(excesses, key=lambda feature: -excesses[feature])
    return tuple(feature for feature in worst_first[:_FEATURES_NAMED] if excesses[feature] > 1)


def _rank_of_first(distances: np.ndarray) -> float:
    return float(np.mean(distances >= distances[0]))


def posterior_predictive_check(search: Search) -> PredictiveCheck:
    """The measured film is the first row of every array here. It is treated just as the simulated ones are."""
    if not search.likelihood:
        return PredictiveCheck([])
    observation = search.observation.limited_to(_MOST_ENLARGEMENT * search.compartments)
    trials = search.calibration.trials(search.draw(_PREDICTIVE_FILMS), derived_key(search.key, "check"))
    simulated, _ = simulate_films(observation, trials, search.control)
    films = [each.film for each in simulated]
    measured = observation.statistics(next(observation.parts_of(observation.measured, search.key)), search.control)
    if len(films) < _FEWEST_PREDICTIVE_FILMS or not np.isfinite(measured).all():
        return PredictiveCheck(films)

    statistics = np.array([measured, *(each.statistics for each in simulated)])
    scores = Scaler.of(statistics)(statistics)
    summaries = search.likelihood.summaries(statistics)
    summaries = Scaler.of(summaries)(summaries)
    unexplained = scores - Ridge(summaries, scores).left_out
    return PredictiveCheck(
        films,
        p_value=_rank_of_first(_squared_distances(unexplained)),
        missed=_missed_features(scores, observation.features),
        has_settled=_rank_of_first(_squared_distances(summaries)) > SIGNIFICANCE_LEVEL,
    )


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
