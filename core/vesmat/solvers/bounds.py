"""Lower bounds, mostly from samples. A bound already allows for sampling error, so it has no standard error."""

import math
from typing import Any

from vesmat.model import Model, law_name, may_be_bistable
from vesmat.solvers.closed_form import exp_or_inf
from vesmat.solvers.result import UNKNOWN_ERRORS, Result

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

# A compartment leaves with far less than a thousand times its steady size, so this many give η to six decimals.
_SIZES_IN_A_LONG_LIFE, _ETA_OF_A_LONG_LIFE = 1e9, 1 - 1e-6
# Any smaller state than the most likely one gives a bound too, and up to here its logarithm keeps its digits.
_LOG_MOST_SITES = 20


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


def long_life_bound(model: Model) -> Result | None:
    """Bounds without a single run, for constant fusion and a life so long that η is 1 to six decimals. Else None.

    Whatever B is, A rises at least as fast as in a chain with the rate j·(A/nv)^β of single sites, and falls no faster
    than at km·(1 + α)·A. That chain's busy period is longer than the weight of its most likely state.
    """
    is_plain = model.steps == 1 and model.phi_commit == 1 and not may_be_bistable(model)
    if not (is_plain and law_name(model, "fusion") == "constant" and model.size):
        return None
    fastest = model.km * (1 + model.alpha)
    log_load = math.log(model.j / fastest) - model.beta * math.log(model.nv)
    sites = math.floor(math.exp(min(max(log_load, 0) / (1 - model.beta), _LOG_MOST_SITES)))
    log_tau = (sites - 1) * log_load + model.beta * math.lgamma(sites) - math.lgamma(sites + 1) - math.log(fastest)
    log_fusions = log_tau + math.log(model.j) - model.beta * math.log(model.nv)
    if log_fusions < math.log(_SIZES_IN_A_LONG_LIFE * (model.size + model.j / model.km)):
        return None
    bounds = lower_bounds(_ETA_OF_A_LONG_LIFE, log_tau, _ETA_OF_A_LONG_LIFE * exp_or_inf(log_fusions))
    return Result(model=model, method="closed-form", note="its life is too long to solve or to simulate", **bounds)
