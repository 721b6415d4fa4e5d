"""Keeping a long path in bounded memory: its start, its end, and the extremes of each stretch between."""

from typing import Any

import numpy as np

from vesmat.engines.control import Control
from vesmat.engines.jit import REAL_ROWS, WHOLE, kernel

MOST_ROWS = 100_000
_EXTREMES = 6


@kernel("the path thinner", REAL_ROWS, WHOLE, REAL_ROWS)
def absorb(rows: Any, shift: int, kept: Any) -> None:
    """Keep the least and greatest a, b and a+b of each stretch of 2^shift events. A row is t, a, b, vesicles, event."""
    for row in range(len(rows)):
        a, b = rows[row, 1], rows[row, 2]
        first = (int(rows[row, 4]) >> shift) * _EXTREMES
        for extreme in range(_EXTREMES):
            slot = first + extreme
            rise_a, rise_b = a - kept[slot, 1], b - kept[slot, 2]
            rise = rise_a if extreme < 2 else rise_b if extreme < 4 else rise_a + rise_b
            if kept[slot, 4] < 0 or (rise > 0 if extreme & 1 else rise < 0):
                for column in range(5):
                    kept[slot, column] = rows[row, column]


class Thinner:
    def __init__(self, start: np.ndarray, control: Control, most_rows: int = MOST_ROWS) -> None:
        self._control, self._most_rows, self._stretches = control, most_rows, most_rows // _EXTREMES - 1
        self._first = self._last = np.append(start, 0.0)[None]
        self._whole = [self._first]
        self._kept = np.full((self._stretches * _EXTREMES, 5), -1.0)
        self._shift = self._events = 0

    @property
    def thinned(self) -> bool:
        return self._events >= self._most_rows

    def add(self, block: np.ndarray) -> None:
        if not len(block):
            return
        rows = np.column_stack([block, np.arange(self._events + 1.0, self._events + len(block) + 1)])
        self._events += len(block)
        self._last = rows[-1:]
        self._whole.append(rows)
        if not self.thinned:
            return
        while self._events >> self._shift >= self._stretches:
            self._shift += 1
            self._whole.insert(0, self._kept[self._kept[:, 4] >= 0])
            self._kept[:] = -1.0
        for waiting in self._whole:
            absorb.load(self._control)(waiting, self._shift, self._kept)
        self._whole.clear()

    def rows(self) -> np.ndarray:
        """The kept t, a, b, vesicles, in order."""
        rows = np.concatenate([self._first, *self._whole, self._kept[self._kept[:, 4] >= 0], self._last])
        return rows[np.unique(rows[:, 4], return_index=True)[1], :4]
