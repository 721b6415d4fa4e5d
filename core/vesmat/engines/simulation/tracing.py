"""Simulating paths: one event by event, or many on a grid of times."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from vesmat.engines.control import Control
from vesmat.engines.simulation import scalar
from vesmat.engines.simulation.course import Course
from vesmat.engines.simulation.dispatch import in_pieces
from vesmat.engines.simulation.generator import stream_key
from vesmat.engines.simulation.thinning import Thinner
from vesmat.errors import InputError
from vesmat.model import Model, laws_of
from vesmat.paths import MOST_KEPT_STATES, SERIES, PathSettings, Trace, by_series, from_states
from vesmat.settings import Progress

Sink = Callable[[int, np.ndarray, np.ndarray], None]
"""Takes the number of a first run, the times, and the states (run, time, series) of a block of runs."""

_BLOCK_STATES = 2**18


def _course(model: Model, settings: PathSettings) -> Course:
    a, b = settings.start
    until = settings.until * model.km if settings.until else math.inf
    return Course(float(a), float(b), float(model.steps), float(settings.max_events), until, settings.keep_going)


def event_blocks(
    model: Model, settings: PathSettings, run: int, control: Control, block: int, end: np.ndarray
) -> Iterator[np.ndarray]:
    """One run's t, a, b, vesicles after each event, in blocks. `end` is filled once the run is over."""
    key = stream_key(model, settings.seed)
    for rows in scalar.events(end, run, key, laws_of(model), _course(model, settings), control, block):
        yield rows / [model.km, 1, 1, 1]


def _outcomes(ends: np.ndarray, model: Model, settings: PathSettings) -> dict[str, int]:
    matured = (ends[:, 1] == 0) & (not settings.keep_going)
    cut = (ends[:, 4] >= settings.max_events) | ((ends[:, 1] > scalar.MOST_PENDING_SITES) & (model.steps != 1))
    return {"events": int(ends[:, 4].sum()), "matured": int(matured.sum()), "censored": int((cut & ~matured).sum())}


def _one_path(model: Model, settings: PathSettings, control: Control, sink: Sink | None) -> Trace:
    end = np.zeros((1, 5))
    thinner = Thinner(np.array([0, *settings.start, 0], float), control)
    for block in event_blocks(model, settings, 0, control, 2**16, end):
        thinner.add(block)
    rows, outcomes = thinner.rows(), _outcomes(end, model, settings)
    if settings.until and not (outcomes["matured"] or outcomes["censored"] or rows[-1, 0] >= settings.until):
        rows = np.vstack([rows, [settings.until, *rows[-1, 1:]]])
    t, states = rows[:, 0], rows[None, :, 1:]
    if sink:
        sink(0, t, states)
    return from_states(model, settings, t, states, thinned=thinner.thinned, **outcomes)


def _typical_end(model: Model, settings: PathSettings, control: Control) -> float:
    """A round time by which most runs are over."""
    ends = np.empty((32, 5))
    course = _course(model, replace(settings, max_events=min(settings.max_events, 10**5)))
    scalar.finish_runs(ends, 0, stream_key(model, settings.seed), laws_of(model), course, control)
    return float(f"{(np.quantile(ends[:, 0], 0.9) or 1.0) / model.km:.1e}")


def _on_grid(
    model: Model,
    settings: PathSettings,
    control: Control,
    keep: bool,
    sink: Sink | None,
    progress: Progress | None,
) -> Trace:
    runs, points = settings.runs, settings.points or 0
    if keep and runs * points > MOST_KEPT_STATES:
        raise InputError(
            f"runs = {runs:,} times points = {points:,} is more than the {MOST_KEPT_STATES:,} states that can be "
            "kept: lower one of them, or write CSV, which is streamed."
        )
    until = settings.until or _typical_end(model, settings, control)
    settings = replace(settings, until=until)
    t = np.array([float(f"{until * i / (points - 1):.15g}") for i in range(points - 1)] + [until])
    key, laws, course = stream_key(model, settings.seed), laws_of(model), _course(model, settings)

    def block(first: int, count: int) -> tuple[np.ndarray, np.ndarray]:
        ends, record = np.empty((count, 5)), np.empty((count, points, 4))

        def work(piece: slice, inner: Control) -> None:
            rows = record[piece].reshape(-1, 4)
            scalar.finish_runs(ends[piece], first + piece.start, key, laws, course, inner, t * model.km, rows)

        in_pieces(count, work, control)
        return ends, record[:, :, 1:]

    kept, outcomes = [], {"events": 0, "matured": 0, "censored": 0}
    origin, total, squares = np.zeros((3, points, len(SERIES)))
    size = max(1, min(_BLOCK_STATES // points, 1024))
    for first in range(0, runs, size):
        ends, states = block(first, min(size, runs - first))
        origin = origin if first else states[0].copy()  # sums about one run keep the spread accurate
        total += (states - origin).sum(axis=0)
        squares += ((states - origin) ** 2).sum(axis=0)
        outcomes = {name: outcomes[name] + n for name, n in _outcomes(ends, model, settings).items()}
        if keep:
            kept.append(states)
        if sink:
            sink(first, t, states)
        if progress:
            progress(first + len(ends), runs)
    with np.errstate(invalid="ignore", divide="ignore"):
        sd = np.sqrt(np.maximum(squares - total**2 / runs, 0) / (runs - 1))
    return Trace(
        model=model,
        settings=settings,
        runs=runs,
        t=t,
        paths=by_series(np.concatenate(kept)) if keep else None,
        mean=by_series(origin + total / runs),
        sd=by_series(sd),
        thinned=False,
        **outcomes,
    )


def trace(
    model: Model,
    settings: PathSettings,
    control: Control,
    keep: bool,
    sink: Sink | None = None,
    progress: Progress | None = None,
) -> Trace:
    """Simulate paths. Those of many runs are held in memory only if `keep`; `sink` sees them all."""
    if settings.points is None:
        return _one_path(model, settings, control, sink)
    return _on_grid(model, settings, control, keep or settings.runs == 1, sink, progress)
