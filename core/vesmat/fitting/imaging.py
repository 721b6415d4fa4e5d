"""The microscope and the analyst: from numbers of sites to the tracks that a laboratory keeps.

Both a fit and `vesmat film` make their films here. How strong each effect is comes with the film's `Trial`, under the
names of the nuisance parameters in `observation`.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from vesmat.fitting import habits
from vesmat.fitting.calibration import Trial
from vesmat.fitting.film import CHANNEL_A, CHANNEL_B, Film, frame_ages
from vesmat.fitting.films import processing
from vesmat.fitting.films.tracks import FilmRequest, SimulatedFilm, simulate_tracks
from vesmat.solvers.runtime.control import Control


class Attempt(NamedTuple):
    """The outcome of simulating one film."""

    film: Film | None
    """None if too few of the compartments lived long enough to be seen."""
    events: float
    frames: int = 0


def bleaching_rates(nuisance: Mapping[str, Any]) -> tuple[Any, Any]:
    """Those of A and of B, at one point or at many."""
    mean = nuisance.get("bleaching", 0.0)
    skew = nuisance.get("bleaching_skew", 0.0)
    return mean * (1 - skew), mean * (1 + skew)


@dataclass(frozen=True)
class Microscope:
    """What all the films of one experiment share."""

    interval: float
    mean_lifetime: float
    """Bleaching and the following of B are measured against this."""
    shortest_lifetime: float
    filter: habits.Filter = habits.NO_FILTER
    share_missing: float = 0.0
    known_bleed: float = 0.0
    """The user's share of A in B's channel, in standard deviations of B for one of A."""

    def record(
        self, trials: Sequence[Trial], follow_up: Callable[[np.random.Generator], np.ndarray], control: Control
    ) -> list[Attempt]:
        """A film for each trial. `follow_up` draws the age at which each of a film's tracks is censored."""
        rngs = [np.random.default_rng(int(trial.key)) for trial in trials]
        requests = list(map(self._request, trials, map(follow_up, rngs)))
        films = zip(trials, requests, simulate_tracks(requests, control), rngs, strict=True)
        return [self._observe(*film, control) for film in films]

    def frames_followed(self, share: float) -> float:
        """The mean number of frames after A has gone, for a value of the nuisance parameter `follows_b`."""
        return share * self.mean_lifetime / self.interval

    def _request(self, trial: Trial, follow_up: np.ndarray) -> FilmRequest:
        """What the engine needs to simulate the numbers of sites in every frame of one film."""
        nuisance = trial.point
        interval = self.interval
        fewest_frames = max(round(self.shortest_lifetime / interval), processing.FEWEST_FRAMES)
        if nuisance.get("follows_b"):
            # The shortest track then includes some frames after its life.
            least = max(fewest_frames - self.frames_followed(nuisance["follows_b"]), 0)
            shortest_life = least + nuisance["shortest_life"] * (fewest_frames - least)
            fewest_frames = max(round(shortest_life), processing.FEWEST_FRAMES)
        return FilmRequest(
            key=trial.key,
            laws=trial.laws,
            steps=trial.steps,
            frame=interval * math.exp(trial.point["log km"]),
            fewest_frames=fewest_frames,
            jitter=nuisance["jitter"],
            overrun=nuisance["overrun"],
            limits=np.rint(follow_up / interval).astype(np.int64),
            threshold=nuisance.get("threshold", 0.0) * math.exp(trial.point["log size"]) * trial.laws.nv,
            spread_j=trial.values["spread_j"],
            spread_speed=trial.values["spread_speed"],
        )

    def _observe(
        self,
        trial: Trial,
        request: FilmRequest,
        simulated: SimulatedFilm,
        rng: np.random.Generator,
        control: Control,
    ) -> Attempt:
        """Turn the engine's numbers of sites into a film. It is not scaled, since cropping would undo that."""
        sites, lengths, events = simulated
        if sites is None:
            return Attempt(None, events)
        nuisance = trial.point
        mean_sites = sites.mean(axis=1, keepdims=True)
        if nuisance.get("follows_b"):
            sites, lengths = self._with_b_followed(sites, lengths, request.limits, nuisance, rng)
        ages = frame_ages(lengths)
        brightness = self._brightness(sites, mean_sites, lengths, ages, nuisance, rng)
        if self.filter is not habits.NO_FILTER:
            brightness = processing.smoothed(brightness, lengths, self.filter.weights, control)
        if self.share_missing:
            brightness[:, self._draw_gaps(ages, rng)] = np.nan
        interval = self.interval
        censored = lengths == request.limits
        return Attempt(Film(lengths * interval, censored, interval, brightness), events, len(ages))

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
        bleaching = np.array(bleaching_rates(nuisance))[:, None]
        signal = sites * np.exp(log_gains - bleaching * self.interval / self.mean_lifetime * ages)

        bleed = nuisance.get("bleed", 0.0)
        if self.known_bleed:
            bleed = self.known_bleed * signal[CHANNEL_B].std() / (signal[CHANNEL_A].std() or 1.0)
        mixed_later = bleed * nuisance.get("bleed_noise", 0.0)
        signal[CHANNEL_B] += (bleed - mixed_later) * signal[CHANNEL_A]

        noise = np.array([[nuisance["noise_a"]], [nuisance["noise_b"]]])
        floor = np.array([[nuisance["floor_a"]], [nuisance["floor_b"]]]) ** 2
        deviation = np.sqrt((noise * signal) ** 2 + (floor * mean_sites) ** 2)
        brightness = signal + deviation * rng.standard_normal(signal.shape)
        brightness[CHANNEL_B] += mixed_later * brightness[CHANNEL_A]
        return brightness

    def _draw_gaps(self, ages: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Which frames are missing. They are as common as in the measured film, and never a track's first or last."""
        is_inner = (ages > 0) & (np.roll(ages, -1) > 0)
        return is_inner & (rng.random(len(ages)) * is_inner.mean() < self.share_missing)
