"""The steady states, near which a compartment stays longest, and the number of events that it takes to settle there."""

import math

from vesmat.model import Model, coordinates, equilibria, has_formulas, laws_of, may_be_bistable
from vesmat.model.laws import is_committed
from vesmat.model.soundness import most_sites

SETTLING_RELAXATIONS = 6
"""Transients fall by a factor e in each relaxation time, so after this many the start is forgotten to 0.3 %."""

# A compartment of fewer vesicles than this counts as this large, because noise then sets how fast it changes.
_SMALLEST_SIZE = 4


def _with_own_steady_state(found: list[tuple[float, float]], model: Model) -> list[tuple[float, float]]:
    """A search can miss a steady state where a written law is very steep, but the model's own is known."""
    if not (model.size and model.ratio):
        return found
    own = equilibria.sites_at(model.size, model.ratio, model.nv)
    if any(math.dist(own, other) < 1e-3 * sum(own) for other in found):
        return found
    return [own, *found] if equilibria.steady_points(laws_of(model)) else [own]


def steady_sites(model: Model) -> list[tuple[float, float]]:
    """A and B at each steady state with full vesicles, from the least mature."""
    if has_formulas(model):
        laws = laws_of(model)
        found = _with_own_steady_state(coordinates.steady_sites(laws), model)
        return [(a, b) for a, b in found if a + b <= most_sites(laws)] or found[:1]
    if model.size and model.ratio and not may_be_bistable(model):
        immature = model.nv * model.size / (1 + model.ratio)
        return [(immature, immature * model.ratio)]
    return coordinates.steady_sites(laws_of(model))


def stable_sites(model: Model) -> list[tuple[float, float]]:
    """The steady states that a compartment can stay near, or circle around: no saddle, and none beyond commitment."""
    if not _has_steady_state(model):
        return []
    laws = laws_of(model)
    # Under named laws there are one or three, and the middle one of three is a saddle.
    stable = steady_sites(model)[:: 1 if laws.formulas else 2]
    if laws.formulas:
        stable = [(a, b) for a, b in stable if a + b <= most_sites(laws) and not equilibria.is_saddle(a, b, laws)]
    return [(a, b) for a, b in stable if not is_committed(a, b, laws.commit_share)]


def _has_steady_state(model: Model) -> bool:
    if not has_formulas(model):
        return bool(model.k)
    return bool(model.size) or bool(equilibria.steady_points(laws_of(model)))


def events_per_vesicle(model: Model) -> int:
    """The events that one vesicle's membrane takes part in: a fusion, a maturation for each site, and a budding."""
    return model.nv + 2


def turnover_events(model: Model) -> float:
    """The events in which a compartment at its largest steady state replaces its membrane once."""
    sizes = [(a + b) / model.nv for a, b in steady_sites(model)] if _has_steady_state(model) else []
    size = max(sizes, default=model.j / model.km)
    return max(size, _SMALLEST_SIZE) * events_per_vesicle(model)


def relaxation_events(model: Model) -> float:
    """The events in which a departure from the steady state falls by a factor e."""
    return turnover_events(model) / equilibria.restoring_share(laws_of(model))
