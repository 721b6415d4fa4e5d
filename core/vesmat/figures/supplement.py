"""The figures of the Supporting Material."""

from dataclasses import replace
from typing import Any

import numpy as np

from vesmat.charts import maps
from vesmat.charts.dynamics import onset_chart, phase_chart
from vesmat.charts.histograms import scatter
from vesmat.charts.spec import SERIES_COLOURS, Label, Layer, Line, Page
from vesmat.engines.theory.mean_field import oscillation_onset, trajectory
from vesmat.engines.theory.portrait import portrait
from vesmat.figures.context import CUT_RATIOS, CUT_SIZES, FigureContext, cut_chart, sizes_of
from vesmat.figures.main_text import PANELS
from vesmat.model import Model
from vesmat.model.presets import preset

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
    chart = maps.grid_chart(table.axes, maps.results_array(table), estimate=True)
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
            layers += maps.curve_layers(sizes_of(table), table.results, label, colour, name)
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
            longest_life = float((result.samples or {})["t_mat"].max())
            path = trajectory(model, longest_life)
            charts.append(scatter(result, path, f"{model.fusion.capitalize()}, B/A = {model.ratio:g}"))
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
    charts = [
        context.phase_diagram(Model(**changes), title, allow_bounds=True) for title, changes in _FULL_MODEL.items()
    ]
    return Page(charts, caption="Influx is constant unless it is called homotypic. Hatched cells have η ≥ 0.99.")
