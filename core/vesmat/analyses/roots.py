"""Root finding on a function that is costly to evaluate precisely, and is exact at some points and sampled at others.

Cheap pilot evaluations bracket the root, and bisection narrows the bracket until the function is nearly linear in it.
Only then is the method that was asked for used. If its values are exact, the secant method finishes, with Brent's
method to fall back on. If they are sampled, the chord method does, because noise would spoil the slope of a secant
through two close points.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from vesmat.errors import GrowsForEver, VesmatError
from vesmat.model import Model
from vesmat.solvers.bounds import CLEAR_ETA, lower_bounds
from vesmat.solvers.choice import evaluate, is_instant
from vesmat.solvers.effort import Purpose, effort_for
from vesmat.solvers.result import Result, is_sampled
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.settings import Settings

# An exact root is found to within this share of the exact solver's tolerance, which is about its true error.
_SHARE_OF_TOLERANCE = 0.1
# Residuals are logarithms, and may be infinite. Brent's method gets them clipped to this, which keeps their sign.
_LARGEST_RESIDUAL = 30.0
# A pilot needs η only roughly. Its seed is fixed, so that an exact root does not depend on the user's seed.
_PILOT_TOL = 0.02
_PILOT_SEED = 0
# A pilot whose residual is within this many standard errors of zero may have the wrong sign.
_SURE_SIGN_ERRORS = 4
# Bisection stops once the residual changes by less than this across the bracket, where it is then nearly linear.
_LINEAR_RISE = 0.8
# It also stops once that change is within this many standard errors, since noise would spoil a narrower one's slope.
_CLEAR_RISE_ERRORS = 12
# The slope of the bracket's chord is taken to differ by this share from the slope at the root, through curvature.
_CURVATURE_ERROR = 0.1
# The chord method stops once its next step would add less error to the residual than this, even if there is no noise.
_SMALLEST_STEP_ERROR = 1e-6
# The standard deviation of a value that may lie anywhere in a range of width 1.
_UNIFORM_DEVIATION = 12**-0.5
# Each method needs fewer steps than these on a smooth function. They bound the cost where the function is not smooth.
_MOST_BISECTIONS = 14
_MOST_SECANT_STEPS = 7
_MOST_CHORD_STEPS = 3
# η is kept within these, so that its log odds are finite.
_LEAST_ETA = 1e-300
_GREATEST_ETA = 1 - 1e-16


class Probe(NamedTuple):
    """One evaluation of the function."""

    x: float
    residual: float
    """How far the result is from its target, on a logarithmic scale."""
    error: float
    """The standard error of the residual."""
    result: Result

    @property
    def is_bound(self) -> bool:
        """Whether the result, and so the residual, is only a lower bound."""
        return self.result.status != "ok"

    @property
    def doubt(self) -> float:
        """The error of the residual, even if it is exact."""
        return self.error or (self.result.truncation_error / 2 if self.result.method == "exact" else 0)

    @property
    def has_unknown_sign(self) -> bool:
        """Whether the residual is a negative lower bound, or NaN, so that the true one may have either sign."""
        return self.is_bound and not self.residual >= 0


class Root(NamedTuple):
    x: float
    error: float
    """The standard error of `x`, which is zero for an exact root."""
    nearest: Result
    """The result of the last evaluation, which was close to `x`."""


class Bracket(NamedTuple):
    """Two pilots close to either side of a root, and a wider range that surely holds it."""

    low: Probe
    high: Probe
    sure: tuple[float, float]

    @property
    def rough_root(self) -> Root:
        """The root may lie anywhere between the pilots, or beyond them by their noise."""
        low, high, _ = self
        noise = _rise_error(low, high) / abs(high.residual - low.residual)
        return Root((low.x + high.x) / 2, abs(high.x - low.x) * math.hypot(_UNIFORM_DEVIATION, noise), low.result)


def log_odds_residual(result: Result, level: float) -> tuple[float, float]:
    """The log odds of η less those of `level`, and the standard error of that, which is at most 1."""
    eta = min(max(result.eta, _LEAST_ETA), _GREATEST_ETA)
    residual = math.log(eta / (1 - eta) * (1 - level) / level)
    error = result.eta_se / max(eta * (1 - eta), result.eta_se, _LEAST_ETA)
    return residual, error


def brackets_root(one: Probe, other: Probe) -> bool:
    return (one.residual > 0) != (other.residual > 0)


def brackets(probes: Iterable[Probe | None]) -> Iterator[tuple[Probe, Probe]]:
    """Each two neighbours with a root between them. None stands for a point at which the function is not known."""
    for one, other in itertools.pairwise(probes):
        if one and other and brackets_root(one, other):
            yield one, other


def _rise_error(low: Probe, high: Probe) -> float:
    """The standard error of the difference between two residuals."""
    return math.hypot(low.error, high.error)


def require_value(probe: Probe) -> None:
    if probe.is_bound:
        raise VesmatError(f"only bounds are known near the solution, since {probe.result.note}.")


class RootFinder:
    """Finds an x at which the residual of the answer to `model_at(x)` is zero.

    `residual` gives a result's residual and its standard error. `precise` has the settings to use near the root. If it
    `seeks_tau`, a model that can grow for ever counts as having an infinite τ. A pilot may stop at a lower bound of
    `clear_eta`.
    """

    def __init__(
        self,
        model_at: Callable[[float], Model],
        residual: Callable[[Result], tuple[float, float]],
        precise: Settings,
        control: Control,
        seeks_tau: bool = False,
        clear_eta: float = CLEAR_ETA,
    ) -> None:
        self._tolerance = _SHARE_OF_TOLERANCE * effort_for(precise, Purpose.ROOT_STEP).accuracy.relative
        self._seeks_tau = seeks_tau
        self._clear_eta = clear_eta
        self._model_at = model_at
        self._residual = residual
        self._precise = precise
        self.control = control
        self._tries_exact = True

    @property
    def is_sampled(self) -> bool:
        """Whether a precise probe has had to be simulated. From then on the exact solver is not tried."""
        return not self._tries_exact

    def _probe(self, x: float, settings: Settings, purpose: Purpose) -> Probe:
        effort = effort_for(settings, purpose).for_means()
        if settings.quick:
            effort = effort.for_a_pilot(self._clear_eta)
        if self.is_sampled:
            effort = effort.without_exact()
        model = self._model_at(x)
        try:
            result = evaluate(model, effort, self.control)
        except GrowsForEver as refusal:
            if not self._seeks_tau:
                raise
            result = Result(model=model, method="ssa", note=str(refusal), **lower_bounds(0.0, math.inf, 0.0))
        residual, error = self._residual(result)
        return Probe(x, residual, error if result.status == "ok" else 0.0, result)

    def precise_probe(self, x: float) -> Probe:
        probe = self._probe(x, self._precise, Purpose.ROOT_STEP)
        if is_sampled(probe.result):
            self._tries_exact = False
        return probe

    def _pilot_probe(self, x: float) -> Probe:
        """A cheap probe: a quick answer, unless there is a closed form or another method was asked for."""
        precise = self._precise
        if precise.method not in ("auto", "ssa") or is_instant(self._model_at(x), precise):
            settings = replace(precise, runs=None, tol=None)
        else:
            settings = replace(precise, runs=None, tol=_PILOT_TOL, seed=_PILOT_SEED, quick=True)
        return self._probe(x, settings, Purpose.SCAN_POINT)

    def sign_probe(self, x: float) -> Probe:
        """The cheapest probe whose residual has the right sign."""
        probe = self._pilot_probe(x)
        # If most runs met the cap that precise ones have too, more of them would show no more.
        is_hopeless = self._precise.max_events and 2 * probe.result.censored > probe.result.runs
        if abs(probe.residual) < _SURE_SIGN_ERRORS * probe.doubt or (probe.has_unknown_sign and not is_hopeless):
            probe = self.precise_probe(x)
        if probe.has_unknown_sign:
            require_value(probe)
        return probe

    def walk(self, probe: Probe, next_x: Callable[[Probe], float | None]) -> Iterator[Probe]:
        """`probe`, and then one wherever `next_x` goes from the last, until that is None. Each is made when needed."""
        yield probe
        while (x := next_x(probe)) is not None:
            probe = self.sign_probe(x)
            yield probe

    def _bisect(self, low: Probe, high: Probe) -> tuple[Probe, Probe]:
        """Narrow a bracket until its chord is a good guide to the root."""
        for _ in range(_MOST_BISECTIONS):
            small_rise = max(_LINEAR_RISE, _CLEAR_RISE_ERRORS * _rise_error(low, high))
            if not (low.is_bound or high.is_bound) and abs(high.residual - low.residual) < small_rise:
                break
            middle = self._pilot_probe((low.x + high.x) / 2)
            if middle.has_unknown_sign:
                middle = self.sign_probe(middle.x)
            if brackets_root(low, middle):
                high = middle
            else:
                low = middle
        return low, high

    def _by_brent(self, bracket: tuple[float, float]) -> Root | None:
        """Brent's method on exact values. Returns None if a value has to be sampled."""
        from scipy.optimize import brentq

        probes: dict[float, Probe] = {}

        def residual(x: float) -> float:
            probes[x] = self.precise_probe(x)
            if self.is_sampled:
                return 0.0  # makes brentq stop at once
            return min(max(probes[x].residual, -_LARGEST_RESIDUAL), _LARGEST_RESIDUAL)

        x = brentq(residual, *bracket, xtol=self._tolerance)
        if self.is_sampled:
            return None
        low, high = (probes[end] for end in bracket)
        return Root(x, probes[x].error * abs((high.x - low.x) / (high.residual - low.residual)), probes[x].result)

    def _by_secants(self, last: Probe, slope: float, bracket: tuple[float, float]) -> Root | None:
        """The secant method, from an exact probe near the root. Returns None if a value has to be sampled.

        It takes about a third of the solves that Brent's method does. That takes over if a step leaves `bracket`.
        """
        for _ in range(_MOST_SECANT_STEPS):
            step = -last.residual / slope if slope else math.inf
            if abs(step) < self._tolerance or abs(last.residual) < last.doubt:
                return Root(last.x + step, last.error / abs(slope), last.result)
            if not min(bracket) < last.x + step < max(bracket):
                break
            previous = last
            last = self.precise_probe(previous.x + step)
            if self.is_sampled:
                return None
            slope = (last.residual - previous.residual) / step
        return self._by_brent(bracket)

    def _by_chord(self, last: Probe, low: Probe, high: Probe) -> Root:
        """The chord method on sampled values: Newton's steps from `last`, all with the slope from `low` to `high`."""
        if abs(high.residual - low.residual) < _CLEAR_RISE_ERRORS * _rise_error(low, high) / 2:
            # The pilots are too noisy to give the slope.
            low = self.precise_probe(low.x)
            require_value(low)
            high = self.precise_probe(high.x)
            require_value(high)
        rise = high.residual - low.residual
        width = high.x - low.x
        if abs(rise) <= 2 * _rise_error(low, high):
            raise VesmatError("the simulation is too noisy to place the solution: ask for more runs or a smaller tol.")
        relative_slope_error = math.hypot(_CURVATURE_ERROR, _rise_error(low, high) / rise)

        require_value(last)
        for _ in range(_MOST_CHORD_STEPS):
            # Another probe is needless once the error that the slope adds to a step is small beside the noise.
            if abs(last.residual) * relative_slope_error <= max(last.error / 2, _SMALLEST_STEP_ERROR):
                break
            last = self.precise_probe(last.x - last.residual * width / rise)
            require_value(last)
        step = -last.residual * width / rise
        error = math.hypot(last.error * width / rise, step * relative_slope_error)
        return Root(last.x + step, error, last.result)

    def root_between(self, low: Probe, high: Probe) -> Root:
        return self.refined(self.narrowed(low, high))

    def narrowed(self, low: Probe, high: Probe) -> Bracket:
        """From two probes whose residuals surely have opposite signs. Either may have the greater x."""
        return Bracket(*self._bisect(low, high), sure=(low.x, high.x))

    def refined(self, bracket: Bracket) -> Root:
        low, high, sure_bracket = bracket
        slope = (high.residual - low.residual) / (high.x - low.x)
        first = self.precise_probe(low.x - low.residual / slope)
        if not self.is_sampled:
            exact_root = self._by_secants(first, slope, sure_bracket)
            if exact_root is not None:
                return exact_root
        if not is_sampled(first.result):
            # The exact solver answered there but refused a later model, so the search goes on by simulation.
            first = self.precise_probe(first.x)
        return self._by_chord(first, low, high)
