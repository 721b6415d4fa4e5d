"""The values and the model in a record: a row of a CSV or NetCDF file, or an object in a JSON file.

The readers of values are cached. That is quick, and lets the points of a large table share what they have in common.
A damaged record raises whatever error it happens to cause, such as KeyError. The caller knows the file, and words it.
"""

import contextlib
import functools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from vesmat.io.cells import constants_of, is_gap, law_text
from vesmat.model import Model, restored, unchecked
from vesmat.model.axes import Axes, parse_axes
from vesmat.model.constants import NO_CONSTANTS, Constants, constant_field, constants_used
from vesmat.model.fields import Field
from vesmat.model.laws import EVENTS
from vesmat.model.parameters import PARAMETERS, RATES, STEADY
from vesmat.model.units import parse_time_unit

Record = Mapping[str, Any]
Typed = Callable[[Record], Any]
"""This makes an object of a record whose keys are its fields."""

shared = functools.lru_cache(maxsize=4096)  # This is more than the values along the axes of a large map.

_HELD_PAIRS = {" ".join(pair): pair for pair in (RATES, STEADY)}
# A constant may have the name of another column, such as x or rank. Where that can happen, its column has this prefix.
_CONSTANT_PREFIX = "constant_"


@shared
def number(stored: Any) -> float:
    return math.nan if is_gap(stored) else float(stored)


@shared
def time_unit(stored: Any) -> str:
    return "" if is_gap(stored) else parse_time_unit(stored)


def held_in(record: Record) -> tuple[str, ...]:
    """The pair that is held. JSON has it as a list, and CSV as text."""
    stored = record.get("held") or RATES
    text = stored if isinstance(stored, str) else " ".join(stored)
    if text not in _HELD_PAIRS:
        raise ValueError(f"the held pair {text!r}")
    return _HELD_PAIRS[text]


def _reader(field: Field) -> Callable[[Any], Any]:
    plain = law_text if field.takes_formula else float
    return shared(lambda stored: field.parse(plain(stored)))


_READERS = {name: _reader(field) for name, field in PARAMETERS.items()}


@shared
def _laws(*stored: Any) -> tuple[dict[str, str], list[str]]:
    """The three laws by event, and the names of their constants."""
    laws = {
        event: _READERS[event]("constant" if is_gap(law) else law) for event, law in zip(EVENTS, stored, strict=True)
    }
    return laws, constants_used(laws)


@shared
def _constants(*stored: tuple[str, Any]) -> Constants:
    if empty := [name for name, value in stored if is_gap(value)]:
        raise ValueError(f"the constant {empty[0]} has no value")
    return Constants({name: constant_field(name).parse(value) for name, value in stored}) if stored else NO_CONSTANTS


def model_in(record: Record, held: tuple[str, ...]) -> Model:
    """The model whose parameters are in the record. If it has them all, none is worked out again."""
    laws, names = _laws(*map(record.__getitem__, EVENTS))
    constants = _constants(*[(name, record[name]) for name in names])
    unit = time_unit(record.get("time_unit"))
    with contextlib.suppress(TypeError, ValueError):
        values = {name: read(record[name]) for name, read in _READERS.items()}
        return unchecked(values | laws, constants, unit, held)
    # A value is missing, as the size is where nothing buds. Or it is bad, and `restored` says why.
    given = {name: record[name] for name in PARAMETERS if not is_gap(record[name])}
    return restored({**given, **laws, **constants, "time_unit": unit}, held)


def check_agreement(model: Model) -> None:
    """Refuse a stored model whose rates do not lead to its size and ratio."""
    restored({name: value for name, value in model.to_dict().items() if not is_gap(value)}, RATES)


def with_model(row: Record) -> dict[str, Any]:
    """A row as JSON has it, with the parameters under "model". A constant may have taken another column's place."""
    constants = {name for event in EVENTS for name in constants_of(event, [row.get(event)])}
    return {name: cell for name, cell in row.items() if name not in constants} | {"model": row}


def prefixed_parameters(model: Model) -> dict[str, Any]:
    constants = {_CONSTANT_PREFIX + name: value for name, value in model.constants.items()}
    unit = {"time_unit": model.time_unit} if model.time_unit else {}
    return {name: getattr(model, name) for name in PARAMETERS} | constants | unit


def columns_under(prefix: str, row: Record) -> dict[str, Any]:
    """The cells whose headings have this prefix, by the rest of their headings."""
    return {name.removeprefix(prefix): cell for name, cell in row.items() if name.startswith(prefix)}


def with_prefixed_model(row: Record) -> dict[str, Any]:
    """`with_model` for a row that has `prefixed_parameters`."""
    parameters = {name: row[name] for name in (*PARAMETERS, "time_unit") if name in row}
    return {**row, "model": parameters | columns_under(_CONSTANT_PREFIX, row)}


def checked_axes(stored: Record, models: Sequence[Model]) -> Axes:
    axes = parse_axes(stored, models[0])
    if axes and math.prod(map(len, axes.values())) != len(models):
        raise ValueError("its points do not fill its axes")
    return axes


def notes_in(cell: str) -> list[str]:
    return [note for note in cell.split(" | ") if note]
