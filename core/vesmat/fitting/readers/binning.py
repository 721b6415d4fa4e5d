"""Tables in which a row stands for several compartments: a histogram of lifetimes, or lifetimes with a count.

Each row is repeated as often as its count says. If it is a bin with a width, its lifetimes are spread evenly over it.
"""

import re

import numpy as np

from vesmat.errors import InputError, Message, quoted
from vesmat.fitting.readers.columns import Columns, is_missing
from vesmat.fitting.readers.headings import MEAN_WORD
from vesmat.model.axes import MOST_POINTS

# These patterns match the plain words of headings.
_COUNT = re.compile(
    r"counts?|freq|frequenc(y|ies)|weights?|occurrences|multiplicity"
    r"|(n|no|num|number|count)(of)?(compartments|tracks|cisternae|endosomes|events|patches|lifetimes|obs|observations)"
)
# These may as well number the rows, or count something else. They are counts only in what looks like a histogram.
_PERHAPS_COUNT = re.compile(r"n|num|number|cells")
_SHARE = re.compile(r"(rel|relative|normali[sz]ed)freq.*|percent.*|%|fraction|proportion|probability|density|share")
_EDGE_PREFIX = r"(bin|lifetime|duration|time|t)?"
_LOWER_EDGE = re.compile(_EDGE_PREFIX + r"(from|start|low|lower|lo|left|min)(edge|bound|limit)?")
_UPPER_EDGE = re.compile(_EDGE_PREFIX + r"(to|end|stop|high|upper|hi|right|max)(edge|bound|limit)?")
# A bin may be written as 0-30, "0 to 30" or pandas' (0, 30], and the last one as >600 or 600+.
_NUMBER = r"\d+(?:\.\d+)?"
_RANGE = re.compile(rf"[(\[]?\s*(?P<low>-?{_NUMBER})\s*(?:[-–]|to|,(?=.*[)\]]))\s*(?P<high>{_NUMBER}|inf)\s*[)\]]?")
_OPEN_RANGE = re.compile(rf"(?:>=?|≥)\s*(?P<after>{_NUMBER})|(?P<before>{_NUMBER})\s*\+")
_FEWEST_BINS = 3
_MOST_UNEVEN_BINS = 50
# If so many rows have each number from 1 up just once, those are row numbers, even if the rows were shuffled.
_TOO_MANY_TO_COUNT_UP_BY_CHANCE = 8
# A "count" that correlates this well with the lifetime counts the frames of each track.
_COUNTS_FRAMES = 0.995


def _first_matching(columns: Columns, pattern: re.Pattern[str], among: list[int]) -> int | None:
    return next((column for column in among if pattern.fullmatch(columns.word(column))), None)


def assign_count(columns: Columns, excluded: list[int]) -> None:
    """Give a role to a column that may count the compartments of each row. `read_counts` decides whether it does."""
    free = [column for column in columns.without_role() if column not in excluded]
    numeric = [column for column in free if columns.is_numeric(column)]
    # A bad cell must not hide a column that is plainly headed as a count.
    for pattern, among in ((_COUNT, free), (_PERHAPS_COUNT, numeric), (_SHARE, numeric)):
        column = _first_matching(columns, pattern, among)
        # In a table of a single column, that column is the lifetimes.
        if column is not None and not columns.has("count") and len(columns.header) > 1:
            columns.roles["count"] = column


def _column_of_ranges(columns: Columns) -> int | None:
    """The column whose cells are bins such as 0-30. If a column is headed as the lifetimes, no other can be."""
    candidates = [columns.roles["lifetime"]] if columns.has("lifetime") else range(len(columns.header))
    for column in candidates:
        texts = [str(cell).strip() for cell in columns.cells(column) if not is_missing(cell)]
        are_all_ranges = all(_RANGE.fullmatch(text) or _OPEN_RANGE.fullmatch(text) for text in texts)
        if are_all_ranges and any(map(_RANGE.fullmatch, texts)):
            return column
    return None


def _edge_columns(columns: Columns) -> tuple[int | None, int | None]:
    every_column = list(range(len(columns.header)))
    return _first_matching(columns, _LOWER_EDGE, every_column), _first_matching(columns, _UPPER_EDGE, every_column)


def has_bins(columns: Columns) -> bool:
    """Whether the table has counts, and the edges of bins: in one column of ranges, or in columns of their own."""
    if not columns.has("count") or _first_matching(columns, MEAN_WORD, columns.without_role()) is not None:
        return False
    if _column_of_ranges(columns) is not None:
        return True
    lower, upper = _edge_columns(columns)
    if lower is None or columns.has("lifetime"):
        return False
    if upper is None:
        return columns.word(lower).startswith("bin") and len(np.unique(columns.numbers_in(lower))) > 1
    # Bins do not overlap, as the starts and ends of lives do.
    bins = np.unique(np.column_stack([columns.numbers_in(lower), columns.upper_edges_in(upper)]), axis=0)
    lows, highs = bins.T
    return not np.any(lows[1:] < highs[:-1])


def assign_bins(columns: Columns) -> None:
    """The role "bins" goes to the ranges or the upper edges, and "lifetime" to the ranges or the lower edges."""
    lower, upper = _edge_columns(columns)
    ranges = _column_of_ranges(columns)
    if ranges is not None:
        lower = ranges
        upper = None
    assert lower is not None
    chosen = {"lifetime": lower, "bins": lower if upper is None else upper}
    columns.clear_roles(list(chosen.values()))
    columns.roles |= chosen


def _edges_of_range(cell: object) -> tuple[float, float]:
    text = str(cell).strip()
    if closed := _RANGE.fullmatch(text):
        return max(float(closed["low"]), 0.0), float(closed["high"])
    if unbounded := _OPEN_RANGE.fullmatch(text):
        return float(unbounded["after"] or unbounded["before"]), np.inf
    return np.nan, np.nan


def read_bins(columns: Columns) -> dict[str, np.ndarray]:
    """The middle and the width of each bin. The lives in a bin with no upper edge are censored at its lower one."""
    lower = columns.roles["lifetime"]
    upper = columns.roles["bins"]
    if _column_of_ranges(columns) == lower:
        lows, highs = np.array([_edges_of_range(cell) for cell in columns.cells(lower)]).T
    elif upper == lower:
        lows = columns.numbers_in(lower)
        highs = lows + np.nanmin(np.diff(np.unique(lows)))
    else:
        columns.taken["lifetime"] += f" to {columns.header[upper]}"
        lows = columns.numbers_in(lower)
        highs = columns.upper_edges_in(upper)
    is_backwards = (highs < lows) | (lows < 0)
    if is_backwards.any():
        raise columns.cell_error(
            int(is_backwards.argmax()), lower, "is not from 0 to its bin's upper edge: correct it."
        )
    is_open = ~np.isfinite(highs)
    widths = np.where(is_open, 0, highs - lows)
    return {"lifetime": lows + widths / 2, "bin_width": widths, "censored": is_open}


def _even_spacing(lifetimes: np.ndarray) -> float:
    """The step between the distinct lifetimes, if they are spaced like the bins of a histogram. Otherwise 0."""
    steps = np.diff(np.unique(lifetimes[~np.isnan(lifetimes)]))
    if len(steps) < _FEWEST_BINS - 1:
        return 0.0
    multiples = steps / steps.min()
    is_even = np.allclose(multiples, np.rint(multiples), atol=0.02) and np.median(multiples) < 1.5
    return float(steps.min()) if is_even else 0.0


def _counts_something_else(counts: np.ndarray, lifetimes: np.ndarray) -> bool:
    """Whether the numbers only number the rows, or count the frames of each life."""
    known = ~np.isnan(lifetimes)
    if known.sum() <= _FEWEST_BINS or not np.ptp(counts[known]) or not np.ptp(lifetimes[known]):
        return False
    in_order = counts if len(counts) < _TOO_MANY_TO_COUNT_UP_BY_CHANCE else np.sort(counts)
    numbers_rows = counts.min() <= 1 and bool(np.all(np.diff(in_order) == 1))
    return numbers_rows or np.corrcoef(counts[known], lifetimes[known])[0, 1] > _COUNTS_FRAMES


def _is_histogram(values: dict[str, np.ndarray], group_labels: np.ndarray | None) -> bool:
    """Whether the lifetimes are evenly spaced, and none comes twice for the same kind of compartment."""
    known = ~np.isnan(values["lifetime"])
    keys = [
        key[known].tolist() for key in (values["lifetime"], values.get("censored"), group_labels) if key is not None
    ]
    return bool(_even_spacing(values["lifetime"])) and len(set(zip(*keys, strict=True))) == known.sum()


def _seem_to_be_counts(word: str, counts: np.ndarray, lifetimes: np.ndarray, is_histogram: bool) -> bool:
    """Whether a column that the user did not name counts compartments. `word` is the plain word of its heading."""
    if _counts_something_else(counts, lifetimes):
        return False
    if is_histogram:
        return True
    if not _COUNT.fullmatch(word) or np.any((counts < 0) | (counts % 1 > 0)):
        return False
    # In a long tally, some lifetime is seen just once. That is not so with counts of photons.
    return len(counts) <= _MOST_UNEVEN_BINS or counts.min() <= 1


def _require_whole_counts(columns: Columns, counts: np.ndarray, is_named: bool) -> None:
    column = columns.roles["count"]
    is_no_count = (counts < 0) | (counts % 1 > 0)
    is_share = not is_named and _SHARE.fullmatch(columns.word(column))
    if is_no_count.any() or is_share:
        problem = "is no count. A share does not say how many were measured: give the number in each row."
        raise columns.cell_error(int(is_no_count.argmax()), column, problem)
    if counts.sum() > MOST_POINTS:
        raise InputError(
            f"{quoted(columns.heading('count'))} in {columns.source} adds up to over the limit of {MOST_POINTS:,} "
            "compartments: if it does not count them, rename it."
        )


def read_counts(
    columns: Columns, values: dict[str, np.ndarray], group_labels: np.ndarray | None, is_named: bool
) -> dict[str, np.ndarray]:
    """The count of each row and, for the middles of bins, their width. It is empty if each row is one compartment."""
    if not columns.has("count"):
        return {}
    column = columns.roles["count"]
    heading = quoted(columns.header[column])
    lifetimes = values["lifetime"]
    is_certain = is_named or "bin_width" in values
    read = columns.numbers_in(column) if is_certain else columns.numbers_if_any(column)
    counts = np.zeros(len(lifetimes)) if read is None else np.nan_to_num(read)
    is_histogram = _is_histogram(values, group_labels)
    seem_to_be_counts = counts.any() and _seem_to_be_counts(columns.word(column), counts, lifetimes, is_histogram)
    if not is_certain and not seem_to_be_counts:
        columns.warnings.append(
            Message(
                "Each row was taken for one compartment. If {} says how many it stands for, name it with {count}.",
                heading,
            )
        )
        return {}
    _require_whole_counts(columns, counts, is_named)
    columns.taken["count"] = columns.header[column]
    if not is_certain:
        remarks = columns.notes if is_histogram else columns.warnings
        remarks.append(f"Each row was counted as many times as {heading} says. If it means something else, rename it.")
    spacing = _even_spacing(lifetimes)
    found = {"count": counts.astype(np.int64)}
    are_middles = spacing and np.isclose(np.nanmin(lifetimes) / spacing % 1, 0.5, atol=0.02)
    if "bin_width" not in values and are_middles:
        found["bin_width"] = np.where(values.get("censored", False), 0, np.full(len(counts), spacing))
    if "bin_width" in values | found:
        columns.notes.append("The lifetimes in each bin were spread evenly over it.")
    return found


def with_a_row_per_compartment(values: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    counts = values["count"]
    repeated = {role: np.repeat(column, counts) for role, column in values.items()}
    if "bin_width" in values:
        place_in_bin = np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
        offsets = (place_in_bin + 0.5) / repeated["count"] - 0.5
        repeated["lifetime"] = repeated["lifetime"] + offsets * repeated["bin_width"]
    return repeated
