"""Filling orders for runs: those of many models in one set of lanes, and those of one model on many threads."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numba
import numpy as np

from vesmat.errors import OutOfRange
from vesmat.solvers.gillespie import scalar
from vesmat.solvers.gillespie.interpreter import program_for
from vesmat.solvers.gillespie.lane_rates import RateSource
from vesmat.solvers.gillespie.lanes import (
    CARGO_TIME,
    CARRIED,
    EVENTS_LEFT,
    LANES,
    MODEL_FIELDS,
    ORDER,
    OUTPUT_ROW,
    SITE_TIME,
    VESICLES,
    A,
    B,
    T,
    is_over,
    set_model,
)
from vesmat.solvers.gillespie.multi_step import ROOM, Schedules, empty_schedules
from vesmat.solvers.gillespie.orders import (
    CARGO_END_COLUMNS,
    END_A,
    END_ARRIVALS,
    END_B,
    END_CARGO_TIME,
    END_COLUMNS,
    END_EVENTS,
    END_SITE_TIME,
    END_TIME,
    END_VESICLES,
    Order,
    Outcome,
    Work,
)
from vesmat.solvers.gillespie.stepping import (
    SLICE_EVENTS,
    STEPS_PER_REFILL,
    Workspace,
    lane_kernel,
    refill,
    start_run,
    take_steps,
)
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.runtime.jit import REALS, helper

# The vectorised kernel that fills orders. A lane that falls free takes the next run, of whichever model.


# The columns of an order, after those of its model. Its runs go to the rows of `ends` from _FIRST_ROW up to _END_ROW.
_START_A, _START_B, _MAX_EVENTS, _FIRST_RUN, _FIRST_ROW, _END_ROW = range(MODEL_FIELDS, MODEL_FIELDS + 6)
# The counters: the row of the next run to start, its order, the busy lanes, and the work done in this slice.
_NEXT_ROW, _NEXT_ORDER, _BUSY, _WORK = range(4)


class _Job(NamedTuple):
    orders: np.ndarray
    keys: np.ndarray
    counters: np.ndarray
    ends: np.ndarray


_JOB = numba.typeof(_Job(np.zeros((2, 2)), np.zeros(1, np.uint64), np.zeros(1, np.int64), np.zeros((2, END_COLUMNS))))


@helper
def _finish(lanes: np.ndarray, i: int, _schedules: Schedules | None, job: _Job) -> bool:
    if not is_over(lanes, i):
        return False
    row = int(lanes[OUTPUT_ROW + i])
    if row >= 0:
        job.ends[row, END_TIME] = lanes[T + i]
        job.ends[row, END_A] = lanes[A + i]
        job.ends[row, END_B] = lanes[B + i]
        job.ends[row, END_VESICLES] = lanes[VESICLES + i]
        job.ends[row, END_EVENTS] = job.orders[int(lanes[ORDER + i]), _MAX_EVENTS] - lanes[EVENTS_LEFT + i]
        if job.ends.shape[1] > END_COLUMNS:
            job.ends[row, END_ARRIVALS] = lanes[CARRIED + i]
            job.ends[row, END_SITE_TIME] = lanes[SITE_TIME + i]
            job.ends[row, END_CARGO_TIME] = lanes[CARGO_TIME + i]
    return True


@helper
def _start_next(lanes: np.ndarray, i: int, schedules: Schedules | None, job: _Job) -> bool:
    counters = job.counters
    row = counters[_NEXT_ROW]
    if row == len(job.ends):
        return False
    if row == job.orders[counters[_NEXT_ORDER], _END_ROW]:
        counters[_NEXT_ORDER] += 1
    number = counters[_NEXT_ORDER]
    order = job.orders[number]
    if lanes[ORDER + i] != number:
        set_model(lanes, i, order)
        lanes[ORDER + i] = number
    lanes[OUTPUT_ROW + i] = row
    run = int(order[_FIRST_RUN] + (row - order[_FIRST_ROW]))
    key = job.keys[number]
    counters[_WORK] += start_run(lanes, i, schedules, key, run, order[_START_A], order[_START_B], order[_MAX_EVENTS])
    counters[_NEXT_ROW] += 1
    return True


@lane_kernel("the simulation kernel", REALS, _JOB)
def advance(schedules: Schedules | None, rates: RateSource, lanes: np.ndarray, job: _Job) -> bool:
    """Work for one slice. True once every run is over."""
    counters = job.counters
    counters[_WORK] = 0
    while counters[_WORK] < SLICE_EVENTS:
        counters[_BUSY] = refill(lanes, counters[_BUSY], schedules, job, _finish, _start_next)
        if not counters[_BUSY]:
            return True
        counters[_WORK] += take_steps(lanes, counters[_BUSY], STEPS_PER_REFILL, rates, schedules)
    return False


def _job_for(orders: Sequence[Order], ends: np.ndarray) -> _Job:
    rows = []
    first_row = 0
    for _, laws, spec, runs, _ in orders:
        end_row = first_row + len(runs)
        rows.append((*laws.coefficients, spec.steps, spec.a, spec.b, spec.max_events, runs.start, first_row, end_row))
        first_row = end_row
    counters = np.zeros(4, np.int64)
    counters[_BUSY] = min(LANES, len(ends))
    return _Job(np.array(rows), np.array([order.key for order in orders], np.uint64), counters, ends)


def _redo_abandoned(orders: Sequence[Order], job: _Job, control: Control) -> None:
    """A run that outgrew its lane is made again by the scalar kernel, which has room for it."""
    for row in np.flatnonzero(np.isnan(job.ends[:, END_TIME])).tolist():
        number = int(np.searchsorted(job.orders[:, _END_ROW], row, side="right"))
        place = row - int(job.orders[number, _FIRST_ROW])
        order = orders[number]
        if order.spec.follows_cargo:
            raise OutOfRange(
                f"with several steps, cargo can be followed only up to {ROOM:,} immature sites: use a smaller model."
            )
        scalar.finish_runs(job.ends[row : row + 1], order.for_runs(order.runs[place : place + 1]), control)


def finish_runs(ends: np.ndarray, orders: Sequence[Order], control: Control) -> None:
    """Fill `ends` for the runs of the orders. They must be able to share lanes: see `dispatch`."""
    steps, is_binned = orders[0].spec.steps, orders[0].spec.bins_delays
    is_queued = steps == math.inf and not is_binned
    schedules = None if steps == 1 else empty_schedules(LANES, is_queued=is_queued, is_binned=is_binned)
    job = _job_for(orders, ends)
    workspace = Workspace(
        [order.laws for order in orders], schedules, control, follows_cargo=orders[0].spec.follows_cargo
    )
    advance.until_done(control, workspace, workspace.lanes, job)
    if schedules is not None:
        _redo_abandoned(orders, job, control)


# The ends of this many runs take 5 MB. No more are held at once, unless one order has more.
_RUNS_AT_ONCE = 2**17
# A thread that gets fewer runs than this spends much of its time with idle lanes.
_FEWEST_RUNS_A_PIECE = 4 * LANES


def in_pieces(runs: int, work: Callable[[slice, Control], None], control: Control) -> None:
    """Share runs among the threads. The pieces shrink, so that all threads end at about the same time."""
    workers = control.workers
    smallest = runs if workers == 1 else min(math.ceil(runs / workers), _FEWEST_RUNS_A_PIECE)
    pieces = []
    start = 0
    while start < runs:
        size = max(smallest, (runs - start) // (2 * workers))
        pieces.append(slice(start, start + size))
        start += size
    control.each(work, pieces)


def fill(orders: Sequence[Order], control: Control) -> list[np.ndarray]:
    """The `ends` of each order. The orders must be able to share lanes."""
    first_rows = [0, *itertools.accumulate(len(order.runs) for order in orders)]
    ends = np.empty((first_rows[-1], CARGO_END_COLUMNS if orders[0].spec.follows_cargo else END_COLUMNS))

    def fill_piece(piece: slice, inner: Control) -> None:
        parts = []
        for order, first_row in zip(orders, first_rows, strict=False):
            runs = order.runs[max(piece.start - first_row, 0) : max(piece.stop - first_row, 0)]
            if runs:
                parts.append(order.for_runs(runs))
        finish_runs(ends[piece], parts, inner)

    in_pieces(len(ends), fill_piece, control)
    return [ends[first_row:end_row] for first_row, end_row in itertools.pairwise(first_rows)]


def _kind_of_lanes(order: Order) -> object:
    """Orders can share lanes if this is equal for them."""
    spec = order.spec
    delays = spec.steps == 1, spec.steps == math.inf, spec.bins_delays
    return delays, spec.follows_cargo, program_for(order.laws.formulas).operations


def _groups_sharing_lanes(waiting: dict[int, Order]) -> Iterator[dict[int, Order]]:
    """Groups that one call of `fill` can take.

    An order with few runs tends to have long ones. It goes first, so that its runs do not hold up the end of the group.
    """
    by_kind: dict[object, dict[int, Order]] = {}
    for index, order in sorted(waiting.items(), key=lambda item: len(item[1].runs)):
        by_kind.setdefault(_kind_of_lanes(order), {})[index] = order
    for orders in by_kind.values():
        group: dict[int, Order] = {}
        runs = 0
        for index, order in orders.items():
            if group and runs + len(order.runs) > _RUNS_AT_ONCE:
                yield group
                group = {}
                runs = 0
            group[index] = order
            runs += len(order.runs)
        yield group


def run_together(works: Sequence[Work[Outcome]], control: Control) -> list[Outcome]:
    """Run computations side by side, filling their orders together. What one returns does not depend on the others."""
    outcomes: dict[int, Outcome] = {}
    waiting: dict[int, Order] = {}

    def resume(index: int, ends: np.ndarray | None) -> None:
        try:
            waiting[index] = next(works[index]) if ends is None else works[index].send(ends)
        except StopIteration as stop:
            outcomes[index] = stop.value
            waiting.pop(index, None)

    for index in range(len(works)):
        resume(index, None)
    while waiting:
        for group in list(_groups_sharing_lanes(waiting)):
            for index, ends in zip(group, fill(list(group.values()), control), strict=True):
                resume(index, ends)
    return [outcomes[index] for index in range(len(works))]


def run_alone(work: Work[Outcome], control: Control) -> Outcome:
    return run_together([work], control)[0]
