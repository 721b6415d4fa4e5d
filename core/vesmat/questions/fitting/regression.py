"""From simulated films to samples of the posterior, by regression adjustment.

With some 80 summary statistics, no simulated film comes close to the measured one in all of them. So we do not wait for
a match. A regression learns from the simulated films to predict the parameters from the statistics (Fearnhead and
Prangle 2012). Its prediction for the measured film is the centre of the posterior. Its errors on similar simulated
films, whose parameters are known, give the spread (Beaumont, Zhang and Balding 2002).

In the arrays here, each simulated film has a row. Where the measured film is included, it is the last row.
"""

import numpy as np
from scipy import linalg, special

from vesmat.questions.fitting.prior import MODEL_COLUMNS, MODEL_PARAMETERS

SIMULATED_ROWS = slice(None, -1)
MEASURED_ROW = -1

_RIDGE_PENALTIES = np.geomspace(0.03, 3000, 11)
# The posterior uses the errors of this share of the simulated films, and of at least this many.
_NEIGHBOURS_SHARE = 0.25
_FEWEST_NEIGHBOURS = 400
# Interaction terms add more noise than they remove, unless there are this many films for each feature.
_FILMS_PER_FEATURE = 6
# The heavy tails of Student's t with so few degrees of freedom keep one odd statistic from deciding the fusion law.
_DEGREES_OF_FREEDOM = 5


def standardise(values: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """Robust z-scores of `values`, by the median and the spread of each column of `reference`.

    Scores beyond about 3 are compressed, so that a few outliers cannot dominate a regression.
    """
    low, median, high = np.quantile(reference, [0.16, 0.5, 0.84], axis=0)
    # The quantiles coincide in a column that is mostly constant. Its standard deviation then sets the scale.
    scale = np.maximum((high - low) / 2, 0.5 * reference.std(axis=0)) + 1e-9
    return 3 * np.arcsinh((values - median) / scale / 3)


def _ridge_predictions(features: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Ridge regression's predictions for every film. `features` includes the measured film, and `targets` does not.

    The prediction for a simulated film leaves that film out, so that its error is as large as a new film's would be.
    Each column of `targets` gets the penalty that makes these leave-one-out errors least.
    """
    centred = features - features[SIMULATED_ROWS].mean(axis=0)
    target_means = targets.mean(axis=0)
    # In the basis of the principal components, every penalty is solved by a division.
    eigenvalues, eigenvectors = linalg.eigh(centred[SIMULATED_ROWS].T @ centred[SIMULATED_ROWS])
    components = centred @ eigenvectors
    cross_products = components[SIMULATED_ROWS].T @ (targets - target_means)
    squared_components = components[SIMULATED_ROWS] ** 2

    best = np.empty((len(features), len(target_means)))
    least_loss = np.full(len(target_means), np.inf)
    for penalty in _RIDGE_PENALTIES:
        coefficients = cross_products / (eigenvalues + penalty)[:, None]
        predictions = target_means + components @ coefficients
        leverage = squared_components @ (1 / (eigenvalues + penalty)) + 1 / len(targets)
        leave_one_out_errors = (targets - predictions[SIMULATED_ROWS]) / (1 - leverage)[:, None]
        predictions[SIMULATED_ROWS] = targets - leave_one_out_errors
        loss = (leave_one_out_errors**2).mean(axis=0)
        improved = loss < least_loss
        best[:, improved] = predictions[:, improved]
        least_loss = np.minimum(loss, least_loss)
    return best


def _interaction_terms(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """The product of every column of `left` with every column of `right`."""
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), -1)


def _quadratic_terms(values: np.ndarray) -> np.ndarray:
    """The square of every column, and the product of every pair of columns."""
    first, second = np.triu_indices(values.shape[1])
    return values[:, first] * values[:, second]


def _nonlinear_features(scores: np.ndarray, linear_estimates: np.ndarray, films: int) -> np.ndarray:
    """The standardised statistics, with polynomial terms in a first estimate of the parameters.

    Products of all the statistics would be too many to fit. The first estimate condenses them to a few columns.
    """
    model_estimates = linear_estimates[:, MODEL_COLUMNS]
    # Dividing by 3 gives the cubic terms about the variance of the others, so that one penalty suits them all.
    cubic_terms = _interaction_terms(model_estimates, model_estimates**2) / 3
    features = [scores, _quadratic_terms(linear_estimates), cubic_terms]
    # Each statistic then appears by itself, and once with each of the model's parameters.
    features_with_interactions = (MODEL_PARAMETERS + 1) * scores.shape[1]
    if films > _FILMS_PER_FEATURE * features_with_interactions:
        features.append(_interaction_terms(scores, model_estimates))
    return np.hstack(features)


def _rescaled_errors(errors: np.ndarray, linear_estimates: np.ndarray) -> np.ndarray:
    """The errors, scaled to the size that is expected for the measured film.

    This corrects for heteroscedasticity: errors are larger in noisy films, and in some parts of the model's range.
    """
    features = np.hstack([linear_estimates, _quadratic_terms(linear_estimates[:, MODEL_COLUMNS])])
    # The offset keeps an error that happens to be near 0 from having a huge negative logarithm.
    log_sizes = _ridge_predictions(features, np.log(np.abs(errors) + 0.3 * errors.std(axis=0)))
    return errors * np.exp(log_sizes[MEASURED_ROW] - log_sizes[SIMULATED_ROWS])


def _nearest_films(predictions: np.ndarray, points: np.ndarray) -> np.ndarray:
    """The rows of the simulated films whose predicted model is nearest to that of the measured film."""
    positions = predictions[:, MODEL_COLUMNS] / points[:, MODEL_COLUMNS].std(axis=0)
    squared_distances = ((positions[SIMULATED_ROWS] - positions[MEASURED_ROW]) ** 2).sum(axis=1)
    count = max(_FEWEST_NEIGHBOURS, int(_NEIGHBOURS_SHARE * len(points)))
    return np.argsort(squared_distances, kind="stable")[:count]


def regression_adjustment(points: np.ndarray, statistics: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """Samples of the posterior: the prediction for the measured film, plus the errors made on films like it."""
    # A regression cannot be trusted beyond its data, so each measured statistic is clipped to the simulated range.
    measured = np.clip(measured, statistics.min(axis=0), statistics.max(axis=0))
    scores = standardise(np.vstack([statistics, measured]), statistics)
    linear_predictions = _ridge_predictions(scores, points)
    linear_estimates = standardise(linear_predictions, linear_predictions[SIMULATED_ROWS])
    predictions = _ridge_predictions(_nonlinear_features(scores, linear_estimates, len(points)), points)
    errors = _rescaled_errors(points - predictions[SIMULATED_ROWS], linear_estimates)
    return predictions[MEASURED_ROW] + errors[_nearest_films(predictions, points)]


def log_mean_likelihood(points: np.ndarray, statistics: np.ndarray, measured: np.ndarray) -> float:
    """The logarithm of the likelihood of the measured statistics, averaged over the points, up to a constant.

    This is a synthetic likelihood. The statistics are taken to follow a multivariate t distribution, whose mean is a
    quadratic function of the model's parameters and a linear function of the nuisance parameters.
    """
    dimensions = statistics.shape[1]
    scores = standardise(points, points)
    design = np.hstack([np.ones((len(scores), 1)), scores, _quadratic_terms(scores[:, MODEL_COLUMNS])])
    coefficients, *_ = linalg.lstsq(design, statistics)
    expected = design @ coefficients
    # The small diagonal keeps the covariance invertible when a statistic does not vary.
    covariance = np.cov((statistics - expected).T) + 1e-5 * np.eye(dimensions)
    cholesky = linalg.cholesky(covariance, lower=True)
    squared_mahalanobis = (linalg.solve_triangular(cholesky, (measured - expected).T, lower=True) ** 2).sum(axis=0)
    half_log_determinant = np.log(np.diag(cholesky)).sum()
    exponent = -(_DEGREES_OF_FREEDOM + dimensions) / 2
    log_densities = exponent * np.log1p(squared_mahalanobis / (_DEGREES_OF_FREEDOM - 2)) - half_log_determinant
    return float(special.logsumexp(log_densities) - np.log(len(points)))
