"""Following the survivors, however rare they are.

A population of walkers goes forward event by event. One that matures is replaced by a copy of one that has not, and the
weight of all falls by the share that was lost (the method of Fleming and Viot). Weighted sums are then unbiased for a
plain ensemble's. Progress is counted in events, not time, so it needs no guide: a small compartment can only last for
many events by growing, which is the way to the core.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from vesmat.engines.control import Control
from vesmat.engines.jit import BITS, REAL, REAL_ROWS, REALS, WHOLES, WORDS, helper, kernel
from vesmat.engines.simulation import lanes as shared
from vesmat.engines.simulation import many_steps, one_step
from vesmat.engines.simulation.arithmetic import unit_interval
from vesmat.engines.simulation.core import turnover_events
from vesmat.engines.simulation.generator import draw, first_state
from vesmat.engines.simulation.lanes import CLOCK, EVENTS_LEFT, LANES, STEPS, VESICLES, A, B, T
from vesmat.engines.simulation.many_steps import SCHEDULES, Schedules, slot_of
from vesmat.errors import OutOfRange
from vesmat.model import Model, laws_of

PURPOSE = "the kernels for rare survivors"
UNLIMITED = 2.0**52
"""A walker's allowance of events, from which its count is read back."""

# Walkers are replaced at intervals in which between these shares of them mature.
_FEW_LOST, _MANY_LOST = 0.05, 0.3
# After these turnovers the population is halved: most losses are over by then, and most of the cost is to come.
_HALVINGS = (2, 8)
# A weight that has fallen this far is folded into its logarithm.
_LEAST_WEIGHT = 1e-100
# Due times take 256 MB at most.
_MOST_DUES = 2**24

_TIME, _VESICLES, _EVENTS, _DEATHS, _FINAL_SITES, _WEIGHT, _ELAPSED, _STRIDE, _EXTINCT, _FIELDS = range(10)


class Spent(NamedTuple):
    """Means over all that started. `final_sites` counts 0 for a walker that has not matured."""

    time: float = 0.0
    vesicles: float = 0.0
    events: float = 0.0
    deaths: float = 0.0
    final_sites: float = 0.0

    def plus(self, other: "Spent", weight: float = 1.0) -> "Spent":
        return Spent(*(mine + weight * theirs for mine, theirs in zip(self, other, strict=True)))


@helper
def take_steps(lanes: Any, width: int, count: int, table: Any, sites: Schedules) -> None:
    """At most STEPS_PER_REFILL events in each lane, for any number of steps."""
    influx_way = shared.prepare_influx(lanes, width, table)
    for _ in range(count):
        if lanes[STEPS] == 1:
            one_step.step(lanes, width, table, influx_way)
        else:
            many_steps.step(lanes, width, table, influx_way, sites)


@kernel(PURPOSE, REAL_ROWS, SCHEDULES, WORDS, REALS, BITS)
def populate(sets: Any, sites: Schedules, dice: Any, model: Any, key: Any) -> None:
    """Start a compartment in every lane, each with a stream that the lane keeps whatever walker it holds."""
    dice[0], dice[1], dice[2], dice[3] = first_state(key, len(sets) * LANES)
    for walker in range(len(sets) * LANES):
        lanes, i = sets[walker // LANES], walker % LANES
        shared.set_model(lanes, i, model)
        shared.set_stream(lanes, i, key, walker)
        shared.set_state(lanes, i, lanes[shared.NV + i], 0.0, UNLIMITED)
        if lanes[STEPS + i] != 1:
            many_steps.start_schedule(lanes, i, sites, key, walker)


@helper
def _copy_walker(sets: Any, sites: Schedules, source: int, target: int) -> None:
    old, i, new, j = sets[source // LANES], source % LANES, sets[target // LANES], target % LANES
    new[A + j], new[B + j] = old[A + i], old[B + i]
    if old[STEPS + i] != 1:
        many_steps.adopt_due_times(
            new, j, sites, sites.dues[slot_of(old, i)][many_steps.due_places(old, i)], old[CLOCK + i]
        )


@kernel(PURPOSE, REAL_ROWS, REALS, SCHEDULES, WORDS, WHOLES, REALS, REAL, REAL)
def advance(
    sets: Any, table: Any, sites: Schedules, dice: Any, order: Any, sums: Any, until: float, least: float
) -> bool:
    """Work for one slice. True once `until` events have passed, the weight is down to `least`, or none is left."""
    walkers = len(sets) * LANES
    for _ in range(max(shared.SLICE_EVENTS // (4 * shared.STEPS_PER_REFILL * walkers), 1)):
        if sums[_ELAPSED] >= until or sums[_WEIGHT] <= least or sums[_EXTINCT]:
            return True
        stride, alive, lost = int(min(sums[_STRIDE], until - sums[_ELAPSED])), 0, 0
        time = vesicles = events = final_sites = 0.0
        for number in range(len(sets)):
            lanes = sets[number]
            take_steps(lanes, LANES, stride, table, sites)
            for i in range(LANES):
                time, vesicles = time + lanes[T + i], vesicles + lanes[VESICLES + i]
                events += UNLIMITED - lanes[EVENTS_LEFT + i]
                lanes[T + i], lanes[VESICLES + i], lanes[EVENTS_LEFT + i] = 0.0, 0.0, UNLIMITED
                if lanes[A + i]:
                    order[alive], alive = number * LANES + i, alive + 1
                else:
                    order[walkers - 1 - lost], lost = number * LANES + i, lost + 1
                    final_sites += lanes[B + i]
        for field, total in enumerate((time, vesicles, events, float(lost), final_sites)):
            sums[field] += total * sums[_WEIGHT] / walkers
        sums[_WEIGHT] *= max(alive, 1) / walkers
        sums[_ELAPSED], sums[_EXTINCT] = sums[_ELAPSED] + stride, alive == 0
        for place in range(alive, walkers if alive else 0):
            _copy_walker(sets, sites, order[int(unit_interval(draw(dice)) * alive)], order[place])
        if lost < _FEW_LOST * walkers:
            sums[_STRIDE] = min(2 * sums[_STRIDE], shared.STEPS_PER_REFILL)
        elif lost > _MANY_LOST * walkers:
            sums[_STRIDE] = max(sums[_STRIDE] // 2, 1)
    return False


def require_room(time: float) -> None:
    if math.isnan(time):
        raise OutOfRange("its compartments hold too many immature sites to copy")


class Population:
    """Once it is `extinct`, its weight is what one more survivor would have had."""

    def __init__(self, model: Model, key: np.uint64, sets: int, control: Control) -> None:
        self._control, self._turnover = control, turnover_events(model)
        self.sets, self.table = shared.idle_lanes(sets), shared.influx_table(bool(model.beta))
        # A first swing overshoots to about twice the steady size, and a turnover has more events than that has sites.
        room = int(min(4 * self._turnover + 64 * model.nv, _MOST_DUES // (sets * LANES))) if model.steps != 1 else 0
        self.sites, self.dice = many_steps.schedules(sets * LANES, room), np.zeros(4, np.uint64)
        populate.load(control)(self.sets, self.sites, self.dice, np.array([*laws_of(model), model.steps], float), key)
        self._order, self._sums = np.empty(sets * LANES, np.int64), np.zeros(_FIELDS)
        self._sums[_STRIDE], self._halvings = 1, [turnovers * self._turnover for turnovers in _HALVINGS]
        self.log_weight, self.events = 0.0, 0

    @property
    def elapsed(self) -> float:
        return float(self._sums[_ELAPSED])

    @property
    def extinct(self) -> bool:
        return bool(self._sums[_EXTINCT])

    def follow(self, until: float, least_log_weight: float = -math.inf) -> Spent:
        """Go on until `until` events have passed or the weight has fallen far enough.

        What was spent meanwhile is relative to the weight at the start of the call.
        """
        compiled, sums, spent, first, until = (
            advance.load(self._control),
            self._sums,
            Spent(),
            self.log_weight,
            math.ceil(until),
        )
        while self.elapsed < until and self.log_weight > least_log_weight and not self.extinct:
            if self._halvings and self.elapsed >= self._halvings[0]:
                # Every lane is as likely as any other to hold a given walker, so dropping lanes is fair.
                self.sets, self._halvings = self.sets[: max(len(self.sets) // 2, 1)], self._halvings[1:]
            pause, before = math.ceil(min([until, *self._halvings[:1]])), self.elapsed
            least = max(math.exp(least_log_weight - self.log_weight), _LEAST_WEIGHT)
            sums[:_WEIGHT], sums[_WEIGHT] = 0, 1
            self._control.check()
            while not compiled(self.sets, self.table, self.sites, self.dice, self._order, sums, pause, least):
                self._control.check()
            require_room(sums[_TIME])
            spent = spent.plus(Spent(*sums[:_WEIGHT].tolist()), math.exp(self.log_weight - first))
            self.log_weight += math.log(sums[_WEIGHT])
            self.events += int(self.elapsed - before) * len(self.sets) * LANES
            if sums[_WEIGHT] <= least > _LEAST_WEIGHT:
                break
        return spent
