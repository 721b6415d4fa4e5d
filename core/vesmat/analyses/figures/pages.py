"""`figure`, and the page of each one: those of the main text, of the supplement, and our own."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np
from scipy.optimize import brentq

from vesmat.analyses.boundary.charts import boundary_chart, boundary_layers
from vesmat.analyses.boundary.search import find_boundary
from vesmat.analyses.cargo import Cargo, stays_of
from vesmat.analyses.figures.answer import Figure
from vesmat.analyses.figures.catalogue import FIGURES, figure_name
from vesmat.analyses.figures.context import CUT_RATIOS, CUT_SIZES, FigureContext, cut_chart, sizes_of
from vesmat.analyses.scan.charts import grid_chart, results_array
from vesmat.analyses.theory import onset_chart, phase_chart
from vesmat.analyses.trace.charts import path_chart
from vesmat.analyses.trace.settings import PathSettings
from vesmat.analyses.trace.tracing import event_blocks
from vesmat.model import Model
from vesmat.model.axes import parse_axes, spaced
from vesmat.model.presets import preset
from vesmat.reporting import maps
from vesmat.reporting.charts import SERIES_COLOURS, Chart, Dots, Label, Layer, Line, Page, Scale
from vesmat.reporting.numbers import number
from vesmat.solvers.charts import Shown, histogram, scatter
from vesmat.solvers.closed_form import estimated_eta
from vesmat.solvers.mean_field import oscillation_onset, steady_states, trajectory
from vesmat.solvers.options import Sampling, parse_sampling
from vesmat.solvers.portrait import portrait
from vesmat.solvers.runtime.control import Watch
from vesmat.solvers.simulation.ensemble import simulate_runs

# Figures that are not in the paper, but put its claims and predictions to the test.


LAWS: dict[str, dict[str, Any]] = {
    "constant rates": {},
    "size-limited budding": {"budding": "size/(size + 10)"},
    "Hill maturation": {"maturation": "1 + 20*hill(phi, 0.5, 4)"},
    "Hill fusion": {"fusion": "1 - hill(phi, 0.7, 4)"},
    "homotypic fusion": {"fusion": "homotypic"},
    "squared homotypic": {"fusion": "(1 - phi)^2"},
}
_SIZES = "4:200:7:log"
# Where a point is simulated, an error of 0.01 on η places the boundary to about 2 %, the width of a line.
_EXTENSION_BOUNDARY_TOL = 0.01

# These are the paper's two examples of vesicular exchange.
_CARGO_PRESETS = {"constant influx": "fig2a-vesicular", "homotypic fusion": "fig3a-vesicular"}
# Slower budding than this makes compartments so large that each point takes seconds.
_BUDDING_RATES = spaced(0.003, 1.0, 26, logarithmic=True)
# The paper quotes procollagen as about twice as slow as VSVG.
_QUOTED_STAY_RATIO = 2.0


def laws(context: FigureContext) -> Page:
    """The curve η = 0.5 for six rate laws."""
    axes = parse_axes({"size": _SIZES})
    axis = maps.axis_of("size", axes["size"])
    settings = context.settings(tol=_EXTENSION_BOUNDARY_TOL)
    layers: list[Layer] = []
    for (label, written), colour in zip(LAWS.items(), SERIES_COLOURS, strict=True):
        found = find_boundary(Model(**written), axes, 0.5, settings, context.control, context.progress)
        layers += boundary_layers(axis.positions, found.amounts(), label, colour)
    y = Scale(maps.axis_label("ratio"), 1.0, 60, log=True)
    formulas = "; ".join(f"{label}: {law}" for label, written in LAWS.items() for law in written.values() if "(" in law)
    caption = f"Maturation dominates above each curve. {formulas}."
    return Page([boundary_chart(axis.scale, y, layers)], caption=caption)


def commitment(context: FigureContext) -> Page:
    """The curve η = 0.5 of the paper's homotypic diagram, as phi_commit falls from 1."""
    axes = parse_axes({"size": BOUNDARY_SIZES})
    axis = maps.axis_of("size", axes["size"])
    layers: list[Layer] = []
    for phi_commit, colour in zip((1, 0.975, 0.95, 0.9), SERIES_COLOURS, strict=False):
        model = Model(fusion="homotypic", phi_commit=phi_commit)
        found = find_boundary(model, axes, 0.5, context.settings(method="exact"), context.control, context.progress)
        layers += boundary_layers(axis.positions, found.amounts(), f"φ_c = {phi_commit}", colour)
    y = Scale(maps.axis_label("ratio"), 1.0, 25, log=True)
    return Page([boundary_chart(axis.scale, y, layers)], caption="Maturation dominates above each curve.")


def _stays(model: Model, k: float, context: FigureContext) -> Cargo:
    return stays_of(model.replace(k=k), context.settings(method="exact"), context.control, with_curves=False)


def _at_quoted_ratio(model: Model, context: FigureContext) -> Cargo:
    """The stays at the budding rate that gives their quoted ratio."""

    def excess(log_k: float) -> float:
        return math.log(_stays(model, math.exp(log_k), context).stay_ratio / _QUOTED_STAY_RATIO)

    log_k = brentq(excess, math.log(_BUDDING_RATES[0]), math.log(_BUDDING_RATES[-1]), xtol=1e-6)
    return _stays(model, math.exp(log_k), context)


def cargo(context: FigureContext) -> Page:
    """The ratio of the two stays, and η, as the budding rate falls and the influx stays."""
    x = Scale("budding rate K/k_m", _BUDDING_RATES[0], _BUDDING_RATES[-1], log=True)
    ratios: list[Layer] = [Line([x.low, x.high], [_QUOTED_STAY_RATIO] * 2, "twofold", "muted", dashed=True)]
    etas: list[Layer] = []
    findings = []
    for (label, name), colour in zip(_CARGO_PRESETS.items(), SERIES_COLOURS, strict=False):
        model = preset(name)
        curve = [_stays(model, k, context) for k in _BUDDING_RATES]
        quoted = _at_quoted_ratio(model, context)
        k, eta = quoted.model.k, quoted.result.eta
        ratios.append(Line(_BUDDING_RATES, [point.stay_ratio for point in curve], label, colour))
        ratios.append(Dots([k], [quoted.stay_ratio], f"_{label}, twofold", colour))
        etas.append(Line(_BUDDING_RATES, [point.result.eta for point in curve], label, colour))
        etas.append(Dots([k], [eta], f"_{label}, twofold", colour))
        findings.append(f"K = {number(k, 2)} and η = {eta:.2f} with {label} (J = {number(model.j)})")
    charts = [Chart(x, Scale("stay of large over small cargo", 0.9, 50, log=True), ratios), Chart(x, maps.ETA, etas)]
    return Page(charts, caption=f"Large cargo stays twice as long as small at {', and at '.join(findings)}; k_m = 1.")


# Figs. 2, 3 and 4.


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
            estimates = [estimated_eta(result.model) for result in exact]
            layers.append(Line(sizes_of(exact), estimates, "paper's estimate", "red", dashed=True))
        layers += maps.curve_layers(
            sizes_of(sampled),
            [each.amount("eta") for each in sampled],
            f"_320 runs, B/A = {ratio:g}",
            colour,
            joined=False,
        )
    charts = [
        context.phase_diagram(model, "Exact η", estimate=has_estimate),
        cut_chart(layers, "Cuts: exact, and 320 runs a point"),
    ]
    return Page(charts, columns=2, caption="The ratios of the cuts are ours.")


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
                settings = context.settings(tol=_BOUNDARY_TOL)
                found = find_boundary(model, axes, 0.5, settings, context.control, context.progress)
                label = f"α = {alpha}, n_v = {nv}"
                layers += boundary_layers(axis.positions, found.amounts(), label, colour, dashed=nv > 1)
        y = Scale(maps.axis_label("ratio"), 0.5, 200, log=True)
        charts.append(boundary_chart(axis.scale, y, layers, f"{fusion.capitalize()} influx"))
    caption = "Maturation dominates above each curve. Any simulated points have error bars, mostly too small to see."
    return Page(charts, columns=2, caption=caption)


# The figures of the Supporting Material.


_DEFINITIONS = {"eta": "all runs", "eta_no_direct": "no direct maturation", "eta_no_unit": "no unit size"}
_FULL_MODEL: dict[str, dict[str, Any]] = {
    "a: homotypic": {"fusion": "homotypic"},
    "b: homotypic, β = 0.5": {"fusion": "homotypic", "beta": 0.5},
    "c: basic model": {},
    "d: β = 0.5": {"beta": 0.5},
    "e: n_v = 10": {"nv": 10},
    "f: α = 50": {"alpha": 50},
}


def rates(context: FigureContext) -> Page:
    """The map of η over J/K and k_m/K, with curves of equal steady-state size."""
    table = context.scan(Model(k=1), {"j": "0.3:300:80:log", "km": "0.1:100:80:log"})
    chart = grid_chart(table.axes, results_array(table.results, table.axes), estimate=True)
    km = np.array(table.axes["km"])
    layers = list(chart.layers)
    sizes = (3, 10, 30, 100)
    label_at = 10  # This point of each curve is near its lower end, and inside the map.
    for size in sizes:
        # With K = 1, the steady ratio B/A equals k_m.
        j = np.array([Model(size=size, ratio=ratio, km=ratio).j for ratio in km.tolist()])
        layers.append(Line(j, km, "equal size N" if size == sizes[0] else "_equal size N", "muted"))
        layers.append(Label(j[label_at], km[label_at], f"N={size}", "contrast"))
    x = replace(chart.x, label="J/K")
    y = replace(chart.y, label="k_m/K")
    return Page([replace(chart, x=x, y=y, layers=layers)])


def definitions(context: FigureContext) -> Page:
    """Two cuts, each with η over all runs and with η over the runs that two other definitions keep."""
    charts = []
    for ratio in CUT_RATIOS:
        table = context.scan(Model(ratio=ratio), {"size": CUT_SIZES}, method="ssa", tol=0.003)
        layers: list[Layer] = []
        for (name, label), colour in zip(_DEFINITIONS.items(), SERIES_COLOURS, strict=False):
            layers += maps.curve_layers(sizes_of(table), [each.amount(name) for each in table], label, colour)
        charts.append(cut_chart(layers, f"B/A = {ratio:g}"))
    caption = "Constant rates, simulated to a standard error of 0.003. The ratios of the cuts are ours."
    return Page(charts, columns=2, caption=caption)


def scatters(context: FigureContext) -> Page:
    """Final size against vesicles budded, for the six models of Figs. 2b and 3b."""
    charts = []
    for figure in (2, 3):
        for panel in PANELS:
            model = preset(f"fig{figure}b-{panel}")
            result = context.run(model, samples=320, runs=320)
            samples = result.samples or {}
            longest_life = float(samples["t_mat"].max())
            path = trajectory(model, longest_life)
            charts.append(scatter(samples, path, f"{model.fusion.capitalize()}, B/A = {model.ratio:g}"))
    return Page(charts, caption="Steady-state size 121.")


def oscillation(context: FigureContext) -> Page:
    """The k_m above which the mean field oscillates, against α, and phase portraits at three values of α."""
    model = Model(fusion="homotypic", j=100, k=1)
    onsets = [oscillation_onset(model, alpha) for alpha in np.linspace(0, 10, 41).tolist()]
    charts = [onset_chart([onset for onset in onsets if onset], "Onset of oscillation")]
    for alpha in (0, 1, 5):
        charts.append(phase_chart(portrait(model.replace(alpha=alpha)), title=f"k_m/K = 1, α = {alpha}"))
    caption = "Homotypic influx. J/K = 100 is our choice; it sets only the scale of the portraits."
    return Page(charts, columns=2, caption=caption)


def full_model(context: FigureContext) -> Page:
    """The map of η for six variants of the model."""
    charts = [context.phase_diagram(Model(**changes), title) for title, changes in _FULL_MODEL.items()]
    return Page(charts, caption="Influx is constant unless it is called homotypic. Hatched cells have η ≥ 0.99.")


_MAKERS: dict[str, Callable[[FigureContext], Page]] = {
    "fig2a": partial(traces, figure=2),
    "fig2b": partial(size_distributions, figure=2),
    "fig2c": partial(phase_diagram, figure=2),
    "fig3a": partial(traces, figure=3),
    "fig3b": partial(size_distributions, figure=3),
    "fig3c": partial(phase_diagram, figure=3),
    "fig4": boundaries,
    "rates": rates,
    "definitions": definitions,
    "scatter": scatters,
    "oscillation": oscillation,
    "full-model": full_model,
    "laws": laws,
    "commitment": commitment,
    "cargo": cargo,
}


def figure(name: str, **options: Unpack[Sampling]) -> Figure:
    """One of the paper's figures, such as "fig2c", to be given to `save`. Its `rows()` are its data."""
    name = figure_name(name)
    seed, control, progress = parse_sampling(options)
    # The scans behind a figure keep the time limit, but none of them is the answer so far.
    control.watch = Watch(control.watch.seconds_left, is_watched=False)
    with control.watch:
        page = _MAKERS[name](FigureContext(seed, control, progress))
    source = "After Vagne and Sens (arXiv:1606.01075), from their captions; the axis ranges are ours."
    if _MAKERS[name] in (laws, commitment, cargo):
        source = "The model is that of Vagne and Sens (arXiv:1606.01075); this figure is not in their paper."
    credit = f"{source} vesmat figure {name} --seed {seed}"
    provenance = {"figure": name, "model": FIGURES[name].parameters, "seed": seed}
    return Figure(page.charts, page.columns, FIGURES[name].title, f"{page.caption} {credit}".strip(), provenance)
