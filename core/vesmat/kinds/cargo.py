"""How long cargo stays."""

import math
from typing import TYPE_CHECKING, Any

from vesmat.charts.drawing import Drawing
from vesmat.files import records
from vesmat.files.records import Record
from vesmat.kinds import Kind, run
from vesmat.questions.cargo import STAYS, Cargo
from vesmat.report import Columns, Report
from vesmat.words import Amount, share_in_words

if TYPE_CHECKING:
    from vesmat.charts.spec import Page


def _own_fields(cargo: Cargo) -> dict[str, Any]:
    return {name: getattr(cargo, name) for name in (*STAYS, "note")}


def _body(cargo: Cargo) -> dict[str, Any]:
    return run.result_body(cargo.result) | _own_fields(cargo) | {"pulse_chase": cargo.pulse_chase}


def _row(cargo: Cargo) -> dict[str, Any]:
    return cargo.model.to_dict() | run.brief_answers(cargo.result) | _own_fields(cargo)


def _read(record: Record) -> Cargo:
    result = records.embedded_result(record)
    curves = record.get("pulse_chase")
    if curves:
        import numpy as np

        curves = {name: np.array(curves[name], float) for name in ("t", "small", "large")}
    stays = {name: records.number(record[name]) for name in STAYS}
    return Cargo.beside(result, note=result.note, pulse_chase=curves, **stays)


def _with_relation(amount: Amount) -> str:
    if math.isnan(amount.value):
        return "unknown"
    text = amount.in_words(6)
    return text if text.startswith(("≥", ">")) else f"= {text}"


def _report(cargo: Cargo, most_rows: int) -> Report:
    small, large, ratio = cargo.amounts
    rows = [
        ("small cargo", _with_relation(small), "mean stay, if it can bud, as VSVG can"),
        ("large cargo", _with_relation(large), "mean stay, if it cannot, like procollagen"),
        ("large/small", _with_relation(ratio), "the ratio of the stays"),
    ]
    for columns in run.quantities(cargo.result, run.MAIN_QUANTITIES):
        rows += columns.rows  # type: ignore[arg-type]
    comparison = "" if math.isnan(ratio.value) else f" Large cargo stays {ratio.in_words(3)} times as long as small."
    return Report(
        headline=share_in_words(cargo.result) + comparison,
        numbers=[Columns(rows)],
        warnings=[run.warning_of(cargo.status, cargo.note, "the stays")],
        method=[run.model_line(cargo.model), run.method_line(cargo.result)],
    )


def _page(cargo: Cargo, drawing: Drawing, bins: int) -> "Page":
    from vesmat.charts.cargo import cargo_chart
    from vesmat.charts.spec import Page

    return Page([cargo_chart(cargo, drawing.pinned or (cargo.comparison.pinned if cargo.comparison else None))])


KIND = Kind(
    body=_body,
    read=_read,
    rows=lambda cargo: [_row(cargo)],
    read_rows=lambda rows: _read(rows[0]),
    report=_report,
    page=_page,
    points=lambda cargo: [cargo.result],
    is_worth_drawing=lambda cargo: bool(cargo.pulse_chase),
)
