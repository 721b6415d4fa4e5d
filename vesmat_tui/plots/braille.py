"""The one place that uses plotext, which turns strokes into braille.

plotext aborts the whole process on NaN, on inf, and on a point far outside its limits, so it is given only strokes,
whose points are whole dots inside the plot. Its figure is global, so one thread uses it at a time.
"""

import importlib
import re
import threading
from collections.abc import Iterator
from types import ModuleType
from typing import NamedTuple

from vesmat_tui.plots.boxes import DOTS_ACROSS, DOTS_DOWN
from vesmat_tui.plots.strokes import Stroke

# Each stroke is drawn in its own colour, one of the codes 16 to 255. The colour is never shown. It only tells which
# stroke came last in a cell.
_FIRST_COLOUR_CODE = 16
_MOST_STROKES = 256 - _FIRST_COLOUR_CODE
# This matches an escape sequence, capturing its colour code if it has one, or else captures a run of text.
_TOKEN = re.compile(r"\x1b\[(?:38;5;(\d+)|[\d;]*)m|([^\x1b]+)")
# A braille character is this code point plus a bit for each dot. These are the bits of each row, from the top.
_BLANK_BRAILLE = 0x2800
_ROW_BITS = (0x09, 0x12, 0x24, 0xC0)
_lock = threading.Lock()


class Span(NamedTuple):
    """Neighbouring braille characters that belong to one stroke."""

    column: int
    row: int
    text: str
    stroke: int
    """The index of the topmost stroke in these cells."""


def load_plotext() -> ModuleType:
    """Importing plotext takes as long as starting the explorer, so it is put off until a line is drawn."""
    return importlib.import_module("plotext")


def _build(strokes: list[Stroke], width: int, height: int) -> str:
    """The strokes as lines of braille with colour codes."""
    plotext = load_plotext()
    with _lock:
        plotext.terminal.limit(False, False)
        figure = plotext.figure
        figure.clear()
        figure.plot_size(width, height)
        figure.axes(False)
        for axis, dots in (("x", DOTS_ACROSS * width), ("y", DOTS_DOWN * height)):
            figure.ruler(axis).lim(0, dots).frequency(0).alignment(lim="edge")
        for number, (points, joined) in enumerate(strokes):
            if not len(points):
                continue
            marker = plotext.marker("braille", plotext.pixel(foreground=_FIRST_COLOUR_CODE + number))
            # Half a dot is added, so that each point lies in the middle of its dot.
            x, y = (points.T + 0.5).tolist()
            signal = figure.signal(x, y, marker=marker)
            if joined.any():
                signal.lines()
                for index in (~joined).nonzero()[0].tolist():
                    signal.line(index, False)
            figure.draw(signal)
        return figure.build().string()


def rasterise(strokes: list[Stroke], width: int, height: int) -> Iterator[Span]:
    """The braille that draws the strokes in a box of this many cells."""
    if not any(len(stroke.points) for stroke in strokes):
        return
    for row, line in enumerate(_build(strokes[:_MOST_STROKES], width, height).splitlines()):
        column = 0
        stroke = 0
        for colour_code, text in _TOKEN.findall(line):
            if colour_code:
                stroke = int(colour_code) - _FIRST_COLOUR_CODE
            if text.strip():
                yield Span(column, row, text, stroke)
            column += len(text)


def _nearest_ascii(character: str) -> str:
    dots = ord(character) - _BLANK_BRAILLE
    top, upper, lower, bottom = (bool(dots & bits) for bits in _ROW_BITS)
    if dots.bit_count() >= 6:
        return "#"
    if (top and (lower or bottom)) or (upper and bottom):
        return "|"
    if upper or (lower and not bottom):
        return "-"
    if top:
        return "'"
    return "." if lower else "_"


def as_ascii(characters: str) -> str:
    """For each braille cell, the ASCII character nearest in shape."""
    return "".join(map(_nearest_ascii, characters))
