"""The scalar Gillespie kernel: one run at a time, for traces and for multi-step maturation.

With one step it uses random numbers as `lanes.py` does, so a trace of run i is run i of the ensemble.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from vesmat.control import Control
from vesmat.jit import BITS, LAWS, REAL_ROWS, REALS, WHOLE, WHOLES, WORDS, helper, kernel
from vesmat.laws import Laws, clock_speed, rates
from vesmat.simulation.arithmetic import log
from vesmat.simulation.course import COURSE, Course
from vesmat.simulation.generator import draw, event_uniforms, first_state, maturation_delay

MOST_PENDING_SITES = 2**25
"""A multi-step run that holds more immature sites than this is censored, which bounds its memory at 256 MB."""

_SLICE_EVENTS = 400_000
_RUN, _STARTED, _PENDING, _ROWS = range(4)
_NO_TIMES = np.zeros(0)
_NO_RECORD = np.zeros((0, 4))


@helper
def _push(heap: Any, size: int, value: float) -> None:
    while size > 0 and heap[(size - 1) >> 1] > value:
        heap[size] = heap[(size - 1) >> 1]
        size = (size - 1) >> 1
    heap[size] = value


@helper
def _pop(heap: Any, size: int) -> None:
    size -= 1
    value, parent, child = heap[size], 0, 1
    while child < size:
        child += heap[child + 1] < heap[child]  # heap[size] is `value` itself, so choosing it ends the loop
        if heap[child] >= value:
            break
        heap[parent] = heap[child]
        parent, child = child, 2 * child + 1
    heap[parent] = value


@helper
def _write(record: Any, row: int, t: float, a: float, b: float, vesicles: float) -> int:
    record[row, 0], record[row, 1], record[row, 2], record[row, 3] = t, a, b, vesicles
    return row + 1


@kernel("the path kernel", WHOLES, REALS, WORDS, REALS, REAL_ROWS, REALS, REAL_ROWS, WHOLE, BITS, LAWS, COURSE)
def advance(
    counters: Any,
    path: Any,
    stream: Any,
    due: Any,
    ends: Any,
    times: Any,
    record: Any,
    first: int,
    key: Any,
    laws: Laws,
    course: Course,
) -> None:
    """Work for one slice, or until `due` or `record` is full.

    `due` is a heap of the clock readings at which the immature sites will mature. `record`, unless empty, takes the
    state at each of `times`, or after every event if there are none.
    """
    run, started, pending, rows = counters[_RUN], counters[_STARTED], counters[_PENDING], counters[_ROWS]
    t, a, b, vesicles, events, clock = path[0], path[1], path[2], path[3], path[4], path[5]
    staged = course.steps != 1
    every_event = len(record) > 0 and len(times) == 0
    for _ in range(_SLICE_EVENTS):
        if run == len(ends) or (every_event and rows == len(record)):
            break
        if not started:
            stream[0], stream[1], stream[2], stream[3] = first_state(key, first + run)
            t, a, b, vesicles, events, clock = 0.0, course.a, course.b, 0.0, 0.0, 0.0
            started, pending = 1, 0
        cut = events >= course.max_events or (staged and a > MOST_PENDING_SITES)
        if staged and pending < a and not cut:
            if pending == len(due):
                break
            _push(due, pending, clock + maturation_delay(stream, course.steps))
            pending += 1
            continue

        fusion, maturation, budding = (0.0 if laws.beta else laws.j), 0.0, 0.0
        if a + b > 0:
            fusion, maturation, budding = rates(a, b, laws)
        speed, ripening = 0.0, math.inf
        if staged and a > 0:
            maturation, speed = 0.0, clock_speed(a, b, laws)
            ripening = max(due[0] - clock, 0.0) / speed
        total = fusion + maturation + budding
        pick, uniform = event_uniforms(draw(stream))
        wait = -log(uniform) / total
        ripe = ripening < wait
        wait = min(wait, ripening) if a > 0 or course.keep_going else math.inf
        cut = cut and wait < math.inf

        while rows < (run + 1) * len(times) and times[rows - run * len(times)] < t + wait:
            known = math.nan if cut and times[rows - run * len(times)] > t else 1.0
            rows = _write(record, rows, times[rows - run * len(times)], a * known, b * known, vesicles * known)
        if cut or wait == math.inf or t + wait > course.until:
            ends[run, 0] = t if cut or wait == math.inf else course.until
            ends[run, 1], ends[run, 2], ends[run, 3], ends[run, 4] = a, b, vesicles, events
            while rows < (run + 1) * len(times):
                rows = _write(record, rows, times[rows - run * len(times)], math.nan, math.nan, math.nan)
            run, started = run + 1, 0
            continue

        t, clock, events = t + wait, clock + speed * wait, events + 1
        pick *= total
        if ripe:
            clock = due[0]
            _pop(due, pending)
            a, b, pending = a - 1, b + 1, pending - 1
        elif pick < fusion:
            a += laws.nv
        elif pick > fusion + maturation:
            b, vesicles = b - min(b, laws.nv), vesicles + 1
        else:
            a, b = a - 1, b + 1
        if every_event:
            rows = _write(record, rows, t, a, b, vesicles)
    counters[_RUN], counters[_STARTED], counters[_PENDING], counters[_ROWS] = run, started, pending, rows
    path[0], path[1], path[2], path[3], path[4], path[5] = t, a, b, vesicles, events, clock


def _slices(
    ends: np.ndarray,
    times: np.ndarray,
    record: np.ndarray,
    first: int,
    key: np.uint64,
    laws: Laws,
    course: Course,
    control: Control,
) -> Iterator[np.ndarray]:
    compiled = advance.load(control)
    counters, path, stream, due = np.zeros(4, np.int64), np.zeros(6), np.zeros(4, np.uint64), np.zeros(256)
    while counters[_RUN] < len(ends):
        control.check()
        if counters[_PENDING] == len(due) < MOST_PENDING_SITES:
            due = np.concatenate([due, np.empty(len(due))])
        compiled(counters, path, stream, due, ends, times, record, first, key, laws, course)
        yield counters


def finish_runs(
    ends: np.ndarray,
    first: int,
    key: np.uint64,
    laws: Laws,
    course: Course,
    control: Control,
    times: np.ndarray = _NO_TIMES,
    record: np.ndarray = _NO_RECORD,
) -> None:
    """Fill each row of `ends` with how a run ended, and `record` with each run's t, a, b, vesicles at `times`.

    Past the end of a censored run, the state is NaN.
    """
    for _ in _slices(ends, times, record, first, key, laws, course, control):
        pass


def events(
    end: np.ndarray, run: int, key: np.uint64, laws: Laws, course: Course, control: Control, block: int
) -> Iterator[np.ndarray]:
    """The t, a, b, vesicles after each event of one run, in blocks that share one buffer. It fills `end` at last."""
    record = np.empty((block, 4))
    for counters in _slices(end, _NO_TIMES, record, run, key, laws, course, control):
        if counters[_ROWS] == block or counters[_RUN]:
            yield record[: counters[_ROWS]]
            counters[_ROWS] = 0
