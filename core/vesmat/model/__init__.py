"""The frozen, validated Model that every engine takes.

This package defines a model: its parameters, their checks and units, the rate laws, and the conversion between rates
and steady state. Computing η or τ is left to the engines.

A model is given by one of two pairs: the rates (j, k) or the steady state (size, ratio). The pair that the user gave is
called the held pair. It stays fixed when other parameters change, and the other pair is computed from it.
"""

import math
from dataclasses import dataclass
from typing import Any

from vesmat.errors import InputError
from vesmat.model import coordinates
from vesmat.model.fields import LARGEST, SMALLEST
from vesmat.model.laws import Laws, make_laws
from vesmat.model.parameters import OTHER_PAIR, PARAMETERS, RATES, STEADY

# If both pairs are given, they must agree to this relative tolerance. Numbers copied to six digits still do.
_AGREEMENT_TOLERANCE = 1e-5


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

    def __init__(self, **parameters: float | str | None) -> None:
        _build(self, _DEFAULT, PARAMETERS.parse(parameters))

    def replace(self, **changes: float | str | None) -> "Model":
        """A model with some parameters changed. Naming half a pair keeps the other half as it stood."""
        return with_checked(self, PARAMETERS.parse(changes))

    def to_dict(self) -> dict[str, Any]:
        """Every parameter by name, both pairs included."""
        values = vars(self)
        return {name: values[name] for name in PARAMETERS}

    def __repr__(self) -> str:
        arguments = ", ".join(f"{name}={value!r}" for name, value in departures(self).items())
        return f"Model({arguments})"


def with_checked(model: Model, changes: dict[str, Any]) -> Model:
    """`Model.replace` for values that their fields have already parsed."""
    return _build(object.__new__(Model), model, changes)


def restored(values: dict[str, Any], held: tuple[str, ...]) -> Model:
    """The model that `to_dict` described, to the last digit. It holds the steady state if asked to, and if it can."""
    model = Model(**values)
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
    return {name: value for name, value in defining(model).items() if name in held or value != PARAMETERS[name].default}


def idle_parameters(model: Model) -> dict[str, str]:
    """The parameters on which no answer for this model depends, each with the reason."""
    idle = {"vesicle_sites": "it only converts sizes to sites: nv is what acts"}
    if model.budding != "saturating":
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


def _build(blank: Model, base: Model, named: dict[str, Any]) -> Model:
    """Fill `blank` with the parameters of `base`, overridden by those in `named`, and compute the ones that follow."""
    values = vars(base) | named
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
        values["j"], values["k"] = _rates_from_steady(values)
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
    return float(f"{value:.15g}")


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
    j, k = coordinates.rates_for(size, ratio, make_laws(1.0, 1.0, values))
    km = values["km"]
    return _without_rounding_noise(j * km), _without_rounding_noise(k * km)


def _steady_from_rates(values: dict[str, Any], near_ratio: float | None) -> tuple[float | None, float | None]:
    """The size and ratio that the rates in `values` lead to. Each is None if it does not exist or is out of range.

    Of several steady states, this takes the one whose ratio is nearest to `near_ratio`, or else the least mature.
    """
    laws = make_laws(values["j"] / values["km"], values["k"] / values["km"], values)
    ratios = [ratio for ratio in coordinates.steady_ratios(laws) if SMALLEST <= ratio <= LARGEST]
    if not ratios:
        return None, None
    ratio = ratios[0]
    if near_ratio:
        ratio = min(ratios, key=lambda candidate: abs(math.log(candidate / near_ratio)))
    size = coordinates.size_at(ratio, laws)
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
    empty = object.__new__(Model)
    return with_checked(empty, defaults)


_DEFAULT = _default_model()
