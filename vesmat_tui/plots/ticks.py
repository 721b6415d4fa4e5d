"""Round ticks."""

import math

from vesmat.charts.spec import Scale
from vesmat.words import number


def _linear(low: float, high: float, most: int, whole: bool) -> list[tuple[float, str]]:
    power = 10.0 ** math.floor(math.log10((high - low) / most))
    step = next(power * m for m in (1, 2, 5, 10, 20) if (high - low) / (power * m) <= most)
    step = max(step, 1.0) if whole else step
    digits = max(2, math.ceil(math.log10(max(abs(low), abs(high)) / step)) + 1)
    indices = range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
    return [(i * step, number(i * step, min(digits, 12))) for i in indices]


def _logarithmic(low: float, high: float, most: int) -> list[tuple[float, str]]:
    first, last = math.floor(math.log10(low)), min(math.ceil(math.log10(high)), 307)
    stride = max(1, math.ceil((last - first - 1) / most))
    decades = [power for power in range(first, last + 1) if power % stride == 0]
    for multiples in ((1, 2, 5), (1, 3), (1,)) if stride == 1 else ((1,),):
        values = [value for p in decades for m in multiples if low * 0.9999 <= (value := m * 10.0**p) <= high * 1.0001]
        if len(values) <= most + 1:
            break
    return [
        (value, number(value, 2) if value < 1e4 else f"{value:.0e}".replace("e+0", "e").replace("e+", "e"))
        for value in values
    ]


def ticks(scale: Scale, most: int) -> list[tuple[float, str]]:
    """About `most` round values on a scale, with their labels."""
    if scale.names:
        return [(float(i), name) for i, name in enumerate(scale.names)]
    if not 0 < scale.high - scale.low < math.inf:
        return []
    most = max(most, 2)
    if scale.log and len(found := _logarithmic(scale.low, scale.high, most)) >= (
        2 if scale.high < 50 * scale.low else 0
    ):
        return found
    return _linear(scale.low, scale.high, most, scale.whole)
