"""The summary statistics of a film's lifetimes and final sizes.

A fit never compares two films directly. It compares a short vector of numbers computed from each, and so it can learn
only what those numbers show. The statistics of two-channel tracks are in `films/statistics`, because they are
compiled.

Most statistics are logarithms, which depend nearly linearly on the parameters. The small number that is added before
each logarithm keeps it finite at 0.
"""

import numpy as np

from vesmat.fitting.film import Film

_QUANTILES = np.array([0.1, 0.25, 0.5, 0.75, 0.9])
_FEWEST_FINAL_SIZES = 5
_FINAL_SIZE_STATISTICS = 6


def features_of(film: Film) -> list[str]:
    """For each of the film's `lifetime_statistics`, the feature of the data that it measures."""
    length = "how long the compartments last"
    spread = "how much lifetimes differ between compartments"
    features = [length, spread, spread, "how many tracks are cut off", *[length] * (len(_QUANTILES) + 1)]
    if film.final_sizes is not None:
        features += ["how the final size goes with the lifetime"] * _FINAL_SIZE_STATISTICS
    return features


def lifetime_statistics(film: Film, measured_mean: float, measured_shortest: float) -> np.ndarray:
    """The statistics of the lifetimes, followed by those of the final sizes if the film has any.

    Times are taken relative to the mean lifetime of the measured film, so that their unit does not matter.
    """
    count = len(film.lifetimes)
    lifetimes = film.lifetimes / measured_mean
    log_lifetimes = np.log(lifetimes)
    mean = lifetimes.sum() / count
    variance = lifetimes @ lifetimes / count - mean**2
    mean_of_logs = log_lifetimes.sum() / count
    variance_of_logs = log_lifetimes @ log_lifetimes / count - mean_of_logs**2
    censored_share = film.censored.sum() / count
    # Hardly any simulated lifetime is below the shortest measured one, so only the excess over that is informative.
    quantiles = np.sort(lifetimes)[(_QUANTILES * count).astype(int)]
    excesses = np.maximum(quantiles - measured_shortest / measured_mean, 0)

    logarithms = np.log([mean, variance + 1e-4, variance_of_logs + 1e-4, censored_share + 0.1, *(excesses + 0.02)])
    statistics = np.append(logarithms, mean_of_logs)
    if film.final_sizes is None:
        return statistics
    return np.concatenate([statistics, _final_size_statistics(film.final_sizes, film.censored, log_lifetimes)])


def _final_size_statistics(final_sizes: np.ndarray, censored: np.ndarray, log_lifetimes: np.ndarray) -> np.ndarray:
    """The coefficients of a parabola through log size against log lifetime, and the scatter about it.

    The mean log size is removed first, because the unit of size is unknown.
    """
    usable = ~censored & (final_sizes > 0)
    if usable.sum() < _FEWEST_FINAL_SIZES:
        return np.full(_FINAL_SIZE_STATISTICS, np.nan)
    log_sizes = np.log(final_sizes[usable])
    log_lifetimes = log_lifetimes[usable]
    centred = log_sizes - log_sizes.mean()

    design = np.column_stack([np.ones(len(log_lifetimes)), log_lifetimes, log_lifetimes**2])
    ridge = 1e-3 * np.eye(3)  # This keeps the equations solvable when all lifetimes are equal.
    coefficients = np.linalg.solve(design.T @ design + ridge, design.T @ centred)
    squared_residuals = (centred - design @ coefficients) ** 2
    is_long_lived = log_lifetimes >= np.median(log_lifetimes)
    variances = np.array([log_sizes.var(), squared_residuals.mean(), squared_residuals[is_long_lived].mean()])
    return np.concatenate([coefficients, np.log(variances + 1e-4)])
