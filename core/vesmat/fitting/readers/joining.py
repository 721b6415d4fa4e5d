"""Joining rows that describe the same spot, so that no compartment is counted twice.

A measurement has one identity: its film, track, channel and frame. Programs spread the measurements of one spot over
several rows or files: a row for each channel, a file for each channel, or a file for each of Imaris's statistics.

    track,t,channel,intensity          track,t,GFP,RFP
    1,0,GFP,9                    →     1,0,9,2
    1,0,RFP,2

The joined table is then recognised and read like any other.
"""

import re
from collections import Counter
from collections.abc import Hashable
from typing import NamedTuple

from vesmat.errors import InputError, Message, quoted
from vesmat.fitting.readers.channels import channel_candidates, value_columns
from vesmat.fitting.readers.columns import Columns, is_missing
from vesmat.fitting.readers.headings import is_colour
from vesmat.fitting.readers.options import Named
from vesmat.fitting.readers.sources import Table
from vesmat.io.cells import Row, label_text
from vesmat.io.sheets import Sheet

_MOST_CHANNELS = 8
# A word of a file's name. ImageJ begins the names of the channels that it splits with C1- and C2-.
_WORD = re.compile(r"[^\W_]+")
_NUMBERED_CHANNEL = re.compile(r"(?i)ch(?:annel)?(\d)|(?<=/)C(\d)(?=-)")


class _Part(NamedTuple):
    table: Table
    channel: str = ""
    """The channel that the name of its file gives."""


def _comparable(cell: object) -> Hashable:
    """A cell such that 4 and 4.0 are equal."""
    try:
        return None if is_missing(cell) else float(cell)  # type: ignore[arg-type]
    except (ValueError, TypeError):
        return label_text(cell)


def _identity_columns(columns: Columns, named: Named, roles: list[str]) -> list[int]:
    given = [name for names in (named.track, named.time, named.by) if names for name in names.split(",")]
    by_name = [
        column for column in range(len(columns.header)) if any(columns.is_called(column, name) for name in given)
    ]
    return list(dict.fromkeys([*by_name, *(columns.roles[role] for role in roles if columns.has(role))]))


def _frames_of_tracks(columns: Columns, named: Named) -> frozenset[tuple[Hashable, ...]]:
    """The track and the frame of each spot."""
    identity = _identity_columns(columns, named, ["track", "frame" if columns.has("frame") else "time"])
    return frozenset(tuple(_comparable(cells[column]) for column in identity) for _, cells in columns.rows)


def _name_and_channel(table: Table, named: Named) -> tuple[str, str, bool]:
    """A file's path without its channel; the channel; and whether that is sure, rather than just the last word."""
    path = f"{table.folder}/{table.file}"
    given = {name.casefold() for name in (named.a, named.b) if name and not name.isdigit()}
    words = list(_WORD.finditer(path, max(table.folder.rfind("/"), 0)))[::-1]
    for word in words:
        numbered = _NUMBERED_CHANNEL.match(path, word.start())
        if numbered or word[0].casefold() in given or is_colour(word[0]):
            channel = f"ch{numbered[1] or numbered[2]}" if numbered and word[0].casefold() not in given else word[0]
            return path[: word.start()] + path[word.end() :], channel, True
    return (path[: words[0].start()], words[0][0], False) if words else (path, "", False)


def _by_channel_in_name(tables: list[Table], named: Named) -> list[list[_Part]]:
    """The sets of files that have one brightness each, and whose names differ only in a channel."""
    by_name: dict[tuple[str | None, str, bool], list[_Part]] = {}
    for table in tables:
        if len(channel_candidates(table.columns, value_columns(table.columns))) == 1:
            name, channel, is_sure = _name_and_channel(table, named)
            by_name.setdefault((table.group, name, is_sure), []).append(_Part(table, channel))
    sets = []
    for (_, _, is_sure), parts in by_name.items():
        spots = [_frames_of_tracks(part.table.columns, named) for part in parts]
        shared = len(frozenset.intersection(*spots)) / min(map(len, spots))
        # Cells are told apart by numbers, and channels by words. An unknown word needs the very same spots too.
        are_channels = len({part.channel.rstrip("0123456789") for part in parts}) == len(parts) and len(set(spots)) == 1
        if 1 < len(parts) <= _MOST_CHANNELS and (shared > 0.5 if is_sure else are_channels):
            sets.append(parts)
    return sets


def _key_of_tracks(table: Table, named: Named) -> Hashable:
    """A value that is equal for tables of the same tracks."""
    columns = table.columns
    # Imaris names each file for its object and then its statistic.
    statistic = table.file.rfind(columns.title.replace(" ", "_").partition("=")[0])
    if columns.is_from_imaris and columns.title and statistic > 0:
        return table.group, table.folder, table.file[:statistic]
    if not (columns.has("track") or named.track) or columns.has("a", "b"):
        return id(table)
    spots = _frames_of_tracks(columns, named)
    # Two films do not have the same tracks in the same frames by chance, unless all tracks are alike.
    lengths = set(Counter(spot[:-1] for spot in spots).values())
    return (table.group, spots) if columns.is_from_imaris or len(lengths) > _MOST_CHANNELS // 2 else id(table)


def _shared_labels(columns: Columns) -> list[int]:
    """The columns of text that name a spot or its film. One whose values differ between the channels does neither."""
    channels = columns.labels_in([columns.roles["channel"]])
    shared = []
    for column in columns.without_role():
        if columns.word(column) in ("id", "roi") or not columns.is_numeric(column):
            labels = columns.labels_in([column])
            if len(set(zip(labels, channels, strict=True))) > len(set(labels)):
                shared.append(column)
    return shared


def _joined(parts: list[_Part], named: Named) -> Table:
    """One table with a row for each spot. Two different values for one identity are refused."""
    tables = [part.table.columns for part in parts]
    roles = [role for role in ("film", "track") if all(columns.has(role) for columns in tables)]
    roles.append("frame" if all(columns.has("frame") for columns in tables) else "time")
    measured = [value_columns(columns) for columns in tables]
    quantities = {columns.header[column] for columns, own in zip(tables, measured, strict=True) for column in own}
    spots: dict[Hashable, dict[str, tuple[Columns, int, object]]] = {}
    units: dict[str, str | None] = {}
    repeats = 0
    for (table, channel_of_file), own in zip(parts, measured, strict=True):
        columns = table.columns
        identity = _identity_columns(columns, named, roles)
        channels = [channel_of_file] * len(columns.rows)
        if columns.has("channel"):
            identity += _shared_labels(columns) if len(parts) == 1 else []
            channels = [
                f"ch{name}" if name.isdigit() else name for name in columns.labels_in([columns.roles["channel"]])
            ]
            if len(set(channels)) > _MOST_CHANNELS:
                raise InputError(f"{columns.source} has {len(set(channels)):,} channels: rename the column channel.")
        own = [column for column in own if column not in identity]
        copied = [column for column in range(len(columns.header)) if column != columns.roles.get("channel")]
        units |= {columns.heading(role): columns.unit_of(role) for role in ("time",) if columns.has(role)}
        for (line, cells), channel in zip(columns.rows, channels, strict=True):
            is_tracked = not (columns.has("track") and is_missing(cells[columns.roles["track"]]))
            key = tuple(_comparable(cells[column]) for column in identity) if is_tracked else (id(table), line)
            spot = spots.setdefault(key, {})
            is_repeat = bool(own)
            for column in copied:
                heading = columns.header[column]
                if channel and column in own:
                    heading = (
                        channel
                        if len(quantities) == 1 or (channel_of_file and len(own) == 1)
                        else f"{heading} {channel}"
                    )
                first_table, first_line, first_cell = spot.setdefault(heading, (columns, line, cells[column]))
                if column in own and (first_table, first_line) == (columns, line):
                    is_repeat = False
                elif column in own and _comparable(first_cell) != _comparable(cells[column]):
                    raise conflict(first_table, first_line, columns, line, heading)
            repeats += is_repeat

    header = list(dict.fromkeys(heading for spot in spots.values() for heading in spot))
    rows: list[Row] = []
    for spot in spots.values():
        _, line, _ = next(iter(spot.values()))
        rows.append((line, [spot[heading][2] if heading in spot else None for heading in header]))
    first, *others = tables
    source = f"{first.source} and {len(others):,} more" if others else first.source
    joined = Columns(Sheet(header, rows, all(columns.points_expected for columns in tables)), source)
    joined.units = {header.index(heading): unit for heading, unit in units.items() if unit}
    joined.notes = [note for columns in tables for note in columns.notes]
    joined.may_guess_channels = not parts[0].channel
    if repeats:
        joined.notes.append(f"Passed over {repeats:,} rows that repeat others.")
    return parts[0].table._replace(columns=joined)


def conflict(first: Columns, first_line: int, second: Columns, second_line: int, heading: str) -> InputError:
    other = f"row {second_line}" if second is first else f"row {second_line} of {second.source}"
    return InputError(
        Message(
            "row {} of {} and {} are two rows for one time of one track, with different {}: delete one. If they are of "
            "different compartments, tell those apart, as in {track} movie,track. If they are of different channels, "
            "put the channel in a column `channel` or in each file's name.",
            first_line,
            first.source,
            other,
            quoted(heading),
        )
    )


def joined_tables(tables: list[Table], named: Named) -> list[Table]:
    """The tables, with all that describe the same tracks made one."""
    of_spots = [table for table in tables if table.columns.time_role and not table.columns.has("lifetime")]
    by_key: dict[Hashable, list[_Part]] = {}
    if len(of_spots) > 1 and not named.is_by_table:
        others = [table for table in of_spots if not (table.columns.is_from_imaris or table.columns.has("channel"))]
        by_key |= enumerate(_by_channel_in_name(others, named))
    placed = {id(part.table) for parts in by_key.values() for part in parts}
    for table in of_spots:
        if id(table) not in placed:
            is_alone = len(of_spots) == 1 or (named.is_by_table and not table.columns.is_from_imaris)
            by_key.setdefault(id(table) if is_alone else _key_of_tracks(table, named), []).append(_Part(table))

    replacements: dict[int, Table | None] = {}
    for parts in by_key.values():
        first = parts[0].table
        if len(parts) > 1 or (first.columns.has("channel") and value_columns(first.columns)):
            for part in parts if len(parts) > 1 else ():
                part.table.columns.name_the_frames_of_imaris()
            replacements |= {id(part.table): None for part in parts} | {id(first): _joined(parts, named)}
    return list(filter(None, (replacements.get(id(table), table) for table in tables)))
