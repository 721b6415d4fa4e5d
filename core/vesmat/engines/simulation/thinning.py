"""Keeping a long path in bounded memory: its start, its end, and the extremes of each stretch of events between."""

import numpy as np

from vesmat.engines.control import Control
from vesmat.engines.gillespie.scalar import PATH_A, PATH_B, PATH_COLUMNS
from vesmat.engines.jit import REAL_ROWS, WHOLE, kernel

MOST_ROWS = 100_000

# A row is a state of the path followed by the number of its event, which is _UNUSED in a place that holds nothing.
_EVENT = PATH_COLUMNS
_UNUSED = -1.0
# A stretch keeps the states with the least and the greatest A, B and A + B, in that order.
_EXTREMES = 6


@kernel("the path thinner", REAL_ROWS, WHOLE, REAL_ROWS)
def absorb(rows: np.ndarray, log2_stretch: int, kept: np.ndarray) -> None:
    """Put each row in `kept` wherever it is a new extreme of its stretch."""
    for row in range(len(rows)):
        stretch = int(rows[row, _EVENT]) >> log2_stretch
        for extreme in range(_EXTREMES):
            place = stretch * _EXTREMES + extreme
            rise_in_a = rows[row, PATH_A] - kept[place, PATH_A]
            rise_in_b = rows[row, PATH_B] - kept[place, PATH_B]
            rise = (rise_in_a, rise_in_b, rise_in_a + rise_in_b)[extreme // 2]
            is_beyond = rise > 0 if extreme % 2 else rise < 0
            if is_beyond or kept[place, _EVENT] == _UNUSED:
                for column in range(_EVENT + 1):
                    kept[place, column] = rows[row, column]


class Thinner:
    """Takes a path block by block. It keeps every event until there are `most_rows`, and only extremes from then on."""

    def __init__(self, start: np.ndarray, control: Control, most_rows: int = MOST_ROWS) -> None:
        self._control = control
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
            absorb.load(self._control)(waiting, self._log2_stretch, self._kept)
        self._unthinned.clear()

    def rows(self) -> np.ndarray:
        """The states that are kept, in order."""
        rows = np.concatenate([self._first, *self._unthinned, self._extremes(), self._last])
        _, in_order = np.unique(rows[:, _EVENT], return_index=True)
        return rows[in_order, :PATH_COLUMNS]
