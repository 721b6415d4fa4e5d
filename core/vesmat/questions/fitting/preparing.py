"""Bringing a measured film into the shape that the cameras simulate."""

import math
from dataclasses import replace

import numpy as np

from vesmat.questions.fitting.cameras import bridged
from vesmat.questions.fitting.film import Film, Group, ages_in

FEWEST_FRAMES = 3
# More frames than this in a mean life add time and no knowledge. A track is cut off at this many mean lives.
_AMPLE_FRAMES, _MOST_LIVES = 80, 20
# Fading is corrected if it is this many standard errors from none.
_CLEAR_FADING, _FEWEST_FOR_FADING = 3.0, 12
_CLEAR_RISE = 3.0


def _thinned(film: Film) -> Film:
    assert film.channels is not None
    lengths = film.lengths
    stride, longest = max(round(lengths.mean() / _AMPLE_FRAMES), 1), math.ceil(_MOST_LIVES * lengths.mean())
    ages, interval = ages_in(lengths), film.interval * stride
    channels = film.channels[:, (ages % stride == 0) & (ages < longest)]
    lifetimes = -(-np.minimum(lengths, longest) // stride) * interval
    births = None if film.births is None else film.births / stride
    return Film(lifetimes, film.censored | (lengths > longest), interval, channels, births)


def _fading(light: np.ndarray, lengths: np.ndarray, births: np.ndarray) -> float:
    """The rate, per frame, at which later tracks are dimmer than earlier ones of their length; 0 if not clearly."""
    levels = np.add.reduceat(light, np.cumsum(lengths) - lengths) / lengths
    lit = levels > 0
    if lit.sum() < _FEWEST_FOR_FADING or np.ptp(births[lit]) < lengths.mean() / 2:
        return 0.0
    terms = np.column_stack([births, np.ones(len(births)), np.log(lengths), np.log(lengths) ** 2])[lit]
    weights = np.sqrt(lengths[lit])
    terms, logs = terms * weights[:, None], np.log(levels[lit]) * weights
    inverse = np.linalg.pinv(terms.T @ terms)
    fitted = inverse @ terms.T @ logs
    error = math.sqrt(((logs - terms @ fitted) ** 2).sum() / (len(logs) - 4) * inverse[0, 0])
    return -fitted[0] if fitted[0] < -_CLEAR_FADING * error else 0.0


def _unbleached(film: Film) -> tuple[Film, list[str]]:
    """Where tracks start all through a film, its bleaching shows in how dim the late ones are."""
    assert film.channels is not None
    if film.births is None:
        return film, []
    lengths, whole, channels, notes = film.lengths, bridged(film.channels), film.channels.copy(), []
    firsts, frames = np.cumsum(lengths) - lengths, np.repeat(film.births, lengths) + ages_in(lengths)
    for row, (name, darkest) in enumerate((("A", (firsts + lengths - 1)[~film.censored]), ("B", firsts))):
        dark = np.median(whole[row, darkest]) if len(darkest) else 0.0
        if rate := _fading(whole[row] - dark, lengths, film.births):
            channels[row] = (channels[row] - dark) * np.exp(np.minimum(rate * frames, 5))
            lost = 1 - math.exp(-rate * frames.max())
            notes.append(f"{name} bleached by {100 * lost:.0f} % over the film, which was corrected.")
    return replace(film, channels=channels), notes


def prepared(group: Group) -> Group:
    film, notes = group.film, list[str]()
    if film.channels is None or not len(film.lifetimes):
        return group
    film = _thinned(film)
    short = film.lengths < FEWEST_FRAMES
    film = film.only(np.flatnonzero(~short))
    if len(film.lifetimes):
        film, notes = _unbleached(film)
    left_out = group.left_out | ({"had too few frames": int(short.sum())} if short.any() else {})
    return replace(group, film=film, left_out=left_out, notes=group.notes + notes)


def matures_visibly(film: Film) -> bool:
    """Whether B is clearly brighter late in a track than at its start.

    Without this, tracks of pure noise would pass for compartments too small to see.
    """
    assert film.channels is not None
    b, lengths = bridged(film.channels)[1], film.lengths
    firsts, late = np.cumsum(lengths) - lengths, 2 * ages_in(lengths) >= np.repeat(lengths, lengths) - 1
    rises = np.add.reduceat(b * late, firsts) / np.add.reduceat(1.0 * late, firsts) - b[firsts]
    return bool(rises.mean() > _CLEAR_RISE * rises.std(ddof=1) / math.sqrt(len(rises)))


def looks_swapped(courses: np.ndarray) -> bool:
    """In the model, B comes after A."""
    light = courses - courses.min(axis=1, keepdims=True) + 1e-9
    a, b = light @ np.linspace(0, 1, light.shape[1]) / light.sum(axis=1)
    return bool(a > b + 0.02 and np.ptp(courses, axis=1).min() > 0.7)
