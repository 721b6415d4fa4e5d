"""The frozen, validated Model that every engine takes.

This package defines a model: its parameters, their checks and units, the rate laws, and the conversion between rates
and steady state. Computing η or τ is left to the engines.

A model is given by one of two pairs: the rates (j, k) or the steady state (size, ratio). The pair that the user gave is
called the held pair. It stays fixed when other parameters change, and the other pair is computed from it.
"""

import functools
import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from vesmat.errors import InputError, quoted, unknown
from vesmat.model import coordinates
from vesmat.model.constants import (
    NO_CONSTANTS,
    Constants,
    constant_field,
    constants_used,
    may_name_constant,
    resolve_constants,
)
from vesmat.model.fields import LARGEST, SMALLEST, Field, to_digits
from vesmat.model.formula import canonical_name
from vesmat.model.laws import EVENTS, Laws, make_laws, named_law
from vesmat.model.parameters import ALL_RATES, OTHER_PAIR, PARAMETERS, RATES, STEADY
from vesmat.model.units import Rate, parse_time_unit, per

# If both pairs are given, they must agree to this relative tolerance. Numbers copied to six digits still do.
_AGREEMENT_TOLERANCE = 1e-5
# A change to only these cannot change which constants a model has.
_PLAIN_PARAMETERS = PARAMETERS.keys() - {*EVENTS, "phi_commit"}


class NoRates(InputError):
    """Written laws allow no j and k that have the given size and ratio as a steady state."""


class _HowGiven:
    """Which parameters the user gave, which decides what `replace` keeps.

    These attributes are in a base class so that they are not dataclass fields: equal models may differ in them.
    Pickles store them by name.
    """

    _held: tuple[str, ...] = RATES
    """The pair, RATES or STEADY, that stays fixed when other parameters change."""
    _sites_named: bool = False
    """Whether `vesicle_sites` was given. Otherwise it follows `nv`."""


@dataclass(frozen=True, init=False, repr=False)
class Model(_HowGiven):
    """One parameter set, named by its rates or by its steady state.

    `Model(j=6, k=0.3)` and `Model(size=26, ratio=10 / 3)` are the same model. Whichever pair was named last is held
    fixed when `replace` changes other parameters. `size` and `ratio` are None where there is no steady state (k = 0);
    where there are several, they describe the least mature.

    `fusion`, `maturation` and `budding` each take a law's name or a formula. A formula's constants are parameters like
    the rest: `Model(fusion="1 - hill(phi, half, 4)", half=0.7)`.

    Rates may have units, as in `Model(j="12/min", km="0.05/s", k="1/min")`. All are then converted to that of km, which
    becomes `time_unit`.
    """

    j: float
    km: float
    k: float
    size: float | None
    ratio: float | None
    fusion: str
    alpha: float
    beta: float
    nv: int
    vesicle_sites: int
    budding: str
    phi_half: float
    steps: int | float
    maturation: str
    constants: Constants
    phi_commit: float
    time_unit: str
    """The unit of times, such as "min", which the rates are per. It is empty if they have none."""

    def __init__(self, /, **parameters: Any) -> None:
        _build(self, _DEFAULT, parse_parameters(parameters, _DEFAULT))

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle from before format 3 has no written laws, and one from before format 4 no commitment or unit."""
        added = {"maturation": "constant", "constants": NO_CONSTANTS, "time_unit": ""}
        vars(self).update(added | {"phi_commit": state.get("constants", {}).get("phi_commit", 1.0)} | state)

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> float:
            """A constant reads as an attribute, as every other parameter does."""
            try:
                return vars(self)["constants"][name]
            except KeyError:
                raise AttributeError(f"'Model' object has no attribute {name!r}") from None

    def replace(self, /, **changes: Any) -> "Model":
        """A model with some parameters changed. Naming half a pair keeps the other half as it stood."""
        return with_checked(self, parse_parameters(changes, self))

    def to_dict(self) -> dict[str, Any]:
        """Every parameter by name, both pairs included, then the constants, and any unit of time."""
        values = vars(self)
        parameters = {name: values[name] for name in PARAMETERS}
        if self.constants is not NO_CONSTANTS:
            parameters.update(self.constants)
        if self.time_unit:
            parameters["time_unit"] = self.time_unit
        return parameters

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in departures(self).items())
        return f"Model({arguments})"


def field_named(name: str, model: Model | None = None) -> Field:
    """The Field of a parameter, however it is spelt, or of one of the model's constants."""
    constants = model.constants if model else NO_CONSTANTS
    if canonical_name(name) in constants:
        return constant_field(canonical_name(name), constants[canonical_name(name)])
    field = PARAMETERS.get(name) or PARAMETERS.find(name)
    if field is None:
        raise unknown("parameter", name, [*PARAMETERS, *constants])
    return field


def fields_of(model: Model) -> dict[str, Field]:
    """The Field of every parameter of a model, with its constants last."""
    return {**PARAMETERS, **{name: constant_field(name, value) for name, value in model.constants.items()}}


def parse_parameters(given: Mapping[str, Any], base: Model) -> dict[str, Any]:
    """Checked changes to `base`, under their proper names. Constants may stand by themselves or under "constants"."""
    own = {name: value for name, value in given.items() if not may_name_constant(name)}
    parsed = PARAMETERS.parse(own)
    others = {name: value for name, value in given.items() if name not in own}
    if unit := others.pop("time_unit", None):
        parsed["time_unit"] = parse_time_unit(unit)
    if not others:
        return parsed
    listed = others.pop("constants", None) or {}
    if not isinstance(listed, Mapping):
        raise InputError(f"constants = {quoted(listed)} is not allowed: give values by name, such as {{'n': 4}}.")
    used = constants_used(vars(base) | parsed)
    for name in [name for name in others if PARAMETERS.find(name) and canonical_name(name) not in used]:
        parsed |= PARAMETERS.parse({name: others.pop(name)})
    for name, value in others.items():
        # Without a formula, a name that we do not know is a misspelt parameter rather than an unused constant.
        if not used or (value is None and canonical_name(name) not in used):
            raise unknown("parameter", name, [*PARAMETERS, *used])
    for name, value in {**listed, **others}.items():
        if PARAMETERS.find(str(name)) and canonical_name(str(name)) not in used:
            raise InputError(f"{quoted(name)} is a parameter, not a constant: give it by itself.")
        if value is not None:
            parsed[canonical_name(str(name))] = constant_field(str(name)).parse(value)
    return parsed


def with_checked(model: Model, changes: dict[str, Any], may_lack_rates: bool = False) -> Model:
    """`Model.replace` for values that their fields have already parsed.

    With `may_lack_rates`, a size and ratio that written laws cannot reach give a model whose j and k are NaN. Such a
    model stands for a failed point in a table, and `require_rates` refuses it.
    """
    return _build(object.__new__(Model), model, changes, may_lack_rates)


def require_rates(model: Model) -> None:
    if math.isnan(model.j):
        _rates_from_steady(vars(model))


def restored(values: dict[str, Any], held: tuple[str, ...]) -> Model:
    """The model that `to_dict` described, to the last digit. It holds the steady state if asked to, and if it can."""
    model = with_checked(_DEFAULT, parse_parameters(values, _DEFAULT), may_lack_rates=True)
    can_hold_steady_state = bool(model.size and model.ratio)
    if held != STEADY or not can_hold_steady_state:
        held = model._held
    return _set_attributes(model, {}, held, sites_named=model.vesicle_sites != model.nv)


def held_pair(model: Model) -> tuple[str, ...]:
    """RATES or STEADY: the pair that stays fixed when other parameters change."""
    return model._held


def defining(model: Model) -> dict[str, Any]:
    """The parameters that remake the model, without those that follow from the rest."""
    derived: tuple[str, ...] = OTHER_PAIR[held_pair(model)]
    if not model._sites_named:
        derived += ("vesicle_sites",)
    return {name: value for name, value in model.to_dict().items() if name not in derived}


def departures(model: Model) -> dict[str, Any]:
    """The held pair, and the other defining parameters that are not at their defaults."""
    held = held_pair(model)
    fields = fields_of(model)
    defaults = {name: field.default for name, field in fields.items()}
    return {name: value for name, value in defining(model).items() if name in held or value != defaults.get(name)}


def law_name(model: Model, event: str) -> str | None:
    """The name of the model's law for "fusion", "maturation" or "budding"; None if it is a formula that has no name."""
    return named_law(event, getattr(model, event))


def has_formulas(model: Model) -> bool:
    return not all(law_name(model, event) for event in EVENTS)


def may_be_bistable(model: Model) -> bool:
    """Under named laws it takes cooperative maturation and saturating budding to make a steady state unstable."""
    return has_formulas(model) or bool(model.alpha and law_name(model, "budding") == "saturating")


def grows_for_ever(model: Model) -> bool:
    """Whether some compartments never mature under named laws: nothing buds, and influx grows with size."""
    is_unchecked = not (model.k or has_formulas(model) or model.phi_commit < 1)
    return bool(is_unchecked and model.j and model.beta and law_name(model, "fusion") == "constant")


def count_stable_states(model: Model) -> int:
    """How many stable steady states the mean field has, with full vesicles."""
    if not (model.j > 0 and model.k > 0):
        return 0
    if not may_be_bistable(model):
        return 1
    from vesmat.model.equilibria import is_stable, sites_at

    laws = laws_of(model)
    return sum(
        is_stable(*sites_at(size, ratio, laws.nv), laws) for size, ratio in coordinates.steady_points(laws) if size
    )


def idle_parameters(model: Model) -> dict[str, str]:
    """The parameters on which no answer for this model depends, each with the reason."""
    idle = {"vesicle_sites": "it only converts sizes to sites: nv is what acts"}
    if law_name(model, "budding") != "saturating":
        idle["phi_half"] = "it acts only with budding = saturating"
    if not model.k:
        idle |= dict.fromkeys(("budding", "phi_half"), "nothing buds with k = 0")
    if not model.j:
        idle |= dict.fromkeys(("fusion", "beta"), "nothing fuses with j = 0")
    return idle


def laws_of(model: Model) -> Laws:
    """The model's rate laws, with its rates in units of km."""
    return make_laws(model.j / model.km, model.k / model.km, vars(model))


def _set_attributes(model: Model, values: dict[str, Any], held: tuple[str, ...], sites_named: bool) -> Model:
    """This is the only function that writes to a Model. It goes through `__dict__` because a Model is frozen."""
    model.__dict__.update(values, _held=held, _sites_named=sites_named)
    return model


@functools.cache
def _warn_of_default_rates(names: str, unit: str) -> None:
    logging.getLogger("vesmat").warning("%s was not given, so its default is taken to be per %s.", names, unit)


def _unit_for(base: Model, named: dict[str, Any]) -> str:
    """The unit of time of a model with the named changes. Rates with and without units are refused together."""
    timed = {name: value for name, value in named.items() if isinstance(value, Rate)}
    if "time_unit" in named or not timed:
        return named.get("time_unit", base.time_unit)
    first, rate = next(iter(timed.items()))
    unit = base.time_unit or timed.get("km", rate).unit
    bare = {name: named[name] for name in ALL_RATES if name in named and name not in timed}
    if not base.time_unit:
        if "km" not in named and base.km == _DEFAULT.km:
            raise InputError(
                f"{first} = {rate:g}/{rate.unit} has a unit, but km is not given: give it with a unit too."
            )
        keeps_rates = not named.keys() & STEADY and (base._held == RATES or named.keys() & RATES)
        kept = {name: getattr(base, name) for name in (ALL_RATES if keeps_rates else ["km"]) if name not in named}
        bare |= {name: value for name, value in kept.items() if value != getattr(_DEFAULT, name)}
        if kept and not bare:
            _warn_of_default_rates(" or ".join(kept), unit)
    for name, value in bare.items():
        if value:
            raise InputError(
                f"{first} = {rate:g}/{rate.unit} has a unit, but {name} = {value:g} has none, which is ambiguous: give "
                f"it one too, as in {value:g}/{unit}."
            )
    return unit


def _in_one_unit(base: Model, named: dict[str, Any]) -> tuple[Model, dict[str, Any]]:
    """The model and the changes, with all rates per the same unit. A bare number is taken to be so already."""
    unit = _unit_for(base, named)
    changes = {name: per(unit, value) for name, value in named.items() if name != "time_unit"}
    if unit == base.time_unit:
        return base, changes
    values = vars(base) | {"time_unit": unit}
    if unit and base.time_unit:
        values |= {name: per(unit, Rate(getattr(base, name), base.time_unit)) for name in ALL_RATES}
    return _set_attributes(object.__new__(Model), values, base._held, base._sites_named), changes


def in_unit_of(model: Model, other: Model) -> Model:
    """The model with its rates per the other's unit of time, so that the two can be compared."""
    if bool(model.time_unit) != bool(other.time_unit):
        raise InputError(
            "one model's rates have a unit and another's have none, which is ambiguous: give each model its own rates, "
            "with units."
        )
    return model if model.time_unit == other.time_unit else with_checked(model, {"time_unit": other.time_unit}, True)


def _build(blank: Model, base: Model, named: dict[str, Any], may_lack_rates: bool = False) -> Model:
    """Fill `blank` with the parameters of `base`, overridden by those in `named`, and compute the ones that follow."""
    if base.time_unit or "time_unit" in named or Rate in map(type, named.values()):
        base, named = _in_one_unit(base, named)
    values = vars(base) | named
    if not named.keys() <= _PLAIN_PARAMETERS:
        given_constants = {name: values.pop(name) for name in named if name not in PARAMETERS}
        if "phi_commit" in named and "phi_commit" in constants_used(values):
            given_constants["phi_commit"] = named["phi_commit"]
        values["constants"] = resolve_constants(values, base.constants, given_constants)
        if "phi_commit" in {*base.constants, *values["constants"]}:
            values["phi_commit"] = values["constants"].get("phi_commit", named.get("phi_commit", 1.0))
        named = {name: value for name, value in named.items() if name in PARAMETERS}
    sites_named = base._sites_named or "vesicle_sites" in named
    if not sites_named:
        values["vesicle_sites"] = values["nv"]
    elif values["vesicle_sites"] < values["nv"]:
        raise InputError(
            f"vesicle_sites = {values['vesicle_sites']} is less than nv = {values['nv']}: "
            "raise it, or leave it out so that it follows nv."
        )

    # Count how much of each pair is named. The pair with more is held, and the rates win a tie.
    rates_named = ("j" in named) + ("k" in named)
    steady_named = ("size" in named) + ("ratio" in named)
    held = base._held
    if rates_named or steady_named:
        held = RATES if rates_named >= steady_named else STEADY

    if held == STEADY:
        try:
            values["j"], values["k"] = _rates_from_steady(values)
        except NoRates:
            if not may_lack_rates:
                raise
            return _set_attributes(blank, values | dict.fromkeys(RATES, math.nan), held, sites_named)
    _check_rates(values, held)
    if held == RATES and steady_named < 2:
        values["size"], values["ratio"] = _steady_from_rates(values, named.get("ratio"))
    if rates_named and steady_named:
        _check_agreement(values, named, held)
        # What the user named is kept to the last digit, in place of what was computed for it.
        values |= named
    return _set_attributes(blank, values, held, sites_named)


def _without_rounding_noise(value: float) -> float:
    """Round to 15 digits, so that a computed size of 26 does not read 25.999999999999996."""
    return to_digits(value, 15)


def _rates_from_steady(values: dict[str, Any]) -> tuple[float, float]:
    """The j and k that lead to the size and ratio in `values`."""
    size = values["size"]
    ratio = values["ratio"]
    if size is None or ratio is None:
        missing = "size" if size is None else "ratio"
        raise InputError(
            f"{missing} has no value to keep, since j = {values['j']:g} and "
            f"k = {values['k']:g} have no steady state: give both size and ratio."
        )
    laws = make_laws(1.0, 1.0, values)
    j, k = coordinates.rates_for(size, ratio, laws)
    if laws.formulas:
        _require_positive_factors(size, ratio, laws, values)
    km = values["km"]
    return _without_rounding_noise(j * km), _without_rounding_noise(k * km)


def _require_positive_factors(size: float, ratio: float, laws: Laws, values: dict[str, Any]) -> None:
    """At a steady state all three kinds of event go on, so each written factor must be positive there."""
    from vesmat.model.equilibria import sites_at

    assert laws.formulas is not None
    a, b = sites_at(size, ratio, laws.nv)
    for event, factor in zip(EVENTS, laws.formulas.factors(a, b, laws.nv), strict=True):
        if not SMALLEST < factor < LARGEST:
            raise NoRates(
                f"size = {size:g} and ratio = {ratio:g} cannot be a steady state, since {event} = "
                f"{quoted(values[event])} is {factor:.4g} there (A = {a:.4g}, B = {b:.4g}, φ = {b / (a + b):.4g}): "
                "change them or the law, or give j and k instead."
            )


def _steady_from_rates(values: dict[str, Any], near_ratio: float | None) -> tuple[float | None, float | None]:
    """The size and ratio that the rates in `values` lead to. Each is None if it does not exist or is out of range.

    Of several steady states, this takes the one whose ratio is nearest to `near_ratio`, or else the least mature.
    """
    laws = make_laws(values["j"] / values["km"], values["k"] / values["km"], values)
    points = [(size, ratio) for size, ratio in coordinates.steady_points(laws) if SMALLEST <= ratio <= LARGEST]
    if not points:
        return None, None
    size, ratio = points[0]
    if near_ratio:
        size, ratio = min(points, key=lambda point: abs(math.log(point[1] / near_ratio)))
    if laws.formulas and size:
        # Newton's method is good to about 13 digits.
        size = to_digits(size, 12)
        ratio = to_digits(ratio, 12)
    if size is not None and SMALLEST <= size <= LARGEST:
        return _without_rounding_noise(size), _without_rounding_noise(ratio)
    return None, _without_rounding_noise(ratio)


def _check_rates(values: dict[str, Any], held: tuple[str, ...]) -> None:
    """Refuse a rate that is not zero and is too small or too large to compute with."""
    for name in RATES:
        rate = values[name]
        if rate and not (SMALLEST <= rate / values["km"] <= LARGEST and SMALLEST <= rate <= LARGEST):
            raise InputError(
                f"{name} = {rate:g} with km = {values['km']:g} is beyond what can be computed: choose "
                f"{' and '.join(held)} so that {name} and {name}/km lie from {SMALLEST:g} to {LARGEST:g}."
            )


def _check_agreement(values: dict[str, Any], named: dict[str, Any], held: tuple[str, ...]) -> None:
    """Refuse a named parameter that contradicts the value that the held pair implies for it."""
    implied = values
    if all(name in named for name in RATES + STEADY):
        # With all four named, the rates are checked against the steady state. That conversion has one answer and is
        # well conditioned. Its inverse is ill conditioned near a fold bifurcation, or with β near 1.
        held = STEADY
        implied = dict(zip(RATES, _rates_from_steady(values | named), strict=True))
    for name in OTHER_PAIR[held]:
        if name in named and not math.isclose(implied[name] or 0.0, named[name], rel_tol=_AGREEMENT_TOLERANCE):
            source = " and ".join(f"{other} = {named.get(other, values[other]):g}" for other in held)
            outcome = f"no {name}" if implied[name] is None else f"{name} = {implied[name]:g}"
            raise InputError(
                f"{name} = {named[name]:g} disagrees with {source}, which give {outcome}. "
                "Name either the rates (j, k) or the steady state (size, ratio), not both."
            )


def _default_model() -> Model:
    defaults = {field.name: field.default for field in PARAMETERS.values() if field.default is not None}
    empty = _set_attributes(
        object.__new__(Model), {"constants": NO_CONSTANTS, "time_unit": ""}, RATES, sites_named=False
    )
    return with_checked(empty, defaults)


_DEFAULT = _default_model()
