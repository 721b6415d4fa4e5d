"""The exact method: from a model to a Result."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from vesmat.errors import OutOfRange
from vesmat.model import Model, laws_of
from vesmat.solvers.bounds import LN10
from vesmat.solvers.closed_form import exp_or_inf
from vesmat.solvers.distribution import Distribution
from vesmat.solvers.effort import Accuracy, Budget
from vesmat.solvers.exact import curves
from vesmat.solvers.exact.chain import FINAL_SIZE, TIME, VESICLES
from vesmat.solvers.exact.rarity import with_typical_life
from vesmat.solvers.exact.refinement import Refined, refine
from vesmat.solvers.exact.solution import Solution
from vesmat.solvers.exact.survey import hazards_of
from vesmat.solvers.exact.sweep import memory_of, work_of
from vesmat.solvers.result import Result, Stays
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.runtime.jit import computing_clock

# With a hazard no other method would do better, so an answer that misses its accuracy stands up to this error.
_ROUGHEST = 0.02
# An error above this is also given as the standard errors, so that it shows wherever they do.
_VISIBLE_ERROR = 1e-3
# The distributions may take this share of the budget each. A simulation then gives them sooner.
_SHARE_FOR_CURVES = 0.3

# Once a block this large has been freed, glibc keeps smaller ones for reuse. Without that, a quick scan spends a fifth
# of its time on taking each point's memory from the system again.
np.empty(2**24, np.uint8)


def solution_of(
    model: Model, control: Control, budget: Budget, accuracy: Accuracy, cargo: bool = False, roughest: float = _ROUGHEST
) -> Refined:
    """Raises OutOfRange if the accuracy costs more than the budget. With hazards, an error of `roughest` will do."""
    hazards = hazards_of(model, control)
    refined = refine(model, hazards, budget, accuracy, control, cargo)
    if refined and (refined.is_accurate or refined.solution.error <= (roughest if hazards else budget.enough)):
        return refined
    if hazards:
        more = "" if budget.is_full else ", or try method exact, which may spend more"
        raise OutOfRange(
            f"the exact solver cannot answer this model: {hazards[0]}, and such lives are too long or too large for "
            f"it. A simulation could miss them altogether. Change the laws where that happens{more}."
        )
    raise OutOfRange(
        f"the exact solver cannot answer this model within its limits of {budget.work:.0e} multiplications and "
        f"{budget.memory / 1e9:g} GB: use method ssa, or auto."
    )


def _means(model: Model, solution: Solution, error: float, shows_error: bool, relative_sd: float = math.nan) -> Result:
    log_tau = float(solution.log_means[TIME]) - math.log(model.km)
    tau, n_ves, n_mat = map(exp_or_inf, (log_tau, *solution.log_means[[VESICLES, FINAL_SIZE]].tolist()))
    eta = solution.eta
    se = error * shows_error
    return Result(
        model=model,
        method="exact",
        eta=eta,
        eta_se=2 * se * eta * (1 - eta),
        tau=tau,
        tau_se=se and se * tau,
        log10_tau=log_tau / LN10,
        log10_tau_se=se / LN10,
        n_ves=n_ves,
        n_ves_se=se and se * n_ves,
        n_mat=n_mat,
        n_mat_se=se * n_mat,
        t_mat_sd=tau * relative_sd,
        truncation_error=float(f"{error:.1e}"),
    )


def _result(model: Model, refined: Refined, control: Control, cargo: bool = False) -> Result:
    solution = refined.solution
    shows_error = not refined.is_accurate or solution.error > _VISIBLE_ERROR
    relative_sd = solution.relative_sd if refined.has_spread else math.nan
    result = _means(model, solution, solution.error, shows_error, relative_sd)
    if cargo:
        small, large = (exp_or_inf(log_stay - math.log(model.km)) for log_stay in solution.log_stays.tolist())
        errors = [solution.error * value for value in (small, large, 2 * large / small)] * shows_error
        result = replace(result, stays=Stays(small, large, *errors))
    hazards = hazards_of(model, control)
    return with_typical_life(result, solution, hazards, control) if hazards and solution.keeps_all else result


def _can_step(shape: tuple[int, int, int], chains: int, budget: Budget) -> bool:
    """Whether so many chains of this shape can be followed in time."""
    work = curves.USUAL_STEPS * (work_of(*shape) + curves.TERMS * work_of(*shape, eliminates=False))
    return chains * work <= budget.work and chains * memory_of(*shape, True) <= budget.memory


def _distributions(model: Model, refined: Refined, budget: Budget, control: Control) -> dict[str, Distribution]:
    """Those that can be had within the budget."""
    budget = budget._replace(work=_SHARE_FOR_CURVES * budget.work)
    laws, solution = laws_of(model), refined.solution
    found = {}
    if refined.grid.is_plain and solution.keeps_all:
        found["n_mat"] = curves.final_sizes(solution)
    elif refined.plain_grid.is_within(budget, model.nv):
        with_every_count = Solution(refined.plain_grid.chain(laws), control)
        found["n_mat"] = curves.final_sizes(with_every_count)
    tau = exp_or_inf(solution.log_means[TIME])
    relative_sd = solution.relative_sd if refined.has_spread and solution.relative_sd < 1e3 else math.nan
    for grid in refined.grids_within(curves.AGREEMENT / 4):
        if not found.get("t_mat") and tau / model.km < 1e250 and _can_step(grid.shape(model.nv), 1, budget):
            times = curves.lifetimes(grid.chain(laws), tau, relative_sd, control)
            found["t_mat"] = times and Distribution(times.edges / model.km, times.probability)
    return {name: distribution for name, distribution in found.items() if distribution}


def solve(
    model: Model, control: Control, budget: Budget, accuracy: Accuracy, distributions: bool = False, cargo: bool = False
) -> Result:
    """The exact answers for a model with one step of maturation. Raises OutOfRange if they cost more than `budget`."""
    started = computing_clock()
    refined = solution_of(model, control, budget, accuracy, cargo)
    result = _result(model, refined, control, cargo)
    if distributions:
        result = replace(result, distributions=_distributions(model, refined, budget, control))
    return replace(result, seconds=computing_clock() - started)


def pulse_chase(model: Model, control: Control, budget: Budget) -> list[curves.Curve]:
    """The curves of small and of large cargo, or none if they cost more than the budget."""
    with contextlib.suppress(OutOfRange):
        refined = solution_of(model, control, budget, Accuracy(curves.AGREEMENT), cargo=True)
        stays = np.exp(np.minimum(refined.solution.log_stays, 700))
        for grid in refined.grids_within(curves.AGREEMENT):
            if stays.max() < 1e250 and _can_step(grid.shape(model.nv), 3, budget):
                solution = Solution(grid.chain(laws_of(model)), control)
                if found := curves.pulse_chase(solution, stays, control):
                    return found
    return []


def solve_with_neighbours(model: Model, control: Control, budget: Budget) -> tuple[Result, Callable[[Model], Result]]:
    """The result, and a function that solves a slightly different model on the same grid.

    A difference between such results has no noise from the choice of grid.
    """
    refined = solution_of(model, control, budget, Accuracy())
    grid, error = refined.grid, refined.solution.error

    def solve_nearby(other: Model) -> Result:
        return _means(other, Solution(grid.chain(laws_of(other)), control, keeps_all=False), error, False)

    return _result(model, refined, control), solve_nearby
