"""The scalar Gillespie kernel: one run at a time, for traces, populations, and runs too large for a lane.

It uses random numbers as the lanes do, so a trace of run i is run i of the ensemble. With several steps, it keeps the
due times (see `multi_step`) in a binary heap.

A run may also be a *place* of a population. That begins in any state and at any time, and goes on when its compartment
has left: it is empty until the next is born.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numba
import numpy as np

from vesmat.errors import OutOfRange
from vesmat.model.laws import Laws, is_committed, rates
from vesmat.solvers.gillespie import PATH_A, PATH_B, PATH_COLUMNS, PATH_TIME, PATH_VESICLES, Stage
from vesmat.solvers.gillespie.lane_rates import RATE_SOURCE, RateSource, scalar_rates
from vesmat.solvers.gillespie.lanes import COMMIT_SHARE, NV
from vesmat.solvers.gillespie.multi_step import POOL, next_delay, start_delays
from vesmat.solvers.gillespie.orders import (
    END_A,
    END_B,
    END_COLUMNS,
    END_EVENTS,
    END_TIME,
    END_VESICLES,
    RUN_SPEC,
    Order,
    RunSpec,
)
from vesmat.solvers.gillespie.rng import draw, seed_stream, uniform_pair
from vesmat.solvers.gillespie.stepping import Workspace, enter_stage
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
# The counters: runs finished, whether the next has started, due times in the heap, rows recorded, and the stage.
_FINISHED, _HAS_STARTED, _PENDING, _ROWS, _STAGE = range(5)
# The state of the run in progress. The clock is that of its sites (see `multi_step`). A place also has the time at
# which its compartment was born, and the size of all those that have left.
_TIME, _A, _B, _VESICLES, _EVENTS, _CLOCK, _BORN, _DEPARTED = range(8)
_STAGE_END, _SPEED, _BIRTH_RATE = range(3)

START_RUN, START_A, START_B, START_TIME, START_BORN = range(5)
"""The columns of the `starts` of places. The first is the number of the random stream."""
SUM_COLUMNS = 6
SUM_OCCUPIED, SUM_SIZE, SUM_PHI, SUM_AGE, SUM_BUDDING, SUM_LEAVING = range(SUM_COLUMNS)
"""What places add up at each time. The last is the rate at which size leaves whole; with several steps, where no state
has such a rate, it is the size that has left so far."""


class _Course(NamedTuple):
    """The first three have a row for each stage. The other two are empty unless the runs are places."""

    stages: np.ndarray
    models: np.ndarray
    operations: np.ndarray
    starts: np.ndarray
    sums: np.ndarray


_COURSE = numba.typeof(_Course(_NO_RECORD, _NO_RECORD, np.zeros((2, 2, 4), np.int64), _NO_RECORD, _NO_RECORD))


class _Saved(NamedTuple):
    """What the kernel keeps from one slice to the next."""

    counters: np.ndarray
    state: np.ndarray
    rng_state: np.ndarray
    delay_rng_state: np.ndarray
    delay_pool: np.ndarray


def _nothing_saved() -> _Saved:
    return _Saved(np.zeros(5, np.int64), np.zeros(8), np.zeros(4, np.uint64), np.zeros(4, np.uint64), np.zeros(POOL))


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
    _COURSE,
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
    source: RateSource,
    spec: RunSpec,
    course: _Course,
) -> None:
    """Work for one slice, or until `due_times` or `record` is full.

    `record`, unless it is empty, takes each run's state at each of `times`, or after every event if there are none.
    """
    counters, state, rng_state, delay_rng_state, delay_pool = saved
    stages, models, operations, starts, sums = course
    run = counters[_FINISHED]
    has_started = counters[_HAS_STARTED]
    pending = counters[_PENDING]
    rows = counters[_ROWS]
    stage = counters[_STAGE]
    t = state[_TIME]
    a = state[_A]
    b = state[_B]
    vesicles = state[_VESICLES]
    events = state[_EVENTS]
    clock = state[_CLOCK]
    born = state[_BORN]
    departed = state[_DEPARTED]
    has_steps = spec.steps != 1
    is_place = len(starts) > 0
    enter_stage(lanes, source, models, operations, stage)
    nv = lanes[NV]
    points = len(times)
    records_events = len(record) > 0 and points == 0
    for _ in range(_SLICE_EVENTS):
        if run == len(ends) or (records_events and rows == len(record)):
            break
        if not has_started:
            stream, a, b = first_run + run, spec.a, spec.b
            t = vesicles = events = clock = departed = 0.0
            if is_place:
                stream, a, b = int(starts[run, START_RUN]), starts[run, START_A], starts[run, START_B]
                t, born = starts[run, START_TIME], starts[run, START_BORN]
            seed_stream(rng_state, key, stream)
            start_delays(delay_rng_state, delay_pool, key, stream)
            if stage:
                enter_stage(lanes, source, models, operations, 0)
            pending = stage = 0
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
        fusion, maturation, budding, scale = scalar_rates(a, b, lanes, source)
        if is_place and a == 0:
            fusion = stages[stage, _BIRTH_RATE]
        scale /= stages[stage, _SPEED]
        random_maturation = 0.0 if has_steps else maturation
        random_rate = fusion + random_maturation + budding
        to_go = (due_times[0] - clock) * a
        falls_due = has_steps and a > 0 and to_go * random_rate < exponential * maturation
        wait = (max(to_go, 0.0) / maturation if falls_due else exponential / random_rate) * scale
        stage_end = math.inf if is_cut_off else stages[stage, _STAGE_END]
        if a == 0 and not (spec.keep_going or is_place):
            wait = stage_end = math.inf

        # The grid times that pass during the wait show the present state. At a change, it has the rates before it.
        event_time = t + wait
        if falls_due and spec.steps == math.inf:
            event_time *= 1 - _SAME_TIME
        while rows < (run + 1) * points and times[rows - run * points] < event_time:
            grid_time = times[rows - run * points]
            if grid_time > stage_end:
                break
            if is_place:
                point = rows - run * points
                size = (a + b) / nv
                if a > 0:
                    sums[point, SUM_OCCUPIED] += 1
                    sums[point, SUM_SIZE] += size
                    sums[point, SUM_PHI] += b / (a + b)
                    sums[point, SUM_AGE] += grid_time - born
                    sums[point, SUM_BUDDING] += budding / scale
                if has_steps:
                    sums[point, SUM_LEAVING] += departed
                elif is_committed(a - 1, b + 1, lanes[COMMIT_SHARE]):
                    sums[point, SUM_LEAVING] += size * maturation / scale
            elif is_cut_off and wait < math.inf and grid_time > t:
                _write(record, rows, grid_time, math.nan, math.nan, math.nan)
            else:
                _write(record, rows, grid_time, a, b, vesicles)
            rows += 1

        if stage_end < min(event_time, spec.until):
            clock += (stage_end - t) * maturation / (scale * max(a, 1.0))
            t = stage_end
            stage += 1
            enter_stage(lanes, source, models, operations, stage)
            continue

        if is_cut_off or event_time > spec.until or not wait < math.inf:
            ends[run, END_TIME] = t if is_cut_off or wait == math.inf else spec.until
            if is_place:
                ends[run, END_TIME] = spec.until - born
            ends[run, END_A] = a
            ends[run, END_B] = b
            ends[run, END_VESICLES] = vesicles
            ends[run, END_EVENTS] = events
            while rows < (run + 1) * points and not is_place:
                _write(record, rows, times[rows - run * points], math.nan, math.nan, math.nan)
                rows += 1
            run += 1
            rows = max(rows, run * points)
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
            born = born if a else t
            a += nv
        elif not falls_due and pick > fusion + random_maturation:
            b -= min(b, nv)
            vesicles += 1
        else:
            a -= 1
            b += 1
        if is_committed(a, b, lanes[COMMIT_SHARE]) and not spec.keep_going:
            a, b = 0.0, a + b
            if is_place:
                departed += b / nv
                b, pending = 0.0, 0
        if records_events:
            _write(record, rows, t, a, b, vesicles)
            rows += 1
    counters[_FINISHED] = run
    counters[_HAS_STARTED] = has_started
    counters[_PENDING] = pending
    counters[_ROWS] = rows
    counters[_STAGE] = stage
    state[_TIME] = t
    state[_A] = a
    state[_B] = b
    state[_VESICLES] = vesicles
    state[_EVENTS] = events
    state[_CLOCK] = clock
    state[_BORN] = born
    state[_DEPARTED] = departed


def birth_rate(laws: Laws) -> float:
    """The rate at which an empty place is filled: that at which a newborn would take a vesicle in."""
    return float(rates(laws.nv, 0.0, laws)[0])


def _slices(
    ends: np.ndarray,
    order: Order,
    times: np.ndarray,
    record: np.ndarray,
    control: Control,
    starts: np.ndarray = _NO_RECORD,
    sums: np.ndarray = _NO_RECORD,
) -> Iterator[np.ndarray]:
    """Run the kernel to the end, and yield its counters after each slice."""
    compiled = advance.load(control)
    begins, speeds, laws = zip(Stage(0.0, 1.0, order.laws), *order.stages, strict=True)
    workspace, models, operations = Workspace.for_stages(laws, control)
    stages = np.column_stack([(*begins[1:], math.inf), speeds, [birth_rate(each) for each in laws]])
    course = _Course(stages, models, operations, starts, sums)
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
            course,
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


def follow_places(
    starts: np.ndarray, order: Order, times: np.ndarray, control: Control
) -> tuple[np.ndarray, np.ndarray]:
    """The places' sums at each of `times`, and their `ends`, in which END_TIME is the compartment's age."""
    sums = np.zeros((len(times), SUM_COLUMNS))
    ends = np.empty((len(starts), END_COLUMNS))
    for counters in _slices(ends, order, times, _NO_RECORD, control, starts, sums):
        done = ends[: counters[_FINISHED]]
        is_cut_off = done[:, END_EVENTS] >= order.spec.max_events
        if is_cut_off.any() or (order.spec.steps != 1 and (done[:, END_A] > MOST_PENDING_SITES).any()):
            raise OutOfRange(
                f"a compartment has over {order.spec.max_events:.0e} events in this time, too many to follow a "
                "population: give an earlier until, a milder change or a smaller model."
            )
    return sums, ends


def events(end: np.ndarray, order: Order, control: Control, block: int) -> Iterator[np.ndarray]:
    """The paths of the runs, event by event, in blocks that share one buffer. `end` gets a row as each run ends."""
    record = np.empty((block, PATH_COLUMNS))
    for counters in _slices(end, order, _NO_TIMES, record, control):
        if counters[_ROWS] == block or counters[_FINISHED] == len(end):
            yield record[: counters[_ROWS]]
            counters[_ROWS] = 0
