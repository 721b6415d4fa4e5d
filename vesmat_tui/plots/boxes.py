"""Rectangles of character cells, and ways to divide a screen into them."""

import math
from typing import NamedTuple

# A cell holds one braille character, which is two dots wide and four high.
DOTS_ACROSS = 2
DOTS_DOWN = 4
NARROWEST_PANEL = 32
COLUMN_GAP = 2
ROW_GAP = 1


class Box(NamedTuple):
    left: int
    top: int
    width: int
    height: int

    @property
    def right(self) -> int:
        """The first column beyond the box."""
        return self.left + self.width

    @property
    def bottom(self) -> int:
        """The first row below the box."""
        return self.top + self.height

    @property
    def cells(self) -> tuple[slice, slice]:
        """The box as an index into an array of rows."""
        return slice(self.top, self.bottom), slice(self.left, self.right)

    def column(self, fraction: float) -> int:
        """The column of the braille dot that lies this far across, so that marks agree with lines."""
        dot = round(fraction * (DOTS_ACROSS * self.width - 1))
        return self.left + dot // DOTS_ACROSS

    def row(self, fraction: float) -> int:
        """The row of the braille dot that lies this far up."""
        dot = round(fraction * (DOTS_DOWN * self.height - 1))
        return self.bottom - 1 - dot // DOTS_DOWN

    def fractions(self, column: int, row: int) -> tuple[float, float]:
        """How far across and up the middle of a cell lies."""
        across = (column - self.left + 0.5) / self.width
        up = 1 - (row - self.top + 0.5) / self.height
        return across, up


def tiles(count: int, columns: int, width: int, height: int) -> list[Box]:
    """Equal boxes in rows, with gaps between them."""
    rows = math.ceil(count / columns)
    column_pitch = (width + COLUMN_GAP) // columns
    row_pitch = (height + ROW_GAP) // rows
    boxes = []
    for index in range(count):
        row, column = divmod(index, columns)
        boxes.append(Box(column * column_pitch, row * row_pitch, column_pitch - COLUMN_GAP, row_pitch - ROW_GAP))
    return boxes
