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
from vesmat.figures.studio import CUT_RATIOS, CUT_SIZES, Studio, cut_chart, sizes_of
from vesmat.model import Model
from vesmat.model.presets import preset
from vesmat.paths import PathSettings
from vesmat.questions.crossings import find_boundary
from vesmat.words import number

PANELS = ("left", "middle", "right")
BOUNDARY_SIZES = "2:300:9:log"
# Enough to show that η ≥ 0.99 at the largest size.
_CUT_CAP = 200_000
# It places a boundary to half a percent, which is thinner than its line.
_BOUNDARY_TOL = 0.004
_CAPTION_ETAS = {2: (0.29, 0.95), 3: (0.3, 0.92)}
_FUSION = {2: "constant", 3: "homotypic"}


def traces(studio: Studio, figure: int) -> Page:
    charts = []
    for regime, caption in zip(("maturation", "vesicular"), _CAPTION_ETAS[figure], strict=True):
        model = preset(f"fig{figure}a-{regime}")
        settings = PathSettings.parse(model, seed=studio.seed)
        lives = simulate_runs(model, studio.seed, range(101), settings.max_events, studio.control)[:, 0]
        blocks = event_blocks(model, settings, int(np.argsort(lives)[60]), studio.control, 2**16, np.zeros((1, 5)))
        t, a, b, _ = np.vstack([[0, model.nv, 0, 0], *blocks]).T
        eta = studio.run(model).eta
        title = f"J = {number(model.j)}, K = {number(model.k)}: η = {eta:.3f} (caption: {caption})"
        charts.append(path_chart(model.nv, t, a, b, True, steady_states(model), title=title))
    return Page(charts, 2, caption="k_m = 1. Each trace has the 60th percentile of 101 lifetimes. η is exact.")


def size_distributions(studio: Studio, figure: int) -> Page:
    charts = []
    for panel in PANELS:
        model = preset(f"fig{figure}b-{panel}")
        sampled, exact = studio.run(model, runs=20_000), studio.run(model, method="exact")
        shown = [Shown(sampled, "20,000 runs", "blue", bars=True), Shown(exact, "exact", "orange")]
        charts.append(histogram("n_mat", shown, 48, title=f"B/A = {model.ratio:g}: η = {exact.eta:.3f}"))
    return Page([chart for chart in charts if chart], caption="Steady-state size 121.")


def phase_diagram(studio: Studio, figure: int) -> Page:
    model = Model(fusion=_FUSION[figure])
    layers: list[Layer] = []
    for ratio, colour in zip(CUT_RATIOS, SERIES_COLOURS, strict=False):
        base = model.replace(ratio=ratio)
        exact, sampled = (
            studio.scan(base, {"size": CUT_SIZES}),
            studio.scan(base, {"size": CUT_SIZES}, runs=320, max_events=_CUT_CAP),
        )
        layers.append(Line(sizes_of(exact), exact["eta"], f"B/A = {ratio:g}", colour))
        if figure == 2:
            estimates = [maps.estimated_eta(result.model) for result in exact]
            layers.append(Line(sizes_of(exact), estimates, "paper's estimate", "red", dashed=True))
        layers += maps.curve_layers(
            sizes_of(sampled), sampled.results, f"_320 runs, B/A = {ratio:g}", colour, joined=False
        )
    charts = [
        studio.phase_diagram(model, "Exact η", estimate=figure == 2),
        cut_chart(layers, "Cuts: exact, and 320 runs a point"),
    ]
    return Page(charts, 2, caption="The ratios of the cuts are ours.")


def boundaries(studio: Studio) -> Page:
    axes = parse_axes({"size": BOUNDARY_SIZES})
    axis, charts = maps.axis_of("size", axes["size"]), []
    for fusion in _FUSION.values():
        layers: list[Layer] = []
        for nv in (1, 10):
            for alpha, colour in zip((0, 5, 50), SERIES_COLOURS, strict=False):
                # Past these, the solver would be tried at every size and be too dear at most.
                method = "ssa" if nv > 1 or (alpha and fusion == "homotypic") else "auto"
                model, settings = (
                    Model(fusion=fusion, nv=nv, alpha=alpha),
                    studio.settings(method=method, tol=_BOUNDARY_TOL),
                )
                found = find_boundary(model, axes, 0.5, settings, studio.control, studio.progress)
                label = f"α = {alpha}, n_v = {nv}"
                layers += maps.boundary_layers(axis.positions, found.crossings, label, colour, dashed=nv > 1)
        y = Scale(maps.axis_label("ratio"), 0.5, 200, log=True)
        charts.append(Chart(axis.scale, y, layers, f"{fusion.capitalize()} influx"))
    return Page(
        charts,
        2,
        caption="Maturation dominates above each curve. Simulated points have error bars, mostly too small to see.",
    )
