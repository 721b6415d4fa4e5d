"""A table of models, one a row."""

import collections
import hashlib
import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from vesmat.analyses.scan import batch_checks as checks
from vesmat.analyses.scan.batch_columns import BatchColumns, classify_columns, count_constants, count_parameters
from vesmat.analyses.scan.table import OWN_COLUMNS
from vesmat.errors import InputError, quoted
from vesmat.io import migrations
from vesmat.io.cells import (
    NumberStyle,
    Row,
    constants_of,
    is_blank,
    is_dash,
    is_gap,
    is_spreadsheet_error,
    label_text,
    law_text,
    refuse_spreadsheet_damage,
)
from vesmat.io.csv_in import rows_in
from vesmat.io.records import held_in
from vesmat.io.sheets import LARGEST_TABLE, NoHeader, Sheet, read_sheet, sheet_of
from vesmat.io.text import PathLike, name_of, read_bytes
from vesmat.model import Model, departures, given_parameters, held_pair, holding, in_unit_of, with_entered
from vesmat.model.axes import axis_field
from vesmat.model.constants import constants_used
from vesmat.model.entry import overridden, refuse_decimal_commas
from vesmat.model.laws import EVENTS
from vesmat.model.parameters import ALL_RATES, PARAMETERS
from vesmat.model.units import TIME_UNIT, Rate, rate_unit
from vesmat.reporting.numbers import with_units
from vesmat.solvers.settings import SETTINGS, Progress, Settings, warn_of_rounded_seeds

# These settings say how hard to work. They can contradict each other, so they are taken from one source together.
_EFFORT_SETTINGS = ("method", "runs", "tol")
# A row with written laws takes milliseconds to check, so the reading of a long table reports its progress.
_ROWS_PER_REPORT = 500


@dataclass(frozen=True)
class Batch:
    tasks: list[tuple[Model, Settings]]
    labels: dict[str, list[str]]
    lines: Sequence[int] = ()
    """Each row's number as its author sees it, if a person wrote the rows."""
    replicates: Sequence[tuple[int, int]] = ()
    """For each row that repeats a model and has no seed of its own: its position, and which repeat it is."""

    def digests(self, common_seed: int | None) -> Iterator[str]:
        """A hash of the labels, models and settings, by which a journal knows its batch. Older ones' hashes follow."""
        # The common seed is left out, since the journal compares it separately and may also supply it.
        settings = {own: (replace(own, seed=None) if own.seed == common_seed else own).asked() for _, own in self.tasks}
        for labels, former in migrations.former_batches(self.labels):
            digest = hashlib.sha256(ascii(labels).encode())
            for model, own in self.tasks:
                digest.update(ascii((former(departures(model)), settings[own])).encode())
            yield digest.hexdigest()


def _row_settings(flags: Settings, row: dict[str, Any], is_own_output: bool) -> Settings:
    """A row's settings, combined with those that the flags give for the whole table.

    In a user's table the row wins. In our own output the row only records how it was once computed, so the flags win.
    """
    if not row:
        return flags
    if is_own_output:
        defaults = row
        overrides = flags.asked()
        effort = {*_EFFORT_SETTINGS, "max_events"}
    else:
        defaults = flags.asked()
        overrides = row
        effort = set(_EFFORT_SETTINGS)
        # A row's method or runs replaces --quick. A row's tol only sets how precise the quick answer is.
        if "method" in row or "runs" in row:
            effort.add("quick")
    if overrides.keys() & {*_EFFORT_SETTINGS, "quick"}:
        defaults = {name: value for name, value in defaults.items() if name not in effort}
    return Settings.parse(**defaults | overrides)


def _without_units_row(sheet: Sheet, columns: BatchColumns) -> Sheet:
    """The sheet without the row of units under its header, if it has one. Those are added to `columns`."""
    fields = columns.fields
    _, cells = sheet.rows[0]
    filled = {field.name: cells[column] for column, field in fields.items() if not is_blank(cells[column])}
    texts = {name: str(cell).strip(" ()[]") for name, cell in filled.items() if not is_dash(cell)}
    if filled and not texts and len(sheet.rows) > 1:
        # No parameter has a unit.
        return replace(sheet, rows=sheet.rows[1:])
    rate_texts = {text for name, text in texts.items() if name in ALL_RATES}
    other_texts = [text for name, text in texts.items() if name not in ALL_RATES]
    units = {rate_unit(text) for text in rate_texts}
    rates_are_units = bool(units) and None not in units
    # The digit 1 does not count, since it is the unit of a pure number.
    others_have_numbers = any(re.search(r"[02-9]", text) for text in other_texts)
    if len(sheet.rows) < 2 or not rates_are_units or others_have_numbers:
        return sheet
    for column, field in fields.items():
        if field.name in ALL_RATES and (unit := rate_unit(texts.get(field.name, ""))):
            columns.units[column] = unit
    return replace(sheet, rows=sheet.rows[1:])


def _read_row(
    row: Row, header: list[str], columns: BatchColumns, style: NumberStyle
) -> tuple[dict[str, Any], list[str]]:
    """The parameters and settings in a row, by name, and a message for each cell that cannot be read."""
    line, cells = row
    values = {}
    problems = []
    for column, field in columns.fields.items():
        cell = cells[column]
        # Our own output has runs = 0 for a method that does not simulate.
        means_no_runs = columns.is_own_output and field.name == "runs" and cell in ("0", 0)
        if is_gap(cell) or means_no_runs:
            continue
        try:
            if field.takes_formula and is_spreadsheet_error(cell):
                raise InputError(f"a spreadsheet has run the law and left {cell}: type it with an apostrophe in front.")
            refuse_spreadsheet_damage(field.name, cell)
            if field.takes_formula:
                cell = law_text(cell, style)
            values[field.name] = field.parse(cell if field.choices else style.plain(field.name, cell))
            if field.takes_formula and not columns.is_own_output:
                refuse_decimal_commas({field.name: values[field.name]})
            if column in columns.units and not isinstance(values[field.name], Rate):
                values[field.name] = Rate(values[field.name], columns.units[column])
        except InputError as error:
            problems.append(f"row {line}, column {quoted(header[column])}: {error}")
    if not values and not problems and any(is_spreadsheet_error(cells[column]) for column in columns.labels):
        problems.append(f"row {line} holds only a spreadsheet's error: mend its formula, or delete the row.")
    return values, problems


def _row_model(model: Model, given: dict[str, Any], has_constants: bool) -> Model:
    """The model of one row. A constant that its laws lack is left out, since it is meant for other rows."""
    if has_constants:
        used = constants_used(vars(model) | given)
        given = {name: value for name, value in given.items() if name in (*PARAMETERS, *used, "time_unit")}
    return with_entered(model, given, may_lack_rates=True)


def _as_saved_today(sheet: Sheet, source: str) -> tuple[Sheet, list[tuple[str, ...]] | None]:
    """A table that vesmat wrote, as `load` reads it, and the held pair of each row if it has those."""
    try:
        rows = list(migrations.headings(rows_in(sheet, OWN_COLUMNS))())
        held_pairs = list(map(held_in, rows)) if all(row.get("held") for row in rows) else None
    except ValueError as error:
        raise InputError(f"in {source}: {error}") from None
    header = list(dict.fromkeys(name for row in rows for name in row))
    cells = [(line, list(map(row.get, header))) for (line, _), row in zip(sheet.rows, rows, strict=True)]
    return replace(sheet, header=header, rows=cells), held_pairs


def batch_from(
    sheet: Sheet, source: str, model: Model, settings: Settings, defaults: dict[str, Any], progress: Progress | None
) -> Batch:
    """The batch in a sheet. What a row leaves out is taken from `defaults`, `model` and `settings`.

    Every row is checked before anything is raised, so that one error names each bad row and column.
    """
    held_pairs = None
    if "format_version" in sheet.header:
        sheet, held_pairs = _as_saved_today(sheet, source)
    columns = classify_columns(sheet, source, model.to_dict() | defaults)
    sheet = _without_units_row(sheet, columns)
    style = NumberStyle((cells[column] for _, cells in sheet.rows for column in columns.fields), sheet.points_expected)
    outside = (*given_parameters(model), *defaults)
    headed = tuple(field.name for field in columns.fields.values())
    if not columns.is_own_output:
        checks.refuse_summary_rows(sheet, columns, source)
        checks.refuse_lookalikes(sheet, columns, outside, source)
    has_constants = not {*defaults, *headed} <= {*PARAMETERS, *SETTINGS}
    tasks: list[tuple[Model, Settings]] = []
    problems = []
    set_by_row = []
    repeats = collections.defaultdict[Model, Iterator[int]](itertools.count)
    replicates = []
    for count, (line, cells) in enumerate(sheet.rows, 1):
        if progress and count % _ROWS_PER_REPORT == 0:
            progress(count, len(sheet.rows))
        values, bad_cells = _read_row((line, cells), sheet.header, columns, style)
        if bad_cells:
            problems += bad_cells
            continue
        set_by_row.append(checks.determined_by(tuple(values)))
        parameters = {name: value for name, value in values.items() if name not in SETTINGS}
        own_settings = {name: values[name] for name in SETTINGS if name in values}
        try:
            given = overridden(defaults, parameters) if defaults else parameters
            checks.refuse_blank_rates(held_pair(model), tuple(given), outside, headed)
            row_model = _row_model(model, given, has_constants)
            if held_pairs:
                row_model = holding(row_model, held_pairs[count - 1])
            if tasks:
                row_model = in_unit_of(row_model, tasks[0][0])
            shares_seed = "seed" not in own_settings or (columns.is_own_output and settings.seed is not None)
            if shares_seed and (repeat := next(repeats[row_model])):
                replicates.append((len(tasks), repeat))
            tasks.append((row_model, _row_settings(settings, own_settings, columns.is_own_output)))
        except InputError as error:
            problems.append(f"row {line}: {error}")
    if problems:
        raise checks.error_listing(problems, sheet, source)
    models = [row_model for row_model, _ in tasks]
    checks.refuse_unused_constants(defaults, models)
    labels = {name: [label_text(cells[column]) for _, cells in sheet.rows] for column, name in columns.labels.items()}
    batch = Batch(tasks, labels, [line for line, _ in sheet.rows], replicates)
    checks.warn_of_doubts(columns, model, batch.lines, set_by_row, models)
    warn_of_rounded_seeds(row_settings.seed for _, row_settings in tasks if row_settings.seed != settings.seed)
    return batch


def parse_defaults(given: Mapping[str, Any] | None) -> dict[str, Any]:
    """Checked laws, constants and rates that hold for each row which has none of its own."""
    defaults = {}
    for name, value in (given or {}).items():
        field = TIME_UNIT if name == TIME_UNIT.name else axis_field(name)
        defaults[field.name] = field.parse(value)
    refuse_decimal_commas(defaults)
    return defaults


def read_batch(
    path: PathLike,
    model: Model,
    settings: Settings,
    encoding: str | None = None,
    defaults: dict[str, Any] | None = None,
    progress: Progress | None = None,
) -> Batch:
    defaults = defaults or {}
    source = name_of(path)
    wanted = "parameters, such as j, km and k"
    data = read_bytes(path, LARGEST_TABLE)
    try:
        sheet = read_sheet(data, source, count_parameters, wanted, encoding)
    except NoHeader:
        laws = model.to_dict() | defaults
        constants = {name for event in EVENTS for name in constants_of(event, [laws[event]])}
        sheet = read_sheet(data, source, lambda cells: count_constants(cells, constants), wanted, encoding)
    return batch_from(sheet, source, model, settings, defaults, progress)


def batch_of_rows(
    rows: Any, model: Model, settings: Settings, defaults: dict[str, Any], progress: Progress | None
) -> Batch:
    """The batch of a DataFrame, a Dataset, or some models or mappings."""
    is_frame_or_dataset = hasattr(rows, "ndim") or hasattr(rows, "data_vars")
    if isinstance(rows, Iterable) and not is_frame_or_dataset:
        rows = [with_units(row.to_dict()) if isinstance(row, Model) else row for row in rows]
    sheet = sheet_of(rows, "rows must be a file name, a DataFrame, or at least one Model or mapping.")
    return batch_from(sheet, "the rows", model, settings, defaults, progress)
