"""One compartment's path against time."""

import math
import re
from dataclasses import replace

import numpy as np

from vesmat.analyses.treatment import Change
from vesmat.reporting.charts import (
    IMMATURE,
    IN_COMPARTMENTS,
    MATURE,
    TIME,
    Chart,
    Dots,
    Label,
    Layer,
    Line,
    Scale,
    fitted,
)
from vesmat.reporting.numbers import number
from vesmat.solvers.mean_field import SteadyState, Trajectory

# A held key makes a change in every frame. Those closer than this share of the axis get one mark.
_MARK_SPACING = 0.04
_LONG_NUMBER = re.compile(r"\d+\.\d{5,}")


def amount_label(nv: int) -> str:
    return "sites" if nv == 1 else f"vesicles (sites/{nv})"


def path_chart(
    nv: int,
    t: np.ndarray,
    a: np.ndarray,
    b: np.ndarray,
    matured: bool,
    steady: list[SteadyState],
    mean_field: Trajectory | None = None,
    frame: tuple[Scale, Scale] | None = None,
    title: str = "",
    commit_share: float = 0.0,
) -> Chart:
    """One path against time, with dashed lines at its stable steady states, and any at which A ends the life.

    `frame` fixes the axes, which otherwise fit the path.
    """
    stable = [state for state in steady if state.kind != "unstable"]
    size = (a + b) / nv
    if frame:
        x, y = frame
    else:
        # A steady state far above the path is left off the axis, or it would flatten the path.
        nearby_sizes = [state.size for state in stable if state.size < 2 * np.nanmax(size)]
        x = replace(fitted("time", t), unit=TIME)
        y = fitted(amount_label(nv), size, nearby_sizes)
    layers: list[Layer] = []
    for state in stable:
        for level in (state.size, state.b / nv, state.a / nv):
            label = "_steady" if layers else "steady"
            layers.append(Line([x.low, x.high], [level, level], label, "muted", dashed=True, brief=""))
    if mean_field:
        layers.append(Line(mean_field.t, mean_field.a / nv, "_mean-field A", "green"))
        layers.append(Line(mean_field.t, mean_field.n_mat, "mean field", "green", brief="mean"))
    layers += [
        Line(t, size, "size", "ink", steps=True),
        Line(t, b / nv, "B mature", MATURE, steps=True, brief="B"),
        Line(t, a / nv, "A immature", IMMATURE, steps=True, brief="A"),
    ]
    if commit_share:
        layers.append(Line(t, b * commit_share / nv, "A at commitment", IN_COMPARTMENTS, steps=True, brief="commit"))
    # An empty layer keeps the star in the legend, so that a live plot does not shift when the path matures.
    if matured or frame:
        end = np.flatnonzero((a == 0) & matured)[:1]
        layers.append(Dots(t[end], size[end], "matured", IN_COMPARTMENTS, "star", brief=""))
    return Chart(x, y, layers, title)


def change_marks(changes: list[Change], x: Scale, y: Scale) -> list[Layer]:
    """A dashed line at each change of the model, with the change beside it. The latest has the first pick of room."""
    layers: list[Layer] = []
    next_marked = math.inf
    for change in reversed(changes):
        if x.low <= change.time < min(x.high, next_marked - _MARK_SPACING * (x.high - x.low)):
            next_marked = change.time
            text = _LONG_NUMBER.sub(lambda match: number(float(match[0]), 3), change.in_words())
            layers.append(Line([change.time] * 2, [y.low, y.high], "_change", "red", dashed=True))
            layers.append(Label(change.time, y.high, text, "red", centred=False))
    return layers
