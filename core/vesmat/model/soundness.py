"""Whether written rate laws make a model that can be answered. Every engine asks here first, so all refuse alike.

A model is refused if a compartment can reach a state at which a rate is negative, infinite or not a number, or from
which it can never mature, or if it can grow for ever. A bad rate at a state that cannot be reached does no harm.

A sample of states is screened first. Only if that shows something suspect is it worked out which states can be reached.
Beyond CHECKED_SITES, a bad rate is refused by whichever engine meets it.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from vesmat.errors import GrowsForEver, UnsoundModel, quoted
from vesmat.model import Model, has_formulas, laws_of, require_rates
from vesmat.model.equilibria import flows, sites_at
from vesmat.model.laws import EVENTS, LARGEST_FACTOR, Laws, is_committed, rates

CHECKED_SITES = 1200

# Reachability is worked out up to each of these numbers of sites in turn, until that settles the matter.
_SEARCH_LIMITS = (48, 256, CHECKED_SITES)
# The screen takes every A and B up to this many sites, and a geometric series beyond.
_FULLY_SCREENED = 48
# A compartment that still grows at both these sizes grows for ever, for all practical purposes.
_HUGE_SIZES = (1e9, 1e15)
# Its immature sites grow with it if they rise by this factor between the two sizes.
_GROWTH_OF_A = 30


def _state(a: float, b: float) -> str:
    return f"A = {a:.0f}, B = {b:.0f} (φ = {b / (a + b):.4g})"


def has_bad_rate(a: Any, b: Any, laws: Laws) -> np.ndarray:
    """For each kind of event and each state: whether the rate is negative, infinite or not a number."""
    assert laws.formulas is not None
    pairs = zip(rates(a, b, laws), laws.formulas.factors(a, b, laws.nv), strict=True)
    return np.array([~((rate >= 0) & (np.abs(factor) < LARGEST_FACTOR)) for rate, factor in pairs])


def refusal_at(a: float, b: float, laws: Laws) -> UnsoundModel | None:
    """The error for a state that a compartment can reach, or None if nothing is wrong there."""
    assert laws.formulas is not None
    factors = laws.formulas.factors(a, b, laws.nv)
    for event, text, factor, is_bad in zip(EVENTS, laws.formulas.texts, factors, has_bad_rate(a, b, laws), strict=True):
        if is_bad:
            is_negative = -LARGEST_FACTOR < factor < 0
            fault = "negative" if is_negative else "not a number" if np.isnan(factor) else "infinite"
            remedy = "write max(0, ...) around it, or change it" if is_negative else "change it so that it has a value"
            return UnsoundModel(
                f"{event} = {quoted(text)} is {factor:.4g} at {_state(a, b)}, which a compartment can reach. "
                f"The rate there is {fault}: {remedy}."
            )
    if not any(rates(a, b, laws)):
        return _stuck(a, b, laws)
    return None


def _stuck(a: float, b: float, laws: Laws) -> UnsoundModel:
    assert laws.formulas is not None
    _, maturation, _ = laws.formulas.texts
    return UnsoundModel(
        f"a compartment can get stuck: from {_state(a, b)} it can never mature fully, since maturation = "
        f"{quoted(maturation)} is 0 on the way. Add a small constant to that law."
    )


class _Exploration(NamedTuple):
    """What was found among the states up to some number of sites."""

    bad_state: tuple[int, int] | None
    trapped_state: tuple[int, int] | None
    """A state that can be reached, and from which A = 0 cannot."""
    trap_is_open: bool
    """Whether the compartment can go on from that state to the limit on sites."""
    trap_only_grows: bool
    """Whether no site ever matures from that state on."""
    most_sites: float
    """The most sites that a compartment can have; inf if it can pass the limit, so that not all has been seen."""


@functools.lru_cache(maxsize=256)
def _explore(laws: Laws, start: tuple[int, int], limit: int) -> _Exploration:
    """Search the graph of states breadth first. One further node stands for A = 0, and one for all beyond the limit."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import breadth_first_order

    nv = int(laws.nv)
    a, b = np.nonzero(np.add.outer(np.arange(limit + 1), np.arange(limit + 1)) <= limit)
    a, b = a[a > 0], b[a > 0]
    states = np.arange(len(a))
    matured, beyond = len(a), len(a) + 1
    index = np.full((limit + nv + 1, limit + 2), beyond)
    index[0] = matured
    index[a, b] = np.where(is_committed(a, b, laws.commit_share), matured, states)

    is_bad = np.logical_or.reduce(has_bad_rate(a * 1.0, b * 1.0, laws))
    happens = (np.array(rates(a * 1.0, b * 1.0, laws)) > 0) & ~is_bad
    targets = np.array([index[a + nv, b], index[a - 1, b + 1], index[a, np.maximum(b - nv, 0)]])
    origins = np.broadcast_to(states, targets.shape)
    graph = csr_array((np.ones(happens.sum()), (origins[happens], targets[happens])), shape=(beyond + 1, beyond + 1))

    def reached_from(node: int, edges: Any) -> np.ndarray:
        return breadth_first_order(edges, node, return_predecessors=False)

    def first(nodes: np.ndarray) -> tuple[int, int] | None:
        return (int(a[nodes[0]]), int(b[nodes[0]])) if len(nodes) else None

    reached = reached_from(index[start], graph)
    is_closed = beyond not in reached
    reached = reached[reached < matured]
    # Near the limit, the way to A = 0 may lead through states beyond it.
    is_trapped = np.append(is_closed | (a + b <= limit // 2), [False, False])
    is_trapped[reached_from(matured, graph.T)] = False
    trapped = reached[is_trapped[reached]]
    in_trap = reached_from(trapped[0], graph) if len(trapped) else trapped
    _, matures, _ = happens
    return _Exploration(
        bad_state=first(reached[is_bad[reached]]),
        trapped_state=first(trapped),
        trap_is_open=beyond in in_trap,
        trap_only_grows=not matures[in_trap[in_trap < matured]].any(),
        most_sites=float((a + b)[reached].max()) if is_closed else math.inf,
    )


@functools.cache
def _screened_states() -> tuple[np.ndarray, np.ndarray]:
    counts = np.union1d(np.arange(_FULLY_SCREENED), np.geomspace(_FULLY_SCREENED, CHECKED_SITES, 40).round())
    grid_a, grid_b = np.meshgrid(counts[1:], counts)
    # These two lines hold every A, every B and every size, so a pole in any one of them is not missed.
    line = np.arange(1.0, CHECKED_SITES)
    a = np.concatenate([grid_a.ravel(), line, np.ones_like(line)])
    b = np.concatenate([grid_b.ravel(), np.zeros_like(line), line])
    is_checked = a + b <= CHECKED_SITES
    return a[is_checked], b[is_checked]


def _with_unit_rates(laws: Laws) -> Laws:
    """Which states can be reached depends on whether j and k are 0, but not on their values.

    So a scan searches once.
    """
    return laws._replace(j=float(bool(laws.j)), k=float(bool(laws.k)))


@functools.lru_cache(maxsize=1024)
def _looks_suspect(laws: Laws) -> bool:
    """Whether a sample of states has a bad rate, or a state at which no site matures."""
    a, b = _screened_states()
    _, maturation, _ = rates(a, b, laws)
    return bool(has_bad_rate(a, b, laws).any() or (maturation == 0).any())


@functools.lru_cache(maxsize=1024)
def _most_sites(laws: Laws) -> float:
    a, b = _screened_states()
    fusion, _, _ = rates(a, b, laws)
    # A compartment first grows along B = 0. If fusion never stops there, it can reach any size.
    if (fusion[b == 0] > 0).all():
        return math.inf
    limits = (limit for limit in _SEARCH_LIMITS if 2 * laws.nv <= limit)
    found = (_explore(laws, (int(laws.nv), 0), limit).most_sites for limit in limits)
    return next((sites for sites in found if sites < math.inf), math.inf)


def most_sites(laws: Laws) -> float:
    """The most sites that a compartment can have: inf, unless a written law stops fusion at some size."""
    return math.inf if laws.formulas is None else _most_sites(_with_unit_rates(laws))


def _settled_immature_sites(size: float, laws: Laws) -> float:
    """The most immature sites of a compartment of this size that is growing and whose φ has settled; 0 if none is."""

    def phi_rises_and_size_grows(log_ratios: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        a, b = sites_at(size, np.exp(log_ratios), laws.nv)
        inflow, maturation, outflow = flows(a, b, laws)
        return a * (maturation - outflow) > b * (inflow - maturation), (inflow > outflow) & (outflow >= 0)

    log_ratios = np.linspace(-40, 40, 321)
    rises, _ = phi_rises_and_size_grows(log_ratios)
    rises[0] = True  # φ cannot fall below 0
    most = 0.0
    for node in np.flatnonzero(rises[:-1] & ~rises[1:])[:8]:
        fine = np.linspace(log_ratios[node], log_ratios[node + 1], 2000)
        fine_rises, grows = phi_rises_and_size_grows(fine)
        root = int(np.argmin(fine_rises))
        if grows[max(root - 1, 0) : root + 1].all() and not is_committed(1, np.exp(fine[root]), laws.commit_share):
            most = max(most, laws.nv * size / (1 + float(np.exp(fine[root]))))
    return most


def _runs_away(laws: Laws) -> bool:
    """Whether the mean field takes a large compartment to ever more immature sites, and so away from A = 0."""
    smaller, larger = _HUGE_SIZES
    with np.errstate(all="ignore"):
        at_larger = _settled_immature_sites(larger, laws)
        return at_larger > 0 and at_larger > _GROWTH_OF_A * _settled_immature_sites(smaller, laws) > 0


def require_sound(model: Model, start: tuple[int, int] | None = None) -> None:
    """Raise UnsoundModel if the model's written laws cannot be answered, for compartments that begin at `start`."""
    if not has_formulas(model):
        return
    require_rates(model)
    laws = laws_of(model)
    start = start or (model.nv, 0)
    unit_laws = _with_unit_rates(laws)
    runs_away = _runs_away(laws)
    if runs_away or _looks_suspect(unit_laws):
        for limit in _SEARCH_LIMITS:
            if start[0] == 0 or 2 * max(sum(start), model.nv) > limit:
                continue
            found = _explore(unit_laws, start, limit)
            if found.bad_state:
                a, b = found.bad_state
                raise refusal_at(float(a), float(b), laws) or _stuck(a, b, laws)
            if found.trapped_state and not found.trap_is_open:
                raise _stuck(*found.trapped_state, laws)
            if found.trapped_state and limit == CHECKED_SITES:
                stuck = _stuck(*found.trapped_state, laws)
                raise GrowsForEver(f"{stuck} As it is, it grows for ever.") if found.trap_only_grows else stuck
            if found.most_sites < math.inf:
                return
    if runs_away:
        raise GrowsForEver(
            "with these laws some compartments grow for ever, so there is no mean lifetime and no η: at large sizes, "
            "fusion outpaces maturation and budding. Make the fusion law level off, or lower j."
        )
