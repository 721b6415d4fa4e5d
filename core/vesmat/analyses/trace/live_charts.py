"""A snapshot of the live simulation as a chart against time, as a trail in the plane of A and B, and as a Trace."""

import math

import numpy as np

from vesmat.analyses.trace.answer import Trace, from_states
from vesmat.analyses.trace.charts import amount_label, change_marks, path_chart
from vesmat.analyses.trace.live import TIME, VESICLES, A, B, Snapshot
from vesmat.analyses.trace.settings import PathSettings
from vesmat.analyses.treatment import as_text
from vesmat.reporting import charts as spec

_AXIS_GROWTH = 1.3
# The size axis starts with room for this many Poisson standard deviations above the mean field.
_AXIS_MARGIN_SDS = 2.5
_PINNED_TIMES = 600
# A small compartment gets a shorter trail, since a long one would cover all of its few states.
_TRAIL_POINTS_PER_SITE = 5
# In a large compartment one event moves the point too little to see. The trail takes one event per this many sites.
_SITES_PER_STRIDE = 50
_MAX_STRIDE = 20


def axis_limit(least: float, peak: float) -> float:
    """An upper limit that covers `peak`. It grows from `least` in steps, so that the axis seldom changes."""
    steps = math.ceil(math.log(peak / least, _AXIS_GROWTH)) if peak > least else 0
    return least * _AXIS_GROWTH**steps


def _pinned_layers(snapshot: Snapshot, life: Trace) -> tuple[list[spec.Layer], float]:
    """Its size up to the present, or through the window once the other has matured, and its peak in the window."""
    assert life.model
    start, _ = snapshot.window
    t = np.linspace(start, life.t[-1], _PINNED_TIMES if life.t[-1] > start else 0)
    rows = life.t.searchsorted(t, side="right") - 1
    size = (life.mean["a"][rows] + life.mean["b"][rows]) / life.model.nv
    is_past = t <= (math.inf if snapshot.matured else snapshot.path[-1, TIME])
    layers: list[spec.Layer] = [spec.Line(t[is_past], size[is_past], "pinned size", "pink", steps=True, brief="pinned")]
    if life.matured and is_past.all():
        layers.append(spec.Dots(t[-1:], size[-1:], "_pinned matured", "pink", "star"))
    return layers, size.max(initial=0)


def live_chart(snapshot: Snapshot, shows_mean_field: bool, pinned: Trace | None) -> spec.Chart:
    """The size axis covers the mean field with its usual fluctuations, and every life so far."""
    nv = snapshot.model.nv
    field = snapshot.mean_field
    start, end = snapshot.window
    pinned_layers, pinned_peak = _pinned_layers(snapshot, pinned) if pinned else ([], 0.0)
    mean_size = (field.a + field.b)[field.t <= max(end, field.t[0])].max() / nv
    top = axis_limit(mean_size + _AXIS_MARGIN_SDS * math.sqrt(mean_size), max(snapshot.peaks.size / nv, pinned_peak))
    frame = spec.Scale("time", start, end, unit=spec.TIME), spec.fitted(amount_label(nv), top)
    t, a, b, _ = snapshot.path.T
    steady, share = snapshot.portrait.steady_states, snapshot.portrait.commit_share
    mean_field = field if shows_mean_field else None
    chart = path_chart(nv, t, a, b, snapshot.matured, steady, mean_field, frame, commit_share=share)
    chart.layers.extend([*change_marks(snapshot.changes, *frame), *pinned_layers])
    return chart


def trail(snapshot: Snapshot, max_points: int) -> tuple[np.ndarray, np.ndarray]:
    """A and B along the recent path, ending at the present state."""
    states = snapshot.recent_states
    sites = max(snapshot.portrait.extent)
    stride = min(max(round(sites / _SITES_PER_STRIDE), 1), _MAX_STRIDE)
    points = min(max_points, round(_TRAIL_POINTS_PER_SITE * sites))
    # The events taken are those whose number in the life is a multiple of the stride, so what is drawn stays in place.
    oldest_event = snapshot.events - (len(states) - 1)
    taken = states[-oldest_event % stride :: stride][-points:]
    _, a, b, _ = np.vstack([taken, states[-1]]).T
    return a, b


def as_trace(snapshot: Snapshot) -> Trace:
    settings = PathSettings.parse(snapshot.model, at=as_text(snapshot.changes), seed=snapshot.seed)
    runs = snapshot.path[None, :, [A, B, VESICLES]]  # The first axis counts the runs, of which there is one.
    outcome = {"matured": int(snapshot.matured), "thinned": snapshot.thinned, "events": snapshot.events}
    return from_states(snapshot.model, settings, snapshot.path[:, TIME], runs, **outcome)
