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

from vesmat.model import has_formulas, laws_of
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


# The proposal: the distribution from which one round draws its parameters.
#
# Most of the prior gives films quite unlike the measured one, and simulating those teaches nothing. So each round after
# the first draws from the prior truncated to the neighbourhood of the last round's posterior. Inside that region the
# proposal is proportional to the prior, and outside it the posterior is negligible. The samples therefore need no
# weights.


# The region reaches this many standard deviations from the last posterior's mean. That leaves out a thousandth of a
# normal distribution in three dimensions.
_REACH = 4.0
# These two keep the region from collapsing when the last posterior is very narrow.
_LEAST_REACH_AS_SHARE_OF_PRIOR = 0.02
_ADDED_DEVIATION = 0.03
# A spike that is dropped wrongly shifts the fit, so it stays while this share of the posterior lies there.
_SHARE_THAT_KEEPS_A_SPIKE = 0.005
# A posterior with a spike has a small deviation and a long tail, so the box also reaches this far past its largest
# sample.
_BEYOND_LARGEST = 1.2

_DRAWS_PER_BATCH = 50_000
_MOST_BATCHES = 40


@dataclass(frozen=True, eq=False)
class Proposal:
    prior: Prior
    last_posterior: np.ndarray | None = None
    """Samples from the last round. Without them, the proposal is the whole prior."""

    def _bounding_box(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest value of each column."""
        prior = self.prior
        if self.last_posterior is None:
            return prior.low, prior.high
        mean = self.last_posterior.mean(axis=0)
        reach = np.maximum(_REACH * self.last_posterior.std(axis=0), _LEAST_REACH_AS_SHARE_OF_PRIOR * prior.widths)
        low = np.clip(mean - reach, prior.low, prior.high)
        high = np.clip(mean + reach, prior.low, prior.high)
        nuisance = self.last_posterior[:, NUISANCE_COLUMNS]
        may_be_absent = np.mean(nuisance <= 0, axis=0) > _SHARE_THAT_KEEPS_A_SPIKE
        may_be_full = np.mean(nuisance >= prior.most_nuisance, axis=0) > _SHARE_THAT_KEEPS_A_SPIKE
        slab_low = np.maximum(low[NUISANCE_COLUMNS], 0)
        slab_high = np.maximum(high[NUISANCE_COLUMNS], _BEYOND_LARGEST * np.quantile(nuisance, 0.998, axis=0))
        slab_high = np.minimum(slab_high, np.minimum(prior.high[NUISANCE_COLUMNS], prior.most_nuisance))
        low[NUISANCE_COLUMNS] = np.where(may_be_absent, prior.low[NUISANCE_COLUMNS], slab_low)
        high[NUISANCE_COLUMNS] = np.where(may_be_full, prior.high[NUISANCE_COLUMNS], slab_high)
        return low, high

    def _accepts(self, models: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Rejection sampling: which of some uniform draws of the model's columns are kept."""
        accepted = rng.random(len(models)) < odds_density(models[:, ODDS_COLUMN])
        if self.last_posterior is not None:
            last_models = self.last_posterior[:, MODEL_COLUMNS]
            offsets = models - last_models.mean(axis=0)
            precision = np.linalg.inv(np.cov(last_models.T) + _ADDED_DEVIATION**2 * np.eye(MODEL_PARAMETERS))
            squared_mahalanobis = np.einsum("ij,jk,ik->i", offsets, precision, offsets)
            accepted &= squared_mahalanobis < _REACH**2
        if has_formulas(self.prior.table.template):
            # A written law may have no rates for some steady states.
            rates = self.prior.rates(models)
            accepted &= (np.minimum(rates["j"], rates["k"]) > 0) & np.isfinite(rates["j"] + rates["k"])
        if k_range := self.prior.k_range:
            k = self.prior.rates(models)["k"]
            accepted &= (k_range.low <= k) & (k <= k_range.high)
        return accepted

    def draw(self, count: int, rng: np.random.Generator) -> tuple[np.ndarray, float]:
        """Up to `count` points, and the logarithm of the prior mass that the proposal covers.

        The mass is needed for the evidence. It lacks a constant factor, which is the same for every fusion law.
        """
        low, high = self._bounding_box()
        batches: list[np.ndarray] = []
        while sum(map(len, batches)) < count and len(batches) < _MOST_BATCHES:
            uniform = rng.uniform(low[MODEL_COLUMNS], high[MODEL_COLUMNS], (_DRAWS_PER_BATCH, MODEL_PARAMETERS))
            batches.append(uniform[self._accepts(uniform, rng)])
        accepted = np.concatenate(batches)

        # The 0.1 and the 1e-9 keep the logarithm finite when nothing was accepted, or when the box has no width.
        acceptance_rate = (len(accepted) + 0.1) / (len(batches) * _DRAWS_PER_BATCH)
        box_share = np.prod(np.maximum(high - low, 1e-9) / self.prior.widths)

        models = accepted[:count]
        nuisance_count = len(low) - MODEL_PARAMETERS
        nuisance = rng.uniform(low[NUISANCE_COLUMNS], high[NUISANCE_COLUMNS], (len(models), nuisance_count))
        nuisance = np.clip(nuisance, 0, self.prior.most_nuisance)
        return np.hstack([models, nuisance]).round(6), math.log(acceptance_rate * box_share)
