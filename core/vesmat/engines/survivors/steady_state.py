"""The steady states, near which a compartment stays longest, and the number of events that it takes to settle there."""

from vesmat.model import Model, coordinates, laws_of

SETTLING_RELAXATIONS = 6
"""Transients fall by a factor e in each relaxation time, so after this many the start is forgotten to 0.3 %."""

# A compartment of fewer vesicles than this counts as this large, because noise then sets how fast it changes.
_SMALLEST_SIZE = 4


def steady_sites(model: Model) -> list[tuple[float, float]]:
    """A and B at each steady state with full vesicles. Of three, the middle one is unstable."""
    may_have_several = model.alpha and model.budding == "saturating"
    if model.size and model.ratio and not may_have_several:
        immature = model.nv * model.size / (1 + model.ratio)
        return [(immature, immature * model.ratio)]
    return coordinates.steady_sites(laws_of(model))


def events_per_vesicle(model: Model) -> int:
    """The events that one vesicle's membrane takes part in: a fusion, a maturation for each site, and a budding."""
    return model.nv + 2


def turnover_events(model: Model) -> float:
    """The events in which a compartment at its largest steady state replaces its membrane once."""
    sizes = [(a + b) / model.nv for a, b in steady_sites(model)] if model.k else []
    size = max(sizes, default=model.j / model.km)
    return max(size, _SMALLEST_SIZE) * events_per_vesicle(model)


def relaxation_events(model: Model) -> float:
    """The events in which a departure from the steady size falls by a factor e.

    That is one turnover, or longer if influx grows with size. Budding grows as size and influx as size^β, so the net
    rate at which the size returns is smaller by the factor 1 − β.
    """
    return turnover_events(model) / (1 - model.beta)
