"""Regions of the (A, B) plane, each given by its *outline*: for every A from 0 up, the least and greatest B inside.

So a region has no holes. That keeps in the little-visited area between the path of first growth and the path of
escape. Leaving it out would be unsafe, because it narrows down to the origin, where scaling predicts nothing.
"""

import math

import numpy as np

from vesmat.engines.exact.indices import A, B
from vesmat.engines.exact.passage import Passage

# The rows of an outline, which has a column for each A.
LEAST_B, GREATEST_B = range(2)
# The column for an A that has no states. Any real B replaces these in a minimum and a maximum.
_NO_STATES = [[2**40], [-1]]
# An enlarged region always holds A and B up to this many vesicles, because scaling fails near the origin.
_VESICLES_AT_ORIGIN = 3


def _empty(greatest_a: int) -> np.ndarray:
    return np.repeat(_NO_STATES, greatest_a + 1, axis=1)


def _with_boxes(outline: np.ndarray, sites: np.ndarray, reach: np.ndarray) -> np.ndarray:
    """`outline` with a box added around each of `sites`, reaching as far in A and in B as its column of `reach`."""
    greatest_a = int((sites[A] + reach[A]).max(initial=0))
    grown = _empty(max(greatest_a, outline.shape[1] - 1))
    grown[:, : outline.shape[1]] = outline
    longest_reach = int(reach[A].max(initial=0))
    for shift in range(-longest_reach, longest_reach + 1):
        reached = (reach[A] >= abs(shift)) & (sites[A] + shift > 0)
        a = sites[A, reached] + shift
        b = sites[B, reached]
        margin = reach[B, reached]
        np.minimum.at(grown[LEAST_B], a, np.maximum(b - margin, 0))
        np.maximum.at(grown[GREATEST_B], a, b + margin)
    return grown


def outline_of(inside: np.ndarray) -> np.ndarray:
    """The outline of the states for which `inside[a, b]` is true."""
    least = inside.argmax(axis=1)
    greatest = inside.shape[1] - 1 - inside[:, ::-1].argmax(axis=1)
    return np.where(inside.any(axis=1), (least, greatest), _NO_STATES)


def rectangle(a: float, b: float) -> np.ndarray:
    """The outline of 1 ≤ A ≤ `a` and 0 ≤ B ≤ `b`, both rounded up."""
    outline = _empty(math.ceil(a))
    outline[LEAST_B, 1:] = 0
    outline[GREATEST_B, 1:] = math.ceil(b)
    return outline


def count_states(outline: np.ndarray) -> float:
    """The number of states inside. It is summed in floats, which cannot overflow on a region that is far too large."""
    return float(np.maximum(outline[GREATEST_B] - outline[LEAST_B] + 1.0, 0).sum())


def states_inside(outline: np.ndarray) -> np.ndarray:
    """The A and B of every state inside, as two rows."""
    lengths = np.maximum(outline[GREATEST_B] - outline[LEAST_B] + 1, 0)
    states_before = np.cumsum(lengths) - lengths
    a = np.repeat(np.arange(len(lengths)), lengths)
    b = np.repeat(outline[LEAST_B] - states_before, lengths) + np.arange(lengths.sum())
    return np.array([a, b])


def enlarged(passage: Passage, threshold: float, factor: int, nv: int) -> np.ndarray:
    """The outline for a model `factor` times as large: that of the states more important than `threshold`, scaled."""
    # The index holds OUTSIDE, which is −2, where there is no state. That picks one of the two appended entries.
    important = np.append(passage.importance > threshold, [False, False])[passage.chain.index]
    outline = outline_of(important)
    occupied_a = np.flatnonzero(outline[GREATEST_B] >= 0)
    ends = factor * np.array([np.tile(occupied_a, 2), outline[:, occupied_a].ravel()])
    # Scaled states lie `factor` apart, and an event moves up to nv. Boxes of this reach close the gaps.
    reach = np.full_like(ends, (factor + nv) // 2)
    grown = _with_boxes(rectangle(_VESICLES_AT_ORIGIN * nv, _VESICLES_AT_ORIGIN * nv), ends, reach)
    # The small model has no states below A = 1, which scales to A = factor. Extend the outline from there down to 1.
    grown[LEAST_B, 1:factor] = grown[LEAST_B, 1 : factor + 1].min()
    grown[GREATEST_B, 1:factor] = grown[GREATEST_B, 1 : factor + 1].max()
    return grown


def widened(passage: Passage, threshold: float, nv: int, reach_factor: float) -> np.ndarray:
    """The region's outline, moved outward wherever a state on its edge is more important than `threshold`.

    Importance is taken to fall like a Gaussian tail, exp(−z²/2). The edge moves by the standard deviations z that it
    takes to fall to `threshold`, times `reach_factor`, and by more than one vesicle in any case.
    """
    too_important = passage.edge_importance > threshold
    sites = passage.chain.sites[:, too_important]
    # An importance near 1 or above it is not in a tail at all, and would have no z.
    z_at_edge = np.sqrt(-2 * np.log(np.minimum(passage.edge_importance[too_important], 0.5)))
    z_wanted = math.sqrt(-2 * math.log(threshold))
    deviations = np.maximum(z_wanted - z_at_edge, 0)
    standard_deviation = np.sqrt(nv * (sites + nv))
    reach = nv + 1 + (reach_factor * deviations * standard_deviation).astype(np.int64)
    return _with_boxes(outline_of(passage.chain.index >= 0), sites, reach)
