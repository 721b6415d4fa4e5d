"""A grid of coloured cells."""

import functools

import numpy as np
from rich.cells import cell_len
from rich.segment import Segment
from rich.style import Style

from vesmat_tui.plots.look import Look

Line = list[Segment]


@functools.lru_cache(8192)
def _style(foreground: str | None, background: str | None, bold: bool) -> Style:
    return Style(color=foreground, bgcolor=background, bold=bold or None)


class Canvas:
    def __init__(self, width: int, height: int, look: Look) -> None:
        self.width, self.height, self.look = width, height, look
        self.characters = np.full((height, width), " ")
        self.foreground, self.background, self.behind, self.contrast = np.full((4, height, width), None)
        """`behind` is the colour that a mark keeps behind it, and `contrast` the ink that shows on that."""
        self.bold = np.zeros((height, width), bool)

    def write(self, column: int, row: int, text: str, colour: str = "ink", bold: bool = False) -> None:
        """Put text, or a mark, over whatever is there. What does not fit is cut off."""
        text = self.look.text(text)[max(-column, 0) : max(self.width - column, 0)]
        if not (text and 0 <= row < self.height):
            return
        cells = row, slice(max(column, 0), max(column, 0) + len(text))
        self.characters[cells] = [c if c != "\n" and cell_len(c) == 1 else "?" for c in text]
        self.foreground[cells] = self.contrast[cells] if colour == "contrast" else self.look.colour(colour)
        self.background[cells], self.bold[cells] = self.behind[cells], bold

    def lines(self) -> list[Line]:
        lines = []
        planes = (self.characters, self.foreground, self.background, self.bold)
        for characters, foregrounds, backgrounds, bolds in zip(*(plane.tolist() for plane in planes), strict=True):
            line, start, current = [], 0, (foregrounds[0], backgrounds[0], bolds[0])
            for column, look in enumerate(zip(foregrounds, backgrounds, bolds, strict=True)):
                # A space shows no ink, so it need not end a run. That saves many bytes over SSH.
                if look != current and not (characters[column] == " " and look[1] == current[1]):
                    line.append(Segment("".join(characters[start:column]), _style(*current)))
                    start, current = column, look
            lines.append([*line, Segment("".join(characters[start:]), _style(*current))])
        return lines
