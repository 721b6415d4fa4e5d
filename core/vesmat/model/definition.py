"""The frozen, validated Model that every engine takes, and the ways to make one from another."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from vesmat.errors import InputError, unknown
from vesmat.model.completion import completed, rates_from_steady
from vesmat.model.constants import NO_CONSTANTS, Constants, constant_field
from vesmat.model.entry import MissingRate, in_one_unit, parse_parameters, refuse_decimal_commas
from vesmat.model.fields import Field
from vesmat.model.formula import canonical_name
from vesmat.model.parameters import ALL_RATES, OTHER_PAIR, PARAMETERS, RATES, STEADY


class _HowGiven:
    """These attributes are in a base class so that they are not dataclass fields: equal models may differ in them."""

    _held: tuple[str, ...]
    """The pair, RATES or STEADY, that stays fixed when other parameters change."""
    _given: frozenset[str]
    """The parameters that were given a value, even if that equals their default."""


@dataclass(frozen=True, init=False, repr=False)
class Model(_HowGiven):
    """One parameter set, named by its rates or by its steady state.

    `Model(j=6, k=0.3)` and `Model(size=26, ratio=10 / 3)` are the same model. Whichever pair was named last is held
    fixed when `replace` changes other parameters. `size` and `ratio` are None where there is no steady state (k = 0);
    where there are several, they describe the least mature.

    `fusion`, `maturation` and `budding` each take a law's name or a formula. A formula's constants are parameters like
    the rest: `Model(fusion="1 - hill(phi, half, 4)", half=0.7)`.

    Rates may have units, as in `Model(j="12/min", km="0.05/s", k="1/min")`. All are then converted to that of km, which
    becomes `time_unit`. A default has no unit, so give all three rates then, or km with size and ratio.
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
        object.__setattr__(self, "__dict__", vars(_DEFAULT.replace(**parameters)))

    if not TYPE_CHECKING:

        def __getattr__(self, name: str) -> float:
            """A constant reads as an attribute, as every other parameter does."""
            try:
                return vars(self)["constants"][name]
            except KeyError:
                raise AttributeError(f"'Model' object has no attribute {name!r}") from None

    def replace(self, /, **changes: Any) -> "Model":
        """A model with some parameters changed. Naming half a pair keeps the other half as it stood."""
        parsed = parse_parameters(changes, vars(self))
        refuse_decimal_commas(parsed)
        # By itself, time_unit states the unit of a model as it stands, defaults and all.
        return with_entered(self, parsed, supplied=ALL_RATES if parsed.keys() == {"time_unit"} else ())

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
        shown = departures(self) | ({"km": self.km} if self.time_unit else {})
        arguments = ", ".join(f"{name}={value!r}" for name, value in shown.items())
        return f"Model({arguments})"


def _model_with(attributes: dict[str, Any]) -> Model:
    model = object.__new__(Model)
    object.__setattr__(model, "__dict__", attributes)
    return model


def with_checked(model: Model, changes: dict[str, Any], may_lack_rates: bool = False) -> Model:
    """`Model.replace` for plain values that are already checked, and are in the model's unit of time.

    With `may_lack_rates`, a size and ratio that written laws cannot reach give a model whose j and k are NaN. Such a
    model stands for a failed point in a table, and `require_rates` refuses it.
    """
    return _model_with(completed(vars(model), changes, may_lack_rates))


def with_entered(
    model: Model, changes: dict[str, Any], may_lack_rates: bool = False, supplied: Collection[str] = ()
) -> Model:
    """`with_checked` for values as their fields have parsed them, so that rates may have units. See `in_one_unit`."""
    return with_checked(model, in_one_unit(vars(model), changes, supplied), may_lack_rates)


def with_what_is_complete(
    model: Model, changes: dict[str, Any], may_lack_rates: bool = False
) -> tuple[Model, dict[str, Any]]:
    """The model with the changes, and those among them that must wait, since another rate has no unit yet."""
    try:
        return with_entered(model, changes, may_lack_rates), {}
    except MissingRate:
        waiting = {name: value for name, value in changes.items() if name in (*ALL_RATES, "time_unit")}
        others = {name: value for name, value in changes.items() if name not in waiting}
        return with_checked(model, others, may_lack_rates), waiting


def in_unit_of(model: Model, other: Model) -> Model:
    """The model with its rates per the other's unit of time, so that the two can be compared."""
    if bool(model.time_unit) != bool(other.time_unit):
        raise InputError(
            "one model's rates have a unit and another's have none, which is ambiguous: give each model its own rates, "
            "with units."
        )
    return model if model.time_unit == other.time_unit else with_entered(model, {"time_unit": other.time_unit}, True)


def require_rates(model: Model) -> None:
    if math.isnan(model.j):
        rates_from_steady(vars(model))


def holding(model: Model, held: tuple[str, ...]) -> Model:
    """The same model, which holds this pair if it has its values."""
    return _model_with(vars(model) | {"_held": held}) if held == RATES or (model.size and model.ratio) else model


def _as_stored(attributes: dict[str, Any]) -> Model:
    attributes["_given"] = _ALL_BUT_SITES if attributes["vesicle_sites"] == attributes["nv"] else _ALL
    return _model_with(attributes)


def restored(values: dict[str, Any], held: tuple[str, ...]) -> Model:
    """The model that `to_dict` described, to the last digit. It holds the steady state if asked to, and if it can."""
    model = with_entered(_DEFAULT, parse_parameters(values, vars(_DEFAULT)), True, supplied=ALL_RATES)
    return _as_stored(vars(holding(model, STEADY) if held == STEADY else model))


def unchecked(values: dict[str, Any], constants: Constants, time_unit: str, held: tuple[str, ...]) -> Model:
    """`restored` for the parsed values of every parameter. It is far quicker, and trusts them to agree."""
    return _as_stored(dict(values, constants=constants, time_unit=time_unit, _held=held))


def held_pair(model: Model) -> tuple[str, ...]:
    """RATES or STEADY: the pair that stays fixed when other parameters change."""
    return model._held


def given_parameters(model: Model) -> frozenset[str]:
    """The names of the parameters whose values are the user's, and not defaults."""
    return model._given


def defining(model: Model) -> dict[str, Any]:
    """The parameters that remake the model, without those that follow from the rest."""
    derived: tuple[str, ...] = OTHER_PAIR[held_pair(model)]
    if "vesicle_sites" not in model._given:
        derived += ("vesicle_sites",)
    return {name: value for name, value in model.to_dict().items() if name not in derived}


def departures(model: Model) -> dict[str, Any]:
    """The held pair, and the other defining parameters that are not at their defaults."""
    held = held_pair(model)
    return {name: value for name, value in defining(model).items() if name in held or value != _DEFAULTS.get(name)}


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


def _default_model() -> Model:
    nothing = {"constants": NO_CONSTANTS, "time_unit": "", "_held": RATES, "_given": frozenset[str]()}
    return _model_with(completed(nothing, _DEFAULTS) | nothing)


_DEFAULTS = {field.name: field.default for field in PARAMETERS.values() if field.default is not None}
_DEFAULT = _default_model()
_ALL = frozenset(PARAMETERS)
_ALL_BUT_SITES = _ALL - {"vesicle_sites"}
