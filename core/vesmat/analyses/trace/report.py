"""Simulated paths. Their CSV is written by `files.csv_out`, which can stream it."""

from collections.abc import Sequence

import numpy as np

from vesmat.analyses.trace.charts import alive_chart, trace_chart
from vesmat.analyses.trace.paths import SERIES, PathSettings, Trace, from_states
from vesmat.io import records
from vesmat.io.csv_out import TRACE_COLUMNS
from vesmat.io.exports import stamp_in
from vesmat.io.records import Record
from vesmat.kinds import Kind
from vesmat.model import held_pair
from vesmat.model.units import parse_time_unit
from vesmat.reporting.charts import Page
from vesmat.reporting.drawing import Drawing
from vesmat.reporting.numbers import counted, number, plural_unit
from vesmat.reporting.report import Columns, Report
from vesmat.solvers.mean_field import steady_states
from vesmat.solvers.run import model_line

# The report of many runs lists the means at this many times.
_LISTED_TIMES = 5


def _series_arrays(series: Record) -> dict[str, np.ndarray]:
    return {name: np.array(series[name], float) for name in SERIES}


def _stored_unit(record: Record) -> str:
    unit = records.label(record.get("time_unit"))
    return unit and parse_time_unit(unit)


def _read(document: Record) -> Trace:
    """A trace may lack its settings and model, if it came from CSV, or its paths, if only their mean was kept."""
    stored = document["settings"]
    settings = PathSettings(**stored | {"start": tuple(stored["start"])}) if stored else None
    model = records.model_from_record(document["model"], document["held"]) if document["model"] else None
    t = np.array(document["t"], float)
    fields = {name: document[name] for name in ("runs", "events", "matured", "censored", "thinned", "version")}
    fields["time_unit"] = _stored_unit(document["model"] or document)
    if document["paths"]:
        # The means are worked out again, since those of 0.4.0 and before had the matured runs in them.
        states = np.stack(list(_series_arrays(document["paths"]).values()), axis=-1)
        return from_states(model, settings, t, states, **fields)
    alive = document.get("alive")
    if alive is None and not document["matured"]:
        alive = [document["runs"]] * len(t)
    fields |= {name: _series_arrays(document[name]) for name in ("mean", "sd")}
    fields["alive"] = None if alive is None else np.array(alive, int)
    return Trace(model=model, settings=settings, t=t, paths=None, **fields)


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
        return from_states(None, None, times, states, time_unit=_stored_unit(rows[0]), version="")
    # Only the explorer's exports have a stamp, and they hold a single run.
    settings = PathSettings.parse(stamp.model, seed=stamp.seed)
    matured = int(states[0, -1, SERIES.index("a")] == 0)
    return from_states(stamp.model, settings, times, states, matured=matured, version=records.label(rows[0]["version"]))


def _time_in_words(trace: Trace, time: float) -> str:
    return f"{number(time)} {plural_unit(trace.time_unit)}".rstrip()


def _outcome(trace: Trace) -> str:
    end = _time_in_words(trace, trace.t[-1])
    if trace.runs > 1:
        matured = f", of which {trace.matured:,} matured" if trace.settings else ""
        return f"{trace.runs:,} runs to time {end}{matured}"
    a, b = (number(trace.mean[name][-1], 12) for name in ("a", "b"))
    opening = "At"
    if trace.settings:
        # On a grid of times, the last time is not that of maturation.
        opening = "Matured at" if trace.matured and not trace.settings.points else "Ended at"
    return f"{opening} time {end} with A = {a}, B = {b}, having budded {counted(trace.mean['n_ves'][-1], 'vesicle')}"


def _means(trace: Trace, alive: np.ndarray) -> Columns:
    rows = [["time", "still there", "their mean A", "mean B", "mean budded"]]
    for place in np.unique(np.linspace(0, len(trace.t) - 1, _LISTED_TIMES + 1).round().astype(int))[1:]:
        means = [trace.mean[name][place] for name in SERIES]
        # A run that was cut off may have left since.
        count = "≤ " * bool(alive[place] and np.isnan(means[0])) + f"{alive[place]:,}"
        rows.append([_time_in_words(trace, trace.t[place]), count, *(number(mean, 3) for mean in means)])
    return Columns(rows, ["blue"] + ["ink"] * 4)


def _report(trace: Trace, most_rows: int) -> Report:
    """A trace that was read from CSV may have nothing but its paths."""
    settings = trace.settings
    effort = [counted(trace.events, "event")] if trace.events else []
    effort += [f"seed {settings.seed}"] if settings else []
    headline = "; ".join(filter(None, [_outcome(trace), ", ".join(effort)])) + "."
    warnings = []
    if trace.thinned:
        warnings.append(f"Thinned to {len(trace.t):,} rows, which keep the extremes and the true end.")
    if trace.censored and settings:
        warnings.append(f"Censored: {trace.censored:,} cut off at {settings.max_events:,} events (--max-events).")
    if trace.alive is None:
        warnings.append(
            f"These means, from vesmat {trace.version}, count matured compartments as they were when they left. The "
            "file has no paths to mend them from: make the trace again."
        )
    numbers = [_means(trace, trace.alive)] if trace.runs > 1 and trace.alive is not None else []
    return Report(headline, numbers, warnings, [model_line(trace.model)] if trace.model else [], with_data=headline)


def _page(trace: Trace, drawing: Drawing, bins: int) -> Page:
    charts = [trace_chart(trace, steady_states(trace.model) if trace.model else [])]
    if trace.runs > 1 and trace.alive is not None and trace.alive.min() < trace.runs:
        charts.append(alive_chart(trace))
    return Page(charts)


KIND = Kind(
    lambda trace: vars(trace) | {"held": trace.model and held_pair(trace.model)}, _read, _read_rows, _report, _page
)
