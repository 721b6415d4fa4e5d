"""The fit of one group of compartments: find the posterior, check the model, and report what the data support.

The last step holds back what they do not support. A model that fails the check gives no verdict and no trait.
Nor is there a verdict if the interval of η includes 0.5. Lifetimes alone give no value for η. In each case a note
tells the user why.
"""

import logging
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from vesmat.errors import Message, quoted
from vesmat.fitting import rounds
from vesmat.fitting.curves import eta_map, posterior_scatter, survival
from vesmat.fitting.estimates import (
    SAMPLES,
    Samples,
    credible_interval,
    size_is_stuck,
    summarise,
    undetermined,
    widened,
)
from vesmat.fitting.film import Film, Group
from vesmat.fitting.findings import FEWEST_FOR_A_VERDICT, Estimate, GroupFit
from vesmat.fitting.goodness_of_fit import TOO_FEW_FOR_A_VERDICT, with_goodness_of_fit
from vesmat.fitting.imaging_report import describe_imaging
from vesmat.fitting.inputs import KnownHabits
from vesmat.fitting.observation import ObservationModel, TrackObservationModel
from vesmat.fitting.preview import before_fitting
from vesmat.fitting.prior import FUSION
from vesmat.fitting.search import Search
from vesmat.fitting.traits import SPREADS, Cell
from vesmat.model import law_name
from vesmat.model.units import Span
from vesmat.reporting.numbers import EXCHANGE, MATURATION, UNDECIDED, number
from vesmat.solvers.gillespie.rng import derived_key
from vesmat.solvers.result import Result
from vesmat.solvers.runtime.control import Control

FEWEST_COMPARTMENTS = 5
# These are the posterior probabilities that are needed to name a fusion law, and to bound η by the fusion law alone.
_FAVOURED_LAW = 0.8
_CLEARLY_HOMOTYPIC = 0.975

# The user is warned if τ is below this share of the mean of the measured lives. For 40 exponential lives, that is
# more than one and a half standard errors of their mean.
_FAR_BELOW_MEAN = 0.75
# The verdict is tried for each of these ranges of nv that has at least so many samples, which fix its 95 % interval.
_CLASSES_OF_NV = ((1, 1), (2, 4), (5, 9), (10, 20))
_FEWEST_SAMPLES = 80
# After one round the interval of η is still nearly the prior's.
_ROUNDS_FOR_A_FIRST_ESTIMATE = 2

_SIZE_AT_AN_EDGE = "The search piled up at an edge of the sizes that the fit tries, so no trait is named."
_LIFETIMES_CANNOT_GIVE_ETA = Message(
    "Lifetimes alone cannot give η. Tracks of an immature and a mature marker would settle it; so would"
    " a range for the budding rate ({k}), or each compartment's final size."
)
_RESTS_ON_SPREAD = Message(
    "The fusion law, the class and any bound on η come from the spread of lifetimes. Maturation in "
    "several stages ({steps}) would narrow that spread too."
)
_STEPS_OR_FUSION = Message(
    "Lifetimes cannot tell homotypic fusion from maturation in several steps, since both make them regular. If you know"
    " the steps, give them with {steps}."
)
_OF_THE_MEDIAN = "Compartments may differ, so η, τ and the rates are those of the median compartment."
_RULED_BY_THE_RARE = (
    "In the fitted model, compartments too rare for this film may rule η, so there is no verdict. The estimates are "
    "those of the compartments that were seen."
)
_ETA_NOT_LEARNT = "These data say little about η. More compartments, or tracks in two channels, would say more."


class FittedGroup(NamedTuple):
    fit: GroupFit
    samples: Samples | None
    """The posterior, which is needed to compare groups. It is None if nothing could be estimated."""


@dataclass(eq=False)
class GroupFitter:
    """Fits one group at a time, and holds what all the groups of one fit share."""

    cell: Cell
    k_range: Span | None
    known_habits: KnownHabits
    seed: int
    control: Control
    detection_limit: float
    """Lives shorter than this are taken as missed, in every group."""

    def fit(self, group: Group, progress: Callable[[float], None], keep: Callable[[GroupFit], None]) -> FittedGroup:
        """`keep` is given the unfinished fit after each round."""
        film = group.film
        fit = before_fitting(group)
        if film.ended < FEWEST_COMPARTMENTS:
            return FittedGroup(_with_too_few_compartments(fit, film), None)

        has_tracks = film.channels is not None
        search = start = Search.start(
            self.cell if has_tracks else self.cell.without_tracks(),
            TrackObservationModel(film, replace(self.known_habits, shortest=self.detection_limit), self.control)
            if has_tracks
            else ObservationModel(film, self.detection_limit),
            self.k_range,
            derived_key(np.uint64(self.seed), group.name),
            self.control,
        )
        budgets = rounds.TRACK_ROUNDS if has_tracks else rounds.LIFETIME_ROUNDS
        for search in start.rounds(budgets, progress):
            keep(_unfinished(_with_measured_mean(fit, search), search))
            if has_tracks and search.rounds_done == _ROUNDS_FOR_A_FIRST_ESTIMATE:
                _announce_first_estimate(group, search)
        fit = with_goodness_of_fit(_with_measured_mean(fit, search), search)
        return self._with_estimates(fit, search) if search.likelihood else FittedGroup(fit, None)

    def _with_estimates(self, fit: GroupFit, search: Search) -> FittedGroup:
        """Add the estimates, the verdict, and the notes that qualify them."""
        posterior = search.draw(SAMPLES)
        film = search.observation.measured
        # Without tracks, or with a range for k, it is the prior that limits η.
        if film.channels is not None and not self.k_range:
            posterior["log odds"] = widened(posterior["log odds"])
        summary = summarise(search, posterior, self.seed)
        model = summary.best.model
        is_trusted = bool(fit.adequate and fit.settled)
        names_traits = is_trusted and not size_is_stuck(posterior)
        traits = {name: each if names_traits else undetermined(name, each) for name, each in summary.traits.items()}
        homotypic_probability = float(np.mean(posterior.get(FUSION, law_name(model, "fusion") == "homotypic")))
        habits, observation_notes = describe_imaging(search, posterior, is_adequate=is_trusted)

        plots = dict(fit.curves)
        notes = [*fit.notes]
        steps_may_explain = film.channels is None and "steps" in search.cell.fitted and FUSION in posterior
        knows_law = max(homotypic_probability, 1 - homotypic_probability) >= _FAVOURED_LAW and not steps_may_explain
        if film.channels is None and film.final_sizes is None and self.k_range is None:
            has_bound = knows_law and homotypic_probability > _CLEARLY_HOMOTYPIC
            estimates = _from_lifetimes_alone(summary.estimates, has_bound, knows_rates=not search.cell.fitted)
            notes += [*observation_notes, _STEPS_OR_FUSION if steps_may_explain else _RESTS_ON_SPREAD]
            notes.append(_LIFETIMES_CANNOT_GIVE_ETA)
        else:
            estimates = summary.estimates
            notes += [*summary.notes, *observation_notes]
            if estimates["eta"].prior_only:
                notes.append(_ETA_NOT_LEARNT)
            plots["map"] = eta_map(model, self.seed, self.control)
            plots["posterior"] = posterior_scatter(summary.samples)

        spreads = self.cell.spreads | {name: summary.traits[name].value for name in SPREADS if name in summary.traits}
        if is_trusted and traits and not names_traits:
            notes.append(_SIZE_AT_AN_EDGE)
        if names_traits and any(spreads.values()):
            notes.insert(0, _OF_THE_MEDIAN)
        if fit.adequate and self.known_habits.shortest is None:
            notes = [*_warnings_of_missed_lives(estimates["tau"], fit.read.measured_mean, search), *notes]

        eta = estimates["eta"]
        verdict = _verdict(eta) if is_trusted else UNDECIDED
        if is_trusted and verdict == UNDECIDED and not math.isnan(eta.value) and eta.high - eta.low < 1:
            notes += _what_nv_would_settle(summary.samples)
        if fit.adequate and film.ended < FEWEST_FOR_A_VERDICT:
            verdict = UNDECIDED
            notes.append(TOO_FEW_FOR_A_VERDICT)

        if verdict != UNDECIDED and _contradicts(summary.best, eta):
            verdict = UNDECIDED
            notes.insert(0, _RULED_BY_THE_RARE)

        fit = replace(
            fit,
            verdict=verdict,
            habits=habits,
            fusion=model.fusion if knows_law else UNDECIDED,
            homotypic_probability=round(homotypic_probability, 4),
            behaviour=summary.behaviour,
            model=model,
            traits=traits,
            notes=notes,
            curves=plots,
            **estimates,  # type: ignore[arg-type]
        )
        return FittedGroup(fit, summary.samples)


def _with_measured_mean(fit: GroupFit, search: Search) -> GroupFit:
    """The frames after A has gone are no part of a life."""
    if not search.frames_followed:
        return fit
    assert isinstance(search.observation, TrackObservationModel)
    mean = fit.read.measured_mean - search.observation.mean_time_after_a(search.control)
    return replace(fit, read=replace(fit.read, measured_mean=mean))


def _unfinished(fit: GroupFit, search: Search) -> GroupFit:
    """The fit with only η and τ, as the latest round has them. Lifetimes alone give no η."""
    points = search.calibration.completed(search.population)
    tau = credible_interval(np.exp(points["log tau km"] - points["log km"]))
    eta = credible_interval(expit(points["log odds"])) if fit.read.kind == "tracks" else fit.eta
    return replace(fit, finished=False, eta=eta, tau=tau)


def _announce_first_estimate(group: Group, search: Search) -> None:
    eta = credible_interval(expit(search.draw(1000)["log odds"]))
    name = "" if group.name is None else f" for {quoted(group.name)}"
    logging.getLogger("vesmat").info(
        "First estimate%s: η = %.2f (%.2f to %.2f), still rough and unchecked.", name, eta.value, eta.low, eta.high
    )


def _contradicts(best: Result, eta: Estimate) -> bool:
    """Whether the engines, which also look for rare compartments, put the best model's η outside the interval."""
    if best.status == "censored":
        return best.eta > eta.high
    return not eta.low - 2 * best.eta_se <= best.eta <= eta.high + 2 * best.eta_se


def _warnings_of_missed_lives(tau: Estimate, mean_life: float, search: Search) -> list[str]:
    """Say so if τ rests on the assumption that many lives were too short to be seen."""
    if not tau.value < _FAR_BELOW_MEAN * mean_life:
        return []
    return [
        Message(
            "τ is well below the measured mean, {}, because every life shorter than {} is taken"
            " as missed. If your tracking would have caught shorter ones, give its limit with {shortest}.",
            number(mean_life, 3),
            number(search.observation.shortest_lifetime, 3),
        )
    ]


def _verdict(eta: Estimate) -> str:
    return EXCHANGE if eta.low > 0.5 else MATURATION if eta.high < 0.5 else UNDECIDED


def _what_nv_would_settle(samples: Samples) -> list[str]:
    """A note, if the samples with some numbers of sites would by themselves give a verdict."""
    outcomes = []
    for low, high in _CLASSES_OF_NV if "trait nv" in samples else ():
        etas = samples["eta"][(low <= samples["trait nv"]) & (samples["trait nv"] <= high)]
        if len(etas) >= _FEWEST_SAMPLES and (verdict := _verdict(credible_interval(etas))) != UNDECIDED:
            outcomes.append(f"{verdict} if n_v is {low if low == high else f'{low} to {high}'}")
    note = Message(
        "Knowing n_v could settle the verdict: it is {}. If you know n_v, give {nv}.", ", and ".join(outcomes)
    )
    return [note] if outcomes else []


def _from_lifetimes_alone(estimates: dict[str, Estimate], has_bound: bool, knows_rates: bool) -> dict[str, Estimate]:
    """The estimates, without what lifetimes cannot tell.

    With constant influx, lifetimes do not depend on k, and so say nothing of η. If fusion is clearly homotypic, they
    give η an upper bound. They give j and km only if the traits, which shape them too, are fixed.
    """
    highest_eta = estimates["eta"].high if has_bound and not estimates["eta"].prior_only else 1.0
    limited = dict(estimates)
    limited["eta"] = Estimate(math.nan, 0.0, highest_eta, prior_only=highest_eta == 1)
    for name in ("k", "ratio", "size", *(() if knows_rates else ("j", "km"))):
        limited[name] = replace(estimates[name], prior_only=True)
    return limited


def _with_too_few_compartments(fit: GroupFit, film: Film) -> GroupFit:
    """Add a note that says why the group was not fitted, and what would help."""
    seen = f"Only {film.ended} of {fit.read.n:,} compartments were seen from birth to end"
    problem = f"{seen}; a fit needs {FEWEST_COMPARTMENTS}."
    if not film.censored.any():
        return replace(fit, notes=[f"{problem} Track more of them.", *fit.notes])
    mean_censored = number(film.lifetimes[film.censored].mean(), 3)
    note = f"{problem} Those that were cut off had lasted {mean_censored} on average: film for longer."
    return replace(fit, notes=[note, *fit.notes], curves=fit.curves | {"survival": survival(film, [])})
