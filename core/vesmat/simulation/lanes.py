"""The vectorised Gillespie kernel: many runs side by side, one event each per step.

All lanes live in one flat array, a field at a constant stride, with counts held as floats. The loops over lanes have no
branches, which lets LLVM turn them into SIMD instructions. `twin.py` does the same job plainly.
"""

from typing import Any

import numpy as np

from vesmat.control import Control
from vesmat.jit import BITS, LAWS, REAL_ROWS, REALS, WHOLE, WHOLES, helper, kernel
from vesmat.laws import Laws, scaled_rates
from vesmat.simulation.arithmetic import as_bits, as_real, exp, fma, log_reduce, log_series
from vesmat.simulation.course import COURSE, Course
from vesmat.simulation.generator import event_uniforms, first_state, next_bits

LANES = 64
STEPS_PER_REFILL = 16
_VECTOR = 8
_TINY = 1e-200  # keeps the wait finite in a lane where nothing can happen any more
_SLICE_EVENTS = 4_000_000

# The first ten fields carry a run from step to step. The rest pass values from one loop to the next.
_CARRIED = 10
_S0, _S1, _S2, _S3, _A, _B, _T, _VESICLES, _EVENTS_LEFT, _RUN = (field * LANES for field in range(_CARRIED))
_INFLUX, _CHOICE, _LOG, _EXPONENT, _FUSION, _EITHER, _END = ((_CARRIED + field) * LANES for field in range(7))


@helper
def _take_logarithms(lanes: Any, width: int) -> None:
    for i in range(width):
        lanes[_EXPONENT + i], lanes[_LOG + i] = log_reduce(lanes[_LOG + i])
    for i in range(width):
        lanes[_LOG + i] = log_series(lanes[_EXPONENT + i], lanes[_LOG + i])


@helper
def _draw(lanes: Any, width: int) -> None:
    for i in range(width):
        bits, s0, s1, s2, s3 = next_bits(
            as_bits(lanes[_S0 + i]), as_bits(lanes[_S1 + i]), as_bits(lanes[_S2 + i]), as_bits(lanes[_S3 + i])
        )
        lanes[_S0 + i], lanes[_S1 + i] = as_real(s0), as_real(s1)
        lanes[_S2 + i], lanes[_S3 + i] = as_real(s2), as_real(s3)
        lanes[_CHOICE + i], lanes[_LOG + i] = event_uniforms(bits)
    _take_logarithms(lanes, width)


@helper
def _scale_influx(lanes: Any, width: int, laws: Laws) -> None:
    per_site = 1 / laws.nv
    for i in range(width):
        lanes[_LOG + i] = (lanes[_A + i] + lanes[_B + i]) * per_site
    _take_logarithms(lanes, width)
    for i in range(width):
        lanes[_INFLUX + i] = laws.j * exp(laws.beta * lanes[_LOG + i])


@helper
def _step(lanes: Any, width: int, laws: Laws) -> None:
    """One event in every lane. A lane whose run is over goes through the motions and changes nothing."""
    for i in range(width):
        fusion, maturation, budding, scale = scaled_rates(lanes[_A + i], lanes[_B + i], lanes[_INFLUX + i], laws)
        total = fusion + maturation + budding
        lanes[_FUSION + i], lanes[_EITHER + i] = fusion, fusion + maturation
        lanes[_CHOICE + i] *= total
        lanes[_LOG + i] *= scale / (total + _TINY)
    for i in range(width):
        a, b, left, pick = lanes[_A + i], lanes[_B + i], lanes[_EVENTS_LEFT + i], lanes[_CHOICE + i]
        live = min(a, left, 1.0)
        fused = live if pick < lanes[_FUSION + i] else 0.0
        budded = live if pick > lanes[_EITHER + i] else 0.0
        matured = live - fused - budded
        lanes[_A + i] = fma(fused, laws.nv, a - matured)
        lanes[_B + i] = fma(-budded, min(b, laws.nv), b + matured)
        lanes[_VESICLES + i] += budded
        lanes[_T + i] = fma(-live, lanes[_LOG + i], lanes[_T + i])
        lanes[_EVENTS_LEFT + i] = left - live


@helper
def _start(lanes: Any, i: int, run: int, first: int, key: Any, laws: Laws, course: Course) -> None:
    s0, s1, s2, s3 = first_state(key, first + run)
    lanes[_S0 + i], lanes[_S1 + i] = as_real(s0), as_real(s1)
    lanes[_S2 + i], lanes[_S3 + i] = as_real(s2), as_real(s3)
    lanes[_A + i], lanes[_B + i], lanes[_T + i], lanes[_VESICLES + i] = course.a, course.b, 0.0, 0.0
    lanes[_EVENTS_LEFT + i], lanes[_RUN + i], lanes[_INFLUX + i] = course.max_events, run, laws.j


@kernel("the simulation kernel", REALS, WHOLES, REAL_ROWS, WHOLE, BITS, LAWS, COURSE)
def advance(lanes: Any, counters: Any, ends: Any, first: int, key: Any, laws: Laws, course: Course) -> bool:
    """Work for one slice on the runs from `first` on, one for each row of `ends`. True once all are over."""
    started, busy = counters[0], counters[1]
    work = 0
    while work < _SLICE_EVENTS:
        while busy < LANES and started < len(ends):
            _start(lanes, busy, started, first, key, laws, course)
            busy += 1
            started += 1
        if busy == 0:
            break
        width = min(LANES, (busy + _VECTOR - 1) & -_VECTOR)
        for _ in range(STEPS_PER_REFILL):
            if laws.beta:
                _scale_influx(lanes, width, laws)
            _draw(lanes, width)
            _step(lanes, width, laws)
        work += width * STEPS_PER_REFILL
        # Busy lanes are kept at the front, so that the last long runs do not pay for idle ones.
        for i in range(busy - 1, -1, -1):
            if lanes[_A + i] == 0 or lanes[_EVENTS_LEFT + i] == 0:
                run = int(lanes[_RUN + i])
                ends[run, 0], ends[run, 1], ends[run, 2] = lanes[_T + i], lanes[_A + i], lanes[_B + i]
                ends[run, 3], ends[run, 4] = lanes[_VESICLES + i], course.max_events - lanes[_EVENTS_LEFT + i]
                busy -= 1
                for field in range(_CARRIED):
                    lanes[field * LANES + i] = lanes[field * LANES + busy]
                lanes[_EVENTS_LEFT + busy] = 0.0
    counters[0], counters[1] = started, busy
    return busy == 0 and started == len(ends)


def finish_runs(ends: np.ndarray, first: int, key: np.uint64, laws: Laws, course: Course, control: Control) -> None:
    """Fill each row of `ends` with how a run ended: t, a, b, vesicles and events."""
    compiled = advance.load(control)
    padded = np.zeros(_END + _VECTOR)
    offset = -padded.ctypes.data % 64 // 8  # vectors that straddle cache lines are slow
    lanes = padded[offset : offset + _END]
    counters = np.zeros(2, np.int64)
    control.check()
    while not compiled(lanes, counters, ends, first, key, laws, course):
        control.check()
