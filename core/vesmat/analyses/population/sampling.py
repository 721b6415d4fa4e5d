"""`population`: following steady places through a treatment, in rounds, until the means are precise."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Unpack

import numpy as np

from vesmat.analyses.population.answer import FLUXES, Population
from vesmat.analyses.population.settings import POPULATION_SETTINGS
from vesmat.analyses.population.steady import GROUPS, MOST_EVENTS, Source, ratio_of_sums, source_for
from vesmat.analyses.treatment import At, Change, as_text, parse_time, parse_treatment, stages_of
from vesmat.errors import GrowsForEver, InputError
from vesmat.model import Model, laws_of
from vesmat.model.soundness import require_sound
from vesmat.solvers.distribution import Distribution, on_lattice
from vesmat.solvers.gillespie import scalar
from vesmat.solvers.gillespie.orders import END_A, END_B, END_COLUMNS, END_EVENTS, END_TIME, Order, RunSpec
from vesmat.solvers.options import Sampling, model_or_default, parse_sampling, pinned_beside
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.settings import Progress

_TOLERANCE = 0.01
_FIRST_ROUND, _LARGEST_ROUND, _GROWTH = 512, 2**18, 6
# So many make smooth histograms.
_COMPARTMENTS_FOR_PICTURES = 20_000
# Work is counted in events. Within the first figure, half a second's worth, everything is made precise. Within the
# second, only the means that are not fluxes, which cost far less.
_USUAL_WORK, _MOST_WORK = 2e7, 4e8
_KEPT_COMPARTMENTS, _MOST_SAMPLES = 100_000, 20_000_000
# The mean over fewer compartments than this has no error bar to speak of.
_FEWEST_PRESENT = 10
# With several steps, departures are counted within this many 1/km of a time, and within this share of a life.
_WINDOW, _WINDOW_IN_LIVES = 0.1, 0.03
_BINS = 400


def _windows(times: np.ndarray, order: Order, source: Source) -> tuple[np.ndarray, np.ndarray]:
    """The ends of a short stretch about each time, which crosses no change."""
    half = min(_WINDOW / max([1.0, *(stage.speed for stage in order.stages)]), _WINDOW_IN_LIVES * source.timescale)
    changes = np.array([0.0, *(stage.time for stage in order.stages), math.inf])
    following = np.maximum(np.searchsorted(changes, times), 1)
    return np.maximum(times - half, changes[following - 1]), np.minimum(times + half, changes[following])


class _Places:
    """The sums over a growing number of places. Their time 0 is the first change, since all is steady until then."""

    def __init__(self, source: Source, changes: list[Change], t: np.ndarray, kept: int) -> None:
        self.source = source
        model = source.model
        origin = changes[0].time if changes else 0.0
        self._times = np.maximum(t - origin, 0) * model.km
        spec = RunSpec(0.0, 0.0, float(model.steps), MOST_EVENTS, float(self._times[-1]))
        self._order = Order(source.key, laws_of(model), spec, range(0), stages_of(model, changes, origin))
        self._windows = np.minimum(_windows(self._times, self._order, source), spec.until)
        self._grid = np.unique([self._times, *(self._windows if model.steps != 1 else [])])
        self._sums = np.zeros((GROUPS, len(self._grid), scalar.SUM_COLUMNS))
        self._counts = np.zeros((GROUPS, 1))
        self._present = np.empty((0, END_COLUMNS))
        self._kept = kept
        self.count = 0
        self.work = 0.0

    def add(self, count: int, control: Control) -> None:
        starts = self.source.draw(count)
        groups = starts[:, scalar.START_RUN] % GROUPS
        ends = np.empty((count, END_COLUMNS))

        def follow(group: int, inner: Control) -> None:
            own = groups == group
            sums, ends[own] = scalar.follow_places(starts[own], self._order, self._grid, inner)
            self._sums[group] += sums
            self._counts[group] += own.sum()

        control.each(follow, range(GROUPS))
        present = ends[ends[:, END_A] > 0]
        self._present = np.concatenate([self._present, present[: self._kept - len(self._present)]])
        self.count += count
        # Drawing a place costs about ten events, and adding it to the sums at one time half of one.
        self.work += ends[:, END_EVENTS].sum() + count * (10 + len(self._grid) / 2)

    def _at(self, times: np.ndarray, column: int) -> np.ndarray:
        return self._sums[:, np.searchsorted(self._grid, times), column]

    def course(self) -> dict[str, np.ndarray]:
        """Each mean and its standard error, in the model's units."""
        model = self.source.model
        present, size, phi, age, budding, leaving = (self._at(self._times, each) for each in range(scalar.SUM_COLUMNS))
        departure_rate = np.ones(len(self._times))
        if model.steps != 1:
            early, late = self._windows
            departure_rate /= np.where(late > early, late - early, 1)
            leaving = (self._at(late, scalar.SUM_LEAVING) - self._at(early, scalar.SUM_LEAVING)) * departure_rate
        present_enough = np.where(present.sum(axis=0) < _FEWEST_PRESENT, math.nan, present)
        means = {
            "occupied": ratio_of_sums(present, self._counts),
            "size": ratio_of_sums(size, present_enough),
            "phi": ratio_of_sums(phi, present_enough),
            "vesicle_flux": ratio_of_sums(budding, self._counts),
            "compartment_flux": ratio_of_sums(leaving, self._counts),
            "age": ratio_of_sums(age, present_enough),
        }
        # A count that is low by chance also scatters too little, so it is taken to be uncertain by two places more.
        typical_size = np.fmax(means["size"][0], means["size"][0][0])
        further_errors = {
            "occupied": 2 / self.count,
            "compartment_flux": 2 * typical_size * departure_rate / self.count,
            "age": self.source.age_error * means["age"][0],
        }
        known = self.source.known()
        course: dict[str, np.ndarray] = {}
        for name, (mean, error) in means.items():
            error = np.hypot(error, further_errors.get(name, 0))
            if name in known:
                mean[self._times == 0], error[self._times == 0], _ = known[name]
            unit = model.km if name in FLUXES else 1 / model.km if name == "age" else 1
            course |= {name: mean * unit, f"{name}_se": error * unit}
        return course

    def samples(self) -> dict[str, np.ndarray]:
        """The compartments that are there at the end."""
        model = self.source.model
        a, b, age = self._present[:, [END_A, END_B, END_TIME]].T
        return {"a": a, "b": b, "size": (a + b) / model.nv, "phi": b / (a + b), "age": age / model.km}


def _distributions(samples: dict[str, np.ndarray], nv: int) -> dict[str, Distribution]:
    found: dict[str, Distribution] = {}
    for name in ("size", "phi", "age"):
        values = samples[name]
        if len(values) < _FEWEST_PRESENT or not np.isfinite(values).all():
            continue
        if name == "size" and values.max() * nv < 10 * _BINS:
            found[name] = on_lattice(np.bincount((values * nv).round().astype(int)) / len(values), 1 / nv)
        else:
            counts, edges = np.histogram(values, _BINS, (0, 1 if name == "phi" else values.max()))
            found[name] = Distribution(edges, counts / len(values))
    return found


def _places_wanted(places: _Places, course: dict[str, np.ndarray]) -> int:
    """Each error is taken relative to the greatest value of its mean."""
    occupied = course["occupied"]

    def for_precision(name: str) -> float:
        # A mean over compartments matters less at times when few are left.
        weights = occupied / occupied.max() if name in ("size", "phi") else 1.0
        variance = np.nanmax(weights * course[f"{name}_se"] ** 2, initial=0)
        greatest = np.nanmax(course[name], initial=0)
        return places.count * variance / max((_TOLERANCE * greatest) ** 2, 1e-100)

    work_of_one = places.work / places.count
    needed = max(map(for_precision, ("occupied", "size", "phi")))
    desirable = max(*map(for_precision, FLUXES), _COMPARTMENTS_FOR_PICTURES / occupied[0])
    return int(max(min(needed, _MOST_WORK / work_of_one), min(desirable, _USUAL_WORK / work_of_one)))


def _rounds(places: _Places, runs: int | None, control: Control, progress: Progress | None) -> Iterator[dict]:
    """The course after each round."""
    wanted = runs or _FIRST_ROUND
    # The number that is wanted is itself an estimate, so a last few are not worth a round.
    while places.count < (wanted if runs else 0.9 * wanted):
        places.add(min(wanted - places.count, _GROWTH * places.count or _FIRST_ROUND, _LARGEST_ROUND), control)
        course = places.course()
        wanted = runs or _places_wanted(places, course)
        if progress:
            progress(min(places.count, wanted), wanted)
        yield course


def _checked_treatment(model: Model, at: At, until: float | None) -> list[Change]:
    changes = parse_treatment(model, at, until)
    for change in changes:
        try:
            require_sound(change.model)
        except GrowsForEver:
            continue  # It has no time to.
    return changes


def _times(source: Source, changes: list[Change], until: float | None, points: int) -> np.ndarray:
    if not changes:
        return np.zeros(1)
    if until is None:
        first, last = changes[0].time, changes[-1].time
        recovery = max(last - first, last / 4, 3 * source.timescale / source.model.km)
        until = float(f"{last + recovery:.1e}")
    return np.array([float(f"{time:.15g}") for time in np.linspace(0, until, points)])


def population(
    model: Model | None = None,
    *,
    at: At = None,
    until: float | str | None = None,
    points: int | None = None,
    runs: int | None = None,
    samples: bool = False,
    pinned: Model | str | None = None,
    **options: Unpack[Sampling],
) -> Population:
    """The compartments of a steady population, as a fixed cell shows them, and their course after the changes in `at`.

    `at` is such as ["1min:j=0", "5min:washout"]. The course has `points` times from 0 to `until`. `runs` is the number
    of places, by default enough for errors of about 1 %. `samples` keeps all the compartments, and not only those for a
    picture. `pinned` is a Model, or changes such as "k=0.3", that gets the same treatment.
    """
    model = model_or_default(model)
    seed, control, progress = parse_sampling(options)
    until = None if until is None else parse_time(POPULATION_SETTINGS["until"], until, model)
    settings = POPULATION_SETTINGS.parse({"points": points, "runs": runs})
    runs = settings.get("runs")
    changes = _checked_treatment(model, at, until)
    if not changes and (until or points):
        raise InputError("until and points describe a course, but nothing changes: add at, as in --at 1:k=0.")
    if samples and (runs or 0) > _MOST_SAMPLES:
        raise InputError(f"runs = {runs:,} is too many to keep as samples: keep it to {_MOST_SAMPLES:,}.")
    if pinned is not None:
        pinned = pinned_beside(model, pinned)
        _checked_treatment(pinned, as_text(changes), until)

    def answers(source: Source, t: np.ndarray, keeps_all: bool) -> Iterator[Population]:
        """The unfinished answer after each round."""
        control.watch.activity = ("places", source.model)
        own_changes = parse_treatment(source.model, as_text(changes))
        places = _Places(source, own_changes, t, _MOST_SAMPLES if keeps_all else _KEPT_COMPARTMENTS)
        for course in _rounds(places, runs, control, progress):
            present = places.samples()
            yield Population(
                model=source.model,
                at=as_text(changes),
                start=source.name,
                status="unfinished",
                runs=places.count,
                seed=seed,
                course={"t": t} | course,
                distributions=_distributions(present, source.model.nv),
                samples=present if keeps_all else Population.for_a_picture(present),
            )

    source = source_for(model, seed, control)
    t = _times(source, changes, until, settings.get("points", POPULATION_SETTINGS["points"].default))
    latest: list[Population] = []
    control.watch.known = lambda: latest[0] if latest else None
    for answer in answers(source, t, samples):
        latest[:] = [answer]
    if pinned is not None:
        for other in answers(source_for(pinned, seed, control), t, False):
            latest[:] = [replace(answer, pinned=other)]
        answer = replace(answer, pinned=replace(other, status="ok"))
    return replace(answer, status="ok")
