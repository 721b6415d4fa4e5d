"""Lower confidence bounds from samples. A bound already allows for sampling error, so it has no standard error."""

import math
from typing import Any

from vesmat.solvers.closed_form import exp_or_inf
from vesmat.solvers.result import UNKNOWN_ERRORS

LN10 = math.log(10)

CLEAR_ETA = 0.99
"""A lower bound on η that is at least this high is as useful as a value, since η cannot exceed 1."""

# A bound may be too high with the probability that a normal variable falls three standard deviations below its mean.
STANDARD_DEVIATIONS = 3.0
_TAIL_PROBABILITY = 0.00135

# The gamma distribution's shape is kept within these limits, so that its quantile neither underflows nor overflows.
_LEAST_SHAPE = 0.1
_GREATEST_SHAPE = 1e12
_NEGLIGIBLE_ERROR = 1e-6


def lower_bound_factor(relative_error: float, samples: float, memoryless: bool = False) -> float:
    """The factor that turns the sample mean of a non-negative quantity into a lower confidence bound on its true mean.

    `memoryless` says that the samples were censored at a point beyond which their tail is exponential. If all of them
    reach that point, the mean must be e times greater than if they could all end just past it.
    """
    # Even if all samples agree, they may have missed a part of the population in which the quantity is zero. If the
    # rest is a share p, n samples miss that part with probability p^n. This limits the factor whatever the error is.
    limit = _TAIL_PROBABILITY ** (1 / samples)
    if memoryless:
        limit *= math.e
    limit = min(limit, 1.0)
    if relative_error > 0:
        return min(_gamma_lower_quantile(relative_error), limit)
    return limit


def _gamma_lower_quantile(relative_error: float) -> float:
    """The quantile at `_TAIL_PROBABILITY` of a gamma variable with mean 1 and the given standard deviation."""
    shape = max(relative_error**-2, _LEAST_SHAPE) if relative_error > _NEGLIGIBLE_ERROR else _GREATEST_SHAPE
    # The Wilson–Hilferty approximation is good for a large shape, and the leading term of the CDF's series for a small
    # one. Each is too low where it is poor, so the greater is taken.
    wilson_hilferty = max(1 - 1 / (9 * shape) - STANDARD_DEVIATIONS / (3 * math.sqrt(shape)), 0) ** 3
    leading_term = math.exp((math.log(_TAIL_PROBABILITY) + math.lgamma(shape + 1)) / shape) / shape
    return max(wilson_hilferty, leading_term)


def lower_bounds(eta: float, log_tau: float, n_ves: float) -> dict[str, Any]:
    """The fields of a censored Result with these lower bounds. `log_tau` is a natural logarithm."""
    bounds = {"eta": eta, "tau": exp_or_inf(log_tau), "log10_tau": log_tau / LN10, "n_ves": n_ves}
    return UNKNOWN_ERRORS | bounds | {"status": "censored"}
