"""The header and rows of a table, from CSV, TSV or xlsx as people really save them."""

import csv
import io
import itertools
import logging
import re
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from vesmat.axes import MOST_POINTS
from vesmat.errors import InputError, quoted
from vesmat.files.text import decode

LARGEST_TABLE = 1_000_000_000
_MOST_COLUMNS = 1000
_HEADER_WITHIN = 50
_DELIMITERS = ",;\t|"

Row = tuple[int, list[Any]]
"""A row's number as an editor shows it, and its cells."""
Score = Callable[[list[Any]], int]


class Unsaved(str):
    """A spreadsheet formula whose value was not saved with it."""


@dataclass(frozen=True)
class Sheet:
    header: list[str]
    rows: list[Row]
    """Without the empty ones, and each as long as the header."""
    points_expected: bool
    """Whether the layout suggests decimal points rather than decimal commas."""


def is_blank(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and not cell.strip())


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
    filled = (row for row in rows if not all(map(is_blank, row[1])))
    scored = [(score(cells), -line) for line, cells in itertools.islice(filled, _HEADER_WITHIN)]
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


def _from_workbook(data: bytes, source: str, score: Score) -> Iterator[Row]:
    import zipfile

    import openpyxl

    def rows(values: Any, formulas: Any) -> Iterator[Row]:
        for sheet in (values, formulas):
            sheet.reset_dimensions()  # some programs write them wrongly
        pairs = zip(values.iter_rows(values_only=True), formulas.iter_rows(), strict=False)
        for line, (saved, written) in enumerate(pairs, 1):
            cells = zip(saved, written, strict=False)
            yield line, [Unsaved(c.value) if v is None and c.data_type == "f" else v for v, c in cells]

    try:
        if sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist()) > LARGEST_TABLE:
            raise InputError(f"{source} unpacks to over the limit of {LARGEST_TABLE / 1e6:g} MB: split it.")
        with warnings.catch_warnings(action="ignore"):
            books = [openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only) for only in (True, False)]
            names = [sheet.title for sheet in books[0].worksheets if sheet.sheet_state == "visible"]
            tables = [name for name in names if _find_header(rows(*(book[name] for book in books)), score)[0]]
            if len(tables) > 1:
                listed = ", ".join(map(quoted, tables))
                raise InputError(f"{source} has a table on each of the sheets {listed}: save the one to use by itself.")
            filled = (
                row for row in rows(*(book[(tables or names)[0]] for book in books)) if any(row[1]) or 0 in row[1]
            )
            return iter(list(itertools.islice(filled, MOST_POINTS + _HEADER_WITHIN + 1)))
    except InputError:
        raise
    except Exception as error:  # openpyxl raises whatever its parsers do
        raise InputError(f"{source} is not a readable xlsx workbook ({quoted(error)}): save it as CSV.") from None


def read_sheet(data: bytes, source: str, score: Score, wanted: str, encoding: str | None = None) -> Sheet:
    """The table whose header is the early row with the highest `score`. `wanted` describes such a header."""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError(f"{source} is an old or encrypted Excel file: save it as xlsx or CSV.")
    if data.startswith(b"PK\x03\x04"):
        rows, points_expected = _from_workbook(data, source, score), True
    else:
        rows, points_expected = _from_text(decode(data, source, encoding), source, score)
    filled = list(itertools.islice((r for r in rows if not all(map(is_blank, r[1]))), MOST_POINTS + _HEADER_WITHIN + 1))
    best, header_line = _find_header(iter(filled), score)
    if not best:
        first = f"Its first row is {quoted(', '.join(map(str, filled[0][1])))}" if filled else "It is empty"
        raise InputError(f"{source} has no header row that names {wanted}. {first}.")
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
        comment = str(cells[0]).startswith(("#", "```")) and all(map(is_blank, cells[1:]))
        if not comment and len(cells) < len(header) and is_text:
            short.append(line)
        if not comment and [str(cell).strip() for cell in cells[: len(header)]] != header:
            kept.append((line, cells[: len(header)] + [None] * (len(header) - len(cells))))
    if not kept:
        raise InputError(f"{source} has a header but no rows: add at least one.")
    if short:
        logging.getLogger("vesmat").warning(
            "row %d has fewer cells than the header; the rest count as empty.", short[0]
        )
    return Sheet(header, kept, points_expected)
