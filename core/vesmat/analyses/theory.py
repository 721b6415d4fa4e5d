"""`analyse`: the mean field of a model beside its η, with the paper's estimates and its mechanism in words."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np

from vesmat.io import records
from vesmat.io.records import Record
from vesmat.model import Model, has_formulas
from vesmat.model.soundness import require_sound
from vesmat.reporting import report
from vesmat.reporting.answer import Answer
from vesmat.reporting.charts import (
    IMMATURE,
    IN_COMPARTMENTS,
    MATURE,
    SERIES_COLOURS,
    Chart,
    Dots,
    Layer,
    Line,
    Page,
    Scale,
    Symbol,
    fitted,
)
from vesmat.reporting.drawing import Drawing
from vesmat.reporting.numbers import model_line, number, power_of_ten, with_time_unit
from vesmat.reporting.report import Columns, Report
from vesmat.solvers import closed_form
from vesmat.solvers.choice import evaluate_watched
from vesmat.solvers.effort import Purpose, effort_for
from vesmat.solvers.mean_field import Onset, SteadyState, Trajectory, oscillation_onset
from vesmat.solvers.options import Sampling, Threads, model_or_default, parse_options
from vesmat.solvers.portrait import ESCAPE, Hazard, Portrait, portrait
from vesmat.solvers.result import (
    Result,
    brief_answers,
    is_sampled,
    method_line,
    result_body,
    share_in_words,
    stated,
    warning_of,
)
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.settings import Outputs

# The onset of oscillation is tabulated at these α, which run from no feedback to strong feedback in round steps.
_ALPHAS = (0.0, 0.5, 1.0, 2.0, 5.0, 10.0, 20.0, 50.0)
_Row = tuple[str, str]


@dataclass(frozen=True, eq=False)
class Analysis(Answer):
    """The mean field of a model beside its η. The mean field treats maturation as one step, whatever `steps` is."""

    kind = "theory"
    rates = (*Answer.rates, "critical_km")

    model: Model
    result: Result
    portrait: Portrait
    onset: Onset | None
    """The onset of oscillation at the model's own α, or None if it never oscillates."""
    onsets: list[Onset]
    """The onsets over a range of α."""
    estimates: closed_form.Estimates | None
    """The paper's estimates, where they apply."""
    log10_tau: float
    """log₁₀ τ by its closed form, which covers more models than that of η. It is NaN where there is none."""
    mechanism: str
    summary: str

    def _own_numbers(self) -> dict[str, Any]:
        return {
            "closed_form_log10_tau": self.log10_tau,
            "class": self.portrait.behaviour,
            "critical_km": self.onset.km if self.onset else None,
            "stable_states": self.result.stable_states,
        }

    def body(self) -> dict[str, Any]:
        portrait = self.portrait
        return {
            **result_body(self.result),
            **self._own_numbers(),
            "mechanism": self.mechanism,
            "summary": self.summary,
            "steady_states": portrait.steady_states,
            "hazards": [
                {"kind": each.kind, "a": each.a, "b": each.b, "summary": str(each)} for each in portrait.hazards
            ],
            "onset": self.onset,
            "onsets": self.onsets,
            "paper_estimates": self.estimates,
            "trajectory": portrait.trajectory,
            "nullclines": {name: {"a": a, "b": b} for name, (a, b) in portrait.nullclines.items()},
        }

    def rows(self) -> list[dict[str, Any]]:
        return [records.prefixed_parameters(self.model) | brief_answers(self.result) | self._own_numbers()]

    @classmethod
    def document_from_rows(cls, rows: Iterator[Record]) -> dict[str, Any]:
        return records.with_prefixed_model(next(rows))

    @classmethod
    def from_record(cls, record: Record, typed: records.Typed) -> "Analysis":
        """The mean field follows from the model in a moment, so only the result is taken from the file."""
        return analysis_of(record["result"], Control())

    def points(self) -> list[Result]:
        return [self.result]

    def method_sentences(self) -> list[str]:
        return ["Steady states and their stability are those of the mean-field equations."]

    def describe(self, most_rows: int) -> Report:
        result = self.result
        rows = _result_rows(self) + _steady_state_rows(self)
        rows += [(hazard.kind, str(hazard)) for hazard in self.portrait.hazards]
        if onset := self.onset:
            scaled = number(onset.scaled_km, 7)
            rows.append(("oscillation", f"sets in at k_m = {number(onset.km)}, where k_m/(n_v K) = {scaled}"))
        if estimates := self.estimates:
            values = {"η": estimates.eta, "p₁": estimates.p1, "N_ves": estimates.n_ves, "N_mat": estimates.n_mat}
            rows.append(
                ("paper's estimates", ", ".join(f"{symbol} {number(value)}" for symbol, value in values.items()))
            )
        by_alpha = ", ".join(f"α={onset.alpha:g}: {number(onset.scaled_km, 3)}" for onset in self.onsets)
        lists_onsets = by_alpha and not has_formulas(self.model)
        one_step = "The mean field takes maturation as one step; η and τ do not." if self.model.steps != 1 else ""
        return Report(
            headline=share_in_words(result),
            numbers=[Columns(rows, ("blue", "ink")), report.Line(class_in_words(self.portrait))],
            warnings=[warning_of(result.status, result.note)],
            method=[one_step, model_line(self.model), method_line(result)],
            details=[report.Line(f"The critical k_m/(n_v K) is {by_alpha}.")] if lists_onsets else [],
        )

    def draw(self, drawing: Drawing) -> Page:
        portrait = self.portrait
        return Page([phase_chart(portrait, title="Phase portrait"), outflux_chart(portrait.trajectory)])


def class_in_words(phase_portrait: Portrait) -> str:
    """How a life ends. That is no verdict, since most membrane may have left in vesicles by then."""
    opening = "Whatever leaves in vesicles first, a life ends"
    if phase_portrait.commits:
        return f"{opening} quasi-deterministically: the mean field's own path crosses the line of commitment."
    if phase_portrait.behaviour == ESCAPE:
        return (
            f"{opening} by stochastic escape, the paper's first class: chance must empty the compartment of "
            "immature sites, which is unlikely if it holds many."
        )
    return (
        f"{opening} quasi-deterministically, the paper's second class: influx falls as the compartment matures, and "
        f"the first swing takes A down to {number(phase_portrait.trough, 2)}, where a little noise finishes it."
    )


def _eigenvalues(pair: tuple[complex, complex]) -> str:
    first, second = pair
    if first.imag:
        return f"{number(first.real)} ± {number(first.imag)}i"
    return f"{number(first.real)}, {number(second.real)}"


def stability_in_words(state: SteadyState) -> str:
    period = f", period {number(state.period)}" if state.period < math.inf else ""
    return f"eigenvalues {_eigenvalues(state.eigenvalues)}; damping rate {number(state.damping_rate)}{period}"


def _steady_state_rows(analysis: Analysis) -> list[_Row]:
    model = analysis.model
    rows = []
    for state in analysis.portrait.steady_states:
        rows.append(("steady state", f"A {number(state.a)}, B {number(state.b)}, φ {number(state.phi)}: {state.kind}"))
        rows.append(("", stability_in_words(state)))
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


def _steady_state_marks(states: list[SteadyState]) -> list[Dots]:
    def marks(chosen: list[SteadyState], label: str, symbol: Symbol) -> Dots:
        return Dots([state.a for state in chosen], [state.b for state in chosen], label, "red", symbol, brief="")

    stable = [state for state in states if state.kind != "unstable"]
    unstable = [state for state in states if state.kind == "unstable"]
    layers = []
    if stable:
        layers.append(marks(stable, "stable", "diamond"))
    if unstable:
        layers.append(marks(unstable, "unstable", "ring"))
    return layers


def _end_of_path_marks(a: np.ndarray, b: np.ndarray) -> list[Dots]:
    """A dot at the end of a path, or a star if it has matured. Both layers are there, so that the legend is steady."""
    end, nowhere = (a[-1:], b[-1:]), (a[:0], b[:0])
    now, matured = (nowhere, end) if a[-1] == 0 else (end, nowhere)
    return [Dots(*now, "_now", IN_COMPARTMENTS, "dot"), Dots(*matured, "matured", IN_COMPARTMENTS, "star", brief="")]


def _hazard_layers(hazard: Hazard, extent: tuple[float, float]) -> list[Layer]:
    """The edge beyond which a compartment is bound for the hazard, and a mark at its centre or toward that."""
    most_a, most_b = extent
    edge_a, edge_b = hazard.edge
    is_near = (edge_a < 2 * most_a) & (edge_b < 2 * most_b)
    layers: list[Layer] = [
        Line(np.where(is_near, edge_a, np.nan), edge_b, f"edge of {hazard.kind}", "red", brief=hazard.kind)
    ]
    if not hazard.is_steady:
        symbol: Symbol = "ring" if hazard.a < most_a and hazard.b < most_b else "beyond"
        if hazard.a < most_a and hazard.b >= most_b:
            symbol = "at least"  # This points upward, the way that a runaway goes.
        layers.append(Dots([min(hazard.a, most_a)], [min(hazard.b, most_b)], f"_{hazard.kind}", "red", symbol))
    return layers


def phase_chart(
    portrait: Portrait,
    path: tuple[np.ndarray, np.ndarray] | None = None,
    extent: tuple[float, float] | None = None,
    title: str = "",
    pinned: Portrait | None = None,
) -> Chart:
    """The mean field's nullclines, steady states and spiral, with a simulated path over them if one is given."""
    layers: list[Layer] = [
        Line(*portrait.nullclines["a"], "dA/dt = 0", IMMATURE, dashed=True, brief="dA=0"),
        Line(*portrait.nullclines["b"], "dB/dt = 0", MATURE, dashed=True, brief="dB=0"),
    ]
    most_a, most_b = extent or portrait.extent
    for hazard in portrait.hazards:
        layers += _hazard_layers(hazard, (most_a, most_b))
    if portrait.commit_share:
        layers.append(
            Line([0, portrait.commit_share * most_b], [0, most_b], "commitment", IN_COMPARTMENTS, brief="commit")
        )
    if path:
        layers.append(Line(*path, "path", "ink", brief=""))
    if pinned:
        stable = [state for state in pinned.steady_states if state.kind != "unstable"]
        layers.append(Line(pinned.trajectory.a, pinned.trajectory.b, "pinned", "pink", brief=""))
        layers.append(
            Dots([each.a for each in stable], [each.b for each in stable], "_pinned stable", "pink", "diamond")
        )
    layers.append(Line(portrait.trajectory.a, portrait.trajectory.b, "mean field", "green", brief="mean"))
    layers += _steady_state_marks(portrait.steady_states)
    if path:
        layers += _end_of_path_marks(*path)
    return Chart(Scale("A, immature sites", 0, most_a), Scale("B, mature sites", 0, most_b), layers, title)


def outflux_chart(path: Trajectory) -> Chart:
    """The size against the vesicles budded so far, along the mean-field path."""
    x = fitted("N_ves, vesicles budded", path.n_ves)
    y = fitted("N_mat, size if it matured then", path.n_mat)
    return Chart(x, y, [Line(path.n_ves, path.n_mat, "mean field", "green")], "Along the mean-field path")


def onset_chart(onsets: list[Onset], title: str = "") -> Chart:
    """The scaled k_m above which the mean field oscillates, against α."""
    alphas = [onset.alpha for onset in onsets]
    values = [onset.scaled_km for onset in onsets]
    line = Line(alphas, values, "oscillates above", SERIES_COLOURS[0])
    return Chart(fitted("α, cooperativity", alphas), fitted("critical k_m/(n_v K)", values), [line], title)


def _portrait(model: Model, control: Control) -> Portrait:
    if not has_formulas(model):
        return portrait(model)  # This spares named laws the wait for numba.
    from vesmat.solvers.exact.survey import hazards_of

    return portrait(model, hazards_of(model, control))


def portrait_of(model: Model, **options: Unpack[Threads]) -> Portrait:
    """The part of `analyse` that needs no η: the mean field, with the hazards of written laws."""
    _, control, _ = parse_options(options, Threads)
    require_sound(model)
    return _portrait(model, control)


def analysis_of(result: Result, control: Control) -> Analysis:
    model = result.model
    phase_portrait = _portrait(model, control)
    onsets = {alpha: oscillation_onset(model, alpha) for alpha in sorted({*_ALPHAS, model.alpha})}
    log10_tau = closed_form.log10_tau(model)
    return Analysis(
        model=model,
        result=result,
        portrait=phase_portrait,
        onset=onsets[model.alpha],
        onsets=[onset for onset in onsets.values() if onset],
        estimates=closed_form.paper_estimates(model) if closed_form.has_estimates(model) else None,
        log10_tau=math.nan if log10_tau is None else log10_tau,
        mechanism=result.verdict,
        summary=f"{share_in_words(result)} {class_in_words(phase_portrait)}",
    )


def analyse(model: Model | None = None, **options: Unpack[Sampling]) -> Analysis:
    """The mean field of a model, the paper's estimates, and in words which mechanism and which class it shows."""
    settings, control, progress = parse_options(options, Sampling)
    effort = effort_for(settings, Purpose.REPORT)
    result = evaluate_watched(
        model_or_default(model),
        effort,
        control,
        Outputs(progress=progress),
        lambda rough: analysis_of(rough, Control(1)),
    )
    return analysis_of(result, control)
