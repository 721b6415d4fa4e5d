"""From replicas to means and errors. Sums are pooled before any is divided, and errors come from the jackknife."""

import math
from collections.abc import Sequence
from typing import Any

from vesmat.engines.bounds import LN10, lower_bounds, sure_share
from vesmat.engines.splitting.replica import Plan, Replica
from vesmat.engines.theory.closed_form import exp_or_inf

# A sum that rests on fewer replicas than this, in effect, has an error that is itself a guess.
_FEWEST_EFFECTIVE = 10
# Such a sum may be far too low. A tail is harmless if this many times as much would still be within the error.
_TAIL_MARGIN = 100
# Where fewer replicas than this saw a vesicle, two more among all the walkers would be no surprise.
_FEW_WITH_VESICLES, _UNSEEN_VESICLES = 16, 2.0
# η cannot be told from 1 more finely than this.
_ROUNDING = 1e-15


def _log(value: float) -> float:
    return math.log(value) if value > 0 else -math.inf


def _log_add(x: float, y: float) -> float:
    return max(x, y) + math.log1p(math.exp(-abs(x - y))) if max(x, y) > -math.inf else x


class _Sum:
    """A mean over replicas of values given by their logarithms."""

    def __init__(self, logs: Sequence[float]) -> None:
        self._scale = max(logs) if max(logs) > -math.inf else 0.0
        self._values = [math.exp(value - self._scale) for value in logs]
        self._total = math.fsum(self._values)
        self.effective = self._total**2 / math.fsum(value * value for value in self._values) if self._total else 0.0

    def log(self, without: int | None = None) -> float:
        if without is None:
            return self._scale + _log(self._total / len(self._values))
        return self._scale + _log((self._total - self._values[without]) / (len(self._values) - 1))

    def sure_log_share(self) -> float:
        count = len(self._values)
        return (
            math.log(
                sure_share(
                    math.sqrt(max(1 / self.effective - 1 / count, 0)),
                    math.inf if self.effective > _FEWEST_EFFECTIVE else count,
                )
            )
            if self.effective
            else 0.0
        )


class Pool:
    """Each triple is of time (in 1/km), vesicles and final size."""

    def __init__(self, plan: Plan, replicas: Sequence[Replica]) -> None:
        self._plan, self._replicas, nv = plan, replicas, plan.model.nv
        heads = [(r.head.time, r.head.vesicles, r.head.final_sites / nv) for r in replicas]
        self._heads = [_Sum(list(map(_log, column))) for column in zip(*heads, strict=True)]
        self._survivors = _Sum([r.log_survivors for r in replicas])
        self._deaths = _Sum([r.log_watched + r.log_deaths for r in replicas])
        self._watched = [
            _Sum([r.log_watched + _log(r.watched.time) for r in replicas]),
            _Sum([r.log_watched + _log(r.watched.vesicles) for r in replicas]),
            _Sum([r.log_watched + r.log_deaths + _log(r.final_sites / nv) for r in replicas]),
        ]
        self._logs = self._means()
        left_out = zip(*(self._means(without) for without in range(len(replicas))), strict=True)
        self._errors = list(map(_jackknife, left_out))

    def _tails(self, without: int | None = None) -> list[float]:
        survivors, deaths = self._survivors.log(without), self._deaths.log(without)
        if survivors == -math.inf or deaths == -math.inf:
            return [-math.inf] * 3
        return [survivors + watched.log(without) - deaths for watched in self._watched]

    def _means(self, without: int | None = None) -> list[float]:
        """The logarithms of the three means, and of η's odds."""
        logs = [_log_add(head.log(without), tail) for head, tail in zip(self._heads, self._tails(without), strict=True)]
        return [*logs, logs[1] - logs[2] if logs[2] > -math.inf else math.nan]

    def _is_harmless(self, log_time: float, log_vesicles: float) -> bool:
        """Whether so much more would stay within the errors."""
        pairs = zip((log_time, log_vesicles), self._logs, self._errors, strict=False)
        return all(extra == -math.inf or extra < mean + _log(error) for extra, mean, error in pairs)

    @property
    def doubt(self) -> str:
        """Why the errors cannot be trusted, or nothing."""
        plan, replicas = self._plan, self._replicas
        extinct = [r.log_unseen for r in replicas if r.log_unseen > -math.inf]
        if 2 * len(extinct) > len(replicas) and plan.model.j:
            unseen = max(extinct) + math.log(3 / len(replicas))
            ahead = (
                (unseen + _log(life) for life in plan.life)
                if plan.model.k
                else (unseen + _log(plan.life.time), -math.inf)
            )
            if not self._is_harmless(*ahead):
                return "the survivors are too rare even for splitting"
        if not self._survivors.effective:
            return ""
        if plan.obstacle or not all(r.complete for r in replicas):
            return plan.obstacle or "maturation is too rare even for splitting"
        if min(self._survivors.effective, self._deaths.effective) < _FEWEST_EFFECTIVE:
            time, vesicles, _ = (tail + math.log(_TAIL_MARGIN) for tail in self._tails())
            if not (self._deaths.effective and self._is_harmless(time, vesicles)):
                return "too few of the replicas got through to give an error"
        return ""

    def estimates(self) -> dict[str, Any]:
        (log_tau, log_n_ves, log_n_mat, log_odds), model = self._logs, self._plan.model
        tau_error, n_ves_error, n_mat_error, odds_error = self._errors
        log_tau -= math.log(model.km)
        eta, rest = 1 / (1 + exp_or_inf(-log_odds)), 1 / (1 + exp_or_inf(log_odds))
        tau, n_ves, n_mat = map(exp_or_inf, (log_tau, log_n_ves, log_n_mat))
        few = (
            sum(r.head.vesicles > 0 for r in self._replicas) < _FEW_WITH_VESICLES
            and model.k
            and (model.j or model.nv > 1)
        )
        unseen = _UNSEEN_VESICLES / (self._plan.walkers * len(self._replicas)) if few else 0.0
        return {
            "eta": eta,
            "eta_se": math.hypot(eta * rest * odds_error, unseen / n_mat, _ROUNDING * eta),
            "tau": tau,
            "tau_se": tau * tau_error,
            "log10_tau": log_tau / LN10,
            "log10_tau_se": tau_error / LN10,
            "n_ves": n_ves,
            "n_ves_se": math.hypot(n_ves * n_ves_error, unseen),
            "n_mat": n_mat,
            "n_mat_se": n_mat * n_mat_error,
        }

    def bounds(self) -> dict[str, Any]:
        """The head, and as much of the tail as is sure: the survivors are taken low, and their deaths high."""
        model, tails = self._plan.model, self._tails()
        deaths_high = (
            -self._deaths.sure_log_share() if self._deaths.effective >= _FEWEST_EFFECTIVE else math.log(_TAIL_MARGIN)
        )
        sure = self._survivors.sure_log_share() - deaths_high
        time, vesicles = (
            _log_add(head.log() + head.sure_log_share(), tail + sure)
            for head, tail in zip(self._heads[:2], tails, strict=False)
        )
        # A survivor's size is no final size, but none is likely to end at over twice the size that it has.
        unfinished = _Sum([r.log_survivors + _log(2 * r.size) for r in self._replicas]).log()
        log_odds = vesicles - _log_add(self._heads[2].log(), unfinished)
        return lower_bounds(1 / (1 + exp_or_inf(-log_odds)), time - math.log(model.km), exp_or_inf(vesicles))


def _jackknife(values: Sequence[float]) -> float:
    """The standard error, from what a statistic is without each replica. Of a logarithm, it is a relative error."""
    finite = [value for value in values if math.isfinite(value)]
    if len(finite) < len(values):
        return 1.0 if finite else 0.0
    mean = math.fsum(values) / len(values)
    return math.sqrt(math.fsum((value - mean) ** 2 for value in values) * (len(values) - 1) / len(values))
