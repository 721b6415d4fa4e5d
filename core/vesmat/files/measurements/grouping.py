"""From the compartments that a file holds to the groups that are fitted.

A film shows only part of some lives. A compartment that is there in the first frame has an unknown age, so it is left
out. One that is still there in the last frame is censored: it lived at least that long. Files do not say when their
film began and ended, so the earliest and the latest time of any track stand for that.

Some users align their tracks, so that all start at time 0. The film's ends cannot then be seen, and neither rule
applies.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from vesmat.errors import InputError, quoted
from vesmat.files.measurements.headings import FRAME
from vesmat.model.units import seconds_in
from vesmat.questions.fitting.film import Film, Group
from vesmat.words import number

MOST_GROUPS = 24
# These are two of the reasons to leave a compartment out, as the report words them.
BEFORE_THE_FILM = "began before the film"
SPLIT = "split or merged"

# Gaps can make an aligned track start late. Tracks still count as aligned if their starts differ by no more than this
# many frames, and by no more than this share of the mean duration.
_ALIGNED_WITHIN_FRAMES = 3
_ALIGNED_WITHIN_SHARE = 0.15
# If this many aligned tracks share the latest end, the film may have cut them off, and the user is told.
_SUSPICIOUSLY_MANY_ENDS = 3
# Final sizes are used if at least this share of the compartments that ended have one.
_LEAST_SHARE_WITH_SIZES = 0.8
# A user's interval is noted as overriding the file's own if they differ by more than this share.
_INTERVAL_TOLERANCE = 0.01


class TimeSpans(NamedTuple):
    """The times of each compartment's first frame and of its last."""

    first: np.ndarray
    last: np.ndarray


@dataclass(frozen=True, eq=False)
class Compartments:
    """Every compartment that the file has of one group. Each array has an entry for each compartment."""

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
    film_numbers: np.ndarray | None = None
    """Which film each compartment is from, if the group has several."""


class Contents(NamedTuple):
    """What the reader of a layout found in a table."""

    groups: dict[str | None, Compartments]
    """The compartments by the name of their group. The name is None if the table is not divided into groups."""
    notes: list[str]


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
        notes.append(f"--interval overrides the file's {number(film.interval)} {unit} between frames.")
    film = replace(film, lifetimes=film.lifetimes * seconds_per_unit, interval=film.interval * seconds_per_unit)
    return replace(compartments, film=film, unit="s", notes=notes)


def _rounding_error(spans: TimeSpans) -> float:
    """Two times that differ by no more than this are the same frame."""
    return 1e-6 * np.ptp(spans)


def _at_film_ends(spans: TimeSpans, film_numbers: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Which compartments are in the first frame of their film, and which are in its last."""
    if film_numbers is None:
        film_numbers = np.zeros(len(spans.first), int)
    film_starts = np.full(film_numbers.max() + 1, np.inf)
    film_ends = np.full(film_numbers.max() + 1, -np.inf)
    np.minimum.at(film_starts, film_numbers, spans.first)
    np.maximum.at(film_ends, film_numbers, spans.last)
    rounding = _rounding_error(spans)
    return spans.first <= film_starts[film_numbers] + rounding, spans.last >= film_ends[film_numbers] - rounding


def _are_aligned(spans: TimeSpans, interval: float, mean_duration: float) -> bool:
    allowance = min(_ALIGNED_WITHIN_FRAMES * interval, _ALIGNED_WITHIN_SHARE * mean_duration)
    return bool(np.ptp(spans.first) <= _rounding_error(spans) + allowance)


def _with_film_ends_applied(compartments: Compartments) -> Compartments:
    """Mark the compartments that began before the film as excluded, and censor those that outlasted it."""
    spans = compartments.spans
    film = compartments.film
    if spans is None:
        return compartments
    in_first_frame, in_last_frame = _at_film_ends(spans, compartments.film_numbers)
    if not _are_aligned(spans, film.interval, compartments.durations.mean()):
        if not compartments.censoring_is_given:
            film = replace(film, censored=in_last_frame)
        return replace(compartments, film=film, exclusions=compartments.exclusions | {BEFORE_THE_FILM: in_first_frame})
    ending_together = in_last_frame.sum()
    if ending_together < _SUSPICIOUSLY_MANY_ENDS or compartments.censoring_is_given:
        return compartments
    note = (
        f"{ending_together} tracks end together, and count as matured. "
        "If the film cut them off, add a column `censored`."
    )
    return replace(compartments, notes=[*compartments.notes, note])


def _lacks_too_many_sizes(film: Film) -> bool:
    if film.final_sizes is None:
        return False
    ended = ~film.censored
    return bool(np.sum(ended & (film.final_sizes > 0)) < _LEAST_SHARE_WITH_SIZES * np.sum(ended))


def to_group(name: str | None, compartments: Compartments) -> Group:
    """Leave out the compartments that cannot be fitted. Each is counted once, under the first reason that applies."""
    compartments = _with_film_ends_applied(compartments)
    total = len(compartments.durations)
    kept = np.ones(total, bool)
    left_out = {}
    for reason, applies in compartments.exclusions.items():
        count = int((applies & kept).sum())
        if count:
            left_out[reason] = count
            kept &= ~applies
    film = compartments.film.select(np.flatnonzero(kept))

    notes = list(compartments.notes)
    if _lacks_too_many_sizes(film):
        film = replace(film, final_sizes=None)
        notes.append("Final sizes were not used: too many are missing.")
    return Group(name, film, total, float(compartments.durations.mean()), left_out, notes)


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
