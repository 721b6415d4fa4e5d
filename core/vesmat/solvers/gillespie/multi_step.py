"""One event in every lane, with maturation in several steps.

All the sites of a compartment share a clock, which runs at the rate of maturation per site. A new site draws a delay,
and matures when the clock reaches its *due time*. So each event is a race between the earliest due time and a random
fusion or budding.

A lane keeps its due times sorted in a row, so the earliest is at the front. With a fixed delay they come already
sorted, and a circular queue with one entry for each vesicle is faster. A run that outgrows its row is abandoned, and
its T becomes NaN. The runs of a fit use `binned_delays` in place of rows.
"""

import math
from typing import NamedTuple

import numba
import numpy as np

from vesmat.solvers.gillespie import binned_delays
from vesmat.solvers.gillespie.lane_rates import rates_in
from vesmat.solvers.gillespie.lanes import (
    A_BEFORE,
    CHOICE,
    CLOCK,
    DUE_SUM,
    EVENT,
    FIRST_PLACE,
    LANES,
    LOG_UNIFORM,
    NEXT_DUE,
    NV,
    QUEUE_HEAD,
    QUEUE_TAIL,
    SLOT,
    STEPS,
    TINY,
    VESICLES_QUEUED,
    WAIT,
    A,
    T,
    apply_event,
    take_random_numbers,
)
from vesmat.solvers.gillespie.rng import draw, seed_stream, uniform_pair
from vesmat.solvers.gillespie.vector_math import BLOCK, insert_in_block, log
from vesmat.solvers.runtime.jit import at, helper

# The delay after which a site matures, with several steps: Gamma(steps, 1/steps), in units of the sites' clock.
#
# Each run has a pool of delays, which is filled a batch at a time because that vectorises.


_PAIRS = 16
_BATCH = 2 * _PAIRS
# A pool holds the delays, then working space for the candidates and their uniforms, then the count of delays left.
_DELAYS, _CANDIDATES, _UNIFORMS, _LEFT = range(0, 4 * _BATCH, _BATCH)
POOL = _LEFT + 1
_DELAY_STREAM = np.uint64(0xD1B54A32D192ED03)


@helper
def start_delays(rng_state: np.ndarray, pool: np.ndarray, key: np.uint64, run: int) -> None:
    """Delays have a stream of their own, so that the lanes and the scalar kernel use a run's other numbers alike."""
    seed_stream(rng_state, key ^ _DELAY_STREAM, run)
    pool[_LEFT] = 0.0


@helper
def _fill_pool(rng_state: np.ndarray, pool: np.ndarray, steps: float) -> None:
    """Marsaglia and Tsang's rejection method, on normal variates from Marsaglia's polar method."""
    shape = steps - 1 / 3
    spread = 1 / math.sqrt(9 * shape)
    for i in range(_PAIRS):
        pool[_CANDIDATES + i], pool[_CANDIDATES + _PAIRS + i] = uniform_pair(draw(rng_state))
        pool[_UNIFORMS + i], pool[_UNIFORMS + _PAIRS + i] = uniform_pair(draw(rng_state))
    for i in range(_PAIRS):
        x = 2 * pool[_CANDIDATES + i] - 1
        y = 2 * pool[_CANDIDATES + _PAIRS + i] - 1
        radius_squared = x * x + y * y
        # This is NaN outside the unit circle, and such a candidate is rejected below.
        stretch = math.sqrt(-2 * log(radius_squared) / radius_squared)
        pool[_CANDIDATES + i] = x * stretch
        pool[_CANDIDATES + _PAIRS + i] = y * stretch
    for i in range(_BATCH):
        normal = pool[_CANDIDATES + i]
        root = 1 + spread * normal
        cube = max(root * root * root, 1e-300)
        is_accepted = log(pool[_UNIFORMS + i]) < 0.5 * normal * normal + shape * (1 - cube + log(cube))
        pool[_CANDIDATES + i] = cube * shape / steps if is_accepted else 0.0
    accepted = 0
    for i in range(_BATCH):
        pool[at(_DELAYS + accepted)] = pool[_CANDIDATES + i]
        accepted += pool[_CANDIDATES + i] > 0
    pool[_LEFT] = accepted


@helper
def next_delay(rng_state: np.ndarray, pool: np.ndarray, steps: float) -> float:
    """One delay. It is exactly 1 for infinitely many steps."""
    if steps == math.inf:
        return 1.0
    while pool[_LEFT] == 0:
        _fill_pool(rng_state, pool, steps)
    pool[_LEFT] -= 1
    return pool[at(_DELAYS + np.int64(pool[_LEFT]))]


ROOM = 4096
"""The immature sites that a lane usually has room for, and the length of a queue."""

# A row starts with a block of zeros, at which an insertion stops.
_FRONT = BLOCK
# Due times creep along their row. They are moved back to its front once more places than this, and more than they
# fill, have fallen free. That keeps the row in the cache.
_FREE_PLACES = 48


class Schedules(NamedTuple):
    """The due times of a set of lanes, and the sources of their delays. The arrays have a row for each slot."""

    due_times: np.ndarray
    rng_states: np.ndarray
    pools: np.ndarray
    fused_lanes: np.ndarray
    """Working space for one step."""
    room: int
    is_queued: bool
    """Whether the rows are queues. That needs a fixed delay in every lane."""
    bins: np.ndarray
    """It is empty unless the delays are binned."""


def empty_schedules(slots: int, room: int = ROOM, is_queued: bool = False, is_binned: bool = False) -> Schedules:
    # The extra block keeps rows from being a power of two apart, which would put them all on the same cache lines.
    due_times = np.empty((slots, 2 * (room + _FREE_PLACES + _FRONT) + BLOCK))
    due_times[:, :_FRONT] = 0
    rng_states = np.zeros((slots, 4), np.uint64)
    bins = np.empty((slots * is_binned, binned_delays.BINS + BLOCK), np.uint32)
    return Schedules(due_times, rng_states, np.zeros((slots, POOL)), np.empty(LANES, np.int64), room, is_queued, bins)


SCHEDULES = numba.typeof(empty_schedules(2, 1))


@helper
def _slot_of(lanes: np.ndarray, i: int) -> np.uint64:
    return at(np.int64(lanes[at(SLOT + i)]))


@helper
def due_places(lanes: np.ndarray, i: int) -> tuple[np.uint64, slice]:
    """The index into `Schedules.due_times` of a lane's due times, which are in ascending order."""
    first = int(lanes[FIRST_PLACE + i])
    return _slot_of(lanes, i), slice(first, first + int(lanes[A + i]))


@helper
def last_due_time(lanes: np.ndarray, i: int, schedules: Schedules) -> float:
    last = np.int64(lanes[FIRST_PLACE + i] + lanes[A + i]) - 1
    return schedules.due_times[_slot_of(lanes, i), at(last)]


@helper
def adopt_due_times(lanes: np.ndarray, i: int, schedules: Schedules, due_times: np.ndarray, clock: float) -> None:
    """Give a lane the due times of another compartment, whose clock read `clock`."""
    row = schedules.due_times[_slot_of(lanes, i)]
    total = 0.0
    for site in range(len(due_times)):
        row[_FRONT + site] = due_times[site]
        total += due_times[site]
    lanes[CLOCK + i] = clock
    lanes[NEXT_DUE + i] = row[_FRONT]
    lanes[DUE_SUM + i] = total
    lanes[FIRST_PLACE + i] = _FRONT


@helper
def _abandon(lanes: np.ndarray, i: int) -> None:
    lanes[A + i] = 0.0
    lanes[T + i] = math.nan


@helper
def _schedule_new_sites(lanes: np.ndarray, i: int, old_sites: int, schedules: Schedules) -> int:
    """Give due times to a lane's sites beyond the first `old_sites`, and return how many those are."""
    slot = _slot_of(lanes, i)
    row = schedules.due_times[slot]
    sites = int(lanes[at(A + i)])
    first = int(lanes[at(FIRST_PLACE + i)])
    if sites > schedules.room:
        _abandon(lanes, i)
        return 0
    if first - _FRONT > max(old_sites, _FREE_PLACES):
        for site in range(old_sites):
            row[at(_FRONT + site)] = row[at(first + site)]
        first = _FRONT
        lanes[at(FIRST_PLACE + i)] = _FRONT
    for free_place in range(first + old_sites, first + sites):
        delay = next_delay(schedules.rng_states[slot], schedules.pools[slot], lanes[at(STEPS + i)])
        due = lanes[at(CLOCK + i)] + delay
        lanes[at(DUE_SUM + i)] += due
        end = free_place + 1
        insert_in_block(row, end, due, True)
        while end - BLOCK > first and row[at(end - BLOCK - 1)] > due:
            end -= BLOCK
            insert_in_block(row, end, due, False)
    return sites - old_sites


@helper
def start_schedule(lanes: np.ndarray, i: int, schedules: Schedules, key: np.uint64, run: int) -> int:
    """Give due times to the sites with which a run starts, and return how many were drawn."""
    slot = _slot_of(lanes, i)
    lanes[CLOCK + i] = 0.0
    if schedules.is_queued:
        vesicles = np.ceil(lanes[A + i] / lanes[NV + i])
        for place in range(int(min(vesicles, ROOM))):
            schedules.due_times[slot, place] = 1.0
        lanes[VESICLES_QUEUED + i] = vesicles
        lanes[NEXT_DUE + i] = 1.0
        return 0
    start_delays(schedules.rng_states[slot], schedules.pools[slot], key, run)
    if len(schedules.bins):
        for place in range(binned_delays.BINS):
            schedules.bins[slot, place] = 0
        lanes[NEXT_DUE + i] = math.inf
        binned_delays.schedule_new_sites(lanes, i, int(lanes[A + i]), schedules.bins, schedules.rng_states)
        return 0
    lanes[DUE_SUM + i] = 0.0
    lanes[FIRST_PLACE + i] = _FRONT
    drawn = _schedule_new_sites(lanes, i, 0, schedules)
    lanes[NEXT_DUE + i] = schedules.due_times[slot, _FRONT]
    return drawn


@helper
def abandon_full_queues(lanes: np.ndarray, width: int, steps: int) -> None:
    """Abandon each run whose queue could overflow within `steps` steps."""
    for i in range(width):
        if lanes[A + i] > (ROOM - steps - 1) * lanes[NV + i]:
            _abandon(lanes, i)


@helper
def _race(lanes: np.ndarray, width: int) -> None:
    """Make the next event in each lane. Three short loops run faster than one, which would run out of registers."""
    for i in range(width):
        lanes[CHOICE + i], lanes[LOG_UNIFORM + i] = take_random_numbers(lanes, i)
    for i in range(width):
        a = lanes[A + i]
        due = lanes[NEXT_DUE + i]
        clock = lanes[CLOCK + i]
        exponential = -lanes[LOG_UNIFORM + i]
        fusion, maturation, budding, scale = rates_in(lanes, i)
        random_rate = fusion + budding
        # The clock runs at maturation/a. So a site falls due after to_go/maturation, and a random event comes after
        # exponential/random_rate. The two are compared without dividing.
        to_go = max(due - clock, 0.0) * a
        matures = to_go * random_rate < exponential * maturation
        wait = (to_go if matures else exponential) / ((maturation if matures else random_rate) + TINY)
        clock_after_wait = clock + wait * maturation / max(a, 1.0)
        random_event = -1.0 if lanes[CHOICE + i] * random_rate < fusion else 1.0
        lanes[CLOCK + i] = due if matures else clock_after_wait
        lanes[WAIT + i] = wait * scale
        lanes[A_BEFORE + i] = a
        lanes[EVENT + i] = 0.0 if matures else random_event
    for i in range(width):
        apply_event(lanes, i, lanes[EVENT + i] < 0, lanes[EVENT + i] > 0, lanes[WAIT + i])


@helper
def _update_rows(lanes: np.ndarray, width: int, schedules: Schedules) -> int:
    """Drop the due times of the sites that matured, draw those of the sites that came, and return how many came."""
    for i in range(width):
        matured = 1.0 if lanes[A + i] < lanes[A_BEFORE + i] else 0.0
        lanes[FIRST_PLACE + i] += matured
        lanes[DUE_SUM + i] -= matured * lanes[NEXT_DUE + i]
    # Listing the lanes that fused avoids a branch on the kind of event, which the CPU cannot predict.
    fused_lanes = schedules.fused_lanes
    fusions = 0
    for i in range(width):
        fused_lanes[at(fusions)] = i
        fusions += lanes[A + i] > lanes[A_BEFORE + i]
    drawn = 0
    for fusion in range(fusions):
        i = fused_lanes[at(fusion)]
        drawn += _schedule_new_sites(lanes, i, int(lanes[at(A_BEFORE + i)]), schedules)
    for i in range(width):
        lanes[NEXT_DUE + i] = schedules.due_times[_slot_of(lanes, i), at(np.int64(lanes[FIRST_PLACE + i]))]
    return drawn


@helper
def _update_queues(lanes: np.ndarray, width: int, queues: np.ndarray) -> None:
    """Every lane writes a due time past the end of its queue, and only one that fused keeps it. So nothing branches."""
    for i in range(width):
        lanes[QUEUE_TAIL + i] = lanes[VESICLES_QUEUED + i]
        lanes[VESICLES_QUEUED + i] += lanes[A + i] > lanes[A_BEFORE + i]
        lanes[QUEUE_HEAD + i] = lanes[VESICLES_QUEUED + i] - np.ceil(lanes[A + i] / lanes[NV + i])
    for i in range(width):
        slot = _slot_of(lanes, i)
        queues[slot, at(np.int64(lanes[QUEUE_TAIL + i]) & (ROOM - 1))] = lanes[CLOCK + i] + 1.0
        lanes[NEXT_DUE + i] = queues[slot, at(np.int64(lanes[QUEUE_HEAD + i]) & (ROOM - 1))]


@helper
def step(lanes: np.ndarray, width: int, schedules: Schedules) -> int:
    """One event in every lane. Returns the number of delays drawn."""
    _race(lanes, width)
    if schedules.is_queued:
        _update_queues(lanes, width, schedules.due_times)
        return 0
    if len(schedules.bins):
        binned_delays.update_bins(lanes, width, schedules.bins, schedules.rng_states, schedules.fused_lanes)
        return 0
    return _update_rows(lanes, width, schedules)
