"""Figures that are not in the paper, but put its claims and predictions to the test."""

from typing import Any

from vesmat.axes import parse_axes
from vesmat.charts import maps
from vesmat.charts.spec import SERIES_COLOURS, Chart, Layer, Page, Scale
from vesmat.figures.context import FigureContext
from vesmat.model import Model
from vesmat.questions.crossings import find_boundary

LAWS: dict[str, dict[str, Any]] = {
    "constant rates": {},
    "size-limited budding": {"budding": "size/(size + 10)"},
    "Hill maturation": {"maturation": "1 + 20*hill(phi, 0.5, 4)"},
    "Hill fusion": {"fusion": "1 - hill(phi, 0.7, 4)"},
    "homotypic fusion": {"fusion": "homotypic"},
    "squared homotypic": {"fusion": "(1 - phi)^2"},
}
_SIZES = "4:200:7:log"
# An error of 0.01 on η places the boundary to about 2 %, which is the width of a line on these axes.
_BOUNDARY_TOL = 0.01


def laws(context: FigureContext) -> Page:
    """The curve η = 0.5 for six rate laws."""
    axes = parse_axes({"size": _SIZES})
    axis = maps.axis_of("size", axes["size"])
    settings = context.settings(method="ssa", tol=_BOUNDARY_TOL)
    layers: list[Layer] = []
    for (label, written), colour in zip(LAWS.items(), SERIES_COLOURS, strict=True):
        found = find_boundary(Model(**written), axes, 0.5, settings, context.control, context.progress)
        layers += maps.boundary_layers(axis.positions, found.crossings, label, colour)
    y = Scale(maps.axis_label("ratio"), 1.0, 60, log=True)
    formulas = "; ".join(f"{label}: {law}" for label, written in LAWS.items() for law in written.values() if "(" in law)
    return Page([Chart(axis.scale, y, layers)], caption=f"Maturation dominates above each curve. {formulas}.")
