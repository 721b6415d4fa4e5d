"""One frame of all the tables, with one unit of time, and one row for each spot.

A measurement is one movie, track, channel and frame. Programs spread those of a spot over several rows or files, which
are joined here. In the joined frame `table` is an index into the parts, and `source`, `movie` and `life` are numbers.
"""

import re

import numpy as np
import pandas as pd

from vesmat.errors import InputError, Message, quoted
from vesmat.fitting.readers.account import Account, Part
from vesmat.fitting.readers.frames import FRAMES
from vesmat.fitting.readers.headings import parse_heading
from vesmat.fitting.readers.options import Question
from vesmat.fitting.readers.table import ROWS_SAMPLED
from vesmat.model.units import FRAME, short_name

LONG_HOLE = 10
"""Trackers bridge a few frames. A track that lacks this many in a row was probably joined wrongly."""
# "min" is not among these, since in the name of a file of lifetimes it is their unit.
_STATISTIC_IN_NAME = re.compile(r"(?i)(?<![a-z])(mean|median|max|sd|std|sem)(?![a-z])")
_MARKS = ["split", "began_before", "censored", "observed"]
_TIMES = ["time", "duration", "start", "stop"]
# A column can name movies or tracks only if each of its values has this many rows on average.
_FEWEST_ROWS_PER_LABEL = 3


def _group_name(part: Part, inner: object) -> str:
    """`inner` is the label in the table's column of groups, or NaN if it has none."""
    outer = [part.table.place.group, part.name if part.table.is_a_group else None]
    return ", ".join(name for name in (*outer, inner or "(blank)") if isinstance(name, str))


def stacked(parts: list[Part], of_spots: bool) -> pd.DataFrame:
    """The rows of all tables of spots, or of all tables of lives."""
    sources = pd.factorize(pd.Series([part.identity for part in parts]))[0]
    pieces = [
        {"table": index, "source": sources[index]}
        | {name: values for name, values in part.columns.items() if isinstance(name, str)}
        | {role: part.channels[channel] for role, channel in part.chosen.items()}
        for index, part in enumerate(parts)
        if part.has_spots == of_spots
    ]
    if not pieces:
        return pd.DataFrame({"unit": []})
    # For thousands of small tables, this is several times as fast as pd.concat.
    frame = pd.DataFrame()
    for name in {"movie", "group", "track"}.union(*pieces):
        frame[name] = np.concatenate([np.full(len(each["row"]), each.get(name, np.nan)) for each in pieces])
    frame = frame.astype(dict.fromkeys(frame.columns.intersection(_MARKS), float))
    by_group = frame.groupby(["table", "group"], dropna=False, sort=False)
    names = [_group_name(parts[table], inner) for table, inner in by_group.size().index]
    frame["group"] = pd.Categorical(names, ordered=True)[by_group.ngroup()]
    for name, keys in (("movie", ["source", "group", "movie"]), ("track", ["movie", "track"])):
        frame[name] = frame.groupby(keys, dropna=False, observed=True, sort=False).ngroup()
    if "clock" in frame:
        clocks = frame.assign(unit=frame.unit.where(frame.clock.notna())).groupby(["movie", "frame"])
        frame["time"] = clocks.clock.transform("first").fillna(frame.time)
        frame["unit"] = clocks.unit.transform("first").fillna(frame.unit)
    return frame.rename(columns={"track": "life"})


def require_like_quantities(parts: list[Part]) -> None:
    """Refuse to pool tables that name different statistics of lives, or units that cannot be converted."""
    first_seen: dict[tuple[str, str], tuple[str, str]] = {}
    for part in parts:
        table = part.table
        kinds = {
            role: "a unit of time" if table.units[column] else parse_heading(table.header[column]).bracketed
            for role, column in table.roles.items()
            if role in ("time", "lifetime", "final_size")
        }
        if not part.has_spots and (statistic := _STATISTIC_IN_NAME.search(table.place.file)):
            kinds["statistic"] = statistic[0]
        for role, kind in filter(all, kinds.items()):
            other, source = first_seen.setdefault((_group_name(part, np.nan), role), (kind, table.source))
            if kind.lower() != other.lower():
                raise InputError(
                    f"{source} names {quoted(other)} and {table.source} names {quoted(kind)}, which cannot be pooled: "
                    "leave one out, or convert it and name it like the other."
                )


def in_one_unit(frames: list[pd.DataFrame], interval: float | None, account: Account, source: str) -> str | None:
    """Convert the times to the smallest unit among them, and return that."""
    units = pd.unique(np.concatenate([frame.unit for frame in frames]))
    if len(units) == 1:
        return FRAME if units[0] == FRAMES else short_name(units[0])
    stated = sorted(set(units[units > 0]) | ({1.0} if FRAMES in units else set()))
    if FRAMES in units and interval is None:
        problem = "in {}, some tables count frames and others give times: give a frame's length, as in {interval} 2s."
        raise InputError(Message(problem, source))
    unit = short_name(stated[0])
    if np.isnan(units).any():
        if len(stated) > 1:
            names = " or ".join(str(short_name(seconds)) for seconds in stated)
            raise InputError(f"in {source}, some times have no unit, and others are in {names}: state it for each.")
        account.warnings.append(f"Some times have no unit. They were taken to be in that of the others ({unit}).")
    for frame in frames:
        factors = (frame.unit.replace(FRAMES, interval or 1) / stated[0]).fillna(1)
        for name in frame.columns.intersection(_TIMES):
            frame[name] *= factors
    return unit


def ask_what_parts_them(spots: pd.DataFrame, is_wrong: pd.Series, parts: list[Part], problem: str) -> None:
    """Raise a question if some column would part the tracks that have two rows for one time, or a long hole."""
    index = spots.table[is_wrong].mode().iloc[0]
    table = parts[index].table
    own = spots[spots.table == index]
    steps = own.groupby(["life", "layer"]).time.diff()
    usual = steps[steps > 0].median()

    def faults(steps: pd.Series) -> int:
        return ((steps == 0) | (steps > LONG_HOLE * usual)).sum()

    found = {}
    for column in set(table.without_role()) - table.used_columns:
        sample = table.cells[:: len(table.lines) // (10 * ROWS_SAMPLED) + 1, column]
        if 1 < len(set(map(str, sample))) <= len(sample) / (_FEWEST_ROWS_PER_LABEL if table.has("track") else 2):
            labels = pd.factorize(table.labels(column))[0][own.row]
            parted = own.groupby(["life", "layer", labels]).time.diff()
            # A measured value would part the rows too, but into scraps with gaps.
            is_whole = parted.notna().mean() >= 0.5 and (parted > 1.5 * parted.median()).mean() < 0.2
            if is_whole and 10 * faults(parted) < faults(steps):
                found[column] = parted.isna().sum()
    if found:
        heading = table.header[min(found, key=lambda column: (found[column], column))]
        others = [
            table.header[column] for column in (*table.movie_columns, table.roles.get("track")) if column is not None
        ]
        question = (
            "in {}, {}, as when several movies share their track numbers. The column {} would part them: add it to "
            "{track}, or give it to {by} if it names conditions."
        )
        raise Question(question, table.source, problem, quoted(heading), track=",".join([heading, *others]))


def _conflict(rows: pd.DataFrame, role: str, parts: list[Part]) -> InputError:
    first, second = rows.loc[sorted((rows[role].idxmin(), rows[role].idxmax()))].itertuples()
    one, other = parts[first.table].table, parts[second.table].table
    elsewhere = f" of {other.source}" * (one is not other)
    return InputError(
        f"row {one.lines[first.row]} of {one.source} and row {other.lines[second.row]}{elsewhere} are two rows for one "
        f"time of one track, with different {quoted(parts[first.table].chosen[role].heading)}: delete one. If they "
        "are of different compartments, add a column `movie` or `track` that tells those apart. If they are of "
        "different channels, put the channel in a column `channel` or in each file's name."
    )


def one_row_for_each_spot(spots: pd.DataFrame, account: Account) -> pd.DataFrame:
    """The spots in the order of their lives and times. Two spots of a track at one time mean that it split."""
    for name in ("layer", "split"):
        spots[name] = spots[name].fillna(0) if name in spots else 0.0
    spots = spots.sort_values(["life", "time"], kind="stable", ignore_index=True)
    is_shared = spots.duplicated(["life", "time"], keep=False)
    if not is_shared.any():
        return spots
    in_one_table = ["life", "time", "table", "layer"]
    is_second = spots.duplicated(in_one_table)
    if is_second.any():
        ask_what_parts_them(spots, is_second, account.parts, "some tracks have two rows for one time")
    is_repeat = spots.duplicated(spots.columns.intersection([*in_one_table, "spot"]))
    account.passed_over["that repeat others"] += is_repeat.sum()
    spots["split"] = (spots.split + (is_second & ~is_repeat)).groupby(spots.life).transform("max")
    single = spots[is_shared & (spots.split == 0)]
    for role in spots.columns.intersection(["a", "b"]):
        values = single.groupby(["life", "time"])[role]
        if len(differing := single[values.transform("min") < values.transform("max")]):
            raise _conflict(next(iter(differing.groupby(["life", "time"])))[1], role, account.parts)
    return spots.groupby(["life", "time"], as_index=False).first()
