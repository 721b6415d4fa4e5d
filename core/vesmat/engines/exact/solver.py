"""The exact method: from a model to a Result."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from vesmat.distribution import Distribution, on_lattice
from vesmat.engines.control import Control
from vesmat.engines.exact.cargo import mean_stays
from vesmat.engines.exact.chain import with_laws
from vesmat.engines.exact.passage import Passage, solve_passage
from vesmat.engines.exact.search import TOLERANCE, Budget, find_passage, truncation_error
from vesmat.engines.exact.survival import time_distribution
from vesmat.engines.jit import computing_clock
from vesmat.model import Model, laws_of
from vesmat.model.laws import Laws
from vesmat.result import Result, Stays

FULL_BUDGET = Budget(work=2e11, memory=4e9)
"""What the solver may spend when it is asked for by name."""
# Cargo is solved to a tolerance this many times smaller, because it weighs large compartments more than τ does.
_CARGO_MARGIN = 10
_LEAST_TOLERANCE = 1e-200


def auto_budget(model: Model) -> Budget:
    """What the solver may spend under the method `auto`, which is enough for the paper's diagrams with nv = 1.

    It is less for a larger nv, because each of the nv regeneration states needs substitutions of its own.
    """
    return Budget(work=2.5e9 / math.sqrt(model.nv), memory=5e8)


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
        return replace(result, distributions=curves, note="the curve of t_mat could not be verified, and is left out")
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
    laws = laws_of(model)
    passage = passage_for_cargo(laws, budget, control) if cargo else find_passage(laws, budget, control, tolerance)
    result = _means(model, passage)
    if distributions:
        result = _with_distributions(result, passage, control)
    if cargo:
        small, large = mean_stays(passage, model.nv)
        result = replace(result, stays=Stays(small / model.km, large / model.km))
    return replace(result, seconds=computing_clock() - started)


def solve_with_neighbours(model: Model, control: Control, budget: Budget) -> tuple[Result, Callable[[Model], Result]]:
    """The result, and a function that solves a slightly different model on the same region.

    A difference between such results has no noise from the choice of region.
    """
    passage = find_passage(laws_of(model), budget, control)
    start = int(passage.chain.index[model.nv, 0])

    def solve_nearby(other: Model) -> Result:
        chain = with_laws(passage.chain, laws_of(other), control)
        return _means(other, solve_passage(chain, start, passage.regeneration_states, 0.0, 1.0, control))

    return _means(model, passage), solve_nearby
