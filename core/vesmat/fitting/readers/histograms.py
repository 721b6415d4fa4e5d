"""Tables in which a row stands for several compartments: a histogram of lifetimes, or lifetimes with a count.

Each row is repeated as often as its count says. If it is a bin with a width, its lifetimes are spread evenly over it.
"""

import re

import numpy as np
import pandas as pd

from vesmat.errors import InputError, Message, quoted
from vesmat.fitting.readers.frames import Columns, lives, unit_of
from vesmat.fitting.readers.table import Table
from vesmat.model.axes import MOST_POINTS

# These patterns match the plain words of headings.
_COUNT = re.compile(
    r"counts?|freq|frequenc(y|ies)|weights?|occurrences|multiplicity"
    r"|(n|no|num|number|count)(of)?(compartments|tracks|cisternae|endosomes|events|patches|lifetimes|obs|observations)"
)
_PERHAPS_COUNT = re.compile(r"n|num|number|cells")
_SHARE = re.compile(r"(rel|relative|normali[sz]ed)freq.*|percent.*|%|fraction|proportion|probability|density|share")
_LOWER_EDGE = re.compile(r"(bin|lifetime|duration|time|t)?(from|start|low|lower|lo|left|min)(edge|bound|limit)?")
_UPPER_EDGE = re.compile(r"(bin|lifetime|duration|time|t)?(to|end|stop|high|upper|hi|right|max)(edge|bound|limit)?")
# A bin may be written as 0-30, "0 to 30" or pandas' (0, 30], and the last one as >600 or 600+. A bare number is none.
_RANGE = re.compile(
    r"^(?!-?[\d.]+$)(?:>=?|[≥(\[])?\s*(-?\d+(?:\.\d+)?)\s*"
    r"(?:(?:[-–]|to|,(?=.*[)\]]))\s*(\d+(?:\.\d+)?|inf)\s*[)\]]?|\+)?$"
)
# A tally with more rows than this has some lifetime just once. That is not so with counts of photons.
_LONG_TALLY = 50
# A "count" that correlates this well with the lifetime counts the frames of each track.
_COUNTS_FRAMES = 0.995


def count_column(table: Table) -> int | None:
    headed = [column for pattern in (_COUNT, _PERHAPS_COUNT, _SHARE) for column in table.matching(pattern)]
    return table.roles.get("count", next((column for column in headed if column in table.without_role()), None))


def _edges(table: Table) -> tuple[list[int], np.ndarray, np.ndarray] | None:
    """The columns that give the bins, and their lower and upper edges. None if the table has no bins."""
    for column in [table.roles["lifetime"]] if table.has("lifetime") else range(len(table.header)):
        texts = table.labels(column)
        lows, highs = pd.Series(texts, dtype=object).str.extract(_RANGE).to_numpy(float).T
        if np.array_equal(np.isnan(lows), texts == "") and not np.isnan(highs).all():
            return [column], lows.clip(0), highs
    lower, upper = table.first(_LOWER_EDGE), table.first(_UPPER_EDGE)
    if lower is None or table.has("lifetime") or table.matching(".*(mean|median|average).*"):
        return None
    lows = table.numbers(lower, are_times=True)
    if upper is None:
        widths = np.diff(np.unique(lows[~np.isnan(lows)]))
        return ([lower], lows, lows + widths.min()) if len(widths) and "bin" in table.words[lower] else None
    is_open = np.isin(np.char.lower(table.labels(upper).astype(str)), ("inf", "∞", "more"))
    highs = table.numbers(upper, np.where(is_open, None, table.cells[:, upper].astype(object)), are_times=True)  # type: ignore[call-overload]
    # Bins do not overlap, as the starts and ends of lives do.
    starts, ends = np.unique([lows, highs], axis=1)
    return None if np.any(starts[1:] < ends[:-1]) else ([lower, upper], lows, highs)


def bins_of(table: Table) -> Columns:
    """The middle and the width of each bin, if there are any. An open bin is censored at its lower edge."""
    edges = None if count_column(table) is None else _edges(table)
    if edges is None:
        return {}
    columns, lows, highs = edges
    table.refuse((highs < lows) | (lows < 0), columns[0], "is not from 0 to its bin's upper edge: correct it.")
    table.assign(lifetime=columns[0], upper_edge=columns[-1], unit=table.roles.get("unit"))
    table.take("lifetime", *columns)
    is_open = ~np.isfinite(highs)
    widths = np.where(is_open, 0, highs - lows)
    return {
        "duration": lows + widths / 2,
        "width": widths,
        "censored": is_open,
        "unit": unit_of(table, columns[0], True),
    }


def _even_spacing(lifetimes: pd.Series) -> float:
    """The step between the distinct lifetimes, if they are spaced like the bins of a histogram. Otherwise 0."""
    steps = np.diff(np.unique(lifetimes))
    if len(steps) < 2:
        return 0.0
    multiples = steps / steps.min()
    is_even = np.allclose(multiples, np.rint(multiples), atol=0.02) and np.median(multiples) < 1.5
    return float(steps.min()) if is_even else 0.0


def _is_tally(frame: pd.DataFrame, counts: np.ndarray, word: str) -> bool:
    """Whether nothing speaks against a heading such as `count`, which may also number the rows or count frames."""
    if not counts.any():
        return False
    if len(counts) > 3 and np.ptp(counts) and np.ptp(frame.duration):
        numbers_rows = counts.min() <= 1 and np.all(np.diff(counts if len(counts) < 8 else np.sort(counts)) == 1)
        if numbers_rows or np.corrcoef(counts, frame.duration)[0, 1] > _COUNTS_FRAMES:
            return False
    if _even_spacing(frame.duration) and not frame.filter(["duration", "censored", "group"]).duplicated().any():
        return True
    return bool(_COUNT.fullmatch(word) and not np.any(counts % 1) and (len(counts) <= _LONG_TALLY or counts.min() <= 1))


def counted_lives(table: Table, bins: Columns) -> pd.DataFrame:
    """The frame of lives, with a row for each compartment that the table counts."""
    column = count_column(table)
    if column is None:
        return lives(table)
    is_certain = table.has("count") or bool(bins)
    table.roles["count"] = column
    frame = lives(table, **bins)
    heading = quoted(table.header[column])
    counts = (
        np.nan_to_num(table.numbers(column)) if is_certain or table.is_numeric(column) else np.zeros(len(table.lines))
    )
    if not is_certain and not _is_tally(frame, counts[frame.row], table.words[column]):
        doubt = "Each row was taken for one compartment. If {} says how many it stands for, name it with {count}."
        table.warnings.append(Message(doubt, heading))
        return frame
    is_share = not table.named.count and bool(_SHARE.fullmatch(table.words[column]))
    problem = "is no count. A share does not say how many were measured: give the number in each row."
    table.refuse((counts < 0) | (counts % 1 > 0) | is_share, column, problem)
    if not 0 < counts[frame.row].sum() <= MOST_POINTS:
        raise InputError(
            f"{heading} in {table.source} adds up to 0, or to over the limit of {MOST_POINTS:,} compartments: if it "
            "does not count them, rename it."
        )
    table.take("count", column)
    if not is_certain:
        table.notes.append(f"Each row was counted as many times as {heading} says. If it is no count, rename it.")
    spacing = _even_spacing(frame.duration)
    if not bins and spacing and np.isclose(frame.duration.min() / spacing % 1, 0.5, atol=0.02):
        frame["width"] = np.where(frame.get("censored", False), 0, spacing)  # These are the middles of bins.
    frame = frame.loc[frame.index.repeat(counts[frame.row].astype(int))].reset_index(drop=True)
    if "width" in frame:
        table.notes.append("The lifetimes in each bin were spread evenly over it.")
        frame["duration"] += frame.width * ((frame.groupby("row").cumcount() + 0.5) / counts[frame.row] - 0.5)
    return frame
