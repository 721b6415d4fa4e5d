"""Drawing points from the prior times a likelihood, by sequential Monte Carlo.

A population of points follows one distribution, and is led to the next in small stages. In each, the points are weighed
by the change, drawn again by those weights, and then moved by Metropolis steps so that the copies part. Weighing is
what shifts the population between explanations that lie far apart, such as the two fusion laws.

The points here are *latent*: a coordinate may lie below 0, and `Prior.effective` gives the value that takes effect.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from vesmat.fitting.prior import Prior
from vesmat.solvers.runtime.control import Control

LogWeight = Callable[[np.ndarray], np.ndarray]
"""For each row of latent points, the logarithm of a factor on the prior."""

# A stage is as long as leaves the weights worth this share of the points.
_KEPT_SHARE = 0.5
_STAGES = np.geomspace(1e-3, 1, 25)
_STEPS_PER_STAGE = 12
# The shares of the coordinates that a step may change. Single ones cross spikes, and all together follow ridges.
_CHANGED_SHARES = np.array([0.1, 0.1, 0.3, 1.0])


class Sampler(NamedTuple):
    prior: Prior
    rng: np.random.Generator
    control: Control

    def moved(self, points: np.ndarray, log_weight: LogWeight, steps: int) -> np.ndarray:
        """The points after some Metropolis steps.

        A step is a part of the difference between two other points (ter Braak 2006), so it suits any shape.
        """
        self.control.check()
        count, dimensions = points.shape
        densities = self.prior.log_density(points) + log_weight(points)
        rng = self.rng
        for _ in range(steps):
            shares = rng.choice(_CHANGED_SHARES, (count, 1))
            lengths = rng.uniform(0.2, 1.6, (count, 1)) / np.sqrt(shares * dimensions)
            is_changed = rng.random((count, dimensions)) < shares
            differences = rng.permutation(points) - rng.permutation(points)
            proposed = points + is_changed * lengths * differences
            proposed_densities = self.prior.log_density(proposed) + log_weight(proposed)
            accepted = proposed_densities > densities - rng.exponential(size=count)
            points = np.where(accepted[:, None], proposed, points)
            densities = np.where(accepted, proposed_densities, densities)
        return points

    def bridged(self, points: np.ndarray, old: LogWeight, new: LogWeight) -> np.ndarray:
        """Points that follow the prior times `new`, from points that follow it times `old`."""
        done = 0.0
        while done < 1:
            changes = new(points) - old(points)
            changes -= changes.max()
            weights = np.exp(np.outer(_STAGES * (1 - done), changes))
            worth = weights.sum(axis=1) ** 2 / (weights**2).sum(axis=1)
            stage = int(np.count_nonzero(worth >= _KEPT_SHARE * worth[0])) - 1
            done += _STAGES[stage] * (1 - done) + 1e-12
            # Evenly spaced picks add less noise than independent ones.
            picks = (np.arange(len(points)) + self.rng.random()) / len(points)
            points = points[np.searchsorted(np.cumsum(weights[stage]) / weights[stage].sum(), picks)]
            points = self.moved(points, partial(_between, old, new, done), _STEPS_PER_STAGE)
        return points


def _between(old: LogWeight, new: LogWeight, share: float, points: np.ndarray) -> np.ndarray:
    return new(points) if share >= 1 else (1 - share) * old(points) + share * new(points)
