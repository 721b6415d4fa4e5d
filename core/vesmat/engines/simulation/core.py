"""The core: the neighbourhood of a steady state, where a compartment that gets there stays longest."""

import math
from typing import NamedTuple

import numpy as np

from vesmat.engines.simulation.course import Course
from vesmat.engines.simulation.generator import side_key, stream_key
from vesmat.engines.simulation.orders import Order, Work
from vesmat.model import Model, coordinates, laws_of

# Transients fall by a factor e in each relaxation, so after these the start is forgotten to 0.3 %.
SETTLING_RELAXATIONS = 6

# They give a life to 25 %, which is close enough for a rule with a safety factor.
_PROBES, _LEAST_ENDED = 16, 4
# Probes are followed for this many times the ensemble's longest run, or until they have settled if that is cheap.
_PROBE_REACH, _CHEAP_PROBE_EVENTS = 4, 3e6
# Counts of sites are floats, and whole up to here.
_MOST_SITES = 1e15
# Chance, not size, sets the pace in a compartment of fewer vesicles than this.
_SMALLEST_SIZE = 4


class Life(NamedTuple):
    """What a compartment has yet to spend, on average. Time is in units of 1/km. inf is too long to simulate."""

    time: float
    vesicles: float


ENDLESS = Life(math.inf, math.inf)


def steady_sites(model: Model) -> list[tuple[float, float]]:
    """A and B at each steady state with full vesicles. Of three, the middle one is unstable."""
    if model.size and model.ratio and not (model.alpha and model.budding == "saturating"):
        immature = model.nv * model.size / (1 + model.ratio)
        return [(immature, immature * model.ratio)]
    return coordinates.steady_sites(laws_of(model))


def turnover_events(model: Model) -> float:
    """The events in which a steady compartment replaces its membrane: each vesicle fuses, matures and buds."""
    size = max([(a + b) / model.nv for a, b in steady_sites(model)] if model.k else [], default=model.j / model.km)
    return max(size, _SMALLEST_SIZE) * (model.nv + 2)


def relaxation_events(model: Model) -> float:
    """An influx that grows with size undoes the share β of each turnover's pull toward the steady size."""
    return turnover_events(model) / (1 - model.beta)


def probe_starts(model: Model) -> list[tuple[int, int]]:
    """A whole state in each stable core. Without budding there is none, and a life is longest from its start."""
    # New sites have longer to go than those of a steady compartment, whose mean is this share of a delay.
    left = (1 + 1 / model.steps) / 2
    cores = steady_sites(model)[::2] if model.k else []
    return [(max(round(a * left), 1), round(min(b + a * (1 - left), _MOST_SITES))) for a, b in cores] or [(model.nv, 0)]


def probes(model: Model, seed: int, start: tuple[int, int], cap: float) -> Order:
    course = Course(float(start[0]), float(start[1]), float(model.steps), float(math.ceil(cap)))
    return Order(side_key(stream_key(model, seed), "probes", start), laws_of(model), course, range(_PROBES))


def life_from_core(model: Model, seed: int, longest_run: float = 0.0) -> Work[tuple[Life, bool]]:
    """The longest life from any core, and whether every probe ended, so that following them further adds nothing."""
    if not model.j:
        return Life(0.0, 0.0), True  # nothing comes, so nothing survives
    if not model.k and model.beta and model.fusion == "constant":
        return ENDLESS, True  # some compartments grow for ever
    settled = (SETTLING_RELAXATIONS + 2) * relaxation_events(model)
    cap, lives, final = max(_PROBE_REACH * longest_run, min(settled, _CHEAP_PROBE_EVENTS)), [], True
    for start in probe_starts(model):
        if start[0] > cap:
            return ENDLESS, False
        ends = yield probes(model, seed, start, cap)
        ended = _PROBES - np.count_nonzero(ends[:, 1])
        if ended < _LEAST_ENDED:
            return ENDLESS, False
        time, _, _, vesicles, _ = map(math.fsum, ends.T.tolist())
        lives.append(Life(time / ended, vesicles / ended))
        final &= ended == _PROBES
    return Life(*map(max, zip(*lives, strict=True))), final
