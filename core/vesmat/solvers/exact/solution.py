"""Whole lives on one chain. Times are in units of 1/km."""

import math

import numpy as np

from vesmat.solvers.closed_form import exp_or_inf
from vesmat.solvers.exact.chain import ARRIVALS, FINAL_SIZE, FUSION, SIZE_TIME, TIME, VESICLES, Chain
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.runtime.lazy import lazy

_TINY = 1e-300


class Solution:
    """Unless it `keeps_all` levels, it has only the means, and the stay of small cargo."""

    def __init__(self, chain: Chain, control: Control, keeps_all: bool = True) -> None:
        self.chain = chain
        self.keeps_all = keeps_all or chain.is_by_b
        self._sweep = chain.sweep(control, keeps_all=keeps_all)
        self.ahead, self._log_units = self._sweep.gather(chain.rewards)
        """What lies ahead of each state, for each total from TIME on. Beyond 1e260 it is in a larger unit."""
        self.means = self.ahead[:, *chain.birth]
        self.error = math.inf
        """The estimated relative error of any mean."""
        with np.errstate(all="ignore"):
            self.log_means = np.log(self.means) + self._log_units
            """NaN if too few nodes have made a mean negative."""

    @property
    def eta(self) -> float:
        return 1 / (1 + exp_or_inf(self.log_means[FINAL_SIZE] - self.log_means[VESICLES]))

    def share_of_arrivals(self, total: int) -> float:
        """A total over the vesicles that fuse in a life. It is NaN if too few nodes have made it negative."""
        log_fusions = self.log_means[ARRIVALS]
        return math.exp(min(self.log_means[total] - max(log_fusions, 0), 0))

    @property
    def is_beyond_floats(self) -> bool:
        return bool(self._log_units.any())

    @lazy
    def spent(self) -> np.ndarray:
        """The mean time in each state. Between sparse nodes it is a rule for taking means, and may be negative."""
        return self._sweep.spent(self.chain.only(self.chain.birth))

    @lazy
    def shares(self) -> np.ndarray:
        """The share of each mean that is added in each state."""
        with np.errstate(over="ignore"):  # A total of the edges can be 0, or below it, and its shares are not used.
            return self.spent * self.chain.rewards / np.maximum(self.means, _TINY)[:, None, None]

    @lazy
    def _second_moments(self) -> np.ndarray:
        """Over τ²: half a life's mean square, the time after each fusion, and the overflow's size over time."""
        chain = self.chain
        remaining = self.ahead[TIME] / self.means[TIME]
        after_fusion = chain.event_rates[FUSION] * chain.after(0, remaining)
        totals, log_units = self._sweep.gather(np.array([remaining, after_fusion, chain.overflow * remaining]))
        return totals[:, *chain.birth] * np.exp(log_units - self.log_means[TIME])

    @property
    def relative_sd(self) -> float:
        """The standard deviation of the lifetime, over τ."""
        return math.sqrt(max(2 * self._second_moments[0] - 1, 0)) if self.keeps_all else math.nan

    @property
    def log_stays(self) -> np.ndarray:
        """The logarithms of the mean stays of small cargo, by Little's law, and of large cargo."""
        log_tau = self.log_means[TIME]
        _, after_fusion, overflowed = self._second_moments
        with np.errstate(all="ignore"):
            small = np.logaddexp(self.log_means[SIZE_TIME], 2 * log_tau + np.log(abs(overflowed)))
            large = np.logaddexp(log_tau, 2 * log_tau + np.log(after_fusion))
            return np.array([small, large]) - np.logaddexp(0, self.log_means[ARRIVALS])
