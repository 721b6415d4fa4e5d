"""Writing results as strict JSON. The content of one such file is called a document, and NetCDF reuses it."""

import dataclasses
import json
import math
from collections.abc import Mapping
from typing import Any

from vesmat.model import Model
from vesmat.model.units import Span
from vesmat.version import VERSIONS


def plain(value: Any, name: str = "") -> Any:
    """The value in the types that JSON has. `name` is the key under which it is stored.

    What is unknown or beyond a float becomes null, except that infinitely many steps become "inf".
    """
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float):
        if math.isfinite(value):
            return float(value)
        return "inf" if name == "steps" else None
    if isinstance(value, complex):
        return {"real": plain(value.real), "imag": plain(value.imag)}
    if isinstance(value, Model):
        return plain(value.to_dict())
    if isinstance(value, Span):
        return plain(value._asdict())
    if dataclasses.is_dataclass(value):
        return {field.name: plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if isinstance(value, Mapping):
        return {key: plain(item, key) for key, item in value.items()}
    if hasattr(value, "tolist"):
        return plain(value.tolist(), name)
    return [plain(item, name) for item in value]


def to_document(answer: Any, without: tuple[str, ...] = ()) -> dict[str, Any]:
    """What the JSON file of an answer holds, less the keys in `without`."""
    body = {key: value for key, value in answer.body().items() if key not in without}
    return plain(VERSIONS | {"kind": answer.kind} | body)


def to_json(answer: Any) -> str:
    return json.dumps(to_document(answer), allow_nan=False) + "\n"
