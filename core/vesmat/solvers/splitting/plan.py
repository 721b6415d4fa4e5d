"""Planning the replicas of one model. Pilot runs with random streams of their own decide, so no replica is biased."""

import math
import random
from typing import NamedTuple

import numpy as np

from vesmat.model import Model, has_formulas, laws_of
from vesmat.model.equilibria import restoring_share
from vesmat.solvers.gillespie.dispatch import fill, run_alone
from vesmat.solvers.gillespie.lanes import CARRIED, LANES, A, B, field
from vesmat.solvers.gillespie.orders import END_A, END_B
from vesmat.solvers.gillespie.rng import derived_key, stream_key
from vesmat.solvers.gillespie.stepping import STEPS_PER_REFILL
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.splitting.committor import make_coordinate
from vesmat.solvers.splitting.forward_flux import Sampling, sample_flux
from vesmat.solvers.steady_state import (
    SETTLING_RELAXATIONS,
    events_per_vesicle,
    relaxation_events,
    stable_sites,
    steady_sites,
    turnover_events,
)
from vesmat.solvers.survivors import (
    ENDLESS,
    Life,
    Population,
    Spent,
    cargo_held,
    life_from_steady_state,
    probe_order,
    probe_starts,
)

# One independent estimate of the parts of a life.
#
# The *head* of a life is followed until the survivors have settled. Settled walkers mature at a steady rate, so they
# are *watched* for a while, and their time and vesicles are divided by the share that matured (the *deaths*). That is
# the mean life that a settled walker has left. Multiplied by the survivors' weight, it is the *tail*.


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


# A replica has four sets of lanes, which keeps its relative error below 1. If a turnover costs more events than this,
# it has only one.
_COSTLY_TURNOVER = 10_000
# Settled walkers are watched for this many relaxation times.
_WATCHED_RELAXATIONS = 2
# If this share of them mature meanwhile, their rate is found by counting. That then costs no more than forward flux
# sampling, which also assumes that few of the watched walkers are lost.
_COUNTABLE_DEATHS = 0.04
# The pilot run that measures this share watches this many times as long as a replica does.
_PILOT_WATCHES = 4
# With cooperative maturation and saturating budding, a compartment can swing far above its steady size, again and
# again. A swing to more than this many times that size sets the relaxation time.
_WIDE_SWING = 2.5
# Walkers take this many turnovers of such a swing to fall out of step with each other.
_SWING_TURNOVERS = 3
_LOOKS_FOR_A_SWING = 16
# Exchange between two steady states is slower than relaxation within one, so settling gets this many times as long.
_BISTABLE_SETTLING = 5
# The stay of small cargo has an error some 30 times smaller than τ's, in which the last of a transient would show. So
# walkers that carry cargo settle for this many times as long.
_CARGO_SETTLING = 3
# Each interface adds about 3/arrivals to a replica's variance, so this many arrivals for each keep it near 0.4.
_ARRIVALS_PER_INTERFACE = 8
# An arrival takes about three launches, and a launch at least about ten events.
_LEAST_EVENTS_PER_ARRIVAL = 30
# The most events that a replica may spend on its head, and on forward flux sampling. Each takes a second or two.
_HEAD_EVENTS = 5e8
_SAMPLING_EVENTS = 5e8
# Sampling that cannot reach maturation stops after this many stages, having shown a life a million times the watch.
_STAGES_FOR_A_BOUND = 14
# The reaction coordinate is evaluated after every event or, in a large model, as often as this share of the immature
# sites can change. Less often would miss the quick falls in A by which a shrunken compartment ends.
_STRIDE_SHARE = 0.01


def event_cost(model: Model) -> int:
    """Keeping due times makes an event about four times as costly."""
    return 1 if model.steps == 1 else 4


def _basin_of(a: np.ndarray, b: np.ndarray, model: Model) -> np.ndarray:
    """For each compartment, the number of the steady state in whose basin it roughly lies."""
    if has_formulas(model):
        stable_a, stable_b = np.sqrt(stable_sites(model)).T
        return np.hypot(np.sqrt(a[:, None]) - stable_a, np.sqrt(b[:, None]) - stable_b).argmin(axis=1)
    # Under named laws, the ratio at the unstable steady state divides the two basins.
    _, (unstable_a, unstable_b), _ = steady_sites(model)
    return (b * unstable_a > a * unstable_b).astype(int)


def _stays_in_two_basins(plan: Plan, population: Population, control: Control) -> bool:
    """Whether compartments last near each of two steady states, without crossing from one to the other."""
    model = plan.model
    basins = len(stable_sites(model))
    if basins < 2:
        return False
    orders = [probe_order(model, plan.seed, start, plan.settling_events) for start in probe_starts(model)]
    groups = [(field(population.sets[0], A), field(population.sets[0], B))]
    groups += [(ends[:, END_A], ends[:, END_B]) for ends in fill(orders, control)]
    shares = []
    for a, b in groups:
        is_alive = a > 0
        if np.count_nonzero(is_alive) > len(a) / 4:
            shares.append(np.bincount(_basin_of(a, b, model)[is_alive], minlength=basins) / np.count_nonzero(is_alive))
    return bool(np.ptp(shares, axis=0).max() > 0.5)


def _with_sampling(plan: Plan, control: Control) -> Plan:
    """Try forward flux sampling all the way to maturation. If that costs too much, plan to stop early, for a bound."""
    model = plan.model
    coordinate = make_coordinate(model, control)
    steady_a, steady_b = (stable_sites(model) or steady_sites(model))[0]
    depth = coordinate.depth(steady_a, steady_b)
    affordable = _SAMPLING_EVENTS / event_cost(model)
    sampling = Sampling(
        coordinate=coordinate,
        watch_events=plan.watch_events,
        stride=min(max(int(_STRIDE_SHARE * steady_a / model.nv), 1), STEPS_PER_REFILL),
        arrivals=max(plan.walkers, int(_ARRIVALS_PER_INTERFACE * depth)),
        most_events=affordable + 2 * LANES * plan.watch_events,
    )
    least_cost = _LEAST_EVENTS_PER_ARRIVAL * SCORED_EVENT_COST * sampling.arrivals * depth
    if least_cost < affordable and replicate(plan._replace(sampling=sampling), "trial", control).complete:
        # A replica that is cut short spoils the result, so each may take far longer than the trial did.
        return plan._replace(sampling=sampling._replace(most_events=10 * sampling.most_events))
    short = sampling._replace(arrivals=plan.walkers, most_stages=_STAGES_FOR_A_BOUND)
    return plan._replace(sampling=short, obstacle="maturation is too rare even for splitting")


def _relaxation_with_swings(model: Model, seed: int, control: Control) -> float:
    """The relaxation time in events, made longer if pilot walkers swing far above the steady size."""
    usual = relaxation_events(model)
    may_swing = has_formulas(model) or (model.alpha and model.k)
    if not may_swing or usual > _COSTLY_TURNOVER * _SWING_TURNOVERS:
        return usual
    population = Population(model, derived_key(stream_key(model, seed), "swing"), 1, control)
    relaxation = usual
    while population.elapsed < SETTLING_RELAXATIONS * relaxation < _HEAD_EVENTS / LANES and not population.extinct:
        population.follow(population.elapsed + SETTLING_RELAXATIONS * relaxation / _LOOKS_FOR_A_SWING)
        sites = field(population.sets[0], A) + field(population.sets[0], B)
        large_size = float(np.quantile(sites, 0.9)) / model.nv
        swing = large_size * events_per_vesicle(model) / restoring_share(laws_of(model))
        if swing > _WIDE_SWING * usual:
            relaxation = max(relaxation, _SWING_TURNOVERS * swing)
    return relaxation


def make_plan(model: Model, seed: int, max_events: int | None, follows_cargo: bool, control: Control) -> Plan:
    """Decide how long the walkers settle, and whether their rate of maturing is counted, sampled or only bounded."""
    steady_life, _ = run_alone(life_from_steady_state(model, seed), control)
    relaxation = _relaxation_with_swings(model, seed, control)
    settling = SETTLING_RELAXATIONS * relaxation
    if len(steady_sites(model)) > 1:
        settling *= _BISTABLE_SETTLING
    affordable = min(max_events or math.inf, _HEAD_EVENTS / event_cost(model) / LANES)
    if follows_cargo and settling < affordable:
        settling = min(_CARGO_SETTLING * settling, affordable)
    plan = Plan(
        model=model,
        seed=seed,
        sets=4 if turnover_events(model) * event_cost(model) < _COSTLY_TURNOVER else 1,
        steady_life=steady_life,
        settling_events=min(settling, affordable),
        watch_events=_WATCHED_RELAXATIONS * relaxation,
        follows_cargo=follows_cargo,
    )
    grows_for_ever = steady_life == ENDLESS and not model.k and model.beta
    if settling > affordable or grows_for_ever:
        # Lives may still be short enough to be over by then. If not, a few long ones are enough for a bound.
        obstacle = f"the survivors had not settled within {math.ceil(plan.settling_events):,} events"
        return plan._replace(watch_events=0, obstacle=obstacle)

    population, _, tail_is_negligible = settle(plan, "pilot", control)
    if tail_is_negligible or population.extinct:
        return plan
    if _stays_in_two_basins(plan, population, control):
        return plan._replace(watch_events=0, obstacle="compartments last in two steady states, and seldom change over")
    watched = population.follow(population.elapsed + _PILOT_WATCHES * plan.watch_events)
    if watched.deaths > _PILOT_WATCHES * _COUNTABLE_DEATHS:
        return plan
    return _with_sampling(plan, control)
