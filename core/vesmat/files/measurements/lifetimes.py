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


def _lifetimes_at(columns: Columns, place: int) -> dict[str, np.ndarray]:
    times, bounds = columns.lifetimes_at(place)
    if (times < 0).any():
        raise columns.refusal(int((times < 0).argmax()), place, "is negative: correct it.")
    return {"lifetime": times} | ({"censored": bounds} if bounds.any() else {})


def read_side_by_side(columns: Columns, places: list[int]) -> Found:
    """A column of lifetimes for each group."""
    header, found = columns.sheet.header, dict[str | None, Compartments]()
    columns.taken["lifetime"] = ", ".join(header[place] for place in places)
    for place in places:
        values = _lifetimes_at(columns, place)
        if not (known := ~np.isnan(values["lifetime"])).any():
            raise InputError(f"{columns.source} has nothing under {quoted(header[place])}: name another column.")
        found[header[place]] = _compartments({r: v[known] for r, v in values.items()}, columns.units.get(places[0]))
    return found


def read_lifetimes(columns: Columns, groups: np.ndarray | None) -> tuple[Found, list[str]]:
    roles, places = ("final_size", "start", "stop", "splits", "merges"), columns.places
    main = "lifetime" if "lifetime" in places else "stop"
    columns.taken[main] = columns.heading(main)
    values = {role: columns.numbers(role) for role in roles if role in places}
    values |= (
        _lifetimes_at(columns, places[main]) if main == "lifetime" else {"lifetime": values["stop"] - values["start"]}
    )
    if (backwards := values["lifetime"] < 0).any():
        raise columns.refusal(int(backwards.argmax()), places[main], "is before the start: correct it.")
    if (censored := columns.censoring()) is not None:
        values["censored"] = censored | values.get("censored", False)
    known, unit = ~np.isnan(values["lifetime"]), columns.unit_of(main)
    if not known.any():
        raise InputError(f"{columns.source} has nothing under {quoted(columns.heading(main))}: name another column.")
    found = {
        name: _compartments({role: column[rows] for role, column in values.items()}, unit)
        for name, rows in rows_by_group(groups, known, columns.source).items()
    }
    return found, [f"Passed over {counted(np.sum(~known), 'row')} with no lifetime."] * (not known.all())
