"""Many runs side by side, one event each per step: the parts that the vectorised kernels share.

All lanes live in one flat array, a field at a constant stride, with counts held as floats. The loops over lanes have no
branches, which lets LLVM turn them into SIMD instructions. Each
lane carries its own rate laws, so runs of different models share one set.
"""

from typing import Any

import numpy as np

from vesmat.engines.jit import aligned, at, helper
from vesmat.engines.simulation.arithmetic import as_bits, as_real, exp, fma, log, log_reduce, log_series
from vesmat.engines.simulation.generator import event_uniforms, first_state, next_bits
from vesmat.model.laws import Laws

LANES = 64
STEPS_PER_REFILL = 16
SLICE_EVENTS = 2_000_000
TINY = 1e-150  # keeps the wait finite in a lane where nothing can happen any more

_VECTOR = 8
_TABLE_SITES = 2**16

# Where each field starts. What no two lanes may share: a row in the arrays of due times, a random stream, and the
# numbers that were drawn from it for the next event.
SLOT, _S0, _S1, _S2, _S3, _NEXT_CHOICE, _NEXT_EXPONENT, _NEXT_SERIES = (field * LANES for field in range(8))
# A lane's run.
A, B, T, VESICLES, EVENTS_LEFT, RUN, INFLUX = (field * LANES for field in range(8, 15))
# With several steps: the sites' clock, the first due time and the sum of all, and a place in the lane's row of them.
CLOCK, DUE, DUE_SUM, PLACE = (field * LANES for field in range(15, 19))
# Its model: the fields of Laws and the number of steps, then the order that they came from, and its cap on events.
_J, _K, _ALPHA, _BETA, NV, _WEIGHT, _BASE, _SLOPE, _SATURATION, STEPS, ORDER, CAP = (f * LANES for f in range(19, 31))
# Values on their way from one loop to the next.
CHOICE, WAIT, SPARE, OTHER, END = (field * LANES for field in range(31, 36))
MODEL_FIELDS = (ORDER - _J) // LANES


@helper
def laws_in(lanes: Any, i: int) -> Any:
    budding = lanes[_BASE + i], lanes[_SLOPE + i], lanes[_SATURATION + i]
    return Laws(
        lanes[_J + i], lanes[_K + i], lanes[_ALPHA + i], lanes[_BETA + i], lanes[NV + i], lanes[_WEIGHT + i], *budding
    )


@helper
def set_model(lanes: Any, i: int, model: Any) -> None:
    """`model` starts with the fields of Laws and the number of steps."""
    for field in range(MODEL_FIELDS):
        lanes[_J + field * LANES + i] = model[field]
    lanes[INFLUX + i] = lanes[_J + i]


@helper
def _draw_ahead(lanes: Any, i: int, s0: Any, s1: Any, s2: Any, s3: Any) -> None:
    bits, s0, s1, s2, s3 = next_bits(s0, s1, s2, s3)
    lanes[_S0 + i], lanes[_S1 + i] = as_real(s0), as_real(s1)
    lanes[_S2 + i], lanes[_S3 + i] = as_real(s2), as_real(s3)
    lanes[_NEXT_CHOICE + i], uniform = event_uniforms(bits)
    lanes[_NEXT_EXPONENT + i], lanes[_NEXT_SERIES + i] = log_reduce(uniform)


@helper
def set_stream(lanes: Any, i: int, key: Any, run: int) -> None:
    _draw_ahead(lanes, i, *first_state(key, run))


@helper
def take_numbers(lanes: Any, i: int) -> tuple[Any, Any]:
    """A uniform, and the logarithm of another, for this event.

    Those for the next are begun now. The two chains of work are independent, so the CPU does them at once.
    """
    choice, exponent, series = lanes[_NEXT_CHOICE + i], lanes[_NEXT_EXPONENT + i], lanes[_NEXT_SERIES + i]
    state = as_bits(lanes[_S0 + i]), as_bits(lanes[_S1 + i]), as_bits(lanes[_S2 + i]), as_bits(lanes[_S3 + i])
    _draw_ahead(lanes, i, *state)
    return choice, log_series(exponent, series)


@helper
def set_state(lanes: Any, i: int, a: float, b: float, events: float) -> None:
    lanes[A + i], lanes[B + i], lanes[T + i], lanes[VESICLES + i], lanes[EVENTS_LEFT + i] = a, b, 0.0, 0.0, events


@helper
def _influx(sites: float, laws: Laws) -> Any:
    return laws.j * exp(laws.beta * log(sites * (1 / laws.nv)))


NO_INFLUX_LAW, TABULATED, COMPUTED = range(3)


@helper
def prepare_influx(lanes: Any, width: int, table: Any) -> int:
    """How j·size^β is to be found until the next refill. Only lanes that all have one model are given a `table`.

    It is extended to all that a lane can reach. Entry 0, which only an empty lane looks up, holds how many are filled.
    """
    sized = 0
    for i in range(width):
        sized |= lanes[_BETA + i] > 0
    if not sized:
        return NO_INFLUX_LAW
    most, laws = 0.0, laws_in(lanes, 0)
    for i in range(width):
        most = as_real(max(as_bits(most), as_bits(lanes[A + i] + lanes[B + i])))  # as whole numbers, this vectorises
    reach = most + STEPS_PER_REFILL * laws.nv + 1
    if reach > len(table):
        return COMPUTED
    for sites in range(int(table[0]), int(reach)):
        table[sites] = _influx(float(sites), laws)
    table[0] = max(table[0], reach)
    return TABULATED


@helper
def scale_influx(lanes: Any, width: int, table: Any, way: int) -> None:
    """All ways give the same bits, so a run does not depend on which others share its vectors."""
    if way == TABULATED:
        for i in range(width):
            lanes[INFLUX + i] = table[at(np.int64(lanes[A + i] + lanes[B + i]))]
    elif way == COMPUTED:
        for i in range(width):
            lanes[INFLUX + i] = _influx(lanes[A + i] + lanes[B + i], laws_in(lanes, i))


@helper
def apply_event(lanes: Any, i: int, fuses: bool, buds: bool, wait: float) -> None:
    """Fuse, bud, or else mature. A lane whose run is over goes through the motions and changes nothing."""
    a, b, left, nv = lanes[A + i], lanes[B + i], lanes[EVENTS_LEFT + i], lanes[NV + i]
    live = min(a, left, 1.0)
    fused, budded = live if fuses else 0.0, live if buds else 0.0
    matured = live - fused - budded
    lanes[A + i] = fma(fused, nv, a - matured)
    lanes[B + i] = fma(-budded, min(b, nv), b + matured)
    lanes[VESICLES + i] += budded
    lanes[T + i] = fma(live, wait, lanes[T + i])
    lanes[EVENTS_LEFT + i] = left - live


@helper
def width_for(busy: int) -> int:
    return min(LANES, (busy + _VECTOR - 1) & -_VECTOR)


@helper
def move_lane(lanes: Any, source: int, target: int) -> None:
    """Leave `source` idle. Busy lanes are kept at the front, so that the last long runs do not pay for idle ones."""
    for field in range(A, CHOICE, LANES):
        lanes[field + target] = lanes[field + source]
    for field in range(0, A, LANES):
        lanes[field + target], lanes[field + source] = lanes[field + source], lanes[field + target]
    lanes[EVENTS_LEFT + source] = 0.0


def idle_lanes(sets: int = 1) -> np.ndarray:
    """Sets of lanes, a row for each. They belong to no run or order, and have a slot each."""
    lanes = aligned(sets * END).reshape(sets, END)
    lanes[:], lanes[:, RUN : RUN + LANES], lanes[:, ORDER : ORDER + LANES] = 0, -1, -1
    lanes[:, NV : NV + LANES], lanes[:, SLOT : SLOT + LANES] = 1, np.arange(sets * LANES).reshape(sets, LANES)
    return lanes


def influx_table(wanted: bool) -> np.ndarray:
    table = np.empty(_TABLE_SITES if wanted else 0)
    table[:1] = 1
    return table
