"""A model beside a pinned one in words, for the commands and the explorer alike."""

import math
from typing import NamedTuple

from vesmat.model import Model, held_pair
from vesmat.model.parameters import RATES, STEADY
from vesmat.questions.cargo import Cargo
from vesmat.questions.comparison import Amount, Change, changes, differing_parameters
from vesmat.words import at_least, number, stated, with_error

_DIGITS = 4
_FACTOR_DIGITS = 3
# Exact values that agree to this differ only by the solver's error.
_SAME = 1e-7
_LABELS = {
    "eta": "η",
    "tau": "τ",
    "size": "size",
    "ratio": "ratio",
    "stay_small": "small cargo's stay",
    "stay_large": "large cargo's stay",
}


class Row(NamedTuple):
    label: str
    pinned: str
    current: str
    change: str
    """The difference for η, and the factor for the rest. It is empty if a value is unknown, or only a bound."""


def amount_in_words(amount: Amount, digits: int = _DIGITS) -> str:
    """A value such as "2.5", "2.51 ± 0.03" or "≥ 2.5"."""
    if math.isnan(amount.value):
        return number(None)
    if amount.is_lower_bound:
        return at_least(amount.value)
    if math.isinf(amount.value):
        return "> 1e308"
    return with_error(amount.value, amount.error, digits)


def _factor_in_words(factor: Amount) -> str:
    """A factor near 1 gets more digits, so that a small change does not read "× 1"."""
    gap = abs(factor.value - 1)
    leading_zeros = max(-math.ceil(math.log10(gap)), 0) if 0 < gap < 1 else 0
    return f"× {amount_in_words(factor, _FACTOR_DIGITS + leading_zeros)}"


def _change_in_words(change: Change) -> str:
    if not change.is_known:
        return ""
    if change.is_within_noise:
        return "within noise"
    if math.isclose(change.pinned.value, change.current.value, rel_tol=_SAME):
        return "same"
    if change.name == "eta":
        sign = "+" if change.difference.value > 0 else ""
        return sign + amount_in_words(change.difference, _FACTOR_DIGITS)
    return _factor_in_words(change.factor)


def _parameter_in_words(value: object) -> str:
    if isinstance(value, float | int):
        return number(value, 6)
    return number(None) if value is None else str(value)


def _parameter_row(name: str, pinned: object, current: object) -> Row:
    change = ""
    if isinstance(pinned, float) and isinstance(current, float) and 0 < pinned < math.inf and 0 < current < math.inf:
        change = _factor_in_words(Amount(current / pinned))
    return Row(name, _parameter_in_words(pinned), _parameter_in_words(current), change)


def _answer_row(change: Change, pinned: Cargo, current: Cargo) -> Row:
    if change.name in ("eta", "tau"):
        # A Result can also state a τ that is too large for a float.
        before, after = (stated(cargo.result, change.name, _DIGITS).removeprefix("= ") for cargo in (pinned, current))
    else:
        before, after = amount_in_words(change.pinned), amount_in_words(change.current)
    return Row(_LABELS[change.name], before, after, _change_in_words(change))


def held_remark(pinned: Model, current: Model) -> str:
    """A caution if only the steady state was kept, since a mutant usually keeps its other rates instead."""
    differing = differing_parameters(pinned, current).keys()
    followed = [name for name in RATES if name in differing]
    if not followed or held_pair(current) != STEADY or not differing.isdisjoint(STEADY):
        return ""
    return (
        f"Size and ratio are held, so {' and '.join(followed)} changed too. "
        f"To keep the pinned rates instead, give --j {number(pinned.j, 6)} --k {number(pinned.k, 6)}."
    )


def comparison_rows(pinned: Cargo, current: Cargo) -> list[Row]:
    """The parameters that differ. Then always six rows: η, τ, the steady size and ratio, and the two stays."""
    differing = differing_parameters(pinned.model, current.model)
    rows = [_parameter_row(name, *values) for name, values in differing.items() if name not in STEADY]
    return rows + [_answer_row(change, pinned, current) for change in changes(pinned, current)]
