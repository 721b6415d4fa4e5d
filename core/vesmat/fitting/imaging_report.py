"""What a fit found out about the imaging, as values and in words."""

import math

import numpy as np

from vesmat.fitting.habits import NO_FILTER
from vesmat.fitting.imaging import bleaching_rates
from vesmat.fitting.observation import TrackObservationModel
from vesmat.fitting.prior import Points
from vesmat.fitting.search import Search
from vesmat.model.fields import to_digits

Habits = dict[str, float | str]

# A fitted effect is reported if this share of its posterior is stronger than this.
_CLEARLY_PRESENT = 0.95
_NEGLIGIBLE = 0.02
_ABSENT = np.zeros(1)
_SCALINGS = {"peak": "to its peak", "range": "from its least to its greatest value", "mean": "to its mean"}
_COUNTS_UNSEEN_LIVES = "η and τ also count the lives too short to be tracked."


def _fitted_strength(samples: np.ndarray) -> float:
    """The posterior median of a nuisance parameter, or 0 if it may well be absent."""
    return to_digits(float(np.median(samples)), 2) if np.mean(samples > _NEGLIGIBLE) > _CLEARLY_PRESENT else 0.0


def _habits_in_words(
    search: Search, observation: TrackObservationModel, posterior: Points, is_adequate: bool
) -> tuple[Habits, list[str]]:
    habits: Habits = {}
    words = []
    if observation.scaling != "no":
        habits["scaled"] = observation.scaling
        words.append(f"each track is scaled {_SCALINGS[observation.scaling]}")
    if observation.filter is not NO_FILTER:
        habits["smoothed"] = observation.filter.description
        words.append(f"the traces are smoothed, as by {observation.filter.description}")
    if not is_adequate:
        # The other habits are fitted, and mean nothing if the model is wrong.
        return habits, words

    if search.frames_followed:
        habits["follows_b"] = round(search.frames_followed, 1)
        words.append(f"B is followed for about {search.frames_followed:.0f} frames after A is gone, which are not used")
    threshold = _fitted_strength(posterior.get("threshold", _ABSENT))
    if threshold:
        habits["threshold"] = threshold
        words.append(f"tracks start late, at about {100 * threshold:.0f} % of the steady size")
    bleed = _fitted_strength(posterior.get("bleed", _ABSENT))
    if bleed:
        habits["bleed"] = bleed
        words.append(f"A bleeds into B's channel, where an A site looks like {bleed:g} of a B site")
    for channel, rates in zip("ab", bleaching_rates(posterior), strict=True):
        if bleaching := _fitted_strength(rates):
            habits[f"bleaching_{channel}"] = lost = to_digits(1 - math.exp(-bleaching), 2)
            words.append(f"{channel.upper()} bleaches by about {100 * lost:.0f} % in a mean life")
    return habits, words


def describe_imaging(search: Search, posterior: Points, is_adequate: bool) -> tuple[Habits, list[str]]:
    """The habits of the imaging, and notes on what the fit allowed for."""
    observation = search.observation
    habits: Habits = {}
    notes = []
    if isinstance(observation, TrackObservationModel):
        habits, words = _habits_in_words(search, observation, posterior, is_adequate)
        if words:
            notes.append(f"The fit allows for this imaging: {'; '.join(words)}.")
        if isinstance(observation.known.bleed, float) and observation.scaling != "no":
            notes.append(
                "Scaling has changed the share of A in B's channel, so it was fitted rather than taken as given."
            )
    if is_adequate:
        notes.append(_COUNTS_UNSEEN_LIVES)
        if search.compartments < len(observation.measured.lifetimes):
            notes.append(
                f"All compartments count, but the intervals are as wide as {search.compartments:,} would give."
            )
    return habits, notes
