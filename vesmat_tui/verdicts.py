"""An inference in words, for the command and the explorer alike."""

import math

from vesmat.model.units import Span
from vesmat.questions.inference import MEASURED, Inference
from vesmat.words import EXCHANGE, UNDECIDED, number


def _span(span: Span, unit: str = "", error: float = 0.0) -> str:
    """A range such as "0.1 to 0.3 ± 0.01 /s", or one number if its ends round to the same."""
    low, high = (number(end, 3) if end < math.inf else "unbounded" for end in span)
    text = low if low == high else f"{low} to {high}"
    if error:
        text += f" ± {number(error, 1)}"
    if unit:
        text += f" {unit}"
    return text


def inference_rows(inference: Inference) -> list[tuple[str, str, str]]:
    """Each quantity's symbol, range and meaning: the three that were measured, then those that follow."""
    eta = _span(inference.eta, error=inference.eta_se)
    if any(solution.result.status == "censored" for solution in inference.solutions):
        eta = f"≥ {eta}"
    return [
        ("τ", _span(inference.tau, "s"), "mean lifetime, measured"),
        ("J", _span(inference.j, "/s"), "influx, measured"),
        ("K", _span(inference.k, "/s"), "budding rate, measured"),
        ("k_m", _span(inference.km, "/s", inference.km_se), "maturation rate"),
        ("size", _span(inference.size), "at the steady state, in vesicles"),
        ("ratio", _span(inference.ratio), "mature over immature sites there"),
        ("η", eta, "share that leaves in vesicles"),
        ("small cargo", _span(inference.small_cargo_rate, "/s"), "vesicles that bud, at the steady state"),
        ("large cargo", _span(inference.large_cargo_rate, "/s"), "whole compartments that leave, 1/τ"),
    ]


def verdict_in_words(inference: Inference) -> str:
    if inference.verdict == UNDECIDED:
        verdict = "Undecided: the range of η straddles 0.5."
    elif inference.verdict == EXCHANGE:
        verdict = "Vesicular exchange: most membrane leaves in vesicles."
    else:
        verdict = "Compartment maturation: most membrane leaves as whole compartments."
    if name := inference.matters_most:
        field = MEASURED[name]
        change = number(inference.influence[name], 2)
        verdict += f" The range of {field.symbol} ({field.label}) matters most: alone it moves η by {change}."
    return verdict
