"""Measured organelles as regions on the map of η."""

import functools
import math

import numpy as np

from vesmat.axes import spaced
from vesmat.charts.maps import ETA, axis_of, map_chart
from vesmat.charts.spec import Chart, Colour, Dots, Heat, Label, Layer, Line
from vesmat.control import Control
from vesmat.inference import ORGANELLES, Inference, infer, measured_spans
from vesmat.model import Model
from vesmat.settings import Settings
from vesmat.theory import closed_form

_COLOURS: tuple[Colour, ...] = ("orange", "pink", "red", "blue")
_POINTS = 40


@functools.cache
def paper_organelles() -> dict[str, Inference]:
    return {name: infer(Model(), measured_spans(name), Settings(), Control(1)) for name in ORGANELLES}


def _corners(inference: Inference) -> np.ndarray:
    models = [solution.result.model for solution in inference.solutions]
    return np.array([(model.size, model.ratio) for model in models if model.size and model.ratio]).reshape(-1, 2)


def region(inference: Inference, label: str, colour: Colour) -> list[Layer]:
    """The outline, in the plane of size and ratio, of all that the measurements allow."""
    from scipy.spatial import ConvexHull

    points = np.unique(_corners(inference), axis=0)
    if len(points) < 2:
        return [Dots(*points.T, label, colour, "diamond")]  # type: ignore[call-arg]
    if len(points) > 2:
        # Joggling lets Qhull take points that lie on one line.
        points = points[ConvexHull(np.log(points), qhull_options="QJ").vertices]
    return [Line(*np.vstack([points, points[:1]]).T, label, colour)]  # type: ignore[call-arg]


def organelle_chart(own: Inference | None) -> Chart:
    """The paper's organelles and the user's own, over the map for constant rates, which is the one the paper used."""
    known = paper_organelles()
    shown = np.vstack([_corners(item) for item in (*known.values(), *([own] if own else []))])
    low, high = np.minimum(shown.min(axis=0) / 2, [1, 0.2]), shown.max(axis=0) * 2
    sizes, ratios = (spaced(max(low[i], 1e-90), min(high[i], 1e90), _POINTS, True) for i in (0, 1))
    x, y = axis_of("size", sizes), axis_of("ratio", ratios)
    eta = np.array([[closed_form.eta_at(size / (1 + ratio), 1 / ratio) for ratio in ratios] for size in sizes])
    over: list[Layer] = []
    for name, colour in zip(known, _COLOURS, strict=True):
        over += region(known[name], name, colour)
    if own:
        over += region(own, "yours", "contrast")
        if len(corners := _corners(own)):
            size, ratio = (math.exp(value) for value in np.log(corners).mean(axis=0))
            over += [Label(size, ratio, "yours", "contrast")] if len(corners) > 1 else []
    heat = Heat(x.positions, y.positions, eta, np.zeros(eta.shape, int), ETA)
    return map_chart(x, y, heat, eta, over, "Colours: η with constant rates")
