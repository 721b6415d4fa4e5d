"""The observation model for two-channel tracks: from numbers of sites to the table that a laboratory keeps.

A simulated film gets the microscope's noise and the `habits` of imaging. Then it and the measured film are cropped in
the same way, before their statistics are taken. The cropping removes what the model cannot describe: the frames after A
has gone, the scale of each track if tracks were scaled, and the ends of a smoothed trace.
"""

import copy
from collections.abc import Sequence
from typing import Self

import numpy as np

from vesmat.engines.films import processing
from vesmat.engines.films.statistics import FEATURES, describe
from vesmat.engines.films.tracks import FilmRequest, SimulatedFilm, simulate_tracks
from vesmat.engines.runtime.control import Control
from vesmat.questions.fitting import habits
from vesmat.questions.fitting.film import CHANNEL_A, CHANNEL_B, Film, fill_gaps, frame_ages
from vesmat.questions.fitting.inputs import KnownHabits
from vesmat.questions.fitting.observation import Attempt, FilmParameters, ObservationModel
from vesmat.questions.fitting.prior import Nuisance
from vesmat.questions.fitting.summary_statistics import lifetime_statistics

# Adding noise to one frame and taking its statistics costs as much time as simulating this many events.
_EVENTS_PER_FRAME = 50

_MICROSCOPE = {
    # The standard deviation of the noise that grows with the signal, as a share of the signal.
    "noise_a": Nuisance(-0.02, 0.32),
    "noise_b": Nuisance(-0.02, 0.32),
    # The standard deviation of the constant noise, as a share of the channel's mean over the lives.
    "floor_a": Nuisance(-0.04, 0.6),
    "floor_b": Nuisance(-0.04, 0.4),
    # The standard deviation of log brightness from one track to another.
    "brightness_spread": Nuisance(-0.5, 0.25),
    # The rate of bleaching along a track, per mean lifetime.
    "bleaching": Nuisance(-2.4, 0.6),
    # The longest delay from a birth to the track's first frame, in frames.
    "jitter": Nuisance(-1.0, 2.0, most=1.0),
    # The probability that a track includes the first frame after maturation.
    "overrun": Nuisance(-2.0, 2.0, most=1.0),
}
_FOLLOWING_B = {
    # The mean number of frames after A has gone, as a share of the mean length of the measured tracks.
    "follows_b": Nuisance(-0.8, 0.85),
    # That number differs between tracks by up to this share of its mean.
    "follow_spread": Nuisance(0.0, 1.0),
    # The logarithm of B falls by the square of this in the mean number of frames. The square favours slow fading.
    "fading": Nuisance(0.0, 2.0),
    # The shortest life that was kept, as a share of the shortest track.
    "shortest_life": Nuisance(0.0, 1.3, most=1.0),
}
# The size at which a track starts, as a share of the steady size.
_THRESHOLD = {"threshold": Nuisance(-0.25, 0.5)}
# The light of one A site in B's channel, in B sites.
_BLEED = {"bleed": Nuisance(-0.25, 0.8)}
# The share of A's noise that comes with it: none for light that bleeds, and all for channels that were mixed later.
_BLEED_NOISE = {"bleed_noise": Nuisance(-1.5, 1.5, most=1.0)}


def _prior_of_habit(nuisance: dict[str, Nuisance], is_present: bool | None) -> dict[str, Nuisance]:
    """No parameters for a habit that the user rules out, and no spike at 0 for one that the user confirms."""
    if is_present is None:
        return nuisance
    if not is_present:
        return {}
    return {name: each._replace(low=max(each.low, 0.0)) for name, each in nuisance.items()}


class TrackObservationModel(ObservationModel):
    """The observation of tracks: their lifetimes, and the brightness of A and B in every frame."""

    CHECKED_COMPARTMENTS = 100

    def __init__(self, measured: Film, known: KnownHabits, control: Control) -> None:
        super().__init__(measured, known.shortest)
        assert measured.channels is not None
        self.known = known
        self.scaling = known.scaled or habits.detect_scaling(measured)
        self.filter = habits.detect_smoothing(measured) if known.smoothed is None else habits.NO_FILTER
        if known.smoothed and known.smoothed > 1:
            self.filter = habits.moving_average(known.smoothed)
        self._share_missing = float(np.isnan(measured.channels).any(axis=0).mean())
        self._known_bleed = self._bleed_in_deviations()

        self.nuisance_ranges = _MICROSCOPE | _prior_of_habit(_FOLLOWING_B, known.follows_b)
        self.nuisance_ranges |= _prior_of_habit(_THRESHOLD, known.threshold)
        if known.bleed is not False:
            self.nuisance_ranges |= _BLEED_NOISE
        if not self._known_bleed:
            self.nuisance_ranges |= _prior_of_habit(_BLEED, None if known.bleed is None else bool(known.bleed))
        self._set_cropping(known.follows_b is not False, control)

    def _bleed_in_deviations(self) -> float:
        """The user's share of A in B's channel, in a form that needs neither channel's gain; 0 if there is none.

        Scaling changes the gain of each track, so a share is of no use with it.
        """
        share = self.known.bleed
        if not isinstance(share, float) or self.scaling != "no":
            return 0.0
        assert self.measured.channels is not None
        a, b = self.measured.channels
        return float(share * np.nanstd(a) / (np.nanstd(b - share * a) or 1.0))

    def _set_cropping(self, cuts_after_a: bool, control: Control) -> None:
        is_scaled = self.scaling != "no"
        self.cropping = processing.Cropping(self.filter.edge_frames, cuts_after_a, self.filter.noise_factor, is_scaled)
        lifetimes = self.described_part(self.measured, control).lifetimes
        self._mean_cropped = float(lifetimes.mean())
        self._shortest_cropped = float(lifetimes.min())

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
        assert film.channels is not None
        channels = fill_gaps(film.channels) if self._share_missing else film.channels
        channels, lengths = processing.cropped(channels, film.lengths, self.cropping, control)
        return Film(lengths * film.interval, film.censored, film.interval, channels)

    def _describe(self, cropped: Film, control: Control) -> tuple[np.ndarray, np.ndarray]:
        assert cropped.channels is not None
        mean_length = self._mean_cropped / cropped.interval
        return describe(cropped.channels, cropped.lengths, cropped.censored, mean_length, control)

    def statistics(self, film: Film, control: Control) -> np.ndarray:
        cropped = self.described_part(film, control)
        track_statistics, _ = self._describe(cropped, control)
        of_lifetimes = lifetime_statistics(cropped, self._mean_cropped, self._shortest_cropped)
        return np.concatenate([of_lifetimes, track_statistics])

    def mean_courses(self, film: Film, control: Control) -> np.ndarray:
        """The mean brightness of A and of B, in two rows, from the start of a track to the end of its life."""
        _, courses = self._describe(self.described_part(film, control), control)
        return courses

    def simulate(self, parameter_sets: Sequence[FilmParameters], control: Control) -> list[Attempt]:
        rngs = [np.random.default_rng(int(parameters.key)) for parameters in parameter_sets]
        requests = list(map(self._request, parameter_sets, rngs))
        films = zip(parameter_sets, requests, simulate_tracks(requests, control), rngs, strict=True)
        return [self._observe(*film, control) for film in films]

    def frames_followed(self, share: float) -> float:
        """The mean number of frames after A has gone, for a value of the nuisance parameter `follows_b`."""
        return share * self.mean_lifetime / self.measured.interval

    def _request(self, parameters: FilmParameters, rng: np.random.Generator) -> FilmRequest:
        """What the engine needs to simulate the numbers of sites in every frame of one film."""
        nuisance = parameters.nuisance
        interval = self.measured.interval
        fewest_frames = max(round(self.shortest_lifetime / interval), processing.FEWEST_FRAMES)
        if nuisance.get("follows_b"):
            # The shortest track then includes some frames after its life.
            least = max(fewest_frames - self.frames_followed(nuisance["follows_b"]), 0)
            shortest_life = least + nuisance["shortest_life"] * (fewest_frames - least)
            fewest_frames = max(round(shortest_life), processing.FEWEST_FRAMES)
        return FilmRequest(
            key=parameters.key,
            laws=parameters.laws,
            steps=float(parameters.steps),
            frame=interval * parameters.km,
            fewest_frames=fewest_frames,
            jitter=nuisance["jitter"],
            overrun=nuisance["overrun"],
            limits=np.rint(self._draw_follow_up_times(rng) / interval).astype(np.int64),
            threshold=nuisance.get("threshold", 0.0) * parameters.size * parameters.laws.nv,
        )

    def _observe(
        self,
        parameters: FilmParameters,
        request: FilmRequest,
        simulated: SimulatedFilm,
        rng: np.random.Generator,
        control: Control,
    ) -> Attempt:
        """Turn the engine's numbers of sites into a film. It is not scaled, since cropping would undo that."""
        sites, lengths, events = simulated
        if sites is None:
            return Attempt(None, events)
        nuisance = parameters.nuisance
        mean_sites = sites.mean(axis=1, keepdims=True)
        if nuisance.get("follows_b"):
            sites, lengths = self._with_b_followed(sites, lengths, request.limits, nuisance, rng)
        ages = frame_ages(lengths)
        brightness = self._brightness(sites, mean_sites, lengths, ages, nuisance, rng)
        if self.filter is not habits.NO_FILTER:
            brightness = processing.smoothed(brightness, lengths, self.filter.weights, control)
        if self._share_missing:
            brightness[:, self._draw_gaps(ages, rng)] = np.nan
        interval = self.measured.interval
        censored = lengths == request.limits
        return Attempt(Film(lengths * interval, censored, interval, brightness), events + _EVENTS_PER_FRAME * len(ages))

    def _with_b_followed(
        self,
        sites: np.ndarray,
        lengths: np.ndarray,
        limits: np.ndarray,
        nuisance: dict[str, float],
        rng: np.random.Generator,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The sites and lengths, with frames added to each track in which A is 0 and B fades."""
        mean_frames = self.frames_followed(nuisance["follows_b"])
        added = mean_frames * (1 + nuisance["follow_spread"] * rng.uniform(-1, 1, len(lengths)))
        new_lengths = np.minimum(lengths + np.rint(added).astype(np.int64), limits)
        frames_after = frame_ages(new_lengths) - np.repeat(lengths - 1, new_lengths)
        last_frames = np.repeat(np.cumsum(lengths) - 1, new_lengths)
        longer = sites[:, last_frames + np.minimum(frames_after, 0)]
        is_after = frames_after > 0
        fading_per_frame = nuisance["fading"] ** 2 / max(mean_frames, 1)
        longer[CHANNEL_B, is_after] *= np.exp(-fading_per_frame * frames_after[is_after])
        longer[CHANNEL_A, is_after] = 0
        return longer, new_lengths

    def _brightness(
        self,
        sites: np.ndarray,
        mean_sites: np.ndarray,
        lengths: np.ndarray,
        ages: np.ndarray,
        nuisance: dict[str, float],
        rng: np.random.Generator,
    ) -> np.ndarray:
        """The light from the sites. Each track has its own gain and bleaches with age, and each frame has noise."""
        log_gains = np.repeat(nuisance["brightness_spread"] * rng.standard_normal(len(lengths)), lengths)
        bleaching_per_frame = nuisance["bleaching"] * self.measured.interval / self.mean_lifetime
        signal = sites * np.exp(log_gains - bleaching_per_frame * ages)

        bleed = nuisance.get("bleed", 0.0)
        if self._known_bleed:
            bleed = self._known_bleed * signal[CHANNEL_B].std() / (signal[CHANNEL_A].std() or 1.0)
        mixed_later = bleed * nuisance.get("bleed_noise", 0.0)
        signal[CHANNEL_B] += (bleed - mixed_later) * signal[CHANNEL_A]

        noise = np.array([[nuisance["noise_a"]], [nuisance["noise_b"]]])
        floor = np.array([[nuisance["floor_a"]], [nuisance["floor_b"]]])
        deviation = np.sqrt((noise * signal) ** 2 + (floor * mean_sites) ** 2)
        brightness = signal + deviation * rng.standard_normal(signal.shape)
        brightness[CHANNEL_B] += mixed_later * brightness[CHANNEL_A]
        return brightness

    def _draw_gaps(self, ages: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Which frames are missing. They are as common as in the measured film, and never a track's first or last."""
        is_inner = (ages > 0) & (np.roll(ages, -1) > 0)
        return is_inner & (rng.random(len(ages)) * is_inner.mean() < self._share_missing)


def observation_model_for(measured: Film, known: KnownHabits, control: Control) -> ObservationModel:
    if measured.channels is None:
        return ObservationModel(measured, known.shortest)
    return TrackObservationModel(measured, known, control)
