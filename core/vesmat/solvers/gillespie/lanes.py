"""The layout of lanes: 64 runs side by side, each of which takes one event per step.

A set of lanes is one flat array of floats. A field is 64 entries in a row, so `lanes[A + i]` is lane i's count of
immature sites. The loops over lanes have no branches, which lets LLVM turn them into SIMD instructions. Each lane
carries its own model, so runs of different models can share one set.
"""

import itertools

import numpy as np

from vesmat.model.laws import is_committed
from vesmat.solvers.gillespie.rng import State, first_state, next_bits, uniform_pair
from vesmat.solvers.gillespie.vector_math import as_bits, as_real, fma, log_reduce, log_series
from vesmat.solvers.runtime.jit import aligned, helper

LANES = 64
TINY = 1e-150
"""Added to a total rate, so that the wait is finite in a lane where nothing can happen any more."""

# The floats in the widest SIMD register.
_VECTOR = 8
_offsets = itertools.count(0, LANES)

# No two lanes may share these, so they are swapped when a run moves to another lane.
SLOT = next(_offsets)  # the lane's row in the arrays of due times
_RNG_0, _RNG_1, _RNG_2, _RNG_3 = itertools.islice(_offsets, 4)
_NEXT_CHOICE, _NEXT_LOG_EXPONENT, _NEXT_LOG_SERIES = itertools.islice(_offsets, 3)  # drawn for the next event

# These move with the run. First its state.
A = next(_offsets)
B = next(_offsets)
T = next(_offsets)  # in units of 1/km; NaN if the run was abandoned for lack of room
VESICLES = next(_offsets)
EVENTS_LEFT = next(_offsets)
INFLUX = next(_offsets)  # j·size^β, times the written factor at this state
BUDDING_CONSTANT = next(_offsets)  # k, times the written factor at this state
MATURATION_FACTOR = next(_offsets)  # the written factor at this state
# Only where cargo is followed.
CARRIED = next(_offsets)  # the vesicles that have arrived in this life, the first included
FUSIONS = next(_offsets)
SITE_TIME = next(_offsets)  # ∫(A + B) dt
CARGO_TIME = next(_offsets)  # ∫CARRIED dt
# With several steps, see `multi_step`.
CLOCK = next(_offsets)
NEXT_DUE = next(_offsets)
DUE_SUM = next(_offsets)
FIRST_PLACE = next(_offsets)  # where in the lane's row the sorted due times start
VESICLES_QUEUED = next(_offsets)  # how many entries the lane's queue has ever had
# The model: the coefficients of Laws in their order, then the number of steps.
J, K, ALPHA, BETA, NV, MATURE_WEIGHT, BUD_BASE, BUD_SLOPE, BUD_SATURATION = itertools.islice(_offsets, 9)
COMMIT_SHARE, STEPS = itertools.islice(_offsets, 2)
# For a run of an ensemble or a film.
ORDER = next(_offsets)  # the order whose model the lane holds
OUTPUT_ROW = next(_offsets)  # where the run's outcome goes; -1 in a lane that has had no run
NEXT_FRAME = next(_offsets)  # the time of a film's next frame
FRAME = next(_offsets)  # the time between its frames, by this compartment's own clock
# For a walker of splitting.
WEIGHT = next(_offsets)
AGE_AT_LAUNCH = next(_offsets)  # its events since it left the basin of the steady state
ROULETTE_SCORE = next(_offsets)  # the score below which it next risks being dropped
CAME_FROM_BASIN = next(_offsets)

# These pass a value from one loop to the next, and do not move with the run.
CHOICE = next(_offsets)  # the uniform that picks the event
LOG_UNIFORM = next(_offsets)  # the logarithm of the uniform that times it
EVENT = next(_offsets)  # -1 for a fusion, 0 for a maturation, 1 for a budding
WAIT = next(_offsets)
A_BEFORE, B_BEFORE, T_BEFORE = itertools.islice(_offsets, 3)  # the state before the last event
QUEUE_HEAD, QUEUE_TAIL = itertools.islice(_offsets, 2)
SCORE = next(_offsets)  # a walker's value of the reaction coordinate, and what it is interpolated from
EFFECTIVE_A, GRID_NODE, ROW_SHARE, COLUMN_SHARE = itertools.islice(_offsets, 4)
IS_FAULTY = next(_offsets)  # whether a written law gives a bad rate here
FAULT_A, FAULT_B, FAULT_ORDER = itertools.islice(_offsets, 3)  # the last state at which one did
FIRST_REGISTER = next(_offsets)  # see `interpreter`

MODEL_FIELDS = (STEPS - J) // LANES + 1


def idle_lanes(sets: int, registers: int) -> np.ndarray:
    """Sets of lanes, a row for each. They belong to no run or order, and each lane has a slot of its own."""
    length = FIRST_REGISTER + registers * LANES
    lanes = aligned(sets * length).reshape(sets, length)
    lanes[:] = 0
    field(lanes, OUTPUT_ROW)[:] = -1
    field(lanes, ORDER)[:] = -1
    field(lanes, NV)[:] = 1
    field(lanes, SLOT)[:] = np.arange(sets * LANES).reshape(sets, LANES)
    return lanes


def field(lanes: np.ndarray, offset: int) -> np.ndarray:
    """A view of one field in every lane."""
    return lanes[..., offset : offset + LANES]


@helper
def set_model(lanes: np.ndarray, i: int, model: np.ndarray) -> None:
    """`model` starts with the coefficients of Laws and the number of steps."""
    for number in range(MODEL_FIELDS):
        lanes[J + number * LANES + i] = model[number]
    lanes[INFLUX + i] = lanes[J + i]
    lanes[BUDDING_CONSTANT + i] = lanes[K + i]
    lanes[MATURATION_FACTOR + i] = 1.0


@helper
def set_state(lanes: np.ndarray, i: int, a: float, b: float, events_left: float) -> None:
    lanes[A + i] = a
    lanes[B + i] = b
    lanes[T + i] = 0.0
    lanes[VESICLES + i] = 0.0
    lanes[EVENTS_LEFT + i] = events_left
    lanes[CARRIED + i] = 1.0
    lanes[SITE_TIME + i] = 0.0
    lanes[CARGO_TIME + i] = 0.0


@helper
def _draw_for_next_event(lanes: np.ndarray, i: int, state: State) -> None:
    bits, (s0, s1, s2, s3) = next_bits(state)
    lanes[_RNG_0 + i] = as_real(s0)
    lanes[_RNG_1 + i] = as_real(s1)
    lanes[_RNG_2 + i] = as_real(s2)
    lanes[_RNG_3 + i] = as_real(s3)
    lanes[_NEXT_CHOICE + i], uniform = uniform_pair(bits)
    lanes[_NEXT_LOG_EXPONENT + i], lanes[_NEXT_LOG_SERIES + i] = log_reduce(uniform)


@helper
def set_stream(lanes: np.ndarray, i: int, key: np.uint64, run: int) -> None:
    _draw_for_next_event(lanes, i, first_state(key, run))


@helper
def take_random_numbers(lanes: np.ndarray, i: int) -> tuple[float, float]:
    """A uniform to pick this event, and the logarithm of another to time it.

    The numbers for the next event are begun now. The two chains of work are independent, so the CPU overlaps them.
    """
    choice = lanes[_NEXT_CHOICE + i]
    exponent = lanes[_NEXT_LOG_EXPONENT + i]
    series = lanes[_NEXT_LOG_SERIES + i]
    state = (
        as_bits(lanes[_RNG_0 + i]),
        as_bits(lanes[_RNG_1 + i]),
        as_bits(lanes[_RNG_2 + i]),
        as_bits(lanes[_RNG_3 + i]),
    )
    _draw_for_next_event(lanes, i, state)
    return choice, log_series(exponent, series)


@helper
def apply_event(lanes: np.ndarray, i: int, fuses: bool, buds: bool, wait: float) -> None:
    """Fuse, bud, or else mature. In a lane whose run is over, every change is multiplied by zero."""
    a = lanes[A + i]
    b = lanes[B + i]
    nv = lanes[NV + i]
    events_left = lanes[EVENTS_LEFT + i]
    running = min(a, events_left, 1.0)
    fused = running if fuses else 0.0
    budded = running if buds else 0.0
    matured = running - fused - budded
    lanes[A + i] = fma(fused, nv, a - matured)
    lanes[B + i] = fma(-budded, min(b, nv), b + matured)
    lanes[VESICLES + i] += budded
    lanes[T + i] = fma(running, wait, lanes[T + i])
    lanes[EVENTS_LEFT + i] = events_left - running


@helper
def end_committed_lives(lanes: np.ndarray, width: int) -> None:
    """The immature sites of a committed compartment count as matured at once. So every life ends with A = 0."""
    for i in range(width):
        a = lanes[A + i]
        b = lanes[B + i]
        matured = a if is_committed(a, b, lanes[COMMIT_SHARE + i]) else 0.0
        lanes[A + i] = a - matured
        lanes[B + i] = b + matured


@helper
def remember_states(lanes: np.ndarray, width: int) -> None:
    for i in range(width):
        lanes[A_BEFORE + i] = lanes[A + i]
        lanes[B_BEFORE + i] = lanes[B + i]
        lanes[T_BEFORE + i] = lanes[T + i]


@helper
def account_for_cargo(lanes: np.ndarray, width: int) -> None:
    """Add the wait and the event since `remember_states` to each lane's sums for cargo."""
    for i in range(width):
        wait = lanes[T + i] - lanes[T_BEFORE + i]
        fused = 1.0 if lanes[A + i] > lanes[A_BEFORE + i] else 0.0
        lanes[SITE_TIME + i] += (lanes[A_BEFORE + i] + lanes[B_BEFORE + i]) * wait
        lanes[CARGO_TIME + i] += lanes[CARRIED + i] * wait
        lanes[CARRIED + i] += fused
        lanes[FUSIONS + i] += fused


@helper
def is_over(lanes: np.ndarray, i: int) -> bool:
    """Whether the run has matured or used up its events."""
    return lanes[A + i] == 0 or lanes[EVENTS_LEFT + i] == 0


@helper
def width_for(busy: int) -> int:
    """The number of busy lanes, rounded up to whole SIMD registers."""
    return min(LANES, (busy + _VECTOR - 1) & -_VECTOR)


@helper
def move_run(lanes: np.ndarray, source: int, target: int) -> None:
    """Move a run to another lane, and leave its old lane idle."""
    for offset in range(A, CHOICE, LANES):
        lanes[offset + target] = lanes[offset + source]
    for offset in range(SLOT, A, LANES):
        lanes[offset + target], lanes[offset + source] = lanes[offset + source], lanes[offset + target]
    lanes[EVENTS_LEFT + source] = 0.0
