"""Driving lanes: the one loop that steps them and the one loop that refills them, for every kernel.

`schedules` holds the times at which the lanes' sites are due to mature (see `multi_step`). It is None for maturation in
one step. numba then drops the code for several steps before it compiles anything, so a kernel is written once and
compiled in the two variants that `lane_kernel` makes.
"""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

from vesmat.engines.control import Control
from vesmat.engines.gillespie import multi_step, one_step
from vesmat.engines.gillespie.lane_rates import RATE_SOURCE, RateSource, prepare_rates, update_rates
from vesmat.engines.gillespie.lanes import (
    account_for_cargo,
    move_run,
    remember_states,
    set_state,
    set_stream,
    width_for,
)
from vesmat.engines.gillespie.multi_step import SCHEDULES, Schedules
from vesmat.engines.gillespie.workspace import Workspace
from vesmat.engines.jit import Kernel, helper

STEPS_PER_REFILL = 16
"""A lane whose run is over stands idle for half this many steps on average. More refills would cost more."""
SLICE_EVENTS = 500_000
"""A kernel returns after about this many events, a few milliseconds, so that it can be cancelled."""


@helper
def start_run(
    lanes: np.ndarray,
    i: int,
    schedules: Schedules | None,
    key: np.uint64,
    run: int,
    a: float,
    b: float,
    max_events: float,
) -> int:
    """Start a run in a lane that already holds its model. Returns the number of delays drawn."""
    set_stream(lanes, i, key, run)
    set_state(lanes, i, a, b, max_events)
    if schedules is None:
        return 0
    return multi_step.start_schedule(lanes, i, schedules, key, run)


@helper
def take_steps(lanes: np.ndarray, busy: int, steps: int, rates: RateSource, schedules: Schedules | None) -> int:
    """Make `steps` events in each of the first `busy` lanes. Returns the work done: events, and delays drawn."""
    width = width_for(busy)
    work = width * steps
    way = prepare_rates(lanes, width, steps, rates)
    if schedules is not None and schedules.is_queued:
        multi_step.abandon_full_queues(lanes, busy, steps)
    for _ in range(steps):
        update_rates(lanes, width, rates, way)
        if rates.follows_cargo:
            remember_states(lanes, width)
        if schedules is None:
            one_step.step(lanes, width)
        else:
            work += multi_step.step(lanes, width, schedules)
        if rates.follows_cargo:
            account_for_cargo(lanes, width)
    return work


@helper
def refill(
    lanes: np.ndarray,
    busy: int,
    schedules: Schedules | None,
    job: Any,
    finish: Callable[..., bool],
    start_next: Callable[..., bool],
) -> int:
    """Give new work to the lanes that are done with theirs, and return how many lanes are busy then.

    Both functions are called with (lanes, i, schedules, job). `finish` says whether lane i is done, and if so records
    its outcome. `start_next` starts the next run in it, or says that there is none. Busy lanes are kept at the front,
    so that the last long runs do not pay for idle lanes.
    """
    for i in range(busy - 1, -1, -1):
        if finish(lanes, i, schedules, job) and not start_next(lanes, i, schedules, job):
            busy -= 1
            move_run(lanes, busy, i)
    return busy


class LaneKernel:
    """A kernel whose first arguments are a Workspace's `schedules` and `rates`.

    Each variant is compiled when needed.
    """

    def __init__(self, function: Callable[..., Any], purpose: str, signature: tuple[Any, ...]) -> None:
        self.one_step = Kernel(function, purpose, (numba.none, RATE_SOURCE, *signature))
        self.multi_step = Kernel(function, f"{purpose} with several steps", (SCHEDULES, RATE_SOURCE, *signature))

    def __call__(self, control: Control, workspace: Workspace, *arguments: Any) -> Any:
        control.check()
        variant = self.one_step if workspace.schedules is None else self.multi_step
        outcome = variant.load(control)(workspace.schedules, workspace.rates, *arguments)
        workspace.raise_any_fault()
        return outcome

    def until_done(self, control: Control, workspace: Workspace, *arguments: Any) -> None:
        """Call a kernel that works for one slice until it returns True."""
        while not self(control, workspace, *arguments):
            pass


def lane_kernel(purpose: str, *signature: Any) -> Callable[[Callable[..., Any]], LaneKernel]:
    """`signature` has the types of the arguments after `schedules` and `rates`."""
    return lambda function: LaneKernel(function, purpose, signature)
