"""A film's tracks as averaged traces, in the plain lists that a fit stores. Nothing here needs a kernel."""

import math
from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from vesmat.analyses.averaging import Average, Track, average
from vesmat.fitting.film import Film, track_starts
from vesmat.model.fields import to_digits

# So many simulated tracks give the model's mean to about 1 % of the peak.
_SIMULATED_TRACKS = 1000


def rounded_list(values: ArrayLike) -> Any:
    """Four significant digits are enough to draw, and keep a stored fit small."""
    return np.vectorize(lambda value: to_digits(value, 4), otypes=[float])(values).tolist()


def _whole_tracks(film: Film, most: int | None = None) -> list[Track]:
    """Each marker as a share of its peak. A censored track may not have reached its peaks, so it is left out."""
    lengths = film.lengths
    tracks = []
    for start, length in np.column_stack([track_starts(lengths), lengths])[~film.censored][:most]:
        markers = film.brightness[:, start : start + length]
        peaks = np.fmax.reduce(markers, axis=1, keepdims=True)
        if (peaks > 0).all():
            tracks.append(Track(np.arange(length) * film.interval, *(markers / peaks)))
    return tracks


def _background(tracks: list[Track]) -> np.ndarray:
    """Each marker's level where it is absent: the early one's at the end of a track, the late one's at its start."""
    levels = [(early[np.isfinite(early)][-1], late[np.isfinite(late)][0]) for _, early, late in tracks]
    return np.median(levels, axis=0)


def _stored(mean: Average) -> dict[str, Any]:
    return {name: rounded_list(value) if isinstance(value, np.ndarray) else value for name, value in vars(mean).items()}


def as_average(stored: dict[str, Any]) -> Average:
    values: dict[str, Any] = {field.name: stored[field.name] for field in fields(Average)}
    values |= {name: np.array(each, float) for name, each in values.items() if isinstance(each, list)}
    return Average(**values)


def measured_average(film: Film) -> dict[str, Any] | None:
    """It is None if fewer than two whole tracks have a crossover."""
    tracks = [] if film.channels is None or not len(film.lifetimes) else _whole_tracks(film)
    mean = average(tracks)
    return _stored(mean) | {"background": _background(tracks).tolist()} if mean else None


def simulated_average(films: list[Film], measured: dict[str, Any]) -> dict[str, Any] | None:
    """The mean of some tracks from each film. They get the measured background, which a fit ignores and never makes."""
    tracks = [track for film in films for track in _whole_tracks(film, math.ceil(_SIMULATED_TRACKS / len(films)))]
    if not tracks:
        return None
    with np.errstate(divide="ignore", invalid="ignore"):
        gain_a, gain_b = (1 - np.array(measured["background"])) / (1 - _background(tracks))
        mean = average(Track(t, 1 - gain_a * (1 - early), 1 - gain_b * (1 - late)) for t, early, late in tracks)
    return _stored(mean) if mean else None
