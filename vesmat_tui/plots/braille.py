"""The one place that uses plotext, which turns strokes into braille.

plotext aborts the whole process on NaN, on inf, and on a point far outside its limits, so it is given only strokes,
whose points are whole dots inside the plot. Its figure is global, so one thread uses it at a time.
"""

import importlib
import re
import threading
from collections.abc import Iterator
from typing import Any

from vesmat_tui.plots.strokes import Stroke

_FIRST_CODE = 16
_MOST_STROKES = 240
_TOKEN = re.compile(r"\x1b\[(?:38;5;(\d+)|[\d;]*)m|([^\x1b]+)")
_lock = threading.Lock()


def load_plotext() -> Any:
    """Importing it takes as long as starting the explorer, so that waits until a line is drawn."""
    return importlib.import_module("plotext")


def _build(strokes: list[Stroke], width: int, height: int) -> str:
    plotext = load_plotext()
    with _lock:
        plotext.terminal.limit(False, False)
        figure = plotext.figure
        figure.clear()
        figure.plot_size(width, height)
        figure.axes(False)
        for axis, dots in (("x", 2 * width), ("y", 4 * height)):
            figure.ruler(axis).lim(0, dots).frequency(0).alignment(lim="edge")
        for number, (points, joined) in enumerate(strokes):
            if not len(points):
                continue
            # The colour only says which stroke came last in a cell.
            marker = plotext.marker("braille", plotext.pixel(foreground=_FIRST_CODE + number))
            signal = figure.signal(*(points.T + 0.5).tolist(), marker=marker)
            if joined.any():
                signal.lines()
                for index in (~joined).nonzero()[0].tolist():
                    signal.line(index, False)
            figure.draw(signal)
        return figure.build().string()


def rasterise(strokes: list[Stroke], width: int, height: int) -> Iterator[tuple[int, int, str, int]]:
    """Runs of braille: the column, the row, the characters, and the number of the topmost stroke."""
    if not any(len(stroke.points) for stroke in strokes):
        return
    for row, line in enumerate(_build(strokes[:_MOST_STROKES], width, height).splitlines()):
        column, number = 0, 0
        for code, text in _TOKEN.findall(line):
            number = int(code) - _FIRST_CODE if code else number
            if text.strip():
                yield column, row, text, number
            column += len(text)


def as_ascii(characters: str) -> str:
    """For each braille cell, the ASCII character nearest in shape."""

    def nearest(dots: int) -> str:
        top, upper, lower, bottom = (bool(dots & mask) for mask in (0x09, 0x12, 0x24, 0xC0))
        if dots.bit_count() >= 6:
            return "#"
        if (top and (lower or bottom)) or (upper and bottom):
            return "|"
        return "-" if upper or (lower and not bottom) else "'" if top else "." if lower else "_"

    return "".join(nearest(ord(character) - 0x2800) for character in characters)
