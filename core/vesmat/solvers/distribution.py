"""A probability distribution in bins, as both the simulation and the exact solver report it."""

from dataclasses import dataclass

import numpy as np

# A distribution with more bins than this is compacted, which keeps a stored result small.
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
        nonempty = np.flatnonzero(self.probability)
        cumulative = np.cumsum(self.probability[nonempty])
        # Rounding can leave the total just under 1, so a share beyond it is put in the last bin.
        positions = np.minimum(np.searchsorted(cumulative, shares), len(nonempty) - 1)
        bins = nonempty[positions]
        # Each quantile is interpolated linearly, back from the upper edge of its bin.
        fraction_above = np.clip((cumulative[positions] - shares) / self.probability[bins], 0, 1)
        return self.edges[bins + 1] - fraction_above * np.diff(self.edges)[bins]

    def rebinned(self, edges: np.ndarray) -> "Distribution":
        """The same distribution in other bins. What lies outside them is left out."""
        probability = np.maximum(np.diff(self.cdf(edges)), 0)
        return Distribution(edges, probability, self.step)


def on_lattice(probability: np.ndarray, step: float) -> Distribution:
    """The distribution in which the value i·step has `probability[i]`."""
    edges = (np.arange(len(probability) + 1) - 0.5) * step
    return trimmed(Distribution(edges, probability, step))


def trimmed(distribution: Distribution) -> Distribution:
    """The distribution without the empty bins at either end."""
    nonempty = np.flatnonzero(distribution.probability)
    first = nonempty[0]
    last = nonempty[-1]
    edges = distribution.edges[first : last + 2]
    probability = distribution.probability[first : last + 1]
    # The slices are copied so that they do not keep the whole arrays in memory.
    return Distribution(edges.copy(), probability.copy(), distribution.step)


def compact(distribution: Distribution) -> Distribution:
    """The distribution with its bins merged until there are few enough to store."""
    edges = distribution.edges
    if len(edges) <= _MOST_BINS:
        return distribution
    # Edges are kept where the probability is, and evenly along both a linear and a logarithmic axis.
    by_probability = distribution.quantile(np.linspace(0, 1, 400))
    linear = np.linspace(edges[0], edges[-1], 200)
    logarithmic = np.geomspace(edges[1], edges[-1], 200)
    wanted = np.concatenate([by_probability, linear, logarithmic])
    # Each wanted edge moves up to an existing one, so that bins are only merged and never split.
    last = len(edges) - 1
    existing = np.minimum(np.searchsorted(edges, wanted), last)
    kept = np.union1d(existing, [0, last])
    probability = np.add.reduceat(distribution.probability, kept[:-1])
    return Distribution(edges[kept], probability, distribution.step)
