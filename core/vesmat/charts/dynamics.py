"""Charts of a compartment's history: against time, and in the (A, B) plane."""

import numpy as np

from vesmat.charts.spec import SERIES_COLOURS, Chart, Colour, Dots, Layer, Line, Scale, fitted
from vesmat.engines.theory.mean_field import Onset, SteadyState, Trajectory
from vesmat.engines.theory.portrait import Portrait
from vesmat.paths import Trace

IMMATURE: Colour = "orange"
MATURE: Colour = "blue"


def _amount_label(nv: int) -> str:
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
) -> Chart:
    """One path, over its stable steady states. `frame` fixes the axes, which otherwise fit the path."""
    steady = [state for state in steady if state.kind != "unstable"]
    size = (a + b) / nv
    near = [state.size for state in steady if state.size < 2 * np.nanmax(size)]
    x, y = frame or (fitted("time", t), fitted(_amount_label(nv), size, near))
    layers: list[Layer] = []
    for state in steady:
        for level in (state.size, state.b / nv, state.a / nv):
            layers.append(Line([x.low, x.high], [level] * 2, "_" * bool(layers) + "steady", "muted", dashed=True))
    if mean_field:
        layers.append(Line(mean_field.t, mean_field.a / nv, "_mean-field A", "green"))
        layers.append(Line(mean_field.t, mean_field.n_mat, "mean field", "green"))
    layers += [
        Line(t, size, "size", "ink", steps=True),
        Line(t, b / nv, "B mature", MATURE, steps=True),
        Line(t, a / nv, "A immature", IMMATURE, steps=True),
    ]
    # In a fixed frame the legend has the star from the start, so that the plot does not shift when it comes.
    if matured or frame:
        end = np.flatnonzero(a == 0)[: int(matured)]
        layers.append(Dots(t[end], size[end], "matured", "yellow", "star"))
    return Chart(x, y, layers, title)


def path_frame(nv: int, start: float, end: float, most_sites: float) -> tuple[Scale, Scale]:
    return Scale("time", start, end), fitted(_amount_label(nv), most_sites / nv)


def trace_chart(trace: Trace, steady: list[SteadyState], title: str = "") -> Chart:
    """One path, or the mean of many within a standard deviation."""
    if trace.runs == 1:
        a, b = trace.mean["a"], trace.mean["b"]
        matured = bool(trace.matured) if trace.settings else bool(a[-1] == 0)
        return path_chart(trace.model.nv if trace.model else 1, trace.t, a, b, matured, steady, title=title)
    layers: list[Layer] = []
    for name, label, colour in (("b", "B mature", MATURE), ("a", "A immature", IMMATURE)):
        mean, sd = trace.mean[name], trace.sd[name]
        layers += [Line(trace.t, mean + sign * sd, f"_{label} {sign:+d} sd", colour, dashed=True) for sign in (-1, 1)]
        layers.append(Line(trace.t, mean, label, colour))
    y = fitted("sites", *(layer.y for layer in layers if isinstance(layer, Line)))
    title = title or f"Mean of {trace.runs:,} runs ± one standard deviation"
    return Chart(Scale("time", 0, trace.t[-1] or 1.0), Scale(y.label, 0, y.high), layers, title)


def phase_chart(
    picture: Portrait,
    path: tuple[np.ndarray, np.ndarray] | None = None,
    extent: tuple[float, float] | None = None,
    title: str = "",
) -> Chart:
    """The mean field's nullclines, steady states and spiral, with a simulated path over them if one is given."""
    layers: list[Layer] = [
        Line(*picture.nullclines["a"], "dA/dt = 0", IMMATURE, dashed=True),
        Line(*picture.nullclines["b"], "dB/dt = 0", MATURE, dashed=True),
    ]
    if path:
        layers.append(Line(*path, "path", "ink"))
    layers.append(Line(picture.trajectory.a, picture.trajectory.b, "mean field", "green"))
    for label, symbol, stable in (("stable", "diamond", True), ("unstable", "ring", False)):
        if states := [state for state in picture.steady_states if (state.kind != "unstable") == stable]:
            layers.append(Dots([s.a for s in states], [s.b for s in states], label, "pink", symbol))  # type: ignore[arg-type]
    if path:
        ended = path[0][-1] == 0
        for label, symbol in (("now", "dot"), ("matured", "star")):
            last = slice(-1, None) if ended == (label == "matured") else slice(0)
            layers.append(Dots(path[0][last], path[1][last], "_" * (label == "now") + label, "yellow", symbol))  # type: ignore[arg-type]
    a, b = extent or picture.extent
    return Chart(Scale("A, immature sites", 0, a), Scale("B, mature sites", 0, b), layers, title)


def outflux_chart(path: Trajectory) -> Chart:
    x, y = fitted("N_ves, vesicles budded", path.n_ves), fitted("N_mat, size if it matured then", path.n_mat)
    return Chart(x, y, [Line(path.n_ves, path.n_mat, "mean field", "green")], "Along the mean-field path")


def onset_chart(onsets: list[Onset], title: str = "") -> Chart:
    alphas, values = [onset.alpha for onset in onsets], [onset.scaled_km for onset in onsets]
    line = Line(alphas, values, "oscillates above", SERIES_COLOURS[0])
    return Chart(fitted("α, cooperativity", alphas), fitted("critical k_m/(n_v K)", values), [line], title)
