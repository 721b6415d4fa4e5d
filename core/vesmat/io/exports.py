"""What the explorer exports: the data of a plot, stamped with all that made it, so that it can be opened again."""

import contextlib
import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from vesmat.errors import InputError
from vesmat.io import migrations
from vesmat.io.cells import NumberStyle, is_gap, law_text
from vesmat.io.csv_out import unescape_formula
from vesmat.io.records import Record, model_in, number, prefixed_parameters, with_prefixed_model
from vesmat.io.sheets import read_sheet
from vesmat.io.text import decode
from vesmat.model import Model
from vesmat.model.laws import EVENTS
from vesmat.model.parameters import PARAMETERS, RATES
from vesmat.reporting.answer import Answer
from vesmat.version import VERSIONS, check_format

# A row or an object that has all these keys comes from an export.
_STAMP_KEYS = {"view", "format_version", "command"}


@dataclass(frozen=True)
class Stamp:
    """The provenance of an export: the view, model, seed and command that made it."""

    view: str
    model: Model
    seed: int | None
    command: str
    findings: dict[str, Any]
    """The view's other inputs and results, such as the measured ranges of an inference."""

    def columns(self) -> dict[str, Any]:
        return {
            **self.findings,
            **prefixed_parameters(self.model),
            "seed": self.seed,
            **VERSIONS,
            "view": self.view,
            "command": self.command,
        }


@dataclass(frozen=True)
class Export(Answer):
    """A Page of charts, or a Trace of one run, together with its stamp. In CSV, the stamp is on every row."""

    kind = "figure"
    data_formats = (".csv", ".json")
    opens_from_csv = False

    data: Any
    stamp: Stamp

    def rows(self) -> Iterator[dict[str, Any]]:
        columns = self.stamp.columns()
        return (point | columns for point in self.data.rows())

    def body(self) -> dict[str, Any]:
        return self.data.contents() | {"stamp": self.stamp.columns()}


def stamp_in(record: Record) -> Stamp | None:
    """The stamp among a row's cells, if it has one."""
    if not {*_STAMP_KEYS, "seed", *PARAMETERS} <= migrations.parameters(record).keys():
        return None
    check_format(record["format_version"])
    numbers = {name: value for name, value in with_prefixed_model(record)["model"].items() if name not in EVENTS}
    style = NumberStyle(numbers.values(), points_expected=True)
    parameters = {name: style.plain(name, value) for name, value in numbers.items()}
    parameters |= {event: law_text(record[event], style) for event in EVENTS if event in record}
    seed = None if is_gap(record["seed"]) else int(number(style.plain("seed", record["seed"])))
    findings = {name: unescape_formula(value) if isinstance(value, str) else value for name, value in record.items()}
    model = model_in(migrations.parameters(parameters), RATES)
    return Stamp(str(record["view"]), model, seed, str(record["command"]), findings)


def _is_export_header(cells: list[Any]) -> bool:
    return {str(cell) for cell in cells} >= _STAMP_KEYS


def read_stamp(data: bytes, source: str) -> Stamp | None:
    """The stamp of an export in JSON or CSV. None for any other file."""
    with contextlib.suppress(ValueError, LookupError, TypeError, AttributeError, RecursionError):
        return stamp_in(json.loads(decode(data, source))["stamp"])
    # This spares parsing a large table that cannot be ours. The zero bytes are those of UTF-16.
    if b"format_version" not in data[:4000].replace(b"\0", b""):
        return None
    try:
        sheet = read_sheet(data, source, _is_export_header, wanted="")
    except InputError:
        return None
    _, cells = sheet.rows[0]
    return stamp_in(dict(zip(sheet.header, cells, strict=True)))
