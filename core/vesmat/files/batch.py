"""A table of models, one a row."""

import functools
import logging
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from vesmat.errors import InputError, nearest, quoted
from vesmat.files.cells import is_blank, is_gap, is_spreadsheet_error, is_summary, label_text, refuse_if_spoilt
from vesmat.files.numbers import NumberStyle
from vesmat.files.sheets import LARGEST_TABLE, Sheet, read_sheet, sheet_of
from vesmat.files.text import PathLike, name_of, read_bytes
from vesmat.model import Model, defining, idle_parameters, with_checked
from vesmat.model.fields import Field, squash
from vesmat.model.parameters import OTHER_PAIR, PARAMETERS, RATES
from vesmat.model.units import rate_unit
from vesmat.result import ANSWERS
from vesmat.settings import SETTINGS, Settings, warn_of_rounded_seeds
from vesmat.words import exactly, rows_in_words

RESULT_COLUMNS = ("format_version", *ANSWERS)
_EFFORT = ("method", "runs", "tol")
_ERRORS_SHOWN = 10
_log = logging.getLogger("vesmat")


@dataclass(frozen=True)
class Batch:
    tasks: list[tuple[Model, Settings]]
    labels: dict[str, list[str]]
    lines: Sequence[int] = ()
    """Each row's number as its author sees it, if a person wrote the rows."""


def count_parameters(cells: list[Any]) -> int:
    return len({field.name for cell in cells if isinstance(cell, str) and (field := _parameter(cell))})


def _parameter(heading: str) -> Field | None:
    # Windows writes β as ß in a code page that lacks it, and NumPy starts a header with #.
    return PARAMETERS.find(heading.strip().lstrip("#").replace("ß", "β")) if heading.strip("# ") else None


def _resemblance(heading: str) -> str | None:
    word = squash(re.sub(r"[(\[].*|/\s*(s|sec|min|h)$", "", heading)).casefold()
    if field := PARAMETERS.find(word):
        return field.name
    lookalikes = {"n": "size", "a": "alpha", "b": "beta", "jo": "j", "kn": "km", "mk": "km", "kmat": "km", "vn": "nv"}
    return lookalikes.get(word) or nearest(word, PARAMETERS, cutoff=0.74)


def _columns(sheet: Sheet, source: str, ours: bool) -> tuple[dict[int, Field], dict[int, str]]:
    """The columns that set something, and the names under which the others pass through."""
    fields: dict[int, Field] = {}
    labels: dict[int, str] = {}
    for column, heading in enumerate(sheet.header):
        cells = [row[column] for _, row in sheet.rows if not is_blank(row[column])]
        field = _parameter(heading) or SETTINGS.find(heading)
        if field is SETTINGS["method"] and not any(str(cell).strip().lower() in field.choices for cell in cells):
            field = None  # the experimenter's method, not ours
        if field and field in fields.values():
            raise InputError(
                f"{source} has two columns for {field.name}, the second headed {quoted(heading)}: keep one."
            )
        if field:
            fields[column] = field
        elif heading in ("?", "\ufffd"):
            raise InputError(
                f"{source} has a column headed {quoted(heading)}, as when α or β is saved in a code page that "
                "lacks it: head it alpha or beta."
            )
        elif (heading or cells) and not (ours and heading in RESULT_COLUMNS):
            name = heading or f"column_{column + 1}"
            if not ours and name not in RESULT_COLUMNS and (guess := _resemblance(name)):
                _log.warning("column %s is passed through as a label. Did you mean '%s'?", quoted(name), guess)
            while name in RESULT_COLUMNS or name in labels.values():
                name += "_input"
            labels[column] = name
    names = {field.name: sheet.header[column] for column, field in fields.items()}
    if "nv" not in names and squash(names.get("vesicle_sites", "")) == "Nv":
        _log.warning("column 'N_v' is the paper's N_v (vesicle_sites), which leaves η alone. Did you mean 'n_v'?")
    return fields, labels


def cell_value(field: Field, cell: Any, style: NumberStyle) -> Any:
    refuse_if_spoilt(field.name, cell)
    return field.parse(cell if field.choices else style.plain(field.name, cell))


def _row_settings(flags: Settings, row: dict[str, Any], ours: bool) -> Settings:
    """A row's own settings win, except that those recorded in our own output give way to any that are asked for."""
    first, later = (row, flags.asked()) if ours else (flags.asked(), row)
    if later.keys() & {*_EFFORT, "quick"}:
        # A row's own tol only sets how precise a quick answer is.
        dropped = (*_EFFORT, "max_events") if ours else (*_EFFORT, *["quick"] * bool(row.keys() & {"method", "runs"}))
        first = {name: value for name, value in first.items() if name not in dropped}
    return Settings.parse(**first | later) if row else flags


def _without_units_row(sheet: Sheet, fields: dict[int, Field], source: str) -> Sheet:
    """A row of units under the header is passed over, provided that the rates share one."""
    line, cells = sheet.rows[0]
    units = {f.name: str(cells[c]).strip(" ()[]") for c, f in fields.items() if not is_blank(cells[c])}
    of_rates = {units.pop(name) for name in (*RATES, "km") if name in units}
    factors = set(map(rate_unit, of_rates))
    if len(sheet.rows) < 2 or not factors or None in factors or re.search(r"[02-9]", "".join(units.values())):
        return sheet
    if len(factors) > 1:
        listed = " and ".join(map(quoted, sorted(of_rates)))
        raise InputError(f"{source}, row {line} gives the rates in {listed}: convert them all to one unit of time.")
    return replace(sheet, rows=sheet.rows[1:])


@functools.cache  # so that a million rows share a few sets
def _settled_by(named: tuple[str, ...]) -> set[str]:
    """The parameters that are named, and the pair that follows from a named pair."""
    return {*named, *(name for pair, other in OTHER_PAIR.items() if set(pair) <= set(named) for name in other)}


def _warn_of_doubts(batch: Batch, settled: list[set[str]], columns: list[str], model: Model, ours: bool) -> None:
    """`settled` has the parameters that each row sets, and `columns` those that the header names."""
    asked, defaults = defining(model), Model().to_dict()
    if unused := [name for name in asked if asked[name] != defaults[name] and all(name in row for row in settled)]:
        _log.warning("every row overrides the %s given outside the table.", " and ".join(unused))
    if "tau_input" in batch.labels and "km" not in columns:
        _log.warning(
            "tau is only a label here, and km is %g. To find km from a measured τ, use `vesmat infer`.", model.km
        )
    for name in () if ours else columns:
        if getattr(model, name) == defaults[name] and any(name in row for row in settled):
            gaps = [
                line
                for line, row, (own, _) in zip(batch.lines, settled, batch.tasks, strict=True)
                if name not in row and name not in idle_parameters(own) and getattr(own, name) == defaults[name]
            ]
            if gaps:
                _log.warning(
                    "%s is blank in %s, and takes the default, %s.", name, rows_in_words(gaps), exactly(defaults[name])
                )


def batch_from(sheet: Sheet, source: str, model: Model, settings: Settings) -> Batch:
    """Check every row. One error names each bad row and column."""
    ours = "format_version" in sheet.header
    fields, labels = _columns(sheet, source, ours)
    sheet = _without_units_row(sheet, fields, source)
    style = NumberStyle((cells[column] for _, cells in sheet.rows for column in fields), sheet.points_expected)
    line, last = sheet.rows[-1]
    if any(is_summary(last[column]) for column in labels):
        _log.warning("row %d looks like a spreadsheet's summary, but is run as a model like the rest.", line)
    tasks, errors, settled = [], [], []
    for line, cells in sheet.rows:
        values, problems = {}, []
        for column, field in fields.items():
            if is_gap(cells[column]) or (ours and field.name == "runs" and cells[column] in ("0", 0)):
                continue
            try:
                values[field.name] = cell_value(field, cells[column], style)
            except InputError as error:
                problems.append(f"row {line}, column {quoted(sheet.header[column])}: {error}")
        if not values and not problems and any(is_spreadsheet_error(cells[column]) for column in labels):
            problems.append(f"row {line} holds only a spreadsheet's error: mend its formula, or delete the row.")
        settled.append(_settled_by(tuple(values)))
        try:
            own = {name: values.pop(name) for name in SETTINGS if name in values}
            if not problems:
                tasks.append((with_checked(model, values), _row_settings(settings, own, ours)))
        except InputError as error:
            problems.append(f"row {line}: {error}")
        errors += problems
    if errors:
        more = [f"and {len(errors) - _ERRORS_SHOWN:,} more"] * (len(errors) > _ERRORS_SHOWN)
        raise InputError(f"in {source}, " + "\n  ".join(errors[:_ERRORS_SHOWN] + more))
    texts = {name: [label_text(cells[column]) for _, cells in sheet.rows] for column, name in labels.items()}
    batch = Batch(tasks, texts, [line for line, _ in sheet.rows])
    _warn_of_doubts(batch, settled, [field.name for field in fields.values() if field.name in PARAMETERS], model, ours)
    warn_of_rounded_seeds(own.seed for _, own in tasks if own.seed != settings.seed)
    return batch


def read_batch(path: PathLike, model: Model, settings: Settings, encoding: str | None = None) -> Batch:
    source, wanted = name_of(path), "parameters, without units, such as j, km and k"
    sheet = read_sheet(read_bytes(path, LARGEST_TABLE), source, count_parameters, wanted, encoding)
    return batch_from(sheet, source, model, settings)


def batch_of_rows(rows: Any, model: Model, settings: Settings) -> Batch:
    """The batch of a DataFrame, a Dataset, or some models or mappings."""
    if isinstance(rows, Iterable) and not hasattr(rows, "ndim") and not hasattr(rows, "data_vars"):
        rows = [row.to_dict() if isinstance(row, Model) else row for row in rows]
    sheet = sheet_of(rows, "rows must be a file name, a DataFrame, or at least one Model or mapping.")
    return batch_from(sheet, "the rows", model, settings)
