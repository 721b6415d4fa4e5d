"""The summary that a command prints for each kind of answer."""

import collections
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeGuard

from vesmat.axes import constant_names
from vesmat.boundaries import Boundary, Crossing
from vesmat.engines.bounds import CLEAR_ETA
from vesmat.model import Model, departures, held_pair
from vesmat.model.laws import EVENTS
from vesmat.model.parameters import PARAMETERS, RATES, STEADY
from vesmat.paths import Trace
from vesmat.questions.cargo import Cargo
from vesmat.questions.fitting.findings import Fit
from vesmat.questions.inference import Inference
from vesmat.questions.sensitivity import Sensitivity
from vesmat.result import Result, is_sampled
from vesmat.table import Table
from vesmat.words import (
    METHODS,
    counted,
    method_in_words,
    number,
    share_in_words,
    stated,
    sure_value,
    with_error,
)
from vesmat_tui.cli.analysis_rows import analysis_rows
from vesmat_tui.cli.fit_report import report_fit
from vesmat_tui.cli.probe_reports import report_effect_notes, report_effects, report_stays
from vesmat_tui.cli.screen import Screen
from vesmat_tui.verdicts import inference_rows, verdict_in_words

if TYPE_CHECKING:
    from vesmat.charts.catalogue import Answer
    from vesmat.charts.spec import Page
    from vesmat.questions.analysis import Analysis

# A table's heading and the lines around it take this many rows of the screen.
_ROWS_AROUND_A_TABLE = 5
_MOST_PARAMETER_COLUMNS = 4
_LONGEST_LABEL = 24
# Each quantity of a result has a symbol and a meaning.
_QUANTITIES = {
    "eta": ("η", "share of the membrane that leaves in vesicles"),
    "tau": ("τ", "mean time to full maturation"),
    "tau_typical": ("typical τ", "the same without the rare compartments"),
    "n_ves": ("⟨N_ves⟩", "vesicles budded in a lifetime"),
    "n_mat": ("⟨N_mat⟩", "size at maturation, in vesicles"),
    "t_mat_sd": ("sd(t_mat)", "spread of the lifetime"),
    "eta_no_direct": ("η", "without runs that matured before any fusion"),
    "eta_no_unit": ("η", "without runs that ended at unit size"),
}


def _parameter_text(value: str | float | None) -> str:
    return value if isinstance(value, str) else number(value, 6)


def _report_model(model: Model, screen: Screen) -> None:
    """One line with the main parameters, and any others that are not at their defaults."""
    main = {name: getattr(model, name) for name in ("j", "km", "k", *STEADY, "fusion")}
    shown = main | departures(model)
    parts = [f"{name} {_parameter_text(value)}" for name, value in shown.items() if value is not None]
    screen.say("  ".join(parts), bold=True)


def _report_note(result: Result, screen: Screen) -> None:
    if result.status == "censored":
        screen.say(f"Censored, so η and τ are only lower bounds: {result.note}.", "orange")
    elif result.status == "doubtful":
        screen.say(f"Doubtful, so η is unknown and τ is only a lower bound: {result.note}.", "orange")
    elif result.note:
        screen.say(f"Note: {result.note}.", "orange")


def _method_line(result: Result) -> str:
    text = f"Method: {method_in_words(result)}"
    if is_sampled(result):
        text += f", {result.events:,} events, seed {result.seed}"
    if result.seconds > 0.001:
        text += f", {number(result.seconds, 2)} s"
    return text


def _report_method(result: Result, screen: Screen) -> None:
    text = _method_line(result)
    if result.method == "closed-form":
        text += ". For distributions add --method exact or --runs 10000."
    screen.say(text, "muted")
    _report_note(result, screen)


def _report_quantities(result: Result, screen: Screen) -> None:
    rows = []
    for name, (symbol, meaning) in _QUANTITIES.items():
        if not math.isnan(sure_value(result, name)):
            digits = 4 if name == "t_mat_sd" else 6
            rows.append((symbol, stated(result, name, digits), meaning))
    screen.table(rows, ("blue", "ink", "muted"))
    screen.say(share_in_words(result), bold=True)


def _report_result(result: Result, screen: Screen) -> None:
    _report_model(result.model, screen)
    # The quantities go where the reader looks first: next to the prompt on a terminal, and at the top in a file.
    if screen.is_terminal:
        _report_method(result, screen)
        _report_quantities(result, screen)
    else:
        _report_quantities(result, screen)
        _report_method(result, screen)


def _report_cargo(cargo: Cargo, screen: Screen, brief: bool) -> None:
    if not brief:
        _report_model(cargo.model, screen)
        screen.say(_method_line(cargo.result), "muted")
    if cargo.status == "censored":
        screen.say(f"Censored, so the stays are only lower bounds: {cargo.note}.", "orange")
    elif cargo.status == "doubtful":
        screen.say(f"Doubtful, so the stays are unknown: {cargo.note}.", "orange")
    elif cargo.note:
        screen.say(f"Note: {cargo.note}.", "orange")
    if not brief:
        report_stays(cargo, screen)


def _report_sensitivity(sensitivity: Sensitivity, screen: Screen, brief: bool) -> None:
    if not brief:
        _report_model(sensitivity.model, screen)
        seed = "" if sensitivity.seed is None else f"; simulations have seed {sensitivity.seed}"
        screen.say(f"Method for η: {method_in_words(sensitivity.result)}{seed}", "muted")
    _report_note(sensitivity.result, screen)
    report_effect_notes(sensitivity, screen)
    if not brief:
        report_effects(sensitivity, screen)


def _table_overview(table: Table) -> str:
    """How many points each method computed, the seed if there is just one, and the time taken."""
    parts = [counted(len(table), "point")]
    methods = [METHODS.get(result.method, result.method) for result in table if result.status != "failed"]
    parts += [f"{count:,} by {method}" for method, count in collections.Counter(methods).most_common()]
    seeds = {result.seed for result in table if result.seed is not None}
    if len(seeds) == 1:
        parts.append(f"seed {seeds.pop()}")
    if not math.isnan(table.seconds):
        parts.append(f"{number(table.seconds, 2)} s")
    return ", ".join(parts)


def _parameters_to_list(table: Table) -> list[str]:
    """A scan's axes, or the first few parameters that vary in a batch, or else the rates."""
    if table.axes:
        return list(table.axes)
    names = [name for name in PARAMETERS if name not in (*STEADY, "vesicle_sites")]
    names += constant_names(result.model for result in table)
    varying = [name for name in names if len({getattr(result.model, name, None) for result in table}) > 1]
    return varying[:_MOST_PARAMETER_COLUMNS] or list(RATES)


def _list_results(table: Table, screen: Screen) -> None:
    """A row for each result, which starts with the user's first label if there is one."""
    labels = list(table.labels)[:1]
    parameters = _parameters_to_list(table)
    rows = [[*labels, *parameters, "η", "τ", "method"]]
    for index, result in enumerate(table):
        row = [table.labels[name][index][:_LONGEST_LABEL].replace("\n", " ") for name in labels]
        row += [_parameter_text(getattr(result.model, name, None)) for name in parameters]
        row += [stated(result, name, 4).removeprefix("= ") for name in ("eta", "tau")]
        row.append("failed" if result.status == "failed" else result.method)
        rows.append(row)
    input_colours = ["ink"] * (len(labels) + len(parameters))
    # A formula may be long, and must not crowd out the answers.
    laws = [column for column, name in enumerate(parameters, len(labels)) if name in EVENTS]
    screen.table(rows, [*input_colours, "blue", "ink", "muted"], indent=0, wrapping=laws)


def _report_table(table: Table, screen: Screen, brief: bool) -> None:
    screen.say(_table_overview(table), "muted")
    if censored := [result for result in table if result.status == "censored"]:
        screen.say(f"{len(censored):,} censored: there η and τ are lower bounds (≥).", "orange")
    if unclear := [result for result in censored if result.eta < CLEAR_ETA]:
        screen.say(f"{len(unclear):,} of those leave η in doubt, such as: {unclear[0].note}.", "orange")
    if doubtful := [result for result in table if result.status == "doubtful"]:
        screen.say(f"{len(doubtful):,} doubtful, where η is unknown, such as: {doubtful[0].note}.", "orange")
    if noted := [result for result in table if result.status == "ok" and result.note]:
        screen.say(f"{len(noted):,} with a note, such as: {noted[0].note}.", "orange")
    fits_on_screen = len(table) <= screen.rows - _ROWS_AROUND_A_TABLE
    is_map = sum(len(values) > 1 for values in table.axes.values()) >= 2
    if fits_on_screen and not is_map and not brief:
        _list_results(table, screen)


def _method_or_note(crossing: Crossing) -> str:
    if crossing.status == "failed":
        return crossing.note
    if crossing.note and crossing.parameter != "ratio":
        # Such a note tells of further crossings.
        return f"{METHODS[crossing.method]}; {crossing.note}"
    return METHODS[crossing.method]


def _report_boundary(boundary: Boundary, screen: Screen, brief: bool) -> None:
    crossings = boundary.crossings
    # If there are more crossings than rows on the screen, evenly spaced ones are listed.
    stride = math.ceil(len(crossings) / max(screen.rows - _ROWS_AROUND_A_TABLE, 1))
    listed = crossings[::stride]
    overview = counted(len(crossings), "point")
    seeds = [crossing.seed for crossing in crossings if crossing.seed is not None and crossing.status == "ok"]
    if seeds:
        overview += f", seed {seeds[0]}"
    if stride > 1 and not brief:
        overview += f"; {len(listed)} are listed, and --out FILE saves all"
    screen.say(overview, "muted")
    if brief:
        return
    first = crossings[0]
    if first.parameter != "ratio":
        held = " and ".join(name for name in held_pair(first.model) if name != first.parameter)
        screen.say(f"Held while {first.parameter} changes: {held}.", "muted")
    parameters = list(boundary.axes) or [boundary.fixed_parameter]
    rows = [[*parameters, f"{first.parameter} at η = {first.eta:g}", "method"]]
    for crossing in listed:
        row = [_parameter_text(getattr(crossing.model, name, None)) for name in parameters]
        row.append(with_error(crossing.value, crossing.value_se, 5))
        row.append(_method_or_note(crossing))
        rows.append(row)
    input_colours = ["ink"] * len(parameters)
    wrapping = [column for column, name in enumerate(rows[0]) if name in (*EVENTS, "method")]
    screen.table(rows, [*input_colours, "blue", "muted"], indent=0, wrapping=wrapping)


def _report_trace(trace: Trace, screen: Screen, brief: bool) -> None:
    end = number(trace.t[-1])
    if not (trace.model and trace.settings):
        # A trace that was read from CSV has only its paths.
        screen.say(f"{trace.runs:,} paths to time {end}", "muted")
        return
    if not brief:
        _report_model(trace.model, screen)
    if trace.runs > 1:
        outcome = f"{trace.runs:,} runs, of which {trace.matured:,} matured by time {end}"
    else:
        a = number(trace.mean["a"][-1], 12)
        b = number(trace.mean["b"][-1], 12)
        vesicles = counted(trace.mean["n_ves"][-1], "vesicle")
        # On a grid of times, the last time is not that of maturation.
        ending = "Matured" if trace.matured and not trace.settings.points else "Ended"
        outcome = f"{ending} at time {end} with A = {a}, B = {b}, having budded {vesicles}"
    screen.say(f"{outcome}; {counted(trace.events, 'event')}, seed {trace.settings.seed}.")
    if trace.thinned:
        screen.say(f"Thinned to {len(trace.t):,} rows, which keep the extremes and the true end.", "muted")
    if trace.censored:
        limit = trace.settings.max_events
        screen.say(f"Censored: {trace.censored:,} cut off at {limit:,} events (--max-events).", "orange")


def _report_inference(inference: Inference, screen: Screen) -> None:
    seed = "" if inference.seed is None else f", seed {inference.seed}"
    screen.say(f"Method: {METHODS[inference.method]}{seed}; {inference.model.fusion} fusion.", "muted")
    for note in inference.notes:
        screen.say(note, "orange")
    screen.table(inference_rows(inference), ("blue", "ink", "muted"))
    screen.say(verdict_in_words(inference), bold=True)


def _report_analysis(analysis: "Analysis", screen: Screen) -> None:
    _report_model(analysis.model, screen)
    if analysis.model.steps != 1:
        screen.say("The mean field takes maturation as one step; η and τ do not.", "muted")
    _report_note(analysis.result, screen)
    screen.table(analysis_rows(analysis), ("blue", "ink"))
    screen.say(analysis.summary, bold=True)


def _is_analysis(answer: "Answer | Page | Sensitivity") -> "TypeGuard[Analysis]":
    """This stands in for isinstance, because importing Analysis would slow the start of every command."""
    return hasattr(answer, "portrait")


def report(answer: "Answer | Page | Sensitivity", screen: Screen, brief: bool = False) -> None:
    """Print a summary. A `brief` one goes with data on stdout, and has only what their reader should also know."""
    if isinstance(answer, Result):
        if brief:
            _report_note(answer, screen)
        else:
            _report_result(answer, screen)
    elif isinstance(answer, Table):
        _report_table(answer, screen, brief)
    elif isinstance(answer, Boundary):
        _report_boundary(answer, screen, brief)
    elif isinstance(answer, Trace):
        _report_trace(answer, screen, brief)
    elif isinstance(answer, Cargo):
        _report_cargo(answer, screen, brief)
    elif isinstance(answer, Sensitivity):
        _report_sensitivity(answer, screen, brief)
    elif isinstance(answer, Fit):
        report_fit(answer, screen, brief)
    elif isinstance(answer, Inference) and not brief:
        _report_inference(answer, screen)
    elif _is_analysis(answer) and not brief:
        _report_analysis(answer, screen)


def failures(answer: "Answer | Page | Sensitivity") -> str:
    """A sentence about the points that failed, or "" if none did."""
    points: Sequence[Result | Crossing] = []
    if isinstance(answer, Table):
        points = answer.results
    elif isinstance(answer, Boundary):
        points = answer.crossings
    failed = [(row, point.note) for row, point in enumerate(points, 1) if point.status == "failed"]
    if not failed:
        return ""
    first_row, first_note = failed[0]
    return f"{len(failed):,} of {len(points):,} points failed. The first, row {first_row}: {first_note}"
