"""Level curves of a function on a grid."""

import numpy as np

Curve = tuple[np.ndarray, np.ndarray]
"""The x and y along a curve, with NaN between its separate pieces."""


def level_curve(x: np.ndarray, y: np.ndarray, values: np.ndarray, level: float) -> Curve:
    """Where `values[i, j]`, at (x[i], y[j]), equals `level`. NaN values leave a gap."""
    from contourpy import contour_generator

    points = None
    if min(values.shape) > 1:
        generator = contour_generator(x, y, np.ma.masked_invalid(values.T), line_type="ChunkCombinedNan")
        # This line type gives one list, with the points of each chunk of the grid. The whole grid is one chunk.
        points_by_chunk = generator.lines(level)[0]
        points = points_by_chunk[0]
    if points is None:
        return np.zeros(0), np.zeros(0)
    curve_x, curve_y = points.T
    return curve_x, curve_y
