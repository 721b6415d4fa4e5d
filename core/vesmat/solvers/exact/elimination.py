"""Solving a chain's linear systems by GTH elimination (Grassmann, Taksar and Heyman), which never subtracts.

Gaussian elimination finds each pivot as a difference of large numbers. GTH finds it as the sum of the rates that leave
its state. So every entry keeps its relative accuracy, even where the probability of escape is 1e-116. M is the
negated generator of the chain. The kernels are in `multifrontal`.
"""

import math
import threading

import numpy as np

from vesmat.solvers.exact.chain import Chain
from vesmat.solvers.exact.dense import CACHE_LINE, VECTOR, padded
from vesmat.solvers.exact.dissection import PANEL, bisect_pieces, find_boundaries
from vesmat.solvers.exact.multifrontal import INVERSION_FLOATS, NEXT_FRONT, PROGRESS_ENTRIES, factorise, substitute
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.runtime.jit import aligned

# One call of `substitute` makes about this many multiplications, so that a cancel is noticed promptly.
_PRODUCTS_PER_CALL = 100_000_000

# A thread keeps a buffer of up to this many floats (160 MB) for its next solution. That covers the paper's diagrams.
_MOST_KEPT_ENTRIES = 20_000_000


class _KeptBuffer(threading.local):
    """Memory for factors that is used again, since the system clears every page of new memory first."""

    floats = np.empty(0)

    def take(self, entries: int) -> np.ndarray:
        if entries > _MOST_KEPT_ENTRIES:
            return aligned(entries)
        if not len(self.floats):
            self.floats = aligned(_MOST_KEPT_ENTRIES)  # Only the pages that are written take up memory.
        return self.floats[:entries]


_kept_buffer = _KeptBuffer()


def load_kernels(control: Control) -> None:
    """Wait for the compiler now, so that a short solve need not be one that can be cancelled."""
    for kernel in (bisect_pieces, find_boundaries, factorise, substitute):
        kernel.load(control)


class Factors:
    """The factors of a chain's matrix M.

    A path leaves the chain by any event whose entry in `targets` is negative, and at `killing_rate`, which may differ
    by state. Factors that are `temporary` are overwritten by the next such factors on the same thread.
    """

    def __init__(
        self,
        chain: Chain,
        targets: np.ndarray,
        control: Control,
        killing_rate: float | np.ndarray = 0.0,
        temporary: bool = False,
    ) -> None:
        plan = chain.plan
        self._plan = plan
        self._control = control
        self._factors = _kept_buffer.take(plan.factor_entries) if temporary else aligned(plan.factor_entries)

        progress = np.zeros(PROGRESS_ENTRIES, np.int64)
        stacks = aligned(2 * (plan.stack_entries + CACHE_LINE))  # A vector may reach past a matrix's end.
        scratch = aligned(INVERSION_FLOATS)
        place_of, places, cuts = np.empty((3, chain.states + 2 * VECTOR), np.int64)
        killing_rates = np.full(chain.states, killing_rate)
        pending_fronts = np.empty(len(plan.fronts), np.int64)
        while progress[NEXT_FRONT] < len(plan.fronts):
            control.check()
            factorise.load(control)(
                progress,
                plan.fronts,
                plan.boundaries,
                self._factors,
                stacks,
                scratch,
                place_of,
                places,
                cuts,
                pending_fronts,
                targets,
                chain.origins,
                chain.rates,
                killing_rates,
            )

    def _solve(self, sides: np.ndarray, transposed: bool) -> np.ndarray:
        plan = self._plan
        columns = sides.shape[1]
        compiled = substitute.load(self._control)
        local_x = aligned(columns * math.isqrt(plan.stack_entries))  # A stack can hold the largest front.
        scratch = aligned(columns * PANEL)
        arrays = (plan.fronts, plan.boundaries, self._factors, sides.reshape(-1), columns, local_x, scratch)
        fronts = len(plan.fronts)
        fronts_per_call = max(1, fronts * _PRODUCTS_PER_CALL // (plan.factor_entries * columns))
        starts = range(0, fronts, fronts_per_call)
        for backward in (False, True):
            for start in reversed(starts) if backward else starts:
                self._control.check()
                compiled(start, min(start + fronts_per_call, fronts), *arrays, transposed, backward)
        return sides

    def time_spent(self, sources: np.ndarray) -> np.ndarray:
        """Solve Mᵀ·x = `sources` in place: for each column of starting probabilities, the mean time in each state."""
        return self._solve(sources, transposed=True)

    def expected_reward(self, rewards: np.ndarray) -> np.ndarray:
        """Solve M·x = `rewards` in place: for each column of reward rates, the mean total from each state on."""
        return self._solve(rewards, transposed=False)


def zero_sides(chain: Chain, columns: int) -> np.ndarray:
    """At least `columns` right-hand sides of zeros, with a row for each state, in the shape that `Factors` needs."""
    width = padded(columns)
    sides = aligned(chain.states * width).reshape(chain.states, width)
    sides[:] = 0.0
    return sides


def fundamental_matrix(steps: np.ndarray, exits: np.ndarray) -> np.ndarray:
    """The mean visits to each state (column) from each state (row) of a small dense chain in discrete time.

    `steps[i, j]` is the probability of going from i to j, and `exits[i]` that of leaving; the rest returns to i.
    The method is Gauss-Jordan elimination with GTH's pivots.
    """
    count = len(exits)
    table = np.hstack([steps, exits[:, None], np.eye(count)])
    for state in range(count):
        table[state, state] = 0.0
        table[state] /= table[state, : count + 1].sum()
        inflow = table[:, state].copy()
        table[:, state] = 0.0
        table += np.outer(inflow, table[state])
    return table[:, count + 1 :]
