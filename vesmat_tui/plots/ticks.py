"""Ticks at round values of a scale."""

import math
from typing import NamedTuple

from vesmat.reporting.charts import Scale
from vesmat.reporting.numbers import number

# Five times a higher power of ten would overflow a float.
_HIGHEST_POWER = 307


class Tick(NamedTuple):
    value: float
    label: str


def _linear(low: float, high: float, most: int, whole: bool) -> list[Tick]:
    """Ticks at the multiples of the smallest round step that divides the range into at most `most` parts."""
    power = 10.0 ** math.floor(math.log10((high - low) / most))
    round_steps = (power * multiple for multiple in (1, 2, 5, 10, 20))
    step = next(step for step in round_steps if (high - low) / step <= most)
    if whole:
        step = max(step, 1.0)
    # The labels need enough digits to tell neighbouring ticks apart.
    digits = math.ceil(math.log10(max(abs(low), abs(high)) / step)) + 1
    digits = min(max(digits, 2), 12)
    # The 1e-9 keeps a tick that is at the very end of the scale, but for rounding.
    first = math.ceil(low / step - 1e-9)
    last = math.floor(high / step + 1e-9)
    return [Tick(index * step, number(index * step, digits)) for index in range(first, last + 1)]


def _log_label(value: float) -> str:
    """Such as "0.5", "2000" or "1e5"."""
    if value < 1e4:
        return number(value, 2)
    return f"{value:.0e}".replace("e+0", "e").replace("e+", "e")


def _logarithmic(low: float, high: float, most: int) -> list[Tick]:
    """Ticks at powers of ten: at every few of them, or at each, with round multiples between if there is room."""
    first = math.floor(math.log10(low))
    last = min(math.ceil(math.log10(high)), _HIGHEST_POWER)
    stride = max(1, math.ceil((last - first - 1) / most))
    powers = [power for power in range(first, last + 1) if power % stride == 0]
    densest_first = [(1, 2, 5), (1, 3), (1,)] if stride == 1 else [(1,)]
    for multiples in densest_first:
        candidates = (multiple * 10.0**power for power in powers for multiple in multiples)
        values = [value for value in candidates if low * 0.9999 <= value <= high * 1.0001]
        if len(values) <= most + 1:
            break
    return [Tick(value, _log_label(value)) for value in values]


def ticks(scale: Scale, most: int) -> list[Tick]:
    """About `most` round values on a scale, with their labels."""
    if scale.names:
        return [Tick(float(position), name) for position, name in enumerate(scale.names)]
    if not 0 < scale.high - scale.low < math.inf:
        return []
    most = max(most, 2)
    if scale.log:
        found = _logarithmic(scale.low, scale.high, most)
        # A short log scale may hold fewer than two such ticks. Evenly spaced ones then serve better.
        is_short = scale.high < 50 * scale.low
        if len(found) >= 2 or not is_short:
            return found
    return _linear(scale.low, scale.high, most, scale.whole)
