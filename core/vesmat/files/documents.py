"""Writing results as strict JSON. The content of one such file is called a document, and NetCDF reuses it."""

import dataclasses
import json
import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from vesmat.boundaries import Boundary
from vesmat.files import answers
from vesmat.model import Model, held_pair
from vesmat.model.units import Span
from vesmat.paths import Trace
from vesmat.questions.cargo import Cargo
from vesmat.questions.fitting.findings import Fit
from vesmat.questions.sensitivity import Sensitivity
from vesmat.result import COLUMNS, Result
from vesmat.table import Table
from vesmat.version import FORMAT_VERSION, __version__

if TYPE_CHECKING:
    from vesmat.questions.analysis import Analysis
    from vesmat.questions.inference import Inference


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


def _model_and_answers(result: Result) -> dict[str, Any]:
    return {"model": result.model} | {name: getattr(result, name) for name in COLUMNS}


def _run_body(result: Result) -> dict[str, Any]:
    return {
        **_model_and_answers(result),
        "seconds": result.seconds,
        "held": held_pair(result.model),
        "distributions": result.distributions,
    }


def _table_body(table: Table) -> dict[str, Any]:
    return {
        "held": held_pair(table[0].model),
        "axes": table.axes,
        "settings": table.settings,
        "labels": table.labels,
        "results": map(_model_and_answers, table),  # This is lazy, since NetCDF leaves it out.
        "seconds": table.seconds,
    }


def _trace_body(trace: Trace) -> dict[str, Any]:
    held = held_pair(trace.model) if trace.model else None
    return vars(trace) | {"held": held}


def _analysis_body(analysis: "Analysis") -> dict[str, Any]:
    portrait = analysis.portrait
    result = analysis.result
    return {
        "model": analysis.model,
        **{name: getattr(result, name) for name in ("method", "status", "eta", "eta_se", "tau", "tau_se", "seed")},
        "tau_typical": result.tau_typical,
        "note": result.note,
        "hazards": [
            {"kind": hazard.kind, "a": hazard.a, "b": hazard.b, "summary": str(hazard)} for hazard in portrait.hazards
        ],
        "log10_tau": result.log10_tau,
        "closed_form_log10_tau": analysis.log10_tau,
        "mechanism": analysis.mechanism,
        "class": portrait.behaviour,
        "summary": analysis.summary,
        "steady_states": portrait.steady_states,
        "critical_km": analysis.onset.km if analysis.onset else None,
        "onset": analysis.onset,
        "onsets": analysis.onsets,
        "paper_estimates": analysis.estimates,
        "trajectory": portrait.trajectory,
        "nullclines": {name: {"a": a, "b": b} for name, (a, b) in portrait.nullclines.items()},
    }


def _inference_body(inference: "Inference") -> dict[str, Any]:
    solutions = [
        {"tau": solution.tau, **_model_and_answers(solution.result), "km_se": solution.km_se}
        for solution in inference.solutions
    ]
    return vars(inference) | {"solutions": solutions}


def _kind_and_body(thing: Any) -> tuple[str, dict[str, Any]]:
    if isinstance(thing, Result):
        return "run", _run_body(thing)
    if isinstance(thing, Table):
        return "table", _table_body(thing)
    if isinstance(thing, Boundary):
        return "boundary", {"axes": thing.axes, "crossings": thing.rows()}
    if isinstance(thing, Trace):
        return "trace", _trace_body(thing)
    if isinstance(thing, Fit):
        return "fit", vars(thing)
    if isinstance(thing, Cargo):
        return "cargo", answers.cargo_body(thing)
    if isinstance(thing, Sensitivity):
        return "sensitivity", answers.sensitivity_body(thing)
    # An Analysis and an Inference are recognised by a field, because their modules are slow to import.
    if hasattr(thing, "portrait"):
        return "theory", _analysis_body(thing)
    if hasattr(thing, "verdict"):
        return "inference", _inference_body(thing)
    return "figure", thing.contents()


def to_document(thing: Any, without: tuple[str, ...] = ()) -> dict[str, Any]:
    """What the JSON file of `thing` holds, less the keys in `without`."""
    kind, body = _kind_and_body(thing)
    body = {key: value for key, value in body.items() if key not in without}
    return plain({"format_version": FORMAT_VERSION, "version": __version__, "kind": kind} | body)


def to_json(thing: Any, comparison: answers.Comparison | None = None) -> str:
    document = to_document(thing)
    if comparison:
        document["comparison"] = plain(answers.comparison_body(comparison))
    return json.dumps(document, allow_nan=False) + "\n"
