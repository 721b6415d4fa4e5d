"""Comparing groups, such as a mutant with the wild type.

Groups are fitted separately, so their posteriors are independent. Pairing their samples in any order then gives
samples of the difference in each quantity, and of the quotient of each but η.
"""

import math
from dataclasses import replace

import numpy as np

from vesmat.fitting.estimates import Samples, credible_interval
from vesmat.fitting.findings import QUANTITIES, Difference, Estimate, GroupFit
from vesmat.fitting.group_fit import FittedGroup


def _difference(fit: GroupFit, samples: Samples, reference: GroupFit, reference_samples: Samples) -> Difference:
    pairs = min(len(samples["eta"]), len(reference_samples["eta"]))

    def paired(name: str, operation: np.ufunc, own: Estimate, other: Estimate) -> Estimate:
        values = operation(samples[name][:pairs], reference_samples[name][:pairs])
        return replace(credible_interval(values), prior_only=own.prior_only or other.prior_only)

    def of_quantities(operation: np.ufunc, least: float) -> dict[str, Estimate]:
        """If either interval is open at an end, the result is left open too, down to the `least` that it could be."""
        found = {}
        for name in QUANTITIES[1:]:
            both = getattr(fit, name), getattr(reference, name)
            found[name] = paired(name, operation, *both)
            if any(each.low == 0 or each.high == math.inf for each in both):
                found[name] = Estimate(found[name].value, least, prior_only=True)
        return found

    eta = paired("eta", np.subtract, fit.eta, reference.eta)
    if math.isnan(fit.eta.value + reference.eta.value):
        # One η is only bounded, so the difference is only bounded too.
        eta = Estimate(math.nan, fit.eta.low - reference.eta.high, fit.eta.high - reference.eta.low, prior_only=True)
    return Difference(
        group=fit.group,
        reference=reference.group,
        eta=eta,
        quotients=of_quantities(np.divide, 0.0),
        differences=of_quantities(np.subtract, -math.inf),
        traits={
            name: paired(f"trait {name}", np.subtract, own, reference.traits[name])
            for name, own in fit.traits.items()
            if name in reference.traits
        },
    )


def compare_groups(fitted: list[FittedGroup]) -> list[Difference]:
    """Among the groups that the model describes, the difference of each from the first."""
    usable = [(fit, samples) for fit, samples in fitted if samples and fit.adequate and fit.settled]
    return [_difference(*other, *usable[0]) for other in usable[1:]]
