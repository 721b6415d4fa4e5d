"""First passage to A = 0 on one region, with an estimate of the error that truncation to the region causes.

A long life consists of very many excursions from the steady state, each far likelier to leave the region than to end
in maturation. If leaving ended a path, the life would come out far too short. So the solver uses the regenerative
method. A few states at the steady state are chosen as *regeneration states*, and a *cycle* is the path from one of
them to the next. The solver finds what happens in a cycle from each, and on the way from the start to the first. The
small embedded chain among the regeneration states joins these pieces, and counts a cycle that leaves the region as
having come back.

There is a regeneration state for each value of (A + B) mod nv, which only a partly filled vesicle can change.
"""

from dataclasses import dataclass

import numpy as np

from vesmat.solvers.exact.chain import Chain
from vesmat.solvers.exact.dissection import PURPOSE
from vesmat.solvers.exact.elimination import Factors, fundamental_matrix, zero_sides
from vesmat.solvers.exact.indices import ABSORBED, BUDDING, EVENTS, FUSION, MATURATION, OUTSIDE
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.runtime.jit import REAL, REAL_ROWS, REALS, WHOLE_ROWS, WHOLES, kernel

# The target of an event that ends a cycle. Like ABSORBED and OUTSIDE it is negative, so the event leaves the chain.
_REGENERATED = -3

# The columns of `ahead`, which says what is expected from each state until its cycle ends: the time, the vesicles that
# bud, the probability of maturing, and from _REGENERATES on the probability of reaching each regeneration state.
_TIME, _VESICLES, _MATURES, _REGENERATES = range(4)
_TIME_AND_VESICLES = slice(_TIME, _VESICLES + 1)

# The columns of `weights`, which has a row for each regeneration state. They weigh a visit during one of its cycles:
# any visit, a visit on the way to maturation, and a visit on the way to any end but a return to the same state.
_ANY_VISIT, _ON_WAY_TO_MATURE, _ON_WAY_ELSEWHERE = range(3)

# Numbers are kept within these, so that neither a reciprocal nor a weight becomes infinite.
_TINY = 1e-300
_HUGE = 1e300


@kernel(PURPOSE, WHOLE_ROWS, REAL_ROWS, WHOLES, REAL_ROWS)
def split_into_cycles(targets: np.ndarray, rates: np.ndarray, column_of: np.ndarray, rewards: np.ndarray) -> None:
    """Make the events that lead to a regeneration state leave the chain, and set the reward rates that give `ahead`.

    `column_of` has each regeneration state's column of `rewards`, and zero for every other state.
    """
    for state in range(len(rewards)):
        rewards[state, _TIME] = 1.0
        rewards[state, _VESICLES] = rates[BUDDING, state]
        for event in range(EVENTS):
            target = targets[event, state]
            if target == ABSORBED:
                rewards[state, _MATURES] = rates[event, state]
            elif target >= 0 and column_of[target]:
                rewards[state, column_of[target]] += rates[event, state]
                targets[event, state] = _REGENERATED


@kernel(PURPOSE, WHOLE_ROWS, REAL_ROWS, REAL_ROWS, REAL_ROWS, REAL_ROWS, REAL, REAL, REAL, REALS, REALS)
def fill_importance(
    targets: np.ndarray,
    rates: np.ndarray,
    spent: np.ndarray,
    ahead: np.ndarray,
    weights: np.ndarray,
    start_weight: float,
    per_time: float,
    per_vesicle: float,
    importance: np.ndarray,
    edge_importance: np.ndarray,
) -> None:
    """Fill in `importance` and `edge_importance`, which `Passage` describes.

    `spent` has the mean time in each state: a column for each kind of cycle, then one for the path from the start.
    """
    cycles = len(weights)
    for state in range(len(importance)):
        # Probabilities are conditioned on staying in the region. Otherwise a state from which most paths leave would
        # seem unimportant for that very reason.
        stays_inside = 0.0
        for ending in range(_MATURES, _REGENERATES + cycles):
            stays_inside += ahead[state, ending]
        conditioning = 1 / stays_inside if stays_inside > _TINY else 0.0
        matures = ahead[state, _MATURES]

        weight = start_weight + ahead[state, _TIME] * per_time + ahead[state, _VESICLES] * per_vesicle
        weighted_time = spent[state, cycles] * weight
        for cycle in range(cycles):
            ends_elsewhere = matures
            for other in range(cycles):
                ends_elsewhere += ahead[state, _REGENERATES + other] if other != cycle else 0.0
            to_mature = weights[cycle, _ON_WAY_TO_MATURE] * matures
            to_elsewhere = weights[cycle, _ON_WAY_ELSEWHERE] * ends_elsewhere
            rare_ending = max(to_mature, to_elsewhere) * conditioning
            weighted_time += spent[state, cycle] * (weights[cycle, _ANY_VISIT] + rare_ending)
        total_rate = rates[FUSION, state] + rates[MATURATION, state] + rates[BUDDING, state]
        importance[state] = weighted_time * total_rate

        edge_importance[state] = 0.0
        for event in range(EVENTS):
            target = targets[event, state]
            if target == OUTSIDE and rates[event, state] > 0:
                edge_importance[state] = importance[state]
            elif target >= 0 and ahead[target, _MATURES] == 0 and ahead[target, _REGENERATES] == 0 and cycles == 1:
                # Every path from the next state leaves the region, so this state is on the edge in effect.
                edge_importance[state] = importance[state]


@dataclass(frozen=True)
class Passage:
    """The solution on one region. Times are in units of 1/km. Arrays have an entry for each state, unless they say."""

    chain: Chain
    regeneration_states: np.ndarray
    spent: np.ndarray
    """Mean time spent in the state over a whole life."""
    remaining: np.ndarray
    """Mean time from the state to maturation."""
    time_to_regeneration: np.ndarray
    """Mean time from the state to the end of its cycle."""
    matures_first: np.ndarray
    """The probability of maturing before reaching a regeneration state."""
    regeneration_lives: np.ndarray
    """For each regeneration state, the mean time from there to maturation."""
    longest_life: float
    """The longest mean life from any steady state, or a bound on it for one outside the region."""
    tau: float
    n_ves: float
    importance: np.ndarray
    """Mean visits to the state, each weighted by the relative change in the answers if the path were lost there."""
    edge_importance: np.ndarray
    """The same for states with an event that leaves the region, and zero for the others."""

    @property
    def final_sites(self) -> np.ndarray:
        """The probability of maturing with each number of sites."""
        ends = self.chain.targets[MATURATION] == ABSORBED
        maturations = self.spent * self.chain.rates[MATURATION]
        return np.bincount(self.chain.sites[:, ends].sum(axis=0), maturations[ends])


def solve_passage(
    chain: Chain,
    start: int,
    regeneration_states: np.ndarray,
    outside_life: float,
    least_relevance: float,
    control: Control,
) -> Passage:
    """Solve the chain from the state `start`.

    `outside_life` bounds the life of a path that reaches a steady state outside the region. A regeneration state's
    *relevance* is how far the answers depend on its cycles, from 0 to 1. Each counts at least `least_relevance`, so
    that even one that is hardly ever reached has its lifetime roughly right.
    """
    cycles = len(regeneration_states)
    targets = chain.targets.copy()
    rewards = zero_sides(chain, _REGENERATES + cycles)
    column_of = np.zeros(chain.states, np.int64)
    column_of[regeneration_states] = _REGENERATES + np.arange(cycles)
    split_into_cycles.load(control)(targets, chain.rates, column_of, rewards)
    sources = zero_sides(chain, cycles + 1)
    sources[np.append(regeneration_states, start), np.arange(cycles + 1)] = 1.0
    factors = Factors(chain, targets, control, temporary=True)
    spent = factors.time_spent(sources)
    ahead = factors.expected_reward(rewards)

    regenerates = slice(_REGENERATES, _REGENERATES + cycles)
    per_cycle = ahead[regeneration_states]
    from_start = ahead[start]
    with np.errstate(all="ignore"):
        # The embedded chain gives the number of cycles of each kind, and so the means over a whole life.
        visits = fundamental_matrix(per_cycle[:, regenerates], per_cycle[:, _MATURES])
        cycles_in_life = (from_start[regenerates, None] * visits).sum(axis=0)
        cycle_means = per_cycle[:, _TIME_AND_VESICLES]
        lives, vesicles = (visits[:, :, None] * cycle_means).sum(axis=1).T
        tau, n_ves = from_start[_TIME_AND_VESICLES] + (cycles_in_life[:, None] * cycle_means).sum(axis=0)
        spent_in_life = spent[:, cycles] + (spent[:, :cycles] * cycles_in_life).sum(axis=1)
        remaining = ahead[:, _TIME] + (ahead[:, regenerates] * lives).sum(axis=1)

        # A regeneration state is relevant if it is likely to be reached, or if what follows it is far above the mean.
        per_vesicle = 1 / n_ves if n_ves else 0.0
        relative_yield = np.maximum(1, np.maximum(lives / tau, vesicles * per_vesicle))
        reach_probability = cycles_in_life / visits.diagonal()
        relevance = np.clip(reach_probability * relative_yield, least_relevance, 1)
        ends_elsewhere = per_cycle[:, _MATURES] + (per_cycle[:, regenerates] * (1 - np.eye(cycles))).sum(axis=1)
        weights = np.empty((cycles, 3))
        weights[:, _ANY_VISIT] = relevance
        weights[:, _ON_WAY_TO_MATURE] = relevance * visits.diagonal()
        weights[:, _ON_WAY_ELSEWHERE] = relevance / ends_elsewhere
        # A path that leaves the region before its first regeneration might have gone on to the longest life there is.
        start_weight = min(max(relative_yield.max(), outside_life / tau), _HUGE)
        importance, edge_importance = np.empty((2, chain.states))
        fill_importance.load(control)(
            targets, chain.rates, spent, ahead, weights, start_weight, 1 / tau, per_vesicle, importance, edge_importance
        )
    return Passage(
        chain=chain,
        regeneration_states=regeneration_states,
        spent=spent_in_life,
        remaining=remaining,
        time_to_regeneration=ahead[:, _TIME],
        matures_first=ahead[:, _MATURES],
        regeneration_lives=lives,
        longest_life=max(float(lives.max()), outside_life),
        tau=float(tau),
        n_ves=float(n_ves),
        importance=importance,
        edge_importance=edge_importance,
    )
