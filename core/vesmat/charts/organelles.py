"""Measured organelles as regions on a map of η.

The axes are Jτ and Kτ. They are what is measured, and with constant rates η depends on nothing else. Over size and
ratio, every organelle would lie along one narrow diagonal.
"""

import math

import numpy as np

from vesmat.axes import spaced
from vesmat.charts.maps import Axis, contours, eta_heat
from vesmat.charts.spec import Chart, Dots, Label, Layer, Line, Scale
from vesmat.engines.theory import closed_form
from vesmat.model.units import Span
from vesmat.questions.inference import ORGANELLES, measured_spans

# An organelle's name goes at these fractions across and up its outline. Those that overlap have places of their own.
_USUAL_LABEL_PLACE = (0.5, 1.0)
_LABEL_PLACES = {"yeast": (0.5, 0.0), "yeast-starved": (1.0, 0.0)}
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


def _name_label(name: str, outline: np.ndarray) -> Label:
    across, up = _LABEL_PLACES.get(name, _USUAL_LABEL_PLACE)
    lowest = outline[_LOWEST_CORNER]
    x, y = lowest * (outline[_HIGHEST_CORNER] / lowest) ** (across, up)
    return Label(x, y, name, "contrast", centred=across < 1)


def organelle_chart(own: dict[str, Span]) -> Chart:
    """The paper's organelles and the user's own, over the map for constant rates, which is the one the paper used."""
    outlines = {name: _outline(measured_spans(name)) for name in ORGANELLES}
    own_outline = _outline(own)
    all_j_tau, all_k_tau = np.vstack([*outlines.values(), own_outline]).T
    x = _axis("Jτ, vesicles taken in", all_j_tau)
    y = _axis("Kτ", all_k_tau)
    eta = np.array([[_eta(j_tau, k_tau) for k_tau in y.positions] for j_tau in x.positions])
    layers: list[Layer] = [eta_heat(x, y, eta)]
    layers += contours(x, y, eta, "η = 0.5, constant rates", dashed=True, levels=[0.5])
    for name, outline in outlines.items():
        j_tau, k_tau = outline.T
        layers.append(Line(j_tau, k_tau, f"_{name}", "contrast"))
        layers.append(_name_label(name, outline))
    j_tau, k_tau = own_outline.T
    middle_x, middle_y = np.sqrt(own_outline[_LOWEST_CORNER] * own_outline[_HIGHEST_CORNER])
    layers.append(Line(j_tau, k_tau, "_yours", "red"))
    layers.append(Dots([middle_x], [middle_y], "yours", "red", "diamond"))
    return Chart(x.scale, y.scale, layers)
