"""A model beside a pinned one, such as a mutant beside its wild type: what differs, and what that changes."""

import math
from typing import NamedTuple

from vesmat.model import Model, fields_of
from vesmat.questions.cargo import Cargo

# A sampled change smaller than this many standard errors cannot be told from noise.
_RESOLVED_ERRORS = 2
# Values that agree to this differ only by rounding, as a size does that was derived from the rates.
_SAME = 1e-9


class Amount(NamedTuple):
    value: float
    """NaN if there is none, as for the size of a model without a steady state."""
    error: float = 0.0
    is_lower_bound: bool = False


class Change(NamedTuple):
    """One quantity in both models."""

    name: str
    pinned: Amount
    current: Amount

    @property
    def is_known(self) -> bool:
        """Whether both values are known, and not only bounded."""
        return all(math.isfinite(each.value) and not each.is_lower_bound for each in (self.pinned, self.current))

    @property
    def difference(self) -> Amount:
        if not self.is_known:
            return Amount(math.nan, math.nan)
        return Amount(self.current.value - self.pinned.value, math.hypot(self.pinned.error, self.current.error))

    @property
    def factor(self) -> Amount:
        """The current value over the pinned one."""
        if not self.is_known or self.pinned.value == 0:
            return Amount(math.nan, math.nan)
        factor = self.current.value / self.pinned.value
        return Amount(factor, math.hypot(self.current.error, factor * self.pinned.error) / self.pinned.value)

    @property
    def is_within_noise(self) -> bool:
        return abs(self.difference.value) < _RESOLVED_ERRORS * self.difference.error


def _are_same(one: object, other: object) -> bool:
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=_SAME)
    return one == other


def differing_parameters(pinned: Model, current: Model) -> dict[str, tuple[object, object]]:
    """The pinned and the current value of each parameter that differs. A constant that one model lacks is None."""
    differing = {}
    for name in {**fields_of(pinned), **fields_of(current)}:
        one = getattr(pinned, name, None)
        other = getattr(current, name, None)
        if not _are_same(one, other):
            differing[name] = (one, other)
    return differing


def _amounts(cargo: Cargo) -> dict[str, Amount]:
    result = cargo.result
    result_is_bound = result.status != "ok"
    # A closed form gives η and τ exactly even where the stays had to be simulated, and are only bounds.
    stays_are_bounds = cargo.status != "ok"
    return {
        "eta": Amount(result.eta, result.eta_se, result_is_bound),
        "tau": Amount(result.tau, result.tau_se, result_is_bound),
        "size": Amount(cargo.model.size or math.nan),
        "ratio": Amount(cargo.model.ratio or math.nan),
        "stay_small": Amount(cargo.stay_small, cargo.stay_small_se, stays_are_bounds),
        "stay_large": Amount(cargo.stay_large, cargo.stay_large_se, stays_are_bounds),
    }


def changes(pinned: Cargo, current: Cargo) -> list[Change]:
    """η, τ, the steady size and ratio, and the two stays, in both models."""
    before = _amounts(pinned)
    after = _amounts(current)
    return [Change(name, before[name], after[name]) for name in before]
