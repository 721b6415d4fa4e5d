"""The scalar Gillespie kernel: one run at a time, for traces, and for multi-step runs too large for a lane.

It uses random numbers as the lanes do, so a trace of run i is run i of the ensemble. With several steps, it keeps the
due times (see `multi_step`) in a binary heap.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numba
import numpy as np

from vesmat.model.laws import is_committed
from vesmat.solvers.gillespie import PATH_A, PATH_B, PATH_COLUMNS, PATH_TIME, PATH_VESICLES
from vesmat.solvers.gillespie.lane_rates import RATE_SOURCE, RateSource, scalar_rates
from vesmat.solvers.gillespie.lanes import COMMIT_SHARE, NV
from vesmat.solvers.gillespie.multi_step import POOL, next_delay, start_delays
from vesmat.solvers.gillespie.orders import END_A, END_B, END_EVENTS, END_TIME, END_VESICLES, RUN_SPEC, Order, RunSpec
from vesmat.solvers.gillespie.rng import draw, seed_stream, uniform_pair
from vesmat.solvers.gillespie.stepping import Workspace
from vesmat.solvers.gillespie.vector_math import log
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.runtime.jit import BITS, REAL_ROWS, REALS, WHOLE, at, helper, kernel

MOST_PENDING_SITES = 2**25
"""A multi-step run that holds more immature sites than this is censored, which bounds its memory at 256 MB."""

_SLICE_EVENTS = 400_000
# A fixed delay can end exactly on a grid time, apart from rounding. Within this share, it counts as having ended.
_SAME_TIME = 1e-11
_NO_TIMES = np.zeros(0)
_NO_RECORD = np.zeros((0, PATH_COLUMNS))
# The counters: runs finished, whether the next has started, due times in the heap, and rows recorded.
_FINISHED, _HAS_STARTED, _PENDING, _ROWS = range(4)
# The state of the run in progress. The clock is that of its sites (see `multi_step`).
_TIME, _A, _B, _VESICLES, _EVENTS, _CLOCK = range(6)


class _Saved(NamedTuple):
    """What the kernel keeps from one slice to the next."""

    counters: np.ndarray
    state: np.ndarray
    rng_state: np.ndarray
    delay_rng_state: np.ndarray
    delay_pool: np.ndarray


def _nothing_saved() -> _Saved:
    return _Saved(np.zeros(4, np.int64), np.zeros(6), np.zeros(4, np.uint64), np.zeros(4, np.uint64), np.zeros(POOL))


@helper
def _push(heap: np.ndarray, size: int, value: float) -> None:
    while size > 0 and heap[at((size - 1) >> 1)] > value:
        heap[at(size)] = heap[at((size - 1) >> 1)]
        size = (size - 1) >> 1
    heap[at(size)] = value


@helper
def _pop(heap: np.ndarray, size: int) -> None:
    """Sink the gap to the bottom, then fill it with the last entry. That takes fewer unpredictable branches."""
    gap = 0
    child = 1
    while child < size - 1:
        child += heap[at(child + 1)] < heap[at(child)]
        heap[at(gap)] = heap[at(child)]
        gap = child
        child = 2 * child + 1
    _push(heap, gap, heap[at(size - 1)])


@helper
def _write(record: np.ndarray, row: int, t: float, a: float, b: float, vesicles: float) -> None:
    record[row, PATH_TIME] = t
    record[row, PATH_A] = a
    record[row, PATH_B] = b
    record[row, PATH_VESICLES] = vesicles


@kernel(
    "the path kernel",
    numba.typeof(_nothing_saved()),
    REALS,
    REAL_ROWS,
    REALS,
    REAL_ROWS,
    WHOLE,
    BITS,
    REALS,
    RATE_SOURCE,
    RUN_SPEC,
)
def advance(
    saved: _Saved,
    due_times: np.ndarray,
    ends: np.ndarray,
    times: np.ndarray,
    record: np.ndarray,
    first_run: int,
    key: np.uint64,
    lanes: np.ndarray,
    rates: RateSource,
    spec: RunSpec,
) -> None:
    """Work for one slice, or until `due_times` or `record` is full.

    `record`, unless it is empty, takes each run's state at each of `times`, or after every event if there are none.
    """
    counters, state, rng_state, delay_rng_state, delay_pool = saved
    run = counters[_FINISHED]
    has_started = counters[_HAS_STARTED]
    pending = counters[_PENDING]
    rows = counters[_ROWS]
    t = state[_TIME]
    a = state[_A]
    b = state[_B]
    vesicles = state[_VESICLES]
    events = state[_EVENTS]
    clock = state[_CLOCK]
    has_steps = spec.steps != 1
    nv = lanes[NV]
    points = len(times)
    records_events = len(record) > 0 and points == 0
    for _ in range(_SLICE_EVENTS):
        if run == len(ends) or (records_events and rows == len(record)):
            break
        if not has_started:
            seed_stream(rng_state, key, first_run + run)
            start_delays(delay_rng_state, delay_pool, key, first_run + run)
            a, b = spec.a, spec.b
            t = vesicles = events = clock = 0.0
            pending = 0
            has_started = 1
        is_cut_off = events >= spec.max_events or (has_steps and a > MOST_PENDING_SITES)
        if has_steps and pending < a and not is_cut_off:
            if pending == len(due_times):
                break
            _push(due_times, pending, clock + next_delay(delay_rng_state, delay_pool, spec.steps))
            pending += 1
            continue

        # The wait for the next event. With several steps, maturation/a is the speed of the sites' clock.
        choice, uniform = uniform_pair(draw(rng_state))
        exponential = -log(uniform)
        fusion, maturation, budding, scale = scalar_rates(a, b, lanes, rates)
        random_maturation = 0.0 if has_steps else maturation
        random_rate = fusion + random_maturation + budding
        to_go = (due_times[0] - clock) * a
        falls_due = has_steps and a > 0 and to_go * random_rate < exponential * maturation
        wait = (max(to_go, 0.0) / maturation if falls_due else exponential / random_rate) * scale
        if a == 0 and not spec.keep_going:
            wait = math.inf

        # The grid times that pass during the wait show the present state.
        event_time = t + wait
        if falls_due and spec.steps == math.inf:
            event_time *= 1 - _SAME_TIME
        while rows < (run + 1) * points and times[rows - run * points] < event_time:
            grid_time = times[rows - run * points]
            if is_cut_off and wait < math.inf and grid_time > t:
                _write(record, rows, grid_time, math.nan, math.nan, math.nan)
            else:
                _write(record, rows, grid_time, a, b, vesicles)
            rows += 1

        if is_cut_off or event_time > spec.until or not wait < math.inf:
            ends[run, END_TIME] = t if is_cut_off or wait == math.inf else spec.until
            ends[run, END_A] = a
            ends[run, END_B] = b
            ends[run, END_VESICLES] = vesicles
            ends[run, END_EVENTS] = events
            while rows < (run + 1) * points:
                _write(record, rows, times[rows - run * points], math.nan, math.nan, math.nan)
                rows += 1
            run += 1
            has_started = 0
            continue

        t = min(t + wait, spec.until)
        events += 1
        pick = choice * random_rate
        if falls_due:
            clock = due_times[0]
            _pop(due_times, pending)
            pending -= 1
        else:
            clock += exponential * maturation / (random_rate * max(a, 1.0))
        if not falls_due and pick < fusion:
            a += nv
        elif not falls_due and pick > fusion + random_maturation:
            b -= min(b, nv)
            vesicles += 1
        else:
            a -= 1
            b += 1
        if is_committed(a, b, lanes[COMMIT_SHARE]) and not spec.keep_going:
            a, b = 0.0, a + b
        if records_events:
            _write(record, rows, t, a, b, vesicles)
            rows += 1
    counters[_FINISHED] = run
    counters[_HAS_STARTED] = has_started
    counters[_PENDING] = pending
    counters[_ROWS] = rows
    state[_TIME] = t
    state[_A] = a
    state[_B] = b
    state[_VESICLES] = vesicles
    state[_EVENTS] = events
    state[_CLOCK] = clock


def _slices(
    ends: np.ndarray, order: Order, times: np.ndarray, record: np.ndarray, control: Control
) -> Iterator[np.ndarray]:
    """Run the kernel to the end, and yield its counters after each slice."""
    compiled = advance.load(control)
    workspace = Workspace.for_scalars(order.laws, control)
    saved = _nothing_saved()
    due_times = np.zeros(256)
    while saved.counters[_FINISHED] < len(ends):
        control.check()
        if saved.counters[_PENDING] == len(due_times) < MOST_PENDING_SITES:
            due_times = np.concatenate([due_times, np.empty(len(due_times))])
        compiled(
            saved,
            due_times,
            ends,
            times,
            record,
            order.runs.start,
            order.key,
            workspace.lanes,
            workspace.rates,
            order.spec,
        )
        workspace.raise_any_fault()
        yield saved.counters


def finish_runs(
    ends: np.ndarray, order: Order, control: Control, times: np.ndarray = _NO_TIMES, record: np.ndarray = _NO_RECORD
) -> None:
    """Fill `ends` for the runs of an order, and `record` with each run's path at `times`.

    Past the end of a censored run, the state is NaN.
    """
    for _ in _slices(ends, order, times, record, control):
        pass


def events(end: np.ndarray, order: Order, control: Control, block: int) -> Iterator[np.ndarray]:
    """The paths of the runs, event by event, in blocks that share one buffer. `end` gets a row as each run ends."""
    record = np.empty((block, PATH_COLUMNS))
    for counters in _slices(end, order, _NO_TIMES, record, control):
        if counters[_ROWS] == block or counters[_FINISHED] == len(end):
            yield record[: counters[_ROWS]]
            counters[_ROWS] = 0
