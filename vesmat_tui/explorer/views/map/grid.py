"""Computes the explorer's map, from coarse to fine, so that there is something to see at once.

Ever finer grids get quick estimates, good to ± 0.01 in η. A point that is slow to reach that gets a rough result first,
and is finished only once the whole map has one. After that, while the user is idle, exact values replace the estimates.
"""

import contextlib
import math
import threading
import time
from collections import OrderedDict
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from vesmat.analyses.scan.charts import kind_of
from vesmat.analyses.scan.workload import compute_results
from vesmat.errors import InputError
from vesmat.model import Model, laws_of, require_rates, with_checked
from vesmat.reporting.charts import FAILED, PENDING
from vesmat.reporting.maps import QUANTITIES
from vesmat.solvers.choice import is_instant
from vesmat.solvers.closed_form import estimated_eta
from vesmat.solvers.result import Result, failure, is_sampled, sure_value
from vesmat.solvers.settings import RoughSettings, Settings
from vesmat_tui.explorer.jobs.workers import DRAWING, ENGINES, Job
from vesmat_tui.explorer.session import DEBOUNCE_SECONDS
from vesmat_tui.explorer.views.map.axis import MapAxis

# A cache of the map's results, so that zooming, panning and undoing compute no point twice.


# This many results make some 25 maps, and take about 40 MB.
_MAX_RESULTS = 30_000
_TIME_FIELDS = ("tau", "tau_se", "t_mat_sd")


class MapPoint(NamedTuple):
    result: Result
    is_final: bool
    """False for a quick estimate, which a more precise result may replace."""


def _key(model: Model) -> tuple[object, ...]:
    """Return the numbers that η depends on.

    The rates are in units of km, so models that differ only in their unit of time share a key. They are rounded,
    because dividing by a different km can change their last digits.
    """
    j, k, *other_coefficients = laws_of(model)
    return float(f"{j:.9e}"), float(f"{k:.9e}"), *other_coefficients, model.steps


def _rescaled(result: Result, model: Model) -> Result:
    """Convert a result to the time unit of `model`, which has the same key as the result's own model."""
    if result.model == model:
        return result
    factor = result.model.km / model.km
    times = {name: getattr(result, name) * factor for name in _TIME_FIELDS}
    return replace(result, model=model, log10_tau=result.log10_tau + math.log10(factor), **times)


class MapCache:
    """A least-recently-used cache that several threads may share."""

    def __init__(self) -> None:
        self._points: OrderedDict[tuple[object, ...], MapPoint] = OrderedDict()
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self._points)

    def get(self, model: Model, seed: int) -> MapPoint | None:
        """Look a model up. A simulated result counts only if it has this seed."""
        key = _key(model)
        with self._lock:
            point = self._points.get(key)
            if point is None or point.result.seed not in (None, seed):
                return None
            self._points.move_to_end(key)
        return MapPoint(_rescaled(point.result, model), point.is_final)

    def put(self, point: MapPoint) -> None:
        key = _key(point.result.model)
        with self._lock:
            self._points[key] = point
            self._points.move_to_end(key)
            if len(self._points) > _MAX_RESULTS:
                self._points.popitem(last=False)


# The successive grids take every 8th, 4th and 2nd value of each axis, and at last every value.
_STRIDES = (8, 4, 2, 1)
# Each report draws a frame, which holds the GIL and slows the computation, so reports are spaced out.
_REPORT_SECONDS = 0.6
# Exact values change the picture little, so they are reported less often still.
_REFINING_REPORT_SECONDS = 1.5
# Refinement checks that the user is still idle after this many points.
_REFINING_BATCH = 16

Index = tuple[int, int]
"""A point of the map, as its index along x and its index along y."""


class Subgrid(NamedTuple):
    x_indices: np.ndarray
    y_indices: np.ndarray

    def points(self) -> list[Index]:
        return [(i, j) for i in self.x_indices.tolist() for j in self.y_indices.tolist()]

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
    quick_count: int
    """How many points are quick estimates."""
    sampled_count: int
    """How many points come from simulation."""

    @property
    def failed_count(self) -> int:
        return int((self.kinds == FAILED).sum())


class _MapBuilder:
    """Holds the arrays of a map while a worker fills them in."""

    def __init__(self, job: Job, x: MapAxis, y: MapAxis, seed: int, cache: MapCache) -> None:
        self._job = job
        self._x = x
        self._y = y
        self._seed = seed
        self._cache = cache
        shape = len(x.values), len(y.values)
        self._results = np.full(shape, None)
        self._kinds = np.full(shape, PENDING)
        self._values = {name: np.full(shape, np.nan) for name in (*QUANTITIES, "estimate")}
        self._is_finished = np.zeros(shape, bool)
        self._is_quick = np.zeros(shape, bool)
        self._is_sampled = np.zeros(shape, bool)
        self.models: dict[Index, Model] = {}
        self.point_count = 0
        """How many points the finished map will have, with those that have no model."""
        self._last_report_time = time.monotonic()

    def _store(self, place: Index, point: MapPoint) -> None:
        result = point.result
        self._results[place] = result
        self._kinds[place] = kind_of(result)
        self._is_finished[place] = result.status != "unfinished"
        self._is_quick[place] = not point.is_final
        self._is_sampled[place] = is_sampled(result)
        for name in QUANTITIES:
            self._values[name][place] = sure_value(result, name)

    def fill_from_cache(self, base: Model, places: list[Index]) -> list[Index]:
        """Make the model of each point, store the results that are cached, and return the points still to compute."""
        x_values = self._x.values
        y_values = self._y.values
        missing = []
        for place in places:
            i, j = place
            self._job.control.check()  # With written laws, finding each steady state takes a while.
            changes = {self._x.field.name: x_values[i], self._y.field.name: y_values[j]}
            model = base
            try:
                model = with_checked(base, changes, may_lack_rates=True)
                require_rates(model)
            except InputError as error:
                self._store(place, MapPoint(failure(model, "auto", str(error)), is_final=True))
                continue
            self.models[place] = model
            self._values["estimate"][place] = estimated_eta(model)
            if cached := self._cache.get(model, self._seed):
                self._store(place, cached)
            else:
                missing.append(place)
        return missing

    def compute(self, places: list[Index], quick: bool = True, rough_will_do: bool = False) -> list[Index]:
        """Compute the points, and report the map on the way. Returns those that have only a rough result."""
        settings = RoughSettings(seed=self._seed, quick=True) if quick else Settings(seed=self._seed)
        tasks = [(self.models[place], settings) for place in places]
        if not all(is_instant(*task) for task in tasks):
            self._job.pause(DEBOUNCE_SECONDS / 4)
            self._job.needs(ENGINES)
        report_seconds = _REPORT_SECONDS if quick else _REFINING_REPORT_SECONDS
        work = compute_results(tasks, range(len(tasks)), self._job.control, keep_order=not quick, looks_first=quick)
        with contextlib.closing(work):
            for finished in work:
                for index, result in finished:
                    point = MapPoint(result, is_final=not (quick and is_sampled(result)))
                    self._store(places[index], point)
                    if self._is_finished[places[index]]:
                        self._cache.put(point)
                if quick:
                    self._job.progress(int(self._is_finished.sum()), self.point_count)
                if time.monotonic() > self._last_report_time + report_seconds:
                    self.report()
                if rough_will_do and all(self._results[place] for place in places):
                    break
        return [place for place in places if not self._is_finished[place]]

    def refine(self) -> None:
        """Replace quick estimates by exact values while the user is idle. Points near η = 0.5 come first."""
        # The exact solver handles only maturation in one step.
        places = [place for place, model in self.models.items() if self._is_quick[place] and model.steps == 1]
        if not places:
            return
        places.sort(key=lambda place: abs(self._values["eta"][place] - 0.5))
        self._job.needs(ENGINES)
        self._job.is_awaited = False
        self.report()
        for start in range(0, len(places), _REFINING_BATCH):
            self._job.wait_until_idle()
            self.compute(places[start : start + _REFINING_BATCH], quick=False)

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
            quick_count=int(self._is_quick.sum()),
            sampled_count=int(self._is_sampled.sum()),
        )

    def report(self) -> None:
        self._job.report(self.grid())
        self._last_report_time = time.monotonic()


def compute_map(job: Job, model: Model, x: MapAxis, y: MapAxis, seed: int, cache: MapCache, is_pinned: bool) -> MapGrid:
    """Compute the map, and report it on the way.

    The pinned model's map is only drawn as lines, so it skips the finest grid and the refinement.
    """
    job.needs(DRAWING)
    builder = _MapBuilder(job, x, y, seed, cache)
    strides = _STRIDES[:-1] if is_pinned else _STRIDES
    # `dict.fromkeys` drops the repeated points and keeps the order.
    places = list(dict.fromkeys(place for stride in strides for place in _subgrid(x, y, stride).points()))
    builder.point_count = len(places)

    # Points finish in any order, so the coarsest grid, and then that at half resolution, is covered before the rest.
    rough = []
    done = 0
    for stride in (_STRIDES[0], 2):
        count = len(_subgrid(x, y, stride).points())
        missing = builder.fill_from_cache(model, places[done:count])
        rough += builder.compute(missing, rough_will_do=True)
        if stride == _STRIDES[0] and not all(is_instant(builder.models[place], Settings()) for place in missing):
            builder.report()
        done = count
    builder.compute(builder.fill_from_cache(model, places[done:]) + rough)
    if not is_pinned:
        builder.refine()
    return builder.grid()
