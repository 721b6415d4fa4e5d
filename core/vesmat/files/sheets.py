"""The header and rows of a table, from CSV, TSV or xlsx as people really save them."""

import csv
import io
import itertools
import logging
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from vesmat.axes import MOST_POINTS
from vesmat.errors import InputError, quoted
from vesmat.files.cells import Row, is_blank, is_filled, is_spreadsheet_error
from vesmat.files.text import decode
from vesmat.model.fields import unwrapped

LARGEST_TABLE = 1_000_000_000
_MOST_COLUMNS = 1000
_HEADER_WITHIN = 50
_DELIMITERS = ",;\t|"

Score = Callable[[list[Any]], int]
"""How much a row looks like the header that is wanted."""


class NoHeader(InputError):
    """The file may be a good table, but not of the kind that was wanted."""


@dataclass(frozen=True)
class Sheet:
    header: list[str]
    rows: list[Row]
    """Without the empty ones, and each as long as the header."""
    points_expected: bool
    """Whether the layout suggests decimal points rather than decimal commas."""


def _text_rows(text: str, delimiter: str, source: str, strict: bool) -> Iterator[Row]:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for cells in reader:
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(f"{source}, row {line}: {error}. Check its quotation marks.") from None


def _find_header(rows: Iterator[Row], score: Score) -> tuple[int, int]:
    """The best score among the first rows, and the number of the first row that has it."""
    scored = [(score(cells), -line) for line, cells in itertools.islice(filter(is_filled, rows), _HEADER_WITHIN)]
    best, line = max(scored, default=(0, 0))
    return best, -line


def _from_text(text: str, source: str, score: Score) -> tuple[Iterator[Row], bool]:
    declared = re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE)
    candidates = declared[1] if declared else _DELIMITERS
    found = {d: _find_header(_text_rows(text[:1_000_000], d, source, False), score) for d in candidates}
    delimiter = max(found, key=lambda candidate: found[candidate][0])
    line = found[delimiter][1]
    lines = text.split("\n", max(line, 1))
    header = lines[line - 1]
    if delimiter not in header or not found[delimiter][0]:
        # One column, in which a comma is a decimal mark; or columns lined up with spaces.
        delimiter = " " if score(header.split()) > max(found[delimiter][0], 1) else "\0"
    # A title is skipped unread, as it may hold a stray quotation mark. So may spaces after a closing one.
    body = "\n" * (line - 1) + "\n".join(lines[line - 1 :]) if line else text
    body = re.sub(rf'" +(?=[{re.escape(delimiter)}\n]|$)', '"', body) if delimiter != " " else body
    return _text_rows(body, delimiter, source, True), delimiter != ";"


def _is_comment(cells: list[Any]) -> bool:
    marked = str(cells[0]).startswith(("#", "```")) and not is_spreadsheet_error(cells[0])
    return marked and all(map(is_blank, cells[1:]))


def read_sheet(data: bytes, source: str, score: Score, wanted: str, encoding: str | None = None) -> Sheet:
    """The table whose header is the early row with the highest `score`. `wanted` describes such a header."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source} is an old or encrypted Excel file: save it as xlsx or CSV.")
    most_rows = MOST_POINTS + _HEADER_WITHIN + 1
    if data.startswith(b"PK\x03\x04"):
        from vesmat.files.workbook import workbook_rows

        filled = workbook_rows(data, source, lambda rows: _find_header(rows, score)[0], most_rows, LARGEST_TABLE)
        points_expected = True
    else:
        rows, points_expected = _from_text(decode(data, source, encoding), source, score)
        filled = list(itertools.islice(filter(is_filled, rows), most_rows))
    best, header_line = _find_header(iter(filled), score)
    if not best:
        first = f"Its first row is {quoted(', '.join(map(str, filled[0][1])))}" if filled else "It is empty"
        raise NoHeader(f"{source} has no header row that names {wanted}. {first}.")
    (_, names), *body = (row for row in filled if row[0] >= header_line)
    header = ["" if name is None else str(name).strip() for name in names]
    if len(body) > MOST_POINTS or len(header) > _MOST_COLUMNS:
        raise InputError(f"{source} is over the limit of {MOST_POINTS:,} rows or {_MOST_COLUMNS:,} columns: split it.")
    while not header[-1]:
        header.pop()
    kept, short, is_text = [], [], not data.startswith(b"PK")
    for line, cells in body:
        if not all(map(is_blank, cells[len(header) :])):
            raise InputError(
                f"{source}, row {line} has more cells than the header's {len(header)}: name every column, and put "
                "quotation marks around a decimal comma or a label with a comma in it."
            )
        if _is_comment(cells) or [str(cell).strip() for cell in cells[: len(header)]] == header:
            continue
        if len(cells) < len(header) and is_text:
            short.append(line)
        kept.append((line, cells[: len(header)] + [None] * (len(header) - len(cells))))
    if not kept:
        raise InputError(f"{source} has a header but no rows: add at least one.")
    if short:
        logging.getLogger("vesmat").warning(
            "row %d has fewer cells than the header; the rest count as empty.", short[0]
        )
    return Sheet(header, kept, points_expected)


def _from_frame(frame: Any) -> tuple[list[Any], list[list[Any]]]:
    """A named level of the index is a column like any other."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    frame = frame.reset_index(levels) if levels else frame
    return list(frame.columns), frame.astype(object).where(frame.notna(), None).to_numpy().tolist()


def _from_mappings(rows: list[Mapping[str, Any]]) -> tuple[list[Any], list[list[Any]]]:
    header = list(dict.fromkeys(name for row in rows for name in row))
    values = ([unwrapped(row.get(name)) for name in header] for row in rows)
    return header, [[None if isinstance(cell, float) and cell != cell else cell for cell in row] for row in values]


def sheet_of(rows: Any, wanted: str) -> Sheet:
    """The table in a DataFrame, an xarray Dataset or some mappings. NaN counts as an empty cell."""
    if hasattr(rows, "data_vars"):
        rows = (rows if rows.dims else rows.expand_dims("row")).to_dataframe()
        rows = rows.reset_index(drop=True) if rows.index.names == ["row"] else rows
    if hasattr(rows, "iloc") and hasattr(rows, "columns"):
        header, cells = _from_frame(rows)
    else:
        given = list(rows) if isinstance(rows, Iterable) else []
        header, cells = _from_mappings(given if all(isinstance(row, Mapping) for row in given) else [])
    if not cells:
        raise InputError(wanted)
    return Sheet([str(name) for name in header], list(enumerate(cells, 1)), True)
