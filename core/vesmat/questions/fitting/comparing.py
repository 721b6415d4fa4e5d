"""Comparing groups, such as a mutant with the wild type.

Groups are fitted separately, so their posteriors are independent. Pairing their samples in any order then gives samples
of the difference in each quantity, and of the quotient of each but η.
"""

import math
from dataclasses import replace

import numpy as np

from vesmat.questions.fitting.estimates import Samples, credible_interval
from vesmat.questions.fitting.findings import QUANTITIES, Difference, Estimate, GroupFit
from vesmat.questions.fitting.group_fit import FittedGroup


def _eta_difference(own: Estimate, reference: Estimate, differences: np.ndarray) -> Estimate:
    if math.isnan(own.value) or math.isnan(reference.value):
        # One η is only bounded, so the difference is only bounded too.
        return Estimate(math.nan, own.low - reference.high, own.high - reference.low, prior_only=True)
    return replace(credible_interval(differences), prior_only=own.prior_only or reference.prior_only)


def _compared(own: Estimate, reference: Estimate, samples: np.ndarray, least: float) -> Estimate:
    """A quotient or a difference, from its samples. `least` is the lowest value that it could have."""
    estimate = credible_interval(samples)
    if any(each.low == 0 or each.high == math.inf for each in (own, reference)):
        # One interval is open at an end, so this one is left open too.
        return Estimate(estimate.value, least, prior_only=True)
    return replace(estimate, prior_only=own.prior_only or reference.prior_only)


def _difference(fit: GroupFit, samples: Samples, reference: GroupFit, reference_samples: Samples) -> Difference:
    pairs = min(len(samples["eta"]), len(reference_samples["eta"]))
    eta = _eta_difference(fit.eta, reference.eta, samples["eta"][:pairs] - reference_samples["eta"][:pairs])
    quotients = {}
    differences = {}
    for name in QUANTITIES:
        if name != "eta":
            estimates = getattr(fit, name), getattr(reference, name)
            own = samples[name][:pairs]
            other = reference_samples[name][:pairs]
            quotients[name] = _compared(*estimates, own / other, least=0.0)
            differences[name] = _compared(*estimates, own - other, least=-math.inf)
    return Difference(group=fit.group, reference=reference.group, eta=eta, quotients=quotients, differences=differences)


def compare_groups(fitted: list[FittedGroup]) -> list[Difference]:
    """Among the groups that the model describes, the difference of each from the first."""
    usable = [(fit, samples) for fit, samples in fitted if samples and fit.adequate]
    if not usable:
        return []
    (reference, reference_samples), *others = usable
    return [_difference(fit, samples, reference, reference_samples) for fit, samples in others]
