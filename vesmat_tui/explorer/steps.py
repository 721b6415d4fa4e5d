"""How far one press of an arrow key changes a value."""

import math

from vesmat.model.fields import Field

# A parameter that may be infinite goes from this value to infinity in one step, and back.
_LAST_FINITE_VALUE = 100
# Above this value, steps of 1 would be too slow, so a linear parameter also moves by a factor.
_LAST_UNIT_STEP = 10


def step_factor(direction: int, fine: bool) -> float:
    """The factor by which one press of a key changes a value on a logarithmic scale."""
    return (1.02 if fine else 1.25) ** direction


def _scaled(value: float, direction: int, fine: bool) -> float:
    digits = 4 if fine else 3
    return float(f"{value * step_factor(direction, fine):.{digits}g}")


def next_choice(field: Field, value: str, direction: int) -> str:
    """The choice beside `value`. From a value that is none of them, such as a formula, it is the first or last."""
    if value not in field.choices:
        return field.choices[0 if direction > 0 else -1]
    index = field.choices.index(value) + direction
    return field.choices[index % len(field.choices)]


def logarithmic_step(field: Field, value: float | None, direction: int, fine: bool) -> float:
    if not value:
        # No factor leads away from 0 or from a missing value, so start at the low end of the usual range.
        lowest, _ = field.span
        return lowest if direction > 0 or value is None else 0.0
    return _scaled(value, direction, fine)


def linear_step(field: Field, value: float, direction: int, fine: bool) -> float:
    if value == math.inf:
        return math.inf if direction > 0 else _LAST_FINITE_VALUE
    if field.may_be_infinite and value >= _LAST_FINITE_VALUE and direction > 0:
        return math.inf
    step: float = 1
    if not field.whole:
        step = 0.1 if field.high <= 1 else 1.0
        if fine:
            step /= 10
    if not fine and value + direction * step > _LAST_UNIT_STEP:
        # A quarter up and a fifth down undo each other, as 1.25 × 0.8 = 1.
        step = round(value * (0.25 if direction > 0 else 0.2))
    stepped = round(value + direction * step, 9)  # Rounding makes 0.2 + 0.1 come out as 0.3.
    return max(stepped, field.low)


def constant_step(value: float, direction: int, fine: bool) -> float:
    """A law's constant may have either sign, and its scale is unknown, so it moves by a factor."""
    if value == 0:
        return direction * (0.01 if fine else 0.1)
    return _scaled(value, direction if value > 0 else -direction, fine)
