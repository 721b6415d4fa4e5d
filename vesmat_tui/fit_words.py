"""A fit in words, for the command and the explorer alike."""

import math
from typing import NamedTuple

from vesmat.model.laws import FUSION_LAWS
from vesmat.questions.fitting.findings import Difference, Estimate, Fit, GroupFit
from vesmat.words import EXCHANGE, MATURATION, UNDECIDED, counted, number


class Quantity(NamedTuple):
    symbol: str
    meaning: str


QUANTITIES = {
    "j": Quantity("J", "vesicles taken in"),
    "km": Quantity("k_m", "maturation rate"),
    "k": Quantity("K", "budding rate"),
    "size": Quantity("size", "steady, in vesicles"),
    "ratio": Quantity("ratio", "steady B over A"),
    "tau": Quantity("τ", "mean lifetime"),
    "eta": Quantity("η", "share that leaves in vesicles"),
}
VERDICT_COLOURS = {EXCHANGE: "green", MATURATION: "yellow", UNDECIDED: "ink"}
_RATES = ("j", "km", "k")
_COLUMN_ROLES = {"a": "A", "b": "B", "by": "groups", "final_size": "final size"}


def _rounded(value: float) -> str:
    return number(value, 3 if abs(value) >= 1 else 2)


def _plural(time_unit: str) -> str:
    return time_unit.replace("frame", "frames")


def _with_interval(estimate: Estimate, unit: str = "", largest_possible: float = math.inf) -> str:
    """An estimate such as "0.31 (0.2 to 0.44)". One without a value is an upper bound, or unknown."""
    if math.isnan(estimate.value):
        return f"below {_rounded(estimate.high)}" if estimate.high < largest_possible else "unknown"
    if estimate.high < math.inf:
        interval = f"{_rounded(estimate.low)} to {_rounded(estimate.high)}"
    elif estimate.low:
        interval = f"above {_rounded(estimate.low)}"
    else:
        interval = "unbounded"
    return f"{_rounded(estimate.value)}{unit} ({interval})"


def said(fit: GroupFit, name: str, unit: str | None) -> str:
    """The estimate of one of the QUANTITIES, with its unit and its interval. `unit` is the unit of time."""
    estimate = getattr(fit, name)
    if name == "eta":
        return _with_interval(estimate, largest_possible=1)
    if unit and name == "tau":
        return _with_interval(estimate, f" {_plural(unit)}")
    if unit and name in _RATES:
        return _with_interval(estimate, f" /{unit}")
    return _with_interval(estimate)


def symbol_with_unit(name: str, unit: str | None) -> str:
    """The symbol of one of the QUANTITIES, as in "k_m (/s)". `unit` is the unit of time."""
    symbol = QUANTITIES[name].symbol
    if unit and name == "tau":
        return f"{symbol} ({_plural(unit)})"
    if unit and name in _RATES:
        return f"{symbol} (/{unit})"
    return symbol


def estimate_rows(fit: GroupFit, unit: str | None) -> list[tuple[str, str, str]]:
    """Each quantity's symbol, estimate and meaning."""
    rows = []
    for name, quantity in QUANTITIES.items():
        remark = "not learnt from the data" if getattr(fit, name).prior_only else quantity.meaning
        rows.append((quantity.symbol, said(fit, name, unit), remark))
    return rows


def columns_in_words(fit: Fit) -> str:
    """Which column of the file was taken for what, and the unit of time."""
    times = f"Times are in {_plural(fit.time_unit)}." if fit.time_unit else "Times are in the file's unit."
    if not fit.columns:
        return times
    columns = ", ".join(f"{_COLUMN_ROLES.get(role, role)} = {heading}" for role, heading in fit.columns.items())
    return f"Columns: {columns}. {times}"


def _assumed_value(value: list[float] | str | float) -> str:
    if isinstance(value, list):
        return " to ".join(map(number, value))
    if isinstance(value, str):
        return value
    return number(value)


def assumed_in_words(fit: Fit) -> str:
    """What was given and not fitted, and the seed."""
    seed = f"Seed {fit.seed}."
    if not fit.assumed:
        return seed
    assumed = ", ".join(f"{name} {_assumed_value(value)}" for name, value in fit.assumed.items())
    return f"Assumed: {assumed}. {seed}"


def read_in_words(fit: GroupFit) -> str:
    """How many tracks or lifetimes were read, and how many were censored or left out."""
    read = fit.read
    singular = read.kind.removesuffix("s")
    text = f"{read.used:,} of {read.n:,} {read.kind}" if read.used < read.n else counted(read.n, singular)
    if read.censored:
        text += f", {read.censored:,} censored"
    if read.left_out:
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in read.left_out.items())
        text += f"; left out: {reasons}"
    return text


def law_in_words(fit: GroupFit, is_assumed: bool) -> str:
    """The fusion law, how sure it is, and the class of behaviour."""
    if fit.fusion == UNDECIDED:
        return f"Either fusion law fits; class: {fit.behaviour}."
    probability = max(fit.homotypic_probability, 1 - fit.homotypic_probability)
    if is_assumed:
        certainty = "assumed"
    elif probability > 0.99:
        certainty = "probability over 0.99"
    else:
        certainty = f"probability {probability:.2f}"
    law = f"{fit.fusion.capitalize()} fusion" if fit.fusion in FUSION_LAWS else f"Fusion = {fit.fusion}"
    return f"{law} ({certainty}); class: {fit.behaviour}."


def verdict_in_words(fit: GroupFit) -> str:
    if fit.adequate is None:
        return "Undecided: too few data."
    if not fit.adequate:
        return "Undecided: the model does not describe these data."
    if fit.verdict == UNDECIDED:
        return "Undecided: these data allow η on both sides of 0.5."
    route = "in vesicles" if fit.verdict == EXCHANGE else "as whole compartments"
    return f"{fit.verdict.capitalize()}: most membrane leaves {route}."


def short_verdict(fit: GroupFit) -> str:
    if fit.adequate is None:
        return "too few"
    return fit.verdict.split()[-1] if fit.adequate else "misfit"


def _changes(estimate: Estimate, unchanged: float) -> bool:
    """Whether the interval of a difference or a quotient leaves out the value for no change."""
    return not estimate.prior_only and not estimate.low <= unchanged <= estimate.high


def difference_in_words(difference: Difference) -> str:
    """How a group differs from the reference in η, and which rates have clearly changed."""
    eta = f"η differs by {_with_interval(difference.eta)}"
    if math.isnan(difference.eta.value):
        eta = "the difference in η is unknown"
    text = f"{difference.group} against {difference.reference}: {eta}."
    known_rates = [name for name in _RATES if not difference.quotients[name].prior_only]
    changed = [QUANTITIES[name].symbol for name in known_rates if _changes(difference.quotients[name], 1)]
    if changed:
        return f"{text} Clearly changed: {', '.join(changed)}."
    return f"{text} No rate has clearly changed." if known_rates else text


def difference_rows(difference: Difference, unit: str | None) -> list[tuple[str, str, str]]:
    """The symbol, the difference and the quotient of each quantity that the data determine."""
    rows = []
    for name, quotient in difference.quotients.items():
        if not quotient.prior_only:
            # A fit that 0.2.0 stored has only the quotients.
            change = _with_interval(difference.differences[name]) if difference.differences else ""
            rows.append((symbol_with_unit(name, unit), change, f"× {_with_interval(quotient)}"))
    return rows
