"""Running sums and histograms of finished runs. They take the same memory for any number of runs."""

import math
from typing import Any, NamedTuple

import numpy as np

from vesmat.model import Model
from vesmat.solvers.bounds import LN10, lower_bound_factor, lower_bounds
from vesmat.solvers.distribution import Distribution, compact, trimmed
from vesmat.solvers.gillespie.orders import END_A, END_B, END_EVENTS, END_TIME, END_VESICLES
from vesmat.solvers.gillespie.vector_math import as_bits
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.runtime.jit import REAL, REAL_ROWS, WHOLE_ROWS, helper, kernel
from vesmat.solvers.steady_state import SETTLING_RELAXATIONS, relaxation_events

# A histogram bin is a float's leading bits: 512 bins an octave, so whole numbers up to 1024 each have their own.
_DROPPED_BITS = 52 - 9
_LOWEST_BIN = int(np.float64(2.0**-40).view(np.int64)) >> _DROPPED_BITS
_BINS = 96 * 512
_HISTOGRAMS = 3
_SITES_HISTOGRAM, _TIME_HISTOGRAM, _VESICLES_HISTOGRAM = range(_HISTOGRAMS)

# The rows of the sums: all runs, those with a fusion, and those that ended larger than one vesicle.
_GROUPS = 3
_ALL, _NO_DIRECT, _NO_UNIT = range(_GROUPS)
# Their columns. V is a run's vesicles, S its final sites and T its time; two letters are the sum of a product.
_RUNS, _V, _S, _VV, _SS, _VS, _T, _TT, _EVENTS, _CENSORED, _CENSORED_EVENTS, _SUMS = range(12)

# This many of the longest runs are kept, with these columns.
MOST_OUTLIERS = 3
_LONG_EVENTS, _LONG_TIME, _LONG_VESICLES = range(3)
# A robust error leaves out one of the longest runs for each this many runs.
_RUNS_PER_OUTLIER = 30
# Below this many runs the spread says little. It is then taken as at least the mean, as for exponential lives.
_FEWEST_FOR_A_SPREAD = 8
# Among fewer vesicles than this, a count that is low by chance has too small an error. It then allows for two more.
_FEW_VESICLES = 25
_UNSEEN_VESICLES = 2.0
# Below this relative error, the skew of the runs matters little.
_SKEWED_ABOVE = 0.05


def outliers_among(runs: int) -> int:
    """How many of the longest runs a robust error leaves out."""
    return min(runs // _RUNS_PER_OUTLIER, MOST_OUTLIERS)


def skew_factor(relative_error: float) -> float:
    """A sample with too few long runs also scatters too little. So take the error of a mean two errors higher."""
    return 1 + 2 * relative_error if relative_error > _SKEWED_ABOVE else 1.0


@helper
def _bin(value: float) -> int:
    leading_bits = int(as_bits(value) >> np.uint64(_DROPPED_BITS))
    return min(max(np.int64(leading_bits) - _LOWEST_BIN, 0), _BINS - 1)  # type: ignore


@helper
def _add_sizes(sums: np.ndarray, group: int, vesicles: float, sites: float) -> None:
    sums[group, _RUNS] += 1
    sums[group, _V] += vesicles
    sums[group, _S] += sites
    sums[group, _VV] += vesicles * vesicles
    sums[group, _SS] += sites * sites
    sums[group, _VS] += vesicles * sites


@helper
def _insert_if_long(longest: np.ndarray, events: float, t: float, vesicles: float) -> None:
    if events > longest[MOST_OUTLIERS - 1, _LONG_EVENTS]:
        for place in range(MOST_OUTLIERS):
            if events > longest[place, _LONG_EVENTS]:
                longest[place, _LONG_EVENTS], events = events, longest[place, _LONG_EVENTS]
                longest[place, _LONG_TIME], t = t, longest[place, _LONG_TIME]
                longest[place, _LONG_VESICLES], vesicles = vesicles, longest[place, _LONG_VESICLES]


@kernel("the simulation kernel", REAL_ROWS, REAL, REAL_ROWS, REAL_ROWS, WHOLE_ROWS)
def accumulate(ends: np.ndarray, nv: float, sums: np.ndarray, longest: np.ndarray, histograms: np.ndarray) -> None:
    """Add runs strictly in their order, so that rounding does not depend on how the work was shared.

    `histograms`, unless it is empty, counts the runs that finished.
    """
    for run in range(len(ends)):
        t = ends[run, END_TIME]
        vesicles = ends[run, END_VESICLES]
        events = ends[run, END_EVENTS]
        sites = ends[run, END_A] + ends[run, END_B]
        is_censored = ends[run, END_A] > 0
        _add_sizes(sums, _ALL, vesicles, sites)
        # Without a fusion, the only events are buddings and at most nv maturations.
        if is_censored or events - vesicles > nv or sites > nv:
            _add_sizes(sums, _NO_DIRECT, vesicles, sites)
        if is_censored or sites > nv:
            _add_sizes(sums, _NO_UNIT, vesicles, sites)
        sums[_ALL, _T] += t
        sums[_ALL, _TT] += t * t
        sums[_ALL, _EVENTS] += events
        if is_censored:
            sums[_ALL, _CENSORED] += 1
            sums[_ALL, _CENSORED_EVENTS] += events
        elif len(histograms):
            histograms[_SITES_HISTOGRAM, _bin(sites)] += 1
            histograms[_TIME_HISTOGRAM, _bin(t)] += 1
            histograms[_VESICLES_HISTOGRAM, _bin(vesicles)] += 1
        _insert_if_long(longest, events, t, vesicles)


class _Sum(NamedTuple):
    total: float
    error: float


class Tally:
    """The sums over one ensemble's runs, and the estimates or bounds that follow from them."""

    def __init__(self, model: Model, keeps_histograms: bool) -> None:
        self._model = model
        self._sums_array = np.zeros((_GROUPS, _SUMS))
        self._longest_array = np.zeros((MOST_OUTLIERS, 3))
        self._histograms = np.zeros((_HISTOGRAMS if keeps_histograms else 0, _BINS), np.int64)
        self.runs = self.events = self.censored = self.censored_events = 0

    def add(self, ends: np.ndarray, control: Control) -> None:
        accumulate.load(control)(ends, float(self._model.nv), self._sums_array, self._longest_array, self._histograms)
        # Python's floats are several times faster to work with than NumPy's.
        self._sums = self._sums_array.tolist()
        self._longest = self._longest_array.tolist()
        sums = self._sums[_ALL]
        self.runs = int(sums[_RUNS])
        self.events = int(sums[_EVENTS])
        self.censored = int(sums[_CENSORED])
        self.censored_events = int(sums[_CENSORED_EVENTS])

    @property
    def longest_run(self) -> float:
        """The number of events in the longest run."""
        return self._longest[0][_LONG_EVENTS]

    def _unseen_vesicles(self, seen: float) -> float:
        model = self._model
        can_bud = model.k > 0 and (model.j > 0 or model.nv > 1)
        return _UNSEEN_VESICLES if can_bud and seen < _FEW_VESICLES else 0.0

    def eta(self, group: int = _ALL, allows_for_skew: bool = True) -> tuple[float, float]:
        """η and its standard error, by the delta method for a ratio of means."""
        sums = self._sums[group]
        runs = sums[_RUNS]
        if not runs:
            return math.nan, math.nan
        nv = self._model.nv
        budded = sums[_V]
        matured = sums[_S] / nv
        eta = budded / (budded + matured)
        if runs == 1:
            return eta, math.nan
        rest = matured / (budded + matured)
        # The sum over runs of (rest·N_ves − η·N_mat)².
        residuals = rest * rest * sums[_VV] - 2 * eta * rest * (sums[_VS] / nv) + eta * eta * (sums[_SS] / nv**2)
        scatter = math.sqrt(max(residuals, 0) * runs / (runs - 1))
        if allows_for_skew and budded:
            # The error is in proportion to η·(1 − η), so it is too small for an estimate that is too near 0 or 1.
            scatter *= skew_factor(abs(rest - eta) * scatter / (rest * budded))
        return eta, math.hypot(scatter, rest * self._unseen_vesicles(budded)) / (budded + matured)

    def _sum_without_longest(self, total: float, squares: float, column: int, left_out: int) -> _Sum:
        for run in self._longest[:left_out]:
            total -= run[column]
            squares -= run[column] ** 2
        runs = self.runs - left_out
        error = math.nan
        if runs > 1:
            error = math.sqrt(max(squares - total * (total / runs), 0) * runs / (runs - 1))
        return _Sum(max(total, 0.0), error)

    def _time_and_vesicles(self, left_out: int) -> tuple[_Sum, _Sum]:
        """The two sums, as if the `left_out` longest runs had not been made."""
        sums = self._sums[_ALL]
        time = self._sum_without_longest(sums[_T], sums[_TT], _LONG_TIME, left_out)
        vesicles = self._sum_without_longest(sums[_V], sums[_VV], _LONG_VESICLES, left_out)
        return time, vesicles

    def robust_errors_of_sums(self) -> tuple[float, float]:
        """The standard errors of the sums of time and of vesicles, apart from what the longest few runs add to them."""
        sums = self._time_and_vesicles(outliers_among(self.runs))
        least_share = 1 / math.sqrt(self.runs) if self.runs < _FEWEST_FOR_A_SPREAD else 0.0
        # The error of one run is NaN, which `max` ignores as long as it does not come first.
        time_error, vesicles_error = (max(least_share * total, error, 1e-300) for total, error in sums)
        return time_error, math.hypot(vesicles_error, _UNSEEN_VESICLES)

    def robust_relative_error(self) -> float:
        """The greater of `robust_errors_of_sums`, each as a share of its sum."""
        time_error, vesicles_error = self.robust_errors_of_sums()
        sums = self._sums[_ALL]
        return max(time_error / sums[_T], vesicles_error / max(sums[_V], 1.0))

    def _moments(self, total_column: int, squares_column: int, unit: float) -> tuple[float, float, float]:
        """The mean, its standard error with an allowance for skew, and the standard deviation."""
        total = self._sums[_ALL][total_column]
        squares = self._sums[_ALL][squares_column]
        mean = total / self.runs
        spread = math.sqrt(max(squares - total * mean, 0) / (self.runs - 1)) if self.runs > 1 else math.nan
        error = spread / math.sqrt(self.runs)
        if mean:
            error *= skew_factor(error / mean)
        return mean / unit, error / unit, spread / unit

    def estimates(self) -> dict[str, Any]:
        """The fields of a Result that follow from the sums, if every run finished."""
        fields: dict[str, Any] = {}
        for name, group in (("eta", _ALL), ("eta_no_direct", _NO_DIRECT), ("eta_no_unit", _NO_UNIT)):
            fields[name], fields[f"{name}_se"] = self.eta(group)
        fields["tau"], fields["tau_se"], fields["t_mat_sd"] = self._moments(_T, _TT, self._model.km)
        fields["log10_tau"] = math.log10(fields["tau"])
        fields["log10_tau_se"] = fields["tau_se"] / fields["tau"] / LN10
        fields["n_ves"], n_ves_se, _ = self._moments(_V, _VV, 1)
        fields["n_ves_se"] = math.hypot(n_ves_se, self._unseen_vesicles(self._sums[_ALL][_V]) / self.runs)
        fields["n_mat"], fields["n_mat_se"], _ = self._moments(_S, _SS, self._model.nv)
        return fields

    def bounds(self) -> dict[str, Any]:
        """Lower bounds on η, τ and ⟨N_ves⟩. An unfinished run counts as it stood."""
        runs = self.runs
        settling = SETTLING_RELAXATIONS * relaxation_events(self._model)
        is_memoryless = 2 * self.censored > runs and self.longest_run > settling

        def at_least(total: float, error: float) -> float:
            return total * lower_bound_factor(error / total, runs, is_memoryless) if total else 0.0

        time, vesicles = (at_least(*each) for each in self._time_and_vesicles(0))
        if runs > MOST_OUTLIERS:
            # One very long run can make a sum so uncertain that the other runs alone give the better bound.
            other_time, other_vesicles = self._time_and_vesicles(MOST_OUTLIERS)
            time = max(time, at_least(*other_time))
            vesicles = max(vesicles, at_least(*other_vesicles))
        matured = self._sums[_ALL][_S] / self._model.nv
        odds = vesicles / matured
        eta, eta_se = self.eta(allows_for_skew=False)
        if 0 < eta < 1:
            # A long run adds to both the vesicles and the final sizes, so their ratio may have the tighter bound.
            factor = lower_bound_factor(eta_se / eta / (1 - eta), runs, is_memoryless)
            odds = max(odds, self._sums[_ALL][_V] / matured * factor)
        return lower_bounds(odds / (1 + odds), math.log(time / runs / self._model.km), vesicles / runs)

    def distributions(self) -> dict[str, Distribution]:
        """The histograms of the runs that finished, each run as a share of all the runs."""
        if self.censored == self.runs:
            return {}
        edges = ((np.arange(_BINS + 1) + _LOWEST_BIN) << _DROPPED_BITS).view(np.float64)
        edges[0] = 0
        # For counts, the bins that hold no whole number are merged with their neighbours.
        whole_edges, starts = np.unique(np.ceil(edges) - 0.5, return_index=True)
        sites, t, vesicles = self._histograms / self.runs
        site_size = 1 / self._model.nv
        distributions = {
            "n_mat": Distribution(whole_edges * site_size, np.add.reduceat(sites, starts[:-1]), site_size),
            "t_mat": Distribution(edges / self._model.km, t),
            "n_ves": Distribution(whole_edges, np.add.reduceat(vesicles, starts[:-1]), 1.0),
        }
        return {name: compact(trimmed(distribution)) for name, distribution in distributions.items()}
