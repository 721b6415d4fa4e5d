"""Running sums and histograms of finished runs. They take the same memory for any number of runs."""

import math
from typing import Any

import numpy as np

from vesmat.distribution import Distribution, compact, trimmed
from vesmat.engines.control import Control
from vesmat.engines.jit import REAL, REAL_ROWS, WHOLE_ROWS, helper, kernel
from vesmat.engines.simulation.arithmetic import as_bits
from vesmat.model import Model

# A histogram bin is a float's leading bits: 512 bins an octave, so whole numbers up to 1024 each have their own.
_DROPPED_BITS = 52 - 9
_LOWEST = int(np.float64(2.0**-40).view(np.int64)) >> _DROPPED_BITS
_BINS = 96 * 512

ALL, NO_DIRECT, NO_UNIT = range(3)
_RUNS, _V, _B, _VV, _BB, _VB, _T, _TT, _EVENTS, _CENSORED, _CENSORED_EVENTS, _SUMS = range(12)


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


@kernel("the simulation kernel", REAL_ROWS, REAL, REAL_ROWS, WHOLE_ROWS)
def accumulate(ends: Any, nv: float, sums: Any, counts: Any) -> None:
    """Add runs strictly in their order, so that rounding does not depend on how the work was shared."""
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
        counts[0, _bin(sites)] += 1
        counts[1, _bin(t)] += 1
        counts[2, _bin(vesicles)] += 1


class Tally:
    def __init__(self, model: Model) -> None:
        self._model = model
        self._sums = np.zeros((3, _SUMS))
        self._counts = np.zeros((3, _BINS), np.int64)
        self.runs = self.events = self.censored = self.censored_events = 0

    def add(self, ends: np.ndarray, control: Control) -> None:
        accumulate.load(control)(ends, float(self._model.nv), self._sums, self._counts)
        self.runs, self.events, self.censored, self.censored_events = (
            int(total) for total in self._sums[ALL, [_RUNS, _EVENTS, _CENSORED, _CENSORED_EVENTS]]
        )

    def eta(self, group: int = ALL) -> tuple[float, float]:
        """η and its standard error, by the delta method for a ratio of means."""
        model = self._model
        runs, v, b, vv, bb, vb = self._sums[group, :_T].tolist()
        if not runs:
            return math.nan, math.nan
        m, mm, vm = b / model.nv, bb / model.nv**2, vb / model.nv
        eta, rest = v / (v + m), m / (v + m)
        if runs == 1:
            return eta, math.nan
        if v == 0 and model.k > 0 and (model.j > 0 or model.nv > 1):
            return eta, 1 / (1 + m)  # no vesicle was seen, but one could have been
        squares = rest * rest * vv - 2 * eta * rest * vm + eta * eta * mm
        return eta, math.sqrt(max(squares, 0) * runs / (runs - 1)) / (v + m)

    def _moments(self, total: int, squares: int, unit: float) -> tuple[float, float, float]:
        """The mean, its standard error, and the standard deviation."""
        first, second = self._sums[ALL, [total, squares]].tolist()
        mean = first / self.runs
        spread = math.sqrt(max(second - first * mean, 0) / (self.runs - 1)) if self.runs > 1 else math.nan
        return mean / unit, spread / math.sqrt(self.runs) / unit, spread / unit

    def answers(self) -> dict[str, Any]:
        """The fields of a Result that follow from the sums."""
        found: dict[str, Any] = {"runs": self.runs, "censored": self.censored, "events": self.events}
        for name, group in (("eta", ALL), ("eta_no_direct", NO_DIRECT), ("eta_no_unit", NO_UNIT)):
            found[name], found[f"{name}_se"] = self.eta(group)
        found["tau"], found["tau_se"], found["t_mat_sd"] = self._moments(_T, _TT, self._model.km)
        found["n_ves"], found["n_ves_se"], _ = self._moments(_V, _VV, 1)
        found["n_mat"], found["n_mat_se"], _ = self._moments(_B, _BB, self._model.nv)
        return found | {"log10_tau": math.log10(found["tau"])}

    def distributions(self) -> dict[str, Distribution]:
        edges = ((np.arange(_BINS + 1) + _LOWEST) << _DROPPED_BITS).view(np.float64)
        edges[0] = 0
        whole_edges, starts = np.unique(np.ceil(edges) - 0.5, return_index=True)
        sites, t, vesicles = self._counts / self.runs
        step = 1 / self._model.nv
        found = {
            "n_mat": Distribution(whole_edges * step, np.add.reduceat(sites, starts[:-1]), step),
            "t_mat": Distribution(edges / self._model.km, t),
            "n_ves": Distribution(whole_edges, np.add.reduceat(vesicles, starts[:-1]), 1.0),
        }
        return {name: compact(trimmed(distribution)) for name, distribution in found.items()}
