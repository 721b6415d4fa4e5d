"""The means of a model that has a hazard, from graded grids that are made finer until the answers stop changing.

Each grid has twice the levels of the last and reaches much further, but leaves out what the last showed to be beyond
all importance. The error is estimated from the change between the last two, which is about that error if it halves each
time, as it does at worst. A barrier that both grids make far too low could hide from that estimate, so the life at each
hazard must have settled too.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from vesmat.errors import OutOfRange
from vesmat.model.laws import Laws
from vesmat.model.soundness import most_sites, refusal_at
from vesmat.solvers.exact import graded
from vesmat.solvers.exact.graded import ARRIVALS, FINAL_SIZE, LONGEST_LIFE, TIME, VESICLES, Axis, Grid, Lives
from vesmat.solvers.exact.indices import FUSION, A, B
from vesmat.solvers.exact.search import Budget, memory_needed, require_affordable, require_affordable_states
from vesmat.solvers.exact.survey import MOST_IMMATURE, Survey
from vesmat.solvers.runtime.control import Control

# The first grid has this many exact counts on each axis, and at least this many exact levels.
_FIRST_EXACT_SITES = 24
_FEWEST_EXACT_LEVELS = 4
# The usual spread of A is taken as this many standard deviations.
_SPREADS = 4
# A grid ends at its exact levels to this power, which is 1e11 vesicles for the first. If a runaway's rates still drift
# at the end, the next grid reaches 256 times as far and shows it.
_REACH_POWER = 8
# A state less important than this is left out of the next grid, unless it is within this factor of one that is kept.
_NEGLIGIBLE = 1e-12
_MARGIN = 1.3
# The life at a hazard has settled if it changes by less than this factor between two grids.
_SETTLED_LIFE = 2.0
# The spread of lifetimes is shown to four digits.
_SETTLED_SPREAD = 1e-4
_SAFETY_FACTOR = 2.0
_ROUNDING_ERROR = 1e-12
_TINY = 1e-300


@dataclass(frozen=True)
class Solution:
    """Whole lives on one grid. Times are in units of 1/km."""

    grid: Grid
    lives: Lives
    error: float = math.inf
    """The estimated relative error of any mean."""
    has_spread: bool = True
    """Whether `t_mat_sd` has settled too. It weighs rare long lives far more than the means do."""

    @property
    def means(self) -> np.ndarray:
        """In the columns TIME to FINAL_SIZE."""
        return self.lives.ahead[self.grid.start]

    @property
    def shares(self) -> np.ndarray:
        """The share of each mean that is added in each state."""
        return self.lives.spent[:, None] * self.grid.rewards / np.maximum(self.means, _TINY)

    @property
    def t_mat_sd(self) -> float:
        """The mean square of a life is 2·Σ spent·remaining. It is taken over τ² to avoid overflow."""
        tau = self.means[TIME]
        return float(tau * math.sqrt(max(2 * self.shares[:, TIME] @ (self.lives.ahead[:, TIME] / tau) - 1, 0)))

    def stays(self) -> tuple[float, float]:
        """The mean stays of small and of large cargo, as in `cargo.mean_stays`."""
        grid = self.grid
        chain = grid.chain
        remaining = self.lives.ahead[:, TIME]
        vesicles = 1 + self.means[ARRIVALS]
        time_per_vesicle = self.lives.spent / vesicles
        small = time_per_vesicle @ (grid.sizes + grid.overflow * remaining)
        # Only some fusions move a compartment to another state.
        moves = chain.rates[FUSION]
        after_fusion = moves * remaining[chain.targets[FUSION]] + (grid.event_rates[FUSION] - moves) * remaining
        return float(small), float(time_per_vesicle @ after_fusion + self.means[TIME] / vesicles)


@dataclass(frozen=True)
class Refined(Solution):
    axes: tuple[Axis, ...] = ()

    def with_laws(self, laws: Laws, control: Control) -> Solution:
        """The solution for slightly different laws on the same grid."""
        a_axis, b_axis = self.axes
        grid = graded.graded_grid(self.grid.chain, a_axis, b_axis, laws)
        return Solution(grid, grid.lives(control), self.error)


def _extent(solution: Solution, found: Survey) -> np.ndarray:
    """The most immature and mature vesicles that the next grid must hold; inf where this one's end mattered."""
    grid = solution.grid
    with np.errstate(divide="ignore"):
        log_visits = np.log(solution.lives.spent) + np.log(grid.event_rates.sum(axis=0))
        log_ahead = np.log(solution.lives.ahead) - np.log(np.maximum(solution.means, _TINY))
    # What lies ahead counts twice, since this grid may understate it.
    is_important = log_visits + 2 * np.maximum(log_ahead.max(axis=1), 0) > math.log(_NEGLIGIBLE)
    centres = np.array([(hazard.a, hazard.b) for hazard in found.hazards]).reshape(-1, 2).T
    greatest = np.hstack([grid.sites[:, is_important], 2 * centres]).max(axis=1)
    is_at_end = grid.sites[:, is_important].max(axis=1) > grid.sites.max(axis=1) - grid.nv
    return np.where(is_at_end, np.inf, _MARGIN * greatest / grid.nv + 2)


def _solve_on(
    exact_levels: int, extent: np.ndarray, found: Survey, laws: Laws, budget: Budget, control: Control
) -> Refined:
    nv = int(laws.nv)
    reach = min(float(exact_levels) ** _REACH_POWER, most_sites(laws) / nv + 1)
    # A life grows exponentially with A, so the usual spread of A at each hazard is exact from the first grid on.
    immature = max((hazard.a for hazard in found.hazards), default=0) / nv
    a_axis = graded.graded_axis(
        exact_levels + int(immature + _SPREADS * math.sqrt(immature)), min(extent[A], reach), nv
    )
    b_axis = graded.graded_axis(exact_levels, min(extent[B], reach), nv)
    shape = (len(a_axis.counts), len(b_axis.counts))
    require_affordable_states(shape[A] * shape[B], 0, budget)
    chain = graded.layout(shape, nv, control)
    require_affordable(chain.plan.work, memory_needed(chain, nv), budget)
    grid = graded.graded_grid(chain, a_axis, b_axis, laws)
    return Refined(grid, grid.lives(control), axes=(a_axis, b_axis))


def _measures(solution: Solution, with_stays: bool) -> np.ndarray:
    means = solution.means[[TIME, VESICLES, FINAL_SIZE]]
    return np.append(means, solution.stays() if with_stays else [])


def _lives_at_hazards(solution: Solution, found: Survey) -> np.ndarray:
    """The time and the arrivals ahead at each hazard, or 0 if no compartment gets there."""
    states = [solution.grid.nearest(hazard.a, hazard.b) for hazard in found.hazards]
    return solution.lives.ahead[states][:, [TIME, ARRIVALS]] * (solution.lives.spent[states, None] > 0)


def _is_cut_off(solution: Solution, found: Survey) -> bool:
    """Whether some lives are so long that cutting them off shows. A finer grid would only make them longer."""
    return max(_lives_at_hazards(solution, found).max(initial=0), solution.means.max()) > LONGEST_LIFE * _NEGLIGIBLE


def _error(coarse: Solution, fine: Solution, found: Survey, with_stays: bool) -> float:
    lives_at_hazards = _lives_at_hazards(fine, found)
    if (lives_at_hazards > _SETTLED_LIFE * _lives_at_hazards(coarse, found)).any():
        return math.inf
    if _is_cut_off(fine, found):
        return math.inf
    before, after = (_measures(solution, with_stays) for solution in (coarse, fine))
    change = np.abs(after - before) / np.maximum(after, _TINY)
    return max(_SAFETY_FACTOR * float(change.max()), _ROUNDING_ERROR)


def _require_no_fault_met(solution: Solution, laws: Laws, tolerance: float) -> None:
    """Refuse the model if a share of the membrane above the tolerance is in compartments that reach a bad rate."""
    faults = solution.grid.chain.faults
    shares = solution.shares[faults, FINAL_SIZE]
    if shares.sum() > max(tolerance, solution.error):
        a, b = solution.grid.sites[:, faults[shares.argmax()]].tolist()
        if refusal := refusal_at(a, b, laws):
            raise refusal


def refine(
    found: Survey, laws: Laws, budget: Budget, control: Control, tolerance: float, with_stays: bool = False
) -> Refined | None:
    """The first solution within `tolerance`, or else the finest within `budget`. None if not even one is affordable."""
    if any(hazard.a > MOST_IMMATURE * laws.nv for hazard in found.hazards):
        return None
    exact_levels = max(_FIRST_EXACT_SITES // int(laws.nv), _FEWEST_EXACT_LEVELS)
    # A survey in vesicles understates how far A and B stray with nv > 1. The next grid then finds that its end matters.
    extent = _extent(Solution(found.grid, found.grid.lives(control)), found)
    best = None
    while best is None or best.error > tolerance:
        try:
            finer = _solve_on(exact_levels, extent, found, laws, budget, control)
        except OutOfRange:
            break
        error = _error(best, finer, found, with_stays) if best else math.inf
        has_spread = best is not None and math.isclose(best.t_mat_sd, finer.t_mat_sd, rel_tol=_SETTLED_SPREAD)
        best = replace(finer, error=error, has_spread=has_spread)
        if _is_cut_off(best, found):
            break
        extent = _extent(best, found)
        exact_levels *= 2
    if best:
        _require_no_fault_met(best, laws, tolerance)
    return best
