"""From a model to a Result, in rounds of replicas that threads share. The number of threads changes nothing."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

from vesmat.model import Model
from vesmat.solvers.bounds import LN10, lower_bound_factor, lower_bounds
from vesmat.solvers.closed_form import exp_or_inf
from vesmat.solvers.effort import Effort
from vesmat.solvers.result import Result, Stays
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.runtime.jit import computing_clock
from vesmat.solvers.settings import Outputs
from vesmat.solvers.splitting.plan import Plan, Replica, event_cost, make_plan, replicate

# From replicas to means and errors.
#
# Sums over the replicas are taken before any is divided by another, since a mean of ratios would be biased. Errors come
# from the jackknife. Everything is held as logarithms, because a life may be far longer than the largest float.


# A mean with a smaller effective sample size than this has an error that is itself a guess.
_FEWEST_EFFECTIVE = 10
# Such a mean may be far too low. A tail is harmless if this many times as much would still be within the error.
_TAIL_MARGIN = 100
# If fewer replicas than this saw a vesicle, the errors allow for two more vesicles among all the walkers.
_FEW_WITH_VESICLES = 16
_UNSEEN_VESICLES = 2.0
# η cannot be told from 1 more finely than this.
_ROUNDING = 1e-15


def _log(value: float) -> float:
    return math.log(value) if value > 0 else -math.inf


def _log_add(x: float, y: float) -> float:
    """ln(e^x + e^y)."""
    if max(x, y) == -math.inf:
        return x
    return max(x, y) + math.log1p(math.exp(-abs(x - y)))


def _jackknife_error(values: Sequence[float]) -> float:
    """The standard error of a statistic, from its values without each replica. For a logarithm, it is relative."""
    finite = [value for value in values if math.isfinite(value)]
    if len(finite) < len(values):
        return 1.0 if finite else 0.0
    mean = math.fsum(values) / len(values)
    return math.sqrt(math.fsum((value - mean) ** 2 for value in values) * (len(values) - 1) / len(values))


class _Mean:
    """A mean over the replicas, of values that are given by their logarithms."""

    def __init__(self, logs: Iterable[float]) -> None:
        logs = list(logs)
        self._log_unit = max(logs) if max(logs) > -math.inf else 0.0
        self._values = [math.exp(value - self._log_unit) for value in logs]
        self._total = math.fsum(self._values)
        self.effective_size = 0.0
        if self._total:
            self.effective_size = self._total**2 / math.fsum(value * value for value in self._values)

    def log(self, without: int | None = None) -> float:
        """The logarithm of the mean, leaving out one replica if asked."""
        if without is None:
            return self._log_unit + _log(self._total / len(self._values))
        return self._log_unit + _log((self._total - self._values[without]) / (len(self._values) - 1))

    def log_lower_bound_factor(self) -> float:
        """The logarithm of the factor that turns this mean into a lower confidence bound."""
        if not self.effective_size:
            return 0.0
        count = len(self._values)
        relative_error = math.sqrt(max(1 / self.effective_size - 1 / count, 0))
        samples = math.inf if self.effective_size > _FEWEST_EFFECTIVE else count
        return math.log(lower_bound_factor(relative_error, samples))


class _Totals(NamedTuple):
    """A value for each of a life's time (in 1/km), its vesicles and its final size."""

    time: float
    vesicles: float
    size: float

    @property
    def log_odds(self) -> float:
        """ln(η/(1 − η)), if the values are the logarithms of means."""
        return self.vesicles - self.size if self.size > -math.inf else math.nan


class Pool:
    """The replicas of one model, taken together."""

    def __init__(self, plan: Plan, replicas: Sequence[Replica]) -> None:
        self._plan = plan
        self._replicas = replicas
        nv = plan.model.nv
        self._heads = [
            _Mean(_log(r.head.time) for r in replicas),
            _Mean(_log(r.head.vesicles) for r in replicas),
            _Mean(_log(r.head.final_sites / nv) for r in replicas),
        ]
        self._watched = [
            _Mean(r.log_watched + _log(r.watched.time) for r in replicas),
            _Mean(r.log_watched + _log(r.watched.vesicles) for r in replicas),
            _Mean(r.log_watched + r.log_deaths + _log(r.final_sites / nv) for r in replicas),
        ]
        self._survivors = _Mean(r.log_survivors for r in replicas)
        self._deaths = _Mean(r.log_watched + r.log_deaths for r in replicas)
        self._logs = self._log_means()
        partial_logs = [self._log_means(without) for without in range(len(replicas))]
        self._errors = _Totals(*map(_jackknife_error, zip(*partial_logs, strict=True)))
        self._odds_error = _jackknife_error([logs.log_odds for logs in partial_logs])

    def _log_tails(self, without: int | None = None) -> _Totals:
        survivors = self._survivors.log(without)
        deaths = self._deaths.log(without)
        if survivors == -math.inf or deaths == -math.inf:
            return _Totals(-math.inf, -math.inf, -math.inf)
        return _Totals(*(survivors + watched.log(without) - deaths for watched in self._watched))

    def _log_means(self, without: int | None = None) -> _Totals:
        parts = zip(self._heads, self._log_tails(without), strict=True)
        return _Totals(*(_log_add(head.log(without), tail) for head, tail in parts))

    def _is_harmless(self, log_time: float, log_vesicles: float) -> bool:
        """Whether so much more time, and so many more vesicles, would stay within the errors."""
        time_error = self._logs.time + _log(self._errors.time)
        vesicles_error = self._logs.vesicles + _log(self._errors.vesicles)
        pairs = ((log_time, time_error), (log_vesicles, vesicles_error))
        return all(extra == -math.inf or extra < error for extra, error in pairs)

    def _may_lack_survivors(self) -> bool:
        """Whether most replicas died out, though survivors that they could have missed would matter."""
        plan = self._plan
        extinct = [r.log_unseen for r in self._replicas if r.log_unseen > -math.inf]
        if 2 * len(extinct) <= len(self._replicas) or not plan.model.j:
            return False
        # By the rule of three, what none of n replicas saw may still have a chance of 3/n.
        log_unseen = max(extinct) + math.log(3 / len(self._replicas))
        log_time = log_unseen + _log(plan.steady_life.time)
        log_vesicles = log_unseen + _log(plan.steady_life.vesicles) if plan.model.k else -math.inf
        return not self._is_harmless(log_time, log_vesicles)

    def _rests_on_few_replicas(self) -> bool:
        if min(self._survivors.effective_size, self._deaths.effective_size) >= _FEWEST_EFFECTIVE:
            return False
        if not self._deaths.effective_size:
            return True
        tails = self._log_tails()
        margin = math.log(_TAIL_MARGIN)
        return not self._is_harmless(tails.time + margin, tails.vesicles + margin)

    @property
    def doubt(self) -> str:
        """Why the errors cannot be trusted; empty if they can."""
        if self._may_lack_survivors():
            return "the survivors are too rare even for splitting"
        if not self._survivors.effective_size:
            return ""
        if self._plan.obstacle or not all(r.complete for r in self._replicas):
            return self._plan.obstacle or "maturation is too rare even for splitting"
        if self._rests_on_few_replicas():
            return "too few of the replicas got through to give an error"
        return ""

    def _unseen_vesicles(self) -> float:
        """The vesicles that the errors allow for though none saw them, for each walker that started."""
        model = self._plan.model
        can_bud = model.k and (model.j or model.nv > 1)
        if can_bud and sum(r.head.vesicles > 0 for r in self._replicas) < _FEW_WITH_VESICLES:
            return _UNSEEN_VESICLES / (self._plan.walkers * len(self._replicas))
        return 0.0

    def estimates(self) -> dict[str, Any]:
        """The fields of a Result, if there is no doubt."""
        logs = self._logs
        errors = self._errors
        log_tau = logs.time - math.log(self._plan.model.km)
        tau, n_ves, n_mat = map(exp_or_inf, (log_tau, logs.vesicles, logs.size))
        eta = 1 / (1 + exp_or_inf(-logs.log_odds))
        rest = 1 / (1 + exp_or_inf(logs.log_odds))
        unseen = self._unseen_vesicles()
        return {
            "eta": eta,
            "eta_se": math.hypot(eta * rest * self._odds_error, unseen / n_mat, _ROUNDING * eta),
            "tau": tau,
            "tau_se": tau * errors.time,
            "log10_tau": log_tau / LN10,
            "log10_tau_se": errors.time / LN10,
            "n_ves": n_ves,
            "n_ves_se": math.hypot(n_ves * errors.vesicles, unseen),
            "n_mat": n_mat,
            "n_mat_se": n_mat * errors.size,
        }

    def stays(self) -> Stays:
        """The stays of cargo, if it was followed and there is no doubt.

        A settled walker's life is exponential. So the large cargo that it brings into the tail, and each unit that
        arrives later, has one mean life ahead of it.
        """
        replicas = self._replicas
        model = self._plan.model
        head_arrivals = _Mean(math.log1p(r.head.fusions) for r in replicas)
        head_site_time = _Mean(_log(r.head.site_time) for r in replicas)
        head_cargo_time = _Mean(_log(r.head.cargo_time) for r in replicas)
        carried = _Mean(r.log_survivors + _log(r.carried) for r in replicas)
        watched_fusions = _Mean(r.log_watched + _log(r.watched.fusions) for r in replicas)
        watched_site_time = _Mean(r.log_watched + _log(r.watched.site_time) for r in replicas)
        watched_time, _, _ = self._watched

        def log_stays(without: int | None) -> tuple[float, float, float]:
            arrivals, site_time, cargo_time = (m.log(without) for m in (head_arrivals, head_site_time, head_cargo_time))
            if self._log_tails(without).time > -math.inf:
                lives = self._survivors.log(without) - self._deaths.log(without)
                life = watched_time.log(without) - self._deaths.log(without)
                tail_arrivals = lives + watched_fusions.log(without)
                arrivals = _log_add(arrivals, tail_arrivals)
                site_time = _log_add(site_time, lives + watched_site_time.log(without))
                cargo_time = _log_add(cargo_time, life + _log_add(carried.log(without), tail_arrivals))
            small = site_time - arrivals - math.log(model.nv * model.km)
            large = cargo_time - arrivals - math.log(model.km)
            return small, large, large - small

        small, large, ratio = map(exp_or_inf, log_stays(None))
        without_each = zip(*map(log_stays, range(len(replicas))), strict=True)
        small_error, large_error, ratio_error = map(_jackknife_error, without_each)
        return Stays(small, large, small * small_error, large * large_error, ratio * ratio_error)

    def bounds(self) -> dict[str, Any]:
        """Lower bounds. The tail takes a lower bound on the survivors' weight, and an upper bound on their deaths."""
        log_deaths_margin = math.log(_TAIL_MARGIN)
        if self._deaths.effective_size >= _FEWEST_EFFECTIVE:
            log_deaths_margin = -self._deaths.log_lower_bound_factor()
        log_tail_factor = self._survivors.log_lower_bound_factor() - log_deaths_margin
        head_time, head_vesicles, head_size = self._heads
        tails = self._log_tails()
        log_time = _log_add(head_time.log() + head_time.log_lower_bound_factor(), tails.time + log_tail_factor)
        log_vesicles = _log_add(
            head_vesicles.log() + head_vesicles.log_lower_bound_factor(), tails.vesicles + log_tail_factor
        )
        # A survivor's final size is not known, but it is unlikely to be over twice its present size.
        log_unfinished = _Mean(r.log_survivors + _log(2 * r.size) for r in self._replicas).log()
        log_odds = log_vesicles - _log_add(head_size.log(), log_unfinished)
        eta = 1 / (1 + exp_or_inf(-log_odds))
        return lower_bounds(eta, log_time - math.log(self._plan.model.km), exp_or_inf(log_vesicles))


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
