"""Reading a saved fit: whole from JSON, and from CSV without its curves and differences."""

import math
from collections.abc import Mapping
from typing import Any

from vesmat.files.cells import is_gap, label_text
from vesmat.files.csv_out import unguard
from vesmat.model import Model, restored
from vesmat.model.parameters import PARAMETERS, STEADY
from vesmat.questions.fitting.findings import QUANTITIES, Difference, Estimate, Fit, GroupFit, Read

MARK = "favoured_fusion"
"""A column that only a fit has."""


def _number(value: Any, missing: float = math.nan) -> float:
    return missing if is_gap(value) else float(value)


def _text(value: Any) -> str:
    return unguard(label_text(value))


def _estimate(stored: Mapping[str, Any]) -> Estimate:
    ends = _number(stored["low"]), _number(stored["high"], math.inf)
    return Estimate(_number(stored["value"]), *ends, bool(stored["prior_only"]))


def _model(values: Mapping[str, Any] | None) -> Model | None:
    if not values or is_gap(values["km"]):
        return None
    return restored({name: values[name] for name in PARAMETERS if not is_gap(values[name])}, STEADY)


def _group(stored: Mapping[str, Any]) -> GroupFit:
    rebuilt: dict[str, Any] = {name: _estimate(stored[name]) for name in QUANTITIES}
    rebuilt |= {name: _number(stored[name]) for name in ("p_value", "homotypic_probability")}
    return GroupFit(**{**stored, **rebuilt, "read": Read(**stored["read"]), "model": _model(stored["model"])})


def _difference(stored: Mapping[str, Any]) -> Difference:
    quotients = {name: _estimate(estimate) for name, estimate in stored["quotients"].items()}
    return Difference(**{**stored, "eta": _estimate(stored["eta"]), "quotients": quotients})


def fit_from_document(document: Mapping[str, Any]) -> Fit:
    if not document["fits"]:
        raise ValueError("it has no group")
    return Fit(
        fits=list(map(_group, document["fits"])),
        differences=list(map(_difference, document["differences"])),
        seconds=_number(document["seconds"]),
        **{name: document[name] for name in ("source", "columns", "time_unit", "assumed", "notes", "seed", "version")},
    )


def _as_in_json(row: Mapping[str, Any]) -> dict[str, Any]:
    unlearnt = _text(row["prior_only"]).split()
    counts = {name: int(_number(row[f"read_{name}"])) for name in ("n", "used", "censored")}
    return {
        "group": _text(row["group"]) or None,
        "read": counts | {"mean_duration": _number(row["read_mean_duration"]), "kind": _text(row["read_kind"])},
        "adequate": None if is_gap(row["adequate"]) else _text(row["adequate"]).lower() == "true",
        **{
            name: {
                "value": row[name],
                "low": row[f"{name}_low"],
                "high": row[f"{name}_high"],
                "prior_only": name in unlearnt,
            }
            for name in QUANTITIES
        },
        **{name: _text(row[name]) for name in ("verdict", "behaviour")},
        **{name: row[name] for name in ("p_value", "homotypic_probability")},
        "fusion": _text(row[MARK]),
        "model": row,
        "notes": list(filter(None, _text(row["notes"]).split(" | "))),
    }


def fit_from_rows(rows: list[dict[str, Any]]) -> Fit:
    first = rows[0]
    made: dict[str, Any] = {"seed": int(_number(first["seed"])), "version": _text(first["version"])}
    return Fit(fits=[_group(_as_in_json(row)) for row in rows], time_unit=_text(first["time_unit"]) or None, **made)
