"""The base class of the Trace and Portrait views, which both show the live simulation."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, ClassVar

from rich.text import Text
from textual.binding import Binding, BindingType

from vesmat.reporting.charts import IMMATURE, IN_COMPARTMENTS, MATURE
from vesmat.reporting.numbers import counted, number
from vesmat_tui.explorer.canvas import left_and_right
from vesmat_tui.explorer.playback import Playback
from vesmat_tui.explorer.session import Session
from vesmat_tui.explorer.views.base import View

if TYPE_CHECKING:
    from vesmat.analyses.trace.live import Snapshot

# The status line keeps this many cells for the counts, the last event and the speed. The bar gets the rest.
_STATUS_TEXT_CELLS = 48
_MIN_BAR_CELLS = 12
_MAX_BAR_CELLS = 40


class LiveView(View):
    PLACEHOLDER = "starting a compartment…"
    RUNS_THE_MODEL = True
    READOUT_LINES = 2
    BINDINGS: ClassVar[list[BindingType]] = [
        Binding("space", "toggle_pause", tooltip="Pause or play"),
        Binding("+", "change_speed(2)", tooltip="Play faster"),
        Binding("-", "change_speed(0.5)", tooltip="Play slower"),
        Binding(".", "step_event", tooltip="Step one event"),
        Binding("r", "replay", "afresh", tooltip="Start afresh, with the same seed"),
        Binding("n", "new_seed", tooltip="Start again with a new seed"),
        Binding("d", "toggle_details", tooltip="Show or hide the statistics for specialists"),
    ]

    def __init__(self, session: Session, playback: Playback) -> None:
        super().__init__(session)
        self.playback = playback

    def _snapshot_arrived(self) -> None:
        # Frames of an animation may be skipped. The first frame may not, nor may one that answers a key.
        self.redraw(urgent=self.playback.paused or not self.plot.axes_boxes)

    def start(self) -> None:
        self.playback.watch(self._snapshot_arrived)
        self.redraw()

    def stop(self) -> None:
        self.playback.unwatch()
        super().stop()

    def hints(self) -> dict[str, str]:
        return {"toggle_pause": "play" if self.playback.paused else "pause"}

    def action_toggle_pause(self) -> None:
        self.playback.toggle_pause()

    def action_change_speed(self, factor: float) -> None:
        self.playback.change_speed(factor)

    def action_step_event(self) -> None:
        self.playback.step()

    def action_replay(self) -> None:
        self.playback.replay()

    def detail_lines(self, snapshot: "Snapshot") -> Iterator[Text]:
        """The lines of the readout that follow the status line."""
        raise NotImplementedError

    def readout_lines(self, width: int, height: int) -> Iterator[Text]:
        snapshot = self.playback.snapshot
        if snapshot and not self.refusal:
            yield self._status_line(snapshot, width)
            yield from self.detail_lines(snapshot)

    def _last_event(self, snapshot: "Snapshot") -> str:
        if snapshot.matured:
            return "★ matured, and left"
        states = snapshot.recent_states
        if not self.playback.paused or len(states) < 2:
            return ""
        _, change_in_a, change_in_b, _ = states[-1] - states[-2]
        if change_in_a > 0:
            return "a vesicle fused"
        if change_in_a < 0:
            return "a site matured"
        return f"a vesicle took {counted(-change_in_b, 'site')}"

    def _composition_bar(self, a: float, b: float, peak_size: float, width: int) -> Text:
        """Draw A and B as a bar, which is full for the largest compartment so far."""
        look = self.session.look
        room = width - _STATUS_TEXT_CELLS
        cells = min(room, _MAX_BAR_CELLS) if room >= _MIN_BAR_CELLS else 0
        full_size = max(peak_size, 1)
        a_glyph, b_glyph = "●●" if look.colours else "○◆"
        bar = Text.assemble(
            look.styled(a_glyph * math.ceil(cells * a / full_size), IMMATURE),
            look.styled(b_glyph * math.ceil(cells * b / full_size), MATURE),
        )
        bar.truncate(cells + 1, overflow="crop", pad=True)  # Rounding both parts up can add one cell.
        return bar

    def _status_line(self, snapshot: "Snapshot", width: int) -> Text:
        """Show A and B as numbers and as a bar, then the last event and the speed."""
        style = self.session.look.styled
        _, a, b, _ = snapshot.path[-1]
        counts = Text.assemble(
            style(f"A {number(a):<3} ", IMMATURE, bold=True), style(f"B {number(b):<4} ", MATURE, bold=True)
        )
        bar = self._composition_bar(a, b, snapshot.peaks.size, width)
        event = style(" " + self._last_event(snapshot), IN_COMPARTMENTS if snapshot.matured else "ink")
        speed = style(self.playback.speed_in_words(), "muted")
        return left_and_right(Text.assemble(counts, bar, event), speed, width)
