"""Choosing the region: from small copies of the model up to the model itself.

The chance of a given excursion falls exponentially with the size of the compartment, so what matters to one part in 1e9
matters to one part in 1e3 in a model a third as large, at a third of the distance. Solving that takes little work. It
shows the region, including the route of the rare escape, and the cost, before either is paid for. Whatever it gets
wrong appears as error at the edge, and the region is widened there.
"""

import math
from typing import NamedTuple

import numpy as np

from vesmat.engines.control import Control
from vesmat.engines.exact import region
from vesmat.engines.exact.chain import Chain, build_chain
from vesmat.engines.exact.passage import Passage, solve_passage
from vesmat.errors import OutOfRange
from vesmat.model import coordinates
from vesmat.model.laws import Laws

TOLERANCE = 1e-6

# A state is inside if its importance is above the tolerance shared among about this many states on the edge.
_EDGE_STATES = 100
# Each copy is a third of the one before: ninefold fewer states, and still alike enough to predict it.
_FACTOR = 3
# The importance of the most important states, from which that of the others falls off exponentially with size.
_PEAK_IMPORTANCE = 0.1
# A small copy is solved this much further out than is needed, as its own edge would distort what it shows.
_COPY_MARGIN = 10
# Up to this influx (in units of km) a Poisson tail gives a good region with no smaller copy.
_SMALL_INFLUX = 8.0
# Beyond 3^14 times that influx, no budget would do.
_MOST_LEVELS = 14
# A region's states grow at least with its length, and at most with length times √width (3^1.5, and a margin).
_LEAST_GROWTH, _MOST_GROWTH = 2.0, 5.5
# Nested dissection's work goes as states^1.5 on a square and as states on a strip. A low guess refuses nothing wrongly.
_WORK_EXPONENT = 1.2
# Leaves room below the largest float for products with counts of sites.
_LONGEST_LIFE = 1e280
# Each widening reaches this much further than the last, so a few do unless something is wrong.
_BOLDNESS, _ATTEMPTS = 1.5, 30
# Even an anchor that is hardly reached counts this many thresholds, so that its lifetime is roughly right.
_ANCHOR_RELEVANCE = 1e4

# Bytes beside the factors: a state's rates, neighbours and solutions; each anchor's columns; a cell of the index.
_BYTES_PER_STATE, _BYTES_PER_ANCHOR, _BYTES_PER_CELL = 250, 40, 9
# The least that a state costs with its share of the factors, by which a region is refused before it is planned.
_LEAST_WORK_PER_STATE, _LEAST_BYTES_PER_STATE = 1500, 1200


class Budget(NamedTuple):
    work: float
    """Multiplications in one elimination."""
    memory: float
    """Bytes."""


def _refusal(why: str) -> OutOfRange:
    return OutOfRange(f"the exact solver cannot answer this model: {why}. Use method ssa, or auto.")


def _afford(work: float, memory: float, budget: Budget) -> None:
    if not memory <= budget.memory:
        raise _refusal(f"it would need more than its memory limit of {budget.memory / 1e9:g} GB")
    if work > budget.work:
        raise _refusal(f"it would need more than its limit of {budget.work:.0e} multiplications")


def _afford_states(states: float, cells: float, budget: Budget) -> None:
    """Refuse by the least that so many states, within a rectangle of so many cells, can cost."""
    _afford(_LEAST_WORK_PER_STATE * states, _LEAST_BYTES_PER_STATE * states + (_BYTES_PER_CELL + 1) * cells, budget)


def _exp_within_floats(x: float) -> float:
    return math.exp(min(x, 690))


def _fewest_states(a: float, b: float, nv: float) -> float:
    """A strip as wide as A's noise, up to the steady B or as far as B can grow in the longest lives."""
    five_deviations_each_way = 10 * math.sqrt(nv * a) + 4
    sites_in_ten_lives = 10 * nv * _exp_within_floats(a / nv)
    return five_deviations_each_way * min(b, sites_in_ten_lives)


def _safety(laws: Laws) -> float:
    """A path that strays is larger than most, and with β near 1 it is slow to come back.

    Against far wider regions, over random models, the true error reached 3 times the sum over the edge (14 at β = 0.9).
    """
    return 10 / (1 - laws.beta)


def truncation_error(passage: Passage, laws: Laws) -> float:
    """An estimate, on the safe side, of the relative error of any mean. Rounding is a floor under it."""
    return max(_safety(laws) * float(passage.edge.sum()), 1e-12)


def _memory(chain: Chain, nv: float) -> float:
    factors = 8.0 * (chain.plan.entries + 2 * chain.plan.space)
    return factors + (_BYTES_PER_STATE + _BYTES_PER_ANCHOR * nv) * chain.states + _BYTES_PER_CELL * chain.index.size


def _poisson_reach(mean: float, tail: float) -> float:
    """The count that a Poisson variable passes with a chance of about e^−tail."""
    return 1 + mean + math.sqrt(2 * tail * mean) + tail / 4


def _fusions_until_empty(a: float, nv: int) -> float:
    """A steady influx leaves no site immature about once in e^(A·H/nv) fusions, where H ≤ 1 + ln nv."""
    return _exp_within_floats(a * (1 + math.log(nv)) / nv)


class _Level:
    """The model with its sizes scaled by `scale`, to be solved so that states of importance `threshold` are inside."""

    def __init__(self, laws: Laws, steady: list[tuple[float, float]], scale: float, threshold: float) -> None:
        self.laws = laws._replace(j=laws.j * scale ** (1 - laws.beta))
        self.steady = [(a * scale, b * scale) for a, b in steady]
        self.nv, self.threshold = int(laws.nv), threshold

    def influx(self) -> float:
        return max((self.laws.j * max(1, (a + b) / self.nv) ** self.laws.beta for a, b in self.steady), default=0.0)

    def threshold_when_smaller(self) -> float:
        return _PEAK_IMPORTANCE * (self.threshold / _PEAK_IMPORTANCE) ** (1 / _FACTOR)

    def first_outline(self) -> np.ndarray:
        """A rectangle that holds the Poisson tails of A and B, counted in vesicles."""
        # Homotypic influx falls as the compartment matures, so A peaks at about 0.7 of what a constant one gives.
        immature = self.influx() * (0.7 + 0.3 * self.laws.mature_weight)
        # So small a load ends long before B is steady, if that is beyond 200. Widening mends any shortfall.
        mature = min(max((b / self.nv for _, b in self.steady), default=0.0) + immature, 200.0)
        # Sites come nv at a time but leave singly, so their variance is about (nv+1)/2 times their number.
        tail = -math.log(self.threshold) * ((self.nv + 1) / 2 / self.nv)
        return region.rectangle(*(self.nv * _poisson_reach(mean, tail) for mean in (immature, mature)))

    def solve(self, chain: Chain, control: Control) -> Passage:
        start, anchors, outside_life = int(chain.index[self.nv, 0]), set(), 0.0
        for a, b in self.steady:
            row, column = max(1, round(a)), round(b)
            inside = row < chain.index.shape[0] and column < chain.index.shape[1] and chain.index[row, column] >= 0
            if inside:
                anchors |= set(chain.index[row, max(0, column - self.nv + 1) :][: self.nv].tolist())
            else:
                outside_life = max(outside_life, _fusions_until_empty(a, self.nv))
        states = np.array(sorted(state for state in anchors if state >= 0) or [start])
        return solve_passage(chain, start, states, outside_life, min(1.0, _ANCHOR_RELEVANCE * self.threshold), control)

    def settle(self, outline: np.ndarray, growth: float, budget: Budget, control: Control) -> Passage:
        """Solve, widening the region until the error is small enough.

        The model itself is expected to need `growth` times as many states, and is refused now if that is too many.
        """
        tolerance = _EDGE_STATES * self.threshold
        for attempt in range(_ATTEMPTS):
            _afford_states(region.count_states(outline) * growth, outline.shape[1] * float(outline[1].max()), budget)
            chain = build_chain(region.states_inside(outline), self.laws, control)
            _afford(chain.plan.work * growth**_WORK_EXPONENT, _memory(chain, self.nv) * growth, budget)
            passage = self.solve(chain, control)
            if not (passage.tau < _LONGEST_LIFE and math.isfinite(passage.edge.sum())):
                raise _refusal(f"km·τ is beyond its range of {_LONGEST_LIFE:g}")
            if passage.edge.sum() <= tolerance:
                return passage
            threshold = min(self.threshold, tolerance / 2 / np.count_nonzero(passage.edge))
            outline = region.widened(passage, threshold, self.nv, _BOLDNESS**attempt)
        raise _refusal("its truncation error would not fall")


def find_passage(laws: Laws, budget: Budget, control: Control, tolerance: float = TOLERANCE) -> Passage:
    """The solution on a region that leaves a relative error below `tolerance`. Raises OutOfRange beyond `budget`."""
    steady = coordinates.steady_sites(laws)
    if steady:
        _afford_states(min(_fewest_states(a, b, laws.nv) for a, b in steady), 0, budget)
    levels = [_Level(laws, steady, 1.0, tolerance / _safety(laws) / _EDGE_STATES)]
    while levels[-1].influx() > _SMALL_INFLUX:
        if len(levels) > _MOST_LEVELS:
            _afford(math.inf, math.inf, budget)
        levels.append(
            _Level(laws, steady, float(_FACTOR) ** -len(levels), levels[-1].threshold_when_smaller() / _COPY_MARGIN)
        )
    outline, step = levels[-1].first_outline(), _LEAST_GROWTH
    for depth in range(len(levels) - 1, 0, -1):
        passage = levels[depth].settle(outline, step**depth, budget, control)
        outline = region.enlarged(passage, levels[depth - 1].threshold_when_smaller(), _FACTOR, int(laws.nv))
        # Regions grow faster from each level to the next, so the last step is a low guess for those to come.
        step = min(max(region.count_states(outline) / passage.chain.states, _LEAST_GROWTH), _MOST_GROWTH)
    return levels[0].settle(outline, 1.0, budget, control)
