"""Reading a table that has one lifetime for each compartment, and no time courses.

Lifetimes that were read off a film are multiples of its frame interval. The fit must round its simulated lifetimes in
the same way, and such tables seldom state the interval. So it is found from the values themselves.

To the fit, a track of n frames lasts n intervals. Trackers give the time from the first frame to the last, which is one
interval less. So one is added to what is clearly such a duration, and the user is told wherever it matters.
"""

from dataclasses import replace

import numpy as np

from vesmat.errors import Message, quoted
from vesmat.fitting.film import Film
from vesmat.fitting.readers.binning import read_bins, read_counts, with_a_row_per_compartment
from vesmat.fitting.readers.censoring import read_began_before, read_censoring
from vesmat.fitting.readers.columns import Columns
from vesmat.fitting.readers.grouping import (
    BEFORE_THE_FILM,
    SPLIT,
    Compartments,
    Contents,
    TimeSpans,
    indices_by_number,
    numbered,
    rows_by_group,
)
from vesmat.fitting.readers.options import Named, NotMeasurements
from vesmat.model.units import FRAME, seconds_in
from vesmat.reporting.numbers import number

_Values = dict[str, np.ndarray]
"""The values of each role that the table has, with an entry for each compartment."""

# TrackMate counts a spot at which tracks both merge and split as a complex point, and as neither of the two.
_BRANCHING_ROLES = ("splits", "merges", "complex_points")
# A grid that is finer than this share of the mean time makes no difference to a fit.
_FINEST_GRID = 1 / 300
# Differences up to this multiple of the smallest are taken for one step of the grid, written with rounding errors.
_ONE_STEP = 1.3
# Times are on a grid if none is further from it than this share of a step.
_GRID_TOLERANCE = 0.05
# Fewer distinct times than this may lie on a grid by chance.
_FEWEST_TIMES_FOR_GRID = 4
# A film with fewer compartments than this is given the frame interval of its whole group.
_FEWEST_FOR_OWN_INTERVAL = 10
# One frame more or less is worth a note if it is over this share of the mean lifetime.
_NOTABLE_FRAME = 0.02


def grid_step(times: np.ndarray) -> float:
    """The interval of which all the times are multiples, or 0 if there is none."""
    distinct = np.unique(times[times > 0])
    differences = np.diff(distinct, prepend=0)
    differences = differences[differences > _FINEST_GRID * times.mean()]
    if not len(differences):
        return 0.0
    rough_step = np.median(differences[differences < _ONE_STEP * differences.min()])
    multiples = np.rint(distinct / rough_step)
    least_squares_step = float(distinct @ multiples / max(multiples @ multiples, 1))
    if least_squares_step and np.abs(distinct / least_squares_step - multiples).max() < _GRID_TOLERANCE:
        return least_squares_step
    return 0.0


def _frame_interval(values: _Values, unit: str | None, named: Named) -> float:
    """The interval in the table's own unit, or 0 if it is not known."""
    durations = values["lifetime"]
    if unit == FRAME and not (durations % 1).any():
        return 1.0
    if "stop" in values and "start" in values:
        return grid_step(np.nan_to_num(np.concatenate([durations, values["start"], values["stop"]])))
    if named.interval and unit != FRAME:
        return named.interval / (seconds_in(unit or "s") or 1)
    return grid_step(durations)


def _counts_steps(values: _Values, word: str, interval: float, unit: str | None, named: Named) -> bool:
    """Whether the lifetimes run from the first frame to the last. `word` is the plain word of their heading."""
    durations = values["lifetime"]
    if named.durations:
        return named.durations == "steps"
    if "stop" in values and "start" in values:
        return not np.isclose(durations, values["stop"] - values["start"] + interval).any()
    frames = durations / (interval or np.inf)
    if not interval or np.abs(frames - np.rint(frames)).max() > 2 * _GRID_TOLERANCE:
        return False
    is_in_frames = unit == FRAME or named.interval is not None
    if not is_in_frames and len(np.unique(durations)) < _FEWEST_TIMES_FOR_GRID:
        return False
    if word == "trackduration":
        return True
    # Whole seconds or minutes are as likely to come from rounding as from frames.
    may_be_rounded = unit is not None and not is_in_frames and interval == 1
    # A count of frames is never 0.
    return not may_be_rounded and ("duration" in word or durations.min() == 0)


def _note_on_frames(counts_steps: bool, interval: float, unit: str | None) -> str:
    step = "one frame" if unit == FRAME else f"one frame ({number(interval)})"
    if counts_steps:
        return Message(
            "Durations were taken to run from the first frame to the last, so {} was added to each. If they "
            "count every frame, give {durations} frames.",
            step,
        )
    return Message(
        "Lifetimes were taken to count every frame. If they run from the first frame to the last, they are "
        "{} short: give {durations} steps.",
        step,
    )


def _compartments(values: _Values, word: str, interval: float, unit: str | None, named: Named) -> Compartments:
    durations = values["lifetime"]
    counts_steps = _counts_steps(values, word, interval, unit, named)
    lifetimes = durations + interval if counts_steps else durations
    notes = []
    spans = None
    if "start" in values and "stop" in values:
        spans = TimeSpans(np.nan_to_num(values["start"]), np.nan_to_num(values["stop"]))
    elif not named.durations and interval > _NOTABLE_FRAME * durations.mean():
        notes.append(_note_on_frames(counts_steps, interval, unit))
    if named.durations == "steps" and not interval:
        notes.append(
            Message("{durations} steps added nothing, since the time between frames is not known: give {interval}.")
        )

    zeros = np.zeros(len(durations))
    splits_and_merges = sum((values.get(role, zeros) for role in _BRANCHING_ROLES), zeros)
    censored = values.get("censored", np.zeros(len(durations), bool))
    return Compartments(
        film=Film(lifetimes, censored, interval, final_sizes=values.get("final_size")),
        durations=durations,
        unit=unit,
        exclusions={
            SPLIT: splits_and_merges > 0,
            "had no duration": lifetimes == 0,
            BEFORE_THE_FILM: values.get("began_before", zeros) > 0,
        },
        spans=spans,
        censoring_is_given="censored" in values,
        notes=notes,
    )


def _with_spans_from_starts(compartments: Compartments, starts: np.ndarray, named: Named) -> Compartments:
    """Starts and lifetimes give the ends only to within a frame, so they are used only with the user's own ends."""
    if not named.names_a_film_end:
        if compartments.censoring_is_given:
            return compartments
        note = Message(
            "The film's end censors no life here, since the table has starts but no ends. {last_frame} gives it."
        )
        return replace(compartments, notes=[*compartments.notes, note])
    film = compartments.film
    first = np.nan_to_num(starts)
    return replace(compartments, spans=TimeSpans(first, first + film.lifetimes - film.interval))


def _selected(values: _Values, rows: np.ndarray) -> _Values:
    return {role: column[rows] for role, column in values.items()}


def _films(values: _Values, word: str, unit: str | None, named: Named) -> list[Compartments]:
    """The compartments of one group. They are divided into films if each film's ends can be seen."""
    if "count" in values:
        values = with_a_row_per_compartment(values)
    common_interval = 0.0 if "bin_width" in values else _frame_interval(values, unit, named)
    if "start" in values and "stop" not in values:
        compartments = _compartments(values, word, common_interval, unit, named)
        return [_with_spans_from_starts(compartments, values["start"], named)]
    if "film" not in values:
        return [_compartments(values, word, common_interval, unit, named)]
    films = []
    for rows in indices_by_number(values["film"]):
        own = _selected(values, rows)
        interval = _frame_interval(own, unit, named) if len(rows) >= _FEWEST_FOR_OWN_INTERVAL else common_interval
        films.append(_compartments(own, word, interval, unit, named))
    return films


def _warn_if_frames_were_meant(columns: Columns, lifetimes: np.ndarray, unit: str | None, named: Named) -> None:
    if named.interval and unit is None and not np.any(lifetimes % 1 > 0) and named.interval != 1:
        columns.warnings.append(
            "The lifetimes have no unit, and were taken for seconds. If they are frames, add (frames) to the heading."
        )


def _read_lifetime_column(columns: Columns, column: int) -> _Values:
    """The lifetimes and, if any is written as a lower bound, their censoring."""
    lifetimes, is_bound = columns.lifetimes_in(column)
    is_negative = lifetimes < 0
    if is_negative.any():
        raise columns.cell_error(int(is_negative.argmax()), column, "is negative: correct it.")
    values = {"lifetime": lifetimes}
    if is_bound.any():
        values["censored"] = is_bound
    return values


def _rows_with_a_lifetime(values: _Values, columns: Columns, column: int) -> np.ndarray:
    """A mask of the rows that stand for a lifetime. The column is refused if none has."""
    has_lifetime = ~np.isnan(values["lifetime"])
    if "count" in values:
        has_lifetime &= values["count"] > 0
    if not has_lifetime.any():
        raise NotMeasurements(
            f"{columns.source} has nothing under {quoted(columns.header[column])}: name another column."
        )
    return has_lifetime


def read_side_by_side(columns: Columns, lifetime_columns: list[int], named: Named) -> Contents:
    """Read each column as the lifetimes of one group. A column that states no unit has that of the first."""
    columns.taken["lifetime"] = ", ".join(columns.header[column] for column in lifetime_columns)
    groups: dict[str | None, list[Compartments]] = {}
    is_in_any = np.zeros(len(columns.rows), bool)
    for column in lifetime_columns:
        values = _read_lifetime_column(columns, column)
        unit = columns.units.get(column, columns.units.get(lifetime_columns[0]))
        rows = _rows_with_a_lifetime(values, columns, column)
        groups[columns.header[column]] = _films(_selected(values, rows), columns.word(column), unit, named)
        is_in_any |= rows
    return Contents(groups, columns.keep_rows(is_in_any, "with no lifetime").sum())


def read_lifetimes(columns: Columns, group_labels: np.ndarray | None, named: Named) -> Contents:
    """Read a table with a row for each compartment or bin, which has either a lifetime or a start and a stop."""
    main_role = "lifetime" if columns.has("lifetime") else "stop"
    main_column = columns.roles[main_role]
    columns.taken[main_role] = columns.heading(main_role)
    other_roles = ("final_size", "start", "stop", *_BRANCHING_ROLES)
    values = {role: columns.numbers(role) for role in other_roles if columns.has(role)}
    if columns.has("bins"):
        values |= read_bins(columns)
    elif main_role == "lifetime":
        values |= _read_lifetime_column(columns, main_column)
    else:
        values["lifetime"] = values["stop"] - values["start"]
        is_backwards = values["lifetime"] < 0
        if is_backwards.any():
            raise columns.cell_error(int(is_backwards.argmax()), main_column, "is before the start: correct it.")
    if censoring := read_censoring(columns):
        values["censored"] = censoring.censored | values.get("censored", False)
    began_before = read_began_before(columns)
    if began_before is not None:
        values["began_before"] = began_before
    if columns.has("film", "start", "stop"):
        values["film"] = numbered(columns.labels("film", [columns.roles["film"]]))
    values |= read_counts(columns, values, group_labels, is_named=named.count is not None)

    has_lifetime = columns.keep_rows(_rows_with_a_lifetime(values, columns, main_column), "with no lifetime")
    unit = columns.unit_of(main_role)
    if not columns.has("start", "stop"):
        _warn_if_frames_were_meant(columns, values["lifetime"], unit, named)
    rows_of = rows_by_group(group_labels, has_lifetime, columns.source)
    word = columns.word(main_column)
    groups = {name: _films(_selected(values, rows), word, unit, named) for name, rows in rows_of.items()}
    return Contents(groups, sum(rows.sum() for rows in rows_of.values()))
