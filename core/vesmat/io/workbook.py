"""The rows of an xlsx workbook, as the person who made it sees them."""

import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from vesmat.errors import InputError, quoted
from vesmat.io.cells import Row, Unsaved, is_filled

_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)["']""")
_HIDDEN_ROW = re.compile(rb"""<(?:\w+:)?row(?=[^>]*\shidden=["'](?:1|true))[^>]*\sr=["'](\d+)""")
# XlsxWriter, and so pandas, stores 0 for every formula and sets this. A spreadsheet clears it on saving.
_NEVER_COMPUTED = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
# This finds a letter that cannot be part of a number such as 1e5.
_LETTER = re.compile(r"[^\W\deE]")
_MOST_MERGED_COLUMNS = 1000
# A row that scores no more than this share of the best header's score is taken for a note, and not for a header.
_LEAST_HEADER_SHARE = 0.02


class _MergedCell(NamedTuple):
    """The first and last columns and rows that it covers, counted from 1."""

    left: int
    top: int
    right: int
    bottom: int


class _Workbook:
    """openpyxl gives either the formulas or their saved values, so the file is opened once for each."""

    def __init__(self, data: bytes) -> None:
        from openpyxl.reader.excel import ExcelReader

        self._values = ExcelReader(io.BytesIO(data), read_only=True, data_only=True)
        self._formulas = ExcelReader(io.BytesIO(data), read_only=True, data_only=False)
        self._values.read()
        self._formulas.read()
        parser = self._values.parser
        self._archive = self._values.archive
        self._sheet_paths = {sheet.name: link.target for sheet, link in parser.find_sheets()}
        self._never_computed = bool(_NEVER_COMPUTED.search(self._archive.read(parser.workbook_part_name)))
        self.names = [sheet.title for sheet in self._values.wb.worksheets if sheet.sheet_state == "visible"]
        self.hidden_names = [sheet.title for sheet in self._values.wb.worksheets if sheet.title not in self.names]

    def _value(self, saved: Any, written: Any) -> Any:
        """The value of one cell, given as it was last computed (`saved`) and as it was typed (`written`)."""
        is_formula = written.data_type == "f"
        if not is_formula:
            return saved.value
        # A formula whose result is empty text also has the value None, but its type is "str".
        is_missing = saved.value is None and saved.data_type != "str"
        is_placeholder = self._never_computed and saved.value == 0
        if is_missing or is_placeholder:
            formula = getattr(written.value, "text", written.value)  # An array formula is an object.
            return Unsaved(formula, written.coordinate)
        return saved.value

    def rows(self, name: str) -> Iterator[Row]:
        """The filled rows of one sheet."""
        values = self._values.wb[name]
        formulas = self._formulas.wb[name]
        # Some programs record the size of a sheet wrongly.
        values.reset_dimensions()
        formulas.reset_dimensions()
        for line, (saved, written) in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=False), 1):
            row = (line, list(map(self._value, saved, written)))
            if is_filled(row):
                yield row

    def hidden_rows(self, name: str) -> frozenset[int]:
        return frozenset(map(int, _HIDDEN_ROW.findall(self._archive.read(self._sheet_paths[name]))))

    def merged_cells(self, name: str) -> list[_MergedCell]:
        """The merged cells of one sheet, from the top down. In read-only mode openpyxl does not list them."""
        from openpyxl.utils import range_boundaries

        ranges = _MERGED.findall(self._archive.read(self._sheet_paths[name]))
        merged_cells = [_MergedCell(*range_boundaries(text.decode())) for text in ranges]
        return sorted(merged_cells, key=lambda merged: merged.top)


def _fill_merged_cells(rows: list[Row], merged_cells: list[_MergedCell], is_heading: Callable[[str], bool]) -> None:
    """Copy the value of each merged cell into the cells that it covers.

    Words are copied only downwards, since words merged across columns are a title. A number also goes only downwards if
    a heading above it is merged across the same columns, since those are then one wide column.
    """
    index_of_line = {line: index for index, (line, _) in enumerate(rows)}
    wide_columns = set()
    for left, top, right, bottom in merged_cells:
        if top not in index_of_line:
            continue
        _, top_cells = rows[index_of_line[top]]
        if left > min(len(top_cells), _MOST_MERGED_COLUMNS):
            continue
        value = top_cells[left - 1]
        is_words = type(value) is str and bool(_LETTER.search(value))  # An Unsaved formula does not count.
        if is_words and is_heading(value):
            wide_columns.add((left, right))
        only_downwards = is_words or (left, right) in wide_columns
        last_column = left if only_downwards else min(right, _MOST_MERGED_COLUMNS)
        for index in range(index_of_line[top], len(rows)):
            line, cells = rows[index]
            if line > bottom:
                break
            cells += [None] * (last_column - len(cells))
            cells[left - 1 : last_column] = [value] * (last_column - left + 1)


class Worksheets(NamedTuple):
    """The visible sheets of a workbook."""

    tables: dict[str, list[Row]]
    """The filled rows of each sheet that has a table, by its name. If none has, this holds the first sheet."""
    others: list[str]
    """The names of the other sheets that have anything in them, and of the hidden ones."""
    hidden_rows: dict[str, frozenset[int]]
    """For each table, the numbers of the rows that were hidden or filtered out."""


def _worksheets(book: _Workbook, score: Callable[[Iterator[Row]], int], most_rows: int) -> Worksheets:
    scores = {name: score(book.rows(name)) for name in book.names}
    least_score = _LEAST_HEADER_SHARE * max(scores.values(), default=0)
    with_tables = [name for name in book.names if scores[name] > least_score] or [book.names[0]]

    def is_heading(text: str) -> bool:
        row_of_one_cell = (1, [text])
        return score(iter([row_of_one_cell])) > least_score

    tables = {}
    for name in with_tables:
        tables[name] = list(itertools.islice(book.rows(name), most_rows))
        _fill_merged_cells(tables[name], book.merged_cells(name), is_heading)
    others = [name for name in book.names if name not in tables and any(book.rows(name))]
    return Worksheets(tables, others + book.hidden_names, {name: book.hidden_rows(name) for name in tables})


def read_workbook(
    data: bytes, source: str, score: Callable[[Iterator[Row]], int], most_rows: int, most_bytes: int
) -> Worksheets:
    """`score` rates the best header among some rows."""
    try:
        members = zipfile.ZipFile(io.BytesIO(data)).infolist()
        if sum(member.file_size for member in members) > most_bytes:
            raise InputError(f"{source} unpacks to over the limit of {most_bytes / 1e6:g} MB: split it.")
        with warnings.catch_warnings(action="ignore"):
            return _worksheets(_Workbook(data), score, most_rows)
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its parsers raise.
        raise InputError(f"{source} is not a readable xlsx workbook ({quoted(error)}): save it as CSV.") from None
