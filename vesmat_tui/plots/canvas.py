"""A grid of coloured cells."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from rich.cells import cell_len
from rich.segment import Segment
from rich.style import Style

from vesmat.reporting.charts import Scale
from vesmat.reporting.numbers import number
from vesmat_tui.plots.look import Look

# Ticks at round values of a scale.


# Five times a higher power of ten would overflow a float.
_HIGHEST_POWER = 307


class Tick(NamedTuple):
    value: float
    label: str


def _linear(low: float, high: float, most: int, whole: bool) -> list[Tick]:
    """Ticks at the multiples of the smallest round step that divides the range into at most `most` parts."""
    power = 10.0 ** math.floor(math.log10((high - low) / most))
    round_steps = (power * multiple for multiple in (1, 2, 5, 10, 20))
    step = next(step for step in round_steps if (high - low) / step <= most)
    if whole:
        step = max(step, 1.0)
    # The labels need enough digits to tell neighbouring ticks apart.
    digits = math.ceil(math.log10(max(abs(low), abs(high)) / step)) + 1
    digits = min(max(digits, 2), 12)
    # The 1e-9 keeps a tick that is at the very end of the scale, but for rounding.
    first = math.ceil(low / step - 1e-9)
    last = math.floor(high / step + 1e-9)
    return [Tick(index * step, number(index * step, digits)) for index in range(first, last + 1)]


def _log_label(value: float) -> str:
    """Such as "0.5", "2000" or "1e5"."""
    if value < 1e4:
        return number(value, 2)
    return f"{value:.0e}".replace("e+0", "e").replace("e+", "e")


def _logarithmic(low: float, high: float, most: int) -> list[Tick]:
    """Ticks at powers of ten: at every few of them, or at each, with round multiples between if there is room."""
    first = math.floor(math.log10(low))
    last = min(math.ceil(math.log10(high)), _HIGHEST_POWER)
    stride = max(1, math.ceil((last - first - 1) / most))
    powers = [power for power in range(first, last + 1) if power % stride == 0]
    densest_first = [(1, 2, 5), (1, 3), (1,)] if stride == 1 else [(1,)]
    for multiples in densest_first:
        candidates = (multiple * 10.0**power for power in powers for multiple in multiples)
        values = [value for value in candidates if low * 0.9999 <= value <= high * 1.0001]
        if len(values) <= most + 1:
            break
    return [Tick(value, _log_label(value)) for value in values]


def ticks(scale: Scale, most: int) -> list[Tick]:
    """About `most` round values on a scale, with their labels."""
    if scale.names:
        return [Tick(float(position), name) for position, name in enumerate(scale.names)]
    if not 0 < scale.high - scale.low < math.inf:
        return []
    most = max(most, 2)
    if scale.log:
        found = _logarithmic(scale.low, scale.high, most)
        # A short log scale may hold fewer than two such ticks. Evenly spaced ones then serve better.
        is_short = scale.high < 50 * scale.low
        if len(found) >= 2 or not is_short:
            return found
    return _linear(scale.low, scale.high, most, scale.whole)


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
