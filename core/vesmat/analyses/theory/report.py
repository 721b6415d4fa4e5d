"""The mean field of a model, beside its η."""

import math
from typing import Any

from vesmat.analyses.theory.analysis import Analysis, analysis_of, class_in_words
from vesmat.analyses.trace.charts import outflux_chart, phase_chart
from vesmat.io import records
from vesmat.io.records import Record
from vesmat.kinds import Kind
from vesmat.model import has_formulas
from vesmat.reporting.charts import Page
from vesmat.reporting.drawing import Drawing
from vesmat.reporting.numbers import number, power_of_ten, share_in_words, stated, with_time_unit
from vesmat.reporting.report import Columns, Line, Report
from vesmat.solvers import run
from vesmat.solvers.result import is_sampled
from vesmat.solvers.runtime.control import Control

_Row = tuple[str, str]


def _own_numbers(analysis: Analysis) -> dict[str, Any]:
    return {
        "closed_form_log10_tau": analysis.log10_tau,
        "class": analysis.portrait.behaviour,
        "critical_km": analysis.onset.km if analysis.onset else None,
        "stable_states": analysis.result.stable_states,
    }


def _body(analysis: Analysis) -> dict[str, Any]:
    portrait = analysis.portrait
    return {
        **run.result_body(analysis.result),
        **_own_numbers(analysis),
        "mechanism": analysis.mechanism,
        "summary": analysis.summary,
        "steady_states": portrait.steady_states,
        "hazards": [{"kind": each.kind, "a": each.a, "b": each.b, "summary": str(each)} for each in portrait.hazards],
        "onset": analysis.onset,
        "onsets": analysis.onsets,
        "paper_estimates": analysis.estimates,
        "trajectory": portrait.trajectory,
        "nullclines": {name: {"a": a, "b": b} for name, (a, b) in portrait.nullclines.items()},
    }


def _rows(analysis: Analysis) -> list[dict[str, Any]]:
    return [records.prefixed_parameters(analysis.model) | run.brief_answers(analysis.result) | _own_numbers(analysis)]


def _read(record: Record) -> Analysis:
    """The mean field follows from the model in a moment, so only the result is taken from the file."""
    return analysis_of(records.embedded_result(record), Control())


def _eigenvalues(pair: tuple[complex, complex]) -> str:
    first, second = pair
    if first.imag:
        return f"{number(first.real)} ± {number(first.imag)}i"
    return f"{number(first.real)}, {number(second.real)}"


def _steady_state_rows(analysis: Analysis) -> list[_Row]:
    model = analysis.model
    rows = []
    for state in analysis.portrait.steady_states:
        rows.append(("steady state", f"A {number(state.a)}, B {number(state.b)}, φ {number(state.phi)}: {state.kind}"))
        stability = f"eigenvalues {_eigenvalues(state.eigenvalues)}; damping rate {number(state.damping_rate)}"
        if state.period < math.inf:
            stability += f", period {number(state.period)}"
        rows.append(("", stability))
    must_exist = model.j and model.k and not has_formulas(model)
    return rows or [("steady state", "too large or small to compute" if must_exist else "none")]


def _result_rows(analysis: Analysis) -> list[_Row]:
    result = analysis.result
    tau = stated(result, "tau")
    # τ may have a closed form even where η had to be simulated.
    if is_sampled(result) and not math.isnan(analysis.log10_tau):
        tau = f"= {with_time_unit(power_of_ten(analysis.log10_tau, 6), result.model)}  (closed form)"
    if not math.isnan(result.tau_typical):
        tau += f"  (typically {number(result.tau_typical, 3)})"
    return [("η", stated(result, "eta")), ("τ", tau)]


def _report(analysis: Analysis, most_rows: int) -> Report:
    result = analysis.result
    rows = _result_rows(analysis) + _steady_state_rows(analysis)
    rows += [(hazard.kind, str(hazard)) for hazard in analysis.portrait.hazards]
    if onset := analysis.onset:
        rows.append(
            ("oscillation", f"sets in at km = {number(onset.km)}, where km/(nv·k) = {number(onset.scaled_km, 7)}")
        )
    if estimates := analysis.estimates:
        values = {"η": estimates.eta, "p₁": estimates.p1, "N_ves": estimates.n_ves, "N_mat": estimates.n_mat}
        rows.append(("paper's estimates", ", ".join(f"{symbol} {number(value)}" for symbol, value in values.items())))
    by_alpha = ", ".join(f"α={onset.alpha:g}: {number(onset.scaled_km, 3)}" for onset in analysis.onsets)
    lists_onsets = by_alpha and not has_formulas(analysis.model)
    one_step = "The mean field takes maturation as one step; η and τ do not." if analysis.model.steps != 1 else ""
    return Report(
        headline=share_in_words(result),
        numbers=[Columns(rows, ("blue", "ink")), Line(class_in_words(analysis.portrait))],
        warnings=[run.warning_of(result.status, result.note)],
        method=[one_step, run.model_line(analysis.model), run.method_line(result)],
        details=[Line(f"The critical km/(nv·k) is {by_alpha}.")] if lists_onsets else [],
    )


def _page(analysis: Analysis, drawing: Drawing, bins: int) -> Page:
    portrait = analysis.portrait
    return Page([phase_chart(portrait, title="Phase portrait"), outflux_chart(portrait.trajectory)])


KIND = Kind(
    body=_body,
    read=_read,
    rows=_rows,
    read_rows=lambda rows: _read({**rows[0], "model": records.without_prefixes(rows[0])}),
    report=_report,
    page=_page,
    points=lambda analysis: [analysis.result],
)
