"""Simulated paths. Their CSV is written by `files.csv_out`, which can stream it."""

from collections.abc import Sequence

import numpy as np

from vesmat.charts.drawing import Drawing
from vesmat.charts.dynamics import trace_chart
from vesmat.charts.spec import Page
from vesmat.engines.theory.mean_field import steady_states
from vesmat.files import records
from vesmat.files.csv_out import TRACE_COLUMNS
from vesmat.files.exports import stamp_in
from vesmat.files.records import Record
from vesmat.kinds import Kind
from vesmat.kinds.run import model_line
from vesmat.model import held_pair
from vesmat.paths import SERIES, PathSettings, Trace, from_states
from vesmat.report import Report
from vesmat.words import counted, number, with_time_unit


def _series_arrays(series: Record) -> dict[str, np.ndarray]:
    return {name: np.array(series[name], float) for name in SERIES}


def _read(document: Record) -> Trace:
    """A trace may lack its settings and model, if it came from CSV, or its paths, if only their mean was kept."""
    settings = document["settings"]
    return Trace(
        model=records.model_from_record(document["model"], document["held"]) if document["model"] else None,
        settings=PathSettings(**settings | {"start": tuple(settings["start"])}) if settings else None,
        t=np.array(document["t"], float),
        paths=_series_arrays(document["paths"]) if document["paths"] else None,
        mean=_series_arrays(document["mean"]),
        sd=_series_arrays(document["sd"]),
        **{name: document[name] for name in ("runs", "events", "matured", "censored", "thinned")},
    )


def _read_rows(rows: Sequence[Record]) -> Trace:
    table = np.array([[records.number(row[name]) for name in TRACE_COLUMNS] for row in rows])
    runs = len(np.unique(table[:, TRACE_COLUMNS.index("run")]))
    by_run = table.reshape(runs, -1, len(TRACE_COLUMNS))
    times_by_run = by_run[:, :, TRACE_COLUMNS.index("t")]
    states = by_run[:, :, -len(SERIES) :]
    times = times_by_run[0]
    if not (times_by_run == times).all():
        raise ValueError("its runs are not on one grid of times")
    stamp = stamp_in(rows[0])
    if stamp is None:
        return from_states(None, None, times, states)
    # Only the explorer's exports have a stamp, and they hold a single run.
    settings = PathSettings.parse(stamp.model, seed=stamp.seed)
    immature_at_end = states[0, -1, SERIES.index("a")]
    return from_states(stamp.model, settings, times, states, matured=int(immature_at_end == 0))


def _report(trace: Trace, most_rows: int) -> Report:
    end = number(trace.t[-1])
    if not (trace.model and trace.settings):
        # A trace that was read from CSV has only its paths.
        return Report(f"{trace.runs:,} paths to time {end}")
    end = with_time_unit(end, trace.model)
    if trace.runs > 1:
        outcome = f"{trace.runs:,} runs, of which {trace.matured:,} matured by time {end}"
    else:
        a, b = (number(trace.mean[name][-1], 12) for name in ("a", "b"))
        vesicles = counted(trace.mean["n_ves"][-1], "vesicle")
        # On a grid of times, the last time is not that of maturation.
        ending = "Matured" if trace.matured and not trace.settings.points else "Ended"
        outcome = f"{ending} at time {end} with A = {a}, B = {b}, having budded {vesicles}"
    headline = f"{outcome}; {counted(trace.events, 'event')}, seed {trace.settings.seed}."
    warnings = []
    if trace.thinned:
        warnings.append(f"Thinned to {len(trace.t):,} rows, which keep the extremes and the true end.")
    if trace.censored:
        warnings.append(f"Censored: {trace.censored:,} cut off at {trace.settings.max_events:,} events (--max-events).")
    return Report(headline, warnings=warnings, method=[model_line(trace.model)], with_data=headline)


def _page(trace: Trace, drawing: Drawing, bins: int) -> Page:
    return Page([trace_chart(trace, steady_states(trace.model) if trace.model else [])])


KIND = Kind(
    lambda trace: vars(trace) | {"held": trace.model and held_pair(trace.model)}, _read, _read_rows, _report, _page
)
