"""The models and imaging conditions that a fit considers, and drawing them from a region that narrows."""

import math
from dataclasses import dataclass, replace

import numpy as np

from vesmat.model import laws_of
from vesmat.model.coordinates import rates_for
from vesmat.model.laws import Laws
from vesmat.model.units import Span
from vesmat.questions.fitting.atlas import LOG_ODDS, LOG_SIZES, Atlas

SIZE, ODDS, TIME = range(3)
OF_THE_MODEL = 3
"""A point has log size, log odds and log τ, as the atlas reckons them, and then the camera's unknowns."""

# A region reaches this many deviations of the last posterior, which leaves out a thousandth of a normal one.
_REACH = 4.0
# Odds are weighed so that η is uniform, but the extremes keep this much weight, to be learnt too.
_LEAST_WEIGHT = 0.2
_DRAWS_AT_ONCE, _MOST_BATCHES = 50_000, 40


@dataclass(frozen=True, eq=False)
class Prior:
    """Uniform in η and in all else within `bounds`, as far as the range given for k and the `focus` allow."""

    atlas: Atlas
    bounds: np.ndarray
    """Two rows: low and high."""
    k: Span | None = None
    focus: np.ndarray | None = None
    """Points of a rough posterior. Cutting the prior down to their neighbourhood leaves the true one as it is."""

    @classmethod
    def over(cls, atlas: Atlas, taus: Span, unknowns: list[Span], k: Span | None) -> "Prior":
        return cls(atlas, np.array([LOG_SIZES, LOG_ODDS, np.log(taus), *unknowns]).T, k)

    def around(self, points: np.ndarray) -> "Prior":
        return replace(self, focus=points)

    def rates(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """The parameters of the model at each point."""
        place, shape = (points[:, SIZE], points[:, ODDS]), self.atlas.shape
        size, ratio = np.exp(points[:, SIZE]), np.exp(self.atlas.log_ratio(*place))
        km = np.exp(self.atlas.log_tau(*place) - points[:, TIME])
        j, k = rates_for(size, ratio, laws_of(shape)._replace(k=1.0))  # type: ignore[arg-type]
        return {"j": j * km, "km": km, "k": k * km, "size": size, "ratio": ratio}

    def laws(self, points: np.ndarray) -> list[tuple[Laws, float]]:
        """The laws at each point, with its km. Rounding keeps the last bits of a regression out of the runs."""
        rates, laws = self.rates(points), laws_of(self.atlas.shape)
        rounded = ([float(f"{value:.6g}") for value in rates[name].tolist()] for name in ("j", "km", "k"))
        return [(laws._replace(j=j / km, k=k / km), km) for j, km, k in zip(*rounded, strict=True)]

    def confined(self, points: np.ndarray) -> np.ndarray:
        """The points, moved within the bounds and the range for k."""
        points = np.clip(points, *self.bounds)
        if self.k:
            k = self.rates(points)["k"]
            points[:, TIME] += np.log(k / np.clip(k, *self.k))
        return points

    def _box(self) -> np.ndarray:
        if self.focus is None:
            return self.bounds
        middle, reach = self.focus.mean(axis=0), _REACH * self.focus.std(axis=0)
        reach = np.maximum(reach, 0.02 * np.diff(self.bounds, axis=0)[0])
        return np.clip(np.array([middle - reach, middle + reach]), *self.bounds)

    def _allows(self, points: np.ndarray, chance: np.random.Generator) -> np.ndarray:
        allowed = chance.random(len(points)) < np.maximum(np.cosh(points[:, ODDS] / 2) ** -2, _LEAST_WEIGHT)
        if self.focus is not None:
            rough = self.focus[:, :OF_THE_MODEL]
            away = points - rough.mean(axis=0)
            precision = np.linalg.inv(np.cov(rough.T) + 0.03**2 * np.eye(OF_THE_MODEL))
            allowed &= np.einsum("ij,jk,ik->i", away, precision, away) < _REACH**2
        if self.k:
            k = self.rates(points)["k"]
            allowed &= (self.k.low <= k) & (k <= self.k.high)
        return allowed

    def draw(self, count: int, chance: np.random.Generator) -> tuple[np.ndarray, float]:
        """Up to `count` points, and the logarithm of the share of the whole box that they are drawn from."""
        low, high = self._box()
        found: list[np.ndarray] = []
        while sum(map(len, found)) < count and len(found) < _MOST_BATCHES:
            tried = chance.uniform(low[:OF_THE_MODEL], high[:OF_THE_MODEL], (_DRAWS_AT_ONCE, OF_THE_MODEL))
            found.append(tried[self._allows(tried, chance)])
        models = np.concatenate(found)
        share = (len(models) + 0.1) / (len(found) * _DRAWS_AT_ONCE)
        share *= np.prod(np.maximum(high - low, 1e-9) / np.diff(self.bounds, axis=0))
        models = models[:count]
        unknowns = chance.uniform(low[OF_THE_MODEL:], high[OF_THE_MODEL:], (len(models), len(low) - OF_THE_MODEL))
        return np.hstack([models, unknowns]).round(6), math.log(share)
