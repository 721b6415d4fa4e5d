"""Sequential ABC: narrowing in on the posterior, in a few rounds of simulated films.

The first round draws from the whole prior and gives a rough posterior. Each later round draws only from around the last
posterior, so its films are more like the measured one and its regression is more accurate.

Each fusion law is a candidate with its own prior and posterior. Its evidence, the probability of the measured
statistics under that law, says how far to believe it. A law that falls far behind is dropped, which saves its
simulations.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from vesmat.engines.gillespie.rng import derived_key
from vesmat.engines.runtime.control import Control
from vesmat.questions.fitting.film import Film
from vesmat.questions.fitting.imaging import TrackObservationModel
from vesmat.questions.fitting.observation import FilmParameters, ObservationModel
from vesmat.questions.fitting.prior import NUISANCE_COLUMNS, SIZE_COLUMN, Prior, Proposal
from vesmat.questions.fitting.regression import log_mean_likelihood, regression_adjustment

# Simulating one film for each of many points, on all threads, and taking their summary statistics.
#
# Some models cost a thousand times more than others, so a round has a budget and may stop early. The budget is counted
# in events and is checked after fixed numbers of films. The result therefore depends on neither a clock nor the
# threads.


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


# The first round meets the most costly models and need only be rough, so its films have few compartments.
TRACK_ROUNDS = (
    Round(most_films=900, fewest_films=600, events=2e8, compartments=12),
    Round(most_films=1200, fewest_films=900, events=3e8, compartments=50, chooses_cropping=True),
    Round(most_films=1200, fewest_films=900, events=3e8, compartments=100),
    Round(most_films=3900, fewest_films=2400, events=1e9, compartments=150),
    # By now the posterior is so narrow that a few hundred films of the full size are enough to narrow it further.
    Round(most_films=900, fewest_films=600, events=2e9, least_compartments=151),
)
LIFETIME_ROUNDS = (
    Round(most_films=600, fewest_films=400, events=2e8, compartments=60),
    Round(most_films=600, fewest_films=400, events=2e8),
    Round(most_films=1500, fewest_films=700, events=6e8),
)
# A regression needs this many more films than there are statistics.
_FEWEST_SPARE_FILMS = 60
# A law is dropped when its log evidence is this far below the best. That is odds of 160,000 to 1 against it.
_LOG_BAYES_FACTOR_TO_DROP = 12.0
# If B was followed for no more than this many frames, or this share of a track, what it did then hardly matters.
_NEGLIGIBLE_FRAMES = 2.0
_NEGLIGIBLE_SHARE = 0.08


def _is_enough(simulated: SimulatedFilms) -> bool:
    """Whether a round gave enough films to learn from. If not, the last round's posterior stands."""
    return len(simulated.points) >= _FEWEST_SPARE_FILMS + simulated.statistics.shape[-1]


@dataclass(eq=False)
class Candidate:
    """One fusion law, and what the rounds so far have learnt about it."""

    prior: Prior
    posterior: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    """Samples of the posterior: a row of parameters for each, in the columns that `prior` describes."""
    log_proposal_mass: float = 0.0
    """The logarithm of the prior mass that the last round's proposal covered."""
    log_evidence: float = -math.inf
    probability: float = 0.0
    """The posterior probability of this law. It is set after the last round."""

    def update(self, simulated: SimulatedFilms, measured: np.ndarray) -> None:
        """Learn from one round."""
        points = simulated.points
        statistics = simulated.statistics
        self.posterior = self.prior.clip(regression_adjustment(points, statistics, measured))
        # The likelihood counts as 0 outside the proposal, and at the points that gave no film.
        log_share_usable = math.log(len(points) / simulated.attempted)
        log_likelihood = log_mean_likelihood(points, statistics, measured)
        self.log_evidence = self.log_proposal_mass + log_share_usable + log_likelihood


def _choose_cropping(
    observation: TrackObservationModel, simulations: dict[Candidate, SimulatedFilms], key: np.uint64, control: Control
) -> tuple[TrackObservationModel, dict[Candidate, SimulatedFilms], float]:
    """Find out for how many frames B was followed. If hardly any, go on with the statistics of whole tracks.

    The choice changes only which statistics are used, so the posterior is valid either way. Returns the observation
    model, the simulations with its statistics, and the number of frames.
    """
    whole = observation.with_whole_tracks(control)
    of_whole_tracks = {
        candidate: simulated._replace(
            statistics=np.array([whole.statistics(film, control) for film in simulated.films])
        )
        for candidate, simulated in simulations.items()
    }
    best = max(simulations, key=lambda candidate: candidate.log_evidence)
    statistics = np.hstack([simulations[best].statistics, of_whole_tracks[best].statistics])
    measured = np.concatenate([each.measured_statistics(key, control) for each in (observation, whole)])
    posterior = regression_adjustment(simulations[best].points, statistics, measured)
    share = np.median(posterior[:, observation.column_of("follows_b")])
    frames = observation.frames_followed(max(float(share), 0.0))
    if observation.known.follows_b or (frames > _NEGLIGIBLE_FRAMES and share > _NEGLIGIBLE_SHARE):
        return observation, simulations, frames
    return whole, of_whole_tracks, 0.0


class Search(NamedTuple):
    candidates: list[Candidate]
    """The fusion laws that could have made the film, the most probable first. Empty if none gives enough films."""
    observation: ObservationModel
    """The observation model, with the cropping that was chosen."""
    frames_followed: float = 0.0
    """For how many frames B was followed after A had gone, on average."""


def find_posteriors(
    observation: ObservationModel,
    priors: list[Prior],
    rounds: tuple[Round, ...],
    key: np.uint64,
    control: Control,
    progress: Callable[[float], None],
) -> Search:
    """Run the rounds. `progress` is told what share of the work is done."""
    candidates = [Candidate(prior) for prior in priors]
    rounds = tuple(budget for budget in rounds if budget.least_compartments <= observation.compartments)
    films_planned = sum(budget.most_films for budget in rounds)
    films_done = 0.0
    frames_followed = 0.0

    def report(attempted: int) -> None:
        # The candidates that are still in the search share each round's part of the progress equally.
        progress((films_done + attempted / len(candidates)) / films_planned)

    for round_number, budget in enumerate(rounds):
        round_observation = observation.limited_to(budget.compartments)
        measured = round_observation.measured_statistics(key, control)
        chooses_cropping = budget.chooses_cropping and "follows_b" in round_observation.nuisance_ranges
        simulations = {}
        for candidate in candidates:
            prior = candidate.prior
            round_key = derived_key(key, prior.fusion, round_number)
            proposal = Proposal(prior) if round_number == 0 else Proposal(prior, candidate.posterior)
            rng = np.random.default_rng(int(round_key))
            points, candidate.log_proposal_mass = proposal.draw(budget.most_films, rng)
            simulated = simulate_films(
                round_observation,
                prior,
                points,
                round_key,
                control,
                budget=budget,
                keep_films=chooses_cropping,
                progress=report,
            )
            if _is_enough(simulated):
                candidate.update(simulated, measured)
                simulations[candidate] = simulated
            films_done += budget.most_films / len(candidates)
        if chooses_cropping and simulations and isinstance(round_observation, TrackObservationModel):
            round_observation, simulations, frames_followed = _choose_cropping(
                round_observation, simulations, key, control
            )
            observation = round_observation.limited_to(math.inf)
            for candidate, simulated in simulations.items():
                candidate.update(simulated, round_observation.measured_statistics(key, control))
        least_evidence = max(candidate.log_evidence for candidate in candidates) - _LOG_BAYES_FACTOR_TO_DROP
        candidates = [each for each in candidates if each.log_evidence > least_evidence]
        if not candidates:
            return Search([], observation)

    best = max(candidate.log_evidence for candidate in candidates)
    bayes_factors = [math.exp(candidate.log_evidence - best) for candidate in candidates]
    for candidate, bayes_factor in zip(candidates, bayes_factors, strict=True):
        candidate.probability = bayes_factor / sum(bayes_factors)
    return Search(sorted(candidates, key=lambda candidate: -candidate.probability), observation, frames_followed)
