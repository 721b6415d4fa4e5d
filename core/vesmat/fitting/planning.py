"""Planning an experiment: what a fit would say about a known model, for each number of tracks and frame interval.

Fitting hundreds of trial films would take an hour. But a fit's simulations teach it about every film that is like the
measured one. So one search is run, on the mean statistics of the trial films, and its likelihood then says how far each
trial film would move the estimate. The search goes from one design to the next, so only the first starts from the
prior.
"""

import math
import statistics
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from vesmat.errors import InputError, Message, OutOfRange, quoted, require
from vesmat.fitting import rounds
from vesmat.fitting.film import Film, Group
from vesmat.fitting.findings import FEWEST_FOR_A_VERDICT
from vesmat.fitting.fitter import prepared
from vesmat.fitting.inputs import Filming, KnownHabits
from vesmat.fitting.observation import MOST_COMPARTMENTS, TrackObservationModel
from vesmat.fitting.prior import LOG_ODDS, matrix
from vesmat.fitting.search import Search
from vesmat.fitting.synthetic import record, scaled
from vesmat.fitting.traits import SPREADS, TRAITS, Cell
from vesmat.model import Model, law_name
from vesmat.reporting.report import Answer
from vesmat.solvers.choice import evaluate
from vesmat.solvers.effort import Purpose, effort_for
from vesmat.solvers.gillespie.rng import derived_key
from vesmat.solvers.result import Result
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.settings import Progress, Settings
from vesmat.version import VERSIONS

TRIAL_FILMS = 100
_SAMPLES = 1600


@dataclass(frozen=True, kw_only=True)
class Design:
    """One way to film, and what a fit of such a film can be expected to give. NaN is unfinished."""

    tracks: int
    interval: float
    frames: float = math.nan
    """The mean number of frames in a track."""
    eta_width: float = math.nan
    """The median width of the 95 % interval of η."""
    verdict_chance: float = math.nan
    """The chance of a verdict that is firm and right."""
    difference_chance: float = math.nan
    """The chance that the interval of the difference in η from the pinned model leaves out 0, on the right side."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Plan(Answer):
    designs: list[Design]
    model: Model
    eta: float
    pinned: Model | None = None
    pinned_eta: float = math.nan
    settings: dict[str, Any]
    """How the films are made and fitted, besides their tracks and interval."""
    seed: int

    def rows(self) -> Iterator[dict[str, Any]]:
        shared = {"eta": self.eta, "pinned_eta": self.pinned_eta, **self.model.to_dict(), **self.settings}
        return (vars(design) | shared | {"seed": self.seed} | VERSIONS for design in self.designs)

    def to_pandas(self) -> Any:
        return require("pandas", "pandas", "to_pandas()").DataFrame(self.rows())


class _Trials(NamedTuple):
    interval: float
    frames: float
    etas: np.ndarray
    """A row for each trial film, with samples of the posterior that its fit would give."""


class _MeanFilm(TrackObservationModel):
    """The observation of many films of one design. What it has measured is the mean of their statistics."""

    DEGREES_OF_FREEDOM = 1e4
    """Heavy tails reward a close match, and a mean matches more closely than any film. So its likelihood is normal."""

    def __init__(self, films: list[Film], control: Control) -> None:
        # A fit takes its limit of detection from its film's shortest life, which varies greatly among small films.
        typical = sorted(films, key=lambda film: film.lifetimes.min())[len(films) // 2]
        super().__init__(typical, KnownHabits(), control)
        self._films = films

    def measured_statistics(self, key: np.uint64, control: Control) -> np.ndarray:
        return self.of_each_film(key, control).mean(axis=0)

    def of_each_film(self, key: np.uint64, control: Control) -> np.ndarray:
        return np.array([self.statistics_in_parts(film, key, control) for film in self._films])


def _as_fitted(film: Film, scaling: str) -> Film:
    return prepared(Group(None, replace(film, channels=scaled(film, scaling)), len(film.lifetimes), 0.0)).film


def _trial_fits(
    model: Model, designs: list[Filming], simple: bool, seed: int, control: Control, progress: Callable[[float], None]
) -> Iterator[_Trials]:
    """The designs should come with the least informative first, so that each search goes on from a wider posterior."""
    # A fit could not find a trait that lies beyond its prior, so it would have to be told that one.
    paper = {
        name: trait.field.default
        for name, trait in TRAITS.items()
        if name not in (*SPREADS, *model.constants) and trait.covers(getattr(model, name))
    }
    unknown = model.replace(
        j=1, k=1, fusion="constant" if law_name(model, "fusion") else None, **({} if simple else paper)
    )
    cell = Cell.parse(unknown, None, simple, None)
    search = None
    for number, filming in enumerate(designs):
        recorded = record(model, filming, TRIAL_FILMS, seed, control)
        films = [_as_fitted(film, filming.scaled) for film in recorded]
        # Dense films are thinned, and a few by another stride than the rest. Those could not share one search.
        interval = statistics.mode(film.interval for film in films)
        films = [film for film in films if film.interval == interval]
        observation = _MeanFilm(films, control)
        if search:
            start, budgets = search.of_another_film(observation), rounds.FURTHER_DESIGN_ROUNDS
        else:
            start = Search.start(cell, observation, None, derived_key(np.uint64(seed), "plan"), control)
            budgets = rounds.FIRST_DESIGN_ROUNDS
        *_, search = start, *start.rounds(budgets, lambda share, done=number: progress((done + share) / len(designs)))  # type: ignore[misc]
        if search.likelihood is None or search.likelihood is start.likelihood:
            raise OutOfRange(Message("a fit could not describe films of this model: give a shorter {interval}."))
        assert isinstance(search.observation, _MeanFilm)
        of_films = search.observation.limited_to(search.compartments).of_each_film(search.key, control)
        posterior = search.draw(_SAMPLES)
        log_odds = posterior["log odds"]
        shifts = search.likelihood.shifts(matrix(posterior, search.prior.ranges), log_odds, of_films)
        frames = np.mean([film.lengths.mean() for film in recorded])
        yield _Trials(recorded[0].interval, frames, expit(log_odds + np.resize(shifts, TRIAL_FILMS)[:, None]))


def _chance_of_excluding(samples: np.ndarray, level: float, truth: float) -> float:
    """The share of rows whose 95 % interval lies wholly on the same side of `level` as the truth does."""
    return float(np.mean(np.quantile(np.sign(truth - level) * (samples - level), 0.025, axis=1) > 0))


def _truth(model: Model, seed: int, control: Control) -> Result:
    result = evaluate(model, effort_for(Settings(seed=seed), Purpose.SCAN_POINT), control)
    if result.status != "ok" or not LOG_ODDS.low < logit(result.eta) < LOG_ODDS.high:
        found = "unknown" if math.isnan(result.eta) else f"{'at least ' * (result.status != 'ok')}{result.eta:.3g}"
        raise OutOfRange(
            f"η of {model!r} is {found}, and a fit tries only 0.007 to 0.98: plan for a less extreme model."
        )
    return result


def plan_experiment(
    models: list[Model], designs: list[Filming], simple: bool, seed: int, control: Control, progress: Progress | None
) -> Plan:
    """`models` has the model, and then any pinned one."""
    fewest = min((filming.tracks for filming in designs), default=0)
    if fewest < FEWEST_FOR_A_VERDICT or max(filming.tracks for filming in designs) > MOST_COMPARTMENTS:
        raise InputError(
            f"tracks = {quoted(sorted({filming.tracks for filming in designs}))} is not allowed: give numbers from "
            f"{FEWEST_FOR_A_VERDICT}, the fewest for a verdict, to {MOST_COMPARTMENTS:,}, beyond which a fit's "
            "intervals narrow no further."
        )
    truths = [_truth(model, seed, control) for model in models]
    designs = sorted(designs, key=lambda filming: (filming.tracks, -filming.interval))
    own, other = truths[0], truths[-1]
    settings = {name: value for name, value in vars(designs[0]).items() if name not in ("tracks", "interval")}
    comparison: dict[str, Any] = {} if other is own else {"pinned": other.model, "pinned_eta": other.eta}
    rows = [Design(tracks=filming.tracks, interval=filming.interval or math.nan) for filming in designs]

    def plan_so_far() -> Plan:
        return Plan(
            designs=list(rows),
            model=own.model,
            eta=own.eta,
            settings=settings | {"simple": simple},
            seed=seed,
            **comparison,
        )

    def report(model_number: int, share: float) -> None:
        if progress:
            progress(int(100 * (model_number + share)), 100 * len(truths))

    control.watch.known = plan_so_far
    etas = []
    for index, trials in enumerate(_trial_fits(own.model, designs, simple, seed, control, partial(report, 0))):
        etas.append(trials.etas)
        low, high = np.quantile(trials.etas, [0.025, 0.975], axis=1)
        rows[index] = Design(
            tracks=designs[index].tracks,
            interval=trials.interval,
            frames=round(float(trials.frames), 1),
            eta_width=round(float(np.median(high - low)), 3),
            verdict_chance=_chance_of_excluding(trials.etas, 0.5, own.eta),
        )
    if other is not own:
        # Without a given interval, the pinned model is filmed at the one that suits the first.
        designs = [replace(filming, interval=row.interval) for filming, row in zip(designs, rows, strict=True)]
        for index, trials in enumerate(
            _trial_fits(other.model, designs, simple, seed + 1, control, partial(report, 1))
        ):
            chance = _chance_of_excluding(etas[index] - trials.etas, 0, own.eta - other.eta)
            rows[index] = replace(rows[index], difference_chance=chance)
    return plan_so_far()
