"""How long a compartment lives once it is at a steady state, from a few trial runs (*probes*) that start there."""

import math
from typing import NamedTuple

import numpy as np

from vesmat.engines.gillespie.orders import END_A, END_TIME, END_VESICLES, Order, RunSpec, Work
from vesmat.engines.gillespie.rng import derived_key, stream_key
from vesmat.engines.soundness import most_sites
from vesmat.engines.steady_state import SETTLING_RELAXATIONS, relaxation_events, stable_sites
from vesmat.model import Model, has_formulas, law_name, laws_of

# 16 probes estimate the mean life to about 25 %. That is enough, because the rules that use it have a safety factor.
_PROBES = 16
# If fewer probes than this end, the life counts as too long to simulate.
_FEWEST_ENDED = 4
# A probe is followed for this many times the ensemble's longest run.
_TIMES_LONGEST_RUN = 4
# It is followed further, until it has settled, if that takes no more events than this.
_CHEAP_PROBE_EVENTS = 3e6
# Counts of sites are held as floats, which are exact up to about here.
_MOST_SITES = 1e15


class Life(NamedTuple):
    """The mean time (in 1/km) that a compartment has left, and the mean vesicles that it will bud."""

    time: float
    vesicles: float


ENDLESS = Life(math.inf, math.inf)
"""A life too long to simulate."""


def cargo_held(model: Model, life: Life) -> float:
    """About how much large cargo a compartment with this life holds, on average over its time.

    Cargo comes about as fast as vesicles bud, and an exponential life has on average one whole mean life behind it.
    """
    largest_size = max(((a + b) / model.nv for a, b in stable_sites(model)), default=0.0)
    return 1 + life.vesicles + min(largest_size, life.time * model.j / model.km)


def probe_starts(model: Model) -> list[tuple[int, int]]:
    """Whole A and B near each stable steady state. Without budding there is none, and a life is longest from birth."""
    stable_states = stable_sites(model)
    # A probe's sites are all new. Those of a steady compartment have on average only this share of a delay left, so
    # the probe starts with that share of them immature.
    share_left = (1 + 1 / model.steps) / 2
    starts = []
    for a, b in stable_states:
        immature = max(round(a * share_left), 1)
        mature = round(min(b + a * (1 - share_left), _MOST_SITES, most_sites(laws_of(model)) - immature))
        starts.append((immature, mature))
    return starts or [(model.nv, 0)]


def probe_order(model: Model, seed: int, start: tuple[int, int], max_events: float) -> Order:
    a, b = start
    spec = RunSpec(float(a), float(b), float(model.steps), float(math.ceil(max_events)))
    return Order(derived_key(stream_key(model, seed), "probes", start), laws_of(model), spec, range(_PROBES))


def life_from_steady_state(model: Model, seed: int, longest_run: float = 0.0) -> Work[tuple[Life, bool]]:
    """The longest mean life from any stable steady state, and whether that value is final.

    It is not final if some probes were cut off, since a greater `longest_run` would then follow them further.
    """
    if not model.j:
        return Life(0.0, 0.0), True  # without influx, no compartment survives
    if not model.k and model.beta and law_name(model, "fusion") == "constant" and not has_formulas(model):
        return ENDLESS, True  # some compartments grow for ever
    settled = (SETTLING_RELAXATIONS + 2) * relaxation_events(model)
    max_events = max(_TIMES_LONGEST_RUN * longest_run, min(settled, _CHEAP_PROBE_EVENTS))
    longest = Life(0.0, 0.0)
    all_ended = True
    for start in probe_starts(model):
        immature, _ = start
        if immature > max_events:
            return ENDLESS, False
        ends = yield probe_order(model, seed, start, max_events)
        ended = _PROBES - np.count_nonzero(ends[:, END_A])
        if ended < _FEWEST_ENDED:
            return ENDLESS, False
        time = math.fsum(ends[:, END_TIME].tolist()) / ended
        vesicles = math.fsum(ends[:, END_VESICLES].tolist()) / ended
        longest = Life(max(longest.time, time), max(longest.vesicles, vesicles))
        all_ended &= ended == _PROBES
    return longest, all_ended
