"""Following the survivors, however rare they are, by the method of Fleming and Viot.

A population of *walkers* (simulated compartments) goes forward event by event. One that matures is replaced by a copy
of one that has not, and the weight of all falls by the share that was lost. Weighted sums are then unbiased estimates
of a plain ensemble's sums. Progress is counted in events, not time. So no reaction coordinate is needed: a small
compartment can only last for many events by growing, which takes it toward the steady state.
"""

import math
from typing import NamedTuple

import numpy as np

from vesmat.errors import OutOfRange
from vesmat.model import Model, grows_for_ever, laws_of
from vesmat.model.soundness import most_sites
from vesmat.solvers.gillespie.lane_rates import RateSource
from vesmat.solvers.gillespie.lanes import (
    CARGO_TIME,
    CARRIED,
    CLOCK,
    EVENTS_LEFT,
    FUSIONS,
    LANES,
    NV,
    SITE_TIME,
    VESICLES,
    A,
    B,
    T,
    set_model,
)
from vesmat.solvers.gillespie.multi_step import Schedules, adopt_due_times, due_places, empty_schedules
from vesmat.solvers.gillespie.orders import END_A, END_TIME, END_VESICLES, Order, RunSpec, Work
from vesmat.solvers.gillespie.rng import derived_key, draw, seed_stream, stream_key
from vesmat.solvers.gillespie.stepping import (
    SLICE_EVENTS,
    STEPS_PER_REFILL,
    Workspace,
    lane_kernel,
    start_run,
    take_steps,
)
from vesmat.solvers.gillespie.vector_math import unit_interval
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.runtime.jit import BITS, REAL, REAL_ROWS, REALS, WHOLES, WORDS, helper
from vesmat.solvers.steady_state import SETTLING_RELAXATIONS, relaxation_events, stable_sites, turnover_events

# How long a compartment lives once it is at a steady state, from a few trial runs (*probes*) that start there.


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


def life_from_steady_state(
    model: Model, seed: int, longest_run: float = 0.0, most_settling: float = math.inf
) -> Work[tuple[Life, bool]]:
    """The longest mean life from any stable steady state, and whether that value is final.

    It is not final if some probes were cut off, since a greater `longest_run` would then follow them further.
    """
    if not model.j:
        return Life(0.0, 0.0), True  # without influx, no compartment survives
    if grows_for_ever(model):
        return ENDLESS, True
    settled = (SETTLING_RELAXATIONS + 2) * relaxation_events(model)
    max_events = max(_TIMES_LONGEST_RUN * longest_run, min(settled, _CHEAP_PROBE_EVENTS, most_settling))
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


PURPOSE = "the kernels for rare survivors"
UNLIMITED = 2.0**52
"""A walker's allowance of events. What is left of it shows how many events the walker has made."""

# The stride is the number of events between two replacements of matured walkers. It is adjusted so that the share
# that matures in one stride lies between these.
_FEW_LOST, _MANY_LOST = 0.05, 0.3
# After these many turnovers the population is halved: most losses are over by then, and most of the cost is to come.
_HALVING_TURNOVERS = (2, 8)
# A weight that has fallen this far is moved into its logarithm, so that it cannot underflow.
_LEAST_WEIGHT = 1e-100
# This many due times, with the free places in their rows, take 256 MB.
_MOST_DUE_TIMES = 2**24

# The kernel's running values: the fields of Spent, then the walkers' weight, the events that each has made, the stride,
# and whether all have matured at once.
_TIME, _VESICLES, _EVENTS, _DEATHS, _FINAL_SITES, _FUSIONS, _SITE_TIME, _CARGO_TIME = range(8)
_WEIGHT, _ELAPSED, _STRIDE, _EXTINCT, _FIELDS = range(8, 13)


class Spent(NamedTuple):
    """What compartments have added up so far, as means over all that started.

    `deaths` is the share that matured. One that has not matured counts 0 there, and in `final_sites`.
    """

    time: float = 0.0
    vesicles: float = 0.0
    events: float = 0.0
    deaths: float = 0.0
    final_sites: float = 0.0
    # These three are kept only where cargo is followed. `lanes` defines them.
    fusions: float = 0.0
    site_time: float = 0.0
    cargo_time: float = 0.0

    def plus(self, other: "Spent", weight: float = 1.0) -> "Spent":
        return Spent(*(mine + weight * theirs for mine, theirs in zip(self, other, strict=True)))


@lane_kernel(PURPOSE, REAL_ROWS, WORDS, REALS, BITS)
def _populate(
    schedules: Schedules | None,
    _rates: RateSource,
    sets: np.ndarray,
    rng_state: np.ndarray,
    model: np.ndarray,
    key: np.uint64,
) -> None:
    """Start a compartment in every lane. A lane keeps its random stream, whichever walker it holds later."""
    walkers = len(sets) * LANES
    seed_stream(rng_state, key, walkers)
    for walker in range(walkers):
        lanes = sets[walker // LANES]
        i = walker % LANES
        set_model(lanes, i, model)
        start_run(lanes, i, schedules, key, walker, lanes[NV + i], 0.0, UNLIMITED)


@helper
def _copy_walker(sets: np.ndarray, schedules: Schedules | None, source: int, target: int) -> None:
    source_set, i = divmod(source, LANES)
    target_set, j = divmod(target, LANES)
    old = sets[source_set]
    new = sets[target_set]
    new[A + j] = old[A + i]
    new[B + j] = old[B + i]
    new[CARRIED + j] = old[CARRIED + i]
    if schedules is not None:
        adopt_due_times(new, j, schedules, schedules.due_times[due_places(old, i)], old[CLOCK + i])


@helper
def _collect(sets: np.ndarray, living_first: np.ndarray, sums: np.ndarray) -> int:
    """Add what the walkers have spent to `sums`, list them in `living_first`, and return how many live."""
    walkers = len(living_first)
    time = vesicles = events = final_sites = 0.0
    alive = lost = 0
    for number in range(len(sets)):
        lanes = sets[number]
        for i in range(LANES):
            time += lanes[T + i]
            vesicles += lanes[VESICLES + i]
            events += UNLIMITED - lanes[EVENTS_LEFT + i]
            lanes[T + i] = 0.0
            lanes[VESICLES + i] = 0.0
            lanes[EVENTS_LEFT + i] = UNLIMITED
            if lanes[A + i]:
                living_first[alive] = number * LANES + i
                alive += 1
            else:
                lost += 1
                living_first[walkers - lost] = number * LANES + i
                final_sites += lanes[B + i]
    for place, total in enumerate((time, vesicles, events, float(lost), final_sites)):
        sums[place] += total * sums[_WEIGHT] / walkers
    return alive


@helper
def _collect_cargo(sets: np.ndarray, sums: np.ndarray) -> None:
    for place, offset in ((_FUSIONS, FUSIONS), (_SITE_TIME, SITE_TIME), (_CARGO_TIME, CARGO_TIME)):
        for number in range(len(sets)):
            for i in range(LANES):
                sums[place] += sets[number, offset + i] * sums[_WEIGHT] / (len(sets) * LANES)
                sets[number, offset + i] = 0.0


@lane_kernel(PURPOSE, REAL_ROWS, WORDS, WHOLES, REALS, REAL, REAL)
def _advance(
    schedules: Schedules | None,
    rates: RateSource,
    sets: np.ndarray,
    rng_state: np.ndarray,
    living_first: np.ndarray,
    sums: np.ndarray,
    until: float,
    least_weight: float,
) -> bool:
    """Work for one slice.

    True once `until` events have passed, the weight is down to `least_weight`, or none is left.
    """
    walkers = len(living_first)
    for _ in range(max(SLICE_EVENTS // (STEPS_PER_REFILL * walkers), 1)):
        if sums[_ELAPSED] >= until or sums[_WEIGHT] <= least_weight or sums[_EXTINCT]:
            return True
        stride = int(min(sums[_STRIDE], until - sums[_ELAPSED]))
        for number in range(len(sets)):
            take_steps(sets[number], LANES, stride, rates, schedules)
        if rates.follows_cargo:
            _collect_cargo(sets, sums)
        alive = _collect(sets, living_first, sums)
        sums[_WEIGHT] *= max(alive, 1) / walkers
        sums[_ELAPSED] += stride
        sums[_EXTINCT] = alive == 0
        if alive:
            for place in range(alive, walkers):
                parent = living_first[int(unit_interval(draw(rng_state)) * alive)]
                _copy_walker(sets, schedules, parent, living_first[place])
        lost = walkers - alive
        if lost < _FEW_LOST * walkers:
            sums[_STRIDE] = min(2 * sums[_STRIDE], STEPS_PER_REFILL)
        elif lost > _MANY_LOST * walkers:
            sums[_STRIDE] = max(sums[_STRIDE] // 2, 1)
    return False


def no_room() -> OutOfRange:
    """The error for a walker that outgrew its row of due times."""
    return OutOfRange("its compartments hold too many immature sites to copy")


class Population:
    """Walkers in some sets of lanes. If all mature at once, it is `extinct`, with the weight of one more survivor."""

    def __init__(self, model: Model, key: np.uint64, sets: int, control: Control, follows_cargo: bool = False) -> None:
        turnover = turnover_events(model)
        walkers = sets * LANES
        laws = laws_of(model)
        schedules = None
        if model.steps != 1:
            # The first swing can reach twice the steady size, and a turnover has more events than that has sites.
            # With written laws it can go much further.
            turnovers = 32 if laws.formulas else 4
            room = min(turnovers * turnover + 64 * model.nv, _MOST_DUE_TIMES // walkers)
            schedules = empty_schedules(walkers, int(room))
        self.workspace = Workspace([laws], schedules, control, sets, follows_cargo)
        self.sets = self.workspace.sets
        self.rng_state = np.zeros(4, np.uint64)
        self.log_weight = 0.0
        self.events = 0
        self._control = control
        self._sums = np.zeros(_FIELDS)
        self._sums[_STRIDE] = 1
        self._halvings = [turnovers * turnover for turnovers in _HALVING_TURNOVERS]
        model_fields = np.array([*laws.coefficients, model.steps], float)
        _populate(control, self.workspace, self.sets, self.rng_state, model_fields, key)

    @property
    def elapsed(self) -> float:
        """The events that each walker has made."""
        return float(self._sums[_ELAPSED])

    @property
    def extinct(self) -> bool:
        return bool(self._sums[_EXTINCT])

    def _halve_if_due(self) -> None:
        if self._halvings and self.elapsed >= self._halvings[0]:
            # Every lane is as likely as any other to hold a given walker, so dropping lanes adds no bias.
            self.sets = self.sets[: max(len(self.sets) // 2, 1)]
            del self._halvings[0]

    def _run_kernel(self, until: int, least_weight: float) -> tuple[Spent, float]:
        """What was spent, and the weight that is left. Both are relative to the weight before the call."""
        sums = self._sums
        sums[:_WEIGHT] = 0
        sums[_WEIGHT] = 1
        before = self.elapsed
        living_first = np.empty(len(self.sets) * LANES, np.int64)
        arguments = self.sets, self.rng_state, living_first, sums, until, least_weight
        _advance.until_done(self._control, self.workspace, *arguments)
        if math.isnan(sums[_TIME]):
            raise no_room()
        self.events += int(self.elapsed - before) * len(living_first)
        return Spent(*sums[:_WEIGHT].tolist()), sums[_WEIGHT]

    def follow(self, until: float, least_log_weight: float = -math.inf) -> Spent:
        """Go on until `until` events have passed or the weight has fallen to e^`least_log_weight`.

        Returns what was spent meanwhile, relative to the weight at the start of the call.
        """
        until = math.ceil(until)
        first_log_weight = self.log_weight
        total = Spent()
        while self.elapsed < until and self.log_weight > least_log_weight and not self.extinct:
            self._halve_if_due()
            pause = math.ceil(min([until, *self._halvings[:1]]))
            least_weight = math.exp(least_log_weight - self.log_weight)
            spent, weight = self._run_kernel(pause, max(least_weight, _LEAST_WEIGHT))
            total = total.plus(spent, math.exp(self.log_weight - first_log_weight))
            self.log_weight += math.log(weight)
            if least_weight > _LEAST_WEIGHT and weight <= least_weight:
                break  # rounding may have left log_weight just above its limit
        return total
