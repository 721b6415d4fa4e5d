"""Tidying measured tracks before they are fitted.

Most effects of imaging are simulated, in `observation`. Three things are done to the measured tracks instead.
Needlessly dense frames are thinned out, to save time. Tracks too short to have statistics are left out. Bleaching over
the whole film is corrected, because a simulated track has an age but no place in the film.
"""

import math
from dataclasses import replace

import numpy as np

from vesmat.engines.films.processing import FEWEST_FRAMES
from vesmat.questions.fitting.film import (
    CHANNEL_A,
    CHANNEL_B,
    TOO_FEW_FRAMES,
    Film,
    Group,
    fill_gaps,
    frame_ages,
    track_starts,
)
from vesmat.questions.fitting.habits import detect_scaling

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
    assert film.channels is not None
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
        channels=film.channels[:, (ages % stride == 0) & (ages < longest)],
        births=None if film.births is None else film.births / stride,
    )


def _bleaching_rate(brightness: np.ndarray, lengths: np.ndarray, births: np.ndarray) -> float:
    """The rate per frame at which later tracks are dimmer than earlier ones, or 0 if they are not clearly so.

    It comes from a weighted regression of each track's log brightness on its birth. Long-lived compartments are larger,
    so the regression allows for the track's length too.
    """
    track_means = np.add.reduceat(brightness, track_starts(lengths)) / lengths
    usable = track_means > 0
    if usable.sum() < _FEWEST_TRACKS_FOR_BLEACHING:
        return 0.0
    tracks_start_together = np.ptp(births[usable]) < lengths.mean() / 2
    if tracks_start_together:
        return 0.0

    regressors = [births, np.ones(len(births)), np.log(lengths), np.log(lengths) ** 2]
    birth_term = 0
    weights = np.sqrt(lengths[usable])
    design = np.column_stack(regressors)[usable] * weights[:, None]
    response = np.log(track_means[usable]) * weights
    inverse = np.linalg.pinv(design.T @ design)
    coefficients = inverse @ design.T @ response
    residual_variance = ((response - design @ coefficients) ** 2).sum() / (len(response) - len(regressors))
    rate = -coefficients[birth_term]
    standard_error = math.sqrt(residual_variance * inverse[birth_term, birth_term])
    return rate if rate > _CLEAR_BLEACHING * standard_error else 0.0


def _corrected_for_bleaching(film: Film) -> tuple[Film, list[str]]:
    """The corrected film, and a note for each channel that had bleached."""
    assert film.channels is not None
    if film.births is None:
        return film, []
    lengths = film.lengths
    starts = track_starts(lengths)
    frames_in_film = np.repeat(film.births, lengths) + frame_ages(lengths)
    filled = fill_gaps(film.channels)
    # The background does not bleach. It is read where a marker is absent: A at maturation, and B at birth.
    maturations = (starts + lengths - 1)[~film.censored]
    corrected = film.channels.copy()
    notes = []
    for name, channel, dark_frames in (("A", CHANNEL_A, maturations), ("B", CHANNEL_B, starts)):
        background = np.median(filled[channel, dark_frames]) if len(dark_frames) else 0.0
        rate = _bleaching_rate(filled[channel] - background, lengths, film.births)
        if rate:
            correction = np.exp(np.minimum(rate * frames_in_film, _LARGEST_LOG_CORRECTION))
            corrected[channel] = (corrected[channel] - background) * correction
            share_lost = 1 - math.exp(-rate * frames_in_film.max())
            notes.append(f"{name} bleached by {100 * share_lost:.0f} % over the film, which was corrected.")
    return replace(film, channels=corrected), notes


def prepared(group: Group) -> Group:
    """The group with its tracks tidied. A group that has only lifetimes is returned as it is."""
    if group.film.channels is None or not len(group.film.lifetimes):
        return group
    film = _thinned(group.film)

    too_short = film.lengths < FEWEST_FRAMES
    film = film.select(np.flatnonzero(~too_short))
    left_out = dict(group.left_out)
    if too_short.any():
        left_out[TOO_FEW_FRAMES] = left_out.get(TOO_FEW_FRAMES, 0) + int(too_short.sum())

    notes: list[str] = []
    # Scaling each track to its own peak has already removed any bleaching from one track to the next.
    if len(film.lifetimes) and detect_scaling(film) == "no":
        film, notes = _corrected_for_bleaching(film)
    return replace(group, film=film, left_out=left_out, notes=group.notes + notes)
