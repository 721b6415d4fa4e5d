"""Finding the tables in what a user gave: files, folders, workbooks or DataFrames.

Several files, the files of a folder and the sheets of a workbook are pooled. Several folders are groups, and so are the
folders within a single one. What is not a table is skipped and named, and so is a table that was given twice.
"""

import hashlib
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from numpy.dtypes import StringDType

from vesmat.errors import InputError, quoted
from vesmat.fitting.readers.formats import mosaic_grid
from vesmat.fitting.readers.headings import CONTROL, header_score, listed
from vesmat.fitting.readers.margins import with_one_header
from vesmat.fitting.readers.options import Question
from vesmat.fitting.readers.table import Place, Table
from vesmat.io.sheets import LARGEST_TABLE, Grid, read_grids, sheet_in, sheet_of
from vesmat.io.text import PathLike, decode, name_of, read_bytes

MOST_GROUPS = 24
# A result that vesmat saved as JSON, and a fit that it saved as CSV, begin in these ways.
_STARTS_OF_SAVED_RESULTS = (b'{"format_version"', b"group,adequate,")
# ImageJ saves text under the name .xls.
_TABLE_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".xlsx", ".xlsm", ".xls", ".gz", "")
# These are opened too, so that the refusal can say what to export in their place.
_OTHER_SUFFIXES = (".ods", ".pzfx", ".xml", ".h5")
# Hidden files, the copies that macOS adds to drives and archives, and Excel's lock files start in these ways.
_HIDDEN_PREFIXES = (".", "~$", "__MACOSX")
# MOSAIC's report has one of these near its start.
_MOSAIC_MARKS = (b"%% traj", b"% configuration")
# Tables are kept until the reading ends. Python's own strings would hold on to 500 MB for a million short rows.
_PACKED_TEXT = StringDType(na_object=None)
_WANTED_HEADER = "its columns, such as lifetime, or track, t, a and b"
_WANTED_DATA = "data must be a file name, a folder, a DataFrame with at least one row, or a list of these."


@dataclass
class Sources:
    name: str
    """What messages call the whole of what was given."""
    encoding: str | None = None
    paths: list[str] = field(default_factory=list)
    """What was given, if that was files or folders."""
    tables: list[Table] = field(default_factory=list)
    unread: list[InputError] = field(default_factory=list)
    """For each file or sheet that looked like a table but could not be used, the reason."""
    named_folders: dict[str, str] = field(default_factory=dict)
    """The folders that the user gave as groups, as messages call them, by the name of their group."""
    remarks: list[str] = field(default_factory=list)
    skipped: list[tuple[str, str]] = field(default_factory=list)
    """The name of each other thing that was skipped, and the reason."""
    _seen: dict[bytes, tuple[str | None, str]] = field(default_factory=dict)
    """The group and the name of the first file with each digest."""

    def skip(self, source: str, reason: str) -> None:
        self.skipped.append((source, reason))

    def nothing_to_read(self, unread: list[InputError]) -> InputError:
        """A question is the most likely to help. Else the last error is, since files that are no tables fail first."""
        skipped = [f"Skipped {listed([name for name, _ in self.skipped])}."] * bool(self.skipped)
        empty = InputError(" ".join([f"{self.name} has no table: give CSV, TSV or xlsx files.", *skipped]))
        return max([*reversed(unread), empty], key=lambda error: isinstance(error, Question))

    def add_file(self, path: PathLike, group: str | None) -> None:
        """Add the tables of a file. A file that cannot be opened is an error, but one that holds no table is not."""
        source = name_of(path)
        content = read_bytes(path, LARGEST_TABLE)
        digest = hashlib.sha256(content).digest()
        if digest in self._seen and content.strip():
            first_group, first_source = self._seen[digest]
            if first_group == group:
                self.skip(source, "the same as a file that was read already")
                return
            self.remarks.append(f"{source} is the same as {first_source}, which is in another group. Both were used.")
        self._seen[digest] = (group, source)
        try:
            if content.startswith(_STARTS_OF_SAVED_RESULTS):
                raise InputError(f"{source} is a saved result, not measurements: open it with `vesmat show`.")
            start = content[:2000].replace(b"\0", b"").lower()
            is_report = any(mark in start for mark in _MOSAIC_MARKS)
            report = mosaic_grid(decode(content, source, self.encoding)) if is_report else None
            grids, other_sheets = ([report], []) if report else read_grids(content, source, header_score, self.encoding)
        except InputError as error:
            self.unread.append(error)
            return
        for sheet in other_sheets:
            self.skip(f"sheet {quoted(sheet)} of {source}", "hidden, or not a table of measurements")
        for grid in grids:
            grid_source = source if len(grids) == 1 else f"sheet {quoted(grid.sheet_name)} of {source}"
            place = Place(grid_source, group, os.path.dirname(path), Path(path).stem, grid.sheet_name)
            try:
                table = _table_in(grid, place)
                if grid.sheet_name is None:
                    table.cells = table.cells.astype(_PACKED_TEXT)
                self.tables.append(table)
            except InputError as error:
                self.unread.append(error)

    def add_files(self, paths: Iterable[PathLike], group: str | None) -> None:
        for path in sorted(paths, key=os.fspath):
            if _may_be_table(Path(path)) or not os.path.lexists(os.path.expanduser(path)):
                self.add_file(path, group)
            else:
                self.skip(name_of(path), "not a table")


def _table_in(grid: Grid, place: Place) -> Table:
    joined = with_one_header(grid)
    score = (lambda _: 1) if joined else header_score  # A header that was joined is the first row.
    return Table(sheet_in(joined or grid, place.source, score, _WANTED_HEADER), place, grid.hidden)


def _is_folder(path: PathLike) -> bool:
    return path != "-" and os.path.isdir(os.path.expanduser(path))


def _may_be_table(path: Path) -> bool:
    is_file = os.path.isfile(os.path.expanduser(path))
    return (
        is_file
        and path.suffix.lower() in _TABLE_SUFFIXES + _OTHER_SUFFIXES
        and not path.name.startswith(_HIDDEN_PREFIXES)
    )


def _entries(folder: PathLike) -> tuple[list[Path], list[Path]]:
    """The folders within a folder, and all else. A hidden folder is among the latter, so that it is skipped."""
    try:
        entries = sorted(Path(folder).expanduser().iterdir())
    except OSError as error:
        raise InputError(f"cannot read {name_of(folder)} ({error.strerror}): check the path.") from None
    folders = [entry for entry in entries if _is_folder(entry) and not entry.name.startswith(_HIDDEN_PREFIXES)]
    return folders, [entry for entry in entries if entry not in folders]


def _files_below(folder: PathLike) -> list[Path]:
    """Every file at any depth. A link to a folder is listed but not followed, since it may lead in a circle."""
    folders, files = _entries(folder)
    for inner in folders:
        files += [inner] if inner.is_symlink() else _files_below(inner)
    return files


def _add_folder(sources: Sources, folder: PathLike) -> None:
    folders, loose_files = _entries(folder)
    files_by_folder = {inner: _files_below(inner) for inner in folders}
    table_counts = {inner: sum(map(_may_be_table, files)) for inner, files in files_by_folder.items()}
    groups = [inner for inner in folders if table_counts[inner]]
    sources.add_files(loose_files, None)
    # So many folders are cells or compartments, not conditions.
    are_groups = 0 < len(groups) <= MOST_GROUPS and len(groups) + bool(sources.tables) > 1
    if are_groups:
        own_name = Path(folder).expanduser().resolve().name
        for table in sources.tables:
            table.place = table.place._replace(group=own_name, is_loose=True)
        sources.remarks.append("Each folder is a group. To pool folders, give their files, as in DIR/*/*.csv.")
    for inner in sorted(folders, key=lambda inner: not CONTROL.fullmatch(inner.name)):
        if inner in groups:
            sources.add_files(files_by_folder[inner], inner.name if are_groups else None)
        else:
            sources.skip(name_of(inner), "not a table")


def _add_groups(sources: Sources, paths: list[PathLike]) -> None:
    """Make a group of each folder, and of each file that is given beside folders."""
    distinct = {Path(path).expanduser().resolve(): path for path in paths}
    if len(distinct) < len(paths):
        sources.remarks.append("A path that was given twice was read once.")
    if len(distinct) == 1:
        _add_folder(sources, paths[0])
        return
    names = [full.name if full.is_dir() else full.stem for full in distinct]
    for name, path in zip(names, distinct.values(), strict=True):
        group = name if names.count(name) == 1 else os.path.normpath(path)
        if _is_folder(path):
            sources.named_folders[group] = name_of(path)
            sources.add_files(_files_below(path), group)
        else:
            sources.add_files([path], group)


def _grid_of_two_levels(frame: Any) -> Grid:
    """A DataFrame whose columns have two levels, as the sheet with two header rows that it would be saved as."""
    if frame.index.name is not None:
        frame = frame.reset_index()
    header_rows = [(level - 1, frame.columns.get_level_values(level).tolist()) for level in range(2)]
    return Grid(header_rows + sheet_of(frame, _WANTED_DATA).rows, points_expected=True)


def _table_in_memory(data: Any, source: str) -> Table:
    """The table in a DataFrame, a pandas Series, some mappings, or a result of `vesmat.trace` or `vesmat.film`."""
    if hasattr(data, "to_pandas") and (hasattr(data, "paths") or hasattr(data, "spots")):
        data = data.to_pandas()
    elif hasattr(data, "to_frame"):
        data = data.to_frame()
    if getattr(getattr(data, "columns", None), "nlevels", 1) == 2:
        return _table_in(_grid_of_two_levels(data), Place(source, file=source))
    return Table(sheet_of(data, _WANTED_DATA), Place(source, file=source))


def find_tables(data: object, encoding: str | None) -> Sources:
    """The tables in a path or a DataFrame, or in several of either."""
    is_one_table = isinstance(data, Mapping) or any(hasattr(data, name) for name in ("ndim", "data_vars", "to_pandas"))
    given = [data] if isinstance(data, str | os.PathLike) else data
    paths = list(given) if isinstance(given, Iterable) and not is_one_table else []
    if paths and all(hasattr(item, "iloc") for item in paths):
        return Sources("the tables", tables=[_table_in_memory(item, f"table {n}") for n, item in enumerate(paths, 1)])
    if not paths or not all(isinstance(item, str | os.PathLike) for item in paths):
        return Sources("the table", tables=[_table_in_memory(paths or data, "the table")])

    first, *others = paths
    if any(map(_is_folder, paths)):
        sources = Sources(listed([name_of(path) for path in paths]), encoding)
        _add_groups(sources, paths)
    elif others:
        sources = Sources(f"{name_of(min(paths, key=os.fspath))} and {len(others):,} more", encoding)
        sources.add_files(paths, None)
    else:
        sources = Sources(name_of(first), encoding)
        sources.add_file(first, None)
    sources.paths = [os.fspath(path) for path in paths]
    return sources
