"""Lines and specks on the grid of braille dots.

Points are rows of x and y, in units of dots. `last_dot` is the x and y of the plot's top right dot.
"""

import numpy as np

from vesmat_tui.plots.boxes import DOTS_ACROSS, DOTS_DOWN, Box

# These lengths are in dots.
_DASH_LENGTH = 2.0
_DASH_PERIOD = 5.0
# A point up to this far beyond the outermost dots still rounds to one of them.
_MARGIN = 0.49
# Points are drawn in to this distance, so that the arithmetic of clipping cannot overflow.
_FARTHEST = 1e9
# A braille character is this code point plus a bit for each dot. The rows of bits run from the bottom up.
_BLANK_BRAILLE = 0x2800
_BITS = np.array([[0x40, 0x80], [0x04, 0x20], [0x02, 0x10], [0x01, 0x08]])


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


def specks(points: np.ndarray, last_dot: np.ndarray) -> np.ndarray:
    """The dot of each point that lies inside the plot."""
    inside = ((points > -0.5) & (points < last_dot + 0.5)).all(axis=1)
    return points[inside].round().astype(int)


def polyline(points: np.ndarray, last_dot: np.ndarray, dashed: bool = False, steps: bool = False) -> np.ndarray:
    """The dots of the line through `points`, in their order along it. A point that is not finite breaks the line."""
    points = np.where(np.isfinite(points), np.clip(points, -_FARTHEST, _FARTHEST), np.nan)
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
    if not dashed:  # Segments of whole lengths meet at a dot, so that no corner is cut.
        starts, ends = starts.round(), ends.round()
    # A solid segment also has a dot at its end, since the next one may start elsewhere.
    lengths = np.abs(ends - starts).max(axis=1)
    spans = lengths + (not dashed)
    distance_to_start = np.cumsum(spans) - spans
    distances = np.arange(spans.sum())
    if dashed:
        distances = distances[distances % _DASH_PERIOD < _DASH_LENGTH]
    segment = np.searchsorted(distance_to_start, distances, side="right") - 1
    share = (distances - distance_to_start[segment]) / np.maximum(lengths[segment], 1e-9)
    return specks(starts[segment] + (ends - starts)[segment] * share[:, None], last_dot)


def add_dots(bits: np.ndarray, box: Box, dots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Set the dots in `bits`, which has an entry for each cell of the screen. Returns their rows and columns."""
    x, y = dots.T
    cells = box.bottom - 1 - y // DOTS_DOWN, box.left + x // DOTS_ACROSS
    np.bitwise_or.at(bits, cells, _BITS[y % DOTS_DOWN, x % DOTS_ACROSS])
    return cells


def _nearest_ascii(bits: int) -> str:
    bottom, lower, upper, top = (bits & _BITS).any(axis=1)
    if bits.bit_count() >= 6:
        return "#"
    if (top and (lower or bottom)) or (upper and bottom):
        return "|"
    if upper or (lower and not bottom):
        return "-"
    if top:
        return "'"
    return "." if lower else "_"


BRAILLE = np.array([chr(_BLANK_BRAILLE + bits) for bits in range(256)])
"""The character for each sum of bits."""
NEAREST_ASCII = np.array([_nearest_ascii(bits) for bits in range(256)])
