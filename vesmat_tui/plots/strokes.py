"""Lines and specks as paths on the grid of braille dots: finite, inside the plot, and no longer than need be.

Points are rows of x and y, in units of dots. `last_dot` is the x and y of the plot's top right dot.
"""

import importlib
import re
import threading
from collections.abc import Iterator
from types import ModuleType
from typing import NamedTuple

import numpy as np

from vesmat_tui.plots.boxes import DOTS_ACROSS, DOTS_DOWN

# These lengths are in dots.
_DASH_LENGTH = 2.0
_DASH_PERIOD = 5.0
# A point up to this far beyond the outermost dots still rounds to one of them.
_MARGIN = 0.49
# Points are drawn in to this distance, so that the arithmetic of clipping cannot overflow.
_FARTHEST = 1e9


class Stroke(NamedTuple):
    points: np.ndarray
    """The points, rounded to whole dots."""
    joined: np.ndarray
    """Whether each point is joined to the one before."""


def _staircase(points: np.ndarray) -> np.ndarray:
    """The points with a corner between each two, so that each y holds until the next x."""
    x, y = points.T
    return np.column_stack([np.repeat(x, 2)[1:], np.repeat(y, 2)[:-1]])


def _envelope(points: np.ndarray) -> np.ndarray:
    """Thin points that run left to right to the first, lowest, highest and last in each column of dots.

    A line through these covers the same dots as a line through all of them.
    """
    x, y = points.T
    columns = x.round()
    firsts = np.flatnonzero(np.append(True, columns[1:] != columns[:-1]))
    lasts = np.append(firsts[1:], len(points)) - 1
    heights = np.column_stack([y[firsts], np.minimum.reduceat(y, firsts), np.maximum.reduceat(y, firsts), y[lasts]])
    return np.column_stack([np.repeat(columns[firsts], 4), heights.ravel()])


def _clipped(points: np.ndarray, last_dot: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The starts and ends of the parts of the segments that lie inside the plot (Liang and Barsky's method)."""
    starts = points[:-1]
    vectors = np.diff(points, axis=0)
    with np.errstate(all="ignore"):
        # These are the fractions of each segment at which it crosses the low and the high edge, in x and in y.
        at_low_edges = (-_MARGIN - starts) / vectors
        at_high_edges = (last_dot + _MARGIN - starts) / vectors
        enter = np.maximum(np.minimum(at_low_edges, at_high_edges).max(axis=1), 0)
        leave = np.minimum(np.maximum(at_low_edges, at_high_edges).min(axis=1), 1)
        inside = enter <= leave  # This is also false for a segment with a NaN at either end.
    starts = starts[inside]
    vectors = vectors[inside]
    return starts + vectors * enter[inside, None], starts + vectors * leave[inside, None]


def _dashes(starts: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Points one dot apart along the segments, leaving out those in the gaps between dashes."""
    lengths = np.abs(ends - starts).max(axis=1)
    distance_to_end = np.cumsum(lengths)
    distances = np.arange(0, distance_to_end[-1])
    distances = distances[distances % _DASH_PERIOD < _DASH_LENGTH]
    segment = np.searchsorted(distance_to_end, distances, side="right")
    share_left = (distance_to_end[segment] - distances) / lengths[segment]
    return ends[segment] + (starts - ends)[segment] * share_left[:, None]


def _simplified(dots: np.ndarray, joined: np.ndarray) -> Stroke:
    """The stroke without the points that add nothing to it, since each point costs plotext 20 µs."""
    has_moved = np.append(True, (dots[1:] != dots[:-1]).any(axis=1))
    dots = dots[has_moved]
    joined = joined[has_moved]
    # A point in the middle of a horizontal or vertical line is not needed either.
    directions = np.sign(np.diff(dots, axis=0))
    keeps_direction = (directions[1:] == directions[:-1]).all(axis=1)
    is_along_an_axis = (directions[1:] == 0).any(axis=1)
    is_joined_on_both_sides = joined[1:-1] & joined[2:]
    keep = np.ones(len(dots), bool)
    keep[1:-1] = ~(keeps_direction & is_along_an_axis & is_joined_on_both_sides)
    return Stroke(dots[keep], joined[keep])


def specks(points: np.ndarray, last_dot: np.ndarray) -> Stroke:
    """A single dot for each point that lies inside the plot."""
    inside = ((points > -0.5) & (points < last_dot + 0.5)).all(axis=1)
    dots = np.unique(np.round(points[inside]).astype(int), axis=0)
    return Stroke(dots, np.zeros(len(dots), bool))


def polyline(points: np.ndarray, last_dot: np.ndarray, dashed: bool, steps: bool) -> Stroke:
    """The line through `points`, clipped to the plot. A point that is not finite breaks it."""
    points = np.where(np.isfinite(points), np.clip(points, -_FARTHEST, _FARTHEST), np.nan)
    if len(points) < 2:
        return specks(points, last_dot)
    if steps:
        points = _staircase(points)
    x, _ = points.T
    last_column, _ = last_dot
    # The envelope has four points to a column, so it only thins a line that has more.
    if len(points) > 4 * last_column and (np.diff(x) >= 0).all():
        points = _envelope(points)
    starts, ends = _clipped(points, last_dot)
    if not len(starts):
        return specks(points, last_dot)
    if dashed:
        return specks(_dashes(starts, ends), last_dot)
    # Starts and ends alternate, and each end is joined to its start.
    alternating = np.stack([starts, ends], axis=1).reshape(-1, 2)
    dots = np.clip(np.round(alternating), 0, last_dot).astype(int)
    is_end = np.arange(len(dots)) % 2 == 1
    return _simplified(dots, joined=is_end)


# The one place that uses plotext, which turns strokes into braille.
#
# plotext aborts the whole process on NaN, on inf, and on a point far outside its limits, so it is given only strokes,
# whose points are whole dots inside the plot. Its figure is global, so one thread uses it at a time.


# Each stroke is drawn in its own colour, one of the codes 16 to 255. The colour is never shown. It only tells which
# stroke came last in a cell.
_FIRST_COLOUR_CODE = 16
_MOST_STROKES = 256 - _FIRST_COLOUR_CODE
# This matches an escape sequence, capturing its colour code if it has one, or else captures a run of text.
_TOKEN = re.compile(r"\x1b\[(?:38;5;(\d+)|[\d;]*)m|([^\x1b]+)")
# A braille character is this code point plus a bit for each dot. These are the bits of each row, from the top.
_BLANK_BRAILLE = 0x2800
_ROW_BITS = (0x09, 0x12, 0x24, 0xC0)
_lock = threading.Lock()


class Span(NamedTuple):
    """Neighbouring braille characters that belong to one stroke."""

    column: int
    row: int
    text: str
    stroke: int
    """The index of the topmost stroke in these cells."""


def load_plotext() -> ModuleType:
    """Importing plotext takes as long as starting the explorer, so it is put off until a line is drawn."""
    return importlib.import_module("plotext")


def _build(strokes: list[Stroke], width: int, height: int) -> str:
    """The strokes as lines of braille with colour codes."""
    plotext = load_plotext()
    with _lock:
        plotext.terminal.limit(False, False)
        figure = plotext.figure
        figure.clear()
        figure.plot_size(width, height)
        figure.axes(False)
        for axis, dots in (("x", DOTS_ACROSS * width), ("y", DOTS_DOWN * height)):
            figure.ruler(axis).lim(0, dots).frequency(0).alignment(lim="edge")
        for number, (points, joined) in enumerate(strokes):
            if not len(points):
                continue
            marker = plotext.marker("braille", plotext.pixel(foreground=_FIRST_COLOUR_CODE + number))
            # Half a dot is added, so that each point lies in the middle of its dot.
            x, y = (points.T + 0.5).tolist()
            signal = figure.signal(x, y, marker=marker)
            if joined.any():
                signal.lines()
                for index in (~joined).nonzero()[0].tolist():
                    signal.line(index, False)
            figure.draw(signal)
        return figure.build().string()


def rasterise(strokes: list[Stroke], width: int, height: int) -> Iterator[Span]:
    """The braille that draws the strokes in a box of this many cells."""
    if not any(len(stroke.points) for stroke in strokes):
        return
    for row, line in enumerate(_build(strokes[:_MOST_STROKES], width, height).splitlines()):
        column = 0
        stroke = 0
        for colour_code, text in _TOKEN.findall(line):
            if colour_code:
                stroke = int(colour_code) - _FIRST_COLOUR_CODE
            if text.strip():
                yield Span(column, row, text, stroke)
            column += len(text)


def _nearest_ascii(character: str) -> str:
    dots = ord(character) - _BLANK_BRAILLE
    top, upper, lower, bottom = (bool(dots & bits) for bits in _ROW_BITS)
    if dots.bit_count() >= 6:
        return "#"
    if (top and (lower or bottom)) or (upper and bottom):
        return "|"
    if upper or (lower and not bottom):
        return "-"
    if top:
        return "'"
    return "." if lower else "_"


def as_ascii(characters: str) -> str:
    """For each braille cell, the ASCII character nearest in shape."""
    return "".join(map(_nearest_ascii, characters))
