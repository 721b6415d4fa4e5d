"""The entry point: from files, folders or DataFrames to the `Measurements` that a fit takes."""

import logging
import re
import shlex
from dataclasses import replace

import numpy as np
import pandas as pd

from vesmat.errors import InputError, Message, quoted
from vesmat.fitting.film import Measurements
from vesmat.fitting.inputs import BUDDING
from vesmat.fitting.readers.account import Account, Part
from vesmat.fitting.readers.channels import choose_channels, join_files_of_one_channel
from vesmat.fitting.readers.formats import adapt
from vesmat.fitting.readers.frames import FRAMES
from vesmat.fitting.readers.headings import CONTROL, listed
from vesmat.fitting.readers.joining import in_one_unit, one_row_for_each_spot, require_like_quantities, stacked
from vesmat.fitting.readers.lives import apply_film_ends, apply_interval, with_lifetimes
from vesmat.fitting.readers.options import Named, NotMeasurements, Question
from vesmat.fitting.readers.pooling import pooled
from vesmat.fitting.readers.sources import MOST_GROUPS, Sources, find_tables
from vesmat.fitting.readers.tracks import lives_of
from vesmat.model.fields import squash
from vesmat.model.units import Measured, Span, parse_span, seconds_in
from vesmat.reporting.numbers import counted, exactly

__all__ = ["Named", "rate_in", "read_measurements"]

# This finds a unit such as "/s", "per min", "Hz" or "s^-1". It leaves out the letter e, because 1e-1 is a bare number.
_RATE_UNIT = re.compile(r"[/⁻]|per|hz|[a-df-z]\^?-1", re.IGNORECASE)
# Two tables with the same lives are one table if there are this many different values. Fewer could agree by chance.
_FEWEST_TO_RECOGNISE = 8
# An advised command lists up to this many paths. More come from a pattern, which the user will not want spelt out.
_MOST_PATHS_ADVISED = 30
_OPTIONAL = ["censored", "began_before", "final_size", "offset", "length", "opens", "closes", "is_uneven"]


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


def _adapt_all(sources: Sources, named: Named) -> Account:
    """Read every table that holds measurements. The others are added to what was skipped."""
    account = Account(skipped=list(sources.skipped), unread=list(sources.unread), notes=list(sources.remarks))
    for table in sources.tables:
        try:
            table.begin(named)
            account.parts.append(Part(table, adapt(table)))
        except NotMeasurements as error:
            account.unread.append(error)
    if not account.parts:
        raise sources.nothing_to_read(account.unread)
    with_spots = {part.table.place.group for part in account.parts if part.has_spots}
    # A table of tracks that only needs a flag must not give way to a list of numbers beside it.
    for reason in account.unread:
        if isinstance(reason, Question) and "lifetime" not in reason.suggested and not with_spots:
            raise reason
    beside_tracks = [
        part
        for part in account.parts
        if not part.has_spots and (part.table.place.group in with_spots or (with_spots and part.table.place.is_loose))
    ]
    account.skip(beside_tracks, "less detail than the tracks beside it; fit it by itself")
    for group in sources.named_folders.keys() - {part.table.place.group for part in account.parts}:
        problem = f"{sources.named_folders[group]} has no table of measurements: leave it out."
        raise InputError(" ".join([problem, *account.what_was_skipped()]))
    return account


def _without_repeats(lives: pd.DataFrame, account: Account) -> pd.DataFrame:
    """Leave out each table whose lives another of its folder has too, as one that was saved in two formats does.

    TrackMate also exports a movie twice: the spots of its accepted tracks, and all spots. Only the first is kept.
    """
    # A track has a value for each frame, and a life with a start has two.
    values = np.where(lives.offset.notna(), lives.length, 2 * lives.start.notna())
    contents = pd.MultiIndex.from_frame(lives[["group", "content"]]).factorize()[0]
    tables = lives.table.to_numpy()
    seen: dict[int, list[set[int]]] = {}
    repeats = []
    for rows in sorted(lives.groupby("source").indices.values(), key=len):
        own, part = set(contents[rows]), account.parts[tables[rows[0]]]
        is_trackmate = part.table.format == "TrackMate" and part.has_spots
        if any(other == own or (is_trackmate and other < own) for life in own for other in seen.get(life, ())):
            repeats += list(rows)
        elif is_trackmate or max(len(own), values[rows].sum()) >= _FEWEST_TO_RECOGNISE:
            seen.setdefault(min(own), []).append(own)
    copies = [account.parts[table] for table in sorted(set(tables[repeats]))]
    account.skip(copies, "it repeats the compartments of another table")
    return lives.drop(index=repeats)


def _group_names(lives: pd.DataFrame, named: Named, account: Account, source: str) -> list[str]:
    names = list(dict.fromkeys(lives.sort_values(["table", "row"]).group))
    by_heading = [] if named.by else [part.table.taken["by"] for part in account.parts if "by" in part.table.taken]
    if len(names) > MOST_GROUPS:
        problem = (
            "{} makes {:,} groups, such as {}, over the limit of {}: fit fewer at once, name a column of conditions "
            "with {by}, or pool them with {by} none."
        )
        raise InputError(Message(problem, source, len(names), quoted(names[0]), MOST_GROUPS))
    # Letter case may well tell a mutant from the wild type, so these are not joined.
    spelt = [squash(name).casefold() for name in names]
    if alike := [name for name, word in zip(names, spelt, strict=True) if spelt.count(word) > 1]:
        account.warnings.append(f"{quoted(listed(alike))} are separate groups. If they are one, spell them alike.")
    if by_heading and len(names) > 1:
        account.notes.append(Message("The column {} made the groups. {by} none pools them.", quoted(by_heading[0])))
        names.sort(key=lambda name: not CONTROL.fullmatch(name))
    elif not named.by and (sources := lives.source.nunique()) > len(names):
        kind = "sheet" if len({part.table.place.file for part in account.parts}) == 1 else "file"
        advice = (
            "each with one life, which was taken to be whole unless a column `censored` says otherwise."
            if sources == len(lives)
            else Message("which were pooled. {by} {} makes a group of each.", kind)
        )
        account.notes.append(
            Message("There are {}, {}", counted(sources, "movie" if sources < len(account.parts) else kind), advice)
        )
    return names


def _read(sources: Sources, named: Named) -> tuple[Measurements, list[str]]:
    """The measurements, and the warnings among their notes."""
    account = _adapt_all(sources, named)
    join_files_of_one_channel([part for part in account.parts if part.has_spots], named)
    try:
        markers = choose_channels(account, named, sources.name)
    except InputError as error:
        if account.unread and not isinstance(error, Question):  # The file of a channel may be the damaged one.
            error.args = (Message("{} Also, {}", error.args[0], account.unread[0].args[0]),)
        raise
    require_like_quantities(account.parts)
    spots, listed_lives = frames = [stacked(account.parts, of_spots) for of_spots in (True, False)]
    units = {*spots.unit.unique(), *listed_lives.unit.unique()}
    unit = in_one_unit(frames, named.interval, account, sources.name)
    del frames
    found = []
    brightness = pd.DataFrame()
    if len(spots):
        spots = one_row_for_each_spot(spots, account)
        tracked, brightness = lives_of(spots, account, sources.name)
        found.append(tracked)
    if len(listed_lives):
        listed_lives["movie"] = -2 - listed_lives.movie  # Those of spots count from 0, and -1 is their lone tracks.
        found.append(with_lifetimes(listed_lives, unit, named, account))
    lives = pd.concat(found, ignore_index=True)
    lives["file"] = [account.parts[index].table.source for index in lives.table]
    lives = _without_repeats(lives.reindex(columns=lives.columns.union(_OPTIONAL)), account)
    lives["birth"] = (lives.start - lives.groupby("movie").start.transform("min")) / lives.interval
    apply_film_ends(lives, named, account)
    # Where some tables give times, the interval was only for those that count frames.
    if named.interval and (FRAMES not in units or len(units) == 1):
        unit = apply_interval(lives, unit, named.interval, account)
    elif unit == "s" and (lives.interval == 1).all() and account.parts[0].table.format == "TrackMate":
        doubt = "The frames are 1 s apart, as TrackMate also writes if a movie is not calibrated: then give {interval}."
        account.warnings.append(Message(doubt))
    names = _group_names(lives, named, account, sources.name)
    groups = [pooled(name or None, lives[lives.group == name].copy(), brightness) for name in names]
    return Measurements(groups, account.columns(), unit, account.all_notes(), markers), account.all_warnings()


def _command(sources: Sources, named: Named, suggested: dict[str, str], is_check: bool) -> str:
    """The whole command, or the call in Python."""
    given = {name: exactly(value) for name, value in vars(named).items() if value is not None}
    options = given | ({"interval": f"{given['interval']}s"} if named.interval else {}) | suggested
    if not sources.paths:
        keywords = [f"{name}={value!r}" for name, value in options.items()] + ["check=True"] * is_check
        return f"vesmat.fit(data, {', '.join(keywords)})"
    options |= {"encoding": sources.encoding} if sources.encoding else {}
    flags = shlex.join(word for name, value in options.items() for word in (f"--{name.replace('_', '-')}", value))
    flags += " --check" * is_check
    paths = (f"./{path}" if path.startswith("-") and path != "-" else path for path in sources.paths)
    return (
        f"vesmat fit {shlex.join(paths)} {flags}"
        if len(sources.paths) <= _MOST_PATHS_ADVISED
        else f"the same files with {flags}"
    )


def _with_advice(question: Question, sources: Sources, named: Named, is_check: bool) -> InputError:
    """The question with a command that answers it, and any that would follow. The command is tried first."""
    suggested = dict(question.suggested)
    while True:
        try:
            _read(sources, replace(named, **suggested))  # type: ignore[arg-type]
        except Question as following:
            if following.suggested.keys() <= suggested.keys():
                return NotMeasurements(question.problem)
            question.problem = Message("{} Also, {}", question.problem, following.problem)
            suggested |= following.suggested
        except InputError as error:
            return NotMeasurements("{} Also, {}", question.problem, error.args[0])
        else:
            question.suggested = suggested
            question.args = (Message("{} Try: {}", question.problem, _command(sources, named, suggested, is_check)),)
            return question


def read_measurements(
    data: object, named: Named, encoding: str | None = None, is_check: bool = False
) -> tuple[Measurements, str]:
    """The measurements in files, folders or DataFrames, and the name by which messages call their source."""
    sources = find_tables(data, encoding)
    try:
        measurements, warnings = _read(sources, named)
    except Question as question:
        raise _with_advice(question, sources, named, is_check) from None
    for warning in warnings:
        logging.getLogger("vesmat").warning(warning)
    return measurements, sources.name
