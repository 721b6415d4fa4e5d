"""The memory in which a kernel works: its lanes, their due times, and the source of their rates."""

from collections.abc import Sequence

import numpy as np

from vesmat.engines.control import Control
from vesmat.engines.gillespie.interpreter import interpreter_address
from vesmat.engines.gillespie.lane_rates import RateSource, influx_table
from vesmat.engines.gillespie.lanes import FAULT_A, FAULT_B, FAULT_ORDER, field, idle_lanes, set_model
from vesmat.engines.gillespie.multi_step import Schedules
from vesmat.engines.gillespie.program import program_for
from vesmat.engines.soundness import refusal_at
from vesmat.model.laws import Laws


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
        )

    @classmethod
    def for_scalars(cls, laws: Laws, control: Control) -> "Workspace":
        """A workspace for `scalar_rates`."""
        workspace = cls([laws], None, control)
        set_model(workspace.lanes, 0, np.array([*laws.coefficients, 1.0]))
        return workspace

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
