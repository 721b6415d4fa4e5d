"""The rate laws, written once for every engine.

A law is named, or written by the user as a formula. The named laws are all of one algebraic form, with a few
coefficients. A formula is a factor on the rate that the law "constant" would give.

`influx_at` and `scaled_rates` use arithmetic alone, so they take floats, complex numbers or arrays, and numba compiles
them as they are.
"""

import functools
from collections.abc import Mapping
from typing import Any, NamedTuple

from vesmat.model import formula
from vesmat.model.formula import Tree

# The weight of a mature site in attracting a vesicle; an immature site has weight 1.
FUSION_LAWS = {"constant": 1.0, "homotypic": 0.0}

# The budding rate per mature site is K(φ) = k·(base + slope·φ)/(1 + saturation·φ/phi_half), where φ is the mature
# fraction. Each law is given as (base, slope, saturation).
BUDDING_LAWS = {"constant": (1.0, 0.0, 0.0), "linear": (0.0, 1.0, 0.0), "saturating": (1.0, 0.0, 1.0)}

NAMED_FORMULAS = {
    "fusion": {"constant": "1", "homotypic": "1 - phi"},
    "maturation": {"constant": "1"},
    "budding": {"constant": "1", "linear": "phi", "saturating": "1/(1 + phi/phi_half)"},
}
"""For each kind of event, its named laws as formulas."""
EVENTS = tuple(NAMED_FORMULAS)
LARGEST_FACTOR = 1e200
"""A larger written factor counts as infinite, since the products in the rates could overflow."""
# A φ this near to phi_commit reaches it, so that rounding does not decide whether 19 of 20 sites reach 0.95.
_TIE = 1e-14


@functools.lru_cache(maxsize=1024)
def named_law(event: str, law: str) -> str | None:
    """The name of a law: the text itself, or the name that the formula spells out. None for any other formula."""
    named = NAMED_FORMULAS[event]
    if law in named:
        return law
    tree = formula.parse(law)
    return next((name for name, text in named.items() if formula.parse(text) == tree), None)


class Formulas(NamedTuple):
    """The written factors on the three rates, with their constants put in. A named law has the factor 1."""

    fusion: Tree
    maturation: Tree
    budding: Tree
    texts: tuple[str, ...]
    """The three laws as the user gave them, for messages."""
    site_scale: float = 1.0
    """The formulas see A, B and the size multiplied by this. It is above 1 in a shrunken copy of a model."""

    @property
    def trees(self) -> tuple[Tree, Tree, Tree]:
        return self.fusion, self.maturation, self.budding

    @property
    def depend_on_size(self) -> bool:
        """Whether any factor depends on more than φ."""
        return any(name != "phi" for tree in self.trees for name in formula.names_in(tree))

    def factors(self, a: Any, b: Any, nv: float) -> list[Any]:
        variables = {"phi": b / (a + b)}
        if self.depend_on_size:
            variables |= {"a": a * self.site_scale, "b": b * self.site_scale, "size": (a + b) * self.site_scale / nv}
        return [formula.evaluate(tree, variables) for tree in self.trees]


class Laws(NamedTuple):
    """All that fixes the three rates, in units of km."""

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
    commit_share: float
    """A life ends once A is at most this share of B. It is 0 if the last immature site must mature."""
    formulas: Formulas | None = None
    """None if all three laws are named."""

    @property
    def coefficients(self) -> tuple[float, ...]:
        """Every field but the formulas."""
        return self[:-1]

    def shrunk(self, scale: float) -> "Laws":
        """The laws of a model whose steady states have `scale` times as many sites."""
        formulas = self.formulas and self.formulas._replace(site_scale=self.formulas.site_scale / scale)
        return self._replace(j=self.j * scale ** (1 - self.beta), formulas=formulas)


@functools.lru_cache(maxsize=1024)
def _formulas(laws: tuple[str, ...], constants: Mapping[str, float]) -> Formulas | None:
    is_named = [named_law(event, law) for event, law in zip(EVENTS, laws, strict=True)]
    if all(is_named):
        return None
    fusion, maturation, budding = (
        1.0 if name else formula.with_constants(formula.parse(law), constants)
        for name, law in zip(is_named, laws, strict=True)
    )
    return Formulas(fusion, maturation, budding, laws)


def make_laws(j: float, k: float, values: dict[str, Any]) -> Laws:
    """The laws for `j` and `k`, which are already divided by km. `values` has a Model's other fields by name."""
    fusion = values["fusion"]
    budding = values["budding"]
    formulas = None
    if fusion not in FUSION_LAWS or budding not in BUDDING_LAWS or values["maturation"] != "constant":
        formulas = _formulas((fusion, values["maturation"], budding), values["constants"])
        fusion = named_law("fusion", fusion) or "constant"
        budding = named_law("budding", budding) or "constant"
    base, slope, saturation = BUDDING_LAWS[budding]
    saturation /= values["phi_half"]
    nv = float(values["nv"])
    coefficients = (j, k, values["alpha"], values["beta"], nv, FUSION_LAWS[fusion], base, slope, saturation)
    phi_commit = values["phi_commit"]
    commit_share = (1 - phi_commit + _TIE) / phi_commit if phi_commit < 1 else 0.0
    return Laws(*coefficients, commit_share, formulas)


def is_committed(a: Any, b: Any, commit_share: Any) -> Any:
    """Whether φ has reached phi_commit, so that the life is over. Every engine decides it by this one product."""
    return a <= commit_share * b


def influx_at(sites: Any, laws: Laws) -> Any:
    """j·size^β: the rate of fusion before the fusion law weighs it."""
    return laws.j * (sites / laws.nv) ** laws.beta if laws.beta else laws.j


def scaled_rates(a: Any, b: Any, influx: Any, laws: Laws) -> tuple[Any, Any, Any, Any]:
    """The rates of fusion, maturation and budding, each times a common denominator, and then that denominator.

    Division is slow, and choosing the next event needs only the proportions of the rates. `influx` is
    `influx_at(a + b)`. It is an argument because the vectorised kernels have a faster way to compute it. The factors of
    written laws are left to the caller.
    """
    sites = a + b
    # This is the denominator of the budding law, 1 + saturation·φ/phi_half, multiplied by the number of sites.
    saturation = sites + laws.bud_saturation * b
    fusion = influx * (a + laws.mature_weight * b) * saturation
    maturation = a * (sites + laws.alpha * b) * saturation
    budding = laws.k * b * (laws.bud_base * sites + laws.bud_slope * b) * sites
    return fusion, maturation, budding, sites * saturation


def named_rates(a: Any, b: Any, laws: Laws) -> tuple[Any, Any, Any]:
    """`rates` without the factors of written laws."""
    fusion, maturation, budding, denominator = scaled_rates(a, b, influx_at(a + b, laws), laws)
    return fusion / denominator, maturation / denominator, budding / denominator


def rates(a: Any, b: Any, laws: Laws) -> tuple[Any, Any, Any]:
    """The rates of fusion, maturation and budding with `a` immature and `b` mature sites (not both zero)."""
    fusion, maturation, budding = named_rates(a, b, laws)
    if laws.formulas is None:
        return fusion, maturation, budding
    import numpy as np

    on_fusion, on_maturation, on_budding = laws.formulas.factors(a, b, laws.nv)
    with np.errstate(all="ignore"):
        return fusion * on_fusion, maturation * on_maturation, budding * on_budding
