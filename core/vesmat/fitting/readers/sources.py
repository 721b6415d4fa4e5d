"""Finding the tables in what a user gave: files, folders, workbooks or DataFrames.

Several files, the files of a folder and the sheets of a workbook are pooled. Several folders are groups, and so are the
folders within a single one. What is not a table is skipped and named, and so is a table that was given twice.
"""

import hashlib
import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from vesmat.errors import InputError, Message, quoted
from vesmat.fitting.readers.columns import Columns
from vesmat.fitting.readers.grouping import MOST_GROUPS
from vesmat.fitting.readers.headings import header_score
from vesmat.fitting.readers.two_headers import sheet_of_two_headers
from vesmat.io.sheets import LARGEST_TABLE, Grid, read_grids, sheet_in, sheet_of
from vesmat.io.text import PathLike, name_of, read_bytes

# A result that vesmat saved as JSON, and a fit that it saved as CSV, begin in these ways.
_STARTS_OF_SAVED_RESULTS = (b'{"format_version"', b"group,adequate,")
# ImageJ saves text under the name .xls.
_TABLE_SUFFIXES = (".csv", ".tsv", ".tab", ".txt", ".dat", ".xlsx", ".xlsm", ".xls", ".gz", "")
# These are opened too, so that the refusal can say what to export in their place.
_OTHER_SUFFIXES = (".ods", ".pzfx", ".xml", ".h5")
# Hidden files, the copies that macOS adds to drives and archives, and Excel's lock files start in these ways.
_HIDDEN_PREFIXES = (".", "~$", "__MACOSX")
# Among the folders of a folder, one with such a name is put first, so that the others are compared with it.
_CONTROL = re.compile(r"wt|wild[ _-]?type|control|ctrl|untreated", re.IGNORECASE)
_MOST_NAMES_SHOWN = 12
_WANTED_HEADER = "its columns, such as lifetime, or track, t, a and b"
_WANTED_DATA = "data must be a file name, a folder, a DataFrame with at least one row, or a list of these."


class Table(NamedTuple):
    columns: Columns
    group: str | None
    """The name of its folder, if folders are groups."""
    file: str
    """The name of its file, without the suffix."""
    sheet: str | None = None
    is_loose: bool = False
    """Whether it lies beside the folders of the groups, and so may only sum them up."""
    folder: str = ""


@dataclass
class Sources:
    name: str
    """What messages call the whole of what was given."""
    encoding: str | None = None
    tables: list[Table] = field(default_factory=list)
    unread: list[InputError] = field(default_factory=list)
    """For each file or sheet that looked like a table but could not be used, the reason."""
    named_folders: dict[str, str] = field(default_factory=dict)
    """The folders that the user gave as groups, as messages call them, by the name of their group."""
    remarks: list[str] = field(default_factory=list)
    _skipped: dict[str, list[str]] = field(default_factory=dict)
    _seen: dict[bytes, tuple[str | None, str]] = field(default_factory=dict)
    """The group and the name of the first file with each digest."""

    def skip(self, source: str, reason: str) -> None:
        self._skipped.setdefault(reason, []).append(source)

    def notes(self) -> list[str]:
        skipped = [f"Skipped {_listed(names)}: {reason}." for reason, names in self._skipped.items()]
        unread: list[str] = [Message("Skipped: {}", error.args[0]) for error in self.unread[:_MOST_NAMES_SHOWN]]
        if len(self.unread) > _MOST_NAMES_SHOWN:
            unread.append(f"Skipped {len(self.unread) - _MOST_NAMES_SHOWN:,} more tables that could not be used.")
        return self.remarks + skipped + unread

    def nothing_to_read(self) -> InputError:
        if self.unread:
            # The files that are not even tables fail first, so the last error is the most likely to help.
            return self.unread[-1]
        return InputError(" ".join([f"{self.name} has no table: give CSV, TSV or xlsx files.", *self.notes()]))

    def require_every_named_folder(self, groups: set[str | None]) -> None:
        for group, folder in self.named_folders.items():
            if group not in groups:
                raise InputError(" ".join([f"{folder} has no table of measurements: leave it out.", *self.notes()]))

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
            grids, other_sheets = read_grids(content, source, header_score, self.encoding)
        except InputError as error:
            self.unread.append(error)
            return
        for sheet in other_sheets:
            self.skip(f"sheet {quoted(sheet)} of {source}", "not a table of measurements")
        for grid in grids:
            grid_source = source if len(grids) == 1 else f"sheet {quoted(grid.sheet_name)} of {source}"
            try:
                columns = _columns_in(grid, grid_source)
                self.tables.append(
                    Table(columns, group, Path(path).stem, grid.sheet_name, folder=Path(path).parent.as_posix())
                )
            except InputError as error:
                self.unread.append(error)

    def add_files(self, paths: Iterable[PathLike], group: str | None) -> None:
        for path in sorted(paths, key=os.fspath):
            if _may_be_table(Path(path)) or not os.path.lexists(os.path.expanduser(path)):
                self.add_file(path, group)
            else:
                self.skip(name_of(path), "not a table")


def _listed(names: list[str]) -> str:
    shown = ", ".join(names[:_MOST_NAMES_SHOWN])
    return f"{shown} and {len(names) - _MOST_NAMES_SHOWN:,} more" if len(names) > _MOST_NAMES_SHOWN else shown


def _columns_in(grid: Grid, source: str) -> Columns:
    reshaped = sheet_of_two_headers(grid)
    columns = Columns(reshaped or sheet_in(grid, source, header_score, _WANTED_HEADER), source)
    columns.may_guess_channels = reshaped is None
    return columns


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
        sources.tables = [table._replace(group=own_name, is_loose=True) for table in sources.tables]
        sources.remarks.append("Each folder is a group. To pool folders, give their files, as in DIR/*/*.csv.")
    for inner in sorted(folders, key=lambda inner: not _CONTROL.fullmatch(inner.name)):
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


def _table_in_memory(data: object, source: str) -> Table:
    """The table in a DataFrame, a pandas Series, some mappings, or a result of `vesmat.trace` or `vesmat.film`."""
    if hasattr(data, "paths") and hasattr(data, "to_pandas"):
        data = data.to_pandas()
    elif hasattr(data, "spots") and hasattr(data, "rows"):
        data = list(data.rows())
    elif hasattr(data, "to_frame"):
        data = data.to_frame()
    if getattr(getattr(data, "columns", None), "nlevels", 1) == 2:
        return Table(_columns_in(_grid_of_two_levels(data), source), None, source)
    return Table(Columns(sheet_of(data, _WANTED_DATA), source), None, source)


def find_tables(data: object, encoding: str | None) -> Sources:
    """The tables in a path or a DataFrame, or in several of either."""
    is_one_table = hasattr(data, "ndim") or hasattr(data, "data_vars") or hasattr(data, "to_pandas")
    if isinstance(data, str | os.PathLike):
        items: list[object] = [data]
    elif isinstance(data, Iterable) and not is_one_table and not isinstance(data, Mapping):
        items = list(data)
    else:
        return Sources("the table", tables=[_table_in_memory(data, "the table")])
    if items and all(hasattr(item, "iloc") for item in items):
        return Sources("the tables", tables=[_table_in_memory(item, f"table {n}") for n, item in enumerate(items, 1)])
    paths = [item for item in items if isinstance(item, str | os.PathLike)]
    if not paths or len(paths) < len(items):
        return Sources("the table", tables=[_table_in_memory(items, "the table")])

    first, *others = paths
    if any(map(_is_folder, paths)):
        sources = Sources(_listed([name_of(path) for path in paths]), encoding)
        _add_groups(sources, paths)
    elif others:
        sources = Sources(f"{name_of(min(paths, key=os.fspath))} and {len(others):,} more", encoding)
        sources.add_files(paths, None)
    else:
        sources = Sources(name_of(first), encoding)
        sources.add_file(first, None)
    return sources
