"""The statistics of a time trace that the paper suggests measuring."""

import math

import numpy as np

from vesmat.solvers.mean_field import SteadyState

# A count is near its steady value within this many Poisson standard deviations, which are √(nv·value) each.
_NEAR_DEVIATIONS = 2
# A product of variances below this share of the product of the mean squares is only rounding error.
_ROUNDING = 1e-12


class Fluctuations:
    """Time averages over any number of lives, whose traces are added piece by piece."""

    def __init__(self, steady: list[SteadyState], nv: int) -> None:
        self._stable_states = [state for state in steady if state.kind != "unstable"]
        self._nv = nv
        self._total_time = 0.0
        self._time_near_steady = 0.0
        # The time integrals of 1, x, y, x², y² and x·y, where x and y are A and B less their steady values.
        self._integrals = np.zeros(6)
        self._has_grown = False

    def new_life(self) -> None:
        self._has_grown = False

    def _is_near(self, counts: np.ndarray, steady_value: float) -> np.ndarray:
        return (counts - steady_value) ** 2 <= _NEAR_DEVIATIONS**2 * self._nv * steady_value

    def add(self, a: np.ndarray, b: np.ndarray, durations: np.ndarray) -> None:
        """Add the next piece of the current life: its states, and the time spent in each."""
        self._total_time += float(durations.sum())
        if not self._stable_states:
            return
        near = np.zeros(len(a), bool)
        for state in self._stable_states:
            near |= self._is_near(a, state.a) & self._is_near(b, state.b)
        self._time_near_steady += float(durations[near].sum())

        # A and B rise together while a compartment first grows, which would hide how they vary afterwards.
        smallest = min(self._stable_states, key=lambda state: state.size)
        grown = np.logical_or.accumulate(a + b >= smallest.a + smallest.b) | self._has_grown
        self._has_grown = bool(grown[-1])
        x = a[grown] - smallest.a
        y = b[grown] - smallest.b
        weights = durations[grown]
        self._integrals += [(weights * term).sum() for term in (1.0, x, y, x * x, y * y, x * y)]

    @property
    def correlation(self) -> float:
        """The Pearson correlation of A and B over time, from when each compartment first reached its steady size."""
        time, x, y, xx, yy, xy = self._integrals.tolist()
        # The covariance and each variance carry a factor time², which cancels.
        covariance = xy * time - x * y
        variance_product = (xx * time - x * x) * (yy * time - y * y)
        if variance_product > _ROUNDING * xx * yy * time**2:
            return covariance / math.sqrt(variance_product)
        return math.nan

    @property
    def share_near_steady(self) -> float:
        """The share of the time for which both A and B were near a stable steady state."""
        if not (self._total_time and self._stable_states):
            return math.nan
        return self._time_near_steady / self._total_time
