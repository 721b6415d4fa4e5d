"""Computing the explorer's map: coarse first, then finer, from a cache where it can."""

import contextlib
import threading
import time
from collections import OrderedDict
from dataclasses import dataclass

import numpy as np

from vesmat.charts.maps import QUANTITIES, estimated_eta, kind_of
from vesmat.charts.spec import PENDING
from vesmat.engines.evaluate import is_instant
from vesmat.errors import InputError
from vesmat.model import Model, with_checked
from vesmat.result import Result, failure
from vesmat.scans.workload import answers
from vesmat.settings import Settings
from vesmat.words import sure_value
from vesmat_tui.explorer.lattice import Ruler
from vesmat_tui.explorer.session import SETTLE_SECONDS
from vesmat_tui.explorer.workers import DRAWING, ENGINES, Job

STRIDES = (8, 4, 2, 1)
_CACHED = 30_000
_REPORT_SECONDS = 0.4


class Cache:
    """Results by model and seed, of which the oldest are dropped."""

    def __init__(self) -> None:
        self._results: OrderedDict[Model, Result] = OrderedDict()
        self._lock = threading.Lock()

    def get(self, model: Model, seed: int | None) -> Result | None:
        result = self._results.get(model)
        return result if result and result.seed in (None, seed) else None

    def put(self, result: Result) -> None:
        with self._lock:
            self._results[result.model] = result
            if len(self._results) > _CACHED:
                self._results.popitem(last=False)


def _taken(ruler: Ruler, stride: int) -> np.ndarray:
    return np.arange(0, len(ruler.values), 1 if ruler.listed else stride)


@dataclass(frozen=True, eq=False)
class Survey:
    """A map as far as it has come. `results[i, j]` is None while it is pending."""

    x: Ruler
    y: Ruler
    results: np.ndarray
    kinds: np.ndarray
    values: dict[str, np.ndarray]
    """By quantity. A pending point has what the coarser points around it suggest."""
    whole: tuple[np.ndarray, np.ndarray]
    """The rows and columns of the finest grid that has no pending point."""


def _survey(x: Ruler, y: Ruler, results: np.ndarray, estimates: np.ndarray) -> Survey:
    def gather(read: object, pending: float) -> np.ndarray:
        return np.array([read(r) if r else pending for r in results.ravel()]).reshape(results.shape)  # type: ignore[operator]

    kinds = gather(kind_of, PENDING)
    values = {name: gather(lambda result, name=name: sure_value(result, name), np.nan) for name in QUANTITIES}
    for stride in reversed(STRIDES):
        rows, columns = _taken(x, stride), _taken(y, stride)
        if not (kinds[np.ix_(rows, columns)] == PENDING).any():
            for known in values.values() if stride > 1 else ():
                guess = np.array([np.interp(range(len(kinds)), rows, known[rows, column]) for column in columns]).T
                guess = np.array([np.interp(range(kinds.shape[1]), columns, row) for row in guess])
                known[kinds == PENDING] = guess[kinds == PENDING]
            break
    return Survey(x, y, results.copy(), kinds, values | {"estimate": estimates}, (rows, columns))


def survey(job: Job, model: Model, x: Ruler, y: Ruler, seed: int, cache: Cache, finest: int = 1) -> Survey:
    """Answer the map's points down to a stride of `finest`, reporting on the way."""
    job.needs(DRAWING)
    settings, across, up = Settings(seed=seed), x.values, y.values
    results, estimates = np.full((len(across), len(up)), None), np.full((len(across), len(up)), np.nan)
    places = dict.fromkeys(
        (i, j) for s in STRIDES if s >= finest for i in _taken(x, s).tolist() for j in _taken(y, s).tolist()
    )
    tasks, where = [], []
    for i, j in places:
        job.control.check()
        try:
            point = with_checked(model, {x.field.name: across[i], y.field.name: up[j]})
        except InputError as error:
            results[i, j] = failure(model, "auto", str(error))
            continue
        results[i, j], estimates[i, j] = cache.get(point, seed), estimated_eta(point)
        if results[i, j] is None:
            tasks.append((point, settings))
            where.append((i, j))
    if not all(is_instant(*task) for task in tasks):
        job.report(_survey(x, y, results, estimates))
        job.pause(SETTLE_SECONDS)
        job.needs(ENGINES)
    done, reported = 0, time.monotonic()

    with contextlib.closing(answers(tasks, range(len(tasks)), job.control, keep_order=True)) as work:
        for finished in work:
            for index, result in finished:
                results[where[index]] = result
                cache.put(result)
            done += len(finished)
            job.progress(done, len(tasks))
            if time.monotonic() > reported + _REPORT_SECONDS:
                job.report(_survey(x, y, results, estimates))
                reported = time.monotonic()
    return _survey(x, y, results, estimates)
