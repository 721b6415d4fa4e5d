"""Running sums and histograms of finished runs. They take the same memory for any number of runs."""

import math
from functools import partial
from typing import Any

import numpy as np

from vesmat.distribution import Distribution, compact, trimmed
from vesmat.engines.bounds import LN10, lower_bounds, sure_share
from vesmat.engines.control import Control
from vesmat.engines.jit import REAL, REAL_ROWS, WHOLE_ROWS, helper, kernel
from vesmat.engines.simulation.arithmetic import as_bits
from vesmat.engines.simulation.core import SETTLING_RELAXATIONS, relaxation_events
from vesmat.model import Model

# A histogram bin is a float's leading bits: 512 bins an octave, so whole numbers up to 1024 each have their own.
_DROPPED_BITS = 52 - 9
_LOWEST = int(np.float64(2.0**-40).view(np.int64)) >> _DROPPED_BITS
_BINS = 96 * 512

ALL, NO_DIRECT, NO_UNIT = range(3)
_LONGEST = 3
_RUNS, _V, _B, _VV, _BB, _VB, _T, _TT, _EVENTS, _CENSORED, _CENSORED_EVENTS, _SUMS = range(12)

# A run is left out of the scatter for each this many, up to _LONGEST.
_RUNS_PER_OUTLIER = 30
# Below this many runs the spread says little, and is taken as at least the mean, as for exponential lives.
_FEWEST_FOR_A_SPREAD = 8
# Among so few vesicles, a count that is low by chance has too small an error. Two more would be no surprise.
_FEW_VESICLES, _UNSEEN_VESICLES = 25, 2.0


@helper
def _bin(value: float) -> int:
    return min(max(np.int64(as_bits(value) >> np.uint64(_DROPPED_BITS)) - _LOWEST, 0), _BINS - 1)  # type: ignore


@helper
def _add_sizes(sums: Any, group: int, vesicles: float, sites: float) -> None:
    sums[group, _RUNS] += 1
    sums[group, _V] += vesicles
    sums[group, _B] += sites
    sums[group, _VV] += vesicles * vesicles
    sums[group, _BB] += sites * sites
    sums[group, _VB] += vesicles * sites


@kernel("the simulation kernel", REAL_ROWS, REAL, REAL_ROWS, REAL_ROWS, WHOLE_ROWS)
def accumulate(ends: Any, nv: float, sums: Any, longest: Any, counts: Any) -> None:
    """Add runs strictly in their order, so that rounding does not depend on how the work was shared.

    `longest` keeps the events, t and vesicles of the longest runs. `counts`, unless empty, are the finished runs' bins.
    """
    for run in range(len(ends)):
        t, a, vesicles, events = ends[run, 0], ends[run, 1], ends[run, 3], ends[run, 4]
        sites = a + ends[run, 2]
        _add_sizes(sums, ALL, vesicles, sites)
        # Without a fusion, the only events are buddings and the first nv maturations.
        if a > 0 or events - vesicles > nv:
            _add_sizes(sums, NO_DIRECT, vesicles, sites)
        if a > 0 or sites > nv:
            _add_sizes(sums, NO_UNIT, vesicles, sites)
        sums[ALL, _T] += t
        sums[ALL, _TT] += t * t
        sums[ALL, _EVENTS] += events
        if a > 0:
            sums[ALL, _CENSORED] += 1
            sums[ALL, _CENSORED_EVENTS] += events
        elif len(counts):
            counts[0, _bin(sites)] += 1
            counts[1, _bin(t)] += 1
            counts[2, _bin(vesicles)] += 1
        for place in range(_LONGEST if events > longest[_LONGEST - 1, 0] else 0):
            if events > longest[place, 0]:
                longest[place, 0], events = events, longest[place, 0]
                longest[place, 1], t = t, longest[place, 1]
                longest[place, 2], vesicles = vesicles, longest[place, 2]


def _scatter(total: float, squares: float, runs: int) -> float:
    """The standard error of a sum."""
    return math.sqrt(max(squares - total * (total / runs), 0) * runs / (runs - 1)) if runs > 1 else math.nan


class Tally:
    def __init__(self, model: Model, histograms: bool) -> None:
        self._model = model
        self._arrays = np.zeros((3, _SUMS)), np.zeros((_LONGEST, 3)), np.zeros((3 * histograms, _BINS), np.int64)
        self.runs = self.events = self.censored = self.censored_events = 0

    def add(self, ends: np.ndarray, control: Control) -> None:
        accumulate.load(control)(ends, float(self._model.nv), *self._arrays)
        self._sums, self._longest = self._arrays[0].tolist(), self._arrays[1].tolist()
        sums = self._sums[ALL]
        self.runs, self.events = int(sums[_RUNS]), int(sums[_EVENTS])
        self.censored, self.censored_events = int(sums[_CENSORED]), int(sums[_CENSORED_EVENTS])

    @property
    def longest_run(self) -> float:
        return self._longest[0][0]

    def _unseen_vesicles(self, seen: float) -> float:
        model = self._model
        return _UNSEEN_VESICLES if seen < _FEW_VESICLES and model.k > 0 and (model.j > 0 or model.nv > 1) else 0.0

    def eta(self, group: int = ALL) -> tuple[float, float]:
        """η and its standard error, by the delta method for a ratio of means."""
        model = self._model
        runs, v, b, vv, bb, vb = self._sums[group][:_T]
        if not runs:
            return math.nan, math.nan
        m, mm, vm = b / model.nv, bb / model.nv**2, vb / model.nv
        eta, rest = v / (v + m), m / (v + m)
        if runs == 1:
            return eta, math.nan
        squares = rest * rest * vv - 2 * eta * rest * vm + eta * eta * mm
        return eta, math.sqrt(max(squares, 0) * runs / (runs - 1) + (rest * self._unseen_vesicles(v)) ** 2) / (v + m)

    def _without_longest(self, count: int) -> list[tuple[float, float]]:
        """The sums of t and of vesicles, each with its standard error, as if the longest runs had not been made."""
        sums, found = self._sums[ALL], []
        for column, total, squares in ((1, sums[_T], sums[_TT]), (2, sums[_V], sums[_VV])):
            for run in self._longest[:count]:
                total, squares = total - run[column], squares - run[column] ** 2
            found.append((max(total, 0.0), _scatter(total, squares, self.runs - count)))
        return found

    def robust_scatter(self) -> tuple[float, float]:
        """The standard errors of the sums of t and of vesicles, apart from what a few runs add to them."""
        sums = self._without_longest(min(self.runs // _RUNS_PER_OUTLIER, _LONGEST))
        least = 1 / math.sqrt(self.runs) if self.runs < _FEWEST_FOR_A_SPREAD else 0.0
        time, vesicles = (max(least * total, scatter, 1e-300) for total, scatter in sums)  # the order drops a NaN
        return time, math.hypot(vesicles, _UNSEEN_VESICLES)

    def _moments(self, total: int, squares: int, unit: float) -> tuple[float, float, float]:
        """The mean, its standard error, and the standard deviation."""
        first, second = self._sums[ALL][total], self._sums[ALL][squares]
        mean = first / self.runs
        spread = math.sqrt(max(second - first * mean, 0) / (self.runs - 1)) if self.runs > 1 else math.nan
        return mean / unit, spread / math.sqrt(self.runs) / unit, spread / unit

    def estimates(self) -> dict[str, Any]:
        """The fields of a Result that follow from the sums, if every run finished."""
        found: dict[str, Any] = {}
        for name, group in (("eta", ALL), ("eta_no_direct", NO_DIRECT), ("eta_no_unit", NO_UNIT)):
            found[name], found[f"{name}_se"] = self.eta(group)
        found["tau"], found["tau_se"], found["t_mat_sd"] = self._moments(_T, _TT, self._model.km)
        found["n_ves"], n_ves_se, _ = self._moments(_V, _VV, 1)
        found["n_ves_se"] = math.hypot(n_ves_se, self._unseen_vesicles(self._sums[ALL][_V]) / self.runs)
        found["n_mat"], found["n_mat_se"], _ = self._moments(_B, _BB, self._model.nv)
        return found | {"log10_tau": math.log10(found["tau"]), "log10_tau_se": found["tau_se"] / found["tau"] / LN10}

    def bounds(self) -> dict[str, Any]:
        """Lower bounds on η, τ and ⟨N_ves⟩. An unfinished run counts as it stood.

        One very long run can make a mean so uncertain that the others alone give the better bound.
        """
        runs, (eta, eta_se), sites = self.runs, self.eta(), self._sums[ALL][_B] / self._model.nv
        settled = SETTLING_RELAXATIONS * relaxation_events(self._model)
        share = partial(sure_share, samples=runs, memoryless=2 * self.censored > runs and self.longest_run > settled)
        ways = [self._without_longest(count) for count in (0, _LONGEST) if count < runs]
        time, vesicles = (
            max(total * share(error / total) if total else 0.0 for total, error in sums)
            for sums in zip(*ways, strict=True)
        )
        odds = vesicles / sites
        if 0 < eta < 1:  # a survivor adds to both sides of the ratio, which is then surer than either
            odds = max(odds, self._sums[ALL][_V] / sites * share(eta_se / eta / (1 - eta)))
        return lower_bounds(odds / (1 + odds), math.log(time / runs / self._model.km), vesicles / runs)

    def distributions(self) -> dict[str, Distribution]:
        """Of the runs that finished, each as a share of all the runs."""
        if self.censored == self.runs:
            return {}
        edges = ((np.arange(_BINS + 1) + _LOWEST) << _DROPPED_BITS).view(np.float64)
        edges[0] = 0
        whole_edges, starts = np.unique(np.ceil(edges) - 0.5, return_index=True)
        sites, t, vesicles = self._arrays[2] / self.runs
        step = 1 / self._model.nv
        found = {
            "n_mat": Distribution(whole_edges * step, np.add.reduceat(sites, starts[:-1]), step),
            "t_mat": Distribution(edges / self._model.km, t),
            "n_ves": Distribution(whole_edges, np.add.reduceat(vesicles, starts[:-1]), 1.0),
        }
        return {name: compact(trimmed(distribution)) for name, distribution in found.items()}
