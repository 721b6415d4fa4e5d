"""The Trace view: one compartment after another, against time."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from rich.text import Text

from vesmat.paths import PathSettings, from_states
from vesmat.words import counted, number
from vesmat_tui.command_lines import Recipe
from vesmat_tui.explorer.canvas import fitting
from vesmat_tui.explorer.keys import Key
from vesmat_tui.explorer.plot import Scene
from vesmat_tui.explorer.views.live import PlayingView
from vesmat_tui.plots.boxes import Box

if TYPE_CHECKING:
    from vesmat_tui.explorer.live_simulation import Moment


def headroom(least: float, peak: float) -> float:
    """An upper limit that rises in steps, so that the axes seldom change."""
    return least * 1.3 ** max(math.ceil(math.log(max(peak, 1e-9) / least, 1.3)), 0)


class TraceView(PlayingView):
    TITLE = "Trace"
    ABOUT = (
        "One compartment at a time. Vesicles bring immature sites (A), which mature (B) and bud off. The dashed lines "
        "are the steady size, B and A. When A happens to reach 0 (★) the compartment leaves whole, and a new "
        "one starts. The counts below add up where the membrane went. The correlation of A and B is taken once a "
        "compartment has grown to its steady size; it is 0 with constant rates, and negative during a homotypic swing. "
        "Near the steady state means within two Poisson deviations in both A and B: a large share of time there points "
        "to exchange."
    )
    mean_field = False

    def _toggle_mean_field(self) -> None:
        self.mean_field = not self.mean_field
        self.redraw()

    def keys(self) -> list[Key]:
        return [*super().keys(), Key("m", self._toggle_mean_field, "Show or hide the mean field", "mean field")]

    def scene(self) -> Scene | None:
        moment, with_mean_field = self.live.moment, self.mean_field
        if not moment:
            return None

        def lay_out(width: int, height: int) -> list[Any]:
            from vesmat.charts.dynamics import path_chart, path_frame

            field, nv = moment.mean_field, moment.model.nv
            expected = float((field.a + field.b)[field.t <= max(moment.window[1], field.t[0])].max())
            frame = path_frame(nv, *moment.window, headroom(expected + 2.5 * math.sqrt(nv * expected), moment.peaks[2]))
            t, a, b, _ = moment.rows.T
            steady = moment.portrait.steady_states
            chart = path_chart(nv, t, a, b, moment.matured, steady, field if with_mean_field else None, frame)
            return [(chart, Box(0, 0, width, height))]

        return lay_out

    def details(self, moment: "Moment", width: int) -> Iterator[Text]:
        style = self.session.look.styled
        total = moment.in_vesicles + moment.in_compartments
        vesicles, whole = (
            style(number(moment.in_vesicles), "green", True),
            style(number(moment.in_compartments, 3), "pink", True),
        )
        share = style(f"{moment.in_vesicles / total:.0%}" if moment.lives else "–", bold=True)
        lives = counted(moment.lives, "compartment")
        yield fitting(
            width,
            Text.assemble(
                "Left so far: ", vesicles, " in vesicles, ", whole, f" in {lives}. Share in vesicles: ", share
            ),
            Text.assemble("Left: ", vesicles, " in vesicles (", share, "), ", whole, f" in {lives}"),
            Text.assemble(vesicles, " in vesicles, ", whole, " in compartments"),
            Text.assemble(vesicles, " budded, ", whole, " left whole"),
        )
        correlation = "–" if math.isnan(moment.correlation) else f"{moment.correlation:+.2f}"
        near = "–" if math.isnan(moment.share_near_steady) else f"{moment.share_near_steady:.0%}"
        yield fitting(
            width,
            style(
                f"Correlation of A and B so far: {correlation}. Time near steady state: {near}. Seed {moment.seed}.",
                "muted",
            ),
            style(f"Correlation of A and B: {correlation}. Time near the steady state: {near}.", "muted"),
            style(f"corr(A, B) {correlation}   time near steady state {near}", "muted"),
            style(f"corr(A, B) {correlation}", "muted"),
        )

    def recipe(self) -> Recipe:
        moment = self.live.moment
        current = moment and moment.model == self.session.model
        return Recipe("trace", self.session.model, {"seed": moment.seed if moment and current else self.session.seed})

    def data(self, suffix: str) -> Any:
        if not (moment := self.live.moment):
            return None
        settings = PathSettings.parse(moment.model, seed=moment.seed)
        outcome = {"matured": int(moment.matured), "thinned": moment.thinned, "events": moment.events}
        trace = from_states(moment.model, settings, moment.rows[:, 0], moment.rows[None, :, 1:], **outcome)
        return self.stamped(trace) if suffix == ".csv" else trace
