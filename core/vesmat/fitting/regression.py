"""What simulated films teach: the likelihood of a film's summary statistics, at any point near those that were tried.

With over a hundred statistics, no simulated film comes close to the measured one in all of them. So we do not wait for
a match. One regression condenses the statistics to a few *summaries*, which are rough estimates of the parameters
(Fearnhead and Prangle 2012). A second learns the mean summaries at each point. Its errors, on films that it did not
learn from, show how summaries scatter about that mean. Together they are a synthetic likelihood (Wood 2010).

What the second regression gets wrong counts as scatter too. So a rough likelihood is a wide one, and not a false one.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg
from threadpoolctl import threadpool_limits

_RIDGE_PENALTIES = np.geomspace(0.01, 3000, 7)
# One random feature for so many rows is as much as the rows can determine. More than the most cost time and add little.
_ROWS_PER_FEATURE = 6
_MOST_FEATURES = 200
# A mixture of the estimates is kept as a summary if it has this much variance. The parameters have variance 1.
_LEAST_SIGNAL = 0.02
# The scatter is taken from this share of the films, those most like the measured one, and from at least this many.
_NEIGHBOURS_SHARE = 0.3
_FEWEST_NEIGHBOURS = 250

on_one_blas_thread = threadpool_limits.wrap(1, "blas")
"""A decorator for a whole search. More threads round otherwise, and one changed digit leads to other random draws."""


class Scaler(NamedTuple):
    """Gives robust z-scores. Those beyond about 3 are compressed, so that a few outliers cannot dominate."""

    centre: np.ndarray
    scale: np.ndarray

    @classmethod
    def of(cls, reference: np.ndarray) -> "Scaler":
        low, median, high = np.quantile(reference, [0.16, 0.5, 0.84], axis=0)
        # The quantiles coincide in a column that is mostly constant. Its standard deviation then sets the scale.
        return cls(median, np.maximum((high - low) / 2, reference.std(axis=0)) + 1e-6)

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return 3 * np.arcsinh((values - self.centre) / self.scale / 3)


class Ridge:
    """Linear regression, with the penalty for each column of `targets` that gives the least leave-one-out errors."""

    def __init__(self, features: np.ndarray, targets: np.ndarray) -> None:
        feature_means = features.mean(axis=0)
        target_means = targets.mean(axis=0)
        centred = features - feature_means
        deviations = targets - target_means
        # In the basis of the principal components, every penalty is solved by a division.
        eigenvalues, eigenvectors = linalg.eigh(centred.T @ centred)
        components = centred @ eigenvectors
        inverses = 1 / (np.abs(eigenvalues) + _RIDGE_PENALTIES[:, None])
        coefficients = inverses[:, :, None] * (components.T @ deviations)
        leverages = inverses @ components.T**2 + 1 / len(targets)
        errors = (deviations - components @ coefficients) / (1 - leverages[:, :, None])
        best = (errors**2).mean(axis=1).argmin(axis=0)
        columns = np.arange(len(best))
        self._coefficients = np.float32(eigenvectors @ coefficients[best, :, columns].T)
        self._intercepts = target_means - feature_means @ self._coefficients
        self.left_out = targets - errors[best, :, columns].T
        """The prediction for each row from all the others. Its error is as large as a new row's would be."""

    def __call__(self, features: np.ndarray) -> np.ndarray:
        return features @ self._coefficients + self._intercepts


class Surface:
    """A smooth function of the inputs: a ridge regression on them, and on sigmoids of random mixtures of them."""

    def __init__(self, inputs: np.ndarray, targets: np.ndarray, weights: np.ndarray | float = 1.0) -> None:
        """`weights` says how much each input enters the mixtures."""
        rows, dimensions = inputs.shape
        self._means = inputs.mean(axis=0)
        # An input that seldom varies must not get huge scores when it does, and one that never varies is ignored.
        spans = np.ptp(inputs, axis=0)
        self._deviations = np.where(spans > 1e-9, np.maximum(inputs.std(axis=0), spans / 6), np.inf)
        weights = weights * np.ones(dimensions)
        # The mixtures are the same in every fit, since any will do.
        normal = np.random.default_rng(0).standard_normal(
            (min(rows // _ROWS_PER_FEATURE, _MOST_FEATURES), dimensions + 1)
        )
        self._mixtures = np.float32((normal[:, 1:] * weights).T / np.linalg.norm(weights))
        self._offsets = np.float32(normal[:, 0])
        self._ridge = Ridge(self._features(inputs).astype(float), targets)
        self.left_out = self._ridge.left_out

    def _features(self, inputs: np.ndarray) -> np.ndarray:
        # Single precision is ample, and several times as fast.
        scores = ((inputs - self._means) / self._deviations).astype(np.float32)
        return np.concatenate([scores, np.tanh(scores @ self._mixtures + self._offsets)], axis=-1)

    def __call__(self, inputs: np.ndarray) -> np.ndarray:
        return self._ridge(self._features(inputs))


def _whitening(errors: np.ndarray) -> np.ndarray:
    """The matrix that makes the columns independent, with variance 1."""
    rows, columns = errors.shape
    variances, directions = linalg.eigh(errors.T @ errors / rows)
    # The inverse of a sampled covariance is too large by this factor (Hartlap et al. 2007).
    return directions / np.sqrt((np.abs(variances) + 1e-4) * rows / (rows - columns - 1))


class Likelihood:
    """It is learnt from the `statistics` of films that were simulated at `points`, and is best near `measured`."""

    def __init__(
        self, points: np.ndarray, statistics: np.ndarray, measured: np.ndarray, degrees_of_freedom: float
    ) -> None:
        """Summaries are taken to follow Student's t."""
        self._degrees_of_freedom = degrees_of_freedom
        self._limits = statistics.min(axis=0), statistics.max(axis=0)
        self._scaler = Scaler.of(statistics)
        targets = (points - points.mean(axis=0)) / (points.std(axis=0) + 1e-9)
        self._estimator = Ridge(self._scaler(statistics), targets)
        estimates = self._estimator.left_out
        variances, directions = linalg.eigh(np.cov(estimates.T))
        self._condensing = directions[:, variances >= min(_LEAST_SIGNAL, variances.max())]
        summaries = estimates @ self._condensing
        self._measured = self.summaries(measured)

        # The surface is curved most in the coordinates that the statistics show best.
        explained = targets.var(axis=0) - (targets - estimates).var(axis=0)
        self._surface = Surface(points, summaries, np.sqrt(explained.clip(0.01)))
        errors = summaries - self._surface.left_out
        offsets = (self._surface.left_out - self._measured) @ _whitening(errors)
        neighbours = max(int(_NEIGHBOURS_SHARE * len(errors)), _FEWEST_NEIGHBOURS)
        self._whitening = _whitening(errors[np.argsort((offsets**2).sum(axis=1))[:neighbours]])

    def summaries(self, statistics: np.ndarray) -> np.ndarray:
        """All that the likelihood sees of a film, or of each in a row of films."""
        # A regression cannot be trusted beyond its data, so each statistic is clipped to the simulated range.
        return self._estimator(self._scaler(np.clip(statistics, *self._limits))) @ self._condensing

    def _misfits(self, points: np.ndarray) -> np.ndarray:
        """How far the mean summaries at each point lie from the measured ones, in standard deviations."""
        return (self._surface(points) - self._measured) @ self._whitening

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """The logarithm of the likelihood, up to a constant."""
        exponent = -(self._degrees_of_freedom + len(self._whitening)) / 2
        return exponent * np.log1p((self._misfits(points) ** 2).sum(axis=1) / (self._degrees_of_freedom - 2))

    def shifts(self, posterior: np.ndarray, values: np.ndarray, statistics: np.ndarray) -> np.ndarray:
        """How far the posterior mean of `values` would move, if each row of `statistics` had been measured instead.

        To first order, that is the covariance of the values with the mean summaries, times the change in the summaries.
        """
        covariances = (values - values.mean()) @ self._misfits(posterior) / len(values)
        return (self.summaries(statistics) - self._measured) @ self._whitening @ covariances
