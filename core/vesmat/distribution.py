"""A probability distribution in bins, as both the simulation and the exact solver report it."""

from dataclasses import dataclass

import numpy as np

_MOST_BINS = 1024


@dataclass(frozen=True, eq=False)
class Distribution:
    """`probability[i]` lies between `edges[i]` and `edges[i + 1]`, spread evenly.

    If `step` is not zero the values are its multiples, and edges fall halfway between them.
    """

    edges: np.ndarray
    probability: np.ndarray
    step: float = 0.0

    @property
    def centres(self) -> np.ndarray:
        return (self.edges[:-1] + self.edges[1:]) / 2

    @property
    def mean(self) -> float:
        return float(np.sum(self.centres * self.probability))

    def cdf(self, values: np.ndarray | float) -> np.ndarray:
        """The probability below each value."""
        return np.interp(values, self.edges, np.concatenate([[0.0], np.cumsum(self.probability)]))

    def quantile(self, shares: np.ndarray | float) -> np.ndarray:
        """The values below which the given shares of the probability lie."""
        filled = np.flatnonzero(self.probability)
        above = np.cumsum(self.probability[filled])
        place = np.minimum(np.searchsorted(above, shares), len(filled) - 1)
        bins = filled[place]
        short = np.clip((above[place] - shares) / self.probability[bins], 0, 1)
        return self.edges[bins + 1] - short * np.diff(self.edges)[bins]

    def rebinned(self, edges: np.ndarray) -> "Distribution":
        """The same distribution in other bins. What lies outside them is left out."""
        return Distribution(edges, np.maximum(np.diff(self.cdf(edges)), 0), self.step)


def on_lattice(probability: np.ndarray, step: float) -> Distribution:
    """The distribution in which the value i·step has `probability[i]`."""
    return trimmed(Distribution((np.arange(len(probability) + 1) - 0.5) * step, probability, step))


def trimmed(distribution: Distribution) -> Distribution:
    """Without the empty bins at either end."""
    first, last = np.flatnonzero(distribution.probability)[[0, -1]]
    edges, probability = distribution.edges[first : last + 2], distribution.probability[first : last + 1]
    return Distribution(edges.copy(), probability.copy(), distribution.step)


def compact(distribution: Distribution) -> Distribution:
    """With bins merged until there are few enough to store, keeping detail on both linear and log axes."""
    edges = distribution.edges
    if len(edges) <= _MOST_BINS:
        return distribution
    wanted = np.concatenate(
        [
            distribution.quantile(np.linspace(0, 1, 400)),
            np.linspace(edges[0], edges[-1], 200),
            np.geomspace(edges[1], edges[-1], 200),
        ]
    )
    kept = np.union1d(np.minimum(np.searchsorted(edges, wanted), len(edges) - 1), [0, len(edges) - 1])
    return Distribution(edges[kept], np.add.reduceat(distribution.probability, kept[:-1]), distribution.step)
