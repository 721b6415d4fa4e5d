"""From a stored document to the objects that it describes. cattrs does it, by the annotations of their classes.

A class whose record differs from its fields has a classmethod `from_record(record, typed)`, in which `typed` does the
usual work. Two rules hold for all. A Model has the pair that it holds beside it, under "held". And the keys of a
`result` stand among those of the answer that has it.
"""

import dataclasses
import functools
import math
import typing
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any, TypeVar

import cattrs
from cattrs.gen import make_dict_structure_fn

from vesmat.io.cells import is_gap
from vesmat.io.documents import defaults_of
from vesmat.io.records import Record, held_in, model_in, number, shared
from vesmat.model import Model
from vesmat.model.units import Span

T = TypeVar("T")


# This stands for NumPy in annotations, so that a file without arrays does not wait for it.
_NUMPY = SimpleNamespace(ndarray=type("ndarray", (), {}))


def _array(stored: Any, _: Any) -> Any:
    import numpy as np

    return stored if isinstance(stored, np.ndarray) else np.array(stored, float)


def _whole(stored: Any) -> int:
    if is_gap(stored):
        raise ValueError("a count is missing, as in a row that is cut short")
    return int(float(stored))


def _flag(stored: Any) -> bool:
    return {"true": True, "false": False}[str(stored).lower()]


def _span(stored: Record) -> Span:
    return Span(*(math.inf if is_gap(stored[end]) else float(stored[end]) for end in Span._fields))


def _or_none(read: Callable[[Any], T]) -> Callable[[Any], T | None]:
    return lambda stored: None if is_gap(stored) else read(stored)


_VALUES: dict[Any, Callable[[Any], Any]] = {
    float: number,
    int: shared(_whole),
    str: shared(lambda stored: "" if is_gap(stored) else str(stored)),
    bool: _flag,
    float | None: _or_none(number),
    int | None: shared(_or_none(_whole)),
    str | None: lambda stored: str(stored or "") or None,
    bool | None: _or_none(_flag),
    float | str: lambda stored: stored,
    Span: _span,
    Model: lambda model: model,  # The record that has it has made it.
}


def _resolved_types(cls: type) -> dict[str, Any]:
    """The types of the fields. One that its module imports late is Any, and so is left to `from_record`."""
    late: dict[str, Any] = {"np": _NUMPY}
    while True:
        try:
            return typing.get_type_hints(cls, localns=late)
        except NameError as error:
            late[str(error.name)] = Any


def _dataclass_hook(cls: Any) -> Callable[[Any, Any], Any]:
    types = _resolved_types(cls)
    for field in dataclasses.fields(cls):
        field.type = types[field.name]  # cattrs could not resolve those that are imported late.
    models = [name for name, annotation in types.items() if annotation in (Model, Model | None)]
    # A class that does without `typed` may have fields that cattrs does not know.
    generated = functools.cache(lambda: make_dict_structure_fn(cls, _converter))

    def typed(record: Record) -> Any:
        return generated()(record, cls)

    def hook(stored: Any, _: Any) -> Any:
        if isinstance(stored, cls):
            return stored
        record = {**stored}
        for name in models:
            if not isinstance(stored.get(name), types[name]):
                record[name] = model_in(stored[name], held_in(stored))
        if "result" in types:
            record["result"] = structure_part(stored, types["result"])
        return cls.from_record(record, typed) if hasattr(cls, "from_record") else typed(record)

    return hook


_converter = cattrs.Converter(detailed_validation=False)
_converter.register_structure_hook_factory(dataclasses.is_dataclass, _dataclass_hook)
_converter.register_structure_hook_func(lambda cls: getattr(cls, "__name__", "") == "ndarray", _array)
for _type, _read in _VALUES.items():
    _converter.register_structure_hook(_type, functools.partial(lambda read, stored, _: read(stored), _read))


def structure(stored: Any, cls: type[T]) -> T:
    return _converter.structure(stored, cls)


def structure_part(stored: Record, cls: Any) -> Any:
    """`structure` for a record that may have only some of the fields."""
    return structure({**defaults_of(cls), **stored}, cls)
