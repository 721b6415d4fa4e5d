"""How long cargo stays, from an ensemble of runs. `vesmat.analyses.cargo` defines the two kinds of cargo."""

import math

import numpy as np

from vesmat.model import Model, laws_of
from vesmat.model.equilibria import flows
from vesmat.solvers.bounds import lower_bound_factor
from vesmat.solvers.gillespie import scalar
from vesmat.solvers.gillespie.orders import (
    END_ARRIVALS,
    END_CARGO_TIME,
    END_COLUMNS,
    END_EVENTS,
    END_SITE_TIME,
    Order,
    RunSpec,
)
from vesmat.solvers.gillespie.rng import stream_key
from vesmat.solvers.result import Stays
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.simulation.tally import MOST_OUTLIERS, outliers_among, skew_factor
from vesmat.solvers.steady_state import stable_sites

_COLUMNS = [END_ARRIVALS, END_SITE_TIME, END_CARGO_TIME]
_ARRIVALS, _SITE_TIME, _CARGO_TIME = range(3)
# The stay of small cargo at a steady state is surely more than this share of the mean field's.
_MEAN_FIELD_MARGIN = 0.7
# The curves come from as many of the ensemble's runs as have this many events, which take under a second.
_CURVE_EVENTS = 3_000_000
_CURVE_POINTS = 200
# A cumulative hazard rises by this at an event that surely takes the cargo.
_CERTAIN = 50.0


class CargoTally:
    """Sums over runs of the vesicles that arrived, of ∫(A + B) dt and of ∫V dt, with their products."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._runs = 0
        self._sums = np.zeros(3)
        self._products = np.zeros((3, 3))
        self._largest = np.zeros(0)

    def add(self, ends: np.ndarray) -> None:
        values = ends[:, _COLUMNS]
        self._runs += len(values)
        self._sums += values.sum(axis=0)
        self._products += np.einsum("ri,rj->ij", values, values)
        self._largest = np.sort(np.append(self._largest, values[:, _CARGO_TIME]))[::-1][:MOST_OUTLIERS]

    def robust_error(self) -> float:
        """The standard error of the summed cargo time, apart from what the largest few runs add to it."""
        outliers = self._largest[: outliers_among(self._runs)]
        total = self._sums[_CARGO_TIME] - outliers.sum()
        squares = self._products[_CARGO_TIME, _CARGO_TIME] - outliers @ outliers
        scatter = squares - total**2 / (self._runs - len(outliers))
        # A few runs may agree by chance, so their spread is taken as at least half their mean.
        least_scatter = total**2 / self._runs / 4
        return math.sqrt(max(scatter, least_scatter, 1e-300))

    def _quotient(self, top: int, bottom: int) -> tuple[float, float]:
        """The quotient of two sums and its relative error, by the delta method."""
        if self._runs < 2:
            return float(self._sums[top] / self._sums[bottom]), math.nan
        weights = np.zeros(3)
        weights[top] = 1 / self._sums[top]
        weights[bottom] = -1 / self._sums[bottom]
        variance = float(weights @ self._products @ weights)
        error = math.sqrt(max(variance, 0) * self._runs / (self._runs - 1))
        return float(self._sums[top] / self._sums[bottom]), error * skew_factor(error)

    def estimates(self) -> Stays:
        model = self._model
        site_time, small_error = self._quotient(_SITE_TIME, _ARRIVALS)
        cargo_time, large_error = self._quotient(_CARGO_TIME, _ARRIVALS)
        _, ratio_error = self._quotient(_CARGO_TIME, _SITE_TIME)
        small = site_time / model.nv / model.km
        large = cargo_time / model.km
        return Stays(small, large, small * small_error, large * large_error, large / small * ratio_error)

    def bounds(self) -> Stays:
        """Lower bounds. Runs that go on, and survivors that were missed, keep large cargo longer than those seen.

        Their small cargo stays as long as a steady state keeps it, which may be shorter than what was seen.
        """
        model = self._model
        seen = self.estimates()
        small = seen.small * lower_bound_factor(seen.small_se / seen.small, self._runs)
        large = seen.large * lower_bound_factor(seen.large_se / seen.large, self._runs)
        for a, b in stable_sites(model):
            inflow, _, _ = flows(a, b, laws_of(model))
            small = min(small, _MEAN_FIELD_MARGIN * float((a + b) / inflow) / model.km)
        return Stays(small, large, math.nan, math.nan, math.nan)


def _first_event_past(hazards: np.ndarray, after: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """For each of the events `after`, the later event that takes a unit of cargo, given each event's chance to."""
    with np.errstate(divide="ignore"):
        cumulative = np.cumsum(np.minimum(-np.log1p(-hazards), _CERTAIN))
    return np.searchsorted(cumulative, cumulative[after] + rng.exponential(size=len(after)))


def _stays_along(path: np.ndarray, model: Model, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The stay of every unit of small and of large cargo, in whole runs that follow each other in `path`."""
    t, a, b, _ = path.T
    is_last = a == 0
    is_first = np.roll(is_last, 1)
    a_before = np.where(is_first, model.nv, np.roll(a, 1))
    b_before = np.where(is_first, 0, np.roll(b, 1))
    # Each run gets a row in front, for the arrival of its first vesicle.
    firsts = np.flatnonzero(is_first)
    t, a, b = (np.insert(values, firsts, start) for values, start in ((t, 0), (a, model.nv), (b, 0)))
    a_before, b_before, is_last = (np.insert(values, firsts, 0) for values in (a_before, b_before, is_last))

    arrivals = np.flatnonzero(a > a_before)
    last_events = np.flatnonzero(is_last)
    runs = np.searchsorted(last_events, arrivals)
    if model.steps == 1:
        matured = _first_event_past(np.maximum(a_before - a, 0) / np.maximum(a_before, 1), arrivals, rng)
    else:
        # The path does not say which site matured. So delays are drawn again, and sites mature in the order of those.
        maturations = np.repeat(np.arange(len(a)), np.maximum(a_before - a, 0).astype(int))
        sites = np.repeat(arrivals, model.nv)
        mean_delay = (t[maturations].sum() - t[sites].sum()) / len(sites)
        delays = rng.gamma(model.steps, 1 / model.steps, len(sites)) if model.steps < math.inf else 1.0
        by_site = np.empty_like(sites)
        by_site[np.lexsort((t[sites] + mean_delay * delays, np.repeat(runs, model.nv)))] = maturations
        cargo_sites = np.arange(len(arrivals)) * model.nv + rng.integers(model.nv, size=len(arrivals))
        matured = np.maximum(by_site[cargo_sites], arrivals)
    budded = _first_event_past(np.maximum(b_before - b, 0) / np.maximum(b_before, 1), matured, rng)
    ends = last_events[runs]
    return t[np.minimum(budded, ends)] - t[arrivals], t[ends] - t[arrivals]


def _survival(stays: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    shares_left = np.geomspace(1, max(1e-4, 1 / len(stays)), _CURVE_POINTS)
    times = np.quantile(stays, 1 - shares_left)
    times[0] = 0.0
    return times, shares_left


def pulse_chase(
    model: Model, seed: int, runs: int, events: float, control: Control
) -> tuple[list[tuple[np.ndarray, np.ndarray]], int]:
    """The curves that `exact.curves.pulse_chase` gives, from an ensemble's first runs, and the number of those.

    The ensemble has so many `runs` and `events`, and every one of its runs finished.
    """
    spec = RunSpec(float(model.nv), 0.0, float(model.steps), math.inf)
    runs = max(min(runs, int(_CURVE_EVENTS * runs / events)), 1)
    ends = np.empty((runs, END_COLUMNS))
    order = Order(stream_key(model, seed), laws_of(model), spec, range(runs))
    blocks = []
    for block in scalar.events(ends, order, control, _CURVE_EVENTS // 8):
        blocks.append(block.copy())
        if sum(map(len, blocks)) > 3 * _CURVE_EVENTS:
            return [], 0  # one run alone is too long to hold
    path = np.concatenate(blocks)[: int(ends[:, END_EVENTS].sum())]
    return [_survival(stays) for stays in _stays_along(path, model, np.random.default_rng(seed))], runs
