"""Which columns of a table of spots are the channels A and B, and whether they can be trusted to count sites."""

import re
from collections.abc import Container

import numpy as np

from vesmat.errors import InputError, Message, option, quoted
from vesmat.fitting.readers.columns import Columns
from vesmat.fitting.readers.grouping import indices_by_number, numbered
from vesmat.fitting.readers.headings import MEAN_WORD, is_colour
from vesmat.fitting.readers.options import Named, NotMeasurements, WhichChannels

# These plain words, and a blank heading, head numbers that are neither a brightness nor a lifetime.
_BOOKKEEPING = re.compile(
    r"|unnamed.*|id|index|label|[xyz](coordinate)?|(position|pos|centroid)[xyz]|quality|radius|area|nves|time(point)?"
    r"|parent|root|state|generation|dummy|objectnumber|(trackobjects|location|metadata).*"
)
# ImageJ measures each region in several ways, and numbers the headings by region. Of those that tell its brightness,
# the first here is taken: a total before a mean.
_BRIGHTNESSES = ("intden", "rawintden", "mean")
_IMAGEJ_MEASURE = re.compile(
    r"(?P<measure>area|mean|stddev|mode|min|max|[xy]m?|perim\.?|b[xy]|width|height|(raw)?intden|median|slice)\d*"
)
# These patterns match the plain words of headings.
_RUNNING_SUM = re.compile(r"(?P<of>.+)(integrated|cumulative|cumsum)")
_DERIVED = re.compile(r"norm.*|.*norm|.*normali[sz]ed|distance.*|velocity.*|speed.*")
_TOTAL = re.compile(r".*(total|sum|intden).*")
_THIRD_CHANNEL = re.compile(r"((total|mean)intensity)?(ch|channel|0)3")
_EXTENT = re.compile(r"area.*|volume.*|radius|(estimated)?diameter")
# A spot's extent counts as changing if its standard deviation along a typical track is over this share of its mean.
_CHANGING_EXTENT = 0.03


def value_columns(columns: Columns, excluded: Container[int] = ()) -> list[int]:
    """The columns of numbers that could be a brightness or a lifetime. They have no role, or that of a channel."""
    with_other_role = [column for role, column in columns.roles.items() if role not in ("a", "b")]
    found = [
        column
        for column in range(len(columns.header))
        if column not in excluded
        and column not in with_other_role
        and not _BOOKKEEPING.fullmatch(columns.word(column))
        and columns.is_numeric(column)
    ]
    matches = {column: _IMAGEJ_MEASURE.fullmatch(columns.word(column)) for column in found}
    measures = {column: match["measure"] for column, match in matches.items() if match}
    brightness = next((measure for measure in _BRIGHTNESSES if measure in measures.values()), None)
    return [column for column in found if not brightness or measures.get(column, brightness) == brightness]


def _is_running_sum(columns: Columns, column: int) -> bool:
    """Whether the column adds up another, as "Red Integrated" does "Red"."""
    match = _RUNNING_SUM.fullmatch(columns.word(column))
    return bool(match and match["of"] in map(columns.word, range(len(columns.header))))


def channel_candidates(columns: Columns, value_columns: list[int]) -> list[int]:
    """The value columns, without those that were computed from others or from the spot's motion."""
    measured = [
        column
        for column in value_columns
        if not _is_running_sum(columns, column) and not _DERIVED.fullmatch(columns.word(column))
    ]
    return measured if len(measured) > 1 else value_columns


def _mean_age_of_signal(times: np.ndarray, brightness: np.ndarray, tracks: list[np.ndarray]) -> float | None:
    """Where along a track a channel is bright, from 0 at its start to 1 at its end. None if it never varies."""
    ages = []
    for track in tracks:
        known = track[~np.isnan(times[track] + brightness[track])]
        if len(known) > 1 and np.ptp(times[known]) and np.ptp(brightness[known]):
            age = (times[known] - times[known].min()) / np.ptp(times[known])
            ages.append(np.average(age, weights=brightness[known] - brightness[known].min()))
    return float(np.mean(ages)) if ages else None


def _earliest_first(columns: Columns, candidates: list[int], track_columns: list[int]) -> tuple[str, ...]:
    """The headings of the channels that vary, in the order in which they are bright."""
    times = columns.numbers_in(columns.roles[columns.time_role or "time"])
    tracks = [np.arange(len(times))]
    if track_columns:
        tracks = indices_by_number(numbered(columns.labels_in(track_columns)))
    ages = {
        columns.header[column]: _mean_age_of_signal(times, columns.numbers_in(column), tracks) for column in candidates
    }
    varying = {heading: age for heading, age in ages.items() if age is not None}
    return tuple(sorted(varying, key=lambda heading: varying[heading]))


def _ask_which_channels(columns: Columns, candidates: list[int], track_columns: list[int]) -> InputError:
    colours = [column for column in candidates if is_colour(columns.header[column])]
    order = _earliest_first(columns, colours if len(colours) > 1 else candidates, track_columns)
    # Two columns of numbers beside a time could be anything, such as a log of the temperature.
    if len(order) > 1 and len(colours) > 1:
        return WhichChannels.about(columns.source, order)
    if len(order) > 1:
        return NotMeasurements(WhichChannels.about(columns.source, order).args[0])
    return NotMeasurements(Message("{} has no two channels that vary: name them with {a} and {b}.", columns.source))


def _take_in_order_of_columns(columns: Columns, candidates: list[int], track_columns: list[int]) -> None:
    """The order of the columns decides only if the tracks do not speak against it."""
    order = _earliest_first(columns, candidates, track_columns)
    if len(order) == 2 and order[0] != columns.header[candidates[0]]:
        raise WhichChannels.about(columns.source, order)
    columns.roles["a"], columns.roles["b"] = candidates
    doubt = "{} was taken for A only because it comes first. If it is B, say so with {a} and {b}."
    columns.warnings.append(Message(doubt, columns.heading("a")))


def _fall_back_from_empty_totals(columns: Columns) -> None:
    """Take a channel's mean intensity if the column of its total has no numbers."""
    for role, channel in (("a", "1"), ("b", "2")):
        if not columns.has(role) or not _TOTAL.fullmatch(columns.word(columns.roles[role])):
            continue
        mean_word = re.compile(f"mean(intensity)?(ch|0){channel}")
        means = [column for column in columns.without_role() if mean_word.fullmatch(columns.word(column))]
        if means and not columns.is_numeric(columns.roles[role]):
            columns.roles[role] = means[0]


def assign_channels(columns: Columns, named: Named, value_columns: list[int], track_columns: list[int]) -> None:
    """Give the roles A and B to two columns if possible. If that takes a guess, the user is asked or warned."""
    _fall_back_from_empty_totals(columns)
    if named.a is not None:
        columns.assign("a", named.a)
    if named.b is not None:
        columns.assign("b", named.b)
    if columns.has("a", "b"):
        has_third = any(_THIRD_CHANNEL.fullmatch(columns.word(column)) for column in value_columns)
        if has_third and not named.names_a_channel:
            columns.notes.append(Message("There are more than two channels. {a} and {b} choose others than 1 and 2."))
        return
    if named.a and named.b:
        raise InputError(f"a and b both name the column {quoted(named.b)}: give each its own.")
    candidates = channel_candidates(columns, value_columns)
    unused = [column for column in candidates if column not in columns.roles.values()]
    if named.names_a_channel and len(candidates) == 2 and len(unused) == 1:
        columns.roles["b" if columns.has("a") else "a"] = unused[0]
    elif not (track_columns and columns.may_guess_channels) and len(candidates) > 1:
        raise _ask_which_channels(columns, candidates, track_columns)
    elif len(unused) == len(candidates) == 2 and not named.names_a_channel:
        _take_in_order_of_columns(columns, candidates, track_columns)
    else:
        columns.notes.append(
            Message(
                "There are not two channels that are clearly A and B, so the lifetimes were used. {a} and {b} name "
                "them."
            )
        )


def _changing_extent(columns: Columns, track_numbers: np.ndarray, usable: np.ndarray) -> str | None:
    """The heading of a column that shows the spots to grow or shrink along their tracks."""
    for column in columns.without_role():
        extents = columns.numbers_if_any(column) if _EXTENT.fullmatch(columns.word(column)) else None
        if extents is None:
            continue
        known = usable & (extents > 0)
        tracks = [extents[known][track] for track in indices_by_number(track_numbers[known]) if len(track) > 1]
        if tracks and np.median([track.std() / track.mean() for track in tracks]) > _CHANGING_EXTENT:
            return columns.header[column]
    return None


def read_channels(columns: Columns, track_numbers: np.ndarray, usable: np.ndarray) -> np.ndarray | None:
    """The brightness of A and B in two rows, or None if the table has not both. `usable` marks the rows of tracks."""
    if not columns.has("a", "b"):
        return None
    channels = np.array([columns.numbers("a"), columns.numbers("b")])
    for role, brightness in zip("ab", channels, strict=True):
        heading = quoted(columns.heading(role))
        if np.isnan(brightness[usable]).all():
            raise NotMeasurements(
                Message(
                    "in {}, the column {} for {} is empty: name another with {}, or delete it to fit the lifetimes "
                    "alone.",
                    columns.source,
                    heading,
                    role.upper(),
                    option(role),
                )
            )
        if _is_running_sum(columns, columns.roles[role]):
            columns.warnings.append(
                Message("{} looks like a running sum, not a brightness. {} names another.", heading, option(role))
            )
    means = [columns.heading(role) for role in "ab" if MEAN_WORD.fullmatch(columns.word(columns.roles[role]))]
    extent = _changing_extent(columns, track_numbers, usable) if means else None
    if extent:
        columns.warnings.append(
            Message(
                "{} is a mean intensity, and {} changes along the tracks. Only the total intensity then counts "
                "sites, so η may be wrong: export the totals, and name them with {a} and {b}.",
                quoted(means[0]),
                quoted(extent),
            )
        )
    return channels
