"""A treatment: changes to a model at given times, written as TIME:CHANGES, such as a drug and its washout."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from vesmat.errors import InputError, quoted
from vesmat.model import Model, holding, laws_of, with_changes
from vesmat.model.axes import axis_field
from vesmat.model.changes import assignments
from vesmat.model.fields import Field
from vesmat.model.parameters import RATES, STEADY, shown_name
from vesmat.model.units import converted, parse_quantity
from vesmat.reporting.charts import Band, Layer, Scale
from vesmat.reporting.differences import differing_parameters
from vesmat.reporting.numbers import exactly, number, with_time_unit
from vesmat.solvers.gillespie import Stage

At = str | Iterable[str] | Mapping[float | str, str] | None
"""Such as ["1min:j=0", "5min:washout"], the same in one text with spaces between, or {1: "j=0", 5: "washout"}."""

_WASHOUT = "washout"
_TIME = Field("the time", "", "", "")
# No formula has a colon, so a word that has one begins a change.
_BETWEEN_CHANGES = re.compile(r"\s+(?=[\d.][\w.+-]*\s*:)")
# These say what a compartment is made of, or when it counts as gone, and are no rates.
_FIXED = ("nv", "steps", "phi_commit")


class Change(NamedTuple):
    time: float
    text: str
    model: Model
    """The model from then on, with every change since the last washout."""

    @property
    def is_washout(self) -> bool:
        return self.text == _WASHOUT

    def in_words(self) -> str:
        if self.is_washout:
            return self.text
        values = assignments(self.text).items()
        return ", ".join(f"{shown_name(axis_field(name).name)}={value}" for name, value in values)


def parse_time(field: Field, given: Any, model: Model) -> float:
    """A time in the model's unit. It may have a unit of its own if the rates have."""
    if not (isinstance(given, str) and re.fullmatch(r"\s*[\d.].*[a-zA-Z]\s*", given)):
        return field.parse(given)
    time, unit = parse_quantity(field, given, is_rate=False)
    if not model.time_unit:
        raise InputError(f"{field.name} = {quoted(given)} has a unit, but the rates have none: give them one too.")
    return converted(time, unit or model.time_unit, model.time_unit)


def _changed(model: Model, text: str) -> Model:
    changed = with_changes(holding(model, RATES), text)
    for name in _FIXED:
        if getattr(changed, name) != getattr(model, name):
            raise InputError(f"{name} cannot change during a life: change a rate, alpha, beta, a law or its constants.")
    return changed


def parse_treatment(model: Model, at: At, until: float | None = None) -> list[Change]:
    """The changes in the order of their times. The rates that a change does not name are held."""
    if isinstance(at, Mapping):
        at = [f"{time}:{text}" for time, text in at.items()]
    items = at if isinstance(at, Iterable) and not isinstance(at, str) else [at] * bool(at)
    timed: dict[float, tuple[str, str]] = {}
    changes: list[Change] = []
    item = ""
    try:
        for item in (part for each in items for part in _BETWEEN_CHANGES.split(str(each).strip())):
            time_text, _, text = (part.strip() for part in item.partition(":"))
            if not text:
                raise InputError("write TIME:CHANGES, as in 2:k=0,j=3 or 5:washout.")
            time = parse_time(_TIME, time_text, model)
            if time in timed:
                raise InputError("that time is given twice: put its changes in one, with commas between.")
            if until is not None and time >= until:
                raise InputError(f"the change would not show before until = {until:g}: make that later.")
            timed[time] = item, " ".join(text.split())
        for time in sorted(timed):
            item, text = timed[time]
            if text.lower() != _WASHOUT:
                changes.append(Change(time, text, _changed(changes[-1].model if changes else model, text)))
            elif changes:
                changes.append(Change(time, _WASHOUT, model))
            else:
                raise InputError("nothing has changed by then: give an earlier change, such as 0:k=0.")
    except InputError as error:
        remedy = " To block maturation, give km=1e-9." * str(error).startswith("km = ")
        raise InputError(f"at = {quoted(item)} is not allowed: {error}{remedy}") from None
    return changes


def change_between(before: Model, after: Model) -> str:
    """The CHANGES that turn one model into the other. It is empty if they behave alike."""
    if before.time_unit != after.time_unit:
        raise InputError("the unit of time cannot change during a life.")
    differing = differing_parameters(before, after)
    values = {name: value for name, (_, value) in differing.items() if name not in (*STEADY, "vesicle_sites")}
    return ",".join(f"{name}={exactly(value)}" for name, value in values.items() if value is not None)


def as_text(changes: list[Change]) -> str:
    """What `parse_treatment` reads back. The times are in the model's unit."""
    return " ".join(f"{exactly(change.time)}:{change.text}" for change in changes)


def stages_of(model: Model, changes: list[Change], origin: float = 0.0) -> tuple[Stage, ...]:
    """The changes as the simulation takes them, with its time counted from `origin`."""
    return tuple(Stage((time - origin) * model.km, new.km / model.km, laws_of(new)) for time, _, new in changes)


def time_in_words(time: float, model: Model) -> str:
    return with_time_unit(number(time), model) if model.time_unit else f"time {number(time)}"


def in_words(changes: list[Change]) -> str:
    return ", then ".join(f"{change.in_words()} at {time_in_words(change.time, change.model)}" for change in changes)


def method_sentences(changes: list[Change]) -> list[str]:
    return [f"The treatment was {in_words(changes)}; all other rates were held."] if changes else []


def shading(changes: list[Change], x: Scale, y: Scale) -> list[Layer]:
    """A band over each stretch of time in which the model is changed."""
    ends = [*(change.time for change in changes[1:]), x.high]
    return [
        Band([change.time, min(end, x.high)], [y.low] * 2, [y.high] * 2, "treated", "muted")
        for change, end in zip(changes, ends, strict=False)
        if not change.is_washout and change.time < x.high
    ]
