"""The model as a Markov chain on a region of the (A, B) plane, with its states in the order of elimination."""

from dataclasses import dataclass, replace

import numpy as np

from vesmat.model.laws import LARGEST_FACTOR, Laws, is_committed, named_rates
from vesmat.solvers.exact.dissection import PURPOSE, Plan, dissect, plan_elimination
from vesmat.solvers.exact.indices import ABSORBED, BUDDING, EVENTS, FUSION, MATURATION, OUTSIDE, A, B
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.runtime.jit import LAWS, REAL_ROWS, WHOLE_ROWS, kernel


@kernel(PURPOSE, WHOLE_ROWS, WHOLE_ROWS, LAWS, WHOLE_ROWS, REAL_ROWS)
def fill_transitions(
    index: np.ndarray, sites: np.ndarray, laws: Laws, neighbours: np.ndarray, event_rates: np.ndarray
) -> None:
    """Fill in `index`, `event_rates` and `neighbours`, whose rows are the events' targets and then their origins."""
    states = sites.shape[1]
    nv = int(laws.nv)
    for state in range(states):
        index[sites[A, state], sites[B, state]] = state
    for state in range(states):
        a, b = sites[A, state], sites[B, state]
        fusion, maturation, budding = named_rates(float(a), float(b), laws)
        event_rates[FUSION, state] = fusion
        event_rates[MATURATION, state] = maturation
        event_rates[BUDDING, state] = budding

        after_fusion = index[a + nv, b] if a + nv < index.shape[0] else OUTSIDE
        if is_committed(a - 1, b + 1, laws.commit_share):
            after_maturation = ABSORBED
        elif b + 1 < index.shape[1]:
            after_maturation = index[a - 1, b + 1]
        else:
            after_maturation = OUTSIDE
        after_budding = index[a, max(b - nv, 0)]
        for event, target in enumerate((after_fusion, after_maturation, after_budding)):
            neighbours[event, state] = target
            if target >= 0:
                neighbours[EVENTS + event, target] = state


@dataclass(frozen=True)
class Chain:
    """A truncated chain. `sites`, `targets`, `origins` and `rates` have a column for each state."""

    index: np.ndarray
    """`index[a, b]` is the number of the state (a, b), or OUTSIDE."""
    sites: np.ndarray
    """The rows are A and B."""
    targets: np.ndarray
    """`targets[event, state]` is the state that the event leads to, or ABSORBED, or OUTSIDE."""
    origins: np.ndarray
    """`origins[event, state]` is the state from which the event leads here.

    With nv > 1, budding leads to a state with B = 0 from several others, and only one is recorded. Elimination needs
    none of them, because the states with B = 0 are eliminated last.
    """
    rates: np.ndarray
    """`rates[event, state]`, in units of km."""
    plan: Plan
    faults: np.ndarray
    """The states at which a written law gives a bad rate, or no event at all. Stand-in rates are used there."""

    @property
    def states(self) -> int:
        return self.sites.shape[1]

    @property
    def absorption(self) -> np.ndarray:
        """The rate of full maturation from each state."""
        return np.where(self.targets[MATURATION] == ABSORBED, self.rates[MATURATION], 0.0)


def _apply_formulas(event_rates: np.ndarray, sites: np.ndarray, laws: Laws) -> np.ndarray:
    """Multiply the rates by the written factors, and return the faulty states.

    Such a state keeps only its maturation, at the rate of the named laws, so that the chain can still be solved. If the
    solution shows that it is ever reached, the model is refused.
    """
    if laws.formulas is None:
        return np.zeros(0, int)
    a, b = sites.astype(float)
    named_maturation = event_rates[MATURATION].copy()
    is_good = np.ones(len(a), bool)
    with np.errstate(all="ignore"):
        for event, factor in enumerate(laws.formulas.factors(a, b, laws.nv)):
            event_rates[event] *= factor
            is_good &= (event_rates[event] >= 0) & (np.abs(factor) < LARGEST_FACTOR)
        faults = np.flatnonzero(~(is_good & (event_rates.sum(axis=0) > 0)))
    event_rates[:, faults] = 0.0
    event_rates[MATURATION, faults] = named_maturation[faults]
    return faults


def build_chain(sites: np.ndarray, laws: Laws, control: Control) -> Chain:
    """The chain on the states whose A (at least 1) and B are the rows of `sites`."""
    sites, fronts = dissect(sites, int(laws.nv), control)
    states = sites.shape[1]
    index = np.full(sites.max(axis=1) + 1, OUTSIDE)
    neighbours = np.full((2 * EVENTS, states), OUTSIDE)
    event_rates = np.empty((EVENTS, states))
    fill_transitions.load(control)(index, sites, laws.without_formulas, neighbours, event_rates)
    faults = _apply_formulas(event_rates, sites, laws)
    return Chain(
        index=index,
        sites=sites,
        targets=neighbours[:EVENTS],
        origins=neighbours[EVENTS:],
        rates=event_rates,
        plan=plan_elimination(fronts, neighbours, control),
        faults=faults,
    )


def with_laws(chain: Chain, laws: Laws, control: Control) -> Chain:
    """The same states and plan, with the rates of other laws that have the same nv."""
    neighbours = np.full((2 * EVENTS, chain.states), OUTSIDE)
    event_rates = np.empty((EVENTS, chain.states))
    fill_transitions.load(control)(chain.index.copy(), chain.sites, laws.without_formulas, neighbours, event_rates)
    return replace(chain, rates=event_rates, faults=_apply_formulas(event_rates, chain.sites, laws))
