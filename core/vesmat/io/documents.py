"""An answer as a document of plain values, and that document as strict JSON. `structuring` is the way back."""

import dataclasses
import functools
import json
import math
from collections.abc import Iterator, Mapping
from typing import IO, Any

from vesmat.io.text import decode
from vesmat.model import Model
from vesmat.model.units import Span
from vesmat.reporting.answer import Answer, fields_by_name
from vesmat.version import VERSIONS

# The results of a table come last, one on each line, so that neither writing nor reading needs them all at once.
_LISTED = "results"
_START_OF_LIST = f', "{_LISTED}": [\n'
_END_OF_LIST = "]}\n"

_encode = json.JSONEncoder(allow_nan=False).encode


@functools.cache
def defaults_of(cls: Any) -> dict[str, Any]:
    return {field.name: field.default for field in dataclasses.fields(cls) if field.default is not dataclasses.MISSING}


def plain(value: Any, name: str = "") -> Any:
    """The value in the types that JSON has. `name` is the key under which it is stored.

    What is unknown or beyond a float becomes null, except that infinitely many steps become "inf".
    """
    if isinstance(value, float):
        if math.isfinite(value):
            return float(value)
        return "inf" if name == "steps" else None
    if value is None or isinstance(value, (str, int)):
        return value
    if isinstance(value, Mapping):
        return {key: plain(item, key) for key, item in value.items()}
    if isinstance(value, Model):
        return plain(value.to_dict())
    if isinstance(value, complex):
        return {"real": plain(value.real), "imag": plain(value.imag)}
    if isinstance(value, Span):
        return plain(value._asdict())
    if dataclasses.is_dataclass(value):
        return plain(fields_by_name(value))
    if hasattr(value, "tolist"):
        return plain(value.tolist(), name)
    return [plain(item, name) for item in value]


def _contents(answer: Answer) -> dict[str, Any]:
    return VERSIONS | {"kind": answer.kind} | answer.body()


def to_document(answer: Answer, without: tuple[str, ...] = ()) -> dict[str, Any]:
    """What the JSON file of an answer holds, less the keys in `without`."""
    return plain({key: value for key, value in _contents(answer).items() if key not in without})


def write_json(answer: Answer, file: IO[str]) -> None:
    contents = _contents(answer)
    listed = contents.pop(_LISTED, None)
    text = _encode(plain(contents))
    if listed is None:
        file.write(text + "\n")
        return
    file.write(text.removesuffix("}") + _START_OF_LIST)
    file.writelines(",\n" * bool(index) + _encode(plain(item)) for index, item in enumerate(listed))
    file.write("\n" + _END_OF_LIST)


def _listed(lines: IO[bytes]) -> Iterator[Any]:
    for line in lines:
        if line.strip() == _END_OF_LIST.strip().encode():
            return
        yield json.loads(line.decode().removesuffix(",\n"))
    raise ValueError("it is cut short")


def read_json(file: IO[bytes], source: str) -> dict[str, Any]:
    """The document in a file. If that is laid out as we write it, a table's results are read as they are asked for."""
    head = file.readline()
    if head.startswith(b'{"format_version"') and head.endswith(_START_OF_LIST.encode()):
        return json.loads(head + _END_OF_LIST.encode()) | {_LISTED: _listed(file)}
    head += file.read()
    text = decode(head, source)
    del head
    return json.loads(text)
