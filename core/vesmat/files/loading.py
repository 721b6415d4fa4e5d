"""Opening a file that vesmat saved: telling its format and what it holds, and handing its records to `records`."""

import dataclasses
import json
import math
import re
from typing import Any

import numpy as np

from vesmat.axes import Axes, infer_axes, parse_axes
from vesmat.boundaries import Boundary
from vesmat.errors import InputError, quoted
from vesmat.files import netcdf, records
from vesmat.files.batch_columns import RESULT_COLUMNS, is_answer_column
from vesmat.files.csv_out import TRACE_COLUMNS, unescape_formula
from vesmat.files.exports import Stamp, stamp_in
from vesmat.files.law_cells import constant_columns, constants_of, law_text
from vesmat.files.numbers import NumberStyle
from vesmat.files.records import Record
from vesmat.files.sheets import LARGEST_TABLE, Sheet, read_sheet
from vesmat.files.text import PathLike, decode, name_of, read_bytes
from vesmat.model import Model, held_pair, with_checked
from vesmat.model.laws import EVENTS
from vesmat.model.parameters import OTHER_PAIR, PARAMETERS, RATES, STEADY
from vesmat.paths import SERIES, PathSettings, Trace, from_states
from vesmat.questions.fitting.findings import Fit
from vesmat.result import ADDED_IN_FORMAT_4, Result, warn_of_old_simulations
from vesmat.settings import Settings
from vesmat.table import Table, maturation_column
from vesmat.version import check_format, has_written_laws

Stored = Result | Table | Boundary | Trace | Fit

# In a table of results or crossings, any other column is a user's label.
# The maturation law and the constants are not among these, since their columns differ from table to table.
_TABLE_COLUMNS = {*PARAMETERS, *RESULT_COLUMNS, "ratio_se", "tol"} - {"maturation"}
_OWN_COLUMNS = {*_TABLE_COLUMNS, *TRACE_COLUMNS}

# How the other files that vesmat writes begin, and what to tell a user who tries to open one.
_NOT_RESULTS = {
    rb"[0-9a-f]{8} \{": "is an unfinished scan: run the same command again to finish it",
    rb"run,t_mat,": "holds single runs, for other programs: to draw them again, save --out FILE.json",
    rb"panel,title,(?!.*format_version)": "holds the points of a plot, for other programs: `vesmat figure` draws it",
    rb"\x89PNG|%PDF|(<\?xml.*)?<svg": "is a picture, with no data in it: open the .csv or .json of the same view",
    rb"<\?xml.*<sbml": "is SBML, which is for other programs: save the model as .toml to open it again",
}
_COMMAND_FOR_REPORT = {
    "theory": "theory",
    "inference": "infer",
    "figure": "figure",
    "cargo": "cargo",
    "sensitivity": "sensitivity",
}
# The CSV file of each of these reports is known by one of its columns.
_REPORT_WITH_COLUMN = {"stay_ratio": "cargo", "d_log_tau": "sensitivity"}
# These bytes may precede the first brace of JSON: a byte-order mark, the zeros of UTF-16 or UTF-32, and white space.
_JSON_PADDING = b"\xef\xbb\xbf\xff\xfe\0 \t\r\n"


def _report_error(kind: str) -> InputError:
    return InputError(
        f"it is a report for other programs to read: `vesmat {_COMMAND_FOR_REPORT[kind]}` draws it again."
    )


def _plot_export_error(stamp: Stamp) -> InputError:
    return InputError(
        "it holds the points of a plot, not a result: open it in vesmat-tui, or make it again by "
        f"{quoted(stamp.command)}."
    )


# JSON and NetCDF, which are both read into a document


def _series_arrays(series: Record) -> dict[str, np.ndarray]:
    return {name: np.array(series[name], float) for name in SERIES}


def _trace_from_document(document: Record) -> Trace:
    """A trace may lack its settings and model, if it came from CSV, or its paths, if only their mean was kept."""
    settings = model = paths = None
    stored_settings = document["settings"]
    if document["model"]:
        model = records.model_from_record(document["model"], document["held"])
    if stored_settings:
        settings = PathSettings(**stored_settings | {"start": tuple(stored_settings["start"])})
    times = np.array(document["t"], float)
    if document["paths"]:
        paths = _series_arrays(document["paths"])
    return Trace(
        model=model,
        settings=settings,
        t=times,
        paths=paths,
        mean=_series_arrays(document["mean"]),
        sd=_series_arrays(document["sd"]),
        **{name: document[name] for name in ("runs", "events", "matured", "censored", "thinned")},
    )


def _checked_axes(document: Record, models: list[Model]) -> Axes:
    if not models:
        raise ValueError("it has no points")
    axes = parse_axes(document["axes"], models[0])
    grid_points = math.prod(len(values) for values in axes.values())
    if axes and grid_points != len(models):
        raise ValueError("its points do not fill its axes")
    return axes


def _table_from_document(document: Record) -> Table:
    results = [records.result_from_record(record, document["held"]) for record in document["results"]]
    settings = Settings(**document["settings"]) if document["settings"] else None
    seconds = records.number(document["seconds"])
    axes = _checked_axes(document, [result.model for result in results])
    return Table(results, axes, document["labels"], settings, seconds)


def _from_document(document: Record) -> Stored:
    check_format(document["format_version"])
    kind = document["kind"]
    if kind == "run":
        return records.result_from_record(document, document["held"])
    if kind == "table":
        return _table_from_document(document)
    if kind == "boundary":
        crossings = [records.crossing_from_record(record) for record in document["crossings"]]
        return Boundary(crossings, _checked_axes(document, [crossing.model for crossing in crossings]))
    if kind == "fit":
        return records.fit_from_record(document)
    if kind == "trace":
        return _trace_from_document(document)
    if stamp := stamp_in(document.get("stamp", {})):
        raise _plot_export_error(stamp)
    raise _report_error(kind)


# CSV and spreadsheets, whose columns show what they hold


def _plain_rows(sheet: Sheet, names: list[str], own_columns: set[str]) -> list[dict[str, Any]]:
    """The rows by column name, with our own numbers as Python reads them, in case a spreadsheet has rewritten them."""
    numeric_names = own_columns - set(records.TEXT_FIELDS)
    numeric = {column: name for column, name in enumerate(names) if name in numeric_names}
    style = NumberStyle((cells[column] for _, cells in sheet.rows for column in numeric), sheet.points_expected)
    rows = []
    for _, cells in sheet.rows:
        row = dict(zip(names, cells, strict=True))
        for column, name in numeric.items():
            row[name] = style.plain(name, cells[column])
        for event in own_columns & set(EVENTS) & row.keys():
            row[event] = law_text(row[event], style)
        rows.append(row)
    return rows


def _trace_from_rows(rows: list[dict[str, Any]]) -> Trace:
    table = np.array([[records.number(row[name]) for name in TRACE_COLUMNS] for row in rows])
    runs = len(np.unique(table[:, TRACE_COLUMNS.index("run")]))
    by_run = table.reshape(runs, -1, len(TRACE_COLUMNS))
    times_by_run = by_run[:, :, TRACE_COLUMNS.index("t")]
    states = by_run[:, :, -len(SERIES) :]
    times = times_by_run[0]
    if not (times_by_run == times).all():
        raise ValueError("its runs are not on one grid of times")
    stamp = stamp_in(rows[0])
    if stamp is None:
        return from_states(None, None, times, states)
    # Only the explorer's exports have a stamp, and they hold a single run.
    settings = PathSettings.parse(stamp.model, seed=stamp.seed)
    immature_at_end = states[0, -1, SERIES.index("a")]
    return from_states(stamp.model, settings, times, states, matured=int(immature_at_end == 0))


def _boundary_from_rows(rows: list[dict[str, Any]]) -> Boundary:
    crossings = [records.crossing_from_record(row) for row in rows]
    # The parameter that was solved for is the answer at each point, so it must not be taken for an axis.
    parameter = crossings[0].parameter
    same_value = {parameter: records.stand_in(parameter)}
    models = [with_checked(crossing.model, same_value, may_lack_rates=True) for crossing in crossings]
    return Boundary(crossings, infer_axes(models, (OTHER_PAIR[held_pair(models[0])],)))


def _held_steady_state(results: list[Result], axes: Axes) -> bool:
    """Whether size and ratio were held fixed, rather than the rates. CSV does not say, so this is a guess."""
    if any(name in axes for name in STEADY):
        return True
    if any(name in axes for name in RATES):
        return False
    distinct_rates = {(result.model.j, result.model.k) for result in results}
    return len(distinct_rates) > 1


def _results_from_rows(rows: list[dict[str, Any]], labels: dict[str, list[str]]) -> Result | Table:
    results = [records.result_from_record(row, RATES) for row in rows]
    if len(results) == 1 and not labels:
        return results[0]
    axes = {} if labels else infer_axes([result.model for result in results])
    if _held_steady_state(results, axes):
        results = [
            dataclasses.replace(result, model=records.model_from_record(result.model.to_dict(), STEADY))
            for result in results
        ]
    return Table(results, axes, labels)


def _law_columns(sheet: Sheet, names: list[str]) -> dict[int, str]:
    """The columns of the maturation law and of the constants, by position. A file before format 3 has none."""
    versions = {cells[names.index("format_version")] for _, cells in sheet.rows}
    if not any(map(has_written_laws, versions)):
        return {}
    heading = maturation_column(names)
    if heading is None:
        raise KeyError("maturation")
    constants: set[str] = set()
    for event in EVENTS:
        column = names.index(heading if event == "maturation" else event)
        constants |= constants_of(event, (cells[column] for _, cells in sheet.rows))
    return {names.index(heading): "maturation"} | constant_columns(sheet.header, constants)


def _rows_and_labels(
    sheet: Sheet, names: list[str], further_numbers: set[str]
) -> tuple[list[dict[str, Any]], dict[str, list[str]]]:
    """The records in a table, and its other columns. `further_numbers` are ours only in this kind of table."""
    law_columns = _law_columns(sheet, names)
    own_columns = {
        column: name for column, name in enumerate(names) if name in _TABLE_COLUMNS or is_answer_column(names, column)
    } | law_columns
    labels = {
        unescape_formula(name): [records.label(cells[column]) for _, cells in sheet.rows]
        for column, name in enumerate(names)
        if name and column not in own_columns
    }
    # A label that has the name of a newer column must stay out of the records, where it would be read as that.
    newer_columns = ("maturation", *ADDED_IN_FORMAT_4)
    keys = [own_columns.get(column, "" if name in newer_columns else name) for column, name in enumerate(names)]
    return _plain_rows(sheet, keys, {*further_numbers, *own_columns.values()}), labels


def _from_sheet(sheet: Sheet) -> Stored:
    # Letter case is ignored, unless it tells two columns apart, as it does a constant T from the time t.
    names = [
        name.lower() if name.lower() in _OWN_COLUMNS and name.lower() not in sheet.header else name
        for name in sheet.header
    ]
    is_plain_trace = "format_version" not in names
    is_exported_trace = "status" not in names and set(names) >= set(TRACE_COLUMNS)
    if is_plain_trace or is_exported_trace:
        return _trace_from_rows(_plain_rows(sheet, names, set(TRACE_COLUMNS)))
    _, first_cells = sheet.rows[0]
    stamp = stamp_in(dict(zip(sheet.header, first_cells, strict=True)))
    if stamp:
        raise _plot_export_error(stamp)
    for version in {cells[names.index("format_version")] for _, cells in sheet.rows}:
        check_format(version)
    for column, kind in _REPORT_WITH_COLUMN.items():
        # In a batch's results, which have n_ves, such a column is only a label.
        if column in names and "n_ves" not in names:
            raise _report_error(kind)
    is_boundary = "tau" not in names and ("ratio_se" in names or "value_se" in names)
    rows, labels = _rows_and_labels(sheet, names, {"value", "value_se"} if is_boundary else set())
    if "favoured_fusion" in names:
        return records.fit_from_rows(rows)
    if is_boundary:
        return _boundary_from_rows(rows)
    return _results_from_rows(rows, labels)


def _header_score(cells: list[Any]) -> int:
    """How many of our columns a row names, if it could be the header of a saved result or trace."""
    names = {str(cell).strip().lower() for cell in cells}
    if "format_version" in names or names >= set(TRACE_COLUMNS):
        return len(names & _OWN_COLUMNS)
    return 0


# Any format


def _parse(data: bytes, source: str) -> Stored:
    for start, explanation in _NOT_RESULTS.items():
        if re.match(start, data[:2000], re.DOTALL):
            raise InputError(f"{source} {explanation}.")
    is_netcdf = data.startswith(netcdf.SIGNATURE)
    is_json = data[:200].lstrip(_JSON_PADDING).startswith(b"{")
    sheet = None
    if not is_netcdf and not is_json:
        # This is outside the `try`, since its errors already name the file, and callers look for its NoHeader.
        wanted = "format_version, so it is no saved result (models go to `vesmat run --batch`, data to `vesmat fit`)"
        sheet = read_sheet(data, source, _header_score, wanted)
    try:
        if sheet:
            return _from_sheet(sheet)
        if is_netcdf:
            return _from_document(netcdf.read_netcdf(data))
        return _from_document(json.loads(decode(data, source)))
    except InputError as error:
        raise InputError(f"in {source}: {error}") from None
    except (LookupError, ValueError, TypeError, AttributeError, OSError, ArithmeticError, RecursionError) as error:
        problem = f"it lacks {error}" if isinstance(error, KeyError) else str(error)[:100]
        raise InputError(f"{source} is not a whole vesmat result ({problem}): use a file written by --out.") from None


def load_bytes(data: bytes, source: str) -> Stored:
    """`load` for a file that is already read. `source` names it in messages."""
    stored = _parse(data, source)
    if isinstance(stored, Result):
        warn_of_old_simulations([stored], source)
    elif isinstance(stored, Table):
        warn_of_old_simulations(stored, source)
    return stored


def load(path: PathLike) -> Stored:
    """A run, scan, batch, boundary, trace or fit that vesmat saved as CSV, JSON or NetCDF."""
    return load_bytes(read_bytes(path, LARGEST_TABLE), name_of(path))
