"""What the two views of the live compartment share."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from rich.text import Text

from vesmat.words import counted, number
from vesmat_tui.explorer.canvas import ends, fitting
from vesmat_tui.explorer.keys import Key
from vesmat_tui.explorer.playback import Live
from vesmat_tui.explorer.session import Session
from vesmat_tui.explorer.views.base import View

if TYPE_CHECKING:
    from vesmat_tui.explorer.live_simulation import Moment

# The counts, the longest event and the speed.
_ROOM_FOR_WORDS = 48


class PlayingView(View):
    WAITING = "starting a compartment…"

    def __init__(self, session: Session, live: Live) -> None:
        super().__init__(session)
        self.live = live

    def start(self) -> None:
        self.live.watch(lambda: self.redraw(urgent=self.live.paused or not self.plot.plots))
        self.redraw()

    def stop(self) -> None:
        self.live.watch(None)
        super().stop()

    def keys(self) -> list[Key]:
        return self.live.keys()

    def details(self, moment: "Moment", width: int) -> Iterator[Text]:
        """The lines under the one that both views share."""
        raise NotImplementedError

    def read_out(self, width: int, height: int) -> Iterator[Text]:
        if moment := self.live.moment:
            yield self._now(moment, width)
            yield from self.details(moment, width)

    def _last_event(self, moment: "Moment") -> str:
        if moment.matured:
            return "★ matured: it leaves whole"
        if not self.live.paused or len(moment.trail) < 2:
            return ""
        _, more_a, more_b, _ = moment.trail[-1] - moment.trail[-2]
        if more_a > 0:
            return "a vesicle fused"
        return "a site matured" if more_a < 0 else f"a vesicle took {counted(-more_b, 'site')}"

    def _now(self, moment: "Moment", width: int) -> Text:
        """The compartment as it is: its two counts, a strip of its make-up, and what just happened."""
        style = self.session.look.styled
        _, a, b, _ = moment.rows[-1]
        counts = Text.assemble(style(f"A {number(a):<3} ", "orange", True), style(f"B {number(b):<4} ", "blue", True))
        cells = min(width - _ROOM_FOR_WORDS, 40) if width >= _ROOM_FOR_WORDS + 12 else 0
        most = max(moment.peaks[2], 1)
        immature, mature = (-int(-cells * sites // most) for sites in (a, b))
        glyphs = ("●", "●") if self.session.look.colours else ("○", "◆")
        strip = Text.assemble(style(glyphs[0] * immature, "orange"), style(glyphs[1] * mature, "blue"))
        strip.truncate(cells + 1, overflow="crop", pad=True)
        event, state = style(" " + self._last_event(moment), "yellow"), style(self.live.state_in_words(), "muted")
        wordings = Text.assemble(counts, strip, event), Text.assemble(counts, event)
        return ends(fitting(width - state.cell_len - 1, *wordings), state, width)
