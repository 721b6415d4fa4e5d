"""Stored records, turned back into the objects that they describe.

A record is a mapping from names to stored values: a row of a CSV or NetCDF file, an object in a JSON file, or a line of
a scan's journal. Every reader of those files hands its records to this module. A model enters a record through
`Model.to_dict` and comes back through `model_from_record`. What older formats lack is under "Migrations".

A damaged record raises whatever error it happens to cause, such as KeyError. The caller knows the file, and words it.
"""

import dataclasses
import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from vesmat.io.cells import is_gap, label_text, law_text
from vesmat.io.csv_out import unescape_formula
from vesmat.model import Model, restored
from vesmat.model.axes import Axes, parse_axes
from vesmat.model.constants import constants_used
from vesmat.model.laws import EVENTS
from vesmat.model.parameters import PARAMETERS, RATES
from vesmat.solvers.result import ADDED_IN_FORMAT_4, ANSWERS, STATUSES, UNKNOWN_ERRORS, Result, from_format_1

if TYPE_CHECKING:
    from vesmat.solvers.distribution import Distribution

Record = Mapping[str, Any]

TEXT_FIELDS = ("version", "method", "status", "note", "parameter", "held", "summary", "time_unit", *EVENTS)
_INTEGER_FIELDS = ("runs", "censored", "events", "seed", "max_events", "rank")
_OPTIONAL_FIELDS = (*_INTEGER_FIELDS, "tol")

_UNKNOWN = Result(model=Model(), method="auto")

# Values


def number(stored: Any, missing: float = math.nan) -> float:
    return missing if is_gap(stored) else float(stored)


def label(stored: Any) -> str:
    """A user's own text, in which "NA" is a word like any other."""
    return unescape_formula(label_text(stored))


def notes(stored: Any) -> list[str]:
    return [note for note in label(stored).split(" | ") if note]


def field_value(name: str, stored: Any) -> Any:
    """The value of one field of a Result, a Crossing or an Effect."""
    if name in TEXT_FIELDS:
        return "" if is_gap(stored) else unescape_formula(str(stored).strip())
    if is_gap(stored):
        return None if name in _OPTIONAL_FIELDS else math.nan
    if name in _INTEGER_FIELDS:
        return int(float(stored))
    return float(stored)


# Migrations. The step from format 1 is `result.from_format_1`, because pickles need it too.

_ADDED_IN_FORMAT_2 = ("log10_tau_se",)
# Format 3 added the first, with the constants of formulas. Format 4 added the second, with the unit of time.
ADDED_PARAMETERS = {"maturation": "constant", "phi_commit": 1.0}


def _upgraded_journal_line(answers: dict[str, Any]) -> dict[str, Any]:
    """Format 1 left every NaN out of a journal. So a censored or failed point's missing errors are NaN, not zero."""
    if answers.get("status"):
        answers = UNKNOWN_ERRORS | answers
    return from_format_1(answers)


# Models


def model_from_record(record: Record, held: Iterable[str]) -> Model:
    """The model whose parameters are in the record. `held` names the pair that `Model.replace` is to keep fixed."""
    record = {**ADDED_PARAMETERS, **record}
    parameters = {name: record[name] for name in PARAMETERS if not is_gap(record[name])}
    laws = {event: PARAMETERS[event].parse(law_text(parameters.get(event, "constant"))) for event in EVENTS}
    constants = {name: record[name] for name in constants_used(laws)}
    if empty := [name for name, value in constants.items() if is_gap(value)]:
        raise ValueError(f"the constant {empty[0]} has no value")
    return restored(parameters | laws | constants | {"time_unit": label(record.get("time_unit"))}, tuple(held))


# A constant may have the name of another column, such as x or rank. Where that can happen, its column has this prefix.
_CONSTANT_PREFIX = "constant_"


def prefixed_parameters(model: Model) -> dict[str, Any]:
    constants = {_CONSTANT_PREFIX + name: value for name, value in model.constants.items()}
    unit = {"time_unit": model.time_unit} if model.time_unit else {}
    return {name: getattr(model, name) for name in PARAMETERS} | constants | unit


def without_prefixes(row: Record) -> dict[str, Any]:
    """The inverse of `prefixed_parameters`, for a row that has other columns too."""
    constants = [name for name in row if name.startswith(_CONSTANT_PREFIX)]
    parameters = {name: row[name] for name in (*PARAMETERS, "time_unit") if name in row}
    return parameters | {name.removeprefix(_CONSTANT_PREFIX): row[name] for name in constants}


# Results


def _always_known(status: str, method: str) -> tuple[str, ...]:
    """The answers that such a result always has. If a file leaves one empty, it was too large for a float."""
    if status in ("failed", "unfinished"):
        return ()
    if status in ("censored", "doubtful"):
        return ("tau", "n_ves")
    if method == "splitting":
        return ("tau", "n_ves", "n_mat", "tau_se", "n_ves_se")
    return ("tau", "n_ves", "n_mat")


def _distribution(record: Record) -> "Distribution":
    # These are imported late, so that a scan of closed forms does not wait for NumPy.
    import numpy as np

    from vesmat.solvers.distribution import Distribution

    edges = np.array(record["edges"], float)
    probability = np.array(record["probability"], float)
    return Distribution(edges, probability, float(record["step"]))


def result_from_record(record: Record, held: Iterable[str]) -> Result:
    """The result in a row, or in a JSON object, which has the parameters under "model"."""
    model = model_from_record(record.get("model", record), held)
    # In a row, a constant can take the place of one of our newer columns.
    stored = record.keys() if "model" in record else record.keys() - model.constants.keys()
    names = [name for name in ANSWERS if name in stored or name not in (*_ADDED_IN_FORMAT_2, *ADDED_IN_FORMAT_4)]
    answers = from_format_1({name: field_value(name, record[name]) for name in names})
    if answers["status"] not in STATUSES:
        raise ValueError(f"the status {answers['status']!r}")
    if answers["events"] is None:
        raise ValueError("a row is cut short")
    for name in _always_known(answers["status"], answers["method"]):
        if math.isnan(answers[name]):
            answers[name] = math.inf
    distributions = {name: _distribution(stored) for name, stored in (record.get("distributions") or {}).items()}
    return Result(
        model=model,
        seconds=number(record.get("seconds")),
        distributions=distributions or None,
        **answers,
    )


def embedded_result(record: Record) -> Result:
    """The result within another answer, whose file may hold only some of its fields."""
    held = record.get("held") or RATES
    unknown = {name: getattr(_UNKNOWN, name) for name in ANSWERS if name not in record}
    result = result_from_record({**record, **unknown}, held.split() if isinstance(held, str) else held)
    return dataclasses.replace(result, **unknown)


def result_from_journal(answers: dict[str, Any], model: Model) -> Result:
    """The result in a line of a journal, which keeps exact values but leaves out the model and every default."""
    return Result(model=model, **_upgraded_journal_line(answers))


def checked_axes(document: Record, models: list[Model]) -> Axes:
    if not models:
        raise ValueError("it has no points")
    axes = parse_axes(document["axes"], models[0])
    grid_points = math.prod(len(values) for values in axes.values())
    if axes and grid_points != len(models):
        raise ValueError("its points do not fill its axes")
    return axes
