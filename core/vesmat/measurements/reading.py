"""The entry point: from files, folders or DataFrames to the `Measurements` that a fit takes."""

import logging
import re
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vesmat.errors import InputError, Message, quoted
from vesmat.measurements.channel_rows import with_a_column_per_channel
from vesmat.measurements.columns import Columns
from vesmat.measurements.grouping import (
    BEFORE_THE_FILM,
    MOST_GROUPS,
    Compartments,
    Contents,
    Detail,
    with_film_ends,
)
from vesmat.measurements.layouts import read_by_layout, value_columns
from vesmat.measurements.options import Named, NotMeasurements, WhichChannels
from vesmat.measurements.pooling import in_one_unit, pooled
from vesmat.measurements.sources import Sources, Table, find_tables
from vesmat.model.units import Measured, Span, parse_span, seconds_in
from vesmat.questions.fitting.film import Measurements
from vesmat.questions.fitting.inputs import BUDDING
from vesmat.words import counted

__all__ = ["Named", "rate_in", "read_measurements"]

# With these words, --by makes a group of each table, unless the table has such a column.
_BY_TABLE = ("file", "sheet")
# Together, these columns of TrackMate's tell a spot from those of other movies.
_SPOT_KEYS = ("ID", "POSITION_X", "POSITION_Y", "FRAME")
# This finds a unit such as "/s", "per min", "Hz" or "s^-1". It leaves out the letter e, because 1e-1 is a bare number.
_RATE_UNIT = re.compile(r"[/⁻]|per|hz|[a-df-z]\^?-1", re.IGNORECASE)


def rate_in(k: Measured, unit: str | None) -> Span:
    """A user's range for k, per `unit` of time. Bare numbers are taken to be in that unit already."""
    span = parse_span(BUDDING, k, is_rate=True)
    if not _RATE_UNIT.search(str(k)):
        return span
    seconds = seconds_in(unit or "")
    if seconds is None:
        raise InputError(
            Message("k = {} has a unit, but the file's times have none: give {interval}, or a bare number.", quoted(k))
        )
    return Span(span.low * seconds, span.high * seconds)


class _ReadTable(NamedTuple):
    table: Table
    columns: Columns
    contents: Contents


def _read_table(table: Table, named: Named) -> _ReadTable:
    columns = table.columns
    if columns.has("channel") and not columns.has("lifetime"):
        candidates = value_columns(columns, excluded=[])
        if len(candidates) == 1:
            columns = with_a_column_per_channel(columns, brightness_column=candidates[0])
    by = str(named.by).lower()
    if by in _BY_TABLE and by not in map(columns.word, range(len(columns.header))):
        contents = read_by_layout(columns, replace(named, by=None))
        name = table.file if by == "file" else table.sheet or table.file
        groups = {_group_name(name, inner): films for inner, films in contents.groups.items()}
        return _ReadTable(table, columns, contents._replace(groups=groups))
    return _ReadTable(table, columns, read_by_layout(columns, named))


def _group_name(outer: str | None, inner: str | None) -> str | None:
    return ", ".join(name for name in (outer, inner) if name) or None


def _read_tables(sources: Sources, named: Named) -> list[_ReadTable]:
    """Read every table that holds measurements. The others are added to what was skipped."""
    read = []
    questions = []
    for table in sources.tables:
        try:
            read.append(_read_table(table, named))
        except WhichChannels as question:
            questions.append(question)
        except NotMeasurements as error:
            sources.unread.append(error)
    if questions:
        raise WhichChannels.of_all(questions, sources.name)
    if not read:
        raise sources.nothing_to_read()
    return read


def _most_detailed(read: list[_ReadTable], sources: Sources) -> list[_ReadTable]:
    """In each folder, the tables that tell most. Lifetimes that lie beside tracks are usually made from them."""
    best: dict[str | None, Detail] = {}
    for each in read:
        best[each.table.group] = max(each.contents.detail, best.get(each.table.group, each.contents.detail))
    kept = []
    for each in read:
        wanted = max(best.values()) if each.table.is_loose else best[each.table.group]
        if each.contents.detail == wanted:
            kept.append(each)
        elif wanted == Detail.LIFETIMES:
            sources.skip(each.columns.source, "no heading that names lifetimes")
        else:
            sources.skip(each.columns.source, "less detail than the tracks beside it; fit it by itself")
    return kept


def _trackmate_spots(columns: Columns) -> set[tuple[object, ...]]:
    """The number and place of each spot, if this is one of TrackMate's tables of spots."""
    if not set(_SPOT_KEYS) <= set(columns.header):
        return set()
    return set(zip(*(columns.cells(columns.header.index(key)) for key in _SPOT_KEYS), strict=True))


def _without_repeated_spots(read: list[_ReadTable], sources: Sources) -> list[_ReadTable]:
    """TrackMate exports a movie twice: the spots of its accepted tracks, and all spots. Only the first is kept."""
    if len(read) == 1:
        return read
    spots = [_trackmate_spots(each.columns) for each in read]
    kept: list[int] = []
    for index in sorted(range(len(read)), key=lambda index: len(spots[index])):
        in_same_group = (other for other in kept if read[other].table.group == read[index].table.group)
        if spots[index] and any(spots[other] and spots[other] <= spots[index] for other in in_same_group):
            sources.skip(read[index].columns.source, "it repeats the spots of another table")
        else:
            kept.append(index)
    return [read[index] for index in sorted(kept)]


def _notes_of_tables(read: list[_ReadTable], notes_by_table: list[list[str]]) -> list[str]:
    """Each note once. Among several tables, it says which it is about."""
    sources_by_note: dict[str, list[str]] = {}
    for each, notes in zip(read, notes_by_table, strict=True):
        for note in dict.fromkeys(notes):
            sources_by_note.setdefault(note, []).append(each.columns.source)
    worded = []
    for note, (first, *others) in sources_by_note.items():
        if len(read) == 1:
            worded.append(note)
        elif others:
            worded.append(Message("In {} and {:,} more: {}", first, len(others), note))
        else:
            worded.append(Message("In {}: {}", first, note))
    return worded


def _columns_taken(read: list[_ReadTable]) -> dict[str, str]:
    """The headings that were taken for each role, with the commonest first."""
    headings: dict[str, Counter[str]] = {}
    for each in read:
        for role, heading in each.columns.taken.items():
            headings.setdefault(role, Counter())[heading] += 1
    return {role: " or ".join(heading for heading, _ in counts.most_common()) for role, counts in headings.items()}


def _films_by_group(read: list[_ReadTable], named: Named, source: str) -> dict[str | None, list[Compartments]]:
    films: dict[str | None, list[Compartments]] = {}
    for table, _, contents in read:
        for name, own_films in contents.groups.items():
            with_ends = [with_film_ends(film, named) for film in own_films]
            films.setdefault(_group_name(table.group, name), []).extend(with_ends)
    began_before = [film.exclusions.get(BEFORE_THE_FILM, False) for own in films.values() for film in own]
    if named.first_frame is not None and all(map(np.all, began_before)):
        raise InputError(
            Message(
                "every track of {} is there at first_frame = {:g}, and would be left out: if each track has its own"
                " clock, leave out {first_frame}.",
                source,
                named.first_frame,
            )
        )
    if len(films) > MOST_GROUPS:
        raise InputError(f"{source} makes {len(films):,} groups, over the limit of {MOST_GROUPS}: fit fewer at once.")
    return films


def _note_on_pooling(read: list[_ReadTable], named: Named) -> list[str]:
    if len(read) == len({each.table.group for each in read}) or str(named.by).lower() in _BY_TABLE:
        return []
    note = f"Read {counted(len(read), 'table')}."
    sizes = [len(film.durations) for each in read for films in each.contents.groups.values() for film in films]
    if max(sizes) > 1:
        unit = "sheet" if len({each.table.file for each in read}) == 1 else "file"
        note = Message("{} They were pooled; {by} {} makes a group of each.", note, unit)
    if min(sizes) == 1 and not named.names_a_film_end:
        note += " A table of one track was taken for a whole life, unless it has a column `censored`."
    return [note]


def read_measurements(data: object, named: Named, encoding: str | None = None) -> tuple[Measurements, str]:
    """The measurements in files, folders or DataFrames, and the name by which messages call their source."""
    sources = find_tables(data, encoding)
    read = _most_detailed(_read_tables(sources, named), sources)
    read = _without_repeated_spots(read, sources)
    sources.require_every_named_folder({each.table.group for each in read})
    films, unit, unit_warnings = in_one_unit(_films_by_group(read, named, sources.name), named.interval, sources.name)
    groups = [pooled(name, own_films) for name, own_films in films.items()]

    warnings = _notes_of_tables(read, [each.columns.warnings for each in read]) + unit_warnings
    for warning in warnings:
        logging.getLogger("vesmat").warning(warning)
    notes = [
        *warnings,
        *_note_on_pooling(read, named),
        *sources.notes(),
        *_notes_of_tables(read, [each.columns.notes + each.contents.notes for each in read]),
    ]
    return Measurements(groups, _columns_taken(read), unit, notes), sources.name
