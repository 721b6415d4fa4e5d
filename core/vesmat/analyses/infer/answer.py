"""km and η as they follow from measured ranges."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from vesmat.analyses.infer.measured import MEASURED, Solution
from vesmat.io import records
from vesmat.io.records import Record
from vesmat.model import Model, departures
from vesmat.model.units import Span
from vesmat.reporting.answer import Answer, fields_by_name
from vesmat.reporting.drawing import Drawing
from vesmat.reporting.numbers import EXCHANGE, METHODS, UNDECIDED, named_value, number
from vesmat.reporting.report import Columns, Report
from vesmat.solvers.result import Result, brief_answers, model_and_answers

if TYPE_CHECKING:
    from vesmat.reporting.charts import Page

SPANS = (*MEASURED, "km", "size", "ratio", "eta", "small_cargo_rate", "large_cargo_rate")
# The report gives these parameters a place of their own.
_NOT_ASSUMED = (*SPANS, "fusion", "time_unit")
# The methods from the least exact to the most. An inference is reported under the least exact that it used.
_METHODS = ("splitting", "ssa", "exact", "closed-form")


@dataclass(frozen=True, eq=False, kw_only=True)
class Inference(Answer):
    """Ranges over the corners, face centres and centre of the measured ranges. Times are in seconds."""

    kind = "inference"
    times = (*Answer.times, "measured_tau")
    rates = (*Answer.rates, "small_cargo_rate", "large_cargo_rate")

    model: Model
    """The model at the centre of the ranges."""
    tau: Span
    j: Span
    k: Span
    km: Span
    km_se: float
    size: Span
    ratio: Span
    eta: Span
    eta_se: float
    verdict: str
    """"vesicular exchange", "compartment maturation" or "undecided"."""
    influence: dict[str, float]
    """How far η moves over each input's range, with the others at their centres."""
    matters_most: str | None
    small_cargo_rate: Span
    """The export rate of cargo that enters vesicles, which is the steady influx J."""
    large_cargo_rate: Span
    """The export rate of cargo that is too large for vesicles, which is 1/τ."""
    method: str
    seed: int | None
    notes: list[str]
    solutions: list[Solution] = field(repr=False)

    def body(self) -> dict[str, Any]:
        solutions = [model_and_answers(each.result) | _solution_fields(each) for each in self.solutions]
        return {"verdict": self.verdict} | fields_by_name(self) | {"solutions": solutions}

    def rows(self) -> Iterator[dict[str, Any]]:
        """A row for each point that was solved, the centre first, with the ranges and the verdict of the whole."""
        whole = {"verdict": self.verdict, **span_columns(self), "matters_most": self.matters_most}
        whole |= {f"influence_of_{name}": self.influence.get(name) for name in MEASURED}
        whole |= {"seed": self.seed, "notes": " | ".join(self.notes)}
        for solution in self.solutions:
            own = records.prefixed_parameters(solution.result.model) | brief_answers(solution.result)
            yield whole | own | _solution_fields(solution) | whole

    @classmethod
    def document_from_rows(cls, rows: Iterator[Record]) -> dict[str, Any]:
        solutions = list(map(records.with_prefixed_model, rows))
        first = solutions[0]
        spans = {name: {end: first[f"{name}_{end}"] for end in Span._fields} for name in SPANS}
        influence = {name: cell for name, cell in records.columns_under("influence_of_", first).items() if cell}
        return (
            first | spans | {"influence": influence, "notes": records.notes_in(first["notes"]), "solutions": solutions}
        )

    @classmethod
    def from_record(cls, record: Record, typed: records.Typed) -> "Inference":
        from vesmat.io.structuring import structure_part

        solutions = [
            (each["measured_tau"], structure_part(each, Result), each["km_se"], each["solution_eta_se"])
            for each in record["solutions"]
        ]
        inference = typed({**record, "solutions": solutions})
        return replace(inference, **summary_of(inference.solutions))

    def sources(self) -> list[Result]:
        return [solution.result for solution in self.solutions]

    def method_sentences(self) -> list[str]:
        return ["k_m was solved for from the measured lifetime, over the ranges of the measurements."]

    def unit_of_time(self) -> str:
        return ""  # Each number has its own.

    def describe(self, most_rows: int) -> Report:
        headline = verdict_in_words(self)
        if name := self.matters_most:
            field = MEASURED[name]
            change = number(self.influence[name], 2)
            headline += f" The range of {field.symbol} ({field.label}) matters most: alone it moves η by {change}."
        seed = "" if self.seed is None else f", seed {self.seed}"
        assumed = {name: value for name, value in departures(self.model).items() if name not in _NOT_ASSUMED}
        others = "".join(f", {named_value(name, value)}" for name, value in assumed.items())
        method = f"Method: {METHODS[self.method]}{seed}; {self.model.fusion} fusion{others}."
        return Report(headline, [Columns(inference_rows(self))], self.notes, [method])

    def draw(self, drawing: Drawing) -> "Page":
        from vesmat.analyses.infer.charts import inference_chart
        from vesmat.reporting.charts import Page

        return Page([inference_chart(self.model, {name: getattr(self, name) for name in MEASURED}, self.solutions)])


def summary_of(solutions: list[Solution]) -> dict[str, Any]:
    """The errors and the method of an inference, which are the worst among its solutions."""
    methods_used = {solution.result.method for solution in solutions}
    return {
        "km_se": max(solution.km_se for solution in solutions),
        "eta_se": max(solution.eta_se for solution in solutions),
        "method": next(method for method in _METHODS if method in methods_used),
    }


def _solution_fields(solution: Solution) -> dict[str, float]:
    """A solution's own error of η has that of km in it too."""
    return {"measured_tau": solution.tau, "km_se": solution.km_se, "solution_eta_se": solution.eta_se}


def span_columns(inference: Inference) -> dict[str, float]:
    return {f"{name}_{end}": value for name in SPANS for end, value in getattr(inference, name)._asdict().items()}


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
