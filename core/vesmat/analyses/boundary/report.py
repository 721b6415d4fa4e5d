"""Where η crosses a level, at each point of some axes."""

import dataclasses
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from vesmat.analyses.boundary.crossings import Boundary, Crossing
from vesmat.io import records
from vesmat.io.records import Record
from vesmat.kinds import Kind
from vesmat.model import held_pair, with_checked
from vesmat.model.axes import infer_axes
from vesmat.model.laws import EVENTS
from vesmat.model.parameters import OTHER_PAIR, PARAMETERS, RATES, STEADY
from vesmat.reporting.drawing import Drawing
from vesmat.reporting.numbers import METHODS, counted, number, parameter_text, with_error
from vesmat.reporting.report import Columns, Report

if TYPE_CHECKING:
    from vesmat.reporting.charts import Page


def _stand_in(parameter: str) -> float:
    """A value for the parameter of a boundary where it has none, since a Model needs one."""
    default = PARAMETERS[parameter].default if parameter in PARAMETERS else None
    return 1.0 if default is None else float(default)


def _crossing(record: Record) -> Crossing:
    names = [field.name for field in dataclasses.fields(Crossing) if field.name != "model"]
    # A boundary in the ratio has no columns for another parameter.
    answers = {name: records.field_value(name, record[name]) for name in names if name in record}
    parameter = answers.get("parameter", "ratio")
    held = STEADY if parameter == "ratio" else tuple(record["held"].split())
    if held not in (RATES, STEADY):
        raise ValueError(f"the held pair {record['held']!r}")
    if answers["status"] != "ok" and math.isnan(answers["ratio" if parameter == "ratio" else "value"]):
        answers["ratio"] = math.nan
        record = {**record, parameter: _stand_in(parameter)}
    model = records.model_from_record(record, held)
    if parameter not in model.to_dict():
        raise ValueError(f"the parameter {parameter!r}")
    return Crossing(model=model, **answers)


def _read(document: Record) -> Boundary:
    crossings = list(map(_crossing, document["crossings"]))
    return Boundary(crossings, records.checked_axes(document, [crossing.model for crossing in crossings]))


def _read_rows(rows: Sequence[Record]) -> Boundary:
    crossings = list(map(_crossing, rows))
    # The parameter that was solved for is the answer at each point, so it must not be taken for an axis.
    parameter = crossings[0].parameter
    same_value = {parameter: _stand_in(parameter)}
    models = [with_checked(crossing.model, same_value, may_lack_rates=True) for crossing in crossings]
    return Boundary(crossings, infer_axes(models, (OTHER_PAIR[held_pair(models[0])],)))


def _headline(crossings: list[Crossing]) -> str:
    level, name = crossings[0].eta, crossings[0].parameter
    found = [crossing for crossing in crossings if not math.isnan(crossing.value)]
    if not found:
        return f"No crossing of η = {level:g} was found."
    if len(found) == 1:
        return f"η crosses {level:g} at {name} {with_error(found[0].value, found[0].value_se, 5)}."
    values = [crossing.value for crossing in found]
    return f"η crosses {level:g} at {name} {number(min(values), 3)} to {number(max(values), 3)}."


def _method_or_note(crossing: Crossing) -> str:
    if crossing.status != "ok":
        return crossing.note
    return "; ".join(filter(None, (METHODS[crossing.method], crossing.note)))


def _report(boundary: Boundary, most_rows: int) -> Report:
    crossings = boundary.crossings
    first = crossings[0]
    # If there are more crossings than rows, evenly spaced ones are listed.
    listed = crossings[:: math.ceil(len(crossings) / max(most_rows, 1))]
    parameters = list(boundary.axes) or [boundary.fixed_parameter]
    rows = [[*parameters, f"{first.parameter} at η = {first.eta:g}", "method"]]
    for crossing in listed:
        row = [parameter_text(getattr(crossing.model, name, None)) for name in parameters]
        rows.append([*row, with_error(crossing.value, crossing.value_se, 5), _method_or_note(crossing)])
    wrapping = [column for column, name in enumerate(rows[0]) if name in (*EVENTS, "method")]
    columns = Columns(rows, [*["ink"] * len(parameters), "blue", "muted"], wrapping)

    overview = counted(len(crossings), "point")
    if seeds := [crossing.seed for crossing in crossings if crossing.seed is not None and crossing.status == "ok"]:
        overview += f", seed {seeds[0]}"
    method = [overview + f"; {len(listed)} are listed, and --out FILE saves all" * (len(listed) < len(crossings))]
    if first.parameter != "ratio":
        held = " and ".join(name for name in held_pair(first.model) if name != first.parameter)
        method.append(f"Held while {first.parameter} changes: {held}.")
    unfinished = sum(crossing.status == "unfinished" for crossing in crossings)
    warnings = [f"{unfinished:,} unfinished, with a rough crossing or none."] * bool(unfinished)
    return Report(_headline(crossings), [columns], warnings, method, with_data=overview)


def _page(boundary: Boundary, drawing: Drawing, bins: int) -> "Page":
    from vesmat.reporting.maps import boundary_page

    return boundary_page(boundary)


KIND = Kind(
    body=lambda boundary: {"axes": boundary.axes, "crossings": boundary.rows()},
    read=_read,
    read_rows=_read_rows,
    report=_report,
    page=_page,
    points=lambda boundary: boundary.crossings,
)
