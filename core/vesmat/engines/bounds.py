"""Lower bounds from samples. A bound has its sampling error taken off, so it is stated without one."""

import math
from typing import Any

from vesmat.engines.theory.closed_form import exp_or_inf
from vesmat.result import UNKNOWN_ERRORS

LN10 = math.log(10)

CLEAR_ETA = 0.99
"""A bound this high says all that η can."""

# A bound is wrong as rarely as a normal variable falls three deviations low.
_DEVIATIONS, _RISK = 3.0, 0.00135


def sure_share(relative_error: float, samples: float, memoryless: bool = False) -> float:
    """The share of a sampled mean that the true one surely exceeds, for a quantity that is never negative.

    `memoryless` says that the samples were cut off where their tail is exponential. To reach such a cut every time,
    they must have a mean e times greater than if they could all end just past it.
    """
    # However alike the samples are, a part of the population that they all missed may be zero.
    unanimous = min(_RISK ** (1 / samples) * (math.e if memoryless else 1), 1.0)
    if not relative_error > 0:
        return unanimous
    # The quantile of a gamma variable with that error: by Wilson and Hilferty, or from its leading term if it is wide.
    shape = max(relative_error**-2, 0.1) if relative_error > 1e-6 else 1e12
    narrow = max(1 - 1 / (9 * shape) - _DEVIATIONS / (3 * math.sqrt(shape)), 0) ** 3
    wide = math.exp((math.log(_RISK) + math.lgamma(shape + 1)) / shape) / shape
    return min(max(narrow, wide), unanimous)


def lower_bounds(eta: float, log_tau: float, n_ves: float) -> dict[str, Any]:
    """The fields of a Result that knows only these."""
    known = {"eta": eta, "tau": exp_or_inf(log_tau), "log10_tau": log_tau / LN10, "n_ves": n_ves}
    return UNKNOWN_ERRORS | known | {"status": "censored"}
