"""A table with one row for each compartment."""

import numpy as np

from vesmat.errors import InputError, quoted
from vesmat.files.measurements.columns import FRAME, Columns
from vesmat.files.measurements.grouping import SPLIT, Compartments, Found, rows_by_group
from vesmat.questions.fitting.film import Film
from vesmat.words import counted

# A grid finer than this, beside the mean, makes no difference.
_FINEST_GRID = 1 / 300


def grid_step(times: np.ndarray) -> float:
    """The interval of which all the times are multiples, or 0 if there is none."""
    values = np.unique(times[times > 0])
    gaps = np.diff(values, prepend=0)
    gaps = gaps[gaps > _FINEST_GRID * times.mean()]
    if not len(gaps):
        return 0.0
    counts = np.rint(values / np.median(gaps[gaps < 1.3 * gaps.min()]))
    step = float(values @ counts / max(counts @ counts, 1))
    return step if step and np.abs(values / step - counts).max() < 0.05 else 0.0


def _compartments(values: dict[str, np.ndarray], unit: str | None) -> Compartments:
    times, spans = values["lifetime"], None
    if "start" in values and "stop" in values:
        spans = np.nan_to_num(values["start"]), np.nan_to_num(values["stop"])
    interval = 1.0 if unit == FRAME and not (times % 1).any() else grid_step(np.concatenate([times, *(spans or ())]))
    # From first frame to last is one interval less than the frames that a track has.
    lifetimes = times + interval * (spans is not None)
    tangles = values.get("splits", 0 * times) + values.get("merges", 0 * times)
    faults = {SPLIT: tangles > 0, "had no duration": lifetimes == 0}
    censored = values.get("censored", np.zeros(len(times), bool))
    film = Film(lifetimes, censored, interval, final_sizes=values.get("final_size"))
    return Compartments(film, times, unit, faults, spans, "censored" in values)


def read_lifetimes(columns: Columns, groups: np.ndarray | None) -> tuple[Found, list[str]]:
    roles = ("lifetime", "final_size", "start", "stop", "splits", "merges")
    values = {role: columns.numbers(role) for role in roles if role in columns.places}
    values |= {} if (censored := columns.censoring()) is None else {"censored": censored}
    if (negative := values["lifetime"] < 0).any():
        raise columns.refusal(int(negative.argmax()), columns.places["lifetime"], "is negative: correct it.")
    known, unit = ~np.isnan(values["lifetime"]), columns.unit_of("lifetime")
    if not known.any():
        raise InputError(
            f"{columns.source} has nothing under {quoted(columns.heading('lifetime'))}: name another column."
        )
    found = {
        name: _compartments({role: column[rows] for role, column in values.items()}, unit)
        for name, rows in rows_by_group(groups, known, columns.source).items()
    }
    return found, [f"Passed over {counted(np.sum(~known), 'row')} with no lifetime."] * (not known.all())
