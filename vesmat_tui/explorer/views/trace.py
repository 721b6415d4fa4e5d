"""The Trace view: one compartment after another, against time."""

import math
from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING, ClassVar

from rich.text import Text
from textual.binding import Binding, BindingType

from vesmat.analyses.treatment import as_text
from vesmat.reporting.charts import IN_VESICLES
from vesmat.reporting.numbers import counted
from vesmat_tui.explorer.canvas import Scene, one_line
from vesmat_tui.explorer.jobs import KeyedJob
from vesmat_tui.explorer.playback import Playback
from vesmat_tui.explorer.session import Session
from vesmat_tui.explorer.views.base import alone, ask
from vesmat_tui.explorer.views.live import LiveView
from vesmat_tui.recipe import Recipe

if TYPE_CHECKING:
    from vesmat.analyses.trace.answer import Trace
    from vesmat.analyses.trace.live import Snapshot

# The pinned life is followed for no more events than take about a second.
_PINNED_EVENTS = 20_000_000


class TraceView(LiveView):
    TITLE = "Trace"
    SUBJECT = "A Golgi cisterna or an endosome: does it last by trading vesicles, or mature?"
    KEYWORDS = "watch one compartment, and change a rate as a drug would"
    ABOUT = (
        "One compartment at a time. Vesicles bring immature sites (A), which mature (B) and bud off. The dashed lines "
        "are the steady size, B and A. When A happens to reach 0 (★) the compartment leaves whole, and a new "
        "one starts. Changing a rate is like adding a drug: the same compartment goes on, and a red line marks the "
        "moment. r starts afresh.\n\nd shows more statistics. The correlation of A and B is taken once a "
        "compartment has grown to its steady size; it is 0 with constant rates, and negative during a homotypic swing. "
        "Near the steady state means within two Poisson deviations in both A and B: a large share of time there points "
        "to exchange. If a model is pinned, the pink line is the size of one of its compartments, with the same seed."
    )
    BINDINGS: ClassVar[list[BindingType]] = [
        *LiveView.BINDINGS,
        Binding("m", "toggle_mean_field", tooltip="Show or hide the mean field"),
    ]

    def __init__(self, session: Session, playback: Playback) -> None:
        super().__init__(session, playback)
        self.shows_mean_field = False
        self._pinned_job: KeyedJob[Trace] = KeyedJob(session.workers, "the pinned life", self.redraw, False)
        self._pinned: Trace | None = None

    def _follow_pinned(self, snapshot: "Snapshot") -> "Trace | None":
        """A life of the pinned model with the same seed. It stays on screen while it is followed further."""
        model = self.session.pinned
        _, end = snapshot.window
        ask(self._pinned_job, "trace", model, seed=snapshot.seed, until=end, max_events=_PINNED_EVENTS)
        life = self._pinned = self._pinned_job.value or self._pinned
        return life if life and life.settings and (life.model, life.settings.seed) == (model, snapshot.seed) else None

    def action_toggle_mean_field(self) -> None:
        self.shows_mean_field = not self.shows_mean_field
        self.redraw()

    def scene(self) -> Scene | None:
        snapshot = self.playback.snapshot
        if not snapshot:
            return None
        from vesmat.analyses.trace.live_charts import live_chart

        return alone(partial(live_chart, snapshot, self.shows_mean_field, self._follow_pinned(snapshot)))

    def detail_lines(self, snapshot: "Snapshot") -> Iterator[Text]:
        style = self.session.look.styled
        if snapshot.lives:
            share = snapshot.in_vesicles / (snapshot.in_vesicles + snapshot.in_compartments)
            lives = counted(snapshot.lives, "compartment")
            yield one_line(style(f"{lives} so far: "), style(f"{100 * share:.0f} % left in vesicles", IN_VESICLES))
        else:
            yield one_line(style(f"{counted(snapshot.in_vesicles, 'vesicle')} budded off so far", IN_VESICLES))
        if self.shows_details:
            correlation = "–" if math.isnan(snapshot.correlation) else f"{snapshot.correlation:+.2f}"
            near = "–" if math.isnan(snapshot.share_near_steady) else f"{snapshot.share_near_steady:.0%}"
            yield one_line(style(f"Correlation of A and B: {correlation}, seed {snapshot.seed}", "muted"))
            yield one_line(style(f"Time near the steady state: {near}", "muted"))

    def recipe(self) -> Recipe:
        """Each life has its own seed and its own changes, and the command should repeat the life on screen."""
        snapshot = self.playback.snapshot
        if not snapshot or snapshot.present_model != self.session.model:
            return Recipe("trace", self.session.model, {"seed": self.session.seed})
        at = {"at": as_text(snapshot.changes)} if snapshot.changes else {}
        return Recipe("trace", snapshot.model, {"seed": snapshot.seed, **at})

    def data(self, suffix: str) -> object:
        from vesmat.analyses.trace.live_charts import as_trace

        snapshot = self.playback.snapshot
        if not snapshot:
            return None
        trace = as_trace(snapshot)
        return self.with_provenance(trace) if suffix == ".csv" else trace
