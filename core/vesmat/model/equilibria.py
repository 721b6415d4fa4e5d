"""The steady states of a model with written laws, and how fast it returns to them. Rates are in units of km.

A steady state is a root in two dimensions, and there may be none or several. A grid over the logarithms of size and
ratio shows the cells that both nullclines cross, and Newton's method finds the root in each.
"""

import functools
from typing import Any

import numpy as np

from vesmat.model.laws import Laws, rates

# Most models of interest lie in the fine part of each axis. The coarse part spans all that a Model allows.
_LOG_SIZES = np.union1d(np.arange(-3.01, 14, 0.2), np.arange(-60.01, 140, 8))
_LOG_RATIOS = np.union1d(np.arange(-7.01, 12, 0.2), np.arange(-60.01, 60, 6))
# Each cell that both nullclines cross is divided this many times, into this many parts a side.
_REFINEMENTS = 2
_PARTS = 8
# Nullclines that run together cross very many cells. Only this many are followed.
_MOST_CELLS = 200
_NEWTON_STEPS = 30
# These are distances in log size and log ratio: the step of a finite difference, the step at which Newton's method
# stops, and the distance within which two roots are one.
_DIFFERENCE = 1e-7
_TOLERANCE = 1e-9
_SAME_ROOT = 1e-5
# The relative size of a complex step. The derivative's error goes as its square, which is lost in rounding.
_COMPLEX_STEP = 1e-20
# At a bifurcation nothing restores the mean field, but noise still mixes the states in about 50 turnovers.
_LEAST_RESTORING_SHARE = 0.02


def sites_at(size: Any, ratio: Any, nv: float) -> tuple[Any, Any]:
    """A and B."""
    sites = nv * size
    return sites / (1 + ratio), sites * (ratio / (1 + ratio))


def flows(a: Any, b: Any, laws: Laws, partly_filled: Any = False) -> tuple[Any, Any, Any]:
    """The sites that come in, mature and leave in unit time. A partly filled vesicle takes all B sites, and not nv."""
    fusion, maturation, budding = rates(a, b, laws)
    # This is B for a partly filled vesicle and nv for a full one, in a form that serves arrays and complex numbers.
    sites_per_vesicle = laws.nv + (b - laws.nv) * partly_filled
    return laws.nv * fusion, maturation, sites_per_vesicle * budding


def jacobian(a: Any, b: Any, laws: Laws, partly_filled: bool = False) -> tuple[Any, Any, Any, Any]:
    """∂(dA/dt)/∂A, ∂(dA/dt)/∂B, ∂(dB/dt)/∂A and ∂(dB/dt)/∂B.

    Complex-step differentiation, f′(x) = Im f(x + ih)/h, loses no digits to a subtraction.
    """

    def derivatives(shifted_a: Any, shifted_b: Any, along: Any) -> tuple[Any, Any]:
        inflow, maturation, outflow = flows(shifted_a, shifted_b, laws, partly_filled)
        return (inflow - maturation).imag / _COMPLEX_STEP / along, (maturation - outflow).imag / _COMPLEX_STEP / along

    shift = 1 + 1j * _COMPLEX_STEP
    no_shift = 1 + 0j
    da_by_a, db_by_a = derivatives(a * shift, b * no_shift, a)
    da_by_b, db_by_b = derivatives(a * no_shift, b * shift, b)
    return da_by_a, da_by_b, db_by_a, db_by_b


def _imbalances(log_size: np.ndarray, log_ratio: np.ndarray, laws: Laws, partly_filled: bool) -> np.ndarray:
    """dA/dt and dB/dt in two rows, each relative to the flows that make it up."""
    inflow, maturation, outflow = flows(*sites_at(np.exp(log_size), np.exp(log_ratio), laws.nv), laws, partly_filled)
    gain_of_a = (inflow - maturation) / (np.abs(inflow) + np.abs(maturation))
    gain_of_b = (maturation - outflow) / (np.abs(maturation) + np.abs(outflow))
    return np.array([gain_of_a, gain_of_b])


def _crossed_cells(
    log_sizes: np.ndarray, log_ratios: np.ndarray, laws: Laws, partly_filled: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The ends in size and in ratio of each cell that both nullclines cross. The arguments have a row for each grid."""
    is_gain = _imbalances(log_sizes[:, :, None], log_ratios[:, None, :], laws, partly_filled) > 0
    corner = is_gain[..., :-1, :-1]
    changes = (corner != is_gain[..., 1:, :-1]) | (corner != is_gain[..., :-1, 1:]) | (corner != is_gain[..., 1:, 1:])
    grid, row, column = np.nonzero(changes.all(axis=0))
    kept = slice(None, None, len(grid) // _MOST_CELLS + 1)
    size_ends = np.array([log_sizes[grid, row], log_sizes[grid, row + 1]])
    ratio_ends = np.array([log_ratios[grid, column], log_ratios[grid, column + 1]])
    return size_ends[:, kept], ratio_ends[:, kept]


def _divided(ends: np.ndarray) -> np.ndarray:
    low, high = ends
    return low[:, None] + (high - low)[:, None] * (np.arange(_PARTS + 1) / _PARTS)


def _newton(x: np.ndarray, y: np.ndarray, laws: Laws, partly_filled: bool) -> tuple[np.ndarray, np.ndarray]:
    """The roots that are reached from some values of log size and log ratio."""
    shifts_in_x = np.array([[0], [_DIFFERENCE], [0]])
    shifts_in_y = np.array([[0], [0], [_DIFFERENCE]])
    for _ in range(_NEWTON_STEPS):
        (f, f_at_x, f_at_y), (g, g_at_x, g_at_y) = _imbalances(x + shifts_in_x, y + shifts_in_y, laws, partly_filled)
        determinant = ((f_at_x - f) * (g_at_y - g) - (f_at_y - f) * (g_at_x - g)) / _DIFFERENCE
        step_in_x = (g * (f_at_y - f) - f * (g_at_y - g)) / determinant
        step_in_y = (f * (g_at_x - g) - g * (f_at_x - f)) / determinant
        x = x + np.clip(step_in_x, -0.5, 0.5)
        y = y + np.clip(step_in_y, -0.5, 0.5)
        if not (np.hypot(step_in_x, step_in_y) > _TOLERANCE).any():
            break
    is_root = (np.abs(_imbalances(x, y, laws, partly_filled)) < _TOLERANCE).all(axis=0)
    _, maturation, _ = flows(*sites_at(np.exp(x), np.exp(y), laws.nv), laws, partly_filled)
    return x[is_root & (maturation > 0)], y[is_root & (maturation > 0)]


@functools.lru_cache(maxsize=1024)
def steady_points(laws: Laws, partly_filled: bool = False) -> tuple[tuple[float, float], ...]:
    """The size and the ratio of each steady state, from the least mature to the most."""
    with np.errstate(all="ignore"):
        size_ends, ratio_ends = _crossed_cells(_LOG_SIZES[None], _LOG_RATIOS[None], laws, partly_filled)
        for _ in range(_REFINEMENTS):
            size_ends, ratio_ends = _crossed_cells(_divided(size_ends), _divided(ratio_ends), laws, partly_filled)
        log_sizes, log_ratios = _newton(size_ends.mean(axis=0), ratio_ends.mean(axis=0), laws, partly_filled)
    roots: list[tuple[float, float]] = []
    for y, x in sorted(zip(log_ratios.tolist(), log_sizes.tolist(), strict=True)):
        if all(abs(x - other_x) + abs(y - other_y) > _SAME_ROOT for other_x, other_y in roots):
            roots.append((x, y))
    # Ratios that differ only by rounding count as equal, and the smaller size then comes first.
    roots.sort(key=lambda root: (round(root[1], 7), root[0]))
    return tuple((float(np.exp(x)), float(np.exp(y))) for x, y in roots)


def is_saddle(a: float, b: float, laws: Laws) -> bool:
    """Whether the Jacobian's determinant is negative."""
    da_by_a, da_by_b, db_by_a, db_by_b = jacobian(a, b, laws)
    return bool(da_by_a * db_by_b < da_by_b * db_by_a)


def is_stable(a: float, b: float, laws: Laws) -> bool:
    """Whether no disturbance of a steady state grows."""
    da_by_a, _, _, db_by_b = jacobian(a, b, laws)
    return not (is_saddle(a, b, laws) or da_by_a + db_by_b > 0)


@functools.lru_cache(maxsize=1024)
def _written_restoring_share(laws: Laws) -> float:
    share = 1.0
    for size, ratio in steady_points(laws):
        a, b = sites_at(size, ratio, laws.nv)
        matrix = np.reshape(jacobian(a, b, laws), (2, 2))
        if np.isfinite(matrix).all() and not is_saddle(a, b, laws):
            _, maturation, _ = flows(a, b, laws)
            slowest_rate = np.abs(np.linalg.eigvals(matrix).real).min()
            share = min(share, float(slowest_rate * (a + b) / maturation))
    # It is rounded, so that the last digits of the linear algebra cannot change how many events are simulated.
    return max(round(share, 3), _LEAST_RESTORING_SHARE)


def restoring_share(laws: Laws) -> float:
    """The rate at which a departure from the steady state dies away, as a share of the rate of turnover, at most 1.

    Under named laws, an influx that grows with size undoes the share β of each turnover's pull toward the steady size.
    Under written laws it comes from the Jacobian.
    """
    return 1 - laws.beta if laws.formulas is None else _written_restoring_share(laws)


def homotypic_share(a: float, b: float, laws: Laws) -> float:
    """How strongly influx follows the immature sites near a state: 0 for constant fusion, and 1 for homotypic."""
    if laws.formulas is None or laws.mature_weight == 0:
        return 1 - laws.mature_weight
    shift = 1e-6 * min(a, b)
    here, *_ = laws.formulas.factors(a, b, laws.nv)
    less_mature, *_ = laws.formulas.factors(a + shift, b - shift, laws.nv)
    with np.errstate(all="ignore"):
        elasticity = np.nan_to_num((less_mature / here - 1) * a / shift)
    return round(float(np.clip(elasticity, 0, 1)), 3)
