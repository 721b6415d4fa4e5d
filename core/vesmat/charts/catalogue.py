"""The picture that goes with each kind of result."""

from dataclasses import replace
from typing import Any

import numpy as np

from vesmat.axes import spaced
from vesmat.boundaries import Boundary
from vesmat.charts import dynamics, maps
from vesmat.charts.cargo import cargo_chart
from vesmat.charts.drawing import Drawing
from vesmat.charts.fits import fit_page
from vesmat.charts.histograms import QUANTITIES, Shown, histogram
from vesmat.charts.organelles import inference_chart
from vesmat.charts.spec import Chart, Dots, Line, Page, Scale
from vesmat.charts.tables import boundary_chart, pinned_on_axes_of, table_page
from vesmat.engines.theory import closed_form
from vesmat.engines.theory.mean_field import steady_states
from vesmat.errors import InputError
from vesmat.model import Model, defining
from vesmat.paths import Trace
from vesmat.questions.analysis import Analysis
from vesmat.questions.cargo import Cargo
from vesmat.questions.fitting.findings import Fit
from vesmat.questions.inference import Inference
from vesmat.result import Result
from vesmat.table import Table

Answer = Result | Table | Boundary | Trace | Fit | Analysis | Inference | Cargo


def _eta_curve(result: Result) -> Chart | None:
    """The closed form of η against the ratio B/A, with this result marked on it. None if there is no closed form."""
    model = result.model
    if not (closed_form.has_closed_form(model) and model.size and model.ratio and result.status == "ok"):
        return None
    # The range covers both the model's own ratio and the fall of η, which scales with the size.
    lowest = min(model.ratio / 3, model.size / 30)
    highest = 3 * max(model.ratio, 3 * model.size)
    ratios = np.array(spaced(lowest, highest, 120, logarithmic=True))
    etas = [closed_form.eta_at(model.size / (1 + ratio), 1 / ratio, model.steps) for ratio in ratios.tolist()]
    here = Dots([model.ratio], [result.eta], "this model", "orange", "diamond")
    x = Scale(maps.axis_label("ratio"), ratios[0], ratios[-1], log=True)
    return Chart(x, maps.ETA, [Line(ratios, etas, "η at this size", "blue"), here])


def result_charts(result: Result, drawing: Drawing, bins: int) -> list[Chart]:
    """The result's histograms, or failing those the curve of η. The list is empty if it has neither."""
    shown = [Shown(result, "exact" if result.method == "exact" else "simulated", "blue", bars=True)]
    if isinstance(drawing.pinned, Result):
        shown.append(Shown(drawing.pinned, "pinned", "pink"))
    histograms = [histogram(name, shown, bins, drawing.scaling) for name in QUANTITIES]
    if any(histograms):
        return [chart for chart in histograms if chart]
    curve = _eta_curve(result)
    return [curve] if curve else []


def _analysis_page(analysis: Analysis) -> Page:
    portrait = analysis.portrait
    return Page([dynamics.phase_chart(portrait, title="Phase portrait"), dynamics.outflux_chart(portrait.trajectory)])


def _page(answer: Answer, drawing: Drawing, bins: int) -> Page:
    if isinstance(answer, Result):
        charts = result_charts(answer, drawing, bins)
        return Page(charts) if charts else table_page(Table([answer]), drawing)
    if isinstance(answer, Table):
        return table_page(answer, drawing)
    if isinstance(answer, Boundary):
        return Page([boundary_chart(answer)])
    if isinstance(answer, Trace):
        steady = steady_states(answer.model) if answer.model else []
        return Page([dynamics.trace_chart(answer, steady)])
    if isinstance(answer, Fit):
        return fit_page(answer)
    if isinstance(answer, Analysis):
        return _analysis_page(answer)
    if isinstance(answer, Cargo):
        return Page([cargo_chart(answer, drawing.pinned if isinstance(drawing.pinned, Cargo) else None)])
    return Page([inference_chart(answer)])


def _seed_of(answer: Answer) -> int | None:
    """The seed of the first part of the answer that was simulated, or failing that the seed of its settings."""
    if isinstance(answer, Table):
        seeds = [result.seed for result in answer.results]
        if answer.settings:
            seeds.append(answer.settings.seed)
    elif isinstance(answer, Boundary):
        seeds = [crossing.seed for crossing in answer.crossings]
    elif isinstance(answer, Trace):
        seeds = [answer.settings.seed] if answer.settings else []
    elif isinstance(answer, Analysis | Cargo):
        seeds = [answer.result.seed]
    else:
        seeds = [answer.seed]
    return next((seed for seed in seeds if seed is not None), None)


def _first_model(answer: Answer) -> Model | None:
    if isinstance(answer, Table):
        return answer.results[0].model
    if isinstance(answer, Boundary):
        return answer.crossings[0].model
    return answer.model


def _provenance(answer: Answer) -> dict[str, Any]:
    """The fixed parameters, the seed and the axes, for a picture's metadata."""
    axes = answer.axes if isinstance(answer, Table | Boundary) else {}
    model = _first_model(answer)
    provenance: dict[str, Any] = {"model": None, "seed": _seed_of(answer)}
    if model:
        provenance["model"] = {name: value for name, value in defining(model).items() if name not in axes}
    if axes:
        provenance["axes"] = {
            name: f"{len(values)} values from {values[0]} to {values[-1]}" for name, values in axes.items()
        }
    return provenance


def _can_compare(answer: Answer, pinned: Result | Table | Cargo) -> bool:
    if isinstance(answer, Table):
        return isinstance(pinned, Table) and pinned.axes == answer.axes
    return isinstance(answer, Result | Cargo) and type(pinned) is type(answer)


def page_of(answer: Answer | Page, drawing: Drawing | None = None, bins: int = 60) -> Page:
    """The charts for anything that a public function returns. `bins` is the most that a histogram has."""
    if isinstance(answer, Page):
        return answer
    drawing = drawing or Drawing()
    if isinstance(answer, Table) and isinstance(drawing.pinned, Table):
        drawing = replace(drawing, pinned=pinned_on_axes_of(answer, drawing.pinned))
    if drawing.pinned is not None and not _can_compare(answer, drawing.pinned):
        raise InputError("pinned does not match what is drawn: give a Result for a Result, or a scan of the same axes.")
    return replace(_page(answer, drawing, bins), provenance=_provenance(answer))
