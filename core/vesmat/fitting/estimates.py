"""From samples of the posterior to the values and 95 % intervals that a fit reports, and to its best model.

An interval must claim no more than the data show. One that is nearly as wide as the prior's is marked `prior_only`. One
whose samples pile up at an edge of the prior is left open on that side, because the truth may lie beyond the edge.
"""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from vesmat.errors import Message
from vesmat.fitting.calibration import Trial, as_points
from vesmat.fitting.findings import QUANTITIES, Estimate
from vesmat.fitting.prior import FUSION, LOG_ODDS, LOG_SIZES, Points, Range
from vesmat.fitting.search import Search
from vesmat.fitting.traits import SPREADS, TRAITS, Cell, Trait
from vesmat.model import Model
from vesmat.model.fields import to_digits
from vesmat.reporting.numbers import UNDECIDED
from vesmat.solvers.choice import evaluate
from vesmat.solvers.effort import Purpose, effort_for
from vesmat.solvers.portrait import portrait
from vesmat.solvers.result import Result
from vesmat.solvers.settings import Settings

Samples = dict[str, np.ndarray]
"""The posterior samples of each quantity, by its name."""

SAMPLES = 2400
_DIGITS = 5

# In 65 films of varied cells, η was off by 1.19 of the posterior's standard deviations, where 1 would be right. The
# likelihood is only learnt, and a budding law other than the assumed one shifts η by over half of such a deviation.
_WIDENING = 1.15

# The best model is adjusted, at most so many times, until the engines find its η this near to the estimate.
_MOST_ADJUSTMENTS = 4
_ETA_TOLERANCE = 0.004
_EVENTS_FOR_THE_BEST_MODEL = 1e8

# An interval that keeps more than this share of the prior's width has learnt next to nothing from the data.
_PRIOR_ONLY_WIDTH = 0.7
# Samples are piled up at an edge if more than the first share of them lie within the second share of the prior's width.
_PILED_UP_SHARE = 0.05
_NEAR_EDGE = 0.02
# The search is stuck at an edge if the median lies within this share of it.
_AT_THE_EDGE = 0.05
# These coordinates end where the fit stops trying, and not where the model or the imaging does.
_ARBITRARY_ENDS = {
    "log life": "the lifetime",
    "noise_a": "the noise of A",
    "noise_b": "the noise of B",
    "floor_a": "the constant noise of A",
    "floor_b": "the constant noise of B",
    "brightness_spread": "the spread of brightness",
    "bleaching": "the bleaching",
    "follows_b": "the time for which B is followed",
    "threshold": "the threshold",
    "bleed": "the bleed-through",
} | {f"trait {name}": trait.field.symbol for name, trait in TRAITS.items() if name != "steps"}
# The class of behaviour is reported if this share of so many sampled models agree on it.
_MODELS_CLASSIFIED = 10
_AGREEING_SHARE = 0.8

_SIZE_BELOW_PRIOR = "The final size may be below 2 vesicles, the least that the fit tries, which leaves η open."
_SIZE_ABOVE_PRIOR = "The size may be above 600, the most that the fit tries, so its interval is open at the top."
_ETA_ABOVE_PRIOR = "η may be above 0.98, the most that the fit tries, so its interval is open at the top."


class PosteriorSummary(NamedTuple):
    best: Result
    """The engines' answer for the model at the centre of the posterior."""
    estimates: dict[str, Estimate]
    traits: dict[str, Estimate]
    samples: Samples
    behaviour: str
    notes: list[str]


def credible_interval(samples: np.ndarray, value: float | None = None) -> Estimate:
    """The central 95 % of the samples, widened if need be to include `value`, which is by default their median."""
    low, median, high = np.quantile(samples, [0.025, 0.5, 0.975]).tolist()
    if value is None:
        value = median
    return Estimate(
        to_digits(value, _DIGITS), to_digits(min(low, value), _DIGITS), to_digits(max(high, value), _DIGITS)
    )


def widened(log_odds: np.ndarray) -> np.ndarray:
    """Samples from a fit of tracks, spread as far as its real errors are, within the range that it has explored."""
    median = np.median(log_odds)
    return np.clip(median + _WIDENING * (log_odds - median), log_odds.min(), log_odds.max())


def _interval_width(name: str, samples: np.ndarray) -> float:
    """The width of the 95 % interval. Every quantity but η is measured on a logarithmic scale."""
    values = samples if name == "eta" else np.log(samples)
    low, high = np.quantile(values, [0.025, 0.975])
    return float(high - low)


def _samples_of(trials: list[Trial]) -> Samples:
    points = as_points([trial.point for trial in trials])
    km = np.exp(points["log km"])
    return {
        "eta": expit(points["log odds"]),
        "tau": np.exp(points["log tau km"]) / km,
        "j": km * [trial.laws.j for trial in trials],
        "km": km,
        "k": km * [trial.laws.k for trial in trials],
        "size": np.exp(points["log size"]),
        "ratio": np.exp(points["log ratio"]),
    }


def _model_of(cell: Cell, trial: Trial) -> Model:
    values = {name: math.exp(trial.point[f"log {name}"]) for name in ("km", "size", "ratio")} | trial.values
    rounded = {name: to_digits(value, _DIGITS) if isinstance(value, float) else value for name, value in values.items()}
    return cell.template.replace(**{name: value for name, value in rounded.items() if name not in SPREADS})


def _best_result(search: Search, posterior: Points, trials: list[Trial], samples: Samples, seed: int) -> Result:
    """The model with the median of each coordinate, under the more probable fusion law, and with the median η and τ."""
    laws = posterior.get(FUSION, np.zeros(len(posterior["log odds"]))) > 0.5
    centre = {name: np.median(values[laws == (laws.mean() > 0.5)], keepdims=True) for name, values in posterior.items()}
    eta = np.median(samples["eta"])
    centre["log odds"][:] = logit(eta)
    # A cap on the events keeps splitting out, which could take longer than the fit.
    settings = Settings(
        seed=seed, tol=_ETA_TOLERANCE / 2, max_events=10**6 * int(max(trial.laws.nv for trial in trials))
    )
    effort = effort_for(settings, Purpose.SEARCH_STEP).within(_EVENTS_FOR_THE_BEST_MODEL)
    results = []
    for _ in range(_MOST_ADJUSTMENTS):
        # Under written laws the centre may have no rates. Any sample then stands in for it.
        trial, *_ = search.calibration.trials(centre, search.key) or trials
        results.append(result := evaluate(_model_of(search.cell, trial), effort, search.control))
        if result.status != "ok" or abs(result.eta - eta) < _ETA_TOLERANCE:
            break
        centre["log odds"] += np.clip(logit(eta) - logit(result.eta), -1, 1)
    best = min(results, key=lambda result: (result.status != "ok", abs(result.eta - eta)))
    if best.status != "ok":
        return best
    km = to_digits(best.model.km * best.tau / np.median(samples["tau"]), _DIGITS)
    return replace(best, model=best.model.replace(km=km))


def _not_learnt(samples: Samples, search: Search) -> set[str]:
    """The quantities whose intervals only repeat the prior, or the range that was given for k."""
    # The prior is taken at one time scale. Otherwise every rate would seem learnt, merely because the time scale is.
    points = search.prior.named(search.prior.draw(SAMPLES // 4, np.random.default_rng(0)))
    points["log life"][:] = 0
    prior = _samples_of(search.first_calibration.trials(points, search.key))
    widths = {name: _interval_width(name, values) for name, values in prior.items() if name != "tau"}
    if k_range := search.calibration.k_range:
        widths["k"] = min(widths["k"], math.log(k_range.high / max(k_range.low, 1e-300)))
    return {name for name, width in widths.items() if _interval_width(name, samples[name]) > _PRIOR_ONLY_WIDTH * width}


def _positions(values: Any, prior: Range) -> np.ndarray:
    return (values - prior.low) / (prior.high - prior.low)


def _opened_at_edges(estimates: dict[str, Estimate], posterior: Points) -> tuple[dict[str, Estimate], list[str]]:
    """The estimates with their intervals left open where the points pile up at the prior's edge, and notes on that.

    k rises with η, and j with the size, so the interval of each rate is opened together with that of its partner.
    """
    opened = dict(estimates)
    notes = []
    for coordinate, prior, quantity, rate, most, note in (
        ("log odds", LOG_ODDS, "eta", "k", 1.0, _ETA_ABOVE_PRIOR),
        ("log final size", LOG_SIZES, "size", "j", math.inf, _SIZE_ABOVE_PRIOR),
    ):
        positions = _positions(posterior[coordinate], prior)
        if np.mean(positions < _NEAR_EDGE) > _PILED_UP_SHARE:
            opened |= {name: replace(opened[name], low=0.0) for name in (quantity, rate)}
            if quantity == "size" and np.median(positions) < 2 * _NEAR_EDGE:
                # Compartments that are smaller than any in the prior could have any η.
                opened["eta"] = replace(opened["eta"], low=0.0, high=1.0, prior_only=True)
                notes.append(_SIZE_BELOW_PRIOR)
        if np.mean(positions > 1 - _NEAR_EDGE) > _PILED_UP_SHARE:
            opened[quantity] = replace(opened[quantity], high=most)
            opened[rate] = replace(opened[rate], high=math.inf)
            if not opened[quantity].prior_only:
                notes.append(note)
    return opened, notes


def stuck_at_edges(search: Search) -> list[str]:
    """In words, what the search wants to take beyond the prior. The other coordinates then make up for it."""
    stuck = []
    for name, values in search.population.items():
        prior = search.prior.ranges[name]
        if name in _ARBITRARY_ENDS and name.removeprefix("trait ") not in search.cell.template.constants:
            position = _positions(np.median(values), prior._replace(low=max(prior.low, prior.least)))
            if position > 1 - _AT_THE_EDGE or (position < _AT_THE_EDGE and prior.least < prior.low):
                stuck.append(_ARBITRARY_ENDS[name])
    return stuck


def size_is_stuck(posterior: Points) -> bool:
    """Whether the size lies beyond the prior. It shows only in fluctuations, so traits make up for it, and not η."""
    return not _NEAR_EDGE < _positions(np.median(posterior["log final size"]), LOG_SIZES) < 1 - _NEAR_EDGE


def undetermined(name: str, estimate: Estimate) -> Estimate:
    """A trait of a fit that cannot be trusted may have any value. A free constant keeps its interval."""
    if name not in TRAITS:
        return replace(estimate, prior_only=True)
    low, high = sorted((float(TRAITS[name].field.default), _limit_of(TRAITS[name])))
    return Estimate(estimate.value, low, high, prior_only=True)


def _limit_of(trait: Trait) -> float:
    """What lies beyond the far end of a trait's prior."""
    return 0.0 if trait.value_at(trait.reach) < trait.field.default else math.inf


def _trait_estimate(trait: Trait, coordinates: np.ndarray, is_constant: bool) -> Estimate:
    """An interval that reaches the edge of the prior goes on to the limit of the trait. A constant's range is given."""
    low, median, high = np.quantile(coordinates, [0.025, 0.5, 0.975], method="nearest").tolist()
    is_wide = high - low > _PRIOR_ONLY_WIDTH * trait.reach
    if not (low or trait.field.whole):
        # Nearly all samples may have the paper's value, yet no film rules out a value that is very near it.
        high = max(high, np.quantile(np.append(coordinates[coordinates > 0], trait.near_edge * trait.reach), 0.75))
    digits = 3 if trait.field.default else 2
    ends = [to_digits(trait.value_at(end), digits + is_constant) for end in (low, high)]
    if high > (1 - trait.near_edge) * trait.reach and not is_constant:
        ends[1] = _limit_of(trait)
    value = to_digits(trait.value_at(median), digits + is_constant)
    return Estimate(value, min(ends), max(ends), is_wide and (is_constant or low == 0))


def _agreed_behaviour(cell: Cell, trials: list[Trial]) -> str:
    """The class of behaviour that nearly all of a few sampled models have, or "undecided"."""
    behaviours = [portrait(_model_of(cell, trial)).behaviour for trial in trials[:_MODELS_CLASSIFIED]]
    commonest = max(sorted(set(behaviours)), key=behaviours.count)
    return commonest if behaviours.count(commonest) >= _AGREEING_SHARE * len(behaviours) else UNDECIDED


def summarise(search: Search, posterior: Points, seed: int) -> PosteriorSummary:
    """The intervals average over the fusion laws and the traits. The rates are those of one model, so that they fit."""
    cell = search.cell
    trials = search.calibration.trials(posterior, search.key)
    samples = _samples_of(trials)
    best = _best_result(search, posterior, trials, samples, seed)
    estimates = {
        name: credible_interval(samples[name], getattr(best.model, name, None) if name not in ("eta", "tau") else None)
        for name in QUANTITIES
    }
    for name in _not_learnt(samples, search):
        estimates[name] = replace(estimates[name], prior_only=True)
    estimates, notes = _opened_at_edges(estimates, posterior)

    traits = {}
    for name, trait in cell.fitted.items():
        coordinates = posterior[f"trait {name}"]
        is_constant = name in cell.template.constants
        traits[name] = _trait_estimate(trait, coordinates, is_constant)
        samples[f"trait {name}"] = np.array([trial.values[name] for trial in trials], float)
        if is_constant and np.mean(np.abs(coordinates - 0.5) > 0.5 - _NEAR_EDGE) > 2 * _PILED_UP_SHARE:
            notes.append(Message("{} may lie beyond its range: widen that with {free}.", name))
    return PosteriorSummary(best, estimates, traits, samples, _agreed_behaviour(cell, trials), notes)
