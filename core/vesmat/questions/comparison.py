"""A model beside a pinned one, such as a mutant beside its wild type: what differs, and what that changes."""

import logging
import math
from dataclasses import replace
from typing import NamedTuple

from vesmat.engines.control import Control
from vesmat.errors import Cancelled, VesmatError
from vesmat.model import Model, fields_of
from vesmat.questions.cargo import Cargo, stays_of
from vesmat.result import Result, is_sampled
from vesmat.settings import Progress, Settings
from vesmat.words import Amount

# A sampled change smaller than this many standard errors cannot be told from noise.
_RESOLVED_ERRORS = 2
# Values that agree to this differ only by rounding, as a size does that was derived from the rates.
_SAME = 1e-9
# A closed form is instant however long a compartment lives, but the stays have none. So that a comparison does not then
# take hours, their runs are stopped after this many events, which may leave lower bounds.
_EVENTS_BESIDE_A_CLOSED_FORM = 100_000


class Comparison(NamedTuple):
    pinned: Cargo
    current: Cargo
    seed: int | None
    """The seed of whatever was simulated for either model; None if nothing was."""

    @classmethod
    def of(cls, pinned: Cargo, current: Cargo, *others: Result) -> "Comparison":
        """`others` are further results that went into it."""
        results = (pinned.result, current.result, *others)
        return cls(pinned, current, next((result.seed for result in results if is_sampled(result)), None))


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
    small, large, _ = cargo.amounts
    return {
        "eta": Amount(result.eta, result.eta_se, result_is_bound),
        "tau": Amount(result.tau, result.tau_se, result_is_bound),
        "size": Amount(cargo.model.size or math.nan),
        "ratio": Amount(cargo.model.ratio or math.nan),
        "stay_small": small,
        "stay_large": large,
    }


def changes(pinned: Cargo, current: Cargo) -> list[Change]:
    """η, τ, the steady size and ratio, and the two stays, in both models."""
    before = _amounts(pinned)
    after = _amounts(current)
    return [Change(name, before[name], after[name]) for name in before]


def _stays_beside(result: Result, settings: Settings, control: Control, progress: Progress | None) -> Cargo:
    if settings.quick or settings.method == "closed-form":
        return Cargo.beside(result)
    if result.method == "closed-form":
        settings = replace(settings, max_events=settings.max_events or _EVENTS_BESIDE_A_CLOSED_FORM)
    try:
        return stays_of(result.model, settings, control, False, progress)
    except Cancelled:
        raise
    except VesmatError as error:
        logging.getLogger("vesmat").warning("the stays of cargo are left out, since %s", error)
        return Cargo.beside(result)


def compare(
    pinned: Result, current: Result, settings: Settings, control: Control, progress: Progress | None = None
) -> Comparison:
    """Add the stays of cargo to two results, which keep their own η and τ. Stays that cannot be had are unknown."""
    before, after = (_stays_beside(result, settings, control, progress) for result in (pinned, current))
    return Comparison.of(replace(before, result=pinned), replace(after, result=current), before.result, after.result)
