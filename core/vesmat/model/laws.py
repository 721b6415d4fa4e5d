"""The rate laws, written once for every engine.

The functions use arithmetic alone, so they take floats, complex numbers or arrays, and numba compiles them as they are.
"""

from typing import Any, NamedTuple

# The weight of a mature site in attracting a vesicle; an immature site has weight 1.
FUSION_LAWS = {"constant": 1.0, "homotypic": 0.0}

# The budding rate per mature site is K(φ) = k·(base + slope·φ)/(1 + saturation·φ/phi_half), where φ is the mature
# fraction. Each law is given as (base, slope, saturation).
BUDDING_LAWS = {"constant": (1.0, 0.0, 0.0), "linear": (0.0, 1.0, 0.0), "saturating": (1.0, 0.0, 1.0)}


class Laws(NamedTuple):
    """The numbers that fix the three rates, in units of km."""

    j: float
    k: float
    alpha: float
    beta: float
    nv: float
    mature_weight: float
    """The fusion law's entry in `FUSION_LAWS`."""
    bud_base: float
    bud_slope: float
    bud_saturation: float
    """The budding law's saturation, already divided by phi_half."""


def make_laws(j: float, k: float, values: dict[str, Any]) -> Laws:
    """The laws for `j` and `k`, which are already divided by km. `values` has the other parameters by name."""
    base, slope, saturation = BUDDING_LAWS[values["budding"]]
    weight = FUSION_LAWS[values["fusion"]]
    saturation /= values["phi_half"]
    return Laws(j, k, values["alpha"], values["beta"], float(values["nv"]), weight, base, slope, saturation)


def influx_at(sites: Any, laws: Laws) -> Any:
    """j·size^β: the rate of fusion before the fusion law weighs it."""
    return laws.j * (sites / laws.nv) ** laws.beta if laws.beta else laws.j


def scaled_rates(a: Any, b: Any, influx: Any, laws: Laws) -> tuple[Any, Any, Any, Any]:
    """The rates of fusion, maturation and budding, each times a common denominator, and then that denominator.

    Division is slow, and choosing the next event needs only the proportions of the rates. `influx` is
    `influx_at(a + b)`. It is an argument because the vectorised kernels have a faster way to compute it.
    """
    sites = a + b
    # This is the denominator of the budding law, 1 + saturation·φ/phi_half, multiplied by the number of sites.
    saturation = sites + laws.bud_saturation * b
    fusion = influx * (a + laws.mature_weight * b) * saturation
    maturation = a * (sites + laws.alpha * b) * saturation
    budding = laws.k * b * (laws.bud_base * sites + laws.bud_slope * b) * sites
    return fusion, maturation, budding, sites * saturation


def rates(a: Any, b: Any, laws: Laws) -> tuple[Any, Any, Any]:
    """The rates of fusion, maturation and budding with `a` immature and `b` mature sites (not both zero)."""
    fusion, maturation, budding, denominator = scaled_rates(a, b, influx_at(a + b, laws), laws)
    return fusion / denominator, maturation / denominator, budding / denominator
