"""The prior: which models and imaging conditions a fit considers before it has seen the data.

One set of parameters is called a point, and an array of points has a row for each. The first three columns are the
model's: log size, the log odds of η, and log τ. The interpolation table turns these into rates. The other columns are
nuisance parameters, such as the noise of the microscope, which are fitted but not reported.

The prior is uniform in η, except near 0 and 1, and in each other column. A user's range for k cuts it down further.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vesmat.model import laws_of
from vesmat.model.coordinates import rates_for
from vesmat.model.fields import to_digits
from vesmat.model.laws import Laws
from vesmat.model.units import Span
from vesmat.questions.fitting.interpolation import LOG_ODDS, LOG_SIZES, InterpolationTable

SIZE_COLUMN, ODDS_COLUMN, TAU_COLUMN = range(3)
MODEL_PARAMETERS = 3
MODEL_COLUMNS = slice(None, MODEL_PARAMETERS)
NUISANCE_COLUMNS = slice(MODEL_PARAMETERS, None)

# A prior that is uniform in η has almost no points at extreme odds. This floor leaves the regression some to learn
# from.
_LEAST_DENSITY = 0.2


class Nuisance(NamedTuple):
    """The uniform prior of a nuisance parameter.

    A value below 0 counts as 0, and one above `most` as `most`. So a range that starts below 0 gives "no such effect" a
    share of the prior: it is a spike-and-slab prior.
    """

    low: float
    high: float
    most: float = math.inf


def odds_density(log_odds: np.ndarray) -> np.ndarray:
    """The prior's density in log odds, relative to its peak. It is 4η(1 - η), which makes η itself uniform."""
    return np.maximum(np.cosh(log_odds / 2) ** -2, _LEAST_DENSITY)


def _six_digits(values: np.ndarray) -> list[float]:
    return [to_digits(value, 6) for value in values.tolist()]


@dataclass(frozen=True, eq=False)
class Prior:
    """The prior for one fusion law."""

    table: InterpolationTable
    low: np.ndarray
    """The least value of each column."""
    high: np.ndarray
    """The greatest value of each column."""
    most_nuisance: np.ndarray
    """The value of each nuisance parameter beyond which it has no further effect."""
    k_range: Span | None = None

    @classmethod
    def from_ranges(
        cls, table: InterpolationTable, tau_range: Span, nuisance: list[Nuisance], k_range: Span | None
    ) -> "Prior":
        nuisance_ranges = [(each.low, each.high) for each in nuisance]
        low, high = np.array([LOG_SIZES, LOG_ODDS, np.log(tau_range), *nuisance_ranges]).T
        return cls(table, low, high, np.array([each.most for each in nuisance]), k_range)

    @property
    def fusion(self) -> str:
        return self.table.template.fusion

    @property
    def widths(self) -> np.ndarray:
        return self.high - self.low

    def rates(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """The model's j, km, k, size and ratio at each point."""
        log_size = points[:, SIZE_COLUMN]
        log_odds = points[:, ODDS_COLUMN]
        size = np.exp(log_size)
        ratio = np.exp(self.table.log_ratio(log_size, log_odds))
        # The table has τ in units of 1/km, and the point has it in the data's unit of time. Their quotient is km.
        km = np.exp(self.table.log_tau(log_size, log_odds) - points[:, TAU_COLUMN])
        unit_laws = laws_of(self.table.template)._replace(k=1.0)
        j_over_km, k_over_km = rates_for(size, ratio, unit_laws)  # type: ignore[arg-type]
        return {"j": j_over_km * km, "km": km, "k": k_over_km * km, "size": size, "ratio": ratio}

    def laws_and_km(self, points: np.ndarray) -> list[tuple[Laws, float]]:
        """For each point, its rate laws in units of km, and km itself.

        The rates are rounded, so that rounding errors in the linear algebra behind a point do not change its runs.
        """
        rates = self.rates(points)
        laws = laws_of(self.table.template)
        rounded = zip(_six_digits(rates["j"]), _six_digits(rates["km"]), _six_digits(rates["k"]), strict=True)
        return [(laws._replace(j=j / km, k=k / km), km) for j, km, k in rounded]

    def clip(self, points: np.ndarray) -> np.ndarray:
        """The points within the prior's bounds and the range for k, with the nuisance values that take effect."""
        points = np.clip(points, self.low, self.high)
        points[:, NUISANCE_COLUMNS] = np.clip(points[:, NUISANCE_COLUMNS], 0, self.most_nuisance)
        if self.k_range:
            # k is inversely proportional to τ, so changing τ moves k and leaves the size and η as they are.
            k = self.rates(points)["k"]
            points[:, TAU_COLUMN] += np.log(k / np.clip(k, *self.k_range))
        return points
