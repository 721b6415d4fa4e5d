"""`run`: the answer for one model."""

from collections.abc import Callable
from dataclasses import replace
from typing import Unpack

from vesmat.errors import InputError, OutOfRange
from vesmat.model import Model
from vesmat.solvers.choice import evaluate, evaluate_watched, is_instant
from vesmat.solvers.effort import Accuracy, Budget, Purpose, effort_for
from vesmat.solvers.options import QuickSolving, Sampling, Threads, model_or_default, parse_options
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


def run_means(model: Model, *, so_far: Callable[[Result], None], **options: Unpack[Sampling]) -> Result:
    """η and τ alone, for a screen that follows a model. `so_far` gets the rough results on the way."""
    settings, control, progress = parse_options(options, Sampling)
    effort = effort_for(settings, Purpose.VALUE)
    # With one step, the exact solver usually answers sooner than a first look would.
    if model.steps != 1 and not is_instant(model, effort):
        so_far(evaluate(model, effort.first_look(), control))
    return evaluate(model, effort, control, Outputs(progress=progress, partial=so_far))


def exact_distributions(model: Model, **options: Unpack[Threads]) -> Result | None:
    """The exact result with its distributions, if the solver covers this model and can do so cheaply."""
    from vesmat.model.soundness import require_sound
    from vesmat.solvers.exact import solver

    _, control, _ = parse_options(options, Threads)
    require_sound(model)
    try:
        return solver.solve(model, control, Budget(), Accuracy(), distributions=True) if model.steps == 1 else None
    except OutOfRange:
        return None
