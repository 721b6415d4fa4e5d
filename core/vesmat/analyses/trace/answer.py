"""Simulated paths through time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import IO, Any

import numpy as np

from vesmat.analyses.trace.charts import path_chart
from vesmat.analyses.trace.settings import SERIES, PathSettings
from vesmat.errors import InputError, require
from vesmat.io import records
from vesmat.io.csv_out import TRACE_COLUMNS, write_states
from vesmat.io.exports import stamp_in
from vesmat.io.records import Record
from vesmat.model import Model, held_pair, laws_of
from vesmat.model.units import parse_time_unit
from vesmat.reporting.answer import Answer
from vesmat.reporting.charts import IMMATURE, MATURE, TIME, Chart, Layer, Line, Page, Scale, fitted
from vesmat.reporting.drawing import Drawing
from vesmat.reporting.methods import METHODS_IN_FULL
from vesmat.reporting.numbers import counted, model_line, number, plural_unit
from vesmat.reporting.report import Columns, Report
from vesmat.solvers.mean_field import SteadyState, steady_states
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
        pandas = require("pandas", "pandas", "to_pandas")
        unit = {"time_unit": self.time_unit} if self.time_unit else {}
        if self.paths is None:
            return pandas.DataFrame({"t": self.t, **self._summaries(), **unit})
        index = {"run": np.repeat(np.arange(self.runs), len(self.t)), "t": np.tile(self.t, self.runs)}
        return pandas.DataFrame(index | {name: values.ravel() for name, values in self.paths.items()} | unit)

    def rows(self) -> Iterator[dict[str, Any]]:
        """The mean path, which for one run is the run itself. `write_csv` writes all the runs, and far sooner."""
        for i, t in enumerate(self.t.tolist()):
            yield {"run": 0, "t": t} | {name: int(self.mean[name][i]) for name in SERIES}

    def write_csv(self, file: IO[str]) -> None:
        if self.paths is None:
            raise InputError(
                "this trace kept only its mean and spread: make it with samples=True, or save it as .json."
            )
        write_states(file, self.time_unit, 0, self.t, np.stack([self.paths[name] for name in SERIES], axis=-1))

    def body(self) -> dict[str, Any]:
        return vars(self) | {"held": self.model and held_pair(self.model)}

    @classmethod
    def read(cls, document: Record) -> "Trace":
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

    @classmethod
    def read_rows(cls, rows: Sequence[Record]) -> "Trace":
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
        return from_states(
            stamp.model, settings, times, states, matured=matured, version=records.label(rows[0]["version"])
        )

    def unit_of_time(self) -> str:
        return self.time_unit

    def method_sentences(self) -> list[str]:
        whose = "all runs, matured or not" if self.alive is None else "the compartments still there at each time"
        means = f"There were {self.runs:,} runs, and means are over {whose}."
        return [f"Paths came from {METHODS_IN_FULL['ssa']}.", *[means] * (self.runs > 1)]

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
            warnings.append(
                f"These means, from vesmat {self.version}, count matured compartments as they were when they left. The "
                "file has no paths to mend them from: make the trace again."
            )
        numbers = [_means(self, self.alive)] if self.runs > 1 and self.alive is not None else []
        return Report(headline, numbers, warnings, [model_line(self.model)] if self.model else [], with_data=headline)

    def draw(self, drawing: Drawing) -> Page:
        charts = [trace_chart(self, steady_states(self.model) if self.model else [])]
        if self.runs > 1 and self.alive is not None and self.alive.min() < self.runs:
            charts.append(alive_chart(self))
        return Page(charts)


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
        return {"runs": self._runs, "alive": alive[:, 0], "mean": by_series(mean), "sd": by_series(sd)}


def _goes_on_without_a(states: np.ndarray) -> bool:
    """Whether a path changes after A = 0. That shows `keep_going` where the settings are not known."""
    has_no_a = states[:, :-1, SERIES.index("a")] == 0
    return bool((states[:, 1:] != states[:, :-1])[has_no_a].any())


def from_states(
    model: Model | None, settings: PathSettings | None, t: np.ndarray, states: np.ndarray, **fields: Any
) -> Trace:
    """The trace of `states`, which is indexed by run, time and series. `fields` are further ones of the Trace."""
    census = Census(settings.keep_going if settings else _goes_on_without_a(states))
    census.add(states)
    fields = {"time_unit": model.time_unit if model else ""} | fields | census.trace_fields()
    return Trace(model=model, settings=settings, t=t, paths=by_series(states), **fields)


def _series_arrays(series: Record) -> dict[str, np.ndarray]:
    return {name: np.array(series[name], float) for name in SERIES}


def _stored_unit(record: Record) -> str:
    unit = records.label(record.get("time_unit"))
    return unit and parse_time_unit(unit)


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


def trace_chart(trace: Trace, steady: list[SteadyState], title: str = "") -> Chart:
    """One path, or the mean of those still there, with dashed lines one standard deviation above and below it."""
    if trace.runs == 1:
        a = trace.mean["a"]
        b = trace.mean["b"]
        nv = trace.model.nv if trace.model else 1
        # A trace read from CSV has no settings and no count of matured runs, so its last row decides.
        matured = bool(trace.matured) if trace.settings else trace.alive is not None and not trace.alive[-1]
        return path_chart(
            nv,
            trace.t,
            a,
            b,
            matured,
            steady,
            title=title,
            commit_share=laws_of(trace.model).commit_share if trace.model else 0.0,
        )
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
    return Chart(_time_scale(trace), Scale(y.label, 0, y.high), layers, title or f"Mean of {whose} ± one sd")


def _time_scale(trace: Trace) -> Scale:
    return Scale("time", 0, trace.t[-1] or 1.0, unit=TIME)


def alive_chart(trace: Trace) -> Chart:
    """How many compartments the mean is over."""
    line = Line(trace.t, trace.alive, "_still there", "green")
    y = fitted("compartments", trace.runs, whole=True)
    return Chart(_time_scale(trace), y, [line], f"Still there, of {trace.runs:,}")
