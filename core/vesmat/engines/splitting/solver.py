"""From a model to a Result, in rounds of replicas that threads share. The number of threads changes nothing."""

import math

from vesmat.engines.bounds import LN10
from vesmat.engines.control import Control
from vesmat.engines.effort import Effort
from vesmat.engines.jit import computing_clock
from vesmat.engines.splitting.plan import event_cost, make_plan
from vesmat.engines.splitting.pooling import Pool
from vesmat.engines.splitting.replica import Plan, Replica, replicate
from vesmat.model import Model
from vesmat.result import Result, Stays
from vesmat.settings import Outputs

# With fewer replicas, two standard errors would cover the truth less than 94 % of the time. A bound needs fewer.
_FEWEST_REPLICAS = 32
_REPLICAS_FOR_A_BOUND = 8
# An error from few replicas is itself rough. So this many are made anyway, as far as these events pay for them.
_USUAL_REPLICAS = 128
_FREE_EVENTS = 1e8
# A fifth more replicas are made than the error suggests, which usually saves a further round.
_SPARE_REPLICAS = 1.2
# A round multiplies the number of replicas by at most this.
_ROUND_GROWTH = 4
# No round is begun that would take the total past these events, some seven seconds on two cores.
_MOST_EVENTS = 4e9
# Starting a replica costs as much as this many events.
_EVENTS_PER_START = 3e5


def _replicas_wanted(plan: Plan, replicas: list[Replica], pool: Pool, effort: Effort) -> int:
    """How many replicas there should be in all, as far as those so far can tell."""
    made = len(replicas)
    is_only_a_bound = bool(plan.obstacle and pool.doubt)
    if effort.runs:
        fewest = _REPLICAS_FOR_A_BOUND if is_only_a_bound else _FEWEST_REPLICAS
        return max(math.ceil(effort.runs / plan.walkers), fewest)
    if is_only_a_bound:
        return made
    if made < _FEWEST_REPLICAS:
        return _FEWEST_REPLICAS

    cost = sum(r.events * event_cost(plan.model) + r.scoring_cost for r in replicas) / made + _EVENTS_PER_START
    if pool.doubt:
        # Four times as many replicas may settle the doubt.
        error_over_tol = 2.0
        affordable = _MOST_EVENTS / cost
    else:
        found = pool.estimates()
        tau_error = found["log10_tau_se"] * LN10
        if plan.follows_cargo:
            stays = pool.stays()
            tau_error = max(tau_error, stays.large_se / stays.large)
        error_over_tol = max(found["eta_se"] / effort.splitting_eta_tol, tau_error / effort.splitting_tau_tol)
        affordable = _MOST_EVENTS * effort.splitting_patience / cost
    wanted = 0.0
    if error_over_tol > 1:
        wanted = min(_SPARE_REPLICAS * made * error_over_tol**2, affordable)
    if made == _FEWEST_REPLICAS:
        wanted = max(wanted, min(_USUAL_REPLICAS, _FREE_EVENTS / cost))
    return int(wanted)


def solve(model: Model, effort: Effort, control: Control, outputs: Outputs) -> Result:
    """`effort.runs` counts the walkers that start, in whole replicas. `max_events` limits how far they are followed."""
    started = computing_clock()
    plan = make_plan(model, effort.seed or 0, effort.max_events, effort.follows_cargo, control)
    wanted = _REPLICAS_FOR_A_BOUND if plan.obstacle else _FEWEST_REPLICAS
    done: dict[int, Replica] = {}

    def make_replica(number: int, inner: Control) -> None:
        done[number] = replicate(plan, number, inner)
        if outputs.progress:
            # Until the first errors are known, the number wanted is only the least that could do.
            is_first_round = wanted <= _FEWEST_REPLICAS and not effort.runs
            expected = _USUAL_REPLICAS if is_first_round else _SPARE_REPLICAS * wanted
            outputs.progress(len(done) * plan.walkers, int(expected * plan.walkers))

    def result_of(pool: Pool) -> Result:
        stays = None
        if plan.follows_cargo:
            stays = Stays(*[math.nan] * len(Stays._fields)) if pool.doubt else pool.stays()
        return Result(
            model=model,
            stays=stays,
            method="splitting",
            runs=len(done) * plan.walkers,
            events=sum(replica.events for replica in done.values()),
            seed=plan.seed,
            max_events=effort.max_events,
            note=pool.doubt,
            seconds=computing_clock() - started,
            **(pool.bounds() if pool.doubt else pool.estimates()),
        )

    while True:
        after_round = min(wanted, max(_ROUND_GROWTH * len(done), _FEWEST_REPLICAS))
        control.each(make_replica, range(len(done), after_round))
        replicas = [done[number] for number in range(len(done))]
        pool = Pool(plan, replicas)
        wanted = _replicas_wanted(plan, replicas, pool, effort)
        if wanted <= len(done):
            if outputs.progress:
                outputs.progress(len(done) * plan.walkers, len(done) * plan.walkers)
            return result_of(pool)
        if outputs.partial and len(done) >= _FEWEST_REPLICAS:
            outputs.partial(result_of(pool))
