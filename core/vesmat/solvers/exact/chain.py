"""The model as a Markov chain on levels of A and nodes of B, and what a life on it adds up to."""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from vesmat.model.laws import Laws, is_committed, rates
from vesmat.model.soundness import has_bad_rate
from vesmat.solvers.exact.nodes import Nodes, Shifts
from vesmat.solvers.exact.sweep import Sweep, SweepByB
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.runtime.lazy import lazy

FUSION, MATURATION, BUDDING = range(3)
TIME, ARRIVALS, VESICLES, FINAL_SIZE, SIZE_TIME, AT_TOP, AT_LAST_NODE, AT_LAST_COUNT = range(8)
"""What a life adds up: its time, the vesicles that fuse and that bud, its size when it ends, its size over time, the
events that the top level and the last node cut short, and the maturations past the counts that are all nodes."""
LONGEST_LIFE = 1e250
"""Under written laws a life is cut off at about this many events, since it may never end from a state out of reach."""
FAR = 1e12
"""The last node, in vesicles, where compartments can run away. Growth beyond it is still counted."""

State = tuple[int, int]
"""The places of a level and of a node."""


@dataclass(frozen=True, eq=False)
class Chain:
    """Arrays have a row for each level and a column for each node. Rates are in units of km."""

    laws: Laws
    a: np.ndarray
    """It has only one column."""
    b: np.ndarray
    event_rates: np.ndarray
    """The true rates of fusion, maturation and budding."""
    rates: np.ndarray
    shifts: Shifts
    climb: int
    first_fall: int
    """These four describe the moves, as for a `Sweep`."""
    ending_rates: np.ndarray
    overflow: np.ndarray
    """The rate at which a compartment at the last node gains size that the nodes cannot show."""
    is_fault: np.ndarray
    """Where a written law gives a bad rate."""
    counts: int = 0
    """So many of the first nodes are every count."""
    is_by_b: bool = False
    """Whether it is eliminated by levels of B. It then has every count."""

    @property
    def birth(self) -> State:
        return self.climb - 1, 0

    @lazy
    def sizes(self) -> np.ndarray:
        return (self.a + self.b) / self.laws.nv

    @lazy
    def rewards(self) -> np.ndarray:
        """The rates at which each state adds to the totals from TIME to AT_LAST_COUNT."""
        rewards = np.zeros((8, *self.sizes.shape))
        fusion, maturation, budding = self.event_rates
        rewards[TIME], rewards[ARRIVALS], rewards[VESICLES] = 1.0, fusion, budding
        rewards[FINAL_SIZE] = self.ending_rates * self.sizes + self.overflow
        rewards[SIZE_TIME] = self.sizes
        rewards[AT_TOP, -self.climb :] = fusion[-self.climb :]
        rewards[AT_LAST_NODE, :, -1] = maturation[:, -1]
        rewards[AT_LAST_COUNT, :, self.counts - 1] = maturation[:, self.counts - 1]
        return rewards

    def only(self, *states: State) -> np.ndarray:
        """1 at these states, and 0 elsewhere."""
        marks = np.zeros(self.sizes.shape)
        for state in states:
            marks[state] = 1.0
        return marks

    def nearest(self, a: float, b: float) -> State:
        """The state nearest to (a, b), by the logarithms of the counts."""
        level = int(np.abs(np.log1p(self.a) - math.log1p(a)).argmin())
        return level, int(np.abs(np.log1p(self.b[level]) - math.log1p(b)).argmin())

    def sites(self, state: State) -> tuple[float, float]:
        return float(self.a[state[0], 0]), float(self.b[state])

    def targets(self, move: int) -> tuple[np.ndarray, np.ndarray]:
        """The states that a move leads to from each, as places in a flat array, and their weights."""
        levels, nodes = self.b.shape
        step = self.climb if move == 0 else -(move >= self.first_fall)
        # No move falls from the lowest level, where maturation ends the life.
        there = np.clip(np.arange(levels) + step, 0, levels - 1)
        columns, weights = (
            part[np.arange(levels) % len(part), move] for part in (self.shifts.columns, self.shifts.weights)
        )
        return nodes * there[:, None, None] + columns, weights

    def after(self, move: int, values: np.ndarray) -> np.ndarray:
        """For each state, the value of where a move leads."""
        if move == 0:
            return values[np.minimum(np.arange(len(values)) + self.climb, len(values) - 1)]
        targets, weights = self.targets(move)
        return np.einsum("lnt,lnt->ln", values.ravel()[targets], weights)

    def inflow(self, spent: np.ndarray, moves: range | None = None) -> np.ndarray:
        """The number of moves into each state, given the time spent in each."""
        entries = np.zeros(spent.size)
        for move in moves or range(len(self.rates)):
            targets, weights = self.targets(move)
            entries += np.bincount(
                targets.ravel(), ((spent * self.rates[move])[..., None] * weights).ravel(), spent.size
            )
        return entries.reshape(spent.shape)

    def sweep(self, control: Control, killing_rates: Any = 0.0, keeps_all: bool = True) -> Sweep | SweepByB:
        """The elimination of this chain, if lives are also cut off at `killing_rates`."""
        if self.laws.formulas:
            killing_rates = killing_rates + (1 + self.event_rates.sum(axis=0)) / LONGEST_LIFE
        ends = self.ending_rates + killing_rates
        if self.is_by_b:
            return SweepByB(self.rates, self.climb, ends, control)
        return Sweep(self.rates, self.shifts, self.climb, self.first_fall, ends, control, keeps_all)


def checked_rates(a: np.ndarray, b: np.ndarray, laws: Laws) -> tuple[np.ndarray, np.ndarray]:
    """The three rates at each state, with 0 for a bad one, and where there is such."""
    event_rates = np.empty((3, *b.shape))
    with np.errstate(all="ignore"):
        event_rates[FUSION], event_rates[MATURATION], event_rates[BUDDING] = rates(a, b, laws)
        if laws.formulas is None:
            return event_rates, np.zeros(event_rates.shape[1:], bool)
        is_bad = has_bad_rate(np.broadcast_to(a, b.shape), b, laws)
    event_rates[is_bad] = 0.0
    return event_rates, np.logical_or.reduce([*is_bad, event_rates.sum(axis=0) == 0])


def chain_on(top: int, nodes: Nodes, laws: Laws, counts: int, is_by_b: bool = False) -> Chain:
    """The chain with a level for every A up to `top`. Its moves are fusion, budding and maturation."""
    a, b = np.arange(1.0, top + 1)[:, None], nodes.b[np.arange(top) % len(nodes.b)]
    event_rates, is_fault = checked_rates(a, b, laws)
    fusion, maturation, budding = event_rates
    ending_rates = maturation * is_committed(a - 1, b + 1, laws.commit_share)
    moves = np.array([fusion, budding, maturation - ending_rates])
    overflow = np.zeros(b.shape)
    if b[0, -1] >= FAR and budding[:, -1].max() < maturation[:, -1].max():
        # Nodes of one residue lose a site at each maturation. Runs of counts lose a vesicle at the end of the last.
        overflow[:, -1] = moves[-1, :, -1] / len(nodes.b)
    return Chain(
        laws, a, b, event_rates, moves, nodes.shifts, int(laws.nv), 2, ending_rates, overflow, is_fault, counts, is_by_b
    )


class Stopped(NamedTuple):
    """Lives that are followed only until they enter one of some sets of states."""

    spent: np.ndarray
    ahead: np.ndarray
    """What lies ahead of each state, by the totals from TIME to FINAL_SIZE."""
    reaches: np.ndarray
    """The chance from each state to be stopped in each set."""
    matures: np.ndarray
    """The chance from each state not to be stopped."""


def stopped_lives(chain: Chain, sets: list[np.ndarray], births: np.ndarray, control: Control) -> Stopped:
    """Each of `sets` marks its states by 1. A life that begins in one is stopped only when it enters one again."""
    is_stop = sum(sets, np.zeros_like(births)) > 0
    sweep = replace(chain, rates=chain.rates * ~is_stop, ending_rates=np.where(is_stop, 1.0, chain.ending_rates)).sweep(
        control
    )
    rewards = np.array([*chain.rewards[: FINAL_SIZE + 1], chain.ending_rates, *np.zeros((len(sets), *births.shape))])
    inside = [*np.where(is_stop, 0.0, rewards[: FINAL_SIZE + 2]), *sets]
    totals = np.concatenate(
        [sweep.gather(np.array(inside[first : first + 8]))[0] for first in range(0, len(inside), 8)]
    )

    # From a state in a set, one move is made by hand.
    holding_times = is_stop / np.maximum(chain.rates.sum(axis=0) + chain.ending_rates, 1 / LONGEST_LIFE)
    gained = rewards[:, is_stop]
    for move, rate in enumerate(chain.rates):
        targets, weights = chain.targets(move)
        gained += rate[is_stop] * (totals.reshape(len(totals), -1)[:, targets[is_stop]] * weights[is_stop]).sum(axis=-1)
    totals[:, is_stop] = gained * holding_times[is_stop]
    spent = births * holding_times
    if births.any():
        spent += sweep.spent((births + chain.inflow(spent)) * ~is_stop) * ~is_stop
    return Stopped(spent, totals[: FINAL_SIZE + 1], totals[FINAL_SIZE + 2 :], totals[FINAL_SIZE + 1])
