"""The answer for one model, and the parts that every other answer about one model shares with it."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from vesmat.analyses.scan.table import Table
from vesmat.io import records
from vesmat.io.records import Record
from vesmat.kinds import Kind
from vesmat.model import Model, departures, held_pair
from vesmat.model.parameters import RATES, STEADY
from vesmat.reporting.drawing import Drawing
from vesmat.reporting.numbers import (
    mechanism,
    method_in_words,
    number,
    parameter_text,
    share_in_words,
    stated,
    sure_value,
    with_units,
)
from vesmat.reporting.report import Columns, Report
from vesmat.solvers.closed_form import has_closed_form
from vesmat.solvers.result import COLUMNS, Result, is_sampled
from vesmat.version import VERSIONS

if TYPE_CHECKING:
    from vesmat.reporting.charts import Page

# Each quantity has a symbol and a meaning.
MAIN_QUANTITIES = {
    "eta": ("η", "share of the membrane that leaves in vesicles"),
    "tau": ("τ", "mean time to full maturation"),
    "tau_typical": ("typical τ", "the same without the rare compartments"),
}
_SIZES = {
    "n_ves": ("⟨N_ves⟩", "vesicles budded in a lifetime"),
    "n_mat": ("⟨N_mat⟩", "size at maturation, in vesicles"),
}
_DETAILS = {
    "t_mat_sd": ("sd(t_mat)", "spread of the lifetime"),
    "eta_no_direct": ("η", "without runs that matured before any fusion"),
    "eta_no_unit": ("η", "without runs that ended at unit size"),
}
# The table of another answer has only these of its result. It must lack n_ves, by which a table of runs is known.
_BRIEF_ANSWERS = (
    "version", "method", "status", "eta", "eta_se", "tau", "tau_se", "log10_tau", "log10_tau_se", "runs", "seed", "note"
)  # fmt: skip


def model_and_answers(result: Result) -> dict[str, Any]:
    return {"model": result.model} | {name: getattr(result, name) for name in COLUMNS}


def result_body(result: Result) -> dict[str, Any]:
    """What the JSON of any answer about one model opens with."""
    own = {"seconds": result.seconds, "held": held_pair(result.model)}
    return {"verdict": mechanism(result)} | model_and_answers(result) | own


def brief_answers(result: Result) -> dict[str, Any]:
    """The columns that the CSV of another answer has for its result."""
    answers = {name: getattr(result, name) for name in _BRIEF_ANSWERS}
    return VERSIONS | answers | {"verdict": mechanism(result), "held": " ".join(held_pair(result.model))}


def quantities(result: Result, table: dict[str, tuple[str, str]], digits: int = 6) -> list[Columns]:
    """The rows of those quantities that the result has, if it has any."""
    known = [name for name in table if not math.isnan(sure_value(result, name))]
    rows = [(table[name][0], stated(result, name, digits), table[name][1]) for name in known]
    return [Columns(rows)] if rows else []


def warning_of(status: str, note: str, subject: str = "η and τ") -> str:
    openings = {
        "censored": f"Censored, so {subject} are only lower bounds",
        "doubtful": f"Doubtful, so {subject} could be far off, and only what is sure is given",
        "unfinished": "Unfinished",
    }
    return f"{openings.get(status, 'Note')}: {note}." if note else ""


def model_line(model: Model) -> str:
    """The main parameters, and any others that are not at their defaults."""
    shown = {name: getattr(model, name) for name in ("j", "km", "k", *STEADY, "fusion")} | departures(model)
    shown = with_units(shown, parameter_text)
    return "  ".join(f"{name} {parameter_text(value)}" for name, value in shown.items() if value is not None)


def method_line(result: Result) -> str:
    if not result.is_answered and math.isnan(result.tau):
        return ""
    text = f"Method: {method_in_words(result)}"
    if is_sampled(result):
        text += f", {result.events:,} events" * bool(result.events) + f", seed {result.seed}"
    if result.seconds > 0.001:
        text += f", {number(result.seconds, 2)} s"
    return text


def _report(result: Result, most_rows: int) -> Report:
    hint = ". For distributions add --method exact or --runs 10000." if result.method == "closed-form" else ""
    return Report(
        headline=share_in_words(result),
        numbers=quantities(result, MAIN_QUANTITIES | _SIZES),
        warnings=[warning_of(result.status, result.note)],
        method=[model_line(result.model), method_line(result) + hint],
        details=quantities(result, _DETAILS, digits=4),
    )


def _has_eta_curve(result: Result) -> bool:
    model = result.model
    return bool(has_closed_form(model) and model.size and model.ratio and result.status == "ok")


def _page(result: Result, drawing: Drawing, bins: int) -> "Page":
    """The result's histograms, or failing those the curve of η, or else η alone."""
    from vesmat.reporting.charts import Page
    from vesmat.reporting.maps import eta_curve_chart, table_page
    from vesmat.solvers.histograms import QUANTITIES, Shown, histogram

    shown = [Shown(result, "exact" if result.method == "exact" else "simulated", "blue", bars=True)]
    if pinned := drawing.pinned or (result.comparison and result.comparison.pinned.result):
        shown.append(Shown(pinned, "pinned", "pink"))
    if histograms := [chart for name in QUANTITIES if (chart := histogram(name, shown, bins, drawing.scaling))]:
        return Page(histograms)
    return Page([eta_curve_chart(result)]) if _has_eta_curve(result) else table_page(Table([result]), drawing)


def _read_rows(rows: Sequence[Record]) -> Result:
    return records.result_from_record(rows[0], RATES)


KIND = Kind(
    body=lambda result: result_body(result) | {"distributions": result.distributions},
    read=lambda document: records.result_from_record(document, document["held"]),
    rows=lambda result: [result.row()],
    read_rows=_read_rows,
    report=_report,
    page=_page,
    is_worth_drawing=lambda result: bool(result.distributions) or _has_eta_curve(result),
)
