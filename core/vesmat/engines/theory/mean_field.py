"""The deterministic limit: dA/dt = nv·fusion − maturation and dB/dt = maturation − nv·budding, for every rate law."""

import cmath
import math
import threading
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from vesmat.model import Model, coordinates, laws_of
from vesmat.model.laws import Laws, rates

_MOST_STEPS = 20_000
_ROUNDING = 1e-12
_lsoda = threading.Lock()  # older SciPy keeps its state in globals


def _drift(a: Any, b: Any, laws: Laws, partly_filled: Any) -> tuple[Any, Any, Any]:
    fusion, maturation, budding = rates(a, b, laws)
    taken = laws.nv + (b - laws.nv) * partly_filled
    return laws.nv * fusion - maturation, maturation - taken * budding, budding


def _is_partly_filled(b: Any, laws: Laws) -> Any:
    """Whether a vesicle takes all B sites rather than nv. With nv = 1 a vesicle is always full."""
    return (b < laws.nv) & (laws.nv > 1)


def drift(a: Any, b: Any, laws: Laws) -> tuple[Any, Any, Any]:
    """The rates of change of A, B and the count of vesicles, in units of km."""
    return _drift(a, b, laws, _is_partly_filled(b, laws))


def _spectrum(a: Any, b: Any, laws: Laws, partly_filled: bool) -> tuple[Any, Any, Any]:
    """The Jacobian's trace, determinant and discriminant. A complex step differentiates without rounding error."""
    step = 1e-20
    (aa, ba, _), (ab, bb, _) = (
        [value.imag / step / along for value in _drift(a * (1 + 1j * da), b * (1 + 1j * db), laws, partly_filled)]
        for da, db, along in ((step, 0, a), (0, step, b))
    )
    return aa + bb, aa * bb - ab * ba, (aa - bb) ** 2 + 4 * ab * ba


@dataclass(frozen=True)
class SteadyState:
    """`kind` is "overdamped", "underdamped" or "unstable". `period` is inf if the state does not oscillate."""

    a: float
    b: float
    size: float
    ratio: float
    phi: float
    eigenvalues: tuple[complex, complex]
    kind: str
    period: float
    damping_rate: float
    """The rate at which the slowest disturbance dies away; negative if it grows."""


def _steady_state(ratio: float, partly_filled: bool, model: Model) -> SteadyState | None:
    laws = laws_of(model)
    a, b = (float(sites) for sites in _balanced_sites(ratio, laws))
    if not (1e-60 < a + b < 1e60) or _is_partly_filled(b, laws) != partly_filled:
        return None
    trace, determinant, discriminant = _spectrum(a, b, laws, partly_filled)
    spirals = discriminant < -_ROUNDING * trace**2
    root = cmath.sqrt(discriminant if spirals else max(discriminant, 0))
    fast = (trace + math.copysign(1, trace) * root) / 2
    pair = (fast, fast.conjugate() if spirals else complex(determinant / fast.real))
    low, high = sorted((value * model.km for value in pair), key=lambda value: (value.real, value.imag))
    kind = "unstable" if high.real > 0 else "underdamped" if spirals else "overdamped"
    period = 2 * math.pi / high.imag if spirals else math.inf
    return SteadyState(a, b, (a + b) / model.nv, ratio, ratio / (1 + ratio), (high, low), kind, period, -high.real)


def _balanced_sites(ratio: Any, laws: Laws) -> tuple[Any, Any]:
    """A and B where A stands still at a given ratio."""
    sites = laws.nv * np.exp(np.clip(coordinates.log_size_at(ratio, laws), -150, 150))
    return sites / (1 + ratio), sites * (ratio / (1 + ratio))


def steady_states(model: Model) -> list[SteadyState]:
    """Every steady state with A, B > 0, from the least mature to the most."""
    laws = laws_of(model)
    if not (laws.j and laws.k):
        return []
    found = [_steady_state(ratio, False, model) for ratio in coordinates.steady_ratios(laws)]
    if model.nv > 1:
        partial = coordinates.ratio_roots(lambda ratio: _drift(*_balanced_sites(ratio, laws), laws, True)[1])
        found += [_steady_state(ratio, True, model) for ratio in partial]
    states = sorted((state for state in found if state), key=lambda state: state.ratio)
    return [s for i, s in enumerate(states) if not (i and math.isclose(s.ratio, states[i - 1].ratio, rel_tol=1e-9))]


@dataclass(frozen=True)
class Onset:
    """Where the approach to the steady state starts to oscillate, as km rises with the other rates fixed."""

    alpha: float
    scaled_km: float
    """km/(nv·k)."""
    km: float
    ratio: float


def oscillation_onset(model: Model, alpha: float) -> Onset | None:
    """The onset for this model's laws at a given α, with full vesicles; None if they never oscillate."""
    unit = laws_of(model)._replace(k=1.0, alpha=alpha)

    def margin(ratio: Any) -> Any:
        j, k = coordinates.rates_for(1.0, ratio, unit)
        sites = unit.nv / (1 + ratio)
        trace, _, discriminant = _spectrum(sites, sites * ratio, unit._replace(j=j, k=k), False)
        return np.where((ratio > 1e-12) & (ratio < 1e12), discriminant / trace**2 + _ROUNDING, 1.0)

    ratios = coordinates.ratio_roots(margin)
    if not ratios:
        return None
    k = coordinates.rates_for(1.0, ratios[0], unit)[1]
    return Onset(alpha, 1 / (model.nv * k), model.k / k, ratios[0])


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The mean-field path. `n_mat` against `n_ves` is the curve that the paper lays over its scatter plots."""

    t: np.ndarray = field(repr=False)
    a: np.ndarray = field(repr=False)
    b: np.ndarray = field(repr=False)
    n_ves: np.ndarray = field(repr=False)
    n_mat: np.ndarray = field(repr=False)


def settling_time(model: Model, states: list[SteadyState]) -> float:
    """A time in which the mean field shows all that it does."""
    times = [7 / abs(state.damping_rate) if state.damping_rate else math.inf for state in states]
    times = [min(time, 8 * state.period) for time, state in zip(times, states, strict=True)]
    return min(max([*times, 10 / model.km]), 1e12 / model.km)


def trajectory(model: Model, until: float, start: tuple[float, float] | None = None, points: int = 600) -> Trajectory:
    """The path from `start` (one vesicle by default).

    It ends early if it grows beyond all sense or cannot be followed.
    """
    from scipy.integrate import LSODA, OdeSolution, Radau

    laws = laws_of(model)
    a, b = start or (model.nv, 0)

    # A comes within e^-1000 of zero and recovers, which only its logarithm can follow.
    def change(_: float, y: np.ndarray) -> tuple[float, float, float]:
        a = math.exp(min(max(y[0], -300.0), 120.0))
        da, db, budding = drift(a, min(max(float(y[1]), 0.0), 1e52), laws)
        return da / a, db, budding

    with _lsoda, warnings.catch_warnings(action="ignore"):
        for method in (LSODA, Radau):
            solver = method(change, 0.0, [math.log(max(a, 1e-9)), b, 0.0], until * model.km, rtol=1e-8, atol=1e-10)
            times, pieces = [0.0], []
            while solver.status == "running" and len(times) < _MOST_STEPS and max(solver.y[1], 0) < 1e50:
                solver.step()
                if solver.status == "failed" or not np.isfinite(solver.y).all() or solver.t <= times[-1]:
                    break
                times.append(solver.t)
                pieces.append(solver.dense_output())
            if solver.status != "failed":
                break
    # Half the points are spaced as the solver's steps were, so that fast stretches are drawn smoothly.
    stepped = np.interp(np.linspace(0, len(times) - 1, points // 2), np.arange(len(times)), times)
    t = np.union1d(stepped, np.linspace(0, times[-1], points // 2))
    log_a, mature, vesicles = OdeSolution(times, pieces)(t) if pieces else np.array([[math.log(a)], [b], [0.0]])
    mature = np.maximum(mature, 0)
    return Trajectory(t / model.km, np.exp(np.minimum(log_a, 120)), mature, vesicles, mature / model.nv)
