"""The Portrait view: the live compartment in the (A, B) plane."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

from rich.text import Text

from vesmat.analyses.theory import Portrait, class_in_words, phase_chart, portrait_of, stability_in_words
from vesmat.analyses.trace.live_charts import axis_limit, trail
from vesmat.model import has_formulas
from vesmat.reporting.numbers import number
from vesmat_tui.explorer.canvas import Scene
from vesmat_tui.explorer.jobs import KeyedJob
from vesmat_tui.explorer.playback import Playback
from vesmat_tui.explorer.session import Session
from vesmat_tui.explorer.views.base import alone, ask
from vesmat_tui.explorer.views.live import LiveView
from vesmat_tui.recipe import Recipe

if TYPE_CHECKING:
    from vesmat.analyses.trace.live import Snapshot

_MAX_TRAIL_POINTS = 400
_LOW_BANDWIDTH_TRAIL_POINTS = 150


class PortraitView(LiveView):
    TITLE = "Portrait"
    SUBJECT = "The same compartment as A against B. It matures when it touches the left edge."
    KEYWORDS = "phase portrait, steady states and oscillation"
    ABOUT = (
        "The same compartment in the plane of A and B. Without noise it would follow the mean field to the steady "
        "state (◆), where the two dashed nullclines cross. It matures when it touches the left edge, A = 0. With "
        "constant influx it gets there by chance; with homotypic fusion the mean field spirals, and its first swing "
        "can carry it there. If a model is pinned, its mean field and its steady state are pink. Where written laws "
        "make a runaway or a trap, a compartment that crosses the red line is likely to end up in it."
    )

    def __init__(self, session: Session, playback: Playback) -> None:
        super().__init__(session, playback)
        self._survey_job: KeyedJob[Portrait] = KeyedJob(session.workers, "looking for traps", self.redraw, False)
        self._pinned_job: KeyedJob[Portrait] = KeyedJob(session.workers, "the pinned portrait", self.redraw, False)

    def _portrait(self, snapshot: "Snapshot") -> Portrait:
        """The portrait with the hazards of written laws, once they are found. Playback does not wait for that."""
        model = self.session.model
        ask(self._survey_job, portrait_of, model if has_formulas(model) else None)
        return self._survey_job.value or snapshot.portrait

    def scene(self) -> Scene | None:
        snapshot = self.playback.snapshot
        if not snapshot:
            return None
        max_points = _LOW_BANDWIDTH_TRAIL_POINTS if self.session.low_bandwidth else _MAX_TRAIL_POINTS
        ask(self._pinned_job, portrait_of, self.session.pinned)
        own, pinned = self._portrait(snapshot), self._pinned_job.value
        a_extent, b_extent = map(max, own.extent, (pinned or own).extent)
        limits = axis_limit(a_extent, snapshot.peaks.a), axis_limit(b_extent, snapshot.peaks.b)
        return alone(lambda: phase_chart(own, trail(snapshot, max_points), limits, pinned=pinned))

    def detail_lines(self, snapshot: "Snapshot") -> Iterator[Text]:
        style = self.session.look.styled
        states = snapshot.portrait.steady_states
        listed = "; ".join(f"A {number(state.a, 3)}, B {number(state.b, 3)}: {state.kind}" for state in states)
        yield style(f"Steady at {listed}" if states else "There is no steady state.")
        for hazard in self._portrait(snapshot).hazards[:1]:
            yield style(f"{hazard.kind.capitalize()}: {hazard}", "red")
        if self.shows_details:
            for state in states:
                yield style(stability_in_words(state).capitalize() + ".", "muted")
            yield style(class_in_words(snapshot.portrait), "muted")

    def recipe(self) -> Recipe:
        return Recipe("theory", self.session.model)

    def data(self, suffix: str) -> object:
        snapshot = self.playback.snapshot
        return self.with_provenance(self.page(), seed=snapshot.seed) if snapshot else None
