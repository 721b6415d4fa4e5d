"""A summary of one model: its mean field, the paper's estimates, and its mechanism in words."""

import math
from dataclasses import dataclass

from vesmat.model import Model, has_formulas
from vesmat.reporting.numbers import mechanism, number, share_in_words
from vesmat.reporting.report import Answer
from vesmat.solvers import closed_form
from vesmat.solvers.mean_field import Onset, oscillation_onset
from vesmat.solvers.portrait import ESCAPE, Hazard, Portrait, portrait
from vesmat.solvers.result import Result
from vesmat.solvers.runtime.control import Control

# The onset of oscillation is tabulated at these α, which run from no feedback to strong feedback in round steps.
_ALPHAS = (0.0, 0.5, 1.0, 2.0, 5.0, 10.0, 20.0, 50.0)


@dataclass(frozen=True, eq=False)
class Analysis(Answer):
    """The mean field of a model beside its η. The mean field treats maturation as one step, whatever `steps` is."""

    model: Model
    result: Result
    portrait: Portrait
    onset: Onset | None
    """The onset of oscillation at the model's own α, or None if it never oscillates."""
    onsets: list[Onset]
    """The onsets over a range of α."""
    estimates: closed_form.Estimates | None
    """The paper's estimates, where they apply."""
    log10_tau: float
    """log₁₀ τ by its closed form, which covers more models than that of η. It is NaN where there is none."""
    mechanism: str
    summary: str


def class_in_words(phase_portrait: Portrait) -> str:
    if phase_portrait.commits:
        return "Maturation is quasi-deterministic: the mean field's own path crosses the line of commitment."
    if phase_portrait.behaviour == ESCAPE:
        return (
            "The model is in the paper's first class, stochastic escape: a compartment matures only when chance "
            "happens to empty it of immature sites, which is unlikely if it holds many."
        )
    trough = number(phase_portrait.trough, 2)
    return (
        "The model is in the paper's second class, quasi-deterministic maturation: influx falls as the compartment "
        f"matures, and the first swing takes A down to {trough}, where a little noise finishes it."
    )


def _hazards(model: Model, control: Control) -> list[Hazard]:
    if not has_formulas(model):
        return []  # This spares named laws the wait for numba.
    from vesmat.solvers.exact.survey import hazards_of

    return hazards_of(model, control)


def analysis_of(result: Result, control: Control) -> Analysis:
    model = result.model
    phase_portrait = portrait(model, _hazards(model, control))
    onsets = {alpha: oscillation_onset(model, alpha) for alpha in sorted({*_ALPHAS, model.alpha})}
    log10_tau = closed_form.log10_tau(model)
    return Analysis(
        model=model,
        result=result,
        portrait=phase_portrait,
        onset=onsets[model.alpha],
        onsets=[onset for onset in onsets.values() if onset],
        estimates=closed_form.paper_estimates(model) if closed_form.has_estimates(model) else None,
        log10_tau=math.nan if log10_tau is None else log10_tau,
        mechanism=mechanism(result),
        summary=f"{share_in_words(result)} {class_in_words(phase_portrait)}",
    )
