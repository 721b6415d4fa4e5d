"""Works out the parameters that follow from those that were given, and refuses those that contradict each other.

A model is given by one of two pairs: the rates (j, k) or the steady state (size, ratio). The pair that the user gave is
called the held pair. It stays fixed when other parameters change, and the other pair is computed from it.
"""

import functools
import math
from collections.abc import Collection
from typing import Any

from vesmat.errors import InputError, quoted
from vesmat.model import coordinates
from vesmat.model.constants import resolve_constants
from vesmat.model.fields import LARGEST, SMALLEST, to_digits
from vesmat.model.laws import EVENTS, Laws, make_laws
from vesmat.model.parameters import OTHER_PAIR, PARAMETERS, RATES, STEADY

# If both pairs are given, they must agree to this relative tolerance. Numbers copied to six digits still do.
_AGREEMENT_TOLERANCE = 1e-5
# A change to only these cannot change which constants a model has.
_PLAIN_PARAMETERS = {*PARAMETERS, "time_unit"} - set(EVENTS)


class NoRates(InputError):
    """Written laws allow no j and k that have the given size and ratio as a steady state."""


def held_after(held: tuple[str, ...], named: Collection[str]) -> tuple[str, ...]:
    """The pair that is held once these parameters are changed: the one with more of them. The rates win a tie."""
    rates_named = ("j" in named) + ("k" in named)
    steady_named = ("size" in named) + ("ratio" in named)
    if not (rates_named or steady_named):
        return held
    return RATES if rates_named >= steady_named else STEADY


@functools.lru_cache(maxsize=1024)
def _with_names(given: frozenset[str], names: tuple[str, ...]) -> frozenset[str]:
    """The cache lets a million models share a few sets."""
    return given.union(names)


def completed(base: dict[str, Any], named: dict[str, Any], may_lack_rates: bool = False) -> dict[str, Any]:
    """The attributes of a model: those of `base`, overridden by the checked values in `named`, and all that follows."""
    values = base | named
    if not named.keys() <= _PLAIN_PARAMETERS:
        constants = {name: values.pop(name) for name in named if name not in PARAMETERS and name != "time_unit"}
        values["constants"] = resolve_constants(values, base["constants"], constants)
    values["_given"] = _with_names(base["_given"], tuple(named))
    if "vesicle_sites" not in values["_given"]:
        values["vesicle_sites"] = values["nv"]
    elif values["vesicle_sites"] < values["nv"]:
        raise InputError(
            f"vesicle_sites = {values['vesicle_sites']} is less than nv = {values['nv']}: "
            "raise it, or leave it out so that it follows nv."
        )

    values["_held"] = held = held_after(base["_held"], named)
    if held == STEADY:
        try:
            values["j"], values["k"] = rates_from_steady(values)
        except NoRates:
            if not may_lack_rates:
                raise
            return values | dict.fromkeys(RATES, math.nan)
    _check_rates(values, held)
    if held == RATES and not ("size" in named and "ratio" in named):
        values["size"], values["ratio"] = _steady_from_rates(values, named.get("ratio"))
    if not named.keys().isdisjoint(OTHER_PAIR[held]):
        pairs = {name: named[name] for name in RATES + STEADY if name in named}
        _check_agreement(values, pairs, held)
        # What the user named is kept to the last digit, in place of what was computed for it.
        values |= pairs
    return values


def _without_rounding_noise(value: float) -> float:
    """Round to 15 digits, so that a computed size of 26 does not read 25.999999999999996."""
    return to_digits(value, 15)


def rates_from_steady(values: dict[str, Any]) -> tuple[float, float]:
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
        implied = dict(zip(RATES, rates_from_steady(values | named), strict=True))
    for name in OTHER_PAIR[held]:
        if name in named and not math.isclose(implied[name] or 0.0, named[name], rel_tol=_AGREEMENT_TOLERANCE):
            source = " and ".join(f"{other} = {named.get(other, values[other]):g}" for other in held)
            outcome = f"no {name}" if implied[name] is None else f"{name} = {implied[name]:g}"
            raise InputError(
                f"{name} = {named[name]:g} disagrees with {source}, which give {outcome}. "
                "Name either the rates (j, k) or the steady state (size, ratio), not both."
            )
