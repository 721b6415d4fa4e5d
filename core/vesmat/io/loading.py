"""Opening a file that vesmat saved: telling its format and what it holds, and handing its records to `records`."""

import json
import re
from typing import Any

from vesmat import answer_class
from vesmat.analyses.scan.batch_columns import NEWER_PARAMETERS, RESULT_COLUMNS, is_answer_column, is_newer_parameter
from vesmat.analyses.scan.table import maturation_column
from vesmat.errors import InputError
from vesmat.io import journal, netcdf, records
from vesmat.io.cells import NumberStyle, constant_columns, constants_of, law_text
from vesmat.io.csv_out import PINNED_PREFIX, TRACE_COLUMNS, unescape_formula
from vesmat.io.exports import stamp_in
from vesmat.io.records import Record
from vesmat.io.sheets import LARGEST_TABLE, Sheet, read_sheet
from vesmat.io.text import PathLike, decode, name_of, read_bytes
from vesmat.model.laws import EVENTS
from vesmat.model.parameters import PARAMETERS
from vesmat.solvers.result import ADDED_IN_FORMAT_4, Result, warn_of_old_simulations
from vesmat.version import check_format, has_written_laws

# In a table of results or crossings, any other column is a user's label.
# The maturation law and the constants are not among these, since their columns differ from table to table.
_TABLE_COLUMNS = {*PARAMETERS, *RESULT_COLUMNS, "ratio_se", "tol"} - {"maturation", "phi_commit"}
_OWN_COLUMNS = {*_TABLE_COLUMNS, *TRACE_COLUMNS}

# A table of one of these kinds is known by a column that no other has.
_KIND_OF_COLUMN = {
    "favoured_fusion": "fit",
    "eta_width": "plan",
    "stay_ratio": "cargo",
    "d_log_tau": "sensitivity",
    "critical_km": "theory",
    "matters_most": "inference",
}

# These columns hold words or lists, which must not be read as numbers with decimal commas.
_FREE_TEXT = {
    "group",
    "notes",
    "fit_details",
    "eta_note",
    "range",
    "flips",
    "flips_se",
    *(PINNED_PREFIX + name for name in records.TEXT_FIELDS),
}

# How the other files that vesmat writes begin, and what to tell a user who tries to open one.
_NOT_RESULTS = {
    rb"run,t_mat,": "holds single runs, for other programs: to draw them again, save --out FILE.json",
    rb"panel,title,(?!.*format_version)": "holds the points of a plot, for other programs: `vesmat figure` draws it",
    rb"\x89PNG|%PDF|(<\?xml.*)?<svg": "is a picture, with no data in it: open the .csv or .json of the same view",
    rb"<\?xml.*<sbml": "is SBML, which is for other programs: save the model as .toml to open it again",
}
# These bytes may precede the first brace of JSON: a byte-order mark, the zeros of UTF-16 or UTF-32, and white space.
_JSON_PADDING = b"\xef\xbb\xbf\xff\xfe\0 \t\r\n"


def _from_document(document: Record) -> Any:
    """JSON and NetCDF are both read into a document."""
    check_format(document["format_version"])
    answer = answer_class(document["kind"]).read(document)
    # Format 3 stored only the changes of a comparison, from which it cannot be put together again.
    if sides := document.get("comparison", {}).get("sides"):
        return _with_comparison(answer, sides, document["comparison"]["seed"])
    return answer


def _with_comparison(answer: Any, sides: list[Record], seed: int | None = None) -> Any:
    from vesmat.analyses.comparison import read_comparison

    return read_comparison(sides, seed).attached_to(answer)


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
    own_columns |= {column: name for column, name in enumerate(names) if is_newer_parameter(names, column)}
    labels = {
        unescape_formula(name): [records.label(cells[column]) for _, cells in sheet.rows]
        for column, name in enumerate(names)
        if name and column not in own_columns
    }
    # A label that has the name of a newer column must stay out of the records, where it would be read as that.
    newer_columns = ("maturation", *NEWER_PARAMETERS, *ADDED_IN_FORMAT_4)
    keys = [own_columns.get(column, "" if name in newer_columns else name) for column, name in enumerate(names)]
    return _plain_rows(sheet, keys, {*further_numbers, *own_columns.values()}), labels


def _kind_by_columns(names: list[str]) -> str | None:
    """The kind of a table that can have no labels. One of runs, which has n_ves, can have a label of any name."""
    if PINNED_PREFIX + "format_version" in names:
        return "run" if "n_ves" in names else "cargo"
    if "n_ves" in names:
        return None
    return next((kind for column, kind in _KIND_OF_COLUMN.items() if column in names), None)


def _from_sheet(sheet: Sheet) -> Any:
    # Letter case is ignored, unless it tells two columns apart, as it does a constant T from the time t.
    names = [
        name.lower() if name.lower() in _OWN_COLUMNS and name.lower() not in sheet.header else name
        for name in sheet.header
    ]
    is_plain_trace = "format_version" not in names
    is_exported_trace = "status" not in names and set(names) >= set(TRACE_COLUMNS)
    if is_plain_trace or is_exported_trace:
        return answer_class("trace").read_rows(_plain_rows(sheet, names, set(TRACE_COLUMNS)))
    _, first_cells = sheet.rows[0]
    first_row = dict(zip(sheet.header, first_cells, strict=True))
    if stamp_in(first_row):
        return answer_class("figure").read_rows([first_row])
    for version in {cells[names.index("format_version")] for _, cells in sheet.rows}:
        check_format(version)

    if kind := _kind_by_columns(names):
        rows = _plain_rows(sheet, names, set(names) - _FREE_TEXT)
        answer = answer_class(kind).read_rows(rows)
        pinned = {name.removeprefix(PINNED_PREFIX): rows[0][name] for name in names if name.startswith(PINNED_PREFIX)}
        return _with_comparison(answer, [pinned, rows[0]]) if "format_version" in pinned else answer
    is_boundary = "tau" not in names and ("ratio_se" in names or "value_se" in names)
    rows, labels = _rows_and_labels(sheet, names, {"value", "value_se"} if is_boundary else set())
    if is_boundary:
        return answer_class("boundary").read_rows(rows)
    return (
        answer_class("table").read_rows(rows, labels)
        if labels or len(rows) > 1
        else answer_class("run").read_rows(rows)
    )


def _header_score(cells: list[Any]) -> int:
    """How many of our columns a row names, if it could be the header of a saved result or trace."""
    names = {str(cell).strip().lower() for cell in cells}
    if "format_version" in names or names >= set(TRACE_COLUMNS):
        return len(names & _OWN_COLUMNS)
    return 0


# Any format


def _parse(data: bytes, source: str) -> Any:
    for start, explanation in _NOT_RESULTS.items():
        if re.match(start, data[:2000], re.DOTALL):
            raise InputError(f"{source} {explanation}.")
    is_journal = journal.is_journal(data)
    is_netcdf = data.startswith(netcdf.SIGNATURE)
    is_json = data[:200].lstrip(_JSON_PADDING).startswith(b"{")
    sheet = None
    if not (is_netcdf or is_json or is_journal):
        # This is outside the `try`, since its errors already name the file, and callers look for its NoHeader.
        wanted = "format_version, so it is no saved result (models go to `vesmat run --batch`, data to `vesmat fit`)"
        sheet = read_sheet(data, source, _header_score, wanted)
    try:
        if sheet:
            return _from_sheet(sheet)
        if is_journal:
            return journal.read_unfinished(data)
        if is_netcdf:
            return _from_document(netcdf.read_netcdf(data))
        return _from_document(json.loads(decode(data, source)))
    except InputError as error:
        raise InputError(f"in {source}: {error}") from None
    except (LookupError, ValueError, TypeError, AttributeError, OSError, ArithmeticError, RecursionError) as error:
        problem = f"it lacks {error}" if isinstance(error, KeyError) else str(error)[:100]
        raise InputError(f"{source} is not a whole vesmat result ({problem}): use a file written by --out.") from None


def load_bytes(data: bytes, source: str) -> Any:
    """`load` for a file that is already read. `source` names it in messages."""
    stored = _parse(data, source)
    warn_of_old_simulations([point for point in stored.points() if isinstance(point, Result)], source)
    return stored


def load(path: PathLike, *, encoding: str | None = None) -> Any:
    """Any answer that vesmat saved as CSV, JSON or NetCDF, or what an interrupted scan has in its .partial file."""
    return load_bytes(read_bytes(path, LARGEST_TABLE, encoding), name_of(path))
