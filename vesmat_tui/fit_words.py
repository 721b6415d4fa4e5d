"""A fit in words, for the command and the explorer alike."""

import math
from typing import Any

from vesmat.questions.fitting.findings import Difference, Estimate, Fit, GroupFit
from vesmat.words import EXCHANGE, MATURATION, UNDECIDED, counted, number

_ROLES = {"a": "A", "b": "B", "by": "groups", "final_size": "final size"}
_MEANINGS = {
    "j": ("J", "vesicles taken in"),
    "km": ("k_m", "maturation rate"),
    "k": ("K", "budding rate"),
    "size": ("size", "steady, in vesicles"),
    "ratio": ("ratio", "steady B over A"),
    "tau": ("τ", "mean lifetime"),
    "eta": ("η", "share that leaves in vesicles"),
}
VERDICT_COLOURS = {EXCHANGE: "green", MATURATION: "pink", UNDECIDED: "yellow"}


def stated(estimate: Estimate, unit: str = "", top: float = math.inf) -> str:
    """Such as "0.31 (0.2 to 0.44)". Without a value it is a bound, or unknown."""
    low, high = (number(end, 3 if abs(end) >= 1 else 2) for end in (estimate.low, estimate.high))
    if math.isnan(estimate.value):
        return f"below {high}" if estimate.high < top else "unknown"
    span = f"{low} to {high}" if estimate.high < math.inf else f"above {low}" if estimate.low else "unbounded"
    return f"{number(estimate.value, 3 if abs(estimate.value) >= 1 else 2)}{unit} ({span})"


def said(fit: GroupFit, name: str, unit: str | None) -> str:
    suffix = (
        ""
        if not unit
        else f" {unit.replace('frame', 'frames')}"
        if name == "tau"
        else f" /{unit}" * (name in ("j", "km", "k"))
    )
    return stated(getattr(fit, name), suffix, top=1 if name == "eta" else math.inf)


def estimate_rows(fit: GroupFit, unit: str | None) -> list[tuple[str, str, str]]:
    return [
        (symbol, said(fit, name, unit), "not learnt from the data" if getattr(fit, name).prior_only else meaning)
        for name, (symbol, meaning) in _MEANINGS.items()
    ]


def columns_in_words(fit: Fit) -> str:
    taken = ", ".join(f"{_ROLES.get(role, role)} = {heading}" for role, heading in fit.columns.items())
    return f"Columns: {taken}. " * bool(taken) + (
        f"Times are in {fit.time_unit.replace('frame', 'frames')}."
        if fit.time_unit
        else "Times are in the file's unit."
    )


def assumed_in_words(fit: Fit) -> str:
    def shown(value: Any) -> str:
        return (
            " to ".join(map(number, value))
            if isinstance(value, list)
            else value
            if isinstance(value, str)
            else number(value)
        )

    assumed = ", ".join(f"{name} {shown(value)}" for name, value in fit.assumed.items())
    return f"Assumed: {assumed}. " * bool(assumed) + f"Seed {fit.seed}."


def read_in_words(fit: GroupFit) -> str:
    read = fit.read
    left_out = ", ".join(f"{count:,} {reason}" for reason, count in read.left_out.items())
    used = f"{read.used:,} of {read.n:,} {read.kind}" if read.used < read.n else counted(read.n, read.kind[:-1])
    return used + f", {read.censored:,} censored" * bool(read.censored) + f"; left out: {left_out}" * bool(left_out)


def law_in_words(fit: GroupFit, is_assumed: bool) -> str:
    chance = max(fit.homotypic_probability, 1 - fit.homotypic_probability)
    how = "assumed" if is_assumed else "probability over 0.99" if chance > 0.99 else f"probability {chance:.2f}"
    law = "Either fusion law fits" if fit.fusion == UNDECIDED else f"{fit.fusion.capitalize()} fusion ({how})"
    return f"{law}; class: {fit.behaviour}."


def verdict_in_words(fit: GroupFit) -> str:
    if not fit.adequate:
        return "Undecided: " + ("too few data." if fit.adequate is None else "the model does not describe these data.")
    if fit.verdict == UNDECIDED:
        return "Undecided: these data allow η on both sides of 0.5."
    route = "in vesicles" if fit.verdict == EXCHANGE else "as whole compartments"
    return f"{fit.verdict.capitalize()}: most membrane leaves {route}."


def difference_in_words(difference: Difference) -> str:
    eta = "is unknown" if math.isnan(difference.eta.value) else f"differs by {stated(difference.eta)}"
    factors = ", ".join(
        f"{_MEANINGS[name][0]} × {stated(estimate)}"
        for name, estimate in difference.quotients.items()
        if not estimate.prior_only
    )
    return f"{difference.group} against {difference.reference}: η {eta}" + f"; {factors}" * bool(factors) + "."
