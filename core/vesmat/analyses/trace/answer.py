"""Simulated paths through time."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import IO, Any

import numpy as np

from vesmat.analyses import treatment
from vesmat.analyses.trace.charts import change_marks, path_chart
from vesmat.analyses.trace.settings import PathSettings
from vesmat.errors import InputError, require
from vesmat.io import migrations, records
from vesmat.io.csv_out import SERIES, TRACE_COLUMNS, write_states
from vesmat.io.exports import stamp_in
from vesmat.io.records import Record
from vesmat.model import Model, laws_of
from vesmat.reporting.answer import Answer
from vesmat.reporting.charts import IMMATURE, MATURE, TIME, Chart, Layer, Line, Page, Scale, fitted
from vesmat.reporting.drawing import Drawing
from vesmat.reporting.methods import METHODS_IN_FULL
from vesmat.reporting.numbers import counted, model_line, number, plural_unit
from vesmat.reporting.report import Columns, Report
from vesmat.solvers.mean_field import steady_states
from vesmat.version import __version__

# The report of many runs lists the means at this many times.
_LISTED_TIMES = 5


@dataclass(frozen=True, eq=False, kw_only=True)
class Trace(Answer):
    """One path event by event, or any number on a grid of times.

    `paths`, `mean` and `sd` each hold "a", "b" and "n_ves". An array in `paths` has a row for each run and a column
    for each time in `t`. A compartment leaves at A = 0, and its path then repeats the state in which it left.

    The `mean` and `sd` of many runs are over the compartments that are still there, which `alive` counts. They are NaN
    where too few are left, and past the end of a censored run. The `mean` of a single run is its path.

    `model` and `settings` are None for a trace read from CSV, which holds the paths alone.
    """

    kind = "trace"

    model: Model | None
    settings: PathSettings | None
    runs: int
    t: np.ndarray = field(repr=False)
    paths: dict[str, np.ndarray] | None = field(repr=False)
    mean: dict[str, np.ndarray] = field(repr=False)
    sd: dict[str, np.ndarray] = field(repr=False)
    alive: np.ndarray | None = field(repr=False)
    """How many have not left by each time. It is None if an older file has only means, with matured runs in them."""
    time_unit: str = ""
    keep_going: bool = False
    """Whether the runs went on at A = 0, so that none left."""
    version: str = __version__
    events: int = 0
    matured: int = 0
    censored: int = 0
    thinned: bool = False
    """Whether the path was too long to keep whole, so that each stretch of it has only its ends and its extremes."""

    def _summaries(self) -> dict[str, np.ndarray]:
        columns = {} if self.alive is None else {"alive": self.alive}
        for name in SERIES:
            columns |= {f"{name}_mean": self.mean[name], f"{name}_sd": self.sd[name]}
        return columns

    def to_xarray(self) -> Any:
        """A Dataset with `alive`, the means and the standard deviations over t, and the paths if they were kept."""
        xarray = require("xarray", "netcdf", "to_xarray")
        dataset = xarray.Dataset({name: ("t", values) for name, values in self._summaries().items()}, {"t": self.t})
        if self.paths:
            dataset.coords["run"] = range(self.runs)
            dataset.update({name: (("run", "t"), values) for name, values in self.paths.items()})
        if self.time_unit:
            dataset["time_unit"] = dataset["t"].attrs["units"] = self.time_unit
        return dataset

    def to_pandas(self) -> Any:
        """The columns of the CSV file; or t with `alive`, the means and the spreads if the paths were not kept."""
        import pandas as pd

        shared = shared_columns(self.time_unit, self.keep_going)
        if self.paths is None:
            return pd.DataFrame({"t": self.t, **self._summaries(), **shared})
        index = {"run": np.repeat(np.arange(self.runs), len(self.t)), "t": np.tile(self.t, self.runs)}
        return pd.DataFrame(index | {name: values.ravel() for name, values in self.paths.items()} | shared)

    def rows(self) -> Iterator[dict[str, Any]]:
        """The mean path, which for one run is the run itself. `write_csv` writes all the runs, and far sooner."""
        for i, t in enumerate(self.t.tolist()):
            yield {"run": 0, "t": t} | {name: int(self.mean[name][i]) for name in SERIES}

    def write_csv(self, file: IO[str]) -> None:
        if self.paths is None:
            raise InputError(
                "this trace kept only its mean and spread: make it with samples=True, or save it as .json."
            )
        write_states(
            file,
            shared_columns(self.time_unit, self.keep_going),
            0,
            self.t,
            np.stack([self.paths[name] for name in SERIES], axis=-1),
        )

    @classmethod
    def document_from_rows(cls, rows: Iterator[Record]) -> dict[str, Any]:
        first = next(rows)
        cells = (records.number(row[name]) for row in itertools.chain([first], rows) for name in TRACE_COLUMNS)
        table = np.fromiter(cells, float).reshape(-1, len(TRACE_COLUMNS))
        by_run = table.reshape(len(np.unique(table[:, 0])), -1, len(TRACE_COLUMNS))
        times = by_run[:, :, TRACE_COLUMNS.index("t")]
        if not (times == times[0]).all():
            raise ValueError("its runs are not on one grid of times")
        states = by_run[:, :, -len(SERIES) :]
        document = {
            "model": None,
            "settings": None,
            "t": times[0],
            "paths": by_series(states),
            "time_unit": first.get("time_unit"),
            "version": first.get("version"),
            "keep_going": first.get("keep_going") or migrations.goes_on_without_a(states),
        }
        if stamp := stamp_in(first):
            # Only the explorer's exports have a stamp, and they hold a single run.
            settings = PathSettings.parse(stamp.model, seed=stamp.seed)
            matured = states[0, -1, SERIES.index("a")] == 0
            document |= {"model": stamp.model.to_dict(), "settings": vars(settings), "matured": int(matured)}
        return document

    @classmethod
    def from_record(cls, record: Record, typed: records.Typed) -> "Trace":
        record = {**record, "time_unit": records.time_unit(record["time_unit"])}
        if record.get("mean") is None:
            census = Census(str(record["keep_going"]).lower() == "true")
            census.add(np.stack([np.array(record["paths"][name], float) for name in SERIES], axis=-1))
            record |= census.trace_fields()
        trace = typed({**record, "alive": None if record["alive"] is None else np.array(record["alive"], int)})
        if any(series[name].shape[-1:] != trace.t.shape for series in (trace.mean, trace.sd) for name in SERIES):
            raise ValueError("its means do not match its times")
        return trace

    def unit_of_time(self) -> str:
        return self.time_unit

    def _changes(self) -> list[treatment.Change]:
        return treatment.parse_treatment(self.model, self.settings.at) if self.model and self.settings else []

    def method_sentences(self) -> list[str]:
        whose = "all runs, matured or not" if self.alive is None else "the compartments still there at each time"
        means = f"There were {self.runs:,} runs, and means are over {whose}."
        changes = treatment.method_sentences(self._changes())
        return [*changes, f"Paths came from {METHODS_IN_FULL['ssa']}.", *[means] * (self.runs > 1)]

    def describe(self, most_rows: int) -> Report:
        """A trace that was read from CSV may have nothing but its paths."""
        settings = self.settings
        effort = [counted(self.events, "event")] if self.events else []
        effort += [f"seed {settings.seed}"] if settings else []
        headline = "; ".join(filter(None, [_outcome(self), ", ".join(effort)])) + "."
        warnings = []
        if self.thinned:
            warnings.append(f"Thinned to {len(self.t):,} rows, which keep the extremes and the true end.")
        if self.censored and settings:
            warnings.append(f"Censored: {self.censored:,} cut off at {settings.max_events:,} events (--max-events).")
        if self.alive is None:
            warnings.append(migrations.MEANS_WITH_MATURED.format(self.version))
        numbers = [_means(self, self.alive)] if self.runs > 1 and self.alive is not None else []
        method = [*treatment.method_sentences(self._changes()), model_line(self.model)] if self.model else []
        return Report(headline, numbers, warnings, method, with_data=headline)

    def draw(self, drawing: Drawing) -> Page:
        charts = [_trace_chart(self)]
        if self.runs > 1 and self.alive is not None and self.alive.min() < self.runs:
            charts.append(_alive_chart(self))
        changes = self._changes()
        charts[0].layers.extend(change_marks(changes, charts[0].x, charts[0].y))
        return Page([replace(each, layers=treatment.shading(changes, each.x, each.y) + each.layers) for each in charts])


def by_series(states: np.ndarray) -> dict[str, np.ndarray]:
    """Split an array whose last axis is in the order of SERIES into one array for each series."""
    return {name: states[..., column] for column, name in enumerate(SERIES)}


class Census:
    """Sums over the compartments that are still there at each time. Runs are added in blocks."""

    def __init__(self, keep_going: bool) -> None:
        self._keep_going = keep_going
        self._runs = 0
        self._alive = self._total = self._squares = 0

    def add(self, states: np.ndarray) -> None:
        """`states` is indexed by run, time and series."""
        if not self._runs:
            # The sums are of differences from the first run, which keeps the spread accurate.
            self._first_path = states[0].copy()
        is_there = (states[..., SERIES.index("a"), None] != 0) | self._keep_going
        differences = (states - self._first_path) * is_there
        self._runs += len(states)
        self._alive += is_there.sum(axis=0)
        self._total += differences.sum(axis=0)
        self._squares += (differences**2).sum(axis=0)

    def trace_fields(self) -> dict[str, Any]:
        alive = np.asarray(self._alive)
        with np.errstate(invalid="ignore", divide="ignore"):
            mean = self._first_path + (self._total / alive if self._runs > 1 else 0)
            sd = np.sqrt(np.maximum(self._squares - self._total**2 / alive, 0) / (alive - 1))
        return {
            "runs": self._runs,
            "keep_going": self._keep_going,
            "alive": alive[:, 0],
            "mean": by_series(mean),
            "sd": by_series(sd),
        }


def from_states(model: Model, settings: PathSettings, t: np.ndarray, states: np.ndarray, **fields: Any) -> Trace:
    """The trace of `states`, which is indexed by run, time and series. `fields` are further ones of the Trace."""
    census = Census(settings.keep_going)
    census.add(states)
    fields |= census.trace_fields()
    return Trace(model=model, settings=settings, t=t, paths=by_series(states), time_unit=model.time_unit, **fields)


def shared_columns(time_unit: str, keep_going: bool) -> dict[str, Any]:
    """What each row of a trace's CSV file ends in, where it applies."""
    return {name: value for name, value in {"time_unit": time_unit, "keep_going": keep_going}.items() if value}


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


def _trace_chart(trace: Trace) -> Chart:
    """One path, or the mean of those still there, with dashed lines one standard deviation above and below it."""
    if trace.runs == 1:
        # A trace read from CSV has no model and no count of matured runs, so its last row decides.
        matured = bool(trace.matured) if trace.settings else trace.alive is not None and not trace.alive[-1]
        path = trace.t, trace.mean["a"], trace.mean["b"], matured
        if model := trace.model:
            return path_chart(model.nv, *path, steady_states(model), commit_share=laws_of(model).commit_share)
        return path_chart(1, *path, [])
    layers: list[Layer] = []
    for name, label, colour in (("b", "B mature", MATURE), ("a", "A immature", IMMATURE)):
        mean = trace.mean[name]
        sd = trace.sd[name]
        layers.append(Line(trace.t, mean - sd, f"_{label} -1 sd", colour, dashed=True))
        layers.append(Line(trace.t, mean + sd, f"_{label} +1 sd", colour, dashed=True))
        layers.append(Line(trace.t, mean, label, colour))
    y = fitted("sites", *(layer.y for layer in layers if isinstance(layer, Line)))
    if trace.alive is None:
        whose = f"all {trace.runs:,} runs, matured or not,"
    else:
        whose = f"{trace.runs:,} runs" if trace.alive.min() == trace.runs else "those still there"
    return Chart(_time_scale(trace), Scale(y.label, 0, y.high), layers, f"Mean of {whose} ± one sd")


def _time_scale(trace: Trace) -> Scale:
    return Scale("time", 0, trace.t[-1] or 1.0, unit=TIME)


def _alive_chart(trace: Trace) -> Chart:
    """How many compartments the mean is over."""
    line = Line(trace.t, trace.alive, "_still there", "green")
    y = fitted("compartments", trace.runs, whole=True)
    return Chart(_time_scale(trace), y, [line], f"Still there, of {trace.runs:,}")
