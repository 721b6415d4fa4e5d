"""The library's functions. Each checks its arguments and hands over to the module that does the work.

Every long computation takes `workers` (threads; default: all that the process may use), `progress` (called with the
amount done and the total) and `cancel` (an Event that makes it raise Cancelled). None of them changes a result.
"""

import os
from collections.abc import Iterable, Mapping, Sequence, Sized
from dataclasses import replace
from functools import partial
from threading import Event
from typing import IO, TYPE_CHECKING, Any

from vesmat.analyses.boundary import search as crossings
from vesmat.analyses.boundary.crossings import Boundary
from vesmat.analyses.figures.catalogue import figure_name
from vesmat.analyses.infer.inference import Inference, measured_spans
from vesmat.analyses.infer.inference import infer as infer_spans
from vesmat.analyses.scan.batch import batch_of_rows, parse_defaults, read_batch
from vesmat.analyses.scan.jobs import Job, run_batch, run_scan
from vesmat.analyses.scan.table import Table
from vesmat.analyses.trace.paths import PathSettings, Trace
from vesmat.errors import InputError, quoted
from vesmat.fitting.inputs import INTERVAL, Filming, KnownHabits
from vesmat.fitting.traits import Cell
from vesmat.io import csv_out
from vesmat.io.text import PathLike
from vesmat.model import Model, in_unit_of, with_changes
from vesmat.model.axes import DEFAULT_AXES, AxesLike, in_one_unit
from vesmat.model.fields import unwrapped
from vesmat.model.units import Measured, parse_quantity
from vesmat.solvers.choice import evaluate_watched
from vesmat.solvers.effort import Purpose, effort_for
from vesmat.solvers.result import Result
from vesmat.solvers.runtime.control import Control, Watch
from vesmat.solvers.settings import MEANS_ONLY, Outputs, Progress, Settings, warn_of_rounded_seeds

if TYPE_CHECKING:
    from vesmat.analyses.cargo.stays import Cargo
    from vesmat.analyses.sensitivity.effects import Sensitivity
    from vesmat.analyses.theory.analysis import Analysis
    from vesmat.fitting.findings import Fit
    from vesmat.fitting.planning import Plan
    from vesmat.fitting.synthetic import SyntheticFilm
    from vesmat.reporting.charts import Page

MOST_SAMPLES = 20_000_000


def _model(model: Model | None) -> Model:
    if model is not None and not isinstance(model, Model):
        raise InputError(f"model = {quoted(model)} is not a Model: make one with Model(...) or preset(...).")
    return model or Model()


def _settings(**given: Any) -> Settings:
    settings = Settings.parse(**given)
    warn_of_rounded_seeds([settings.seed])
    return settings


def _seed(seed: int | None) -> int:
    """The checked seed, or a new one if none was given."""
    return _settings(seed=seed).seeded().seed or 0


def run(
    model: Model | None = None,
    *,
    method: str = "auto",
    runs: int | None = None,
    tol: float | None = None,
    seed: int | None = None,
    max_events: int | None = None,
    quick: bool = False,
    samples: bool = False,
    distributions: bool = True,
    workers: int | None = None,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> Result:
    """η, τ, ⟨N_ves⟩ and ⟨N_mat⟩ for one model.

    `method` is "closed-form", "exact", "ssa", "splitting" or "auto", which takes the first of those that applies, is
    cheap and gives numbers. `runs`, or `samples` to keep every run, selects simulation. `tol` asks for a standard error
    on η instead of `runs`. `quick` asks for η to 0.01, or to `tol`, by whichever method is cheapest.
    """
    settings = _settings(method=method, runs=runs, tol=tol, seed=seed, max_events=max_events, quick=quick)
    if samples:
        if settings.method not in ("auto", "ssa"):
            raise InputError(f"samples come from simulation, but method = {settings.method}: leave one of them out.")
        if (settings.runs or 0) > MOST_SAMPLES:
            raise InputError(f"runs = {settings.runs:,} is too many to keep as samples: keep it to {MOST_SAMPLES:,}.")
        settings = replace(settings, method="ssa")
    outputs = Outputs(distributions=distributions, samples=MOST_SAMPLES if samples else 0, progress=progress)
    return evaluate_watched(_model(model), effort_for(settings, Purpose.REPORT), Control(workers, cancel), outputs)


def scan(
    model: Model | None = None,
    axes: AxesLike | None = None,
    *,
    method: str = "auto",
    runs: int | None = None,
    tol: float | None = None,
    seed: int | None = None,
    max_events: int | None = None,
    quick: bool = False,
    out: PathLike | None = None,
    force: bool = False,
    executor: Any = None,
    workers: int | None = None,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> Table:
    """Answer every point of a grid, such as `{"size": "2:300:20:log", "alpha": [0, 5, 50]}`.

    With `out`, points are saved as they finish, and the same call resumes an interrupted one. `executor` is a
    `concurrent.futures` executor, a Dask client, or a Dask scheduler's address.
    """
    settings = _settings(method=method, runs=runs, tol=tol, seed=seed, max_events=max_events, quick=quick)
    job = Job(Control(workers, cancel), executor, out, force, progress, suggests_quick=True)
    if axes is None or (isinstance(axes, Sized) and not len(axes)):
        axes = DEFAULT_AXES
    return run_scan(*in_one_unit(_model(model), axes), settings, job)


def batch(
    rows: PathLike | Iterable[Model | Mapping[str, Any]],
    model: Model | None = None,
    *,
    method: str = "auto",
    runs: int | None = None,
    tol: float | None = None,
    seed: int | None = None,
    max_events: int | None = None,
    quick: bool = False,
    defaults: Mapping[str, Any] | None = None,
    encoding: str | None = None,
    out: PathLike | None = None,
    force: bool = False,
    executor: Any = None,
    workers: int | None = None,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> Table:
    """Answer one model a row: of a CSV, TSV or xlsx file, of a DataFrame, or of a list of Models or mappings.

    What a row leaves out is as in `model`, but a rate that other rows have is never left to its default. Other columns
    pass through as labels. `defaults` is for what a Model cannot hold: a constant that only the rows' formulas have, a
    formula whose constants are columns, or one rate with a unit, such as {"k": "1/min"}. The rest is as for `scan`.
    """
    settings = _settings(method=method, runs=runs, tol=tol, seed=seed, max_events=max_events, quick=quick)
    job = Job(Control(workers, cancel), executor, out, force, progress, suggests_quick=True)
    job.control.watch.activity = "rows", None
    if isinstance(rows, str | os.PathLike):
        checked = read_batch(rows, _model(model), settings, encoding, parse_defaults(defaults), progress)
    else:
        checked = batch_of_rows(rows, _model(model), settings, parse_defaults(defaults), progress)
    return run_batch(checked, settings, job)


def boundary(
    model: Model | None = None,
    axes: AxesLike | None = None,
    *,
    eta: float = 0.5,
    solve_for: str = "ratio",
    method: str = "auto",
    runs: int | None = None,
    tol: float | None = None,
    seed: int | None = None,
    max_events: int | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> Boundary:
    """The value of the parameter `solve_for` at which η crosses `eta`, at each point of `axes`.

    Without `axes`, the ratio is found for sizes 2 to 300, and any other parameter for the model alone, as it is for {}.
    """
    settings = _settings(method=method, runs=runs, tol=tol, seed=seed, max_events=max_events)
    if axes is None:
        axes = crossings.DEFAULT_AXES if solve_for == "ratio" else {}
    model, points = in_one_unit(_model(model), axes)
    level = crossings.LEVEL.parse(eta)
    return crossings.find_boundary(
        _model(model), points, level, settings, Control(workers, cancel), progress, str(solve_for)
    )


def sensitivity(
    model: Model | None = None,
    *,
    method: str = "auto",
    runs: int | None = None,
    tol: float | None = None,
    seed: int | None = None,
    max_events: int | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> "Sensitivity":
    """The continuous parameters ranked by their effect on η, with their slopes and where the verdict flips.

    The pair that the model was given by, its rates or its steady state, is held.
    """
    settings = _settings(method=method, runs=runs, tol=tol, seed=seed, max_events=max_events)
    from vesmat.analyses.sensitivity.effects import sensitivity_of

    return sensitivity_of(_model(model), settings, Control(workers, cancel), progress)


def cargo(
    model: Model | None = None,
    *,
    method: str = "auto",
    runs: int | None = None,
    tol: float | None = None,
    seed: int | None = None,
    max_events: int | None = None,
    curves: bool = True,
    workers: int | None = None,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> "Cargo":
    """The mean stays of small cargo, which can bud, and of large cargo, which cannot, with pulse-chase `curves`."""
    settings = _settings(method=method, runs=runs, tol=tol, seed=seed, max_events=max_events)
    from vesmat.analyses.cargo.stays import stays_of

    return stays_of(_model(model), settings, Control(workers, cancel), curves, progress)


def trace(
    model: Model | None = None,
    *,
    runs: int = 1,
    until: float | None = None,
    points: int | None = None,
    start: tuple[int, int] | str | None = None,
    keep_going: bool = False,
    seed: int | None = None,
    max_events: int | None = None,
    samples: bool = False,
    stream: IO[str] | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> Trace:
    """One path event by event or, given `points` or several `runs`, paths on a time grid with their mean and spread.

    The paths of many runs are kept only if `samples`; `stream` takes them as CSV as they are made. `keep_going` leaves
    a constant influx on at A = 0.
    """
    model = _model(model)
    control = Control(workers, cancel)
    given = {"runs": runs, "until": until, "points": points, "seed": seed, "max_events": max_events}
    settings = PathSettings.parse(model, start, keep_going, **given)
    warn_of_rounded_seeds([settings.seed])
    from vesmat.analyses.trace import tracing

    sink = None if stream is None else partial(csv_out.write_states, stream, model.time_unit)
    return tracing.trace(model, settings, control, samples, sink, progress)


def analyse(
    model: Model | None = None, *, seed: int | None = None, workers: int | None = None, cancel: Event | None = None
) -> "Analysis":
    """The mean field of a model, the paper's estimates, and in words which mechanism and which class it shows."""
    from vesmat.analyses.theory.analysis import analysis_of

    control = Control(workers, cancel)
    effort = effort_for(_settings(seed=seed), Purpose.REPORT)
    result = evaluate_watched(_model(model), effort, control, MEANS_ONLY, lambda rough: analysis_of(rough, Control(1)))
    return analysis_of(result, control)


def infer(
    model: Model | None = None,
    *,
    tau: Measured | None = None,
    j: Measured | None = None,
    k: Measured | None = None,
    organelle: str | None = None,
    seed: int | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> Inference:
    """km, η and a verdict from measurements: each a value or a range, such as 100, (0.01, 0.1) or "1:2min".

    `model` gives the rate laws; its own rates are not used. `organelle` fills in the paper's inputs.
    """
    spans = measured_spans(organelle, tau=tau, j=j, k=k)
    return infer_spans(_model(model), spans, _settings(seed=seed), Control(workers, cancel), progress)


def fit(
    data: Any,
    model: Model | None = None,
    *,
    a: str | None = None,
    b: str | None = None,
    by: str | None = None,
    track: str | None = None,
    time: str | None = None,
    lifetime: str | None = None,
    censored: str | None = None,
    observed: str | None = None,
    count: str | None = None,
    final_size: str | None = None,
    channels: str | None = None,
    durations: str | None = None,
    first_frame: float | str | None = None,
    last_frame: float | str | None = None,
    interval: float | str | None = None,
    k: Measured | None = None,
    fusion: str | None = None,
    nv: int | None = None,
    alpha: float | None = None,
    beta: float | None = None,
    steps: float | str | None = None,
    phi_commit: float | None = None,
    spread_j: float | None = None,
    spread_speed: float | None = None,
    simple: bool = False,
    free: Mapping[str, Measured] | Sequence[str] | str | None = None,
    follows_b: bool | str | None = None,
    threshold: bool | str | None = None,
    scaled: bool | str | None = None,
    smoothed: int | str | None = None,
    bleed: float | str | None = None,
    bleaching: bool | str | None = None,
    shortest: float | str | None = None,
    check: bool = False,
    encoding: str | None = None,
    seed: int | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> "Fit":
    """η, τ and a verdict from the lifetimes or two-channel tracks in a file, a folder or a DataFrame.

    `data` may also be a list of these: files and DataFrames are pooled, and folders are groups. `first_frame` and
    `last_frame` are the film's, and `durations` says whether a lifetime counts its "frames" or the "steps" between.

    `a` to `final_size` name columns whose headings are not the usual ones; `by` makes groups. `interval` is the time
    between frames, such as "2s", and `k` a range for the budding rate. `model` gives the rate laws that are assumed.
    The data choose the fusion law, unless `fusion` is given or the model's is not constant.

    The traits `nv` to `spread_speed` are fitted, unless they are given here, or the model does not have the paper's
    value. `simple` fixes the rest at the paper's values. `free` fits constants of written laws, as in {"n": (1, 8)}.

    `follows_b` to `bleaching` state what is known about the imaging. What is left out is found from the data.
    `shortest` is the shortest life that would have been seen, and by default is judged from those that were.
    With `check` the data are only read, and the Fit has no estimates.
    """
    traits = {"nv": nv, "alpha": alpha, "beta": beta, "steps": steps, "phi_commit": phi_commit}
    cell = Cell.parse(_model(model), fusion, simple, free, spread_j=spread_j, spread_speed=spread_speed, **traits)
    seed = _seed(seed)
    control = Control(workers, cancel)
    known_habits = KnownHabits.parse(follows_b, threshold, scaled, smoothed, bleed, bleaching, shortest)
    from vesmat.fitting.preview import preview
    from vesmat.fitting.readers import reading

    columns = {"track": track, "time": time, "lifetime": lifetime, "censored": censored, "final_size": final_size}
    columns |= {"a": a, "b": b, "by": by, "observed": observed, "count": count}
    named = reading.Named.parse(
        interval, channels=channels, durations=durations, first_frame=first_frame, last_frame=last_frame, **columns
    )
    measurements, source = reading.read_measurements(data, named, encoding)
    budding = None if k is None else reading.rate_in(k, measurements.time_unit)
    if check:
        return preview(measurements, source)
    from vesmat.fitting.fitter import fit_measurements

    return fit_measurements(measurements, source, cell, budding, known_habits, seed, control, progress)


def _in_unit_of_interval(model: Model, *intervals: Any) -> Model:
    """The model with its rates per the unit of the first interval that has one."""
    for interval in intervals:
        if isinstance(interval, str) and (unit := parse_quantity(INTERVAL, interval, is_rate=False)[1]):
            if not model.time_unit:
                raise InputError(
                    f"interval = {quoted(interval)} has a unit, but the rates have none: give them one too, as in "
                    "km = 3/min."
                )
            return model.replace(time_unit=unit)
    return model


def film(
    model: Model | None = None,
    *,
    out: PathLike | None = None,
    force: bool = False,
    seed: int | None = None,
    workers: int | None = None,
    cancel: Event | None = None,
    **filming: Any,
) -> "SyntheticFilm":
    """A synthetic film of a model, which `fit` takes as it is or as a CSV file. `out` saves it.

    `filming` may have `tracks`, `interval` (such as "2s"), `noise`, `spread_j` and `spread_speed`, and the habits of
    imaging: `follows_b` (frames), `threshold`, `bleed`, `bleaching`, `scaled`, `smoothed` and `shortest`.
    """
    model = _in_unit_of_interval(_model(model), filming.get("interval"))
    checked = Filming.parse(model.time_unit, **filming)
    from vesmat.fitting.synthetic import synthetic_film
    from vesmat.io.saving import save

    made = synthetic_film(model, checked, _seed(seed), Control(workers, cancel))
    if out is not None:
        save(made, out, force=force)
    return made


def _listed(values: Any) -> list[Any]:
    """The values in "10,40" or a sequence. A single value is a list of one."""
    values = values.split(",") if isinstance(values, str) else unwrapped(values)
    return list(values) if isinstance(values, Iterable) else [values]


def plan(
    model: Model | None = None,
    *,
    tracks: Any = (10, 40, 160),
    interval: Any = None,
    pinned: Model | str | None = None,
    simple: bool = False,
    seed: int | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
    cancel: Event | None = None,
    **filming: Any,
) -> "Plan":
    """For each of `tracks` and each `interval`: how wide a fit's interval of η would be, and how sure its verdict.

    With `pinned`, also the chance of telling the two models apart by η. It is a Model, or changes to `model` such as
    "k=0.3". `simple` plans for a fit that is told the model's traits. `filming` is as for `film`.
    """
    intervals = _listed(interval)
    if isinstance(pinned, str):
        pinned = with_changes(_model(model), pinned)
    model = _in_unit_of_interval(_model(model), *intervals)
    models = [model] if pinned is None else [model, in_unit_of(_model(pinned), model)]
    unit = model.time_unit
    designs = {Filming.parse(unit, tracks=n, interval=each, **filming) for n in _listed(tracks) for each in intervals}
    from vesmat.fitting.planning import plan_experiment

    return plan_experiment(models, list(designs), bool(simple), _seed(seed), Control(workers, cancel), progress)


def figure(
    name: str,
    *,
    seed: int | None = None,
    workers: int | None = None,
    progress: Progress | None = None,
    cancel: Event | None = None,
) -> "Page":
    """One of the paper's figures, such as "fig2c", to be given to `save`. Its `rows()` are its data."""
    name = figure_name(name)
    seed = _seed(seed)
    from vesmat.analyses.figures.context import FigureContext
    from vesmat.analyses.figures.pages import make_figure

    # The scans behind a figure keep the time limit, but none of them is the answer so far.
    with Watch(Control(workers).watch.seconds_left, is_watched=False):
        return make_figure(name, FigureContext(seed, Control(workers, cancel), progress))
