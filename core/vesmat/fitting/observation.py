"""The observation model: how simulated compartments would look if they were measured as the user's were.

A microscope does not show the model itself. It misses short lives, cuts off long ones, samples in frames and adds
noise. We do not correct the measured film for these effects. We give each simulated film the same ones, so that any
remaining difference is due to the compartments. What the measured film shows, such as its frame interval and its
censoring, is copied. What it does not show, such as the level of noise, is a nuisance parameter that is fitted with the
model.
"""

import copy
import math
from collections.abc import Iterator, Sequence
from typing import ClassVar, Self

import numpy as np

from vesmat.fitting import habits
from vesmat.fitting.calibration import Trial
from vesmat.fitting.film import Film, kaplan_meier
from vesmat.fitting.films import processing
from vesmat.fitting.films.statistics import FEATURES, describe
from vesmat.fitting.films.tracks import MOST_TRIES
from vesmat.fitting.imaging import Attempt, Microscope
from vesmat.fitting.inputs import KnownHabits
from vesmat.fitting.prior import Range
from vesmat.fitting.summary_statistics import features_of, lifetime_statistics
from vesmat.solvers.gillespie.dispatch import run_together
from vesmat.solvers.gillespie.orders import Order, RunSpec, Work
from vesmat.solvers.runtime.control import Control

MOST_COMPARTMENTS = 1000
"""A simulated film has no more compartments than this, which bounds the time that a fit takes."""
# A simulated compartment is followed for at most this many times the longest measured lifetime.
_LONGEST_FOLLOW_UP = 3
_MOST_EVENTS_PER_RUN = 1e6
# The prior of the lifetime reaches so many times below and above the measured one. Missed lives, a spread and frames
# after a life all make the measured one longer than the median compartment's.
_LIFE_BELOW_MEASURED = 8
_LIFE_ABOVE_MEASURED = 2.5

# The standard deviation of the logarithm of a measured final size about the true one.
_FINAL_SIZE_NUISANCE = {"size_noise": Range(0.0, 0.35)}


_MICROSCOPE = {
    # The standard deviation of the noise that grows with the signal, as a share of the signal.
    "noise_a": Range(-0.02, 0.32),
    "noise_b": Range(-0.02, 0.32),
    # The square of this is the standard deviation of the constant noise, as a share of the channel's mean over the
    # lives. A is dim in a compartment with a high ratio, so its noise may well exceed its mean.
    "floor_a": Range(0.0, 1.6),
    "floor_b": Range(0.0, 0.7),
    # The standard deviation of log brightness from one track to another.
    "brightness_spread": Range(-0.5, 0.25),
    # The longest delay from a birth to the track's first frame, in frames.
    "jitter": Range(-1.0, 2.0, most=1.0),
    # The probability that a track includes the first frame after maturation.
    "overrun": Range(-2.0, 2.0, most=1.0),
}
_BLEACHING = {
    # The mean rate at which the channels bleach along a track, per mean lifetime. Over half of all films are taken to
    # bleach, most of them weakly. Even that shifts η, since it looks like budding.
    "bleaching": Range(-0.2, 0.8, decay=4.0),
    # B bleaches faster than that, and A more slowly, by this share.
    "bleaching_skew": Range.plain(-1.0, 1.0),
}
_FOLLOWING_B = {
    # The mean number of frames after A has gone, as a share of the mean length of the measured tracks.
    "follows_b": Range(-0.8, 0.85),
    # That number differs between tracks by up to this share of its mean.
    "follow_spread": Range(0.0, 1.0),
    # The logarithm of B falls by the square of this in the mean number of frames. The square favours slow fading.
    "fading": Range(0.0, 2.0),
    # The shortest life that was kept, as a share of the shortest track.
    "shortest_life": Range(0.0, 1.3, most=1.0),
}
# The size at which a track starts, as a share of the steady size.
_THRESHOLD = {"threshold": Range(-0.25, 0.5)}
# The light of one A site in B's channel, in B sites.
_BLEED = {"bleed": Range(-0.25, 0.8)}
# The share of A's noise that comes with it: none for light that bleeds, and all for channels that were mixed later.
_BLEED_NOISE = {"bleed_noise": Range(-1.5, 1.5, most=1.0)}


def _prior_of_habit(nuisance: dict[str, Range], is_present: bool | None) -> dict[str, Range]:
    """No parameters for a habit that the user rules out, and no spike at 0 for one that the user confirms."""
    if is_present is None:
        return nuisance
    if not is_present:
        return {}
    return {name: each._replace(low=max(each.low, each.least)) for name, each in nuisance.items()}


class ObservationModel:
    """The observation of lifetimes, and of final sizes if the measured film has them."""

    DEGREES_OF_FREEDOM: ClassVar[float] = 12
    """Those of the likelihood. Its heavy tails keep one odd statistic from deciding the fit."""

    def __init__(self, measured: Film, detection_limit: float | None = None) -> None:
        self.measured = measured
        self.compartments = min(len(measured.lifetimes), MOST_COMPARTMENTS)
        self.shortest_lifetime = float(measured.lifetimes.min())
        """Simulated lives that are shorter than this are missed."""
        if detection_limit is not None:
            # A life that is in no frame is missed, whatever the limit.
            self.shortest_lifetime = min(self.shortest_lifetime, max(detection_limit, measured.interval))
        self.mean_lifetime = float(measured.lifetimes.mean())
        life = float(np.average(measured.lifetimes, weights=measured.lifetimes))
        longest = _LIFE_ABOVE_MEASURED * life / np.mean(~measured.censored)
        self.ranges = {"log life": Range.plain(math.log(life / _LIFE_BELOW_MEASURED), math.log(longest))}
        """The part of the prior that depends on the film: the time scale, and the nuisance parameters."""
        if measured.final_sizes is not None:
            self.ranges |= _FINAL_SIZE_NUISANCE
        # Exchanging "censored" and "ended" gives the distribution of follow-up times (the reverse Kaplan-Meier method).
        times, self._share_still_followed = kaplan_meier(measured.lifetimes, ~measured.censored)
        self._follow_up_times = np.append(times, _LONGEST_FOLLOW_UP * float(measured.lifetimes.max()))

    def limited_to(self, compartments: float) -> Self:
        """A copy whose simulated films have at most so many compartments."""
        smaller = copy.copy(self)
        smaller.compartments = int(min(compartments, len(self.measured.lifetimes), MOST_COMPARTMENTS))
        return smaller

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
        return self.statistics_in_parts(self.measured, key, control)

    def statistics_in_parts(self, film: Film, key: np.uint64, control: Control) -> np.ndarray:
        """The summary statistics of a measured film.

        Statistics depend on a film's size. So a film that is larger than the simulated ones is divided at random into
        parts of their size, and the parts' statistics are averaged.
        """
        return np.nanmean([self.statistics(part, control) for part in self.parts_of(film, key)], axis=0)

    def parts_of(self, film: Film, key: np.uint64) -> Iterator[Film]:
        total = len(film.lifetimes)
        shuffled = np.random.default_rng(int(key)).permutation(total)
        parts = np.resize(shuffled, (math.ceil(total / self.compartments), self.compartments))
        return (film.select(np.sort(part)) for part in parts)

    def simulate(self, trials: Sequence[Trial], control: Control) -> list[Attempt]:
        """One film for each trial."""
        return run_together([self._simulate_lifetimes(trial) for trial in trials], control)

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

    def _simulate_lifetimes(self, trial: Trial) -> Work[Attempt]:
        """Simulate compartments until enough have lived long enough to be seen, and then censor them."""
        rng = np.random.default_rng(int(trial.key))
        interval = self.measured.interval
        spec = RunSpec(trial.laws.nv, 0.0, trial.steps, _MOST_EVENTS_PER_RUN, bins_delays=True)
        lifetimes = np.zeros(0)
        final_sizes = np.zeros(0)
        runs = 0
        cost = 0.0
        while len(lifetimes) < self.compartments:
            # The 3 gives a film some runs before its first compartment is seen.
            if runs > MOST_TRIES * (len(lifetimes) + 3):
                return Attempt(None, cost)
            batch_size = self._next_batch_size(runs, len(lifetimes))
            ends = yield Order(trial.key, trial.laws, spec, range(runs, runs + batch_size))
            times, _, mature_sites, _, events = ends.T
            durations = times / math.exp(trial.point["log km"])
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
            log_errors = trial.point["size_noise"] * rng.standard_normal(self.compartments)
            noisy_sizes = final_sizes[: self.compartments] * np.exp(log_errors)
        censored = lifetimes > follow_up
        return Attempt(Film(np.minimum(lifetimes, follow_up), censored, interval, final_sizes=noisy_sizes), cost)


class TrackObservationModel(ObservationModel):
    """The observation of tracks: their lifetimes, and the brightness of A and B in every frame.

    Simulated and measured tracks are cropped in the same way before their statistics are taken. That removes what the
    model cannot describe: the frames after A has gone, the scale of each track if tracks were scaled, and the ends of a
    smoothed trace.
    """

    def __init__(self, measured: Film, known: KnownHabits, control: Control) -> None:
        super().__init__(measured, known.shortest)
        self.known = known
        self.scaling = known.scaled or habits.detect_scaling(measured)
        self.filter = habits.moving_average(known.smoothed) if known.smoothed else habits.detect_smoothing(measured)
        self.microscope = Microscope(
            measured.interval,
            self.mean_lifetime,
            self.shortest_lifetime,
            self.filter,
            share_missing=float(np.isnan(measured.brightness).any(axis=0).mean()),
            known_bleed=self._bleed_in_deviations(),
        )

        self.ranges |= _MICROSCOPE | _prior_of_habit(_FOLLOWING_B, known.follows_b)
        self.ranges |= _prior_of_habit(_THRESHOLD, known.threshold) | _prior_of_habit(_BLEACHING, known.bleaching)
        if known.bleed is not False:
            self.ranges |= _BLEED_NOISE
        if not self.microscope.known_bleed:
            self.ranges |= _prior_of_habit(_BLEED, None if known.bleed is None else bool(known.bleed))
        self._set_cropping(known.follows_b is not False, control)

    def _bleed_in_deviations(self) -> float:
        """The user's share of A in B's channel, in a form that needs neither channel's gain; 0 if there is none.

        Scaling changes the gain of each track, so a share is of no use with it.
        """
        share = self.known.bleed
        if not isinstance(share, float) or self.scaling != "no":
            return 0.0
        a, b = self.measured.brightness
        return float(share * np.nanstd(a) / (np.nanstd(b - share * a) or 1.0))

    def _set_cropping(self, cuts_after_a: bool, control: Control) -> None:
        is_scaled = self.scaling != "no"
        self.cropping = processing.Cropping(self.filter.edge_frames, cuts_after_a, self.filter.noise_factor, is_scaled)
        lifetimes = self.described_part(self.measured, control).lifetimes
        self._mean_cropped = float(lifetimes.mean())
        self._shortest_cropped = float(lifetimes.min())

    def mean_time_after_a(self, control: Control) -> float:
        """For how long the measured tracks go on after A is last seen."""
        lengths = self.measured.lengths
        cropping = processing.Cropping(cuts_after_a=True, noise_factor=self.filter.noise_factor)
        _, with_a = processing.cropped(self.measured.without_gaps(), lengths, cropping, control)
        return float(np.mean(lengths - with_a)) * self.measured.interval

    def with_whole_tracks(self, control: Control) -> Self:
        """A copy that does not cut tracks after A has gone.

        It is more precise, but only right if B was not followed.
        """
        whole = copy.copy(self)
        whole._set_cropping(False, control)
        return whole

    @property
    def features(self) -> list[str]:
        return [*super().features, *FEATURES]

    def described_part(self, film: Film, control: Control) -> Film:
        channels = film.without_gaps() if self.microscope.share_missing else film.brightness
        channels, lengths = processing.cropped(channels, film.lengths, self.cropping, control)
        return Film(lengths * film.interval, film.censored, film.interval, channels)

    def _describe(self, cropped: Film, control: Control) -> tuple[np.ndarray, np.ndarray]:
        mean_length = self._mean_cropped / cropped.interval
        return describe(cropped.brightness, cropped.lengths, cropped.censored, mean_length, control)

    def statistics(self, film: Film, control: Control) -> np.ndarray:
        cropped = self.described_part(film, control)
        track_statistics, _ = self._describe(cropped, control)
        of_lifetimes = lifetime_statistics(cropped, self._mean_cropped, self._shortest_cropped)
        return np.concatenate([of_lifetimes, track_statistics])

    def mean_courses(self, film: Film, control: Control) -> np.ndarray:
        """The mean brightness of A and of B, in two rows, from the start of a track to the end of its life."""
        _, courses = self._describe(self.described_part(film, control), control)
        return courses

    def simulate(self, trials: Sequence[Trial], control: Control) -> list[Attempt]:
        return self.microscope.record(trials, self._draw_follow_up_times, control)
