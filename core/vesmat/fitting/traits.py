"""The traits: the ways in which a cell may differ from the paper's default model, and that a fit allows for.

This module imports neither NumPy nor an engine, so that `--help` appears at once.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from vesmat.errors import InputError, Message, quoted
from vesmat.model import Model, defining, with_checked
from vesmat.model.constants import constant_field, unused_constant
from vesmat.model.fields import Field, Fields
from vesmat.model.formula import canonical_name
from vesmat.model.parameters import PARAMETERS
from vesmat.model.units import Span

# fmt: off
SPREADS = Fields([
    Field("spread_j", "J spread", "influx spread", "How much compartments differ in influx: the standard deviation "
          "of ln j.", default=0.0, high=1.0),
    Field("spread_speed", "speed spread", "speed spread", "The same for the speed of all rates together.",
          default=0.0, high=1.0),
])
# fmt: on


class Trait(NamedTuple):
    """A fit searches along a coordinate from 0 to `reach`. At 0 a trait has the paper's value.

    The coordinate is chosen so that a film changes about evenly along it.
    """

    field: Field
    curve: Callable[[Any], Any]
    """The value at a coordinate, before any rounding. It takes arrays too."""
    reach: float
    finding: str = ""
    """What the film shows if the trait is present."""
    topic: str = ""
    default_chance: float = 0.6
    """The prior chance of the paper's value. With this one, a cell is expected to differ in two or three traits."""
    near_edge: float = 0.05
    """A film cannot tell values within this share of `reach` from either end of it, so an interval there is open."""

    def value_at(self, coordinate: float) -> float:
        value = self.curve(coordinate)
        return round(value) if self.field.whole else float(value)

    def covers(self, value: float) -> bool:
        """Whether a fit can find this value. The most steps that it tries stand for a fixed delay."""
        low, high = sorted((self.value_at(0), self.value_at(self.reach)))
        return low <= value <= high or self.field.may_be_infinite


# Each reaches a little beyond what is reported for cells, or what a film could still tell apart. The coordinate of the
# steps is 1 less the delay's relative spread, and at 1,000 steps the delay is fixed to within 3 %. Films of a fixed
# delay may look like 50 steps. The paper's default for nv is 1, but it calls 10 typical.
# fmt: off
TRAITS = {trait.field.name: trait for trait in (
    Trait(PARAMETERS["nv"], lambda x: 20**x, 1.0, "a vesicle carries several sites", "several sites", 0.35),
    Trait(PARAMETERS["alpha"], lambda x: math.e**x - 1, math.log(301), "maturation is cooperative", "cooperativity"),
    Trait(PARAMETERS["beta"], lambda x: x, 0.75, "influx grows with size", "growth with size"),
    Trait(PARAMETERS["steps"], lambda x: (1 - x) ** -2, 1 - 1000**-0.5, "sites mature in several steps",
          "several steps", near_edge=0.11),
    Trait(PARAMETERS["phi_commit"], lambda x: 1 - x**2 / 2, 1.0, "lives end before the last site", "early commitment"),
    Trait(SPREADS["spread_j"], lambda x: x, 0.45, "compartments differ in influx", "varied influx"),
    Trait(SPREADS["spread_speed"], lambda x: x, 0.45, "compartments differ in speed", "varied speed"),
)}
# fmt: on
TRAITS_OF_LIFETIMES = ("nv", "alpha", "steps", "phi_commit")
"""Without tracks, only these are fitted. Each makes lifetimes more regular, as homotypic fusion does."""


def _free_constant(name: str, span: Span) -> Trait:
    """A constant of a written law. A positive range is searched in its logarithm."""
    low, high = span
    if low > 0:
        return Trait(constant_field(name), lambda x: low * (high / low) ** x, 1.0, default_chance=0)
    return Trait(constant_field(name), lambda x: low + (high - low) * x, 1.0, default_chance=0)


def parse_free(given: Any) -> dict[str, Span]:
    """The range of each constant, from "n=1:8", a list of such texts, or a mapping such as {"n": (1, 8)}."""
    if not isinstance(given, Mapping):
        texts = given if isinstance(given, list | tuple) else [] if given is None else str(given).split(",")
        pairs = [str(text).partition("=")[::2] for text in texts]
    else:
        pairs = list(given.items())
    spans = {}
    for written, ends in pairs:
        name = canonical_name(str(written).strip())
        parts = ends.split(":") if isinstance(ends, str) else ends
        if not (name and hasattr(parts, "__len__") and len(parts) == 2) or name in spans:
            raise InputError(
                f"free = {quoted(given)} is not allowed: give each constant once with its range, as in n=1:8."
            )
        spans[name] = Span(*map(constant_field(name).parse, parts))
        if spans[name].low >= spans[name].high:
            raise InputError(f"free = {quoted(given)} has no range for {name}: put the lower end first.")
    return spans


class Cell(NamedTuple):
    """What a fit assumes about the cell, and what it leaves to the data."""

    template: Model
    """It has the rate laws and the values that are fixed. Its own rates do not matter."""
    spreads: dict[str, float]
    fitted: dict[str, Trait]
    chooses_fusion: bool

    @classmethod
    def parse(cls, model: Model, fusion: str | None, simple: bool, free: Any, **given: Any) -> "Cell":
        """A trait is fixed if it is `given`, or if the model does not have the paper's value for it."""
        fixed = {name: TRAITS[name].field.parse(value) for name, value in given.items() if value is not None}
        spreads = {name: fixed.get(name, 0.0) for name in SPREADS}
        parameters = {name: value for name, value in fixed.items() if name not in SPREADS}
        template = with_checked(model, {"time_unit": ""}).replace(j=1, km=1, k=1, fusion=fusion or None, **parameters)
        values = template.to_dict() | spreads
        fitted = {
            name: trait
            for name, trait in TRAITS.items()
            if not (simple or name in fixed or name in model.constants) and values[name] == trait.field.default
        }
        if "nv" in fitted:
            # A given vesicle_sites changes no result, but it would refuse a larger nv.
            template = Model(**{name: value for name, value in defining(template).items() if name != "vesicle_sites"})
        for name, span in parse_free(free).items():
            if name in TRAITS and name not in template.constants:
                raise InputError(Message("{free} is for constants of written laws: {} is fitted without it.", name))
            if name not in template.constants:
                raise unused_constant(name, template.constants)
            if name in (*SPREADS, "homotypic"):
                raise InputError(f"the constant {name} cannot be fitted, since the fit uses that name: rename it.")
            fitted[name] = _free_constant(name, span)
        return cls(template, spreads, fitted, chooses_fusion=not fusion and model.fusion == "constant")

    def without_tracks(self) -> "Cell":
        kept = (*TRAITS_OF_LIFETIMES, *self.template.constants)
        return self._replace(fitted={name: trait for name, trait in self.fitted.items() if name in kept})

    def values_at(self, point: Mapping[str, float]) -> dict[str, Any]:
        """The fitted parameters, the spreads and the fusion law at one point of a search."""
        values: dict[str, Any] = self.spreads | {
            name: trait.value_at(point[f"trait {name}"]) for name, trait in self.fitted.items()
        }
        if self.chooses_fusion:
            values["fusion"] = "homotypic" if point["trait homotypic"] > 0.5 else "constant"
        return values
