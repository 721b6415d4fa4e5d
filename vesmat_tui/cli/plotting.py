"""A command's plots, fitted to the room that its summary leaves on the screen."""

import math
from typing import Any

from rich.segment import Segment, Segments

from vesmat.charts.drawing import Drawing
from vesmat.result import Result
from vesmat_tui.cli.screen import Screen
from vesmat_tui.plots.boxes import NARROWEST_PANEL, tiles

_WIDEST, _WIDEST_PANEL, _TALLEST_PANEL = 170, 110, 28
# With fewer rows a plot says too little, and the summary is better alone.
_LEAST_ROWS = 7


def caption(thing: Any, drawing: Drawing) -> str:
    from vesmat.charts.catalogue import page_of

    return page_of(thing, drawing).lettered_caption()


def plot(thing: Any, screen: Screen, drawing: Drawing, room: int, in_full: bool) -> None:
    """Draw as many panels as fit in `room` lines; or all, if the plots are what was asked for."""
    from vesmat.charts.catalogue import page_of, result_charts
    from vesmat_tui.plots.frames import draw

    if isinstance(thing, Result) and not result_charts(thing, drawing, bins=4):
        return
    page, width = page_of(thing, drawing), min(screen.console.width, _WIDEST) - 1
    has_map, has_titles = any(chart.heat for chart in page.charts), any(chart.title for chart in page.charts)
    columns = max(1, min(page.columns, len(page.charts), (width + 2) // (NARROWEST_PANEL + 16 * has_map + 2)))
    width, rows = min(width, _WIDEST_PANEL * columns), math.ceil(len(page.charts) / columns)
    page = page_of(thing, drawing, bins=width // columns - 9) if isinstance(thing, Result) else page
    room -= bool(page.title) + math.ceil(len(page.caption) / width)
    comfortable = 11 + 2 * has_titles + 3 * has_map
    if not in_full:
        rows = max(min(rows, room // (comfortable + 1)), 1)
    charts = page.charts[: rows * columns]
    left_out = len(page.charts) - len(charts)
    height = min((room - bool(left_out) + 1) // rows - 1, width // columns // 3 + 4, _TALLEST_PANEL)
    if in_full:
        height = max(height, comfortable if rows > 1 else _LEAST_ROWS)
    elif height < _LEAST_ROWS:
        return
    height = (height + 1) * rows - 1
    frame = draw(list(zip(charts, tiles(len(charts), columns, width, height), strict=True)), width, height, screen.look)
    if page.title:
        screen.say(page.title, bold=True)
    screen.console.print(Segments(segment for line in frame.lines for segment in (*line, Segment.line())), end="")
    if left_out:
        screen.say(f"{len(charts)} of {len(page.charts)} plots fit here; --plot FILE draws all.", "muted")
    if page.caption:
        screen.say(page.caption, "muted")
