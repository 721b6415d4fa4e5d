"""The scalar Gillespie kernel: one run at a time, for traces, and for multi-step runs too large for a lane.

It uses random numbers as the vectorised kernels do, so a trace of run i is run i of the ensemble.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from vesmat.engines.control import Control
from vesmat.engines.jit import BITS, LAWS, REAL_ROWS, REALS, WHOLE, WHOLES, WORDS, helper, kernel
from vesmat.engines.simulation.arithmetic import log
from vesmat.engines.simulation.course import COURSE, Course
from vesmat.engines.simulation.generator import draw, event_uniforms, first_state
from vesmat.engines.simulation.schedule import POOL, next_delay, pop, push, start_delays
from vesmat.model.laws import Laws, influx_at, scaled_rates

MOST_PENDING_SITES = 2**25
"""A multi-step run that holds more immature sites than this is censored, which bounds its memory at 256 MB."""

_SLICE_EVENTS = 400_000
# A fixed delay can end exactly on a grid time, but for the rounding in a sum of waits. The row then shows it as over.
_SAME_TIME = 1e-11
_RUN, _STARTED, _PENDING, _ROWS = range(4)
_NO_TIMES = np.zeros(0)
_NO_RECORD = np.zeros((0, 4))


@helper
def _write(record: Any, row: int, t: float, a: float, b: float, vesicles: float) -> int:
    record[row, 0], record[row, 1], record[row, 2], record[row, 3] = t, a, b, vesicles
    return row + 1


@kernel(
    "the path kernel", WHOLES, REALS, WORDS, WORDS, REALS, REALS, REAL_ROWS, REALS, REAL_ROWS, WHOLE, BITS, LAWS, COURSE
)
def advance(
    counters: Any,
    path: Any,
    stream: Any,
    delay_stream: Any,
    pool: Any,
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
    staged, points = course.steps != 1, len(times)
    every_event = len(record) > 0 and points == 0
    work = 0
    while work < _SLICE_EVENTS and run < len(ends) and not (every_event and rows == len(record)):
        work += 1
        if not started:
            stream[0], stream[1], stream[2], stream[3] = first_state(key, first + run)
            t, a, b, vesicles, events, clock = 0.0, course.a, course.b, 0.0, 0.0, 0.0
            started, pending = 1, 0
            start_delays(delay_stream, pool, key, first + run)
        cut = events >= course.max_events or (staged and a > MOST_PENDING_SITES)
        if staged and pending < a and not cut:
            if pending == len(due):
                break
            push(due, pending, clock + next_delay(delay_stream, pool, course.steps))
            pending += 1
            continue
        pick, uniform = event_uniforms(draw(stream))
        hazard = -log(uniform)

        fusion, maturation, budding, scale = influx_at(0.0, laws), 0.0, 0.0, 1.0
        if a + b > 0:
            fusion, maturation, budding, scale = scaled_rates(a, b, influx_at(a + b, laws), laws)
        # With several steps, maturation is no random event. Its rate over a is the speed of the sites' clock.
        random_maturation = 0.0 if staged else maturation
        total = fusion + random_maturation + budding
        ahead = (due[0] - clock) * a
        ripe = staged and a > 0 and ahead * total < hazard * maturation
        wait = (max(ahead, 0.0) / maturation if ripe else hazard / total) * scale
        if a == 0 and not course.keep_going:
            wait = math.inf

        earliest = (t + wait) * (1 - _SAME_TIME if ripe and course.steps == math.inf else 1)
        while rows < (run + 1) * points and times[rows - run * points] < earliest:
            known = math.nan if cut and wait < math.inf and times[rows - run * points] > t else 1.0
            rows = _write(record, rows, times[rows - run * points], a * known, b * known, vesicles * known)
        if cut or earliest > course.until or not wait < math.inf:
            ends[run, 0] = t if cut or wait == math.inf else course.until
            ends[run, 1], ends[run, 2], ends[run, 3], ends[run, 4] = a, b, vesicles, events
            while rows < (run + 1) * points:
                rows = _write(record, rows, times[rows - run * points], math.nan, math.nan, math.nan)
            run, started = run + 1, 0
            continue

        t, events = min(t + wait, course.until), events + 1
        pick *= total
        if ripe:
            clock = due[0]
            pop(due, pending)
            a, b, pending = a - 1, b + 1, pending - 1
        else:
            clock += hazard * maturation / (total * max(a, 1.0))
            if pick < fusion:
                a += laws.nv
            elif pick > fusion + random_maturation:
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
    delays = np.zeros(4, np.uint64), np.zeros(POOL)
    while counters[_RUN] < len(ends):
        control.check()
        if counters[_PENDING] == len(due) < MOST_PENDING_SITES:
            due = np.concatenate([due, np.empty(len(due))])
        compiled(counters, path, stream, *delays, due, ends, times, record, first, key, laws, course)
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
