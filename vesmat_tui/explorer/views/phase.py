"""The Phase view: the live compartment in the (A, B) plane."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np
from rich.text import Text

from vesmat.charts.dynamics import phase_chart
from vesmat.words import number
from vesmat_tui.command_lines import Recipe
from vesmat_tui.explorer.canvas import fitting
from vesmat_tui.explorer.plot import Scene
from vesmat_tui.explorer.views.live import PlayingView
from vesmat_tui.explorer.views.trace import headroom
from vesmat_tui.plots.boxes import Box

if TYPE_CHECKING:
    from vesmat_tui.explorer.live_simulation import Moment

_TRAIL = {False: 400, True: 150}


class PhaseView(PlayingView):
    TITLE = "Phase"
    ABOUT = (
        "The same compartment in the plane of A and B. Without noise it would follow the mean field to the steady "
        "state (◆), where the two dashed nullclines cross. It matures when it touches the left edge, A = 0. With "
        "constant influx it gets there by chance; with homotypic fusion the mean field spirals, and its first swing "
        "can carry it there."
    )

    def scene(self) -> Scene | None:
        moment, trail = self.live.moment, _TRAIL[self.session.low_bandwidth]
        if not moment:
            return None

        def lay_out(width: int, height: int) -> list[Any]:
            a, b = map(headroom, moment.portrait.extent, moment.peaks)
            # Events are picked by their number in the life, so that a part once drawn stays as it is.
            stride = min(max(round(max(moment.portrait.extent) / 50), 1), 20)
            picked = moment.trail[(len(moment.trail) - 1 - moment.events) % stride :: stride][
                -min(trail, round(5 * max(moment.portrait.extent))) :
            ]
            path = np.append(picked[:, 1], moment.trail[-1, 1]), np.append(picked[:, 2], moment.trail[-1, 2])
            return [(phase_chart(moment.portrait, path, (a, b)), Box(0, 0, width, height))]

        return lay_out

    def details(self, moment: "Moment", width: int) -> Iterator[Text]:
        style = self.session.look.styled
        states = moment.portrait.steady_states
        if len(states) == 1:
            state = states[0]
            period = f", period {number(state.period, 3)}" if state.period < math.inf else ""
            brief = f"A {number(state.a, 3)}, B {number(state.b, 3)}: {state.kind}{period}"
            wordings = [f"Steady state {brief}, damping rate {number(state.damping_rate, 3)}", f"Steady {brief}"]
        else:
            wordings = [f"Steady states: {', '.join(state.kind for state in states) or 'none'}"]
        yield fitting(width, *map(style, wordings))
        yield fitting(width, style(f"Class: {moment.portrait.behaviour}", "muted"))

    def recipe(self) -> Recipe:
        return Recipe("theory", self.session.model)

    def data(self, suffix: str) -> Any:
        return self.stamped(self.page(), seed=self.live.moment.seed) if self.live.moment else None
