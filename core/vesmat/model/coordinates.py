"""Conversion between rates (j, k) and the steady state (size, ratio) that they lead to. Rates are in units of km."""

import math
from collections.abc import Callable
from typing import Any

from vesmat.model.fields import LARGEST
from vesmat.model.laws import Laws, scaled_rates

_LOG_RATIO_LIMIT = 300.0


def _balance(ratio: Any, laws: Laws) -> tuple[Any, Any]:
    """The j (at unit size) and k that make `ratio` steady. `laws.k` must be 1."""
    fusion, maturation, budding, _ = scaled_rates(1 / (1 + ratio), ratio / (1 + ratio), 1.0, laws)
    return maturation / fusion, maturation / (laws.nv * budding)


def rates_for(size: float, ratio: float, laws: Laws) -> tuple[float, float]:
    """The j and k whose steady state is (size, ratio). `laws.k` must be 1."""
    j, k = _balance(ratio, laws)
    return j * size ** (1 - laws.beta), k


def log_size_at(ratio: Any, laws: Laws) -> Any:
    """The logarithm of the size at which fusion balances maturation, for j > 0."""
    import numpy as np

    return np.log(laws.j / _balance(ratio, laws._replace(k=1.0))[0]) / (1 - laws.beta)


def _bisect(is_positive: Callable[[float], Any], low: float, high: float) -> float:
    """The ratio between e^low and e^high at which the sign changes. Making a Model must not wait for SciPy to load."""
    at_low = is_positive(math.exp(low))
    while high - low > 2e-16 and low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if is_positive(math.exp(middle)) == at_low else (low, middle)
    return math.exp(high)


def ratio_roots(mismatch: Callable[[Any], Any]) -> list[float]:
    """Every ratio, ascending, at which `mismatch(ratio)` changes sign."""
    import numpy as np

    # Folds lie at moderate ratios, so that is where the grid is fine.
    grid = np.union1d(np.linspace(-_LOG_RATIO_LIMIT, _LOG_RATIO_LIMIT, 601), np.linspace(-16, 16, 8001))
    with np.errstate(all="ignore"):
        positive = mismatch(np.exp(grid)) > 0
        changes = np.flatnonzero(positive[:-1] != positive[1:])
        return [_bisect(lambda ratio: mismatch(np.float64(ratio)) > 0, grid[i], grid[i + 1]) for i in changes]


def steady_ratios(laws: Laws) -> list[float]:
    """The ratios at which maturation balances budding of full vesicles, ascending."""
    if laws.k == 0:
        return []
    if laws.alpha == laws.bud_slope == laws.bud_saturation == 0:
        return [1 / (laws.nv * laws.k)]
    unit = laws._replace(k=1.0)
    if laws.alpha and laws.bud_saturation:
        return ratio_roots(lambda ratio: _balance(ratio, unit)[1] - laws.k)
    # Without both feedbacks there is one steady state, and no grid is needed to find it.
    return [_bisect(lambda ratio: _balance(ratio, unit)[1] > laws.k, -_LOG_RATIO_LIMIT, _LOG_RATIO_LIMIT)]


def steady_sites(laws: Laws) -> list[tuple[float, float]]:
    """A and B at each steady state; without budding, where the mean field is heading."""
    if laws.j == 0:
        return []
    found = []
    for ratio in steady_ratios(laws) or [LARGEST]:
        sites = laws.nv * math.exp(min(log_size_at(ratio, laws), 600))
        found.append((sites / (1 + ratio), sites * (ratio / (1 + ratio))))
    return found


def size_at(ratio: float, laws: Laws) -> float | None:
    """The steady size at a steady ratio; None where it is zero or beyond a float."""
    try:
        return (laws.j / _balance(ratio, laws._replace(k=1.0))[0]) ** (1 / (1 - laws.beta)) or None
    except OverflowError:
        return None
