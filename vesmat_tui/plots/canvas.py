"""A grid of coloured cells."""

import functools
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from rich.cells import cell_len
from rich.segment import Segment
from rich.style import Style

from vesmat_tui.plots.look import Look

Line = list[Segment]


@functools.lru_cache(8192)
def _style(foreground: str | None, background: str | None, bold: bool) -> Style:
    return Style(color=foreground, bgcolor=background, bold=bold or None)


class Canvas:
    """Each array has an entry for each cell, indexed by row and column. A colour of None is the terminal's own."""

    def __init__(self, width: int, height: int, look: Look) -> None:
        self.width = width
        self.height = height
        self.look = look
        shape = (height, width)
        self.characters = np.full(shape, " ")
        self.foreground = np.full(shape, None)
        self.background = np.full(shape, None)
        self.bold = np.zeros(shape, bool)
        self.fill = np.full(shape, None)
        """The colour of the map, bar or band in a cell. It becomes the background of whatever is written there."""
        self.contrast = np.full(shape, None)
        """The foreground that shows well on a map's colour."""

    def write(self, column: int, row: int, text: str, colour: str = "ink", bold: bool = False) -> None:
        """Put text, or a mark, over whatever is there. What does not fit is cut off."""
        first_visible = max(-column, 0)
        end_of_visible = max(self.width - column, 0)
        text = self.look.text(text)[first_visible:end_of_visible]
        if not (text and 0 <= row < self.height):
            return
        start = max(column, 0)
        # A character that is not one cell wide would shift the rest of the row.
        characters = [c if c != "\n" and cell_len(c) == 1 else "?" for c in text]
        self.put((row, slice(start, start + len(text))), characters, colour, bold)

    def put(self, cells: Any, characters: ArrayLike, colour: str, bold: bool = False) -> None:
        """`cells` is any index into the arrays."""
        self.characters[cells] = characters
        self.foreground[cells] = self.contrast[cells] if colour == "contrast" else self.look.colour(colour)
        self.background[cells] = self.fill[cells]
        self.bold[cells] = bold

    def lines(self) -> list[Line]:
        arrays = (self.characters, self.foreground, self.background, self.bold)
        return [_segments(*row) for row in zip(*(array.tolist() for array in arrays), strict=True)]


def _segments(
    characters: list[str], foregrounds: list[str | None], backgrounds: list[str | None], bolds: list[bool]
) -> Line:
    """One row of cells, with neighbours of the same style joined."""
    segments = []
    start = 0
    current = (foregrounds[0], backgrounds[0], bolds[0])
    for column, style in enumerate(zip(foregrounds, backgrounds, bolds, strict=True)):
        if style == current:
            continue
        # A space shows only its background, so it can join a segment of any foreground. That saves many bytes over SSH.
        if characters[column] == " " and backgrounds[column] == backgrounds[start]:
            continue
        segments.append(Segment("".join(characters[start:column]), _style(*current)))
        start = column
        current = style
    segments.append(Segment("".join(characters[start:]), _style(*current)))
    return segments
