"""Measured organelles as regions on a map of η or, where there is no such map, as the values of η that were solved for.

The axes are Jτ and Kτ. They are what is measured, and with constant rates η depends on nothing else. Over size and
ratio, every organelle would lie along one narrow diagonal.
"""

import math
from collections.abc import Sequence

import numpy as np

from vesmat.analyses.infer.measured import ORGANELLES, Solution, measured_spans
from vesmat.model import Model
from vesmat.model.axes import spaced
from vesmat.model.units import Span
from vesmat.reporting.charts import IN_COMPARTMENTS, IN_VESICLES, Chart, Dots, Label, Layer, Line, Scale, fitted
from vesmat.reporting.maps import ETA, Axis, contours, eta_heat, region_labels
from vesmat.reporting.numbers import EXCHANGE, MATURATION
from vesmat.solvers import closed_form

# The name of a dot starts this fraction of the axis to its right, which is a cell or two in a terminal.
_LABEL_OFFSET = 0.025
_POINTS_PER_AXIS = 48
# These are the indices of an outline's lower left and upper right corners.
_LOWEST_CORNER = 0
_HIGHEST_CORNER = 3


def _outline(spans: dict[str, Span]) -> np.ndarray:
    """The closed hexagon of the points (Jτ, Kτ) that the three ranges allow, as a row for each corner."""
    tau = spans["tau"]
    j = spans["j"]
    k = spans["k"]
    corners = np.array(
        [
            (j.low * tau.low, k.low * tau.low),
            (j.high * tau.low, k.low * tau.low),
            (j.high * tau.high, k.low * tau.high),
            (j.high * tau.high, k.high * tau.high),
            (j.low * tau.high, k.high * tau.high),
            (j.low * tau.low, k.high * tau.low),
            (j.low * tau.low, k.low * tau.low),
        ]
    )
    # A log axis has no 0, so a range that starts there is drawn from two decades below its top.
    # A range that is all 0 is given a top of 0.1.
    tops = np.where(corners.any(axis=0), corners.max(axis=0), 0.1)
    return np.where(corners > 0, corners, tops / 100)


def _axis(label: str, values: np.ndarray) -> Axis:
    """A log axis that reaches a factor of 2.5 beyond the values."""
    low = max(values.min() / 2.5, 1e-50)
    positions = np.array(spaced(low, values.max() * 2.5, _POINTS_PER_AXIS, logarithmic=True))
    return Axis(Scale(label, positions[0], positions[-1], log=True), positions, np.arange(_POINTS_PER_AXIS))


def _eta(j_tau: float, k_tau: float) -> float:
    """With constant rates Jτ = exp(J/k_m) − 1, which gives J/k_m and from it K/k_m."""
    j_over_km = math.log1p(j_tau)
    return closed_form.eta_at(j_over_km, k_tau * j_over_km / j_tau)


def _middle(outline: np.ndarray) -> np.ndarray:
    middle: np.ndarray = np.sqrt(outline[_LOWEST_CORNER] * outline[_HIGHEST_CORNER])
    return middle


def has_map(model: Model) -> bool:
    """Whether the map of `organelle_chart` holds for a model's rate laws."""
    return closed_form.has_estimates(model)


def organelle_chart(own: dict[str, Span], own_name: str) -> Chart:
    """The paper's organelles and the user's own, over the map for constant rates, which is the one the paper used.

    The paper's ranges overlap, so each of its organelles is only a ring at its middle. The user's range is outlined.
    """
    outlines = {name: _outline(measured_spans(name)) for name in ORGANELLES}
    own_outline = _outline(own)
    all_j_tau, all_k_tau = np.vstack([*outlines.values(), own_outline]).T
    x = _axis("Jτ, vesicles taken in", all_j_tau)
    y = _axis("Kτ", all_k_tau)
    eta = np.array([[_eta(j_tau, k_tau) for k_tau in y.positions] for j_tau in x.positions])
    layers: list[Layer] = [eta_heat(x, y, eta)]
    layers += contours(x, y, eta, "η = 0.5, constant rates", dashed=True, levels=[0.5])
    for name, outline in outlines.items():
        if name != own_name:
            middle_x, middle_y = _middle(outline)
            layers.append(Dots([middle_x], [middle_y], f"_{name}", "contrast", "ring"))
            beside = x.scale.value(x.scale.fraction(middle_x) + _LABEL_OFFSET)
            layers.append(Label(beside, middle_y, name, "contrast", centred=False))
    j_tau, k_tau = own_outline.T
    middle_x, middle_y = _middle(own_outline)
    layers.append(Line(j_tau, k_tau, "_yours", "red"))
    layers.append(Dots([middle_x], [middle_y], own_name, "red", "diamond"))
    return Chart(x.scale, y.scale, layers + region_labels(x, y, eta))


def solutions_chart(own: dict[str, Span], solutions: Sequence[Solution]) -> Chart:
    """η against Kτ at each point that was solved. The verdict is made from the same values, under any rate laws."""
    ends = [own["k"].low * own["tau"].low, own["k"].high * own["tau"].high]
    x = fitted("Kτ, budding rate × lifetime", ends, log=own["k"].low > 0)
    layers: list[Layer] = [Line([x.low, x.high], [0.5, 0.5], "η = 0.5", "muted", dashed=True)]
    values = [solution for solution in solutions if not solution.result.is_bound]
    bounds = [solution for solution in solutions if solution.result.is_bound]

    def k_tau(some: list[Solution]) -> list[float]:
        return [solution.result.model.k * solution.tau for solution in some]

    if values:
        etas = [solution.result.eta for solution in values]
        errors = [solution.eta_se for solution in values]
        layers.append(Dots(k_tau(values), etas, "over your ranges", "blue", error=errors if any(errors) else None))
    if bounds:
        layers.append(Dots(k_tau(bounds), [each.result.eta for each in bounds], "lower bound", "blue", "at least"))
    # The dots tend to rise from left to right, which leaves these two corners free.
    layers.append(Label(x.value(0.0), 1.0, EXCHANGE, IN_VESICLES, centred=False))
    layers.append(Label(x.value(1.0), 0.0, MATURATION, IN_COMPARTMENTS))
    return Chart(x, ETA, layers)


def inference_chart(model: Model, spans: dict[str, Span], solutions: Sequence[Solution]) -> Chart:
    if not has_map(model):
        return solutions_chart(spans, solutions)
    name = next((name for name in ORGANELLES if measured_spans(name) == spans), "yours")
    return organelle_chart(spans, name)
