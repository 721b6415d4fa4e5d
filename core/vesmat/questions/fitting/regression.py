"""Learning from simulated films where a measured one lies: regression adjustment (Beaumont, Zhang and Balding 2002) of
what a regression predicts from the statistics (Fearnhead and Prangle 2012)."""

import numpy as np
from scipy import linalg, special

from vesmat.questions.fitting.prior import OF_THE_MODEL

_PENALTIES = np.geomspace(0.03, 3000, 11)
# The simulated films whose errors stand for the measured one's: the nearest so many, or such a share of all.
_FEWEST_NEIGHBOURS, _NEIGHBOURS_SHARE = 400, 0.25
# Products of statistics are worth their noise only with this many films for each.
_FILMS_A_TERM = 6


def standardised(values: np.ndarray, like: np.ndarray) -> np.ndarray:
    """In deviations of `like`, with far values drawn in so that a few cannot rule a regression."""
    low, middle, high = np.quantile(like, [0.16, 0.5, 0.84], axis=0)
    scale = np.maximum((high - low) / 2, 0.5 * like.std(axis=0)) + 1e-9
    return 3 * np.arcsinh((values - middle) / scale / 3)


def _ridge(terms: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Predictions for every row of `terms`, which has one more than `targets`. No row's rests on its own target."""
    centred, mean = terms - terms[:-1].mean(axis=0), targets.mean(axis=0)
    strengths, directions = linalg.eigh(centred[:-1].T @ centred[:-1])
    along = centred @ directions
    pulls, squares = along[:-1].T @ (targets - mean), along[:-1] ** 2
    best, least = np.empty((len(terms), targets.shape[1])), np.full(targets.shape[1], np.inf)
    for penalty in _PENALTIES:
        fitted = mean + along @ (pulls / (strengths + penalty)[:, None])
        leverage = squares @ (1 / (strengths + penalty)) + 1 / len(targets)
        errors = (targets - fitted[:-1]) / (1 - leverage)[:, None]
        fitted[:-1], loss = targets - errors, (errors**2).mean(axis=0)
        best[:, loss < least], least = fitted[:, loss < least], np.minimum(loss, least)
    return best


def _products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)


def _squares(values: np.ndarray) -> np.ndarray:
    first, second = np.triu_indices(values.shape[1])
    return values[:, first] * values[:, second]


def posterior_points(points: np.ndarray, statistics: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """Samples of the posterior: the prediction for the measured film, plus the errors made on films like it."""
    # A film unlike any simulated one is taken as the nearest, since a regression says nothing beyond its data.
    measured = np.clip(measured, statistics.min(axis=0), statistics.max(axis=0))
    plain = standardised(np.vstack([statistics, measured]), statistics)
    rough = _ridge(plain, points)
    rough = standardised(rough, rough[:-1])
    main = rough[:, :OF_THE_MODEL]
    terms = [plain, _squares(rough), _products(main, main**2) / 3]
    if len(points) > _FILMS_A_TERM * (OF_THE_MODEL + 1) * plain.shape[1]:
        terms.append(_products(plain, main))
    predicted = _ridge(np.hstack(terms), points)
    errors = points - predicted[:-1]
    # Errors are larger in noisy films and in some parts of the model's range, so neighbours are alike in both.
    sizes = _ridge(np.hstack([rough, _squares(main)]), np.log(np.abs(errors) + 0.3 * errors.std(axis=0)))
    errors *= np.exp(sizes[-1] - sizes[:-1])
    place = predicted[:, :OF_THE_MODEL] / points[:, :OF_THE_MODEL].std(axis=0)
    nearest = np.argsort(((place[:-1] - place[-1]) ** 2).sum(axis=1), kind="stable")
    return predicted[-1] + errors[nearest[: max(_FEWEST_NEIGHBOURS, int(_NEIGHBOURS_SHARE * len(points)))]]


def log_evidence(points: np.ndarray, statistics: np.ndarray, measured: np.ndarray) -> float:
    """The logarithm of the density of the measured statistics, averaged over the points.

    At each point the statistics are taken to scatter about a quadratic trend, by a Student law with five degrees of
    freedom, whose heavy tails keep one odd statistic from deciding.
    """
    freedom, count = 5, statistics.shape[1]
    place = standardised(points, points)
    terms = np.hstack([np.ones((len(place), 1)), place, _squares(place[:, :OF_THE_MODEL])])
    trend = terms @ linalg.lstsq(terms, statistics)[0]
    scatter = np.cov((statistics - trend).T) + 1e-5 * np.eye(count)
    root = linalg.cholesky(scatter, lower=True)
    distances = (linalg.solve_triangular(root, (measured - trend).T, lower=True) ** 2).sum(axis=0)
    densities = -(freedom + count) / 2 * np.log1p(distances / (freedom - 2)) - np.log(np.diag(root)).sum()
    return float(special.logsumexp(densities) - np.log(len(points)))


def strangeness(statistics: np.ndarray, measured: np.ndarray) -> tuple[float, np.ndarray]:
    """How far the measured statistics lie from the simulated ones, and how far each of those lies from the others."""
    values = standardised(np.vstack([statistics, measured]), statistics)
    values -= values[:-1].mean(axis=0)
    # The added variance spares a film whose only fault is in some combination that no simulated film varies in.
    precision = linalg.inv(np.cov(values[:-1].T) + 0.05 * np.eye(values.shape[1]))
    distances = np.einsum("ij,jk,ik->i", values, precision, values)
    return float(distances[-1]), distances[:-1] / np.maximum(1 - distances[:-1] / len(statistics), 0.05)
