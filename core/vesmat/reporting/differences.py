"""How a model differs from a pinned one, in words."""

import math
from collections.abc import Collection

from vesmat.model import Model, fields_of, held_pair, in_unit_of
from vesmat.model.parameters import ALL_RATES, OTHER_PAIR, RATES, STEADY, shown_name
from vesmat.reporting.numbers import names_in_words, number, parameter_text, with_rate_unit

# Values that agree to this differ only by rounding, as a size does that was derived from the rates.
_SAME = 1e-9
NO_DIFFERENCE = "The pinned model does not differ from this one."


def _are_same(one: object, other: object) -> bool:
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=_SAME)
    return one == other


def differing_parameters(pinned: Model, current: Model) -> dict[str, tuple[object, object]]:
    """The pinned and the current value of each parameter that differs. A constant that one model lacks is None."""
    differing = {}
    for name in {**fields_of(pinned), **fields_of(current)}:
        one = getattr(pinned, name, None)
        other = getattr(current, name, None)
        if not _are_same(one, other):
            differing[name] = (one, other)
    return differing


def held_remark(pinned: Model, current: Model) -> str:
    """A caution if only the steady state was kept, since a mutant usually keeps its other rates instead."""
    differing = differing_parameters(pinned, current).keys()
    followed = [name for name in RATES if name in differing]
    if not followed or held_pair(current) != STEADY or not differing.isdisjoint(STEADY):
        return ""
    j, k = (with_rate_unit(number(rate, 6), pinned) for rate in (pinned.j, pinned.k))
    return (
        f"Size and ratio are held, so {names_in_words(followed)} changed too. "
        f"To keep the pinned rates instead, give --j {j} --k {k}."
    )


def differences_in_words(pinned: Model, current: Model, varied: Collection[str] = ()) -> str:
    """What the pinned model has that this one has not. `varied` are parameters that both take from a scan's axes."""

    def value(name: str, model: Model) -> str:
        text = parameter_text(getattr(model, name, None))
        return with_rate_unit(text, model) if name in ALL_RATES else text

    pinned = in_unit_of(pinned, current) if pinned.time_unit and current.time_unit else pinned
    # The pair that follows is left out, and so is vesicle_sites, which changes no answer.
    followers = OTHER_PAIR[held_pair(current)] if held_pair(pinned) == held_pair(current) else ()
    left_out = {*varied, *followers, "vesicle_sites"}
    names = [name for name in differing_parameters(pinned, current) if name not in left_out]
    if not names:
        return NO_DIFFERENCE
    listed = ", ".join(f"{shown_name(name)} {value(name, pinned)} (here {value(name, current)})" for name in names)
    return f"The pinned model has {listed}."
