"""The statistics of a time trace that the paper suggests measuring."""

import math

import numpy as np

from vesmat.engines.theory.mean_field import SteadyState


class Fluctuations:
    """Time averages over any number of lives, taken in as they come."""

    def __init__(self, steady: list[SteadyState], nv: int) -> None:
        self._steady, self._nv = [state for state in steady if state.kind != "unstable"], nv
        self._time = self._near = 0.0
        self._sums = np.zeros(6)
        self._grown = False

    def new_life(self) -> None:
        self._grown = False

    def add(self, a: np.ndarray, b: np.ndarray, durations: np.ndarray) -> None:
        self._time += float(durations.sum())
        if not self._steady:
            return
        near = np.zeros(len(a), bool)
        for state in self._steady:
            near |= ((a - state.a) ** 2 <= 4 * self._nv * state.a) & ((b - state.b) ** 2 <= 4 * self._nv * state.b)
        self._near += float(durations[near].sum())
        # A and B rise together while a compartment first grows, which would hide how they vary afterwards.
        least = min(self._steady, key=lambda state: state.size)
        grown = np.logical_or.accumulate(a + b >= least.a + least.b) | self._grown
        self._grown = bool(grown[-1])
        x, y, weights = a[grown] - least.a, b[grown] - least.b, durations[grown]
        self._sums += [(weights * term).sum() for term in (1.0, x, y, x * x, y * y, x * y)]

    @property
    def correlation(self) -> float:
        """Of A and B, from when each compartment first reached its steady size."""
        time, x, y, xx, yy, xy = self._sums.tolist()
        spread = (xx * time - x * x) * (yy * time - y * y)
        return (xy * time - x * y) / math.sqrt(spread) if spread > 1e-12 * xx * yy * time**2 else math.nan

    @property
    def share_near_steady(self) -> float:
        """Of time with both A and B within two Poisson deviations of a stable steady state."""
        return self._near / self._time if self._time and self._steady else math.nan
