"""The prior: which cells and imaging conditions a fit considers before it has seen the data.

One set of parameters is called a point. Three of its coordinates, its *place*, are what a film shows most directly: the
log odds of η, and the logarithms of the final size and of the lifetime. These two are means in which each life counts
by its own size or length, ⟨x²⟩/⟨x⟩, so they hardly depend on the lives that are too short to be seen. The other
coordinates are the cell's traits, and nuisance parameters such as the noise of the microscope.

The prior is uniform in η, except near 0 and 1, and in each other coordinate but the bleaching.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from vesmat.fitting.traits import Cell, Trait

Points = dict[str, np.ndarray]
"""For each coordinate, its value at every point."""
FUSION = "trait homotypic"


class Range(NamedTuple):
    """The prior of one coordinate.

    A value below `least` counts as `least`, and one above `most` as `most`. So a range that starts below 0 gives "no
    such effect" a share of the prior: it is a spike-and-slab prior.
    """

    low: float
    high: float
    most: float = math.inf
    least: float = 0.0
    decay: float = 0.0
    """Above 0, the density falls exponentially at this rate."""
    levels: tuple[float, ...] = ()
    """If there are any, a value counts as the next of these."""

    @classmethod
    def plain(cls, low: float, high: float) -> "Range":
        return cls(low, high, least=-math.inf)


Ranges = dict[str, Range]

LOG_SIZES = Range.plain(math.log(2), math.log(600))
LOG_ODDS = Range.plain(-5.0, 4.0)
"""This is η from 0.007 to 0.98. Above that, compartments live too long to be filmed or simulated."""
# A prior that is uniform in η has almost no points at extreme odds. This floor leaves the regression some to learn
# from.
_LEAST_DENSITY = 0.2
# A stride is this share of a coordinate's range, or else the widest gap between its levels.
_STRIDE = 0.15
# So many of a round's points are moved by a stride. That is some 25 films for each spike, which fix its effect.
_PROBED_SHARE = 0.3
# All but a thousandth of this range counts as 0 or as 1, so it is a choice between two.
_EITHER = Range(-1000.0, 1001.0, most=1.0)


@functools.cache
def _range_of(trait: Trait) -> Range:
    """A whole number has a level for each value, so that a regression sees the model that was really simulated."""
    levels: tuple[float, ...] = ()
    if trait.field.whole:
        coordinates = np.linspace(0, trait.reach, 10_000)
        values = np.arange(trait.field.default, trait.value_at(trait.reach) + 1)
        levels = tuple(np.interp(values, trait.curve(coordinates), coordinates))
    low = -trait.reach * trait.default_chance / (1 - trait.default_chance)
    return Range(low, trait.reach, levels=levels)


def ranges_of(cell: Cell) -> Ranges:
    """The coordinates that fix a model in units of km."""
    ranges = {"log final size": LOG_SIZES, "log odds": LOG_ODDS}
    ranges |= {f"trait {name}": _range_of(trait) for name, trait in cell.fitted.items()}
    return ranges | ({FUSION: _EITHER} if cell.chooses_fusion else {})


def matrix(points: Points, names: "tuple[str, ...] | Ranges | Points") -> np.ndarray:
    """A row for each point, and a column for each name."""
    return np.column_stack([points[name] for name in names])


def each_point(points: Points) -> list[dict[str, float]]:
    return [dict(zip(points, row, strict=True)) for row in matrix(points, points).tolist()]


class Prior:
    """The ranges of all coordinates. It works on arrays of latent points, with a row for each."""

    def __init__(self, ranges: Ranges) -> None:
        self.ranges = ranges
        self._low, self._high, self._most, self._least, self._decay = np.array(
            [each[:-1] for each in ranges.values()]
        ).T
        self._levels = {place: np.array(each.levels) for place, each in enumerate(ranges.values()) if each.levels}
        self.widths = self.effective(self._high) - self.effective(self._low)
        gaps = [np.diff(each.levels).max() if each.levels else 0.0 for each in ranges.values()]
        has_spike = (self._low < self._least) & (self._most == math.inf)
        self.strides = np.maximum(_STRIDE * self.widths, gaps) * has_spike
        """For each coordinate with a spike, a change that a film could show. It is 0 for the others."""
        self._odds = list(ranges).index("log odds")

    def effective(self, latent: np.ndarray) -> np.ndarray:
        points = np.minimum(np.maximum(latent, self._least), self._most)
        for place, levels in self._levels.items():
            points[..., place] = levels.take(np.searchsorted(levels, points[..., place]), mode="clip")
        return points

    def named(self, latent: np.ndarray) -> Points:
        return dict(zip(self.ranges, self.effective(latent).T, strict=True))

    def probed(self, latent: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """The points, with one coordinate moved by up to a stride in some of them.

        A regression errs most where it has few films, and its errors count against those values. Unless they are tried
        again, a trait that is once unlikely would therefore grow less likely with every round, whatever the data.
        """
        points = self.effective(latent)
        rows = np.flatnonzero(rng.random(len(points)) < _PROBED_SHARE * self.strides.any())
        columns = rng.choice(np.flatnonzero(self.strides), len(rows))
        moved = points[rows, columns] + self.strides[columns] * rng.uniform(-1.5, 1, len(rows))
        was_absent = points[rows, columns] == 0
        moved[was_absent] = (self.strides[columns] * rng.random(len(rows)))[was_absent]
        points[rows, columns] = np.minimum(moved, self._high[columns])
        return points

    def log_density(self, latent: np.ndarray) -> np.ndarray:
        """Its peak is 0. In the log odds it is 4η(1 - η), which makes η itself uniform."""
        is_inside = ((self._low <= latent) & (latent <= self._high)).all(axis=1)
        density = np.maximum(np.cosh(latent[:, self._odds] / 2) ** -2, _LEAST_DENSITY)
        return np.where(is_inside, np.log(density) - np.maximum(latent, 0) @ self._decay, -np.inf)

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        # Over a tenth of the uniform draws are kept.
        uniform = rng.uniform(self._low, self._high, (20 * count, len(self._low)))
        return uniform[self.log_density(uniform) > -rng.exponential(size=len(uniform))][:count]
