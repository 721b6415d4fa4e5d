"""Widgets that send the terminal only the cells that changed, and helpers that fit text to a width."""

import time
from collections.abc import Callable, Iterable, Iterator
from typing import TYPE_CHECKING

from rich.console import Console
from rich.segment import Segment
from rich.table import Table
from rich.text import Text
from textual.geometry import Region, Size
from textual.strip import Strip
from textual.widget import Widget

from vesmat.reporting.report import Block, Columns
from vesmat_tui.explorer.jobs import DRAWING, Job
from vesmat_tui.explorer.session import Session
from vesmat_tui.plots.boxes import COLUMN_GAP, Box
from vesmat_tui.plots.look import Look, whole

if TYPE_CHECKING:
    from vesmat.reporting.charts import Chart
    from vesmat_tui.plots.frames import Frame

Line = list[Segment]
# This is about the length of the escape codes that set a foreground and a background in true colour.
_BYTES_PER_STYLE = 44
# It only lays text out, and never prints.
_CONSOLE = Console(width=1, height=1)


def common_start(first: str, second: str) -> str:
    differences = (place for place, (one, other) in enumerate(zip(first, second, strict=False)) if one != other)
    return first[: next(differences, len(second))]


def _unchanged_cells(old: Strip, new: Strip, from_right: bool = False) -> int:
    """Count the cells at one end of a line that are the same in its old and its new version."""
    step = -1 if from_right else 1
    segments = zip(list(old)[::step], list(new)[::step], strict=False)
    cells = 0
    for before, after in segments:
        if before != after:
            is_comparable = before.style == after.style and before.cell_length == len(before.text)
            return cells + is_comparable * len(common_start(before.text[::step], after.text[::step]))
        cells += before.cell_length
    return cells


def _changed_columns(old: Strip, new: Strip, width: int) -> range:
    """The columns from the first cell that changed to the last. The range is empty if none did."""
    start = _unchanged_cells(old, new)
    if start >= width:
        return range(0)
    stop = width - _unchanged_cells(old, new, from_right=True)
    return range(start, max(stop, start + 1))


class Canvas(Widget):
    """Shows lines of styled text, and repaints only the part of each line that changed."""

    ALLOW_SELECT = False

    def __init__(self, id: str | None = None, classes: str | None = None) -> None:
        super().__init__(id=id, classes=classes)
        self._strips: list[Strip] = []

    def paint(self, lines: list[Line]) -> int:
        """Show the lines, and return an estimate of the bytes that this sends to the terminal."""
        width, height = self.size
        blank_lines: list[Line] = [[]] * (height - len(lines))
        old = self._strips
        self._strips = [Strip(line).adjust_cell_length(width) for line in lines[:height] + blank_lines]
        resized = len(old) != height or (height > 0 and old[0].cell_length != width)
        regions = []
        bytes_sent = 0
        for row, strip in enumerate(self._strips):
            columns = range(width) if resized else _changed_columns(old[row], strip, width)
            if columns:
                regions.append(Region(columns.start, row, len(columns), 1))
                changed = strip.crop(columns.start, columns.stop)
                bytes_sent += len(changed.text.encode()) + _BYTES_PER_STYLE * (len(changed) + 1)
        if regions:
            self.refresh(*regions)
        return bytes_sent

    def render_lines(self, crop: Region) -> list[Strip]:
        self._background = self.rich_style  # It is slow to find, and the same for every line.
        return super().render_lines(crop)

    def render_line(self, y: int) -> Strip:
        strip = self._strips[y] if y < len(self._strips) else Strip([])
        return strip.adjust_cell_length(self.size.width).apply_style(self._background)

    def wrapped(self, texts: Iterable[Text]) -> list[Line]:
        """Wrap each text to this widget's width. A text made by `one_line` is shortened instead."""
        console = self.app.console
        width = max(self.size.width, 1)
        lines: list[Text] = []
        for text in texts:
            if text.no_wrap:
                lines.append(shortened(text, width))
            else:
                lines.extend(Text.assemble(text).wrap(console, width))
        return [list(line.render(console)) for line in lines]


class TextPanel(Canvas):
    """Shows the text that `make_lines(width, height)` returns, and asks for it again when resized."""

    def __init__(
        self, make_lines: Callable[[int, int], Iterable[Text]], id: str | None = None, classes: str | None = None
    ) -> None:
        super().__init__(id, classes)
        self._make_lines = make_lines
        self._painted: object = None

    def update(self) -> None:
        """Most updates change few of the panels, so one whose size and text are as before is left alone."""
        size = self.size
        if not size.area:
            return
        texts = list(self._make_lines(*size))
        contents = (size, [(text.plain, text.style, list(text.spans), text.no_wrap) for text in texts])
        if contents != self._painted:
            self._painted = contents
            self.paint(self.wrapped(texts))

    def on_resize(self) -> None:
        self.update()

    def on_show(self) -> None:
        self.update()


def one_line(*parts: Text | str) -> Text:
    """Join the parts into a text that is never wrapped."""
    return Text.assemble(*parts, no_wrap=True, overflow="crop")


def shortened(text: Text, width: int) -> Text:
    """Cut a line to the width, but never in the middle of a number."""
    if text.cell_len > width:
        text = text[: len(whole(text.plain, width))]
    return one_line(text)


def rendered(table: Table, width: int) -> list[Text]:
    lines = _CONSOLE.render_lines(table, _CONSOLE.options.update_width(max(width, 1)), pad=False)
    return [one_line(Text.assemble(*((segment.text, segment.style or "") for segment in line))) for line in lines]


def table_lines(rows: Iterable[Iterable[Text]], width: int) -> list[Text]:
    """Lay out rows in columns that wrap."""
    table = Table.grid(padding=(0, COLUMN_GAP))
    for row in rows:
        table.add_row(*row)
    for column in table.columns:
        column.overflow = "fold"
    return rendered(table, width)


def block_lines(look: Look, blocks: Iterable[Block], width: int) -> Iterator[Text]:
    """The parts of a report."""
    for block in blocks:
        if isinstance(block, Columns):
            yield from table_lines((map(look.styled, row, block.colours) for row in block.rows), width)
        else:
            yield look.styled(*block)


def left_and_right(left: Text, right: Text, width: int) -> Text:
    """Put two texts at the two ends of a line. If they do not both fit, the left one is shortened."""
    left = shortened(left, max(width - right.cell_len - 1, 0))
    gap = " " * max(width - left.cell_len - right.cell_len, 0)
    return one_line(left, gap, right)


# The plotting area of a view. Frames are drawn on a thread, and no faster than a remote link can carry them.


PlacedCharts = list[tuple["Chart", Box]]
Scene = Callable[[int, int], PlacedCharts]
"""Makes and places the charts for a width and a height. It runs on a worker thread, so its data must not change."""

_BYTES_PER_SECOND = 90_000
_LOW_BANDWIDTH_BYTES_PER_SECOND = 16_000
_MIN_SECONDS_BETWEEN_FRAMES = 0.08


class Plot(Canvas):
    def __init__(self, session: Session, name: str) -> None:
        super().__init__()
        self._session = session
        self._job_name = f"drawing the {name}"
        self._scene: Scene | None = None
        self._area = Size()
        self._placeholder = ("", "muted")
        """The text that is shown while there is no scene, and its colour."""
        self._has_undrawn_scene = False
        self._is_urgent = False
        self._next_frame_time = 0.0
        """The earliest time for a frame that is not urgent. By then the link will have carried the last one."""
        self.axes_boxes: list[Box] = []
        """Where the axes of each chart are on screen. The list is empty while no frame is shown."""

    def clear(self, placeholder: str = "", colour: str = "muted") -> None:
        """Replace the picture by a centred text at once, and cancel any frame that is being drawn."""
        self._session.workers.cancel(self._job_name)
        self._scene = None
        self._placeholder = (placeholder, colour)
        self.axes_boxes = []
        text = self._session.look.styled(placeholder, colour)
        lines = Text.assemble(text).wrap(self.app.console, max(self.size.width, 1), justify="center")
        top_margin: list[Line] = [[]] * ((self.size.height - len(lines)) // 2)
        self.paint(top_margin + self.wrapped(lines))

    def show(self, scene: Scene, urgent: bool = True) -> None:
        """Draw a scene. One that is not urgent, such as a step of an animation, may be delayed or skipped."""
        self._scene = scene
        self._area = self.size
        self._is_urgent = self._is_urgent or urgent
        self._has_undrawn_scene = True
        has_job = self._job_name in self._session.workers.running
        job_is_delayed = time.monotonic() < self._next_frame_time
        if not has_job or (urgent and job_is_delayed):
            self._start_drawing()

    def _start_drawing(self) -> None:
        delay = 0.0 if self._is_urgent else self._next_frame_time - time.monotonic()
        self._is_urgent = False
        if delay <= 0:
            self._next_frame_time = 0.0

        def work(job: Job) -> "Frame | None":
            job.needs(DRAWING)
            from vesmat_tui.plots.frames import draw

            job.pause(delay)
            # The flag is cleared before the scene is read. A scene that arrives later sets it again, and is drawn next.
            self._has_undrawn_scene = False
            scene = self._scene
            if scene is None:
                return None
            width, height = self._area
            return draw(scene(width, height), width, height, self._session.look)

        self._session.workers.start(self._job_name, work, self._show_frame, low_priority=False, is_awaited=False)

    def _show_frame(self, frame: "Frame") -> None:
        self._session.workers.has_drawn.set()
        self.axes_boxes = frame.plots
        bytes_sent = self.paint(frame.lines)
        bytes_per_second = _LOW_BANDWIDTH_BYTES_PER_SECOND if self._session.low_bandwidth else _BYTES_PER_SECOND
        self._next_frame_time = time.monotonic() + max(bytes_sent / bytes_per_second, _MIN_SECONDS_BETWEEN_FRAMES)
        if self._has_undrawn_scene:
            self._start_drawing()

    def on_resize(self) -> None:
        if self._scene:
            self.show(self._scene)
        else:
            self.clear(*self._placeholder)
