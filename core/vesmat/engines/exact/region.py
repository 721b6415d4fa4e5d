"""Regions of the (A, B) plane. An outline has, for each A from 0 up, the least and the greatest B that is inside.

So a region has no holes. The hollow between the first growth and the escape is little visited, but it narrows down to
the origin, where no scaling predicts it.
"""

import math

import numpy as np

from vesmat.engines.exact.passage import Passage

_NONE = 2**40


def _empty(most_a: int) -> np.ndarray:
    return np.repeat([[_NONE], [-1]], most_a + 1, axis=1)


def _around(sites: np.ndarray, reach: np.ndarray, outline: np.ndarray) -> np.ndarray:
    """`outline` with a box added around each of `sites`, reaching as far in A and in B as `reach` says."""
    grown = _empty(max(int((sites[0] + reach[0]).max(initial=0)), outline.shape[1] - 1))
    grown[:, : outline.shape[1]] = outline
    for step in range(-int(reach[0].max(initial=0)), int(reach[0].max(initial=0)) + 1):
        reached = (reach[0] >= abs(step)) & (sites[0] + step > 0)
        a, b, margin = sites[0, reached] + step, sites[1, reached], reach[1, reached]
        np.minimum.at(grown[0], a, np.maximum(b - margin, 0))
        np.maximum.at(grown[1], a, b + margin)
    return grown


def outline_of(inside: np.ndarray) -> np.ndarray:
    ends = inside.argmax(axis=1), inside.shape[1] - 1 - inside[:, ::-1].argmax(axis=1)
    return np.where(inside.any(axis=1), ends, [[_NONE], [-1]])


def rectangle(a: float, b: float) -> np.ndarray:
    outline = _empty(math.ceil(a))
    outline[:, 1:] = [[0], [math.ceil(b)]]
    return outline


def count_states(outline: np.ndarray) -> float:
    return float(np.maximum(outline[1] - outline[0] + 1.0, 0).sum())


def states_inside(outline: np.ndarray) -> np.ndarray:
    """The A and B of every state."""
    lengths = np.maximum(outline[1] - outline[0] + 1, 0)
    shifts = outline[0] - np.cumsum(lengths) + lengths
    return np.array(
        [np.repeat(np.arange(len(lengths)), lengths), np.repeat(shifts, lengths) + np.arange(lengths.sum())]
    )


def enlarged(passage: Passage, threshold: float, factor: int, nv: int) -> np.ndarray:
    """The outline of the states that matter in a model `factor` times as large."""
    important = np.append(passage.importance > threshold, [False, False])[passage.chain.index]
    outline = outline_of(important)
    rows = np.flatnonzero(outline[1] >= 0)
    sites = factor * np.array([np.tile(rows, 2), outline[:, rows].ravel()])
    grown = _around(sites, np.full_like(sites, (factor + nv) // 2), rectangle(3 * nv, 3 * nv))
    # The small model matures at A = 0, which is A < factor here.
    grown[0, 1:factor], grown[1, 1:factor] = grown[0, 1 : factor + 1].min(), grown[1, 1 : factor + 1].max()
    return grown


def widened(passage: Passage, threshold: float, nv: int, boldness: float) -> np.ndarray:
    """The region's outline, reaching out from its edge as far as a Gaussian tail stays above `threshold`."""
    pressed = passage.edge > threshold
    sites = passage.chain.sites[:, pressed]
    depth = np.sqrt(-2 * np.log(np.minimum(passage.edge[pressed], 0.5)))
    deviations = np.maximum(math.sqrt(-2 * math.log(threshold)) - depth, 0)
    reach = nv + 1 + (boldness * deviations * np.sqrt(nv * (sites + nv))).astype(np.int64)
    return _around(sites, reach, outline_of(passage.chain.index >= 0))
