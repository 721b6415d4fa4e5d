"""Reading a table that has one lifetime for each compartment, and no time courses.

Lifetimes that were read off a film are multiples of its frame interval. The fit must round its simulated lifetimes in
the same way, and such tables seldom state the interval. So it is found from the values themselves.
"""

import numpy as np

from vesmat.errors import InputError, quoted
from vesmat.files.measurements.columns import Columns
from vesmat.files.measurements.grouping import SPLIT, Compartments, Contents, TimeSpans, rows_by_group
from vesmat.files.measurements.headings import FRAME
from vesmat.questions.fitting.film import Film
from vesmat.words import counted

_Values = dict[str, np.ndarray]
"""The values of each role that the table has, with an entry for each compartment."""

# A grid that is finer than this share of the mean time makes no difference to a fit.
_FINEST_GRID = 1 / 300
# Differences up to this multiple of the smallest are taken for one step of the grid, written with rounding errors.
_ONE_STEP = 1.3
# Times are on a grid if none is further from it than this share of a step.
_GRID_TOLERANCE = 0.05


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


def _frame_interval(durations: np.ndarray, spans: TimeSpans | None, unit: str | None) -> float:
    are_whole_frames = unit == FRAME and not (durations % 1).any()
    if are_whole_frames:
        return 1.0
    return grid_step(durations if spans is None else np.concatenate([durations, spans.first, spans.last]))


def _compartments(all_values: _Values, rows: np.ndarray, unit: str | None) -> Compartments:
    """The compartments in the rows that the mask selects."""
    values = {role: column[rows] for role, column in all_values.items()}
    durations = values["lifetime"]
    spans = None
    if "start" in values and "stop" in values:
        spans = TimeSpans(np.nan_to_num(values["start"]), np.nan_to_num(values["stop"]))
    interval = _frame_interval(durations, spans, unit)
    # A track of n frames counts as n intervals, which is one more than lie between its first frame and its last.
    lifetimes = durations if spans is None else durations + interval

    zeros = np.zeros(len(durations))
    splits_and_merges = values.get("splits", zeros) + values.get("merges", zeros)
    censored = values.get("censored", np.zeros(len(durations), bool))
    return Compartments(
        film=Film(lifetimes, censored, interval, final_sizes=values.get("final_size")),
        durations=durations,
        unit=unit,
        exclusions={SPLIT: splits_and_merges > 0, "had no duration": lifetimes == 0},
        spans=spans,
        censoring_is_given="censored" in values,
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
    """A mask of the rows that have a lifetime. The column is refused if none has."""
    has_lifetime = ~np.isnan(values["lifetime"])
    if not has_lifetime.any():
        raise InputError(f"{columns.source} has nothing under {quoted(columns.header[column])}: name another column.")
    return has_lifetime


def read_side_by_side(columns: Columns, lifetime_columns: list[int]) -> Contents:
    """Read each column as the lifetimes of one group. The first column's unit holds for all."""
    columns.taken["lifetime"] = ", ".join(columns.header[column] for column in lifetime_columns)
    unit = columns.units.get(lifetime_columns[0])
    groups: dict[str | None, Compartments] = {}
    for column in lifetime_columns:
        values = _read_lifetime_column(columns, column)
        groups[columns.header[column]] = _compartments(values, _rows_with_a_lifetime(values, columns, column), unit)
    return Contents(groups, [])


def read_lifetimes(columns: Columns, group_labels: np.ndarray | None) -> Contents:
    """Read a table with a row for each compartment, which has either a lifetime or a start and a stop."""
    main_role = "lifetime" if columns.has("lifetime") else "stop"
    main_column = columns.roles[main_role]
    columns.taken[main_role] = columns.heading(main_role)
    other_roles = ("final_size", "start", "stop", "splits", "merges")
    values = {role: columns.numbers(role) for role in other_roles if columns.has(role)}
    if main_role == "lifetime":
        values |= _read_lifetime_column(columns, main_column)
    else:
        values["lifetime"] = values["stop"] - values["start"]
        is_backwards = values["lifetime"] < 0
        if is_backwards.any():
            raise columns.cell_error(int(is_backwards.argmax()), main_column, "is before the start: correct it.")
    censored = columns.censoring()
    if censored is not None:
        values["censored"] = censored | values.get("censored", False)

    has_lifetime = _rows_with_a_lifetime(values, columns, main_column)
    unit = columns.unit_of(main_role)
    groups = {
        name: _compartments(values, rows, unit)
        for name, rows in rows_by_group(group_labels, has_lifetime, columns.source).items()
    }
    notes = []
    if not has_lifetime.all():
        notes.append(f"Passed over {counted(np.sum(~has_lifetime), 'row')} with no lifetime.")
    return Contents(groups, notes)
