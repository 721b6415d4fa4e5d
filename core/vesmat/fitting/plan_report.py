"""The plan of an experiment."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

from vesmat.analyses.cargo.report import differences_in_words, held_remark
from vesmat.fitting.film_report import imaging_in_words
from vesmat.fitting.inputs import FILMING
from vesmat.fitting.planning import TRIAL_FILMS, Design, Plan
from vesmat.io import records
from vesmat.io.csv_out import PINNED_PREFIX
from vesmat.io.records import Record
from vesmat.kinds import Kind
from vesmat.model import held_pair
from vesmat.model.parameters import STEADY
from vesmat.reporting import report
from vesmat.reporting.charts import SERIES_COLOURS, Chart, Dots, Layer, Line, Page, Scale, fitted
from vesmat.reporting.drawing import Drawing
from vesmat.reporting.numbers import number, with_time_unit
from vesmat.reporting.report import Columns, Report
from vesmat.solvers.run import model_line

# A design is recommended if its chance is at least this.
_GOOD_CHANCE = 0.8
_CHANCES = {"verdict_chance": "firm, right verdict", "difference_chance": "told from pinned"}


def _design(record: Record) -> Design:
    values = {field.name: records.number(record[field.name]) for field in fields(Design)}
    return Design(**values | {"tracks": int(values["tracks"])})  # type: ignore[arg-type]


def _read(record: Record) -> Plan:
    return Plan(
        designs=[_design(design) for design in record["designs"]],
        model=records.model_from_record(record["model"], record["held"]),
        pinned=records.model_from_record(record["pinned"], record["held"]) if record["pinned"] else None,
        eta=records.number(record["eta"]),
        pinned_eta=records.number(record["pinned_eta"]),
        settings=record["settings"],
        seed=records.field_value("seed", record["seed"]),
    )


def _read_rows(rows: Sequence[Record]) -> Plan:
    """The CSV files of 0.4.0 have the pinned model's η, but not its parameters."""
    first = rows[0]
    pinned = {name.removeprefix(PINNED_PREFIX): first[name] for name in first if name.startswith(PINNED_PREFIX)}
    stored = [name for name in FILMING if name in first and name not in ("tracks", "interval")]
    settings = {name: FILMING[name].parse(first[name]) for name in stored}
    settings["simple"] = records.label(first["simple"]).lower() == "true"
    models = {"model": first, "held": first.get("held", "").split() or STEADY, "pinned": "km" in pinned and pinned}
    return _read({**first, "designs": rows, "settings": settings} | models)


def _rows(plan: Plan) -> list[dict[str, Any]]:
    pinned = {PINNED_PREFIX + name: value for name, value in plan.pinned.to_dict().items()} if plan.pinned else {}
    return [row | {"held": " ".join(held_pair(plan.model))} | pinned for row in plan.rows()]


def _differences(plan: Plan) -> list[str]:
    if plan.pinned is None:
        return []
    return [f"{differences_in_words(plan.pinned, plan.model)} {held_remark(plan.pinned, plan.model)}".strip()]


def _chances(plan: Plan) -> list[str]:
    return list(_CHANCES)[: 1 if math.isnan(plan.pinned_eta) else 2]


def _interval(plan: Plan, interval: float) -> str:
    return with_time_unit(number(interval), plan.model)


def _percent(chance: float) -> str:
    if math.isnan(chance):
        return "unfinished"
    return "over 95 %" if chance > 0.95 else "under 5 %" if chance < 0.05 else f"{5 * round(20 * chance)} %"


def _headline(plan: Plan) -> str:
    *_, name = _chances(plan)
    aim = "a firm, right verdict" if name == "verdict_chance" else "telling the two models apart by η"
    for design in plan.designs:
        if (chance := getattr(design, name)) >= _GOOD_CHANCE:
            filming = f"{design.tracks:,} tracks, with a frame every {_interval(plan, design.interval)}"
            return f"{filming}, are enough: the chance of {aim} is {_percent(chance)}."
    if math.isnan(getattr(plan.designs[-1], name)):
        return "Unfinished: no design has yet proved to be enough."
    return f"None of these designs has a chance of {100 * _GOOD_CHANCE:.0f} % of {aim}: try more tracks."


def _report(plan: Plan, most_rows: int) -> Report:
    chances = _chances(plan)
    rows = [["tracks", "interval", "frames", "width of η's interval", *map(_CHANCES.__getitem__, chances)]]
    for design in plan.designs:
        row = [
            f"{design.tracks:,}",
            _interval(plan, design.interval),
            number(design.frames, 3),
            number(design.eta_width, 2),
        ]
        rows.append(row + [_percent(getattr(design, name)) for name in chances])
    truth = f"η = {number(plan.eta, 3)}" + f", and {number(plan.pinned_eta, 3)} for the pinned model" * (
        len(chances) > 1
    )
    fit = "takes the traits as known" if plan.settings["simple"] else "must find the traits"
    method = (
        f"{truth}. Each row is from {TRIAL_FILMS} trial films, with {imaging_in_words(plan.settings)}, and a fit that "
        f"{fit}. Widths are good to about a quarter, and chances to 15 points. Seed {plan.seed}."
    )
    table = Columns(rows, ("blue", "blue", "muted", "ink", "ink", "ink")[: len(rows[0])])
    differences = _differences(plan)
    numbers: list[report.Block] = [table, *map(report.Line, differences)]
    return Report(
        _headline(plan), numbers, method=[model_line(plan.model), method], with_data=" ".join([*differences, method])
    )


def _chart(plan: Plan, name: str, y: Scale) -> Chart:
    layers: list[Layer] = []
    intervals = sorted({design.interval for design in plan.designs if design.interval > 0})
    for interval, colour in zip(intervals, itertools.cycle(SERIES_COLOURS)):
        points = [(design.tracks, getattr(design, name)) for design in plan.designs if design.interval == interval]
        tracks, values = zip(*points, strict=True)
        label = f"every {_interval(plan, interval)}"
        layers += [Line(tracks, values, label, colour), Dots(tracks, values, f"_{label}", colour)]
    return Chart(fitted("tracks", [design.tracks for design in plan.designs], log=True), y, layers)


def _page(plan: Plan, drawing: Drawing, bins: int) -> Page:
    widths = fitted("width of η's interval", [design.eta_width for design in plan.designs])
    charts = [_chart(plan, name, Scale(f"chance: {_CHANCES[name]}", 0, 1.05)) for name in reversed(_chances(plan))]
    return Page([_chart(plan, "eta_width", widths), *charts], 3)


KIND = Kind(lambda plan: vars(plan) | {"held": held_pair(plan.model)}, _read, _read_rows, _report, _page, _rows)
