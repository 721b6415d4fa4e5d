"""The table that `vesmat theory` prints. Each row is a name and a text."""

import math
from typing import TYPE_CHECKING

from vesmat.model import has_formulas, laws_of
from vesmat.result import is_sampled
from vesmat.words import method_in_words, number, power_of_ten, stated

if TYPE_CHECKING:
    from vesmat.questions.analysis import Analysis

_Row = tuple[str, str]


def _estimate_rows(analysis: "Analysis") -> list[_Row]:
    estimates = analysis.estimates
    if not estimates:
        return []
    values = {"η": estimates.eta, "p₁": estimates.p1, "N_ves": estimates.n_ves, "N_mat": estimates.n_mat}
    return [("paper's estimates", ", ".join(f"{symbol} {number(value)}" for symbol, value in values.items()))]


def _eigenvalues(pair: tuple[complex, complex]) -> str:
    first, second = pair
    if first.imag:
        return f"{number(first.real)} ± {number(first.imag)}i"
    return f"{number(first.real)}, {number(second.real)}"


def _steady_state_rows(analysis: "Analysis") -> list[_Row]:
    states = analysis.portrait.steady_states
    if not states:
        must_exist = analysis.model.j and analysis.model.k and not has_formulas(analysis.model)
        return [("steady state", "too large or small to compute" if must_exist else "none")]
    rows = []
    for state in states:
        rows.append(("steady state", f"A {number(state.a)}, B {number(state.b)}, φ {number(state.phi)}: {state.kind}"))
        stability = f"eigenvalues {_eigenvalues(state.eigenvalues)}; damping rate {number(state.damping_rate)}"
        if state.period < math.inf:
            stability += f", period {number(state.period)}"
        rows.append(("", stability))
    return rows


def _oscillation_rows(analysis: "Analysis") -> list[_Row]:
    formulas = laws_of(analysis.model).formulas
    if onset := analysis.onset:
        text = f"sets in at km = {number(onset.km)}, where km/(nv·k) = {number(onset.scaled_km, 7)}"
    elif formulas and formulas.depend_on_size:
        text = "its onset is no single km/k, since a law depends on size: see the eigenvalues above"
    else:
        text = "never, with these rate laws and this α"
    rows = [("oscillation", text)]
    if analysis.onsets:
        by_alpha = ", ".join(f"α={onset.alpha:g}: {number(onset.scaled_km, 3)}" for onset in analysis.onsets)
        rows.append(("critical km/(nv·k)", by_alpha))
    return rows


def _result_rows(analysis: "Analysis") -> list[_Row]:
    result = analysis.result
    eta = f"{stated(result, 'eta')}  ({method_in_words(result)})"
    # τ may have a closed form even where η had to be simulated.
    if is_sampled(result) and not math.isnan(analysis.log10_tau):
        tau = f"= {power_of_ten(analysis.log10_tau, 6)}  (closed form)"
    else:
        tau = stated(result, "tau")
    if not math.isnan(result.tau_typical):
        tau += f"  (typically {number(result.tau_typical, 3)})"
    return [("η", eta), ("τ", tau)]


def analysis_rows(analysis: "Analysis") -> list[_Row]:
    return [
        *_estimate_rows(analysis),
        *_steady_state_rows(analysis),
        *((hazard.kind, str(hazard)) for hazard in analysis.portrait.hazards),
        *_oscillation_rows(analysis),
        *_result_rows(analysis),
    ]
