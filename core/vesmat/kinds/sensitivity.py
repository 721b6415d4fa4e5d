"""What decides η."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from vesmat.charts.drawing import Drawing
from vesmat.files import records
from vesmat.files.records import Record
from vesmat.kinds import Kind, run
from vesmat.model import held_pair
from vesmat.model.parameters import OTHER_PAIR
from vesmat.questions.sensitivity import COMMITMENT_STEP, Effect, Sensitivity
from vesmat.report import Columns, Line, Report
from vesmat.words import exactly, method_in_words, number, share_in_words, with_error

if TYPE_CHECKING:
    from vesmat.charts.spec import Page

# In CSV each of these is one cell, with spaces between its values.
_LISTS = ("range", "flips", "flips_se")


def _body(sensitivity: Sensitivity) -> dict[str, Any]:
    own = {"seed": sensitivity.seed, "parameters": sensitivity.parameters}
    return run.result_body(sensitivity.result) | own


def _rows(sensitivity: Sensitivity) -> Iterator[dict[str, Any]]:
    """A row for each parameter, followed by the model and its η."""
    common = records.prefixed_parameters(sensitivity.model) | run.brief_answers(sensitivity.result)
    common |= {"seed": sensitivity.seed, "eta_note": common.pop("note")}
    for name, effect in sensitivity.parameters.items():
        lists = {key: " ".join(map(exactly, getattr(effect, key))) for key in _LISTS}
        yield {"parameter": name} | vars(effect) | lists | common


def _effect(record: Record) -> Effect:
    values = {}
    for field in dataclasses.fields(Effect):
        stored = record[field.name]
        if field.name in _LISTS:
            items = stored if isinstance(stored, list) else records.label(stored).split()
            values[field.name] = list(map(records.number, items))
        else:
            values[field.name] = records.field_value(field.name, stored)
    return Effect(**values | {"range": tuple(values["range"])})  # type: ignore[arg-type]


def _from_parts(record: Record, effects: dict[str, Record]) -> Sensitivity:
    result = records.embedded_result(record)
    parameters = {name: _effect(stored) for name, stored in effects.items()}
    model = result.model
    return Sensitivity(model=model, held=held_pair(model), result=result, parameters=parameters, seed=result.seed)


def _read_rows(rows: Sequence[Record]) -> Sensitivity:
    first = {**rows[0], "note": rows[0].get("eta_note"), "model": records.without_prefixes(rows[0])}
    return _from_parts(first, {records.label(row["parameter"]): row for row in rows})


def effect_in_words(effect: Effect, digits: int = 3) -> str:
    if math.isnan(effect.effect):
        return "unknown"
    if effect.rank is None:
        return "within noise" if effect.effect_se else "none"
    sign = "+" if effect.effect > 0 else ""
    return sign + with_error(effect.effect, effect.effect_se, digits, digits - 1)


def flips_in_words(effect: Effect) -> str:
    if any(effect.flips_se):
        return f"{effect.summary} (± {', '.join(number(error, 2) for error in effect.flips_se)})"
    return effect.summary


def _report(sensitivity: Sensitivity, most_rows: int) -> Report:
    result = sensitivity.result
    effects = sensitivity.parameters
    ranked = [["", "x", "value", "Δη for +10 %", "where the verdict flips"]]
    slopes = [["x", "dη/dx", "d ln τ/dx"]]
    for name, effect in effects.items():
        ranked.append(
            [number(effect.rank), name, number(effect.value), effect_in_words(effect), flips_in_words(effect)]
        )
        # Adding 0 turns −0 into 0.
        d_eta = with_error(effect.d_eta + 0.0, effect.d_eta_se, 4)
        slopes.append([name, d_eta, with_error(effect.d_log_tau + 0.0, effect.d_log_tau_se, 4)])
    leaders = " and ".join(name for name, effect in effects.items() if effect.rank == 1)
    held, following = (" and ".join(pair) for pair in (sensitivity.held, OTHER_PAIR[sensitivity.held]))
    seed = "" if sensitivity.seed is None else f"; simulations have seed {sensitivity.seed}"
    return Report(
        headline=share_in_words(result) + f" η depends most on {leaders}." * bool(leaders),
        numbers=[
            *run.quantities(result, run.MAIN_QUANTITIES),
            Columns(ranked, ("muted", "blue", "ink", "ink", "ink"), (3, 4)),
        ],
        warnings=[
            run.warning_of(result.status, result.note),
            *(f"Note on {name}: {effect.note}." for name, effect in effects.items() if effect.note),
        ],
        method=[
            f"Held: {held}, so {following} follow. For alpha the 10 % is of 1 + alpha, and for beta of 1/(1 − beta).",
            f"Δη is to first order, except for phi_commit: its Δη is that of its last {COMMITMENT_STEP:g}, as from "
            f"{1 - COMMITMENT_STEP:g} to 1.",
            run.model_line(result.model),
            f"Method for η: {method_in_words(result)}{seed}",
        ],
        details=[Line("The slopes:"), Columns(slopes, ("blue", "ink", "ink"), (1, 2))],
    )


def _page(sensitivity: Sensitivity, drawing: Drawing, bins: int) -> "Page":
    """A stem for each parameter, up or down by its effect."""
    from vesmat.charts import spec

    effects = sensitivity.parameters.values()
    places = list(range(len(effects)))
    heights = [effect.effect for effect in effects]
    x = spec.Scale("parameter", -0.5, len(places) - 0.5, names=tuple(sensitivity.parameters))
    layers: list[spec.Layer] = [spec.Line([x.low, x.high], [0, 0], "_no change", "muted", dashed=True)]
    layers += [spec.Line([place] * 2, [0, heights[place]], "_stem", "blue") for place in places]
    layers.append(spec.Dots(places, heights, "_effect", "blue", error=[effect.effect_se for effect in effects]))
    return spec.Page([spec.Chart(x, spec.fitted("Δη for +10 %", heights, 0), layers)])


KIND = Kind(
    body=_body,
    read=lambda document: _from_parts(document, document["parameters"]),
    rows=_rows,
    read_rows=_read_rows,
    report=_report,
    page=_page,
    is_worth_drawing=lambda sensitivity: False,
)
