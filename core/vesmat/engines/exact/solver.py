"""The exact method: from a model to a Result."""

import math

import numpy as np

from vesmat.distribution import Distribution, on_lattice
from vesmat.engines.control import Control
from vesmat.engines.exact.search import Budget, find_passage, truncation_error
from vesmat.engines.exact.survival import time_distribution
from vesmat.engines.jit import computing_clock
from vesmat.model import Model, laws_of
from vesmat.result import Result

FULL = Budget(work=2e11, memory=4e9)


def cheap(model: Model) -> Budget:
    """What `auto` will pay. It covers the paper's diagrams with nv = 1; each further anchor costs solves of its own."""
    return Budget(work=2.5e9 / math.sqrt(model.nv), memory=5e8)


def solve(model: Model, control: Control, budget: Budget = FULL, distributions: bool = False) -> Result:
    """The exact answers for a model with one step of maturation. Raises OutOfRange if they cost more than `budget`."""
    started = computing_clock()
    laws = laws_of(model)
    passage = find_passage(laws, budget, control)
    final = passage.final_sites
    n_mat = float((final * np.arange(len(final))).sum()) / model.nv
    relative_square = 2 * float((passage.spent / passage.tau * (passage.remaining / passage.tau)).sum())
    spread = passage.tau * math.sqrt(max(relative_square - 1, 0))
    curves, note = None, ""
    if distributions:
        curves = {"n_mat": on_lattice(final / final.sum(), 1 / model.nv)}
        times = time_distribution(passage, model.nv, spread, control)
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
        t_mat_sd=spread / model.km,
        truncation_error=float(f"{truncation_error(passage, laws):.1e}"),
        note=note,
        distributions=curves,
        seconds=computing_clock() - started,
    )
