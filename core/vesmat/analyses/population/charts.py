"""The pictures of a fixed cell, and the course of a treatment."""

from dataclasses import replace
from types import SimpleNamespace
from typing import Any

from vesmat.analyses.population.story import Course
from vesmat.analyses.treatment import Change, shading
from vesmat.reporting.charts import (
    IN_COMPARTMENTS,
    IN_VESICLES,
    MATURE,
    RATE,
    TIME,
    Band,
    Chart,
    Colour,
    Dots,
    Layer,
    Line,
    Scale,
    fitted,
)
from vesmat.reporting.drawing import Drawing
from vesmat.solvers.charts import Shown, histogram

_SIZE, _PHI = "size (vesicles)", "mature fraction φ"
# More would hide one population behind the other.
_MOST_DOTS = 600
_FLUXES = {"vesicle_flux": ("in vesicles", IN_VESICLES), "compartment_flux": ("in compartments", IN_COMPARTMENTS)}
# Each panel's axis, its unit, and the label and colour of each mean in it.
_PANELS: list[tuple[str, str, dict[str, tuple[str, Colour]]]] = [
    ("mean size", "", {"size": ("size", "ink")}),
    ("share", "", {"occupied": ("occupied", "green"), "phi": ("mature, φ", MATURE)}),
    ("flux", RATE, _FLUXES),
]


def course_charts(course: Course, pinned: Course | None, changes: list[Change]) -> list[Chart]:
    """Each mean has a band of one standard error. A pinned model's is dashed."""
    t = course["t"]
    x = Scale("time", 0, t[-1], unit=TIME)
    charts = []
    for axis, unit, series in _PANELS:
        layers: list[Layer] = []
        for name, (label, colour) in series.items():
            mean, error = course[name], course[f"{name}_se"]
            layers += [Band(t, mean - error, mean + error, f"_{label}", colour), Line(t, mean, label, colour)]
            if pinned:
                layers.append(Line(pinned["t"], pinned[name], f"_pinned {label}", colour, dashed=True))
        y = replace(fitted(axis, *(layer.y for layer in layers if isinstance(layer, Line))), unit=unit)
        if pinned:
            layers.append(Line([], [], "pinned", "muted", dashed=True))
        charts.append(Chart(x, y, shading(changes, x, y) + layers))
    return charts


def means_chart(course: Course) -> Chart:
    """All that a CSV file of a fixed cell can show."""
    mean = Dots(course["phi"], course["size"], "mean", "blue", error=course["size_se"])
    return Chart(Scale(_PHI, 0, 1), fitted(_SIZE, course["size"]), [mean])


def cell_charts(cell: Any, pinned: Any, drawing: Drawing) -> list[Chart]:
    """The distribution of size, size against φ, and the distributions of φ and of age, for one population or two."""
    sides: list[tuple[Any, str, Colour]] = [(cell, "this model" if pinned else "_compartments", "blue")]
    if pinned and pinned.samples:
        sides.append((pinned, "pinned", "pink"))
    shown = [
        Shown(SimpleNamespace(distributions=side.distributions, censored=0), label, colour, bars=side is cell)
        for side, label, colour in sides
    ]
    charts = []
    for name, label in {"size": _SIZE, "phi": _PHI, "age": "age"}.items():
        if chart := histogram(name, shown, drawing.bins, drawing.scaling):
            charts.append(replace(chart, x=replace(chart.x, label=label, unit=TIME * (name == "age"))))
    dots = [
        Dots(side.samples["phi"][:_MOST_DOTS], side.samples["size"][:_MOST_DOTS], label, colour, "speck")
        for side, label, colour in sides
    ]
    charts.insert(1, Chart(Scale(_PHI, 0, 1), fitted(_SIZE, *(each.y for each in dots)), [*dots]))
    return charts
