"""Which tables are of the same tracks, and which of their channels are A and B."""

import itertools
import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from vesmat.errors import InputError, Message, option, quoted
from vesmat.fitting.readers.account import Account, Part
from vesmat.fitting.readers.headings import STATISTIC, Channel, channel_key, is_colour, listed
from vesmat.fitting.readers.options import Named, Question

# A total comes before a mean, which does not count sites when the area of a spot changes.
_PREFERRED = ("total", "rawintden", "mean")
_WORD = re.compile(r"[^\W_]+")
# ImageJ begins the names of the channels that it splits with C1- and C2-.
_NUMBERED_CHANNEL = re.compile(r"(?i:ch(annel)?)\d|(?<=/)C\d(?=-)")
# The tracks of so many tables are enough to suggest which channel is A.
_TABLES_FOR_A_SUGGESTION = 40

_Channels = dict[Channel, Channel]
"""The channels of one source. Each is its own value, since equal ones may have other names."""


def _rank(statistic: str) -> tuple[int, str]:
    return (*_PREFERRED, statistic).index(statistic), statistic


def _is_brightness(channel: Channel) -> bool:
    return not channel.name or channel.key.isdigit() or is_colour(channel.name) or "intens" in channel.heading.lower()


def _spots_of(part: Part) -> frozenset[tuple[object, float]]:
    return frozenset(zip(part.columns.get("track", itertools.repeat("")), part.columns["time"], strict=False))


def _without_statistic(part: Part) -> str:
    """The table's path. A statistic in its name is taken out, and given to the channels whose headings have none."""
    place = part.table.place
    name = "/".join(filter(None, (place.file, place.sheet)))
    if found := STATISTIC.search(name):
        name = name[: found.start()] + name[found.end() :]
        part.source = place.folder, name
        if part.table.format != "CellProfiler":
            statistic = Channel.of("", found[0], "").statistic
            part.channels = {
                channel if STATISTIC.search(channel.heading) else replace(channel, statistic=statistic): values
                for channel, values in part.channels.items()
            }
    return f"/{place.folder}/{name}"


def _cut_out_channel(path: str, folder: str, named: Named) -> tuple[str, str, bool]:
    """The path without its channel; the channel; and whether that is sure, rather than just the last word."""
    start = folder.rfind("/") + 1
    given = [re.escape(marker) for marker in named.markers if not marker.isdigit()]
    words = list(re.finditer(rf"(?i)(?<![^\W_])({'|'.join(given)})(?![^\W_])", path)) if given else []
    every = list(_WORD.finditer(path, start))
    words = words or [word for word in every if is_colour(word[0]) or _NUMBERED_CHANNEL.match(path, word.start())]
    if not every:
        return path, "", False
    word = (words or every)[-1]
    return path[: word.start()] + path[word.end() :], word[0], bool(words)


def _join(parts: dict[Part, str], by_name: bool) -> None:
    for part, name in parts.items():
        part.source = next(iter(parts))
        part.name = next(iter(parts)).name
        if by_name:
            part.channels = {
                replace(channel, key=channel_key(name), name=name, heading=f"{channel.heading} ({name})"): values
                for channel, values in part.channels.items()
            }


def _offered(parts: list[Part]) -> _Channels:
    return {channel: channel for part in parts for channel in part.channels}


def _keys(parts: list[Part]) -> set[str]:
    return {channel.key for channel in _offered(parts)}


def join_files_of_one_channel(parts: list[Part], named: Named) -> None:
    """Give one source to the files that differ only in their channel or their statistic."""
    sets: dict[tuple[str | None, str, bool], dict[Part, str]] = {}
    for part in parts:
        if part.table.movie is None:
            path = _without_statistic(part)
            if len(_keys([part])) == 1:
                rest, name, is_sure = _cut_out_channel(path, part.table.place.folder, named)
                sets.setdefault((part.table.place.group, rest, is_sure), {})[part] = name
    for (*_, is_sure), own in sets.items():
        members = list(own)
        # Cells are told apart by numbers, and channels by words.
        differ_in_words = len({name.rstrip("0123456789") for name in own.values()}) > 1
        differ_in_headings = len(_keys(members)) > 1
        if is_sure and named.markers:
            _join(own, by_name=not differ_in_headings)
        elif len(own) > 1 and (is_sure or differ_in_headings or (differ_in_words and named.channels != "one")):
            spots = list(map(_spots_of, members))
            shared = len(frozenset.intersection(*spots))
            if 2 * shared > min(map(len, spots)) if is_sure else shared == max(map(len, spots)):
                _join(own, by_name=not differ_in_headings)


def _mean_age_of_signal(part: Part, values: np.ndarray) -> float:
    """Where along the tracks a channel is bright, from 0 at their starts to 1 at their ends."""
    frame = pd.DataFrame({"track": 0} | part.columns | {"brightness": values}).dropna(subset="brightness")
    by_track = frame.groupby([name for name in ("group", "movie", "track") if name in frame])
    weights = frame.brightness - by_track.brightness.transform("min")
    return np.average(by_track.time.rank(pct=True), weights=weights) if weights.any() else np.nan


def _ask_which_channels(parts: list[Part], source: str, keys: list[str]) -> Question:
    ages = {}
    for key in keys:
        own = [(part, each) for part in parts for each in part.channels if each.key == key][:_TABLES_FOR_A_SUGGESTION]
        ages[own[-1][1].name] = pd.Series(_mean_age_of_signal(part, part.channels[each]) for part, each in own).mean()
    varying = pd.Series(ages).dropna().sort_values().index
    first, *_, last = varying if len(varying) > 1 else ages
    problem = (
        "{} has the channels {}: say which is A, the immature marker, and which is B, or give {channels} one to use "
        "the lifetimes alone. {} comes first along the tracks."
    )
    return Question(problem, source, quoted(listed(sorted(ages))), quoted(first), a=first, b=last)


def _key_named(role: str, marker: str, every: _Channels, source: str) -> str:
    """A part of a channel's name will do, if no other has it."""
    keys = {channel.key for channel in every}
    wanted = channel_key(marker)
    alike = {wanted} & keys or {key for key in keys if wanted in key and not wanted.isdigit()}
    if len(alike) != 1:
        names = sorted({channel.name or channel.heading for channel in every})
        choices = f"a channel ({quoted(listed(names))}) or " * bool(names)
        raise InputError(
            f"{role} = {quoted(marker)} is not one channel of {source}, or is empty: name {choices}a column's heading."
        )
    return alike.pop()


def _keys_of_a_and_b(members: list[list[Part]], parts: list[Part], named: Named, source: str) -> list[str]:
    """There are none if the tracks have only one channel."""
    key_sets = Counter(tuple(sorted(_keys(own) - {""})) for own in members)
    usual = list(max(key_sets, key=lambda keys: (len(keys) > 1, {"1", "2"} <= set(keys), key_sets[keys])))
    if not named.markers and (named.channels == "one" or len(usual) < 2):
        return []
    every = _offered(parts)
    a, b = (marker and _key_named(role, marker, every, source) for role, marker in (("a", named.a), ("b", named.b)))
    if a and a == b:
        raise InputError(f"a and b both name the channel {quoted(named.b)}: give each its own.")
    others = [key for key in usual if key not in (a, b)]
    if len(others) == 1 and (a or b):
        return [a or others[0], b or others[0]]
    if (a or "1" in others) and (b or "2" in others):
        return [a or "1", b or "2"]
    if len(usual) < 2:
        raise InputError(Message("{} has no second channel that vesmat knows: give both {a} and {b}.", source))
    raise _ask_which_channels(parts, source, usual)


def _one_statistic(sources: list[_Channels], keys: list[str], names: list[str], named: Named) -> list[Channel]:
    """The best statistic that every source has of A and of B."""
    shared = []
    for role, key in zip("ab", keys, strict=True):
        offers = [{channel.statistic: channel for channel in own if channel.key == key} for own in sources]
        shared.append(set.intersection(*map(set, offers)))
        units = {channel.unit for own in offers for channel in own.values()} - {""}
        if not shared[-1] or len(units) > 1:
            kinds = {
                ", ".join(f"{each.heading} as {each.statistic}" for each in own.values()): name
                for own, name in zip(offers, names, strict=True)
            }
            found = listed([f"{name} has {quoted(kind)}" for kind, name in kinds.items()], 3)
            problem = (
                "{}. Different statistics or units cannot be pooled: export the same of each, or name one with {}."
            )
            raise InputError(Message(problem, found, option(role)))
    statistics = [min(shared[0] & shared[1] or own, key=_rank) for own in shared]
    pair = [sources[0][Channel(key, statistic, "", "")] for key, statistic in zip(keys, statistics, strict=True)]
    are_named = [channel_key(each.heading) for each in pair] == list(map(channel_key, named.markers))
    if len(set(statistics)) > 1 and not are_named:
        problem = "with {}, A is a {} and B a {}: export one statistic of both, or name their columns with {a} and {b}."
        raise InputError(Message(problem, names[0], *statistics))
    return pair


def choose_channels(account: Account, named: Named, source: str) -> tuple[str, str] | None:
    """Give each table of spots its columns for A and B, and return what the file calls the two markers."""
    parts = [part for part in account.parts if part.has_spots]
    by_source: dict[object, list[Part]] = {}
    for part in parts:
        by_source.setdefault(part.identity, []).append(part)
    members = list(by_source.values())
    keys = _keys_of_a_and_b(members, parts, named, source) if parts else []
    whole = {own[0].table: _offered(own) for own in members if keys and set(keys) <= _keys(own)}
    if keys and not whole:
        raise InputError(
            f"no tracks of {source} have both A and B: name the files of a movie alike, but for the channel."
        )
    names = [table.source for table in whole]
    pair = _one_statistic(list(whole.values()), keys, names, named) if whole else []
    groups = {table.place.group for table in whole}

    lacking, idle = [], []
    for own in members:
        channels = _offered(own)
        has_both = bool(pair) and all(channel in channels for channel in pair)
        if pair and not has_both and sum(is_colour(key) or key.isdigit() or key in keys for key in _keys(own)) > 1:
            raise InputError(
                f"{own[0].table.source} has the channels {quoted(listed([each.name for each in channels]))}, where "
                f"{names[0]} has {quoted(pair[0].name)} and {quoted(pair[1].name)}: name them alike."
            )
        # One channel still shows when a region is dark. Beside tracks, an unknown heading may be no brightness.
        lone = [each for each in channels if not own[0].table.has("track") or _is_brightness(each)]
        wanted = pair if has_both else sorted(lone, key=lambda channel: _rank(channel.statistic))[:1]
        for part in own:
            held = _offered([part])
            part.chosen = {role: held[channel] for role, channel in zip("ab", wanted, strict=False) if channel in held}
        useful = [part for part in own if part.chosen or part.columns.keys() & {"clock", "extent"}] or own[:1]
        place = own[0].table.place
        if not has_both and (place.group in groups or (groups and place.is_loose)):
            lacking += own
        else:
            idle += [part for part in own if part not in useful]
    account.skip(lacking, "without both A and B, which the tracks beside it have")
    account.skip(idle, "another statistic or channel of the same tracks")
    if not pair and named.channels != "one" and any(part.table.format != "MOSAIC" for part in parts):
        account.notes.append(
            Message("There are not two known channels, so the lifetimes were used. {a} and {b} name them.")
        )
    if pair and not named.markers and len(_keys(parts)) > 2:
        account.notes.append(Message("There are more than two channels. {a} and {b} choose others than 1 and 2."))
    if sums := [each.heading for each in pair if re.search("(?i)(integrated|cumulative|cumsum)$", each.heading)]:
        account.warnings.append(Message("{} looks like a running sum. {a} and {b} name others.", quoted(sums[0])))
    return (pair[0].name, pair[1].name) if pair else None
