"""The observation model: how simulated compartments would look if they were measured as the user's were.

A microscope does not show the model itself. It misses short lives, cuts off long ones, samples in frames and adds
noise. We do not correct the measured film for these effects. We give each simulated film the same ones, so that any
remaining difference is due to the compartments. What the measured film shows, such as its frame interval and its
censoring, is copied. What it does not show, such as the level of noise, is a nuisance parameter that is fitted with the
model.
"""

import copy
import math
from collections.abc import Sequence
from typing import ClassVar, NamedTuple, Self

import numpy as np

from vesmat.engines.films.tracks import MOST_TRIES
from vesmat.engines.gillespie.dispatch import run_together
from vesmat.engines.gillespie.orders import Order, RunSpec, Work
from vesmat.engines.runtime.control import Control
from vesmat.model.laws import Laws
from vesmat.model.units import Span
from vesmat.questions.fitting.film import Film, kaplan_meier
from vesmat.questions.fitting.prior import MODEL_PARAMETERS, Nuisance
from vesmat.questions.fitting.summary_statistics import features_of, lifetime_statistics

MOST_COMPARTMENTS = 1000
"""A simulated film has no more compartments than this, which bounds the time that a fit takes."""
# A simulated compartment is followed for at most this many times the longest measured lifetime.
_LONGEST_FOLLOW_UP = 3
_MOST_EVENTS_PER_RUN = 1e6

# The standard deviation of the logarithm of a measured final size about the true one.
_FINAL_SIZE_NUISANCE = {"size_noise": Nuisance(0.0, 0.35)}


class FilmParameters(NamedTuple):
    """Everything that determines one simulated film."""

    laws: Laws
    steps: float
    km: float
    size: float
    nuisance: dict[str, float]
    key: np.uint64
    """The key of the film's random streams."""


class Attempt(NamedTuple):
    """The outcome of simulating one film."""

    film: Film | None
    """None if too few of the compartments lived long enough to be seen."""
    cost: float
    """The work that it took, counted in events."""


class ObservationModel:
    """The observation of lifetimes, and of final sizes if the measured film has them. `imaging` adds tracks."""

    CHECKED_COMPARTMENTS: ClassVar[int] = MOST_COMPARTMENTS
    """The check of the model simulates films of at most this many compartments."""

    def __init__(self, measured: Film, detection_limit: float | None = None) -> None:
        self.measured = measured
        self.compartments = min(len(measured.lifetimes), MOST_COMPARTMENTS)
        self.shortest_lifetime = float(measured.lifetimes.min())
        """Simulated lives that are shorter than this are missed."""
        if detection_limit is not None:
            # A life that is in no frame is missed, whatever the limit.
            self.shortest_lifetime = min(self.shortest_lifetime, max(detection_limit, measured.interval))
        self.mean_lifetime = float(measured.lifetimes.mean())
        self.nuisance_ranges = {} if measured.final_sizes is None else _FINAL_SIZE_NUISANCE
        # Exchanging "censored" and "ended" gives the distribution of follow-up times (the reverse Kaplan-Meier method).
        times, self._share_still_followed = kaplan_meier(measured.lifetimes, ~measured.censored)
        self._follow_up_times = np.append(times, _LONGEST_FOLLOW_UP * float(measured.lifetimes.max()))

    def limited_to(self, compartments: float) -> Self:
        """A copy whose simulated films have at most so many compartments."""
        smaller = copy.copy(self)
        smaller.compartments = int(min(compartments, len(self.measured.lifetimes), MOST_COMPARTMENTS))
        return smaller

    def column_of(self, nuisance: str) -> int:
        """The column of a point that holds a nuisance parameter."""
        return MODEL_PARAMETERS + list(self.nuisance_ranges).index(nuisance)

    @property
    def tau_range(self) -> Span:
        """A generous range for τ. Unseen short lives put τ below the measured mean, and censoring puts it above."""
        share_ended = np.mean(~self.measured.censored)
        return Span(self.mean_lifetime / 25, 3 * self.mean_lifetime / share_ended)

    @property
    def features(self) -> list[str]:
        """For each statistic, the feature of the data that it measures."""
        return features_of(self.measured)

    def described_part(self, film: Film, control: Control) -> Film:
        """The part of a measured or simulated film that the model describes, and that the statistics are taken from."""
        return film

    def statistics(self, film: Film, control: Control) -> np.ndarray:
        """The summary statistics of a measured or simulated film."""
        return lifetime_statistics(film, self.mean_lifetime, self.shortest_lifetime)

    def measured_statistics(self, key: np.uint64, control: Control) -> np.ndarray:
        """The summary statistics of the measured film.

        Statistics depend on a film's size. So a film that is larger than the simulated ones is divided at random into
        parts of their size, and the parts' statistics are averaged.
        """
        total = len(self.measured.lifetimes)
        shuffled = np.random.default_rng(int(key)).permutation(total)
        parts = np.resize(shuffled, (math.ceil(total / self.compartments), self.compartments))
        return np.nanmean([self.statistics(self.measured.select(np.sort(part)), control) for part in parts], axis=0)

    def simulate(self, parameter_sets: Sequence[FilmParameters], control: Control) -> list[Attempt]:
        """One film for each set of parameters."""
        return run_together([self._simulate_lifetimes(parameters) for parameters in parameter_sets], control)

    def _draw_follow_up_times(self, rng: np.random.Generator) -> np.ndarray:
        """For each simulated compartment, the age at which it is censored if it still lives."""
        uniform = rng.random(self.compartments)
        # This inverts the distribution. Both sides are negated because searchsorted needs a rising array.
        return self._follow_up_times[np.searchsorted(-self._share_still_followed, -uniform)]

    def _next_batch_size(self, runs: int, seen: int) -> int:
        """The runs that should complete a film, given that `seen` of the `runs` so far were long enough to be seen.

        A small margin usually spares a further batch. The cap keeps an unlucky start from ordering a huge one.
        """
        expected = 1.1 * (self.compartments - seen) * (runs + 1) / (seen + 1)
        return min(math.ceil(expected) + 8, 64 + 8 * runs)

    def _simulate_lifetimes(self, parameters: FilmParameters) -> Work[Attempt]:
        """Simulate compartments until enough have lived long enough to be seen, and then censor them."""
        rng = np.random.default_rng(int(parameters.key))
        interval = self.measured.interval
        spec = RunSpec(parameters.laws.nv, 0.0, float(parameters.steps), _MOST_EVENTS_PER_RUN)
        lifetimes = np.zeros(0)
        final_sizes = np.zeros(0)
        runs = 0
        cost = 0.0
        while len(lifetimes) < self.compartments:
            # The 3 gives a film some runs before its first compartment is seen.
            if runs > MOST_TRIES * (len(lifetimes) + 3):
                return Attempt(None, cost)
            batch_size = self._next_batch_size(runs, len(lifetimes))
            ends = yield Order(parameters.key, parameters.laws, spec, range(runs, runs + batch_size))
            times, _, mature_sites, _, events = ends.T
            durations = times / parameters.km
            if interval:
                # A compartment is born at a random moment between two frames.
                durations = np.floor(durations / interval + rng.random(batch_size)) * interval
            is_seen = durations >= self.shortest_lifetime * (1 - 1e-9)
            lifetimes = np.concatenate([lifetimes, durations[is_seen]])
            final_sizes = np.concatenate([final_sizes, mature_sites[is_seen]])
            runs += batch_size
            cost += events.sum()

        lifetimes = lifetimes[: self.compartments]
        follow_up = self._draw_follow_up_times(rng)
        noisy_sizes = None
        if self.measured.final_sizes is not None:
            log_errors = parameters.nuisance["size_noise"] * rng.standard_normal(self.compartments)
            noisy_sizes = final_sizes[: self.compartments] * np.exp(log_errors)
        censored = lifetimes > follow_up
        return Attempt(Film(np.minimum(lifetimes, follow_up), censored, interval, final_sizes=noisy_sizes), cost)
