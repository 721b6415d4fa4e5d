"""Figures that are not in the paper, but put its claims and predictions to the test."""

import math
from typing import Any

from scipy.optimize import brentq

from vesmat.axes import parse_axes, spaced
from vesmat.charts import maps
from vesmat.charts.spec import SERIES_COLOURS, Chart, Dots, Layer, Line, Page, Scale
from vesmat.figures.context import FigureContext
from vesmat.model import Model
from vesmat.model.presets import preset
from vesmat.questions.cargo import Cargo, stays_of
from vesmat.questions.crossings import find_boundary
from vesmat.words import number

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
    settings = context.settings(method="ssa", tol=_BOUNDARY_TOL)
    layers: list[Layer] = []
    for (label, written), colour in zip(LAWS.items(), SERIES_COLOURS, strict=True):
        found = find_boundary(Model(**written), axes, 0.5, settings, context.control, context.progress)
        layers += maps.boundary_layers(axis.positions, found.crossings, label, colour)
    y = Scale(maps.axis_label("ratio"), 1.0, 60, log=True)
    formulas = "; ".join(f"{label}: {law}" for label, written in LAWS.items() for law in written.values() if "(" in law)
    return Page([Chart(axis.scale, y, layers)], caption=f"Maturation dominates above each curve. {formulas}.")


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
