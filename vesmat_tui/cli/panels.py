"""A command's plots, fitted to the room that its summary leaves on the screen."""

import math
from dataclasses import replace

from rich.segment import Segment, Segments

from vesmat.reporting.answer import Answer
from vesmat.reporting.charts import Chart, Page
from vesmat.reporting.drawing import Drawing
from vesmat.solvers.result import Result
from vesmat_tui.cli.screen import Screen
from vesmat_tui.plots.boxes import COLUMN_GAP, NARROWEST_PANEL, ROW_GAP, tiles

# All sizes are in cells.
_WIDEST_PAGE = 170
_WIDEST_PANEL = 110
_TALLEST_PANEL = 28
# A panel lower than this says too little, and the summary is better alone.
_LOWEST_PANEL = 7
# A panel reads well from this height on. A title or a map needs more.
_COMFORTABLE_HEIGHT = 11
_EXTRA_HEIGHT_FOR_TITLE = 2
_EXTRA_HEIGHT_FOR_MAP = 3
_EXTRA_WIDTH_FOR_MAP = 16
# The y axis takes about this much of a panel's width. A histogram gets a bin for each of the other columns.
_Y_AXIS_WIDTH = 9


def _columns_that_fit(page: Page, width: int) -> int:
    narrowest = NARROWEST_PANEL
    if any(chart.heat for chart in page.charts):
        narrowest += _EXTRA_WIDTH_FOR_MAP
    most = (width + COLUMN_GAP) // (narrowest + COLUMN_GAP)
    return max(1, min(page.columns, len(page.charts), most))


def _comfortable_height(page: Page) -> int:
    height = _COMFORTABLE_HEIGHT
    if any(chart.title for chart in page.charts):
        height += _EXTRA_HEIGHT_FOR_TITLE
    if any(chart.heat for chart in page.charts):
        height += _EXTRA_HEIGHT_FOR_MAP
    return height


def _print_charts(charts: list[Chart], columns: int, width: int, height: int, screen: Screen) -> None:
    from vesmat_tui.plots.frames import draw

    boxes = tiles(len(charts), columns, width, height)
    frame = draw(list(zip(charts, boxes, strict=True)), width, height, screen.look)
    segments = [segment for line in frame.lines for segment in (*line, Segment.line())]
    screen.console.print(Segments(segments), end="")


def plot(answer: Answer, screen: Screen, drawing: Drawing, free_rows: int, show_all: bool) -> None:
    """Draw as many panels as fit in `free_rows`. With `show_all`, draw every panel even if the screen must scroll."""
    page = answer.page(drawing)
    width = min(screen.console.width, _WIDEST_PAGE) - 1
    columns = _columns_that_fit(page, width)
    width = min(width, _WIDEST_PANEL * columns)
    panel_width = width // columns
    if isinstance(answer, Result):
        # The histograms are binned again, now that their width is known.
        page = answer.page(replace(drawing, bins=panel_width - _Y_AXIS_WIDTH))

    if page.title:
        free_rows -= 1
    free_rows -= math.ceil(len(page.caption) / width)
    comfortable = _comfortable_height(page)
    panel_rows = math.ceil(len(page.charts) / columns)
    if not show_all:
        panel_rows = max(min(panel_rows, free_rows // (comfortable + ROW_GAP)), 1)
    charts = page.charts[: panel_rows * columns]
    leaves_some_out = len(charts) < len(page.charts)
    if leaves_some_out:
        free_rows -= 1  # One line will say so.

    height_that_fits = (free_rows + ROW_GAP) // panel_rows - ROW_GAP
    # A cell is about twice as high as it is wide, so a panel of this height looks a little wider than a square.
    height_in_proportion = panel_width // 3 + 4
    panel_height = min(height_that_fits, height_in_proportion, _TALLEST_PANEL)
    if show_all:
        panel_height = max(panel_height, comfortable if panel_rows > 1 else _LOWEST_PANEL)
    elif panel_height < _LOWEST_PANEL:
        return

    if page.title:
        screen.say(page.title, bold=True)
    _print_charts(charts, columns, width, (panel_height + ROW_GAP) * panel_rows - ROW_GAP, screen)
    if leaves_some_out:
        screen.say(f"{len(charts)} of {len(page.charts)} plots fit here; --plot FILE draws all.", "muted")
    if page.caption:
        screen.say(page.caption, "muted")
