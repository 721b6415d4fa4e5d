"""Stored records, turned back into the objects that they describe.

A record is a mapping from names to stored values: a row of a CSV or NetCDF file, an object in a JSON file, or a line of
a scan's journal. Every reader of those files hands its records to this module. A model enters a record through
`Model.to_dict` and comes back through `model_from_record`. What older formats lack is under "Migrations".

A damaged record raises whatever error it happens to cause, such as KeyError. The caller knows the file, and words it.
"""

import dataclasses
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from vesmat.boundaries import Crossing
from vesmat.files.cells import is_gap, label_text
from vesmat.files.csv_out import unescape_formula
from vesmat.files.law_cells import law_text
from vesmat.model import Model, restored
from vesmat.model.constants import constants_used
from vesmat.model.laws import EVENTS
from vesmat.model.parameters import PARAMETERS, RATES, STEADY
from vesmat.questions.fitting.findings import QUANTITIES, Difference, Estimate, Fit, GroupFit, Read
from vesmat.result import ADDED_IN_FORMAT_4, ANSWERS, STATUSES, UNKNOWN_ERRORS, Result, from_format_1

if TYPE_CHECKING:
    from vesmat.distribution import Distribution

Record = Mapping[str, Any]

TEXT_FIELDS = ("version", "method", "status", "note", "parameter", "held", *EVENTS)
_INTEGER_FIELDS = ("runs", "censored", "events", "seed", "max_events")
_OPTIONAL_FIELDS = (*_INTEGER_FIELDS, "tol")

# Values


def number(stored: Any, missing: float = math.nan) -> float:
    return missing if is_gap(stored) else float(stored)


def label(stored: Any) -> str:
    """A user's own text, in which "NA" is a word like any other."""
    return unescape_formula(label_text(stored))


def _field_value(name: str, stored: Any) -> Any:
    """The value of one field of a Result or a Crossing."""
    if name in TEXT_FIELDS:
        return "" if is_gap(stored) else unescape_formula(str(stored).strip())
    if is_gap(stored):
        return None if name in _OPTIONAL_FIELDS else math.nan
    if name in _INTEGER_FIELDS:
        return int(float(stored))
    return float(stored)


# Migrations. The step from format 1 is `result.from_format_1`, because pickles need it too.

_ADDED_IN_FORMAT_2 = ("log10_tau_se",)
# Format 3 also added the constants of formulas, which no older file can have.
ADDED_IN_FORMAT_3 = {"maturation": "constant"}


def _upgraded_journal_line(answers: dict[str, Any]) -> dict[str, Any]:
    """Format 1 left every NaN out of a journal. So a censored or failed point's missing errors are NaN, not zero."""
    if answers.get("status"):
        answers = UNKNOWN_ERRORS | answers
    return from_format_1(answers)


# Models


def model_from_record(record: Record, held: Iterable[str]) -> Model:
    """The model whose parameters are in the record. `held` names the pair that `Model.replace` is to keep fixed."""
    record = {**ADDED_IN_FORMAT_3, **record}
    parameters = {name: record[name] for name in PARAMETERS if not is_gap(record[name])}
    laws = {event: PARAMETERS[event].parse(law_text(parameters.get(event, "constant"))) for event in EVENTS}
    constants = {name: record[name] for name in constants_used(laws)}
    if empty := [name for name, value in constants.items() if is_gap(value)]:
        raise ValueError(f"the constant {empty[0]} has no value")
    return restored(parameters | laws | constants, tuple(held))


# Results and crossings


def _always_known(status: str, method: str) -> tuple[str, ...]:
    """The answers that such a result always has. If a file leaves one empty, it was too large for a float."""
    if status == "failed":
        return ()
    if status in ("censored", "doubtful"):
        return ("tau", "n_ves")
    if method == "splitting":
        return ("tau", "n_ves", "n_mat", "tau_se", "n_ves_se")
    return ("tau", "n_ves", "n_mat")


def _distribution(record: Record) -> "Distribution":
    # These are imported late, so that a scan of closed forms does not wait for NumPy.
    import numpy as np

    from vesmat.distribution import Distribution

    edges = np.array(record["edges"], float)
    probability = np.array(record["probability"], float)
    return Distribution(edges, probability, float(record["step"]))


def result_from_record(record: Record, held: Iterable[str]) -> Result:
    """The result in a row, or in a JSON object, which has the parameters under "model"."""
    model = model_from_record(record.get("model", record), held)
    # In a row, a constant can take the place of one of our newer columns.
    stored = record.keys() if "model" in record else record.keys() - model.constants.keys()
    names = [name for name in ANSWERS if name in stored or name not in (*_ADDED_IN_FORMAT_2, *ADDED_IN_FORMAT_4)]
    answers = from_format_1({name: _field_value(name, record[name]) for name in names})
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


def result_from_journal(answers: dict[str, Any], model: Model) -> Result:
    """The result in a line of a journal, which keeps exact values but leaves out the model and every default."""
    return Result(model=model, **_upgraded_journal_line(answers))


def stand_in(parameter: str) -> float:
    """A value for the parameter of a boundary where it has none, since a Model needs one."""
    default = PARAMETERS[parameter].default if parameter in PARAMETERS else None
    return 1.0 if default is None else float(default)


def crossing_from_record(record: Record) -> Crossing:
    names = [field.name for field in dataclasses.fields(Crossing) if field.name != "model"]
    # A boundary in the ratio has no columns for another parameter.
    answers = {name: _field_value(name, record[name]) for name in names if name in record}
    parameter = answers.get("parameter", "ratio")
    held = STEADY if parameter == "ratio" else tuple(record["held"].split())
    if held not in (RATES, STEADY):
        raise ValueError(f"the held pair {record['held']!r}")
    if answers["status"] == "failed":
        answers["ratio"] = math.nan
        record = {**record, parameter: stand_in(parameter)}
    model = model_from_record(record, held)
    if parameter not in model.to_dict():
        raise ValueError(f"the parameter {parameter!r}")
    return Crossing(model=model, **answers)


# Fits


def _estimate(record: Record) -> Estimate:
    return Estimate(
        low=number(record["low"], missing=-math.inf),
        high=number(record["high"], missing=math.inf),
        value=number(record["value"]),
        prior_only=bool(record["prior_only"]),
    )


def _best_model(record: Record | None) -> Model | None:
    """None if the fit found no model, which JSON stores as null and CSV as empty cells."""
    if not record or is_gap(record["km"]):
        return None
    return model_from_record(record, STEADY)


def _group_fit(record: Record) -> GroupFit:
    values = {**record}
    for name in QUANTITIES:
        values[name] = _estimate(record[name])
    for name in ("p_value", "homotypic_probability"):
        values[name] = number(record[name])
    values["read"] = Read(**record["read"])
    values["model"] = _best_model(record["model"])
    return GroupFit(**values)


def _difference(record: Record) -> Difference:
    values = {**record}
    values["quotients"] = {name: _estimate(stored) for name, stored in record["quotients"].items()}
    values["differences"] = {name: _estimate(stored) for name, stored in record.get("differences", {}).items()}
    values["eta"] = _estimate(record["eta"])
    return Difference(**values)


def fit_from_record(record: Record) -> Fit:
    """The whole fit, as JSON stores it."""
    if not record["fits"]:
        raise ValueError("it has no group")
    stored_as_they_are = ("source", "columns", "time_unit", "assumed", "notes", "seed", "version")
    return Fit(
        fits=[_group_fit(group) for group in record["fits"]],
        differences=[_difference(difference) for difference in record["differences"]],
        seconds=number(record["seconds"]),
        **{name: record[name] for name in stored_as_they_are},
    )


def _nested_group(row: Record) -> dict[str, Any]:
    """One row of a fit's CSV file, rearranged as JSON stores a group."""
    prior_only = label(row["prior_only"]).split()
    read: dict[str, Any] = {name: int(number(row[f"read_{name}"])) for name in ("n", "used", "censored")}
    read["mean_duration"] = number(row["read_mean_duration"])
    read["kind"] = label(row["read_kind"])
    estimates = {
        name: {
            "value": row[name],
            "low": row[f"{name}_low"],
            "high": row[f"{name}_high"],
            "prior_only": name in prior_only,
        }
        for name in QUANTITIES
    }
    return {
        "group": label(row["group"]) or None,
        "read": read,
        "adequate": None if is_gap(row["adequate"]) else label(row["adequate"]).lower() == "true",
        **estimates,
        "verdict": label(row["verdict"]),
        "behaviour": label(row["behaviour"]),
        "p_value": row["p_value"],
        "homotypic_probability": row["homotypic_probability"],
        "fusion": label(row["favoured_fusion"]),
        "model": row,
        "notes": [note for note in label(row["notes"]).split(" | ") if note],
    }


def fit_from_rows(rows: Sequence[Record]) -> Fit:
    """The fit in a CSV file, which has a row for each group but neither curves nor differences."""
    first = rows[0]
    return Fit(
        seed=int(number(first["seed"])),
        version=label(first["version"]),
        fits=[_group_fit(_nested_group(row)) for row in rows],
        time_unit=label(first["time_unit"]) or None,
    )
