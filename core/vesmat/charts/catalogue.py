"""The picture that goes with each kind of result."""

from typing import Any

import numpy as np

from vesmat.axes import spaced
from vesmat.boundaries import Boundary
from vesmat.charts import dynamics, maps
from vesmat.charts.histograms import QUANTITIES, Shown, histogram
from vesmat.charts.organelles import organelle_chart
from vesmat.charts.spec import Chart, Dots, Line, Page, Scale
from vesmat.engines.theory import closed_form
from vesmat.engines.theory.mean_field import steady_states
from vesmat.paths import Trace
from vesmat.questions.analysis import Analysis
from vesmat.questions.inference import Inference
from vesmat.result import Result
from vesmat.table import Table


def _place_on_curve(result: Result) -> Chart:
    """For a result without distributions: where it stands on the way from exchange to maturation."""
    model = result.model
    if not (closed_form.has_closed_form(model) and model.size and model.ratio and result.status == "ok"):
        return maps.table_page(Table([result])).charts[0]
    ratios = np.array(spaced(min(model.ratio / 3, model.size / 30), 3 * max(model.ratio, 3 * model.size), 120, True))
    etas = [closed_form.eta_at(model.size / (1 + ratio), 1 / ratio, model.steps) for ratio in ratios.tolist()]
    here = Dots([model.ratio], [result.eta], "this model", "orange", "diamond")
    x = Scale(maps.axis_label("ratio"), ratios[0], ratios[-1], log=True)
    return Chart(x, maps.ETA, [Line(ratios, etas, "η at this size", "blue"), here])


def _result_page(result: Result, bins: int) -> Page:
    shown = [Shown(result, "exact" if result.method == "exact" else "simulated", "blue", bars=True)]
    charts = [chart for name in QUANTITIES if (chart := histogram(name, shown, bins))]
    return Page(charts or [_place_on_curve(result)])


def _analysis_page(analysis: Analysis) -> Page:
    picture = analysis.portrait
    return Page([dynamics.phase_chart(picture, title="Phase portrait"), dynamics.outflux_chart(picture.trajectory)])


def page_of(thing: Any, bins: int = 60) -> Page:
    if isinstance(thing, Result):
        return _result_page(thing, bins)
    if isinstance(thing, Table):
        return maps.table_page(thing)
    if isinstance(thing, Boundary):
        return Page([maps.boundary_chart(thing)])
    if isinstance(thing, Trace):
        return Page([dynamics.trace_chart(thing, steady_states(thing.model) if thing.model else [])])
    if isinstance(thing, Analysis):
        return _analysis_page(thing)
    if isinstance(thing, Inference):
        return Page([organelle_chart({"tau": thing.tau, "j": thing.j, "k": thing.k})])
    return thing
