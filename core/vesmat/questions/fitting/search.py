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

import numpy as np

from vesmat.engines.control import Control
from vesmat.engines.gillespie.rng import derived_key
from vesmat.questions.fitting.observation import ObservationModel
from vesmat.questions.fitting.prior import Prior
from vesmat.questions.fitting.proposal import Proposal
from vesmat.questions.fitting.regression import log_mean_likelihood, regression_adjustment
from vesmat.questions.fitting.simulating import Round, SimulatedFilms, simulate_films

# The first round meets the most costly models and need only be rough, so its films have few compartments.
TRACK_ROUNDS = (
    Round(most_films=900, fewest_films=600, events=2e8, compartments=12),
    Round(most_films=1200, fewest_films=900, events=4e8),
    Round(most_films=4200, fewest_films=2400, events=1.5e9),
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


@dataclass(eq=False)
class Candidate:
    """One fusion law, and what the rounds so far have learnt about it."""

    prior: Prior
    posterior: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    """Samples of the posterior, as points."""
    log_evidence: float = -math.inf
    probability: float = 0.0
    """The posterior probability of this law. It is set after the last round."""

    def update(self, simulated: SimulatedFilms, log_proposal_mass: float, measured: np.ndarray) -> None:
        """Learn from one round. If it gave too few films, the last round's posterior stands."""
        points = simulated.points
        statistics = simulated.statistics
        if len(points) < _FEWEST_SPARE_FILMS + statistics.shape[-1]:
            return
        self.posterior = self.prior.clip(regression_adjustment(points, statistics, measured))
        # The likelihood counts as 0 outside the proposal, and at the points that gave no film.
        log_share_usable = math.log(len(points) / simulated.attempted)
        self.log_evidence = log_proposal_mass + log_share_usable + log_mean_likelihood(points, statistics, measured)


def find_posteriors(
    observation: ObservationModel,
    priors: list[Prior],
    rounds: tuple[Round, ...],
    key: np.uint64,
    control: Control,
    progress: Callable[[float], None],
) -> list[Candidate]:
    """The fusion laws that could have made the measured film, the most probable first.

    The list is empty if no law gives enough usable films. `progress` is told what share of the work is done.
    """
    candidates = [Candidate(prior) for prior in priors]
    films_planned = sum(budget.most_films for budget in rounds)
    films_done = 0.0

    def report(attempted: int) -> None:
        # The candidates that are still in the search share each round's part of the progress equally.
        progress((films_done + attempted / len(candidates)) / films_planned)

    for round_number, budget in enumerate(rounds):
        limited = observation.limited_to(budget.compartments)
        measured = limited.measured_statistics(key, control)
        for candidate in candidates:
            prior = candidate.prior
            round_key = derived_key(key, prior.fusion, round_number)
            proposal = Proposal(prior) if round_number == 0 else Proposal(prior, candidate.posterior)
            points, log_proposal_mass = proposal.draw(budget.most_films, np.random.default_rng(int(round_key)))
            simulated = simulate_films(limited, prior, points, round_key, control, budget=budget, progress=report)
            candidate.update(simulated, log_proposal_mass, measured)
            films_done += budget.most_films / len(candidates)
        best = max(candidate.log_evidence for candidate in candidates)
        candidates = [each for each in candidates if each.log_evidence > best - _LOG_BAYES_FACTOR_TO_DROP]
        if not candidates:
            return []

    bayes_factors = [math.exp(candidate.log_evidence - best) for candidate in candidates]
    for candidate, bayes_factor in zip(candidates, bayes_factors, strict=True):
        candidate.probability = bayes_factor / sum(bayes_factors)
    return sorted(candidates, key=lambda candidate: -candidate.probability)
