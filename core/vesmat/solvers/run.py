"""`run`: the answer for one model."""

from dataclasses import replace
from typing import Unpack

from vesmat.errors import InputError
from vesmat.model import Model
from vesmat.solvers.choice import evaluate_watched
from vesmat.solvers.effort import Purpose, effort_for
from vesmat.solvers.options import QuickSolving, model_or_default, parse_options
from vesmat.solvers.result import Result
from vesmat.solvers.settings import Outputs

MOST_SAMPLES = 20_000_000


def run(
    model: Model | None = None, *, samples: bool = False, distributions: bool = True, **options: Unpack[QuickSolving]
) -> Result:
    """η, τ, ⟨N_ves⟩ and ⟨N_mat⟩ for one model.

    `method` is "closed-form", "exact", "ssa", "splitting" or "auto", which takes the first of those that applies, is
    cheap and gives numbers. `runs`, or `samples` to keep every run, selects simulation. `tol` asks for a standard error
    on η instead of `runs`. `quick` asks for η to 0.01, or to `tol`, by whichever method is cheapest.
    """
    settings, control, progress = parse_options(options, QuickSolving)
    if samples:
        if settings.method not in ("auto", "ssa"):
            raise InputError(f"samples come from simulation, but method = {settings.method}: leave one of them out.")
        if (settings.runs or 0) > MOST_SAMPLES:
            raise InputError(f"runs = {settings.runs:,} is too many to keep as samples: keep it to {MOST_SAMPLES:,}.")
        settings = replace(settings, method="ssa")
    outputs = Outputs(distributions=distributions, samples=MOST_SAMPLES if samples else 0, progress=progress)
    return evaluate_watched(model_or_default(model), effort_for(settings, Purpose.REPORT), control, outputs)
