"""Lines and specks as paths on the grid of braille dots: finite, inside the plot, and no longer than need be."""

from typing import NamedTuple

import numpy as np

_DASH, _DASH_PERIOD = 2.0, 5.0


class Stroke(NamedTuple):
    points: np.ndarray
    """Whole dots: a row of x and y for each."""
    joined: np.ndarray
    """Whether each point is joined to the one before."""


def _envelope(points: np.ndarray) -> np.ndarray:
    """Of points that run left to right, the first, lowest, highest and last in each column of dots."""
    columns = np.round(points[:, 0])
    starts = np.flatnonzero(np.append(True, columns[1:] != columns[:-1]))
    y, ends = points[:, 1], np.append(starts[1:], len(points)) - 1
    heights = np.column_stack([y[starts], np.minimum.reduceat(y, starts), np.maximum.reduceat(y, starts), y[ends]])
    return np.column_stack([np.repeat(columns[starts], 4), heights.ravel()])


def _clipped(points: np.ndarray, top: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The starts and ends of the parts of the segments that lie inside (Liang and Barsky's method)."""
    start, along = points[:-1], np.diff(points, axis=0)
    with np.errstate(all="ignore"):
        crossings = np.stack([(-0.49 - start) / along, (top + 0.49 - start) / along])
        enter, leave = (
            np.maximum(crossings.min(axis=0).max(axis=1), 0),
            np.minimum(crossings.max(axis=0).min(axis=1), 1),
        )
        inside = enter <= leave  # false for NaN too
    start, along = start[inside], along[inside]
    return start + along * enter[inside, None], start + along * leave[inside, None]


def _dashes(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    lengths = np.abs(ends - starts).max(axis=1)
    reached = np.cumsum(lengths)
    steps = np.arange(0, reached[-1])
    steps = steps[steps % _DASH_PERIOD < _DASH]
    which = np.searchsorted(reached, steps, side="right")
    return ends[which] + (starts - ends)[which] * ((reached[which] - steps) / lengths[which])[:, None]


def specks(points: np.ndarray, top: np.ndarray) -> Stroke:
    dots = np.round(points[((points > -0.5) & (points < top + 0.5)).all(axis=1)]).astype(int)
    dots = np.unique(dots, axis=0)
    return Stroke(dots, np.zeros(len(dots), bool))


def polyline(points: np.ndarray, top: np.ndarray, dashed: bool, steps: bool) -> Stroke:
    """The stroke through `points`, in dots, within 0 to `top`. A point that is not finite breaks it."""
    points = np.where(np.isfinite(points), np.clip(points, -1e9, 1e9), np.nan)
    if steps and len(points) > 1:
        points = np.column_stack([np.repeat(points[:, 0], 2)[1:], np.repeat(points[:, 1], 2)[:-1]])
    if len(points) > 4 * top[0] and (np.diff(points[:, 0]) >= 0).all():
        points = _envelope(points)
    starts, ends = _clipped(points, top) if len(points) > 1 else (points[:0], points[:0])
    if not len(starts):
        return specks(points, top)
    if dashed:
        return specks(_dashes(starts, ends), top)
    dots = np.clip(np.round(np.stack([starts, ends], axis=1).reshape(-1, 2)), 0, top).astype(int)
    moved = np.append(True, (dots[1:] != dots[:-1]).any(axis=1))
    dots, joined = dots[moved], (np.arange(len(dots)) % 2 == 1)[moved]
    # A point in the middle of a straight run adds nothing, and each one costs plotext 20 µs.
    heading = np.sign(np.diff(dots, axis=0))
    straight = (heading[1:] == heading[:-1]).all(axis=1) & (heading[1:] == 0).any(axis=1) & joined[1:-1] & joined[2:]
    keep = np.concatenate([[True], ~straight, [True]])[: len(dots)]
    return Stroke(dots[keep], joined[keep])
