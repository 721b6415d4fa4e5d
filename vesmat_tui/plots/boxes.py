"""Rectangles of cells."""

import math
from typing import NamedTuple

NARROWEST_PANEL = 32
_GAP = 2


class Box(NamedTuple):
    left: int
    top: int
    width: int
    height: int

    @property
    def cells(self) -> tuple[slice, slice]:
        return slice(self.top, self.top + self.height), slice(self.left, self.left + self.width)

    def column(self, fraction: float) -> int:
        return self.left + round(fraction * (2 * self.width - 1)) // 2

    def row(self, fraction: float) -> int:
        return self.top + self.height - 1 - round(fraction * (4 * self.height - 1)) // 4

    def fractions(self, column: int, row: int) -> tuple[float, float]:
        """How far across and up the middle of a cell lies."""
        return (column - self.left + 0.5) / self.width, 1 - (row - self.top + 0.5) / self.height


def tiles(count: int, columns: int, width: int, height: int) -> list[Box]:
    """Equal boxes in rows, with gaps between them."""
    rows = math.ceil(count / columns)
    across, down = (width + _GAP) // columns, (height + 1) // rows
    return [Box(i % columns * across, i // columns * down, across - _GAP, down - 1) for i in range(count)]


def two_and_one(width: int, height: int) -> list[Box]:
    """Two boxes, one over the other, and a tall one beside them."""
    upper, tall, lower, last = tiles(4, 2, width, height)
    return [upper, lower, tall._replace(height=last.top + last.height)]
