"""Comparing groups, such as a mutant with the wild type.

Groups are fitted separately, so their posteriors are independent. Pairing their samples in any order then gives samples
of the difference in η, and of the quotient of every other quantity.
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


def _quotient(own: Estimate, reference: Estimate, quotients: np.ndarray) -> Estimate:
    estimate = credible_interval(quotients)
    if any(each.low == 0 or each.high == math.inf for each in (own, reference)):
        # One interval is open at an end, so the quotient's interval is left open.
        return Estimate(estimate.value, prior_only=True)
    return replace(estimate, prior_only=own.prior_only or reference.prior_only)


def _difference(fit: GroupFit, samples: Samples, reference: GroupFit, reference_samples: Samples) -> Difference:
    pairs = min(len(samples["eta"]), len(reference_samples["eta"]))
    eta = _eta_difference(fit.eta, reference.eta, samples["eta"][:pairs] - reference_samples["eta"][:pairs])
    quotients = {}
    for name in QUANTITIES:
        if name != "eta":
            sampled = samples[name][:pairs] / reference_samples[name][:pairs]
            quotients[name] = _quotient(getattr(fit, name), getattr(reference, name), sampled)
    return Difference(group=fit.group, reference=reference.group, eta=eta, quotients=quotients)


def compare_groups(fitted: list[FittedGroup]) -> list[Difference]:
    """Among the groups that the model describes, the difference of each from the first."""
    usable = [(fit, samples) for fit, samples in fitted if samples and fit.adequate]
    if not usable:
        return []
    (reference, reference_samples), *others = usable
    return [_difference(fit, samples, reference, reference_samples) for fit, samples in others]
