"""The picture that goes with each kind of result."""

from dataclasses import replace
from typing import Any

import numpy as np

from vesmat.axes import spaced
from vesmat.boundaries import Boundary
from vesmat.charts import dynamics, maps
from vesmat.charts.drawing import Drawing
from vesmat.charts.fits import fit_page
from vesmat.charts.histograms import QUANTITIES, Shown, histogram
from vesmat.charts.organelles import organelle_chart
from vesmat.charts.spec import Chart, Dots, Line, Page, Scale
from vesmat.engines.theory import closed_form
from vesmat.engines.theory.mean_field import steady_states
from vesmat.errors import InputError
from vesmat.model import defining
from vesmat.paths import Trace
from vesmat.questions.analysis import Analysis
from vesmat.questions.fitting.findings import Fit
from vesmat.result import Result
from vesmat.table import Table


def _place_on_curve(result: Result) -> Chart | None:
    """For a result without distributions: where it stands on the way from exchange to maturation."""
    model = result.model
    if not (closed_form.has_closed_form(model) and model.size and model.ratio and result.status == "ok"):
        return None
    ratios = np.array(spaced(min(model.ratio / 3, model.size / 30), 3 * max(model.ratio, 3 * model.size), 120, True))
    etas = [closed_form.eta_at(model.size / (1 + ratio), 1 / ratio, model.steps) for ratio in ratios.tolist()]
    here = Dots([model.ratio], [result.eta], "this model", "orange", "diamond")
    x = Scale(maps.axis_label("ratio"), ratios[0], ratios[-1], log=True)
    return Chart(x, maps.ETA, [Line(ratios, etas, "η at this size", "blue"), here])


def result_charts(result: Result, drawing: Drawing, bins: int) -> list[Chart]:
    """None, if there is nothing to draw but the one number."""
    shown = [
        Shown(result, "exact" if result.method == "exact" else "simulated", "blue", bars=True),
        Shown(drawing.pinned, "pinned", "pink"),
    ]
    charts = [chart for name in QUANTITIES if (chart := histogram(name, shown, bins, drawing.scaling))]
    return charts or list(filter(None, [_place_on_curve(result)]))


def _analysis_page(analysis: Analysis) -> Page:
    picture = analysis.portrait
    return Page([dynamics.phase_chart(picture, title="Phase portrait"), dynamics.outflux_chart(picture.trajectory)])


def _page(thing: Any, drawing: Drawing, bins: int) -> Page:
    if isinstance(thing, Result):
        charts = result_charts(thing, drawing, bins)
        return Page(charts) if charts else maps.table_page(Table([thing]), drawing)
    if isinstance(thing, Table):
        return maps.table_page(thing, drawing)
    if isinstance(thing, Boundary):
        return Page([maps.boundary_chart(thing)])
    if isinstance(thing, Trace):
        return Page([dynamics.trace_chart(thing, steady_states(thing.model) if thing.model else [])])
    if isinstance(thing, Fit):
        return fit_page(thing)
    if isinstance(thing, Analysis):
        return _analysis_page(thing)
    return Page([organelle_chart({"tau": thing.tau, "j": thing.j, "k": thing.k})])


def _provenance(thing: Any) -> dict[str, Any]:
    points = getattr(thing, "results", None) or getattr(thing, "crossings", None) or [thing]
    holders: Any = (*points, getattr(thing, "settings", None), getattr(thing, "result", None))
    seed = next((holder.seed for holder in holders if getattr(holder, "seed", None) is not None), None)
    axes = getattr(thing, "axes", {})
    model = points[0].model and {name: v for name, v in defining(points[0].model).items() if name not in axes}
    ranges = {name: f"{len(values)} values from {values[0]} to {values[-1]}" for name, values in axes.items()}
    return {"model": model, "seed": seed} | ({"axes": ranges} if axes else {})


def _check_pinned(thing: Any, pinned: Any) -> None:
    fits = type(pinned) is type(thing) and isinstance(thing, Result | Table)
    if pinned is not None and not (fits and getattr(pinned, "axes", None) == getattr(thing, "axes", None)):
        raise InputError("pinned does not match what is drawn: give a Result for a Result, or a scan of the same axes.")


def page_of(thing: Any, drawing: Drawing | None = None, bins: int = 60) -> Page:
    if isinstance(thing, Page):
        return thing
    drawing = drawing or Drawing()
    _check_pinned(thing, drawing.pinned)
    return replace(_page(thing, drawing, bins), provenance=_provenance(thing))
