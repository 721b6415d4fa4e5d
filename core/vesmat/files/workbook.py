"""The rows of an xlsx workbook, as the person who made it sees them."""

import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from typing import Any

from vesmat.errors import InputError, quoted
from vesmat.files.cells import Row, Unsaved, is_filled

_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)["']""")
# XlsxWriter, and so pandas, stores 0 for every formula and sets this. A spreadsheet clears it on saving.
_NEVER_COMPUTED = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
_MOST_MERGED_COLUMNS = 1000
# A sheet of notes, whose best row scores less than this share of the best header, is no second table.
_RIVAL_SHARE = 0.02


class _Workbook:
    def __init__(self, data: bytes) -> None:
        from openpyxl.reader.excel import ExcelReader

        self._values, self._formulas = (
            ExcelReader(io.BytesIO(data), read_only=True, data_only=only) for only in (True, False)
        )
        self._values.read()
        self._formulas.read()
        parser, self._archive = self._values.parser, self._values.archive
        self._parts = {sheet.name: link.target for sheet, link in parser.find_sheets()}
        self._never_computed = bool(_NEVER_COMPUTED.search(self._archive.read(parser.workbook_part_name)))
        self.names = [sheet.title for sheet in self._values.wb.worksheets if sheet.sheet_state == "visible"]

    def _value(self, saved: Any, written: Any) -> Any:
        if written.data_type != "f":
            return saved.value
        is_empty_text = saved.value is None and saved.data_type == "str"
        if (saved.value is None and not is_empty_text) or (self._never_computed and saved.value == 0):
            return Unsaved(getattr(written.value, "text", written.value), written.coordinate)
        return saved.value

    def rows(self, name: str) -> Iterator[Row]:
        sheets = self._values.wb[name], self._formulas.wb[name]
        for sheet in sheets:
            sheet.reset_dimensions()  # some programs write them wrongly
        for line, pair in enumerate(zip(*(sheet.iter_rows() for sheet in sheets), strict=False), 1):
            if is_filled(row := (line, list(map(self._value, *pair)))):
                yield row

    def merged(self, name: str) -> list[tuple[int, int, int, int]]:
        """The first column, first row, last column and last row of each merged cell, from the top down."""
        from openpyxl.utils import range_boundaries

        found = _MERGED.findall(self._archive.read(self._parts[name]))
        return sorted((range_boundaries(text.decode()) for text in found), key=lambda corners: corners[1])


def _spread(rows: list[Row], merged: list[tuple[int, int, int, int]], is_heading: Callable[[Any], bool]) -> None:
    """Give a merged cell's value to all that it covers. Words go only downwards, since across they are a title."""
    places = {line: place for place, (line, _) in enumerate(rows)}
    wide_columns = set()
    for left, top, right, bottom in merged:
        if top not in places or left > min(len(rows[places[top]][1]), _MOST_MERGED_COLUMNS):
            continue
        value = rows[places[top]][1][left - 1]
        is_words = type(value) is str and bool(re.search(r"[^\W\deE]", value))
        if is_words and is_heading(value):
            wide_columns.add((left, right))
        right = left if is_words or (left, right) in wide_columns else min(right, _MOST_MERGED_COLUMNS)
        for place in range(places[top], len(rows)):
            line, cells = rows[place]
            if line > bottom:
                break
            cells += [None] * (right - len(cells))
            cells[left - 1 : right] = [value] * (right - left + 1)


def workbook_rows(
    data: bytes, source: str, score: Callable[[Iterator[Row]], int], most_rows: int, most_bytes: int
) -> list[Row]:
    """The filled rows of the one visible sheet that has a table. `score` rates the best header among some rows."""
    try:
        if sum(member.file_size for member in zipfile.ZipFile(io.BytesIO(data)).infolist()) > most_bytes:
            raise InputError(f"{source} unpacks to over the limit of {most_bytes / 1e6:g} MB: split it.")
        with warnings.catch_warnings(action="ignore"):
            book = _Workbook(data)
            scores = {name: score(book.rows(name)) for name in book.names}
            tables = [name for name in book.names if scores[name] > _RIVAL_SHARE * max(scores.values())]
            if len(tables) > 1:
                listed = ", ".join(map(quoted, tables))
                raise InputError(f"{source} has a table on each of the sheets {listed}: save the one to use by itself.")
            name = (tables or book.names)[0]
            rows = list(itertools.islice(book.rows(name), most_rows))
            _spread(rows, book.merged(name), lambda value: score(iter([(1, [value])])) > _RIVAL_SHARE * scores[name])
            return rows
    except InputError:
        raise
    except Exception as error:  # openpyxl raises whatever its parsers do
        raise InputError(f"{source} is not a readable xlsx workbook ({quoted(error)}): save it as CSV.") from None
