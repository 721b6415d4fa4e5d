"""km and η as they follow from measured ranges."""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from vesmat.analyses.infer.inference import MEASURED, Inference, Solution, summary_of
from vesmat.io import records
from vesmat.io.records import Record
from vesmat.kinds import Kind
from vesmat.model import departures
from vesmat.model.units import Span
from vesmat.reporting.drawing import Drawing
from vesmat.reporting.numbers import EXCHANGE, METHODS, UNDECIDED, number, parameter_text
from vesmat.reporting.report import Columns, Report
from vesmat.solvers import run

if TYPE_CHECKING:
    from vesmat.reporting.charts import Page

SPANS = (*MEASURED, "km", "size", "ratio", "eta", "small_cargo_rate", "large_cargo_rate")
# The report gives these parameters a place of their own.
_NOT_ASSUMED = (*SPANS, "fusion", "time_unit")


def _solution_fields(solution: Solution) -> dict[str, float]:
    """A solution's own error of η has that of km in it too."""
    return {"measured_tau": solution.tau, "km_se": solution.km_se, "solution_eta_se": solution.eta_se}


def _body(inference: Inference) -> dict[str, Any]:
    solutions = [run.model_and_answers(each.result) | _solution_fields(each) for each in inference.solutions]
    return {"verdict": inference.verdict} | vars(inference) | {"solutions": solutions}


def span_columns(inference: Inference) -> dict[str, float]:
    return {f"{name}_{end}": value for name in SPANS for end, value in getattr(inference, name)._asdict().items()}


def _rows(inference: Inference) -> Iterator[dict[str, Any]]:
    """A row for each point that was solved, the centre first. Each also has the ranges and the verdict of the whole."""
    whole = {"verdict": inference.verdict, **span_columns(inference), "matters_most": inference.matters_most}
    whole |= {f"influence_of_{name}": inference.influence.get(name) for name in MEASURED}
    whole |= {"seed": inference.seed, "notes": " | ".join(inference.notes)}
    for solution in inference.solutions:
        own = records.prefixed_parameters(solution.result.model) | run.brief_answers(solution.result)
        yield whole | own | _solution_fields(solution) | whole


def _solution(record: Record) -> Solution:
    # 0.4.0 and before left out the unit, which was the second then too.
    result = records.embedded_result({**record, "model": {**record["model"], "time_unit": "s"}})
    # Format 3 stored neither the measured τ nor the whole error of η.
    tau = records.number(record.get("measured_tau"), result.tau)
    eta_se = records.number(record.get("solution_eta_se"), result.eta_se)
    return Solution(tau, result, records.number(record["km_se"]), eta_se)


def _from_parts(whole: Record, solutions: list[Solution], **fields: Any) -> Inference:
    fields |= {name: Span(*(records.number(whole[name][end], math.inf) for end in Span._fields)) for name in SPANS}
    return Inference(
        model=solutions[0].result.model,
        solutions=solutions,
        verdict=records.label(whole["verdict"]),
        matters_most=records.label(whole["matters_most"]) or None,
        seed=records.field_value("seed", whole["seed"]),
        **fields,
    )


def _read(document: Record) -> Inference:
    stored = {name: document[name] for name in ("km_se", "eta_se", "influence", "method", "notes")}
    return _from_parts(document, list(map(_solution, document["solutions"])), **stored)


def _read_rows(rows: Sequence[Record]) -> Inference:
    first = rows[0]
    solutions = [_solution({**row, "model": records.without_prefixes(row)}) for row in rows]
    spans = {name: {end: first[f"{name}_{end}"] for end in Span._fields} for name in SPANS}
    influence = {name: records.number(first[f"influence_of_{name}"]) for name in MEASURED}
    return _from_parts(
        {**first, **spans},
        solutions,
        influence={name: value for name, value in influence.items() if not math.isnan(value)},
        notes=records.notes(first["notes"]),
        **summary_of(solutions),
    )


def _span(span: Span, unit: str = "", error: float = 0.0) -> str:
    """A range such as "0.1 to 0.3 ± 0.01 /s", or one number if its ends round to the same."""
    low, high = (number(end, 3) if end < math.inf else "unbounded" for end in span)
    text = low if low == high else f"{low} to {high}"
    if error:
        text += f" ± {number(error, 1)}"
    if unit:
        text += f" {unit}"
    return text


def inference_rows(inference: Inference) -> list[tuple[str, str, str]]:
    """Each quantity's symbol, range and meaning: those that follow, and then the three that were measured."""
    eta = _span(inference.eta, error=inference.eta_se)
    # Survivors that were not followed to their end would lengthen τ, and so call for a faster maturation too.
    at_least = "≥ " * any(solution.result.is_bound for solution in inference.solutions)
    return [
        ("η", at_least + eta, "share that leaves in vesicles"),
        ("k_m", at_least + _span(inference.km, "/s", inference.km_se), "maturation rate"),
        ("size", _span(inference.size), "at the steady state, in vesicles"),
        ("ratio", _span(inference.ratio), "mature over immature sites there"),
        ("small cargo", _span(inference.small_cargo_rate, "/s"), "vesicles that bud, at the steady state"),
        ("large cargo", _span(inference.large_cargo_rate, "/s"), "whole compartments that leave, 1/τ"),
        ("τ", _span(inference.tau, "s"), "mean lifetime, measured"),
        ("J", _span(inference.j, "/s"), "influx, measured"),
        ("K", _span(inference.k, "/s"), "budding rate, measured"),
    ]


def verdict_in_words(inference: Inference) -> str:
    if inference.verdict == UNDECIDED:
        is_known = all(solution.result.status == "ok" for solution in inference.solutions)
        return f"Undecided: {'the range of η straddles 0.5' if is_known else 'η is not known everywhere'}."
    route = "in vesicles" if inference.verdict == EXCHANGE else "as whole compartments"
    return f"{inference.verdict.capitalize()}: most membrane leaves {route}."


def _report(inference: Inference, most_rows: int) -> Report:
    headline = verdict_in_words(inference)
    if name := inference.matters_most:
        field = MEASURED[name]
        change = number(inference.influence[name], 2)
        headline += f" The range of {field.symbol} ({field.label}) matters most: alone it moves η by {change}."
    seed = "" if inference.seed is None else f", seed {inference.seed}"
    assumed = {name: value for name, value in departures(inference.model).items() if name not in _NOT_ASSUMED}
    others = "".join(f", {name} {parameter_text(value)}" for name, value in assumed.items())
    method = f"Method: {METHODS[inference.method]}{seed}; {inference.model.fusion} fusion{others}."
    return Report(headline, [Columns(inference_rows(inference))], inference.notes, [method])


def _page(inference: Inference, drawing: Drawing, bins: int) -> "Page":
    from vesmat.analyses.infer.charts import inference_chart
    from vesmat.reporting.charts import Page

    return Page([inference_chart(inference)])


KIND = Kind(_body, _read, _read_rows, _report, _page, _rows)
