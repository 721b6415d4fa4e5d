"""A scan or a batch."""

import collections
import math
from collections.abc import Sequence
from dataclasses import replace
from operator import attrgetter
from typing import TYPE_CHECKING, Any

from vesmat.analyses.scan.table import Table
from vesmat.io import records
from vesmat.io.records import Record
from vesmat.kinds import Kind
from vesmat.model import held_pair
from vesmat.model.axes import Axes, constant_names, infer_axes
from vesmat.model.fields import to_digits
from vesmat.model.laws import EVENTS
from vesmat.model.parameters import OTHER_PAIR, PARAMETERS, RATES, STEADY
from vesmat.reporting.drawing import Drawing
from vesmat.reporting.numbers import (
    EXCHANGE,
    MATURATION,
    METHODS,
    UNDECIDED,
    counted,
    mechanism,
    number,
    parameter_text,
    stated,
)
from vesmat.reporting.report import Block, Columns, Line, Report
from vesmat.solvers.bounds import CLEAR_ETA
from vesmat.solvers.result import Result
from vesmat.solvers.run import model_and_answers
from vesmat.solvers.settings import Settings

if TYPE_CHECKING:
    from vesmat.reporting.charts import Page

_MOST_PARAMETER_COLUMNS = 4
_LONGEST_LABEL = 24
_MOST_TYPED_DIGITS = 8


def _body(table: Table) -> dict[str, Any]:
    return {
        "held": held_pair(table[0].model),
        "axes": table.axes,
        "settings": table.settings,
        "labels": table.labels,
        "results": map(model_and_answers, table),  # This is lazy, since NetCDF leaves it out.
        "seconds": table.seconds,
    }


def _read(document: Record) -> Table:
    results = [records.result_from_record(record, document["held"]) for record in document["results"]]
    settings = Settings(**document["settings"]) if document["settings"] else None
    axes = records.checked_axes(document, [result.model for result in results])
    return Table(results, axes, document["labels"], settings, records.number(document["seconds"]))


def _computed_values(results: list[Result], pair: tuple[str, ...]) -> int:
    """How many values of a pair have more digits than anybody types."""
    values = {getattr(result.model, name) for result in results for name in pair}
    return sum(value != to_digits(value, _MOST_TYPED_DIGITS) for value in values if value and math.isfinite(value))


def _held(results: list[Result], axes: Axes, rounder: tuple[str, ...]) -> tuple[str, ...]:
    """The pair that is on an axis, or else the one that stays the same, or else the rounder."""
    pairs = (RATES, STEADY)
    scanned = [pair for pair in pairs if axes.keys() & pair]
    constant = [pair for pair in pairs if len({attrgetter(*pair)(result.model) for result in results}) == 1]
    return [*scanned, *(constant if len(constant) == 1 else []), rounder][0]


def table_from_rows(rows: Sequence[Record], labels: dict[str, list[str]] | None = None) -> Table:
    results = [records.result_from_record(row, RATES) for row in rows]
    # CSV does not say which pair was held, and a scan of j alone is also one of the size. Rounder numbers tell.
    derived_first = tuple(sorted((RATES, STEADY), key=lambda pair: -_computed_values(results, pair)))
    axes = {} if labels else infer_axes([result.model for result in results], derived_first)
    if _held(results, axes, rounder=derived_first[-1]) == STEADY:
        results = [replace(each, model=records.model_from_record(each.model.to_dict(), STEADY)) for each in results]
    return Table(results, axes, labels or {})


def _headline(table: Table) -> str:
    verdicts = collections.Counter(mechanism(result) for result in table if result.is_answered or result.tau > 0)
    counts = [
        f"{verdict} at {verdicts[verdict]:,}" for verdict in (EXCHANGE, MATURATION, UNDECIDED) if verdicts[verdict]
    ]
    return f"{counted(len(table), 'point')}: {', '.join(counts) or 'no answer'}."


def _overview(table: Table) -> str:
    """How many points each method computed, the seed if there is just one, and the time taken."""
    parts = [counted(len(table), "point")]
    methods = [METHODS.get(result.method, result.method) for result in table if result.is_answered]
    parts += [f"{count:,} by {method}" for method, count in collections.Counter(methods).most_common()]
    seeds = {result.seed for result in table if result.seed is not None}
    if len(seeds) == 1:
        parts.append(f"seed {seeds.pop()}")
    if not math.isnan(table.seconds):
        parts.append(f"{number(table.seconds, 2)} s")
    return ", ".join(parts)


def _parameters_to_list(table: Table) -> list[str]:
    """A scan's axes, or the first few parameters that vary in a batch, or else the held pair."""
    if table.axes:
        return list(table.axes)
    held = STEADY if all(held_pair(result.model) == STEADY for result in table) else RATES
    names = [name for name in PARAMETERS if name not in (*OTHER_PAIR[held], "vesicle_sites")]
    names += constant_names(result.model for result in table)
    varying = [name for name in names if len({getattr(result.model, name, None) for result in table}) > 1]
    return varying[:_MOST_PARAMETER_COLUMNS] or list(held)


def _listed(table: Table, most_rows: int) -> Columns:
    """A row for each of the first results, which starts with the user's first label if there is one."""
    labels = list(table.labels)[:1]
    parameters = _parameters_to_list(table)
    rows = [[*labels, *parameters, "η", "τ", "method"]]
    for index, result in enumerate(table.results[:most_rows]):
        row = [table.labels[name][index][:_LONGEST_LABEL].replace("\n", " ") for name in labels]
        row += [parameter_text(getattr(result.model, name, None)) for name in parameters]
        row += [stated(result, name, 4).removeprefix("= ") for name in ("eta", "tau")]
        rows.append([*row, result.method if result.is_answered else result.status])
    input_colours = ["ink"] * (len(labels) + len(parameters))
    # A formula may be long, and must not crowd out the answers.
    laws = [column for column, name in enumerate(parameters, len(labels)) if name in EVENTS]
    return Columns(rows, [*input_colours, "blue", "ink", "muted"], wrapping=laws)


def _warnings(table: Table) -> list[str]:
    def having(status: str) -> list[Result]:
        return [result for result in table if result.status == status]

    # Each is for the first of the points that it counts.
    wordings = {
        "unfinished: the command that began them finishes them.": having("unfinished"),
        "of those have a rough η, with its error or as a lower bound.": [
            each for each in having("unfinished") if each.eta >= 0
        ],
        "censored: there η and τ are lower bounds (≥).": having("censored"),
        "of those leave η in doubt, such as: {}.": [each for each in having("censored") if each.eta < CLEAR_ETA],
        "doubtful, where η is unknown, such as: {}.": having("doubtful"),
        "with a note, such as: {}.": [result for result in having("ok") if result.note],
    }
    return [f"{len(points):,} {wording.format(points[0].note)}" for wording, points in wordings.items() if points]


def _report(table: Table, most_rows: int) -> Report:
    is_map = sum(len(values) > 1 for values in table.axes.values()) >= 2
    listed: list[Block] = [_listed(table, most_rows)]
    if len(table) > most_rows:
        listed.append(Line(f"and {len(table) - most_rows:,} more", "muted"))
    numbers, details = ([], listed) if is_map or len(table) > most_rows else (listed, [])
    overview = _overview(table)
    return Report(_headline(table), numbers, _warnings(table), [overview], details, overview)


def _page(table: Table, drawing: Drawing, bins: int) -> "Page":
    from vesmat.reporting.maps import pinned_on_axes_of, table_page

    if drawing.pinned is not None:
        drawing = replace(drawing, pinned=pinned_on_axes_of(table, drawing.pinned))
        if drawing.pinned.axes != table.axes:
            raise drawing.mismatch()
    return table_page(table, drawing)


KIND = Kind(_body, _read, table_from_rows, _report, _page, points=lambda table: table.results)
