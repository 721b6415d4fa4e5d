"""A cache of the map's results, so that zooming, panning and undoing compute no point twice."""

import math
import threading
from collections import OrderedDict
from dataclasses import replace
from typing import NamedTuple

from vesmat.model import Model, laws_of
from vesmat.result import Result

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
