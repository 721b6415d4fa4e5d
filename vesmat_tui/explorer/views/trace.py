"""The Trace view: one compartment after another, against time."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from rich.text import Text

from vesmat.analyses.trace.answer import from_states
from vesmat.analyses.trace.settings import PathSettings
from vesmat.reporting.numbers import counted, number
from vesmat_tui.explorer.canvas import PlacedCharts, Scene, first_that_fits
from vesmat_tui.explorer.keys import Key
from vesmat_tui.explorer.views.live import LiveView, PinnedLife, axis_limit
from vesmat_tui.flags import Recipe
from vesmat_tui.plots.boxes import Box

if TYPE_CHECKING:
    from vesmat.reporting.charts import Layer
    from vesmat_tui.explorer.jobs.live_simulation import Snapshot

# The size axis starts with room for this many Poisson standard deviations above the mean field.
_AXIS_MARGIN_SDS = 2.5


def _size_limit(snapshot: "Snapshot", pinned: PinnedLife | None) -> float:
    """The top of the size axis. It covers the mean field with its usual fluctuations, and every life so far."""
    field = snapshot.mean_field
    _, window_end = snapshot.window
    in_window = field.t <= max(window_end, field.t[0])
    mean_size = float((field.a + field.b)[in_window].max())
    sd = math.sqrt(snapshot.model.nv * mean_size)
    pinned_peak = float(pinned.size.max(initial=0)) * snapshot.model.nv if pinned else 0.0
    return axis_limit(mean_size + _AXIS_MARGIN_SDS * sd, max(snapshot.peaks.size, pinned_peak))


def _pinned_layers(life: PinnedLife, snapshot: "Snapshot") -> list["Layer"]:
    """The pinned compartment's size up to the present, and to the end of the window once the other has matured."""
    from vesmat.reporting.charts import Dots, Line
    from vesmat_tui.explorer.jobs.live_simulation import TIME

    is_past = life.t <= (math.inf if snapshot.matured else snapshot.path[-1, TIME])
    layers: list[Layer] = [Line(life.t[is_past], life.size[is_past], "pinned size", "pink", steps=True, brief="pinned")]
    if life.matured and is_past.all():
        layers.append(Dots(life.t[-1:], life.size[-1:], "_pinned matured", "pink", "star"))
    return layers


class TraceView(LiveView):
    TITLE = "Trace"
    ABOUT = (
        "One compartment at a time. Vesicles bring immature sites (A), which mature (B) and bud off. The dashed lines "
        "are the steady size, B and A. When A happens to reach 0 (★) the compartment leaves whole, and a new "
        "one starts. The counts below add up where the membrane went. The correlation of A and B is taken once a "
        "compartment has grown to its steady size; it is 0 with constant rates, and negative during a homotypic swing. "
        "Near the steady state means within two Poisson deviations in both A and B: a large share of time there points "
        "to exchange. If a model is pinned, the pink line is the size of one of its compartments, with the same seed."
    )
    shows_mean_field = False

    def _toggle_mean_field(self) -> None:
        self.shows_mean_field = not self.shows_mean_field
        self.redraw()

    def keys(self) -> list[Key]:
        return [*super().keys(), Key("m", self._toggle_mean_field, "Show or hide the mean field", "mean field")]

    def scene(self) -> Scene | None:
        snapshot = self.playback.snapshot
        if not snapshot:
            return None
        mean_field = snapshot.mean_field if self.shows_mean_field else None
        self.pinned.follow(snapshot.seed, snapshot.window)
        pinned = self.pinned.life

        def lay_out(width: int, height: int) -> PlacedCharts:
            from vesmat.analyses.trace.charts import path_chart, path_frame

            nv = snapshot.model.nv
            frame = path_frame(nv, *snapshot.window, _size_limit(snapshot, pinned))
            t, a, b, _ = snapshot.path.T
            steady, share = snapshot.portrait.steady_states, snapshot.portrait.commit_share
            chart = path_chart(nv, t, a, b, snapshot.matured, steady, mean_field, frame, commit_share=share)
            if pinned:
                chart = replace(chart, layers=[*chart.layers, *_pinned_layers(pinned, snapshot)])
            return [(chart, Box(0, 0, width, height))]

        return lay_out

    def _totals_line(self, snapshot: "Snapshot", width: int) -> Text:
        """Say how much membrane has left in each of the two ways."""
        style = self.session.look.styled
        total = snapshot.in_vesicles + snapshot.in_compartments
        budded = style(number(snapshot.in_vesicles), "green", bold=True)
        whole = style(number(snapshot.in_compartments, 3), "yellow", bold=True)
        share = style(f"{snapshot.in_vesicles / total:.0%}" if snapshot.lives else "–", bold=True)
        lives = counted(snapshot.lives, "compartment")
        return first_that_fits(
            width,
            Text.assemble("Left so far: ", budded, " in vesicles, ", whole, f" in {lives}. Share in vesicles: ", share),
            Text.assemble("Left: ", budded, " in vesicles (", share, "), ", whole, f" in {lives}"),
            Text.assemble(budded, " in vesicles, ", whole, " in compartments"),
            Text.assemble(budded, " budded, ", whole, " left whole"),
        )

    def _fluctuations_line(self, snapshot: "Snapshot", width: int) -> Text:
        correlation = "–" if math.isnan(snapshot.correlation) else f"{snapshot.correlation:+.2f}"
        near = "–" if math.isnan(snapshot.share_near_steady) else f"{snapshot.share_near_steady:.0%}"
        wordings = (
            f"Correlation of A and B so far: {correlation}. Time near steady state: {near}. Seed {snapshot.seed}.",
            f"Correlation of A and B: {correlation}. Time near the steady state: {near}.",
            f"corr(A, B) {correlation}   time near steady state {near}",
            f"corr(A, B) {correlation}",
        )
        return first_that_fits(width, *(self.session.look.styled(wording, "muted") for wording in wordings))

    def detail_lines(self, snapshot: "Snapshot", width: int) -> Iterator[Text]:
        yield self._totals_line(snapshot, width)
        yield self._fluctuations_line(snapshot, width)

    def recipe(self) -> Recipe:
        snapshot = self.playback.snapshot
        model = self.session.model
        # Each life has its own seed, and the command should reproduce the life on screen.
        seed = snapshot.seed if snapshot and snapshot.model == model else self.session.seed
        return Recipe("trace", model, {"seed": seed})

    def data(self, suffix: str) -> object:
        from vesmat_tui.explorer.jobs.live_simulation import TIME, VESICLES, A, B

        snapshot = self.playback.snapshot
        if not snapshot:
            return None
        settings = PathSettings.parse(snapshot.model, seed=snapshot.seed)
        times = snapshot.path[:, TIME]
        runs = snapshot.path[None, :, [A, B, VESICLES]]  # The first axis counts the runs, of which there is one.
        outcome = {"matured": int(snapshot.matured), "thinned": snapshot.thinned, "events": snapshot.events}
        trace = from_states(snapshot.model, settings, times, runs, **outcome)
        return self.with_provenance(trace) if suffix == ".csv" else trace
