"""The frozen, validated Model that every engine takes.

What says which model is meant belongs in this package: its parameters, their checks and units, the rate laws, and the
conversion between rates and steady state. Nothing here answers a model.
"""

import math
from dataclasses import dataclass
from typing import Any

from vesmat.errors import InputError
from vesmat.model import coordinates
from vesmat.model.fields import LARGEST, SMALLEST
from vesmat.model.laws import Laws, make_laws
from vesmat.model.parameters import PARAMETERS, RATES, STEADY

# Six significant digits, as people copy numbers, still agree.
_AGREEMENT = 1e-5


class _Named:
    """How a model was named. It decides what `replace` keeps, but is no parameter: equal models may differ in it."""

    _held: tuple[str, ...] = RATES
    """The pair, RATES or STEADY, that stays fixed when other parameters change."""
    _sites_named: bool = False
    """Whether `vesicle_sites` was given. Otherwise it follows `nv`."""


@dataclass(frozen=True, init=False, repr=False)
class Model(_Named):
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
        _layer(self, _DEFAULT, PARAMETERS.parse(parameters))

    def replace(self, **changes: float | str | None) -> "Model":
        """A model with some parameters changed. Naming half a pair keeps the other half as it stood."""
        return with_checked(self, PARAMETERS.parse(changes))

    def to_dict(self) -> dict[str, Any]:
        """Every parameter by name, both pairs included."""
        values = vars(self)
        return {name: values[name] for name in PARAMETERS}

    def __repr__(self) -> str:
        return f"Model({', '.join(f'{name}={value!r}' for name, value in departures(self).items())})"


def with_checked(model: Model, changes: dict[str, Any]) -> Model:
    """`Model.replace` for values that their fields have already parsed."""
    return _layer(object.__new__(Model), model, changes)


def restored(values: dict[str, Any], held: tuple[str, ...]) -> Model:
    """The model that `to_dict` described, to the last digit, holding the given pair."""
    model = Model(**values)
    held = STEADY if held == STEADY and model.size and model.ratio else model._held
    return _fill(model, {}, held, sites_named=model.vesicle_sites != model.nv)


def held_pair(model: Model) -> tuple[str, ...]:
    return model._held


def defining(model: Model) -> dict[str, Any]:
    """The parameters that remake the model, without those that follow from the rest."""
    derived: tuple[str, ...] = STEADY if held_pair(model) == RATES else RATES
    if not model._sites_named:
        derived += ("vesicle_sites",)
    return {name: value for name, value in model.to_dict().items() if name not in derived}


def departures(model: Model) -> dict[str, Any]:
    """The held pair, and the other defining parameters that are not at their defaults."""
    held = held_pair(model)
    return {name: v for name, v in defining(model).items() if name in held or v != PARAMETERS[name].default}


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
    return make_laws(model.j / model.km, model.k / model.km, vars(model))


def _fill(model: Model, values: dict[str, Any], held: tuple[str, ...], sites_named: bool) -> Model:
    """The one place that writes to a Model, which is frozen from then on."""
    model.__dict__.update(values, _held=held, _sites_named=sites_named)
    return model


def _layer(blank: Model, before: Model, named: dict[str, Any]) -> Model:
    """Fill `blank` with `before`, changed as `named` says, and with all that follows from that."""
    values, held, sites_named = vars(before) | named, before._held, before._sites_named or "vesicle_sites" in named
    if not sites_named:
        values["vesicle_sites"] = values["nv"]
    elif values["vesicle_sites"] < values["nv"]:
        raise InputError(
            f"vesicle_sites = {values['vesicle_sites']} is less than nv = {values['nv']}: "
            "raise it, or leave it out so that it follows nv."
        )
    rates_named = ("j" in named) + ("k" in named)
    steady_named = ("size" in named) + ("ratio" in named)
    if rates_named or steady_named:
        held = RATES if rates_named >= steady_named else STEADY
    if held == STEADY:
        values["j"], values["k"] = _rates_from_steady(values)
    _check_rates(values, held)
    if held == RATES and steady_named < 2:
        values["size"], values["ratio"] = _steady_from_rates(values, named.get("ratio"))
    if rates_named and steady_named:
        _check_agreement(values, named, held)
        values |= named
    return _fill(blank, values, held, sites_named)


def _tidy(value: float) -> float:
    """Drop the rounding noise of a conversion, so that a size of 26 does not read 25.999999999999996."""
    return float(f"{value:.15g}")


def _rates_from_steady(values: dict[str, Any]) -> tuple[float, float]:
    size, ratio, km = values["size"], values["ratio"], values["km"]
    if size is None or ratio is None:
        raise InputError(
            f"{'size' if size is None else 'ratio'} has no value to keep, since j = {values['j']:g} and "
            f"k = {values['k']:g} have no steady state: give both size and ratio."
        )
    j, k = coordinates.rates_for(size, ratio, make_laws(1.0, 1.0, values))
    return _tidy(j * km), _tidy(k * km)


def _steady_from_rates(values: dict[str, Any], near: float | None) -> tuple[float | None, float | None]:
    laws = make_laws(values["j"] / values["km"], values["k"] / values["km"], values)
    ratios = [ratio for ratio in coordinates.steady_ratios(laws) if SMALLEST <= ratio <= LARGEST]
    if not ratios:
        return None, None
    ratio = min(ratios, key=lambda root: abs(math.log(root / near))) if near else ratios[0]
    size = coordinates.size_at(ratio, laws)
    return (_tidy(size) if size and SMALLEST <= size <= LARGEST else None), _tidy(ratio)


def _check_rates(values: dict[str, Any], held: tuple[str, ...]) -> None:
    for name in RATES:
        rate = values[name]
        if rate and not (SMALLEST <= rate / values["km"] <= LARGEST and SMALLEST <= rate <= LARGEST):
            raise InputError(
                f"{name} = {rate:g} with km = {values['km']:g} is beyond what can be computed: choose "
                f"{' and '.join(held)} so that {name} and {name}/km lie from {SMALLEST:g} to {LARGEST:g}."
            )


def _check_agreement(values: dict[str, Any], named: dict[str, Any], held: tuple[str, ...]) -> None:
    implied = values
    if all(name in named for name in RATES + STEADY):
        # This direction has one answer and is well conditioned, even near a fold or with β near 1.
        held = STEADY
        implied = dict(zip(RATES, _rates_from_steady(values | named), strict=True))
    for name in STEADY if held == RATES else RATES:
        if name in named and not math.isclose(implied[name] or 0.0, named[name], rel_tol=_AGREEMENT):
            source = " and ".join(f"{other} = {named.get(other, values[other]):g}" for other in held)
            outcome = f"no {name}" if implied[name] is None else f"{name} = {implied[name]:g}"
            raise InputError(
                f"{name} = {named[name]:g} disagrees with {source}, which give {outcome}. "
                "Name either the rates (j, k) or the steady state (size, ratio), not both."
            )


_DEFAULT = _layer(
    object.__new__(Model),
    object.__new__(Model),
    {f.name: f.default for f in PARAMETERS.values() if f.default is not None},
)
