"""How long cargo stays in a compartment, as a pulse-chase experiment measures it.

Each vesicle that fuses, the first included, brings one unit of each kind of cargo. *Small* cargo, such as VSVG, rides
on one site, and leaves when that site buds or with the compartment. *Large* cargo, such as procollagen, cannot bud, and
leaves only with the compartment. A *stay* is the time from a unit's arrival until it leaves.
"""

import contextlib
import functools
import logging
import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

from vesmat.errors import Cancelled, InputError, OutOfRange, VesmatError
from vesmat.model import Model, fields_of, laws_of
from vesmat.reporting.numbers import Amount
from vesmat.reporting.report import Answer
from vesmat.solvers.choice import evaluate_watched
from vesmat.solvers.effort import Purpose, effort_for
from vesmat.solvers.result import Result, Stays, is_sampled
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.settings import Outputs, Progress, Settings

if TYPE_CHECKING:
    import numpy as np


STAYS = tuple(f"stay_{kind}{ending}" for kind in ("small", "large", "ratio") for ending in ("", "_se"))

# The curves need far less accuracy than the means. So the chain is solved again, on the smaller region that this
# tolerance allows, where each of the curves' many time steps costs less.
_CURVE_TOLERANCE = 1e-3
# Each curve gets this many evenly spaced times, and as many spaced by ratio.
_TIMES_PER_CURVE = 80


@dataclass(frozen=True, eq=False, kw_only=True)
class Cargo(Answer):
    """The mean stays of both kinds of cargo.

    If `status` is "censored", they are lower bounds and the ratio is unknown. If it is "doubtful", all are unknown.
    """

    model: Model
    method: str
    status: str
    stay_small: float
    stay_small_se: float
    stay_large: float
    stay_large_se: float
    stay_ratio: float
    """The stay of large cargo over that of small cargo."""
    stay_ratio_se: float
    note: str
    result: Result
    """η and τ, from the same solution or the same runs."""
    pulse_chase: "dict[str, np.ndarray] | None" = field(repr=False)
    """Times "t" after arrival, and the shares of "small" and of "large" cargo that are left.

    Not every method has it.
    """
    comparison: "Comparison | None" = field(default=None, repr=False)
    """How the model differs from a pinned one."""

    @classmethod
    def beside(cls, result: Result, **fields: Any) -> "Cargo":
        """The stays that go with a result. What `fields` leave out is unknown."""
        unknown: dict[str, Any] = dict.fromkeys(STAYS, math.nan) | {"note": "", "pulse_chase": None}
        return cls(model=result.model, method=result.method, status=result.status, result=result, **unknown | fields)

    @property
    def amounts(self) -> tuple[Amount, Amount, Amount]:
        """The stays of small and of large cargo, and their ratio."""
        is_bound = self.result.is_bound if self.status == "unfinished" else self.status != "ok"
        small = Amount(self.stay_small, self.stay_small_se, is_bound)
        large = Amount(self.stay_large, self.stay_large_se, is_bound)
        return small, large, Amount(self.stay_ratio, self.stay_ratio_se)


def _exact_curves(result: Result, control: Control) -> "tuple[list[tuple[np.ndarray, np.ndarray]], str]":
    from vesmat.solvers.exact import search, solver
    from vesmat.solvers.exact.cargo import mean_stays, pulse_chase

    model = result.model
    assert result.stays is not None
    means = (result.stays.small * model.km, result.stays.large * model.km)
    # A hazard can hold the cargo in a place that no plain region reaches, however much is spent on the search.
    budget = solver.auto_budget(model) if solver.hazards_of(model, control) else solver.FULL_BUDGET
    rough = functools.partial(search.find_passage, tolerance=_CURVE_TOLERANCE)
    # Survivors too rare to matter for τ can still hold most of the large cargo, and then the rough region misses them.
    with contextlib.suppress(OutOfRange):
        for find in (rough, solver.passage_for_cargo):
            passage = find(laws_of(model), budget, control)
            if math.isclose(mean_stays(passage, model.nv)[1], means[1], rel_tol=0.01):
                return pulse_chase(passage, model.nv, means, control), ""
    return [], "the compartments that hold the cargo are too large to give pulse-chase curves"


def _curves(result: Result, control: Control) -> "tuple[list[tuple[np.ndarray, np.ndarray]], str]":
    """The two curves in units of 1/km if they can be had, and a note on them."""
    model = result.model
    assert result.stays is not None
    if result.status != "ok":
        return [], ""
    if result.method == "exact":
        return _exact_curves(result, control)
    if result.method == "splitting":
        return [], "splitting gives no pulse-chase curves"
    from vesmat.solvers.simulation.cargo import pulse_chase

    curves, runs = pulse_chase(model, result.seed or 0, result.runs, result.events, control)
    if not curves:
        return [], "its runs are too long to give pulse-chase curves"
    note = f"the curves are from the first {runs:,} runs" if runs < result.runs else ""
    return curves, note


def _on_common_times(curves: "list[tuple[np.ndarray, np.ndarray]]", km: float) -> "dict[str, np.ndarray]":
    import numpy as np

    ends = [times[-1] for times, _ in curves]
    grids = [np.linspace(0, end, _TIMES_PER_CURVE) for end in ends]
    grids += [np.geomspace(end / 1000, end, _TIMES_PER_CURVE) for end in ends]
    t = np.unique(np.concatenate(grids))
    small, large = (np.exp(np.interp(t, times, np.log(left), right=-np.inf)) for times, left in curves)
    return {"t": t / km, "small": small, "large": large}


def _cargo_of(result: Result, curves_note: str = "") -> Cargo:
    stays = result.stays or Stays()
    return Cargo.beside(
        result,
        stay_small=stays.small,
        stay_small_se=stays.small_se,
        stay_large=stays.large,
        stay_large_se=stays.large_se,
        stay_ratio=math.nan if result.is_bound else stays.large / stays.small,
        stay_ratio_se=stays.ratio_se,
        note="; ".join(note for note in (result.note, curves_note) if note),
    )


def stays_of(
    model: Model, settings: Settings, control: Control, with_curves: bool = True, progress: Progress | None = None
) -> Cargo:
    if settings.method == "closed-form":
        raise InputError("method = closed-form is not allowed, since the stays of cargo have none: use exact or auto.")
    result = evaluate_watched(
        model, effort_for(settings, Purpose.CARGO), control, Outputs(progress=progress), _cargo_of
    )
    control.watch.known = lambda: _cargo_of(result, "the work was stopped before the pulse-chase curves")
    curves, curves_note = _curves(result, control) if with_curves else ([], "")
    return replace(_cargo_of(result, curves_note), pulse_chase=_on_common_times(curves, model.km) if curves else None)


# A model beside a pinned one, such as a mutant beside its wild type: what differs, and what that changes.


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
