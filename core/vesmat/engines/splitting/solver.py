"""From a model to a Result, in rounds of replicas that threads share.

The result is the same for any number of threads.
"""

from typing import Any

from vesmat.engines.bounds import LN10
from vesmat.engines.control import Control
from vesmat.engines.jit import computing_clock
from vesmat.engines.splitting.pooling import Pool
from vesmat.engines.splitting.replica import Plan, Replica, make_plan, replicate
from vesmat.model import Model
from vesmat.result import Result
from vesmat.settings import Settings, Wishes

# With fewer, two standard errors would cover the truth less than 94 % of the time. A bound needs no such care.
_FEWEST_REPLICAS, _REPLICAS_FOR_A_BOUND = 32, 8
# An error from few replicas is itself rough, so cheap ones are made up to this many, within these events.
_USUAL_REPLICAS, _FREE_EVENTS = 128, 1e8
# A fifth more than the error suggests, and at most this many times as many in one round.
_SPARE, _ROUND_GROWTH = 1.2, 4
# Standard errors of η and, relative, of τ. At 3 % τ is surely within 10 %. A point of a scan settles for less, and one
# that `auto` hands over only needs an error on τ that is small enough to be symmetric.
_ETA_TOL = 0.008
_TAU_TOL, _BRISK_TAU_TOL, _LOOSEST_TAU_TOL = 0.03, 0.05, 0.15
# No round is begun that would pass these events, some seven seconds on two cores, or ten times as many for a given
# `tol`. Starting a replica is worth this many.
_MOST_EVENTS, _EVENTS_PER_REPLICA = 4e9, 3e5


def _tolerances(settings: Settings, wishes: Wishes) -> tuple[float, float]:
    eta = settings.tol or _ETA_TOL
    if settings.method == "auto" and wishes.brisk:
        return eta, _LOOSEST_TAU_TOL
    return eta, min(_BRISK_TAU_TOL if wishes.brisk else _TAU_TOL, settings.tol or 1)


def _replicas_wanted(plan: Plan, replicas: list[Replica], pool: Pool, settings: Settings, wishes: Wishes) -> int:
    hopeless = bool(plan.obstacle and pool.doubt)
    if settings.runs:
        return max(-(-settings.runs // plan.walkers), _REPLICAS_FOR_A_BOUND if hopeless else _FEWEST_REPLICAS)
    if hopeless or len(replicas) < _FEWEST_REPLICAS:
        return len(replicas) if hopeless else _FEWEST_REPLICAS
    (eta_tol, tau_tol), found = _tolerances(settings, wishes), pool.estimates()
    excess = 2 if pool.doubt else max(found["eta_se"] / eta_tol, found["log10_tau_se"] * LN10 / tau_tol)
    cost = sum(r.events * plan.event_cost + r.extra_work for r in replicas) / len(replicas) + _EVENTS_PER_REPLICA
    affordable = _MOST_EVENTS * (10 if settings.tol and not pool.doubt else 1) / cost
    for_tol = min(_SPARE * len(replicas) * excess**2, affordable) if excess > 1 else 0
    return int(max(for_tol, min(_USUAL_REPLICAS, _FREE_EVENTS / cost) if len(replicas) == _FEWEST_REPLICAS else 0))


def solve(model: Model, settings: Settings, control: Control, wishes: Wishes) -> Result:
    """`runs` counts the walkers that start, in whole replicas. `max_events` limits how far they are followed."""
    seed, started = settings.seeded().seed or 0, computing_clock()
    plan = make_plan(model, seed, settings.max_events, control)
    done: dict[int, Replica] = {}

    def work(number: int, inner: Control) -> None:
        done[number] = replicate(plan, number, inner)
        if wishes.progress:
            wishes.progress(len(done) * plan.walkers, wanted * plan.walkers)

    def result() -> Result:
        answers: dict[str, Any] = pool.bounds() | {"note": pool.doubt} if pool.doubt else pool.estimates()
        counts: dict[str, Any] = {"runs": len(done) * plan.walkers, "events": sum(r.events for r in replicas)}
        seconds = computing_clock() - started
        return Result(
            model=model,
            method="splitting",
            seed=seed,
            max_events=settings.max_events,
            seconds=seconds,
            **counts,
            **answers,
        )

    wanted = _REPLICAS_FOR_A_BOUND if plan.obstacle else _FEWEST_REPLICAS
    while True:
        control.each(work, range(len(done), min(wanted, max(_ROUND_GROWTH * len(done), _FEWEST_REPLICAS))))
        replicas = [done[number] for number in range(len(done))]
        pool = Pool(plan, replicas)
        wanted = _replicas_wanted(plan, replicas, pool, settings, wishes)
        if wanted <= len(done):
            return result()
        if wishes.partial and len(done) >= _FEWEST_REPLICAS:
            wishes.partial(result())
