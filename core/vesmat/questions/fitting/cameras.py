"""Simulated films that are like a measured one in all but the compartments: as many, as short, and as often cut off."""

import copy
import math
from collections.abc import Sequence
from typing import ClassVar, NamedTuple, Self

import numpy as np

from vesmat.engines.control import Control
from vesmat.engines.films.statistics import describe
from vesmat.engines.films.tracks import MOST_TRIES, FilmRequest, SimulatedFilm, simulate_tracks
from vesmat.engines.gillespie.dispatch import run_together
from vesmat.engines.gillespie.orders import Order, RunSpec, Work
from vesmat.model.laws import Laws
from vesmat.model.units import Span
from vesmat.questions.fitting.film import Film, ages_in, kaplan_meier

# A simulated life is cut off at this many times the longest that was measured.
_HORIZON = 3
_MOST_EVENTS_A_RUN = 1e6
_QUANTILES = np.array([0.1, 0.25, 0.5, 0.75, 0.9])
# What it costs to add noise to a frame and to take its statistics.
_EVENTS_A_FRAME = 50


class Scene(NamedTuple):
    """What is in front of the camera, and how the camera is set."""

    laws: Laws
    steps: float
    km: float
    unknowns: np.ndarray
    key: np.uint64


class Shot(NamedTuple):
    film: Film | None
    """None if too few of the compartments live long enough to be seen."""
    events: float


class Camera:
    """It records lifetimes and, if they were measured, final sizes."""

    MOST_COMPARTMENTS: ClassVar[int] = 1000
    """In a simulated film."""

    def __init__(self, measured: Film) -> None:
        self.measured, self.count = measured, min(len(measured.lifetimes), self.MOST_COMPARTMENTS)
        self.shortest, self.typical = float(measured.lifetimes.min()), float(measured.lifetimes.mean())
        self.horizon = _HORIZON * float(measured.lifetimes.max())
        self._cuts, self._uncut = kaplan_meier(measured.lifetimes, ~measured.censored)
        self.unknowns = {} if measured.final_sizes is None else {"noise": Span(0.0, 0.35)}

    def for_at_most(self, count: float) -> Self:
        smaller = copy.copy(self)
        smaller.count = int(min(count, self.count))
        return smaller

    def measured_statistics(self, key: np.uint64, control: Control) -> np.ndarray:
        """A film that is larger than the simulated ones is taken in random parts of their size."""
        total = len(self.measured.lifetimes)
        order = np.random.default_rng(int(key)).permutation(total)
        parts = np.resize(order, (math.ceil(total / self.count), self.count))
        return np.nanmean([self.statistics(self.measured.only(np.sort(part)), control) for part in parts], axis=0)

    @property
    def taus(self) -> Span:
        """Well beyond what could give the measured mean: unseen lives make τ shorter, and censoring longer."""
        return Span(self.typical / 25, 3 * self.typical / np.mean(~self.measured.censored))

    def _limits(self, chance: np.random.Generator) -> np.ndarray:
        """How long each compartment may be watched, drawn from how long the measured ones were."""
        return np.append(self._cuts, self.horizon)[np.searchsorted(-self._uncut, -chance.random(self.count))]

    def _watch(self, scene: Scene) -> Work[Shot]:
        chance, interval = np.random.default_rng(int(scene.key)), self.measured.interval
        spec = RunSpec(scene.laws.nv, 0.0, float(scene.steps), _MOST_EVENTS_A_RUN)
        seen, runs, events = np.zeros((0, 2)), 0, 0.0
        while len(seen) < self.count:
            if runs > MOST_TRIES * (len(seen) + 3):
                return Shot(None, events)
            more = min(math.ceil(1.1 * (self.count - len(seen)) * (runs + 1) / (len(seen) + 1)) + 8, 64 + 8 * runs)
            ends = yield Order(scene.key, scene.laws, spec, range(runs, runs + more))
            lives = ends[:, 0] / scene.km
            lives = np.floor(lives / interval + chance.random(more)) * interval if interval else lives
            seen = np.vstack([seen, np.column_stack([lives, ends[:, 2]])[lives >= self.shortest * (1 - 1e-9)]])
            runs, events = runs + more, events + ends[:, 4].sum()
        (lives, sizes), limits = seen[: self.count].T, self._limits(chance)
        sizes = sizes * np.exp(scene.unknowns[0] * chance.standard_normal(self.count)) if self.unknowns else None
        film = Film(np.minimum(lives, limits), lives > limits, interval, final_sizes=sizes)
        return Shot(film, events)

    def shoot(self, scenes: Sequence[Scene], control: Control) -> list[Shot]:
        return run_together([self._watch(scene) for scene in scenes], control)

    def statistics(self, film: Film, control: Control) -> np.ndarray:
        lives = film.lifetimes / self.typical
        logs, count = np.log(lives), len(lives)
        mean, mean_log = lives.sum() / count, logs.sum() / count
        variances = lives @ lives / count - mean**2, logs @ logs / count - mean_log**2
        beyond = np.sort(lives)[(_QUANTILES * count).astype(int)] - self.shortest / self.typical + 0.02
        spreads = (mean, *(variance + 1e-4 for variance in variances), film.censored.sum() / count + 0.1)
        found = np.append(np.log([*spreads, *beyond]), mean_log)
        return found if film.final_sizes is None else np.concatenate([found, _of_final_sizes(film, logs)])


def _of_final_sizes(film: Film, log_lives: np.ndarray) -> np.ndarray:
    """How the final size grows with the lifetime, and how it scatters about that."""
    assert film.final_sizes is not None
    ended = ~film.censored & (film.final_sizes > 0)
    if ended.sum() < 5:
        return np.full(6, np.nan)
    sizes, lives = np.log(film.final_sizes[ended]), log_lives[ended]
    terms = np.column_stack([np.ones(len(lives)), lives, lives**2])
    curve = np.linalg.solve(terms.T @ terms + 1e-3 * np.eye(3), terms.T @ (sizes - sizes.mean()))
    scatter, long = (sizes - sizes.mean() - terms @ curve) ** 2, lives >= np.median(lives)
    spreads = [sizes.var(), scatter.mean(), scatter[long].mean()]
    return np.concatenate([curve, np.log(np.array(spreads) + 1e-4)])


def bridged(channels: np.ndarray) -> np.ndarray:
    """With straight lines across the gaps."""
    frames = np.arange(channels.shape[1])
    return np.array([np.interp(frames, frames[known], row[known]) for row in channels for known in [row == row]])


class TrackCamera(Camera):
    """It records two channels, frame by frame."""

    MOST_COMPARTMENTS = 100

    def __init__(self, measured: Film) -> None:
        super().__init__(measured)
        assert measured.channels is not None
        self._missing = float(np.isnan(measured.channels).any(axis=0).mean())
        # A range that starts below 0 is cut off there, which gives the plain case a share of the prior. Noise is
        # a share of the signal, and the floor a share of its mean. Bleaching is a rate, over the mean life.
        self.unknowns = {
            "noise in A": Span(-0.02, 0.32),
            "noise in B": Span(-0.02, 0.32),
            "floor in A": Span(-0.04, 0.4),
            "floor in B": Span(-0.04, 0.4),
            "uneven brightness": Span(-0.5, 0.25),
            "bleaching": Span(-2.4, 0.6),
            "jitter": Span(-1.0, 2.0),
            "overrun": Span(-2.0, 2.0),
        }

    def _take(self, scene: Scene, chance: np.random.Generator) -> FilmRequest:
        interval, (jitter, overrun) = self.measured.interval, np.clip(scene.unknowns[-2:], 0, 1)
        limits = np.rint(self._limits(chance) / interval).astype(np.int64)
        timing = interval * scene.km, round(self.shortest / interval), jitter, overrun
        return FilmRequest(scene.key, scene.laws, float(scene.steps), *timing, limits)

    def _develop(self, scene: Scene, take: FilmRequest, footage: SimulatedFilm, chance: np.random.Generator) -> Shot:
        """Turn counts of sites into light."""
        (sites, lengths, events), interval = footage, self.measured.interval
        if sites is None:
            return Shot(None, events)
        unknowns = np.maximum(scene.unknowns, 0)
        noise, floor, (uneven, bleaching) = unknowns[:2, None], unknowns[2:4, None], unknowns[4:6]
        ages = ages_in(lengths)
        gains = np.repeat(uneven * chance.standard_normal(self.count), lengths)
        light = sites * np.exp(gains - bleaching * interval / self.typical * ages)
        scatter = np.sqrt((noise * light) ** 2 + (floor * light.mean(axis=1, keepdims=True)) ** 2)
        light += scatter * chance.standard_normal(light.shape)
        if self._missing:
            inner = (ages > 0) & (np.roll(ages, -1) > 0)
            light[:, inner & (chance.random(len(ages)) * inner.mean() < self._missing)] = np.nan
        return Shot(
            Film(lengths * interval, lengths == take.limits, interval, light), events + _EVENTS_A_FRAME * len(ages)
        )

    def shoot(self, scenes: Sequence[Scene], control: Control) -> list[Shot]:
        chances = [np.random.default_rng(int(scene.key)) for scene in scenes]
        takes = list(map(self._take, scenes, chances))
        return list(map(self._develop, scenes, takes, simulate_tracks(takes, control), chances))

    def describe(self, film: Film, control: Control) -> tuple[np.ndarray, np.ndarray]:
        assert film.channels is not None
        channels = bridged(film.channels) if self._missing else film.channels
        return describe(channels, film.lengths, film.censored, self.typical / film.interval, control)

    def statistics(self, film: Film, control: Control) -> np.ndarray:
        return np.concatenate([super().statistics(film, control), self.describe(film, control)[0]])
