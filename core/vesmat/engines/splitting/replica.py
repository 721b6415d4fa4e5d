"""One independent estimate of the parts of a life.

The *head* of a life is followed until the survivors have settled. Settled walkers mature at a steady rate, so they
are *watched* for a while, and their time and vesicles are divided by the share that matured (the *deaths*). That is the
mean life that a settled walker has left. Multiplied by the survivors' weight, it is the *tail*.
"""

import math
import random
from typing import NamedTuple

from vesmat.engines.control import Control
from vesmat.engines.gillespie.lanes import CARRIED, LANES, A, B, field
from vesmat.engines.gillespie.rng import derived_key, stream_key
from vesmat.engines.splitting.forward_flux import Sampling, sample_flux
from vesmat.engines.survivors.population import Population, Spent
from vesmat.engines.survivors.probes import ENDLESS, Life, cargo_held
from vesmat.model import Model

SCORED_EVENT_COST = 3
"""An event costs about this many times as much if the reaction coordinate is evaluated after it."""

# Survivors are dropped once the life that they could have ahead is below this share of the head.
_NEGLIGIBLE = 1e-5


class Plan(NamedTuple):
    """What all the replicas of one model do."""

    model: Model
    seed: int
    sets: int
    """The sets of lanes in which the walkers start."""
    steady_life: Life
    settling_events: float
    watch_events: float
    """For how long each settled walker is watched."""
    sampling: Sampling | None = None
    """None if settled walkers mature often enough to be counted."""
    obstacle: str = ""
    """Why the replicas can give only a bound."""
    follows_cargo: bool = False

    @property
    def walkers(self) -> int:
        return self.sets * LANES


class Replica(NamedTuple):
    head: Spent
    events: int
    log_survivors: float = -math.inf
    """The logarithm of the weight that goes on into the tail."""
    log_watched: float = -math.inf
    """The logarithm of the weight of the watched walkers. The next three fields are for one of those."""
    watched: Spent = Spent()
    log_deaths: float = -math.inf
    final_sites: float = 0.0
    log_unseen: float = -math.inf
    """If the walkers died out, the logarithm of the weight that one more survivor would have had."""
    complete: bool = True
    scoring_cost: float = 0.0
    """What evaluating the reaction coordinate cost, in events."""
    size: float = 0.0
    """The mean size of the survivors, in vesicles."""
    carried: float = 0.0
    """The mean large cargo that a survivor takes into the tail."""


def _negligible_log_weight(head: Spent, plan: Plan) -> float:
    """The weight at which a whole life from the steady state would add nothing that shows beside the head."""
    steady_life = plan.steady_life
    if steady_life == ENDLESS:
        return -math.inf
    share = 1.0
    for spent, ahead in ((head.time, steady_life.time), (head.vesicles, steady_life.vesicles)):
        if ahead:
            share = min(share, spent / ahead)
    if plan.follows_cargo and steady_life.time:
        share = min(share, head.cargo_time / steady_life.time / cargo_held(plan.model, steady_life))
    return math.log(_NEGLIGIBLE * max(share, 1e-9))


def settle(plan: Plan, name: object, control: Control) -> tuple[Population, Spent, bool]:
    """Follow the head. Returns the walkers, what they spent, and whether the tail is negligible."""
    key = derived_key(stream_key(plan.model, plan.seed), "splitting", name)
    population = Population(plan.model, key, plan.sets, control, plan.follows_cargo)
    # What is negligible depends on the head, in which vesicles may be very rare. So most of the head is followed first.
    head = population.follow(plan.settling_events, math.log(_NEGLIGIBLE))
    least_log_weight = _negligible_log_weight(head, plan)
    weight = math.exp(population.log_weight)
    head = head.plus(population.follow(plan.settling_events, least_log_weight), weight)
    return population, head, population.log_weight <= least_log_weight + 1e-9


def _mean_carried(population: Population) -> float:
    return float(field(population.sets, CARRIED).mean())


def _with_sampled_deaths(
    settled: Replica, population: Population, sampling: Sampling, name: object, control: Control
) -> Replica:
    rng = random.Random(ascii((population.rng_state.tolist(), name)))
    flux = sample_flux(population, sampling, rng.random, control)
    return settled._replace(
        events=population.events + flux.events,
        log_survivors=settled.log_watched,
        watched=flux.watched,
        log_deaths=flux.log_deaths,
        final_sites=flux.final_sites,
        complete=flux.complete,
        scoring_cost=flux.events * (SCORED_EVENT_COST - 1) / sampling.stride,
    )


def _with_counted_deaths(settled: Replica, population: Population, watch_events: float) -> Replica:
    watched = population.follow(population.elapsed + watch_events)
    replica = settled._replace(
        head=settled.head.plus(watched, math.exp(settled.log_watched)),
        events=population.events,
        log_survivors=-math.inf if population.extinct else population.log_weight,
        watched=watched,
        carried=_mean_carried(population),
    )
    if not watched.deaths:
        return replica
    return replica._replace(log_deaths=math.log(watched.deaths), final_sites=watched.final_sites / watched.deaths)


def replicate(plan: Plan, name: object, control: Control) -> Replica:
    """Replicas with different names have independent random streams."""
    population, head, tail_is_negligible = settle(plan, name, control)
    if tail_is_negligible:
        return Replica(head, population.events)
    if population.extinct:
        return Replica(head, population.events, log_unseen=population.log_weight)
    lanes = population.sets[0]
    size = math.fsum(field(lanes, A) + field(lanes, B)) / LANES / plan.model.nv
    settled = Replica(
        head, population.events, log_watched=population.log_weight, size=size, carried=_mean_carried(population)
    )
    if plan.sampling:
        return _with_sampled_deaths(settled, population, plan.sampling, name, control)
    return _with_counted_deaths(settled, population, plan.watch_events)
