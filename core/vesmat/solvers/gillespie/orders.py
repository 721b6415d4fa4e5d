"""Orders for runs, and the table of outcomes that fills one."""

import math
from collections.abc import Generator
from typing import NamedTuple, TypeVar

import numba
import numpy as np

from vesmat.model.laws import Laws
from vesmat.solvers.gillespie import Stage

END_COLUMNS = 5
END_TIME, END_A, END_B, END_VESICLES, END_EVENTS = range(END_COLUMNS)
"""The columns of `ends`, a table with a row for how each run ended.

Time is in units of 1/km. END_A is above 0 only for a run that was cut off.
"""
CARGO_END_COLUMNS = 8
END_ARRIVALS, END_SITE_TIME, END_CARGO_TIME = range(END_COLUMNS, CARGO_END_COLUMNS)
"""Runs that follow cargo have these too: the vesicles V that arrived, the first included, ∫(A + B) dt and ∫V dt."""


class RunSpec(NamedTuple):
    """Where runs start and when they stop. Only the scalar kernel reads `until` (in 1/km) and `keep_going`."""

    a: float
    b: float
    steps: float
    max_events: float
    until: float = math.inf
    keep_going: bool = False
    follows_cargo: bool = False
    """Only the lanes read this, and the next."""
    bins_delays: bool = False


RUN_SPEC = numba.typeof(RunSpec(0.0, 0.0, 0.0, 0.0))


class Order(NamedTuple):
    """A request for some runs of one model. Run i always uses stream i of `key`."""

    key: np.uint64
    laws: Laws
    spec: RunSpec
    runs: range
    stages: tuple[Stage, ...] = ()
    """Later changes of the laws. Only the scalar kernel reads them."""

    def for_runs(self, runs: range) -> "Order":
        return Order(self.key, self.laws, self.spec, runs, self.stages)


Outcome = TypeVar("Outcome")
Work = Generator[Order, np.ndarray, Outcome]
"""A computation that needs runs.

It yields an Order, is sent the `ends` of those runs, and at last returns its outcome.
"""
