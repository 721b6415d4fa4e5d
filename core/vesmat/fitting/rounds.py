"""One round of simulated films, and the budgets of a search's rounds.

Some models cost a thousand times more than others, so a round has a budget and may stop early. The budget is counted in
events and is checked after fixed numbers of films. The result therefore depends on neither a clock nor the threads.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vesmat.fitting.calibration import Trial, pilots
from vesmat.fitting.film import Film
from vesmat.fitting.observation import ObservationModel
from vesmat.solvers.runtime.control import Control

_FILMS_PER_TASK = 50
_FILMS_BETWEEN_BUDGET_CHECKS = 200
# With several steps, an event takes about this many times as long.
_COST_OF_STEPS = 7
# A model is costly if it costs over this many times the median of its round.
_COSTLY = 2
# Adding noise to one frame and taking its statistics takes as long as this many events.
_COST_OF_A_FRAME = 40
# A pilot has as many lives as this share of its film's compartments, since hundreds of pilots are averaged.
_PILOT_SHARE = 0.4
# What averaging leaves of their sampling error counts as scatter between films. With 16 lives, that widens the interval
# of τ by about a fifth. So in the round that gives the intervals of tracks, a pilot has at least this many.
_LAST_PILOT_LIVES = 80
# Smaller films scatter more themselves, so a pilot needs no more than this many lives for each of their compartments.
_LARGEST_PILOT = 2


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
    power: float = 1.0
    """The likelihood is raised to this. It must be 1 in any round that may be the last."""

    def is_spent(self, films: int, events: float) -> bool:
        """A round that costs twice its budget makes do with half its fewest films."""
        share = 0.5 if events > 2 * self.events else 1
        return events > self.events and films >= share * self.fewest_films


# The first round meets the most costly models and need only be rough, so its films have few compartments.
# An explanation with few films is learnt badly, and so gets fewer still. Constant fusion with cooperativity was often
# lost to homotypic fusion in that way. The powers keep it in the search until the likelihood is good enough to judge.
# They were chosen on some 40 films: lower ones leave the last round too wide a region, and so widen the intervals.
TRACK_ROUNDS = (
    Round(most_films=1000, fewest_films=500, events=3e8, compartments=12, power=0.7),
    Round(most_films=1000, fewest_films=600, events=3e8, compartments=40, power=0.5),
    Round(most_films=1200, fewest_films=600, events=4e8, compartments=40, chooses_cropping=True, power=0.5),
    Round(most_films=1200, fewest_films=600, events=5e8, compartments=60, power=0.75),
    Round(most_films=1200, fewest_films=600, events=5e8, compartments=100, power=0.9),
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
    Round(most_films=800, fewest_films=500, events=3e8, compartments=60, power=0.9),
    Round(most_films=1600, fewest_films=600, events=1e9, fewest_pilot_lives=_LAST_PILOT_LIVES),
)
FIRST_DESIGN_ROUNDS = (*TRACK_ROUNDS[:5], *FURTHER_DESIGN_ROUNDS)


class Simulated(NamedTuple):
    """A simulation that gave a usable film."""

    trial: Trial
    statistics: np.ndarray
    film: Film
    """Its tracks are dropped where they are not needed again, to save memory."""
    pilot: dict[str, float]


def _cost_of_an_event(trial: Trial) -> float:
    return 1 if trial.steps == 1 else _COST_OF_STEPS


def with_fewer_costly(trials: list[Trial], affordable: float, rng: np.random.Generator) -> list[Trial]:
    """A few costly models could use up a round's budget. So each is kept with a chance that evens out their cost.

    That does not change the posterior: a regression only learns less exactly where it has fewer films. `affordable` is
    the cost of a life up to which every model is kept.
    """
    costs = np.array([trial.events_in_a_life for trial in trials])
    limit = max(_COSTLY * np.median(costs), affordable) if trials else 0
    return [trial for trial, cost in zip(trials, costs, strict=True) if cost * rng.random() < limit]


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
    lives = min(lives, _LARGEST_PILOT * observation.compartments)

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
