"""A fit: the measured curves with those of simulated films, and η. Groups are overlaid."""

import math
from typing import Any

import numpy as np

from vesmat.analyses.averaging import average_chart
from vesmat.fitting.findings import Findings, GroupFit
from vesmat.fitting.sentences import UNNAMED_MARKERS, marker_names, short_verdict
from vesmat.fitting.traces import as_average
from vesmat.reporting import maps
from vesmat.reporting.charts import (
    IMMATURE,
    MATURE,
    TIME,
    Band,
    Chart,
    Colour,
    Dots,
    Label,
    Layer,
    Line,
    Page,
    Scale,
    fitted,
)

Markers = tuple[str, str]

_BAND = "95 % of fitted films"
_MISFIT = "not described by the model"
# A group has the colour of its late marker in the averaged traces, which have colours for three.
_GROUP_COLOURS: tuple[Colour, ...] = (MATURE, "green", "ink", "yellow", "muted", "red")
_MOST_AVERAGED = 3


def _shown(name: str | None) -> str:
    """A legend would leave out a name that starts with an underscore."""
    return f" {name}" if name and name.startswith("_") else name or ""


def _traces_chart(groups: dict[str, GroupFit], markers: Markers) -> Chart:
    measured, models = (
        {name: as_average(group.curves[kind]) for name, group in groups.items() if kind in group.curves}
        for kind in ("average", "model_average")
    )
    return average_chart(measured, (_shown(markers[0]), _shown(markers[1])), models, "Mean traces ± one standard error")


def _survival_chart(groups: dict[str, GroupFit]) -> Chart:
    """The measured share that survives to each age, over the band of the simulated films if there is one."""
    layers: list[Layer] = []
    for (name, group), colour in zip(groups.items(), _GROUP_COLOURS, strict=False):
        if curve := group.curves.get("survival"):
            label = ", ".join(filter(None, [_shown(name) or "measured", _MISFIT * (group.adequate is False)]))
            if "low" in curve:
                # The legend explains the first band, which stands for all.
                band = f"_{label}, fitted films" if any(isinstance(each, Band) for each in layers) else _BAND
                layers.append(Band(curve["t"], curve["low"], curve["high"], band, colour))
            layers.append(Line(curve["t"], curve["measured"], label, colour if name else "ink", steps=True))
    oldest = max(layer.x[-1] for layer in layers if isinstance(layer, Line))
    return Chart(Scale("age", 0, oldest, unit=TIME), Scale("surviving", 0, 1), layers, "Survival")


def _time_course_chart(curve: dict[str, Any], markers: Markers, title: str) -> Chart:
    """The brightness of each channel over a life. Each entry of `curve` has a row for A and a row for B."""
    stages = np.linspace(0, 1, len(curve["measured"][0]))
    channels: dict[str, Colour] = {markers[0]: IMMATURE, markers[1]: MATURE}
    layers: list[Layer] = []
    for row, (name, colour) in enumerate(channels.items()):
        if "low" in curve:
            layers.append(Band(stages, curve["low"][row], curve["high"][row], f"_{name}", colour))
        layers.append(Line(stages, curve["measured"][row], name, colour))
    y = fitted("brightness", *curve.values())
    return Chart(Scale("share of the life", 0, 1), y, layers, title)


def tracks_chart(tracks: dict[str, Any], markers: Markers = UNNAMED_MARKERS, title: str = "") -> Chart:
    """The first tracks one after another, as they were read."""
    brightness = np.array(tracks["brightness"], float)
    ends = np.cumsum(tracks["lengths"])[:-1]
    with_gaps = np.insert(brightness, ends, np.nan, axis=1)
    times = np.arange(with_gaps.shape[1]) * tracks["interval"]
    layers: list[Layer] = [
        Line(times, with_gaps[0], markers[0], IMMATURE),
        Line(times, with_gaps[1], markers[1], MATURE),
    ]
    x = Scale("the first tracks, end to end", 0, times[-1], unit=TIME)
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
    return Chart(x.scale, y.scale, layers + maps.region_labels(x, y, eta), title)


def group_charts(fit: GroupFit, unit: str | None, markers: Markers = UNNAMED_MARKERS) -> list[Chart]:
    """The charts of one group. The map is left out unless the model describes the data."""
    charts = []
    if "average" in fit.curves:
        charts.append(_traces_chart({"": fit}, markers))
    if "survival" in fit.curves:
        charts.append(_survival_chart({"": fit}))
    if "tracks" in fit.curves:
        charts.append(tracks_chart(fit.curves["tracks"], markers))
    if "course" in fit.curves and "average" not in fit.curves:
        charts.append(_time_course_chart(fit.curves["course"], markers, ""))
    if "map" in fit.curves and fit.adequate:
        charts.append(_posterior_chart(fit, ""))
    return [chart.with_unit(unit or "") for chart in charts]


def _eta_chart(groups: dict[str, GroupFit]) -> Chart:
    """Each group's η with its interval, or why it has none. The verdict changes at 0.5."""
    ends = (-0.5, len(groups) - 0.5)
    layers: list[Layer] = [Line(ends, (0.5, 0.5), "_η = 0.5", "muted", dashed=True)]
    for place, (name, group) in enumerate(groups.items()):
        colour = _GROUP_COLOURS[place] if len(groups) <= len(_GROUP_COLOURS) else "ink"
        if not group.adequate:
            layers.append(Label(place, 0.1, short_verdict(group), "muted"))
            continue
        layers.append(Line([place, place], [group.eta.low, group.eta.high], f"_{name}, 95 % interval", colour))
        if not math.isnan(group.eta.value):
            layers.append(Dots([place], [group.eta.value], f"_{name}", colour))
    return Chart(Scale("", *ends, names=tuple(groups)), maps.ETA, layers, "η with its 95 % interval")


def fit_page(fit: Findings) -> Page:
    """One group's own charts, or the averaged traces, survival and η of several. CSV keeps no curves, only η."""
    markers = marker_names(fit)
    if len(fit) == 1 and (own := group_charts(fit[0], fit.time_unit, markers)):
        return Page(own, title=fit[0].group or "")
    # Colours go by place, so the groups that have traces come first in every panel.
    groups = {each.group or "all": each for each in sorted(fit, key=lambda each: "average" not in each.curves)}
    coloured = dict(list(groups.items())[: len(_GROUP_COLOURS)])
    averaged = [(name, group) for name, group in groups.items() if "average" in group.curves]
    charts = [_traces_chart(dict(averaged[:_MOST_AVERAGED]), markers)] if averaged else []
    for name, group in list(groups.items())[: 0 if averaged else _MOST_AVERAGED]:
        if "course" in group.curves:
            charts.append(_time_course_chart(group.curves["course"], markers, name))
        elif "tracks" in group.curves:
            charts.append(tracks_chart(group.curves["tracks"], markers, name))
    if any("survival" in group.curves for group in coloured.values()):
        charts.append(_survival_chart(coloured))
    captions = [f"Traces are those of the first {_MOST_AVERAGED} groups."] * (len(averaged) > _MOST_AVERAGED)
    captions += [f"Survival is that of the first {len(coloured)} of {len(fit)} groups."] * (len(fit) > len(coloured))
    caption = " ".join(captions) if charts else ""
    if fit.seed is not None or not charts:
        charts.append(_eta_chart(groups))
    return Page([chart.with_unit(fit.time_unit or "") for chart in charts], caption=caption)
