"""The base class of the Trace and Phase views, which both show the live simulation."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple

from rich.text import Text

from vesmat.model import Model
from vesmat.reporting.numbers import counted, number
from vesmat_tui.explorer.canvas import first_that_fits, left_and_right
from vesmat_tui.explorer.jobs.workers import ENGINES, Job, KeyedJob
from vesmat_tui.explorer.keys import Key
from vesmat_tui.explorer.playback import Playback
from vesmat_tui.explorer.session import Session
from vesmat_tui.explorer.views.base import View

if TYPE_CHECKING:
    import numpy as np

    from vesmat.solvers.portrait import Portrait
    from vesmat_tui.explorer.jobs.live_simulation import Snapshot

# The pinned model's mean field, and one of its compartments, for the Trace and Phase views to draw too.


_TIMES = 600
_EVENTS_PER_BLOCK = 4096
# The path is drawn no further than this many events, which take about a second.
_MAX_EVENTS = 20_000_000


class PinnedLife(NamedTuple):
    portrait: "Portrait"
    t: "np.ndarray"
    size: "np.ndarray"
    """The size in vesicles at each time."""
    matured: bool
    """Whether the compartment matured at the last of these times."""


@functools.lru_cache(maxsize=1)
def _sound_portrait(model: Model) -> "Portrait":
    from vesmat.model.soundness import require_sound
    from vesmat.solvers.portrait import portrait

    require_sound(model)
    return portrait(model)


def _simulate(model: Model, seed: int, window: tuple[float, float], job: Job) -> PinnedLife:
    """Sample the life that `vesmat trace --seed` gives, at even times across the window."""
    job.needs(ENGINES)
    import numpy as np

    from vesmat.analyses.trace.settings import PathSettings
    from vesmat.analyses.trace.tracing import event_blocks

    portrait = _sound_portrait(model)
    settings = PathSettings.parse(model, seed=seed, max_events=_MAX_EVENTS)
    times = np.linspace(*window, _TIMES)
    sizes: list[float] = []
    last_size = 1.0
    for block in event_blocks(model, settings, 0, job.control, _EVENTS_PER_BLOCK, np.zeros((1, 5))):
        if len(block) == 0:
            continue
        t, a, b, _ = block.T
        size_before_event = np.append(last_size, (a + b) / model.nv)
        due = times[len(sizes) : np.searchsorted(times, t[-1])]
        sizes.extend(size_before_event[np.searchsorted(t, due, side="right")])
        last_size = size_before_event[-1]
        if len(sizes) == _TIMES:
            break
        if a[-1] == 0 and sizes:
            return PinnedLife(portrait, np.append(times[: len(sizes)], t[-1]), np.append(sizes, last_size), True)
    return PinnedLife(portrait, times[: len(sizes)], np.array(sizes), False)


class PinnedFollower:
    """Keeps a life of the pinned model with the seed and the time window of the life on screen."""

    def __init__(self, session: Session, on_change: Callable[[], None]) -> None:
        self._session = session
        self._on_change = on_change
        self._model: Model | None = None
        self._seed = 0
        self.job: KeyedJob[PinnedLife] = KeyedJob(session.workers, "the pinned life", self._received, is_awaited=False)
        self.life: PinnedLife | None = None
        """It stays on screen while it is sampled again for a new window."""

    def follow(self, seed: int, window: tuple[float, float]) -> None:
        model = self._session.pinned
        if model != self._model:
            self.life = None
        elif self.life and seed != self._seed:
            self.life = self.life._replace(t=self.life.t[:0], size=self.life.size[:0], matured=False)
        self._model = model
        self._seed = seed
        self.job.update(
            model and (model, seed, window), lambda job: _simulate(model, seed, window, job) if model else None, model
        )

    def _received(self) -> None:
        self.life = self.job.value
        self._on_change()


# The status line keeps this many cells for the counts, the last event and the speed. The bar gets the rest.
_STATUS_TEXT_CELLS = 48
_MIN_BAR_CELLS = 12
_MAX_BAR_CELLS = 40
_AXIS_GROWTH = 1.3


def axis_limit(least: float, peak: float) -> float:
    """Return an upper limit that covers `peak`. It grows from `least` in steps, so that the axis seldom changes."""
    steps = math.ceil(math.log(peak / least, _AXIS_GROWTH)) if peak > least else 0
    return least * _AXIS_GROWTH**steps


class LiveView(View):
    PLACEHOLDER = "starting a compartment…"
    RUNS_THE_MODEL = True

    def __init__(self, session: Session, playback: Playback) -> None:
        super().__init__(session)
        self.playback = playback
        self.pinned = PinnedFollower(session, self._snapshot_arrived)

    def _snapshot_arrived(self) -> None:
        # Frames of an animation may be skipped. The first frame may not, nor may one that answers a key.
        self.redraw(urgent=self.playback.paused or not self.plot.axes_boxes)

    def start(self) -> None:
        self.playback.watch(self._snapshot_arrived)
        self.redraw()

    def stop(self) -> None:
        self.playback.unwatch()
        self.pinned.job.stop()
        super().stop()

    def keys(self) -> list[Key]:
        return self.playback.keys()

    def detail_lines(self, snapshot: "Snapshot", width: int) -> Iterator[Text]:
        """The lines of the readout that follow the status line."""
        raise NotImplementedError

    def readout_lines(self, width: int, height: int) -> Iterator[Text]:
        snapshot = self.playback.snapshot
        if snapshot and not self.refusal:
            yield self._status_line(snapshot, width)
            yield from self.detail_lines(snapshot, width)

    def _last_event(self, snapshot: "Snapshot") -> str:
        if snapshot.matured:
            return "★ matured: it leaves whole"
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
            look.styled(a_glyph * math.ceil(cells * a / full_size), "orange"),
            look.styled(b_glyph * math.ceil(cells * b / full_size), "blue"),
        )
        bar.truncate(cells + 1, overflow="crop", pad=True)  # Rounding both parts up can add one cell.
        return bar

    def _status_line(self, snapshot: "Snapshot", width: int) -> Text:
        """Show A and B as numbers and as a bar, then the last event and the speed."""
        style = self.session.look.styled
        _, a, b, _ = snapshot.path[-1]
        counts = Text.assemble(
            style(f"A {number(a):<3} ", "orange", bold=True), style(f"B {number(b):<4} ", "blue", bold=True)
        )
        bar = self._composition_bar(a, b, snapshot.peaks.size, width)
        event = style(" " + self._last_event(snapshot), "yellow")
        speed = style(self.playback.speed_in_words(), "muted")
        room = width - speed.cell_len - 1
        status = first_that_fits(room, Text.assemble(counts, bar, event), Text.assemble(counts, event))
        return left_and_right(status, speed, width)
