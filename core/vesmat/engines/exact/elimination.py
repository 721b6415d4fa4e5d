"""Solving a chain's linear systems by GTH elimination (Grassmann, Taksar and Heyman), which never subtracts.

Gaussian elimination finds each pivot as a difference of large numbers. GTH finds it as the sum of the rates that leave
its state. So every entry keeps its relative accuracy, even where the probability of escape is 1e-116. The negated
generator of the chain becomes M = (I − L)·D·(I − U), with L, D, U ≥ 0. The kernels are in `multifrontal`.
"""

import math
import threading

import numpy as np

from vesmat.engines.control import Control
from vesmat.engines.exact.chain import Chain
from vesmat.engines.exact.multifrontal import NEXT_FRONT, PROGRESS_ENTRIES, factorise, substitute
from vesmat.engines.jit import aligned

# One substitution solves for this many right-hand sides, in one SIMD vector.
_SIDES_AT_ONCE = 4
# One call of `substitute` reads about this many entries of the factors, so that a cancel is noticed promptly.
_ENTRIES_PER_CALL = 10_000_000

# A thread keeps a buffer of up to this many floats (160 MB) for its next solution. That covers the paper's diagrams.
_MOST_KEPT_ENTRIES = 20_000_000


class _KeptBuffer(threading.local):
    """Memory for factors that is used again, since a busy system takes a fifth of a solution's time to supply it."""

    floats = np.empty(0)

    def take(self, entries: int) -> np.ndarray:
        if entries > _MOST_KEPT_ENTRIES:
            return aligned(entries)
        if not len(self.floats):
            self.floats = aligned(_MOST_KEPT_ENTRIES)  # Only the pages that are written take up memory.
        return self.floats[:entries]


_kept_buffer = _KeptBuffer()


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
        self._inverse_diagonal = np.empty(chain.states)

        progress = np.zeros(PROGRESS_ENTRIES, np.int64)
        stacks = aligned(2 * plan.stack_entries)
        local_index = np.empty(2 * chain.states + 2, np.int64)
        killing_rates = np.full(chain.states, killing_rate)
        pending_fronts = np.empty(len(plan.fronts), np.int64)
        while progress[NEXT_FRONT] < len(plan.fronts):
            control.check()
            factorise.load(control)(
                progress,
                plan.fronts,
                plan.boundaries,
                self._factors,
                self._inverse_diagonal,
                stacks,
                local_index,
                pending_fronts,
                targets,
                chain.origins,
                chain.rates,
                killing_rates,
            )

    def _solve(self, sides: np.ndarray, transposed: bool) -> np.ndarray:
        fronts = self._plan.fronts
        tables = (fronts, self._plan.boundaries, self._factors, self._inverse_diagonal)
        compiled = substitute.load(self._control)
        scratch = aligned(_SIDES_AT_ONCE * len(sides))
        fronts_per_call = max(1, len(fronts) * _ENTRIES_PER_CALL // self._plan.factor_entries)
        starts = range(0, len(fronts), fronts_per_call)
        for first_column in range(0, sides.shape[1], _SIDES_AT_ONCE):
            columns = slice(first_column, first_column + _SIDES_AT_ONCE)
            x = np.ascontiguousarray(sides[:, columns])
            for backward in (False, True):
                for start in reversed(starts) if backward else starts:
                    self._control.check()
                    stop = min(start + fronts_per_call, len(fronts))
                    compiled(start, stop, *tables, x, scratch, transposed, backward)
            if sides.shape[1] > _SIDES_AT_ONCE:  # otherwise `x` is no copy, but `sides` itself
                sides[:, columns] = x
        return sides

    def time_spent(self, sources: np.ndarray) -> np.ndarray:
        """Solve Mᵀ·x = `sources` in place: for each column of starting probabilities, the mean time in each state."""
        return self._solve(sources, transposed=True)

    def expected_reward(self, rewards: np.ndarray) -> np.ndarray:
        """Solve M·x = `rewards` in place: for each column of reward rates, the mean total from each state on."""
        return self._solve(rewards, transposed=False)


def zero_sides(chain: Chain, columns: int) -> np.ndarray:
    """At least `columns` right-hand sides of zeros, with a row for each state, in the shape that `Factors` needs."""
    return np.zeros((chain.states, _SIDES_AT_ONCE * math.ceil(columns / _SIDES_AT_ONCE)))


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
