"""From the compartments that a file holds of one film to those that can be fitted.

A film shows only part of some lives. A compartment that is there in the first frame has an unknown age, so it is left
out. One that is still there in the last frame is censored: it lived at least that long. Files do not say when their
film began and ended. Unless the user does, the earliest and the latest time of any track stand for that.

Some users align their tracks, so that all start at time 0, or all change colour then. Others keep each track in a file
of its own. The film's ends cannot then be seen, and neither is guessed.
"""

import math
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from vesmat.errors import InputError, Message, option, quoted
from vesmat.fitting.film import Film, Group
from vesmat.fitting.readers.options import Named
from vesmat.model.units import FRAME, seconds_in
from vesmat.reporting.numbers import number

MOST_GROUPS = 24
# These are some of the reasons to leave a compartment out, as the report words them.
BEFORE_THE_FILM = "began before the film"
SPLIT = "split or merged"

# Gaps can make an aligned track start late. Tracks still count as aligned if their starts differ by no more than this
# many frames, and by no more than this share of the mean duration.
_ALIGNED_WITHIN_FRAMES = 3
_ALIGNED_WITHIN_SHARE = 0.15
# If this many aligned tracks share the latest end, the film may have cut them off, and the user is told.
_SUSPICIOUSLY_MANY_ENDS = 3
# A user's interval is noted as overriding the file's own if they differ by more than this share.
_INTERVAL_TOLERANCE = 0.01

_GUESSED_END = {
    "first": "The film's first frame was guessed from the earliest track, so what is in it was left out.",
    "last": "The film's last frame was guessed from the latest track, so what reaches it counts as censored.",
}


class TimeSpans(NamedTuple):
    """The times of each compartment's first frame and of its last."""

    first: np.ndarray
    last: np.ndarray


@dataclass(frozen=True, eq=False)
class Compartments:
    """Every compartment that a file has of one group in one film. Each array has an entry for each compartment."""

    film: Film
    durations: np.ndarray
    """The durations as the file has them, for the report."""
    unit: str | None
    """The unit of the film's times."""
    exclusions: dict[str, np.ndarray] = field(default_factory=dict)
    """For each reason to leave a compartment out, whether it applies."""
    spans: TimeSpans | None = None
    censoring_is_given: bool = False
    """Whether the file itself says which compartments are censored."""
    notes: list[str] = field(default_factory=list)
    frames: TimeSpans | None = None
    """The spans in frame numbers, if the table has those as well as times."""


class Detail(IntEnum):
    """How much a table tells of each compartment."""

    UNNAMED_NUMBERS = 0
    LIFETIMES = 1
    TRACKS = 2
    TWO_CHANNELS = 3


class Contents(NamedTuple):
    """What the reader of a layout found in a table."""

    groups: dict[str | None, list[Compartments]]
    """The films of each group, by its name. The name is None if the table is not divided into groups."""
    rows_used: int
    detail: Detail = Detail.LIFETIMES


def with_frame_interval(compartments: Compartments, seconds: float) -> Compartments:
    """Apply the time between frames that a user gave."""
    film = compartments.film
    unit = compartments.unit
    if unit != FRAME and compartments.spans is None:
        # These lifetimes are already times, so they keep their unit. The interval only says how they were rounded.
        unit = unit or "s"
        interval = seconds / (seconds_in(unit) or 1)
        return replace(compartments, film=replace(film, interval=interval), unit=unit)

    units_per_frame = 1 if unit == FRAME or not film.interval else film.interval
    seconds_per_unit = seconds / units_per_frame
    notes = list(compartments.notes)
    stated_seconds_per_unit = seconds_in(unit or "")
    if stated_seconds_per_unit and abs(seconds_per_unit / stated_seconds_per_unit - 1) > _INTERVAL_TOLERANCE:
        notes.append(Message("{interval} overrides the file's {} {} between frames.", number(film.interval), unit))
    film = replace(film, lifetimes=film.lifetimes * seconds_per_unit, interval=film.interval * seconds_per_unit)
    return replace(compartments, film=film, unit="s", notes=notes)


def _rounding_error(spans: TimeSpans) -> float:
    """Two times that differ by no more than this are the same frame."""
    return 1e-6 * np.ptp(spans)


def _are_aligned(compartments: Compartments, spans: TimeSpans) -> bool:
    """Whether the tracks all start together, or all run from before time 0 to after it."""
    if (spans.first <= 0).all() and (spans.last >= 0).all() and (spans.first < 0).any():
        return True
    allowance = min(
        _ALIGNED_WITHIN_FRAMES * compartments.film.interval, _ALIGNED_WITHIN_SHARE * compartments.durations.mean()
    )
    return bool(np.ptp(spans.first) <= _rounding_error(spans) + allowance)


def _require_tracks_within_film(spans: TimeSpans, named: Named) -> None:
    rounding = _rounding_error(spans)
    if named.first_frame is not None and spans.first.min() < named.first_frame - rounding:
        raise InputError(
            f"first_frame = {named.first_frame:g}, but a track starts at {spans.first.min():g}: give that or less."
        )
    if named.last_frame is not None and spans.last.max() > named.last_frame + rounding:
        raise InputError(
            f"last_frame = {named.last_frame:g}, but a track reaches {spans.last.max():g}: give that or more."
        )


def with_film_ends(compartments: Compartments, named: Named) -> Compartments:
    """Mark the compartments that began before the film as excluded, and censor those that outlasted it."""
    if compartments.spans is None:
        if named.names_a_film_end:
            raise InputError(
                "first_frame and last_frame need to know when each life began, but the table has only lifetimes: add a "
                "column `start`, or leave them out."
            )
        return compartments
    are_aligned = _are_aligned(compartments, compartments.spans)
    spans = compartments.frames or compartments.spans
    _require_tracks_within_film(spans, named)
    rounding = _rounding_error(spans)
    exclusions = dict(compartments.exclusions)
    censored = compartments.film.censored
    notes = list(compartments.notes)
    guessed = []

    if named.first_frame is not None or not are_aligned:
        first_frame = spans.first.min() if named.first_frame is None else named.first_frame
        in_first_frame = spans.first <= first_frame + rounding
        exclusions[BEFORE_THE_FILM] = in_first_frame | exclusions.get(BEFORE_THE_FILM, False)
        if named.first_frame is None:
            guessed.append("first")

    last_frame = spans.last.max() if named.last_frame is None else named.last_frame
    in_last_frame = spans.last >= last_frame - rounding
    if named.last_frame is not None:
        censored = censored | in_last_frame
    elif not compartments.censoring_is_given and not are_aligned:
        censored = in_last_frame
        guessed.append("last")
    elif not compartments.censoring_is_given and in_last_frame.sum() >= _SUSPICIOUSLY_MANY_ENDS:
        notes.append(
            Message(
                "{} tracks end together, and count as matured. If the film cut them off, give {last_frame}, or add "
                "a column `censored`.",
                in_last_frame.sum(),
            )
        )
    notes += [Message("{} {} gives it.", _GUESSED_END[end], option(f"{end}_frame")) for end in guessed]
    return replace(compartments, film=replace(compartments.film, censored=censored), exclusions=exclusions, notes=notes)


def without_exclusions(name: str | None, compartments: Compartments) -> Group:
    """Leave out the compartments that cannot be fitted. Each is counted once, under the first reason that applies."""
    total = len(compartments.durations)
    kept = np.ones(total, bool)
    left_out = {}
    for reason, applies in compartments.exclusions.items():
        count = int((applies & kept).sum())
        if count:
            left_out[reason] = count
            kept &= ~applies
    film = compartments.film.select(np.flatnonzero(kept))
    return Group(name, film, total, math.fsum(compartments.durations) / total, left_out, compartments.notes)


def indices_by_number(numbers: np.ndarray) -> list[np.ndarray]:
    """For each distinct number, in rising order, the indices at which it stands."""
    order = np.argsort(numbers, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1)


def numbered(labels: np.ndarray) -> np.ndarray:
    """Each label as a whole number, which is its place among the sorted labels."""
    numbers = {label: number for number, label in enumerate(sorted(set(labels.tolist())))}
    return np.array([numbers[label] for label in labels.tolist()])


def rows_by_group(labels: np.ndarray | None, usable: np.ndarray, source: str) -> dict[str | None, np.ndarray]:
    """For each group, in the order of the file, a mask of its usable rows.

    Each group is then read by itself, because it may be a film with its own interval.
    """
    if labels is None:
        return {None: usable}
    names = list(dict.fromkeys(labels[usable].tolist()))
    if len(names) > MOST_GROUPS:
        raise InputError(
            f"by makes {len(names):,} groups of {source}, such as {quoted(names[0])}, over the limit of {MOST_GROUPS}: "
            "name a column of conditions."
        )
    return {name or "(blank)": usable & (labels == name) for name in names}
