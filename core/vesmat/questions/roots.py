"""Root finding on a function that is exact at some points and sampled at others."""

import math
from collections.abc import Callable
from typing import NamedTuple

from vesmat.errors import VesmatError
from vesmat.result import Result, is_sampled

_EXACT_WIDTH = 1e-7
_CLIP = 30.0


class Probe(NamedTuple):
    """How far a result at `x` is from its target, on a logarithmic scale, with the standard error of that."""

    x: float
    miss: float
    error: float
    result: Result


class Root(NamedTuple):
    x: float
    error: float
    nearest: Result


Prober = Callable[[float, bool], Probe]
"""Evaluates at x: roughly, or with care if the flag is set."""


class _Sampled(Exception):
    """A probe came from simulation, so the search must allow for noise."""


def _require_value(probe: Probe) -> Probe:
    if probe.result.status != "ok":
        raise VesmatError(f"only bounds are known near the solution, since {probe.result.note}.")
    return probe


def _exact_root(probe: Prober, low: Probe, high: Probe) -> Root:
    from scipy.optimize import brentq

    seen = {low.x: low, high.x: high}

    def miss(x: float) -> float:
        if x not in seen:
            seen[x] = probe(x, False)
        if is_sampled(seen[x].result):
            raise _Sampled
        return min(max(seen[x].miss, -_CLIP), _CLIP)

    x = brentq(miss, low.x, high.x, xtol=_EXACT_WIDTH)
    return Root(x, 0.0, seen[x].result)


def _sampled_root(probe: Prober, low: Probe, high: Probe) -> Root:
    """Halve the bracket while its ends are far from the target, then take Newton steps along its slope."""
    for _ in range(14):
        noise = math.hypot(low.error, high.error)
        whole = low.result.status == high.result.status == "ok"
        if whole and abs(high.miss - low.miss) < max(0.8, 12 * noise):
            break
        middle = probe((low.x + high.x) / 2, False)
        low, high = (middle, high) if (middle.miss > 0) == (low.miss > 0) else (low, middle)
    low, high = _require_value(probe(low.x, True)), _require_value(probe(high.x, True))
    rise, width = high.miss - low.miss, high.x - low.x
    if abs(rise) <= 2 * math.hypot(low.error, high.error):
        raise VesmatError("the simulation is too noisy to place the solution: ask for more runs or a smaller tol.")
    x = low.x - low.miss * width / rise
    for _ in range(4):
        last = _require_value(probe(x, True))
        step = -last.miss * width / rise
        x += step
        if abs(last.miss) <= max(3 * last.error, 1e-6):
            break
    # The slope is a chord's, so a tenth of the last step is counted as uncertain too.
    return Root(x, math.hypot(last.error * width / rise, step / 10), last.result)


def root_between(probe: Prober, low: Probe, high: Probe) -> Root:
    """The root between two probes that miss on opposite sides."""
    try:
        return _exact_root(probe, low, high)
    except _Sampled:
        return _sampled_root(probe, low, high)
