"""From samples of a posterior to estimates. η and τ come from the engines, which answer models across its range."""

import math
from dataclasses import dataclass, replace

import numpy as np

from vesmat.engines.control import Control
from vesmat.engines.effort import Purpose, effort_for
from vesmat.engines.evaluate import answer, evaluate_together
from vesmat.engines.theory.portrait import portrait
from vesmat.model import Model
from vesmat.questions.fitting.atlas import Surface
from vesmat.questions.fitting.findings import QUANTITIES, Estimate
from vesmat.questions.fitting.prior import ODDS, SIZE, TIME, Prior
from vesmat.questions.fitting.search import Candidate
from vesmat.settings import Settings
from vesmat.words import UNDECIDED

Samples = dict[str, np.ndarray]

_SAMPLES = 2000
# The engines answer this many sizes by this many odds. A smooth surface through those evens out any sampling error.
_NODES, _DEGREES = (4, 6), (2, 3)
_NODE_TOL = 0.004
# An interval that keeps this share of the prior's width has learnt next to nothing.
_UNMOVED = 0.7
# An interval is open at an end if this share of the samples lie this near to the prior's edge there.
_PILED_UP, _NEAR_EDGE = 0.05, 0.02
_MODELS_CLASSED, _AGREEING = 10, 0.8


def _model_at(prior: Prior, point: np.ndarray) -> Model:
    rates = prior.rates(point[None])
    return prior.atlas.shape.replace(**{name: float(f"{rates[name][0]:.5g}") for name in ("km", "size", "ratio")})


def _answered(candidate: Candidate, points: np.ndarray, seed: int, control: Control) -> Samples:
    """Every quantity at each of some points, which lie within the candidate's posterior."""
    prior, ends = candidate.prior, np.quantile(candidate.points[:, [SIZE, ODDS]], [0.002, 0.998], axis=0).round(2)
    lines = (np.linspace(low - 0.02, high + 0.02, count) for low, high, count in zip(*ends, _NODES, strict=True))
    sizes, odds = (grid.ravel() for grid in np.meshgrid(*lines))
    models = [_model_at(prior, point).replace(km=1) for point in np.column_stack([sizes, odds, 0 * odds])]
    effort = replace(effort_for(Settings(seed=seed, tol=_NODE_TOL), Purpose.SEARCH_STEP), tries_exact=False)
    results = evaluate_together([answer(model, effort, control) for model in models], control)
    etas = np.clip([result.eta for result in results], 1e-9, 1 - 1e-9)
    place = np.clip(points[:, [SIZE, ODDS]], *ends).T
    true_odds = Surface.through(sizes, odds, np.log(etas / (1 - etas)), _DEGREES)(*place)
    excess = np.array([result.log10_tau for result in results]) * math.log(10) - prior.atlas.log_tau(sizes, odds)
    log_tau = prior.atlas.log_tau(points[:, SIZE], points[:, ODDS]) + Surface.through(sizes, odds, excess, _DEGREES)(
        *place
    )
    rates = prior.rates(points)
    return rates | {"eta": 1 / (1 + np.exp(-true_odds)), "tau": np.exp(np.minimum(log_tau, 600)) / rates["km"]}


def interval(samples: np.ndarray, value: float | None = None) -> Estimate:
    low, middle, high = np.quantile(samples, [0.025, 0.5, 0.975]).tolist()
    middle = middle if value is None else value
    middle, low, high = (float(f"{end:.5g}") for end in (middle, min(low, middle), max(high, middle)))
    return Estimate(middle, low, high)


def _width(name: str, samples: np.ndarray) -> float:
    return float(np.ptp(np.quantile(samples if name == "eta" else np.log(samples), [0.025, 0.975])))


@dataclass(frozen=True, eq=False)
class Summary:
    model: Model
    estimates: dict[str, Estimate]
    samples: Samples
    behaviour: str
    notes: list[str]


def _opened(estimates: dict[str, Estimate], points: np.ndarray, prior: Prior) -> list[str]:
    """Where the posterior presses against the prior's edge, the interval is left open on that side."""
    notes, shares = [], (points - prior.bounds[0]) / np.diff(prior.bounds, axis=0)
    for name, column, top, affected in (("eta", ODDS, 1.0, "k"), ("size", SIZE, math.inf, "j")):
        if np.mean(shares[:, column] < _NEAR_EDGE) > _PILED_UP:
            estimates |= {each: replace(estimates[each], low=0.0) for each in (name, affected)}
            if name == "size" and np.median(shares[:, column]) < 2 * _NEAR_EDGE:
                # Smaller compartments than the prior has could have any η.
                estimates["eta"] = replace(estimates["eta"], low=0.0, high=1.0, prior_only=True)
                notes.append(_TOO_SMALL)
        if np.mean(shares[:, column] > 1 - _NEAR_EDGE) > _PILED_UP:
            estimates |= {
                name: replace(estimates[name], high=top),
                affected: replace(estimates[affected], high=math.inf),
            }
            notes += [] if estimates[name].prior_only else [_AT_THE_EDGE[name]]
    return notes


_TOO_SMALL = "The size may be below 3 vesicles, the least that the fit tries, which leaves η open."
_AT_THE_EDGE = {
    "eta": "η may be above 0.98, the most that the fit tries, so its interval is open at the top.",
    "size": "The size may be above 600, the most that the fit tries, so its interval is open at the top.",
}


def summarise(candidates: list[Candidate], seed: int, chance: np.random.Generator, control: Control) -> Summary:
    """Over the laws, each by its probability. Values are those of the likeliest law's central model."""
    best, parts, drawn, classes = candidates[0], [], [], []
    centre = best.prior.confined(np.median(best.points, axis=0)[None])
    for candidate in candidates:
        if count := round(_SAMPLES * candidate.probability):
            drawn.append(candidate.points[np.resize(chance.permutation(len(candidate.points)), count)])
            parts.append(_answered(candidate, np.vstack([centre, drawn[-1]]), seed, control))
            some = drawn[-1][: round(_MODELS_CLASSED * candidate.probability)]
            classes += [portrait(_model_at(candidate.prior, point)).behaviour for point in some]
    order = chance.permutation(sum(map(len, drawn)))
    samples = {name: np.concatenate([part[name][1:] for part in parts])[order] for name in QUANTITIES}
    # What the prior alone would say, at the measured time scale and with no range for k.
    blind = replace(best.prior, k=None).draw(_SAMPLES, chance)[0]
    blind[:, TIME] = centre[0, TIME]
    before = best.prior.rates(blind) | {"eta": 1 / (1 + np.exp(-blind[:, ODDS]))}
    estimates = {name: interval(samples[name], float(parts[0][name][0])) for name in QUANTITIES}
    for name, values in before.items():
        unmoved = _width(name, samples[name]) > _UNMOVED * _width(name, values)
        estimates[name] = replace(
            estimates[name], prior_only=unmoved or (name == "k" and _fills(samples["k"], best.prior))
        )
    notes = _opened(estimates, np.vstack(drawn), best.prior)
    likeliest = max(sorted(set(classes)), key=classes.count)
    behaviour = likeliest if classes.count(likeliest) >= _AGREEING * len(classes) else UNDECIDED
    return Summary(_model_at(best.prior, centre[0]), estimates, samples, behaviour, notes)


def _fills(k: np.ndarray, prior: Prior) -> bool:
    """Whether samples of k only repeat the range that was given for it."""
    return prior.k is not None and _width("k", k) > _UNMOVED * math.log(prior.k.high / max(prior.k.low, 1e-300))
