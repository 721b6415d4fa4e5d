"""The kinds of answer: how each is stored, read back, put into words and drawn.

A new kind is one module here, whose `KIND` is a `Kind`, and one row of `KINDS`. A module is imported when its kind is
first met, and imports its charts only when it draws, so that a closed form waits for neither NumPy nor other kinds.
"""

import importlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

from vesmat.analyses.trace.paths import Trace
from vesmat.errors import InputError, require
from vesmat.io.records import Record
from vesmat.model import Model, defining
from vesmat.reporting.drawing import Drawing
from vesmat.reporting.report import Report

if TYPE_CHECKING:
    from vesmat.reporting.charts import Page


class Row(NamedTuple):
    classes: tuple[str, ...]
    """The names of the classes that hold such an answer."""
    own_column: str = ""
    """A column by which its CSV file is known."""


KINDS = {
    "run": Row(("Result",)),
    "table": Row(("Table",)),
    "trace": Row(("Trace",)),
    "fit": Row(("Fit",), "favoured_fusion"),
    "film": Row(("SyntheticFilm",)),
    "plan": Row(("Plan",), "eta_width"),
    "cargo": Row(("Cargo",), "stay_ratio"),
    "sensitivity": Row(("Sensitivity",), "d_log_tau"),
    "theory": Row(("Analysis",), "critical_km"),
    "inference": Row(("Inference",), "matters_most"),
    "boundary": Row(("Boundary",)),
    "figure": Row(("Page", "Export")),
}
"""By the name that each kind has in files, which is also that of its module."""

_MODULES = {
    "run": "solvers.run",
    "table": "analyses.scan.report",
    "fit": "fitting.report",
    "film": "fitting.film_report",
    "plan": "fitting.plan_report",
    "inference": "analyses.infer.report",
    "figure": "analyses.figures.report",
}


class Kind(NamedTuple):
    """The functions for one kind. Each takes an answer, except those that read one."""

    body: Callable[[Any], dict[str, Any]]
    """What its JSON file holds."""
    read: Callable[[Record], Any]
    read_rows: Callable[[Sequence[Record]], Any]
    """This reads the rows of its CSV file."""
    report: Callable[[Any, int], Report]
    """It also takes the most rows that a list of points may have."""
    page: "Callable[[Any, Drawing, int], Page]"
    """It also takes the most bins that a histogram may have."""
    rows: Callable[[Any], Iterable[Mapping[str, Any]]] = lambda answer: answer.rows()
    points: Callable[[Any], Sequence[Any]] = lambda answer: [answer]
    """Its parts that each have a model, and perhaps a seed and a status."""
    is_worth_drawing: Callable[[Any], bool] = lambda answer: True
    """Whether a terminal shows its chart without being asked."""


def kind_named(name: str) -> Kind:
    if name not in KINDS:
        raise ValueError(f"the kind {name!r}")
    return importlib.import_module(f"vesmat.{_MODULES.get(name, f'analyses.{name}.report')}").KIND


def name_of_kind(answer: object) -> str:
    classes = {each.__name__ for each in type(answer).__mro__ if each.__module__.startswith("vesmat.")}
    for name, row in KINDS.items():
        if classes.intersection(row.classes):
            return name
    raise InputError(
        f"cannot save a value of the type {type(answer).__name__}: give a Model, or what a function of vesmat "
        "returned, and then the path."
    )


def kind_of(answer: object) -> Kind:
    return kind_named(name_of_kind(answer))


def _time_unit(answer: object) -> str:
    """All the models of one answer share it. A fit and an inference state theirs with each number."""
    if isinstance(answer, Trace):
        return answer.time_unit  # Its CSV file has no model.
    points = [] if name_of_kind(answer) in ("fit", "inference") else kind_of(answer).points(answer)
    return next((point.model.time_unit for point in points if point.model), "")


def report_of(answer: Any, most_rows: int = 35) -> Report:
    report = kind_of(answer).report(answer, most_rows)
    if unit := _time_unit(answer):
        report = replace(report, method=[*report.method, f"The unit of time is {unit}, and rates are per {unit}."])
    if comparison := getattr(answer, "comparison", None):
        from vesmat.analyses.cargo.report import comparison_blocks

        return replace(report, numbers=[*report.numbers, *comparison_blocks(comparison)])
    return report


def models_of(answer: object) -> list[Model]:
    """The different models that an answer is about."""
    return list(dict.fromkeys(point.model for point in kind_of(answer).points(answer) if point.model))


def failures(answer: object) -> str:
    """A sentence about the points that failed, or "" if none did."""
    points = kind_of(answer).points(answer)
    failed = [(row, point.note) for row, point in enumerate(points, 1) if getattr(point, "status", "") == "failed"]
    if not failed:
        return ""
    first_row, first_note = failed[0]
    return f"{len(failed):,} of {len(points):,} points failed. The first, row {first_row}: {first_note}"


def provenance_of(answer: Any) -> dict[str, Any]:
    """The fixed parameters, the seed and the axes, for a picture's metadata."""
    points = kind_of(answer).points(answer)
    seeds = (getattr(part, "seed", None) for part in (*points, answer, getattr(answer, "settings", None)))
    provenance: dict[str, Any] = {"model": None, "seed": next((seed for seed in seeds if seed is not None), None)}
    axes = getattr(answer, "axes", {})
    if model := next((point.model for point in points if point.model), None):
        provenance["model"] = {name: value for name, value in defining(model).items() if name not in axes}
    if axes:
        provenance["axes"] = {
            name: f"{len(values)} values from {values[0]} to {values[-1]}" for name, values in axes.items()
        }
    return provenance


def page_of(answer: Any, drawing: Drawing | None = None, bins: int = 60) -> "Page":
    drawing = drawing or Drawing()
    name = name_of_kind(answer)
    page = kind_named(name).page
    if name == "figure":
        return page(answer, drawing, bins)
    if drawing.pinned is not None and (
        name not in ("run", "table", "cargo") or type(drawing.pinned) is not type(answer)
    ):
        raise drawing.mismatch()
    drawn = page(answer, drawing, bins)
    charts = [chart.with_unit(_time_unit(answer)) for chart in drawn.charts]
    if drawing.pinned is not None or getattr(answer, "comparison", None) or name == "plan":
        from vesmat.analyses.cargo.report import pinned_in_words

        drawn = replace(drawn, caption=f"{drawn.caption} {pinned_in_words(answer, drawing.pinned)}".strip())
    return replace(drawn, charts=charts, provenance=provenance_of(answer))


def figure_of(answer: object, **options: Any) -> Any:
    require("matplotlib", "plot", "plot()")
    from vesmat.reporting.picture import pyplot_figure

    drawing = Drawing.parse(**options)
    return pyplot_figure(page_of(answer, drawing), drawing.style)
