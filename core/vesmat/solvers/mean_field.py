"""The deterministic limit: dA/dt = nv·fusion − maturation and dB/dt = maturation − nv·budding, for every rate law."""

import cmath
import itertools
import math
import threading
import warnings
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from vesmat.model import Model, coordinates, equilibria, laws_of
from vesmat.model.laws import Laws, rates

if TYPE_CHECKING:
    from scipy.integrate import DenseOutput

# A discriminant within this share of the squared trace is taken as zero, since rounding could have set its sign.
_ROUNDING = 1e-12
# Steady states are reported between these numbers of sites, where the products in the rate laws fit in a float.
_FEWEST_SITES, _MOST_SITES = 1e-60, 1e60
# The search for them clips ln(size) to within this of zero, which is just beyond that range.
_LOG_SIZE_LIMIT = 150
# The onset of oscillation is sought between these ratios. Beyond them, rounding swamps the discriminant.
_LEAST_RATIO, _GREATEST_RATIO = 1e-12, 1e12

# A path has settled after this many damping times, when a disturbance has fallen to a thousandth.
_DAMPING_TIMES = 7
# If it oscillates, this many periods are enough to show that.
_PERIODS = 8
# The limits on how long a path is followed, in units of 1/km. The upper one applies where nothing is damped.
_SHORTEST_PATH, _LONGEST_PATH = 10, 1e12

# An integration ends after this many steps, so that a hard case cannot hang.
_MOST_STEPS = 20_000
# It also ends when B passes this, which happens only in a compartment that grows without bound.
_RUNAWAY_B = 1e50
# The integrator's trial values are clipped to these, a little further out, so that the rates stay finite.
_GREATEST_B = 1e52
_LEAST_LOG_A, _GREATEST_LOG_A = -300.0, 120.0
# A path that is to start at A = 0 starts here instead, because it is followed in ln A.
_LEAST_START_A = 1e-9
# Older versions of SciPy keep LSODA's state in global variables, so only one thread may use it at a time.
_lsoda_lock = threading.Lock()


def _drift(a: Any, b: Any, laws: Laws, partly_filled: Any) -> tuple[Any, Any, Any]:
    """`drift` on a given side of B = nv. The arguments may be floats, complex numbers or arrays."""
    fusion, maturation, budding = rates(a, b, laws)
    # This is B for a partly filled vesicle and nv for a full one, in a form that serves all those types.
    sites_per_vesicle = laws.nv + (b - laws.nv) * partly_filled
    return laws.nv * fusion - maturation, maturation - sites_per_vesicle * budding, budding


def _is_partly_filled(b: Any, laws: Laws) -> Any:
    """Whether a vesicle takes all B sites rather than nv. With nv = 1 a vesicle is always full."""
    return (b < laws.nv) & (laws.nv > 1)


def drift(a: Any, b: Any, laws: Laws) -> tuple[Any, Any, Any]:
    """The rates of change of A, B and the count of vesicles, in units of km."""
    return _drift(a, b, laws, _is_partly_filled(b, laws))


def _jacobian_invariants(a: Any, b: Any, laws: Laws, partly_filled: bool) -> tuple[Any, Any, Any]:
    """The trace, determinant and discriminant of the drift's Jacobian."""
    da_by_a, da_by_b, db_by_a, db_by_b = equilibria.jacobian(a, b, laws, partly_filled)
    trace = da_by_a + db_by_b
    determinant = da_by_a * db_by_b - da_by_b * db_by_a
    discriminant = (da_by_a - db_by_b) ** 2 + 4 * da_by_b * db_by_a
    return trace, determinant, discriminant


@dataclass(frozen=True)
class SteadyState:
    """A fixed point of the mean field, with its linear stability.

    `kind` is "overdamped", "underdamped" or "unstable". `period` is inf if the state does not oscillate.
    """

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


def _on_a_nullcline(ratio: Any, laws: Laws) -> tuple[Any, Any]:
    """The A and B, with B/A = `ratio`, at which dA/dt = 0."""
    log_size = np.clip(coordinates.log_size_at(ratio, laws), -_LOG_SIZE_LIMIT, _LOG_SIZE_LIMIT)
    sites = laws.nv * np.exp(log_size)
    return sites / (1 + ratio), sites * (ratio / (1 + ratio))


def _steady_state(a: float, b: float, ratio: float, model: Model, partly_filled: bool) -> SteadyState | None:
    """The steady state at (a, b), or None if it is out of range or its vesicles are not filled as was assumed."""
    laws = laws_of(model)
    if not (_FEWEST_SITES < a + b < _MOST_SITES) or _is_partly_filled(b, laws) != partly_filled:
        return None

    trace, determinant, discriminant = _jacobian_invariants(a, b, laws, partly_filled)
    if not math.isfinite(discriminant) or trace == determinant == 0:
        return None  # a written law has no slope here, or every state nearby is steady too
    oscillates = discriminant < -_ROUNDING * trace**2
    root = cmath.sqrt(discriminant if oscillates else max(discriminant, 0))
    # The stable form of the quadratic formula finds the root of larger magnitude, and the other from their product.
    larger = (trace + math.copysign(1, trace) * root) / 2
    other = larger.conjugate() if oscillates else complex(determinant / larger.real)
    trailing, leading = sorted((larger * model.km, other * model.km), key=lambda value: (value.real, value.imag))
    if leading.real > 0:
        kind = "unstable"
    elif oscillates:
        kind = "underdamped"
    else:
        kind = "overdamped"
    return SteadyState(
        a=a,
        b=b,
        size=(a + b) / model.nv,
        ratio=ratio,
        phi=ratio / (1 + ratio),
        eigenvalues=(leading, trailing),
        kind=kind,
        period=2 * math.pi / leading.imag if oscillates else math.inf,
        damping_rate=-leading.real,
    )


def _partly_filled_ratios(laws: Laws) -> list[float]:
    """The ratios that would be steady if every vesicle took all B mature sites."""

    def drift_of_b(ratio: Any) -> Any:
        a, b = _on_a_nullcline(ratio, laws)
        _, db, _ = _drift(a, b, laws, partly_filled=True)
        return db

    return coordinates.ratio_roots(drift_of_b)


def _candidates(laws: Laws, partly_filled: bool) -> list[tuple[float, float, float]]:
    """A, B and the ratio of each state that would be steady if all vesicles were full, or all partly filled."""
    if laws.formulas:
        points = equilibria.steady_points(laws, True) if partly_filled else equilibria.steady_points(laws)
        return [(*equilibria.sites_at(size, ratio, laws.nv), ratio) for size, ratio in points]
    ratios = _partly_filled_ratios(laws) if partly_filled else coordinates.steady_ratios(laws)
    on_nullcline = (_on_a_nullcline(ratio, laws) for ratio in ratios)
    return [(float(a), float(b), ratio) for (a, b), ratio in zip(on_nullcline, ratios, strict=True)]


def steady_states(model: Model) -> list[SteadyState]:
    """Every steady state with A, B > 0, from the least mature to the most."""
    laws = laws_of(model)
    if not (laws.j and laws.k):
        return []
    found = []
    for partly_filled in (False, True) if model.nv > 1 else (False,):
        found += [_steady_state(*candidate, model, partly_filled) for candidate in _candidates(laws, partly_filled)]
    states = sorted((state for state in found if state), key=lambda state: (float(f"{state.ratio:.9g}"), state.size))
    # Both searches may find a state that lies at B = nv.
    distinct = states[:1]
    for previous, state in itertools.pairwise(states):
        if not (
            math.isclose(state.ratio, previous.ratio, rel_tol=1e-9) and math.isclose(state.a, previous.a, rel_tol=1e-6)
        ):
            distinct.append(state)
    return distinct


@dataclass(frozen=True)
class Onset:
    """Where the approach to the steady state starts to oscillate, as km rises with the other rates fixed."""

    alpha: float
    scaled_km: float
    """km/(nv·k)."""
    km: float
    ratio: float


def oscillation_onset(model: Model, alpha: float) -> Onset | None:
    """The onset for this model's laws at a given α, with full vesicles; None if they never oscillate.

    It is also None for a law that depends on the size, because the onset is then not a single value of km/k.
    """
    laws = laws_of(model)._replace(k=1.0, alpha=alpha)
    if laws.formulas and laws.formulas.depend_on_size:
        return None

    def relative_discriminant(ratio: Any) -> Any:
        """This is negative where the steady state at `ratio` oscillates. It does not depend on the size."""
        j, k = coordinates.rates_for(1.0, ratio, laws)
        a = laws.nv / (1 + ratio)
        trace, _, discriminant = _jacobian_invariants(a, a * ratio, laws._replace(j=j, k=k), partly_filled=False)
        in_range = (ratio > _LEAST_RATIO) & (ratio < _GREATEST_RATIO) & (j > 0) & (k > 0) & np.isfinite(discriminant)
        return np.where(in_range, discriminant / trace**2 + _ROUNDING, 1.0)

    ratios = coordinates.ratio_roots(relative_discriminant)
    if not ratios:
        return None
    _, k_over_km = coordinates.rates_for(1.0, ratios[0], laws)
    return Onset(alpha=alpha, scaled_km=1 / (model.nv * k_over_km), km=model.k / k_over_km, ratio=ratios[0])


@dataclass(frozen=True, eq=False)
class Trajectory:
    """The mean-field path. `n_mat` against `n_ves` is the curve that the paper lays over its scatter plots."""

    t: np.ndarray = field(repr=False)
    a: np.ndarray = field(repr=False)
    b: np.ndarray = field(repr=False)
    n_ves: np.ndarray = field(repr=False)
    n_mat: np.ndarray = field(repr=False)


def settling_time(model: Model, states: list[SteadyState]) -> float:
    """A time long enough for the mean-field path to settle, or to show that it oscillates."""
    longest = _SHORTEST_PATH / model.km
    for state in states:
        time_to_damp = _DAMPING_TIMES / abs(state.damping_rate) if state.damping_rate else math.inf
        longest = max(longest, min(time_to_damp, _PERIODS * state.period))
    return min(longest, _LONGEST_PATH / model.km)


def _integrate(laws: Laws, a: float, b: float, until: float) -> tuple[list[float], list["DenseOutput"]]:
    """Integrate ln A, B and the count of vesicles. Returns the times of the steps, and an interpolant for each step.

    A can fall to e^−1000 and recover, which only its logarithm can follow. LSODA is tried first because it is fast,
    and Radau takes over if it fails.
    """
    from scipy.integrate import LSODA, Radau

    def derivatives(_time: float, values: np.ndarray) -> tuple[float, float, float]:
        log_immature, mature, _ = values.tolist()
        immature = math.exp(min(max(log_immature, _LEAST_LOG_A), _GREATEST_LOG_A))
        da, db, budding = drift(immature, min(max(mature, 0.0), _GREATEST_B), laws)
        return da / immature, db, budding

    with _lsoda_lock, warnings.catch_warnings(action="ignore"):
        for method in (LSODA, Radau):
            initial = [math.log(max(a, _LEAST_START_A)), b, 0.0]
            solver = method(derivatives, 0.0, initial, until, rtol=1e-8, atol=1e-10)
            times = [0.0]
            interpolants = []
            mature = b
            while solver.status == "running" and len(times) < _MOST_STEPS and mature < _RUNAWAY_B:
                solver.step()
                if solver.status == "failed" or not np.isfinite(solver.y).all() or solver.t <= times[-1]:
                    break
                times.append(solver.t)
                interpolants.append(solver.dense_output())
                _, mature, _ = solver.y.tolist()
            if solver.status != "failed":
                break
    return times, interpolants


def trajectory(model: Model, until: float, start: tuple[float, float] | None = None, points: int = 600) -> Trajectory:
    """The path from the (A, B) in `start`, which is one vesicle by default, up to the time `until`.

    It ends early if the compartment grows without bound, or the integration fails.
    """
    from scipy.integrate import OdeSolution

    a, b = start or (model.nv, 0)
    step_times, interpolants = _integrate(laws_of(model), a, b, until * model.km)
    # Half the points are spaced as the solver's steps were, so that fast stretches are drawn smoothly.
    steps = len(step_times)
    spaced_as_steps = np.interp(np.linspace(0, steps - 1, points // 2), np.arange(steps), step_times)
    t = np.union1d(spaced_as_steps, np.linspace(0, step_times[-1], points // 2))
    if interpolants:
        log_immature, mature, vesicles = OdeSolution(step_times, interpolants)(t)
    else:
        log_immature, mature, vesicles = np.array([[math.log(a)], [b], [0.0]])
    immature = np.exp(np.minimum(log_immature, _GREATEST_LOG_A))
    mature = np.maximum(mature, 0)
    return Trajectory(t=t / model.km, a=immature, b=mature, n_ves=vesicles, n_mat=mature / model.nv)
