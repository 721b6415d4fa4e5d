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

from vesmat.engines.control import Control
from vesmat.engines.films.statistics import describe
from vesmat.engines.films.tracks import MOST_TRIES, FilmRequest, SimulatedFilm, simulate_tracks
from vesmat.engines.gillespie.dispatch import run_together
from vesmat.engines.gillespie.orders import Order, RunSpec, Work
from vesmat.model.laws import Laws
from vesmat.model.units import Span
from vesmat.questions.fitting.film import Film, fill_gaps, frame_ages, kaplan_meier
from vesmat.questions.fitting.summary_statistics import lifetime_statistics

# A simulated compartment is followed for at most this many times the longest measured lifetime.
_LONGEST_FOLLOW_UP = 3
_MOST_EVENTS_PER_RUN = 1e6
# Adding noise to one frame and taking its statistics costs as much time as simulating this many events.
_EVENTS_PER_FRAME = 50

# The standard deviation of the logarithm of a measured final size about the true one.
_FINAL_SIZE_NUISANCE = {"size_noise": Span(0.0, 0.35)}
# A negative value counts as 0. So a range that starts below 0 gives "no such effect" a share of the prior.
_TRACK_NUISANCE = {
    # The standard deviation of the noise that grows with the signal, as a share of the signal.
    "noise_a": Span(-0.02, 0.32),
    "noise_b": Span(-0.02, 0.32),
    # The standard deviation of the constant noise, as a share of the channel's mean.
    "floor_a": Span(-0.04, 0.4),
    "floor_b": Span(-0.04, 0.4),
    # The standard deviation of log brightness from one track to another.
    "brightness_spread": Span(-0.5, 0.25),
    # The rate of bleaching along a track, per mean lifetime.
    "bleaching": Span(-2.4, 0.6),
    # The longest delay from a birth to the track's first frame, in frames. A value above 1 counts as 1.
    "jitter": Span(-1.0, 2.0),
    # The probability that a track includes the first frame after maturation. A value above 1 counts as 1.
    "overrun": Span(-2.0, 2.0),
}


class FilmParameters(NamedTuple):
    """Everything that determines one simulated film."""

    laws: Laws
    steps: float
    km: float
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
    """It observes lifetimes, and final sizes if the measured film has them. `TrackObservationModel` adds tracks."""

    MOST_COMPARTMENTS: ClassVar[int] = 1000
    """A simulated film has no more compartments than this, which bounds the time that a fit takes."""

    def __init__(self, measured: Film) -> None:
        self.measured = measured
        self.compartments = min(len(measured.lifetimes), self.MOST_COMPARTMENTS)
        self.shortest_lifetime = float(measured.lifetimes.min())
        self.mean_lifetime = float(measured.lifetimes.mean())
        self.nuisance_ranges = {} if measured.final_sizes is None else _FINAL_SIZE_NUISANCE
        # Exchanging "censored" and "ended" gives the distribution of follow-up times (the reverse Kaplan-Meier method).
        times, self._share_still_followed = kaplan_meier(measured.lifetimes, ~measured.censored)
        self._follow_up_times = np.append(times, _LONGEST_FOLLOW_UP * float(measured.lifetimes.max()))

    def limited_to(self, compartments: float) -> Self:
        """A copy whose simulated films have at most so many compartments."""
        smaller = copy.copy(self)
        smaller.compartments = int(min(compartments, self.compartments))
        return smaller

    @property
    def tau_range(self) -> Span:
        """A generous range for τ. Unseen short lives put τ below the measured mean, and censoring puts it above."""
        share_ended = np.mean(~self.measured.censored)
        return Span(self.mean_lifetime / 25, 3 * self.mean_lifetime / share_ended)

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
        """Simulate compartments until enough have lived as long as the shortest measured one, and then censor them."""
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


class TrackObservationModel(ObservationModel):
    """It also observes the brightness of A and B in every frame."""

    MOST_COMPARTMENTS = 100

    def __init__(self, measured: Film) -> None:
        super().__init__(measured)
        assert measured.channels is not None
        self.nuisance_ranges = _TRACK_NUISANCE
        self._share_missing = float(np.isnan(measured.channels).any(axis=0).mean())

    def statistics(self, film: Film, control: Control) -> np.ndarray:
        track_statistics, _ = self._describe(film, control)
        return np.concatenate([super().statistics(film, control), track_statistics])

    def mean_courses(self, film: Film, control: Control) -> np.ndarray:
        """The mean brightness of A and of B, in two rows, from the start of a track to its end."""
        _, courses = self._describe(film, control)
        return courses

    def _describe(self, film: Film, control: Control) -> tuple[np.ndarray, np.ndarray]:
        assert film.channels is not None
        channels = fill_gaps(film.channels) if self._share_missing else film.channels
        return describe(channels, film.lengths, film.censored, self.mean_lifetime / film.interval, control)

    def simulate(self, parameter_sets: Sequence[FilmParameters], control: Control) -> list[Attempt]:
        rngs = [np.random.default_rng(int(parameters.key)) for parameters in parameter_sets]
        requests = list(map(self._request, parameter_sets, rngs))
        simulated = simulate_tracks(requests, control)
        return list(map(self._observe, parameter_sets, requests, simulated, rngs))

    def _request(self, parameters: FilmParameters, rng: np.random.Generator) -> FilmRequest:
        """What the engine needs to simulate the numbers of sites in every frame of one film."""
        interval = self.measured.interval
        scaled_interval = interval * parameters.km
        fewest_frames = round(self.shortest_lifetime / interval)
        jitter = min(max(parameters.nuisance["jitter"], 0.0), 1.0)
        overrun = min(max(parameters.nuisance["overrun"], 0.0), 1.0)
        most_frames = np.rint(self._draw_follow_up_times(rng) / interval).astype(np.int64)
        steps = float(parameters.steps)
        return FilmRequest(
            parameters.key, parameters.laws, steps, scaled_interval, fewest_frames, jitter, overrun, most_frames
        )

    def _observe(
        self, parameters: FilmParameters, request: FilmRequest, simulated: SimulatedFilm, rng: np.random.Generator
    ) -> Attempt:
        """Turn the engine's numbers of sites into a film with noise and gaps."""
        sites, lengths, events = simulated
        if sites is None:
            return Attempt(None, events)
        ages = frame_ages(lengths)
        brightness = self._brightness(sites, lengths, ages, parameters.nuisance, rng)
        if self._share_missing:
            brightness[:, self._draw_gaps(ages, rng)] = np.nan
        interval = self.measured.interval
        censored = lengths == request.limits
        return Attempt(Film(lengths * interval, censored, interval, brightness), events + _EVENTS_PER_FRAME * len(ages))

    def _brightness(
        self,
        sites: np.ndarray,
        lengths: np.ndarray,
        ages: np.ndarray,
        nuisance: dict[str, float],
        rng: np.random.Generator,
    ) -> np.ndarray:
        """The light from the sites. Each track has its own gain and bleaches with age, and each frame has noise."""
        effects = {name: max(value, 0.0) for name, value in nuisance.items()}
        log_gains = np.repeat(effects["brightness_spread"] * rng.standard_normal(self.compartments), lengths)
        bleaching_per_frame = effects["bleaching"] * self.measured.interval / self.mean_lifetime
        signal = sites * np.exp(log_gains - bleaching_per_frame * ages)

        noise = np.array([[effects["noise_a"]], [effects["noise_b"]]])
        floor = np.array([[effects["floor_a"]], [effects["floor_b"]]])
        deviation = np.sqrt((noise * signal) ** 2 + (floor * signal.mean(axis=1, keepdims=True)) ** 2)
        return signal + deviation * rng.standard_normal(signal.shape)

    def _draw_gaps(self, ages: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Which frames are missing. They are as common as in the measured film, and never a track's first or last."""
        is_inner = (ages > 0) & (np.roll(ages, -1) > 0)
        return is_inner & (rng.random(len(ages)) * is_inner.mean() < self._share_missing)


def observation_model_for(measured: Film) -> ObservationModel:
    return ObservationModel(measured) if measured.channels is None else TrackObservationModel(measured)
