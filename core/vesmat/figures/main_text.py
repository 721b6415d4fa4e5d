"""Figs. 2, 3 and 4."""

import numpy as np

from vesmat.axes import parse_axes
from vesmat.charts import maps
from vesmat.charts.dynamics import path_chart
from vesmat.charts.histograms import Shown, histogram
from vesmat.charts.spec import SERIES_COLOURS, Chart, Layer, Line, Page, Scale
from vesmat.engines.simulation.ensemble import simulate_runs
from vesmat.engines.simulation.tracing import event_blocks
from vesmat.engines.theory.mean_field import steady_states
from vesmat.figures.context import CUT_RATIOS, CUT_SIZES, FigureContext, cut_chart, sizes_of
from vesmat.model import Model
from vesmat.model.presets import preset
from vesmat.paths import PathSettings
from vesmat.questions.crossings import find_boundary
from vesmat.words import number

PANELS = ("left", "middle", "right")
BOUNDARY_SIZES = "2:300:9:log"
# A simulated run on a cut stops after this many events, which is enough to show that η ≥ 0.99 at the largest size.
_CUT_MAX_EVENTS = 100_000
# This tolerance on η places a boundary to about 1 %, which is less than the width of its line.
_BOUNDARY_TOL = 0.008
# These are the values of η that the paper's captions give for the two traces of each figure.
_CAPTION_ETAS = {2: (0.29, 0.95), 3: (0.3, 0.92)}
_FUSION = {2: "constant", 3: "homotypic"}
# A trace shows the run with the 60th percentile of 101 lifetimes, so that it is a typical one whatever the seed.
_CANDIDATE_RUNS = 101
_LIFETIME_RANK = 60


def _typical_path(context: FigureContext, model: Model) -> np.ndarray:
    """A run of typical length, as a row of t, a, b and vesicles for the start and for each event."""
    settings = PathSettings.parse(model, seed=context.seed)
    ends = simulate_runs(model, context.seed, range(_CANDIDATE_RUNS), settings.max_events, context.control)
    lifetimes, *_ = ends.T
    run = int(np.argsort(lifetimes)[_LIFETIME_RANK])
    blocks = event_blocks(model, settings, run, context.control, 2**16, np.zeros((1, 5)))
    start = [0, model.nv, 0, 0]
    return np.vstack([start, *blocks])


def traces(context: FigureContext, figure: int) -> Page:
    """Panel a: one compartment against time, in each of the two regimes."""
    charts = []
    for regime, caption in zip(("maturation", "vesicular"), _CAPTION_ETAS[figure], strict=True):
        model = preset(f"fig{figure}a-{regime}")
        t, a, b, _ = _typical_path(context, model).T
        eta = context.run(model).eta
        title = f"J = {number(model.j)}, K = {number(model.k)}: η = {eta:.3f} (caption: {caption})"
        charts.append(path_chart(model.nv, t, a, b, matured=True, steady=steady_states(model), title=title))
    return Page(charts, columns=2, caption="k_m = 1. Each trace has the 60th percentile of 101 lifetimes. η is exact.")


def size_distributions(context: FigureContext, figure: int) -> Page:
    """Panel b: the distribution of the size at maturation, simulated and exact, at three ratios."""
    charts = []
    for panel in PANELS:
        model = preset(f"fig{figure}b-{panel}")
        sampled = context.run(model, runs=20_000)
        exact = context.run(model, method="exact")
        shown = [Shown(sampled, "20,000 runs", "blue", bars=True), Shown(exact, "exact", "orange")]
        charts.append(histogram("n_mat", shown, bins=48, title=f"B/A = {model.ratio:g}: η = {exact.eta:.3f}"))
    return Page([chart for chart in charts if chart], caption="Steady-state size 121.")


def phase_diagram(context: FigureContext, figure: int) -> Page:
    """Panel c: the map of η, and two cuts across it."""
    model = Model(fusion=_FUSION[figure])
    has_estimate = model.fusion == "constant"
    layers: list[Layer] = []
    for ratio, colour in zip(CUT_RATIOS, SERIES_COLOURS, strict=False):
        base = model.replace(ratio=ratio)
        exact = context.scan(base, {"size": CUT_SIZES})
        sampled = context.scan(base, {"size": CUT_SIZES}, runs=320, max_events=_CUT_MAX_EVENTS)
        layers.append(Line(sizes_of(exact), exact["eta"], f"B/A = {ratio:g}", colour))
        if has_estimate:
            estimates = [maps.estimated_eta(result.model) for result in exact]
            layers.append(Line(sizes_of(exact), estimates, "paper's estimate", "red", dashed=True))
        layers += maps.curve_layers(
            sizes_of(sampled), sampled.results, f"_320 runs, B/A = {ratio:g}", colour, joined=False
        )
    charts = [
        context.phase_diagram(model, "Exact η", estimate=has_estimate),
        cut_chart(layers, "Cuts: exact, and 320 runs a point"),
    ]
    return Page(charts, columns=2, caption="The ratios of the cuts are ours.")


def _boundary_method(model: Model) -> str:
    """Choose simulation at once where the exact solver would be tried at every size, and be too slow at most."""
    if model.nv > 1 or (model.alpha and model.fusion == "homotypic"):
        return "ssa"
    return "auto"


def boundaries(context: FigureContext) -> Page:
    """Fig. 4: the curve η = 0.5 for each law of the influx, n_v and α."""
    axes = parse_axes({"size": BOUNDARY_SIZES})
    axis = maps.axis_of("size", axes["size"])
    charts = []
    for fusion in _FUSION.values():
        layers: list[Layer] = []
        for nv in (1, 10):
            for alpha, colour in zip((0, 5, 50), SERIES_COLOURS, strict=False):
                model = Model(fusion=fusion, nv=nv, alpha=alpha)
                settings = context.settings(method=_boundary_method(model), tol=_BOUNDARY_TOL)
                found = find_boundary(model, axes, 0.5, settings, context.control, context.progress)
                label = f"α = {alpha}, n_v = {nv}"
                layers += maps.boundary_layers(axis.positions, found.crossings, label, colour, dashed=nv > 1)
        y = Scale(maps.axis_label("ratio"), 0.5, 200, log=True)
        charts.append(Chart(axis.scale, y, layers, f"{fusion.capitalize()} influx"))
    caption = "Maturation dominates above each curve. Simulated points have error bars, mostly too small to see."
    return Page(charts, columns=2, caption=caption)
