"""From samples of the posterior to the values and 95 % intervals that a fit reports.

The samples hold η and τ only as the rough interpolation table has them. So the engines compute both properly on a small
grid of models that spans the posterior, and a smooth surface through that grid gives them for every sample.

An interval must claim no more than the data show. One that is nearly as wide as the prior's is marked `prior_only`. One
whose samples pile up at an edge of the prior is left open on that side, because the truth may lie beyond the edge.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from vesmat.engines.effort import Purpose, effort_for
from vesmat.engines.evaluate import answer, evaluate_together
from vesmat.engines.runtime.control import Control
from vesmat.engines.theory.portrait import portrait
from vesmat.model import Model
from vesmat.model.fields import to_digits
from vesmat.questions.fitting.findings import QUANTITIES, Estimate
from vesmat.questions.fitting.interpolation import PolynomialSurface
from vesmat.questions.fitting.prior import ODDS_COLUMN, SIZE_COLUMN, TAU_COLUMN, Prior, Proposal
from vesmat.questions.fitting.search import Candidate
from vesmat.settings import Settings
from vesmat.words import UNDECIDED

Samples = dict[str, np.ndarray]
"""The posterior samples of each quantity, by its name."""

_SAMPLES = 2000
_DIGITS = 5

_GRID_SIZES = 4
_GRID_ODDS = 6
# The grid reaches this far beyond the posterior, so that it has a width even if the posterior has none.
_GRID_MARGIN = 0.02
_GRID_TOLERANCE = 0.004
# The degrees in log size and log odds are too low to pass through every point, which evens out the sampling error.
_DEGREES = (2, 3)
# exp() overflows not far above this.
_LARGEST_LOG_TAU = 600

# An interval that keeps more than this share of the prior's width has learnt next to nothing from the data.
_PRIOR_ONLY_WIDTH = 0.7
# Samples are piled up at an edge if more than the first share of them lie within the second share of the prior's width.
_PILED_UP_SHARE = 0.05
_NEAR_EDGE = 0.02
# The class of behaviour is reported if this share of so many sampled models agree on it.
_MODELS_CLASSIFIED = 10
_AGREEING_SHARE = 0.8

_SIZE_BELOW_PRIOR = "The size may be below 3 vesicles, the least that the fit tries, which leaves η open."
_SIZE_ABOVE_PRIOR = "The size may be above 600, the most that the fit tries, so its interval is open at the top."
_ETA_ABOVE_PRIOR = "η may be above 0.98, the most that the fit tries, so its interval is open at the top."


@dataclass(frozen=True, eq=False)
class PosteriorSummary:
    model: Model
    """The model at the median of the most probable fusion law's posterior."""
    estimates: dict[str, Estimate]
    samples: Samples
    behaviour: str
    notes: list[str]


def _eta_from(log_odds: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.exp(-log_odds))


def _model_at(prior: Prior, point: np.ndarray) -> Model:
    rates = prior.rates(np.atleast_2d(point))
    rounded = {name: to_digits(rates[name].item(), _DIGITS) for name in ("km", "size", "ratio")}
    return prior.table.template.replace(**rounded)


def _quantities_at(points: np.ndarray, candidate: Candidate, seed: int, control: Control) -> Samples:
    """Every reported quantity at each of the points, which should lie within the candidate's posterior."""
    prior = candidate.prior
    least_size, greatest_size = np.quantile(candidate.posterior[:, SIZE_COLUMN], [0.002, 0.998]).round(2)
    least_odds, greatest_odds = np.quantile(candidate.posterior[:, ODDS_COLUMN], [0.002, 0.998]).round(2)
    size_axis = np.linspace(least_size - _GRID_MARGIN, greatest_size + _GRID_MARGIN, _GRID_SIZES)
    odds_axis = np.linspace(least_odds - _GRID_MARGIN, greatest_odds + _GRID_MARGIN, _GRID_ODDS)
    grid_sizes, grid_odds = (grid.ravel() for grid in np.meshgrid(size_axis, odds_axis))

    # km only sets the unit of time. So the grid's models have km = 1, and their points need no value for τ.
    grid_points = np.column_stack([grid_sizes, grid_odds, np.zeros_like(grid_odds)])
    models = [_model_at(prior, point).replace(km=1) for point in grid_points]
    settings = Settings(seed=seed, tol=_GRID_TOLERANCE)
    effort = effort_for(settings, Purpose.SEARCH_STEP).without_exact()
    results = evaluate_together([answer(model, effort, control) for model in models], control)

    etas = np.clip([result.eta for result in results], 1e-9, 1 - 1e-9)
    true_log_odds = PolynomialSurface.fit(grid_sizes, grid_odds, np.log(etas / (1 - etas)), _DEGREES)
    log_taus = np.array([result.log10_tau for result in results]) * math.log(10)
    table_errors = log_taus - prior.table.log_tau(grid_sizes, grid_odds)
    tau_correction = PolynomialSurface.fit(grid_sizes, grid_odds, table_errors, _DEGREES)

    # A polynomial cannot be trusted outside its grid, so the few points out there take the value at its edge.
    sizes = points[:, SIZE_COLUMN]
    odds = points[:, ODDS_COLUMN]
    clipped_sizes = np.clip(sizes, least_size, greatest_size)
    clipped_odds = np.clip(odds, least_odds, greatest_odds)
    log_tau = prior.table.log_tau(sizes, odds) + tau_correction(clipped_sizes, clipped_odds)
    rates = prior.rates(points)
    return rates | {
        "eta": _eta_from(true_log_odds(clipped_sizes, clipped_odds)),
        "tau": np.exp(np.minimum(log_tau, _LARGEST_LOG_TAU)) / rates["km"],
    }


def credible_interval(samples: np.ndarray, value: float | None = None) -> Estimate:
    """The central 95 % of the samples, widened if need be to include `value`, which is by default their median."""
    low, median, high = np.quantile(samples, [0.025, 0.5, 0.975]).tolist()
    if value is None:
        value = median
    low = min(low, value)
    high = max(high, value)
    return Estimate(to_digits(value, _DIGITS), to_digits(low, _DIGITS), to_digits(high, _DIGITS))


def _interval_width(name: str, samples: np.ndarray) -> float:
    """The width of the 95 % interval. Every quantity but η is measured on a logarithmic scale."""
    values = samples if name == "eta" else np.log(samples)
    low, high = np.quantile(values, [0.025, 0.975])
    return float(high - low)


def _not_learnt(samples: Samples, prior: Prior, log_tau: float, rng: np.random.Generator) -> set[str]:
    """The quantities whose intervals only repeat the prior, or the range that was given for k."""
    # The prior is taken at the fitted τ. Otherwise every rate would seem learnt, merely because the time scale is.
    points, _ = Proposal(replace(prior, k_range=None)).draw(_SAMPLES, rng)
    points[:, TAU_COLUMN] = log_tau
    prior_samples = prior.rates(points) | {"eta": _eta_from(points[:, ODDS_COLUMN])}
    names = {
        name
        for name, values in prior_samples.items()
        if _interval_width(name, samples[name]) > _PRIOR_ONLY_WIDTH * _interval_width(name, values)
    }
    if prior.k_range is not None:
        given_width = math.log(prior.k_range.high / max(prior.k_range.low, 1e-300))
        if _interval_width("k", samples["k"]) > _PRIOR_ONLY_WIDTH * given_width:
            names.add("k")
    return names


def _opened_at_edges(
    estimates: dict[str, Estimate], points: np.ndarray, prior: Prior
) -> tuple[dict[str, Estimate], list[str]]:
    """The estimates with their intervals left open where the points pile up at the prior's edge, and notes on that.

    k rises with η, and j with the size, so the interval of each rate is opened together with that of its partner.
    """
    opened = dict(estimates)
    notes = []
    positions = (points - prior.low) / prior.widths
    odds_positions = positions[:, ODDS_COLUMN]
    size_positions = positions[:, SIZE_COLUMN]

    if np.mean(odds_positions < _NEAR_EDGE) > _PILED_UP_SHARE:
        opened["eta"] = replace(opened["eta"], low=0.0)
        opened["k"] = replace(opened["k"], low=0.0)
    if np.mean(odds_positions > 1 - _NEAR_EDGE) > _PILED_UP_SHARE:
        opened["eta"] = replace(opened["eta"], high=1.0)
        opened["k"] = replace(opened["k"], high=math.inf)
        if not opened["eta"].prior_only:
            notes.append(_ETA_ABOVE_PRIOR)

    if np.mean(size_positions < _NEAR_EDGE) > _PILED_UP_SHARE:
        opened["size"] = replace(opened["size"], low=0.0)
        opened["j"] = replace(opened["j"], low=0.0)
        if np.median(size_positions) < 2 * _NEAR_EDGE:
            # Compartments that are smaller than any in the prior could have any η.
            opened["eta"] = replace(opened["eta"], low=0.0, high=1.0, prior_only=True)
            notes.append(_SIZE_BELOW_PRIOR)
    if np.mean(size_positions > 1 - _NEAR_EDGE) > _PILED_UP_SHARE:
        opened["size"] = replace(opened["size"], high=math.inf)
        opened["j"] = replace(opened["j"], high=math.inf)
        if not opened["size"].prior_only:
            notes.append(_SIZE_ABOVE_PRIOR)
    return opened, notes


def _agreed_behaviour(points_by_candidate: dict[Candidate, np.ndarray]) -> str:
    """The class of behaviour that nearly all of a few sampled models have, or "undecided"."""
    behaviours = []
    for candidate, points in points_by_candidate.items():
        count = round(_MODELS_CLASSIFIED * candidate.probability)
        behaviours += [portrait(_model_at(candidate.prior, point)).behaviour for point in points[:count]]
    commonest = max(sorted(set(behaviours)), key=behaviours.count)
    return commonest if behaviours.count(commonest) >= _AGREEING_SHARE * len(behaviours) else UNDECIDED


def _resample(candidates: list[Candidate], rng: np.random.Generator) -> dict[Candidate, np.ndarray]:
    """Points from each fusion law's posterior, in proportion to the law's probability."""
    points_by_candidate = {}
    for candidate in candidates:
        count = round(_SAMPLES * candidate.probability)
        if count:
            shuffled = rng.permutation(len(candidate.posterior))
            points_by_candidate[candidate] = candidate.posterior[np.resize(shuffled, count)]
    return points_by_candidate


def summarise(candidates: list[Candidate], seed: int, rng: np.random.Generator, control: Control) -> PosteriorSummary:
    """The intervals average over the fusion laws. The values are those of one model, so that they fit together."""
    best = candidates[0]
    (centre,) = best.prior.clip(np.median(best.posterior, axis=0, keepdims=True))
    points_by_candidate = _resample(candidates, rng)
    all_points = np.vstack(list(points_by_candidate.values()))

    # The centre is evaluated as a first row above the samples, which spares it a grid of its own.
    evaluated = {
        candidate: _quantities_at(np.vstack([centre, points]), candidate, seed, control)
        for candidate, points in points_by_candidate.items()
    }
    shuffled = rng.permutation(len(all_points))
    samples = {}
    estimates = {}
    for name in QUANTITIES:
        samples[name] = np.concatenate([quantities[name][1:] for quantities in evaluated.values()])[shuffled]
        value_at_centre = float(evaluated[best][name][0])
        estimates[name] = credible_interval(samples[name], value_at_centre)

    for name in _not_learnt(samples, best.prior, centre[TAU_COLUMN], rng):
        estimates[name] = replace(estimates[name], prior_only=True)
    estimates, notes = _opened_at_edges(estimates, all_points, best.prior)
    behaviour = _agreed_behaviour(points_by_candidate)
    return PosteriorSummary(_model_at(best.prior, centre), estimates, samples, behaviour, notes)
