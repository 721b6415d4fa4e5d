"""The Phase view: the live compartment in the (A, B) plane."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
from rich.text import Text

from vesmat.analyses.theory import phase_chart
from vesmat.model import Model, has_formulas
from vesmat.reporting.charts import Dots, Layer, Line
from vesmat.reporting.numbers import number
from vesmat.solvers.portrait import Portrait, portrait
from vesmat_tui.explorer.canvas import PlacedCharts, Scene, first_that_fits
from vesmat_tui.explorer.jobs.workers import ENGINES, Job, KeyedJob
from vesmat_tui.explorer.views.live import LiveView, axis_limit
from vesmat_tui.flags import Recipe
from vesmat_tui.plots.boxes import Box

if TYPE_CHECKING:
    from vesmat_tui.explorer.jobs.live_simulation import Snapshot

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
    from vesmat.solvers.exact.survey import hazards_of

    return portrait(model, hazards_of(model, job.control))


class PhaseView(LiveView):
    TITLE = "Phase"
    ABOUT = (
        "The same compartment in the plane of A and B. Without noise it would follow the mean field to the steady "
        "state (◆), where the two dashed nullclines cross. It matures when it touches the left edge, A = 0. With "
        "constant influx it gets there by chance; with homotypic fusion the mean field spirals, and its first swing "
        "can carry it there. If a model is pinned, its mean field and its steady state are pink. Where written laws "
        "make a runaway or a trap, a compartment that crosses the red line is likely to end up in it."
    )

    @cached_property
    def _survey_job(self) -> KeyedJob[Portrait]:
        return KeyedJob(self.session.workers, "looking for traps", self.redraw, is_awaited=False)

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
        # Only the mean field is drawn here, so the pinned life needs no length.
        self.pinned.follow(self.session.seed, window=(0.0, 0.0))
        pinned = self.pinned.life
        own = self._portrait(snapshot)

        def lay_out(width: int, height: int) -> PlacedCharts:
            a_extent, b_extent = own.extent
            if pinned:
                a_extent, b_extent = map(max, own.extent, pinned.portrait.extent)
            limits = axis_limit(a_extent, snapshot.peaks.a), axis_limit(b_extent, snapshot.peaks.b)
            chart = phase_chart(own, _trail(snapshot, max_points), limits)
            if pinned:
                chart = replace(chart, layers=[*chart.layers, *_pinned_layers(pinned.portrait)])
            return [(chart, Box(0, 0, width, height))]

        return lay_out

    def detail_lines(self, snapshot: "Snapshot", width: int) -> Iterator[Text]:
        style = self.session.look.styled
        states = snapshot.portrait.steady_states
        if len(states) == 1:
            state = states[0]
            period = f", period {number(state.period, 3)}" if state.period < math.inf else ""
            brief = f"A {number(state.a, 3)}, B {number(state.b, 3)}: {state.kind}{period}"
            wordings = [f"Steady state {brief}, damping rate {number(state.damping_rate, 3)}", f"Steady {brief}"]
        else:
            kinds = ", ".join(state.kind for state in states) or "none"
            wordings = [f"Steady states: {kinds}"]
        yield first_that_fits(width, *map(style, wordings))
        if hazards := self._portrait(snapshot).hazards:
            hazard = hazards[0]
            kind = hazard.kind.capitalize()
            wordings = [
                f"{kind}: {hazard}",
                f"{kind} for one {hazard.entrance}" if hazard.entrance else f"{kind}: it {hazard.fate}",
                f"{kind} beyond the red line",
            ]
            yield first_that_fits(width, *(style(wording, "red") for wording in wordings))
            return
        yield first_that_fits(width, style(f"Class: {snapshot.portrait.behaviour}", "muted"))

    def recipe(self) -> Recipe:
        return Recipe("theory", self.session.model)

    def data(self, suffix: str) -> object:
        snapshot = self.playback.snapshot
        return self.with_provenance(self.page(), seed=snapshot.seed) if snapshot else None
