"""Narrowing in on the posterior, in rounds of simulated films.

The first round draws from the whole prior, and gives a rough likelihood. Each later round draws from the last
posterior, so its films are more like the measured one, and its likelihood is more accurate there. Every posterior is
the prior times the latest likelihood alone, so no evidence counts twice.

Some models cost a thousand times more than others, so a round has a budget and may stop early. The budget is counted in
events and is checked after fixed numbers of films. The result therefore depends on neither a clock nor the threads.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vesmat.engines.gillespie.rng import derived_key
from vesmat.engines.runtime.control import Control
from vesmat.model.units import Span
from vesmat.questions.fitting.calibration import Calibration, Trial, as_points, calibrate, pilots, with_true_values
from vesmat.questions.fitting.film import Film
from vesmat.questions.fitting.observation import ObservationModel, TrackObservationModel
from vesmat.questions.fitting.prior import Points, Prior, matrix, ranges_of
from vesmat.questions.fitting.regression import Likelihood
from vesmat.questions.fitting.sampling import LogWeight, Sampler
from vesmat.questions.fitting.traits import Cell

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

_FILMS_PER_TASK = 50
_FILMS_BETWEEN_BUDGET_CHECKS = 200
# With several steps, an event takes about this many times as long.
_COST_OF_STEPS = 6
# That cost grows with the number of sites that wait to mature, and has doubled at this size.
_SIZE_THAT_DOUBLES_IT = 200
# Adding noise to one frame and taking its statistics takes as long as this many events.
_COST_OF_A_FRAME = 40
# A pilot has as many lives as this share of its film's compartments, since hundreds of pilots are averaged.
_PILOT_SHARE = 0.4
# What averaging leaves of their sampling error counts as scatter between films. With 16 lives, that widens the interval
# of τ by about a fifth. So in the round that gives the intervals of tracks, a pilot has at least this many.
_LAST_PILOT_LIVES = 80


class Round(NamedTuple):
    """The budget of one round of simulations."""

    most_films: int
    fewest_films: int
    events: float
    """Once it has its fewest films, the round stops when it has cost this many events."""
    compartments: float = math.inf
    """The most compartments in one film."""
    chooses_cropping: bool = False
    """Whether this round settles if the tracks must be cut after A has gone."""
    least_compartments: int = 0
    """The round is only for a film with at least this many compartments."""
    fewest_pilot_lives: int = 6

    def is_spent(self, films: int, events: float) -> bool:
        """A round that costs twice its budget makes do with half its fewest films."""
        share = 0.5 if events > 2 * self.events else 1
        return events > self.events and films >= share * self.fewest_films


# The first round meets the most costly models and need only be rough, so its films have few compartments.
TRACK_ROUNDS = (
    Round(most_films=1000, fewest_films=500, events=3e8, compartments=12),
    Round(most_films=1000, fewest_films=600, events=3e8, compartments=40),
    Round(most_films=1200, fewest_films=600, events=4e8, compartments=40, chooses_cropping=True),
    Round(most_films=1200, fewest_films=600, events=5e8, compartments=60),
    Round(most_films=1200, fewest_films=600, events=5e8, compartments=100),
    Round(most_films=2400, fewest_films=800, events=15e8, compartments=150, fewest_pilot_lives=_LAST_PILOT_LIVES),
    # By now the posterior is so narrow that a few films of the full size are enough to narrow it further.
    Round(most_films=1000, fewest_films=600, events=4e9, least_compartments=151),
)
LIFETIME_ROUNDS = (
    Round(most_films=1000, fewest_films=400, events=2e8, compartments=60),
    Round(most_films=1000, fewest_films=400, events=4e8),
    Round(most_films=1600, fewest_films=400, events=15e8),
)
# A plan fits many designs, and so spends less on each.
FURTHER_DESIGN_ROUNDS: tuple[Round, ...] = (
    Round(most_films=800, fewest_films=500, events=3e8, compartments=60),
    Round(most_films=1600, fewest_films=600, events=1e9, fewest_pilot_lives=_LAST_PILOT_LIVES),
)
FIRST_DESIGN_ROUNDS = (*TRACK_ROUNDS[:5], *FURTHER_DESIGN_ROUNDS)
# A regression needs this many more films than there are statistics.
_FEWEST_SPARE_FILMS = 60
# If B was followed for no more than this many frames, or this share of a track, what it did then hardly matters.
_NEGLIGIBLE_FRAMES = 2.0
_NEGLIGIBLE_SHARE = 0.08


class Simulated(NamedTuple):
    """A simulation that gave a usable film."""

    trial: Trial
    statistics: np.ndarray
    film: Film
    """Its tracks are dropped where they are not needed again, to save memory."""
    pilot: dict[str, float]


def _cost_of_an_event(trial: Trial) -> float:
    if trial.steps == 1:
        return 1
    return _COST_OF_STEPS * (1 + math.exp(trial.point["log final size"]) / _SIZE_THAT_DOUBLES_IT)


def simulate_films(
    observation: ObservationModel,
    trials: list[Trial],
    control: Control,
    budget: Round | None = None,
    progress: Callable[[int], None] | None = None,
) -> tuple[list[Simulated], float]:
    """Simulate the trials in order, and give the mean cost of a usable film too.

    With a `budget`, each also gets a pilot, and the work ends when the budget is spent. `progress` is told how many
    have been attempted.
    """
    usable: dict[int, Simulated] = {}
    costs = np.zeros(len(trials))
    keeps_films = not budget or budget.chooses_cropping
    lives = max(_PILOT_SHARE * observation.compartments, budget.fewest_pilot_lives if budget else 0)

    def run_task(first: int, task_control: Control) -> None:
        own = dict(enumerate(trials[first : first + _FILMS_PER_TASK], first))
        piloted = dict(zip(own, pilots(list(own.values()), lives, task_control), strict=True)) if budget else {}
        for index, pilot in piloted.items():
            costs[index] = pilot["events"] * _cost_of_an_event(own[index])
            if pilot["cut off"]:
                del own[index]
        attempts = observation.simulate(list(own.values()), task_control)
        for (index, trial), (film, events, frames) in zip(own.items(), attempts, strict=True):
            costs[index] += events * _cost_of_an_event(trial) + frames * _COST_OF_A_FRAME
            if film and np.isfinite(statistics := observation.statistics(film, task_control)).all():
                usable[index] = Simulated(
                    trial, statistics, film if keeps_films else replace(film, channels=None), piloted.get(index, {})
                )

    for start in range(0, len(trials), _FILMS_BETWEEN_BUDGET_CHECKS):
        if budget and budget.is_spent(len(usable), costs.sum()):
            break
        stop = min(start + _FILMS_BETWEEN_BUDGET_CHECKS, len(trials))
        control.each(run_task, range(start, stop, _FILMS_PER_TASK))
        if progress:
            progress(stop)
    return [usable[index] for index in sorted(usable)], costs.sum() / max(len(usable), 1)


def _no_weight(latent: np.ndarray) -> np.ndarray:
    return np.zeros(len(latent))


class Search:
    """The state of one search. `observation` may be exchanged between rounds, for another film of the same cell."""

    def __init__(
        self, cell: Cell, observation: ObservationModel, k_range: Span | None, key: np.uint64, control: Control
    ) -> None:
        self.cell = cell
        self.observation = observation
        self.key = key
        self.control = control
        self.prior = Prior(ranges_of(cell) | observation.ranges)
        self.calibration = calibrate(cell, key, control)._replace(k_range=k_range)
        self.first_calibration = self.calibration
        self.likelihood: Likelihood | None = None
        """It stays None if the first round gives too few films to learn from."""
        self.compartments = observation.compartments
        """How many each of the latest round's films had."""
        self.frames_followed = 0.0
        """For how many frames B was followed after A had gone, on average."""
        self._rounds_done = 0
        self._cost_of_a_compartment = 1.0
        self._sampler = Sampler(self.prior, np.random.default_rng(int(key)), control)
        self._population = self.prior.draw(_POPULATION, self._sampler.rng)
        self._weight: LogWeight = _no_weight
        """The population follows the prior times this."""
        if k_range:
            self._adopt(None)

    @property
    def population(self) -> Points:
        """Samples of the latest posterior, at no cost."""
        return self.prior.named(self._population)

    def draw(self, count: int) -> Points:
        """Samples of the latest posterior."""
        drawn = []
        for _ in range(math.ceil(count / _POPULATION)):
            self._population = self._sampler.moved(self._population, self._weight, _STEPS_BETWEEN_DRAWS)
            drawn.append(self._sampler.rng.permutation(self._population))
        return self.prior.named(np.vstack(drawn)[:count])

    def _adopt(self, likelihood: Likelihood | None) -> None:
        """Lead the population to the posterior of a new likelihood."""
        prior, calibration, last = self.prior, self.calibration, self.likelihood
        explored = prior.effective(self._population)
        least = np.quantile(last(explored), _UNEXPLORED_SHARE) if last else 0.0
        low, high = np.quantile(explored, [_UNEXPLORED_SHARE / 2, 1 - _UNEXPLORED_SHARE / 2], axis=0)
        margin = _MARGIN * (high - low) + _LEAST_MARGIN * prior.widths

        def weight(latent: np.ndarray) -> np.ndarray:
            points = prior.effective(latent)
            total = likelihood(points) if likelihood else _no_weight(points)
            if last:
                is_outside = ((points < low - margin) | (points > high + margin)).any(axis=1)
                total += _RULED_OUT * (is_outside | (last(points) < least))
            if calibration.k_range:
                total -= (calibration.excess_of_k(prior.named(latent)) / _K_TOLERANCE) ** 2 / 2
            return total

        self._population = self._sampler.bridged(self._population, self._weight, weight)
        self._weight = weight
        self.likelihood = likelihood

    def rounds(self, budgets: Sequence[Round], progress: Callable[[float], None]) -> Iterator[Round]:
        """Run the rounds, and yield after each. `progress` is told what share of the work is done."""
        budgets = [budget for budget in budgets if budget.least_compartments <= self.observation.compartments]
        total = sum(budget.most_films for budget in budgets)
        done = 0
        for budget in budgets:
            self._run_round(budget, lambda attempted, done=done: progress((done + attempted) / total))  # type: ignore[misc]
            if not self.likelihood:
                return
            done += budget.most_films
            yield budget

    def _run_round(self, budget: Round, progress: Callable[[int], None]) -> None:
        """If a round gives too few films to learn from, the last round's likelihood stands."""
        self._rounds_done += 1
        self.control.watch.activity = "films", None
        affordable = max(budget.events / budget.fewest_films / self._cost_of_a_compartment, _FEWEST_COMPARTMENTS)
        observation = self.observation.limited_to(min(budget.compartments, affordable))
        trials = self.calibration.trials(self.draw(budget.most_films), derived_key(self.key, self._rounds_done))
        simulated, cost = simulate_films(observation, trials, self.control, budget, progress)
        if len(simulated) < _FEWEST_SPARE_FILMS + len(observation.features):
            return
        self.compartments = observation.compartments
        self._cost_of_a_compartment = cost / observation.compartments
        aimed = as_points([each.trial.point for each in simulated])
        models = with_true_values(self.cell, aimed, as_points([each.pilot for each in simulated]))
        self.calibration = Calibration.from_models(self.cell, models, self.calibration.k_range)
        statistics = np.array([each.statistics for each in simulated])
        measured = observation.measured_statistics(self.key, self.control)
        if not (budget.chooses_cropping and "follows_b" in self.prior.ranges):
            self._adopt(
                Likelihood(matrix(models, self.prior.ranges), statistics, measured, observation.DEGREES_OF_FREEDOM)
            )
            return

        # Whole tracks are more precise, but only right if B was hardly followed. Both kinds together tell whether it
        # was.
        assert isinstance(observation, TrackObservationModel)
        whole = observation.with_whole_tracks(self.control)
        statistics = np.hstack([statistics, [whole.statistics(each.film, self.control) for each in simulated]])
        measured = np.concatenate([measured, whole.measured_statistics(self.key, self.control)])
        self._adopt(Likelihood(matrix(models, self.prior.ranges), statistics, measured, observation.DEGREES_OF_FREEDOM))
        share = float(np.median(self.population["follows_b"]))
        frames = observation.microscope.frames_followed(share)
        if observation.known.follows_b or (frames > _NEGLIGIBLE_FRAMES and share > _NEGLIGIBLE_SHARE):
            self.frames_followed = frames
        else:
            self.observation = whole.limited_to(math.inf)
