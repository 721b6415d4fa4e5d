"""Each kind of result in words."""

import collections
import math
from typing import Any

from vesmat.boundaries import Boundary
from vesmat.engines.bounds import CLEAR_ETA
from vesmat.model import Model, departures
from vesmat.model.parameters import RATES, STEADY
from vesmat.paths import Trace
from vesmat.questions.fitting.findings import Fit
from vesmat.questions.inference import Inference
from vesmat.result import Result, is_sampled
from vesmat.table import Table
from vesmat.words import (
    METHODS,
    counted,
    method_in_words,
    number,
    power_of_ten,
    share_in_words,
    stated,
    sure_value,
    with_error,
)
from vesmat_tui.cli.fit_report import report_fit
from vesmat_tui.cli.screen import Screen
from vesmat_tui.verdicts import inference_rows, verdict_in_words

# Of the screen, for a table's heading and the lines around it.
_ROWS_AROUND_A_TABLE = 5
_ANSWERS = {
    "eta": ("η", "share of the membrane that leaves in vesicles"),
    "tau": ("τ", "mean time to full maturation"),
    "n_ves": ("⟨N_ves⟩", "vesicles budded in a lifetime"),
    "n_mat": ("⟨N_mat⟩", "size at maturation, in vesicles"),
    "t_mat_sd": ("sd(t_mat)", "spread of the lifetime"),
    "eta_no_direct": ("η", "without runs that matured before any fusion"),
    "eta_no_unit": ("η", "without runs that ended at unit size"),
}


def _value(value: Any) -> str:
    return value if isinstance(value, str) else number(value, 6)


def _model_line(model: Model, screen: Screen) -> None:
    shown = {name: getattr(model, name) for name in ("j", "km", "k", *STEADY, "fusion")} | departures(model)
    screen.say("  ".join(f"{name} {_value(value)}" for name, value in shown.items() if value is not None), bold=True)


def _caution(result: Result, screen: Screen) -> None:
    if result.status == "censored":
        screen.say(f"Censored, so η and τ are only lower bounds: {result.note}.", "orange")
    elif result.note:
        screen.say(f"Note: {result.note}.", "orange")


def _how(result: Result, screen: Screen) -> None:
    sampled = f", {result.events:,} events, seed {result.seed}" if is_sampled(result) else ""
    seconds = f", {number(result.seconds, 2)} s" if result.seconds > 0.001 else ""
    hint = ". For distributions add --method exact or --runs 10000." if result.method == "closed-form" else ""
    screen.say(f"Method: {method_in_words(result)}{sampled}{seconds}{hint}", "muted")
    _caution(result, screen)


def _run(result: Result, screen: Screen, pinned: Result | None) -> None:
    """A screen is read from the prompt up, and a file from the top down."""
    _model_line(result.model, screen)
    if screen.is_terminal:
        _how(result, screen)
    known = {name: about for name, about in _ANSWERS.items() if not math.isnan(sure_value(result, name))}
    rows = [(symbol, stated(result, n, 4 if n == "t_mat_sd" else 6), about) for n, (symbol, about) in known.items()]
    rows += [("pinned η", stated(pinned, "eta"), "of the model given by --pin")] if pinned else []
    screen.table(list(rows), ("blue", "ink", "muted"))
    screen.say(share_in_words(result), bold=True)
    if not screen.is_terminal:
        _how(result, screen)


def _table(table: Table, screen: Screen, brief: bool) -> None:
    methods = collections.Counter(METHODS.get(r.method, r.method) for r in table if r.status != "failed")
    parts = [counted(len(table), "point"), *(f"{count:,} by {method}" for method, count in methods.most_common())]
    seeds = {result.seed for result in table} - {None}
    parts += [f"seed {seeds.pop()}"] if len(seeds) == 1 else []
    parts += [f"{number(table.seconds, 2)} s"] if table.seconds == table.seconds else []
    screen.say(", ".join(parts), "muted")
    if bounds := [result for result in table if result.status == "censored"]:
        screen.say(f"{len(bounds):,} censored: there η and τ are lower bounds (≥).", "orange")
    if low := [result.note for result in bounds if result.eta < CLEAR_ETA]:
        screen.say(f"{len(low):,} of those leave η in doubt, such as: {low[0]}.", "orange")
    if noted := [result.note for result in table if result.status == "ok" and result.note]:
        screen.say(f"{len(noted):,} with a note, such as: {noted[0]}.", "orange")
    if not brief and len(table) <= screen.rows - _ROWS_AROUND_A_TABLE and len(table.axes) < 2:
        varied = (name for name in table[0].model.to_dict() if len({getattr(r.model, name) for r in table}) > 1)
        names = (
            list(table.axes) or [name for name in varied if name not in (*STEADY, "vesicle_sites")][:4] or list(RATES)
        )
        labels = list(table.labels)[:1]
        rows = [(*labels, *names, "η", "τ", "method")]
        for i, result in enumerate(table):
            cells = [table.labels[name][i][:24].replace("\n", " ") for name in labels]
            cells += [_value(getattr(result.model, name)) for name in names]
            answers = (stated(result, name, 4).removeprefix("= ") for name in ("eta", "tau"))
            rows.append((*cells, *answers, "failed" if result.status == "failed" else result.method))
        screen.table(rows, ("ink",) * (len(rows[0]) - 3) + ("blue", "ink", "muted"), indent=0)


def _boundary(boundary: Boundary, screen: Screen, brief: bool) -> None:
    names, crossings = list(boundary.axes) or ["size"], boundary.crossings
    rows = [(*names, f"ratio at η = {crossings[0].eta:g}", "method")]
    stride = math.ceil(len(crossings) / max(screen.rows - _ROWS_AROUND_A_TABLE, 1))
    for crossing in crossings[::stride]:
        cells = (_value(getattr(crossing.model, name)) for name in names)
        how = crossing.note if crossing.status == "failed" else METHODS[crossing.method]
        rows.append((*cells, with_error(crossing.ratio, crossing.ratio_se, 5), how))
    seed = next((f", seed {c.seed}" for c in crossings if c.seed is not None and c.status == "ok"), "")
    listed = f"; {len(rows) - 1} are listed, and --out FILE saves all" * (stride > 1 and not brief)
    screen.say(f"{counted(len(crossings), 'point')}{seed}{listed}", "muted")
    if not brief:
        screen.table(rows, ("ink",) * len(names) + ("blue", "muted"), indent=0)


def _trace(trace: Trace, screen: Screen, brief: bool) -> None:
    if not (trace.model and trace.settings):
        screen.say(f"{trace.runs:,} paths to time {number(trace.t[-1])}", "muted")
        return
    if not brief:
        _model_line(trace.model, screen)
    if trace.runs > 1:
        outcome = f"{trace.runs:,} runs, of which {trace.matured:,} matured by time {number(trace.t[-1])}"
    else:
        a, b = (number(trace.mean[name][-1], 12) for name in ("a", "b"))
        vesicles = counted(trace.mean["n_ves"][-1], "vesicle")
        ending = "Matured" if trace.matured and not trace.settings.points else "Ended"
        outcome = f"{ending} at time {number(trace.t[-1])} with A = {a}, B = {b}, having budded {vesicles}"
    screen.say(f"{outcome}; {counted(trace.events, 'event')}, seed {trace.settings.seed}.")
    if trace.thinned:
        screen.say(f"Thinned to {len(trace.t):,} rows, which keep the extremes and the true end.", "muted")
    if trace.censored:
        screen.say(
            f"Censored: {trace.censored:,} cut off at {trace.settings.max_events:,} events (--max-events).", "orange"
        )


def _eigenvalues(pair: tuple[complex, complex]) -> str:
    if pair[0].imag:
        return f"{number(pair[0].real)} ± {number(pair[0].imag)}i"
    return ", ".join(number(value.real) for value in pair)


def _theory(analysis: Any, screen: Screen) -> None:
    model, result, onset = analysis.model, analysis.result, analysis.onset
    _model_line(model, screen)
    rows, answers = [], [("η", f"{stated(result, 'eta')}  ({method_in_words(result)})"), ("τ", stated(result, "tau"))]
    if is_sampled(result) and not math.isnan(analysis.log10_tau):
        answers[1] = ("τ", f"= {power_of_ten(analysis.log10_tau, 6)}  (closed form)")
    if paper := analysis.estimates:
        values = zip(("η", "p₁", "N_ves", "N_mat"), vars(paper).values(), strict=True)
        rows.append(("paper's estimates", ", ".join(f"{name} {number(value)}" for name, value in values)))
    for state in analysis.portrait.steady_states:
        rows.append(("steady state", f"A {number(state.a)}, B {number(state.b)}, φ {number(state.phi)}: {state.kind}"))
        period = f", period {number(state.period)}" if state.period < math.inf else ""
        rows.append(
            ("", f"eigenvalues {_eigenvalues(state.eigenvalues)}; damping rate {number(state.damping_rate)}{period}")
        )
    if not analysis.portrait.steady_states:
        rows.append(("steady state", "too large or small to compute" if model.j and model.k else "none"))
    critical = onset and f"sets in at km = {number(onset.km)}, where km/(nv·k) = {number(onset.scaled_km, 7)}"
    rows.append(("oscillation", critical or "never, with these rate laws and this α"))
    if analysis.onsets:
        rows.append(
            ("critical km/(nv·k)", ", ".join(f"α={o.alpha:g}: {number(o.scaled_km, 3)}" for o in analysis.onsets))
        )
    if model.steps != 1:
        screen.say("The mean field takes maturation as one step; η and τ do not.", "muted")
    _caution(result, screen)
    screen.table([*rows, *answers], ("blue", "ink"))
    screen.say(analysis.summary, bold=True)


def _inference(inference: Inference, screen: Screen) -> None:
    seed = "" if inference.seed is None else f", seed {inference.seed}"
    screen.say(f"Method: {METHODS[inference.method]}{seed}; {inference.model.fusion} fusion.", "muted")
    for note in inference.notes:
        screen.say(note, "orange")
    screen.table(list(inference_rows(inference)), ("blue", "ink", "muted"))
    screen.say(verdict_in_words(inference), bold=True)


def report(thing: Any, screen: Screen, pinned: Any = None, brief: bool = False) -> None:
    """A summary that ends with the answer; or if `brief`, only what someone who takes the data should also know."""
    if isinstance(thing, Result):
        if brief:
            _caution(thing, screen)
        else:
            _run(thing, screen, pinned)
    elif isinstance(thing, Table):
        _table(thing, screen, brief)
    elif isinstance(thing, Boundary):
        _boundary(thing, screen, brief)
    elif isinstance(thing, Trace):
        _trace(thing, screen, brief)
    elif isinstance(thing, Fit):
        report_fit(thing, screen, brief)
    elif isinstance(thing, Inference) and not brief:
        _inference(thing, screen)
    elif hasattr(thing, "portrait") and not brief:
        _theory(thing, screen)


def failures(thing: Any) -> str:
    points = getattr(thing, "results", None) or getattr(thing, "crossings", [])
    failed = [(row, point.note) for row, point in enumerate(points, 1) if point.status == "failed"]
    return (
        f"{len(failed):,} of {len(points):,} points failed. The first, row {failed[0][0]}: {failed[0][1]}"
        if failed
        else ""
    )
