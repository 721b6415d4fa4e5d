"""Tidying measured tracks before they are fitted.

Most effects of imaging are simulated, in `observation`. Three things are done to the measured tracks instead.
Needlessly dense frames are thinned out, to save time. Tracks too short to have statistics are left out. Bleaching
over the whole film is corrected, because a simulated track has an age but no place in the film.
"""

import math
from dataclasses import replace

import numpy as np

from vesmat.fitting.film import CHANNEL_A, CHANNEL_B, Film, Group, frame_ages, mean_lifetime, track_starts
from vesmat.fitting.films import FEWEST_FRAMES
from vesmat.fitting.habits import detect_scaling
from vesmat.fitting.preview import without_short_tracks

# More frames than this in a mean lifetime make a fit slower, and no more accurate.
_AMPLE_FRAMES = 80
# A track is censored at this many mean lifetimes.
_LONGEST_TRACK = 20
# Bleaching is corrected if its rate is this many standard errors above 0, in a film of at least so many tracks.
_CLEAR_BLEACHING = 3.0
_FEWEST_TRACKS_FOR_BLEACHING = 12
# The correction multiplies a brightness by no more than e to this power.
_LARGEST_LOG_CORRECTION = 5


def _thinned(film: Film) -> Film:
    """The film with only every n-th frame of each track, and with very long tracks censored."""
    lengths = film.lengths
    stride = max(round(lengths.mean() / _AMPLE_FRAMES), 1)
    longest = math.ceil(_LONGEST_TRACK * lengths.mean())
    ages = frame_ages(lengths)
    kept_lengths = np.ceil(np.minimum(lengths, longest) / stride)
    interval = film.interval * stride
    return Film(
        lifetimes=kept_lengths * interval,
        censored=film.censored | (lengths > longest),
        interval=interval,
        channels=film.brightness[:, (ages % stride == 0) & (ages < longest)],
        births=None if film.births is None else film.births / stride,
    )


def _bleaching_rate(track_means: np.ndarray, lengths: np.ndarray, births: np.ndarray) -> float:
    """The rate per frame at which later tracks are dimmer than earlier ones, or 0 if they are not clearly so.

    It comes from a weighted regression of each track's log brightness on its birth. Long-lived compartments are larger,
    so the regression allows for the track's length too.
    """
    usable = track_means > 0
    # Tracks that start together cannot show it.
    if usable.sum() < _FEWEST_TRACKS_FOR_BLEACHING or np.ptp(births[usable]) < lengths.mean() / 2:
        return 0.0

    regressors = [births, np.ones(len(births)), np.log(lengths), np.log(lengths) ** 2]
    weights = np.sqrt(lengths[usable])
    design = np.column_stack(regressors)[usable] * weights[:, None]
    response = np.log(track_means[usable]) * weights
    inverse = np.linalg.pinv(design.T @ design)
    coefficients = inverse @ design.T @ response
    residual_variance = ((response - design @ coefficients) ** 2).sum() / (len(response) - len(regressors))
    rate = -coefficients[0]
    standard_error = math.sqrt(residual_variance * inverse[0, 0])
    return rate if rate > _CLEAR_BLEACHING * standard_error else 0.0


def _corrected_for_bleaching(film: Film) -> tuple[Film, list[str]]:
    """The corrected film, and a note for each channel that had bleached."""
    if film.births is None:
        return film, []
    lengths = film.lengths
    starts = track_starts(lengths)
    frames_in_film = np.repeat(film.births, lengths) + frame_ages(lengths)
    filled = film.without_gaps()
    # The background does not bleach. It is read where a marker is absent: A at maturation, and B at birth.
    maturations = (starts + lengths - 1)[~film.censored]
    corrected = film.brightness.copy()
    notes = []
    for name, channel, dark_frames in (("A", CHANNEL_A, maturations), ("B", CHANNEL_B, starts)):
        background = np.median(filled[channel, dark_frames]) if len(dark_frames) else 0.0
        rate = _bleaching_rate(film.of_each_track(np.add, filled[channel] - background) / lengths, lengths, film.births)
        if rate:
            correction = np.exp(np.minimum(rate * frames_in_film, _LARGEST_LOG_CORRECTION))
            corrected[channel] = (corrected[channel] - background) * correction
            share_lost = 1 - math.exp(-rate * frames_in_film.max())
            notes.append(f"{name} bleached by {100 * share_lost:.0f} % over the film, which was corrected.")
    return replace(film, channels=corrected), notes


def prepared(group: Group, may_bleach: bool = True) -> Group:
    """The group with its tracks tidied. A group that has only lifetimes is returned as it is."""
    if group.film.channels is None or not len(group.film.lifetimes):
        return group
    thinned = _thinned(group.film)
    is_used = thinned.lengths >= FEWEST_FRAMES
    # Thinning rounds each life up, so the mean is taken before it.
    measured_mean = mean_lifetime(group.film.select(np.flatnonzero(is_used)))
    group = without_short_tracks(replace(group, film=thinned, measured_mean=measured_mean, as_read=group.film))
    # Scaling each track to its own peak has already removed any bleaching from one track to the next.
    if not (may_bleach and len(group.film.lifetimes) and detect_scaling(group.film) == "no"):
        return group
    film, notes = _corrected_for_bleaching(group.film)
    return replace(group, film=film, notes=group.notes + notes)
