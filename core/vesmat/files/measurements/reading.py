"""Telling which layout a table of measurements has. What could be more than one is refused."""

import os
import re
from dataclasses import dataclass
from typing import Any

from vesmat.errors import InputError, quoted
from vesmat.files.measurements.columns import Columns, header_score, split_unit
from vesmat.files.measurements.grouping import Found, group_of, retimed
from vesmat.files.measurements.lifetimes import read_lifetimes, read_side_by_side
from vesmat.files.measurements.tracks import assemble, read_tracks
from vesmat.files.measurements.wide import marked_pairs, pivoted, read_wide
from vesmat.files.sheets import LARGEST_TABLE, read_sheet, sheet_of
from vesmat.files.text import name_of, read_bytes
from vesmat.model.units import Measured, Span, parse_span, seconds_in
from vesmat.questions.fitting.film import Measurements
from vesmat.questions.fitting.inputs import BUDDING, CHANNELS, INTERVAL

_SUMMARY = re.compile(r"(mean|median|average|avg)(?!\d|intensity|ch\d).*|sd|std|stdev|sem|lower|upper|.*(mean|sem)")
_NO_CHANNEL = re.compile(r"|unnamed.*|id|index|label|[xyz]|(position|pos|centroid)[xyz]|quality|radius|area|nves|time")


@dataclass(frozen=True)
class Named:
    """The columns that a user named, and what the file cannot say."""

    track: str | None = None
    time: str | None = None
    a: str | None = None
    b: str | None = None
    lifetime: str | None = None
    censored: str | None = None
    final_size: str | None = None
    by: str | None = None
    channels: str | None = None
    interval: float | None = None
    """In seconds."""

    @classmethod
    def parse(cls, channels: str | None, interval: float | str | None, **names: Any) -> "Named":
        span = None if interval is None else parse_span(INTERVAL, interval, is_rate=False)
        if span and span.low != span.high:
            raise InputError(f"interval = {quoted(interval)} is a range: give one time, such as 2s.")
        texts = {role: ",".join(name) if isinstance(name, list | tuple) else name for role, name in names.items()}
        return cls(**texts, channels=channels and CHANNELS.parse(channels), interval=span and span.low)  # type: ignore[arg-type]


def rate_in(k: Measured, unit: str | None) -> Span:
    """A range for k, per unit of the measurements' time. Bare numbers are in that unit already."""
    span = parse_span(BUDDING, k, is_rate=True)
    if not re.search(r"[/⁻]|per|hz|[a-df-z]\^?-1", str(k), re.IGNORECASE):
        return span
    if (seconds := seconds_in(unit or "")) is None:
        raise InputError(
            f"k = {quoted(k)} has a unit, but the file's times have none: give --interval, or a bare number."
        )
    return Span(span.low * seconds, span.high * seconds)


def _several(columns: Columns, flag: str, names: str) -> list[int]:
    parts = [names] if names in columns.sheet.header else str(names).split(",")
    return [columns.find(flag, part.strip()) for part in parts]


def _spare(columns: Columns, used: list[int]) -> list[int]:
    """The columns of numbers that have no role and could hold a measurement."""
    taken = {*used, *(place for role, place in columns.places.items() if role not in ("a", "b"))}
    words = {place: split_unit(heading)[0] for place, heading in enumerate(columns.sheet.header) if place not in taken}
    return [place for place, word in words.items() if not _NO_CHANNEL.fullmatch(word) and columns.is_numeric(place)]


def _choose_channels(columns: Columns, named: Named, spare: list[int]) -> list[str]:
    for role, name in (("a", named.a), ("b", named.b)):
        if name is not None:
            columns.assign(role, name)
    places, header = columns.places, columns.sheet.header
    if {"a", "b"} <= places.keys():
        return []
    if named.a and named.b:
        raise InputError(f"a and b both name the column {quoted(named.b)}: give each its own.")
    if len(spare) == 2 and not (named.a or named.b or "a" in places or "b" in places):
        places["a"], places["b"] = spare
        return [f"{header[spare[0]]} was taken for A only because it comes first. If it is B, say so with --a and --b."]
    return ["There are not two channels that are clearly A and B, so the lifetimes were used. --a and --b name them."]


def _refuse_summaries(columns: Columns) -> None:
    """Means of groups would pass for a few very regular lifetimes."""
    header = columns.sheet.header
    found = [heading for heading in header if _SUMMARY.fullmatch(split_unit(heading)[0])]
    is_trackmate = "start" in columns.places
    if found and not is_trackmate and ("lifetime" not in columns.places or len(columns.sheet.rows) < 30):
        raise InputError(
            f"{columns.source} looks like a table of group means (it has the column {quoted(found[0])}), but a "
            "fit needs one row for each compartment: give that table. If a column does hold single lifetimes, name it "
            "with --lifetime."
        )


def _has_a_row_each(columns: Columns, track: list[int]) -> bool:
    """Whether it is a table of lifetimes, in which the time only says when each began."""
    names = {tuple(str(cells[place]) for place in track) for _, cells in columns.sheet.rows}
    return "lifetime" in columns.places and len(names) == len(columns.sheet.rows)


def _compartments(columns: Columns, named: Named) -> tuple[Found, list[str]]:
    if named.lifetime and len(several := _several(columns, "lifetime", named.lifetime)) > 1 and not named.by:
        return read_side_by_side(columns, several), []
    for role in ("time", "lifetime", "censored", "final_size"):
        if (name := getattr(named, role)) is not None:
            columns.assign(role, name)
    by = [] if named.by is None else _several(columns, "by", named.by)
    track = _several(columns, "track", named.track) if named.track is not None else []
    columns.places = {role: place for role, place in columns.places.items() if place not in by + track}
    places, groups = columns.places, columns.labels("by", by) if by else None
    has_times, spare = bool(places.keys() & {"time", "frame"}), _spare(columns, by + track)
    track = track or ([places["track"]] if "track" in places else [])
    if not track and has_times and {"a", "b"} <= places.keys():
        track = [place for place, name in enumerate(columns.sheet.header) if name.lower() in ("id", "label")][:1]
    if named.lifetime is None and track and has_times and not _has_a_row_each(columns, track):
        notes = _choose_channels(columns, named, spare)
        found, more = read_tracks(columns, track, groups)
        return found, notes + more
    if named.lifetime is None and not track:
        marked = marked_pairs(columns, spare, named.a, named.b)
        if not (marked or named.channels):
            _refuse_summaries(columns)
        if marked or named.channels or ("lifetime" not in places and len(spare) > 2):
            if by or not spare:
                raise InputError(
                    f"{columns.source} is no wide sheet that can be grouped: leave out --by or --channels."
                )
            spots = read_wide(columns, spare, marked, named.channels, named.interval)
            return {None: assemble(spots, columns.source)}, []
    if places.keys() >= {"start", "stop"} and not (named.a or named.b):
        return read_lifetimes(columns, groups)
    if "lifetime" not in places and not has_times and not track and len(spare) == 1:
        places["lifetime"] = spare[0]
    if "lifetime" not in places and "time" in places and not spare and not places.keys() & {"a", "b"}:
        places["lifetime"] = places.pop("time")
    if "lifetime" not in places:
        raise InputError(
            f"{columns.source} has neither lifetimes nor tracks under the headings that vesmat knows (it has "
            f"{quoted(', '.join(columns.sheet.header))}): name them with --lifetime (several, as in wt,mutant, "
            "make groups), or with --track, --time, --a and --b."
        )
    if named.a or named.b:
        raise InputError(
            f"--a and --b are for tracks, but {columns.source} has lifetimes: give --track and --time too."
        )
    return read_lifetimes(columns, groups)


def read_measurements(data: Any, named: Named, encoding: str | None = None) -> tuple[Measurements, str]:
    """The measurements in a file or a DataFrame, and what to call that."""
    if isinstance(data, str | os.PathLike):
        source, wanted = name_of(data), "its columns, such as lifetime, or track, t, a and b"
        content = read_bytes(data, LARGEST_TABLE)
        if content.startswith((b'{"format_version"', b"group,adequate,")):
            raise InputError(f"{source} is a saved result, not measurements: open it with `vesmat show`.")
        sheet = read_sheet(content, source, header_score, wanted, encoding)
    else:
        data = data.to_pandas() if hasattr(data, "paths") else data.to_frame() if hasattr(data, "to_frame") else data
        source, sheet = "the table", sheet_of(data, "data must be a file name, or a DataFrame with at least one row.")
    columns = Columns(sheet, source)
    if "channel" in columns.places and "lifetime" not in columns.places and len(values := _spare(columns, [])) == 1:
        columns = Columns(pivoted(columns, values[0]), source, notes=columns.notes)
    found, notes = _compartments(columns, named)
    found = {name: retimed(compartments, named.interval) for name, compartments in found.items()}
    groups, unit = [group_of(*pair) for pair in found.items()], next(iter(found.values())).unit
    return Measurements(groups, columns.taken, unit, columns.notes + notes), source
