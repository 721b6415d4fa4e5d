"""The results of a scan or a batch."""

import collections
import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

from vesmat.errors import unknown
from vesmat.io.csv_out import PINNED_PREFIX
from vesmat.io.records import Record, Typed, checked_axes, columns_under, with_model
from vesmat.model import Model, held_pair
from vesmat.model.axes import Axes, constant_names, infer_axes, points_of
from vesmat.model.laws import EVENTS
from vesmat.model.parameters import OTHER_PAIR, PARAMETERS, RATES, STEADY, shown_name
from vesmat.reporting.drawing import Drawing
from vesmat.reporting.numbers import EXCHANGE, MATURATION, METHODS, UNDECIDED, counted, number, parameter_text
from vesmat.reporting.report import Block, Columns, Line, Report
from vesmat.reporting.tabular import Tabular, as_array, with_all_constants
from vesmat.solvers.bounds import CLEAR_ETA
from vesmat.solvers.result import COLUMNS, UNRESERVED_COLUMNS, Result, model_and_answers, stated
from vesmat.solvers.settings import Settings
from vesmat.version import KIND_COLUMN

if TYPE_CHECKING:
    from vesmat.reporting.charts import Page

_MOST_PARAMETER_COLUMNS = 4
_LONGEST_LABEL = 24

RESULT_COLUMNS = ("format_version", *(name for name in COLUMNS if name not in UNRESERVED_COLUMNS), "held", KIND_COLUMN)
"""The columns of answers whose names no label can have."""
OWN_COLUMNS = frozenset({*PARAMETERS, "time_unit", *RESULT_COLUMNS, *UNRESERVED_COLUMNS})


def is_answer_column(header: list[str], column: int) -> bool:
    """Whether a column of a table that vesmat wrote holds answers. Labels and constants come before format_version."""
    heading = header[column]
    # A comparison has no labels.
    may_be_ours = heading in UNRESERVED_COLUMNS or PINNED_PREFIX + "format_version" in header
    start = header.index("format_version")
    is_reordered = "j" in header[start:]
    return heading in RESULT_COLUMNS or (may_be_ours and (column > start or is_reordered))


@dataclass(frozen=True, eq=False)
class Table(Tabular):
    """A Result for each point. `table[0]` is one of them, and `table["eta"]` is an array in the shape of the axes."""

    kind = "table"
    takes_pinned = True

    results: list[Result] = field(repr=False)
    axes: Axes = field(default_factory=dict)
    labels: dict[str, list[str]] = field(default_factory=dict, repr=False)
    """The columns of a batch that are not parameters."""
    settings: Settings | None = None
    """What was asked for, where that is known."""
    seconds: float = math.nan
    pinned: "Table | None" = field(default=None, repr=False)
    """The results of a pinned model at the same points."""

    def __len__(self) -> int:
        return len(self.results)

    def __iter__(self) -> Iterator[Result]:
        return iter(self.results)

    def __getitem__(self, key: int | str) -> Any:
        if not isinstance(key, str):
            return self.results[key]
        if key in self.labels:
            return as_array(self.labels[key])
        constants = constant_names(result.model for result in self.results)
        if key in PARAMETERS:
            values = [getattr(result.model, key) for result in self.results]
        elif key in constants:
            values = [result.model.constants.get(key) for result in self.results]
        elif key in COLUMNS:
            values = [getattr(result, key) for result in self.results]
        else:
            raise unknown("column", key, [*self.labels, *PARAMETERS, *constants, *COLUMNS])
        return as_array(values).reshape(self.shape)

    def rows(self) -> Iterator[dict[str, Any]]:
        constants = constant_names(result.model for result in self.results)
        pinned_rows = self.pinned.rows() if self.pinned else None
        for index, result in enumerate(self.results):
            labels = {name: values[index] for name, values in self.labels.items()}
            row = with_all_constants(result.row(), constants)
            if pinned_rows:
                row |= {PINNED_PREFIX + name: value for name, value in next(pinned_rows).items()}
            # A label keeps its place and its value even if one of our newer columns has its name.
            yield labels | row | labels if labels else row

    def body(self) -> dict[str, Any]:
        return {
            "held": held_pair(self[0].model),
            "axes": self.axes,
            "settings": self.settings,
            "labels": self.labels,
            "seconds": self.seconds,
            **({"pinned_results": map(model_and_answers, self.pinned)} if self.pinned else {}),
            "results": map(model_and_answers, self),
        }

    @classmethod
    def document_from_rows(cls, rows: Iterator[Record]) -> dict[str, Any]:
        """The results are read as they are asked for, and the labels and any pinned results are filled in meanwhile."""
        first = next(rows)
        has_pinned = PINNED_PREFIX + "format_version" in first
        header = [name for name in first if not (has_pinned and name.startswith(PINNED_PREFIX))]
        pinned_results = []
        answers = [name for column, name in enumerate(header) if is_answer_column(header, column)]
        others = [name for name in header if name and name not in (*answers, *PARAMETERS, "time_unit")]
        labels: dict[str, list[str]] = {name: [] for name in others}

        def results() -> Iterator[Record]:
            for row in itertools.chain([first], rows):
                for name, cells in labels.items():
                    cells.append(row.get(name, ""))
                if has_pinned:
                    pinned_results.append(with_model(columns_under(PINNED_PREFIX, row)))
                yield {name: row[name] for name in answers} | {"model": row}

        return {"results": results(), "labels": labels, "axes": None, "pinned_results": pinned_results}

    @classmethod
    def from_record(cls, record: Record, typed: Typed) -> "Table":
        table = typed({**record, "axes": {}, "labels": {}})
        models = [result.model for result in table]
        constants = constant_names(models)
        labels = {name: list(map(str, cells)) for name, cells in record["labels"].items() if name not in constants}
        if any(len(cells) != len(table) for cells in labels.values()):
            raise ValueError("its labels do not match its points")
        if record["axes"] is not None:
            axes = checked_axes(record["axes"], models)
        else:
            held = held_pair(models[0])
            axes = {} if labels else infer_axes(models, (OTHER_PAIR[held], held))
        pinned = None
        if record.get("pinned_results"):
            pinned = replace(typed({"results": record["pinned_results"]}), axes=axes, settings=table.settings)
            if len(pinned) != len(table):
                raise ValueError("its pinned points do not match its own")
        return replace(table, labels=labels, axes=axes, pinned=pinned)

    def pinned_model(self) -> Model | None:
        return self.pinned[0].model if self.pinned else None

    def points(self) -> list[Result]:
        return self.results

    def describe(self, most_rows: int) -> Report:
        is_map = sum(len(values) > 1 for values in self.axes.values()) >= 2
        listed: list[Block] = [_listed(self, most_rows)]
        if len(self) > most_rows:
            listed.append(Line(f"and {len(self) - most_rows:,} more", "muted"))
        numbers, details = ([], listed) if is_map or len(self) > most_rows else (listed, [])
        overview = _overview(self)
        comparison = _comparison(self)
        warnings = _warnings(self) + [f"Pinned model: {each}" for each in _warnings(self.pinned or [])]
        headline = f"{_headline(self)} {comparison}".strip()
        return Report(headline, numbers, warnings, [overview], details, f"{comparison} {overview}".strip())

    def draw(self, drawing: Drawing) -> "Page":
        """A curve for one axis, a map for two, and several maps for more. A batch has a point for each row."""
        from vesmat.analyses.scan.charts import curve_chart, maps_page
        from vesmat.reporting.charts import Page
        from vesmat.reporting.maps import axis_of, rows_chart

        pinned = self.pinned.results if self.pinned else []
        if drawing.pinned is not None:
            aligned = _pinned_on_axes_of(self, drawing.pinned)
            if aligned.axes != self.axes:
                raise drawing.mismatch()
            pinned = aligned.results
        axes: dict[str, Sequence[Any]] = {name: values for name, values in self.axes.items() if len(values) > 1}
        if not axes and len(pinned) == 1:
            return self[0].draw(replace(drawing, pinned=pinned[0]))
        if not axes:
            return Page([rows_chart([result.amount("eta") for result in self], self.labels)])
        if len(axes) == 1:
            ((name, values),) = axes.items()
            return Page([curve_chart(axis_of(name, values), self.results, pinned, drawing)])
        return maps_page(axes, self.results, pinned, drawing)


def _pinned_on_axes_of(table: Table, pinned: Table) -> Table:
    """The pinned results, repeated along each constant that is an axis of the table but that their model lacks."""
    lacking = [name for name in table.axes if name not in pinned.axes and name not in PARAMETERS]
    shared = {name: values for name, values in table.axes.items() if name not in lacking}
    is_same_grid = list(pinned.axes.items()) == list(shared.items()) if shared else len(pinned) == 1
    if not (lacking and is_same_grid):
        return pinned
    by_point = dict(zip(itertools.product(*shared.values()), pinned, strict=True))
    return Table([by_point[tuple(point[name] for name in shared)] for point in points_of(table.axes)], table.axes)


def _headline(table: Table) -> str:
    verdicts = collections.Counter(result.verdict for result in table if result.is_answered or result.tau > 0)
    counts = [
        f"{verdict} at {verdicts[verdict]:,}" for verdict in (EXCHANGE, MATURATION, UNDECIDED) if verdicts[verdict]
    ]
    return f"{counted(len(table), 'point')}: {', '.join(counts) or 'no answer'}."


def _comparison(table: Table) -> str:
    """What sets any pinned model apart, and what that does to η and the verdict."""
    if not table.pinned:
        return ""
    differences = table.pinned_in_words()
    known = [
        (before, now) for before, now in zip(table.pinned, table, strict=True) if before.status == now.status == "ok"
    ]
    if not known:
        return differences
    shifts = [now.eta - before.eta for before, now in known]
    flipped = sum({before.verdict, now.verdict} == {EXCHANGE, MATURATION} for before, now in known)
    return (
        f"{differences} Where both have an η, this model's differs by {min(shifts):+.3f} to {max(shifts):+.3f}, and "
        f"its verdict at {flipped:,} of {counted(len(known), 'point')}."
    )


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
    of_pinned = ["pinned η"] if table.pinned else []
    rows = [[*labels, *map(shown_name, parameters), "η", *of_pinned, "τ", "method"]]
    for index, result in enumerate(table.results[:most_rows]):
        row = [table.labels[name][index][:_LONGEST_LABEL].replace("\n", " ") for name in labels]
        row += [parameter_text(getattr(result.model, name, None)) for name in parameters]
        shown = [(result, "eta"), *([(table.pinned[index], "eta")] if table.pinned else []), (result, "tau")]
        row += [stated(each, name, 4).removeprefix("= ") for each, name in shown]
        rows.append([*row, result.method if result.is_answered else result.status])
    input_colours = ["ink"] * (len(labels) + len(parameters))
    # A formula may be long, and must not crowd out the answers.
    laws = [column for column, name in enumerate(parameters, len(labels)) if name in EVENTS]
    return Columns(rows, [*input_colours, "blue", *["pink"] * len(of_pinned), "ink", "muted"], wrapping=laws)


def _warnings(table: Iterable[Result]) -> list[str]:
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
