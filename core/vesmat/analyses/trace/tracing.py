"""`trace`: simulating paths, one event by event, or many on a grid of times."""

import logging
import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import IO, Any, Unpack, overload

import numpy as np

from vesmat.analyses.averaging import Track, average
from vesmat.analyses.trace.aligned import AlignedTrace
from vesmat.analyses.trace.answer import Census, Trace, by_series, from_states, shared_columns
from vesmat.analyses.trace.settings import ALIGN, MOST_KEPT_STATES, PathSettings
from vesmat.analyses.trace.thinning import Thinner
from vesmat.analyses.treatment import At, parse_treatment, stages_of
from vesmat.errors import GrowsForEver, InputError, TimeUp
from vesmat.io import csv_out
from vesmat.model import Model, laws_of
from vesmat.model.soundness import require_sound
from vesmat.solvers.gillespie import PATH_A, PATH_COLUMNS, PATH_TIME, scalar
from vesmat.solvers.gillespie.dispatch import in_pieces
from vesmat.solvers.gillespie.interpreter import interpret
from vesmat.solvers.gillespie.orders import END_A, END_COLUMNS, END_EVENTS, END_TIME, Order, RunSpec
from vesmat.solvers.gillespie.rng import stream_key
from vesmat.solvers.options import Threads, model_or_default, parse_options
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.settings import Progress, warn_of_rounded_seeds

Sink = Callable[[int, np.ndarray, np.ndarray], None]
"""Takes a block of runs: the number of its first run, the times, and the states by run, time and series."""

# A block of runs has at most this many runs and this many states, which take 8 MB.
_BLOCK_RUNS = 1024
_BLOCK_STATES = 2**18
_BLOCK_EVENTS = 2**16
# The default end of a time grid comes from this many short trial runs.
_TRIAL_RUNS = 32
_TRIAL_EVENTS = 10**5
# Lives to be aligned must end. Even if their lengths are exponential, all but 1e-8 do within so many times the time
# that nine in ten take. The frames are then a two hundredth of that time apart.
_ALIGNED_SPAN = 8
_ALIGNED_POINTS = 1601
_ALIGNED_RUNS = 200


def _order(model: Model, settings: PathSettings, runs: range) -> Order:
    a, b = settings.start
    until = settings.until * model.km if settings.until else math.inf
    spec = RunSpec(float(a), float(b), float(model.steps), float(settings.max_events), until, settings.keep_going)
    stages = stages_of(model, parse_treatment(model, settings.at))
    return Order(stream_key(model, settings.seed), laws_of(model), spec, runs, stages)


def event_blocks(
    model: Model, settings: PathSettings, run: int, control: Control, block: int, end: np.ndarray
) -> Iterator[np.ndarray]:
    """One run's t, a, b and vesicles after each event, in blocks. `end` is filled once the run is over."""
    for rows in scalar.events(end, _order(model, settings, range(run, run + 1)), control, block):
        yield rows / [model.km, 1, 1, 1]


def load_kernels(control: Control) -> None:
    """Wait for the compiler now, so that `event_blocks` need not."""
    scalar.advance.load(control)
    interpret.load(control)


def _outcomes(ends: np.ndarray, model: Model, settings: PathSettings) -> dict[str, int]:
    matured = (ends[:, END_A] == 0) & (not settings.keep_going)
    cut_off = ends[:, END_EVENTS] >= settings.max_events
    if model.steps != 1:
        cut_off |= ends[:, END_A] > scalar.MOST_PENDING_SITES
    return {
        "events": int(ends[:, END_EVENTS].sum()),
        "matured": int(matured.sum()),
        "censored": int((cut_off & ~matured).sum()),
    }


def _one_path(model: Model, settings: PathSettings, control: Control, sink: Sink | None) -> Trace:
    end = np.zeros((1, END_COLUMNS))
    thinner = Thinner(np.array([0, *settings.start, 0], float))
    events = 0
    try:
        for block in event_blocks(model, settings, 0, control, _BLOCK_EVENTS, end):
            thinner.add(block)
            events += len(block)
    except TimeUp:
        if not events:
            raise
        # The path so far is the very one that this cap on events gives.
        settings = replace(settings, max_events=events)
        end[0, [END_A, END_EVENTS]] = thinner.rows()[-1, PATH_A], events
    rows = thinner.rows()
    outcomes = _outcomes(end, model, settings)
    has_ended = outcomes["matured"] or outcomes["censored"]
    if settings.until and not has_ended and rows[-1, PATH_TIME] < settings.until:
        rows = np.vstack([rows, [settings.until, *rows[-1, PATH_A:]]])
    t = rows[:, PATH_TIME]
    states = rows[None, :, PATH_A:]
    if sink:
        sink(0, t, states)
    return from_states(model, settings, t, states, thinned=thinner.thinned, **outcomes)


def _typical_end(model: Model, settings: PathSettings, control: Control) -> float:
    """A round time by which nine runs in ten are over."""
    short = replace(settings, max_events=min(settings.max_events, _TRIAL_EVENTS))
    ends = np.empty((_TRIAL_RUNS, END_COLUMNS))
    scalar.finish_runs(ends, _order(model, short, range(_TRIAL_RUNS)), control)
    end_time = np.quantile(ends[:, END_TIME], 0.9) or 1.0
    return float(f"{end_time / model.km:.1e}")


def _runs_on_grid(order: Order, times: np.ndarray, control: Control) -> tuple[np.ndarray, np.ndarray]:
    """The `ends` of the runs, and their states by run, time and series. `times` are in units of 1/km."""
    count = len(order.runs)
    ends = np.empty((count, END_COLUMNS))
    record = np.empty((count, len(times), PATH_COLUMNS))

    def simulate(piece: slice, inner: Control) -> None:
        rows = record[piece].reshape(-1, PATH_COLUMNS)
        scalar.finish_runs(ends[piece], order.for_runs(order.runs[piece]), inner, times, rows)

    in_pieces(count, simulate, control)
    return ends, record[:, :, PATH_A:]


def _on_grid(
    model: Model,
    settings: PathSettings,
    control: Control,
    keep: bool,
    sink: Sink | None,
    progress: Progress | None,
) -> Trace:
    runs = settings.runs
    points = settings.points or 0
    if keep and runs * points > MOST_KEPT_STATES:
        raise InputError(
            f"runs = {runs:,} times points = {points:,} is more than the {MOST_KEPT_STATES:,} states that can be "
            "kept: lower one of them, or write CSV, which is streamed."
        )
    until = settings.until or _typical_end(model, settings, control)
    settings = replace(settings, until=until)
    t = np.array([float(f"{until * i / (points - 1):.15g}") for i in range(points - 1)] + [until])

    kept = []
    outcomes: Counter[str] = Counter()
    census = Census(settings.keep_going)
    block_runs = max(1, min(_BLOCK_STATES // points, _BLOCK_RUNS))
    for first in range(0, runs, block_runs):
        order = _order(model, settings, range(first, min(first + block_runs, runs)))
        try:
            ends, states = _runs_on_grid(order, t * model.km, control)
        except TimeUp:
            if not first:
                raise
            logging.getLogger("vesmat").warning("the time limit left %s runs unfinished.", f"{runs - first:,}")
            settings = replace(settings, runs=first)
            break
        census.add(states)
        outcomes.update(_outcomes(ends, model, settings))
        if keep:
            kept.append(states)
        if sink:
            sink(first, t, states)
        if progress:
            progress(order.runs.stop, runs)
    paths = by_series(np.concatenate(kept)) if keep else None
    fields = census.trace_fields()
    fields.update(outcomes)
    return Trace(model=model, settings=settings, t=t, paths=paths, time_unit=model.time_unit, **fields)


def _simulate_paths(
    model: Model, settings: PathSettings, control: Control, keep: bool, sink: Sink | None, progress: Progress | None
) -> Trace:
    """Simulate paths. Those of many runs are held in memory only if `keep`; `sink` sees them all."""
    try:
        require_sound(model, settings.start)
        for change in parse_treatment(model, settings.at):
            require_sound(change.model, settings.start)
    except GrowsForEver as error:
        # Such a model has no η, but its paths can still be watched.
        logging.getLogger("vesmat").warning("%s", error)
    if settings.points is None:
        return _one_path(model, settings, control, sink)
    return _on_grid(model, settings, control, keep or settings.runs == 1, sink, progress)


def _aligned(
    model: Model, settings: PathSettings, align: str, control: Control, progress: Progress | None
) -> AlignedTrace:
    if settings.keep_going or settings.runs == 1:
        raise InputError("align averages lives that end: give runs of 2 or more, and leave out keep_going.")
    if settings.runs * (settings.points or 0) > MOST_KEPT_STATES:
        raise InputError(f"runs times points is over the {MOST_KEPT_STATES:,} states that can be aligned: lower one.")
    tracks: list[Track] = []

    def keep_whole_lives(_: int, t: np.ndarray, states: np.ndarray) -> None:
        for a, b, _vesicles in states.transpose(0, 2, 1):
            if a[-1] == 0:
                frames = slice(int(a.argmin()) + 1)
                tracks.append(Track(t[frames], a[frames].copy(), b[frames].copy()))

    require_sound(model, settings.start)
    settings = replace(settings, until=settings.until or _ALIGNED_SPAN * _typical_end(model, settings, control))
    runs = _simulate_paths(model, settings, control, False, keep_whole_lives, progress).runs
    mean = average(tracks, align)
    if mean is None:
        raise InputError(
            f"too few lives can be aligned: {len(tracks):,} of {runs:,} ended by time {settings.until:g}, and one "
            "needs three frames with both markers. Give a later until, or more points or runs."
        )
    return AlignedTrace(model=model, at=settings.at, seed=settings.seed, unfinished=runs - len(tracks), average=mean)


@overload
def trace(model: Model | None = None, *, align: None = None, **options: Any) -> Trace: ...
@overload
def trace(model: Model | None = None, *, align: str, **options: Any) -> AlignedTrace: ...
def trace(  # type: ignore[misc]
    model: Model | None = None,
    *,
    runs: int | None = None,
    until: float | str | None = None,
    points: int | None = None,
    start: tuple[int, int] | str | None = None,
    keep_going: bool = False,
    at: At = None,
    align: str | None = None,
    seed: int | None = None,
    max_events: int | None = None,
    samples: bool = False,
    stream: IO[str] | None = None,
    **options: Unpack[Threads],
) -> Trace | AlignedTrace:
    """One path event by event or, given `points` or several `runs`, paths on a time grid with their mean and spread.

    The paths of many runs are kept only if `samples`; `stream` takes them as CSV as they are made. `keep_going` leaves
    a constant influx on at A = 0. `at` changes the model on the way, as in ["1:k=0", "5:washout"]. `align` gives
    instead the average of whole lives about their "crossover", "birth" or "end".
    """
    model = model_or_default(model)
    _, control, progress = parse_options(options, Threads)
    if align is not None:
        runs = _ALIGNED_RUNS if runs is None else runs
        points = _ALIGNED_POINTS if points is None else points
    given = {"runs": runs, "until": until, "points": points, "seed": seed, "max_events": max_events}
    settings = PathSettings.parse(model, start, keep_going, at, **given)
    warn_of_rounded_seeds([settings.seed])
    if align is not None:
        return _aligned(model, settings, ALIGN.parse(align), control, progress)
    sink = (
        None
        if stream is None
        else partial(csv_out.write_states, stream, shared_columns(model.time_unit, settings.keep_going))
    )
    return _simulate_paths(model, settings, control, samples, sink, progress)
