"""Changes to a model, written as NAME=VALUE,NAME=VALUE."""

from collections.abc import Mapping

from vesmat.errors import InputError, quoted
from vesmat.model.constants import constants_used
from vesmat.model.definition import Model, with_entered
from vesmat.model.entry import parse_parameters, refuse_decimal_commas
from vesmat.model.units import Rate


def split_list(text: str) -> list[str]:
    """The items between commas. A comma inside brackets belongs to a formula, and does not end an item."""
    items: list[str] = []
    open_brackets = 0
    for part in text.split(","):
        if open_brackets > 0:
            items[-1] += f",{part}"
        else:
            items.append(part)
        open_brackets += part.count("(") - part.count(")")
    return items


def assignments(text: str) -> dict[str, str]:
    """Each value by its name, both as they were typed."""
    values: dict[str, str] = {}
    for item in filter(str.strip, split_list(text)):
        name, equals, value = (part.strip() for part in item.partition("="))
        if not (name and equals and value):
            raise InputError(
                f"{quoted(item)} is not a change: write NAME=VALUE, with a point for decimals and a comma between "
                "changes, as in k=0.3,fusion=homotypic."
            )
        if name in values:
            raise InputError(f"{quoted(name)} is given twice: keep one.")
        values[name] = value
    if not values:
        raise InputError(f"{quoted(text)} changes nothing: write NAME=VALUE, as in k=0.3.")
    return values


def with_changes(
    model: Model, text: str, constants: Mapping[str, float] | None = None, may_lack_rates: bool = False
) -> Model:
    """The model with changes such as "k=0.3,fusion=1 - hill(phi, half, 4),half=0.7", and all else as it was.

    It keeps its unit of time, and a bare rate is in that unit. `constants` has values for any that a new law needs and
    the text leaves out. `may_lack_rates` is as for `with_checked`.
    """
    changes = parse_parameters(assignments(text), vars(model))
    refuse_decimal_commas(changes)
    if not model.time_unit:
        for name, value in changes.items():
            if isinstance(value, Rate):
                raise InputError(
                    f"{name} = {value:g}/{value.unit} has a unit, but the model's rates have none: leave it out, or "
                    "give them units too."
                )
    if changes.get("time_unit", model.time_unit) != model.time_unit:
        raise InputError("time_unit cannot be changed here: leave it out, and write a rate's unit as in k=3/min.")
    new = set(constants_used(vars(model) | changes)) - model.constants.keys()
    offered = {name: value for name, value in (constants or {}).items() if name in new}
    return with_entered(model, offered | changes, may_lack_rates)
