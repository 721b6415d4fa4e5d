"""Where a user's parameters enter a model: their names and values are checked, and their rates get one unit of time.

Past this point a rate is a plain number, per the model's `time_unit`. `base` is the attributes of the model to change.
"""

from collections.abc import Collection, Mapping
from typing import Any

from vesmat.errors import InputError, quoted, unknown
from vesmat.model.completion import held_after
from vesmat.model.constants import constant_field, constants_used
from vesmat.model.formula import canonical_name, decimal_commas
from vesmat.model.laws import EVENTS
from vesmat.model.parameters import ALL_RATES, OTHER_PAIR, PARAMETERS, RATES
from vesmat.model.units import Rate, parse_time_unit, per


class MissingRate(InputError):
    """Some rates have a unit, and another would be left without one. Input that is still to come may supply it."""


def parse_parameters(given: Mapping[str, Any], base: Mapping[str, Any]) -> dict[str, Any]:
    """Checked changes to `base`, under their proper names. Constants may stand by themselves or under "constants"."""
    own = {name: value for name, value in given.items() if name in PARAMETERS or PARAMETERS.find(name)}
    parsed = PARAMETERS.parse(own)
    others = {name: value for name, value in given.items() if name not in own}
    if unit := others.pop("time_unit", None):
        parsed["time_unit"] = parse_time_unit(unit)
    if not others:
        return parsed
    listed = others.pop("constants", None) or {}
    if not isinstance(listed, Mapping):
        raise InputError(f"constants = {quoted(listed)} is not allowed: give values by name, such as {{'n': 4}}.")
    used = constants_used({**base, **parsed})
    for name, value in others.items():
        # Without a formula, a name that we do not know is a misspelt parameter rather than an unused constant.
        if not used or (value is None and canonical_name(name) not in used):
            raise unknown("parameter", name, [*PARAMETERS, *used])
    for name, value in {**listed, **others}.items():
        if PARAMETERS.find(str(name)):
            raise InputError(f"{quoted(name)} is a parameter, not a constant: give it by itself.")
        if value is not None:
            parsed[canonical_name(str(name))] = constant_field(str(name)).parse(value)
    return parsed


def refuse_decimal_commas(changes: Mapping[str, Any]) -> None:
    """Refuse a newly written law such as max(0,5, phi). A stored one keeps the reading that it was computed with."""
    for event in EVENTS:
        if event in changes and (pairs := decimal_commas(changes[event])):
            raise InputError(
                f"{event} = {quoted(changes[event])} is ambiguous: write {pairs[0].replace(',', '.')} for one number, "
                f"or {pairs[0].replace(',', ', ')} with a space for two."
            )


def overridden(earlier: Mapping[str, Any], later: Mapping[str, Any]) -> dict[str, Any]:
    """Two sets of changes as one. If the later gives both j and k, it overrides a size too, and the other way round."""
    replaced = [name for pair, other in OTHER_PAIR.items() if all(each in later for each in pair) for name in other]
    return {name: value for name, value in earlier.items() if name not in replaced} | dict(later)


def _kept_rates(base: Mapping[str, Any], changes: Collection[str]) -> list[str]:
    """The rates that a change leaves as they are in `base`, and that do not follow from other parameters."""
    own = ALL_RATES if held_after(base["_held"], changes) == RATES else ("km",)
    return [name for name in own if name not in changes and base[name]]


def _missing(names: list[str], cause: str, unit: str) -> MissingRate:
    *others, last = names
    listed, verb, them = (f"{', '.join(others)} and {last}", "are", "them") if others else (last, "is", "it")
    otherwise = "" if "km" in names else ", or give size and ratio in place of j and k"
    return MissingRate(
        f"{cause}, but {listed} {verb} not given, and a default has no unit: give {them} with a unit such as "
        f"/{unit}{otherwise}."
    )


def _first_unit(base: Mapping[str, Any], changes: Mapping[str, Any], supplied: Collection[str]) -> str:
    """The unit that a model without one gets from these changes. No rate may take it unless the user said so."""
    timed = {name: value for name, value in changes.items() if isinstance(value, Rate)}
    kept = [name for name in _kept_rates(base, changes) if name not in supplied]
    defaults = [name for name in kept if name not in base["_given"]]
    if unit := changes.get("time_unit"):
        if defaults:
            raise _missing(defaults, f"time_unit = {unit}", unit)
        return unit
    first, rate = next(iter(timed.items()))
    unit = timed.get("km", rate).unit
    cause = f"{first} = {rate:g}/{rate.unit} has a unit"
    bare = [name for name in ALL_RATES if changes.get(name) and name not in timed and name not in supplied]
    for name in bare + [name for name in kept if name not in defaults]:
        value = changes.get(name, base[name])
        raise (InputError if name in bare else MissingRate)(
            f"{cause}, but {name} = {value:g} has none, which is ambiguous: give it one too, as in {value:g}/{unit}."
        )
    if defaults:
        raise _missing(defaults, cause, unit)
    return unit


def in_one_unit(base: Mapping[str, Any], changes: dict[str, Any], supplied: Collection[str] = ()) -> dict[str, Any]:
    """The changes, with every rate as a plain number per one unit of time. A bare rate is in the model's unit.

    `supplied` names the rates that will be set later, as by an axis, so that their present values do not matter.
    """
    if "time_unit" not in changes and Rate not in map(type, changes.values()):
        return changes
    old_unit = base["time_unit"]
    unit = changes.get("time_unit", old_unit) if old_unit else _first_unit(base, changes, supplied)
    if old_unit and unit != old_unit:
        changes = {name: Rate(base[name], old_unit) for name in _kept_rates(base, changes)} | changes
    return {name: per(unit, value) for name, value in changes.items()} | {"time_unit": unit}
