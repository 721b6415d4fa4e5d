"""Which pair of parameters a model holds, and what an edit moves because of that."""

import math

from vesmat.errors import InputError
from vesmat.model import Model, held_pair
from vesmat.model.parameters import OTHER_PAIR, RATES, STEADY
from vesmat.words import number

PAIR_NAMES: dict[tuple[str, ...], str] = {RATES: "J and K", STEADY: "size and ratio"}
_SYMBOLS = {"j": "J", "k": "K", "size": "size", "ratio": "ratio"}
# Derived values that agree to this differ only by rounding.
_SAME = 1e-9


def with_other_pair_held(model: Model) -> Model:
    values = {name: getattr(model, name) for name in OTHER_PAIR[held_pair(model)]}
    if None in values.values():
        raise InputError("these rates have no steady state to hold: type a size or a ratio to give them one.")
    return model.replace(**values)


def _has_moved(before: float | None, after: float | None) -> bool:
    if before is None or after is None:
        return before != after
    return not math.isclose(before, after, rel_tol=_SAME)


def what_else_moved(before: Model, after: Model) -> str:
    """Say in one line which pair an edit held, and how the other pair followed."""
    held = held_pair(after)
    moves = []
    for name in OTHER_PAIR[held]:
        old = getattr(before, name)
        new = getattr(after, name)
        if _has_moved(old, new):
            moves.append(f"{_SYMBOLS[name]} {number(old)} → {number(new)}")
    is_newly_held = held != held_pair(before)
    opening = f"{'Now holding' if is_newly_held else 'Holding'} {PAIR_NAMES[held]}"
    if moves:
        return f"{opening}: {', '.join(moves)}."
    return f"{opening}; {PAIR_NAMES[OTHER_PAIR[held]]} will follow." if is_newly_held else ""
