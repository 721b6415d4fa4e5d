"""Narrowing in on the posterior, in rounds of simulated films.

The first round draws from the whole prior, and gives a rough likelihood. Each later round draws from the last
posterior, so its films are more like the measured one, and its likelihood is more accurate there. Every posterior is
the prior times the latest likelihood alone, so no evidence counts twice. Until the last rounds it is tempered.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from vesmat.fitting.calibration import Calibration, as_points, calibrate, with_true_values
from vesmat.fitting.observation import ObservationModel, TrackObservationModel
from vesmat.fitting.prior import Points, Prior, matrix, ranges_of
from vesmat.fitting.regression import Likelihood
from vesmat.fitting.rounds import Round, simulate_films, with_fewer_costly
from vesmat.fitting.sampling import LogWeight, Sampler
from vesmat.fitting.traits import Cell
from vesmat.model.units import Span
from vesmat.solvers.gillespie.rng import derived_key
from vesmat.solvers.runtime.control import Control

_POPULATION = 800
_STEPS_BETWEEN_DRAWS = 20
# A likelihood knows nothing of where its round had no films. So the points may not go where the last likelihood was
# lower than at all but this share of them.
_UNEXPLORED_SHARE = 0.01
# Nor may they leave the range that they had, by more than this share of it and this share of the prior's range.
_MARGIN = 0.4
_LEAST_MARGIN = 0.05
# This takes the place of minus infinity in a logarithm that is to be weighed against another.
_RULED_OUT = -1e3
# Beyond the user's range, the prior of k falls off within this much in its logarithm.
_K_TOLERANCE = 0.02
# However costly a model is, its films keep this many compartments.
_FEWEST_COMPARTMENTS = 12

# A regression needs this many more films than there are statistics.
_FEWEST_SPARE_FILMS = 60
# If B was followed for no more than this many frames, or this share of a track, what it did then hardly matters.
_NEGLIGIBLE_FRAMES = 2.0
_NEGLIGIBLE_SHARE = 0.08


def _no_weight(latent: np.ndarray) -> np.ndarray:
    return np.zeros(len(latent))


@dataclass(frozen=True, eq=False, kw_only=True)
class Search:
    """What is known after some rounds. A further round gives a new `Search`, and leaves this one as it is."""

    cell: Cell
    observation: ObservationModel
    key: np.uint64
    sampler: Sampler
    calibration: Calibration
    first_calibration: Calibration
    """This one holds for the whole prior."""
    latent: np.ndarray
    """Points that follow the prior times `weight`."""
    weight: LogWeight = _no_weight
    likelihood: Likelihood | None = None
    """It stays None if the first round gives too few films to learn from."""
    compartments: int
    """How many each of the latest round's films had."""
    cost_of_a_compartment: float = 1.0
    frames_followed: float = 0.0
    """For how many frames B was followed after A had gone, on average."""
    rounds_done: int = 0

    @classmethod
    def start(
        cls, cell: Cell, observation: ObservationModel, k_range: Span | None, key: np.uint64, control: Control
    ) -> "Search":
        sampler = Sampler(Prior(ranges_of(cell) | observation.ranges), np.random.default_rng(int(key)), control)
        calibration = calibrate(cell, key, control)._replace(k_range=k_range)
        search = cls(
            cell=cell,
            observation=observation,
            key=key,
            sampler=sampler,
            calibration=calibration,
            first_calibration=calibration,
            latent=sampler.prior.draw(_POPULATION, sampler.rng),
            compartments=observation.compartments,
        )
        return search._led_to(None) if k_range else search

    @property
    def prior(self) -> Prior:
        return self.sampler.prior

    @property
    def control(self) -> Control:
        return self.sampler.control

    @property
    def population(self) -> Points:
        """Samples of the latest posterior, at no cost."""
        return self.prior.named(self.latent)

    def _draw_latent(self, count: int) -> np.ndarray:
        drawn = [self.latent]
        for _ in range(math.ceil(count / _POPULATION)):
            moved = self.sampler.moved(drawn[-1], self.weight, _STEPS_BETWEEN_DRAWS)
            drawn.append(self.sampler.rng.permutation(moved))
        return np.vstack(drawn[1:])

    def draw(self, count: int) -> Points:
        """Fresh samples of the latest posterior."""
        return self.prior.named(self._draw_latent(count)[:count])

    def of_another_film(self, observation: TrackObservationModel) -> "Search":
        """The start of a search for another film of the same cell, whose tracks are cut as this one's are."""
        cropped = observation if self.frames_followed else observation.with_whole_tracks(self.control)
        return replace(self, observation=cropped)

    def _led_to(self, likelihood: Likelihood | None, power: float = 1.0) -> "Search":
        """The search with its points led to the posterior of a new likelihood, tempered by a power below 1."""
        prior, calibration, last = self.prior, self.calibration, self.likelihood
        explored = prior.effective(self.latent)
        least = np.quantile(last(explored), _UNEXPLORED_SHARE) if last else 0.0
        low, high = np.quantile(explored, [_UNEXPLORED_SHARE / 2, 1 - _UNEXPLORED_SHARE / 2], axis=0)
        margin = np.maximum(_MARGIN * (high - low) + _LEAST_MARGIN * prior.widths, prior.strides)

        def weight(latent: np.ndarray) -> np.ndarray:
            points = prior.effective(latent)
            total = power * likelihood(points) if likelihood else _no_weight(points)
            if last:
                is_outside = ((points < low - margin) | (points > high + margin)).any(axis=1)
                total += _RULED_OUT * (is_outside | (last(points) < least))
            if calibration.k_range:
                total -= (calibration.excess_of_k(prior.named(latent)) / _K_TOLERANCE) ** 2 / 2
            return total

        latent = self.sampler.bridged(self.latent, self.weight, weight)
        return replace(self, latent=latent, weight=weight, likelihood=likelihood)

    def rounds(self, budgets: Sequence[Round], progress: Callable[[float], None]) -> Iterator["Search"]:
        """The search after each round, unless the first fails. `progress` is told what share of the work is done."""
        budgets = [budget for budget in budgets if budget.least_compartments <= self.observation.compartments]
        total = sum(budget.most_films for budget in budgets)
        done = 0
        search = self
        for budget in budgets:
            search = search._after(budget, lambda attempted, done=done: progress((done + attempted) / total))  # type: ignore[misc]
            if not search.likelihood:
                return
            done += budget.most_films
            yield search

    def _after(self, budget: Round, progress: Callable[[int], None]) -> "Search":
        """If a round gives too few films to learn from, the last round's likelihood stands."""
        key, control = self.key, self.control
        control.watch.activity = "films", None
        affordable = max(budget.events / budget.fewest_films / self.cost_of_a_compartment, _FEWEST_COMPARTMENTS)
        observation = self.observation.limited_to(min(budget.compartments, affordable))
        drawn = self._draw_latent(budget.most_films)
        search = replace(self, latent=drawn[-_POPULATION:], rounds_done=self.rounds_done + 1)
        points = self.prior.named(self.prior.probed(drawn[: budget.most_films], self.sampler.rng))
        trials = self.calibration.trials(points, derived_key(key, search.rounds_done))
        lives = budget.most_films * observation.compartments
        trials = with_fewer_costly(trials, budget.events / lives, self.sampler.rng)
        simulated, cost = simulate_films(observation, trials, control, budget, progress)
        if len(simulated) < _FEWEST_SPARE_FILMS + len(observation.features):
            return search

        aimed = as_points([each.trial.point for each in simulated])
        models = with_true_values(self.cell, aimed, as_points([each.pilot for each in simulated]))
        statistics = np.array([each.statistics for each in simulated])
        measured = observation.measured_statistics(key, control)
        chooses_cropping = budget.chooses_cropping and "follows_b" in self.prior.ranges
        if chooses_cropping:
            # Whole tracks are more precise, but only right if B was hardly followed. Both kinds together tell that.
            assert isinstance(observation, TrackObservationModel)
            whole = observation.with_whole_tracks(control)
            statistics = np.hstack([statistics, [whole.statistics(each.film, control) for each in simulated]])
            measured = np.concatenate([measured, whole.measured_statistics(key, control)])
        likelihood = Likelihood(matrix(models, self.prior.ranges), statistics, measured, observation.DEGREES_OF_FREEDOM)
        search = replace(
            search,
            calibration=Calibration.from_models(self.cell, models, self.calibration.k_range),
            compartments=observation.compartments,
            cost_of_a_compartment=cost / observation.compartments,
        )._led_to(likelihood, budget.power)
        return search._with_cropping_chosen() if chooses_cropping else search

    def _with_cropping_chosen(self) -> "Search":
        observation = self.observation
        assert isinstance(observation, TrackObservationModel)
        share = float(np.median(self.population["follows_b"]))
        frames = observation.microscope.frames_followed(share)
        if observation.known.follows_b or (frames > _NEGLIGIBLE_FRAMES and share > _NEGLIGIBLE_SHARE):
            return replace(self, frames_followed=frames)
        return replace(self, observation=observation.with_whole_tracks(self.control))
