"""The model as a Markov chain on a region of the (A, B) plane, with its states in the order of elimination."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from vesmat.engines.control import Control
from vesmat.engines.exact.dissection import PURPOSE, Plan, dissect, plan
from vesmat.engines.jit import LAWS, REAL_ROWS, WHOLE_ROWS, kernel
from vesmat.model.laws import Laws, rates

FUSION, MATURATION, BUDDING = range(3)
ABSORBED, OUTSIDE = -1, -2


@kernel(PURPOSE, WHOLE_ROWS, WHOLE_ROWS, LAWS, WHOLE_ROWS, REAL_ROWS)
def connect(index: Any, sites: Any, laws: Laws, neighbours: Any, speeds: Any) -> None:
    """Fill in each state's number, its rates, where its three events lead, and where they come from."""
    states, nv = sites.shape[1], int(laws.nv)
    for state in range(states):
        index[sites[0, state], sites[1, state]] = state
    for state in range(states):
        a, b = sites[0, state], sites[1, state]
        speeds[FUSION, state], speeds[MATURATION, state], speeds[BUDDING, state] = rates(float(a), float(b), laws)
        fused = index[a + nv, b] if a + nv < index.shape[0] else OUTSIDE
        matured = ABSORBED if a == 1 else index[a - 1, b + 1] if b + 1 < index.shape[1] else OUTSIDE
        for event, target in enumerate((fused, matured, index[a, max(b - nv, 0)])):
            neighbours[event, state] = target
            if target >= 0:
                neighbours[3 + event, target] = state


@dataclass(frozen=True)
class Chain:
    """Arrays have a column for each state. `targets`, `origins` and `rates` have a row for each kind of event."""

    index: np.ndarray
    """The state at (A, B), or OUTSIDE."""
    sites: np.ndarray
    targets: np.ndarray
    origins: np.ndarray
    """The state from which each event leads here. At B = 0 it is one of several, which elimination never needs."""
    rates: np.ndarray
    plan: Plan

    @property
    def states(self) -> int:
        return self.sites.shape[1]

    @property
    def absorption(self) -> np.ndarray:
        """The rate of full maturation from each state."""
        return np.where(self.sites[0] == 1, self.rates[MATURATION], 0.0)


def build_chain(sites: np.ndarray, laws: Laws, control: Control) -> Chain:
    """The chain on the states whose A (at least 1) and B are the rows of `sites`."""
    sites, fronts = dissect(sites, int(laws.nv), control)
    states = sites.shape[1]
    index = np.full(sites.max(axis=1) + 1, OUTSIDE)
    neighbours, speeds = np.full((6, states), OUTSIDE), np.empty((3, states))
    connect.load(control)(index, sites, laws, neighbours, speeds)
    return Chain(index, sites, neighbours[:3], neighbours[3:], speeds, plan(fronts, neighbours, control))
