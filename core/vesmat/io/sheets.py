"""The header and rows of a table, from CSV, TSV or xlsx as people really save them."""

import csv
import io
import itertools
import logging
import math
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from vesmat.errors import InputError, quoted
from vesmat.io.cells import Row, is_blank, is_filled, is_spreadsheet_error
from vesmat.io.text import decode
from vesmat.model.axes import MOST_POINTS
from vesmat.model.fields import unwrapped

LARGEST_TABLE = 1_000_000_000
"""In bytes."""
_MOST_COLUMNS = 1000
# Titles and notes may precede the header. It is looked for in this many filled rows, and this many characters.
_HEADER_WITHIN_ROWS = 50
_HEADER_WITHIN_CHARACTERS = 1_000_000
_DELIMITERS = ",;\t|"
# Decoded text never holds this character, so with it as the delimiter each line is one cell.
_NO_DELIMITER = "\0"
# Excel reads a first line such as "sep=;" as naming the delimiter.
_DECLARED_DELIMITER = re.compile(r'"?sep=(?P<delimiter>.)"?[,;\t]*\n', re.IGNORECASE)
_ANY_DELIMITER = re.compile(f"[{_DELIMITERS}]")
# Imaris underlines the title of an export with such a rule.
_RULE = re.compile(r"=+")
_XLSX_SIGNATURE = b"PK\x03\x04"
# How the files of other programs begin, and what to export from each.
_OTHER_FORMATS = {
    rb"\xd0\xcf\x11\xe0": "an old or encrypted Excel file: save it as xlsx or CSV",
    rb"PK.*opendocument": "an OpenDocument file: save it as xlsx or CSV",
    rb".{0,200}<(TrackMate|Tracks )": "TrackMate's XML: in TrackMate, open Tracks, and export the table Spots to CSV",
    rb".{0,200}<GraphPadPrism": "a Prism file: in Prism, export the data table as CSV",
    rb"\x89HDF": "an HDF5 file, as from btrack or Imaris: export its tracks as CSV",
}

Score = Callable[[list[Any]], int]
"""How much a row looks like the header that is wanted."""


class NoHeader(InputError):
    """The file may be a good table, but not of the kind that was wanted."""


@dataclass(frozen=True)
class Sheet:
    header: list[str]
    rows: list[Row]
    """The filled rows below the header, each as long as the header."""
    points_expected: bool
    """Whether the layout suggests decimal points rather than decimal commas."""
    title: str = ""
    """The text of the first row, if that is above the header."""
    comments: int = 0
    """How many rows below the header are comments, or repeat it."""


class Grid(NamedTuple):
    """The filled rows of a text file or of one sheet of a workbook, before a header is chosen."""

    rows: list[Row]
    points_expected: bool
    sheet_name: str | None = None
    """It is None for a text file."""
    hidden: frozenset[int] = frozenset()
    """The numbers of the rows that a workbook does not show."""


class _Header(NamedTuple):
    """The row that looks most like the header. Its score is 0 if no row does, and its line is 0 if there is no row."""

    score: int
    line: int


def _text_rows(text: str, delimiter: str, source: str, strict: bool) -> Iterator[Row]:
    """The rows of delimited text. A badly quoted row is an error if `strict`, and otherwise ends the rows."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for cells in reader:
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise InputError(f"{source}, row {line}: {error}. Check its quotation marks.") from None


def _filled_texts(cells: list[Any]) -> list[str]:
    return [str(cell).strip() for cell in cells if not is_blank(cell)]


def _is_title(cells: list[Any], cells_below: list[Any]) -> bool:
    """Whether a row is a lone text above a rule, or above a row of several words. A title may read like a heading."""
    texts = _filled_texts(cells)
    if len(texts) != 1 or _ANY_DELIMITER.search(texts[0]):
        return False
    # The row below is split again, since the delimiter that is being tried may be the wrong one.
    below = _filled_texts(_ANY_DELIMITER.split(",".join(_filled_texts(cells_below))))
    if len(below) == 1:
        return bool(_RULE.fullmatch(below[0]))
    return len(below) > 2 and all(text[0].isalpha() for text in below)


def _find_header(rows: Iterable[Row], score: Score) -> _Header:
    """The first of the early rows that has the best score."""
    early_rows = list(itertools.islice(filter(is_filled, rows), _HEADER_WITHIN_ROWS))
    no_row: Row = (0, [])
    best_first = sorted(itertools.pairwise([*early_rows, no_row]), key=lambda pair: -score(pair[0][1]))
    for (line, cells), (_, cells_below) in best_first:
        if not (_is_title(cells, cells_below) and (score(cells_below) or len(_filled_texts(cells_below)) == 1)):
            return _Header(score(cells), line)
    return _Header(score=0, line=0)


def _find_delimiter(text: str, source: str, score: Score) -> tuple[str, int]:
    """The delimiter that gives the best header, and the line of that header."""
    declared = _DECLARED_DELIMITER.match(text)
    start = text[:_HEADER_WITHIN_CHARACTERS]
    # All delimiters that the text lacks give the same rows, so only the first of them is tried.
    absent = [each for each in _DELIMITERS if each not in start]
    candidates = declared["delimiter"] if declared else [each for each in _DELIMITERS if each not in absent[1:]]
    headers = {
        candidate: _find_header(_text_rows(start, candidate, source, strict=False), score) for candidate in candidates
    }
    delimiter = max(headers, key=lambda candidate: headers[candidate].score)
    header = headers[delimiter]
    header_text = text.split("\n", max(header.line, 1))[header.line - 1]
    if header.score and delimiter in header_text:
        return delimiter, header.line
    # A heading such as "Track duration" has a space too, but the rows below it have none.
    has_several_cells = any(len(line.split()) > 1 for line in start.split("\n")[header.line : header.line + 2])
    if has_several_cells and score(header_text.split()) > max(header.score, 1):
        return " ", header.line
    # There is only one column, so a comma in it is a decimal mark.
    return _NO_DELIMITER, header.line


def _from_text(text: str, source: str, score: Score) -> tuple[Iterator[Row], bool]:
    """The rows, and whether decimal points are expected."""
    delimiter, header_line = _find_delimiter(text, source, score)
    rows_above = []
    if header_line > 1:
        # Each line above the header is read by itself, since a title may hold a stray quotation mark.
        *titles, rest = text.split("\n", header_line - 1)
        for line, title in enumerate(titles, 1):
            rows_above += [(line, cells) for _, cells in _text_rows(title, delimiter, source, strict=False)]
        text = "\n" * len(titles) + rest
    if delimiter != " ":
        # The strict reader would refuse spaces after a closing quotation mark.
        text = re.sub(rf'" +(?=[{re.escape(delimiter)}\n]|$)', '"', text)
    # Spreadsheets separate by semicolons in the countries that write decimal commas.
    points_expected = delimiter != ";"
    rows = _text_rows(text, delimiter, source, strict=True)
    table = list(itertools.islice(filter(is_filled, rows), _HEADER_WITHIN_ROWS))
    if len(table) > 1:
        table[0] = table[0][0], _aligned_header(table, delimiter, text.lstrip("\n").startswith('"'), source)
    return itertools.chain(rows_above, table, rows), points_expected


def _aligned_header(table: list[Row], delimiter: str, is_quoted: bool, source: str) -> list[Any]:
    """The first row, with a name for each cell of the rows below it. Otherwise a column would get another's name."""
    (_, header), *body = table
    rows = [cells for _, cells in body if not _is_comment(cells) and any(map(str.isdigit, "".join(cells)))]
    if delimiter == " ":
        header, *rows = ([cell for cell in cells if cell] for cells in (header, *rows))
    extra_names = {len(header) - len(cells) for cells in rows}
    if header[0] == "#" and extra_names == {1}:  # NumPy's savetxt
        return header[1:]
    # R leaves its row names without a heading. Between commas, an extra cell may also come of a decimal comma.
    has_row_names = len({cells[0] for cells in rows}) == len(rows) and (is_quoted or delimiter != ",")
    if extra_names == {-1} and has_row_names and all(cells[-1] for cells in rows):
        return ["", *header]
    if delimiter == " " and min(extra_names, default=0) > 0:
        raise InputError(
            f"{source} has {len(header)} names in its header, but fewer cells in its rows: take the spaces out of the "
            "names, or separate the columns by commas."
        )
    return header


def _is_comment(cells: list[Any]) -> bool:
    is_marked = str(cells[0]).startswith(("#", "```")) and not is_spreadsheet_error(cells[0])
    return is_marked and all(map(is_blank, cells[1:]))


def _data_rows(body: list[Row], header: list[str], source: str, warns_of_short_rows: bool) -> list[Row]:
    """The rows without comments and repeats of the header, each made as long as the header."""
    width = len(header)
    rows = []
    short_lines = []
    for row in body:
        line, cells = row
        if len(cells) > width and not all(map(is_blank, cells[width:])):
            raise InputError(
                f"{source}, row {line} has more cells than the header's {width}: name every column, and put "
                "quotation marks around a decimal comma or a label with a comma in it."
            )
        repeats_header = str(cells[0]).strip() == header[0] and [str(cell).strip() for cell in cells[:width]] == header
        if repeats_header or _is_comment(cells):
            continue
        if len(cells) < width:
            short_lines.append(line)
        # A copy of each of a million rows would take 150 MB.
        rows.append(row if len(cells) == width else (line, cells[:width] + [None] * (width - len(cells))))
    if not rows:
        raise InputError(f"{source} has a header but no rows: add at least one.")
    if short_lines and warns_of_short_rows:
        logging.getLogger("vesmat").warning(
            "row %d has fewer cells than the header; the rest count as empty.", short_lines[0]
        )
    return rows


def _describe_start(rows: list[Row]) -> str:
    if not rows:
        return "It is empty"
    _, cells = rows[0]
    return f"Its first row is {quoted(', '.join(map(str, cells)))}"


def read_grids(data: bytes, source: str, score: Score, encoding: str | None = None) -> tuple[list[Grid], list[str]]:
    """The tables in a file, of which only a workbook can have several, and the names of its sheets that have none."""
    for start, explanation in _OTHER_FORMATS.items():
        if re.match(start, data[:2000], re.DOTALL):
            raise InputError(f"{source} is {explanation}.")
    most_rows = MOST_POINTS + _HEADER_WITHIN_ROWS + 1
    if data.startswith(_XLSX_SIGNATURE):
        from vesmat.io.workbook import read_workbook

        book = read_workbook(data, source, lambda rows: _find_header(rows, score).score, most_rows, LARGEST_TABLE)
        return [Grid(rows, True, name, book.hidden_rows[name]) for name, rows in book.tables.items()], book.others
    text_rows, points_expected = _from_text(decode(data, source, encoding), source, score)
    return [Grid(list(itertools.islice(filter(is_filled, text_rows), most_rows)), points_expected)], []


def read_sheet(data: bytes, source: str, score: Score, wanted: str, encoding: str | None = None) -> Sheet:
    """The one table in a file."""
    grids, _ = read_grids(data, source, score, encoding)
    if len(grids) > 1:
        listed = ", ".join(quoted(grid.sheet_name) for grid in grids)
        raise InputError(f"{source} has a table on each of the sheets {listed}: save the one to use by itself.")
    return sheet_in(grids[0], source, score, wanted)


def sheet_in(grid: Grid, source: str, score: Score, wanted: str) -> Sheet:
    """The table whose header is the early row with the highest `score`. `wanted` describes such a header."""
    filled = grid.rows
    found = _find_header(filled, score)
    if not found.score:
        raise NoHeader(f"{source} has no header row that names {wanted}. {_describe_start(filled)}.")
    headings = next(cells for line, cells in filled if line == found.line)
    header = ["" if heading is None else str(heading).strip() for heading in headings]
    body = [row for row in filled if row[0] > found.line]
    if len(body) > MOST_POINTS or len(header) > _MOST_COLUMNS:
        raise InputError(f"{source} is over the limit of {MOST_POINTS:,} rows or {_MOST_COLUMNS:,} columns: split it.")
    while not header[-1]:
        header.pop()
    # A workbook does not store the empty cells at the end of a row, so a short row is normal there.
    rows = _data_rows(body, header, source, warns_of_short_rows=grid.sheet_name is None)
    first_line, first_cells = filled[0]
    title = " ".join(_filled_texts(first_cells)) if first_line < found.line else ""
    return Sheet(header, rows, grid.points_expected, title, len(body) - len(rows))


def _from_frame(frame: Any) -> tuple[list[Any], list[list[Any]]]:
    """The header and cells of a DataFrame. A named level of its index is a column like any other."""
    levels = [name for name in frame.index.names if name is not None and name not in frame.columns]
    if levels:
        frame = frame.reset_index(levels)
    with_none_for_nan = frame.astype(object).where(frame.notna(), None)
    return list(frame.columns), with_none_for_nan.to_numpy().tolist()


def _as_cell(value: Any) -> Any:
    value = unwrapped(value)
    return None if isinstance(value, float) and math.isnan(value) else value


def _from_mappings(rows: list[Mapping[str, Any]]) -> tuple[list[Any], list[list[Any]]]:
    """The header and cells of some mappings. The header has every key, in the order in which they first appear."""
    header = list(dict.fromkeys(name for row in rows for name in row))
    return header, [[_as_cell(row.get(name)) for name in header] for row in rows]


def _dataset_to_frame(dataset: Any) -> Any:
    if not dataset.dims:
        dataset = dataset.expand_dims("row")
    frame = dataset.to_dataframe()
    if frame.index.names == ["row"]:
        # This dimension only numbers the rows, so it is no column.
        return frame.reset_index(drop=True)
    return frame


def sheet_of(rows: Any, wanted: str) -> Sheet:
    """The table in a DataFrame, an xarray Dataset or some mappings. NaN counts as an empty cell.

    `wanted` is the message of the error that is raised for anything else.
    """
    # pandas and xarray may not be installed, so their objects are recognised by their attributes.
    if hasattr(rows, "data_vars"):
        rows = _dataset_to_frame(rows)
    if hasattr(rows, "iloc") and hasattr(rows, "columns"):
        header, cells = _from_frame(rows)
    else:
        mappings = list(rows) if isinstance(rows, Iterable) else []
        if not all(isinstance(row, Mapping) for row in mappings):
            raise InputError(wanted)
        header, cells = _from_mappings(mappings)
    if not cells:
        raise InputError(wanted)
    return Sheet([str(name) for name in header], list(enumerate(cells, 1)), points_expected=True)
