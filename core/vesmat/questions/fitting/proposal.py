"""The proposal: the distribution from which one round draws its parameters.

Most of the prior gives films quite unlike the measured one, and simulating those teaches nothing. So each round after
the first draws from the prior truncated to the neighbourhood of the last round's posterior. Inside that region the
proposal is proportional to the prior, and outside it the posterior is negligible. The samples therefore need no
weights.
"""

import math
from dataclasses import dataclass

import numpy as np

from vesmat.model import has_formulas
from vesmat.questions.fitting.prior import (
    MODEL_COLUMNS,
    MODEL_PARAMETERS,
    NUISANCE_COLUMNS,
    ODDS_COLUMN,
    Prior,
    odds_density,
)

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
