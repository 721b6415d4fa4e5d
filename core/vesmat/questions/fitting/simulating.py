"""Simulating one film for each of many points, on all threads, and taking their summary statistics.

Some models cost a thousand times more than others, so a round has a budget and may stop early. The budget is counted in
events and is checked after fixed numbers of films. The result therefore depends on neither a clock nor the threads.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vesmat.engines.control import Control
from vesmat.engines.gillespie.rng import derived_key
from vesmat.questions.fitting.film import Film
from vesmat.questions.fitting.observation import FilmParameters, ObservationModel
from vesmat.questions.fitting.prior import NUISANCE_COLUMNS, SIZE_COLUMN, Prior

_FILMS_PER_TASK = 25
_FILMS_BETWEEN_BUDGET_CHECKS = 300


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

    def is_spent(self, films: int, events: float) -> bool:
        return films >= self.fewest_films and events > self.events


class SimulatedFilms(NamedTuple):
    """The simulations that gave a usable film. `points` and `statistics` have a row for each."""

    points: np.ndarray
    statistics: np.ndarray
    films: list[Film]
    """The films themselves, if they were asked for."""
    attempted: int
    """The number of points that were simulated, including those that gave no film."""


def _parameter_sets(
    observation: ObservationModel, prior: Prior, points: np.ndarray, key: np.uint64
) -> list[FilmParameters]:
    steps = prior.table.template.steps
    parameter_sets = []
    for index, (laws, km) in enumerate(prior.laws_and_km(points)):
        nuisance = dict(zip(observation.nuisance_ranges, points[index, NUISANCE_COLUMNS].tolist(), strict=True))
        parameter_sets.append(
            FilmParameters(laws, steps, km, math.exp(points[index, SIZE_COLUMN]), nuisance, derived_key(key, index))
        )
    return parameter_sets


def simulate_films(
    observation: ObservationModel,
    prior: Prior,
    points: np.ndarray,
    key: np.uint64,
    control: Control,
    *,
    budget: Round | None = None,
    keep_films: bool = False,
    progress: Callable[[int], None] | None = None,
) -> SimulatedFilms:
    """Simulate the points in order, until the budget is spent. `progress` is told how many have been attempted."""
    parameter_sets = _parameter_sets(observation, prior, points, key)
    statistics: dict[int, np.ndarray] = {}
    films: dict[int, Film] = {}
    costs = np.zeros(len(points))

    def run_task(first: int, task_control: Control) -> None:
        attempts = observation.simulate(parameter_sets[first : first + _FILMS_PER_TASK], task_control)
        for index, (film, cost) in enumerate(attempts, first):
            costs[index] = cost
            if film is None:
                continue
            film_statistics = observation.statistics(film, task_control)
            if np.isfinite(film_statistics).all():
                statistics[index] = film_statistics
                if keep_films:
                    films[index] = film

    attempted = 0
    while attempted < len(points):
        if budget and budget.is_spent(len(statistics), costs.sum()):
            break
        stop = min(attempted + _FILMS_BETWEEN_BUDGET_CHECKS, len(points))
        control.each(run_task, range(attempted, stop, _FILMS_PER_TASK))
        attempted = stop
        if progress:
            progress(attempted)

    usable = sorted(statistics)
    return SimulatedFilms(
        points=points[usable],
        statistics=np.array([statistics[index] for index in usable]),
        films=[films[index] for index in sorted(films)],
        attempted=attempted,
    )
