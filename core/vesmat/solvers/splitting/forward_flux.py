"""How often a settled compartment matures, where that is too rare to count: forward flux sampling.

Settled walkers are watched, and stored whenever they leave the basin of the steady state. Copies of those are then
taken through a series of *interfaces*, values of the reaction coordinate that lie about one factor of e apart. The
shares that reach each interface before falling back are multiplied together. Every choice of interface or of effort
depends only on what came before it, so the product is unbiased.

A *stage* takes the walkers from one interface to the next. Each copy that starts it is a *launch*, and each that gets
there is an *arrival*. A walker's *score* is its value of the reaction coordinate.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from vesmat.solvers.gillespie.lanes import EVENTS_LEFT, FUSIONS, LANES, SCORE, SITE_TIME, VESICLES, A, T, field
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.splitting import walkers
from vesmat.solvers.splitting.committor import ReactionCoordinate
from vesmat.solvers.splitting.walkers import (
    STORED_A,
    STORED_AGE,
    STORED_B,
    STORED_SCORE,
    STORED_WEIGHT,
    Launches,
    Stage,
    Store,
)
from vesmat.solvers.survivors import UNLIMITED, Population, Spent, no_room

# The spacing of the interfaces is steered so that the share of walkers that reach the next one lies between these.
_FEW_ARRIVE, _MANY_ARRIVE = 0.15, 0.5
# It changes by this factor at a time, within these limits.
_STEERING = 1.4
_LEAST_SPACING, _MOST_SPACING = 0.5, 4.0
# However few walkers reached the last interface, the next stage launches at most this many for each arrival wanted.
_MOST_LAUNCHES = 40
# Stages near the basin can cost far more than the rest, and gain less from each launch. So a stage gets no more events
# than the watch did, or than this many for each arrival, unless that would leave it fewer launches than lanes.
_EVENTS_PER_ARRIVAL = 400
# A walker is not counted until it has been in the basin, so a burn-in of this share of the watch comes first.
_BURN_IN = 0.5
# A walker with a higher score than the median gets more copies, by a factor of at most e to this power.
_MOST_LOG_IMPORTANCE = 2.0
# The basin holds this share of the settled walkers, and the first interface lies above this larger share of them.
_BASIN_QUANTILE = 0.7
_FIRST_INTERFACE_QUANTILE = 0.92


class Sampling(NamedTuple):
    """How the forward flux is to be sampled."""

    coordinate: ReactionCoordinate
    watch_events: float
    """For how long each settled walker is watched."""
    stride: int
    """The events between two evaluations of the reaction coordinate."""
    arrivals: int
    """The walkers wanted at each interface."""
    most_events: float
    most_stages: float = math.inf


class Flux(NamedTuple):
    """What a watched walker spent, and the logarithm of its chance of maturing meanwhile.

    If the sampling is not `complete`, that is instead its chance of reaching the last interface, which is an upper
    bound.
    """

    watched: Spent
    log_deaths: float
    final_sites: float
    complete: bool
    events: int


def _enlarged(store: Store, stored: int) -> Store:
    """The store with twice the room, for walkers or for due times, whichever has run out."""
    if stored + LANES > len(store.rows):
        return store._replace(rows=np.concatenate([store.rows, np.empty_like(store.rows)]))
    return store._replace(due_times=np.concatenate([store.due_times, np.empty_like(store.due_times)]))


class _Sampler:
    """Runs the stages in one set of the population's lanes, and counts their events."""

    def __init__(self, population: Population, sampling: Sampling, control: Control) -> None:
        self.events = 0
        self._population = population
        self._sampling = sampling
        self._control = control
        self._lanes = population.sets[0]
        self._store_size = (4 * LANES, 1)
        self._basin_edge = -math.inf

    def _run(self, kernel: Callable[..., int], interface: float, arguments: Callable[[Stage], tuple]) -> Store | None:
        """The walkers that arrive at the interface; None if the events run out first."""
        population = self._population
        sampling = self._sampling
        counters = np.zeros(walkers.COUNTERS, np.int64)
        arrivals = walkers.empty_store(*self._store_size)
        common = (self._control, population.workspace, self._lanes, sampling.coordinate)
        while True:
            stage = Stage(self._basin_edge, interface, sampling.stride, arrivals, counters)
            outcome = kernel(*common, *arguments(stage))
            if outcome == walkers.DONE or self.events + counters[walkers.EVENTS] > sampling.most_events:
                break
            if outcome == walkers.FULL:
                arrivals = _enlarged(arrivals, counters[walkers.STORED])
        self._store_size = (len(arrivals.rows), len(arrivals.due_times))
        self.events += int(counters[walkers.EVENTS])
        if counters[walkers.ABANDONED]:
            raise no_room()
        if outcome != walkers.DONE:
            return None
        return arrivals._replace(rows=arrivals.rows[: counters[walkers.STORED]])

    def watch(self, events: float, interface: float) -> tuple[Store | None, Spent]:
        """The walkers that leave the basin within `events` events each, and what a walker spends meanwhile."""
        lanes = self._lanes
        for offset in (T, VESICLES, FUSIONS, SITE_TIME):
            field(lanes, offset)[:] = 0
        field(lanes, EVENTS_LEFT)[:] = UNLIMITED
        until = max(int(events), 1) * LANES
        arrivals = self._run(walkers.leave_basin, interface, lambda stage: (stage, until))
        spent = Spent(
            time=math.fsum(field(lanes, T)) / LANES,
            vesicles=math.fsum(field(lanes, VESICLES)) / LANES,
            events=math.fsum(UNLIMITED - field(lanes, EVENTS_LEFT)) / LANES,
            fusions=math.fsum(field(lanes, FUSIONS)) / LANES,
            site_time=math.fsum(field(lanes, SITE_TIME)) / LANES,
        )
        if math.isnan(spent.time):
            raise no_room()
        return arrivals, spent

    def locate_basin(self) -> float:
        """Set the basin's edge from the scores of the settled walkers, and return the first interface."""
        self.watch(1, math.inf)
        scores = np.sort(field(self._lanes, SCORE)[field(self._lanes, A) > 0])

        def quantile(share: float) -> float:
            return float(scores[int(share * len(scores))]) if len(scores) else 0.0

        self._basin_edge = quantile(_BASIN_QUANTILE)
        gap = quantile(_FIRST_INTERFACE_QUANTILE) - self._basin_edge
        return self._basin_edge + min(max(gap, 0.1), 1.0)

    def climb(self, starts: Store, parents: np.ndarray, interface: float) -> Store | None:
        rng_state = self._population.rng_state
        return self._run(walkers.climb, interface, lambda stage: (Launches(stage, starts, parents, rng_state),))


def _resample(rows: np.ndarray, median_score: float, count: int, offset: float) -> np.ndarray:
    """Choose `count` parents by systematic resampling. Each row's weight becomes that of one of its copies."""
    # The importance is a whole power of two, which every CPU computes alike.
    log_importance = np.clip(rows[:, STORED_SCORE] - median_score, -_MOST_LOG_IMPORTANCE, _MOST_LOG_IMPORTANCE)
    importance = np.ldexp(1.0, np.round(log_importance / math.log(2)).astype(int))
    cumulative = np.cumsum(rows[:, STORED_WEIGHT] * importance)
    spacing = cumulative[-1] / count
    rows[:, STORED_WEIGHT] = spacing / importance
    return np.minimum(np.searchsorted(cumulative, (np.arange(count) + offset) * spacing), len(rows) - 1)


def _median_score(rows: np.ndarray) -> float:
    order = np.argsort(rows[:, STORED_SCORE], kind="stable")
    cumulative = np.cumsum(rows[order, STORED_WEIGHT])
    return float(rows[order[np.searchsorted(cumulative, cumulative[-1] / 2)], STORED_SCORE])


def _steered(spacing: float, share_arrived: float) -> float:
    if share_arrived < _FEW_ARRIVE:
        spacing *= 1 / _STEERING
    elif share_arrived > _MANY_ARRIVE:
        spacing *= _STEERING
    return min(max(spacing, _LEAST_SPACING), _MOST_SPACING)


class _Weights:
    """Sums over the walkers that have matured, and the weight of those still climbing, in units of e^`log_unit`."""

    def __init__(self) -> None:
        self.log_unit = -math.log(LANES)
        self.climbing = float(LANES)
        self.matured = self.final_sites = self.ages = 0.0

    def add_matured(self, rows: np.ndarray) -> None:
        weights = rows[:, STORED_WEIGHT]
        self.matured += math.fsum(weights)
        self.final_sites += math.fsum(weights * rows[:, STORED_B])
        self.ages += math.fsum(weights * rows[:, STORED_AGE])

    def normalise(self, climbing_rows: np.ndarray) -> None:
        """Change the unit so that the weights sum to 1, which keeps them from underflowing."""
        total = self.climbing + self.matured
        climbing_rows[:, STORED_WEIGHT] /= total
        self.climbing /= total
        self.matured /= total
        self.final_sites /= total
        self.ages /= total
        self.log_unit += math.log(total)

    def flux(self, watched: Spent, events: int) -> Flux:
        if not self.matured + self.climbing:
            return Flux(watched, -math.inf, 0.0, True, events)
        log_deaths = self.log_unit + math.log(self.matured + self.climbing)
        if not self.matured:
            return Flux(watched, log_deaths, 0.0, False, events)
        # Those that mature now left the basin a while ago, when there were slightly more walkers.
        log_deaths += math.exp(log_deaths) / watched.events * self.ages / self.matured
        return Flux(watched, log_deaths, self.final_sites / self.matured, not self.climbing, events)


def sample_flux(population: Population, sampling: Sampling, uniform: Callable[[], float], control: Control) -> Flux:
    """The population must have settled, and is of no use afterwards."""
    sampler = _Sampler(population, sampling, control)
    first_interface = sampler.locate_basin()
    sampler.watch(sampling.watch_events * _BURN_IN, first_interface)
    arrivals, watched = sampler.watch(sampling.watch_events, first_interface)

    weights = _Weights()
    stage_events = max(LANES * sampling.watch_events, _EVENTS_PER_ARRIVAL * sampling.arrivals)
    # Until a stage has shown better, these are guesses.
    events_per_launch = sampling.watch_events / 4
    share_arrived = _MANY_ARRIVE / 2
    spacing = 1.0
    stages = 0
    while arrivals is not None:
        has_matured = arrivals.rows[:, STORED_A] == 0
        weights.add_matured(arrivals.rows[has_matured])
        rows = arrivals.rows[~has_matured]
        if not len(rows):
            # A sampling that was planned to stop early keeps the weight at its last interface, as an upper bound.
            if weights.matured or sampling.most_stages == math.inf:
                weights.climbing = 0.0
            break
        weights.climbing = math.fsum(rows[:, STORED_WEIGHT])
        if stages >= sampling.most_stages:
            break
        weights.normalise(rows)

        launches_wanted = sampling.arrivals / min(max(share_arrived, 1 / _MOST_LAUNCHES), _MANY_ARRIVE)
        launches = math.ceil(max(min(launches_wanted, stage_events / events_per_launch), LANES))
        median_score = _median_score(rows)
        # Scores are below 0 until a walker matures, so an interface at 0 or above is maturation itself.
        interface = median_score + spacing if median_score + spacing < 0 else math.inf
        parents = _resample(rows, median_score, launches, uniform())
        events_before = sampler.events
        arrivals = sampler.climb(arrivals._replace(rows=rows), parents, interface)

        stages += 1
        share_arrived = len(arrivals.rows) / launches if arrivals else 0.0
        events_per_launch = max(sampler.events - events_before, 1) / launches
        spacing = _steered(spacing, share_arrived)
    return weights.flux(watched, sampler.events)
