"""The rate laws, written once for every engine.

The functions use arithmetic alone, so they take floats, complex numbers or arrays, and numba compiles them as they are.
"""

from typing import Any, NamedTuple

# The weight of a mature site in attracting a vesicle; an immature site has weight 1.
FUSION_LAWS = {"constant": 1.0, "homotypic": 0.0}

# K(φ) = k·(base + slope·φ)/(1 + saturation·φ/phi_half), as (base, slope, saturation).
BUDDING_LAWS = {"constant": (1.0, 0.0, 0.0), "linear": (0.0, 1.0, 0.0), "saturating": (1.0, 0.0, 1.0)}


class Laws(NamedTuple):
    """The numbers that fix the three rates, in units of km."""

    j: float
    k: float
    alpha: float
    beta: float
    nv: float
    mature_weight: float
    bud_base: float
    bud_slope: float
    bud_saturation: float


def make_laws(j: float, k: float, values: dict[str, Any]) -> Laws:
    """The laws for rates already divided by km, and the other parameters by name."""
    base, slope, saturation = BUDDING_LAWS[values["budding"]]
    weight = FUSION_LAWS[values["fusion"]]
    saturation /= values["phi_half"]
    return Laws(j, k, values["alpha"], values["beta"], float(values["nv"]), weight, base, slope, saturation)


def influx_at(sites: Any, laws: Laws) -> Any:
    """j·size^β: the rate of fusion before the fusion law weighs it."""
    return laws.j * (sites / laws.nv) ** laws.beta if laws.beta else laws.j


def scaled_rates(a: Any, b: Any, influx: Any, laws: Laws) -> tuple[Any, Any, Any, Any]:
    """Fusion, maturation and budding, each multiplied by the fourth value so that nothing is divided.

    `influx` is `influx_at(a + b)`, which the fast kernel works out in its own way.
    """
    sites = a + b
    crowding = sites + laws.bud_saturation * b
    fusion = influx * (a + laws.mature_weight * b) * crowding
    maturation = a * (sites + laws.alpha * b) * crowding
    budding = laws.k * b * (laws.bud_base * sites + laws.bud_slope * b) * sites
    return fusion, maturation, budding, sites * crowding


def rates(a: Any, b: Any, laws: Laws) -> tuple[Any, Any, Any]:
    """The rates of fusion, maturation and budding with `a` immature and `b` mature sites (not both zero)."""
    fusion, maturation, budding, scale = scaled_rates(a, b, influx_at(a + b, laws), laws)
    return fusion / scale, maturation / scale, budding / scale
