"""The Portrait view: the live compartment in the (A, B) plane."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from rich.text import Text

from vesmat.analyses.theory import class_in_words, phase_chart, portrait_of
from vesmat.model import Model, has_formulas
from vesmat.model.soundness import require_sound
from vesmat.reporting.charts import Dots, Layer, Line
from vesmat.reporting.numbers import number
from vesmat.solvers.portrait import Portrait
from vesmat_tui.explorer.canvas import PlacedCharts, Scene, one_line
from vesmat_tui.explorer.jobs import ENGINES, Job, KeyedJob
from vesmat_tui.explorer.playback import Playback
from vesmat_tui.explorer.session import Session
from vesmat_tui.explorer.views.live import LiveView, axis_limit
from vesmat_tui.plots.boxes import Box
from vesmat_tui.recipe import Recipe

if TYPE_CHECKING:
    from vesmat.analyses.trace.live import Snapshot

_MAX_TRAIL_POINTS = 400
_LOW_BANDWIDTH_TRAIL_POINTS = 150
# A small compartment gets a shorter trail, since a long one would cover all of its few states.
_TRAIL_POINTS_PER_SITE = 5
# In a large compartment one event moves the point too little to see. The trail takes one event per this many sites.
_SITES_PER_STRIDE = 50
_MAX_STRIDE = 20


def _trail(snapshot: "Snapshot", max_points: int) -> tuple[np.ndarray, np.ndarray]:
    """Return A and B along the recent path, ending at the present state."""
    states = snapshot.recent_states
    sites = max(snapshot.portrait.extent)
    stride = min(max(round(sites / _SITES_PER_STRIDE), 1), _MAX_STRIDE)
    points = min(max_points, round(_TRAIL_POINTS_PER_SITE * sites))
    # The events taken are those whose number in the life is a multiple of the stride, so what is drawn stays in place.
    oldest_event = snapshot.events - (len(states) - 1)
    first = -oldest_event % stride
    taken = states[first::stride][-points:]
    _, a, b, _ = np.vstack([taken, states[-1]]).T
    return a, b


def _pinned_layers(portrait: Portrait) -> list[Layer]:
    """The pinned model's mean field and its stable steady states."""
    stable = [state for state in portrait.steady_states if state.kind != "unstable"]
    return [
        Line(portrait.trajectory.a, portrait.trajectory.b, "pinned", "pink", brief=""),
        Dots([state.a for state in stable], [state.b for state in stable], "_pinned stable", "pink", "diamond"),
    ]


def _survey(model: Model, job: Job) -> Portrait:
    job.needs(ENGINES)
    require_sound(model)
    return portrait_of(model, job.control)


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
        self._survey_job.update(model if has_formulas(model) else None, partial(_survey, model), model)
        return self._survey_job.value or snapshot.portrait

    def scene(self) -> Scene | None:
        snapshot = self.playback.snapshot
        if not snapshot:
            return None
        max_points = _LOW_BANDWIDTH_TRAIL_POINTS if self.session.low_bandwidth else _MAX_TRAIL_POINTS
        model = self.session.pinned
        self._pinned_job.update(model, lambda job: _survey(model, job) if model else None, model)
        pinned = self._pinned_job.value
        own = self._portrait(snapshot)

        def lay_out(width: int, height: int) -> PlacedCharts:
            a_extent, b_extent = own.extent
            if pinned:
                a_extent, b_extent = map(max, own.extent, pinned.extent)
            limits = axis_limit(a_extent, snapshot.peaks.a), axis_limit(b_extent, snapshot.peaks.b)
            chart = phase_chart(own, _trail(snapshot, max_points), limits)
            if pinned:
                chart = replace(chart, layers=[*chart.layers, *_pinned_layers(pinned)])
            return [(chart, Box(0, 0, width, height))]

        return lay_out

    def detail_lines(self, snapshot: "Snapshot") -> Iterator[Text]:
        style = self.session.look.styled
        states = snapshot.portrait.steady_states
        listed = "; ".join(f"A {number(state.a, 3)}, B {number(state.b, 3)}: {state.kind}" for state in states)
        yield style(f"Steady at {listed}" if states else "There is no steady state.")
        for hazard in self._portrait(snapshot).hazards[:1]:
            yield style(f"{hazard.kind.capitalize()}: {hazard}", "red")
        if self.shows_details:
            for state in states:
                period = f", period {number(state.period, 3)}" if state.period < math.inf else ""
                yield one_line(style(f"Damping rate {number(state.damping_rate, 3)}{period}", "muted"))
            yield style(class_in_words(snapshot.portrait), "muted")

    def recipe(self) -> Recipe:
        return Recipe("theory", self.session.model)

    def data(self, suffix: str) -> object:
        snapshot = self.playback.snapshot
        return self.with_provenance(self.page(), seed=snapshot.seed) if snapshot else None
