"""Closing in on the posterior: rounds of simulated films, each from the region that the last one left."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from vesmat.engines.control import Control
from vesmat.engines.gillespie.rng import derived_key
from vesmat.questions.fitting.cameras import Camera, Scene
from vesmat.questions.fitting.film import Film
from vesmat.questions.fitting.prior import OF_THE_MODEL, Prior
from vesmat.questions.fitting.regression import log_evidence, posterior_points


class Round(NamedTuple):
    most_films: int
    fewest_films: int
    events: float
    """Once the fewest are made, films stop when they have cost this."""
    compartments: float = math.inf
    """The first round meets the dearest models and need only be rough, so its films are small."""


TRACK_ROUNDS = (Round(900, 600, 2e8, 12), Round(1200, 900, 4e8), Round(4200, 2400, 1.5e9))
LIFETIME_ROUNDS = (Round(600, 400, 2e8, 60), Round(600, 400, 2e8), Round(1500, 700, 6e8))
# Films are shared out in small bundles, and the cost is looked at after a fixed number, whatever the threads.
_BUNDLE, _BETWEEN_LOOKS = 25, 300
_FEWEST_USEFUL = 60
# A law whose evidence falls this far behind, in its logarithm, is not followed further.
_HOPELESS = 12.0


class Reel(NamedTuple):
    """Simulated films: the point that each came from, and its statistics."""

    points: np.ndarray
    statistics: np.ndarray
    films: list[Film]
    tried: int


def shoot_reel(
    camera: Camera,
    prior: Prior,
    points: np.ndarray,
    key: np.uint64,
    control: Control,
    budget: Round | None = None,
    tick: Callable[[int], None] | None = None,
) -> Reel:
    """Film the points in turn. The films themselves are kept only if there is no `budget`."""
    steps = prior.atlas.shape.steps
    scenes = [
        Scene(laws, steps, km, point[OF_THE_MODEL:], derived_key(key, number))
        for number, (point, (laws, km)) in enumerate(zip(points, prior.laws(points), strict=True))
    ]
    made: dict[int, tuple[np.ndarray, Film | None]] = {}
    costs, tried = np.zeros(len(scenes)), 0

    def work(first: int, inner: Control) -> None:
        for number, (film, cost) in enumerate(camera.shoot(scenes[first : first + _BUNDLE], inner), first):
            costs[number] = cost
            if film and np.isfinite(statistics := camera.statistics(film, inner)).all():
                made[number] = statistics, None if budget else film

    while tried < len(scenes) and not (budget and len(made) >= budget.fewest_films and costs.sum() > budget.events):
        control.each(work, range(tried, min(tried + _BETWEEN_LOOKS, len(scenes)), _BUNDLE))
        tried = min(tried + _BETWEEN_LOOKS, len(scenes))
        if tick:
            tick(tried)
    order = sorted(made)
    films = [film for number in order if (film := made[number][1])]
    return Reel(points[order], np.array([made[number][0] for number in order]), films, tried)


@dataclass(eq=False)
class Candidate:
    """One fusion law, as far as it has been followed."""

    prior: Prior
    points: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    """Samples of its posterior."""
    log_evidence: float = -math.inf
    probability: float = 0.0


def _follow(candidate: Candidate, reel: Reel, log_share: float, measured: np.ndarray) -> None:
    """With too few films to learn from, the candidate stays as the last round left it."""
    if len(reel.points) < _FEWEST_USEFUL + reel.statistics.shape[-1]:
        return
    candidate.points = candidate.prior.confined(posterior_points(reel.points, reel.statistics, measured))
    seen = math.log(len(reel.points) / reel.tried)
    candidate.log_evidence = log_share + seen + log_evidence(reel.points, reel.statistics, measured)


def search(
    camera: Camera,
    priors: list[Prior],
    rounds: tuple[Round, ...],
    key: np.uint64,
    control: Control,
    progress: Callable[[float], None],
) -> list[Candidate]:
    """The laws that could have made the film, the likeliest first. None, if no model makes any film like it."""
    candidates = [Candidate(prior) for prior in priors]
    done, total = 0.0, sum(budget.most_films for budget in rounds)
    for number, budget in enumerate(rounds):
        sized = camera.for_at_most(budget.compartments)
        measured = sized.measured_statistics(key, control)
        for candidate in candidates:
            own_key = derived_key(key, candidate.prior.atlas.shape.fusion, number)
            region = candidate.prior.around(candidate.points) if number else candidate.prior
            points, log_share = region.draw(budget.most_films, np.random.default_rng(int(own_key)))

            def tick(films: int, before: float = done, sharing: int = len(candidates)) -> None:
                progress((before + films / sharing) / total)

            _follow(candidate, shoot_reel(sized, region, points, own_key, control, budget, tick), log_share, measured)
            done += budget.most_films / len(candidates)
        best = max(candidate.log_evidence for candidate in candidates)
        candidates = [candidate for candidate in candidates if candidate.log_evidence > best - _HOPELESS]
        if not candidates:
            return []
    weights = [math.exp(candidate.log_evidence - best) for candidate in candidates]
    for candidate, weight in zip(candidates, weights, strict=True):
        candidate.probability = weight / sum(weights)
    return sorted(candidates, key=lambda candidate: -candidate.probability)
