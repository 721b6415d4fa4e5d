"""The two kernels of forward flux sampling.

`leave_basin` notes where walkers leave the basin of the steady state, and `climb` takes copies of them from one
interface to the next. A walker's *score* is its value of the reaction coordinate.
"""

import math
from typing import NamedTuple

import numba
import numpy as np

from vesmat.solvers.gillespie.lane_rates import RateSource
from vesmat.solvers.gillespie.lanes import (
    AGE_AT_LAUNCH,
    CAME_FROM_BASIN,
    CLOCK,
    EVENTS_LEFT,
    LANES,
    NV,
    ROULETTE_SCORE,
    SCORE,
    WEIGHT,
    A,
    B,
    T,
    set_state,
)
from vesmat.solvers.gillespie.multi_step import Schedules, adopt_due_times, due_places
from vesmat.solvers.gillespie.rng import draw
from vesmat.solvers.gillespie.stepping import SLICE_EVENTS, STEPS_PER_REFILL, lane_kernel, refill, take_steps
from vesmat.solvers.runtime.jit import REALS, WHOLE, helper
from vesmat.solvers.splitting.committor import COORDINATE, ReactionCoordinate, score_lanes
from vesmat.solvers.survivors import PURPOSE, UNLIMITED

# The columns of a stored walker. Its age is its events since it left the basin. _FIRST_DUE is where its due times
# start.
STORED_A, STORED_B, STORED_WEIGHT, STORED_AGE, STORED_SCORE, _FIRST_DUE, _COLUMNS = range(7)
# The counters: walkers and due times stored, walkers launched, lanes busy, events, and runs that outgrew their lanes.
STORED, _DUES_STORED, _LAUNCHED, _BUSY, EVENTS, ABANDONED, COUNTERS = range(7)
# What a kernel returns. FULL means that the store must be enlarged before the next call.
DONE, PAUSED, FULL = range(3)

# Russian roulette: a walker whose score has fallen this far is dropped on the toss of a coin, or else doubles its
# weight, and so again after each further fall. Its chance of coming back shrinks faster than its weight grows, even if
# the reaction coordinate is wrong by a factor of two.
_FIRST_FALL = 1.5
_FURTHER_FALL = 1.2


class Store(NamedTuple):
    """Walkers set aside: a row for each, and with several steps the time that each of their sites has left."""

    rows: np.ndarray
    due_times: np.ndarray


def empty_store(walkers: int, due_times: int) -> Store:
    return Store(np.empty((walkers, _COLUMNS)), np.empty(due_times))


class Stage(NamedTuple):
    """One stage of the sampling. A walker succeeds when its score reaches `interface`, and fails at `basin_edge`."""

    basin_edge: float
    interface: float
    stride: int
    """The events between two evaluations of the score."""
    arrivals: Store
    counters: np.ndarray


class Launches(NamedTuple):
    """A stage with the walkers that it starts from: a copy of `starts.rows[parent]` for each of `parents`."""

    stage: Stage
    starts: Store
    parents: np.ndarray
    rng_state: np.ndarray


_ANY_STAGE = Stage(0.0, 0.0, 0, empty_store(2, 1), np.zeros(1, np.int64))
_ANY_LAUNCHES = Launches(_ANY_STAGE, empty_store(2, 1), np.zeros(1, np.int64), np.zeros(4, np.uint64))


@helper
def _has_room(lanes: np.ndarray, busy: int, schedules: Schedules | None, stage: Stage) -> bool:
    """Whether every busy lane could be stored after its next steps."""
    due_times = stage.counters[_DUES_STORED]
    if schedules is not None:
        for i in range(busy):
            due_times += int(lanes[A + i] + STEPS_PER_REFILL * lanes[NV + i])
    return stage.counters[STORED] + busy <= len(stage.arrivals.rows) and due_times <= len(stage.arrivals.due_times)


@helper
def _store(lanes: np.ndarray, i: int, schedules: Schedules | None, stage: Stage, weight: float, age: float) -> None:
    counters = stage.counters
    row = stage.arrivals.rows[counters[STORED]]
    first_due = counters[_DUES_STORED]
    row[STORED_A] = lanes[A + i]
    row[STORED_B] = lanes[B + i]
    row[STORED_WEIGHT] = weight
    row[STORED_AGE] = age
    row[STORED_SCORE] = lanes[SCORE + i]
    row[_FIRST_DUE] = first_due
    counters[STORED] += 1
    counters[ABANDONED] += math.isnan(lanes[T + i])
    if schedules is not None:
        due_times = schedules.due_times[due_places(lanes, i)]
        for site in range(len(due_times)):
            stage.arrivals.due_times[first_due + site] = due_times[site] - lanes[CLOCK + i]
        counters[_DUES_STORED] += len(due_times)


@lane_kernel(PURPOSE, REALS, COORDINATE, numba.typeof(_ANY_STAGE), WHOLE)
def leave_basin(
    schedules: Schedules | None,
    rates: RateSource,
    lanes: np.ndarray,
    coordinate: ReactionCoordinate,
    stage: Stage,
    until: int,
) -> int:
    """Run all lanes for `until` events in all, and store each walker that goes from the basin to the interface."""
    counters = stage.counters
    pause = min(counters[EVENTS] + SLICE_EVENTS, until)
    while counters[EVENTS] < pause:
        if not _has_room(lanes, LANES, schedules, stage):
            return FULL
        take_steps(lanes, LANES, stage.stride, rates, schedules)
        score_lanes(lanes, LANES, schedules, coordinate)
        for i in range(LANES):
            if lanes[SCORE + i] >= stage.interface and lanes[CAME_FROM_BASIN + i]:
                _store(lanes, i, schedules, stage, 1.0, 0.0)
                lanes[CAME_FROM_BASIN + i] = 0.0
            if lanes[SCORE + i] <= stage.basin_edge:
                lanes[CAME_FROM_BASIN + i] = 1.0
        counters[EVENTS] += stage.stride * LANES
    return DONE if pause == until else PAUSED


@helper
def _finish(lanes: np.ndarray, i: int, schedules: Schedules | None, launches: Launches) -> bool:
    """Whether a walker has reached the interface, is back in the basin, or has lost at roulette."""
    stage = launches.stage
    score = lanes[SCORE + i]
    if max(stage.basin_edge, lanes[ROULETTE_SCORE + i]) < score < stage.interface:
        return False
    if score >= stage.interface:
        age = lanes[AGE_AT_LAUNCH + i] + (UNLIMITED - lanes[EVENTS_LEFT + i])
        _store(lanes, i, schedules, stage, lanes[WEIGHT + i], age)
        return True
    while stage.basin_edge < score < lanes[ROULETTE_SCORE + i]:
        if draw(launches.rng_state) >> np.uint64(63):
            return True
        lanes[WEIGHT + i] *= 2
        lanes[ROULETTE_SCORE + i] -= _FURTHER_FALL
    return score <= stage.basin_edge


@helper
def _launch_next(lanes: np.ndarray, i: int, schedules: Schedules | None, launches: Launches) -> bool:
    counters = launches.stage.counters
    if counters[_LAUNCHED] == len(launches.parents):
        return False
    row = launches.starts.rows[launches.parents[counters[_LAUNCHED]]]
    counters[_LAUNCHED] += 1
    set_state(lanes, i, row[STORED_A], row[STORED_B], UNLIMITED)
    lanes[WEIGHT + i] = row[STORED_WEIGHT]
    lanes[AGE_AT_LAUNCH + i] = row[STORED_AGE]
    lanes[ROULETTE_SCORE + i] = row[STORED_SCORE] - _FIRST_FALL
    if schedules is not None:
        first_due = int(row[_FIRST_DUE])
        due_times = launches.starts.due_times[first_due : first_due + int(row[STORED_A])]
        adopt_due_times(lanes, i, schedules, due_times, 0.0)
    return True


@lane_kernel(PURPOSE, REALS, COORDINATE, numba.typeof(_ANY_LAUNCHES))
def climb(
    schedules: Schedules | None,
    rates: RateSource,
    lanes: np.ndarray,
    coordinate: ReactionCoordinate,
    launches: Launches,
) -> int:
    """Launch the walkers, and store those that reach the interface before they fall back into the basin."""
    stage = launches.stage
    counters = stage.counters
    while counters[_BUSY] < LANES and _launch_next(lanes, counters[_BUSY], schedules, launches):
        counters[_BUSY] += 1
    pause = counters[EVENTS] + SLICE_EVENTS
    while counters[EVENTS] < pause:
        busy = counters[_BUSY]
        if not busy:
            return DONE
        if not _has_room(lanes, busy, schedules, stage):
            return FULL
        take_steps(lanes, busy, stage.stride, rates, schedules)
        score_lanes(lanes, busy, schedules, coordinate)
        counters[EVENTS] += stage.stride * busy
        counters[_BUSY] = refill(lanes, busy, schedules, launches, _finish, _launch_next)
    return PAUSED
