"""Tracks of an early and a late marker, aligned and averaged as papers on Golgi maturation show them.

It takes plain arrays and knows no model, so simulated and measured tracks are treated alike.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from statistics import median
from typing import NamedTuple

import numpy as np

from vesmat.reporting.charts import IMMATURE, MATURE, TIME, Band, Chart, Colour, Layer, Line, Scale, fitted
from vesmat.reporting.numbers import number, plural_unit

_FEWEST_FRAMES = 3
# The mean is given only while this share of the tracks is there. Beyond, it would show a few unusually long ones.
_LEAST_SHARE = 0.25
_MOST_TIMES = 2000
_COLOURS: tuple[tuple[Colour, Colour], ...] = ((IMMATURE, MATURE), ("red", "green"), ("muted", "ink"))


class Track(NamedTuple):
    """Ascending times, which may be uneven, and both markers' amounts. A frame with a NaN is passed over."""

    t: np.ndarray
    early: np.ndarray
    late: np.ndarray


@dataclass(frozen=True, eq=False)
class Average:
    """Means over the tracks that are `there` at each time, with each track's markers as shares of their peaks."""

    align: str
    tracks: int
    left_out: int
    """Those that are too short, lack a marker, or have no crossover to be aligned at."""
    peak_to_peak: float
    """The mean time from the early marker's peak to the late one's. The next two are its 95 % interval."""
    peak_to_peak_low: float
    peak_to_peak_high: float
    t: np.ndarray
    there: np.ndarray
    early: np.ndarray
    early_se: np.ndarray
    late: np.ndarray
    late_se: np.ndarray

    def peak_to_peak_in_words(self, time_unit: str) -> str:
        mean = f"{number(self.peak_to_peak, 3)} {plural_unit(time_unit)}".rstrip()
        return f"{mean} (95 % interval {number(self.peak_to_peak_low, 3)} to {number(self.peak_to_peak_high, 3)})"


def _scaled(track: Track) -> Track | None:
    columns = np.array(track, float)
    t, early, late = columns[:, np.isfinite(columns).all(axis=0)]
    if len(t) < _FEWEST_FRAMES or min(early.max(), late.max()) <= 0:
        return None
    return Track(t, early / early.max(), late / late.max())


def _crossover(track: Track) -> float:
    """Noise makes the markers cross many times. This is the crossing up to which the early one's lead adds up most."""
    lead = track.early - track.late
    total = np.cumsum(lead * np.gradient(track.t))
    last = int(total.argmax())
    if total[last] <= 0 or last == len(lead) - 1:
        return math.nan
    return float(np.interp(0, lead[[last + 1, last]], track.t[[last + 1, last]]))


_ORIGINS = {"crossover": _crossover, "birth": lambda track: track.t[0], "end": lambda track: track.t[-1]}


def _peak_to_peak(tracks: list[Track]) -> tuple[float, float, float]:
    from scipy.special import stdtrit

    # A marker that reaches its peak several times has it at their mean.
    delays = np.array([t[late == 1].mean() - t[early == 1].mean() for t, early, late in tracks])
    count, mean = len(delays), float(delays.mean())
    margin = float(stdtrit(count - 1, 0.975) * delays.std(ddof=1)) / math.sqrt(count)
    return mean, mean - margin, mean + margin


def average(tracks: Iterable[Track], align: str = "crossover") -> Average | None:
    """The tracks' mean about their "crossover", "birth" or "end". None if fewer than two can be aligned."""
    scaled = [_scaled(track) for track in tracks]
    origins = ((track, _ORIGINS[align](track)) for track in scaled if track)
    aligned = [track._replace(t=track.t - origin) for track, origin in origins if not math.isnan(origin)]
    if len(aligned) < 2:
        return None
    fewest = max(math.ceil(_LEAST_SHARE * len(aligned)), 2)
    first = np.sort([track.t[0] for track in aligned])[fewest - 1]
    last = np.sort([track.t[-1] for track in aligned])[-fewest]
    step = max(median(median(np.diff(track.t).tolist()) for track in aligned), (last - first) / _MOST_TIMES)
    # Rounding must not put a track's first or last frame outside it.
    slack = 1e-6 * step
    t = step * np.arange(math.ceil((first - slack) / step), math.floor((last + slack) / step) + 1)

    there, sums, squares = np.zeros(len(t)), np.zeros((2, len(t))), np.zeros((2, len(t)))
    for times, *markers in aligned:
        inside = (t >= times[0] - slack) & (t <= times[-1] + slack)
        values = np.array([np.interp(t, times, marker) for marker in markers]) * inside
        there += inside
        sums += values
        squares += values**2
    with np.errstate(invalid="ignore", divide="ignore"):
        early, late = means = sums / there
        early_se, late_se = np.sqrt(np.maximum(squares / there - means**2, 0) / (there - 1))
    counts = len(aligned), len(scaled) - len(aligned)
    return Average(align, *counts, *_peak_to_peak(aligned), t, there, early, early_se, late, late_se)


def average_chart(
    groups: Mapping[str, Average],
    markers: tuple[str, str],
    models: Mapping[str, Average] | None = None,
    title: str = "",
) -> Chart:
    """Each group's means with a band of one standard error, and any model's means for that group as dashed lines.

    `markers` names the early and the late one. A group whose name is empty is labelled by those alone.
    """
    layers: list[Layer] = []
    for place, (name, group) in enumerate(groups.items()):
        model = (models or {}).get(name)
        for channel, marker, colour in zip(("early", "late"), markers, _COLOURS[place % len(_COLOURS)], strict=True):
            label = f"{marker}, {name}" if name else marker
            mean, error = getattr(group, channel), getattr(group, f"{channel}_se")
            layers += [Band(group.t, mean - error, mean + error, f"_{label}", colour)]
            layers += [Line(group.t, mean, label, colour)]
            if model:
                layers.append(Line(model.t, getattr(model, channel), f"_{label}, model", colour, dashed=True))
    if models:
        layers.append(Line([], [], "model", "muted", dashed=True))
    origin = next(iter(groups.values())).align
    times = np.concatenate([group.t for group in groups.values()])
    x = Scale(f"time from {origin}", times.min(), times.max(), unit=TIME)
    return Chart(x, fitted("share of peak", 1), layers, title)
