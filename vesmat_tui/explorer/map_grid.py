"""Computing the explorer's map: the cursor's cell, a coarse grid, finer ones to ± 0.01, and at leisure exact values."""

import contextlib
import math
import time
from dataclasses import dataclass

import numpy as np

from vesmat.charts.maps import QUANTITIES, estimated_eta, kind_of
from vesmat.charts.spec import PENDING
from vesmat.engines.evaluate import is_instant
from vesmat.errors import InputError
from vesmat.model import Model, with_checked
from vesmat.result import failure, is_sampled
from vesmat.scans.workload import answers
from vesmat.settings import Settings
from vesmat.words import sure_value
from vesmat_tui.explorer.map_axis import Ruler
from vesmat_tui.explorer.map_cache import Cache, Known
from vesmat_tui.explorer.session import SETTLE_SECONDS
from vesmat_tui.explorer.workers import DRAWING, ENGINES, Job

STRIDES = (8, 4, 2, 1)

# Drawing a frame takes the interpreter from the simulation, and exact values change the picture little.
_REPORT_SECONDS, _REFINED_REPORT_SECONDS = 0.6, 1.5
# Exact values are asked for this many at a time, between looks at whether anything else is wanted.
_REFINED_AT_ONCE = 16

Place = tuple[int, int]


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
    whole: tuple[np.ndarray, np.ndarray] | None
    """The rows and columns of the finest grid that has no pending point, if there is one yet."""
    quick: int
    """How many points are quick estimates."""
    sampled: int


class _Surveyor:
    def __init__(self, job: Job, x: Ruler, y: Ruler, seed: int, cache: Cache) -> None:
        self._job, self._rulers, self._seed, self._cache = job, (x, y), seed, cache
        shape = len(x.values), len(y.values)
        self._results, self._kinds = np.full(shape, None), np.full(shape, PENDING)
        self._values = {name: np.full(shape, np.nan) for name in (*QUANTITIES, "estimate")}
        self._quick, self._sampled = np.zeros((2, *shape), bool)
        self.models: dict[Place, Model] = {}
        self._reported = time.monotonic()

    def _note(self, place: Place, known: Known) -> None:
        result = self._results[place] = known.result
        self._kinds[place], self._quick[place], self._sampled[place] = (
            kind_of(result),
            not known.final,
            is_sampled(result),
        )
        for name in QUANTITIES:
            self._values[name][place] = sure_value(result, name)

    def look_up(self, model: Model, places: list[Place]) -> list[Place]:
        """Take what the cache has, and return the places that it lacks."""
        (x, y), missing = self._rulers, []
        across, up = x.values, y.values
        for place in places:
            try:
                point = self.models[place] = with_checked(
                    model, {x.field.name: across[place[0]], y.field.name: up[place[1]]}
                )
            except InputError as error:
                self._note(place, Known(failure(model, "auto", str(error)), True))
                continue
            self._values["estimate"][place] = estimated_eta(point)
            if known := self._cache.get(point, self._seed):
                self._note(place, known)
            else:
                missing.append(place)
        self._job.control.check()
        return missing

    def compute(self, places: list[Place], quick: bool, report_seconds: float = math.inf) -> None:
        tasks = [(self.models[place], Settings(seed=self._seed, quick=quick)) for place in places]
        with contextlib.closing(answers(tasks, range(len(tasks)), self._job.control, keep_order=not quick)) as work:
            for finished in work:
                for index, result in finished:
                    known = Known(result, final=not (quick and is_sampled(result)))
                    self._note(places[index], known)
                    self._cache.put(known)
                if quick:
                    self._job.progress(int((self._kinds != PENDING).sum()), len(self.models))
                if time.monotonic() > self._reported + report_seconds:
                    self.report()

    def refinable(self) -> list[Place]:
        """The quick estimates that could be exact, those nearest η = 0.5 first."""
        places = [place for place, model in self.models.items() if self._quick[place] and model.steps == 1]
        return sorted(places, key=lambda place: abs(self._values["eta"][place] - 0.5))

    def survey(self) -> Survey:
        (x, y), pending = self._rulers, self._kinds == PENDING
        values, whole = {name: known.copy() for name, known in self._values.items()}, None
        for stride in reversed(STRIDES):
            rows, columns = _taken(x, stride), _taken(y, stride)
            if not pending[np.ix_(rows, columns)].any():
                whole = rows, columns
                for known in (values[name] for name in QUANTITIES if stride > 1):
                    guess = np.array([np.interp(range(len(pending)), rows, known[rows, c]) for c in columns]).T
                    guess = np.array([np.interp(range(pending.shape[1]), columns, row) for row in guess])
                    known[pending] = guess[pending]
                break
        counts = int(self._quick.sum()), int(self._sampled.sum())
        return Survey(x, y, self._results.copy(), self._kinds.copy(), values, whole, *counts)

    def report(self) -> None:
        self._job.report(self.survey())
        self._reported = time.monotonic()


def survey(job: Job, model: Model, x: Ruler, y: Ruler, seed: int, cache: Cache, cursor: Place | None) -> Survey:
    """Answer the map's points, reporting on the way.

    A map without a cursor is only for comparing, and stays coarser.
    """
    job.needs(DRAWING)
    surveyor = _Surveyor(job, x, y, seed, cache)

    def grid(stride: int) -> list[Place]:
        return [(i, j) for i in _taken(x, stride).tolist() for j in _taken(y, stride).tolist()]

    first = list(dict.fromkeys([*[cursor or (0, 0)], *grid(STRIDES[0])]))
    rest = list(
        dict.fromkeys(place for s in STRIDES[1 : None if cursor else -1] for place in grid(s) if place not in first)
    )
    missing = surveyor.look_up(model, first)
    if not all(is_instant(surveyor.models[place], Settings()) for place in missing):
        job.pause(SETTLE_SECONDS / 4)
        job.needs(ENGINES)
        surveyor.compute(missing[:1], quick=True)
        surveyor.report()
        surveyor.compute(missing[1:], quick=True)
        surveyor.report()
        missing = []
    missing += surveyor.look_up(model, rest)
    if not all(is_instant(surveyor.models[place], Settings()) for place in missing):
        job.needs(ENGINES)
    half = set(grid(STRIDES[-2]))
    for finest in (False, True):
        surveyor.compute([place for place in missing if (place not in half) == finest], True, _REPORT_SECONDS)
    if cursor and (places := surveyor.refinable()):
        job.needs(ENGINES)
        job.at_leisure = True
        surveyor.report()
        for start in range(0, len(places), _REFINED_AT_ONCE):
            job.wait_for_others()
            surveyor.compute(places[start : start + _REFINED_AT_ONCE], False, _REFINED_REPORT_SECONDS)
    return surveyor.survey()
