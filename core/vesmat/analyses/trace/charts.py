"""Charts of a compartment's history: against time, and in the (A, B) plane."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vesmat.analyses.cargo.stays import Cargo
from vesmat.analyses.trace.paths import Trace
from vesmat.model import laws_of
from vesmat.reporting.charts import SERIES_COLOURS, TIME, Chart, Colour, Dots, Layer, Line, Scale, Symbol, fitted
from vesmat.solvers.mean_field import Onset, SteadyState, Trajectory
from vesmat.solvers.portrait import Hazard, Portrait

# The chart of how long cargo stays.


_KINDS: dict[str, Colour] = {"small": "blue", "large": "orange"}
# The time axis ends once every curve has fallen to this share.
_LAST_SHARE = 0.02
# If the stays differ by more than this factor, a linear time axis would hide the quicker curve.
_LOG_TIME_FROM = 30


class _Shown(NamedTuple):
    cargo: Cargo
    is_pinned: bool


def _stays_chart(shown: list[_Shown]) -> Chart:
    """The mean stays alone, for a method that gives no curves."""
    dots = [
        Dots(
            [0, 1],
            [cargo.stay_small, cargo.stay_large],
            "pinned" if is_pinned else "this model",
            "pink" if is_pinned else "blue",
            "dot" if cargo.status == "ok" else "at least",
            [cargo.stay_small_se, cargo.stay_large_se],
        )
        for cargo, is_pinned in shown
    ]
    y = fitted("mean stay", *(layer.y for layer in dots), log=True)
    return Chart(Scale("cargo", -0.5, 1.5, names=tuple(_KINDS)), y, [*dots])


def cargo_chart(cargo: Cargo, pinned: Cargo | None = None) -> Chart:
    """The pulse-chase curves of both kinds of cargo. A pinned model's are pink, and its small cargo is dashed."""
    shown = [_Shown(cargo, is_pinned=False)]
    if pinned:
        shown.append(_Shown(pinned, is_pinned=True))
    layers: list[Layer] = []
    ends = []
    for each, is_pinned in shown:
        if each.pulse_chase is None:
            return _stays_chart(shown)
        t = each.pulse_chase["t"]
        for kind, colour in _KINDS.items():
            left = each.pulse_chase[kind]
            if is_pinned:
                layers.append(Line(t, left, f"pinned {kind}", "pink", dashed=kind == "small", brief="pinned"))
            else:
                layers.append(Line(t, left, f"{kind} cargo", colour, brief=kind))
            ends.append(float(t[left >= _LAST_SHARE][-1]))
    stays = [stay for each, _ in shown for stay in (each.stay_small, each.stay_large)]
    is_logarithmic = max(stays) > _LOG_TIME_FROM * min(stays)
    x = Scale(
        "time since arrival", min(stays) / 30 if is_logarithmic else 0.0, max(ends), log=is_logarithmic, unit=TIME
    )
    return Chart(x, Scale("share left", 0.0, 1.0), layers)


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
        y = fitted(_amount_label(nv), size, nearby_sizes)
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
        layers.append(Line(t, b * commit_share / nv, "A at commitment", "yellow", steps=True, brief="commit"))
    # An empty layer keeps the star in the legend, so that a live plot does not shift when the path matures.
    if matured or frame:
        end = np.flatnonzero((a == 0) & matured)[:1]
        layers.append(Dots(t[end], size[end], "matured", "yellow", "star", brief=""))
    return Chart(x, y, layers, title)


def path_frame(nv: int, start: float, end: float, most_sites: float) -> tuple[Scale, Scale]:
    """Fixed axes for `path_chart`, for a path that is still growing."""
    return Scale("time", start, end, unit=TIME), fitted(_amount_label(nv), most_sites / nv)


def trace_chart(trace: Trace, steady: list[SteadyState], title: str = "") -> Chart:
    """One path, or the mean of those still there, with dashed lines one standard deviation above and below it."""
    if trace.runs == 1:
        a = trace.mean["a"]
        b = trace.mean["b"]
        nv = trace.model.nv if trace.model else 1
        # A trace read from CSV has no settings and no count of matured runs, so its last row decides.
        matured = bool(trace.matured) if trace.settings else trace.alive is not None and not trace.alive[-1]
        return path_chart(
            nv,
            trace.t,
            a,
            b,
            matured,
            steady,
            title=title,
            commit_share=laws_of(trace.model).commit_share if trace.model else 0.0,
        )
    layers: list[Layer] = []
    for name, label, colour in (("b", "B mature", MATURE), ("a", "A immature", IMMATURE)):
        mean = trace.mean[name]
        sd = trace.sd[name]
        layers.append(Line(trace.t, mean - sd, f"_{label} -1 sd", colour, dashed=True))
        layers.append(Line(trace.t, mean + sd, f"_{label} +1 sd", colour, dashed=True))
        layers.append(Line(trace.t, mean, label, colour))
    y = fitted("sites", *(layer.y for layer in layers if isinstance(layer, Line)))
    if trace.alive is None:
        whose = f"all {trace.runs:,} runs, matured or not,"
    else:
        whose = f"{trace.runs:,} runs" if trace.alive.min() == trace.runs else "those still there"
    return Chart(_time_scale(trace), Scale(y.label, 0, y.high), layers, title or f"Mean of {whose} ± one sd")


def _time_scale(trace: Trace) -> Scale:
    return Scale("time", 0, trace.t[-1] or 1.0, unit=TIME)


def alive_chart(trace: Trace) -> Chart:
    """How many compartments the mean is over."""
    line = Line(trace.t, trace.alive, "_still there", "green")
    y = fitted("compartments", trace.runs, whole=True)
    return Chart(_time_scale(trace), y, [line], f"Still there, of {trace.runs:,}")


def _steady_state_marks(states: list[SteadyState]) -> list[Dots]:
    def marks(chosen: list[SteadyState], label: str, symbol: Symbol) -> Dots:
        return Dots([state.a for state in chosen], [state.b for state in chosen], label, "red", symbol, brief="")

    stable = [state for state in states if state.kind != "unstable"]
    unstable = [state for state in states if state.kind == "unstable"]
    layers = []
    if stable:
        layers.append(marks(stable, "stable", "diamond"))
    if unstable:
        layers.append(marks(unstable, "unstable", "ring"))
    return layers


def _end_of_path_marks(a: np.ndarray, b: np.ndarray) -> list[Dots]:
    """A dot at the end of a path, or a star if it has matured. Both layers are there, so that the legend is steady."""
    end, nowhere = (a[-1:], b[-1:]), (a[:0], b[:0])
    now, matured = (nowhere, end) if a[-1] == 0 else (end, nowhere)
    return [Dots(*now, "_now", "yellow", "dot"), Dots(*matured, "matured", "yellow", "star", brief="")]


def _hazard_layers(hazard: Hazard, extent: tuple[float, float]) -> list[Layer]:
    """The edge beyond which a compartment is bound for the hazard, and a mark at its centre or toward that."""
    most_a, most_b = extent
    edge_a, edge_b = hazard.edge
    is_near = (edge_a < 2 * most_a) & (edge_b < 2 * most_b)
    layers: list[Layer] = [
        Line(np.where(is_near, edge_a, np.nan), edge_b, f"edge of {hazard.kind}", "red", brief=hazard.kind)
    ]
    if not hazard.is_steady:
        symbol: Symbol = "ring" if hazard.a < most_a and hazard.b < most_b else "beyond"
        if hazard.a < most_a and hazard.b >= most_b:
            symbol = "at least"  # This points upward, the way that a runaway goes.
        layers.append(Dots([min(hazard.a, most_a)], [min(hazard.b, most_b)], f"_{hazard.kind}", "red", symbol))
    return layers


def phase_chart(
    portrait: Portrait,
    path: tuple[np.ndarray, np.ndarray] | None = None,
    extent: tuple[float, float] | None = None,
    title: str = "",
) -> Chart:
    """The mean field's nullclines, steady states and spiral, with a simulated path over them if one is given."""
    layers: list[Layer] = [
        Line(*portrait.nullclines["a"], "dA/dt = 0", IMMATURE, dashed=True, brief="dA=0"),
        Line(*portrait.nullclines["b"], "dB/dt = 0", MATURE, dashed=True, brief="dB=0"),
    ]
    most_a, most_b = extent or portrait.extent
    for hazard in portrait.hazards:
        layers += _hazard_layers(hazard, (most_a, most_b))
    if portrait.commit_share:
        layers.append(Line([0, portrait.commit_share * most_b], [0, most_b], "commitment", "yellow", brief="commit"))
    if path:
        layers.append(Line(*path, "path", "ink", brief=""))
    layers.append(Line(portrait.trajectory.a, portrait.trajectory.b, "mean field", "green", brief="mean"))
    layers += _steady_state_marks(portrait.steady_states)
    if path:
        layers += _end_of_path_marks(*path)
    return Chart(Scale("A, immature sites", 0, most_a), Scale("B, mature sites", 0, most_b), layers, title)


def outflux_chart(path: Trajectory) -> Chart:
    """The size against the vesicles budded so far, along the mean-field path."""
    x = fitted("N_ves, vesicles budded", path.n_ves)
    y = fitted("N_mat, size if it matured then", path.n_mat)
    return Chart(x, y, [Line(path.n_ves, path.n_mat, "mean field", "green")], "Along the mean-field path")


def onset_chart(onsets: list[Onset], title: str = "") -> Chart:
    """The scaled k_m above which the mean field oscillates, against α."""
    alphas = [onset.alpha for onset in onsets]
    values = [onset.scaled_km for onset in onsets]
    line = Line(alphas, values, "oscillates above", SERIES_COLOURS[0])
    return Chart(fitted("α, cooperativity", alphas), fitted("critical k_m/(n_v K)", values), [line], title)
