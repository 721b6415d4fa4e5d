"""Conversion between rates (j, k) and the steady state (size, ratio) that they lead to. Rates are in units of km."""

import functools
import math
from collections.abc import Callable
from typing import Any

from vesmat.model.fields import LARGEST
from vesmat.model.laws import Laws, scaled_rates

# Steady ratios are sought from e^-300 to e^300, which is wider than the range that a Model allows.
_LOG_RATIO_LIMIT = 300.0
# Two steady states come close together only at moderate ratios, so the search grid is fine from e^-16 to e^16.
_FINE_LOG_RATIO_LIMIT = 16
# Bisection in the logarithm stops at about the relative spacing of floats.
_LOG_RATIO_TOLERANCE = 2e-16
# A size is capped at e^600, so that its number of sites still fits in a float.
_LOG_SIZE_LIMIT = 600
_VERY_MANY_SITES = 1e12


def _balancing_rates(ratio: Any, laws: Laws) -> tuple[Any, Any]:
    """The j and k that make `ratio` steady at size 1, under the named laws. `laws.k` must be 1.

    At a steady state, fusion brings in as many sites as mature, and budding takes as many away.
    """
    immature = 1 / (1 + ratio)
    mature = ratio / (1 + ratio)
    fusion, maturation, budding, _ = scaled_rates(immature, mature, 1.0, laws)
    return maturation / fusion, maturation / (laws.nv * budding)


def rates_for(size: float, ratio: float, laws: Laws) -> tuple[float, float]:
    """The j and k whose steady state is (size, ratio). `laws.k` must be 1."""
    unit_size_j, k = _balancing_rates(ratio, laws)
    j = unit_size_j * size ** (1 - laws.beta)
    if laws.formulas is None:
        return j, k
    import numpy as np

    from vesmat.model.equilibria import sites_at

    on_fusion, on_maturation, on_budding = laws.formulas.factors(*sites_at(size, ratio, laws.nv), laws.nv)
    with np.errstate(all="ignore"):
        return j * on_maturation / on_fusion, k * on_maturation / on_budding


def log_size_at(ratio: Any, laws: Laws) -> Any:
    """The logarithm of the size at which fusion balances maturation, for j > 0."""
    import numpy as np

    unit_size_j, _ = _balancing_rates(ratio, laws._replace(k=1.0))
    return np.log(laws.j / unit_size_j) / (1 - laws.beta)


def size_at(ratio: float, laws: Laws) -> float | None:
    """The steady size at a steady ratio; None where it is zero or too large for a float."""
    try:
        unit_size_j, _ = _balancing_rates(ratio, laws._replace(k=1.0))
        size = (laws.j / unit_size_j) ** (1 / (1 - laws.beta))
    except OverflowError:
        return None
    return size or None


def _bisect(function: Callable[[float], Any], log_low: float, log_high: float) -> float:
    """The ratio between e^log_low and e^log_high at which `function` changes sign.

    SciPy's root finders are not used, because making a Model must not wait for SciPy to be imported.
    """
    positive_at_low = function(math.exp(log_low)) > 0
    while log_high - log_low > _LOG_RATIO_TOLERANCE:
        middle = (log_low + log_high) / 2
        if not log_low < middle < log_high:
            break  # No float lies between the two ends.
        positive_at_middle = function(math.exp(middle)) > 0
        if positive_at_middle == positive_at_low:
            log_low = middle
        else:
            log_high = middle
    return math.exp(log_high)


@functools.cache
def _search_grid() -> tuple[Any, Any]:
    """The logarithms of some ratios, and the ratios."""
    import numpy as np

    coarse = np.linspace(-_LOG_RATIO_LIMIT, _LOG_RATIO_LIMIT, 601)
    fine = np.linspace(-_FINE_LOG_RATIO_LIMIT, _FINE_LOG_RATIO_LIMIT, 8001)
    log_ratios = np.union1d(coarse, fine)
    return log_ratios, np.exp(log_ratios)


def ratio_roots(mismatch: Callable[[Any], Any]) -> list[float]:
    """Every ratio, ascending, at which `mismatch(ratio)` changes sign. `mismatch` must also take an array."""
    import numpy as np

    def mismatch_at(ratio: float) -> Any:
        # A NumPy float overflows to inf, as the array does. A Python float would raise an error.
        return mismatch(np.float64(ratio))

    log_ratios, ratios = _search_grid()
    with np.errstate(all="ignore"):
        positive = mismatch(ratios) > 0
        sign_changes = np.flatnonzero(positive[:-1] != positive[1:])
        return [_bisect(mismatch_at, log_ratios[i], log_ratios[i + 1]) for i in sign_changes]


def steady_ratios(laws: Laws) -> list[float]:
    """Under named laws, the ratios at which maturation balances budding of full vesicles, ascending."""
    if laws.k == 0:
        return []
    if laws.alpha == laws.bud_slope == laws.bud_saturation == 0:
        # With constant rates per site, the balance is A = nv·k·B.
        return [1 / (laws.nv * laws.k)]
    unit_laws = laws._replace(k=1.0)
    actual_k = laws.k

    def excess_k(ratio: Any) -> Any:
        _, balancing_k = _balancing_rates(ratio, unit_laws)
        return balancing_k - actual_k

    # It takes both cooperative maturation and saturating budding to give several steady states.
    if laws.alpha and laws.bud_saturation:
        return ratio_roots(excess_k)
    return [_bisect(excess_k, -_LOG_RATIO_LIMIT, _LOG_RATIO_LIMIT)]


def steady_points(laws: Laws) -> list[tuple[float | None, float]]:
    """The size and ratio of each steady state, from the least mature. A size that is zero or huge may be None."""
    if laws.formulas is None:
        return [(size_at(ratio, laws), ratio) for ratio in steady_ratios(laws)]
    from vesmat.model import equilibria

    return list(equilibria.steady_points(laws))


def _heading_without_steady_state(laws: Laws) -> tuple[float, float]:
    """For written laws: the A at which influx and maturation balance once B has become very large.

    If B would shrink from there, compartments stay small, and the state of one vesicle stands in.
    """
    import numpy as np

    from vesmat.model.equilibria import flows

    immature = np.geomspace(1e-3, _VERY_MANY_SITES / 1e3, 500)
    inflow, maturation, outflow = flows(immature, _VERY_MANY_SITES, laws)
    nodes_with_surplus = int(np.logical_and.accumulate(inflow > maturation).sum())
    balance = min(nodes_with_surplus, len(immature) - 1)
    if maturation[balance] < outflow[balance]:
        return laws.nv / 2, laws.nv / 2
    return float(immature[balance]), _VERY_MANY_SITES


def steady_sites(laws: Laws) -> list[tuple[float, float]]:
    """A and B at each steady state. Without budding there is none, and B/A is taken to be as large as is allowed."""
    if laws.j == 0:
        return []
    if laws.formulas:
        from vesmat.model import equilibria

        points = equilibria.steady_points(laws)
        return [equilibria.sites_at(*point, laws.nv) for point in points] or [_heading_without_steady_state(laws)]
    states = []
    for ratio in steady_ratios(laws) or [LARGEST]:
        size = math.exp(min(log_size_at(ratio, laws), _LOG_SIZE_LIMIT))
        sites = laws.nv * size
        immature = sites / (1 + ratio)
        mature = sites * (ratio / (1 + ratio))
        states.append((immature, mature))
    return states
