"""Results as strict JSON."""

import dataclasses
import json
import math
from collections.abc import Mapping
from typing import Any

from vesmat.boundaries import Boundary
from vesmat.model import Model, held_pair
from vesmat.model.units import Span
from vesmat.paths import Trace
from vesmat.questions.fitting.findings import Fit
from vesmat.result import ANSWERS, Result
from vesmat.table import Table
from vesmat.version import FORMAT_VERSION, __version__


def plain(value: Any, name: str = "") -> Any:
    """Only what JSON has. What is unknown or beyond a float is null, but infinitely many steps are "inf"."""
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else "inf" if name == "steps" else None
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


def _answers(result: Result) -> dict[str, Any]:
    return {"model": result.model} | {name: getattr(result, name) for name in ANSWERS}


def _analysis(analysis: Any) -> dict[str, Any]:
    picture, result = analysis.portrait, analysis.result
    return {
        "model": analysis.model,
        **{name: getattr(result, name) for name in ("method", "status", "eta", "eta_se", "tau", "tau_se", "seed")},
        "log10_tau": result.log10_tau,
        "closed_form_log10_tau": analysis.log10_tau,
        "mechanism": analysis.mechanism,
        "class": picture.behaviour,
        "summary": analysis.summary,
        "steady_states": picture.steady_states,
        "critical_km": analysis.onset and analysis.onset.km,
        "onset": analysis.onset,
        "onsets": analysis.onsets,
        "paper_estimates": analysis.estimates,
        "trajectory": picture.trajectory,
        "nullclines": {name: {"a": a, "b": b} for name, (a, b) in picture.nullclines.items()},
    }


def _body(thing: Any) -> tuple[str, dict[str, Any]]:
    if isinstance(thing, Result):
        extras = {"seconds": thing.seconds, "held": held_pair(thing.model), "distributions": thing.distributions}
        return "run", _answers(thing) | extras
    if isinstance(thing, Table):
        request = {"held": held_pair(thing[0].model), "axes": thing.axes, "settings": thing.settings}
        return "table", request | {"labels": thing.labels, "results": map(_answers, thing), "seconds": thing.seconds}
    if isinstance(thing, Boundary):
        return "boundary", {"axes": thing.axes, "crossings": thing.rows()}
    if isinstance(thing, Trace):
        return "trace", vars(thing) | {"held": thing.model and held_pair(thing.model)}
    if isinstance(thing, Fit):
        return "fit", vars(thing)
    if hasattr(thing, "portrait"):
        return "theory", _analysis(thing)
    if hasattr(thing, "verdict"):
        points = [{"tau": s.tau, **_answers(s.result), "km_se": s.km_se} for s in thing.solutions]
        return "inference", vars(thing) | {"solutions": points}
    return "figure", thing.contents()


def to_document(thing: Any, without: tuple[str, ...] = ()) -> dict[str, Any]:
    kind, body = _body(thing)
    body = {key: value for key, value in body.items() if key not in without}
    return plain({"format_version": FORMAT_VERSION, "version": __version__, "kind": kind} | body)


def to_json(thing: Any) -> str:
    return json.dumps(to_document(thing), allow_nan=False) + "\n"
