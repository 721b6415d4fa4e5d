"""Choosing the region: from small copies of the model up to the model itself.

The chance of a given excursion falls exponentially with the size of the compartment, so what matters to one part in 1e9
matters to one part in 1e3 in a model a third as large, at a third of the distance. Solving that takes little work. It
shows the region, including the route of the rare escape, and the cost, before either is paid for. Whatever it gets
wrong appears as error at the edge, and the region is widened there.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vesmat.errors import OutOfRange
from vesmat.model import coordinates
from vesmat.model.equilibria import flows, restoring_share
from vesmat.model.laws import Laws, is_committed
from vesmat.model.soundness import most_sites, refusal_at
from vesmat.solvers.exact.chain import Chain, build_chain
from vesmat.solvers.exact.indices import A, B
from vesmat.solvers.exact.passage import Passage, solve_passage
from vesmat.solvers.runtime.control import Control

# Regions of the (A, B) plane, each given by its *outline*: for every A from 0 up, the least and greatest B inside.
#
# So a region has no holes. That keeps in the little-visited area between the path of first growth and the path of
# escape. Leaving it out would be unsafe, because it narrows down to the origin, where scaling predicts nothing.


# The rows of an outline, which has a column for each A.
LEAST_B, GREATEST_B = range(2)
# The column for an A that has no states. Any real B replaces these in a minimum and a maximum.
_NO_STATES = [[2**40], [-1]]
# An enlarged region always holds A and B up to this many vesicles, because scaling fails near the origin.
_VESICLES_AT_ORIGIN = 3


def _empty(greatest_a: int) -> np.ndarray:
    return np.repeat(_NO_STATES, greatest_a + 1, axis=1)


def _with_boxes(outline: np.ndarray, sites: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """`outline` with a box added around each of `sites`, reaching as far in A and in B as its column of `reach`."""
    greatest_a = int((sites[A] + reach[A]).max(initial=0))
    grown = _empty(max(greatest_a, outline.shape[1] - 1))
    grown[:, : outline.shape[1]] = outline
    longest_reach = int(reach[A].max(initial=0))
    for shift in range(-longest_reach, longest_reach + 1):
        reached = (reach[A] >= abs(shift)) & (sites[A] + shift > 0)
        a = sites[A, reached] + shift
        b = sites[B, reached]
        margin = reach[B, reached]
        np.minimum.at(grown[LEAST_B], a, np.maximum(b - margin, 0))
        np.maximum.at(grown[GREATEST_B], a, b + margin)
    return grown


def outline_of(inside: np.ndarray) -> np.ndarray:
    """The outline of the states for which `inside[a, b]` is true."""
    least = inside.argmax(axis=1)
    greatest = inside.shape[1] - 1 - inside[:, ::-1].argmax(axis=1)
    return np.where(inside.any(axis=1), (least, greatest), _NO_STATES)


def rectangle(a: float, b: float) -> np.ndarray:
    """The outline of 1 ≤ A ≤ `a` and 0 ≤ B ≤ `b`, both rounded up."""
    outline = _empty(math.ceil(a))
    outline[LEAST_B, 1:] = 0
    outline[GREATEST_B, 1:] = math.ceil(b)
    return outline


def count_states(outline: np.ndarray) -> float:
    """The number of states inside. It is summed in floats, which cannot overflow on a region that is far too large."""
    return float(np.maximum(outline[GREATEST_B] - outline[LEAST_B] + 1.0, 0).sum())


def states_inside(outline: np.ndarray) -> np.ndarray:
    """The A and B of every state inside, as two rows."""
    lengths = np.maximum(outline[GREATEST_B] - outline[LEAST_B] + 1, 0)
    states_before = np.cumsum(lengths) - lengths
    a = np.repeat(np.arange(len(lengths)), lengths)
    b = np.repeat(outline[LEAST_B] - states_before, lengths) + np.arange(lengths.sum())
    return np.array([a, b])


def enlarged(passage: Passage, threshold: float, factor: int, nv: int) -> np.ndarray:
    """The outline for a model `factor` times as large: that of the states more important than `threshold`, scaled."""
    # The index holds OUTSIDE, which is −2, where there is no state. That picks one of the two appended entries.
    important = np.append(passage.importance > threshold, [False, False])[passage.chain.index]
    outline = outline_of(important)
    occupied_a = np.flatnonzero(outline[GREATEST_B] >= 0)
    ends = factor * np.array([np.tile(occupied_a, 2), outline[:, occupied_a].ravel()])
    # Scaled states lie `factor` apart, and an event moves up to nv. Boxes of this reach close the gaps.
    reach = np.full_like(ends, (factor + nv) // 2)
    grown = _with_boxes(rectangle(_VESICLES_AT_ORIGIN * nv, _VESICLES_AT_ORIGIN * nv), ends, reach)
    # The small model has no states below A = 1, which scales to A = factor. Extend the outline from there down to 1.
    grown[LEAST_B, 1:factor] = grown[LEAST_B, 1 : factor + 1].min()
    grown[GREATEST_B, 1:factor] = grown[GREATEST_B, 1 : factor + 1].max()
    return grown


def widened(passage: Passage, threshold: float, nv: int, reach_factor: float) -> np.ndarray:
    """The region's outline, moved outward wherever a state on its edge is more important than `threshold`.

    Importance is taken to fall like a Gaussian tail, exp(−z²/2). The edge moves by the standard deviations z that it
    takes to fall to `threshold`, times `reach_factor`, and by more than one vesicle in any case.
    """
    too_important = passage.edge_importance > threshold
    sites = passage.chain.sites[:, too_important]
    # An importance near 1 or above it is not in a tail at all, and would have no z.
    z_at_edge = np.sqrt(-2 * np.log(np.minimum(passage.edge_importance[too_important], 0.5)))
    z_wanted = math.sqrt(-2 * math.log(threshold))
    deviations = np.maximum(z_wanted - z_at_edge, 0)
    standard_deviation = np.sqrt(nv * (sites + nv))
    reach = nv + 1 + (reach_factor * deviations * standard_deviation).astype(np.int64)
    return _with_boxes(outline_of(passage.chain.index >= 0), sites, reach)


TOLERANCE = 1e-6
"""The relative error that truncation may leave in any mean."""
# Rounding leaves about this relative error, however wide the region is.
_ROUNDING_ERROR = 1e-12

# The tolerance is shared among about this many states on the edge. A state more important than its share is inside.
_EDGE_STATES = 100
# Each copy is a third as large as the one before. It has a ninth of the states, but is alike enough to predict it.
_SCALE_FACTOR = 3
# The most important states have about this importance at any size. That of the others falls exponentially with size.
_PEAK_IMPORTANCE = 0.1
# A copy is solved to a threshold this much lower than is read from it, because its own edge distorts what lies near.
_COPY_MARGIN = 10
# Up to this influx (in units of km), the tails of a Poisson distribution give a good region with no smaller copy.
_SMALL_INFLUX = 8.0
# No budget would do for an influx of more than 3^14 times that.
_MOST_COPIES = 14
# From one copy to the next, the number of states grows by a factor between these. A region grows at least with its
# length (3, less a margin), and at most with its length times the square root of its width (3^1.5, and a margin).
_LEAST_GROWTH, _MOST_GROWTH = 2.0, 5.5
# Nested dissection's work goes as states^1.5 on a square, and as states on a strip. The exponent used for forecasts is
# on the low side, so that a model that can be afforded is not refused.
_WORK_EXPONENT = 1.2
# A longer life is refused. This leaves room below the largest float for products with counts of sites.
_LONGEST_LIFE = 1e280
# e^690 is about 1e300, just within the range of a float.
_LARGEST_EXPONENT = 690
# Each widening reaches this many times as far as the one before, so a few are enough unless something is wrong.
_WIDENING_GROWTH = 1.5
_MOST_WIDENINGS = 30
# A regeneration state's relevance is at least this many thresholds. Its lifetime is then roughly right, even if it is
# hardly ever reached.
_LEAST_RELEVANCE = 1e4

# Homotypic influx falls as the compartment matures, so A peaks at about this share of what a constant influx gives.
# Mature sites add the rest, as far as they attract vesicles.
_HOMOTYPIC_PEAK = 0.7
_MATURE_SITES_SHARE = 0.3
# The first region allows for a mean B of at most this many vesicles. With a small influx, a life ends long before B
# gets further. If it does not, widening makes up the shortfall.
_MOST_MATURE_VESICLES = 200.0

# With written laws, the first peak of A is estimated at this share of the steady B, up to this many times the steady A.
_EARLY_SHARE = 0.3
_MOST_OVERSHOOT = 300

# The memory needed beside the factors, in bytes.
_BYTES_PER_STATE = 250  # its rates, its neighbours and the solutions
_BYTES_PER_STATE_AND_CYCLE = 40  # the further solutions for each regeneration state
_BYTES_PER_CELL = 9  # the index and a mask, over the rectangle around the region
# A state costs at least this much, with its share of the factors. So a region can be refused before it is planned.
_LEAST_WORK_PER_STATE = 1500
_LEAST_BYTES_PER_STATE = 1200


class Budget(NamedTuple):
    """The most that a solution may cost."""

    work: float
    """Multiplications in one elimination."""
    memory: float
    """Bytes."""


def _refusal(why: str) -> OutOfRange:
    return OutOfRange(f"the exact solver cannot answer this model: {why}. Use method ssa, or auto.")


def require_affordable(work: float, memory: float, budget: Budget) -> None:
    if not memory <= budget.memory:  # written so that NaN is refused too
        raise _refusal(f"it would need more than its memory limit of {budget.memory / 1e9:g} GB")
    if work > budget.work:
        raise _refusal(f"it would need more than its limit of {budget.work:.0e} multiplications")


def require_affordable_states(states: float, cells: float, budget: Budget) -> None:
    """Refuse if even the least cost of so many states, within a rectangle of so many cells, is beyond the budget."""
    memory = _LEAST_BYTES_PER_STATE * states + (_BYTES_PER_CELL + 1) * cells
    require_affordable(_LEAST_WORK_PER_STATE * states, memory, budget)


def _finite_exp(x: float) -> float:
    return math.exp(min(x, _LARGEST_EXPONENT))


def _fewest_states(a: float, b: float, nv: float) -> float:
    """A lower bound on the states needed for a steady state (a, b).

    They form a strip as wide as A's noise, which reaches the steady B or as far as B can grow in the longest lives.
    """
    five_deviations_each_way = 10 * math.sqrt(nv * a) + 4
    sites_in_ten_lives = 10 * nv * _finite_exp(a / nv)
    return five_deviations_each_way * min(b, sites_in_ten_lives)


def _safety_factor(laws: Laws) -> float:
    """The factor by which the true error may exceed the summed importance of the edge.

    A compartment that leaves the region is larger than most, and with β near 1 it is slow to come back. Measured over
    random models against far wider regions, the factor reached 3, and 14 at β = 0.9.
    """
    return 10 / restoring_share(laws)


def truncation_error(passage: Passage, laws: Laws) -> float:
    """An estimate, on the safe side, of the relative error of any mean."""
    return max(_safety_factor(laws) * float(passage.edge_importance.sum()), _ROUNDING_ERROR)


def memory_needed(chain: Chain, nv: float) -> float:
    for_elimination = 8.0 * (chain.plan.factor_entries + 2 * chain.plan.stack_entries)
    for_states = (_BYTES_PER_STATE + _BYTES_PER_STATE_AND_CYCLE * nv) * chain.states
    return for_elimination + for_states + _BYTES_PER_CELL * chain.index.size


def _poisson_quantile(mean: float, tail: float) -> float:
    """The count that a Poisson variable exceeds with a probability of about e^−tail: Gaussian, plus a term for skew."""
    return 1 + mean + math.sqrt(2 * tail * mean) + tail / 4


def _fusions_until_empty(a: float, nv: int) -> float:
    """A bound on the mean number of fusions until no site is immature, from a steady state with `a` immature sites.

    That number is about e^(a·H/nv), where H is the harmonic number of nv, which is at most 1 + ln nv.
    """
    return _finite_exp(a * (1 + math.log(nv)) / nv)


def _peak_immature_sites(a: float, b: float, laws: Laws) -> float:
    """For written laws: the A at which influx and maturation balance early in a life, or at the steady state (a, b)."""
    immature = a * np.geomspace(1, _MOST_OVERSHOOT, 40)
    inflow, maturation, _ = flows(immature, min(_EARLY_SHARE * b, _MOST_OVERSHOOT * a), laws)
    nodes_with_surplus = int(np.logical_and.accumulate(inflow > maturation).sum())
    return float(immature[max(nodes_with_surplus - 1, 0)])


def _require_no_fault_reached(passage: Passage, laws: Laws) -> None:
    chain = passage.chain
    reached = chain.faults[passage.spent[chain.faults] > 0]
    if len(reached):
        a, b = chain.sites[:, reached[passage.spent[reached].argmax()]].tolist()
        raise refusal_at(float(a), float(b), laws) or _refusal("its rates are too small to compute with")


class _ScaledCopy:
    """The model with its sizes times `scale`. Its region must hold every state more important than `threshold`."""

    def __init__(self, laws: Laws, steady: list[tuple[float, float]], scale: float, threshold: float) -> None:
        self.laws = laws.shrunk(scale)
        self.steady = [(a * scale, b * scale) for a, b in steady]
        self.nv = int(laws.nv)
        self.threshold = threshold

    def influx(self) -> float:
        """The greatest influx at any steady state, before the fusion law weighs it.

        That is also about the most vesicles' worth of immature sites that a compartment holds as it first grows.
        """
        if self.laws.formulas:
            return max((_peak_immature_sites(a, b, self.laws) / self.nv for a, b in self.steady), default=0.0)
        sizes = [max(1, (a + b) / self.nv) for a, b in self.steady]
        return max((self.laws.j * size**self.laws.beta for size in sizes), default=0.0)

    def threshold_in_smaller_copy(self) -> float:
        """The importance that a state at this copy's threshold has in the next smaller copy."""
        return _PEAK_IMPORTANCE * (self.threshold / _PEAK_IMPORTANCE) ** (1 / _SCALE_FACTOR)

    def first_outline(self) -> np.ndarray:
        """A rectangle that holds the Poisson tails of A and B, whose means are counted here in vesicles."""
        immature = self.influx() * (_HOMOTYPIC_PEAK + _MATURE_SITES_SHARE * self.laws.mature_weight)
        steady_mature = max((b / self.nv for _, b in self.steady), default=0.0)
        mature = min(steady_mature + immature, _MOST_MATURE_VESICLES)
        # Sites come nv at a time but leave singly, so their variance is about (nv+1)/2 times their number.
        tail = -math.log(self.threshold) * ((self.nv + 1) / 2 / self.nv)
        greatest_a = self.nv * _poisson_quantile(immature, tail)
        greatest_b = self.nv * _poisson_quantile(mature, tail)
        return rectangle(greatest_a, greatest_b)

    def _solve_chain(self, chain: Chain, control: Control) -> Passage:
        """Solve with nv regeneration states at each steady state in the region, or else with the start as the one."""
        index = chain.index
        start = int(index[self.nv, 0])
        at_steady_states: set[int] = set()
        outside_life = 0.0
        for a, b in self.steady:
            row = max(1, round(a))
            column = round(b)
            if self.laws.commit_share and is_committed(row, column, self.laws.commit_share):
                continue  # Lives end before they get there.
            is_inside = row < index.shape[0] and column < index.shape[1] and index[row, column] >= 0
            if is_inside:
                first_column = max(0, column - self.nv + 1)
                at_steady_states.update(index[row, first_column : first_column + self.nv].tolist())
            else:
                outside_life = max(outside_life, _fusions_until_empty(a, self.nv))
        regeneration_states = sorted(state for state in at_steady_states if state >= 0) or [start]
        least_relevance = min(1.0, _LEAST_RELEVANCE * self.threshold)
        passage = solve_passage(chain, start, np.array(regeneration_states), outside_life, least_relevance, control)
        if self.laws.formulas is None:
            return passage
        # Under written laws a path that leaves the region may never shrink again, and takes its whole size from N_mat.
        final_sites = passage.final_sites
        with np.errstate(all="ignore"):
            relative_sizes = chain.sites.sum(axis=0) * final_sites.sum() / (final_sites @ np.arange(len(final_sites)))
            return replace(passage, edge_importance=passage.edge_importance * np.fmax(relative_sizes, 1))

    def solve(self, outline: np.ndarray, growth: float, budget: Budget, control: Control) -> Passage:
        """Solve on `outline`, and widen it until the error is small enough.

        The model itself is expected to need `growth` times as many states, and is refused now if that is too many.
        """
        tolerance = _EDGE_STATES * self.threshold
        for widenings in range(_MOST_WIDENINGS):
            cells = outline.shape[1] * float(outline[GREATEST_B].max())
            require_affordable_states(count_states(outline) * growth, cells, budget)
            chain = build_chain(states_inside(outline), self.laws, control)
            expected_work = chain.plan.work * growth**_WORK_EXPONENT
            require_affordable(expected_work, memory_needed(chain, self.nv) * growth, budget)

            passage = self._solve_chain(chain, control)
            error = passage.edge_importance.sum()
            if not (passage.tau < _LONGEST_LIFE and math.isfinite(error)):
                raise _refusal(f"km·τ is beyond its range of {_LONGEST_LIFE:g}")
            if error <= tolerance:
                return passage
            # Aim at half the tolerance, shared among the states that are on the edge now.
            threshold = min(self.threshold, tolerance / 2 / np.count_nonzero(passage.edge_importance))
            outline = widened(passage, threshold, self.nv, _WIDENING_GROWTH**widenings)
        raise _refusal("its truncation error would not fall")


def find_passage(laws: Laws, budget: Budget, control: Control, tolerance: float = TOLERANCE) -> Passage:
    """The solution on a region that leaves a relative error below `tolerance`. Raises OutOfRange beyond `budget`."""
    steady = [(a, b) for a, b in coordinates.steady_sites(laws) if a + b <= most_sites(laws)]
    if steady and not any(is_committed(a, b, laws.commit_share) for a, b in steady):
        require_affordable_states(min(_fewest_states(a, b, laws.nv) for a, b in steady), 0, budget)

    full_size = _ScaledCopy(laws, steady, 1.0, tolerance / _safety_factor(laws) / _EDGE_STATES)
    copies = [full_size]
    while copies[-1].influx() > _SMALL_INFLUX:
        if len(copies) > _MOST_COPIES:
            require_affordable(math.inf, math.inf, budget)
        scale = float(_SCALE_FACTOR) ** -len(copies)
        threshold = copies[-1].threshold_in_smaller_copy() / _COPY_MARGIN
        copies.append(_ScaledCopy(laws, steady, scale, threshold))

    outline = copies[-1].first_outline()
    growth_per_copy = _LEAST_GROWTH
    for depth in range(len(copies) - 1, 0, -1):
        passage = copies[depth].solve(outline, growth_per_copy**depth, budget, control)
        outline = enlarged(passage, copies[depth - 1].threshold_in_smaller_copy(), _SCALE_FACTOR, int(laws.nv))
        # Regions grow faster from each copy to the next, so the latest growth is a low guess for what is to come.
        latest_growth = count_states(outline) / passage.chain.states
        growth_per_copy = min(max(latest_growth, _LEAST_GROWTH), _MOST_GROWTH)
    passage = full_size.solve(outline, 1.0, budget, control)
    # A shrunken copy reads its formulas at states that the model may never reach, so its faults mean nothing.
    if laws.formulas and laws.formulas.site_scale == 1:
        _require_no_fault_reached(passage, laws)
    return passage
