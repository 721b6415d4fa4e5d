"""The model on a *graded grid*, which covers compartments of any size with few states.

Small counts of sites each have a state of their own. Larger ones share *levels* that lie ever further apart. An event
moves a compartment to the next level only with the chance that keeps its mean count right: one in 50, if levels lie 50
apart. So the chain has the true mean flows everywhere, and too much noise far out. It is exact where the rates do not
depend on the graded count, as in most runaways, and elsewhere its error falls as the grid is made finer.
"""

import functools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from vesmat.model.laws import Laws, is_committed, rates
from vesmat.model.soundness import has_bad_rate, most_sites
from vesmat.solvers.exact.chain import Chain
from vesmat.solvers.exact.dissection import dissect, plan_elimination
from vesmat.solvers.exact.elimination import Factors, zero_sides
from vesmat.solvers.exact.indices import ABSORBED, BUDDING, FUSION, MATURATION, OUTSIDE, A, B
from vesmat.solvers.runtime.control import Control

TIME, ARRIVALS, VESICLES, FINAL_SIZE = range(4)
"""The columns of what a life adds up: its time, the vesicles that fuse and that bud, and its size when it ends."""
LONGEST_LIFE = 1e250
"""Lives are cut off at about this many events, or this long a time, so that no sum overflows."""
# Where levels are far apart, this share of two opposing rates still makes moves. Without it a compartment could stick
# at a level beside its steady state.
_LEAST_NOISE = 0.1
_TINY = 1e-300


class Axis(NamedTuple):
    """The counts of one kind of site. A level holds nv counts in a row, so that a vesicle moves it by one level."""

    counts: np.ndarray
    up: np.ndarray
    """For each count, the chance that a step past the top of its level reaches the next. It is 0 at the last level."""
    down: np.ndarray


def graded_axis(exact_levels: int, most_vesicles: float, nv: int) -> Axis:
    """Levels one vesicle apart at first. Beyond `exact_levels` the spacing grows, and faster than the count."""
    graded_levels = exact_levels * math.log(1 + math.log(max(most_vesicles / exact_levels, 1)))
    steps = np.arange(1, math.ceil(graded_levels) + 1) / exact_levels
    exact = np.arange(math.ceil(min(exact_levels, most_vesicles)) + 1)
    levels = np.append(exact, np.round(exact_levels * np.exp(np.expm1(steps))))
    chances = 1 / np.diff(levels)
    return Axis(
        counts=np.add.outer(nv * levels, np.arange(nv)).ravel(),
        up=np.repeat(np.append(chances, 0), nv),
        down=np.repeat(np.append(1, chances), nv),
    )


def _shifts(nv: int) -> list[tuple[int, int]]:
    """How each kind of move changes the places on the two axes.

    After the three events come the maturations that leave B, A or both in their levels. With nv = 1 the last is no
    move.
    """
    shifts = [(nv, 0), (-1, 1), (0, -nv), (-1, 1 - nv), (nv - 1, 1), (nv - 1, 1 - nv)]
    return shifts if nv > 1 else shifts[:-1]


def layout(shape: tuple[int, int], nv: int, control: Control) -> Chain:
    """The chain on axes of these lengths, without its rates. Its `sites` are places on the axes."""
    sites, fronts = dissect(np.mgrid[1 : shape[A], : shape[B]].reshape(2, -1), nv, control)
    states = np.arange(sites.shape[1])
    index = np.full((shape[A] + nv, shape[B] + 1), OUTSIDE)
    index[0] = ABSORBED
    index[sites[A], sites[B]] = states
    targets = np.array([index[sites[A] + in_a, np.maximum(sites[B] + in_b, 0)] for in_a, in_b in _shifts(nv)])
    # B never stays in its first level, and these moves would lead from one residue class of `dissect` to another.
    targets[BUDDING + 1 :: 2, sites[B] < nv] = OUTSIDE
    targets[BUDDING, sites[B] == 0] = OUTSIDE
    origins = np.full_like(targets, OUTSIDE)
    for origins_of_move, targets_of_move in zip(origins, targets, strict=True):
        stays = targets_of_move >= 0
        origins_of_move[targets_of_move[stays]] = states[stays]
    plan = plan_elimination(fronts, np.vstack([targets, origins]), control)
    return Chain(index[: shape[A], : shape[B]], sites, targets, origins, np.zeros(0), plan, np.zeros(0, int))


class Lives(NamedTuple):
    spent: np.ndarray
    """The mean time in each state."""
    ahead: np.ndarray
    """What a compartment in each state has yet to add up, in the columns TIME to FINAL_SIZE."""
    reaches: np.ndarray
    """The chance from each state that the life is stopped in each set of states, with a column for each set."""
    matures: np.ndarray
    """The chance from each state that it is not."""


@dataclass(frozen=True)
class Grid:
    """A chain that no path can leave before its life ends. A life also ends at a fault, with the size that it has."""

    chain: Chain
    sites: np.ndarray
    """The true A and B of each state."""
    event_rates: np.ndarray
    """The true rates of the three events."""
    nv: int
    start: int
    overflow: np.ndarray | float = 0.0
    """The rate at which a compartment at the last level of B gains size that the grid cannot show."""

    @property
    def sizes(self) -> np.ndarray:
        return self.sites.sum(axis=0) / self.nv

    @functools.cached_property
    def ending_rates(self) -> np.ndarray:
        ending_rates = (self.chain.rates * (self.chain.targets == ABSORBED)).sum(axis=0)
        ending_rates[self.chain.faults] = 1.0
        return ending_rates

    @functools.cached_property
    def rewards(self) -> np.ndarray:
        """The rates at which each state adds to the columns TIME to FINAL_SIZE."""
        size_rates = self.ending_rates * self.sizes + self.overflow
        return np.array([np.ones(self.chain.states), self.event_rates[FUSION], self.event_rates[BUDDING], size_rates]).T

    def nearest(self, a: float, b: float) -> int:
        """The state nearest to (a, b), by the logarithms of the counts."""
        distances = np.abs(np.log1p(self.sites / self.nv) - np.log1p([[a / self.nv], [b / self.nv]]))
        return int(distances.sum(axis=0).argmin())

    def lives(self, control: Control, stops: np.ndarray | None = None, starts: list[int] | None = None) -> Lives:
        """Follow one life from each of `starts`, by default from birth alone.

        `stops` gives each state the number, from 1, of a set on entering which a life is stopped, or else 0.
        """
        chain = self.chain
        targets = chain.targets
        sets = 0 if stops is None else int(stops.max())
        ends_column = FINAL_SIZE + 1
        rewards = zero_sides(chain, ends_column + 1 + sets)
        rewards[:, :ends_column] = self.rewards
        rewards[:, ends_column] = self.ending_rates
        if stops is not None:
            entered = np.where(targets >= 0, stops[targets], 0)
            moves, states = np.nonzero(entered)
            np.add.at(rewards, (states, ends_column + entered[moves, states]), chain.rates[moves, states])
            targets = np.where(entered, OUTSIDE, targets)
        killing_rates = (1 + self.event_rates.sum(axis=0)) / LONGEST_LIFE
        killing_rates[chain.faults] = 1.0
        factors = Factors(chain, targets, control, killing_rates, temporary=True)
        sources = zero_sides(chain, 1)
        sources[starts or self.start, 0] = 1.0
        ahead = factors.expected_reward(rewards)
        return Lives(
            spent=factors.time_spent(sources)[:, 0],
            ahead=ahead[:, :ends_column],
            reaches=ahead[:, ends_column + 1 : ends_column + 1 + sets],
            matures=ahead[:, ends_column],
        )


def closed_grid(chain: Chain, nv: int) -> Grid:
    """An ordinary chain as a Grid. The events that would leave its region are turned off."""
    inside = replace(chain, rates=np.where(chain.targets == OUTSIDE, 0.0, chain.rates))
    return Grid(inside, chain.sites.astype(float), chain.rates, nv, int(chain.index[nv, 0]))


def _last_vesicle_rate(b: np.ndarray, laws: Laws) -> np.ndarray:
    """The rate for the last nv immature sites to mature as one. It keeps their chance to do so before any fusion."""
    fusion, maturation, _ = rates(np.arange(laws.nv, 0, -1)[:, None], b, laws)
    odds_against = np.cumprod(1 + fusion / maturation, axis=0) / (1 + fusion / maturation)
    return np.nan_to_num(1 / (odds_against / maturation).sum(axis=0))


def _cancelled(gain: np.ndarray, loss: np.ndarray, chance_of_move: np.ndarray) -> np.ndarray:
    """The part of two opposing rates that makes no move. What is left of them gives the count its true noise."""
    return np.minimum(gain, loss) * (1 - np.maximum(chance_of_move, _LEAST_NOISE))


def graded_grid(chain: Chain, a_axis: Axis, b_axis: Axis, laws: Laws, in_vesicles: bool = False) -> Grid:
    """Put the rates of `laws` on a `layout`.

    A grid that is `in_vesicles` has axes for nv = 1, and lets nv sites mature at once. That is rough, but its cost does
    not grow with nv.
    """
    nv = int(laws.nv)
    lump, width = (nv, 1) if in_vesicles else (1, nv)
    at_a, at_b = chain.sites
    a = lump * a_axis.counts[at_a]
    b = lump * b_axis.counts[at_b]
    with np.errstate(all="ignore"):
        event_rates = np.array(rates(a, b, laws))
        is_fault = has_bad_rate(a, b, laws).any(axis=0) | ~(event_rates.sum(axis=0) > 0) | (a + b > most_sites(laws))
        event_rates[MATURATION] /= lump
        if lump > 1:
            event_rates[MATURATION, at_a == 1] = np.maximum(_last_vesicle_rate(b[at_a == 1], laws), 0)
    event_rates[:, is_fault] = 0.0

    fusion, maturation, budding = event_rates
    leaves_level_of_a = at_a % width == 0
    leaves_level_of_b = (at_b + 1) % width == 0
    cancelled_in_a = _cancelled(fusion, maturation, a_axis.down[at_a]) * leaves_level_of_a
    cancelled_in_b = _cancelled(maturation, budding, b_axis.down[at_b]) * leaves_level_of_b
    per_maturation = 1 / np.maximum(maturation, _TINY)
    a_falls = np.where(leaves_level_of_a, a_axis.down[at_a] * (1 - cancelled_in_a * per_maturation), 1.0)
    b_rises = np.where(leaves_level_of_b, b_axis.up[at_b] * (1 - cancelled_in_b * per_maturation), 1.0)
    move_rates = [
        (fusion - cancelled_in_a) * a_axis.up[at_a],
        maturation * a_falls * b_rises,
        (budding - cancelled_in_b) * b_axis.down[at_b],
        maturation * a_falls * (1 - b_rises),
        maturation * (1 - a_falls) * b_rises,
        maturation * (1 - a_falls) * (1 - b_rises),
    ]
    chain = replace(chain, rates=np.array(move_rates[: len(chain.targets)]), faults=np.flatnonzero(is_fault))
    overflow = (maturation - cancelled_in_b) * (b_rises == 0) * (at_a > 1)
    if laws.commit_share:
        commits = is_committed(a - lump, b + lump, laws.commit_share)
        chain = replace(chain, targets=chain.targets.copy())
        chain.targets[MATURATION, commits] = ABSORBED
        chain.rates[MATURATION, commits] = maturation[commits]
        chain.rates[BUDDING + 1 :, commits] = 0.0
        overflow *= ~commits
    return Grid(chain, np.array([a, b]), event_rates, nv, int(chain.index[width, 0]), overflow)
