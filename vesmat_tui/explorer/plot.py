"""The plotting area of a view. Frames are drawn on a thread, and no faster than a remote link can carry them."""

import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from rich.text import Text
from textual.geometry import Size

from vesmat_tui.explorer.canvas import Canvas, Line
from vesmat_tui.explorer.session import Session
from vesmat_tui.explorer.workers import DRAWING, Job
from vesmat_tui.plots.boxes import Box

if TYPE_CHECKING:
    from vesmat.charts.spec import Chart
    from vesmat_tui.plots.frames import Frame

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
