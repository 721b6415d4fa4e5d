"""Keeping a long path in bounded memory: its start, its end, and the extremes of each stretch of events between.

This is NumPy and no kernel, so that the explorer's first trace need not wait for the compiler.
"""

import numpy as np

from vesmat.solvers.gillespie import PATH_A, PATH_B, PATH_COLUMNS

MOST_ROWS = 100_000

# A row is a state of the path followed by the number of its event, which is _UNUSED in a place that holds nothing.
_EVENT = PATH_COLUMNS
_UNUSED = -1.0
# A stretch keeps the states with the least and the greatest A, B and A + B, in that order. Each is the state with
# the greatest sum of A and B under one of these pairs of weights.
_WEIGHTS = ((-1, 0), (1, 0), (0, -1), (0, 1), (-1, -1), (1, 1))
_EXTREMES = len(_WEIGHTS)


def _absorb(rows: np.ndarray, log2_stretch: int, kept: np.ndarray) -> None:
    """Put each row in `kept` wherever it is a new extreme of its stretch. The rows of a stretch must be together."""
    if not len(rows):
        return
    stretches = rows[:, _EVENT].astype(np.int64) >> log2_stretch
    starts = np.append(0, np.flatnonzero(stretches[1:] != stretches[:-1]) + 1)
    lengths = np.diff(starts, append=len(rows))
    places = stretches[starts] * _EXTREMES
    # Arithmetic on a contiguous copy takes half the time.
    a = rows[:, PATH_A].copy()
    b = rows[:, PATH_B].copy()
    for weight_of_a, weight_of_b in _WEIGHTS:
        scores = weight_of_a * a + weight_of_b * b
        best = np.maximum.reduceat(scores, starts)
        at_best = np.flatnonzero(scores == np.repeat(best, lengths))
        first_at_best = at_best[np.searchsorted(at_best, starts)]
        old = kept[places]
        is_new = (best > weight_of_a * old[:, PATH_A] + weight_of_b * old[:, PATH_B]) | (old[:, _EVENT] == _UNUSED)
        kept[places[is_new]] = rows[first_at_best[is_new]]
        places += 1


class Thinner:
    """Takes a path block by block. It keeps every event until there are `most_rows`, and only extremes from then on."""

    def __init__(self, start: np.ndarray, most_rows: int = MOST_ROWS) -> None:
        self._most_rows = most_rows
        self._stretches = most_rows // _EXTREMES - 1
        self._first = self._last = np.append(start, 0.0)[None]
        self._unthinned = [self._first]
        self._kept = np.full((self._stretches * _EXTREMES, _EVENT + 1), _UNUSED)
        self._log2_stretch = 0
        self._events = 0

    @property
    def thinned(self) -> bool:
        return self._events >= self._most_rows

    def _extremes(self) -> np.ndarray:
        return self._kept[self._kept[:, _EVENT] != _UNUSED]

    def add(self, block: np.ndarray) -> None:
        if not len(block):
            return
        rows = np.column_stack([block, self._events + 1.0 + np.arange(len(block))])
        self._events += len(block)
        self._last = rows[-1:]
        self._unthinned.append(rows)
        if not self.thinned:
            return
        while self._events >> self._log2_stretch >= self._stretches:
            # The stretches double, and the extremes of the old ones are thinned again.
            self._log2_stretch += 1
            self._unthinned.insert(0, self._extremes())
            self._kept[:] = _UNUSED
        for waiting in self._unthinned:
            _absorb(waiting, self._log2_stretch, self._kept)
        self._unthinned.clear()

    def rows(self) -> np.ndarray:
        """The states that are kept, in order."""
        rows = np.concatenate([self._first, *self._unthinned, self._extremes(), self._last])
        _, in_order = np.unique(rows[:, _EVENT], return_index=True)
        return rows[in_order, :PATH_COLUMNS]
