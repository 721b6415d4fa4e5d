"""Computes the explorer's map by `scan`, from coarse to fine, so that there is something to see at once."""

import contextlib
import math
import time
from collections import defaultdict
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

import vesmat
from vesmat.analyses.scan.charts import kind_of
from vesmat.analyses.scan.table import Table
from vesmat.errors import InputError
from vesmat.model import Model
from vesmat.reporting.charts import FAILED, PENDING
from vesmat.reporting.maps import QUANTITIES
from vesmat.solvers.closed_form import estimated_eta, has_closed_form
from vesmat.solvers.result import Result, failure, is_sampled, sure_value
from vesmat_tui.explorer.jobs import DRAWING, ENGINES, Job
from vesmat_tui.explorer.session import DEBOUNCE_SECONDS
from vesmat_tui.explorer.views.map.axis import MapAxis

# The successive grids take every 8th and 2nd value of each axis, and at last every value.
_STRIDES = (8, 2, 1)
# Each report draws a frame, which holds the GIL and slows the computation, so reports are spaced out.
_REPORT_SECONDS = 0.6

Known = dict[tuple[Hashable, Hashable], Result]
"""The finished results in one plane, by their values along x and y. Zooming, panning and undoing reuse them."""
Index = tuple[int, int]
"""A point of the map, as its index along x and its index along y."""


class Subgrid(NamedTuple):
    x_indices: np.ndarray
    y_indices: np.ndarray

    def select(self, values: np.ndarray) -> np.ndarray:
        return values[np.ix_(self.x_indices, self.y_indices)]


def _subgrid(x: MapAxis, y: MapAxis, stride: int) -> Subgrid:
    """Take every `stride`-th value of a continuous axis, and every value of a discrete one."""
    return Subgrid(*(np.arange(0, len(axis.values), 1 if axis.discrete_values else stride) for axis in (x, y)))


def _interpolated(values: np.ndarray, known: Subgrid) -> np.ndarray:
    """Interpolate bilinearly from the points of a subgrid to the whole map."""
    x_count, y_count = values.shape
    along_x = [np.interp(range(x_count), known.x_indices, values[known.x_indices, j]) for j in known.y_indices]
    return np.array([np.interp(range(y_count), known.y_indices, row) for row in np.transpose(along_x)])


@dataclass(frozen=True, eq=False)
class MapGrid:
    """A map, as far as it has been computed. Every array is indexed by [x, y]."""

    x: MapAxis
    y: MapAxis
    results: np.ndarray
    """The Result at each point, which may be a rough one, or None while there is none."""
    kinds: np.ndarray
    """How each point is drawn, in the codes of `Heat`."""
    values: dict[str, np.ndarray]
    """Each quantity, and under "estimate" the paper's estimate of η. Pending points are interpolated if possible."""
    complete_subgrid: Subgrid | None
    """The finest subgrid that has a result at every point, if there is one yet."""
    pending_count: int
    """How many points have no result, or only a rough one."""
    sampled_count: int
    """How many points come from simulation."""

    @property
    def failed_count(self) -> int:
        return int((self.kinds == FAILED).sum())


class _Covered(Exception):
    """Every point of a coarse scan has at least a rough result, so the slow ones can wait for the last scan."""


class _MapBuilder:
    """Holds the arrays of a map while a worker fills them in."""

    def __init__(self, job: Job, model: Model, x: MapAxis, y: MapAxis, seed: int, known: Known) -> None:
        self._job = job
        self._model = model
        self._x = x
        self._y = y
        self._seed = seed
        self._known = known
        self._x_values, self._y_values = x.values, y.values
        shape = len(self._x_values), len(self._y_values)
        self._results = np.full(shape, None)
        self._kinds = np.full(shape, PENDING)
        self._values = {name: np.full(shape, np.nan) for name in (*QUANTITIES, "estimate")}
        self._is_finished = np.zeros(shape, bool)
        self._is_sampled = np.zeros(shape, bool)
        self._last_report_time = time.monotonic()
        for i, j in np.ndindex(shape):
            if result := known.get((self._x_values[i], self._y_values[j])):
                self._store(i, j, result)

    def _store(self, i: int, j: int, result: Result) -> None:
        is_finished = result.status != "unfinished"
        is_no_better = self._is_finished[i, j] and (not self._is_sampled[i, j] or is_sampled(result) or not is_finished)
        if is_no_better or (math.isnan(result.eta) and not is_finished):
            return
        self._results[i, j] = result
        self._kinds[i, j] = kind_of(result)
        self._is_finished[i, j] = is_finished
        self._is_sampled[i, j] = is_sampled(result)
        for name in QUANTITIES:
            self._values[name][i, j] = sure_value(result, name)
        if result.status != "failed":
            self._values["estimate"][i, j] = estimated_eta(result.model)
        if is_finished:
            self._known[self._x_values[i], self._y_values[j]] = result

    def _scan(self, columns: list[int], rows: list[int], rough_will_do: bool, quick: bool = True) -> None:
        places = [(i, j) for i in columns for j in rows]
        axes: dict[str, Any] = {
            self._x.field.name: [self._x_values[i] for i in columns],
            self._y.field.name: [self._y_values[j] for j in rows],
        }

        def take(table: Table) -> None:
            for place, result in zip(places, table, strict=True):
                self._store(*place, result)
            self._job.progress(int(self._is_finished.sum()), self._is_finished.size)
            if time.monotonic() > self._last_report_time + _REPORT_SECONDS:
                self.report()
            if rough_will_do and all(self._results[place] for place in places):
                raise _Covered

        try:
            with contextlib.suppress(_Covered):
                take(self._job.call(vesmat.scan, self._model, axes, show=take, quick=quick, seed=self._seed))
        except InputError as error:
            # A scan refuses a grid that has an impossible point, whereas the map marks just that point.
            if len(places) == 1:
                self._store(*places[0], failure(self._model, "auto", str(error)))
                return
            for i, j in places:
                self._scan([i], [j], rough_will_do)

    def fill(self, stride: int, rough_will_do: bool) -> None:
        """Scan what a subgrid lacks. Columns that lack the same rows make one scan."""
        subgrid = _subgrid(self._x, self._y, stride)
        is_done = np.not_equal(self._results, None) if rough_will_do else self._is_finished  # type: ignore[call-overload]
        columns_lacking = defaultdict(list)
        for i in subgrid.x_indices.tolist():
            if rows := tuple(j for j in subgrid.y_indices.tolist() if not is_done[i, j]):
                columns_lacking[rows].append(i)
        for rows, columns in columns_lacking.items():
            self._scan(columns, list(rows), rough_will_do)

    def refine(self) -> None:
        """While the user is idle, give the exact solver longer for the few points that a quick scan has simulated."""
        for i in np.flatnonzero(self._is_sampled.any(axis=1)).tolist():
            # The exact solver handles only maturation in one step.
            rows = [j for j in np.flatnonzero(self._is_sampled[i]).tolist() if self._results[i, j].model.steps == 1]
            if rows:
                self._job.is_awaited = False
                self.report()
                self._job.wait_until_idle()
                self._scan([i], rows, rough_will_do=False, quick=False)

    def _finest_complete_subgrid(self, is_pending: np.ndarray) -> Subgrid | None:
        for stride in reversed(_STRIDES):
            subgrid = _subgrid(self._x, self._y, stride)
            if not subgrid.select(is_pending).any():
                return subgrid
        return None

    def grid(self) -> MapGrid:
        """Copy the map as it is now, so that other threads can read it while the work goes on."""
        is_pending = np.equal(self._results, None)  # type: ignore[call-overload]
        complete = self._finest_complete_subgrid(is_pending)
        values = {name: array.copy() for name, array in self._values.items()}
        if complete and is_pending.any():
            for name in QUANTITIES:
                values[name][is_pending] = _interpolated(values[name], complete)[is_pending]
        return MapGrid(
            x=self._x,
            y=self._y,
            results=self._results.copy(),
            kinds=self._kinds.copy(),
            values=values,
            complete_subgrid=complete,
            pending_count=int((~self._is_finished).sum()),
            sampled_count=int(self._is_sampled.sum()),
        )

    def report(self) -> None:
        self._job.report(self.grid())
        self._last_report_time = time.monotonic()


def compute_map(job: Job, model: Model, x: MapAxis, y: MapAxis, seed: int, known: Known, is_pinned: bool) -> MapGrid:
    """Compute the map, and report it on the way. The pinned model's is only drawn as lines, so it stays coarse."""
    job.counts_calls = False
    is_slow = not has_closed_form(model)
    job.pause(is_slow * DEBOUNCE_SECONDS / 4)
    job.needs(ENGINES if is_slow else DRAWING)
    builder = _MapBuilder(job, model, x, y, seed, known)
    *coarse, finest = _STRIDES[:-1] if is_pinned else _STRIDES
    for stride in coarse if is_slow else ():
        builder.fill(stride, rough_will_do=True)
        builder.report()
    builder.fill(finest, rough_will_do=False)
    if not is_pinned:
        builder.refine()
    return builder.grid()
