"""Computes the explorer's map by `scan`, from coarse to fine, so that there is something to see at once."""

import contextlib
import time
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

import vesmat
from vesmat.analyses.scan.charts import ResultMap, is_blank
from vesmat.analyses.scan.table import Table
from vesmat.errors import InputError
from vesmat.model import Model
from vesmat.solvers.closed_form import has_closed_form
from vesmat.solvers.result import Result, as_unfinished, failure, is_sampled, on_clock_of
from vesmat_tui.explorer.jobs import DRAWING, ENGINES, Job
from vesmat_tui.explorer.session import DEBOUNCE_SECONDS
from vesmat_tui.explorer.views.map.axis import MapAxis

# The successive grids take every 8th and 2nd value of each axis, and at last every value.
_STRIDES = (8, 2, 1)
# Each report draws a frame, which holds the GIL and slows the computation, so reports are spaced out.
_REPORT_SECONDS = 0.6

Known = dict[tuple[Hashable, Hashable], Result]
"""The finished results in one plane, by their values along x and y. Zooming, panning and undoing reuse them."""


def is_pending(result: Result) -> bool:
    return result.status == "unfinished"


class MapGrid(ResultMap):
    """A map, as far as it has been computed."""

    def __init__(self, plane_axes: Sequence[MapAxis], results: np.ndarray) -> None:
        super().__init__({axis.field.name: axis.values for axis in plane_axes}, results)
        self.plane_axes = list(plane_axes)
        self.pending_count = sum(map(is_pending, results.flat))
        self.has_sampled = any(map(is_sampled, results.flat))


class _Covered(Exception):
    """Every point of a coarse scan has at least a rough result, so the slow ones can wait for the last scan."""


class _MapBuilder:
    """Holds the results of a map while a worker fills them in."""

    def __init__(self, job: Job, model: Model, axes: Sequence[MapAxis], seed: int, known: Known) -> None:
        self._job = job
        self._model = model
        self._axes = axes
        self._seed = seed
        self._known = known
        self._names = [axis.field.name for axis in axes]
        self._xs, self._ys = (axis.values for axis in axes)
        self._results = np.full((len(self._xs), len(self._ys)), as_unfinished(failure(model, "auto", "")))
        self._last_report_time = time.monotonic()
        for i, j in np.ndindex(self._results.shape):
            result = known.get((self._xs[i], self._ys[j]))
            if result and "km" not in self._names:
                result = on_clock_of(result, model.km)
            if result:
                self._store(i, j, result)

    def _store(self, i: int, j: int, result: Result) -> None:
        """A finished result gives way only to an exact one, and a rough one to any that is not blank."""
        is_exact = not (is_pending(result) or is_sampled(result))
        if is_exact or (is_pending(self._results[i, j]) and not is_blank(result)):
            self._results[i, j] = result
            if not is_pending(result):
                self._known[self._xs[i], self._ys[j]] = result

    def _scan(self, columns: list[int], rows: list[int], rough_will_do: bool, quick: bool = True) -> None:
        places = [(i, j) for i in columns for j in rows]
        values = [self._xs[i] for i in columns], [self._ys[j] for j in rows]
        axes: dict[str, Any] = dict(zip(self._names, values, strict=True))

        def take(table: Table) -> None:
            for place, result in zip(places, table, strict=True):
                self._store(*place, result)
            self._job.progress(self._results.size - sum(map(is_pending, self._results.flat)), self._results.size)
            if time.monotonic() > self._last_report_time + _REPORT_SECONDS:
                self.report()
            if rough_will_do and not any(is_blank(self._results[place]) for place in places):
                raise _Covered

        # Once a coarse map is on screen, rough points between its own would only delay the final ones.
        options: dict[str, Any] = {"is_urgent": rough_will_do, "quick": quick, "seed": self._seed}
        try:
            with contextlib.suppress(_Covered):
                take(self._job.call(vesmat.scan, self._model, axes, show=take, **options))
        except InputError as error:
            # A scan refuses a grid that has an impossible point, whereas the map marks just that point.
            if len(places) == 1:
                self._store(*places[0], failure(self._model, "auto", str(error)))
                return
            for i, j in places:
                self._scan([i], [j], rough_will_do)

    def _rows_by_column(self, stride: int, is_wanted: Callable[[Result], bool]) -> dict[int, tuple[int, ...]]:
        """The points of a subgrid whose results are wanted. Columns that have none are left out."""
        columns, rows = (range(0, len(axis.values), 1 if axis.discrete_values else stride) for axis in self._axes)
        return {i: found for i in columns if (found := tuple(j for j in rows if is_wanted(self._results[i, j])))}

    def fill(self, stride: int, rough_will_do: bool) -> None:
        """Scan what a subgrid lacks. Columns that lack the same rows make one scan."""
        columns_lacking = defaultdict(list)
        for i, rows in self._rows_by_column(stride, is_blank if rough_will_do else is_pending).items():
            columns_lacking[rows].append(i)
        for rows, columns in columns_lacking.items():
            self._scan(columns, list(rows), rough_will_do)

    def refine(self) -> None:
        """While the user is idle, give the exact solver longer for the few points that a quick scan has simulated."""
        # The exact solver handles only maturation in one step.
        for i, rows in self._rows_by_column(1, lambda result: is_sampled(result) and result.model.steps == 1).items():
            self._job.is_awaited = False
            self.report()
            self._job.wait_until_idle()
            self._scan([i], list(rows), rough_will_do=False, quick=False)

    def grid(self) -> MapGrid:
        """Copy the map as it is now, so that other threads can read it while the work goes on."""
        return MapGrid(self._axes, self._results.copy())

    def report(self) -> None:
        self._job.report(self.grid())
        self._last_report_time = time.monotonic()


def compute_map(job: Job, model: Model, axes: Sequence[MapAxis], seed: int, known: Known, is_pinned: bool) -> MapGrid:
    """Compute the map, and report it on the way. The pinned model's is only drawn as lines, so it stays coarse."""
    job.counts_calls = False
    is_slow = not has_closed_form(model)
    job.pause(is_slow * DEBOUNCE_SECONDS / 4)
    job.needs(ENGINES if is_slow else DRAWING)
    builder = _MapBuilder(job, model, axes, seed, known)
    *coarse, finest = _STRIDES[:-1] if is_pinned else _STRIDES
    for stride in coarse if is_slow else ():
        builder.fill(stride, rough_will_do=True)
        builder.report()
    builder.fill(finest, rough_will_do=False)
    if not is_pinned:
        builder.refine()
    return builder.grid()
