"""Driving lanes: the one loop that steps them and the one loop that refills them, for every kernel.

`schedules` holds the times at which the lanes' sites are due to mature (see `multi_step`). It is None for maturation in
one step. numba then drops the code for several steps before it compiles anything, so a kernel is written once and
compiled in the two variants that `lane_kernel` makes.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np

from vesmat.model.laws import Formulas, Laws
from vesmat.model.soundness import refusal_at
from vesmat.solvers.gillespie import multi_step
from vesmat.solvers.gillespie.interpreter import interpreter_address, program_for
from vesmat.solvers.gillespie.lane_rates import (
    RATE_SOURCE,
    RateSource,
    influx_table,
    prepare_rates,
    rates_in,
    update_rates,
)
from vesmat.solvers.gillespie.lanes import (
    FAULT_A,
    FAULT_B,
    FAULT_ORDER,
    FIRST_REGISTER,
    LANES,
    MODEL_FIELDS,
    ORDER,
    TINY,
    account_for_cargo,
    apply_event,
    end_committed_lives,
    field,
    idle_lanes,
    move_run,
    remember_states,
    set_model,
    set_state,
    set_stream,
    take_random_numbers,
    width_for,
)
from vesmat.solvers.gillespie.multi_step import SCHEDULES, Schedules
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.runtime.jit import Kernel, helper

_NO_FACTORS = Formulas(1.0, 1.0, 1.0, ("constant",) * 3)

# The memory in which a kernel works: its lanes, their due times, and the source of their rates.


class Workspace:
    """`laws` has an entry for each order. Written laws among them must differ in nothing but their numbers."""

    def __init__(
        self,
        laws: Sequence[Laws],
        schedules: Schedules | None,
        control: Control,
        sets: int = 1,
        follows_cargo: bool = False,
    ) -> None:
        first = laws[0]
        program = program_for(first.formulas)
        self.sets = idle_lanes(sets, program.registers)
        self.lanes = self.sets[0]
        self.schedules = schedules
        self._laws = laws
        for register, number in zip(program.number_registers, program.numbers, strict=True):
            field(self.sets, register)[:] = number
        numbers = np.empty((0, 0))
        if any(each.formulas != first.formulas for each in laws):
            numbers = np.array([program_for(each.formulas).numbers for each in laws])
        self.rates = RateSource(
            influx_table=influx_table(bool(first.beta) and all(each == first for each in laws)),
            operations=np.array(program.operations, np.int64).reshape(-1, 4),
            number_registers=np.array(program.number_registers, np.int64),
            numbers=numbers,
            interpreter=interpreter_address(control) if program.operations else 0,
            follows_cargo=follows_cargo,
            commits=any(each.commit_share for each in laws),
        )

    @classmethod
    def for_scalars(cls, laws: Laws, control: Control) -> "Workspace":
        """A workspace for `scalar_rates`."""
        workspace = cls([laws], None, control)
        set_model(workspace.lanes, 0, np.array([*laws.coefficients, 1.0]))
        return workspace

    @classmethod
    def for_stages(cls, laws: Sequence[Laws], control: Control) -> tuple["Workspace", np.ndarray, np.ndarray]:
        """A workspace for `scalar_rates` with room for any of the laws, and the two tables that `enter_stage` takes."""
        if any(each.formulas for each in laws):
            laws = [each._replace(formulas=each.formulas or _NO_FACTORS) for each in laws]
        programs = [program_for(each.formulas) for each in laws]
        # Each operation but the last has a register, so there are at most this many of either.
        room = max(program.registers for program in programs)
        workspace = cls(laws[:1], None, control)
        workspace.sets = idle_lanes(1, room)
        workspace.lanes = workspace.sets[0]
        workspace._laws = laws
        models = np.zeros((len(laws), MODEL_FIELDS + room))
        operations = np.zeros((len(laws), room, 4), np.int64)
        for model, rows, each, program in zip(models, operations, laws, programs, strict=True):
            model[:MODEL_FIELDS] = *each.coefficients, 1.0
            model[MODEL_FIELDS + (np.array(program.number_registers, int) - FIRST_REGISTER) // LANES] = program.numbers
            rows[: len(program.operations)] = np.reshape(program.operations, (-1, 4))
        workspace.rates = workspace.rates._replace(operations=operations[0].copy())
        return workspace, models, operations

    def raise_any_fault(self) -> None:
        """Refuse the model if a run has met a bad rate. One that was bad only by the interpreter's rounding is 0."""
        if not len(self.rates.operations):
            return
        a, b, order = (field(self.sets, offset) for offset in (FAULT_A, FAULT_B, FAULT_ORDER))
        is_fault = a > 0
        for state in sorted(
            set(zip(a[is_fault].tolist(), b[is_fault].tolist(), order[is_fault].tolist(), strict=True))
        ):
            fault_a, fault_b, number = state
            refusal = refusal_at(fault_a, fault_b, self._laws[max(int(number), 0)])
            if refusal:
                raise refusal
        a[:] = 0


@helper
def enter_stage(lanes: np.ndarray, rates: RateSource, models: np.ndarray, operations: np.ndarray, stage: int) -> None:
    """Give the first lane the laws of a stage."""
    set_model(lanes, 0, models[stage])
    lanes[ORDER] = stage
    for register in range(operations.shape[1]):
        lanes[FIRST_REGISTER + register * LANES] = models[stage, MODEL_FIELDS + register]
        for part in range(4):
            rates.operations[register, part] = operations[stage, register, part]


# One event in every lane, with maturation in one step. `twin.py` does the same job plainly.


@helper
def step(lanes: np.ndarray, width: int) -> None:
    for i in range(width):
        choice, log_uniform = take_random_numbers(lanes, i)
        fusion, maturation, budding, scale = rates_in(lanes, i)
        total = fusion + maturation + budding
        pick = choice * total
        wait = -log_uniform * (scale / (total + TINY))
        apply_event(lanes, i, pick < fusion, pick > fusion + maturation, wait)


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
            step(lanes, width)
        else:
            work += multi_step.step(lanes, width, schedules)
        if rates.commits:
            end_committed_lives(lanes, width)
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
