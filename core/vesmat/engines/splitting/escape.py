"""How often a settled compartment matures, where that is too rare to watch for (forward flux sampling).

Settled walkers are watched as they leave the core. Copies of those are then taken up the guide's levels, about one
factor of e at a time, and the share that gets from each level to the next before falling back is multiplied up. Every
choice of level or of effort depends only on what came before it, so the product is unbiased.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from vesmat.engines.control import Control
from vesmat.engines.simulation.lanes import EVENTS_LEFT, LANES, SPARE, VESICLES, A, T
from vesmat.engines.simulation.survivors import UNLIMITED, Population, Spent, require_room
from vesmat.engines.splitting import walkers
from vesmat.engines.splitting.guide import Guide
from vesmat.engines.splitting.walkers import AGE, IMMATURE, MATURE, SCORE, WEIGHT, Store

# The rise from one level to the next is steered, within limits, so that between these shares of walkers make it.
_FEW_ARRIVE, _MANY_ARRIVE = 0.15, 0.5
_LEAST_RISE, _MOST_RISE, _STEERING = 0.5, 4.0, 1.4
# However hard the last level was, the next gets at most this many launches for each arrival wanted.
_MOST_LAUNCHES = 40
# Levels near the core can be far dearer than the rest, and gain less from each launch. So a level gets no more events
# than the watch did, or than this many for each arrival, unless that leaves it fewer launches than lanes.
_EVENTS_PER_ARRIVAL = 400
# A walker is not counted until it has been in the core, so this share of the watch comes first.
_BURN_IN = 0.5
# A walker above the rest gets more copies, by at most e to this power.
_MOST_FAVOUR = 2.0
# The core holds the first share of the settled walkers, and they have left it where the second is still below.
_CORE_QUANTILES = (0.7, 0.92)


class Climb(NamedTuple):
    """How an escape is to be sampled."""

    guide: Guide
    watch_events: float
    """For how long each settled walker is watched."""
    stride: int
    """Events between looks at the guide."""
    arrivals: int
    """Wanted at each level."""
    most_events: float
    most_levels: float = math.inf


class Escape(NamedTuple):
    """What the watched walkers spent, and the logarithm of how many of them matured meanwhile.

    Unless it is `complete`, that is instead the number that got as far as the climb did, which is more.
    """

    watched: Spent
    log_deaths: float
    final_sites: float
    complete: bool
    events: int


class _Climber:
    def __init__(self, population: Population, climb: Climb, control: Control) -> None:
        self._population, self._climb, self._control = population, climb, control
        self.lanes, self.events = population.sets[0], 0
        self._store_size = (4 * LANES, 1)

    def run(self, kernel: Callable[..., int], floor: float, level: float, *rest: Any) -> Store | None:
        """The walkers that a kernel stores; None if the events run out first."""
        population, climb = self._population, self._climb
        found, counters = walkers.empty_store(*self._store_size), np.zeros(walkers.COUNTERS, np.int64)
        shared = self.lanes, population.table, population.sites, climb.guide
        while (outcome := kernel(*shared, found, counters, climb.stride, floor, level, *rest)) != walkers.DONE:
            self._control.check()
            if self.events + counters[walkers.EVENTS] > climb.most_events:
                break
            if outcome == walkers.FULL:
                rows_full = counters[walkers.STORED] + LANES > len(found.rows)
                found = Store(
                    *(
                        np.concatenate([part, np.empty_like(part)]) if grow else part
                        for part, grow in zip(found, (rows_full, not rows_full), strict=True)
                    )
                )
        self._store_size, self.events = (len(found.rows), len(found.dues)), self.events + int(counters[walkers.EVENTS])
        require_room(math.nan if counters[walkers.ABANDONED] else 0.0)
        return Store(found.rows[: counters[walkers.STORED]], found.dues) if outcome == walkers.DONE else None

    def watch(self, events: float, floor: float, level: float) -> tuple[Store | None, Spent]:
        lanes = self.lanes
        lanes[T : T + LANES], lanes[VESICLES : VESICLES + LANES], lanes[EVENTS_LEFT : EVENTS_LEFT + LANES] = (
            0,
            0,
            UNLIMITED,
        )
        found = self.run(walkers.leave_core.load(self._control), floor, level, max(int(events), 1) * LANES)
        time, vesicles = (math.fsum(lanes[field : field + LANES]) / LANES for field in (T, VESICLES))
        require_room(time)
        return found, Spent(time, vesicles, math.fsum(UNLIMITED - lanes[EVENTS_LEFT : EVENTS_LEFT + LANES]) / LANES)


def _resampled(rows: np.ndarray, middle: float, count: int, offset: float) -> np.ndarray:
    """Systematic resampling. Each row's weight becomes that of one of its copies."""
    # Whole powers of two, which every CPU computes alike.
    favour = np.ldexp(
        1.0, np.round(np.clip(rows[:, SCORE] - middle, -_MOST_FAVOUR, _MOST_FAVOUR) / math.log(2)).astype(int)
    )
    reached = np.cumsum(rows[:, WEIGHT] * favour)
    rows[:, WEIGHT] = reached[-1] / count / favour
    return np.minimum(np.searchsorted(reached, (np.arange(count) + offset) * (reached[-1] / count)), len(rows) - 1)


def _median_score(rows: np.ndarray) -> float:
    order = np.argsort(rows[:, SCORE], kind="stable")
    reached = np.cumsum(rows[order, WEIGHT])
    return float(rows[order[np.searchsorted(reached, reached[-1] / 2)], SCORE])


def escape(population: Population, climb: Climb, offsets: Callable[[], float], control: Control) -> Escape:
    """The population must have settled. This uses it up."""
    climber = _Climber(population, climb, control)
    climber.watch(1, -math.inf, math.inf)
    scores = np.sort(climber.lanes[SPARE : SPARE + LANES][climber.lanes[A : A + LANES] > 0])
    floor, edge = (float(scores[int(share * len(scores))]) if len(scores) else 0.0 for share in _CORE_QUANTILES)
    first_level = floor + min(max(edge - floor, 0.1), 1.0)
    climber.watch(climb.watch_events * _BURN_IN, floor, first_level)
    found, watched = climber.watch(climb.watch_events, floor, first_level)

    # Weights are relative to e^log_scale, and `ended` holds the sums of weight, final sites and age of the matured.
    log_scale, ended, ahead = -math.log(LANES), np.zeros(3), float(LANES)
    rise, share, levels = 1.0, _MANY_ARRIVE / 2, 0
    allowance, launch_cost = (
        max(LANES * climb.watch_events, _EVENTS_PER_ARRIVAL * climb.arrivals),
        climb.watch_events / 4,
    )
    while found is not None:
        matured = found.rows[:, IMMATURE] == 0
        if matured.any():
            weights, final_sites, ages = found.rows[matured][:, [WEIGHT, MATURE, AGE]].T
            ended += [math.fsum(weights * values) for values in (1.0, final_sites, ages)]
        rows = found.rows[~matured]
        ahead = math.fsum(rows[:, WEIGHT]) or ahead * (not ended[0] and climb.most_levels < math.inf)
        if not len(rows) or levels >= climb.most_levels:
            break
        total = ahead + ended[0]
        rows[:, WEIGHT], ended, ahead, log_scale = (
            rows[:, WEIGHT] / total,
            ended / total,
            ahead / total,
            log_scale + math.log(total),
        )
        middle, count = _median_score(rows), climb.arrivals / min(max(share, 1 / _MOST_LAUNCHES), _MANY_ARRIVE)
        count, before = math.ceil(max(min(count, allowance / launch_cost), LANES)), climber.events
        level = middle + rise if middle + rise < 0 else math.inf
        parents = _resampled(rows, middle, count, offsets())
        found = climber.run(
            walkers.climb.load(control), floor, level, population.dice, Store(rows, found.dues), parents
        )
        share, levels = (len(found.rows) if found else 0) / count, levels + 1
        launch_cost = max(climber.events - before, 1) / count
        rise *= 1 / _STEERING if share < _FEW_ARRIVE else _STEERING if share > _MANY_ARRIVE else 1
        rise = min(max(rise, _LEAST_RISE), _MOST_RISE)

    deaths, sites, ages = ended.tolist()
    if not deaths + ahead:
        return Escape(watched, -math.inf, 0.0, True, climber.events)
    log_deaths = log_scale + math.log(deaths + ahead)
    # Those that mature now left the core a while ago, when there were slightly more walkers.
    log_deaths += math.exp(log_deaths) / watched.events * ages / deaths if deaths else 0.0
    return Escape(watched, log_deaths, sites / deaths if deaths else 0.0, not ahead, climber.events)
