"""A fit: the measured curves over the bands of simulated films, and its place on the map of η."""

import math
from typing import Any

import numpy as np

from vesmat.fitting.findings import Findings, GroupFit
from vesmat.reporting import maps
from vesmat.reporting.charts import IMMATURE, MATURE, Band, Chart, Colour, Dots, Layer, Line, Page, Scale, fitted

_BAND = "95 % of fitted films"
_MOST_GROUPS = 6


def _survival_chart(curve: dict[str, Any], unit: str | None, title: str) -> Chart:
    """The measured share that survives to each age, over the band of the simulated films if there is one."""
    layers: list[Layer] = []
    if "low" in curve:
        layers.append(Band(curve["t"], curve["low"], curve["high"], _BAND))
    layers.append(Line(curve["t"], curve["measured"], "measured", steps=True))
    x = Scale(f"age ({unit})" if unit else "age", 0, curve["t"][-1])
    return Chart(x, Scale("surviving", 0, 1), layers, title)


def _time_course_chart(curve: dict[str, Any], title: str) -> Chart:
    """The brightness of each channel over a life. Each entry of `curve` has a row for A and a row for B."""
    stages = np.linspace(0, 1, len(curve["measured"][0]))
    channels: dict[str, Colour] = {"A": IMMATURE, "B": MATURE}
    layers: list[Layer] = []
    for row, (name, colour) in enumerate(channels.items()):
        if "low" in curve:
            layers.append(Band(stages, curve["low"][row], curve["high"][row], f"_{name}", colour))
        layers.append(Line(stages, curve["measured"][row], name, colour))
    y = fitted("brightness", *curve.values())
    return Chart(Scale("share of the life", 0, 1), y, layers, title)


def tracks_chart(tracks: dict[str, Any], unit: str | None, title: str) -> Chart:
    """The first tracks one after another, as they were read."""
    brightness = np.array(tracks["brightness"], float)
    ends = np.cumsum(tracks["lengths"])[:-1]
    with_gaps = np.insert(brightness, ends, np.nan, axis=1)
    times = np.arange(with_gaps.shape[1]) * tracks["interval"]
    layers: list[Layer] = [Line(times, with_gaps[0], "A", IMMATURE), Line(times, with_gaps[1], "B", MATURE)]
    x = Scale(f"the first tracks, end to end ({unit})" if unit else "the first tracks, end to end", 0, times[-1])
    return Chart(x, fitted("brightness", brightness), layers, title)


def _posterior_chart(fit: GroupFit, title: str) -> Chart:
    """The estimate and samples of its posterior, on the map of η."""
    grid = fit.curves["map"]
    posterior = fit.curves["posterior"]
    x = maps.axis_of("size", grid["size"])
    y = maps.axis_of("ratio", grid["ratio"])
    eta = np.array(grid["eta"], float)
    layers: list[Layer] = [maps.eta_heat(x, y, eta)]
    layers += maps.contours(x, y, eta, "η = 0.5", levels=[0.5])
    layers.append(Dots(posterior["size"], posterior["ratio"], "_plausible", "red", "speck"))
    layers.append(Dots([fit.size.value], [fit.ratio.value], "fit", "red", "diamond"))
    return Chart(x.scale, y.scale, layers, title)


def group_charts(fit: GroupFit, unit: str | None) -> list[Chart]:
    """The charts of one group. The map is left out unless the model describes the data."""
    name = fit.group or ""
    charts = []
    if "survival" in fit.curves:
        title = name
        if fit.adequate is False:
            title = f"{name}, not described by the model" if name else "not described by the model"
        charts.append(_survival_chart(fit.curves["survival"], unit, title))
    if "tracks" in fit.curves:
        charts.append(tracks_chart(fit.curves["tracks"], unit, name))
    if "course" in fit.curves:
        charts.append(_time_course_chart(fit.curves["course"], name))
    if "map" in fit.curves and fit.adequate:
        charts.append(_posterior_chart(fit, name))
    return charts


def _intervals_chart(fit: Findings) -> Chart:
    """The interval of η for each group. This is drawn for a fit read from CSV, which keeps no curves."""
    layers: list[Layer] = []
    for position, group in enumerate(fit):
        if not group.adequate:
            continue
        layers.append(Line([position, position], [group.eta.low, group.eta.high], "95 % interval", "blue"))
        if not math.isnan(group.eta.value):
            layers.append(Dots([position], [group.eta.value], "η", "blue"))
    names = tuple(group.group or "all" for group in fit)
    return Chart(Scale("group", -0.5, len(fit) - 0.5, names=names), maps.ETA, layers)


def fit_page(fit: Findings) -> Page:
    """A row of charts for each group, or three groups to a row if each has one chart."""
    rows = [group_charts(group, fit.time_unit) for group in fit.fits[:_MOST_GROUPS]]
    charts = [chart for row in rows for chart in row]
    if not charts:
        return Page([_intervals_chart(fit)])
    longest_row = max(len(row) for row in rows)
    columns = longest_row if longest_row > 1 else 3
    caption = f"The first {_MOST_GROUPS} of {len(fit)} groups." if len(fit) > _MOST_GROUPS else ""
    return Page(charts, columns, caption=caption)
