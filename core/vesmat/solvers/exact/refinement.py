"""Solving a model on ever more nodes, in an ever wider box, until its means stop changing."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vesmat.model import Model, laws_of
from vesmat.model.soundness import CHECKED_SITES, refusal_at
from vesmat.solvers.effort import Accuracy, Budget
from vesmat.solvers.exact.chain import (
    ARRIVALS,
    AT_LAST_COUNT,
    AT_LAST_NODE,
    AT_TOP,
    FAR,
    FINAL_SIZE,
    LONGEST_LIFE,
    TIME,
    VESICLES,
)
from vesmat.solvers.exact.grid import STAGES_FOR_ESCAPE, Box, Grid, has_far_routes
from vesmat.solvers.exact.solution import Solution
from vesmat.solvers.exact.survey import MOST_IMMATURE
from vesmat.solvers.portrait import Hazard
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.steady_state import steady_sites

_MEANS = [TIME, VESICLES, FINAL_SIZE]
_ROUNDING_ERROR = 1e-11
# The error is taken as this many times the last change, which is itself about the error of the pass before.
_SAFETY = 3
# If a smooth model's change has just fallen by this factor, the change itself is safe.
_STEADY_FALL = 10
# Kinks and residues make the error jump about, so two passes can agree by chance. The change before then counts too,
# by this share for written laws and for named ones.
_MEMORY_FOR_FORMULAS, _MEMORY_FOR_RESIDUES = 0.5, 0.05
# The first change has none before it. Under named laws it counts as at least this: in 438 random models, the second
# pass was never off by over three times the greater of the two.
_LEAST_FIRST_CHANGE = 1e-3
# With cooperativity the tail of A falls so slowly that a few more levels show little of it. So the share of fusions at
# the top counts as an error too, this many times.
_TAIL_LEVELS = 3
# Every count is taken as soon as it costs at most this many times the next sparse grid, since it ends the search.
_WORTH_EVERY_COUNT = 4
# Each pass widens the margins by this many standard deviations, and one that was cramped by this factor.
_WIDENING, _WIDENING_IF_CRAMPED = 0.5, 1.5
# A sparse grid is cramped in B if more than this share of the events is at its last node. The rest shows as a change.
_CRAMPED_SHARE = 1e-3
# A life is long once it has replaced its membrane this many times, and very long after the second number of fusions.
_LONG_TURNOVERS, _VERY_LONG = 1e3, 1e9
# The spread of lifetimes is shown to four digits.
_SETTLED_SPREAD = 1e-4
# No answer costs less than this many of its first pass, so with a smaller budget even that one is spared.
_LEAST_PASSES = 2.5
# An error below this is already far less than a simulation would leave, so the budget grows to finish.
_NEARLY_THERE = 1e-4
_MOST_LEVELS = 1e7


class Refined(NamedTuple):
    grid: Grid
    solution: Solution
    is_accurate: bool
    has_spread: bool
    """Whether the spread of lifetimes has settled too. It weighs rare long lives far more than the means do."""
    box: Box
    passes: list[tuple[Grid, np.ndarray]]
    """Each grid that was tried, with the logarithms of its means."""

    @property
    def plain_grid(self) -> Grid:
        return self.box.plain(0, False)

    def grids_within(self, error: float) -> list[Grid]:
        """The two cheapest grids whose means are this near to the final ones."""
        _, final = self.passes[-1]
        return [grid for grid, measures in self.passes if _change(measures, final) <= error][:2]


def _change(before: np.ndarray, after: np.ndarray) -> float:
    """The greatest relative change. A mean that is 0 has none, and one that is not a number an infinite one."""
    changes = [abs(new - old) for old, new in zip(before.tolist(), after.tolist(), strict=True) if new != old]
    return math.expm1(max(changes, default=0)) if all(change < 100 for change in changes) else math.inf


def _require_no_fault_met(solution: Solution, error: float) -> None:
    """Refuse the model if its means depend on a bad rate. Those in small compartments are out of reach."""
    chain = solution.chain
    is_unchecked = chain.is_fault & (chain.a + chain.b > CHECKED_SITES)
    if solution.keeps_all and is_unchecked.any():
        shares = np.abs(solution.shares[[TIME, FINAL_SIZE]]) * is_unchecked
        if not shares.sum() <= error:
            state = divmod(int(np.nan_to_num(shares[0]).argmax()), chain.b.shape[1])
            if refusal := refusal_at(*chain.sites(state), chain.laws):
                raise refusal


def _error_from_edges(solution: Solution) -> float:
    """A bound for a grid with every count: the visits to its edges, times the most that any state has ahead of it."""
    if solution.is_beyond_floats:
        return math.inf
    most_ahead = solution.ahead[_MEANS].max(axis=(1, 2)) / np.maximum(solution.means[_MEANS], 1e-300)
    return float(np.abs(solution.means[[AT_TOP, AT_LAST_COUNT]]).sum()) * float(most_ahead.max())


def _errors_from_tails(solution: Solution) -> tuple[float, float]:
    """What is lost at the top and at the last node. If influx grows with size, a lost event would have led to more."""
    at_top, at_last_node = map(solution.share_of_arrivals, (AT_TOP, AT_LAST_NODE))
    beta = solution.chain.laws.beta
    return _TAIL_LEVELS * at_top / (1 - beta), at_last_node * beta


def _uncramped(box: Box, grid: Grid, solution: Solution, allowed: float) -> Box:
    """The box, made wider on each side that too many events meet."""
    at_last_node, at_last_count = map(solution.share_of_arrivals, (AT_LAST_NODE, AT_LAST_COUNT))
    from_top, from_last_node = _errors_from_tails(solution)
    if _SAFETY * from_top > allowed / 2:
        box = replace(box, a_margin=_WIDENING_IF_CRAMPED * box.a_margin)
    if box.laws.formulas and at_last_node > _CRAMPED_SHARE and box.reach < FAR and (box.whole or not box.is_escape):
        return replace(box, reach=min(100 * grid.spacing.last, FAR))
    is_cramped = at_last_count > allowed if grid.is_plain else at_last_node > _CRAMPED_SHARE
    if not box.reach and (is_cramped or _SAFETY * from_last_node > allowed / 2):
        box = replace(box, b_margin=_WIDENING_IF_CRAMPED * box.b_margin)
    return box


def _next_grid(box: Box, stage: int, grid: Grid, solution: Solution, budget: Budget) -> Grid:
    """Commitment needs every count. So does a very long life with far routes, since sparse nodes leak along them."""
    laws, nv = box.laws, int(box.laws.nv)
    log_fusions = solution.log_means[ARRIVALS]
    is_very_long = not log_fusions < math.log(_VERY_LONG)
    needs_plain = grid.is_plain or laws.commit_share or (has_far_routes(laws) and is_very_long and not box.whole)
    sparse = box.sparse(stage)
    if stage < 2 and not needs_plain:
        return sparse
    plain = box.plain(stage, is_long_lived=not log_fusions < math.log(_LONG_TURNOVERS * (box.b + 10)))
    worth = 1 if box.whole else _WORTH_EVERY_COUNT
    return (
        plain
        if needs_plain or (plain.work(nv) < worth * sparse.work(nv) and plain.is_within(budget, nv, False))
        else sparse
    )


def refine(
    model: Model, hazards: list[Hazard], budget: Budget, accuracy: Accuracy, control: Control, with_stays: bool = False
) -> Refined | None:
    """The first solution that is accurate enough, or else the last within the budget. None if not even one is."""
    nv, laws = model.nv, laws_of(model)
    box = Box.around(laws, steady_sites(model) if model.k else [], max(accuracy.relative, accuracy.eta), hazards)
    if nv * box.a > _MOST_LEVELS or any(hazard.a > MOST_IMMATURE * nv for hazard in hazards):
        return None
    memory = _MEMORY_FOR_FORMULAS if laws.formulas else _MEMORY_FOR_RESIDUES * (not box.is_smooth)
    stage, grid, refined = 0, box.sparse(0), None
    if _LEAST_PASSES * grid.work(nv) > budget.work:
        return None
    passes: list[tuple[Grid, np.ndarray]] = []
    extra_work = budget.extra_share * budget.work
    before, last_change, last_sd = np.full(len(_MEANS) + 2 * with_stays, math.nan), math.inf, math.nan
    while grid.is_within(budget, nv, with_stays or bool(hazards)):
        # A grid that cannot be the last need not keep its levels.
        wants_all = with_stays or hazards or grid.is_plain or (stage and (accuracy.with_spread or laws.formulas))
        keeps_all = bool(wants_all) and grid.is_within(budget, nv)
        refined = solution = None  # This frees the last pass's memory.
        solution = Solution(grid.chain(laws), control, keeps_all)
        budget = budget._replace(work=budget.work - grid.work(nv))
        measures = np.append(solution.log_means[_MEANS], solution.log_stays if with_stays else [])
        passes.append((grid, measures))
        error = change = _change(before, measures)
        if not grid.is_plain and memory:
            is_first_change = len(passes) == 2 and not laws.formulas
            error = max(change, _LEAST_FIRST_CHANGE if is_first_change else memory * last_change)
        error = max(error, *_errors_from_tails(solution))
        if grid.is_plain and not (laws.formulas or with_stays):
            error = min(error, _error_from_edges(solution))
        falls_steadily = box.is_smooth and _STEADY_FALL * change < last_change < 1
        solution.error = max(error * (1 if falls_steadily else _SAFETY), _ROUNDING_ERROR)
        if laws.formulas and solution.log_means[_MEANS].max() > math.log(LONGEST_LIFE * _ROUNDING_ERROR):
            solution.error = math.inf
            if change < 1:
                break
        allowed = accuracy.allowed(solution.eta, solution.log_means[TIME])
        sd = solution.relative_sd if hazards else math.nan
        has_spread = solution.keeps_all and (not hazards or math.isclose(sd, last_sd, rel_tol=_SETTLED_SPREAD))
        refined = Refined(grid, solution, solution.error <= allowed, has_spread, box, passes)
        if refined.is_accurate:
            break
        if solution.error <= budget.enough and not grid.is_plain:
            budget = budget._replace(work=min(budget.work, budget.work_after_enough))
        elif solution.error < _NEARLY_THERE:
            budget, extra_work = budget._replace(work=budget.work + extra_work), 0
        wider = _uncramped(box, grid, solution, allowed)
        # A cramped grid says little about its nodes, so the same stage is tried again.
        if wider is box or grid.is_plain:
            stage, before, last_change, last_sd = stage + 1, measures, change, sd
        if box.is_escape and solution.log_means[ARRIVALS] < math.log(_VERY_LONG):
            wider, stage = replace(wider, is_escape=False), stage + STAGES_FOR_ESCAPE
        # Levels that are seen to be more than enough are not added to. But where a life may end by way of a large B,
        # the rarest visit to the top can matter, and only more levels show it.
        may_end_from_top = laws.commit_share or has_far_routes(laws)
        has_room = stage > 2 and not may_end_from_top and solution.share_of_arrivals(AT_TOP) < 1e-3 * allowed
        box = replace(
            wider,
            a_margin=wider.a_margin + _WIDENING * (not has_room),
            b_margin=wider.b_margin + _WIDENING * (1 + 2 * grid.is_plain),
        )
        grid = _next_grid(box, stage, grid, solution, budget)
    if refined and laws.formulas:
        _require_no_fault_met(refined.solution, max(accuracy.relative, min(refined.solution.error, 0.1)))
    return refined
