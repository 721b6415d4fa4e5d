"""First passage to A = 0 on one region, with a measure of what the region's edge cuts off.

A long life is very many excursions from the steady state, each far likelier to stray over the edge than to end in
maturation. So a few states there are made anchors: the solver finds what happens from the start, and from each anchor,
until the next anchor, and a small chain among the anchors joins the pieces. An excursion that strays counts as having
come back. There is an anchor for each value of (A+B) mod nv, which only a partly filled vesicle can change.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from vesmat.engines.control import Control
from vesmat.engines.exact.chain import ABSORBED, BUDDING, MATURATION, OUTSIDE, Chain
from vesmat.engines.exact.dissection import PURPOSE
from vesmat.engines.exact.elimination import Factors, blank, visits
from vesmat.engines.jit import REAL, REAL_ROWS, REALS, WHOLE_ROWS, WHOLES, kernel

_ANCHORED = -3

# The columns of the backward solution: what is expected from a state until the path ends or meets an anchor.
_TIME, _VESICLES, _MATURES, _MEETS = range(4)


@kernel(PURPOSE, WHOLE_ROWS, REAL_ROWS, WHOLES, REAL_ROWS, allocates=True)
def cut_at_anchors(targets: Any, rates: Any, anchors: Any, rewards: Any) -> None:
    """Make the events that lead to an anchor leave the chain, and set the rewards for the backward solution."""
    number = np.zeros(len(rewards), np.int64)
    for anchor in range(len(anchors)):
        number[anchors[anchor]] = _MEETS + anchor
    for state in range(len(rewards)):
        rewards[state, _TIME], rewards[state, _VESICLES] = 1.0, rates[BUDDING, state]
        for event in range(3):
            target = targets[event, state]
            if target == ABSORBED:
                rewards[state, _MATURES] = rates[event, state]
            elif target >= 0 and number[target]:
                rewards[state, number[target]] += rates[event, state]
                targets[event, state] = _ANCHORED


@kernel(PURPOSE, WHOLE_ROWS, REAL_ROWS, REAL_ROWS, REAL_ROWS, REAL_ROWS, REAL, REAL, REAL, REALS, REALS)
def weigh(
    targets: Any,
    rates: Any,
    spent: Any,
    ahead: Any,
    weights: Any,
    first_weight: float,
    per_time: float,
    per_vesicle: float,
    importance: Any,
    edge: Any,
) -> None:
    """Each state's mean visits, each weighted by the relative change in the answers if the path were lost there.

    A row of `weights` gives, for one anchor's excursions, the weight of any visit, of one on the way to maturation,
    and of one on the way to anything but that anchor. `edge` repeats `importance` for states with an event that strays.
    """
    anchors = len(weights)
    for state in range(len(importance)):
        stays = 0.0
        for end in range(_MATURES, _MEETS + anchors):
            stays += ahead[state, end]
        # Chances are taken among the paths that do not stray, as straying would otherwise hide itself.
        per_stay = 1 / stays if stays > 1e-300 else 0.0
        matures = ahead[state, _MATURES]
        total = spent[state, anchors] * (
            first_weight + ahead[state, _TIME] * per_time + ahead[state, _VESICLES] * per_vesicle
        )
        for anchor in range(anchors):
            elsewhere = matures
            for other in range(anchors):
                elsewhere += ahead[state, _MEETS + other] if other != anchor else 0.0
            rare = max(weights[anchor, 1] * matures, weights[anchor, 2] * elsewhere) * per_stay
            total += spent[state, anchor] * (weights[anchor, 0] + rare)
        importance[state] = total * (rates[0, state] + rates[1, state] + rates[2, state])
        edge[state] = 0.0
        for event in range(3):
            target = targets[event, state]
            if target == OUTSIDE and rates[event, state] > 0:
                edge[state] = importance[state]
            elif target >= 0 and ahead[target, _MATURES] == 0 and ahead[target, _MEETS] == 0 and anchors == 1:
                edge[state] = importance[state]  # the next state can only stray


@dataclass(frozen=True)
class Passage:
    """The solution on one region. Times are in units of 1/km, and arrays have an entry for each state."""

    chain: Chain
    spent: np.ndarray
    """Mean time spent in the state over a whole life."""
    remaining: np.ndarray
    """Mean time from the state to maturation."""
    time_to_anchor: np.ndarray
    matures_first: np.ndarray
    """The chance of maturing before meeting an anchor."""
    anchor_lives: np.ndarray
    tau: float
    n_ves: float
    importance: np.ndarray
    edge: np.ndarray

    @property
    def final_sites(self) -> np.ndarray:
        """The chance of maturing with each number of sites."""
        last = self.chain.sites[0] == 1
        return np.bincount(self.chain.sites[1, last] + 1, (self.spent * self.chain.rates[MATURATION])[last])


def solve_passage(
    chain: Chain, start: int, anchors: np.ndarray, outside_life: float, least_relevance: float, control: Control
) -> Passage:
    """Solve the chain from the state `start`.

    `outside_life` bounds the life of a path that reaches a steady state outside the region. Every anchor counts at
    least `least_relevance`, so that even one that is hardly ever reached has its lifetime roughly right.
    """
    count = len(anchors)
    targets, rewards = chain.targets.copy(), blank(chain, _MEETS + count)
    cut_at_anchors.load(control)(targets, chain.rates, anchors, rewards)
    factors = Factors(chain, targets, control)
    sources = blank(chain, count + 1)
    sources[np.append(anchors, start), np.arange(count + 1)] = 1.0
    spent, ahead = factors.time_spent(sources), factors.expected(rewards)

    meets = slice(_MEETS, _MEETS + count)
    excursion, first = ahead[anchors], ahead[start]
    with np.errstate(all="ignore"):
        returns = visits(excursion[:, meets], excursion[:, _MATURES])
        departures = (first[meets, None] * returns).sum(axis=0)
        lives, budded = (returns[:, :, None] * excursion[:, :_MATURES]).sum(axis=1).T
        tau, n_ves = first[:_MATURES] + (departures[:, None] * excursion[:, :_MATURES]).sum(axis=0)
        per_vesicle = 1 / n_ves if n_ves else 0.0

        stake = np.maximum(1, np.maximum(lives / tau, budded * per_vesicle))
        relevance = np.clip(departures / returns.diagonal() * stake, least_relevance, 1)
        elsewhere = excursion[:, _MATURES] + (excursion[:, meets] * (1 - np.eye(count))).sum(axis=1)
        weights = np.column_stack([relevance, relevance * returns.diagonal(), relevance / elsewhere])
        importance, edge = np.empty((2, chain.states))
        # A path that strays before it meets an anchor might have gone on to the longest life there is.
        first_weight = min(max(stake.max(), outside_life / tau), 1e300)
        weigh.load(control)(
            targets, chain.rates, spent, ahead, weights, first_weight, 1 / tau, per_vesicle, importance, edge
        )
        whole_life = spent[:, count] + (spent[:, :count] * departures).sum(axis=1)
        remaining = ahead[:, _TIME] + (ahead[:, meets] * lives).sum(axis=1)
    until_anchor = ahead[:, _TIME], ahead[:, _MATURES]
    return Passage(chain, whole_life, remaining, *until_anchor, lives, float(tau), float(n_ves), importance, edge)
