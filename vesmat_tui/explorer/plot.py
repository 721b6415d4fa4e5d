"""The plotting area of a view. Frames are drawn on a thread, and paced to what the link can carry."""

import time
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from rich.text import Text
from textual.geometry import Size

from vesmat_tui.explorer.canvas import Surface
from vesmat_tui.explorer.session import Session
from vesmat_tui.explorer.workers import DRAWING, Job
from vesmat_tui.plots.boxes import Box

if TYPE_CHECKING:
    from vesmat.charts.spec import Chart
    from vesmat_tui.plots.frames import Frame

Scene = Callable[[int, int], Sequence[tuple["Chart", Box]]]
"""Lays out charts for a width and a height. It runs on another thread, so it must use only what does not change."""

_BYTES_PER_SECOND = {False: 90_000, True: 16_000}
_LEAST_GAP_SECONDS = 0.08


class Plot(Surface):
    def __init__(self, session: Session, name: str) -> None:
        super().__init__()
        self._session, self.job_name = session, f"drawing the {name}"
        self._scene: Scene | None = None
        self._placeholder, self._stale, self._urgent, self._free_at = "", False, False, 0.0
        self._area = Size()
        self.plots: list[Box] = []
        """Where the axes of the frame on screen are."""

    def clear(self, placeholder: str = "") -> None:
        """Take the picture down at once, and with it any frame that is on its way."""
        self._session.workers.cancel(self.job_name)
        self._scene, self._placeholder, self.plots = None, placeholder, []
        text = self._session.look.styled(placeholder, "muted")
        lines = Text.assemble(text).wrap(self.app.console, max(self.size.width, 1), justify="center")
        self.paint([[]] * ((self.size.height - len(lines)) // 2) + self.wrapped(lines))

    def show(self, scene: Scene, urgent: bool = True) -> None:
        """Draw a scene. One that is not `urgent`, being animation or progress, may wait or be passed over."""
        self._scene, self._area, self._urgent = scene, self.size, urgent or self._urgent
        self._stale = True
        drawing = self._session.workers.running.get(self.job_name)
        if drawing is None or (urgent and time.monotonic() < self._free_at):
            self._draw()

    def _draw(self) -> None:
        wait = 0.0 if self._urgent else self._free_at - time.monotonic()
        self._urgent, self._free_at = False, self._free_at if wait > 0 else 0.0

        def work(job: Job) -> "Frame | None":
            job.needs(DRAWING)
            from vesmat_tui.plots.frames import draw

            job.pause(wait)
            # What to draw is read only after this, so that a change meanwhile is either seen or drawn next.
            self._stale = False
            scene, look, (width, height) = self._scene, self._session.look, self._area
            return draw(scene(width, height), width, height, look) if scene else None

        self._session.workers.start(self.job_name, work, self._drawn, background=False)

    def _drawn(self, frame: "Frame") -> None:
        self.plots = frame.plots
        sent = self.paint(frame.lines)
        self._free_at = time.monotonic() + max(
            sent / _BYTES_PER_SECOND[self._session.low_bandwidth], _LEAST_GAP_SECONDS
        )
        if self._stale:
            self._draw()

    def on_resize(self) -> None:
        if self._scene:
            self.show(self._scene)
        else:
            self.clear(self._placeholder)
