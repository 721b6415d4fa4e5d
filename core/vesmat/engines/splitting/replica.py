"""One independent estimate of the parts of a life, and the plan that all of a model's replicas follow.

A life is a head, which is followed until the survivors have settled, and a tail. Settled walkers mature at a steady
rate, so the tail is the survivors' weight times what they spend for each one that matures.
"""

import math
import random
from typing import NamedTuple

import numpy as np

from vesmat.engines.control import Control
from vesmat.engines.simulation import core
from vesmat.engines.simulation.dispatch import alone, fill
from vesmat.engines.simulation.generator import side_key, stream_key
from vesmat.engines.simulation.lanes import LANES, STEPS_PER_REFILL, A, B
from vesmat.engines.simulation.survivors import Population, Spent
from vesmat.engines.splitting.escape import Climb, escape
from vesmat.engines.splitting.guide import make_guide
from vesmat.model import Model

# Four sets of lanes keep a replica's error below its value. Where a turnover has more events than this, one must do.
_DEAR_TURNOVER = 10_000
# Survivors are dropped once the life that they could have ahead is below this share of the head.
_NEGLIGIBLE = 1e-5
# Settled walkers are watched for this many relaxations. If this share of them mature meanwhile, counting them is as
# cheap as splitting, and splitting's allowance for the losses among them would no longer be small.
_WATCHED_RELAXATIONS, _COUNTABLE_DEATHS = 2, 0.04
# With cooperative maturation and saturating budding, a compartment can swing far above its steady size, again and
# again. Past this many times that size, the swing sets the pace, and walkers take this many of its turnovers to lose
# step.
_WIDE_SWING, _SWING_TURNOVERS = 2.5, 3
_LOOKS_FOR_A_SWING = 16
# Exchange between two steady states is slower than relaxation within one.
_BISTABLE_SETTLING = 5
# A replica's variance is about 3/arrivals for each level, so this many arrivals for each keep it near 0.4.
_ARRIVALS_PER_LEVEL = 8
# The most that a replica may cost, a second or two: in its head, and in its climb. Due times make an event dearer.
_HEAD_EVENTS, _CLIMB_EVENTS, _STAGED_COST = 5e8, 5e8, 4
# A climb that cannot reach the top stops while it is still sure, having shown a life a million times the watch.
_LEVELS_FOR_A_BOUND = 14
# The guide is consulted after every event, or in a large model as often as this share of the immature sites can change.
# Looking less often misses the quick falls in A by which a shrunken compartment ends, and gives the errors long tails.
_STRIDE_SHARE = 0.01
# Consulting it makes an event about this much dearer.
_GUIDED_COST = 3


class Plan(NamedTuple):
    model: Model
    seed: int
    sets: int
    life: core.Life
    settling_events: float
    watch_events: float
    climb: Climb | None = None
    obstacle: str = ""
    """Why the replicas can give only a bound."""

    @property
    def walkers(self) -> int:
        return self.sets * LANES

    @property
    def event_cost(self) -> int:
        return 1 if self.model.steps == 1 else _STAGED_COST


class Replica(NamedTuple):
    """`watched` and the deaths are for a weight of e^`log_watched`, and `log_survivors` is the weight of the tail."""

    head: Spent
    events: int
    log_survivors: float = -math.inf
    log_watched: float = -math.inf
    watched: Spent = Spent()
    log_deaths: float = -math.inf
    final_sites: float = 0.0
    log_unseen: float = -math.inf
    """If the walkers died out, the weight that one more would have had."""
    complete: bool = True
    extra_work: float = 0.0
    """What consulting the guide cost, in events."""
    size: float = 0.0
    """Of the survivors, in vesicles."""


def _settle(plan: Plan, name: object, control: Control) -> tuple[Population, Spent, bool]:
    """The walkers, the head, and whether the tail is negligible."""
    key = side_key(stream_key(plan.model, plan.seed), "splitting", name)
    population = Population(plan.model, key, plan.sets, control)
    # Every life takes some time and ends with some size. A vesicle may be far rarer, so the head is looked at first.
    head = population.follow(plan.settling_events, math.log(_NEGLIGIBLE))
    least = min([1.0, *(spent / ahead for spent, ahead in zip(head, plan.life, strict=False) if ahead)])
    log_least = math.log(_NEGLIGIBLE * max(least, 1e-9)) if plan.life != core.ENDLESS else -math.inf
    weight = math.exp(population.log_weight)
    head = head.plus(population.follow(plan.settling_events, log_least), weight)
    return population, head, population.log_weight <= log_least + 1e-9


def replicate(plan: Plan, name: object, control: Control) -> Replica:
    population, head, negligible = _settle(plan, name, control)
    if negligible or population.extinct:
        return Replica(head, population.events, log_unseen=-math.inf if negligible else population.log_weight)
    log_watched, lanes = population.log_weight, population.sets[0]
    size = math.fsum(lanes[A : A + LANES] + lanes[B : B + LANES]) / LANES / plan.model.nv
    if plan.climb:
        found = escape(population, plan.climb, random.Random(ascii((population.dice.tolist(), name))).random, control)
        events, extra = population.events + found.events, found.events * (_GUIDED_COST - 1) / plan.climb.stride
        return Replica(
            head, events, log_watched, log_watched, *found[:3], complete=found.complete, extra_work=extra, size=size
        )
    watched = population.follow(population.elapsed + plan.watch_events)
    head = head.plus(watched, math.exp(log_watched))
    survivors = -math.inf if population.extinct else population.log_weight
    deaths = (math.log(watched.deaths), watched.final_sites / watched.deaths) if watched.deaths else (-math.inf, 0.0)
    return Replica(head, population.events, survivors, log_watched, watched, *deaths, size=size)


def _has_two_traps(plan: Plan, population: Population, control: Control) -> bool:
    """Whether compartments last on both sides of an unstable steady state, without crossing it."""
    steady = core.steady_sites(plan.model)
    if len(steady) < 3:
        return False
    lanes, starts = population.sets[0], core.probe_starts(plan.model)
    ends = np.concatenate(
        fill([core.probes(plan.model, plan.seed, start, plan.settling_events) for start in starts], control)
    )
    groups = [np.array([lanes[A : A + LANES], lanes[B : B + LANES]]), *(p.T[1:3] for p in np.split(ends, len(starts)))]
    (a, b), shares = steady[1], []
    for immature, mature in groups:
        if np.count_nonzero(immature) > len(immature) / 4:
            shares.append(np.mean((mature * a > immature * b)[immature > 0]))
    return bool(max(shares) - min(shares) > 0.5)


def _with_climb(plan: Plan, cost: int, control: Control) -> Plan:
    """Try a climb to the top. If that is too dear, plan one that stops early."""
    model, guide = plan.model, make_guide(plan.model, control)
    depth = guide.depth(*core.steady_sites(model)[0])
    watch, most = plan.watch_events, _CLIMB_EVENTS / cost
    stride = min(max(int(_STRIDE_SHARE * core.steady_sites(model)[0][0] / model.nv), 1), STEPS_PER_REFILL)
    arrivals = max(plan.walkers, int(_ARRIVALS_PER_LEVEL * depth))
    short = Climb(guide, watch, stride, plan.walkers, most + 2 * LANES * watch, _LEVELS_FOR_A_BOUND)
    whole = short._replace(arrivals=arrivals, most_levels=math.inf)
    # Each level takes some three launches for an arrival, and each launch at least some ten events.
    if 30 * _GUIDED_COST * arrivals * depth < most and replicate(plan._replace(climb=whole), "trial", control).complete:
        return plan._replace(climb=whole._replace(most_events=10 * whole.most_events))
    return plan._replace(climb=short, obstacle="maturation is too rare even for splitting")


def _relaxation(model: Model, seed: int, control: Control) -> float:
    """In events. Walkers are watched for a swing, for longer as long as it is still growing."""
    usual = relaxation = core.relaxation_events(model)
    if not (model.alpha and model.k) or usual > _DEAR_TURNOVER * _SWING_TURNOVERS:
        return usual
    population = Population(model, side_key(stream_key(model, seed), "swing"), 1, control)
    while population.elapsed < core.SETTLING_RELAXATIONS * relaxation < _HEAD_EVENTS / LANES and not population.extinct:
        population.follow(population.elapsed + core.SETTLING_RELAXATIONS * relaxation / _LOOKS_FOR_A_SWING)
        sites = population.sets[0, A : A + LANES] + population.sets[0, B : B + LANES]
        swing = float(np.quantile(sites, 0.9)) / model.nv * (model.nv + 2) / (1 - model.beta)
        relaxation = max(relaxation, _SWING_TURNOVERS * swing if swing > _WIDE_SWING * usual else 0)
    return relaxation


def make_plan(model: Model, seed: int, max_events: int | None, control: Control) -> Plan:
    """A pilot, with streams of its own, decides how the tail is to be found. So that choice biases no replica."""
    life, _ = alone(core.life_from_core(model, seed), control)
    relaxation, cost = _relaxation(model, seed, control), 1 if model.steps == 1 else _STAGED_COST
    settling = core.SETTLING_RELAXATIONS * relaxation * (_BISTABLE_SETTLING if len(core.steady_sites(model)) > 1 else 1)
    sets = 4 if core.turnover_events(model) * cost < _DEAR_TURNOVER else 1
    allowed = min(max_events or math.inf, _HEAD_EVENTS / cost / LANES)
    plan = Plan(model, seed, sets, life, min(settling, allowed), _WATCHED_RELAXATIONS * relaxation)
    unsettled = f"the survivors had not settled within {math.ceil(plan.settling_events):,} events"
    if settling > allowed or (life == core.ENDLESS and not model.k and model.beta):
        # Lives may still be short enough to be over by then. If not, a few long ones are enough for a bound.
        return plan._replace(watch_events=0, obstacle=unsettled)
    population, _, negligible = _settle(plan, "pilot", control)
    if negligible or population.extinct:
        return plan
    if _has_two_traps(plan, population, control):
        return plan._replace(watch_events=0, obstacle="compartments last in two steady states, and seldom change over")
    if population.follow(population.elapsed + 4 * plan.watch_events).deaths > 4 * _COUNTABLE_DEATHS:
        return plan
    return _with_climb(plan, cost, control)
