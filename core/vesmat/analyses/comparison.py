"""A model beside a pinned one, such as a mutant beside its wild type: what differs, and what that changes."""

import logging
import math
from collections.abc import Iterable
from dataclasses import dataclass, field, fields, replace
from threading import Event
from typing import Any, NamedTuple, Unpack

from vesmat.analyses.cargo import STAYS, Cargo, stays_of
from vesmat.errors import Cancelled, InputError, VesmatError, quoted
from vesmat.io.csv_out import PINNED_PREFIX
from vesmat.io.records import Record
from vesmat.model import Model
from vesmat.model.parameters import ALL_RATES, STEADY, shown_name
from vesmat.reporting.answer import Answer
from vesmat.reporting.charts import Page
from vesmat.reporting.differences import NO_DIFFERENCE, differing_parameters, held_remark
from vesmat.reporting.drawing import Drawing
from vesmat.reporting.numbers import (
    Amount,
    parameter_text,
    with_rate_unit,
    with_time_unit,
)
from vesmat.reporting.report import Block, Columns, Line, Report
from vesmat.solvers.options import QuickSolving, parse_options, pinned_beside
from vesmat.solvers.result import Result, is_sampled, stated
from vesmat.solvers.run import exact_distributions, run
from vesmat.solvers.runtime.control import Control
from vesmat.solvers.settings import Progress, Settings

# A sampled change smaller than this many standard errors cannot be told from noise.
_RESOLVED_ERRORS = 2
# A closed form is instant however long a compartment lives, but the stays have none. So that a comparison does not then
# take hours, their runs are stopped after this many events, which may leave lower bounds.
_EVENTS_BESIDE_A_CLOSED_FORM = 100_000
_DIGITS = 4
_FACTOR_DIGITS = 3
# Exact values that agree to this differ only by the solver's error.
_SAME = 1e-7
_LABELS = {
    "eta": "η",
    "tau": "τ",
    "size": "steady size",
    "ratio": "ratio",
    "stay_small": "small cargo stay",
    "stay_large": "large cargo stay",
}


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

    @classmethod
    def from_record(cls, record: Record) -> "Comparison":
        from vesmat.io.structuring import structure

        pinned, current = (replace(structure(side, Cargo), status=side["stays_status"]) for side in record["sides"])
        comparison = cls.of(pinned, current)
        return comparison._replace(seed=record.get("seed", comparison.seed))

    @property
    def changes(self) -> "dict[str, Change]":
        """η, τ, the steady size and ratio, and the two stays, in both models."""
        before, after = _amounts(self.pinned), _amounts(self.current)
        return {name: Change(name, before[name], after[name]) for name in before}

    def attached_to(self, answer: Result | Cargo) -> Any:
        """The answer for the model itself, with this comparison in its report, its charts and its files."""
        compared = ComparedResult if isinstance(answer, Result) else ComparedCargo
        own = {each.name: getattr(answer, each.name) for each in fields(answer) if each.name != "comparison"}
        return compared(**own, comparison=self)


class _Compared(Answer):
    """What a run and the stays of cargo both gain from a pinned model."""

    times = Cargo.times

    comparison: Comparison

    def pinned_model(self) -> Model:
        return self.comparison.pinned.model

    def describe(self, most_rows: int) -> Report:
        report = super().describe(most_rows)
        return replace(report, numbers=[*report.numbers, *comparison_blocks(self.comparison)])

    def draw(self, drawing: Drawing) -> Page:
        pinned = self.comparison.pinned
        own = pinned.result if isinstance(self, Result) else pinned
        return super().draw(replace(drawing, pinned=drawing.pinned or own))

    def rows(self) -> list[dict[str, Any]]:
        return [{**row, **comparison_columns(self.comparison)} for row in super().rows()]

    def body(self) -> dict[str, Any]:
        return super().body() | {"comparison": comparison_body(self.comparison)}


@dataclass(frozen=True, eq=False, kw_only=True)
class ComparedResult(_Compared, Result):
    comparison: Comparison = field(repr=False)


@dataclass(frozen=True, eq=False, kw_only=True)
class ComparedCargo(_Compared, Cargo):
    comparison: Comparison = field(repr=False)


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


def _with_distributions(result: Result, workers: int, cancel: Event | None) -> Result:
    """A closed form has none of its own to draw beside those of another model."""
    if result.distributions or result.method != "closed-form":
        return result
    exact = exact_distributions(result.model, workers=workers, cancel=cancel)
    return replace(result, distributions=exact.distributions) if exact else result


def compare(
    answer: Result | Cargo, pinned: Model | str, *, distributions: bool = True, **options: Unpack[QuickSolving]
) -> Any:
    """An answer of `run` or `cargo` beside that of a second model, as --pin gives it. Its `comparison` has `changes`.

    `pinned` is a Model, or changes to the answer's own such as "k=0.3". Stays of cargo that cannot be had are unknown.
    """
    if not isinstance(answer, Result | Cargo):
        raise InputError(f"answer = {quoted(answer)} cannot be compared: give what `run` or `cargo` returns.")
    settings, control, progress = parse_options(options, QuickSolving)
    settings = settings.seeded()
    model = pinned_beside(answer.model, pinned)
    if isinstance(answer, Cargo):
        before = stays_of(model, settings, control, bool(answer.pulse_chase), progress)
        return Comparison.of(before, answer).attached_to(answer)
    other = run(model, distributions=distributions, **(options | {"seed": settings.seed}))
    if distributions and (other.distributions or answer.distributions):
        other, answer = (
            _with_distributions(result, control.workers, options.get("cancel")) for result in (other, answer)
        )
    before, after = (_stays_beside(result, settings, control, progress) for result in (other, answer))
    sides = replace(before, result=other), replace(after, result=answer)
    return Comparison.of(*sides, before.result, after.result).attached_to(answer)


def _amount(amount: Amount) -> dict[str, Any]:
    return {"value": amount.value, "se": amount.error, "is_lower_bound": amount.is_lower_bound}


def _side(stays: Cargo) -> dict[str, Any]:
    """Beside a closed form, the stays have a status of their own."""
    return stays.body() | {"distributions": stays.result.distributions, "stays_status": stays.status}


def comparison_body(comparison: Comparison) -> dict[str, Any]:
    pinned, current, seed = comparison
    amounts = ("pinned", "current", "difference", "factor")
    return {
        "pinned_model": pinned.model,
        "seed": seed,
        "differing": differing_parameters(pinned.model, current.model),
        "changes": {
            change.name: {name: _amount(getattr(change, name)) for name in amounts}
            | {"is_within_noise": change.is_within_noise}
            for change in comparison.changes.values()
        },
        "sides": [_side(pinned), _side(current)],
    }


def comparison_columns(comparison: Comparison) -> dict[str, Any]:
    """The stays of the model itself, and then a row of `cargo` for the pinned one, with a prefix on each column."""
    pinned, current, _ = comparison
    (row,) = pinned.rows()
    columns = {name: getattr(current, name) for name in STAYS} | {"stays_status": current.status}
    return columns | {PINNED_PREFIX + name: value for name, value in {**row, "stays_status": pinned.status}.items()}


class Row(NamedTuple):
    label: str
    pinned: str
    current: str
    change: str
    """The difference for η, and the factor for the rest. It is empty if a value is unknown, or only a bound."""


def _factor_in_words(factor: Amount, error_digits: int = 2) -> str:
    """A factor near 1 gets more digits, so that a small change does not read "× 1"."""
    gap = abs(factor.value - 1)
    leading_zeros = max(-math.ceil(math.log10(gap)), 0) if 0 < gap < 1 else 0
    return f"× {factor.in_words(_FACTOR_DIGITS + leading_zeros, error_digits)}"


def _change_in_words(change: Change, error_digits: int) -> str:
    if not change.is_known:
        return ""
    if change.is_within_noise:
        return "within noise"
    if math.isclose(change.pinned.value, change.current.value, rel_tol=_SAME):
        return "same"
    if change.name == "eta":
        sign = "+" if change.difference.value > 0 else ""
        return sign + change.difference.in_words(_FACTOR_DIGITS, error_digits)
    return _factor_in_words(change.factor, error_digits)


def _parameter_row(name: str, pinned: Any, current: Any, model: Model) -> Row:
    change = ""
    if isinstance(pinned, float) and isinstance(current, float) and 0 < pinned < math.inf and 0 < current < math.inf:
        change = _factor_in_words(Amount(current / pinned))
    before, after = map(parameter_text, (pinned, current))
    if name in ALL_RATES:
        before, after = (with_rate_unit(text, model) for text in (before, after))
    return Row(shown_name(name), before, after, change)


def _answer_row(change: Change, sides: Iterable[Cargo], error_digits: int) -> Row:
    if change.name in ("eta", "tau"):
        # A Result can also state a τ that is too large for a float.
        before, after = (stated(side.result, change.name, _DIGITS, error_digits).removeprefix("= ") for side in sides)
    else:
        before, after = (amount.in_words(_DIGITS, error_digits) for amount in (change.pinned, change.current))
        if change.name.startswith("stay"):
            before, after = (
                with_time_unit(text, side.model) for text, side in zip((before, after), sides, strict=True)
            )
    return Row(_LABELS[change.name], before, after, _change_in_words(change, error_digits))


def comparison_rows(comparison: Comparison, error_digits: int = 2) -> list[Row]:
    """The parameters that differ. Then always six rows: η, τ, the steady size and ratio, and the two stays."""
    pinned, current, _ = comparison
    differing = differing_parameters(pinned.model, current.model)
    rows = [_parameter_row(name, *values, current.model) for name, values in differing.items() if name not in STEADY]
    return rows + [_answer_row(change, (pinned, current), error_digits) for change in comparison.changes.values()]


def comparison_blocks(comparison: Comparison) -> list[Block]:
    pinned, current, seed = comparison
    heading = ("" if seed is None else f"seed {seed}", "pinned", "this model", "change")
    table = Columns([heading, *comparison_rows(comparison)], ("blue", "pink", "ink", "ink"), (1, 2, 3))
    differs = differing_parameters(pinned.model, current.model)
    remark = held_remark(pinned.model, current.model) if differs else NO_DIFFERENCE
    return [table, Line(remark)] if remark else [table]
