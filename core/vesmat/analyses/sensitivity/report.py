"""What decides η."""

import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from vesmat.analyses.sensitivity.effects import Effect, Sensitivity, is_commitment, stepped_value
from vesmat.io import records
from vesmat.io.records import Record
from vesmat.kinds import Kind
from vesmat.model import Model, held_pair
from vesmat.model.parameters import OTHER_PAIR
from vesmat.reporting.drawing import Drawing
from vesmat.reporting.numbers import exactly, method_in_words, number, share_in_words, with_error
from vesmat.reporting.report import Columns, Line, Report
from vesmat.solvers import run

if TYPE_CHECKING:
    from vesmat.reporting.charts import Page

# In CSV each of these is one cell, with spaces between its values.
_LISTS = ("range", "flips", "flips_se")
_FIRST_ORDER = "vesmat {} guessed each Δη from a slope, which can be far off: run it again for the true changes."


def _body(sensitivity: Sensitivity) -> dict[str, Any]:
    own = {"seed": sensitivity.seed, "parameters": sensitivity.parameters, "commitment": sensitivity.commitment}
    return run.result_body(sensitivity.result) | own


def _rows(sensitivity: Sensitivity) -> Iterator[dict[str, Any]]:
    """A row for each parameter, with phi_commit last. Each ends in the model and its η."""
    common = records.prefixed_parameters(sensitivity.model) | run.brief_answers(sensitivity.result)
    common |= {"seed": sensitivity.seed, "eta_note": common.pop("note")}
    for name, effect in sensitivity.with_commitment.items():
        lists = {key: " ".join(map(exactly, getattr(effect, key))) for key in _LISTS}
        yield {"parameter": name} | vars(effect) | lists | common


def _effect(record: Record) -> Effect:
    record = {"stepped_to": None, **record}
    values = {}
    for field in dataclasses.fields(Effect):
        stored = record[field.name]
        if field.name in _LISTS:
            items = stored if isinstance(stored, list) else records.label(stored).split()
            values[field.name] = list(map(records.number, items))
        else:
            values[field.name] = records.field_value(field.name, stored)
    return Effect(**values | {"range": tuple(values["range"])})  # type: ignore[arg-type]


def _with_commitment_apart(
    parameters: dict[str, Effect], old: Effect, model: Model
) -> tuple[dict[str, Effect], Effect]:
    """0.4.0 ranked phi_commit with the rest, by the same step taken upwards."""
    others = {
        name: dataclasses.replace(
            each, rank=1 + sum(0 < (other.rank or 0) < each.rank for other in parameters.values())
        )
        if each.rank
        else each
        for name, each in parameters.items()
    }
    return others, dataclasses.replace(
        old, rank=None, effect=-old.effect, stepped_to=stepped_value("phi_commit", model)
    )


def _from_parts(record: Record, effects: Record) -> Sensitivity:
    result = records.embedded_result(record)
    model = result.model
    parameters = {name: _effect(stored) for name, stored in effects.items()}
    commitment = parameters.pop("phi_commit", None) if is_commitment("phi_commit", model) else None
    if commitment and math.isnan(commitment.stepped_to):
        parameters, commitment = _with_commitment_apart(parameters, commitment, model)
    return Sensitivity(
        model=model,
        held=held_pair(model),
        result=result,
        parameters=parameters,
        commitment=commitment,
        seed=result.seed,
    )


def _read(document: Record) -> Sensitivity:
    commitment = {"phi_commit": document["commitment"]} if document.get("commitment") else {}
    return _from_parts(document, document["parameters"] | commitment)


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


def effect_heading(sensitivity: Sensitivity) -> str:
    return "first-order guess of Δη for +10 %" if sensitivity.is_first_order else "Δη for +10 %"


def eta_at_earlier_commitment(sensitivity: Sensitivity) -> str:
    effect = sensitivity.commitment
    if effect is None or math.isnan(effect.effect):
        return ""
    eta = with_error(sensitivity.result.eta + effect.effect, effect.effect_se, 3, 1)
    return f"η would be {eta} at {number(effect.stepped_to)}"


def _commitment_lines(sensitivity: Sensitivity) -> Iterator[Line]:
    """How far the verdict depends on the assumption about the end of a life."""
    if effect := sensitivity.commitment:
        findings = "; ".join(filter(None, [eta_at_earlier_commitment(sensitivity), flips_in_words(effect)]))
        yield Line(f"This assumes that lives end at phi_commit {number(effect.value)}: {findings}.")


def _report(sensitivity: Sensitivity, most_rows: int) -> Report:
    result = sensitivity.result
    effects = sensitivity.parameters
    ranked = [["", "x", "value", effect_heading(sensitivity), "where the verdict flips"]]
    for name, effect in effects.items():
        step = " → ".join(number(value) for value in (effect.value, effect.stepped_to) if not math.isnan(value))
        ranked.append([number(effect.rank), name, step, effect_in_words(effect), flips_in_words(effect)])
    slopes = [["x", "dη/dx", "d ln τ/dx"]]
    for name, effect in effects.items():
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
            *_commitment_lines(sensitivity),
        ],
        warnings=[
            run.warning_of(result.status, result.note),
            _FIRST_ORDER.format(result.version) * sensitivity.is_first_order,
            *(f"Note on {name}: {each.note}." for name, each in sensitivity.with_commitment.items() if each.note),
        ],
        method=[
            f"Held: {held}, so {following} follow. For alpha the 10 % is of 1 + alpha, and for beta of 1/(1 − beta).",
            run.model_line(result.model),
            f"Method for η: {method_in_words(result)}{seed}",
        ],
        details=[Line("The slopes:"), Columns(slopes, ("blue", "ink", "ink"), (1, 2))],
    )


def _page(sensitivity: Sensitivity, drawing: Drawing, bins: int) -> "Page":
    """A stem for each parameter, up or down by its effect."""
    from vesmat.reporting import charts as spec

    effects = sensitivity.parameters.values()
    places = list(range(len(effects)))
    heights = [effect.effect for effect in effects]
    x = spec.Scale("parameter", -0.5, len(places) - 0.5, names=tuple(sensitivity.parameters))
    layers: list[spec.Layer] = [spec.Line([x.low, x.high], [0, 0], "_no change", "muted", dashed=True)]
    layers += [spec.Line([place] * 2, [0, heights[place]], "_stem", "blue") for place in places]
    layers.append(spec.Dots(places, heights, "_effect", "blue", error=[effect.effect_se for effect in effects]))
    return spec.Page([spec.Chart(x, spec.fitted(effect_heading(sensitivity), heights, 0), layers)])


KIND = Kind(
    body=_body,
    read=_read,
    rows=_rows,
    read_rows=_read_rows,
    report=_report,
    page=_page,
    is_worth_drawing=lambda sensitivity: False,
)
