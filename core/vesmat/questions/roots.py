"""Root finding on a function that is dear to know well, and exact at some points and sampled at others.

Quick simulations scout the way. The method that was asked for is paid for only near the root.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

from vesmat.engines.control import Control
from vesmat.engines.evaluate import evaluate, is_instant
from vesmat.errors import VesmatError
from vesmat.model import Model
from vesmat.result import Result, is_sampled
from vesmat.settings import Settings, Wishes

_EXACT_WIDTH = 1e-7
# Misses are logarithms, and one beyond this says no more than its sign.
_CLIP = 30.0
# A scout's error on η. Its seed is fixed, so that an exact root does not depend on the user's.
_SCOUT = Settings(tol=0.02, seed=0, quick=True)
# A scout that misses by fewer standard errors than this may be on the wrong side.
_SURE = 4
# A bracket is straight enough for its chord once it rises by less than this, or by this many errors of its ends.
_STRAIGHT_RISE, _STRAIGHT_ERRORS = 0.8, 12
_MOST_HALVINGS, _MOST_SECANTS, _MOST_NEWTON_STEPS = 14, 7, 4


class Probe(NamedTuple):
    """How far a result at `x` is from its target, on a logarithmic scale, with the standard error of that.

    If the result is a bound, so is the miss.
    """

    x: float
    miss: float
    error: float
    result: Result


class Root(NamedTuple):
    x: float
    error: float
    nearest: Result


class Search:
    """Answers `model_at(x)`, and measures the result by `miss`, which gives a Probe's miss and error."""

    def __init__(
        self,
        model_at: Callable[[float], Model],
        miss: Callable[[Result], tuple[float, float]],
        careful: Settings,
        control: Control,
    ) -> None:
        self._model_at, self._miss, self.careful, self._control = model_at, miss, careful, control
        self._tries_exact = True

    @property
    def is_sampled(self) -> bool:
        """Whether the exact solver is out of the question, as far as is known yet."""
        return not self._tries_exact

    def _probe(self, x: float, settings: Settings, needs_tau: bool) -> Probe:
        wishes = Wishes(brisk=True, needs_tau=needs_tau, tries_exact=self._tries_exact)
        result = evaluate(self._model_at(x), settings, self._control, wishes)
        miss, error = self._miss(result)
        return Probe(x, miss, error if result.status == "ok" else 0.0, result)

    def with_care(self, x: float) -> Probe:
        probe = self._probe(x, self.careful, needs_tau=True)
        self._tries_exact &= not is_sampled(probe.result)
        return probe

    def _scout(self, x: float) -> Probe:
        if self.careful.method not in ("auto", "ssa") or is_instant(self._model_at(x), self.careful):
            return self._probe(x, replace(self.careful, runs=None, tol=None), needs_tau=False)
        return self._probe(
            x, replace(_SCOUT, method=self.careful.method, max_events=self.careful.max_events), needs_tau=False
        )

    def side(self, x: float) -> Probe:
        """A probe whose miss has the right sign."""
        probe = self._scout(x)
        if abs(probe.miss) < _SURE * probe.error or (probe.result.status != "ok" and probe.miss < 0):
            probe = self.with_care(x)
        if probe.result.status != "ok" and probe.miss < 0:
            _require_value(probe)
        return probe

    def _narrowed(self, low: Probe, high: Probe) -> tuple[Probe, Probe]:
        for _ in range(_MOST_HALVINGS):
            straight = max(_STRAIGHT_RISE, _STRAIGHT_ERRORS * math.hypot(low.error, high.error))
            if low.result.status == high.result.status == "ok" and abs(high.miss - low.miss) < straight:
                break
            middle = self._scout((low.x + high.x) / 2)
            if middle.result.status != "ok" and middle.miss < 0:
                middle = self.side(middle.x)
            low, high = (middle, high) if (middle.miss > 0) == (low.miss > 0) else (low, middle)
        return low, high

    def _by_brent(self, low: float, high: float) -> Root | None:
        from scipy.optimize import brentq

        seen: dict[float, Probe] = {}

        def miss(x: float) -> float:
            seen[x] = self.with_care(x)
            return 0.0 if self.is_sampled else min(max(seen[x].miss, -_CLIP), _CLIP)

        x = brentq(miss, low, high, xtol=_EXACT_WIDTH)
        return None if self.is_sampled else Root(x, 0.0, seen[x].result)

    def _by_secants(self, last: Probe, slope: float, within: list[float]) -> Root | None:
        """From an exact probe near the root. It takes about a third of the solves that Brent's method does."""
        for _ in range(_MOST_SECANTS):
            step = -last.miss / slope if slope else math.inf
            if abs(step) < _EXACT_WIDTH:
                return Root(last.x + step, 0.0, last.result)
            if not min(within) < last.x + step < max(within):
                break
            before, last = last, self.with_care(last.x + step)
            if self.is_sampled:
                return None
            slope = (last.miss - before.miss) / step
        return self._by_brent(*within)

    def _by_newton(self, last: Probe, low: Probe, high: Probe) -> Root:
        """Steps along the chord of a bracket, until a probe meets the target within its error."""
        if abs(high.miss - low.miss) < _STRAIGHT_ERRORS * math.hypot(low.error, high.error) / 2:
            low, high = _require_value(self.with_care(low.x)), _require_value(self.with_care(high.x))
        rise, width = high.miss - low.miss, high.x - low.x
        if abs(rise) <= 2 * math.hypot(low.error, high.error):
            raise VesmatError("the simulation is too noisy to place the solution: ask for more runs or a smaller tol.")
        # The slope is a chord's, so a tenth of the last step is counted as uncertain, beside what its ends' errors add.
        doubt = math.hypot(0.1, math.hypot(low.error, high.error) / rise)
        for _ in range(_MOST_NEWTON_STEPS - 1):
            if abs(_require_value(last).miss) * doubt <= max(last.error / 2, 1e-6):
                break
            last = self.with_care(last.x - last.miss * width / rise)
        step = -_require_value(last).miss * width / rise
        return Root(last.x + step, math.hypot(last.error * width / rise, step * doubt), last.result)

    def root_between(self, low: Probe, high: Probe) -> Root:
        """The root between two probes that are surely on opposite sides."""
        within = [low.x, high.x]
        low, high = self._narrowed(low, high)
        slope = (high.miss - low.miss) / (high.x - low.x)
        first = self.with_care(low.x - low.miss / slope)
        root = None if self.is_sampled else self._by_secants(first, slope, within)
        return root or self._by_newton(first if is_sampled(first.result) else self.with_care(first.x), low, high)


def _require_value(probe: Probe) -> Probe:
    if probe.result.status != "ok":
        raise VesmatError(f"only bounds are known near the solution, since {probe.result.note}.")
    return probe
