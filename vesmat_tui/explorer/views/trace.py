"""The Trace view: one compartment after another, against time."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, ClassVar, NamedTuple

from rich.text import Text
from textual.binding import Binding, BindingType

import vesmat
from vesmat.analyses.trace.settings import PathSettings
from vesmat.analyses.treatment import as_text
from vesmat.model import Model
from vesmat.reporting.charts import IN_VESICLES, Chart, Dots, Label, Layer, Line
from vesmat.reporting.numbers import counted, number
from vesmat_tui.explorer.canvas import PlacedCharts, Scene, one_line
from vesmat_tui.explorer.jobs import ENGINES, Job, KeyedJob
from vesmat_tui.explorer.playback import Playback
from vesmat_tui.explorer.session import Session
from vesmat_tui.explorer.views.live import LiveView, axis_limit
from vesmat_tui.plots.boxes import Box
from vesmat_tui.recipe import Recipe

if TYPE_CHECKING:
    import numpy as np

    from vesmat.analyses.trace.live import Snapshot

# The pinned life is sampled at so many times, and followed for no more events than take about a second.
_PINNED_TIMES = 600
_PINNED_EVENTS = 20_000_000
# A held key makes a change in every frame. Those closer than this share of the axis get one mark.
_MARK_SPACING = 0.04
_LONG_NUMBER = re.compile(r"\d+\.\d{5,}")
# The size axis starts with room for this many Poisson standard deviations above the mean field.
_AXIS_MARGIN_SDS = 2.5


class PinnedLife(NamedTuple):
    model: Model
    seed: int
    t: "np.ndarray"
    size: "np.ndarray"
    matured: bool
    """Whether the compartment matured at the last of these times."""


def _pinned_life(model: Model, seed: int, window: tuple[float, float], job: Job) -> PinnedLife:
    job.needs(ENGINES)
    import numpy as np

    start, end = window
    life = job.call(vesmat.trace, model, seed=seed, until=end, max_events=_PINNED_EVENTS)
    t = np.linspace(start, life.t[-1], _PINNED_TIMES if life.t[-1] > start else 0)
    size = (life.mean["a"] + life.mean["b"])[life.t.searchsorted(t, side="right") - 1] / model.nv
    return PinnedLife(model, seed, t, size, bool(life.matured))


def _change_marks(snapshot: "Snapshot", chart: Chart) -> list[Layer]:
    """A dashed line at each change of the model, with the change beside it. The latest has the first pick of room."""
    x, y = chart.x, chart.y
    layers: list[Layer] = []
    next_marked = math.inf
    for change in reversed(snapshot.changes):
        time = change.time
        if x.low <= time < next_marked - _MARK_SPACING * (x.high - x.low):
            next_marked = time
            layers.append(Line([time, time], [y.low, y.high], "_change", "red", dashed=True))
            layers.append(Label(time, y.high, _LONG_NUMBER.sub(_rounded, change.in_words()), "red", centred=False))
    return layers


def _rounded(match: re.Match[str]) -> str:
    return number(float(match[0]), 3)


def _size_limit(snapshot: "Snapshot", pinned: PinnedLife | None) -> float:
    """The top of the size axis. It covers the mean field with its usual fluctuations, and every life so far."""
    field = snapshot.mean_field
    _, window_end = snapshot.window
    in_window = field.t <= max(window_end, field.t[0])
    mean_size = float((field.a + field.b)[in_window].max())
    sd = math.sqrt(snapshot.model.nv * mean_size)
    pinned_peak = float(pinned.size.max(initial=0)) * snapshot.model.nv if pinned else 0.0
    return axis_limit(mean_size + _AXIS_MARGIN_SDS * sd, max(snapshot.peaks.size, pinned_peak))


def _pinned_layers(life: PinnedLife, snapshot: "Snapshot") -> list[Layer]:
    """The pinned compartment's size up to the present, and to the end of the window once the other has matured."""
    from vesmat.analyses.trace.live import TIME

    is_past = life.t <= (math.inf if snapshot.matured else snapshot.path[-1, TIME])
    layers: list[Layer] = [Line(life.t[is_past], life.size[is_past], "pinned size", "pink", steps=True, brief="pinned")]
    if life.matured and is_past.all():
        layers.append(Dots(life.t[-1:], life.size[-1:], "_pinned matured", "pink", "star"))
    return layers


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
        self._pinned_job: KeyedJob[PinnedLife] = KeyedJob(session.workers, "the pinned life", self.redraw, False)
        self._pinned: PinnedLife | None = None

    def _follow_pinned(self, snapshot: "Snapshot") -> PinnedLife | None:
        """A life of the pinned model with the same seed. It stays on screen while it is sampled for a new window."""
        model = self.session.pinned
        if not model:
            return None
        inputs = (model, snapshot.seed, snapshot.window)
        self._pinned_job.update(inputs, partial(_pinned_life, *inputs), model)
        life = self._pinned = self._pinned_job.value or self._pinned
        return life if life and (life.model, life.seed) == inputs[:2] else None

    def action_toggle_mean_field(self) -> None:
        self.shows_mean_field = not self.shows_mean_field
        self.redraw()

    def scene(self) -> Scene | None:
        snapshot = self.playback.snapshot
        if not snapshot:
            return None
        mean_field = snapshot.mean_field if self.shows_mean_field else None
        pinned = self._follow_pinned(snapshot)

        def lay_out(width: int, height: int) -> PlacedCharts:
            from vesmat.analyses.trace.charts import path_chart, path_frame

            nv = snapshot.model.nv
            frame = path_frame(nv, *snapshot.window, _size_limit(snapshot, pinned))
            t, a, b, _ = snapshot.path.T
            steady, share = snapshot.portrait.steady_states, snapshot.portrait.commit_share
            chart = path_chart(nv, t, a, b, snapshot.matured, steady, mean_field, frame, commit_share=share)
            added = _change_marks(snapshot, chart) + (_pinned_layers(pinned, snapshot) if pinned else [])
            return [(replace(chart, layers=chart.layers + added), Box(0, 0, width, height))]

        return lay_out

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
        from vesmat.analyses.trace.answer import from_states
        from vesmat.analyses.trace.live import TIME, VESICLES, A, B

        snapshot = self.playback.snapshot
        if not snapshot:
            return None
        settings = PathSettings.parse(snapshot.model, at=as_text(snapshot.changes), seed=snapshot.seed)
        times = snapshot.path[:, TIME]
        runs = snapshot.path[None, :, [A, B, VESICLES]]  # The first axis counts the runs, of which there is one.
        outcome = {"matured": int(snapshot.matured), "thinned": snapshot.thinned, "events": snapshot.events}
        trace = from_states(snapshot.model, settings, times, runs, **outcome)
        return self.with_provenance(trace) if suffix == ".csv" else trace
