"""What the map has computed, kept so that it is not computed again."""

import math
import threading
from collections import OrderedDict
from dataclasses import replace
from typing import NamedTuple

from vesmat.model import Model, laws_of
from vesmat.result import Result

# Some 25 maps, in about 40 MB.
_MOST_RESULTS = 30_000
_TIMES = ("tau", "tau_se", "t_mat_sd")


class Known(NamedTuple):
    result: Result
    final: bool
    """Otherwise it is a quick estimate."""


def _key(model: Model) -> tuple[float, ...]:
    """All that η depends on.

    It has no unit of time, and its rounding hides the last digits that a change of unit moves.
    """
    j, k, *others = laws_of(model)
    return float(f"{j:.9e}"), float(f"{k:.9e}"), *others, model.steps


def _for_model(result: Result, model: Model) -> Result:
    if result.model == model:
        return result
    slower = result.model.km / model.km
    times = {name: getattr(result, name) * slower for name in _TIMES}
    return replace(result, model=model, log10_tau=result.log10_tau + math.log10(slower), **times)


class Cache:
    """The results that were used longest ago are dropped first."""

    def __init__(self) -> None:
        self._known: OrderedDict[tuple[float, ...], Known] = OrderedDict()
        self._lock = threading.Lock()

    def __len__(self) -> int:
        return len(self._known)

    def get(self, model: Model, seed: int) -> Known | None:
        key = _key(model)
        with self._lock:
            known = self._known.get(key)
            if known is None or known.result.seed not in (None, seed):
                return None
            self._known.move_to_end(key)
        return Known(_for_model(known.result, model), known.final)

    def put(self, known: Known) -> None:
        key = _key(known.result.model)
        with self._lock:
            self._known[key] = known
            self._known.move_to_end(key)
            if len(self._known) > _MOST_RESULTS:
                self._known.popitem(last=False)
