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
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from vesmat.errors import Message
from vesmat.fitting.curves import measured_against_simulated
from vesmat.fitting.estimates import stuck_at_edges
from vesmat.fitting.film import Film
from vesmat.fitting.findings import FEWEST_FOR_A_VERDICT, GroupFit
from vesmat.fitting.observation import TrackObservationModel
from vesmat.fitting.regression import Scaler
from vesmat.fitting.rounds import simulate_films
from vesmat.fitting.search import Search
from vesmat.solvers.gillespie.rng import derived_key

# The model is called inadequate if the p-value is no greater than this.
_SIGNIFICANCE_LEVEL = 0.02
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
# Channels that look swapped are taken to be so, unless over this share of the fitted films look swapped too.
_SWAPPED_BY_CHANCE = 0.1

_INADEQUATE = "The model does not describe these data, so its numbers should not be used."
_NOT_CHECKED = (
    "The model could not be checked, since too few of its simulated films could be tracked as yours were. Its numbers "
    "should not be used."
)
_AT_AN_EDGE = (
    "The search piled up at an edge of what the fit tries, for {}. The other values may be making up for that, so no "
    "trait is named and there is no verdict."
)
_UNSETTLED = (
    "The search did not settle: films simulated from the fit lie to one side of yours. So no trait is named and there "
    "is no verdict."
)
_SWAPPED = Message(
    "The channels may be swapped: the one taken for B comes before the one taken for A. Exchange {a} and {b}."
)
_DOUBTFUL_K = "The range given for K may be at fault: try without it."
_DOUBTFUL_FUSION = "The fusion law was assumed, and may be at fault: let the data choose it."
_B_DOES_NOT_RISE = "B does not rise after the start of a track, as a mature marker must."
_ALL_LIFETIMES_EQUAL = (
    "Every lifetime is the same, though the model's always vary. Were the tracks all cut to one length, or is this "
    "the length of the film?"
)
TOO_FEW_FOR_A_VERDICT = (
    f"With under {FEWEST_FOR_A_VERDICT} whole lives the model cannot be checked, so there is no verdict: track more."
)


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
        excesses[feature] = measured / (np.quantile(simulated, 1 - _SIGNIFICANCE_LEVEL) + 1e-9)
    worst_first = sorted(excesses, key=lambda feature: -excesses[feature])
    return tuple(feature for feature in worst_first[:_FEATURES_NAMED] if excesses[feature] > 1)


def _unexplained(scores: np.ndarray, summaries: np.ndarray) -> np.ndarray:
    """The residuals of a regression. They are studentised, so that a film with typical summaries scatters like any."""
    basis = linalg.orth(np.column_stack([np.ones(len(summaries)), summaries]))
    leverages = (basis**2).sum(axis=1, keepdims=True)
    return (scores - basis @ (basis.T @ scores)) / np.sqrt(np.maximum(1 - leverages, 1e-9))


def _rank_of_first(distances: np.ndarray) -> float:
    return float(np.mean(distances >= distances[0]))


def _posterior_predictive_check(search: Search) -> PredictiveCheck:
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
    return PredictiveCheck(
        films,
        p_value=_rank_of_first(_squared_distances(_unexplained(scores, summaries))),
        missed=_missed_features(scores, observation.features),
        has_settled=_rank_of_first(_squared_distances(summaries)) > _SIGNIFICANCE_LEVEL,
    )


def _lifetimes_are_all_equal(film: Film) -> bool:
    """Whether every life that ended took the same time. The model's lives always vary."""
    return bool(np.ptp(film.lifetimes[~film.censored]) <= 1e-9 * film.lifetimes.max())


def _mature_marker_rises(film: Film) -> bool:
    """Whether B is clearly brighter in the second half of a track than in its first frame.

    Tracks of pure noise would pass the predictive check, as compartments too small to be seen. They fail this test.
    """
    tracks = replace(film, channels=film.without_gaps()).tracks
    rises = np.array([b[len(b) // 2 :].mean() - b[0] for _, b in tracks])
    return bool(rises.mean() > _CLEAR_RISE * rises.std(ddof=1) / math.sqrt(len(rises)))


def _channels_look_swapped(mean_courses: np.ndarray) -> bool:
    """Whether A's light comes later in a life than B's, which is the reverse of the model's order."""
    light = mean_courses - mean_courses.min(axis=1, keepdims=True) + 1e-9
    stages = np.linspace(0, 1, light.shape[1])
    mean_stage_of_a, mean_stage_of_b = light @ stages / light.sum(axis=1)
    both_change = np.ptp(mean_courses, axis=1).min() > _CLEAR_CHANGE
    return bool(mean_stage_of_a > mean_stage_of_b + _CLEAR_DELAY and both_change)


def _plain_faults(search: Search, simulated: list[Film]) -> list[str]:
    """What the direct tests find."""
    observation, control = search.observation, search.control
    measured = observation.measured
    faults = [_ALL_LIFETIMES_EQUAL] * _lifetimes_are_all_equal(measured)
    if not isinstance(observation, TrackObservationModel):
        return faults
    if _channels_look_swapped(observation.mean_courses(measured, control)):
        # Where B follows A closely, noise alone can reverse their order. The fitted films then show that too.
        alike = sum(_channels_look_swapped(observation.mean_courses(film, control)) for film in simulated)
        faults += [_SWAPPED] * (alike <= _SWAPPED_BY_CHANCE * len(simulated))
    return faults + [_B_DOES_NOT_RISE] * (not _mature_marker_rises(observation.described_part(measured, control)))


def with_goodness_of_fit(fit: GroupFit, search: Search) -> GroupFit:
    """Add whether the model is adequate, the curves that show it, and the likely causes if it is not."""
    check = _posterior_predictive_check(search)
    fit = replace(fit, curves=measured_against_simulated(fit.curves, search.observation, check.films, search.control))
    faults = _plain_faults(search, check.films)
    adequate = check.p_value > _SIGNIFICANCE_LEVEL and not faults
    has_few = search.observation.measured.ended < FEWEST_FOR_A_VERDICT
    if has_few and not adequate and _ALL_LIFETIMES_EQUAL not in faults:
        # So few compartments can no more reject the model than confirm it.
        return replace(fit, notes=[TOO_FEW_FOR_A_VERDICT, *fit.notes])
    if math.isnan(check.p_value) and not faults:
        return replace(fit, notes=[_NOT_CHECKED, *fit.notes])

    warnings = []
    if not adequate:
        warnings += [_INADEQUATE, *faults]
        if check.missed:
            warnings.append(f"The model misses {'; '.join(check.missed)}.")
        if search.calibration.k_range:
            warnings.append(_DOUBTFUL_K)
        if not search.cell.chooses_fusion:
            warnings.append(_DOUBTFUL_FUSION)
    if edges := stuck_at_edges(search):
        warnings.append(_AT_AN_EDGE.format(" and ".join(edges)))
    elif adequate and not check.has_settled:
        warnings.append(_UNSETTLED)
    settled = check.has_settled and not edges
    return replace(fit, adequate=adequate, p_value=round(check.p_value, 4), settled=settled, notes=warnings + fit.notes)
