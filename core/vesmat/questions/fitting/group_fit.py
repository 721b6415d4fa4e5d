"""The fit of one group of compartments: find the posterior, check the model, and report what the data support.

The last step holds back what they do not support. A model that fails the check gives no verdict. Nor does an interval
of η that includes 0.5. Lifetimes alone give no value for η. In each case a note tells the user why.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from vesmat.axes import spaced
from vesmat.engines.effort import Purpose, effort_for
from vesmat.engines.evaluate import answer, evaluate_together
from vesmat.engines.gillespie.orders import Work
from vesmat.engines.gillespie.rng import derived_key
from vesmat.engines.runtime.control import Control
from vesmat.errors import InputError, Message
from vesmat.model import Model, with_checked
from vesmat.model.fields import to_digits
from vesmat.model.laws import named_law
from vesmat.model.units import Span
from vesmat.questions.fitting.estimates import Samples, summarise
from vesmat.questions.fitting.film import Film, Group, survival_at
from vesmat.questions.fitting.findings import Estimate, GroupFit
from vesmat.questions.fitting.goodness_of_fit import (
    SIGNIFICANCE_LEVEL,
    channels_look_swapped,
    lifetimes_are_all_equal,
    mature_marker_rises,
    posterior_predictive_check,
)
from vesmat.questions.fitting.imaging import TrackObservationModel, observation_model_for
from vesmat.questions.fitting.imaging_report import describe_imaging
from vesmat.questions.fitting.inputs import KnownHabits
from vesmat.questions.fitting.interpolation import InterpolationTable, build_table
from vesmat.questions.fitting.observation import ObservationModel
from vesmat.questions.fitting.preview import what_was_read
from vesmat.questions.fitting.prior import Prior
from vesmat.questions.fitting.search import Candidate, Round, Search, find_posteriors
from vesmat.result import Result, failure
from vesmat.settings import Settings
from vesmat.words import EXCHANGE, MATURATION, UNDECIDED, number

# The data for a fit's plots.
#
# A measured curve is shown over the band of the same curve in films simulated from the fit, so that a user can see
# where the model misses. The posterior is shown on a map of η. All is held as plain lists, which are stored with the
# fit.


PlotData = dict[str, list[Any]]
"""The arrays of one plot by name, as lists of numbers or lists of such lists."""

_SURVIVAL_POINTS = 60
_MAP_POINTS_PER_AXIS = 11
_SAMPLES_SHOWN = 150


def _rounded_list(values: ArrayLike) -> list[Any]:
    """Four significant digits are enough to draw, and keep a stored fit small."""
    return np.vectorize(lambda value: to_digits(value, 4), otypes=[float])(values).tolist()


def _with_band(measured: np.ndarray, simulated: list[np.ndarray]) -> PlotData:
    """The measured curve, and the band that holds 95 % of the simulated curves if there are any."""
    curves = {"measured": _rounded_list(measured)}
    if simulated:
        low, high = np.quantile(simulated, [0.025, 0.975], axis=0)
        curves["low"] = _rounded_list(low)
        curves["high"] = _rounded_list(high)
    return curves


def survival(measured: Film, simulated: list[Film]) -> PlotData:
    """The survival curve, up to a little beyond all but the very longest measured lifetimes."""
    times = np.linspace(0, 1.05 * np.quantile(measured.lifetimes, 0.995), _SURVIVAL_POINTS)
    simulated_curves = [survival_at(film, times) for film in simulated]
    return {"t": _rounded_list(times)} | _with_band(survival_at(measured, times), simulated_curves)


def measured_against_simulated(
    observation: ObservationModel, simulated: list[Film], control: Control
) -> dict[str, PlotData]:
    """The survival curve and, for tracks, the mean time course of each channel."""
    measured, *described = (observation.described_part(film, control) for film in (observation.measured, *simulated))
    plots = {"survival": survival(measured, described)}
    if isinstance(observation, TrackObservationModel):
        measured_courses = observation.mean_courses(observation.measured, control)
        plots["course"] = _with_band(measured_courses, [observation.mean_courses(film, control) for film in simulated])
    return plots


def eta_map(model: Model, seed: int, control: Control) -> PlotData:
    """A coarse map of η over size and ratio, for the model's rate laws. It is wide enough to include the model."""
    sizes = spaced(3, 600, _MAP_POINTS_PER_AXIS, True)
    highest_ratio = max(300, 3 * (model.ratio or 0))
    ratios = spaced(0.5, highest_ratio, _MAP_POINTS_PER_AXIS, True)
    points = [{"size": size, "ratio": ratio} for size in sizes for ratio in ratios]
    models = [with_checked(model, point, may_lack_rates=True) for point in points]
    settings = Settings(seed=seed, quick=True)
    effort = effort_for(settings, Purpose.SCAN_POINT).without_exact()

    def answer_or_failure(point: Model) -> Work[Result]:
        try:
            return (yield from answer(point, effort, control))
        except InputError as error:
            return failure(point, effort.method, str(error))

    results = evaluate_together(list(map(answer_or_failure, models)), control)
    etas = np.reshape([result.eta for result in results], (len(sizes), len(ratios)))
    return {"size": sizes, "ratio": ratios, "eta": _rounded_list(etas)}


def posterior_scatter(samples: dict[str, np.ndarray]) -> PlotData:
    """Some samples of the posterior, to be drawn as dots on the map."""
    return {name: _rounded_list(samples[name][:_SAMPLES_SHOWN]) for name in ("size", "ratio")}


FEWEST_COMPARTMENTS = 5
# With fewer compartments than this, the check of the model has little power, so no verdict is given.
_FEWEST_FOR_A_VERDICT = 10
# These are the posterior probabilities that are needed to name a fusion law, and to bound η by the fusion law alone.
_FAVOURED_LAW = 0.8
_CLEARLY_HOMOTYPIC = 0.975

# The user is warned if τ is below this share of the mean of the measured lives. For 40 exponential lives, that is
# more than one and a half standard errors of their mean.
_FAR_BELOW_MEAN = 0.75

_INADEQUATE = "The model does not describe these data, so its numbers should not be used."
_SWAPPED = Message(
    "The channels may be swapped: the one taken for B comes before the one taken for A. Exchange {a} and {b}."
)
_DOUBTFUL_K = "The range given for k may be at fault: try without it."
_DOUBTFUL_FUSION = "The fusion law was assumed, and may be at fault: let the data choose it."
_B_DOES_NOT_RISE = "B does not rise after the start of a track, as a mature marker must."
_LIFETIMES_CANNOT_GIVE_ETA = Message(
    "Lifetimes alone cannot give η. Tracks of an immature and a mature marker would settle it; so would"
    " a range for the budding rate ({k}), or each compartment's final size."
)
_RESTS_ON_SPREAD = Message(
    "The fusion law, the class and any bound on η come from the spread of lifetimes. Maturation in "
    "several stages ({steps}) would narrow that spread too."
)
_ETA_NOT_LEARNT = "These data say little about η. More compartments, or tracks in two channels, would say more."
_ALL_LIFETIMES_EQUAL = (
    "Every lifetime is the same, though the model's always vary. Were the tracks all cut to one length, or is this "
    "the length of the film?"
)
_TOO_FEW_FOR_A_VERDICT = (
    f"With under {_FEWEST_FOR_A_VERDICT} whole lives the model cannot be checked, so there is no verdict: track more."
)


class FittedGroup(NamedTuple):
    fit: GroupFit
    samples: Samples | None
    """The posterior, which is needed to compare groups. It is None if nothing could be estimated."""


@dataclass(eq=False)
class GroupFitter:
    """Fits one group at a time, and holds what all the groups of one fit share."""

    templates: list[Model]
    """One model for each fusion law that is considered."""
    k_range: Span | None
    known_habits: KnownHabits
    track_rounds: tuple[Round, ...]
    lifetime_rounds: tuple[Round, ...]
    seed: int
    control: Control
    detection_limit: float
    """Lives shorter than this are taken as missed, in every group."""
    _tables: list[InterpolationTable] = field(default_factory=list, init=False)

    def fit(self, group: Group, progress: Callable[[float], None]) -> FittedGroup:
        film = group.film
        fit = GroupFit(group=group.name, read=what_was_read(group), notes=group.notes)
        if np.sum(~film.censored) < FEWEST_COMPARTMENTS:
            return FittedGroup(_with_too_few_compartments(fit, film), None)

        key = derived_key(np.uint64(self.seed), group.name)
        observation = observation_model_for(
            film, replace(self.known_habits, shortest=self.detection_limit), self.control
        )
        rounds = self.lifetime_rounds if film.channels is None else self.track_rounds
        search = find_posteriors(observation, self._priors(observation), rounds, key, self.control, progress)
        fit = self._with_goodness_of_fit(fit, search.observation, search.candidates, key)
        if not search.candidates:
            return FittedGroup(fit, None)
        return self._with_estimates(fit, search, np.random.default_rng(int(key)))

    def _priors(self, observation: ObservationModel) -> list[Prior]:
        # The tables take simulations, so they are built when the first group needs them, and then kept.
        if not self._tables:
            self._tables = [build_table(template, self.seed, self.control) for template in self.templates]
        nuisance_ranges = list(observation.nuisance_ranges.values())
        return [
            Prior.from_ranges(table, observation.tau_range, nuisance_ranges, self.k_range) for table in self._tables
        ]

    def _with_goodness_of_fit(
        self, fit: GroupFit, observation: ObservationModel, candidates: list[Candidate], key: np.uint64
    ) -> GroupFit:
        """Add whether the model is adequate, the curves that show it, and the likely causes if it is not."""
        check = posterior_predictive_check(observation, candidates, key, self.control)
        plots = measured_against_simulated(observation, check.films, self.control)
        b_is_flat = False
        looks_swapped = False
        if isinstance(observation, TrackObservationModel):
            b_is_flat = not mature_marker_rises(observation.described_part(observation.measured, self.control))
            looks_swapped = channels_look_swapped(observation.mean_courses(observation.measured, self.control))
        all_equal = lifetimes_are_all_equal(observation.measured)
        adequate = check.p_value > SIGNIFICANCE_LEVEL and not b_is_flat and not all_equal
        if not adequate and not all_equal and np.sum(~observation.measured.censored) < _FEWEST_FOR_A_VERDICT:
            # So few compartments can no more reject the model than confirm it.
            return replace(fit, adequate=None, curves=plots, notes=[_TOO_FEW_FOR_A_VERDICT, *fit.notes])
        warnings = []
        if not adequate:
            warnings.append(_INADEQUATE)
            if looks_swapped:
                warnings.append(_SWAPPED)
            if check.missed:
                warnings.append(f"The model misses {'; '.join(check.missed)}.")
            if all_equal:
                warnings.append(_ALL_LIFETIMES_EQUAL)
            if self.k_range:
                warnings.append(_DOUBTFUL_K)
            if len(self.templates) == 1:
                warnings.append(_DOUBTFUL_FUSION)
            if b_is_flat:
                warnings.append(_B_DOES_NOT_RISE)
        return replace(
            fit, adequate=adequate, p_value=round(check.p_value, 4), curves=plots, notes=warnings + fit.notes
        )

    def _with_estimates(self, fit: GroupFit, search: Search, rng: np.random.Generator) -> FittedGroup:
        """Add the estimates, the verdict, and the notes that qualify them."""
        candidates = search.candidates
        best = candidates[0]
        summary = summarise(candidates, self.seed, rng, self.control)
        homotypic_probability = sum(
            each.probability for each in candidates if named_law("fusion", each.prior.fusion) == "homotypic"
        )
        habits, observation_notes = describe_imaging(search, is_adequate=bool(fit.adequate))

        film = search.observation.measured
        plots = dict(fit.curves)
        if film.channels is None and film.final_sizes is None and self.k_range is None:
            estimates = _from_lifetimes_alone(summary.estimates, homotypic_probability)
            notes = [*fit.notes, *observation_notes, _RESTS_ON_SPREAD, _LIFETIMES_CANNOT_GIVE_ETA]
        else:
            estimates = summary.estimates
            notes = [*fit.notes, *summary.notes, *observation_notes]
            if estimates["eta"].prior_only:
                notes.append(_ETA_NOT_LEARNT)
            plots["map"] = eta_map(summary.model, self.seed, self.control)
            plots["posterior"] = posterior_scatter(summary.samples)

        if fit.adequate and self.known_habits.shortest is None:
            notes = [*_warnings_of_missed_lives(estimates["tau"], search), *notes]

        verdict = _verdict(estimates["eta"]) if fit.adequate else UNDECIDED
        if fit.adequate and np.sum(~film.censored) < _FEWEST_FOR_A_VERDICT:
            verdict = UNDECIDED
            notes.append(_TOO_FEW_FOR_A_VERDICT)

        fit = replace(
            fit,
            verdict=verdict,
            habits=habits,
            fusion=summary.model.fusion if best.probability >= _FAVOURED_LAW else UNDECIDED,
            homotypic_probability=round(homotypic_probability, 4),
            behaviour=summary.behaviour,
            model=summary.model,
            notes=notes,
            curves=plots,
            **estimates,  # type: ignore[arg-type]
        )
        return FittedGroup(fit, summary.samples)


def _warnings_of_missed_lives(tau: Estimate, search: Search) -> list[str]:
    """Say so if τ rests on the assumption that many lives were too short to be seen."""
    observation = search.observation
    # Tracks that follow B last longer than the lives themselves.
    mean_life = observation.mean_lifetime - search.frames_followed * observation.measured.interval
    if not tau.value < _FAR_BELOW_MEAN * mean_life:
        return []
    return [
        Message(
            "τ is well below the measured mean, {}, because every life shorter than {} is taken"
            " as missed. If your tracking would have caught shorter ones, give its limit with {shortest}.",
            number(mean_life, 3),
            number(observation.shortest_lifetime, 3),
        )
    ]


def _verdict(eta: Estimate) -> str:
    if eta.low > 0.5:
        return EXCHANGE
    if eta.high < 0.5:
        return MATURATION
    return UNDECIDED


def _from_lifetimes_alone(estimates: dict[str, Estimate], homotypic_probability: float) -> dict[str, Estimate]:
    """The estimates, without what lifetimes cannot tell.

    With constant influx, lifetimes do not depend on k, and so say nothing of η. If fusion is clearly homotypic, they
    give η an upper bound.
    """
    has_bound = homotypic_probability > _CLEARLY_HOMOTYPIC and not estimates["eta"].prior_only
    highest_eta = estimates["eta"].high if has_bound else 1.0
    limited = dict(estimates)
    limited["eta"] = Estimate(math.nan, 0.0, highest_eta, prior_only=highest_eta == 1)
    for name in ("k", "ratio", "size"):
        limited[name] = replace(estimates[name], prior_only=True)
    return limited


def _with_too_few_compartments(fit: GroupFit, film: Film) -> GroupFit:
    """Add a note that says why the group was not fitted, and what would help."""
    ended = int(np.sum(~film.censored))
    problem = (
        f"Only {ended} of {fit.read.n:,} compartments were seen from birth to end; a fit needs {FEWEST_COMPARTMENTS}."
    )
    if not film.censored.any():
        return replace(fit, notes=[f"{problem} Track more of them.", *fit.notes])
    mean_censored = number(film.lifetimes[film.censored].mean(), 3)
    note = f"{problem} Those that were cut off had lasted {mean_censored} on average: film for longer."
    return replace(fit, notes=[note, *fit.notes], curves={"survival": survival(film, [])})
