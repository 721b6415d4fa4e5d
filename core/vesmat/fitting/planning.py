"""`plan`: what a fit would say about a known model, for each number of tracks and frame interval.

Fitting hundreds of trial films would take an hour. But a fit's simulations teach it about every film that is like the
measured one. So one search is run, on the mean statistics of the trial films, and its likelihood then says how far each
trial film would move the estimate. The search goes from one design to the next, so only the first starts from the
prior.
"""

import itertools
import math
import statistics
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit

from vesmat.errors import InputError, Message, OutOfRange, quoted
from vesmat.fitting import rounds
from vesmat.fitting.estimates import widened
from vesmat.fitting.film import Film, Group
from vesmat.fitting.findings import FEWEST_FOR_A_VERDICT
from vesmat.fitting.inputs import IMAGING, Filming, KnownHabits
from vesmat.fitting.observation import MOST_COMPARTMENTS, TrackObservationModel
from vesmat.fitting.prior import LOG_ODDS, matrix
from vesmat.fitting.regression import on_one_blas_thread
from vesmat.fitting.search import Search
from vesmat.fitting.synthetic import filming_among, imaging_in_words, in_unit_of_interval, record, scaled
from vesmat.fitting.tidying import prepared
from vesmat.fitting.traits import SPREADS, TRAITS, Cell
from vesmat.io import records
from vesmat.io.csv_out import PINNED_PREFIX
from vesmat.io.records import Record
from vesmat.model import Model, held_pair, in_unit_of, law_name, with_changes
from vesmat.model.fields import unwrapped
from vesmat.reporting import report
from vesmat.reporting.answer import Answer
from vesmat.reporting.charts import SERIES_COLOURS, Chart, Dots, Layer, Line, Page, Scale, fitted
from vesmat.reporting.differences import differences_in_words, held_remark
from vesmat.reporting.drawing import Drawing
from vesmat.reporting.numbers import model_line, number, with_time_unit
from vesmat.reporting.report import Columns, Report
from vesmat.solvers.choice import evaluate
from vesmat.solvers.effort import Purpose, effort_for
from vesmat.solvers.gillespie.rng import derived_key
from vesmat.solvers.options import model_or_default, parse_sampling
from vesmat.solvers.result import Result
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.settings import Progress, Settings
from vesmat.version import VERSIONS

TRIAL_FILMS = 100
_SAMPLES = 1600
# A design is recommended if its chance is at least this.
_GOOD_CHANCE = 0.8
_CHANCES = {"verdict_chance": "firm, right verdict", "difference_chance": "told from pinned"}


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
    kind = "plan"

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
        shared |= {"seed": self.seed, **VERSIONS, "held": " ".join(held_pair(self.model))}
        if self.pinned:
            shared |= {PINNED_PREFIX + name: value for name, value in self.pinned.to_dict().items()}
        return (vars(design) | shared for design in self.designs)

    def to_pandas(self) -> Any:
        import pandas as pd

        return pd.DataFrame(self.rows())

    @classmethod
    def document_from_rows(cls, rows: Iterator[Record]) -> dict[str, Any]:
        designs = list(rows)
        first = designs[0]
        pinned = records.columns_under(PINNED_PREFIX, first)
        settings = {name: field.parse(first[name]) for name, field in IMAGING.items() if name in first}
        settings["simple"] = first["simple"].lower() == "true"
        return records.with_model(first) | {
            "designs": designs,
            "settings": settings,
            "pinned": pinned if "km" in pinned else None,
        }

    def pinned_model(self) -> Model | None:
        return self.pinned

    def method_sentences(self) -> list[str]:
        return [
            "The precision of each design was predicted from the likelihood that a fit learns, for simulated films."
        ]

    def describe(self, most_rows: int) -> Report:
        chances = _chances(self)
        rows = [["tracks", "interval", "frames", "width of η's interval", *map(_CHANCES.__getitem__, chances)]]
        for design in self.designs:
            row = [
                f"{design.tracks:,}",
                _interval(self, design.interval),
                number(design.frames, 3),
                number(design.eta_width, 2),
            ]
            rows.append(row + [_percent(getattr(design, name)) for name in chances])
        truth = f"η = {number(self.eta, 3)}"
        if len(chances) > 1:
            truth += f", and {number(self.pinned_eta, 3)} for the pinned model"
        fit = "takes the traits as known" if self.settings["simple"] else "must find the traits"
        method = (
            f"{truth}. Each row is from {TRIAL_FILMS} trial films, with {imaging_in_words(self.settings)}, "
            f"and a fit that {fit}. Widths are good to about 30 %, and chances are rougher. Seed {self.seed}."
        )
        table = Columns(rows, ("blue", "blue", "muted", "ink", "ink", "ink")[: len(rows[0])])
        differences = _differences(self)
        numbers: list[report.Block] = [table, *map(report.Line, differences)]
        return Report(
            _headline(self),
            numbers,
            method=[model_line(self.model), method],
            with_data=" ".join([*differences, method]),
        )

    def draw(self, drawing: Drawing) -> Page:
        widths = fitted("width of η's interval", [design.eta_width for design in self.designs])
        charts = [_chart(self, name, Scale(f"chance: {_CHANCES[name]}", 0, 1.05)) for name in reversed(_chances(self))]
        return Page([_chart(self, "eta_width", widths), *charts], 3)


def _differences(plan: Plan) -> list[str]:
    if plan.pinned is None:
        return []
    return [f"{differences_in_words(plan.pinned, plan.model)} {held_remark(plan.pinned, plan.model)}".strip()]


def _chances(plan: Plan) -> list[str]:
    return list(_CHANCES)[: 1 if math.isnan(plan.pinned_eta) else 2]


def _interval(plan: Plan, interval: float) -> str:
    return with_time_unit(number(interval), plan.model)


def _percent(chance: float) -> str:
    if math.isnan(chance):
        return "unfinished"
    return "over 95 %" if chance > 0.95 else "under 5 %" if chance < 0.05 else f"{5 * round(20 * chance)} %"


def _headline(plan: Plan) -> str:
    *_, name = _chances(plan)
    aim = "a firm, right verdict" if name == "verdict_chance" else "telling the two models apart by η"
    for design in plan.designs:
        if (chance := getattr(design, name)) >= _GOOD_CHANCE:
            filming = f"{design.tracks:,} tracks, with a frame every {_interval(plan, design.interval)}"
            return f"{filming}, are enough: the chance of {aim} is {_percent(chance)}."
    if math.isnan(getattr(plan.designs[-1], name)):
        return "Unfinished: no design has yet proved to be enough."
    return f"None of these designs has a chance of {100 * _GOOD_CHANCE:.0f} % of {aim}: try more tracks."


def _chart(plan: Plan, name: str, y: Scale) -> Chart:
    layers: list[Layer] = []
    intervals = sorted({design.interval for design in plan.designs if design.interval > 0})
    for interval, colour in zip(intervals, itertools.cycle(SERIES_COLOURS)):
        points = [(design.tracks, getattr(design, name)) for design in plan.designs if design.interval == interval]
        tracks, values = zip(*points, strict=True)
        label = f"every {_interval(plan, interval)}"
        layers += [Line(tracks, values, label, colour), Dots(tracks, values, f"_{label}", colour)]
    return Chart(fitted("tracks", [design.tracks for design in plan.designs], log=True), y, layers)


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
    for index, filming in enumerate(designs):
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
        *_, search = start, *start.rounds(budgets, lambda share, done=index: progress((done + share) / len(designs)))  # type: ignore[misc]
        if search.likelihood is None or search.likelihood is start.likelihood:
            raise OutOfRange(Message("a fit could not describe films of this model: give a shorter {interval}."))
        assert isinstance(search.observation, _MeanFilm)
        of_films = search.observation.limited_to(search.compartments).of_each_film(search.key, control)
        posterior = search.draw(_SAMPLES)
        log_odds = posterior["log odds"]
        shifts = search.likelihood.shifts(matrix(posterior, search.prior.ranges), log_odds, of_films)
        frames = np.mean([film.lengths.mean() for film in recorded])
        etas = expit(widened(log_odds) + np.resize(shifts, TRIAL_FILMS)[:, None])
        yield _Trials(recorded[0].interval, frames, etas)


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


@on_one_blas_thread
def _plan(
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
    settings = {name: value for name, value in vars(designs[0]).items() if name in IMAGING}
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

    def report_progress(model_number: int, share: float) -> None:
        if progress:
            progress(int(100 * (model_number + share)), 100 * len(truths))

    control.watch.known = plan_so_far
    etas = []
    for index, trials in enumerate(_trial_fits(own.model, designs, simple, seed, control, partial(report_progress, 0))):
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
            _trial_fits(other.model, designs, simple, seed + 1, control, partial(report_progress, 1))
        ):
            chance = _chance_of_excluding(etas[index] - trials.etas, 0, own.eta - other.eta)
            rows[index] = replace(rows[index], difference_chance=chance)
    return plan_so_far()


def _listed(values: Any) -> list[Any]:
    """The values in "10,40" or a sequence. A single value is a list of one."""
    values = values.split(",") if isinstance(values, str) else unwrapped(values)
    return list(values) if isinstance(values, Iterable) else [values]


def plan(
    model: Model | None = None,
    *,
    tracks: Any = (10, 40, 160),
    interval: Any = None,
    pinned: Model | str | None = None,
    simple: bool = False,
    **options: Any,
) -> Plan:
    """For each of `tracks` and each `interval`: how wide a fit's interval of η would be, and how sure its verdict.

    With `pinned`, also the chance of telling the two models apart by η. It is a Model, or changes to `model` such as
    "k=0.3". `simple` plans for a fit that is told the model's traits. `options` are as for `film`.
    """
    filming = filming_among(options)
    seed, control, progress = parse_sampling(options)
    intervals = _listed(interval)
    if isinstance(pinned, str):
        pinned = with_changes(model_or_default(model), pinned)
    model = in_unit_of_interval(model_or_default(model), *intervals)
    models = [model] if pinned is None else [model, in_unit_of(model_or_default(pinned), model)]
    unit = model.time_unit
    designs = {Filming.parse(unit, tracks=n, interval=each, **filming) for n in _listed(tracks) for each in intervals}
    return _plan(models, list(designs), bool(simple), seed, control, progress)
