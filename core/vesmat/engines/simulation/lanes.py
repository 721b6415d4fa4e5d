"""Many runs side by side, one event each per step: the parts that the two vectorised kernels share.

All lanes live in one flat array, a field at a constant stride, with counts held as floats. The loops over lanes have no
branches, which lets LLVM turn them into SIMD instructions, and each is short, so that the CPU overlaps its turns.
"""

from typing import Any

import numpy as np

from vesmat.engines.jit import aligned, at, helper
from vesmat.engines.simulation.arithmetic import as_bits, as_real, exp, fma, log, log_reduce, log_series
from vesmat.engines.simulation.course import Course
from vesmat.engines.simulation.generator import event_uniforms, first_state, next_bits
from vesmat.model.laws import Laws

LANES = 64
STEPS_PER_REFILL = 16
SLICE_EVENTS = 2_000_000
TINY = 1e-150  # keeps the wait finite in a lane where nothing can happen any more

_VECTOR = 8
_TABLE_SITES = 2**16

# The first fields carry a run from step to step. The rest pass values from one loop to the next.
_CARRIED = 12
_S0, _S1, _S2, _S3, A, B, T, _VESICLES, EVENTS_LEFT, _RUN, CLOCK, DUE = (field * LANES for field in range(_CARRIED))
SLOT, INFLUX, CHOICE, LOG, SPARE, FUSION, EITHER, _END = ((_CARRIED + field) * LANES for field in range(8))


@helper
def draw_for_lanes(lanes: Any, width: int) -> None:
    """A uniform in CHOICE, and the logarithm of another in LOG."""
    for i in range(width):
        bits, s0, s1, s2, s3 = next_bits(
            as_bits(lanes[_S0 + i]), as_bits(lanes[_S1 + i]), as_bits(lanes[_S2 + i]), as_bits(lanes[_S3 + i])
        )
        lanes[_S0 + i], lanes[_S1 + i] = as_real(s0), as_real(s1)
        lanes[_S2 + i], lanes[_S3 + i] = as_real(s2), as_real(s3)
        lanes[CHOICE + i], lanes[LOG + i] = event_uniforms(bits)
    for i in range(width):
        lanes[SPARE + i], lanes[LOG + i] = log_reduce(lanes[LOG + i])
    for i in range(width):
        lanes[LOG + i] = log_series(lanes[SPARE + i], lanes[LOG + i])


@helper
def _influx(sites: float, laws: Laws) -> Any:
    return laws.j * exp(laws.beta * log(sites * (1 / laws.nv)))


@helper
def tabulate_influx(lanes: Any, width: int, laws: Laws, table: Any) -> bool:
    """Extend the table of j·size^β to all that a lane can reach before the next refill. False if that is too far.

    Entry 0, which only an empty lane looks up, holds how many are filled.
    """
    most = 0.0
    for i in range(width if laws.beta else 0):
        most = max(most, lanes[A + i] + lanes[B + i])
    reach = most + STEPS_PER_REFILL * laws.nv + 1
    if reach > len(table):
        return False
    for sites in range(int(table[0]), int(reach)):
        table[sites] = _influx(float(sites), laws)
    table[0] = max(table[0], reach)
    return True


@helper
def scale_influx(lanes: Any, width: int, laws: Laws, table: Any, tabulated: bool) -> None:
    """Both ways give the same bits, so a run does not depend on which others share its vectors."""
    if tabulated:
        for i in range(width):
            lanes[INFLUX + i] = table[at(np.int64(lanes[A + i] + lanes[B + i]))]
    elif laws.beta:
        for i in range(width):
            lanes[INFLUX + i] = _influx(lanes[A + i] + lanes[B + i], laws)


@helper
def apply_events(lanes: Any, width: int, laws: Laws) -> None:
    """Fuse if CHOICE is below FUSION, bud if it is above EITHER, and else mature, after a wait of −LOG.

    A lane whose run is over goes through the motions and changes nothing.
    """
    for i in range(width):
        a, b, left, pick = lanes[A + i], lanes[B + i], lanes[EVENTS_LEFT + i], lanes[CHOICE + i]
        live = min(a, left, 1.0)
        fused = live if pick < lanes[FUSION + i] else 0.0
        budded = live if pick > lanes[EITHER + i] else 0.0
        matured = live - fused - budded
        lanes[A + i] = fma(fused, laws.nv, a - matured)
        lanes[B + i] = fma(-budded, min(b, laws.nv), b + matured)
        lanes[_VESICLES + i] += budded
        lanes[T + i] = fma(-live, lanes[LOG + i], lanes[T + i])
        lanes[EVENTS_LEFT + i] = left - live


@helper
def start_run(lanes: Any, i: int, run: int, first: int, key: Any, laws: Laws, course: Course) -> None:
    s0, s1, s2, s3 = first_state(key, first + run)
    lanes[_S0 + i], lanes[_S1 + i] = as_real(s0), as_real(s1)
    lanes[_S2 + i], lanes[_S3 + i] = as_real(s2), as_real(s3)
    lanes[A + i], lanes[B + i], lanes[T + i], lanes[_VESICLES + i] = course.a, course.b, 0.0, 0.0
    lanes[EVENTS_LEFT + i], lanes[_RUN + i], lanes[CLOCK + i], lanes[INFLUX + i] = course.max_events, run, 0.0, laws.j


@helper
def width_for(busy: int) -> int:
    return min(LANES, (busy + _VECTOR - 1) & -_VECTOR)


@helper
def retire_runs(lanes: Any, busy: int, ends: Any, course: Course) -> int:
    """Write out the runs that are over, and return how many are not. Those are kept at the front, so that the last
    long runs do not pay for idle lanes."""
    for i in range(busy - 1, -1, -1):
        if lanes[A + i] == 0 or lanes[EVENTS_LEFT + i] == 0:
            run = int(lanes[_RUN + i])
            ends[run, 0], ends[run, 1], ends[run, 2] = lanes[T + i], lanes[A + i], lanes[B + i]
            ends[run, 3], ends[run, 4] = lanes[_VESICLES + i], course.max_events - lanes[EVENTS_LEFT + i]
            busy -= 1
            for field in range(_CARRIED):
                lanes[field * LANES + i] = lanes[field * LANES + busy]
            lanes[SLOT + i], lanes[SLOT + busy] = lanes[SLOT + busy], lanes[SLOT + i]
            lanes[EVENTS_LEFT + busy] = 0.0
    return busy


def fresh_lanes(laws: Laws) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Idle lanes, an empty table of influx, and the counts of runs started and of lanes busy."""
    lanes, table = aligned(_END), np.empty(_TABLE_SITES if laws.beta else 0)
    lanes[:], lanes[SLOT : SLOT + LANES], table[:1] = 0, range(LANES), 1
    return lanes, table, np.zeros(2, np.int64)
