"""The exact method: from a model to a Result."""

import math

import numpy as np

from vesmat.distribution import Distribution, on_lattice
from vesmat.engines.control import Control
from vesmat.engines.exact.passage import Passage
from vesmat.engines.exact.search import Budget, find_passage, truncation_error
from vesmat.engines.exact.survival import time_distribution
from vesmat.engines.jit import computing_clock
from vesmat.model import Model, laws_of
from vesmat.result import Result

FULL_BUDGET = Budget(work=2e11, memory=4e9)
"""What the solver may spend when it is asked for by name."""


def auto_budget(model: Model) -> Budget:
    """What the solver may spend under the method `auto`, which is enough for the paper's diagrams with nv = 1.

    It is less for a larger nv, because each of the nv regeneration states needs substitutions of its own.
    """
    return Budget(work=2.5e9 / math.sqrt(model.nv), memory=5e8)


def _t_mat_sd(passage: Passage) -> float:
    """The standard deviation of km·t_mat. Its mean square is 2·Σ spent·remaining, taken over τ² to avoid overflow."""
    relative_mean_square = 2 * float((passage.spent / passage.tau * (passage.remaining / passage.tau)).sum())
    return passage.tau * math.sqrt(max(relative_mean_square - 1, 0))


def solve(model: Model, control: Control, budget: Budget = FULL_BUDGET, distributions: bool = False) -> Result:
    """The exact answers for a model with one step of maturation. Raises OutOfRange if they cost more than `budget`."""
    started = computing_clock()
    laws = laws_of(model)
    passage = find_passage(laws, budget, control)
    final_sites = passage.final_sites
    n_mat = float((final_sites * np.arange(len(final_sites))).sum()) / model.nv
    t_mat_sd = _t_mat_sd(passage)
    curves = None
    note = ""
    if distributions:
        curves = {"n_mat": on_lattice(final_sites / final_sites.sum(), 1 / model.nv)}
        times = time_distribution(passage, model.nv, t_mat_sd, control)
        if times is None or not math.isfinite(times.edges[-1].item() / model.km):
            note = "the curve of t_mat could not be verified, and is left out"
        else:
            curves["t_mat"] = Distribution(times.edges / model.km, times.probability)
    return Result(
        model=model,
        method="exact",
        eta=passage.n_ves / (passage.n_ves + n_mat),
        tau=passage.tau / model.km,
        log10_tau=math.log10(passage.tau) - math.log10(model.km),
        n_ves=passage.n_ves,
        n_mat=n_mat,
        t_mat_sd=t_mat_sd / model.km,
        truncation_error=float(f"{truncation_error(passage, laws):.1e}"),
        note=note,
        distributions=curves,
        seconds=computing_clock() - started,
    )
