"""Measured organelles as regions on a map of η.

The axes are Jτ and Kτ. They are what is measured, and with constant rates η depends on nothing else. Over size and
ratio, every organelle would lie along one narrow diagonal.
"""

import math

import numpy as np

from vesmat.axes import spaced
from vesmat.charts.maps import ETA, Axis, contours
from vesmat.charts.spec import Chart, Dots, Heat, Label, Layer, Line, Scale
from vesmat.engines.theory import closed_form
from vesmat.model.units import Span
from vesmat.questions.inference import ORGANELLES, measured_spans

# Across and up each box, so that the names of those that overlap stay apart.
_LABEL_PLACES = {"yeast": (0.5, 0.0), "yeast-starved": (1.0, 0.0)}
_POINTS = 48


def _outline(spans: dict[str, Span]) -> np.ndarray:
    """The hexagon that the three ranges allow: the box of J and K, swept along the diagonal by τ."""
    tau, j, k = spans["tau"], spans["j"], spans["k"]
    corners = [(0, 0, 0), (0, 1, 0), (1, 1, 0), (1, 1, 1), (1, 0, 1), (0, 0, 1), (0, 0, 0)]
    points = np.array([(j[x] * tau[t], k[y] * tau[t]) for t, x, y in corners])
    # A log axis has no 0, so a range that starts there is drawn from two decades below its top.
    return np.where(points > 0, points, np.where(points.any(axis=0), points.max(axis=0), 0.1) / 100)


def _axis(label: str, values: np.ndarray) -> Axis:
    positions = np.array(spaced(max(values.min() / 2.5, 1e-50), values.max() * 2.5, _POINTS, True))
    return Axis(Scale(label, positions[0], positions[-1], log=True), positions, np.arange(_POINTS))


def organelle_chart(own: dict[str, Span]) -> Chart:
    """The paper's organelles and the user's own, over the map for constant rates, which is the one the paper used."""
    outlines, yours = {name: _outline(measured_spans(name)) for name in ORGANELLES}, _outline(own)
    everything = np.vstack([*outlines.values(), yours])
    x, y = _axis("Jτ, vesicles taken in", everything[:, 0]), _axis("Kτ", everything[:, 1])
    eta = np.array(
        [[closed_form.eta_at(math.log1p(j), k * math.log1p(j) / j) for k in y.positions] for j in x.positions]
    )
    layers: list[Layer] = [Heat(x.positions, y.positions, eta, np.zeros(eta.shape, int), ETA)]
    layers += contours(x, y, eta, "η = 0.5, constant rates", dashed=True, levels=[0.5])
    for name, points in outlines.items():
        layers.append(Line(points[:, 0], points[:, 1], f"_{name}", "contrast"))
        place = _LABEL_PLACES.get(name, (0.5, 1.0))
        across, up = points[0] * (points[3] / points[0]) ** place
        layers.append(Label(across, up, name, "contrast", centred=place[0] < 1))
    middle = np.sqrt(yours[0] * yours[3])
    layers += [Line(yours[:, 0], yours[:, 1], "_yours", "red"), Dots(middle[:1], middle[1:], "yours", "red", "diamond")]
    return Chart(x.scale, y.scale, layers)
