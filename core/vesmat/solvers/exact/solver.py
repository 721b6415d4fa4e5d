"""The exact method: from a model to a Result."""

import contextlib
import math
from collections.abc import Callable
from dataclasses import replace
from typing import cast

import numpy as np

from vesmat.errors import OutOfRange
from vesmat.model import Model, laws_of
from vesmat.model.laws import Laws
from vesmat.solvers.distribution import Distribution, on_lattice
from vesmat.solvers.exact import search
from vesmat.solvers.exact.cargo import mean_stays
from vesmat.solvers.exact.chain import build_chain, with_laws
from vesmat.solvers.exact.graded import closed_grid
from vesmat.solvers.exact.indices import A, B
from vesmat.solvers.exact.passage import Passage, solve_passage
from vesmat.solvers.exact.rarity import with_typical_life
from vesmat.solvers.exact.refinement import Refined, Solution, refine
from vesmat.solvers.exact.search import TOLERANCE, Budget, find_passage, require_affordable_states, truncation_error
from vesmat.solvers.exact.survey import hazards_of, survey
from vesmat.solvers.exact.survival import time_distribution
from vesmat.solvers.portrait import Hazard
from vesmat.solvers.result import Result, Stays, with_note
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.runtime.jit import computing_clock

FULL_BUDGET = Budget(work=2e11, memory=4e9)
"""What the solver may spend when it is asked for by name."""
# Cargo is solved to a tolerance this many times smaller, because it weighs large compartments more than τ does.
_CARGO_MARGIN = 10
_LEAST_TOLERANCE = 1e-200
# An answer from graded grids that misses its tolerance is given with its error, if that is below this.
_ROUGHEST = 0.02
# Two solutions describe the same lives if their means are this near, which is all that a drawn distribution needs.
_SAME_MEANS = 1e-3
# Distributions may leave out this share of the compartments, which no histogram could show.
_UNDRAWN_SHARE = 2e-5
# With more immature vesicles than this at the steady state, graded grids seldom do better than a plain region.
_FEW_IMMATURE = 50
# No region that a budget allows has more states than this.
_MOST_STATES = 3e6


def auto_budget(model: Model, share: float = 1.0) -> Budget:
    """What the solver may spend under the method `auto`, which is enough for the paper's diagrams with nv = 1.

    It is less for a larger nv, because each of the nv regeneration states needs substitutions of its own.
    """
    return Budget(work=share * 2.5e9 / math.sqrt(model.nv), memory=5e8)


def _t_mat_sd(passage: Passage) -> float:
    """The standard deviation of km·t_mat. Its mean square is 2·Σ spent·remaining, taken over τ² to avoid overflow."""
    relative_mean_square = 2 * float((passage.spent / passage.tau * (passage.remaining / passage.tau)).sum())
    return passage.tau * math.sqrt(max(relative_mean_square - 1, 0))


def _means(model: Model, passage: Passage) -> Result:
    final_sites = passage.final_sites
    n_mat = float((final_sites * np.arange(len(final_sites))).sum()) / model.nv
    return Result(
        model=model,
        method="exact",
        eta=passage.n_ves / (passage.n_ves + n_mat),
        tau=passage.tau / model.km,
        log10_tau=math.log10(passage.tau) - math.log10(model.km),
        n_ves=passage.n_ves,
        n_mat=n_mat,
        t_mat_sd=_t_mat_sd(passage) / model.km,
        truncation_error=float(f"{truncation_error(passage, laws_of(model)):.1e}"),
    )


def _with_distributions(result: Result, passage: Passage, control: Control) -> Result:
    model = result.model
    final_sites = passage.final_sites
    curves = {"n_mat": on_lattice(final_sites / final_sites.sum(), 1 / model.nv)}
    times = time_distribution(passage, model.nv, _t_mat_sd(passage), control)
    if times is None or not math.isfinite(times.edges[-1].item() / model.km):
        return with_note(
            replace(result, distributions=curves), "the curve of t_mat could not be verified, and is left out"
        )
    return replace(result, distributions=curves | {"t_mat": Distribution(times.edges / model.km, times.probability)})


def passage_for_cargo(laws: Laws, budget: Budget, control: Control) -> Passage:
    """A solution on which the stay of large cargo meets the tolerance too.

    A life counts in that stay by the square of its length. So the longest lives matter more than they do for τ, by the
    factor of their length over the stay.
    """
    passage = find_passage(laws, budget, control, TOLERANCE / _CARGO_MARGIN)
    _, stay = mean_stays(passage, int(laws.nv))
    extra_weight = passage.longest_life / stay
    if truncation_error(passage, laws) * extra_weight > TOLERANCE:
        return find_passage(laws, budget, control, max(TOLERANCE / extra_weight / _CARGO_MARGIN, _LEAST_TOLERANCE))
    return passage


def _with_error(result: Result, error: float) -> Result:
    """An error above the usual tolerance is also given as the standard errors, so that it shows wherever they do."""
    if error <= TOLERANCE:
        return result
    return replace(
        result,
        eta_se=2 * error * result.eta * (1 - result.eta),
        tau_se=error * result.tau,
        log10_tau_se=error / math.log(10),
        n_ves_se=error * result.n_ves,
        n_mat_se=error * result.n_mat,
    )


def result_of(model: Model, solution: Solution) -> Result:
    time, _, n_ves, n_mat = solution.means.tolist()
    result = Result(
        model=model,
        method="exact",
        eta=n_ves / (n_ves + n_mat),
        tau=time / model.km,
        log10_tau=math.log10(time) - math.log10(model.km),
        n_ves=n_ves,
        n_mat=n_mat,
        t_mat_sd=solution.t_mat_sd / model.km if solution.has_spread else math.nan,
        truncation_error=float(f"{solution.error:.1e}"),
    )
    return _with_error(result, solution.error)


def _find(laws: Laws, budget: Budget, control: Control, tolerance: float, cargo: bool) -> Passage:
    return passage_for_cargo(laws, budget, control) if cargo else find_passage(laws, budget, control, tolerance)


def _holds(passage: Passage, hazards: list[Hazard]) -> bool:
    """Whether the region holds every hazard."""
    index = passage.chain.index
    centres = [(int(hazard.a), int(hazard.b)) for hazard in hazards]
    return all(a < index.shape[0] and b < index.shape[1] and index[a, b] >= 0 for a, b in centres)


def _have_same_means(one: Result, other: Result, tolerance: float) -> bool:
    names = ("tau", "n_ves", "n_mat")
    return all(math.isclose(getattr(one, name), getattr(other, name), rel_tol=tolerance) for name in names)


def solve_hazards(
    model: Model, control: Control, budget: Budget, tolerance: float, cargo: bool = False, roughest: float = _ROUGHEST
) -> tuple[Solution, Passage | None]:
    """Solve a model that has hazards, to `roughest` at least. The Passage is given if it is the answer.

    A plain region serves if it holds every hazard, and either those are steady states, for which its error allows, or
    the graded grids agree with it.
    """
    laws = laws_of(model)
    found = survey(model, control)

    def on_plain_region() -> tuple[Solution, Passage] | None:
        if any(hazard.a * hazard.b > _MOST_STATES for hazard in found.hazards):
            return None
        try:
            passage = _find(laws, budget, control, tolerance, cargo)
        except OutOfRange:
            return None
        if not _holds(passage, found.hazards):
            return None
        grid = closed_grid(passage.chain, model.nv)
        solution = Solution(grid, grid.lives(control), truncation_error(passage, laws))
        # Closing the region can make a false trap at its edge, as where budding has stopped. The means then differ.
        agree = _have_same_means(result_of(model, solution), _means(model, passage), max(_SAME_MEANS, tolerance))
        return (solution, passage) if agree else None

    are_steady = all(hazard.is_steady for hazard in found.hazards)
    if are_steady and (plain := on_plain_region()):
        return plain
    refined = refine(found, laws, budget, control, tolerance, cargo)
    if refined and refined.error > tolerance and not are_steady:
        plain = on_plain_region()
        agreement = min(refined.error, _ROUGHEST)
        if plain and _have_same_means(result_of(model, refined), _means(model, plain[1]), agreement):
            return plain
    if refined and refined.error <= max(roughest, tolerance):
        return refined, None
    more = "" if budget == FULL_BUDGET else ", or try method exact, which may spend more"
    raise OutOfRange(
        f"the exact solver cannot answer this model: {found.hazards[0]}, and such lives are too long or too large for "
        f"it. A simulation could miss them altogether. Change the laws where that happens{more}."
    )


def _solve_any(
    model: Model, control: Control, budget: Budget, tolerance: float, cargo: bool = False
) -> tuple[Result, Solution | None, Passage | None]:
    """The means, with the solution on a grid or on a plain region that gave them, or both."""
    laws = laws_of(model)
    if hazards := hazards_of(model, control):
        solution, passage = solve_hazards(model, control, budget, tolerance, cargo)
        result = _with_error(_means(model, passage), solution.error) if passage else result_of(model, solution)
        return with_typical_life(result, solution, hazards, control), solution, passage
    try:
        passage = _find(laws, budget, control, tolerance, cargo)
    except OutOfRange:
        # Under written laws a compartment with few immature sites can grow too large for a plain region.
        if laws.formulas is None or (model.size or 0) / (1 + (model.ratio or 0)) > _FEW_IMMATURE:
            raise
        refined = refine(survey(model, control), laws, budget, control, tolerance, cargo)
        if refined is None or refined.error > tolerance:
            raise
        return result_of(model, refined), refined, None
    return _means(model, passage), None, passage


def _passage_of_most(solution: Solution, laws: Laws, budget: Budget, control: Control) -> Passage:
    """The solution on a plain rectangle within which all but a very few compartments pass their whole lives."""
    grid = solution.grid
    spent = solution.lives.spent
    by_size = np.argsort(grid.sizes)[::-1]
    share_larger = np.cumsum((spent * grid.ending_rates)[by_size])
    most_sites = grid.sites[:, by_size[np.searchsorted(share_larger, _UNDRAWN_SHARE)]].sum()
    is_visited = (spent * grid.event_rates.sum(axis=0) > _UNDRAWN_SHARE**2) & (grid.sites[B] <= most_sites)
    most_a = min(grid.sites[A, is_visited].max(), 2 * most_sites)
    require_affordable_states(most_a * most_sites, 0, budget)
    chain = build_chain(search.states_inside(search.rectangle(most_a, most_sites)), laws, control)
    start = int(chain.index[grid.nv, 0])
    return solve_passage(chain, start, np.array([start]), 0.0, 1.0, control)


def _with_plain_distributions(result: Result, solution: Solution, control: Control) -> Result:
    """Add distributions, which need a plain region. If none holds every compartment, they leave out the rarest."""
    laws = laws_of(result.model)
    budget = auto_budget(result.model)
    with contextlib.suppress(OutOfRange):
        passage = find_passage(laws, budget, control)
        if _have_same_means(result, _means(result.model, passage), _SAME_MEANS):
            return _with_distributions(result, passage, control)
    with contextlib.suppress(OutOfRange):
        return _with_distributions(result, _passage_of_most(solution, laws, budget, control), control)
    return replace(result, distributions={})


def solve(
    model: Model,
    control: Control,
    budget: Budget = FULL_BUDGET,
    distributions: bool = False,
    tolerance: float = TOLERANCE,
    cargo: bool = False,
) -> Result:
    """The exact answers for a model with one step of maturation. Raises OutOfRange if they cost more than `budget`."""
    started = computing_clock()
    result, solution, passage = _solve_any(model, control, budget, tolerance, cargo)
    if distributions and passage:
        result = _with_distributions(result, passage, control)
    elif distributions and solution:
        result = _with_plain_distributions(result, solution, control)
    if cargo:
        stays = mean_stays(passage, model.nv) if passage else cast(Solution, solution).stays()
        small, large = (stay / model.km for stay in stays)
        errors = np.multiply([small, large, 2 * large / small], result.truncation_error) if result.tau_se else []
        result = replace(result, stays=Stays(small, large, *map(float, errors)))
    return replace(result, seconds=computing_clock() - started)


def solve_with_neighbours(model: Model, control: Control, budget: Budget) -> tuple[Result, Callable[[Model], Result]]:
    """The result, and a function that solves a slightly different model on the same region.

    A difference between such results has no noise from the choice of region.
    """
    result, solution, passage = _solve_any(model, control, budget, TOLERANCE)

    def solve_nearby(other: Model) -> Result:
        if passage is None:
            assert isinstance(solution, Refined)
            return result_of(other, solution.with_laws(laws_of(other), control))
        chain = with_laws(passage.chain, laws_of(other), control)
        start = int(chain.index[model.nv, 0])
        return _means(other, solve_passage(chain, start, passage.regeneration_states, 0.0, 1.0, control))

    return result, solve_nearby
