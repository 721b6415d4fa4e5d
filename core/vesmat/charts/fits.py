"""A fit: the measured curves over the bands of simulated films, and its place on the map of η."""

import math
from typing import Any

import numpy as np

from vesmat.charts import maps
from vesmat.charts.dynamics import IMMATURE, MATURE
from vesmat.charts.spec import Band, Chart, Dots, Heat, Layer, Line, Page, Scale, fitted
from vesmat.questions.fitting.findings import Fit, GroupFit

_BAND = "95 % of fitted films"
_MOST_GROUPS = 6


def _survival(curve: dict[str, Any], unit: str | None, title: str) -> Chart:
    layers: list[Layer] = [Band(curve["t"], curve["low"], curve["high"], _BAND)] if "low" in curve else []
    layers.append(Line(curve["t"], curve["measured"], "measured", steps=True))
    return Chart(Scale(f"age ({unit})" if unit else "age", 0, curve["t"][-1]), Scale("surviving", 0, 1), layers, title)


def _course(curve: dict[str, Any], title: str) -> Chart:
    stages = np.linspace(0, 1, len(curve["measured"][0]))
    layers: list[Layer] = []
    for row, (name, colour) in enumerate((("A", IMMATURE), ("B", MATURE))):
        layers += [Band(stages, curve["low"][row], curve["high"][row], f"_{name}", colour)] if "low" in curve else []
        layers.append(Line(stages, curve["measured"][row], name, colour))
    y = fitted("brightness", *curve.values())
    return Chart(Scale("share of the life", 0, 1), y, layers, title)


def _place(fit: GroupFit, title: str) -> Chart:
    grid, cloud = fit.curves["map"], fit.curves["posterior"]
    x, y, eta = maps.axis_of("size", grid["size"]), maps.axis_of("ratio", grid["ratio"]), np.array(grid["eta"], float)
    layers: list[Layer] = [Heat(x.positions, y.positions, eta, np.zeros(eta.shape, int), maps.ETA)]
    layers += maps.contours(x, y, eta, "η = 0.5", levels=[0.5])
    layers.append(Dots(cloud["size"], cloud["ratio"], "_plausible", "red", "speck"))
    layers.append(Dots([fit.size.value], [fit.ratio.value], "fit", "pink", "diamond"))
    return Chart(x.scale, y.scale, layers, title)


def group_charts(fit: GroupFit, unit: str | None) -> list[Chart]:
    """A fit that does not describe its data has no place on the map."""
    title = ", ".join(filter(None, (fit.group, "not described by the model" * (fit.adequate is False))))
    charts = [_survival(fit.curves["survival"], unit, title)] if "survival" in fit.curves else []
    charts += [_course(fit.curves["course"], fit.group or "")] if "course" in fit.curves else []
    return charts + ([_place(fit, fit.group or "")] if "map" in fit.curves and fit.adequate else [])


def _intervals(fit: Fit) -> Chart:
    """η by group, which is all that a CSV file keeps."""
    layers: list[Layer] = []
    for place, group in enumerate(fit):
        if group.adequate:
            layers.append(Line([place] * 2, [group.eta.low, group.eta.high], "95 % interval", "blue"))
            layers += [] if math.isnan(group.eta.value) else [Dots([place], [group.eta.value], "η", "blue")]
    names = tuple(group.group or "all" for group in fit)
    return Chart(Scale("group", -0.5, len(fit) - 0.5, names=names), maps.ETA, layers)


def fit_page(fit: Fit) -> Page:
    rows = [group_charts(group, fit.time_unit) for group in fit.fits[:_MOST_GROUPS]]
    charts, widest = [chart for row in rows for chart in row], max(map(len, rows))
    caption = f"The first {_MOST_GROUPS} of {len(fit)} groups." * (len(fit) > _MOST_GROUPS and bool(charts))
    return Page(charts or [_intervals(fit)], widest if widest > 1 else 3, caption=caption)
