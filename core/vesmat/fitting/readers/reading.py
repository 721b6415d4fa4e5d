"""The entry point: from files, folders or DataFrames to the `Measurements` that a fit takes."""

import logging
import re
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from vesmat.errors import InputError, Message, option, quoted
from vesmat.fitting.film import Measurements
from vesmat.fitting.inputs import BUDDING
from vesmat.fitting.readers.columns import Columns
from vesmat.fitting.readers.grouping import (
    BEFORE_THE_FILM,
    MOST_GROUPS,
    Compartments,
    Contents,
    Detail,
    with_film_ends,
)
from vesmat.fitting.readers.headings import MEAN_WORD, columns_by_role, parse_heading
from vesmat.fitting.readers.joining import joined_tables
from vesmat.fitting.readers.layouts import read_by_layout
from vesmat.fitting.readers.options import Named, NotMeasurements, WhichChannels
from vesmat.fitting.readers.pooling import in_one_unit, pooled
from vesmat.fitting.readers.sources import Sources, Table, find_tables
from vesmat.model.units import Measured, Span, parse_span, seconds_in
from vesmat.reporting.numbers import counted

__all__ = ["Named", "rate_in", "read_measurements"]

# Together, these columns of TrackMate's tell a spot from those of other movies.
_SPOT_KEYS = ("ID", "POSITION_X", "POSITION_Y", "FRAME")
# This finds a unit such as "/s", "per min", "Hz" or "s^-1". It leaves out the letter e, because 1e-1 is a bare number.
_RATE_UNIT = re.compile(r"[/⁻]|per|hz|[a-df-z]\^?-1", re.IGNORECASE)

# Two tables with the same lifetimes are one table if there are this many different values. Fewer could agree by chance.
_FEWEST_TO_RECOGNISE = 8
_UNCALIBRATED = Message(
    "The frames are exactly 1 s apart. TrackMate also writes that if a movie is not calibrated: then give {interval}."
)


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
    by = str(named.by).lower()
    is_by_table = named.is_by_table and by not in map(columns.word, range(len(columns.header)))
    contents = read_by_layout(columns, replace(named, by=None) if is_by_table else named)
    if is_by_table:
        name = table.file if by == "file" else table.sheet or table.file
        contents = contents._replace(groups={_group_name(name, inner): own for inner, own in contents.groups.items()})
    columns.notes += columns.account_for(contents.rows_used)
    films = [film for own in contents.groups.values() for film in own]
    is_from_trackmate = {"POSITION_T", "TRACK_DURATION"} & set(columns.taken.values())
    if is_from_trackmate and not named.interval and all((each.unit, each.film.interval) == ("s", 1) for each in films):
        columns.warnings.append(_UNCALIBRATED)
    return _ReadTable(table, columns, contents)


def _group_name(outer: str | None, inner: str | None) -> str | None:
    return ", ".join(name for name in (outer, inner) if name) or None


def _read_tables(sources: Sources, named: Named) -> list[_ReadTable]:
    """Read every table that holds measurements. The others are added to what was skipped."""
    read = []
    questions = []
    for table in joined_tables(sources.tables, named):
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


def _without_repeats(read: list[_ReadTable], sources: Sources) -> list[_ReadTable]:
    """Leave out each table whose compartments another of its group has too, as one saved in two formats does.

    TrackMate also exports a movie twice: the spots of its accepted tracks, and all spots. Only the first is kept.
    """
    seen = set()
    trackmate_spots: list[tuple[str | None, set[tuple[object, ...]]]] = []
    repeated = set()
    for each in sorted(read, key=lambda each: len(each.columns.rows)):
        films = [part.film for own in each.contents.groups.values() for part in own]
        values = np.concatenate([film.lifetimes if film.channels is None else film.channels.ravel() for film in films])
        content = each.table.group, tuple(each.contents.groups), np.sort(np.nan_to_num(values)).astype("f4").tobytes()
        spots = set()
        if set(_SPOT_KEYS) <= set(each.columns.header):
            spots = set(zip(*(each.columns.cells(each.columns.header.index(key)) for key in _SPOT_KEYS), strict=True))
        has_all_of_another = any(group == each.table.group and other <= spots for group, other in trackmate_spots)
        if has_all_of_another or (not spots and content in seen and len(np.unique(values)) >= _FEWEST_TO_RECOGNISE):
            sources.skip(each.columns.source, "it repeats the compartments of another table")
            repeated.add(id(each))
        elif spots:
            trackmate_spots.append((each.table.group, spots))
        seen.add(content)
    return [each for each in read if id(each) not in repeated]


def _require_same_quantities(read: list[_ReadTable]) -> None:
    """Columns match by name. Headings may differ only if both are known words for the same kind of quantity."""
    first_seen: dict[tuple[str, object], tuple[object, Columns]] = {}
    for table, columns, contents in read:
        for role in columns.taken.keys() & columns.roles.keys() & {"a", "b", "lifetime"}:
            heading = columns.heading(role)
            word = parse_heading(heading).word
            quantity = bool(MEAN_WORD.fullmatch(word)) if role in columns_by_role([heading]) else word
            # A column of lifetimes may be headed by the name of its group.
            scope = (table.group, *contents.groups) if role == "lifetime" else None
            first_quantity, first = first_seen.setdefault((role, scope), (quantity, columns))
            if quantity != first_quantity:
                problem = "{} has {} where {} has {}, and they cannot be pooled: head them alike, or name one with {}."
                headings = quoted(first.heading(role)), quoted(heading)
                raise InputError(Message(problem, first.source, headings[0], columns.source, headings[1], option(role)))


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
    if len(read) == len({each.table.group for each in read}) or named.is_by_table:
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
    read = _without_repeats(read, sources)
    _require_same_quantities(read)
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
        *_notes_of_tables(read, [each.columns.notes for each in read]),
    ]
    return Measurements(groups, _columns_taken(read), unit, notes), sources.name
